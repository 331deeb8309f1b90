//! How much has been added to what all actors share, counting only what can be freed again.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

static BYTES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static HAS_ADDED: Cell<bool> = const { Cell::new(false) };
}

/// Notes about `bytes` more.
#[inline(never)]
pub fn add(bytes: usize) {
    BYTES.fetch_add(bytes, Ordering::Relaxed);
    HAS_ADDED.set(true);
}

/// Whether the calling thread has added anything since it last asked.
#[inline(never)]
pub fn take_own() -> bool {
    HAS_ADDED.take()
}

/// What has been noted since the last [`reset`].
pub fn bytes() -> usize {
    BYTES.load(Ordering::Relaxed)
}

/// Starts counting anew.
pub fn reset() {
    BYTES.store(0, Ordering::Relaxed);
}
