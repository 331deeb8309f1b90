//! The atomics of the lock-free code that loom checks.
//!
//! x86-64 keeps nearly all accesses in order, and so does an emulator on it. AArch64 does not, so an
//! ordering that is too weak passes every ordinary test. With the feature `loom`, the modules named
//! `models` run this code under every order that Rust's memory model allows.

#[cfg(not(all(test, feature = "loom")))]
pub(crate) use std::sync::atomic::*;

#[cfg(all(test, feature = "loom"))]
pub(crate) use loom::sync::atomic::*;

/// Stands for what a thread writes before it tells another. It orders nothing by itself.
#[cfg(all(test, feature = "loom"))]
#[derive(Default)]
pub(crate) struct Payload(AtomicBool);

#[cfg(all(test, feature = "loom"))]
impl Payload {
    pub fn write(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_visible(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
