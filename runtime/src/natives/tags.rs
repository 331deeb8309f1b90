//! Type tags and built-in exceptions.

use super::contract::Intrinsic::{self, HasShape};
use super::contract::{Answer, Declaration, leaf, pure};
use crate::execute::exception::{Outcome, Throw};
use crate::object::shape::ShapeId;
use crate::object::tag::{Builtin, Tag};
use crate::object::trace::{self, EMPTY_TRACE, field};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What compiled code can do with tags and exceptions by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TagIntrinsic {
    /// Whether a value or one of its parents has a tag.
    IsTagged,
    /// False if a value's shape rules a tag out.
    MayBeTagged,
    /// An empty stack trace.
    NewTrace,
}

pub(super) static METHODS: &[Declaration] = &[
    pure("typeName", 0, |vm, a| Ok(vm.tag(a[0])?.name().into())),
    pure("superTypes", 0, |vm, a| vm.tag(a[0]).map(|tag| tag_table(vm, tag.parents()))),
];

pub(super) static EXCEPTION: &[Declaration] = &[
    pure("message", 0, |_, a| part(a[0], field::MESSAGE)),
    pure("stackTrace", 0, |_, a| part(a[0], field::TRACE)),
    pure("__subject", 0, |_, a| part(a[0], field::SUBJECT)),
    pure("__culprit", 0, |_, a| part(a[0], field::CULPRIT)),
];

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__isTag", 1, |_, a| Ok(a[0].as_tag().is_some().into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::TAG)),
    pure("__isSubtype", 2, |vm, a| Ok(vm.tag(a[0])?.is_subtype_of(vm.symbol(a[1])?).into()))
        .answers(Answer::Boolean),
    pure("__typeTag", 2, |vm, a| Ok(Tag::transient(vm.symbol(a[0])?, &vm.tags(a[1])?).into())),
    pure("__isTagged", 2, is_tagged).intrinsic(Intrinsic::Tag(TagIntrinsic::IsTagged)),
    pure("__mayBeTagged", 2, |_, a| {
        Ok(a[1].as_tag().is_none_or(|tag| a[0].shape().tag_bits & tag.bit() != 0).into())
    })
    .answers(Answer::Boolean)
    .intrinsic(Intrinsic::Tag(TagIntrinsic::MayBeTagged)),
    pure("__ownTags", 1, |vm, a| {
        let mut tags = a[0].with_tags(<[Tag]>::to_vec);
        tags.extend(a[0].as_far_reference().map(|_| Builtin::FarReference.tag()));
        Ok(tag_table(vm, &tags))
    })
    .answers(Answer::Table),
    pure("__newTrace", 0, |vm, _| Ok(vm.heap.record(ShapeId::TRACE, &EMPTY_TRACE)))
        .intrinsic(Intrinsic::Tag(TagIntrinsic::NewTrace)),
    pure("__isTrace", 1, |_, a| Ok((a[0].shape_id() == ShapeId::TRACE).into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::TRACE)),
    pure("__isException", 1, |_, a| Ok(trace::tag_of(a[0]).is_some().into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::EXCEPTION)),
    leaf("__exception", 4, |vm, a| {
        let (tag, trace) = (vm.tag(a[0])?, vm.heap.record(ShapeId::TRACE, &EMPTY_TRACE));
        vm.text(&a[1])?;
        Ok(vm.heap.record(ShapeId::EXCEPTION, &[tag.into(), a[1], trace, a[2], a[3]]))
    }),
    pure("__fail", 2, |vm, a| {
        let (name, message) = (vm.symbol(a[0])?, vm.text(&a[1])?);
        let known = Builtin::all().iter().copied().find(|tag| tag.name() == name);
        let tag = known.unwrap_or_else(|| Tag::transient(name, &[Builtin::Exception.tag()]));
        Err(vm.raise_about(tag, message, Value::NIL, Value::NIL))
    }),
    pure("__mismatch", 2, |vm, a| {
        vm.text(&a[0]).and_then(|expected| Err(vm.mismatch(expected, a[1])))
    }),
    pure("__notBoolean", 1, |vm, a| Err(vm.mismatch("a boolean", a[0]))),
    leaf("__duplicate", 1, |vm, a| vm.symbol(a[0]).and_then(|name| Err(vm.duplicate(name)))),
    leaf("__notCallable", 2, |vm, a| {
        vm.symbol(a[0]).and_then(|name| Err(vm.not_callable(name, a[1])))
    }),
    leaf("__undefined", 2, |vm, a| {
        vm.symbol(a[0]).and_then(|name| Err(vm.undefined(name, a[1], false)))
    }),
];

/// `__isTagged(value, tag)`: a boolean, or `nil` if the tag is an object, or else the mirage whose
/// mirror must be asked.
pub fn is_tagged(vm: &mut Vm, a: &[Value]) -> Outcome {
    let Some(tag) = a[1].as_tag() else { return Ok(Value::NIL) };
    Ok(vm.heap.has_tag(a[0], tag).map_or_else(|mirage| mirage, Value::from))
}

fn part(exception: Value, word: u32) -> Outcome {
    Ok(exception.cell_of(ShapeId::EXCEPTION).map_or(Value::NIL, |cell| cell.get(word)))
}

fn tag_table(vm: &mut Vm, tags: &[Tag]) -> Value {
    vm.heap.table_from(tags.len(), |elements| {
        elements.iter_mut().zip(tags).for_each(|(own, tag)| *own = (*tag).into())
    })
}

impl Vm {
    /// A table of native type tags.
    pub(super) fn tags(&mut self, table: Value) -> Result<Vec<Tag>, Throw> {
        self.table(&table)?.iter().map(|tag| self.tag(*tag)).collect()
    }
}
