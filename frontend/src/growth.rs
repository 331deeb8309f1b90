//! How much has been added to what all actors share, counting only what can be freed again.

use std::sync::atomic::{AtomicUsize, Ordering};

static BYTES: AtomicUsize = AtomicUsize::new(0);

/// Notes about `bytes` more.
pub fn add(bytes: usize) {
    BYTES.fetch_add(bytes, Ordering::Relaxed);
}

/// What has been noted since the last [`reset`].
pub fn bytes() -> usize {
    BYTES.load(Ordering::Relaxed)
}

/// Starts counting anew.
pub fn reset() {
    BYTES.store(0, Ordering::Relaxed);
}
