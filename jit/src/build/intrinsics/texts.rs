//! Texts.

use ir::ssa::{Comparison, Condition, Id, Instruction, Storage, Type};
use runtime::builtins::NativeBody;
use runtime::contract::TextIntrinsic;
use runtime::heap::MAX_TEXT;
use runtime::heap::cell::{BYTES, CHARACTERS, Cell, LENGTH};
use runtime::shape::{Kind, ShapeId};
use runtime::value::raw::Value;

use super::{Builder, Expansion, Flow, NativeCall};
use crate::build::cells::Class;
use crate::build::checks::Fork;
use crate::build::facts::Range;

impl Builder<'_> {
    pub(super) fn text_intrinsic(
        &mut self,
        intrinsic: TextIntrinsic,
        call: NativeCall,
    ) -> Flow<Expansion> {
        let first = call.operands[0];
        let Some(shape) = self.shape_of(first) else { return Ok(Expansion::Declined) };
        // A stack trace is a text too, but has no length until it is printed.
        let is_measured = matches!(shape, ShapeId::TEXT | ShapeId::ROPE);
        match intrinsic {
            TextIntrinsic::IsText => {
                Ok(Expansion::Answer(self.constant(shape.shape().kind == Kind::Text)))
            }
            TextIntrinsic::Length | TextIntrinsic::Equal | TextIntrinsic::NotEqual
                if !is_measured =>
            {
                Ok(Expansion::Declined)
            }
            TextIntrinsic::Length => {
                let storage = Storage::Word(first, CHARACTERS);
                let length = self.load_from(storage, Class::Fixed, Type::Integer);
                self.narrow(length, Range { low: 0, high: MAX_TEXT as i64 });
                Ok(Expansion::Answer(length))
            }
            TextIntrinsic::Equal => self.compare_texts(call, shape, true),
            TextIntrinsic::NotEqual => self.compare_texts(call, shape, false),
        }
    }

    /// Answers `if_equal` for equal texts, and calls the native only if their bytes must be read.
    fn compare_texts(
        &mut self,
        call: NativeCall,
        shape: ShapeId,
        if_equal: bool,
    ) -> Flow<Expansion> {
        let (left, right) = (call.operands[0], call.operands[1]);
        let is_no_text = self.shape_of(right).is_some_and(|shape| shape.shape().kind != Kind::Text);
        // There is one text for each character of ASCII, so only that very text is equal to it.
        let identity_decides = self.is_character(left) || self.is_character(right) || is_no_text;
        let same = self.identity(left, right);
        if identity_decides {
            return Ok(Expansion::Answer(self.truth(same, if_equal)));
        }
        self.branch_off(same, |this| Ok(this.finish_with(if_equal)))?;

        let NativeBody::Leaf(body) = call.native.body() else { return Ok(Expansion::Declined) };
        let bytes = self.bytes_of(left);
        if self.literal(right).is_none() {
            let is_one_byte = Condition::Integers(Comparison::Equal, bytes, self.constant(1));
            self.branch_off(is_one_byte, |this| Ok(this.finish_with(!if_equal)))?;
        }

        let right = self.boxed(right);
        self.branch_off(Condition::Shape(right, ShapeId::TEXT.number()), |this| {
            let is_as_long = Condition::Integers(Comparison::Equal, bytes, this.bytes_of(right));
            this.branch_off(is_as_long, |this| {
                if shape == ShapeId::TEXT {
                    this.compare_first_words(left, right, if_equal)?;
                }
                this.call_leaf(body, NativeCall { operands: &[left, right], ..call })
            })?;
            Ok(this.finish_with(!if_equal))
        })?;
        Ok(Expansion::Declined)
    }

    /// For two flat texts of one length: goes on only if they are longer than a word, and start
    /// alike. The rest of a text's last word is zero.
    fn compare_first_words(&mut self, left: Id, right: Id, if_equal: bool) -> Flow {
        let bytes = self.bytes_of(if self.literal(right).is_some() { right } else { left });
        let is_empty = Condition::Integers(Comparison::Equal, bytes, self.constant(0));
        self.branch_off(is_empty, |this| Ok(this.finish_with(if_equal)))?;
        let [a, b] = [left, right]
            .map(|text| self.emit(Instruction::Load(Storage::Word(text, BYTES)), Type::Raw));
        let Fork { holds, fails } = self.fork(Condition::Same(a, b));
        self.follow(fails, |this| Ok(this.finish_with(!if_equal)));
        self.resume(holds)?;
        let is_short = Condition::Integers(Comparison::LessOrEqual, bytes, self.constant(8));
        self.branch_off(is_short, |this| Ok(this.finish_with(if_equal)))
    }

    /// Whether `id` is a literal text of one byte.
    fn is_character(&self, id: Id) -> bool {
        self.literal(id).is_some_and(|cell| cell.length() == 1)
    }

    fn literal(&self, id: Id) -> Option<Cell> {
        self.value_of(id)?.cell_of(ShapeId::TEXT)
    }

    fn bytes_of(&mut self, text: Id) -> Id {
        if let Some(cell) = self.literal(text) {
            return self.constant(Value::count(cell.length()));
        }
        self.load_from(Storage::Word(text, LENGTH), Class::Fixed, Type::Integer)
    }
}
