//! How many threads may run AmbientTalk code, and how many do.
//!
//! Work is queued without a lock, and only a free permit makes its sender wake a thread. So the sender
//! looks at the permits after it has queued, and a thread looks at the queues after it has given back
//! its permit. With a fence before each look, at least one of the two sees the other.

use crate::atomics::{AtomicUsize, Ordering, fence};

#[derive(Default)]
pub(super) struct Permits {
    total: usize,
    /// Changed only under the pool's lock.
    taken: AtomicUsize,
}

impl Permits {
    pub fn new(total: usize) -> Permits {
        Permits { total, taken: AtomicUsize::new(0) }
    }

    pub fn total(&self) -> usize {
        self.total
    }

    pub fn taken(&self) -> usize {
        self.taken.load(Ordering::Relaxed)
    }

    pub fn are_all_taken(&self) -> bool {
        self.taken() >= self.total
    }

    pub fn take(&self) {
        self.taken.fetch_add(1, Ordering::Relaxed);
    }

    /// It must be followed by [`Permits::look_again`].
    pub fn give_back(&self) {
        self.taken.fetch_sub(1, Ordering::Relaxed);
    }

    /// Whether work is waiting, with all that was queued while the permits seemed to be taken.
    pub fn look_again(&self, has_queued: impl FnOnce() -> bool) -> bool {
        fence(Ordering::SeqCst);
        has_queued()
    }

    /// For a thread that has just queued work. If not, a thread that has a permit will find that.
    #[inline]
    pub fn is_one_free_for_new_work(&self) -> bool {
        fence(Ordering::SeqCst);
        !self.are_all_taken()
    }
}

#[cfg(all(test, feature = "loom"))]
mod models {
    use std::sync::Arc;

    use super::*;
    use crate::atomics::Payload;

    #[test]
    fn work_is_not_left_behind_by_the_last_thread_that_sleeps() {
        loom::model(|| {
            let (permits, work) = (Arc::new(Permits::new(1)), Arc::new(Payload::default()));
            permits.take();
            let sender = loom::thread::spawn({
                let (permits, work) = (permits.clone(), work.clone());
                move || {
                    work.write();
                    permits.is_one_free_for_new_work()
                }
            });
            permits.give_back();
            let has_found_work = permits.look_again(|| work.is_visible());
            let has_woken_thread = sender.join().unwrap();
            assert!(has_found_work || has_woken_thread);
        });
    }
}
