//! Comparing whole lists of members.
//!
//! Gossip carries only changes, and only for a few seconds. A VM that joins, that was beyond a
//! partition, or that was unlucky, learns the rest from another's *roll*.
//!
//! ```text
//! | Compare { digest } ------------> |  nothing more if the digests are equal
//! | <------------ Roll, Roll, ...    |
//! | Roll, Roll, ... ---------------> |
//! ```

use std::cmp::Ordering;
use std::net::SocketAddr;
use std::time::Duration;

use foca::Member;

use super::note::{Entry, Note};
use super::roster::fingerprint;
use super::swim::NOTE_BYTES;
use super::{Membership, Output};
use crate::PeerId;

/// After a meeting, the pause between comparisons doubles from the first of these to the second.
const EAGER_PAUSE: Duration = Duration::from_millis(500);
const USUAL_PAUSE: Duration = Duration::from_secs(10);

/// Lists differ for about this long after any change, so comparing them then would be wasted.
const SETTLING: Duration = Duration::from_secs(3);

/// A network that never settles is compared this often all the same.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// How long a dead member stays in rolls.
const OBITUARY: Duration = Duration::from_secs(5 * 60);

/// A part of a roll that changes this many members shows that more than a rumour was missed.
const MANY_CHANGES: usize = 4;

/// When this VM compares its list with another's.
pub(super) struct Comparisons {
    last: Option<Duration>,
    pub next: Duration,
    pause: Duration,
}

impl Default for Comparisons {
    fn default() -> Comparisons {
        Comparisons { last: None, next: Duration::ZERO, pause: EAGER_PAUSE }
    }
}

impl Comparisons {
    pub fn hurry(&mut self, now: Duration) {
        self.pause = EAGER_PAUSE;
        self.next = self.last.map_or(now, |last| now.max(last + EAGER_PAUSE));
    }

    fn count(&mut self, now: Duration) {
        self.last = Some(now);
        self.next = now + self.pause;
        self.pause = USUAL_PAUSE.min(2 * self.pause);
    }
}

impl Membership {
    /// The same in two VMs that agree on who is up, and with which cards.
    pub fn digest(&self) -> u64 {
        self.roster.digest() ^ fingerprint(self.swim.card())
    }

    /// `peer` may come from another network, which has members that this one does not.
    pub(super) fn compare_with_stranger(&mut self, peer: PeerId, address: SocketAddr) {
        self.comparisons.hurry(self.now);
        if self.comparisons.next <= self.now {
            self.compare_with(peer, address);
        }
    }

    pub(super) fn compare_with_any(&mut self) {
        let is_routine = self.comparisons.pause == USUAL_PAUSE;
        let is_overdue = self.comparisons.last.is_none_or(|last| self.now - last >= LONGEST_PAUSE);
        let is_worthwhile = !is_routine || is_overdue || self.now - self.last_change >= SETTLING;
        let start = self.random_peer();
        match self.roster.next_up(start).filter(|_| is_worthwhile) {
            Some((peer, address)) => self.compare_with(peer, address),
            None => self.comparisons.next = self.now + SETTLING,
        }
    }

    fn compare_with(&mut self, peer: PeerId, address: SocketAddr) {
        self.comparisons.count(self.now);
        self.send(peer, address, Note::Compare { digest: self.digest() });
    }

    pub(super) fn send_roll(&mut self, to: PeerId, address: SocketAddr, wants_roll: bool) {
        let listed = self.roster.iter().filter(|known| {
            known.card.id != to && known.down_since.is_none_or(|since| self.now - since < OBITUARY)
        });
        let mut entries = vec![Entry { card: self.swim.card().clone(), is_up: true }];
        let mut bytes = size_of_entry(&entries[0]);
        for known in listed {
            let entry = Entry { card: known.card.clone(), is_up: known.is_up() };
            bytes += size_of_entry(&entry);
            if bytes > NOTE_BYTES {
                let note = Note::Roll { entries: std::mem::take(&mut entries), wants_roll: false };
                self.outputs.push_back(Output::Send { to, address, note });
                bytes = size_of_entry(&entry);
            }
            entries.push(entry);
        }
        self.send(to, address, Note::Roll { entries, wants_roll });
    }

    pub(super) fn receive_roll(&mut self, sender: PeerId, source: SocketAddr, entries: Vec<Entry>) {
        let (mut changes, mut disputed) = (Vec::new(), Vec::new());
        for Entry { mut card, is_up } in entries {
            card.localize(source);
            if card.id == sender {
                card.address = Some(source);
            }
            let own_view = self
                .roster
                .get(card.id)
                .map(|known| (card.generation.cmp(&known.card.generation), known.is_up()));
            let is_change = match own_view {
                None => is_up && card.id != self.swim.card().id,
                Some((Ordering::Less, _)) => false,
                Some((Ordering::Equal, was_up)) => {
                    if was_up != is_up {
                        disputed.extend(card.address.map(|address| (card.id, address)));
                    }
                    was_up && !is_up
                }
                Some((Ordering::Greater, _)) => true,
            };
            if is_change {
                changes.push(if is_up { Member::alive(card) } else { Member::down(card) });
            }
        }
        if changes.len() >= MANY_CHANGES {
            self.comparisons.hurry(self.now);
        }
        self.swim.learn_quietly(changes);
        self.follow_swim();
        // Death is final for a card. One that is alive makes a new card when it hears of that.
        for (peer, address) in disputed {
            self.hail(self.now, peer, address);
        }
    }
}

fn size_of_entry(entry: &Entry) -> usize {
    let counter = postcard::ser_flavors::Size::default();
    postcard::serialize_with_flavor(entry, counter).expect("counting cannot fail")
}
