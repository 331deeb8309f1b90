//! The primitives below the library's maps and sets.

use super::contract::{Answer, Declaration, pure, unseen};
use crate::execute::exception::{Outcome, Throw};
use crate::object::equality::hash_of;
use crate::object::map::Map;
use crate::object::value::Value;
use crate::vm::raw::Vm;

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__hash", 1, |vm, a| Ok(visible_hash(vm, a[0]))).answers(Answer::SmallInteger),
    pure("__mapNew", 0, |vm, _| Ok(Map::empty(&mut vm.heap).into())),
    pure("__mapCopy", 1, |vm, a| Ok(map(vm, a[0])?.copy(&mut vm.heap))),
    pure("__mapGet", 3, |vm, a| Ok(vm.heap.map_get(a[0], a[1]).unwrap_or(a[2]))),
    unseen("__mapPut", 3, put),
    unseen("__mapRemove", 3, |vm, a| Ok(map(vm, a[0])?.remove(&mut vm.heap, a[1]).unwrap_or(a[2]))),
    pure("__mapSize", 1, |vm, a| Ok(map(vm, a[0])?.size())).answers(Answer::SmallInteger),
    pure("__mapKeys", 1, |vm, a| Ok(map(vm, a[0])?.keys(&mut vm.heap))).answers(Answer::Table),
    pure("__mapValues", 1, |vm, a| Ok(map(vm, a[0])?.values(&mut vm.heap))).answers(Answer::Table),
];

fn map(vm: &mut Vm, value: Value) -> Result<Map, Throw> {
    Map::of(value).ok_or_else(|| vm.mismatch("a native map", value))
}

fn put(vm: &mut Vm, a: &[Value]) -> Outcome {
    let map = map(vm, a[0])?;
    while let Err(needed) = map.put(&mut vm.heap, a[1], a[2]) {
        vm.table_size(needed.words)?;
        map.rebuild(&mut vm.heap);
    }
    Ok(a[2])
}

/// What `hashCode()` answers. Once hashes are fixed, it depends on no address.
fn visible_hash(vm: &mut Vm, value: Value) -> Value {
    let name = value.as_symbol().or(value.as_tag().map(|tag| tag.name()));
    match (name, value.as_far_reference()) {
        (Some(name), _) => Value::count(hash_of(name.as_str()) as usize),
        (_, Some(reference)) => Value::count(hash_of(reference.identity()) as usize),
        _ => vm.heap.hash(value),
    }
}
