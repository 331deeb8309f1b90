//! Real nodes whose links have closed for want of use.

use super::vm::Change::{Connected, Disconnected, Gone};
use super::vm::{PATIENCE, Vm, eventually, network};
use crate::Config;

fn await_rest(vms: [&Vm; 2]) {
    eventually(|| vms.iter().all(|vm| vm.statistics().links == 0));
}

/// Two VMs that have exchanged a message, and then fallen idle.
fn resting_pair(config: &Config) -> (Vm, Vm) {
    let (a, b) = Vm::pair(config);
    a.send(b.id(), vec![0]).unwrap();
    assert_eq!(b.messages(1), [[0]]);
    await_rest([&a, &b]);
    (a, b)
}

#[test]
fn members_without_dealings_have_no_link_and_no_session() {
    let config = network();
    let vms: Vec<_> = (0..8).map(|_| Vm::start(&config)).collect();
    for vm in &vms {
        eventually(|| vm.statistics().connected_peers == 7);
        assert_eq!((vm.statistics().links, vm.statistics().sessions), (0, 0));
    }
}

#[test]
fn messages_wake_a_resting_session_unnoticed() {
    let (a, b) = resting_pair(&network());
    for round in 1..4 {
        // In the last rounds both dial at once.
        a.send(b.id(), vec![round]).unwrap();
        if round > 1 {
            b.send(a.id(), vec![round]).unwrap();
            assert_eq!(a.messages(1), [[round]]);
        }
        assert_eq!(b.messages(1), [[round]]);
        await_rest([&a, &b]);
    }
    a.expect_changes(b.id(), &[Connected]);
    b.expect_changes(a.id(), &[Connected]);
}

#[test]
fn a_resting_peer_says_when_it_goes_offline_and_when_it_exits() {
    let (a, b) = resting_pair(&network());
    b.offline();
    a.expect_changes(b.id(), &[Connected, Disconnected]);
    b.online().unwrap();
    a.expect_changes(b.id(), &[Connected, Disconnected, Connected]);
    await_rest([&a, &b]);
    b.send(a.id(), vec![1]).unwrap();
    assert!(b.flush(PATIENCE));
    assert_eq!(a.messages(1), [[1]]);
    // It still holds its port, so only its word can have said so.
    a.expect_changes(b.id(), &[Connected, Disconnected, Connected, Disconnected, Gone]);

    let (c, d) = resting_pair(&network());
    assert!(d.flush(PATIENCE));
    c.expect_changes(d.id(), &[Connected, Disconnected, Gone]);
    assert_eq!(c.statistics(), Default::default());
}

#[test]
fn a_resting_peer_that_falls_silent_is_missed_without_being_watched() {
    let config = network();
    let (a, b) = resting_pair(&config);
    b.log(|log| log.frozen = true);
    let other = Vm::start(&config);
    other.send(b.id(), vec![1]).unwrap();
    a.expect_changes(b.id(), &[Connected, Disconnected]);
    b.log(|log| log.frozen = false);
    a.expect_changes(b.id(), &[Connected, Disconnected, Connected]);
}

#[test]
fn only_the_vms_that_offer_a_topic_are_leads() {
    let config = network();
    let [seeker, early, late, other] = [(); 4].map(|()| Vm::new(&config));
    early.offer("Printer", true);
    other.offer("Scanner", true);
    [&seeker, &early, &late, &other].iter().for_each(|vm| vm.online().unwrap());
    eventually(|| seeker.statistics().connected_peers == 3);
    seeker.seek("Printer", true);
    seeker.wait_until(|log| log.leads.len() == 1);
    // This many are too many to list on a card.
    (0..100).for_each(|number| late.offer(&number.to_string(), true));
    seeker.wait_until(|log| log.leads.len() == 2);
    let expected = [early.id(), late.id()].map(|peer| (peer, "Printer".to_owned()));
    assert_eq!(seeker.log(|log| log.leads.clone()), expected.into());
}
