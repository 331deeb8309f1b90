//! Objects like those that are read from JSON, made from tables of names and values.

use super::members::field_name;
use super::read::{blank_in, define};
use crate::execute::exception::Outcome;
use crate::object::shared::transient;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// About how many words an object takes besides its members.
const OBJECT_WORDS: usize = 6;

/// `__records(names, rows, blank)`: a table with a copy of `blank` for each row, which has the row's
/// values as its members.
pub(super) fn records(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (rows, blank) = (vm.table(&a[1])?, blank_in(vm, a[2])?);
    let mut names = Vec::new();
    for name in vm.table(&a[0])? {
        names.push(transient::symbol(&field_name(vm.text(name)?)));
    }
    vm.check_room(rows.len().saturating_mul(names.len() + OBJECT_WORDS))?;
    let mut records = Vec::with_capacity(rows.len());
    for row in rows {
        let record = vm.heap.copy_object(blank);
        for (name, value) in names.iter().zip(vm.table(row)?) {
            define(vm, record, *name, *value)?;
        }
        records.push(record.into());
    }
    Ok(vm.heap.table(&records))
}
