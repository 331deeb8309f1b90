//! The methods of numbers that are not operators. Big integers are left to the natives.

use ir::ssa::{Comparison, Condition, FractionOp, Id, Instruction, IntegerOp, Type, UnaryOp};
use runtime::contract::NumberIntrinsic;
use runtime::shape::{Kind, ShapeId};

use super::{Builder, Expansion, Flow};
use crate::build::arithmetic::MAX_SHIFT;
use crate::slow_paths;

impl Builder<'_> {
    pub(super) fn number_intrinsic(
        &mut self,
        intrinsic: NumberIntrinsic,
        operands: &[Id],
    ) -> Flow<Expansion> {
        let number = operands[0];
        let is_integer = self.shape_of(number) == Some(ShapeId::INTEGER);
        // The range of a rounded fraction and the overflow of `abs` are left to guards.
        let may_guard = self.expects_no_unwinding();
        let answer = match intrinsic {
            NumberIntrinsic::RequireWhole => return self.require_whole(number),
            _ if !self.is_plain_number(number) => None,
            NumberIntrinsic::Equal => self.is_no_number(operands[1]).then(|| self.constant(false)),
            NumberIntrinsic::NotEqual => {
                self.is_no_number(operands[1]).then(|| self.constant(true))
            }
            NumberIntrinsic::Compare if is_integer => self.compare(number, operands[1])?,
            NumberIntrinsic::Compare => None,
            NumberIntrinsic::Absolute if is_integer && may_guard => Some(self.absolute(number)?),
            NumberIntrinsic::Absolute if is_integer => None,
            NumberIntrinsic::Absolute => Some(self.on_fraction(UnaryOp::Absolute, number)),
            NumberIntrinsic::Floor
            | NumberIntrinsic::Ceiling
            | NumberIntrinsic::Round
            | NumberIntrinsic::Truncate
                if is_integer =>
            {
                Some(number)
            }
            NumberIntrinsic::Floor | NumberIntrinsic::Ceiling | NumberIntrinsic::Round
                if !may_guard =>
            {
                None
            }
            NumberIntrinsic::Floor => Some(self.rounded(UnaryOp::Floor, number)?),
            NumberIntrinsic::Ceiling => Some(self.rounded(UnaryOp::Ceiling, number)?),
            NumberIntrinsic::Round => Some(self.nearest(number)?),
            NumberIntrinsic::Truncate => None,
            NumberIntrinsic::SquareRoot => Some(self.on_fraction(UnaryOp::SquareRoot, number)),
            NumberIntrinsic::Sine => Some(self.math("sine", slow_paths::sine, number, number)),
            NumberIntrinsic::Cosine => {
                Some(self.math("cosine", slow_paths::cosine, number, number))
            }
            NumberIntrinsic::Tangent => {
                Some(self.math("tangent", slow_paths::tangent, number, number))
            }
            NumberIntrinsic::Logarithm => {
                Some(self.math("logarithm", slow_paths::logarithm, number, number))
            }
            NumberIntrinsic::BitAnd => self.on_bits(IntegerOp::And, operands)?,
            NumberIntrinsic::BitOr => self.on_bits(IntegerOp::Or, operands)?,
            NumberIntrinsic::BitXor => self.on_bits(IntegerOp::Xor, operands)?,
            NumberIntrinsic::ShiftLeft => self.on_bits(IntegerOp::ShiftLeft, operands)?,
            NumberIntrinsic::ShiftRight => self.on_bits(IntegerOp::ShiftRight, operands)?,
            NumberIntrinsic::Power => self
                .is_plain_number(operands[1])
                .then(|| self.math("power", slow_paths::power, number, operands[1])),
        };
        Ok(answer.into())
    }

    /// Whether `id` is known to be a small integer or a fraction.
    fn is_plain_number(&self, id: Id) -> bool {
        matches!(self.shape_of(id), Some(ShapeId::INTEGER | ShapeId::FRACTION))
    }

    /// Whether `id` is known not to be a number of any kind.
    fn is_no_number(&self, id: Id) -> bool {
        self.shape_of(id)
            .is_some_and(|shape| !matches!(shape.shape().kind, Kind::Number | Kind::Fraction))
    }

    fn require_whole(&mut self, number: Id) -> Flow<Expansion> {
        let coverage = self.attempt(self.has_failed(), |this| {
            this.check_shape(number, ShapeId::INTEGER)?;
            Ok(this.finish(number))
        });
        Ok(coverage.into())
    }

    /// `integer <=> other`, while `other` is likely to be a small integer too.
    fn compare(&mut self, integer: Id, other: Id) -> Flow<Option<Id>> {
        if self.shape_of(other) != Some(ShapeId::INTEGER) && self.has_failed() {
            return Ok(None);
        }
        self.check_shape(other, ShapeId::INTEGER)?;
        let is_below = Condition::Integers(Comparison::Less, integer, other);
        self.branch_off(is_below, |this| Ok(this.finish_with(-1)))?;
        let is_above = Condition::Integers(Comparison::Less, other, integer);
        self.branch_off(is_above, |this| Ok(this.finish_with(1)))?;
        Ok(Some(self.constant(0)))
    }

    /// A bit operation, while its operands and its result are likely to be small integers.
    fn on_bits(&mut self, op: IntegerOp, operands: &[Id]) -> Flow<Option<Id>> {
        let (number, other) = (operands[0], operands[1]);
        let is_shift = matches!(op, IntegerOp::ShiftLeft | IntegerOp::ShiftRight);
        let is_sure = !is_shift && self.shape_of(other) == Some(ShapeId::INTEGER);
        if self.shape_of(number) != Some(ShapeId::INTEGER) || (self.has_failed() && !is_sure) {
            return Ok(None);
        }
        self.check_shape(other, ShapeId::INTEGER)?;
        if is_shift {
            let [least, most] = [0, MAX_SHIFT].map(|places| self.constant(places));
            for (low, high) in [(least, other), (other, most)] {
                let is_in_order = Condition::Integers(Comparison::LessOrEqual, low, high);
                self.check(is_in_order, true, "a shift is negative or long")?;
            }
        }
        if op == IntegerOp::ShiftLeft {
            // A multiplication says when it overflows.
            let one = self.constant(1);
            let factor = self.integer(op, one, other)?;
            return self.integer(IntegerOp::Multiply, number, factor).map(Some);
        }
        self.integer(op, number, other).map(Some)
    }

    fn absolute(&mut self, integer: Id) -> Flow<Id> {
        let zero = self.constant(0);
        let is_natural = Condition::Integers(Comparison::LessOrEqual, zero, integer);
        self.branch_off(is_natural, |this| Ok(this.finish(integer)))?;
        self.integer(IntegerOp::Subtract, zero, integer)
    }

    fn on_fraction(&mut self, op: UnaryOp, number: Id) -> Id {
        let x = self.unboxed_fraction(number);
        self.unary(op, x, Type::Fraction)
    }

    fn rounded(&mut self, direction: UnaryOp, fraction: Id) -> Flow<Id> {
        let rounded = self.on_fraction(direction, fraction);
        self.whole(rounded)
    }

    /// Halves go up, which no rounding mode of the machine does.
    fn nearest(&mut self, fraction: Id) -> Flow<Id> {
        let x = self.unboxed_fraction(fraction);
        let half = self.constant_fraction(0.5);
        let floor = self.unary(UnaryOp::Floor, x, Type::Fraction);
        let below = self.whole(floor)?;
        let rest = self.fraction(FractionOp::Subtract, x, floor);
        let is_nearer_below = Condition::Fractions(Comparison::Less, rest, half);
        self.branch_off(is_nearer_below, |this| Ok(this.finish(below)))?;
        let one = self.constant(1);
        self.integer(IntegerOp::Add, below, one)
    }

    /// Calls `function`. One of a single argument ignores `y`.
    fn math(
        &mut self,
        name: &'static str,
        function: extern "C" fn(f64, f64) -> f64,
        x: Id,
        y: Id,
    ) -> Id {
        let x = self.unboxed_fraction(x);
        let y = self.unboxed_fraction(y);
        self.emit_call(name, Instruction::Math(function as usize, x, y), Type::Fraction)
    }
}
