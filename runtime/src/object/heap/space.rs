//! The memory behind a heap.
//!
//! A small old space is a few blocks of growing size, and a full collection copies all of it. A
//! large one goes on in *pages*, whose cells are marked in place, so that collecting it needs no
//! second copy. A page counts its live words: an empty one is freed, and one that has become sparse
//! is copied out at the next full collection.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::Owner;
use super::cell::{Cell, IN_PAGE, MARKED, OLD, WATCHED};

/// The first block of an old space in words. It is small because most actors are.
const MIN_BLOCK: usize = 8;
/// The size of a page in words, which is also its alignment. An old space has pages once it has
/// outgrown two of these.
pub(super) const PAGE: usize = 32 * 1024;
/// A page with fewer live words is worth emptying.
const SPARSE: u64 = PAGE as u64 * 2 / 3;

/// The sizes of the system's pages in bytes. Where they are others, advice on them is only less exact.
#[cfg(target_os = "linux")]
const SYSTEM_PAGE: usize = 4096;
#[cfg(target_os = "linux")]
const HUGE_PAGE: usize = 2 << 20;

/// The first words of a page.
#[repr(C)]
pub(super) struct PageHeader {
    pub live_words: u64,
    /// Whether its cells are to be copied out.
    pub is_leaving: bool,
}

impl Cell {
    /// The header of the page that a cell with the flag [`IN_PAGE`] is in.
    #[inline(always)]
    pub(super) fn page(self) -> *mut PageHeader {
        self.0.as_ptr().map_addr(|address| address & !(PAGE * 8 - 1)).cast()
    }
}

/// Uninitialized words that are freed together.
pub(super) struct Block {
    start: NonNull<u64>,
    words: u32,
    is_page: bool,
}

// SAFETY: a block owns its memory.
unsafe impl Send for Block {}

impl Block {
    fn layout(words: usize, is_page: bool) -> Layout {
        Layout::from_size_align(words * 8, if is_page { PAGE * 8 } else { 8 })
            .expect("sizes are limited")
    }

    fn allocate(words: usize, is_page: bool) -> Block {
        let layout = Block::layout(words, is_page);
        // SAFETY: no block is empty.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        Block { start: start.cast(), words: words as u32, is_page }
    }

    pub fn new(words: usize) -> Block {
        Block::allocate(words, false)
    }

    pub fn first(&self) -> Cell {
        Cell(self.start)
    }

    pub fn start(&self) -> *mut u64 {
        self.start.as_ptr()
    }

    pub fn end(&self) -> *mut u64 {
        self.start().wrapping_add(self.words())
    }

    pub fn words(&self) -> usize {
        self.words as usize
    }

    pub fn is_page(&self) -> bool {
        self.is_page
    }

    fn header(&mut self) -> Option<&mut PageHeader> {
        // SAFETY: a page's header is written when it is made.
        self.is_page.then(|| unsafe { self.start.cast().as_mut() })
    }

    /// Has the operating system supply all its memory at once, which costs about half as much as a
    /// fault for each of its pages. All of it must be about to be written.
    fn populate(&self) {
        #[cfg(target_os = "linux")]
        if self.words() >= PAGE / 2 {
            self.advise(self.words(), SYSTEM_PAGE, libc::MADV_POPULATE_WRITE);
        }
    }

    /// Asks for huge pages for its first `words` words. Those take few faults and few entries of the
    /// processor's cache of addresses, but each is resident as a whole.
    pub fn prefer_huge_pages(&self, words: usize) {
        #[cfg(target_os = "linux")]
        self.advise(words, HUGE_PAGE, libc::MADV_HUGEPAGE);
        #[cfg(not(target_os = "linux"))]
        let _ = words;
    }

    /// Gives the system `advice` on the whole units of `unit` bytes within its first `words` words.
    #[cfg(target_os = "linux")]
    fn advise(&self, words: usize, unit: usize, advice: libc::c_int) {
        let skipped = self.start().cast::<u8>().align_offset(unit);
        let length = (words.min(self.words()) * 8).saturating_sub(skipped) / unit * unit;
        if length > 0 {
            // SAFETY: the range is inside the block, and its contents stay. If the system refuses, small
            // pages come by faults.
            unsafe {
                libc::madvise(self.start().wrapping_byte_add(skipped).cast(), length, advice)
            };
        }
    }

    /// Overwrites the first `words` words, so that a stale pointer into them is noticed.
    pub fn poison(&self, words: usize) {
        // SAFETY: the range is inside the block.
        unsafe { self.start().write_bytes(0xdb, words.min(self.words())) }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout.
        unsafe { alloc::dealloc(self.start().cast(), Block::layout(self.words(), self.is_page)) };
    }
}

/// Most actors have one.
type Blocks = smallvec::SmallVec<[Block; 1]>;

/// The cells of one actor that have survived a collection.
#[derive(Default)]
pub(crate) struct OldSpace {
    blocks: Blocks,
    /// The free part of the last block, as addresses.
    top: usize,
    limit: usize,
    pub(super) large: Vec<Block>,
    /// The cells that own something outside the heap.
    pub(super) owners: Vec<Owner>,
    /// The size of the blocks, the large cells and what the owners weigh.
    pub(crate) words: usize,
    /// What `words` was after the last full collection.
    pub(super) live: usize,
    /// What is known about long chains of parents, if the actor has any.
    pub(crate) ancestry: Option<Box<crate::object::slots::Ancestry>>,
    /// The last identity hash.
    pub(super) hashes: u32,
    /// Zero or [`MARKED`]: what that flag is in the cells that the last full collection reached,
    /// and in all newer ones.
    pub(super) mark: u8,
    /// The flags of a cell in the last block.
    flags: u8,
}

impl OldSpace {
    /// Room for a cell, and the flags that it must have.
    #[inline]
    pub(super) fn allocate(&mut self, words: usize, spare_pages: &mut Vec<Block>) -> (Cell, u8) {
        if self.limit - self.top < words * 8 {
            self.grow(words, spare_pages);
        }
        let address = std::ptr::with_exposed_provenance_mut(self.top);
        self.top += words * 8;
        // SAFETY: the address is inside the last block.
        (Cell(unsafe { NonNull::new_unchecked(address) }), self.flags)
    }

    #[cold]
    fn grow(&mut self, words: usize, spare_pages: &mut Vec<Block>) {
        let is_page = self.words >= 2 * PAGE;
        // A full collection starts with room for about half of what the last one kept.
        let wanted = if self.words == 0 { self.live.min(PAGE) / 2 } else { self.words / 2 };
        let size = if is_page { PAGE } else { wanted.max(MIN_BLOCK).max(words) };
        let spare = if is_page { spare_pages.pop() } else { None };
        let block = spare.unwrap_or_else(|| {
            let block = Block::allocate(size, is_page);
            if is_page {
                block.populate();
            }
            block
        });
        (self.top, self.limit) = (block.start().expose_provenance(), block.end().addr());
        self.flags = OLD | WATCHED | self.mark;
        if is_page {
            // SAFETY: the block is new, and aligned for anything.
            unsafe {
                block
                    .start()
                    .cast::<PageHeader>()
                    .write(PageHeader { live_words: 0, is_leaving: false })
            };
            self.top += size_of::<PageHeader>();
            self.flags |= IN_PAGE;
        }
        self.words += block.words();
        self.blocks.push(block);
    }

    pub(super) fn allocate_large(&mut self, words: usize) -> Cell {
        let block = Block::new(words);
        block.populate();
        let cell = block.first();
        self.words += words;
        self.large.push(block);
        cell
    }

    /// Starts a full collection. Answers all the blocks, to be given to [`OldSpace::keep_marked`].
    pub(super) fn flip(&mut self, move_all: bool) -> Blocks {
        let mut blocks = std::mem::take(&mut self.blocks);
        (self.top, self.limit, self.words) = (0, 0, 0);
        self.mark ^= MARKED;
        for page in blocks.iter_mut().filter_map(Block::header) {
            *page = PageHeader { live_words: 0, is_leaving: page.is_leaving || move_all };
        }
        blocks
    }

    /// Ends a full collection. Takes back the pages with marked cells, and frees the dead large
    /// cells. Answers how many words of those pages are dead.
    pub(super) fn keep_marked(&mut self, blocks: &mut Blocks) -> usize {
        let mut dead = 0;
        for mut block in std::mem::take(blocks) {
            match block.header().filter(|page| page.live_words > 0) {
                Some(page) => {
                    page.is_leaving = page.live_words < SPARSE;
                    dead += PAGE - page.live_words as usize;
                    self.words += PAGE;
                    self.blocks.push(block);
                }
                None => blocks.push(block),
            }
        }
        self.large.retain(|block| block.first().flags() & MARKED == self.mark);
        self.words += self.large.iter().map(Block::words).sum::<usize>();
        dead
    }

    /// The cells that own something outside the heap. Some may be dead.
    pub fn owners(&self) -> impl Iterator<Item = Cell> {
        self.owners.iter().map(|owner| owner.cell)
    }
}

impl Drop for OldSpace {
    fn drop(&mut self) {
        self.owners.drain(..).for_each(Owner::release);
    }
}
