//! The value word.
//!
//! Every value is 64 bits, and its lowest bits say what it is:
//!
//! ```text
//!   ..xx0   an integer of 63 bits, shifted left by one
//!   ..x11   a fraction whose bits have been rotated (see below)
//!   ..001   a pointer to a cell, plus one
//!   ..101   an immediate: bits 3 to 7 are its shape, and the rest a number or an address
//! ```
//!
//! Integers add, subtract and compare as they are, and the processor's overflow flag says when a
//! result needs a big integer. NaN boxing would leave them too few bits for the products that
//! hashes and random number generators make.
//!
//! The price is that a fraction has only 62 bits. But two of its exponent bits are predictable:
//! after adding a bias they are both set for zero, the infinities, NaN and all magnitudes from
//! about 1e-38 to 1e38. Rotating them to the bottom makes them the tag. The rare fraction outside
//! that range lives in a cell.
//!
//! A `Value` is not a root. It stays valid until the next collection, and collections happen only
//! while AmbientTalk code runs, never when Rust allocates.

use frontend::{Span, Symbol, SymbolEntry};
use ir::Function;

use crate::object::shape::ShapeId;
use crate::object::tag::{Tag, TagEntry};

/// Any AmbientTalk value. Equality of words is identity.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[repr(transparent)]
pub struct Value(u64);

/// What is added to a fraction's bits before they are rotated.
pub const FRACTION_BIAS: u64 = 7 << 59;
/// How far a fraction's bits are rotated to the left.
pub const FRACTION_ROTATION: u32 = 4;
/// The low three bits of a pointer.
pub const POINTER_TAG: u64 = 1;
/// The low three bits of an immediate.
pub const IMMEDIATE_TAG: u64 = 5;
/// The bit in which `true` and `false` differ.
pub const TRUTH_BIT: u32 = 8;

impl Value {
    /// `nil`.
    pub const NIL: Value = Value::immediate(ShapeId::NIL, 0);
    /// `false`.
    pub const FALSE: Value = Value::immediate(ShapeId::BOOLEAN, 0);
    /// `true`.
    pub const TRUE: Value = Value::immediate(ShapeId::BOOLEAN, 1);
    /// In a variable whose definition has not run, and for an argument that was not given.
    pub const HOLE: Value = Value::immediate(ShapeId::INTERNAL, 0);
    /// What a call answers when it is unwinding.
    pub const THROWN: Value = Value::immediate(ShapeId::INTERNAL, 1);
    /// The lexical parent of the outermost scopes. It stands for the running actor's `root`.
    pub const ROOT: Value = Value::immediate(ShapeId::INTERNAL, 2);
    /// The token of an unwinding that no handler stops.
    pub const ABORT: Value = Value::immediate(ShapeId::INTERNAL, 3);

    const fn immediate(shape: ShapeId, payload: u64) -> Value {
        Value(payload << 8 | (shape.0 as u64) << 3 | IMMEDIATE_TAG)
    }

    fn payload(self, shape: ShapeId) -> Option<usize> {
        (self.0 as u8 == Value::immediate(shape, 0).0 as u8).then_some((self.0 >> 8) as usize)
    }

    fn of_static<T>(shape: ShapeId, target: &'static T) -> Value {
        Value::immediate(shape, std::ptr::from_ref(target).expose_provenance() as u64)
    }

    /// # Safety
    ///
    /// Immediates of `shape` must be made by [`Value::of_static`] from a `T`.
    unsafe fn as_static<T>(self, shape: ShapeId) -> Option<&'static T> {
        // SAFETY: by the contract, the payload is the address of a `&'static T`.
        self.payload(shape).map(|address| unsafe { &*std::ptr::with_exposed_provenance(address) })
    }

    /// The word.
    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// The value with this word.
    ///
    /// # Safety
    ///
    /// `bits` must be those of a value that is still valid.
    #[inline]
    pub const unsafe fn from_bits(bits: u64) -> Value {
        Value(bits)
    }

    /// The integer `n`, if it fits the word.
    #[inline]
    pub fn small(n: i64) -> Option<Value> {
        n.checked_mul(2).map(|doubled| Value(doubled as u64))
    }

    /// A length, an index or another number that is bounded by the size of memory.
    #[inline]
    pub const fn count(n: usize) -> Value {
        Value((n as u64) << 1)
    }

    /// The integer, if this is one that fits the word.
    #[inline]
    pub fn as_small(self) -> Option<i64> {
        (self.0 & 1 == 0).then_some(self.0 as i64 >> 1)
    }

    /// The inverse of [`Value::count`].
    #[inline]
    pub fn as_count(self) -> usize {
        (self.0 >> 1) as usize
    }

    /// The fraction `x`, if it fits the word.
    #[inline]
    pub fn compact_fraction(x: f64) -> Option<Value> {
        let rotated = x.to_bits().wrapping_add(FRACTION_BIAS).rotate_left(FRACTION_ROTATION);
        (rotated & 3 == 3).then_some(Value(rotated))
    }

    /// The fraction, if this is one.
    #[inline]
    pub fn as_fraction(self) -> Option<f64> {
        if self.0 & 3 == 3 {
            Some(f64::from_bits(self.0.rotate_right(FRACTION_ROTATION).wrapping_sub(FRACTION_BIAS)))
        } else {
            self.cell_of(ShapeId::FRACTION).map(|cell| f64::from_bits(cell.raw(1)))
        }
    }

    /// The boolean, if this is one.
    #[inline]
    pub fn as_boolean(self) -> Option<bool> {
        self.payload(ShapeId::BOOLEAN).map(|truth| truth != 0)
    }

    /// The symbol, if this is one.
    #[inline]
    pub fn as_symbol(self) -> Option<Symbol> {
        // SAFETY: `From<Symbol>` is the only maker of symbol immediates.
        unsafe { self.as_static::<SymbolEntry>(ShapeId::SYMBOL) }.map(Symbol::from_entry)
    }

    /// The native type tag, if this is one.
    #[inline]
    pub fn as_tag(self) -> Option<Tag> {
        // SAFETY: `From<Tag>` is the only maker of tag immediates.
        unsafe { self.as_static::<TagEntry>(ShapeId::TAG) }.map(Tag)
    }

    /// The code, if this is the kernel's handle on a function.
    #[inline]
    pub(crate) fn as_function(self) -> Option<&'static Function> {
        // SAFETY: `From<&Function>` is the only maker of code immediates.
        unsafe { self.as_static(ShapeId::CODE) }
    }

    /// Where its code is written, if this is a closure.
    pub(crate) fn defined_at(self) -> Option<Span> {
        self.shape().function.map(|function| function.span)
    }

    /// Whether it points to a cell.
    #[inline]
    pub fn is_pointer(self) -> bool {
        self.0 & 7 == POINTER_TAG
    }

    /// The number of its shape.
    #[inline]
    pub fn shape_id(self) -> ShapeId {
        match self.cell() {
            Some(cell) => cell.shape_id(),
            None if self.0 & 1 == 0 => ShapeId::INTEGER,
            None if self.0 & 3 == 3 => ShapeId::FRACTION,
            None => ShapeId(u32::from(self.0 as u8 >> 3)),
        }
    }
}

impl Default for Value {
    fn default() -> Value {
        Value::NIL
    }
}

impl From<bool> for Value {
    #[inline]
    fn from(truth: bool) -> Value {
        Value::immediate(ShapeId::BOOLEAN, truth.into())
    }
}

impl From<i32> for Value {
    #[inline]
    fn from(n: i32) -> Value {
        Value((i64::from(n) << 1) as u64)
    }
}

impl From<Symbol> for Value {
    fn from(symbol: Symbol) -> Value {
        Value::of_static(ShapeId::SYMBOL, symbol.entry())
    }
}

impl From<Tag> for Value {
    fn from(tag: Tag) -> Value {
        Value::of_static(ShapeId::TAG, tag.0)
    }
}

impl From<&'static Function> for Value {
    fn from(function: &'static Function) -> Value {
        Value::of_static(ShapeId::CODE, function)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_fractions_fit_the_word() {
        for x in [0.0, -0.0, 1.0, -2.5, 1e-37, 1e38, f64::INFINITY, f64::NEG_INFINITY, f64::NAN] {
            let value = Value::compact_fraction(x).unwrap();
            assert_eq!(value.as_fraction().unwrap().to_bits(), x.to_bits());
        }
        assert!(Value::compact_fraction(1e100).is_none());
        assert!(Value::compact_fraction(1e-100).is_none());
    }

    #[test]
    fn integers_have_63_bits() {
        for n in [0, -1, (1 << 62) - 1, -(1 << 62)] {
            assert_eq!(Value::small(n).unwrap().as_small(), Some(n));
        }
        assert!(Value::small(1 << 62).is_none());
    }
}
