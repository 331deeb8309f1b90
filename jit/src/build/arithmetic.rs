//! Operators on numbers, and indexing.

use ir::bytecode::{Delivery, Operator};
use ir::ssa::{
    Comparison, Condition, FractionOp, Id, Instruction, IntegerOp, Place, Type, UnaryOp,
};
use runtime::code::seen;
use runtime::heap::cell::ELEMENTS;
use runtime::shape::ShapeId;
use runtime::value::Value;

use super::calls::Arguments;
use super::cells::Class;
use super::facts::{ANY_INTEGER, Pure, Range};
use super::{Builder, Flow};

/// The operands that need no lookup: their feedback bit and their shapes.
const CASES: [(u16, ShapeId, ShapeId); 5] = [
    (seen::INTEGERS, ShapeId::INTEGER, ShapeId::INTEGER),
    (seen::FRACTIONS, ShapeId::FRACTION, ShapeId::FRACTION),
    (seen::FRACTION_INTEGER, ShapeId::FRACTION, ShapeId::INTEGER),
    (seen::INTEGER_FRACTION, ShapeId::INTEGER, ShapeId::FRACTION),
    (seen::ELEMENT, ShapeId::TABLE, ShapeId::INTEGER),
];

/// The comparison for an operator, whether its operands are swapped, and whether it is not negated.
fn comparison(operator: Operator) -> Option<(Comparison, bool, bool)> {
    Some(match operator {
        Operator::Less => (Comparison::Less, false, true),
        Operator::LessOrEqual => (Comparison::LessOrEqual, false, true),
        Operator::Greater => (Comparison::Less, true, true),
        Operator::GreaterOrEqual => (Comparison::LessOrEqual, true, true),
        Operator::NumericEqual | Operator::Equal => (Comparison::Equal, false, true),
        Operator::NotEqual => (Comparison::Equal, false, false),
        _ => return None,
    })
}

/// Whether `operator` needs no lookup for the operands of this case.
fn applies(operator: Operator, bit: u16) -> bool {
    match operator {
        Operator::At => bit == seen::ELEMENT,
        Operator::Quotient | Operator::Remainder => bit == seen::INTEGERS,
        Operator::Equal => bit == seen::INTEGERS || bit == seen::FRACTIONS,
        _ => bit != seen::ELEMENT,
    }
}

/// The range of the exact result.
fn result_range(op: IntegerOp, (a, b): Range, (c, d): Range) -> (i128, i128) {
    let [a, b, c, d] = [a, b, c, d].map(i128::from);
    match op {
        IntegerOp::Add => (a + c, b + d),
        IntegerOp::Subtract => (a - d, b - c),
        IntegerOp::Multiply => [a * d, b * c, b * d]
            .into_iter()
            .fold((a * c, a * c), |(low, high), n| (low.min(n), high.max(n))),
        IntegerOp::Quotient | IntegerOp::UnsignedQuotient => ((a / c).min(0), (b / c).max(0)),
        IntegerOp::Remainder | IntegerOp::UnsignedRemainder => {
            let bound = (c.abs().max(d.abs()) - 1).max(0);
            (a.clamp(-bound, 0), b.clamp(0, bound))
        }
    }
}

impl Builder<'_> {
    pub(super) fn binary(&mut self, operator: Operator, left: Id, right: Id) -> Flow {
        let (site, shapes) = (self.site(), (self.shape_of(left), self.shape_of(right)));
        let is_possible = |&(bit, a, b): &(u16, ShapeId, ShapeId)| {
            applies(operator, bit)
                && shapes.0.is_none_or(|own| own == a)
                && shapes.1.is_none_or(|own| own == b)
        };
        let is_certain = shapes.0.is_some() && shapes.1.is_some();
        let cases: Vec<_> = CASES
            .into_iter()
            .filter(is_possible)
            .filter(|(bit, ..)| is_certain || site.seen() & bit != 0)
            .collect();
        let may_reach = |first: ShapeId| shapes.0.is_none_or(|own| own == first);
        let needs_lookup = site.routes().any(|route| may_reach(route.shapes[0]))
            || site.seen() & seen::MANY_ROUTES != 0;
        let is_other = shapes.0.is_some_and(|own| {
            !CASES.iter().any(|(bit, first, _)| applies(operator, *bit) && *first == own)
        });
        // With both operands known, only overflow and bounds can fail, whatever other callers did.
        let open = if is_certain && !cases.is_empty() {
            needs_lookup && self.failures() > 0
        } else {
            needs_lookup || is_other || is_certain
        };
        self.choose(cases, open || self.is_distrusted(), |this, (bit, a, b)| {
            this.check_shape(left, a)?;
            this.check_shape(right, b)?;
            let result = match bit {
                seen::INTEGERS => this.on_integers(operator, left, right)?,
                seen::ELEMENT => this.element(left, right)?,
                _ => this.on_fractions(operator, left, right)?,
            };
            this.finish(result)
        })?;
        let is_varied = site.routes().nth(3).is_some() || site.seen() & seen::MANY_ROUTES != 0;
        if matches!(operator, Operator::Equal | Operator::NotEqual)
            && shapes.0.is_none()
            && is_varied
        {
            self.choose(vec![()], self.failures() > 0, |this, ()| {
                this.by_identity(left, right, operator == Operator::Equal)
            })?;
        }
        self.send(
            Some(site),
            Delivery::Invoke,
            left,
            left,
            operator.selector(),
            &Arguments::List(vec![right]),
        )
    }

    /// Equality for receivers of many shapes, most of which will not have redefined it.
    fn by_identity(&mut self, left: Id, right: Id, sense: bool) -> Flow {
        let (address, arguments) = (
            crate::slow_paths::compares_by_identity as *const () as usize,
            vec![self.boxed(left), self.boxed(right)],
        );
        let answer = self.emit_call(
            "compares_by_identity",
            Instruction::CallLeaf { address, data: 0, arguments },
            Type::Value,
        );
        let is_identity = self.is(answer, Value::TRUE);
        self.check(is_identity, true, "a value has its own equality")?;
        let same = self.identity(left, right);
        let truth = self.truth(same, sense);
        self.finish(truth)
    }

    fn on_integers(&mut self, operator: Operator, left: Id, right: Id) -> Flow<Id> {
        if let Some((comparison, swapped, sense)) = comparison(operator) {
            let (a, b) = if swapped { (right, left) } else { (left, right) };
            return Ok(self.truth(Condition::Integers(comparison, a, b), sense));
        }
        let op = match operator {
            Operator::Add => IntegerOp::Add,
            Operator::Subtract => IntegerOp::Subtract,
            Operator::Multiply => IntegerOp::Multiply,
            Operator::Divide => return self.on_fractions(operator, left, right),
            _ => {
                let zero = self.constant(0);
                self.check(
                    Condition::Integers(Comparison::Less, zero, right),
                    true,
                    "a divisor is not positive",
                )?;
                match (operator, self.range_of(left).0 >= 0) {
                    (Operator::Quotient, true) => IntegerOp::UnsignedQuotient,
                    (Operator::Quotient, false) => IntegerOp::Quotient,
                    (_, true) => IntegerOp::UnsignedRemainder,
                    (_, false) => IntegerOp::Remainder,
                }
            }
        };
        self.integer(op, left, right)
    }

    pub(super) fn integer(&mut self, op: IntegerOp, left: Id, right: Id) -> Flow<Id> {
        let swaps = matches!(op, IntegerOp::Add | IntegerOp::Multiply)
            && self.graph.constant(left).is_some();
        let (left, right) = if swaps { (right, left) } else { (left, right) };
        if let Some(known) = self.state.results.get(&Pure::Integer(op, left, right)) {
            return Ok(*known);
        }
        let (low, high) = result_range(op, self.range_of(left), self.range_of(right));
        let checked = low < ANY_INTEGER.0.into() || high > ANY_INTEGER.1.into();
        if let Some(exact) = Value::small(low as i64).filter(|_| low == high && !checked) {
            return Ok(self.constant(exact));
        }
        let result = self.emit(Instruction::Integer { op, left, right, checked }, Type::Integer);
        if checked {
            self.check(Condition::Overflowed(result), false, "an integer overflows")?;
        }
        let clamp = |n: i128| n.clamp(ANY_INTEGER.0.into(), ANY_INTEGER.1.into()) as i64;
        self.narrow(result, (clamp(low), clamp(high)));
        self.state.results.insert(Pure::Integer(op, left, right), result);
        Ok(result)
    }

    fn on_fractions(&mut self, operator: Operator, left: Id, right: Id) -> Flow<Id> {
        let (a, b) = (self.unboxed_fraction(left), self.unboxed_fraction(right));
        if let Some((comparison, swapped, sense)) = comparison(operator) {
            let (a, b) = if swapped { (b, a) } else { (a, b) };
            return Ok(self.truth(Condition::Fractions(comparison, a, b), sense));
        }
        let op = match operator {
            Operator::Add => FractionOp::Add,
            Operator::Subtract => FractionOp::Subtract,
            Operator::Multiply => FractionOp::Multiply,
            _ => FractionOp::Divide,
        };
        if op == FractionOp::Divide
            && self.graph.constant(b).is_none_or(|bits| f64::from_bits(bits) == 0.0)
        {
            let is_zero = match self.shape_of(right) {
                Some(ShapeId::INTEGER) => {
                    Condition::Integers(Comparison::Equal, right, self.constant(0))
                }
                _ => Condition::Fractions(Comparison::Equal, b, self.bits(0, Type::Fraction)),
            };
            self.check(is_zero, false, "a divisor is zero")?;
        }
        Ok(self.fraction(op, a, b))
    }

    pub(super) fn fraction(&mut self, op: FractionOp, a: Id, b: Id) -> Id {
        // Dividing by a power of two is multiplying by its exact inverse.
        let divisor = self
            .graph
            .constant(b)
            .map(f64::from_bits)
            .filter(|x| x.is_normal() && x.to_bits() << 12 == 0 && x.recip().is_normal());
        if let (FractionOp::Divide, Some(divisor)) = (op, divisor) {
            let inverse = self.bits(divisor.recip().to_bits(), Type::Fraction);
            return self.fraction(FractionOp::Multiply, a, inverse);
        }
        self.state.results.get(&Pure::Fraction(op, a, b)).copied().unwrap_or_else(|| {
            let result = self.emit(Instruction::Fraction(op, a, b), Type::Fraction);
            self.state.results.insert(Pure::Fraction(op, a, b), result);
            result
        })
    }

    /// A whole fraction as a small integer, if it is one.
    pub(super) fn whole(&mut self, fraction: Id) -> Flow<Id> {
        let (size, limit) = (
            self.unary(UnaryOp::Absolute, fraction, Type::Fraction),
            self.bits(1e18_f64.to_bits(), Type::Fraction),
        );
        self.check(
            Condition::Fractions(Comparison::Less, size, limit),
            true,
            "a fraction is too big for a small integer",
        )?;
        let whole = self.unary(UnaryOp::FractionToInteger, fraction, Type::Integer);
        self.narrow(whole, (-(1 << 60), 1 << 60));
        Ok(whole)
    }

    /// Checks that the integer `index` is in the bounds of `table`. Answers the word that it means
    /// in a virtual table, and otherwise makes the table real.
    fn check_index(&mut self, table: Id, index: Id) -> Flow<Option<u32>> {
        let length = self.length_of(table);
        self.check(Condition::InBounds(index, length), true, "an index is out of bounds")?;
        let position = self
            .value_of(index)
            .map(Value::as_count)
            .filter(|n| self.elements_of(table).is_some_and(|all| (1..=all.len()).contains(n)));
        if position.is_none() {
            self.materialize(table);
        }
        Ok(position.map(|n| ELEMENTS + n as u32 - 1))
    }

    pub(super) fn element(&mut self, table: Id, index: Id) -> Flow<Id> {
        Ok(match self.check_index(table, index)? {
            Some(word) => self.load(table, word, Class::Element),
            None => self.load_place(
                Place::Element(self.resolve(table), index),
                Class::Element,
                Type::Value,
            ),
        })
    }

    pub(super) fn set_element(&mut self, table: Id, index: Id, value: Id) -> Flow {
        match self.check_index(table, index)? {
            Some(word) => self.store(table, word, Class::Element, value),
            None => {
                self.store_place(Place::Element(self.resolve(table), index), Class::Element, value)
            }
        }
        Ok(())
    }
}
