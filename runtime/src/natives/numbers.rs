//! Numbers and fractions. Their loops are in the kernel.

pub(super) mod integers;
pub(super) mod notation;

use frontend::format_fraction;
use ir::bytecode::Operator;
use num_bigint::BigInt;
use num_traits::{FromPrimitive, Signed};

use super::contract::Intrinsic::Number;
use super::contract::{Answer, Declaration, pure, unseen};
use crate::execute::compare;
use crate::execute::exception::Outcome;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What compiled code can do with numbers by itself. The usual operators need no entry here,
/// since they have an instruction of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberIntrinsic {
    /// `==`, with an argument that is no number.
    Equal,
    /// `!=`, likewise.
    NotEqual,
    /// -1, 0 or 1, as the receiver is below, at or above the argument.
    Compare,
    /// The size without the sign.
    Absolute,
    /// The nearest whole number that is not above it.
    Floor,
    /// The nearest whole number that is not below it.
    Ceiling,
    /// The nearest whole number, and the higher one of two.
    Round,
    /// The nearest whole number towards zero.
    Truncate,
    /// The square root, as a fraction.
    SquareRoot,
    /// The sine, as a fraction.
    Sine,
    /// The cosine, as a fraction.
    Cosine,
    /// The tangent, as a fraction.
    Tangent,
    /// The natural logarithm, as a fraction.
    Logarithm,
    /// The receiver to the power of the argument, as a fraction.
    Power,
    /// The bits that both numbers have.
    BitAnd,
    /// The bits that either has.
    BitOr,
    /// The bits that just one has.
    BitXor,
    /// The receiver times a power of two.
    ShiftLeft,
    /// The receiver divided by a power of two, rounded down.
    ShiftRight,
    /// The argument, which must be a whole number.
    RequireWhole,
}

pub(super) static NUMERIC: &[Declaration] = &[
    pure("+", 1, |vm, a| vm.arithmetic(Operator::Add, a[0], a[1])),
    pure("-", 1, |vm, a| vm.arithmetic(Operator::Subtract, a[0], a[1])),
    pure("*", 1, |vm, a| vm.arithmetic(Operator::Multiply, a[0], a[1])),
    pure("/", 1, |vm, a| vm.arithmetic(Operator::Divide, a[0], a[1])),
    pure("<", 1, |vm, a| vm.arithmetic(Operator::Less, a[0], a[1])).answers(Answer::Boolean),
    pure("<=", 1, |vm, a| vm.arithmetic(Operator::LessOrEqual, a[0], a[1]))
        .answers(Answer::Boolean),
    pure(">", 1, |vm, a| vm.arithmetic(Operator::Greater, a[0], a[1])).answers(Answer::Boolean),
    pure(">=", 1, |vm, a| vm.arithmetic(Operator::GreaterOrEqual, a[0], a[1]))
        .answers(Answer::Boolean),
    pure("=", 1, |vm, a| vm.arithmetic(Operator::NumericEqual, a[0], a[1]))
        .answers(Answer::Boolean),
    pure("==", 1, |vm, a| vm.arithmetic(Operator::Equal, a[0], a[1]))
        .answers(Answer::Boolean)
        .intrinsic(Number(NumberIntrinsic::Equal)),
    pure("!=", 1, |vm, a| vm.arithmetic(Operator::NotEqual, a[0], a[1]))
        .answers(Answer::Boolean)
        .intrinsic(Number(NumberIntrinsic::NotEqual)),
    pure("<=>", 1, |vm, a| {
        let (left, right) = (vm.numeric(a[0])?, vm.numeric(a[1])?);
        // NaN sorts after every number, so that sorting by this is consistent.
        Ok((compare(a[0], a[1]).unwrap_or_else(|| left.is_nan().cmp(&right.is_nan())) as i32)
            .into())
    })
    .answers(Answer::SmallInteger)
    .intrinsic(Number(NumberIntrinsic::Compare)),
    pure("abs", 0, |vm, a| {
        Ok(match (a[0].as_small(), a[0].as_fraction()) {
            (Some(n), _) => vm.heap.integer(n.abs()),
            (_, Some(x)) => vm.heap.fraction(x.abs()),
            _ => vm.heap.integer(a[0].as_integer().unwrap_or_default().abs()),
        })
    })
    .intrinsic(Number(NumberIntrinsic::Absolute)),
    pure("floor", 0, |vm, a| whole(vm, a[0], f64::floor)).intrinsic(Number(NumberIntrinsic::Floor)),
    pure("ceiling", 0, |vm, a| whole(vm, a[0], f64::ceil))
        .intrinsic(Number(NumberIntrinsic::Ceiling)),
    pure("round", 0, |vm, a| {
        whole(vm, a[0], |x| if x - x.floor() >= 0.5 { x.floor() + 1.0 } else { x.floor() })
    })
    .intrinsic(Number(NumberIntrinsic::Round)),
    pure("intValue", 0, |vm, a| whole(vm, a[0], f64::trunc))
        .intrinsic(Number(NumberIntrinsic::Truncate)),
    pure("longValue", 0, |vm, a| whole(vm, a[0], f64::trunc))
        .intrinsic(Number(NumberIntrinsic::Truncate)),
    pure("floatValue", 0, |vm, a| real(vm, a[0], |x| f64::from(x as f32))),
    pure("toString", 0, |vm, a| Ok(to_java_text(vm, a[0]))),
    pure("sqrt", 0, |vm, a| real(vm, a[0], f64::sqrt))
        .intrinsic(Number(NumberIntrinsic::SquareRoot)),
    pure("sin", 0, |vm, a| real(vm, a[0], f64::sin)).intrinsic(Number(NumberIntrinsic::Sine)),
    pure("cos", 0, |vm, a| real(vm, a[0], f64::cos)).intrinsic(Number(NumberIntrinsic::Cosine)),
    pure("tan", 0, |vm, a| real(vm, a[0], f64::tan)).intrinsic(Number(NumberIntrinsic::Tangent)),
    pure("log", 0, |vm, a| real(vm, a[0], f64::ln)).intrinsic(Number(NumberIntrinsic::Logarithm)),
    pure("expt", 1, |vm, a| {
        let exponent = vm.numeric(a[1])?;
        real(vm, a[0], |x| x.powf(exponent))
    })
    .intrinsic(Number(NumberIntrinsic::Power)),
    pure("exp", 0, |vm, a| real(vm, a[0], f64::exp)),
    pure("log2", 0, |vm, a| real(vm, a[0], f64::log2)),
    pure("log10", 0, |vm, a| real(vm, a[0], f64::log10)),
    pure("cbrt", 0, |vm, a| real(vm, a[0], f64::cbrt)),
    pure("asin", 0, |vm, a| real(vm, a[0], f64::asin)),
    pure("acos", 0, |vm, a| real(vm, a[0], f64::acos)),
    pure("atan", 0, |vm, a| real(vm, a[0], f64::atan)),
    pure("sinh", 0, |vm, a| real(vm, a[0], f64::sinh)),
    pure("cosh", 0, |vm, a| real(vm, a[0], f64::cosh)),
    pure("tanh", 0, |vm, a| real(vm, a[0], f64::tanh)),
    pure("atan2", 1, |vm, a| vm.numeric(a[1]).and_then(|x| real(vm, a[0], |y| y.atan2(x)))),
    pure("hypot", 1, |vm, a| vm.numeric(a[1]).and_then(|y| real(vm, a[0], |x| x.hypot(y)))),
    pure("pow", 1, power),
    pure("toText", 0, |vm, a| Ok(to_text(vm, a[0]))).answers(Answer::FlatText),
];

pub(super) static NUMBER: &[Declaration] = &[
    pure("/-", 1, |vm, a| vm.arithmetic(Operator::Quotient, a[0], a[1])),
    pure("%", 1, |vm, a| vm.arithmetic(Operator::Remainder, a[0], a[1])),
    pure("**", 1, |vm, a| range(vm, a, 0)).answers(Answer::Table),
    pure("***", 1, |vm, a| range(vm, a, 1)).answers(Answer::Table),
    unseen("??", 1, |vm, a| {
        let (start, end) = (vm.numeric(a[0])?, vm.small(a[1])? as f64);
        Ok(vm.heap.fraction(start + vm.system().randomness.fraction() * (end - start)))
    }),
];

pub(super) static FUNCTIONS: &[Declaration] =
    &[pure("__asNumber", 1, |vm, a| match a[0].shape().kind {
        crate::object::shape::Kind::Number => Ok(a[0]),
        _ => Err(vm.mismatch("a whole number", a[0])),
    })
    .intrinsic(Number(NumberIntrinsic::RequireWhole))];

/// The printed form of a number of any kind.
pub(super) fn to_text(vm: &mut Vm, number: Value) -> Value {
    match (number.as_small(), number.as_fraction()) {
        (Some(n), _) => vm.heap.text(itoa::Buffer::new().format(n)),
        (_, Some(x)) => vm.heap.text(&format_fraction(x)),
        _ => vm.heap.text(&number.as_integer().unwrap_or_default().to_string()),
    }
}

/// What a number's box in Java prints. Of the fractions, only a `float` had a box in 2.23, so one
/// that a `float` holds gets no more digits than a `float` needs.
fn to_java_text(vm: &mut Vm, number: Value) -> Value {
    let float = number.as_fraction().filter(|x| f64::from(*x as f32) == *x).map(|x| x as f32);
    match float.and_then(|float| format!("{float:e}").parse().ok()) {
        Some(shortened) => vm.heap.text(&format_fraction(shortened)),
        None => to_text(vm, number),
    }
}

/// It is exact if both are whole and the exponent is not negative.
fn power(vm: &mut Vm, a: &[Value]) -> Outcome {
    match a[1].as_integer() {
        Some(exponent) if a[0].as_fraction().is_none() && !exponent.is_negative() => {
            integers::exact_power(vm, a[0], exponent)
        }
        _ => vm.numeric(a[1]).and_then(|exponent| real(vm, a[0], |x| x.powf(exponent))),
    }
}

fn real(vm: &mut Vm, number: Value, function: impl Fn(f64) -> f64) -> Outcome {
    let x = vm.numeric(number)?;
    Ok(vm.heap.fraction(function(x)))
}

fn whole(vm: &mut Vm, number: Value, round: impl Fn(f64) -> f64) -> Outcome {
    let Some(x) = number.as_fraction().map(round) else { return Ok(number) };
    if x.abs() < 1e18 {
        return Ok(vm.heap.integer(x as i64));
    }
    let big = BigInt::from_f64(x).map(|n| vm.heap.integer(n));
    big.ok_or_else(|| {
        vm.raise(
            Builtin::IllegalArgument,
            format!("{} has no nearest whole number", format_fraction(x)),
        )
    })
}

/// The numbers from the receiver towards the argument, and `beyond` more.
fn range(vm: &mut Vm, a: &[Value], beyond: u64) -> Outcome {
    let (start, end) = (vm.small(a[0])?, vm.small(a[1])?);
    let length = vm.table_size(start.abs_diff(end) + beyond)?;
    let step = if start <= end { 1 } else { -1 };
    Ok(vm.heap.table_from(length, |elements| {
        (0..)
            .zip(elements)
            .for_each(|(n, element)| *element = Value::small(start + n * step).unwrap_or_default());
    }))
}
