//! Operators on numbers, and indexing.

use ir::bytecode::{Delivery, Operator};
use ir::ssa::{
    Comparison, Condition, FractionOp, Id, Instruction, IntegerOp, Storage, Type, UnaryOp,
};
use runtime::code::seen;
use runtime::heap::cell::ELEMENTS;
use runtime::shape::ShapeId;
use runtime::value::raw::Value;

use super::calls::Arguments;
use super::cells::Class;
use super::facts::{Pure, Range};
use super::{Builder, Done, Flow};
use crate::slow_paths;

/// From this many routes on, an equality asks the runtime once whether its receiver has redefined
/// it, and does not check each shape.
const ROUTES_OF_A_VARIED_EQUALITY: usize = 4;
/// Whole fractions below this size are converted without a call, as `natives/numbers.rs` does.
const WHOLE_LIMIT: f64 = 1e18;
/// The range that such a fraction is then in.
const WHOLE_RANGE: Range = Range { low: -(1 << 60), high: 1 << 60 };

/// The longest shift of a small integer that compiled code does itself.
pub(super) const MAX_SHIFT: i32 = 61;

/// A pair of operands that needs no lookup.
#[derive(Clone, Copy)]
struct Case {
    /// The bit of feedback that notes it.
    seen: u16,
    left: ShapeId,
    right: ShapeId,
}

const CASES: [Case; 5] = [
    Case { seen: seen::INTEGERS, left: ShapeId::INTEGER, right: ShapeId::INTEGER },
    Case { seen: seen::FRACTIONS, left: ShapeId::FRACTION, right: ShapeId::FRACTION },
    Case { seen: seen::FRACTION_INTEGER, left: ShapeId::FRACTION, right: ShapeId::INTEGER },
    Case { seen: seen::INTEGER_FRACTION, left: ShapeId::INTEGER, right: ShapeId::FRACTION },
    Case { seen: seen::ELEMENT, left: ShapeId::TABLE, right: ShapeId::INTEGER },
];

/// Stands for all the pairs with a fraction, where a site has seen several. Numbers of either kind
/// then share one operation, whose result stays unboxed.
const MIXED: Case = Case {
    seen: seen::FRACTIONS | seen::FRACTION_INTEGER | seen::INTEGER_FRACTION,
    left: ShapeId::FRACTION,
    right: ShapeId::FRACTION,
};

impl Case {
    fn has_fraction(self) -> bool {
        self.seen & MIXED.seen != 0
    }

    fn applies_to(self, operator: Operator) -> bool {
        match operator {
            Operator::At => self.seen == seen::ELEMENT,
            Operator::Quotient | Operator::Remainder => self.seen == seen::INTEGERS,
            Operator::Equal => self.left == self.right,
            _ => self.seen != seen::ELEMENT,
        }
    }
}

/// An operator that compares, in the terms that a graph has for that.
struct Test {
    comparison: Comparison,
    a: Id,
    b: Id,
    /// The truth of the comparison for which the operator answers `true`.
    sense: bool,
}

impl Test {
    fn of(operator: Operator, left: Id, right: Id) -> Option<Test> {
        let (comparison, a, b) = match operator {
            Operator::Less => (Comparison::Less, left, right),
            Operator::LessOrEqual => (Comparison::LessOrEqual, left, right),
            Operator::Greater => (Comparison::Less, right, left),
            Operator::GreaterOrEqual => (Comparison::LessOrEqual, right, left),
            Operator::NumericEqual | Operator::Equal | Operator::NotEqual => {
                (Comparison::Equal, left, right)
            }
            _ => return None,
        };
        Some(Test { comparison, a, b, sense: operator != Operator::NotEqual })
    }
}

/// The least and the greatest exact result, which need not fit the word.
fn result_bounds(op: IntegerOp, left: Range, right: Range) -> (i128, i128) {
    let [a, b, c, d] = [left.low, left.high, right.low, right.high].map(i128::from);
    match op {
        IntegerOp::Add => (a + c, b + d),
        IntegerOp::Subtract => (a - d, b - c),
        IntegerOp::Multiply => {
            let mut corners = [a * c, a * d, b * c, b * d];
            corners.sort_unstable();
            (corners[0], corners[3])
        }
        IntegerOp::Quotient | IntegerOp::UnsignedQuotient => ((a / c).min(0), (b / c).max(0)),
        IntegerOp::Remainder | IntegerOp::UnsignedRemainder => {
            let bound = (c.abs().max(d.abs()) - 1).max(0);
            (a.clamp(-bound, 0), b.clamp(0, bound))
        }
        IntegerOp::And if a >= 0 && c >= 0 => (0, b.min(d)),
        IntegerOp::And if a >= 0 => (0, b),
        IntegerOp::And if c >= 0 => (0, d),
        IntegerOp::Or | IntegerOp::Xor if a >= 0 && c >= 0 => {
            (0, (b.max(d) as u128 + 1).next_power_of_two() as i128 - 1)
        }
        IntegerOp::And | IntegerOp::Or | IntegerOp::Xor => {
            (Range::ANY.low.into(), Range::ANY.high.into())
        }
        IntegerOp::ShiftLeft | IntegerOp::ShiftRight => {
            let [least, most] = [c, d].map(|places| places.clamp(0, MAX_SHIFT.into()));
            if op == IntegerOp::ShiftLeft {
                ((a << least).min(a << most), (b << least).max(b << most))
            } else {
                ((a >> least).min(a >> most), (b >> least).max(b >> most))
            }
        }
    }
}

/// `1 / x`, if multiplying by that is exactly dividing by `x`, as it is for a power of two.
fn exact_inverse(x: f64) -> Option<f64> {
    const STORED_DIGITS: u64 = (1 << (f64::MANTISSA_DIGITS - 1)) - 1;
    let is_power_of_two = x.is_normal() && x.to_bits() & STORED_DIGITS == 0;
    (is_power_of_two && x.recip().is_normal()).then(|| x.recip())
}

impl Builder<'_> {
    /// Tries the operands that need no lookup, and then sends the operator as a message.
    pub(super) fn binary(&mut self, operator: Operator, left: Id, right: Id) -> Flow<Done> {
        let is_left_known = self.shape_of(left).is_some();
        let (cases, open) = self.likely_cases(operator, left, right);
        let is_precaution = !open && !cases.is_empty();
        let coverage = self.choose(cases, open || self.is_distrusted(), |this, case| {
            this.check_operands(case, left, right)?;
            let result = match case.seen {
                seen::INTEGERS => this.on_integers(operator, left, right)?,
                seen::ELEMENT => this.element(left, right)?,
                _ => this.on_fractions(operator, left, right)?,
            };
            Ok(this.finish(result))
        });
        if coverage.is_complete() {
            return Ok(Done);
        }

        if is_precaution {
            self.expect_no_other_case();
        }
        let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
        let is_varied = self.site().routes().count() >= ROUTES_OF_A_VARIED_EQUALITY
            || self.has_seen(seen::MANY_ROUTES);
        if is_equality && is_varied && !is_left_known {
            let compare =
                |this: &mut Self| this.by_identity(left, right, operator == Operator::Equal);
            if self.attempt(self.has_failed(), compare).is_complete() {
                return Ok(Done);
            }
        }
        let arguments = Arguments::List(vec![right]);
        self.send(Some(self.site()), Delivery::Invoke, left, left, operator.selector(), &arguments)
    }

    fn check_operands(&mut self, case: Case, left: Id, right: Id) -> Flow {
        let are_unknown = self.shape_of(left).is_none() && self.shape_of(right).is_none();
        if case.seen == MIXED.seen {
            self.check(Condition::Number(left), true, "a value is not a number")?;
            self.check(Condition::Number(right), true, "a value is not a number")?;
            self.check(Condition::BothIntegers(left, right), false, "two values are integers")
        } else if case.seen == seen::INTEGERS && are_unknown && self.miss.is_some() {
            // One test leaves one way to the next case.
            self.check(Condition::BothIntegers(left, right), true, "a value is not a small integer")
        } else {
            self.check_shape(left, case.left)?;
            self.check_shape(right, case.right)
        }
    }

    /// The cases to build, and whether a send is needed after them.
    fn likely_cases(&self, operator: Operator, left: Id, right: Id) -> (Vec<Case>, bool) {
        let may_be = |id: Id, shape: ShapeId| self.shape_of(id).is_none_or(|own| own == shape);
        let mut cases = CASES.to_vec();
        cases.retain(|case| case.applies_to(operator) && may_be(left, case.left));
        let only_a_send_will_do = cases.is_empty();
        cases.retain(|case| may_be(right, case.right));
        let has_sent = self.has_seen(seen::MANY_ROUTES)
            || self.site().routes().any(|route| may_be(left, route.shapes[0]));

        if self.shape_of(left).is_some() && self.shape_of(right).is_some() {
            // Only overflow and bounds can fail now, whatever other callers have done here.
            let open = cases.is_empty() || (has_sent && self.has_failed());
            return (cases, open);
        }
        cases.retain(|case| self.has_seen(case.seen));
        if cases.iter().filter(|case| case.has_fraction()).count() > 1 {
            cases.retain(|case| !case.has_fraction());
            cases.push(MIXED);
        }
        (cases, has_sent || only_a_send_will_do)
    }

    /// Equality for receivers of many shapes, most of which will not have redefined it.
    fn by_identity(&mut self, left: Id, right: Id, sense: bool) -> Flow<Done> {
        let call = Instruction::CallLeaf {
            address: slow_paths::compares_by_identity as *const () as usize,
            data: 0,
            arguments: self.all_boxed(&[left, right]),
        };
        let answer = self.emit_call("compares_by_identity", call, Type::Value);
        let is_identity = self.is(answer, Value::TRUE);
        self.check(is_identity, true, "a value has its own equality")?;
        let same = self.identity(left, right);
        let truth = self.truth(same, sense);
        Ok(self.finish(truth))
    }

    fn on_integers(&mut self, operator: Operator, left: Id, right: Id) -> Flow<Id> {
        if let Some(Test { comparison, a, b, sense }) = Test::of(operator, left, right) {
            return Ok(self.truth(Condition::Integers(comparison, a, b), sense));
        }
        let op = match operator {
            Operator::Add => IntegerOp::Add,
            Operator::Subtract => IntegerOp::Subtract,
            Operator::Multiply => IntegerOp::Multiply,
            Operator::Divide => return self.on_fractions(operator, left, right),
            Operator::Quotient | Operator::Remainder => self.division(operator, left, right)?,
            _ => unreachable!("no other operator has a case for two integers"),
        };
        self.integer(op, left, right)
    }

    /// Checks the divisor, and answers the cheapest operation that is right for the dividend.
    fn division(&mut self, operator: Operator, dividend: Id, divisor: Id) -> Flow<IntegerOp> {
        let is_positive = Condition::Integers(Comparison::Less, self.constant(0), divisor);
        self.check(is_positive, true, "a divisor is not positive")?;
        let is_natural = self.range_of(dividend).low >= 0;
        Ok(match operator {
            Operator::Quotient if is_natural => IntegerOp::UnsignedQuotient,
            Operator::Quotient => IntegerOp::Quotient,
            _ if is_natural => IntegerOp::UnsignedRemainder,
            _ => IntegerOp::Remainder,
        })
    }

    /// An operation on small integers. It is checked only if their ranges allow an overflow.
    pub(super) fn integer(&mut self, op: IntegerOp, left: Id, right: Id) -> Flow<Id> {
        let commutes = matches!(op, IntegerOp::Add | IntegerOp::Multiply);
        let swaps = commutes && self.graph.constant(left).is_some();
        let (left, right) = if swaps { (right, left) } else { (left, right) };
        let operation = Pure::Integer(op, left, right);
        if let Some(known) = self.state.results.get(&operation) {
            return Ok(*known);
        }
        let (low, high) = result_bounds(op, self.range_of(left), self.range_of(right));
        let range = Range::clamped(low, high);
        let checked = low < Range::ANY.low.into() || high > Range::ANY.high.into();
        if !checked && let Some(exact) = range.only().and_then(Value::small) {
            return Ok(self.constant(exact));
        }
        let result = self.emit(Instruction::Integer { op, left, right, checked }, Type::Integer);
        if checked {
            self.check(Condition::Overflowed(result), false, "an integer overflows")?;
        }
        self.narrow(result, range);
        self.state.results.insert(operation, result);
        Ok(result)
    }

    fn on_fractions(&mut self, operator: Operator, left: Id, right: Id) -> Flow<Id> {
        let x = self.unboxed_fraction(left);
        let y = self.unboxed_fraction(right);
        if let Some(Test { comparison, a, b, sense }) = Test::of(operator, x, y) {
            return Ok(self.truth(Condition::Fractions(comparison, a, b), sense));
        }
        let op = match operator {
            Operator::Add => FractionOp::Add,
            Operator::Subtract => FractionOp::Subtract,
            Operator::Multiply => FractionOp::Multiply,
            Operator::Divide => FractionOp::Divide,
            _ => unreachable!("no other operator has a case for fractions"),
        };
        let may_be_zero = self.graph.constant(y).is_none_or(|bits| f64::from_bits(bits) == 0.0);
        if op == FractionOp::Divide && may_be_zero {
            let is_zero = if self.shape_of(right) == Some(ShapeId::INTEGER) {
                Condition::Integers(Comparison::Equal, right, self.constant(0))
            } else {
                Condition::Fractions(Comparison::Equal, y, self.constant_fraction(0.0))
            };
            self.check(is_zero, false, "a divisor is zero")?;
        }
        Ok(self.fraction(op, x, y))
    }

    /// An operation on unboxed fractions.
    pub(super) fn fraction(&mut self, op: FractionOp, x: Id, y: Id) -> Id {
        if op == FractionOp::Divide
            && let Some(inverse) =
                self.graph.constant(y).map(f64::from_bits).and_then(exact_inverse)
        {
            let inverse = self.constant_fraction(inverse);
            return self.fraction(FractionOp::Multiply, x, inverse);
        }
        self.emit_once(Pure::Fraction(op, x, y), Instruction::Fraction(op, x, y), Type::Fraction)
    }

    /// A whole fraction as a small integer, if it is one.
    pub(super) fn whole(&mut self, fraction: Id) -> Flow<Id> {
        let size = self.unary(UnaryOp::Absolute, fraction, Type::Fraction);
        let fits =
            Condition::Fractions(Comparison::Less, size, self.constant_fraction(WHOLE_LIMIT));
        self.check(fits, true, "a fraction is too big for a small integer")?;
        let whole = self.unary(UnaryOp::FractionToInteger, fraction, Type::Integer);
        self.narrow(whole, WHOLE_RANGE);
        Ok(whole)
    }

    /// Checks that the integer `index` is in the bounds of `table`. Answers the word that it means
    /// in a virtual table, and otherwise makes the table real.
    fn check_index(&mut self, table: Id, index: Id) -> Flow<Option<u32>> {
        let length = self.length_of(table);
        let is_within = if self.range_of(index).low >= 1
            && self.decide(Condition::InBounds(index, length)).is_none()
        {
            Condition::Integers(Comparison::LessOrEqual, index, length)
        } else {
            Condition::InBounds(index, length)
        };
        self.check(is_within, true, "an index is out of bounds")?;
        if let Some(position) = self.value_of(index).map(Value::as_count)
            && let Some(elements) = self.elements_of(table)
            && (1..=elements.len()).contains(&position)
        {
            return Ok(Some(ELEMENTS + position as u32 - 1));
        }
        self.materialize(table);
        Ok(None)
    }

    pub(super) fn element(&mut self, table: Id, index: Id) -> Flow<Id> {
        Ok(match self.check_index(table, index)? {
            Some(word) => self.load(table, word, Class::Element),
            None => {
                let element = Storage::Element(self.resolve(table), index);
                self.load_from(element, Class::Element, Type::Value)
            }
        })
    }

    pub(super) fn set_element(&mut self, table: Id, index: Id, value: Id) -> Flow {
        match self.check_index(table, index)? {
            Some(word) => self.store(table, word, Class::Element, value),
            None => {
                self.store_to(Storage::Element(self.resolve(table), index), Class::Element, value)
            }
        }
        Ok(())
    }
}
