//! Bookkeeping for what all actors share and what can be freed while they run.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use parking_lot::Mutex;

/// How many entries are taken out of a shared table under one hold of its lock. More would keep
/// its users waiting for longer.
pub const REMOVAL_BATCH: usize = 256;

static EPOCH: AtomicU32 = AtomicU32::new(0);

/// Makes every [`Stamp`] stale, at the start of a reclamation.
///
/// # Safety
///
/// No reclamation may be under way, since that relies on the stamps.
pub unsafe fn begin_epoch() {
    EPOCH.fetch_add(1, Ordering::SeqCst);
}

/// Tells whether a thing has been made or looked up since the last reclamation began.
///
/// A table can hand a thing to an actor whose heap has been searched already. So it touches the
/// thing's stamp under its lock, and no thing with a fresh stamp is freed.
pub struct Stamp(AtomicU32);

impl Stamp {
    /// A stamp for a thing that exists before anything runs.
    pub const fn first() -> Stamp {
        Stamp(AtomicU32::new(0))
    }

    /// A fresh stamp.
    pub fn now() -> Stamp {
        Stamp(AtomicU32::new(EPOCH.load(Ordering::Relaxed)))
    }

    /// Makes it fresh. It writes only on a change, so that threads can share the cache line.
    #[inline]
    pub fn touch(&self) {
        if !self.is_fresh() {
            // A thread that read the last epoch must not undo another's touch in this one.
            self.0.fetch_max(EPOCH.load(Ordering::Relaxed), Ordering::Relaxed);
        }
    }

    /// Whether it was made or touched in this epoch.
    #[inline]
    pub fn is_fresh(&self) -> bool {
        self.0.load(Ordering::Relaxed) == EPOCH.load(Ordering::Relaxed)
    }
}

/// All the things of one kind. Any thread adds to it, and one at a time takes the dead out, without
/// keeping the others waiting.
pub struct Roll<T> {
    entries: Mutex<Vec<T>>,
    count: AtomicUsize,
}

impl<T> Default for Roll<T> {
    fn default() -> Roll<T> {
        Roll::new()
    }
}

impl<T> Roll<T> {
    /// An empty one.
    pub const fn new() -> Roll<T> {
        Roll { entries: Mutex::new(Vec::new()), count: AtomicUsize::new(0) }
    }

    /// Adds `entry`.
    pub fn add(&self, entry: T) {
        self.count.fetch_add(1, Ordering::Relaxed);
        self.entries.lock().push(entry);
    }

    /// How many entries it has.
    pub fn count(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    /// A copy of its entries, for the thread that takes the dead out.
    pub fn entries(&self) -> Vec<T>
    where
        T: Copy,
    {
        self.entries.lock().clone()
    }

    /// Takes out the entries that `is_dead` picks. It does not see those that are added meanwhile.
    pub fn take_out(&self, is_dead: impl FnMut(&mut T) -> bool) -> Vec<T> {
        let mut staying = std::mem::take(&mut *self.entries.lock());
        let dead: Vec<T> = staying.extract_if(.., is_dead).collect();
        self.count.fetch_sub(dead.len(), Ordering::Relaxed);
        let mut entries = self.entries.lock();
        staying.append(&mut entries);
        *entries = staying;
        dead
    }
}
