//! Back pressure: holding back the actors that send more than their receivers take.
//!
//! A mailbox that holds too much is *overloaded*. An actor that goes on sending to one is held back
//! until that has drained somewhat: before its next turn, or at a poll if its turn goes on sending.
//! Its own mailbox may then overload, so the pressure spreads up a pipeline. No message is refused.
//!
//! Two rules keep that from becoming a deadlock. A sender is not held back for a receiver that is
//! waiting for it, however indirectly. And a receiver that finishes no turn for a long time may be
//! waiting for the sender in some way that cannot be seen from here, so its limit slowly rises.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Actor;
use super::scheduler::Runnable;

/// How many words of letters overload a mailbox: 4 MB, or some 45,000 small letters.
const LIMIT: usize = 512 * 1024;
/// Senders are released at once when it has drained to this, so that each release is worth a switch.
const RELIEF: usize = LIMIT / 4 * 3;
/// Fewer letters never do, so that a receiver of large ones has its next at hand.
const MIN_LETTERS: usize = 8;
/// How many words an actor may send to overloaded mailboxes before it is held back. That lets light
/// senders pass beside a flood.
pub(super) const GRACE: u32 = 256;
/// How long a receiver may stay in one turn before its limit rises, and by what part at each review.
const STALL: Duration = Duration::from_secs(1);
const RISE: usize = 64;

/// How full one mailbox is.
#[derive(Default)]
pub(super) struct Load {
    /// The weight of the letters that its actor had not started on when it last looked.
    words: usize,
    overload: Option<Box<Overload>>,
}

struct Overload {
    limit: usize,
    /// When the actor last looked at its mailbox.
    served_at: Instant,
}

impl Load {
    /// Counts a letter behind `backlog` others, and answers whether those were too much already.
    #[inline]
    pub fn add(&mut self, words: usize, backlog: usize) -> bool {
        let is_overloaded = self.words > LIMIT && backlog >= MIN_LETTERS && self.is_over_limit();
        self.words += words;
        is_overloaded
    }

    fn is_over_limit(&self) -> bool {
        self.words > self.overload.as_ref().map_or(LIMIT, |overload| overload.limit)
    }

    /// Counts the letters that the actor has started on. Answers whether its senders are to be
    /// [released](Brakes::release).
    #[inline]
    pub fn serve(&mut self, words: usize) -> bool {
        self.words -= words;
        let Some(overload) = &mut self.overload else { return false };
        if self.words > RELIEF {
            **overload = Overload { limit: LIMIT, served_at: Instant::now() };
            return false;
        }
        self.overload = None;
        true
    }

    fn overload(&mut self) -> &mut Overload {
        self.overload
            .get_or_insert_with(|| Box::new(Overload { limit: LIMIT, served_at: Instant::now() }))
    }
}

/// A sender that is held back.
struct Held {
    receiver: u64,
    /// Its actor or its turn, once that is off its worker.
    parked: Option<Runnable>,
}

/// The senders that are held back for one receiver.
struct Crowd {
    receiver: Arc<Actor>,
    senders: Vec<u64>,
}

#[derive(Default)]
struct Waits {
    held: FxHashMap<u64, Held>,
    crowds: FxHashMap<u64, Crowd>,
}

impl Waits {
    /// Whether `actor` is `sender` or waits for it. The chain ends, since it never has a cycle.
    fn leads_to(&self, actor: u64, sender: u64) -> bool {
        std::iter::successors(Some(actor), |id| Some(self.held.get(id)?.receiver))
            .any(|id| id == sender)
    }

    fn release(&mut self, receiver: u64, released: &mut Vec<Runnable>) -> Option<Arc<Actor>> {
        let crowd = self.crowds.remove(&receiver)?;
        released.extend(crowd.senders.iter().filter_map(|id| self.held.remove(id)?.parked));
        Some(crowd.receiver)
    }
}

/// Who waits for whom, by the actors' numbers. Its lock is taken before a mailbox's.
#[derive(Default)]
pub(crate) struct Brakes {
    waits: Mutex<Waits>,
    are_applied: AtomicBool,
}

impl Brakes {
    /// Holds `sender` back for `receiver`, unless that is needless or unsafe. Answers whether it is held.
    pub(super) fn hold(&self, sender: u64, receiver: &Arc<Actor>) -> bool {
        let mut waits = self.waits.lock();
        if waits.held.contains_key(&sender) {
            return true;
        }
        let load = &mut receiver.mailbox.lock().load;
        if !load.is_over_limit() {
            return false;
        }
        if waits.leads_to(receiver.id, sender) {
            // That spares the next letters this search.
            load.overload().limit = load.words + LIMIT / RISE;
            return false;
        }
        load.overload();
        waits.held.insert(sender, Held { receiver: receiver.id, parked: None });
        let new_crowd = || Crowd { receiver: receiver.clone(), senders: Vec::new() };
        waits.crowds.entry(receiver.id).or_insert_with(new_crowd).senders.push(sender);
        self.are_applied.store(true, Ordering::Relaxed);
        true
    }

    pub(super) fn holds(&self, sender: u64) -> bool {
        self.waits.lock().held.contains_key(&sender)
    }

    /// Whether anyone has been held back since the last review.
    pub(super) fn are_applied(&self) -> bool {
        self.are_applied.load(Ordering::Relaxed)
    }

    /// Keeps the work of `sender` until it is released, or gives it back if it has been.
    pub(super) fn park(&self, sender: u64, runnable: Runnable) -> Option<Runnable> {
        match self.waits.lock().held.get_mut(&sender) {
            Some(held) => held.parked.replace(runnable),
            None => Some(runnable),
        }
    }

    /// Answers the parked work of `sender`, which is still held back and will park again.
    pub(super) fn unpark(&self, sender: u64) -> Option<Runnable> {
        self.waits.lock().held.get_mut(&sender)?.parked.take()
    }

    /// Releases the senders of `receiver`, and answers their parked work.
    pub(super) fn release(&self, receiver: u64) -> Vec<Runnable> {
        let mut released = Vec::new();
        let receiver = self.waits.lock().release(receiver, &mut released);
        drop(receiver);
        released
    }

    /// Raises the limits of stalled receivers, and releases the senders of those within their limits,
    /// or with `all` everyone. So a slow receiver does not hold them until it reaches [`RELIEF`].
    pub(super) fn review(&self, all: bool) -> Vec<Runnable> {
        let mut waits = self.waits.lock();
        let mut relieved = Vec::new();
        for (id, crowd) in &waits.crowds {
            let load = &mut crowd.receiver.mailbox.lock().load;
            let overload = load.overload();
            if overload.served_at.elapsed() > STALL {
                overload.limit += overload.limit / RISE;
            }
            if all || !load.is_over_limit() {
                relieved.push(*id);
            }
        }
        let mut released = Vec::new();
        let receivers: Vec<_> =
            relieved.into_iter().map(|id| waits.release(id, &mut released)).collect();
        self.are_applied.store(!waits.held.is_empty(), Ordering::Relaxed);
        drop(waits);
        drop(receivers);
        released
    }
}
