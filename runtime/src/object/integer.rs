//! Big integers. A cell holds the little-endian two's complement of one: whole 64-bit digits, and
//! a last byte for the sign.

use num_bigint::{BigInt, BigUint, Sign};
use num_traits::ToPrimitive;

use crate::object::heap::Heap;
use crate::object::shape::ShapeId;
use crate::object::value::Value;

fn decode(bytes: &[u8]) -> Option<BigInt> {
    let (sign, digits) = bytes.split_last()?;
    let flip = if *sign == 0 { 0 } else { u32::MAX };
    let digits = digits.as_chunks().0.iter().map(|digit| u32::from_le_bytes(*digit) ^ flip);
    let magnitude = BigInt::from(BigUint::new(digits.collect()));
    Some(if *sign == 0 { magnitude } else { !magnitude })
}

impl Value {
    /// The integer, if this is one of any size.
    pub fn as_integer(self) -> Option<BigInt> {
        self.as_small().map(BigInt::from).or_else(|| decode(self.bytes(ShapeId::BIG_INTEGER)?))
    }

    /// The nearest fraction, if this is a number of any kind.
    #[inline]
    pub fn as_numeric(self) -> Option<f64> {
        let big = || self.as_integer()?.to_f64();
        self.as_small().map(|n| n as f64).or_else(|| self.as_fraction()).or_else(big)
    }
}

impl Heap {
    /// An integer.
    pub fn integer(&mut self, n: impl Into<BigInt> + ToPrimitive) -> Value {
        n.to_i64().and_then(Value::small).unwrap_or_else(|| {
            let n: BigInt = n.into();
            let (n, flip) = if n.sign() == Sign::Minus { (!n, u64::MAX) } else { (n, 0) };
            let digits = n.iter_u64_digits();
            self.bytes_from(ShapeId::BIG_INTEGER, 8 * digits.len() + 1, 0, |bytes| {
                let (words, sign) = bytes.as_chunks_mut();
                words
                    .iter_mut()
                    .zip(digits)
                    .for_each(|(word, digit)| *word = (digit ^ flip).to_le_bytes());
                sign.fill(flip as u8);
            })
        })
    }
}
