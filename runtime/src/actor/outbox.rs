//! The letters that wait for a link to come back.
//!
//! Taking one back costs the same however many others wait, and leaves those as they are.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Letter, Reference};

/// The most words of letters that may wait for one disconnected object, or for one VM.
const MAX_HELD: usize = 32 << 20;

/// Who sends a letter.
#[derive(Clone)]
pub(crate) struct Sender {
    /// The number of its actor, or [`Sender::NOBODY`].
    pub actor: u64,
    /// The future that its outcome is to settle, by which it can be withdrawn.
    pub future: Option<Arc<Reference>>,
}

impl Sender {
    /// The sender of letters that no actor here can take back.
    pub const NOBODY: Sender = Sender { actor: u64::MAX, future: None };
}

/// A letter in an outbox.
pub(crate) struct Held {
    pub sender: Sender,
    pub letter: Letter,
    /// Its place among all the letters that have ever waited.
    number: u64,
}

impl Held {
    pub fn new(sender: Sender, letter: Letter) -> Held {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Held { sender, letter, number: NEXT.fetch_add(1, Ordering::Relaxed) }
    }
}

/// The address of a letter's target, the number of its sender, and its own number.
type Key = (usize, u64, u64);

fn address(reference: &Reference) -> usize {
    std::ptr::from_ref(reference).addr()
}

/// Waiting letters, in the order of sending. `T` is what keeps a letter's target alive, if anything
/// must.
pub(crate) struct Outbox<T = ()> {
    letters: BTreeMap<Key, (T, Held)>,
    /// The keys of the letters that have a future, after its address.
    by_future: BTreeSet<(usize, Key)>,
    words: usize,
}

impl<T> Default for Outbox<T> {
    fn default() -> Outbox<T> {
        Outbox { letters: BTreeMap::new(), by_future: BTreeSet::new(), words: 0 }
    }
}

impl<T> Outbox<T> {
    pub fn len(&self) -> usize {
        self.letters.len()
    }

    pub fn has_room_for(&self, letter: &Letter) -> bool {
        self.words + letter.weight() <= MAX_HELD
    }

    pub fn add(&mut self, target: &Reference, owner: T, held: Held) {
        let key = (address(target), held.sender.actor, held.number);
        if let Some(future) = &held.sender.future {
            self.by_future.insert((address(future), key));
        }
        self.words += held.letter.weight();
        self.letters.insert(key, (owner, held));
    }

    fn remove(&mut self, key: Key) -> Option<(T, Held)> {
        let (owner, held) = self.letters.remove(&key)?;
        if let Some(future) = &held.sender.future {
            self.by_future.remove(&(address(future), key));
        }
        self.words -= held.letter.weight();
        Some((owner, held))
    }

    /// Takes out all letters, oldest first.
    pub fn take_all(&mut self) -> Vec<(T, Held)> {
        let mut all: Vec<_> = std::mem::take(self).letters.into_values().collect();
        all.sort_by_key(|(_, held)| held.number);
        all
    }

    /// Takes out the letters for `target` that are `wanted`, oldest first. The caller's own hold on
    /// `target` must keep it alive.
    pub fn take(&mut self, target: &Reference, wanted: Wanted) -> Vec<Held> {
        let target = address(target);
        let from = |senders: RangeInclusive<u64>| {
            (target, *senders.start(), 0)..=(target, *senders.end(), u64::MAX)
        };
        let mut keys: Vec<Key> = match wanted {
            Wanted::All => self.letters.range(from(0..=u64::MAX)).map(|(key, _)| *key).collect(),
            Wanted::From(actor) => {
                self.letters.range(from(actor..=actor)).map(|(key, _)| *key).collect()
            }
            Wanted::Settling(actor, future) => {
                let (first, last) = from(actor..=actor).into_inner();
                let entries =
                    self.by_future.range((address(future), first)..=(address(future), last));
                entries.map(|(_, key)| *key).collect()
            }
        };
        keys.sort_by_key(|(.., number)| *number);
        keys.into_iter().filter_map(|key| Some(self.remove(key)?.1)).collect()
    }
}

/// Which letters to take back.
#[derive(Clone, Copy)]
pub(crate) enum Wanted<'a> {
    All,
    /// Those of this actor.
    From(u64),
    /// Those of this actor that are to settle this future.
    Settling(u64, &'a Reference),
}
