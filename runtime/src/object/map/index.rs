//! The index of a large map: an open-addressed table of pointers to its entries, at most half full.

use crate::object::heap::cell::{Cell, ELEMENTS};

/// An element of the index: zero, or a key's hash and the word of its entry. With the hash here, a
/// search for a missing key reads no entry, and growing hashes no key.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Pointer(u64);

impl Pointer {
    pub const NONE: Pointer = Pointer(0);

    #[inline]
    pub fn new(hash: u32, word: u32) -> Pointer {
        // The lowest bit stays zero, so that the collector sees an integer.
        Pointer(u64::from(hash) << 32 | u64::from(word) << 1)
    }

    #[inline]
    pub fn hash(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    pub fn word(self) -> u32 {
        self.0 as u32 >> 1
    }
}

/// The table of pointers. Its length is a power of two, or zero.
#[derive(Clone, Copy)]
pub(super) struct Index(pub Cell);

impl Index {
    /// Where the search for `hash` starts.
    #[inline]
    pub fn home(self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.length() as u64) >> 32) as usize
    }

    #[inline]
    pub fn after(self, position: usize) -> usize {
        (position + 1) & (self.0.length() - 1)
    }

    #[inline]
    pub fn get(self, position: usize) -> Pointer {
        Pointer(self.0.raw(ELEMENTS as usize + position))
    }

    #[inline]
    fn set(self, position: usize, pointer: Pointer) {
        self.0.set_raw(ELEMENTS as usize + position, pointer.0);
    }

    #[inline]
    pub fn insert(self, pointer: Pointer) {
        let mut position = self.home(pointer.hash());
        while self.get(position) != Pointer::NONE {
            position = self.after(position);
        }
        self.set(position, pointer);
    }

    /// Empties a position, and moves later pointers back so that no search stops short of them.
    pub fn remove(self, mut gap: usize) {
        let distance = |from: usize, to: usize| to.wrapping_sub(from) & (self.0.length() - 1);
        let mut position = self.after(gap);
        while self.get(position) != Pointer::NONE {
            let pointer = self.get(position);
            if distance(self.home(pointer.hash()), position) >= distance(gap, position) {
                self.set(gap, pointer);
                gap = position;
            }
            position = self.after(position);
        }
        self.set(gap, Pointer::NONE);
    }
}
