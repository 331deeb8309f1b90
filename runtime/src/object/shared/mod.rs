//! What all actors share, and how a layer tells a reclamation what it holds of that.
//!
//! A *permanent* thing is never freed, and a *transient* one is. A reclamation first has each layer
//! show its [`Roots`], and then has it drop from its tables and caches whatever is not [`Live`].

mod keep;
mod live;
pub(crate) mod transient;

use std::sync::atomic::{AtomicUsize, Ordering};

use frontend::transient::Stamp;

pub use keep::Shared;
pub(crate) use keep::{Keep, Log};
pub(crate) use live::Live;

use crate::object::value::Value;

/// How many more shapes and tags that no body declares may be permanent. That spares ordinary
/// programs the cost of a [`Keep`] in their messages, and bounds what the others leave behind.
static ALLOWANCE: AtomicUsize = AtomicUsize::new(16 * 1024);

/// Whether one more shape or tag may be permanent.
pub(crate) fn take_allowance() -> bool {
    ALLOWANCE.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
}

/// From now on, all that can be transient is.
pub(crate) fn end_allowance() {
    ALLOWANCE.store(0, Ordering::Relaxed);
}

/// What is told of the things that must stay.
pub(crate) trait Roots {
    /// Adds a value of the heap that is being read, or a shared thing.
    fn reach(&mut self, thing: impl Into<Shared>);

    /// Adds a value that is needed while some code has the embedded `number`. With a fresh `stamp`,
    /// that code may be yet to come.
    fn reach_embedded(&mut self, number: u64, value: Value, stamp: &Stamp);
}

/// Leaked boxes that nothing leads to any more, though a thread may still be reading them. Dropping
/// this leaks them for good.
#[must_use]
pub(crate) struct Garbage(Vec<*const dyn Send>);

impl Garbage {
    pub fn of<T: Send + 'static>(boxes: impl IntoIterator<Item = &'static T>) -> Garbage {
        Garbage(boxes.into_iter().map(|own| std::ptr::from_ref(own) as _).collect())
    }

    /// # Safety
    ///
    /// Each must have been leaked from a box, and no thread may be using it.
    pub unsafe fn free(self) {
        for pointer in self.0 {
            // SAFETY: the caller's promise.
            drop(unsafe { Box::from_raw(pointer.cast_mut()) });
        }
    }
}
