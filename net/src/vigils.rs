//! Finding out whether peers that have no link are in reach. It has no sockets and no clock.
//!
//! A *vigil* hails one peer and counts its silence, as a link does with heartbeats. It is kept only
//! while that matters: the program watches the peer, a message waits for it, the network takes it for
//! dead, or it is disconnected. Other resting sessions cost nothing.
//!
//! Time is counted in ticks, so a pause of this process is not held against the peer.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::PeerId;
use crate::limits::{HAIL, REDIAL, SILENCE_LIMIT, STALL_LIMIT, TICK};
use crate::session::Standing;

/// The time to answer for a peer that the network has missed for some seconds already.
const BENEFIT_OF_DOUBT: Duration = Duration::from_millis(1500);

/// How long a peer that answers hails may fail to take a link, as on a path that drops long packets.
const CALL_LIMIT: Duration = Duration::from_secs(15);

/// How long an answer makes a disconnected peer worth dialling.
const ANSWER_LIFETIME: Duration = Duration::from_secs(3);

/// At most this many disconnected peers are hailed in each [`REDIAL`]. After a split into halves, the
/// first to answer leads to the others.
const SEARCHES: usize = 16;

/// A peer that has been away for the first of these, unwatched, is hailed once in the second.
const LONG_ABSENCE: Duration = Duration::from_secs(10 * 60);
const SLOW_SEARCH: Duration = Duration::from_secs(60);

/// What a tick has found.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// It is time for a hail.
    Hail,
    /// The peer is disconnected.
    Lost,
}

#[derive(Default)]
struct Vigil {
    /// Since its last answer.
    silence: Duration,
    is_doubted: bool,
    /// How long it has needed a link, or has been away.
    calling: Duration,
    away: Duration,
    /// How much longer its last answer counts.
    answer_lasts: Duration,
}

#[derive(Default)]
pub(crate) struct Vigils {
    vigils: BTreeMap<PeerId, Vigil>,
    /// How many watches there are on each peer. None is zero.
    watches: BTreeMap<PeerId, usize>,
    /// How many peers were away, and not for long, at the last tick.
    searches: usize,
}

impl Vigils {
    /// Has the next tick look at `peer`.
    pub fn open(&mut self, peer: PeerId) {
        self.vigils.entry(peer).or_default();
    }

    pub fn is_open(&self, peer: PeerId) -> bool {
        self.vigils.contains_key(&peer)
    }

    /// Ends a vigil, so that the next starts afresh.
    pub fn close(&mut self, peer: PeerId) {
        self.vigils.remove(&peer);
    }

    /// Adds a watch on `peer`, or takes one away.
    pub fn watch(&mut self, peer: PeerId, is_added: bool) {
        let count = self.watches.entry(peer).or_default();
        *count = if is_added { *count + 1 } else { count.saturating_sub(1) };
        if *count == 0 {
            self.watches.remove(&peer);
        }
    }

    /// The network takes `peer` for dead. That says nothing new of one that is being hailed.
    pub fn doubt(&mut self, peer: PeerId) {
        let silence = SILENCE_LIMIT - BENEFIT_OF_DOUBT;
        self.vigils.entry(peer).or_insert(Vigil { silence, ..Vigil::default() }).is_doubted = true;
    }

    pub fn answered(&mut self, peer: PeerId) {
        let vigil = self.vigils.entry(peer).or_default();
        vigil.silence = Duration::ZERO;
        vigil.is_doubted = false;
        vigil.answer_lasts = ANSWER_LIFETIME;
    }

    pub fn has_answered(&self, peer: PeerId) -> bool {
        self.vigils.get(&peer).is_some_and(|vigil| !vigil.answer_lasts.is_zero())
    }

    /// Whether `peer` should be looked for at its other addresses too.
    pub fn is_stalled(&self, peer: PeerId) -> bool {
        self.vigils.get(&peer).is_some_and(|vigil| vigil.silence >= STALL_LIMIT)
    }

    pub fn is_any_stalled(&self) -> bool {
        self.vigils.values().any(|vigil| vigil.silence > STALL_LIMIT)
    }

    /// The pause between hails at each address of a disconnected peer.
    pub fn search_pause(&self, peer: PeerId) -> Duration {
        let is_long_gone = self.vigils.get(&peer).is_some_and(|vigil| vigil.away >= LONG_ABSENCE);
        if is_long_gone && !self.watches.contains_key(&peer) {
            return SLOW_SEARCH;
        }
        REDIAL * self.searches.div_ceil(SEARCHES).max(1) as u32
    }

    pub fn is_empty(&self) -> bool {
        self.vigils.is_empty()
    }

    /// Lets one [`TICK`] pass, and ends the vigils that are no longer needed.
    pub fn tick(
        &mut self,
        standing: impl Fn(PeerId) -> Option<Standing>,
    ) -> Vec<(PeerId, Verdict)> {
        let mut verdicts = Vec::new();
        self.searches = 0;
        self.vigils.retain(|&peer, vigil| {
            let is_watched = self.watches.contains_key(&peer);
            vigil.answer_lasts = vigil.answer_lasts.saturating_sub(TICK);
            match standing(peer) {
                None | Some(Standing::Linked) => return false,
                Some(Standing::Resting) if !is_watched && !vigil.is_doubted => return false,
                Some(Standing::Resting) => verdicts.extend(vigil.wait().map(|v| (peer, v))),
                Some(Standing::Calling) => {
                    vigil.calling += TICK;
                    verdicts.extend(vigil.wait().map(|verdict| (peer, verdict)));
                }
                Some(Standing::Away) => {
                    vigil.away += TICK;
                    self.searches += usize::from(is_watched || vigil.away < LONG_ABSENCE);
                }
            }
            true
        });
        verdicts
    }
}

impl Vigil {
    fn wait(&mut self) -> Option<Verdict> {
        self.silence += TICK;
        if self.silence >= SILENCE_LIMIT || self.calling >= CALL_LIMIT {
            Some(Verdict::Lost)
        } else {
            (self.silence >= HAIL).then_some(Verdict::Hail)
        }
    }
}
