//! Bit operations and exact arithmetic. A negative number has endless ones in front, as in two's
//! complement.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive, Zero};

use super::NumberIntrinsic;
use crate::execute::MAX_INTEGER_BITS;
use crate::execute::exception::{Outcome, Throw};
use crate::natives::contract::Intrinsic::Number;
use crate::natives::contract::{Answer, Declaration, pure};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

pub(in crate::natives) static METHODS: &[Declaration] = &[
    pure("bitAnd", 1, |vm, a| combine(vm, a, |x, y| x & y, |x, y| x & y))
        .intrinsic(Number(NumberIntrinsic::BitAnd)),
    pure("bitOr", 1, |vm, a| combine(vm, a, |x, y| x | y, |x, y| x | y))
        .intrinsic(Number(NumberIntrinsic::BitOr)),
    pure("bitXor", 1, |vm, a| combine(vm, a, |x, y| x ^ y, |x, y| x ^ y))
        .intrinsic(Number(NumberIntrinsic::BitXor)),
    pure("shiftLeft", 1, shift_left).intrinsic(Number(NumberIntrinsic::ShiftLeft)),
    pure("shiftRight", 1, shift_right).intrinsic(Number(NumberIntrinsic::ShiftRight)),
    pure("bitLength", 0, |vm, a| {
        Ok(Value::count(match a[0].as_small() {
            Some(n) => (u64::BITS - n.unsigned_abs().leading_zeros()) as usize,
            None => big(vm, a[0])?.bits() as usize,
        }))
    })
    .answers(Answer::SmallInteger),
    pure("bitCount", 0, |vm, a| {
        Ok(Value::count(match a[0].as_small() {
            Some(n) => n.unsigned_abs().count_ones() as usize,
            None => big(vm, a[0])?.magnitude().count_ones() as usize,
        }))
    })
    .answers(Answer::SmallInteger),
    pure("gcd", 1, |vm, a| combine(vm, a, |x, y| x.gcd(&y), |x, y| x.gcd(&y))),
    pure("modPow", 2, modular_power),
    pure("integerSqrt", 0, |vm, a| {
        let root = natural(vm, a[0], "the number under a root")?.sqrt();
        Ok(vm.heap.integer(root))
    }),
];

/// `base` to the power of a whole `exponent` that is not negative.
pub(super) fn exact_power(vm: &mut Vm, base: Value, exponent: BigInt) -> Outcome {
    if let (Some(base), Some(exponent)) = (base.as_small(), exponent.to_u32())
        && let Some(power) = base.checked_pow(exponent)
    {
        return Ok(vm.heap.integer(power));
    }
    let base = big(vm, base)?;
    if base.bits() <= 1 {
        // These are 0, 1 and -1, and the exponent may be of any size.
        return Ok(vm.heap.integer(if exponent.is_even() { base.abs() } else { base }));
    }
    let bits_of_base = base.abs().to_f64().filter(|x| x.is_finite()).map(f64::log2);
    let exponent = exponent.to_u32().unwrap_or(u32::MAX);
    check_bits(vm, (bits_of_base.unwrap_or(base.bits() as f64) * f64::from(exponent)) as u64)?;
    Ok(vm.heap.integer(base.pow(exponent)))
}

pub(super) fn big(vm: &mut Vm, number: Value) -> Result<BigInt, Throw> {
    number.as_integer().ok_or_else(|| vm.mismatch("a whole number", number))
}

fn natural(vm: &mut Vm, number: Value, role: &str) -> Result<BigInt, Throw> {
    let number = big(vm, number)?;
    if number.is_negative() {
        return Err(vm.raise(Builtin::IllegalArgument, format!("{role} cannot be negative")));
    }
    Ok(number)
}

pub(super) fn check_bits(vm: &mut Vm, bits: u64) -> Result<(), Throw> {
    if bits > MAX_INTEGER_BITS {
        let message = format!("an integer cannot exceed {MAX_INTEGER_BITS} bits");
        return Err(vm.raise(Builtin::OutOfMemory, message));
    }
    Ok(())
}

#[inline]
fn combine(
    vm: &mut Vm,
    a: &[Value],
    on_small: impl Fn(i64, i64) -> i64,
    on_big: impl Fn(BigInt, BigInt) -> BigInt,
) -> Outcome {
    if let (Some(left), Some(right)) = (a[0].as_small(), a[1].as_small()) {
        return Ok(vm.heap.integer(on_small(left, right)));
    }
    let result = on_big(big(vm, a[0])?, big(vm, a[1])?);
    Ok(vm.heap.integer(result))
}

fn places(vm: &mut Vm, count: Value) -> Result<u64, Throw> {
    match count.as_small().and_then(|count| u64::try_from(count).ok()) {
        Some(count) => Ok(count),
        None => Ok(natural(vm, count, "a shift")?.to_u64().unwrap_or(u64::MAX)),
    }
}

fn shift_left(vm: &mut Vm, a: &[Value]) -> Outcome {
    let places = places(vm, a[1])?;
    if let Some(n) = a[0].as_small().filter(|n| places < 64 || *n == 0) {
        return Ok(vm.heap.integer(i128::from(n) << places.min(64)));
    }
    let number = big(vm, a[0])?;
    check_bits(vm, number.bits().saturating_add(places))?;
    Ok(vm.heap.integer(number << places))
}

fn shift_right(vm: &mut Vm, a: &[Value]) -> Outcome {
    let places = places(vm, a[1])?;
    if let Some(n) = a[0].as_small() {
        return Ok(vm.heap.integer(n >> places.min(63)));
    }
    let number = big(vm, a[0])?;
    let places = places.min(number.bits() + 1);
    Ok(vm.heap.integer(number >> places))
}

fn modular_power(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (base, exponent) = (big(vm, a[0])?, natural(vm, a[1], "the exponent")?);
    let modulus = natural(vm, a[2], "the modulus")?;
    if modulus.is_zero() {
        return Err(vm.raise(Builtin::IllegalArgument, "division by zero"));
    }
    Ok(vm.heap.integer(base.modpow(&exponent, &modulus)))
}
