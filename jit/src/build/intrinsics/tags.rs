//! Type tags and stack traces.

use frontend::Symbol;
use ir::ssa::{Id, Instruction, Type};
use runtime::contract::{self, TagIntrinsic};
use runtime::exception::raw::EMPTY_TRACE;
use runtime::shape::{Kind, ShapeId};
use runtime::tag::Builtin;
use runtime::value::raw::Value;

use super::{Builder, Expansion};
use crate::slow_paths;

impl Builder<'_> {
    pub(super) fn tag_intrinsic(&mut self, intrinsic: TagIntrinsic, operands: &[Id]) -> Expansion {
        match intrinsic {
            TagIntrinsic::IsTagged => {
                let tag = self.value_of(operands[1]).and_then(Value::as_tag);
                let known = tag.and_then(|tag| self.is_tagged(operands[0], tag.name()));
                known.map(|truth| self.constant(truth)).into()
            }
            TagIntrinsic::NewTrace => {
                let fields = EMPTY_TRACE.map(|field| self.constant(field));
                Expansion::Answer(self.allocate(ShapeId::TRACE, fields.into()))
            }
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
