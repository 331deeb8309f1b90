//! When to dial the addresses of one listed peer. It has no sockets and is told the time.
//!
//! No answer is final. An address may float to another host or be shared by several, and a name
//! may come to mean other addresses. So an answer only makes the next attempt wait longer.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::PeerId;

/// The pause after an address has answered as this VM, as it does when all VMs get the same list.
/// It bounds the time to notice that the address has moved on, and costs a local handshake.
const RECHECK_SELF: Duration = Duration::from_secs(5);

/// The pause while a VM that answered is linked. It is long because that is the usual state.
const RECHECK_SERVED: Duration = Duration::from_secs(30);

struct Attempt {
    started: Instant,
    answer: Option<PeerId>,
}

pub(crate) struct Rota {
    own: PeerId,
    last_round: Option<Instant>,
    attempts: HashMap<SocketAddr, Attempt>,
}

impl Rota {
    pub fn new(own: PeerId) -> Rota {
        Rota { own, last_round: None, attempts: HashMap::new() }
    }

    /// Whether a VM that answered the latest round is linked.
    pub fn is_served(&self, is_linked: impl Fn(PeerId) -> bool) -> bool {
        self.attempts.values().filter_map(|attempt| attempt.answer).any(is_linked)
    }

    /// Whether it is time to resolve the name again.
    pub fn starts_round(&mut self, is_served: bool, now: Instant) -> bool {
        if is_served && self.last_round.is_some_and(|last| now - last < RECHECK_SERVED) {
            return false;
        }
        self.last_round = Some(now);
        true
    }

    /// Which of the name's present `addresses` to dial now.
    pub fn take_due(&mut self, addresses: &[SocketAddr], now: Instant) -> Vec<SocketAddr> {
        self.attempts.retain(|_, attempt| {
            attempt.answer == Some(self.own) && now - attempt.started < RECHECK_SELF
        });
        let mut due = addresses.to_vec();
        due.retain(|address| !self.attempts.contains_key(address));
        for &address in &due {
            self.attempts.insert(address, Attempt { started: now, answer: None });
        }
        due
    }

    pub fn answered(&mut self, address: SocketAddr, peer: PeerId) {
        if let Some(attempt) = self.attempts.get_mut(&address) {
            attempt.answer = Some(peer);
        }
    }
}
