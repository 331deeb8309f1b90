//! Arithmetic on magnitudes, which are slices of 64-bit digits with the lowest first.
//!
//! A crate's integers own their digits, so using them means copying both operands and the result,
//! which costs far more than a sum. These read and write the cells in place. An operand has no
//! leading zero. A result may, and all its digits are written.

use std::cmp::Ordering;

use smallvec::SmallVec;

/// Room for dividing numbers of a few thousand bits without allocating.
type Scratch = SmallVec<[u64; 128]>;

fn wide(high: u64, low: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

/// `digits` without its leading zeros.
#[inline]
pub(super) fn trimmed(digits: &[u64]) -> &[u64] {
    &digits[..digits.iter().rposition(|digit| *digit != 0).map_or(0, |last| last + 1)]
}

#[inline]
pub(super) fn compare(a: &[u64], b: &[u64]) -> Ordering {
    a.len().cmp(&b.len()).then_with(|| a.iter().rev().cmp(b.iter().rev()))
}

/// Applies `step` to the digits of `long` and `short`, with a carry, and answers the last carry.
#[inline(always)]
fn ripple(
    result: &mut [u64],
    long: &[u64],
    short: &[u64],
    step: impl Fn(u64, u64, bool) -> (u64, bool),
) -> bool {
    let (low, high) = result.split_at_mut(short.len());
    let mut carry = false;
    // Four at a time, so that the carry stays in the processor's flag.
    let (fours, rest) = low.as_chunks_mut::<4>();
    let done = 4 * fours.len();
    for ((digits, a), b) in
        fours.iter_mut().zip(long.as_chunks::<4>().0).zip(short.as_chunks::<4>().0)
    {
        for index in 0..4 {
            (digits[index], carry) = step(a[index], b[index], carry);
        }
    }
    for ((digit, a), b) in rest.iter_mut().zip(&long[done..]).zip(&short[done..]) {
        (*digit, carry) = step(*a, *b, carry);
    }
    for (digit, a) in high.iter_mut().zip(&long[short.len()..]) {
        (*digit, carry) = step(*a, 0, carry);
    }
    carry
}

/// `sum` has one digit more than `long`.
#[inline]
pub(super) fn add(sum: &mut [u64], long: &[u64], short: &[u64]) {
    sum[long.len()] = ripple(sum, long, short, u64::carrying_add).into();
}

/// `difference` has as many digits as `larger`.
#[inline]
pub(super) fn subtract(difference: &mut [u64], larger: &[u64], smaller: &[u64]) {
    ripple(difference, larger, smaller, u64::borrowing_sub);
}

/// `product` has as many digits as both operands together, and `short` has at least one.
#[inline]
pub(super) fn multiply(product: &mut [u64], long: &[u64], short: &[u64]) {
    let mut carry = 0;
    for (digit, a) in product.iter_mut().zip(long) {
        (*digit, carry) = a.carrying_mul(short[0], carry);
    }
    product[long.len()] = carry;
    for (shift, factor) in short.iter().enumerate().skip(1) {
        carry = 0;
        for (digit, a) in product[shift..].iter_mut().zip(long) {
            (*digit, carry) = a.carrying_mul_add(*factor, *digit, carry);
        }
        product[shift + long.len()] = carry;
    }
}

/// Divides the two digits by `divisor`, which is above `high`. Answers the quotient and the remainder.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn divide_wide(high: u64, low: u64, divisor: u64) -> (u64, u64) {
    assert!(high < divisor);
    let (quotient, remainder);
    // SAFETY: the quotient fits a digit, so the instruction does not trap. Rust's own division cannot
    // know that, and makes a call.
    unsafe {
        std::arch::asm!(
        "div {}",
        in(reg) divisor,
        inout("rax") low => quotient,
        inout("rdx") high => remainder,
        options(pure, nomem, nostack),
        );
    }
    (quotient, remainder)
}

/// The same where the processor has no such instruction.
#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn divide_wide(high: u64, low: u64, divisor: u64) -> (u64, u64) {
    let quotient = (wide(high, low) / u128::from(divisor)) as u64;
    (quotient, low.wrapping_sub(quotient.wrapping_mul(divisor)))
}

/// Shows `each` the position and value of every digit of the quotient, and answers the remainder.
#[inline]
pub(super) fn divide_by_digit(
    dividend: &[u64],
    divisor: u64,
    mut each: impl FnMut(usize, u64),
) -> u64 {
    let mut remainder = 0;
    for (position, digit) in dividend.iter().enumerate().rev() {
        let quotient;
        (quotient, remainder) = match remainder {
            0 if *digit < divisor => (0, *digit),
            _ => divide_wide(remainder, *digit, divisor),
        };
        each(position, quotient);
    }
    remainder
}

/// Makes `shifted`, which has one digit more, `digits` times two to the power `bits`.
fn shift_left(shifted: &mut [u64], digits: &[u64], bits: u32) {
    let mut below = 0;
    for (own, digit) in shifted.iter_mut().zip(digits) {
        *own = (wide(*digit, below) << (bits % 64) >> 64) as u64;
        below = *digit;
    }
    shifted[digits.len()] = (wide(0, below) << (bits % 64) >> 64) as u64;
}

/// Long division, by Knuth's algorithm D. The divisor has at least two digits, and no more than the
/// dividend. `each` is as for [`divide_by_digit`], and `finish` is given the remainder.
pub(super) fn divide<T>(
    dividend: &[u64],
    divisor: &[u64],
    mut each: impl FnMut(usize, u64),
    finish: impl FnOnce(&[u64]) -> T,
) -> T {
    // With the divisor's top bit set, two digits of it give a guess that is at most one too high.
    let length = divisor.len();
    let bits = divisor[length - 1].leading_zeros();
    let mut scratch = Scratch::new();
    scratch.resize(length + dividend.len() + 2, 0);
    let (shifted, rest) = scratch.split_at_mut(length + 1);
    shift_left(shifted, divisor, bits);
    shift_left(rest, dividend, bits);
    let divisor = &shifted[..length];
    for position in (0..=dividend.len() - length).rev() {
        let part = &mut rest[position..=position + length];
        let mut digit = guess(&part[length - 2..], divisor[length - 1], divisor[length - 2]);
        if subtract_multiple(part, divisor, digit) {
            digit -= 1;
            let mut carry = false;
            for (own, added) in part.iter_mut().zip(divisor.iter().chain([&0])) {
                (*own, carry) = own.carrying_add(*added, carry);
            }
        }
        each(position, digit);
    }
    for position in 0..length {
        rest[position] = (wide(rest[position + 1], rest[position]) >> (bits % 64)) as u64;
    }
    finish(&rest[..length])
}

/// The next digit of a quotient or one more, from the `top` three digits of what is left.
#[inline]
fn guess(top: &[u64], first: u64, second: u64) -> u64 {
    let (mut digit, mut remainder) = if top[2] < first {
        let (digit, remainder) = divide_wide(top[2], top[1], first);
        (digit, Some(remainder))
    } else {
        (u64::MAX, top[1].checked_add(first))
    };
    while let Some(high) = remainder
        && u128::from(digit) * u128::from(second) > wide(high, top[0])
    {
        digit -= 1;
        remainder = high.checked_add(first);
    }
    digit
}

/// Takes `factor` times `divisor` from `part`, which has one digit more. Answers whether that was
/// too much.
#[inline]
fn subtract_multiple(part: &mut [u64], divisor: &[u64], factor: u64) -> bool {
    let mut owed = 0;
    for (own, digit) in part.iter_mut().zip(divisor) {
        let (low, high) = digit.carrying_mul(factor, owed);
        let borrows;
        (*own, borrows) = own.overflowing_sub(low);
        owed = high + u64::from(borrows);
    }
    let borrows;
    (part[divisor.len()], borrows) = part[divisor.len()].overflowing_sub(owed);
    borrows
}
