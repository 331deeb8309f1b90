//! Numbers in other bases, and with a fixed number of decimals.

use num_bigint::{BigInt, BigUint};
use num_traits::{Float, Signed, Zero};

use super::integers::{big, check_bits};
use crate::execute::exception::{Outcome, Throw};
use crate::natives::contract::{Answer, Declaration, pure};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The most decimals. The smallest fraction has 1,074.
const MAX_DECIMALS: i64 = 1100;

pub(in crate::natives) static OF_NUMERIC: &[Declaration] =
    &[pure("toFixed", 1, to_fixed).answers(Answer::FlatText)];

pub(in crate::natives) static OF_NUMBER: &[Declaration] = &[pure("toBase", 1, |vm, a| {
    let digits = big(vm, a[0])?.to_str_radix(base(vm, a[1])?);
    Ok(vm.heap.text(&digits))
})
.answers(Answer::FlatText)];

pub(in crate::natives) static OF_TEXT: &[Declaration] = &[pure("parseBase", 1, parse_base)];

fn base(vm: &mut Vm, base: Value) -> Result<u32, Throw> {
    match vm.small(base)? {
        base @ 2..=36 => Ok(base as u32),
        base => {
            Err(vm.raise(Builtin::IllegalArgument, format!("a base is from 2 to 36, not {base}")))
        }
    }
}

fn parse_base(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (text, base) = (vm.text(&a[0])?, base(vm, a[1])?);
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    check_bits(vm, digits.len() as u64 * u64::from(base.ilog2()))?;
    let is_plain = digits.chars().all(|digit| digit.is_digit(base));
    match BigInt::parse_bytes(text.as_bytes(), base).filter(|_| is_plain) {
        Some(number) => Ok(vm.heap.integer(number)),
        None => {
            let message = format!("{} is not a number in base {base}", vm.describe(a[0]));
            Err(vm.raise(Builtin::IllegalArgument, message))
        }
    }
}

/// Rounds the exact value, with halves away from zero. Rust's own formatting takes those to even.
fn to_fixed(vm: &mut Vm, a: &[Value]) -> Outcome {
    let decimals = vm.small(a[1])?;
    if !(0..=MAX_DECIMALS).contains(&decimals) {
        let message = format!("the number of decimals is from 0 to {MAX_DECIMALS}, not {decimals}");
        return Err(vm.raise(Builtin::IllegalArgument, message));
    }
    let (multiple, power_of_two) = match a[0].as_fraction() {
        Some(x) if !x.is_finite() => return Ok(super::to_text(vm, a[0])),
        Some(x) => {
            let (digits, exponent, sign) = x.integer_decode();
            (BigInt::from(digits) * sign, exponent)
        }
        None => (big(vm, a[0])?, 0),
    };
    let scaled = multiple.magnitude() * BigUint::from(10_u8).pow(decimals as u32);
    let places = power_of_two.unsigned_abs();
    let rounded =
        if power_of_two >= 0 { scaled << places } else { ((scaled >> (places - 1)) + 1_u8) >> 1 };

    let decimals = decimals as usize;
    let mut text = format!("{rounded:0>width$}", width = decimals + 1);
    if decimals > 0 {
        text.insert(text.len() - decimals, '.');
    }
    if multiple.is_negative() && !rounded.is_zero() {
        text.insert(0, '-');
    }
    Ok(vm.heap.text(&text))
}
