//! The other members, by identity. It follows foca's list, which can only be searched from end to end.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use super::card::Card;
use crate::PeerId;

/// One other member.
pub(crate) struct Known {
    /// Its address is where this VM sends to it.
    pub card: Card,
    /// When it was taken for dead.
    pub down_since: Option<Duration>,
    /// When it was last heard at that address. Without this, the address is hearsay.
    pub heard: Option<Duration>,
    /// What it has said of its socket.
    pub tenure: Option<Tenure>,
    /// When its last link was closed as idle.
    pub rested: Option<Duration>,
    /// The number of its latest datagram.
    pub(super) counter: u64,
}

/// The port that a VM says it holds.
#[derive(Clone, Copy)]
pub(crate) struct Tenure {
    pub port: u16,
    /// Since when, unless that is before this VM's time began.
    pub since: Option<Duration>,
}

impl Known {
    pub fn is_up(&self) -> bool {
        self.down_since.is_none()
    }
}

#[derive(Default)]
pub(super) struct Roster {
    members: BTreeMap<PeerId, Known>,
    /// Those that are down but may be alive, beyond a partition.
    lost: BTreeSet<PeerId>,
    /// The exclusive or of the fingerprints of those that are up.
    digest: u64,
}

/// Identities are random, so one multiplication spreads the generation well enough.
pub(super) fn fingerprint(card: &Card) -> u64 {
    (card.id.0 as u64 | 1).wrapping_mul(2 * u64::from(card.generation) + 1)
}

impl Roster {
    pub fn get(&self, peer: PeerId) -> Option<&Known> {
        self.members.get(&peer)
    }

    /// The caller must not change the generation, nor whether it is up.
    pub fn get_mut(&mut self, peer: PeerId) -> Option<&mut Known> {
        self.members.get_mut(&peer)
    }

    /// In the order of their identities.
    pub fn iter(&self) -> impl Iterator<Item = &Known> {
        self.members.values()
    }

    pub fn digest(&self) -> u64 {
        self.digest
    }

    pub fn has_lost_any(&self) -> bool {
        !self.lost.is_empty()
    }

    /// Records a member's latest card and state. An address that has worked stays while it is up.
    pub fn record(&mut self, mut card: Card, down_since: Option<Duration>) {
        let peer = card.id;
        let mut known = match self.take(peer) {
            Some(old) => {
                let keeps_address = card.address.is_none() || (old.heard.is_some() && old.is_up());
                if keeps_address {
                    card.address = old.card.address;
                }
                let heard = old.heard.filter(|_| card.address == old.card.address);
                Known { card, heard, ..old }
            }
            None => Known { card, down_since, heard: None, tenure: None, rested: None, counter: 0 },
        };
        known.down_since = down_since;
        if known.is_up() {
            self.digest ^= fingerprint(&known.card);
        } else {
            self.lost.insert(peer);
        }
        self.members.insert(peer, known);
    }

    pub fn take(&mut self, peer: PeerId) -> Option<Known> {
        let known = self.members.remove(&peer)?;
        if known.is_up() {
            self.digest ^= fingerprint(&known.card);
        }
        self.lost.remove(&peer);
        Some(known)
    }

    /// There is no point in looking for `peer`.
    pub fn give_up(&mut self, peer: PeerId) {
        self.lost.remove(&peer);
    }

    /// The first member that is up from `start` on, going round.
    pub fn next_up(&self, start: PeerId) -> Option<(PeerId, SocketAddr)> {
        let mut round = self.members.range(start..).chain(self.members.range(..start));
        round.find_map(|(peer, known)| Some((*peer, known.card.address.filter(|_| known.is_up())?)))
    }

    /// The same for the lost ones.
    pub fn next_lost(&self, start: PeerId) -> Option<(PeerId, SocketAddr)> {
        let mut round = self.lost.range(start..).chain(self.lost.range(..start));
        round.find_map(|peer| Some((*peer, self.members.get(peer)?.card.address?)))
    }
}
