//! Giving an object a slot or another parent, or raising the exception that says why not.

use frontend::Symbol;
use ir::scope::ScopeKind;

use super::exception::Throw;
use crate::object::heap::cell::Cell;
use crate::object::shape::{FIELDS, Naming, Shape, SlotKind, Traits};
use crate::object::slots::{MAX_SLOTS, Taken};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

impl Vm {
    /// Adds a slot to an object or frame, other than by its declaration.
    pub fn add_slot(
        &mut self,
        scope: Value,
        name: Symbol,
        kind: SlotKind,
        value: Value,
    ) -> Result<(), Throw> {
        let shape = scope.shape();
        let (Some(cell), Some(layout)) = (scope.as_scope(), shape.layout) else {
            let message = format!("cannot add the slot `{name}` to {}", self.describe(scope));
            return Err(self.raise(Builtin::IllegalOperation, message));
        };
        let variable = layout.field(name).filter(|_| layout.kind != ScopeKind::Object);
        if variable.is_some() && scope.slot(name).is_some() {
            return Err(self.duplicate(name));
        }
        if let Some((index, constant)) = variable.filter(|_| kind == SlotKind::Field) {
            layout.disturb(name);
            constant.break_now();
            self.heap.store(cell, FIELDS + index, value);
            return Ok(());
        }
        if cell.with_dictionary(|own| own.size() >= MAX_SLOTS) == Some(true) {
            let message = format!("an object cannot have more than {MAX_SLOTS} slots");
            return Err(self.raise(Builtin::OutOfMemory, message));
        }
        if !shape.has_dictionary && !Shape::has_room() {
            return Err(self.too_many_shapes());
        }

        let is_declared = layout.expects_annotated(name, shape.progress);
        if !is_declared && kind != SlotKind::Hidden {
            layout.disturb(name);
        }
        let naming = match kind {
            _ if is_declared => Naming::Written,
            _ if name.is_transient() => Naming::Computed,
            SlotKind::Delegate(_) | SlotKind::External(_) | SlotKind::Hidden => Naming::Written,
            _ => Naming::Computed,
        };
        self.heap.add_slot(cell, name, kind, value, naming).map_err(|Taken| self.duplicate(name))
    }

    pub(crate) fn too_many_shapes(&mut self) -> Throw {
        self.raise(Builtin::OutOfMemory, "the program has made too many kinds of object")
    }

    /// Assigns `super`.
    pub fn set_parent(&mut self, cell: Cell, parent: Value) -> Result<(), Throw> {
        if self.heap.is_in_chain(cell.into(), parent) {
            return Err(
                self.raise(Builtin::IllegalOperation, "an object cannot be its own ancestor")
            );
        }
        self.heap.forget_ancestry(cell.into());
        let (shape, orphan) = (cell.shape(), parent == Value::NIL);
        self.heap.write(cell, shape.parent_location(), parent);
        if orphan != shape.traits.orphan {
            cell.set_shape(shape.with_traits(Traits { orphan, ..shape.traits.clone() }).id);
        }
        Ok(())
    }
}
