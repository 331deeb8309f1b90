//! Making objects and reaching their slots. The kernel builds the meta-object protocol on these.

use frontend::{Symbol, sym};
use ir::Variant;
use ir::scope::ScopeKind;

use super::contract::Intrinsic::{HasShape, Object};
use super::contract::{Answer, Declaration, control, leaf, pure};
use crate::execute::builtins;
use crate::execute::code::Code;
use crate::execute::exception::{Outcome, Throw};
use crate::execute::{ReflectiveSend, Search, Target, Window};
use crate::kernel;
use crate::object::heap::cell::CLOSURE_SCOPE;
use crate::object::shape::MIRROR;
use crate::object::shape::{Kind, Shape, ShapeId, Slot, SlotKind, Traits};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What compiled code can do with objects by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectIntrinsic {
    /// Whether two values are the same word.
    Identical,
    /// Whether a value is an object, and not a frame or a native value.
    IsObject,
    /// The mirror of a mirage, or else `nil`.
    MirrorOf,
    /// The value of `super`.
    ParentOf,
    /// A clone, if making it runs no code.
    TryClone,
    /// A new object with a block as its body.
    Build,
    /// A send whose selector and arguments are values.
    Invoke,
    /// The same, without asking the mirror of the object where the search starts.
    InvokeUnmirrored,
}

pub(super) static NIL: &[Declaration] = &[pure("==", 1, |_, a| Ok((a[0] == a[1]).into()))
    .answers(Answer::Boolean)
    .intrinsic(Object(ObjectIntrinsic::Identical))];

pub(super) static FUNCTIONS: &[Declaration] = &[
    leaf("root", 0, |vm, _| Ok(vm.root())),
    pure("__identical", 2, |_, a| Ok((a[0] == a[1]).into()))
        .answers(Answer::Boolean)
        .intrinsic(Object(ObjectIntrinsic::Identical)),
    pure("__nativelyEqual", 2, |vm, a| Ok(vm.heap.natively_equal(a[0], a[1]).into()))
        .answers(Answer::Boolean),
    pure("__isBoolean", 1, |_, a| Ok(a[0].as_boolean().is_some().into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::BOOLEAN)),
    pure("__isObject", 1, |_, a| Ok(a[0].shape().is_object().into()))
        .answers(Answer::Boolean)
        .intrinsic(Object(ObjectIntrinsic::IsObject)),
    pure("__kind", 1, |_, a| Ok(kind_name(a[0].shape()).into())),
    control("__build", 5, build).intrinsic(Object(ObjectIntrinsic::Build)),
    leaf("__openObject", 6, open_object),
    leaf("__openFrame", 1, |vm, a| {
        vm.scope(a[0]).map(|scope| vm.heap.frame(*ir::scope::OPEN_FRAME, scope).into())
    }),
    pure("__mirrorOf", 1, |_, a| Ok(mirror_of(a[0]))).intrinsic(Object(ObjectIntrinsic::MirrorOf)),
    leaf("__setMirror", 2, |vm, a| {
        a[0].cell()
            .filter(|cell| cell.shape().traits.mirage)
            .inspect(|cell| vm.heap.write(*cell, MIRROR, a[1]));
        Ok(a[1])
    }),
    pure("__parentOf", 1, |_, a| Ok(a[0].parent())).intrinsic(Object(ObjectIntrinsic::ParentOf)),
    leaf("__enclosing", 1, |vm, a| vm.scope(a[0]).map(|scope| vm.onward(Search::Name, scope))),
    leaf("__extends", 1, |_, a| Ok(a[0].shape().traits.extends.into())),
    leaf("__isByCopy", 1, |_, a| Ok(a[0].shape().traits.by_copy.into())),
    pure("__sameFamily", 2, |_, a| Ok(same_family(a[0], a[1]).into())).answers(Answer::Boolean),
    pure("__tryClone", 1, |vm, a| Ok(try_clone(vm, a[0]).unwrap_or_default()))
        .intrinsic(Object(ObjectIntrinsic::TryClone)),
    leaf("__copyObject", 2, |vm, a| {
        let original = a[0].as_scope().ok_or_else(|| vm.mismatch("an object", a[0]))?;
        let copy = vm.heap.copy_object(original);
        vm.set_parent(copy, a[1]).map(|()| copy.into())
    }),
    pure("__slotNames", 1, |vm, a| {
        let names = if a[0].as_scope().is_some() {
            a[0].slot_names()
        } else {
            builtins::get().names(Some(a[0].shape().kind))
        };
        Ok(vm.heap.table(&names.into_iter().map(Value::from).collect::<Vec<_>>()))
    })
    .answers(Answer::Table),
    leaf("__inListedOrder", 1, in_listed_order),
    pure("__slotKind", 2, slot_kind),
    pure("__slotValue", 2, |vm, a| {
        Ok(a[0].slot(vm.symbol(a[1])?).map_or(Value::NIL, |(_, value)| value))
    }),
    // The code of a method, or the selector that an imported one stands for.
    leaf("__slotCode", 2, |vm, a| {
        Ok(match a[0].slot(vm.symbol(a[1])?).map(|(slot, _)| slot.kind) {
            Some(kind) if let Some(code) = kind.function() => code.into(),
            Some(SlotKind::Delegate(selector)) => selector.into(),
            _ => Value::NIL,
        })
    }),
    leaf("__setSlot", 3, |vm, a| {
        if let (Some(cell), Some((slot, _))) = (a[0].as_scope(), a[0].slot(vm.symbol(a[1])?)) {
            cell.shape()
                .layout
                .and_then(|layout| layout.field(slot.name))
                .inspect(|(_, constant)| constant.break_now());
            match slot.kind {
                // These hold nothing, or what the runtime relies on.
                SlotKind::Method(_) | SlotKind::External(_) | SlotKind::Dictionary => {}
                _ if slot.name == sym!("super") && cell.shape().is_object() => {
                    vm.set_parent(cell, a[2])?
                }
                _ => vm.heap.write(cell, slot.location, a[2]),
            }
        }
        Ok(a[2])
    }),
    leaf("__addSlot", 5, add_slot),
    leaf("__removeSlot", 2, |vm, a| match (a[0].as_scope(), a[0].slot(vm.symbol(a[1])?)) {
        (Some(cell), Some((slot, value)))
            if slot.name != sym!("super") && slot.kind != SlotKind::Hidden =>
        {
            vm.heap.remove_slot(cell, slot);
            Ok(value)
        }
        _ => Err(vm.raise(Builtin::IllegalOperation, "this slot cannot be removed")),
    }),
    // The scope in which a lexical search finds a name: the root for a built-in, or else `nil`.
    leaf("__holder", 2, |vm, a| {
        let (scope, name) = (vm.scope(a[0])?, vm.symbol(a[1])?);
        Ok(match vm.find_defined(None, Search::Name, scope, name) {
            (_, Target::Missing) => Value::NIL,
            (_, Target::Builtin(_)) => vm.root(),
            (holder, _) => holder,
        })
    }),
    control("__invoke", 5, |vm, window| invoke(vm, window, Search::Message))
        .intrinsic(Object(ObjectIntrinsic::Invoke)),
    control("__invokeUnmirrored", 5, |vm, window| invoke(vm, window, Search::Unmirrored))
        .intrinsic(Object(ObjectIntrinsic::InvokeUnmirrored)),
];

/// `__invoke(start, receiver, selector, arguments, reads)`.
fn invoke(vm: &mut Vm, window: Window, search: Search) -> Outcome {
    let [start, receiver, selector, arguments, reads] = window.take();
    let window = window.spread(vm, arguments)?;
    let reads = reads == Value::TRUE;
    vm.send_reflectively(window, ReflectiveSend { search, start, receiver, selector, reads })
}

fn mirror_of(value: Value) -> Value {
    value
        .cell()
        .filter(|cell| cell.shape().traits.mirage)
        .map_or(Value::NIL, |cell| cell.read(MIRROR))
}

fn kind_name(shape: &Shape) -> Symbol {
    match shape.kind {
        Kind::Nil => sym!("nil"),
        Kind::Boolean => sym!("boolean"),
        Kind::Symbol => sym!("symbol"),
        Kind::Tag => sym!("tag"),
        Kind::Number => sym!("number"),
        Kind::Fraction => sym!("fraction"),
        Kind::Table => sym!("table"),
        Kind::Text => sym!("text"),
        Kind::Bytes => sym!("bytes"),
        Kind::Exception => sym!("exception"),
        Kind::FarReference => sym!("farReference"),
        Kind::Future => sym!("future"),
        Kind::Internal => sym!("internal"),
        Kind::Closure(_) => sym!("closure"),
        Kind::Syntax(_) => sym!("syntax"),
        Kind::Scope(_) if shape.is_object() => sym!("object"),
        Kind::Scope(_) => sym!("frame"),
    }
}

/// Whether `value` could be a clone of `original`.
fn same_family(value: Value, original: Value) -> bool {
    if value.shape_id() == original.shape_id() && !value.shape().has_dictionary {
        return true;
    }
    match (value.as_scope(), value.shape().layout, original.shape().layout) {
        (Some(scope), Some(a), Some(b)) => {
            let has = |slot: &Slot| scope.slot(slot.name).is_some_and(|own| own.kind == slot.kind);
            std::ptr::eq(a, b) && original.added_slots().iter().all(has)
        }
        _ => kind_name(value.shape()) == kind_name(original.shape()),
    }
}

impl Vm {
    /// `value` if code can run in it, as an object, a frame or the root can.
    pub(super) fn scope(&mut self, value: Value) -> Result<Value, Throw> {
        if value == Value::ROOT || value.as_scope().is_some() {
            Ok(value)
        } else {
            Err(self.mismatch("an object", value))
        }
    }
}

/// `__build(block, parent, extends, tags, byCopy)`: a new object with `block` as its body. If
/// `byCopy` is `nil`, it is an isolate when its tags or its parent's say so.
fn build(vm: &mut Vm, window: Window) -> Outcome {
    let [block, parent, extends, tags, by_copy] = window.take();
    let isolate = sym!("Isolate");
    let own = tags.as_table().filter(|tags| tags.iter().all(|tag| tag.as_tag().is_some()));
    let is_isolate = by_copy.as_boolean().or_else(|| {
        let tagged =
            own?.iter().filter_map(|tag| tag.as_tag()).any(|tag| tag.is_subtype_of(isolate));
        Some(tagged || vm.heap.is_tagged(parent, isolate).ok()?)
    });
    let (Kind::Closure(function), Some(closure), Some(own), Some(by_copy)) =
        (block.shape().kind, block.cell(), own, is_isolate)
    else {
        return window.call(vm, kernel!("__buildSlowly"), [block, parent, extends, tags]);
    };
    let (extends, orphan) = (extends == Value::TRUE, parent == Value::NIL);
    let body = Code::of(function).variant(if by_copy { Variant::Isolate } else { Variant::Object });
    let shape = body.instance(
        |known| {
            (known.extends, known.orphan) == (extends, orphan)
                && known.tags.iter().map(|tag| Value::from(*tag)).eq(own.iter().copied())
        },
        || Traits {
            tags: own.iter().filter_map(|tag| tag.as_tag()).collect(),
            extends,
            by_copy,
            mirage: false,
            orphan,
        },
    );
    let shape = shape.ok_or_else(|| vm.too_many_shapes())?;
    window.with([parent, Value::count(shape.id.0 as usize)]).enter(
        vm,
        body,
        closure.get(CLOSURE_SCOPE),
        Value::NIL,
    )
}

/// `__openObject(scope, parent, extends, tags, byCopy, mirage)`: an object without slots. A scope
/// of `nil` is the root.
fn open_object(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (scope, tags) =
        (if a[0] == Value::NIL { Value::ROOT } else { vm.scope(a[0])? }, vm.tags(a[3])?.into());
    let [extends, by_copy, mirage] = [a[2], a[4], a[5]].map(|flag| flag == Value::TRUE);
    // Passing an isolate copies its scope, which must still be a scope afterwards.
    if by_copy && scope != Value::ROOT && scope.shape().kind != Kind::Scope(ScopeKind::Captures) {
        return Err(vm.mismatch("the variables that an isolate copies", scope));
    }
    if !Shape::has_room() {
        return Err(vm.too_many_shapes());
    }
    let traits = Traits { tags, extends, by_copy, mirage, orphan: a[1] == Value::NIL };
    Ok(vm.heap.open_object(traits, scope, a[1]).into())
}

/// A clone of a table, or of an object if that takes no mirror and no `Field` object.
fn try_clone(vm: &mut Vm, original: Value) -> Option<Value> {
    if let Some(elements) = original.as_table() {
        return Some(vm.heap.table(elements));
    }
    let mut copy = |object: Value| {
        let (cell, shape) = (object.cell()?, object.shape());
        (shape.is_object() && !shape.traits.mirage && !cell.has_custom_fields())
            .then(|| vm.heap.copy_object(cell))
    };
    let first = copy(original)?;
    let mut child = first;
    while child.shape().traits.extends && !child.shape().traits.orphan {
        let parent = copy(Value::from(child).parent())?;
        let (cell, word) = child.locate(child.shape().parent_location());
        cell.initialize(word, parent.into());
        child = parent;
    }
    Some(first.into())
}

/// `__inListedOrder(names)`: the names of an object's methods, in the order in which its mirror lists them.
fn in_listed_order(vm: &mut Vm, a: &[Value]) -> Outcome {
    if !vm.runtime.options.hashed_methods {
        return Ok(a[0]);
    }
    let names = vm.table(&a[0])?.iter().map(|name| vm.symbol(*name));
    let mut names = names.collect::<Result<Vec<_>, _>>()?;
    let count = names.len();
    names.sort_by_cached_key(|name| java_bucket(name.as_str(), count));
    Ok(vm.heap.table(&Vec::from_iter(names.into_iter().map(Value::from))))
}

/// Where `key` is in a Java `HashMap` that has grown to `count` keys from the 8 buckets that 2.23 gives
/// an object's methods. It doubles when it is over three quarters full.
fn java_bucket(key: &str, count: usize) -> usize {
    let buckets = (4 * count).div_ceil(3).next_power_of_two().max(8);
    let add = |hash: u32, unit: u16| hash.wrapping_mul(31).wrapping_add(unit.into());
    let hash = key.encode_utf16().fold(0, add);
    (hash ^ hash >> 16) as usize % buckets
}

fn slot_kind(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (name, builtins) = (vm.symbol(a[1])?, builtins::get());
    let is_root = a[0].shape().is_root();
    let kind = match a[0].slot(name).map(|(slot, _)| slot.kind) {
        Some(SlotKind::Field) => sym!("field"),
        Some(SlotKind::Method(_)) => sym!("method"),
        Some(SlotKind::Annotated(_)) => sym!("annotated"),
        Some(SlotKind::External(_)) => sym!("external"),
        Some(SlotKind::Delegate(_)) => sym!("delegate"),
        Some(SlotKind::CustomField) => sym!("customField"),
        Some(SlotKind::CustomMethod) => sym!("customMethod"),
        Some(SlotKind::Hidden | SlotKind::Dictionary) => sym!("hidden"),
        None if builtins.method(a[0].shape().kind, name).is_some() => sym!("native"),
        None if is_root && builtins.public_function(name).is_some() => sym!("native"),
        None => return Ok(Value::NIL),
    };
    Ok(kind.into())
}

/// `__addSlot(scope, name, kind, detail, value)`, with the kinds and details of `__slotKind` and
/// `__slotCode`. A method's code is made independent of where it was written.
fn add_slot(vm: &mut Vm, a: &[Value]) -> Outcome {
    let kind = match vm.symbol(a[2])?.as_str() {
        "field" => SlotKind::Field,
        "method" => SlotKind::Method(vm.code(a[3])?.function.unbound()),
        "annotated" => SlotKind::Annotated(vm.code(a[3])?.function.unbound()),
        "external" if a[0].shape().traits.by_copy => {
            return Err(
                vm.raise(Builtin::IllegalOperation, "an isolate cannot have external methods")
            );
        }
        "external" => match vm.code(a[3])? {
            code if super::code::is_external(code, a[4]) => SlotKind::External(code.function),
            _ => return Err(vm.mismatch("the scope of this external method", a[4])),
        },
        "delegate" => SlotKind::Delegate(vm.symbol(a[3])?),
        "customField" => SlotKind::CustomField,
        "customMethod" => SlotKind::CustomMethod,
        _ => SlotKind::Hidden,
    };
    let name = vm.symbol(a[1])?;
    vm.add_slot(a[0], name, kind, a[4]).map(|()| Value::NIL)
}
