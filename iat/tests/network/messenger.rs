//! The instant messenger in `examples/`.

use crate::vm::Network;

#[test]
fn two_messengers_chat_across_a_disconnection() {
    let network = Network::new();
    let program = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/messenger/messenger.at");
    let [mut ann, mut bob] = ["Ann", "Bob"].map(|name| network.run(&["-p", program, name]));
    let welcome = |name| format!("\"You are {name}. Type /help for the commands.\"");
    ann.expect(&[&welcome("Ann"), "* Bob is online"]);
    bob.expect(&[&welcome("Bob"), "* Ann is online"]);

    ann.enter("hello all");
    bob.expect(&["Ann: hello all"]).enter("/who").expect(&["* Ann is online"]);
    ann.enter("@Eve hello").expect(&["* nobody is called Eve"]);

    bob.enter("/offline").expect(&["* Ann is offline"]);
    ann.expect(&["* Bob is offline"]).enter("@Bob are you there?");
    ann.expect(&["* Bob will get this on returning"]);
    bob.enter("/online").expect_all(&["* Ann is online", "Ann: are you there?"]);
    ann.expect(&["* Bob is online"]);

    bob.enter("/quit");
    assert_eq!(bob.finish(), "");
    ann.expect_all(&["* Bob is offline", "* Bob has left"]);
}
