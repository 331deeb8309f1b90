//! The memory behind a heap.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use super::cell::Cell;

/// The first block of an old space in words. It is small because most actors are.
const MIN_BLOCK: usize = 16;
/// The size that blocks grow to.
const MAX_BLOCK: usize = 32 * 1024;

/// Uninitialized words that are freed together.
pub(super) struct Block(NonNull<[MaybeUninit<u64>]>);

// SAFETY: a block owns its memory.
unsafe impl Send for Block {}

impl Block {
    pub fn new(words: usize) -> Block {
        Block(NonNull::from(Box::leak(Box::new_uninit_slice(words))))
    }

    pub fn first(&self) -> Cell {
        Cell(self.0.cast())
    }

    pub fn start(&self) -> *mut u64 {
        self.0.as_ptr().cast()
    }

    pub fn end(&self) -> *mut u64 {
        self.start().wrapping_add(self.words())
    }

    pub fn words(&self) -> usize {
        self.0.len()
    }

    /// Overwrites the first `words` words, so that a stale pointer into them is noticed.
    pub fn poison(&self, words: usize) {
        // SAFETY: the range is inside the block.
        unsafe { self.start().write_bytes(0xdb, words.min(self.words())) }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: the pointer is the leaked box of `new`.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// The cells of one actor that have survived a collection.
#[derive(Default)]
pub(crate) struct OldSpace {
    pub(super) blocks: Vec<Block>,
    /// The free part of the last block, as addresses.
    top: usize,
    limit: usize,
    pub(super) large: Vec<Block>,
    /// The cells that own something outside the heap.
    pub(super) owners: Vec<Cell>,
    /// The size of the blocks, the large cells and what the owners weigh.
    pub(crate) words: usize,
    /// What `words` was after the last full collection.
    pub(super) live: usize,
    /// The last identity hash.
    pub(super) hashes: u32,
}

impl OldSpace {
    #[inline]
    pub(super) fn allocate(&mut self, words: usize) -> Cell {
        if self.limit - self.top < words * 8 {
            self.grow(words);
        }
        let address = std::ptr::with_exposed_provenance_mut(self.top);
        self.top += words * 8;
        // SAFETY: the address is inside the last block.
        Cell(unsafe { NonNull::new_unchecked(address) })
    }

    #[cold]
    fn grow(&mut self, words: usize) {
        let block = Block::new((self.words / 2).clamp(MIN_BLOCK, MAX_BLOCK).max(words));
        (self.top, self.limit) = (block.start().expose_provenance(), block.end().addr());
        self.words += block.words();
        self.blocks.push(block);
    }

    pub(super) fn allocate_large(&mut self, words: usize) -> Cell {
        let block = Block::new(words);
        let cell = block.first();
        self.words += words;
        self.large.push(block);
        cell
    }

    /// Starts afresh, and answers the blocks that held the small cells.
    pub(super) fn flip(&mut self) -> Vec<Block> {
        (self.top, self.limit, self.words) = (0, 0, 0);
        std::mem::take(&mut self.blocks)
    }
}

impl Drop for OldSpace {
    fn drop(&mut self) {
        self.owners.drain(..).for_each(super::release);
    }
}
