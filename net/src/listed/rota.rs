//! When to dial the addresses of one listed peer. It has no sockets and is told the time.
//!
//! No answer is final. An address may float to another host or be shared by several, and a name
//! may come to mean other addresses. So an answer only makes the next attempt wait longer.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::PeerId;

/// The pause after an address has answered as this VM, as it does when all VMs get the same list.
/// It bounds the time to notice that the address has moved on, and costs a local handshake.
const RECHECK_SELF: Duration = Duration::from_secs(5);

/// While a VM that answered is in reach, the pause doubles from the first of these to the second. The
/// early rounds join up the groups that VMs form when they all start at once.
const FIRST_RECHECK: Duration = Duration::from_secs(2);
const LAST_RECHECK: Duration = Duration::from_secs(30);

/// How many addresses a round dials. One member leads to all the others, so a name with hundreds of
/// addresses needs few. The number doubles up to the second while none answers.
const FEWEST_DIALS: usize = 3;
const MOST_DIALS: usize = 48;

pub(crate) struct Rota {
    own: PeerId,
    last_round: Option<Instant>,
    recheck: Duration,
    dials: usize,
    attempts: HashMap<SocketAddr, Attempt>,
    /// Gives each VM its own order of addresses.
    order: RandomState,
}

#[derive(Default)]
struct Attempt {
    started: Option<Instant>,
    answer: Option<PeerId>,
}

impl Rota {
    pub fn new(own: PeerId) -> Rota {
        Rota {
            own,
            last_round: None,
            recheck: FIRST_RECHECK,
            dials: FEWEST_DIALS,
            attempts: HashMap::new(),
            order: RandomState::new(),
        }
    }

    /// The other VMs that are at the name's addresses, as far as is known.
    pub fn answerers(&self) -> impl Iterator<Item = PeerId> {
        self.attempts.values().filter_map(|attempt| attempt.answer).filter(|peer| *peer != self.own)
    }

    /// Whether it is time to resolve the name again. It `is_served` if an answerer is in reach.
    pub fn starts_round(&mut self, is_served: bool, now: Instant) -> bool {
        if is_served && self.last_round.is_some_and(|last| now - last < self.recheck) {
            return false;
        }
        self.recheck = if is_served { LAST_RECHECK.min(2 * self.recheck) } else { FIRST_RECHECK };
        let is_in_vain = !is_served && self.last_round.is_some();
        self.dials = if is_in_vain { MOST_DIALS.min(2 * self.dials) } else { FEWEST_DIALS };
        self.last_round = Some(now);
        true
    }

    /// Which of the name's present `addresses` to dial now, starting with those that have waited
    /// longest. Those of the VMs that are `in_reach` need no handshake.
    pub fn take_due(
        &mut self,
        addresses: &[SocketAddr],
        in_reach: &HashMap<SocketAddr, PeerId>,
        now: Instant,
    ) -> Vec<SocketAddr> {
        let mut earlier = std::mem::take(&mut self.attempts);
        let mut due = Vec::new();
        for &address in addresses {
            let Entry::Vacant(place) = self.attempts.entry(address) else { continue };
            let attempt = place.insert(earlier.remove(&address).unwrap_or_default());
            let is_recent = attempt.started.is_some_and(|started| now - started < RECHECK_SELF);
            if attempt.answer == Some(self.own) && is_recent {
                continue;
            }
            attempt.answer = in_reach.get(&address).copied();
            if attempt.answer.is_none() {
                due.push(address);
            }
        }
        due.sort_by_key(|address| (self.attempts[address].started, self.order.hash_one(address)));
        due.truncate(self.dials);
        for address in &due {
            self.attempts.insert(*address, Attempt { started: Some(now), answer: None });
        }
        due
    }

    pub fn answered(&mut self, address: SocketAddr, peer: PeerId) {
        if let Some(attempt) = self.attempts.get_mut(&address) {
            attempt.answer = Some(peer);
        }
    }
}
