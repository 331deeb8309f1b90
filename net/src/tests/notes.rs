//! The membership's datagrams: who can open them, and what a forged or repeated one does.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use proptest::prelude::*;

use crate::key::KeyRing;
use crate::membership::{Card, Leave, Membership, Note, Output};
use crate::seal::Seal;
use crate::{KeySource, PeerId, Security, generate_key};

const IDS: [PeerId; 3] = [PeerId(1), PeerId(2), PeerId(3)];
const NOW: Duration = Duration::ZERO;

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn seal(id: PeerId, network: &str, keys: &str) -> Seal {
    Seal::new(id, network, &KeyRing::load(&Security::Key(KeySource::Text(keys.into()))).unwrap())
}

#[test]
fn only_its_receiver_opens_a_datagram_and_only_as_it_was_sealed() {
    let key = generate_key();
    let datagram = seal(IDS[0], "net", &key).close(IDS[1], b"a secret".into());
    assert!(!datagram.windows(6).any(|bytes| bytes == b"secret"));
    let mut receiver = seal(IDS[1], "net", &format!("{}\n{key}", generate_key()));
    let opened = receiver.open(&datagram).unwrap();
    assert_eq!((opened.sender, opened.contents), (IDS[0], &b"a secret"[..]));

    assert_eq!(seal(IDS[2], "net", &key).open(&datagram), None);
    assert_eq!(seal(IDS[1], "other", &key).open(&datagram), None);
    assert_eq!(seal(IDS[1], "net", &generate_key()).open(&datagram), None);
    for position in 0..datagram.len() {
        let mut changed = datagram.clone();
        changed[position] ^= 1;
        assert_eq!(receiver.open(&changed), None);
        assert_eq!(receiver.open(&datagram[..position]), None);
    }
}

fn joined(id: PeerId) -> Membership {
    let mut membership = Membership::new(id);
    membership.join(NOW, address("10.0.0.1:1"));
    membership
}

fn outputs(membership: &mut Membership) -> Vec<Output> {
    std::iter::from_fn(|| membership.next_output()).collect()
}

/// The first VM, and the hail with which the second has become its member.
fn acquainted() -> (Membership, Note) {
    let [mut first, mut second] = [IDS[0], IDS[1]].map(joined);
    second.hail(NOW, IDS[0], address("10.0.0.1:1"));
    let Some(Output::Send { note, .. }) = second.next_output() else { panic!("it did not hail") };
    first.receive(NOW, IDS[1], address("10.0.0.2:1"), 1, note.clone());
    assert!(first.is_up(IDS[1]) && !outputs(&mut first).is_empty());
    (first, note)
}

#[test]
fn a_recorded_datagram_is_not_believed_again() {
    let (mut first, hail) = acquainted();
    first.receive(NOW, IDS[1], address("10.6.6.6:1"), 1, hail);
    first.receive(NOW, IDS[1], address("10.6.6.6:1"), 0, Note::Farewell(Leave::Exit));
    assert!(outputs(&mut first).is_empty());
    assert_eq!(first.address_of(IDS[1]), Some(address("10.0.0.2:1")));
}

#[test]
fn a_farewell_is_repeated_until_it_is_noted() {
    let (mut first, _) = acquainted();
    first.leave(NOW, Leave::Exit, BTreeSet::from([IDS[1]]));
    for _ in 0..2 {
        first.advance(first.next_time().unwrap());
        let is_farewell =
            |output: &Output| matches!(output, Output::Send { note: Note::Farewell(_), .. });
        assert!(outputs(&mut first).iter().any(is_farewell));
    }
    first.receive(Duration::from_secs(1), IDS[1], address("10.0.0.2:1"), 2, Note::Noted);
    assert_eq!((first.is_leaving(), first.next_time()), (false, None));
}

#[test]
fn an_address_that_is_passed_on_means_the_same_machine_or_nothing() {
    let localized = |heard: &str, source: &str, is_everywhere| {
        let mut card = Card { address: Some(address(heard)), is_everywhere, ..Card::blank(IDS[0]) };
        card.localize(address(source));
        card.address.map(|address| address.to_string())
    };
    assert_eq!(localized("127.0.0.1:7", "127.0.0.1:1", false).unwrap(), "127.0.0.1:7");
    assert_eq!(localized("127.0.0.1:7", "10.0.0.2:1", true).unwrap(), "10.0.0.2:7");
    assert_eq!(localized("127.0.0.1:7", "10.0.0.2:1", false), None);
    assert_eq!(localized("[fe80::7]:7", "[fe80::2%5]:1", false).unwrap(), "[fe80::7%5]:7");
    assert_eq!(localized("[fe80::7]:7", "10.0.0.2:1", false), None);
}

proptest! {
    #[test]
    fn no_change_to_a_members_note_makes_a_vm_panic_or_spin(
        kind in 0..super::formats::notes_of_version_3().len(),
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..4),
    ) {
        let mut bytes = super::formats::notes_of_version_3()[kind].to_bytes();
        for (index, byte) in changes {
            *index.get_mut(&mut bytes) = byte;
        }
        let (mut first, _) = acquainted();
        if let Some(note) = Note::from_bytes(&bytes) {
            first.receive(NOW, IDS[1], address("10.0.0.2:1"), 2, note);
        }
        for seconds in 0..10 {
            let now = Duration::from_secs(seconds);
            first.advance(now);
            prop_assert!(first.next_time().is_none_or(|next| next > now));
        }
    }
}
