//! Native `==`, and the hash that goes with it.
//!
//! The hasher is seeded at random, so that input cannot be chosen to collide. A flat text keeps its
//! hash in its header, where an object keeps that of its identity.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::quality::SeedableRandomState;
use frontend::Symbol;

use crate::object::heap::Heap;
use crate::object::heap::cell::{BYTES, Cell, HASH_BITS};
use crate::object::shape::{Kind, ShapeId};
use crate::object::value::Value;

static IS_FIXED: AtomicBool = AtomicBool::new(false);
static HASHER: LazyLock<SeedableRandomState> = LazyLock::new(|| {
    if IS_FIXED.load(Ordering::Relaxed) {
        SeedableRandomState::fixed()
    } else {
        SeedableRandomState::random()
    }
});

/// Makes `hashCode()` answer the same in every run of this process, as a replay needs. It must be
/// called before any VM starts.
pub fn fix_hashes() {
    IS_FIXED.store(true, Ordering::Relaxed);
}

#[inline]
pub(crate) fn hash_of(key: impl Hash) -> u32 {
    (HASHER.hash_one(key) >> 32) as u32
}

impl Cell {
    /// The hash of a flat text, which is not zero. A shared text has it from the start.
    #[inline]
    pub(crate) fn text_hash(self) -> u32 {
        if self.hash() == 0 {
            let mut hasher = HASHER.build_hasher();
            hasher.write(Value::from(self).flat_bytes());
            self.set_hash(((hasher.finish() >> (64 - HASH_BITS)) as u32).max(1));
        }
        self.hash()
    }

    /// The order of two flat texts. They mostly differ within a few words, which take no call.
    #[inline]
    pub(crate) fn compare_bytes(self, other: Cell) -> std::cmp::Ordering {
        const FEW: usize = 4;
        let shared = self.length().min(other.length()).div_ceil(8);
        for word in BYTES as usize..BYTES as usize + shared.min(FEW) {
            // The zeros after the end of a text come before any byte.
            if self.raw(word) != other.raw(word) {
                return u64::from_be(self.raw(word)).cmp(&u64::from_be(other.raw(word)));
            }
        }
        if shared <= FEW {
            return self.length().cmp(&other.length());
        }
        Value::from(self).flat_bytes().cmp(Value::from(other).flat_bytes())
    }

    /// Whether two flat texts have the same bytes. The rest of a text's last word is zero.
    #[inline]
    pub(crate) fn has_same_bytes(self, other: Cell) -> bool {
        /// Up to this many words, a call of `memcmp` costs more than it saves.
        const SHORT: usize = 4;
        let words = self.length().div_ceil(8);
        if self.length() != other.length() {
            false
        } else if words <= SHORT {
            (BYTES as usize..BYTES as usize + words).all(|word| self.raw(word) == other.raw(word))
        } else {
            Value::from(self).flat_bytes() == Value::from(other).flat_bytes()
        }
    }
}

impl Heap {
    /// A non-negative integer that natively equal values share.
    pub fn hash(&mut self, value: Value) -> Value {
        Value::count(self.hash_bits(value) as usize)
    }

    #[inline(always)]
    pub(crate) fn hash_bits(&mut self, value: Value) -> u32 {
        match value.cell_of(ShapeId::TEXT) {
            // An odd factor spreads the header's bits over all 32, and loses none.
            Some(text) => text.text_hash().wrapping_mul(0x9e37_79b9),
            None if value.as_small().is_some() => hash_of(value),
            None => value.as_symbol().map_or_else(|| self.hash_other(value), Symbol::digest),
        }
    }

    fn hash_other(&mut self, value: Value) -> u32 {
        if let Some(x) = value.as_fraction() {
            return hash_of((x + 0.0).to_bits());
        }
        let Some(cell) = value.cell() else {
            return match value.as_tag() {
                Some(tag) => tag.name().digest(),
                None => hash_of(value),
            };
        };
        match cell.shape_id() {
            ShapeId::ROPE | ShapeId::TRACE => {
                let flat = self.flatten(value).unwrap_or_default();
                self.hash_bits(flat)
            }
            shape @ (ShapeId::BIG_INTEGER | ShapeId::BYTES) => hash_of(value.bytes(shape)),
            ShapeId::FAR_REFERENCE => hash_of(cell.raw(1)),
            _ => hash_of(self.identity_hash(cell)),
        }
    }

    /// Whether two values are the same object, or equal numbers, texts, tags or far references.
    #[inline(always)]
    pub fn natively_equal(&mut self, left: Value, right: Value) -> bool {
        if left == right {
            return true;
        }
        match (left.cell_of(ShapeId::TEXT), right.cell_of(ShapeId::TEXT)) {
            (Some(a), Some(b)) => a.has_same_bytes(b),
            _ => self.have_equal_contents(left, right),
        }
    }

    fn have_equal_contents(&mut self, left: Value, right: Value) -> bool {
        match (left.shape().kind, right.shape().kind) {
            (Kind::Text, Kind::Text) => self.texts_equal(left, right),
            (Kind::Bytes, Kind::Bytes) => left.as_bytes() == right.as_bytes(),
            (Kind::Fraction, Kind::Fraction) => left.as_fraction() == right.as_fraction(),
            (Kind::Number, Kind::Number) => {
                left.compare_integers(right).is_some_and(|order| order.is_eq())
            }
            (Kind::Tag, Kind::Tag) => {
                left.as_tag().map(|tag| tag.name()) == right.as_tag().map(|tag| tag.name())
            }
            (Kind::FarReference, Kind::FarReference) => {
                left.cell().map(|c| c.raw(1)) == right.cell().map(|c| c.raw(1))
            }
            _ => false,
        }
    }
}
