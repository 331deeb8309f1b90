//! An allocator for tests, which makes a use of freed or unwritten memory go wrong at once.
//!
//! It fills each new and each freed block with [`POISON`], and does not reuse a freed one until many
//! others have been freed. A block that has changed meanwhile was written after it was freed.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::{Mutex, PoisonError};

/// A word of these is a pointer to the runtime, and no valid address to the processor.
const POISON: u8 = 0xa9;
/// How many freed blocks are held back.
const QUARANTINE: usize = 16 * 1024;
/// Larger blocks are neither filled nor held back, so that their unused pages cost nothing. The
/// system's allocator mostly unmaps them.
const LARGEST: usize = 128 << 10;

struct Freed {
    start: *mut u8,
    layout: Layout,
}

// SAFETY: nothing else may use a freed block.
unsafe impl Send for Freed {}

struct Quarantine {
    blocks: [Option<Freed>; QUARANTINE],
    oldest: usize,
}

/// The system's allocator, with the checks.
pub struct Poisoning {
    quarantine: Mutex<Quarantine>,
    /// What to do about a write to a freed block. It must not allocate.
    on_late_write: fn(),
}

/// Ends the process because of a write to a freed block.
#[cfg(feature = "poison")]
pub fn abort() {
    use std::io::Write;
    _ = std::io::stderr().write_all(b"fatal: memory was written after it was freed\n");
    std::process::abort()
}

impl Poisoning {
    pub const fn new(on_late_write: fn()) -> Poisoning {
        let quarantine = Quarantine { blocks: [const { None }; QUARANTINE], oldest: 0 };
        Poisoning { quarantine: Mutex::new(quarantine), on_late_write }
    }

    /// Holds `block` back in the place of the oldest one.
    fn exchange(&self, block: Freed) -> Option<Freed> {
        let mut quarantine = self.quarantine.lock().unwrap_or_else(PoisonError::into_inner);
        let place = quarantine.oldest;
        quarantine.oldest = (place + 1) % QUARANTINE;
        quarantine.blocks[place].replace(block)
    }
}

// SAFETY: every block comes from `System`, and goes back to it at most once, with its layout.
unsafe impl GlobalAlloc for Poisoning {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        let start = unsafe { System.alloc(layout) };
        if !start.is_null() && layout.size() <= LARGEST {
            // SAFETY: the block has this size.
            unsafe { start.write_bytes(POISON, layout.size()) };
        }
        start
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        if layout.size() > LARGEST {
            // SAFETY: the caller's promise.
            return unsafe { System.dealloc(start, layout) };
        }
        // SAFETY: the caller has given the block up.
        unsafe { start.write_bytes(POISON, layout.size()) };
        let Some(oldest) = self.exchange(Freed { start, layout }) else { return };
        // SAFETY: that block is still allocated, and was filled above.
        let bytes = unsafe { std::slice::from_raw_parts(oldest.start, oldest.layout.size()) };
        if bytes.iter().fold(0, |changed, byte| changed | (byte ^ POISON)) != 0 {
            (self.on_late_write)();
        }
        // SAFETY: it has left the quarantine, so this is the only time.
        unsafe { System.dealloc(oldest.start, oldest.layout) }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn a_freed_block_is_poisoned_and_a_write_to_it_is_found() {
        static FOUND: AtomicUsize = AtomicUsize::new(0);
        static ALLOCATOR: Poisoning = Poisoning::new(|| _ = FOUND.fetch_add(1, Ordering::Relaxed));
        let layout = Layout::new::<u64>();
        // SAFETY: the block stays allocated while it is in quarantine.
        unsafe {
            let block = ALLOCATOR.alloc(layout);
            block.write(1);
            ALLOCATOR.dealloc(block, layout);
            assert_eq!(block.read(), POISON);
            block.write(2);
            for _ in 0..2 * QUARANTINE {
                ALLOCATOR.dealloc(ALLOCATOR.alloc(layout), layout);
            }
        }
        assert_eq!(FOUND.load(Ordering::Relaxed), 1);
    }
}
