//! Which addresses are dialled, and when.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::PeerId;
use crate::address_book::{AddressBook, Need};
use crate::limits::REDIAL;
use crate::socket::reaches;

const PEER: PeerId = PeerId(1);
const HOUR: Duration = Duration::from_secs(3600);

fn port(port: u16) -> SocketAddr {
    ([127, 0, 0, 1], port).into()
}

fn due(book: &mut AddressBook, now: Instant, need: Need) -> Vec<u16> {
    book.take_due(now, |_| need).0.iter().map(|(_, address, _)| address.port()).collect()
}

#[test]
fn a_missing_peer_is_dialled_for_ever_and_a_stranger_is_forgotten() {
    let (mut book, now) = (AddressBook::default(), Instant::now());
    book.learn(PEER, port(1), Need::Missing, now);
    assert_eq!(due(&mut book, now, Need::Linked), []);
    assert_eq!(due(&mut book, now + HOUR, Need::Missing), [1]);
    assert_eq!(due(&mut book, now + HOUR, Need::Missing), []);
    assert_eq!(due(&mut book, now + HOUR + REDIAL, Need::Missing), [1]);
    assert_eq!(due(&mut book, now + 2 * HOUR, Need::Stranger), []);
    assert_eq!(due(&mut book, now + 2 * HOUR, Need::Missing), []);
}

#[test]
fn hints_cannot_displace_the_address_that_worked() {
    let (mut book, now) = (AddressBook::default(), Instant::now());
    book.confirm(PEER, port(1), now);
    for i in 2..100 {
        book.learn(PEER, port(i), Need::Missing, now + HOUR * i.into());
    }
    assert_eq!(due(&mut book, now + 100 * HOUR, Need::Missing)[0], 1);
}

#[test]
fn a_node_on_loopback_dials_only_loopback() {
    let reaches = |from: &str, to: &str| reaches(from.parse().unwrap(), to.parse().unwrap());
    assert!(reaches("127.0.0.1:1", "127.0.0.2:1"));
    assert!(!reaches("127.0.0.1:1", "198.51.100.1:1"));
    assert!(!reaches("[::1]:1", "[2001:db8::1]:1"));
    assert!(!reaches("0.0.0.0:1", "[2001:db8::1]:1"));
    assert!(!reaches("[::]:1", "224.0.0.1:1"));
    assert!(reaches("[::]:1", "198.51.100.1:1"));
}
