//! The operators of numbers, defined once for the interpreter, the natives and compiled code.

use std::cmp::Ordering;

use ir::bytecode::Operator;
use num_bigint::BigInt;
use num_traits::FromPrimitive;

use crate::execute::code::seen;
use crate::execute::exception::{Outcome, Throw};
use crate::object::heap::Heap;
use crate::object::integer::Integer;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The most bits that an integer may have. Printing one of this size takes seconds.
pub(crate) const MAX_INTEGER_BITS: u64 = 1 << 26;

fn satisfies(operator: Operator, order: Option<Ordering>) -> Option<Value> {
    let truth = match operator {
        Operator::Less => order.is_some_and(Ordering::is_lt),
        Operator::LessOrEqual => order.is_some_and(Ordering::is_le),
        Operator::Greater => order.is_some_and(Ordering::is_gt),
        Operator::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
        Operator::NumericEqual | Operator::Equal => order.is_some_and(Ordering::is_eq),
        Operator::NotEqual => !order.is_some_and(Ordering::is_eq),
        _ => return None,
    };
    Some(truth.into())
}

/// The order of two numbers, or `None` if one is NaN or no number. A small integer meets a
/// fraction as the nearest fraction; a big one is compared exactly.
pub fn compare(left: Value, right: Value) -> Option<Ordering> {
    let exactly = |n: BigInt, x: f64| match BigInt::from_f64(x) {
        Some(whole) => Some(n.cmp(&whole)),
        None => 0.0.partial_cmp(&x),
    };
    match (left.as_small(), right.as_small(), left.as_fraction(), right.as_fraction()) {
        (Some(a), Some(b), ..) => Some(a.cmp(&b)),
        (.., None, None) => left.compare_integers(right),
        (None, _, None, Some(x)) => exactly(left.as_integer()?, x),
        (_, None, Some(x), None) => exactly(right.as_integer()?, x).map(Ordering::reverse),
        _ => left.as_numeric()?.partial_cmp(&right.as_numeric()?),
    }
}

#[inline(always)]
fn on_small(heap: &mut Heap, operator: Operator, a: i64, b: i64) -> Option<Value> {
    match operator {
        Operator::Add => Value::small(a + b),
        Operator::Subtract => Value::small(a - b),
        Operator::Multiply => Value::small(a.checked_mul(b)?),
        Operator::Divide => on_fractions(heap, operator, a as f64, b as f64),
        Operator::Quotient => Value::small(a.checked_div(b)?),
        Operator::Remainder => Value::small(a.checked_rem(b)?),
        _ => satisfies(operator, Some(a.cmp(&b))),
    }
}

#[inline(always)]
fn on_fractions(heap: &mut Heap, operator: Operator, a: f64, b: f64) -> Option<Value> {
    match operator {
        Operator::Add => Some(heap.fraction(a + b)),
        Operator::Subtract => Some(heap.fraction(a - b)),
        Operator::Multiply => Some(heap.fraction(a * b)),
        Operator::Divide => (b != 0.0).then(|| heap.fraction(a / b)),
        _ => satisfies(operator, a.partial_cmp(&b)),
    }
}

/// The result of `operator`, and the [`seen`] bit for its operands, if it takes no lookup.
#[inline(always)]
pub(super) fn quickly(
    heap: &mut Heap,
    operator: Operator,
    left: Value,
    right: Value,
) -> Option<(Value, u16)> {
    if let (Some(a), Some(b)) = (left.as_small(), right.as_small()) {
        return Some((on_small(heap, operator, a, b)?, seen::INTEGERS));
    }
    if operator == Operator::At {
        let index = (right.as_small()? as usize).wrapping_sub(1);
        return Some((*left.as_table()?.get(index)?, seen::ELEMENT));
    }
    let (a, b, bit) = match (left.as_fraction(), right.as_fraction()) {
        (Some(a), Some(b)) => (a, b, seen::FRACTIONS),
        _ if operator == Operator::Equal => return None,
        (Some(a), None) => (a, right.as_small()? as f64, seen::FRACTION_INTEGER),
        (None, b) => (left.as_small()? as f64, b?, seen::INTEGER_FRACTION),
    };
    Some((on_fractions(heap, operator, a, b)?, bit))
}

impl Vm {
    /// Applies `operator` to the number `left` and any value.
    pub fn arithmetic(&mut self, operator: Operator, left: Value, right: Value) -> Outcome {
        if let Some((result, _)) = quickly(&mut self.heap, operator, left, right) {
            return Ok(result);
        }
        let [first, second] = &mut [[0]; 2];
        if operator != Operator::Divide
            && let Some(a) = Integer::of(&left, first)
            && let Some(b) = Integer::of(&right, second)
        {
            return self.on_integers(operator, a, b);
        }
        let same_kind = left.shape().kind == right.shape().kind;
        match operator {
            Operator::Equal if !same_kind => return Ok(Value::FALSE),
            Operator::NotEqual if right.as_numeric().is_none() => return Ok(Value::TRUE),
            _ => {}
        }
        let (a, b) = (self.numeric(left)?, self.numeric(right)?);
        if let Some(truth) = satisfies(operator, compare(left, right)) {
            return Ok(truth);
        }
        if matches!(operator, Operator::Quotient | Operator::Remainder)
            && right.as_fraction().is_some()
        {
            return Err(self.mismatch("a whole number", right));
        }
        on_fractions(&mut self.heap, operator, a, b).ok_or_else(|| self.division_by_zero())
    }

    #[inline(always)]
    fn on_integers(&mut self, operator: Operator, a: Integer, b: Integer) -> Outcome {
        Ok(match operator {
            Operator::Add => self.heap.sum(a, b),
            Operator::Subtract => self.heap.sum(a, b.negated()),
            Operator::Multiply if a.bits() + b.bits() > MAX_INTEGER_BITS => {
                let message = format!("an integer cannot exceed {MAX_INTEGER_BITS} bits");
                return Err(self.raise(Builtin::OutOfMemory, message));
            }
            Operator::Multiply => self.heap.product(a, b),
            Operator::Quotient | Operator::Remainder if b.is_zero() => {
                return Err(self.division_by_zero());
            }
            Operator::Quotient => self.heap.quotient(a, b),
            Operator::Remainder => self.heap.remainder(a, b),
            _ => satisfies(operator, Some(a.compare(b))).unwrap_or_default(),
        })
    }

    fn division_by_zero(&mut self) -> Throw {
        self.raise(Builtin::IllegalArgument, "division by zero")
    }
}
