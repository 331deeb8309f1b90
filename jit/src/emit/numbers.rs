//! Arithmetic and boxing. Integers stay in their doubled form throughout.

use cranelift::prelude::{AbiParam, InstBuilder, MemFlagsData, Signature, Value, types};
use ir::ssa::{FractionOp, Id, IntegerOp, UnaryOp};
use runtime::value::raw::{FRACTION_BIAS, FRACTION_ROTATION, POINTER_TAG, TRUTH_BIT};

use super::{Emitter, WORD, trusted};

/// Where a fraction's cell keeps its bits, from a pointer to it.
const FRACTION_BITS: i32 = 8 - POINTER_TAG as i32;

impl Emitter<'_, '_> {
    /// Shifts with the sign.
    pub(super) fn shift_right(&mut self, word: Value, places: u32) -> Value {
        if let Some(known) = self.constant(word) {
            return self.word((known >> places) as u64);
        }
        let places = self.word(places);
        self.builder.ins().sshr(word, places)
    }

    fn halve(&mut self, integer: Value) -> Value {
        self.shift_right(integer, 1)
    }

    pub(super) fn multiply_by_constant(&mut self, word: Value, factor: i64) -> Value {
        if factor.count_ones() == 1 {
            let places = self.word(factor.trailing_zeros());
            return self.builder.ins().ishl(word, places);
        }
        let factor = self.word(factor as u64);
        self.builder.ins().imul(word, factor)
    }

    pub(super) fn integer(
        &mut self,
        id: Id,
        op: IntegerOp,
        left: Id,
        right: Id,
        checked: bool,
    ) -> Value {
        let (a, b) = (self.get(left), self.get(right));
        let divides = matches!(
            op,
            IntegerOp::Quotient
                | IntegerOp::Remainder
                | IntegerOp::UnsignedQuotient
                | IntegerOp::UnsignedRemainder
        );
        match self.constant(b).map(|doubled| doubled / 2) {
            Some(divisor @ 2..) if divides => {
                return self.divide_by_constant(op, a, divisor as u64);
            }
            Some(factor) if op == IntegerOp::Multiply && !checked => {
                return self.multiply_by_constant(a, factor);
            }
            _ => {}
        }
        let is_a_count =
            matches!(op, IntegerOp::Multiply | IntegerOp::ShiftLeft | IntegerOp::ShiftRight);
        let b = if is_a_count { self.halve(b) } else { b };
        let build = self.builder.ins();
        let (result, overflowed) = match (op, checked) {
            (IntegerOp::Add, true) => build.sadd_overflow(a, b),
            (IntegerOp::Subtract, true) => build.ssub_overflow(a, b),
            (IntegerOp::Multiply, true) => build.smul_overflow(a, b),
            (IntegerOp::Add, _) => return build.iadd(a, b),
            (IntegerOp::Subtract, _) => return build.isub(a, b),
            (IntegerOp::Multiply, _) => return build.imul(a, b),
            (IntegerOp::And, _) => return build.band(a, b),
            (IntegerOp::Or, _) => return build.bor(a, b),
            (IntegerOp::Xor, _) => return build.bxor(a, b),
            (IntegerOp::ShiftLeft, _) => return build.ishl(a, b),
            (IntegerOp::ShiftRight, _) => {
                let shifted = build.sshr(a, b);
                let all_but_the_tag = self.word(!1_u64);
                return self.builder.ins().band(shifted, all_but_the_tag);
            }
            (IntegerOp::Remainder, _) => return build.srem(a, b),
            (IntegerOp::UnsignedRemainder, _) => return build.urem(a, b),
            (IntegerOp::Quotient | IntegerOp::UnsignedQuotient, _) => {
                let quotient =
                    if op == IntegerOp::Quotient { build.sdiv(a, b) } else { build.udiv(a, b) };
                return self.builder.ins().iadd(quotient, quotient);
            }
        };
        self.overflows.insert(id, overflowed);
        result
    }

    pub(super) fn fraction(&mut self, op: FractionOp, left: Id, right: Id) -> Value {
        let (a, b) = (self.get(left), self.get(right));
        match op {
            FractionOp::Add => self.builder.ins().fadd(a, b),
            FractionOp::Subtract => self.builder.ins().fsub(a, b),
            FractionOp::Multiply => self.builder.ins().fmul(a, b),
            FractionOp::Divide => self.builder.ins().fdiv(a, b),
        }
    }

    pub(super) fn math(&mut self, address: usize, left: Id, right: Id) -> Value {
        let fractions = |count| vec![AbiParam::new(types::F64); count];
        let signature =
            Signature { params: fractions(2), returns: fractions(1), call_conv: self.convention };
        let signature = self.builder.import_signature(signature);
        let address = self.word(address);
        let arguments = [self.get(left), self.get(right)];
        let call = self.builder.ins().call_indirect(signature, address, &arguments);
        self.forget_context();
        self.builder.inst_results(call)[0]
    }

    pub(super) fn unary(&mut self, op: UnaryOp, operand: Id) -> Value {
        let value = self.get(operand);
        match op {
            UnaryOp::IntegerToFraction => self.integer_to_fraction(value),
            UnaryOp::NumberToFraction => self.number_to_fraction(value),
            UnaryOp::FractionToInteger => {
                let whole = self.builder.ins().fcvt_to_sint_sat(WORD, value);
                self.builder.ins().iadd(whole, whole)
            }
            UnaryOp::BoxFraction => self.box_fraction(value),
            UnaryOp::BoxCompactFraction => self.box_compact(value),
            UnaryOp::UnboxCompactFraction => self.unbox_compact(value),
            UnaryOp::UnboxFraction => self.unbox_fraction(value),
            UnaryOp::BoxBoolean => {
                let truth = self.builder.ins().uextend(WORD, value);
                let shift = self.word(TRUTH_BIT);
                let bit = self.builder.ins().ishl(truth, shift);
                self.offset(bit, runtime::value::raw::Value::FALSE.bits() as i64)
            }
            UnaryOp::FunctionOf => {
                let shape = self.shape_address(value);
                let field = std::mem::offset_of!(runtime::shape::Shape, function) as i32;
                self.builder.ins().load(WORD, trusted(), shape, field)
            }
            UnaryOp::CodeOf => {
                // Its code was attached before its closures got a shape.
                let field = std::mem::offset_of!(ir::Function, attachment) as i32;
                self.builder.ins().load(WORD, trusted(), value, field)
            }
            UnaryOp::Not => self.compare(cranelift::prelude::IntCC::Equal, value, 0),
            UnaryOp::Absolute => self.builder.ins().fabs(value),
            UnaryOp::SquareRoot => self.builder.ins().sqrt(value),
            UnaryOp::Floor => self.builder.ins().floor(value),
            UnaryOp::Ceiling => self.builder.ins().ceil(value),
        }
    }

    fn integer_to_fraction(&mut self, integer: Value) -> Value {
        let whole = self.halve(integer);
        self.builder.ins().fcvt_from_sint(types::F64, whole)
    }

    fn number_to_fraction(&mut self, number: Value) -> Value {
        let [fraction, done] = [(); 2].map(|()| self.builder.create_block());
        let result = self.builder.append_block_param(done, types::F64);
        let is_fraction = self.tag_mismatch(number, 0, 1);
        self.leave_if(is_fraction, fraction);
        let converted = self.integer_to_fraction(number);
        self.jump(done, &[converted]);
        self.enter(fraction);
        let unboxed = self.unbox_fraction(number);
        self.jump(done, &[unboxed]);
        self.enter(done);
        result
    }

    fn unbox_fraction(&mut self, value: Value) -> Value {
        let slow = self.cold_block();
        let done = self.builder.create_block();
        let result = self.builder.append_block_param(done, types::F64);
        let in_cell = self.is_not_compact_fraction(value);
        self.leave_if(in_cell, slow);
        let compact = self.unbox_compact(value);
        self.jump(done, &[compact]);
        self.enter(slow);
        let loaded = self.builder.ins().load(types::F64, trusted(), value, FRACTION_BITS);
        self.jump(done, &[loaded]);
        self.enter(done);
        result
    }

    /// On x86-64 a subtraction reads a wide constant from memory, where an addition needs it in a register.
    fn subtract_wide(&mut self, word: Value, constant: u64) -> Value {
        let constant = self.word(constant);
        self.builder.ins().isub(word, constant)
    }

    fn unbox_compact(&mut self, value: Value) -> Value {
        let rotation = self.word(FRACTION_ROTATION);
        let biased = self.builder.ins().rotr(value, rotation);
        let bits = self.subtract_wide(biased, FRACTION_BIAS);
        self.builder.ins().bitcast(types::F64, MemFlagsData::new(), bits)
    }

    fn box_compact(&mut self, fraction: Value) -> Value {
        let bits = self.builder.ins().bitcast(WORD, MemFlagsData::new(), fraction);
        let biased = self.subtract_wide(bits, FRACTION_BIAS.wrapping_neg());
        let rotation = self.word(FRACTION_ROTATION);
        self.builder.ins().rotl(biased, rotation)
    }

    fn box_fraction(&mut self, fraction: Value) -> Value {
        let slow = self.cold_block();
        let done = self.builder.create_block();
        let result = self.builder.append_block_param(done, WORD);
        let rotated = self.box_compact(fraction);
        let needs_cell = self.is_not_compact_fraction(rotated);
        self.builder.ins().brif(needs_cell, slow, &[], done, &[rotated.into()]);
        self.enter(slow);
        self.call_cold(self.cold_calls.box_fraction, &[fraction]);
        let cell = self.cold_answer();
        self.jump(done, &[cell]);
        self.enter(done);
        result
    }
}
