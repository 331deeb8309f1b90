//! Type tags and stack traces.

use frontend::Symbol;
use ir::ssa::{Condition, Id, Instruction, Type};
use runtime::contract::{self, TagIntrinsic};
use runtime::exception::raw::EMPTY_TRACE;
use runtime::shape::{Kind, ShapeId};
use runtime::tag::{Builtin, Tag};
use runtime::value::raw::Value;

use super::{Builder, Expansion};
use crate::{shape_numbered, slow_paths};

impl Builder<'_> {
    pub(super) fn tag_intrinsic(&mut self, intrinsic: TagIntrinsic, operands: &[Id]) -> Expansion {
        match intrinsic {
            TagIntrinsic::IsTagged => {
                let tag = self.value_of(operands[1]).and_then(Value::as_tag);
                let known = tag.and_then(|tag| self.is_tagged(operands[0], tag.name()));
                known.map(|truth| self.constant(truth)).into()
            }
            TagIntrinsic::MayBeTagged => {
                Expansion::Answer(self.may_be_tagged(operands[0], operands[1]))
            }
            TagIntrinsic::NewTrace => {
                let fields = EMPTY_TRACE.map(|field| self.constant(field));
                Expansion::Answer(self.allocate(ShapeId::TRACE, fields.into()))
            }
        }
    }

    /// It may answer true where the native does not, since the kernel then asks again.
    fn may_be_tagged(&mut self, value: Id, tag: Id) -> Id {
        let Some(bit) = self.value_of(tag).and_then(Value::as_tag).map(Tag::bit) else {
            return self.constant(true);
        };
        let has_bit = |shape: ShapeId| shape.shape().tag_bits & bit != 0;
        match self.shape_of(value) {
            Some(shape) => self.constant(has_bit(shape)),
            None if (ShapeId::NIL.number()..=ShapeId::FRACTION.number())
                .map(shape_numbered)
                .any(has_bit) =>
            {
                self.constant(true)
            }
            None => self.truth(Condition::TagBits(value, bit), true),
        }
    }

    /// Whether `value` has a tag, if the shapes of its chain are known.
    fn is_tagged(&mut self, mut value: Id, name: Symbol) -> Option<bool> {
        loop {
            let shape = self.shape_of(value)?.shape();
            if shape.traits.mirage || matches!(shape.kind, Kind::Exception | Kind::FarReference) {
                return None;
            }
            let is_tagged = shape.traits.tags.iter().any(|tag| tag.is_subtype_of(name));
            if is_tagged || shape.traits.orphan {
                return Some(is_tagged);
            }
            value = self.parent_of(value, shape);
        }
    }

    /// What `__isTagged(value, Isolate)` answers.
    pub(super) fn is_tagged_as_isolate(&mut self, value: Id) -> Id {
        let isolate = Builtin::Isolate.tag();
        if let Some(known) = self.is_tagged(value, isolate.name()) {
            return self.constant(known);
        }
        let call = Instruction::CallLeaf {
            address: slow_paths::leaf as *const () as usize,
            data: contract::is_tagged as slow_paths::Leaf as usize,
            arguments: vec![self.boxed(value), self.constant(isolate)],
        };
        self.emit_call("__isTagged", call, Type::Value)
    }
}
