//! `examples/router`, with real nodes and TCP clients.

use std::io::Write;
use std::net::Shutdown;

use crate::router_nodes::Node;
use crate::vm::Network;

#[test]
fn messages_follow_clients_while_nodes_join_and_die() {
    let network = Network::new();
    let (mut first, second) = (Node::start(&network), Node::start(&network));
    let (mut alice, mut bob) = (first.client("Alice"), second.client("Bob"));
    alice.reach("Bob", "Hi Bob: ça va? :\r");
    assert_eq!(bob.hear(), "from:Alice:Hi Bob: ça va? :");

    // A new node learns of the clients that came before it.
    let third = Node::start(&network);
    let mut carol = third.client("Carol");
    carol.reach("Bob", "hello");
    assert_eq!(bob.hear(), "from:Carol:hello");

    // Bob moves, without closing his old connection.
    let mut moved = third.client("Bob");
    assert_eq!(bob.hear(), "");
    alice.reach("Bob", "there you are");
    assert_eq!(moved.hear(), "from:Alice:there you are");

    let mut dave = second.client("Dave");
    first.await_size(3);
    alice.reach("Dave", "first");
    assert_eq!(dave.hear(), "from:Alice:first");
    drop(second);
    alice.say("send:Dave:anyone?");
    // That is more than a client may have under way.
    (0..1000).for_each(|n| alice.say(&format!("send:Carol:{n}")));
    (0..1000).for_each(|n| assert_eq!(carol.hear(), format!("from:Alice:{n}")));
    let refusals = (0..1001).map(|_| alice.hear()).filter(|line| line != "sent:Carol");
    assert_eq!(Vec::from_iter(refusals), ["not sent:Dave:anyone?"]);
    assert_eq!(first.vm.errors() + &third.vm.errors(), "");
}

#[test]
fn a_client_that_misbehaves_harms_only_itself() {
    let network = Network::new();
    let node = Node::start(&network);
    let (mut bob, mut stranger) = (node.client("Bob"), node.connect());
    assert_eq!(stranger.ask("send:Bob:hello"), "error:say id:NAME first");
    assert_eq!(stranger.ask("id: "), "error:expected id:NAME or send:NAME:TEXT");
    assert_eq!(stranger.ask(&"x".repeat(70_000)), "");
    assert_eq!(bob.ask("send:Nobody:a:b"), "not sent:Nobody:a:b");

    // As `printf ... | nc -N` does.
    let mut hasty = node.connect();
    hasty.0.get_mut().write_all(b"id:Eve\nsend:Bob:\xff").unwrap();
    hasty.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!([hasty.hear(), hasty.hear(), hasty.hear()], ["identified:Eve", "sent:Bob", ""]);
    assert_eq!(bob.hear(), "from:Eve:\u{fffd}");
    assert_eq!(node.vm.errors(), "");
}
