//! The process's allocator.

#[cfg(any(test, feature = "poison"))]
mod poisoning;

use std::ffi::c_long;

#[cfg(not(feature = "poison"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[cfg(feature = "poison")]
#[global_allocator]
static ALLOCATOR: poisoning::Poisoning = poisoning::Poisoning::new(poisoning::abort);

/// `mi_option_purge_delay` in `mimalloc.h`, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
/// How long freed memory stays resident. With mimalloc's own second, the outgrown nurseries and the
/// compiler's scratch space of a starting program add up to half as much again at the peak.
const PURGE_MILLISECONDS: c_long = 10;

/// The same in the language server, which makes all anew at each keystroke.
const EDITOR_PURGE_MILLISECONDS: c_long = 5000;

/// Keeps freed memory for longer. Call it before any other thread allocates.
pub fn expect_reuse() {
    // SAFETY: the option exists, and the only other thread waits for this one.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, EDITOR_PURGE_MILLISECONDS) }
}

/// Sets the defaults that differ from mimalloc's. Its environment variables still override them.
pub fn tune() {
    // SAFETY: the option exists, and no other thread has started that could read it.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_MILLISECONDS) }
}
