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

/// How much a VM needs dialling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// It has a working link.
    Linked,
    /// It has a session that waits for a link.
    Missing,
    /// It has no session.
    Stranger,
}

struct Candidate {
    address: SocketAddr,
    mentioned: Instant,
    dialled: Option<Instant>,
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

    /// Notes that `peer` has answered at `address`, and so that no other VM is there.
    pub fn confirm(&mut self, peer: PeerId, address: SocketAddr, now: Instant) {
        let known = self.peers.get(&peer).and_then(|c| c.iter().find(|c| c.address == address));
        let dialled = known.and_then(|known| known.dialled);
        for candidates in self.peers.values_mut() {
            candidates.retain(|candidate| candidate.address != address);
        }
        let candidates = self.peers.entry(peer).or_default();
        candidates.truncate(MAX_ADDRESSES - 1);
        candidates.iter_mut().for_each(|candidate| candidate.proven = false);
        candidates.insert(0, Candidate { proven: true, dialled, ..Candidate::new(address, now) });
    }

    pub fn is_empty(&self) -> bool {
        self.peers.is_empty()
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.peers.remove(&peer);
    }

    /// Makes every address due, for a VM that comes back online.
    pub fn hurry(&mut self) {
        self.peers.values_mut().flatten().for_each(|candidate| candidate.dialled = None);
    }

    /// The addresses to dial now. Drops those that have grown stale.
    pub fn take_due(
        &mut self,
        now: Instant,
        need: impl Fn(PeerId) -> Need,
    ) -> Vec<(PeerId, SocketAddr, Need)> {
        let mut dials = Vec::new();
        self.peers.retain(|&peer, candidates| {
            let need = need(peer);
            match need {
                Need::Missing => {}
                Need::Linked => candidates.retain(|c| c.proven || c.is_current(now)),
                Need::Stranger => candidates.retain(|c| c.is_current(now)),
            }
            if need != Need::Linked && candidates.iter().all(|c| c.has_rested(STAGGER, now)) {
                let pause = if need == Need::Missing { REDIAL } else { STRANGER_REDIAL };
                let due = candidates.iter_mut().filter(|c| c.has_rested(pause, now));
                if let Some(candidate) = due.min_by_key(|c| (!c.proven, c.dialled)) {
                    candidate.dialled = Some(now);
                    dials.push((peer, candidate.address, need));
                }
            }
            !candidates.is_empty()
        });
        dials
    }
}

impl Candidate {
    fn new(address: SocketAddr, now: Instant) -> Candidate {
        Candidate { address, mentioned: now, dialled: None, proven: false }
    }

    fn has_rested(&self, pause: Duration, now: Instant) -> bool {
        self.dialled.is_none_or(|dialled| now - dialled >= pause)
    }

    fn is_current(&self, now: Instant) -> bool {
        now - self.mentioned < HINT_LIFETIME
    }
}
