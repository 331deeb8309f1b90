//! How other threads get the attention of a running turn.
//!
//! A thread sets a flag of its own and then [requests](Poll::request) a poll. The turn
//! [acknowledges](Poll::acknowledge) that and then reads all the flags. Each write of the word also
//! reads it, so either the acknowledgement sees a request and the flag before it, or that request
//! stays in the word. A plain store would let AArch64 read the flags first, and lose the request.

use crate::atomics::{AtomicUsize, Ordering};

/// The word that running code compares its stack pointer with, at calls and iterations. Setting
/// it to the highest address makes the comparison fail, so one check finds both a full stack and
/// a request to stop.
#[derive(Default)]
#[repr(transparent)]
pub struct Poll(AtomicUsize);

impl Poll {
    /// The limit while a poll is wanted. No stack pointer reaches it.
    pub const REQUESTED: usize = usize::MAX;

    /// Makes the worker call [`Vm::poll`](super::raw::Vm::poll) soon.
    pub fn request(&self) {
        self.0.swap(Poll::REQUESTED, Ordering::AcqRel);
    }

    /// The lowest stack pointer that needs no poll.
    #[inline(always)]
    pub(super) fn limit(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// Replaces the requests so far with the stack's `limit`. What they were for is visible afterwards.
    pub(super) fn acknowledge(&self, limit: usize) {
        self.0.swap(limit, Ordering::AcqRel);
    }

    /// Moves the stack's limit up, and keeps a request.
    pub(super) fn raise_limit(&self, limit: usize) {
        self.0.fetch_max(limit, Ordering::AcqRel);
    }
}

#[cfg(all(test, feature = "loom"))]
mod models {
    use std::sync::Arc;

    use super::*;
    use crate::atomics::Payload;

    #[test]
    fn a_request_is_either_seen_to_or_still_there() {
        loom::model(|| {
            let poll = Arc::new(Poll::default());
            let flags = [(); 2].map(|()| Arc::new(Payload::default()));
            let requesters = flags.clone().map(|flag| {
                let poll = poll.clone();
                loom::thread::spawn(move || {
                    flag.write();
                    poll.request();
                })
            });
            poll.acknowledge(1);
            poll.raise_limit(2);
            let has_seen_all = flags.iter().all(|flag| flag.is_visible());
            for requester in requesters {
                requester.join().unwrap();
            }
            assert!(has_seen_all || poll.limit() == Poll::REQUESTED);
        });
    }
}
