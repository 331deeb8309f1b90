//! Where VMs might be, and when to dial them. It has no sockets and is told the time.
//!
//! Entries come from discovery and introductions and are only hints: a handshake decides who is
//! really there.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::PeerId;
use crate::limits::{HANDSHAKE_TIMEOUT, MAX_ADDRESSES, MAX_PEERS, REDIAL};

/// How long the address of a VM without a session is kept after its last mention.
const HINT_LIFETIME: Duration = Duration::from_secs(60);

/// An address mentioned more recently than this does not make way for another.
const FRESH: Duration = Duration::from_secs(3);

/// The pause between attempts on one address of a VM without a session. They do not overlap, so
/// that a crowd of VMs on busy machines does not bury itself in handshakes.
const STRANGER_REDIAL: Duration = HANDSHAKE_TIMEOUT;

/// The pause between attempts on different addresses of one VM. The first usually works.
const STAGGER: Duration = Duration::from_millis(200);

/// How long a VM that says it gossips is given to answer a hail. The handshake that follows can explain
/// why it does not, such as another key.
const HAIL_PATIENCE: Duration = Duration::from_secs(2);

/// How much a VM needs dialling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// It has a working link.
    Linked,
    /// It is in reach, and needs no link.
    Resting,
    /// It is thought to be in reach, and needs a link.
    Called,
    /// It is silent, and is hailed with this pause rather than dialled.
    Sought(Duration),
    /// Its link has stalled, or it has a session and is not known to answer hails.
    Missing,
    /// It has no session, and is no member.
    Stranger,
}

struct Candidate {
    address: SocketAddr,
    mentioned: Instant,
    dialled: Option<Instant>,
    not_before: Instant,
    /// The latest link was here. No hint can displace it.
    proven: bool,
}

#[derive(Default)]
pub(crate) struct AddressBook {
    peers: HashMap<PeerId, Vec<Candidate>>,
}

impl AddressBook {
    /// Notes a hint, and says whether it is new. Strangers cannot crowd out peers with a session.
    pub fn learn(&mut self, peer: PeerId, address: SocketAddr, need: Need, now: Instant) -> bool {
        if need == Need::Stranger && self.peers.len() >= MAX_PEERS {
            return false;
        }
        let candidates = self.peers.entry(peer).or_default();
        if let Some(known) = candidates.iter_mut().find(|c| c.address == address) {
            known.mentioned = now;
            return false;
        }
        if candidates.len() >= MAX_ADDRESSES {
            let stale = |c: &Candidate| !c.proven && now - c.mentioned > FRESH;
            let Some(index) = candidates.iter().position(stale) else { return false };
            candidates.remove(index);
        }
        candidates.push(Candidate::new(address, now));
        true
    }

    /// Puts off dialling the address that was learnt last, because it has been hailed.
    pub fn await_answer(&mut self, peer: PeerId, now: Instant) {
        if let Some(candidate) = self.peers.get_mut(&peer).and_then(|known| known.last_mut()) {
            candidate.not_before = now + HAIL_PATIENCE;
        }
    }

    /// Notes that `peer` has answered at `address`, and so that no other VM is there.
    pub fn confirm(&mut self, peer: PeerId, address: SocketAddr, now: Instant) {
        for (_, candidates) in self.peers.iter_mut().filter(|(other, _)| **other != peer) {
            candidates.retain(|candidate| candidate.address != address);
        }
        self.prefer(peer, address, now);
    }

    /// Makes `address` the first to be tried.
    pub fn prefer(&mut self, peer: PeerId, address: SocketAddr, now: Instant) {
        let candidates = self.peers.entry(peer).or_default();
        let known = candidates.iter().position(|candidate| candidate.address == address);
        let dialled = known.and_then(|index| candidates.remove(index).dialled);
        candidates.truncate(MAX_ADDRESSES - 1);
        candidates.iter_mut().for_each(|candidate| candidate.proven = false);
        candidates.insert(0, Candidate { proven: true, dialled, ..Candidate::new(address, now) });
    }

    /// Whether the address of `peer` that is preferred has been tried, and so will be again.
    pub fn has_dialled(&self, peer: PeerId) -> bool {
        let first = self.peers.get(&peer).and_then(|candidates| candidates.first());
        first.is_some_and(|candidate| candidate.proven && candidate.dialled.is_some())
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.peers.remove(&peer);
    }

    /// Makes every address due, for a VM that comes back online.
    pub fn hurry(&mut self) {
        self.peers.values_mut().flatten().for_each(|candidate| candidate.dialled = None);
    }

    /// The same for the addresses of one VM.
    pub fn hurry_for(&mut self, peer: PeerId) {
        self.peers.get_mut(&peer).into_iter().flatten().for_each(|known| known.dialled = None);
    }

    /// The addresses to try now, and whether any will be later. Drops those that have grown stale.
    pub fn take_due(
        &mut self,
        now: Instant,
        need: impl Fn(PeerId) -> Need,
    ) -> (Vec<(PeerId, SocketAddr, Need)>, bool) {
        let (mut dials, mut has_more) = (Vec::new(), false);
        self.peers.retain(|&peer, candidates| {
            let need = need(peer);
            match need {
                Need::Called | Need::Sought(_) | Need::Missing => {}
                Need::Linked => candidates.retain(|c| c.proven || c.is_current(now)),
                Need::Resting | Need::Stranger => candidates.retain(|c| c.is_current(now)),
            }
            let pause = match need {
                Need::Linked => return !candidates.is_empty(),
                Need::Resting => {
                    candidates.iter_mut().for_each(|candidate| candidate.dialled = None);
                    return !candidates.is_empty();
                }
                Need::Sought(pause) => pause,
                Need::Called | Need::Missing => REDIAL,
                Need::Stranger => STRANGER_REDIAL,
            };
            if candidates.iter().all(|c| c.has_rested(STAGGER, now)) {
                let due = candidates
                    .iter_mut()
                    .filter(|c| c.has_rested(pause, now) && now >= c.not_before);
                if let Some(candidate) = due.min_by_key(|c| (!c.proven, c.dialled)) {
                    candidate.dialled = Some(now);
                    dials.push((peer, candidate.address, need));
                }
            }
            has_more |= !candidates.is_empty();
            !candidates.is_empty()
        });
        (dials, has_more)
    }
}

impl Candidate {
    fn new(address: SocketAddr, now: Instant) -> Candidate {
        Candidate { address, mentioned: now, dialled: None, not_before: now, proven: false }
    }

    fn has_rested(&self, pause: Duration, now: Instant) -> bool {
        self.dialled.is_none_or(|dialled| now - dialled >= pause)
    }

    fn is_current(&self, now: Instant) -> bool {
        now - self.mentioned < HINT_LIFETIME
    }
}
