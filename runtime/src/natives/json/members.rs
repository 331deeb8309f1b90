//! Between the names of members and those of fields.
//!
//! No field can be called `super`, or have a name that ends in `:=`. The field for such a member has a
//! mark after its name.

use std::borrow::Cow;

use crate::execute::exception::Outcome;
use crate::object::shape::SlotKind;
use crate::object::shared::transient;
use crate::object::value::Value;
use crate::vm::raw::Vm;

const MARK: char = '\0';

fn is_reserved(name: &str) -> bool {
    let name = name.trim_end_matches(MARK);
    name == "super" || name.ends_with(":=")
}

pub(super) fn field_name(member: &str) -> Cow<'_, str> {
    if is_reserved(member) { format!("{member}{MARK}").into() } else { member.into() }
}

pub(super) fn member_name(field: &str) -> &str {
    field.strip_suffix(MARK).filter(|name| is_reserved(name)).unwrap_or(field)
}

fn has_field(object: Value, name: frontend::Symbol) -> bool {
    object.slot(name).is_some_and(|(slot, _)| slot.kind == SlotKind::Field && object.lists(&slot))
}

/// `__memberSlot(object, name)`: the symbol of the member's field, or `nil`.
pub(super) fn slot(vm: &mut Vm, a: &[Value]) -> Outcome {
    if !a[0].shape().is_object() {
        return Err(vm.mismatch("an object", a[0]));
    }
    let name = transient::symbol(&field_name(vm.text(&a[1])?));
    Ok(if has_field(a[0], name) { name.into() } else { Value::NIL })
}

/// `__memberNames(object)`.
pub(super) fn names(vm: &mut Vm, a: &[Value]) -> Outcome {
    if !a[0].shape().is_object() {
        return Err(vm.mismatch("an object", a[0]));
    }
    let mut fields = a[0].slot_names();
    fields.retain(|name| name.as_str() != "super" && has_field(a[0], *name));
    let names = Vec::from_iter(fields.iter().map(|name| vm.heap.text(member_name(name.as_str()))));
    Ok(vm.heap.table(&names))
}
