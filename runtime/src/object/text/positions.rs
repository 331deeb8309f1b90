//! From the index of a character to its place among a text's bytes.
//!
//! The cell of a long text ends in *milestones*: for each multiple of [`SPACING`] bytes, how many
//! characters start before it. So finding a character takes a binary search and a short scan, at a
//! cost of under 2% in memory. An ASCII text needs neither, and leaves its milestones zero.

use crate::object::heap::cell::{BYTES, CHARACTERS, Cell};

/// The bytes between two milestones.
const SPACING: usize = 256;
const WORD: usize = size_of::<u64>();

/// The words that a flat text of `bytes` has for its milestones.
#[inline]
pub(crate) fn milestone_words(bytes: usize) -> usize {
    (bytes / SPACING).div_ceil(WORD / size_of::<u32>())
}

fn starts_a_character(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

/// How many characters start in `bytes`.
#[inline]
fn starts_in(bytes: &[u8]) -> usize {
    let (words, rest) = bytes.as_chunks::<WORD>();
    let in_words: usize = words.iter().map(|word| starts_in_word(*word)).sum();
    in_words + rest.iter().filter(|byte| starts_a_character(**byte)).count()
}

#[inline]
fn starts_in_word(bytes: [u8; WORD]) -> usize {
    const LOWEST_BITS: u64 = u64::from_ne_bytes([1; WORD]);
    let word = u64::from_ne_bytes(bytes);
    let starts = (!word >> 7 | word >> 6) & LOWEST_BITS;
    // The product has the sum of all bytes in its highest.
    (starts.wrapping_mul(LOWEST_BITS) >> 56) as usize
}

/// These are for the cell of a flat text.
impl Cell {
    fn first_milestone(self) -> *mut u32 {
        self.word(BYTES as usize + self.length().div_ceil(WORD)).cast()
    }

    fn own_bytes(&self) -> &[u8] {
        // SAFETY: a flat text has that many bytes, which stay put until a collection.
        unsafe { std::slice::from_raw_parts(self.word(BYTES as usize).cast(), self.length()) }
    }

    fn milestones(&self) -> &[u32] {
        // SAFETY: the size of the cell allows for them, and they were written when it was made.
        unsafe { std::slice::from_raw_parts(self.first_milestone(), self.length() / SPACING) }
    }

    /// The number of characters.
    #[inline]
    pub(crate) fn characters(self) -> usize {
        self.get(CHARACTERS).as_count()
    }

    /// Completes a new text, whose bytes are in place.
    pub(crate) fn write_milestones(self) {
        let first = self.first_milestone();
        // SAFETY: the size of the cell allows for these words.
        unsafe { first.cast::<u64>().write_bytes(0, milestone_words(self.length())) };
        if self.characters() == self.length() {
            return;
        }
        let mut count = 0;
        for (index, stretch) in self.own_bytes().chunks_exact(SPACING).enumerate() {
            count += starts_in(stretch);
            // SAFETY: there is a milestone for each whole stretch.
            unsafe { first.add(index).write(count as u32) };
        }
    }

    /// Where the character after the first `skipped` starts, or the end if there is none.
    #[inline]
    pub(crate) fn offset_after(self, skipped: usize) -> usize {
        if self.characters() == self.length() {
            return skipped.min(self.length());
        }
        let (milestones, bytes) = (self.milestones(), self.own_bytes());
        let passed = milestones.partition_point(|count| *count as usize <= skipped);
        let mut remaining = skipped - milestones[..passed].last().map_or(0, |n| *n as usize);
        let mut offset = passed * SPACING;
        for word in bytes[offset..].as_chunks::<WORD>().0 {
            let Some(fewer) = remaining.checked_sub(starts_in_word(*word)) else { break };
            remaining = fewer;
            offset += WORD;
        }
        let mut starts = (offset..bytes.len()).filter(|at| starts_a_character(bytes[*at]));
        starts.nth(remaining).unwrap_or(bytes.len())
    }

    /// How many characters start before the byte `offset`.
    pub(crate) fn characters_before(self, offset: usize) -> usize {
        if self.characters() == self.length() {
            return offset;
        }
        let passed = offset / SPACING;
        let before = self.milestones()[..passed].last().map_or(0, |count| *count as usize);
        before + starts_in(&self.own_bytes()[passed * SPACING..offset])
    }
}
