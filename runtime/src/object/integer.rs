//! Big integers. A cell holds a sign and the [digits](digits) of a magnitude, without leading zeros.
//! An integer that fits the value word is never in a cell.

mod digits;

use std::cmp::Ordering;

use num_bigint::{BigInt, BigUint, Sign};
use num_traits::ToPrimitive;

use crate::object::heap::Heap;
use crate::object::heap::cell::{BYTES, LENGTH};
use crate::object::shape::ShapeId;
use crate::object::value::Value;

/// The word that is zero unless the integer is negative.
const SIGN: usize = 2;
/// When both factors have more digits, the crate's Karatsuba and Toom methods repay their copies.
const MAX_SCHOOLBOOK: usize = 64;

/// An integer of any size, whose digits stay where they are until the next collection.
#[derive(Clone, Copy)]
pub(crate) struct Integer<'a> {
    is_negative: bool,
    digits: &'a [u64],
}

impl<'a> Integer<'a> {
    /// `spare` holds the digit of a small one.
    #[inline(always)]
    pub fn of(value: &'a Value, spare: &'a mut [u64; 1]) -> Option<Integer<'a>> {
        if let Some(n) = value.as_small() {
            *spare = [n.unsigned_abs()];
            return Some(Integer { is_negative: n < 0, digits: &spare[..usize::from(n != 0)] });
        }
        let cell = value.cell_of(ShapeId::BIG_INTEGER)?;
        let length = BYTES as usize + cell.length() / 8;
        // SAFETY: the cell has this many words, which stay put until a collection.
        Some(Integer::in_words(unsafe { std::slice::from_raw_parts(cell.word(0).cast(), length) }))
    }

    /// The integer in the words of a cell, from its header on.
    #[inline(always)]
    pub fn in_words(words: &'a [u64]) -> Integer<'a> {
        Integer { is_negative: words[SIGN] != 0, digits: &words[BYTES as usize..] }
    }

    #[inline(always)]
    pub fn is_zero(self) -> bool {
        self.digits.is_empty()
    }

    /// The size of its magnitude.
    #[inline(always)]
    pub fn bits(self) -> u64 {
        let unused = self.digits.last().map_or(0, |top| top.leading_zeros());
        64 * self.digits.len() as u64 - u64::from(unused)
    }

    #[inline(always)]
    pub fn negated(self) -> Integer<'a> {
        Integer { is_negative: !self.is_negative && !self.is_zero(), ..self }
    }

    #[inline(always)]
    pub fn compare(self, other: Integer) -> Ordering {
        match (self.is_negative, other.is_negative) {
            (false, false) => digits::compare(self.digits, other.digits),
            (true, true) => digits::compare(other.digits, self.digits),
            (true, false) => Ordering::Less,
            (false, true) => Ordering::Greater,
        }
    }

    fn nearest_fraction(self) -> f64 {
        // The top two digits have more bits than a fraction, and one more can stand for the rest.
        let (rest, top) = self.digits.split_at(self.digits.len().saturating_sub(2));
        let top = top.iter().rev().fold(0, |high: u128, digit| high << 64 | u128::from(*digit));
        let top = top | u128::from(rest.iter().any(|digit| *digit != 0));
        let magnitude = top as f64 * 2_f64.powi(64 * rest.len().min(17) as i32);
        if self.is_negative { -magnitude } else { magnitude }
    }

    /// A copy, for what the crate does.
    pub fn to_owned(self) -> BigInt {
        let halves = self.digits.iter().flat_map(|digit| [*digit as u32, (digit >> 32) as u32]);
        let sign = if self.is_negative { Sign::Minus } else { Sign::Plus };
        BigInt::from_biguint(sign, BigUint::new(halves.collect()))
    }
}

impl Value {
    /// The integer, if this is one of any size.
    pub fn as_integer(self) -> Option<BigInt> {
        Integer::of(&self, &mut [0]).map(Integer::to_owned)
    }

    /// Its order with `other`, if both are integers.
    pub(crate) fn compare_integers(self, other: Value) -> Option<Ordering> {
        Some(Integer::of(&self, &mut [0])?.compare(Integer::of(&other, &mut [0])?))
    }

    /// The nearest fraction, if this is a number of any kind.
    #[inline]
    pub fn as_numeric(self) -> Option<f64> {
        let big = || Integer::of(&self, &mut [0]).map(Integer::nearest_fraction);
        self.as_small().map(|n| n as f64).or_else(|| self.as_fraction()).or_else(big)
    }
}

/// The value for a sign and a magnitude, if it fits the word.
#[inline]
fn small(is_negative: bool, digits: &[u64]) -> Option<Value> {
    let magnitude = match digits {
        [] => 0,
        [only] => i64::try_from(*only).ok()?,
        _ => return None,
    };
    Value::small(if is_negative { -magnitude } else { magnitude })
}

impl Heap {
    /// An integer.
    pub fn integer(&mut self, n: impl Into<BigInt> + ToPrimitive) -> Value {
        n.to_i64().and_then(Value::small).unwrap_or_else(|| {
            let n: BigInt = n.into();
            let digits = n.iter_u64_digits();
            self.integer_from(n.sign() == Sign::Minus, digits.len(), |own| {
                own.iter_mut().zip(digits).for_each(|(own, digit)| *own = digit)
            })
        })
    }

    /// An integer of at most `length` digits, which `fill` writes, all of them.
    #[inline(always)]
    fn integer_from(
        &mut self,
        is_negative: bool,
        length: usize,
        fill: impl FnOnce(&mut [u64]),
    ) -> Value {
        let cell = self.allocate(ShapeId::BIG_INTEGER, BYTES as usize + length);
        // SAFETY: the cell has room for the digits, and nothing else refers to it.
        let own =
            unsafe { std::slice::from_raw_parts_mut(cell.word(BYTES as usize).cast(), length) };
        fill(own);
        let own = digits::trimmed(own);
        cell.set_raw(LENGTH as usize, Value::count(size_of_val(own)).bits());
        cell.set_raw(SIGN, Value::count(is_negative.into()).bits());
        small(is_negative, own).unwrap_or(cell.into())
    }

    #[inline]
    fn integer_of(&mut self, is_negative: bool, digits: &[u64]) -> Value {
        small(is_negative, digits).unwrap_or_else(|| {
            self.integer_from(is_negative, digits.len(), |own| own.copy_from_slice(digits))
        })
    }

    #[inline(always)]
    pub(crate) fn sum(&mut self, a: Integer, b: Integer) -> Value {
        if a.is_negative == b.is_negative {
            let (long, short) = by_length(a.digits, b.digits);
            let add = |sum: &mut [u64]| digits::add(sum, long, short);
            return self.integer_from(a.is_negative, long.len() + 1, add);
        }
        let is_a_smaller = digits::compare(a.digits, b.digits).is_lt();
        let (larger, smaller) = if is_a_smaller { (b, a) } else { (a, b) };
        self.integer_from(larger.is_negative, larger.digits.len(), |difference| {
            digits::subtract(difference, larger.digits, smaller.digits)
        })
    }

    #[inline(always)]
    pub(crate) fn product(&mut self, a: Integer, b: Integer) -> Value {
        let (long, short) = by_length(a.digits, b.digits);
        match short.len() {
            0 => Value::count(0),
            1..=MAX_SCHOOLBOOK => {
                let multiply = |product: &mut [u64]| digits::multiply(product, long, short);
                self.integer_from(
                    a.is_negative != b.is_negative,
                    long.len() + short.len(),
                    multiply,
                )
            }
            _ => self.integer(a.to_owned() * b.to_owned()),
        }
    }

    /// The quotient, rounded towards zero. The divisor must not be zero.
    #[inline(always)]
    pub(crate) fn quotient(&mut self, a: Integer, b: Integer) -> Value {
        let (dividend, divisor) = (a.digits, b.digits);
        let Some(excess) = dividend.len().checked_sub(divisor.len()) else {
            return Value::count(0);
        };
        self.integer_from(a.is_negative != b.is_negative, excess + 1, |quotient| {
            let write = |position: usize, digit| quotient[position] = digit;
            match divisor {
                [only] => _ = digits::divide_by_digit(dividend, *only, write),
                _ => digits::divide(dividend, divisor, write, |_| {}),
            }
        })
    }

    /// The remainder, which has the sign of the dividend. The divisor must not be zero.
    #[inline(always)]
    pub(crate) fn remainder(&mut self, a: Integer, b: Integer) -> Value {
        let (dividend, ignore) = (a.digits, |_, _| {});
        match b.digits {
            [only] => {
                self.integer_of(a.is_negative, &[digits::divide_by_digit(dividend, *only, ignore)])
            }
            divisor if divisor.len() > dividend.len() => self.integer_of(a.is_negative, dividend),
            // Programs have no other way to keep the low words of a product.
            [low @ .., 1] if low.iter().all(|digit| *digit == 0) => {
                self.integer_of(a.is_negative, &dividend[..low.len()])
            }
            divisor => digits::divide(dividend, divisor, ignore, |rest| {
                self.integer_of(a.is_negative, rest)
            }),
        }
    }
}

/// The longer magnitude, and then the other.
#[inline]
fn by_length<'a>(a: &'a [u64], b: &'a [u64]) -> (&'a [u64], &'a [u64]) {
    if a.len() < b.len() { (b, a) } else { (a, b) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_runtime::in_turn;

    /// Digits at the edges make long carries, and the rare corrections of a guessed digit.
    fn awkward(random: &mut fastrand::Rng) -> BigInt {
        const EDGES: [u64; 8] = [0, 1, 2, 1 << 62, (1 << 63) - 1, 1 << 63, u64::MAX - 1, u64::MAX];
        let length = if random.u8(..100) == 0 { random.usize(60..140) } else { random.usize(..7) };
        let mut magnitude = BigInt::ZERO;
        for _ in 0..length {
            let digit = EDGES.get(random.usize(..10)).copied().unwrap_or_else(|| random.u64(..));
            magnitude = (magnitude << 64) + digit;
        }
        if random.bool() { -magnitude } else { magnitude }
    }

    #[test]
    fn arithmetic_in_place_agrees_with_the_crate() {
        let first_difference = in_turn(|vm| {
            let mut random = fastrand::Rng::with_seed(1);
            (0..100_000).find_map(|_| {
                let (a, b) = (awkward(&mut random), awkward(&mut random));
                let heap = &mut vm.heap;
                let (left, right) = (heap.integer(a.clone()), heap.integer(b.clone()));
                let [first, second] = &mut [[0]; 2];
                let (x, y) =
                    (Integer::of(&left, first).unwrap(), Integer::of(&right, second).unwrap());
                let mut results = vec![
                    (heap.sum(x, y), &a + &b),
                    (heap.sum(x, y.negated()), &a - &b),
                    (heap.product(x, y), &a * &b),
                ];
                if !y.is_zero() {
                    results.push((heap.quotient(x, y), &a / &b));
                    results.push((heap.remainder(x, y), &a % &b));
                }
                let is_right = |(value, expected): (Value, BigInt)| {
                    let canonical = heap.integer(expected.clone());
                    value.as_integer() == Some(expected) && heap.natively_equal(value, canonical)
                };
                let agrees = results.into_iter().all(is_right) && left.as_numeric() == a.to_f64();
                (!agrees || x.compare(y) != a.cmp(&b) || x.bits() != a.bits()).then_some((a, b))
            })
        });
        assert_eq!(first_difference, None);
    }
}
