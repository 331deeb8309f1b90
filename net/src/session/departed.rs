//! A bounded memory of the peers whose sessions have ended.

use std::collections::{BTreeMap, VecDeque};

use crate::PeerId;
use crate::limits::MAX_DEPARTED;

/// How a session ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Departure {
    /// The peer said goodbye, and is never let in again.
    Exited,
    /// One side gave the other up. If the peer is alive after all, a fresh session can start.
    Lost,
}

#[derive(Default)]
pub(super) struct Departed {
    peers: BTreeMap<PeerId, Departure>,
    oldest_first: VecDeque<PeerId>,
}

impl Departed {
    pub fn get(&self, peer: PeerId) -> Option<Departure> {
        self.peers.get(&peer).copied()
    }

    pub fn insert(&mut self, peer: PeerId, departure: Departure) {
        if self.peers.insert(peer, departure).is_none() {
            self.oldest_first.push_back(peer);
        }
        if self.oldest_first.len() > MAX_DEPARTED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.peers.remove(&oldest);
        }
    }

    pub fn remove(&mut self, peer: PeerId) {
        if self.peers.remove(&peer).is_some() {
            self.oldest_first.retain(|other| *other != peer);
        }
    }
}
