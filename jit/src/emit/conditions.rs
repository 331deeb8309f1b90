//! Tests of values.

use std::mem::offset_of;

use cranelift::codegen::ir::InstructionData;
use cranelift::codegen::ir::condcodes::CondCode;
use cranelift::prelude::{Block, FloatCC, InstBuilder, IntCC, Value, types};
use ir::ssa::{Comparison, Condition};
use runtime::shape::{Shape, ShapeId};
use runtime::value::raw::{IMMEDIATE_TAG, POINTER_TAG};

use super::{Emitter, WORD, trusted};

impl Emitter<'_, '_> {
    /// The bits of `value + bias` under `mask`. They are zero when the tag is the one sought.
    pub(super) fn tag_mismatch(&mut self, value: Value, bias: i64, mask: u64) -> Value {
        let biased = self.offset(value, bias);
        let mask = self.word(mask);
        self.builder.ins().band(biased, mask)
    }

    pub(super) fn is_not_pointer(&mut self, value: Value) -> Value {
        self.tag_mismatch(value, -(POINTER_TAG as i64), 7)
    }

    pub(super) fn is_not_compact_fraction(&mut self, value: Value) -> Value {
        self.tag_mismatch(value, 1, 3)
    }

    fn shape_of(&mut self, cell: Value) -> Value {
        self.builder.ins().load(types::I32, trusted(), cell, -(POINTER_TAG as i32))
    }

    pub(super) fn shape_address(&mut self, cell: Value) -> Value {
        let number = self.shape_of(cell);
        let table = self.word(ShapeId::table_address());
        let three = self.word(3);
        let number = self.builder.ins().uextend(WORD, number);
        let offset = self.builder.ins().ishl(number, three);
        let entry = self.builder.ins().iadd(table, offset);
        self.builder.ins().load(WORD, trusted(), entry, 0)
    }

    /// Compares two words. Only the second can be a part of the instruction, so a constant goes there.
    fn order(&mut self, how: IntCC, a: Value, b: Value) -> Value {
        match self.constant(a) {
            Some(_) => self.builder.ins().icmp(how.swap_args(), b, a),
            None => self.builder.ins().icmp(how, a, b),
        }
    }

    /// The condition as a boolean, if it takes no branch.
    fn straight(&mut self, condition: Condition) -> Option<Value> {
        Some(match condition {
            Condition::True(id) => self.get(id),
            Condition::Overflowed(id) => self.overflows[&id],
            Condition::Same(a, b) => {
                let (a, b) = (self.get(a), self.get(b));
                self.builder.ins().icmp(IntCC::Equal, a, b)
            }
            Condition::Integers(comparison, a, b) => {
                let how = match comparison {
                    Comparison::Less => IntCC::SignedLessThan,
                    Comparison::LessOrEqual => IntCC::SignedLessThanOrEqual,
                    Comparison::Equal => IntCC::Equal,
                };
                let (a, b) = (self.get(a), self.get(b));
                self.order(how, a, b)
            }
            Condition::Fractions(comparison, a, b) => {
                let how = match comparison {
                    Comparison::Less => FloatCC::LessThan,
                    Comparison::LessOrEqual => FloatCC::LessThanOrEqual,
                    Comparison::Equal => FloatCC::Equal,
                };
                let (a, b) = (self.get(a), self.get(b));
                self.builder.ins().fcmp(how, a, b)
            }
            Condition::InBounds(index, length) => {
                let index = self.get(index);
                let length = self.get(length);
                let from_zero = self.offset(index, -2);
                self.order(IntCC::UnsignedLessThan, from_zero, length)
            }
            Condition::Pointer(id) => {
                let value = self.get(id);
                let mismatch = self.is_not_pointer(value);
                self.compare(IntCC::Equal, mismatch, 0)
            }
            Condition::CompactFraction(id) => {
                let value = self.get(id);
                let mismatch = self.is_not_compact_fraction(value);
                self.compare(IntCC::Equal, mismatch, 0)
            }
            Condition::Shape(id, shape) if shape == ShapeId::INTEGER.number() => {
                let value = self.get(id);
                let mismatch = self.tag_mismatch(value, 0, 1);
                self.compare(IntCC::Equal, mismatch, 0)
            }
            Condition::Shape(id, shape) if shape < ShapeId::INTEGER.number() => {
                let value = self.get(id);
                let low = self.builder.ins().ireduce(types::I8, value);
                self.compare(IntCC::Equal, low, u64::from(shape) << 3 | IMMEDIATE_TAG)
            }
            Condition::BothIntegers(a, b) => {
                let (a, b) = (self.get(a), self.get(b));
                let either = self.builder.ins().bor(a, b);
                let mismatch = self.tag_mismatch(either, 0, 1);
                self.compare(IntCC::Equal, mismatch, 0)
            }
            Condition::Shape(..) | Condition::Number(_) | Condition::TagBits(..) => return None,
            Condition::CellShape(id, shape) => {
                let cell = self.get(id);
                let own = self.shape_of(cell);
                self.compare(IntCC::Equal, own, shape.into())
            }
            Condition::Declared(id, position) => {
                let object = self.get(id);
                let shape = self.shape_address(object);
                let progress = self.builder.ins().load(
                    types::I32,
                    trusted(),
                    shape,
                    offset_of!(Shape, progress) as i32,
                );
                self.compare(IntCC::UnsignedGreaterThan, progress, position.into())
            }
            Condition::Flag(address) => {
                let address = self.word(address);
                let flag = self.builder.ins().load(types::I8, trusted(), address, 0);
                self.compare(IntCC::NotEqual, flag, 0)
            }
        })
    }

    fn last_test(&mut self, condition: Condition, yes: Block, no: Block) -> Value {
        let truth = self.straight(condition).or_else(|| self.after_tests(condition, yes, no));
        truth.expect("every condition has a last test")
    }

    /// Cranelift puts `no` right after the branch, unless that block is cold.
    pub(super) fn branch(&mut self, condition: Condition, yes: Block, no: Block) {
        let truth = self.last_test(condition, yes, no);
        self.builder.ins().brif(truth, yes, &[], no, &[]);
    }

    /// The same with `yes` in that place, if the test has an opposite that costs no more.
    pub(super) fn branch_falling_to_yes(&mut self, condition: Condition, yes: Block, no: Block) {
        let truth = self.last_test(condition, yes, no);
        let flow = &self.builder.func.dfg;
        if let Some(test) = flow.value_def(truth).inst()
            && let InstructionData::IntCompare { cond, args: [a, b], .. } = flow.insts[test]
        {
            let opposite = self.builder.ins().icmp(cond.complement(), a, b);
            self.builder.ins().brif(opposite, no, &[], yes, &[]);
        } else {
            self.builder.ins().brif(truth, yes, &[], no, &[]);
        }
    }

    /// The last test of a condition on a value that may be no pointer. The others lead to `yes` or `no`.
    fn after_tests(&mut self, condition: Condition, yes: Block, no: Block) -> Option<Value> {
        let (Condition::Shape(id, _) | Condition::Number(id) | Condition::TagBits(id, _)) =
            condition
        else {
            return None;
        };
        let value = self.get(id);
        if condition == Condition::Number(id) {
            // Only pointers and immediates end in the bits 01.
            let is_in_the_word = self.tag_mismatch(value, -(POINTER_TAG as i64), 3);
            let rare = self.cold_block();
            self.builder.ins().brif(is_in_the_word, yes, &[], rare, &[]);
            self.enter(rare);
        }
        if condition == Condition::Shape(id, ShapeId::FRACTION.number()) {
            let compact = self.straight(Condition::CompactFraction(id))?;
            self.leave_if(compact, yes);
        }
        let immediate = self.is_not_pointer(value);
        self.leave_if(immediate, no);
        match condition {
            Condition::Shape(_, shape) => self.straight(Condition::CellShape(id, shape)),
            Condition::Number(_) => {
                self.straight(Condition::CellShape(id, ShapeId::FRACTION.number()))
            }
            Condition::TagBits(_, wanted) => {
                let shape = self.shape_address(value);
                let field = offset_of!(Shape, tag_bits) as i32;
                let own = self.builder.ins().load(WORD, trusted(), shape, field);
                let wanted = self.word(wanted);
                let shared = self.builder.ins().band(own, wanted);
                Some(self.compare(IntCC::NotEqual, shared, 0))
            }
            _ => None,
        }
    }

    pub(super) fn truth(&mut self, condition: Condition) -> Value {
        self.straight(condition).unwrap_or_else(|| {
            let [no, yes, done] = [(); 3].map(|()| self.builder.create_block());
            let result = self.builder.append_block_param(done, types::I8);
            self.branch(condition, yes, no);
            for (truth, block) in [(0, no), (1, yes)] {
                self.enter(block);
                let truth = self.builder.ins().iconst(types::I8, truth);
                self.jump(done, &[truth]);
            }
            self.enter(done);
            result
        })
    }
}
