//! `examples/ambientjs`, with Node.js on one side and AmbientTalk on the other.

use crate::vm::Network;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/ambientjs");

#[test]
fn the_messenger_on_node_chats_with_an_ambienttalk_peer() {
    let network = Network::new();
    let mut bob = network.run(&["-p", &format!("{FOLDER}/messenger.at"), "Bob"]);
    bob.expect(&["\"You are Bob.\""]);
    let mut ann = network.run_node(&[&format!("{FOLDER}/messenger.js"), "Ann"]);
    ann.expect(&["Bob has joined the conversation."]);
    bob.expect(&["Ann has joined the conversation."]).enter("ça va?");
    ann.expect(&["Bob: ça va?"]).enter("\"très\" bien").close_input();
    bob.expect(&["Ann: \"très\" bien"]);
    assert_eq!(ann.finish(), "");
}

#[test]
fn values_references_and_errors_cross_in_both_directions() {
    let network = Network::new();
    let program = "import /.at.lang.futures; deftype Oracle; network.online();
        export: (object: {
          def echo(value) { value };
          def callTwice(other) { other<-twice(21)@TwoWay };
          def callFail(other) { other<-fail()@TwoWay };
          def quit() { system.exit() };
        }) as: Oracle";
    let _oracle = network.run(&["-e", program]);
    let mut node = network.run_node(&["ambient.js"]);
    node.expect(&["all is well"]);
    node.finish();
}
