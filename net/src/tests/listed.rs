//! What a listed peer stands for, and when it is dialled.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::PeerId;
use crate::limits::REDIAL;
use crate::listed::{Entry, Rota};

const OWN: PeerId = PeerId(1);
const PEER: PeerId = PeerId(2);
const MINUTE: Duration = Duration::from_secs(60);

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

/// Resolves `entry` for a VM on all interfaces. Nothing is sent.
fn resolve(entry: &str) -> Result<Vec<SocketAddr>, String> {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(Entry::parse(entry).unwrap().resolve(address("[::]:1")))
}

fn due(rota: &mut Rota, addresses: &[SocketAddr], now: Instant) -> HashSet<SocketAddr> {
    rota.take_due(addresses, &HashMap::new(), now).into_iter().collect()
}

#[test]
fn an_address_that_answered_as_the_vm_itself_is_dialled_again_later() {
    let (mut rota, now) = (Rota::new(OWN), Instant::now());
    let [floating, silent] = ["127.0.0.1:1", "127.0.0.2:1"].map(address);
    let both = [floating, silent];
    assert_eq!(due(&mut rota, &both, now), both.into());
    rota.answered(floating, OWN);
    assert_eq!(due(&mut rota, &both, now + REDIAL), [silent].into());
    assert_eq!(due(&mut rota, &both, now + MINUTE), both.into());
    assert_eq!(due(&mut rota, &both, now + MINUTE + REDIAL), both.into());
}

#[test]
fn an_entry_whose_vm_is_in_reach_is_checked_seldom_but_not_never() {
    let (mut rota, now) = (Rota::new(OWN), Instant::now());
    let floating = address("127.0.0.1:1");
    assert!(rota.starts_round(false, now));
    due(&mut rota, &[floating], now);
    rota.answered(floating, PEER);
    assert!(rota.answerers().eq([PEER]));
    assert!(!rota.starts_round(true, now + REDIAL));
    assert!(rota.starts_round(true, now + MINUTE));
    assert_eq!(due(&mut rota, &[floating], now + MINUTE), [floating].into());
    assert!(rota.starts_round(false, now + MINUTE + REDIAL));
}

#[test]
fn of_many_addresses_a_few_are_dialled_at_first_and_all_in_the_end() {
    let (mut rota, now) = (Rota::new(OWN), Instant::now());
    let addresses = Vec::from_iter((1..=200).map(|port| address(&format!("127.0.0.1:{port}"))));
    let mut dialled = HashSet::new();
    for round in 0..8 {
        assert!(rota.starts_round(false, now + round * REDIAL));
        dialled.extend(due(&mut rota, &addresses, now + round * REDIAL));
        assert!(round > 0 || dialled.len() == 3);
    }
    assert_eq!(dialled.len(), 200);

    let members = addresses.iter().skip(1).map(|address| (*address, PEER)).collect();
    assert_eq!(rota.take_due(&addresses, &members, now + MINUTE), addresses[..1]);
}

#[test]
fn a_zone_is_an_interface_by_name_or_by_index() {
    let interface = if_addrs::get_if_addrs().unwrap().remove(0);
    let by_index = format!("[fe80::1%{}]:4000", interface.index.unwrap());
    let by_name = format!("[fe80::1%{}]:4000", interface.name);
    for entry in [&by_index, &by_name] {
        assert_eq!(resolve(entry), Ok(vec![address(&by_index)]));
    }
}

#[test]
fn a_missing_or_unknown_zone_is_explained() {
    assert!(resolve("[fe80::1]:4000").unwrap_err().contains("needs its interface"));
    assert!(resolve("[fe80::1%absent]:4000").unwrap_err().contains("no interface called absent"));
}
