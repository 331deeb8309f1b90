//! Who finds whom.

use std::fs;
use std::net::UdpSocket;

use crate::vm::{Network, PATIENCE};

#[test]
fn a_subscription_matches_subtypes_until_it_is_cancelled() {
    let network = Network::new();
    let (mut server, mut client) = (network.join(), network.join());
    server.enter(r#"def offer(text, topic) { export: (isolate: { |text| }) as: topic }"#);
    server.complete(r#"offer("scanner", Scanner); offer("printer", Printer)"#);
    client.enter("def all := whenever: Service discovered: { |found| say(found.text) }");
    client.expect(&["scanner", "printer"]);
    client.enter("whenever: Printer discovered: { |found| say(found.text) }").expect(&["printer"]);

    client.complete("all.cancel()");
    server.enter(r#"offer("second scanner", Scanner); offer("second printer", Printer)"#);
    client.expect(&["second printer"]).complete("nil");
}

#[test]
fn a_cancelled_publication_is_not_discovered() {
    let network = Network::new();
    let (mut server, mut client) = network.pair();
    server.complete(r#"def old := export: "old" as: Printer"#);
    client.enter("when: Printer discovered: { |found| say(found) }").expect(&["old"]);
    server.complete(r#"old.cancel(); export: "new" as: Printer"#);
    // The reply follows the cancellation over the same session.
    client.enter("show(peer<-echo(1)@FutureMessage)").expect(&["1"]);
    client.enter("whenever: Printer discovered: { |found| say(found) }").expect(&["new"]);
}

#[test]
fn twenty_vms_all_discover_each_other() {
    let network = Network::new();
    let start = |number: u32| network.run(&["member.at", &number.to_string(), "20"]);
    let mut members: Vec<_> = (0..20).map(start).collect();
    for member in &mut members {
        member.expect(&["greeted by 19"]);
    }
}

#[test]
fn a_vm_listens_on_its_port_and_dials_its_peers() {
    let network = Network::new();
    let bind = |port: u16| UdpSocket::bind(("127.0.0.1", port));
    let (silent, free) = (bind(0).unwrap(), bind(0).unwrap().local_addr().unwrap());
    let mut server = network.join_with(&["--port", &free.port().to_string()]);
    assert!(bind(free.port()).is_err());

    // On loopback the two would meet anyway, so a socket that nothing announces shows the dialling.
    let peers = [silent.local_addr().unwrap(), free].map(|address| address.to_string());
    let mut client = network.join_with(&["--peer", &peers[0], "--peer", &peers[1]]);
    silent.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!(silent.recv(&mut [0; 2048]).unwrap() >= 1200, "a QUIC handshake starts");
    server.enter("serve()");
    client.enter("find()").expect(&["found"]);
}

#[test]
fn a_vm_with_the_wrong_key_discovers_and_delivers_nothing() {
    let network = Network::new();
    let key = network.folder.path().join("other.key");
    fs::write(&key, format!("ambienttalk-key-1:{}\n", "5a".repeat(32))).unwrap();
    let mut member = network.join();
    let mut stranger = network.join_with(&["--key-file", key.to_str().unwrap()]);
    for vm in [&mut member, &mut stranger] {
        vm.complete(r#"serve(); whenever: Service discovered: { |s| say("found"); s<-hear(1) }"#);
    }
    member.await_error("--key-file");
    stranger.await_error("--key-file");

    let errors = stranger.exit();
    assert_eq!(errors.lines().count(), 1, "{errors}");
    assert_eq!(member.exit().lines().count(), 1);
}

#[test]
fn an_open_network_needs_no_key_and_warns() {
    let network = Network::new();
    let (mut server, mut client) = (network.join_with(&["--open"]), network.join_with(&["--open"]));
    server.enter("serve()");
    client.enter("find()").expect(&["found"]);
    assert!(client.exit().starts_with("warning: "));
    assert_eq!(fs::read_dir(network.folder.path()).unwrap().count(), 0);
}

#[test]
fn an_ambient_reference_reaches_vms_that_come_later() {
    let network = Network::new();
    let mut client = network.join();
    client.enter("def A := /.at.lang.ambientrefs(); def all := A.ambient: Service");
    client.complete(r#"all<-hear("everyone")@[A.All, A.Sustain]"#);
    for _ in 0..2 {
        let mut server = network.join();
        server.enter("/.at.lang.ambientrefs().export: service as: Printer");
        server.expect(&["heard everyone"]);
    }
}
