//! What a small map has in place of an index: a byte of each key's hash, all compared at once.
//!
//! Most maps are records with a few keys. Without a table of pointers they take half the memory, and a
//! search reads one cell less.

/// The most entries that have a digest.
pub(super) const MAX_DIGESTS: usize = size_of::<u128>();

const LOWEST_BITS: u128 = u128::MAX / 0xff;
const HIGHEST_BITS: u128 = LOWEST_BITS << 7;

/// A byte for each entry, which is zero if it has no key. All are even, so that the collector takes
/// the two words for integers.
#[derive(Clone, Copy, Default)]
pub(super) struct Digests(pub u128);

#[inline(always)]
fn digest(hash: u32) -> u128 {
    u128::from((hash >> 24 & 0xfe).max(2))
}

impl Digests {
    /// With a key for the entry `number`, which had none.
    #[inline(always)]
    pub fn with(self, number: usize, hash: u32) -> Digests {
        Digests(self.0 | digest(hash) << (8 * number))
    }

    #[inline]
    pub fn without(self, number: usize) -> Digests {
        Digests(self.0 & !(0xff << (8 * number)))
    }

    /// The numbers of the entries whose keys may have `hash`.
    #[inline(always)]
    pub fn candidates(self, hash: u32) -> impl Iterator<Item = u32> {
        let differences = self.0 ^ (digest(hash) * LOWEST_BITS);
        // Only a zero byte gains its highest bit. A borrow would do the same to a one, but none is odd.
        let mut zeros = differences.wrapping_sub(LOWEST_BITS) & !differences & HIGHEST_BITS;
        std::iter::from_fn(move || {
            let number = (zeros != 0).then(|| zeros.trailing_zeros() / 8)?;
            zeros &= zeros - 1;
            Some(number)
        })
    }
}
