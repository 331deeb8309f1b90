//! What a listed peer stands for, and when it is dialled.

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

#[test]
fn an_address_that_answered_as_the_vm_itself_is_dialled_again_later() {
    let (mut rota, now) = (Rota::new(OWN), Instant::now());
    let [floating, silent] = ["127.0.0.1:1", "127.0.0.2:1"].map(address);
    let both = [floating, silent];
    assert_eq!(rota.take_due(&both, now), both);
    rota.answered(floating, OWN);
    assert_eq!(rota.take_due(&both, now + REDIAL), [silent]);
    assert_eq!(rota.take_due(&both, now + MINUTE), both);
    assert_eq!(rota.take_due(&both, now + MINUTE + REDIAL), both);
}

#[test]
fn an_entry_whose_vm_is_linked_is_checked_seldom_but_not_never() {
    let (mut rota, now) = (Rota::new(OWN), Instant::now());
    let floating = address("127.0.0.1:1");
    assert!(rota.starts_round(false, now));
    rota.take_due(&[floating], now);
    rota.answered(floating, PEER);
    assert!(rota.is_served(|peer| peer == PEER) && !rota.is_served(|_| false));
    assert!(!rota.starts_round(true, now + REDIAL));
    assert!(rota.starts_round(true, now + MINUTE));
    assert_eq!(rota.take_due(&[floating], now + MINUTE), [floating]);
    assert!(rota.starts_round(false, now + MINUTE + REDIAL));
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
