//! Counters for `--stats`.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// What the runtime has done so far.
#[derive(Default)]
pub struct Statistics {
    /// Collections of the young generation in the middle of a turn.
    pub minor_collections: AtomicU64,
    /// Collections of both generations in the middle of a turn.
    pub full_collections: AtomicU64,
    /// The time that those took, in nanoseconds.
    pub collection_time: AtomicU64,
    /// The longest of them, in nanoseconds.
    pub longest_collection: AtomicU64,
    /// How often unused code, shapes and symbols were freed.
    pub reclamations: AtomicU64,
    /// How often that was given up, because a turn was blocked.
    pub abandoned_reclamations: AtomicU64,
    /// How long actors have been held up while their heaps were read for that, in nanoseconds.
    pub reclamation_time: AtomicU64,
    /// The longest of them, in nanoseconds.
    pub longest_reclamation: AtomicU64,
    /// The turns that have run.
    pub turns: AtomicU64,
    /// The turns that ended with an uncaught exception.
    pub failed_turns: AtomicU64,
}

impl Statistics {
    pub(crate) fn count_survey(&self, pause: Duration) {
        self.reclamation_time.fetch_add(pause.as_nanos() as u64, Ordering::Relaxed);
        self.longest_reclamation.fetch_max(pause.as_nanos() as u64, Ordering::Relaxed);
    }

    /// The number of collections in the middle of a turn.
    pub fn collections(&self) -> u64 {
        self.minor_collections.load(Ordering::Relaxed)
            + self.full_collections.load(Ordering::Relaxed)
    }

    pub(crate) fn count_collection(&self, full: bool, pause: Duration) {
        let counter = if full { &self.full_collections } else { &self.minor_collections };
        counter.fetch_add(1, Ordering::Relaxed);
        self.collection_time.fetch_add(pause.as_nanos() as u64, Ordering::Relaxed);
        self.longest_collection.fetch_max(pause.as_nanos() as u64, Ordering::Relaxed);
    }
}
