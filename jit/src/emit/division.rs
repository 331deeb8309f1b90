//! Dividing a small integer by a constant, without the processor's slow instruction for that.
//!
//! The method is that of Granlund and Montgomery: multiply by a reciprocal that is rounded up, and keep
//! the high word. A small integer is a bit short of a word, so the reciprocal always fits one.

use cranelift::prelude::{InstBuilder, Value};
use ir::ssa::IntegerOp;

use super::Emitter;

/// The bits of a small integer's magnitude.
const MAGNITUDE_BITS: u32 = 62;

impl Emitter<'_, '_> {
    /// The quotient or the remainder that `op` stands for. The `divisor` is at least two, and not doubled.
    pub(super) fn divide_by_constant(
        &mut self,
        op: IntegerOp,
        dividend: Value,
        divisor: u64,
    ) -> Value {
        if op == IntegerOp::UnsignedRemainder && divisor.is_power_of_two() {
            let low_bits = self.word(2 * divisor - 1);
            return self.builder.ins().band(dividend, low_bits);
        }
        let is_signed = matches!(op, IntegerOp::Quotient | IntegerOp::Remainder);
        let quotient = if divisor.is_power_of_two() {
            self.quotient_by_shift(dividend, divisor.ilog2() + 1, is_signed)
        } else {
            self.quotient_by_reciprocal(dividend, divisor, is_signed)
        };
        if matches!(op, IntegerOp::Quotient | IntegerOp::UnsignedQuotient) {
            return self.builder.ins().iadd(quotient, quotient);
        }
        let multiple = self.multiply_by_constant(quotient, 2 * divisor as i64);
        self.builder.ins().isub(dividend, multiple)
    }

    /// The word `dividend` over two to the power `places`, rounded towards zero.
    fn quotient_by_shift(&mut self, mut dividend: Value, places: u32, is_signed: bool) -> Value {
        if is_signed {
            let sign = self.shift_right(dividend, u64::BITS - 1);
            let unused = self.word(u64::BITS - places);
            let just_short_of_divisor = self.builder.ins().ushr(sign, unused);
            dividend = self.builder.ins().iadd(dividend, just_short_of_divisor);
        }
        self.shift_right(dividend, places)
    }

    /// The quotient, not doubled, of the doubled `dividend`.
    fn quotient_by_reciprocal(&mut self, dividend: Value, divisor: u64, is_signed: bool) -> Value {
        let bits = divisor.next_power_of_two().ilog2();
        let reciprocal = self.word((1_u128 << (MAGNITUDE_BITS + bits)) / u128::from(divisor) + 1);
        let high = self.builder.ins().smulhi(dividend, reciprocal);
        let rounded_down = self.shift_right(high, bits - 1);
        if !is_signed {
            return rounded_down;
        }
        let minus_one_if_negative = self.shift_right(dividend, u64::BITS - 1);
        self.builder.ins().isub(rounded_down, minus_one_if_negative)
    }
}
