//! Messages between real nodes, across disconnections, exits and restarts.

use std::time::{Duration, Instant};

use super::vm::Change::{Connected, Disconnected, Gone};
use super::vm::{PATIENCE, Vm, network};
use crate::limits::{MAX_MESSAGE, RECEIVE_BUDGET, SILENCE_LIMIT};
use crate::{Config, Error, SendError};

fn numbered(count: u32) -> Vec<Vec<u8>> {
    (0..count).map(|number| number.to_le_bytes().repeat(10)).collect()
}

#[test]
fn a_hundred_thousand_messages_survive_repeated_cuts() {
    let (a, b) = Vm::pair(&network());
    let messages = numbered(100_000);
    for (round, batch) in messages.chunks(10_000).enumerate() {
        for message in batch {
            a.send(b.id(), message.clone()).unwrap();
            b.send(a.id(), message.clone()).unwrap();
        }
        b.wait_until(|log| log.messages.len() > round * 10_000);
        let victim = [&a, &b][round % 2];
        victim.offline();
        victim.online().unwrap();
    }
    assert!(b.messages(100_000) == messages);
    assert!(a.messages(100_000) == messages);
}

#[test]
fn the_smallest_and_largest_messages_arrive() {
    let (a, b) = Vm::pair(&network());
    let messages = [vec![], vec![7; MAX_MESSAGE], vec![1]];
    messages.iter().for_each(|message| a.send(b.id(), message.clone()).unwrap());
    assert!(b.messages(3) == messages);
}

#[test]
fn messages_wait_while_offline() {
    let (a, b) = Vm::pair(&network());
    let start = Instant::now();
    b.offline();
    assert!(!b.is_online() && !b.is_connected(a.id()));
    a.expect_changes(b.id(), &[Connected, Disconnected]);
    assert!(start.elapsed() < SILENCE_LIMIT - Duration::from_secs(1));

    a.send(b.id(), vec![2]).unwrap();
    a.send(b.id(), vec![4]).unwrap();
    a.send_control(b.id(), vec![5]).unwrap();
    assert_eq!(a.statistics().buffered_messages, 3);
    b.online().unwrap();
    assert_eq!(b.messages(3), [[2], [4], [5]]);
    a.expect_changes(b.id(), &[Connected, Disconnected, Connected]);
}

#[test]
fn messages_wait_for_a_peer_not_yet_met() {
    let config = network();
    let (a, b) = (Vm::new(&config), Vm::new(&config));
    assert_eq!(a.local_address(), None);
    a.send(b.id(), vec![1]).unwrap();
    a.online().unwrap();
    b.online().unwrap();
    assert_eq!(b.messages(1), [[1]]);
}

#[test]
fn a_silent_peer_is_disconnected_and_resumes() {
    let (a, b) = Vm::pair(&network());
    b.log(|log| log.frozen = true);
    a.send(b.id(), vec![1]).unwrap();
    a.expect_changes(b.id(), &[Connected, Disconnected]);
    a.send(b.id(), vec![2]).unwrap();
    b.log(|log| log.frozen = false);
    assert_eq!(b.messages(2), [[1], [2]]);
    a.expect_changes(b.id(), &[Connected, Disconnected, Connected]);
}

#[test]
fn a_slow_receiver_slows_the_link_but_stays_connected() {
    const SIZE: usize = 1 << 20;
    let config = network();
    let (a, b) = Vm::pair(&config);
    b.log(|log| log.credits = Some(Vec::new()));
    (0..40).for_each(|byte| a.send(b.id(), vec![byte; SIZE]).unwrap());
    b.wait_until(|log| log.messages.len() == RECEIVE_BUDGET / SIZE);

    // In the time that a frozen VM takes to be missed, the slow one is not.
    let frozen = Vm::start(&config);
    frozen.log(|log| log.frozen = true);
    a.send(frozen.id(), vec![]).unwrap();
    a.expect_changes(frozen.id(), &[Connected, Disconnected]);
    frozen.log(|log| log.frozen = false);
    b.send(a.id(), vec![1]).unwrap();
    assert_eq!(a.messages(1), [[1]]);
    assert_eq!(b.log(|log| log.messages.len()), RECEIVE_BUDGET / SIZE);
    assert!(b.statistics().held_bytes < RECEIVE_BUDGET + SIZE);

    b.log(|log| log.credits = None);
    assert!(b.messages(40).iter().map(|message| message[0]).eq(0..40));
    a.expect_changes(b.id(), &[Connected]);
}

#[test]
fn an_exiting_vm_delivers_everything_and_says_goodbye() {
    let (a, b) = Vm::pair(&network());
    let messages = numbered(20_000);
    messages.iter().for_each(|message| a.send(b.id(), message.clone()).unwrap());
    assert!(a.flush(PATIENCE));
    assert!(matches!(a.online(), Err(Error::Exited)));
    let exited = a.id();
    drop(a);
    b.expect_changes(exited, &[Connected, Disconnected, Gone]);
    assert!(b.messages(0) == messages);
    assert_eq!(b.send(exited, vec![]), Err(SendError::Gone));
    assert_eq!(b.statistics(), Default::default());
}

#[test]
fn flush_gives_up_on_a_receiver_that_takes_no_more() {
    let (a, b) = Vm::pair(&network());
    b.log(|log| log.credits = Some(Vec::new()));
    a.send(b.id(), vec![0; RECEIVE_BUDGET]).unwrap();
    a.send(b.id(), vec![1]).unwrap();
    b.messages(1);
    assert!(!a.flush(Duration::from_millis(100)));
    b.expect_changes(a.id(), &[Connected, Disconnected, Gone]);
}

#[test]
fn a_restarted_vm_is_a_new_peer_and_gets_no_old_messages() {
    let config = network();
    let (a, old) = Vm::pair(&config);
    let (old_id, port) = (old.id(), old.port());
    drop(old);
    let _ = a.send(old_id, vec![1]);
    let new = Vm::start(&Config { port: Some(port), ..config });
    a.expect_changes(old_id, &[Connected, Disconnected, Gone]);
    a.send(new.id(), vec![2]).unwrap();
    assert_eq!(new.messages(1), [[2]]);
}

#[test]
fn a_dead_vm_on_this_machine_is_gone() {
    let (a, b) = Vm::pair(&network());
    let dead = b.id();
    drop(b);
    a.expect_changes(dead, &[Connected, Disconnected, Gone]);
}

#[test]
fn an_undecodable_message_closes_the_connection_once() {
    let (a, b) = Vm::pair(&network());
    a.send(b.id(), vec![1]).unwrap();
    assert_eq!(b.messages(1), [[1]]);
    b.close_malformed(a.id(), "no such\ntag");
    assert!(a.warnings(1)[0].ends_with("no such tag"));
    a.send(b.id(), vec![2]).unwrap();
    assert_eq!(b.messages(1), [[2]]);
    b.expect_changes(a.id(), &[Connected, Disconnected, Connected]);
}
