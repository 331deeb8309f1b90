//! The tuple space of `examples/courier`.

use crate::vm::{Network, Vm};

fn start(network: &Network, name: &str) -> Vm {
    let program = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/courier/courier.at");
    let mut vm = network.run(&["-p", program, name]);
    vm.expect(&[&format!("\"{name} is online\"")]);
    vm
}

#[test]
fn a_letter_is_carried_between_two_vms_that_never_meet() {
    let network = Network::new();
    let mut ann = start(&network, "Ann");
    ann.enter("Cy Hello there").expect(&["Ann has a letter for Cy, by way of Ann"]);
    let mut bo = start(&network, "Bo");
    bo.expect(&["Bo has a letter for Cy, by way of Ann, Bo"]);
    ann.enter("/quit");
    assert_eq!(ann.status(), Some(0));

    let mut cy = start(&network, "Cy");
    cy.expect(&["Cy has a letter for Cy, by way of Ann, Bo, Cy", "Ann writes: Hello there"]);
}

#[test]
fn an_antituple_follows_a_recalled_letter() {
    let network = Network::new();
    let [mut ann, mut bo] = ["Ann", "Bo"].map(|name| start(&network, name));
    ann.enter("Bo Oops");
    bo.expect(&["Bo has a letter for Bo, by way of Ann, Bo", "Ann writes: Oops"]);
    ann.enter("/recall");
    bo.expect(&["the letter from Ann is gone"]);
}
