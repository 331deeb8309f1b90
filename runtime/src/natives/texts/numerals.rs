//! Reading numbers and fractions.

use num_bigint::{BigInt, BigUint, Sign};

use crate::execute::MAX_INTEGER_BITS;
use crate::execute::exception::Outcome;
use crate::object::tag::Builtin;
use crate::vm::raw::Vm;

/// Up to this many digits are read one after another, which takes quadratic time. More are halved.
const FEW_DIGITS: usize = 2000;

/// The number or fraction that `text` spells.
pub(in crate::natives) fn parse_number(vm: &mut Vm, text: &str) -> Outcome {
    if let Ok(n) = text.parse::<i64>() {
        return Ok(vm.heap.integer(n));
    }
    let digits = unsigned(text);
    if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        let digits = digits.trim_start_matches('0');
        if digits.len() as f64 * std::f64::consts::LOG2_10 > MAX_INTEGER_BITS as f64 {
            let message = format!("an integer cannot exceed {MAX_INTEGER_BITS} bits");
            return Err(vm.raise(Builtin::OutOfMemory, message));
        }
        let sign = if text.starts_with('-') { Sign::Minus } else { Sign::Plus };
        return Ok(vm.heap.integer(BigInt::from_biguint(sign, magnitude(digits))));
    }
    // Fractions read as Java reads them: with space around, a suffix, and only two spelt-out names.
    let trimmed = text.trim_matches(|c| c <= ' ');
    let digits = trimmed.strip_suffix(['d', 'D', 'f', 'F']).unwrap_or(trimmed);
    let is_decimal = digits.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte));
    match digits.parse::<f64>() {
        Ok(x) if is_decimal || matches!(unsigned(trimmed), "NaN" | "Infinity") => {
            Ok(vm.heap.fraction(x))
        }
        _ => {
            let culprit = vm.heap.text(text);
            let message = format!("{} is not a number", vm.describe(culprit));
            Err(vm.raise(Builtin::IllegalArgument, message))
        }
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

/// The value of decimal digits.
fn magnitude(digits: &str) -> BigUint {
    if digits.len() <= FEW_DIGITS {
        return digits.parse().unwrap_or_default();
    }
    let (high, low) = digits.split_at(digits.len() / 2);
    // A power of five and a shift cost less than a power of ten.
    ((magnitude(high) * BigUint::from(5_u8).pow(low.len() as u32)) << low.len()) + magnitude(low)
}
