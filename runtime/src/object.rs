//! Reading and changing the slots of objects and frames, below the meta-object protocol.

use frontend::{Symbol, sym};
use ir::scope::{Layout, ScopeKind};

use crate::exception::Throw;
use crate::heap::Heap;
use crate::heap::cell::{Cell, ELEMENTS};
use crate::shape::{
    FIELDS, Kind, LEXICAL_PARENT, Location, SUPER, Shape, ShapeId, Slot, SlotKind, Traits,
};
use crate::tag::{Builtin, Tag};
use crate::value::Value;
use crate::vm::Vm;

impl Cell {
    #[inline]
    pub(crate) fn locate(self, location: Location) -> (Cell, u32) {
        match location {
            Location::Inline(index) => (self, index),
            Location::Overflow(index) => {
                (self.get(SUPER).cell().expect("the shape has an overflow table"), ELEMENTS + index)
            }
        }
    }

    /// The value of a slot of this cell's shape.
    #[inline]
    pub fn read(self, location: Location) -> Value {
        let (cell, index) = self.locate(location);
        cell.get(index)
    }
}

impl Value {
    /// The cell, if this is an object or a frame.
    pub fn as_scope(self) -> Option<Cell> {
        self.cell().filter(|cell| matches!(cell.shape().kind, Kind::Scope(_)))
    }

    /// The object that it delegates to.
    #[inline]
    pub fn parent(self) -> Value {
        match self.cell().map(|cell| (cell, cell.shape())) {
            Some((cell, shape)) if !shape.traits.orphan => cell.read(shape.parent_location()),
            _ => Value::NIL,
        }
    }

    /// Its own slot `name` and what that stores. A variable that is still a hole does not count.
    pub fn slot(self, name: Symbol) -> Option<(Slot, Value)> {
        let cell = self.cell()?;
        let slot = cell.shape().slot(name)?;
        let value = match slot.kind {
            SlotKind::Method(_) => Value::NIL,
            _ => cell.read(slot.location),
        };
        (value != Value::HOLE).then_some((slot, value))
    }

    /// The names of its own slots, oldest first.
    pub fn slot_names(self) -> Vec<Symbol> {
        let shape = self.shape();
        let mut names: Vec<Symbol> = shape
            .added()
            .filter(|slot| slot.kind != SlotKind::Hidden)
            .map(|slot| slot.name)
            .collect();
        match shape.layout {
            Some(layout) if layout.kind != ScopeKind::Object => {
                let declared = layout.declarations.iter().rev().map(|declaration| declaration.name);
                names.extend(declared.filter(|name| self.slot(*name).is_some()));
            }
            Some(layout) => {
                names.retain(|name| {
                    layout.origin != ir::Origin::Kernel || !ir::Origin::is_primitive(*name)
                });
                names.push(sym!("super"));
            }
            None => {}
        }
        names.reverse();
        names
    }

    /// Whether `self == other` is sure to mean identity, and `!=` its opposite.
    #[inline]
    pub fn compares_by_identity(self, other: Value) -> bool {
        let mut object = self;
        loop {
            let shape = object.shape();
            match shape.kind {
                Kind::Scope(_) if !shape.has_plain_equality => return false,
                Kind::Scope(_) if !shape.traits.orphan => object = object.parent(),
                _ if object != self && !matches!(shape.kind, Kind::Scope(_)) => return false,
                Kind::Number | Kind::Fraction | Kind::Text | Kind::Tag | Kind::FarReference => {
                    return (ShapeId::NIL..=ShapeId::SYMBOL).contains(&other.shape_id());
                }
                _ => return true,
            }
        }
    }

    /// Its own type tags.
    pub fn with_tags<T>(self, read: impl FnOnce(&[Tag]) -> T) -> T {
        if let Some(reference) = self.as_far_reference() {
            read(&reference.tags)
        } else if let Some(tag) = crate::exception::tag_of(self) {
            read(&[tag, Builtin::Isolate.tag()])
        } else {
            read(&self.shape().traits.tags)
        }
    }

    /// Whether it or a parent has a tag that is a subtype of `name`. If the answer is up to a
    /// mirror, the error is the mirage.
    pub fn is_tagged(self, name: Symbol) -> Result<bool, Value> {
        let mut object = self;
        loop {
            let traits = object.shape().traits;
            if traits.mirage {
                return Err(object);
            }
            if object.with_tags(|tags| tags.iter().any(|tag| tag.is_subtype_of(name))) {
                return Ok(true);
            }
            if traits.orphan {
                return Ok(
                    object.shape_id() == ShapeId::FAR_REFERENCE && name == sym!("FarReference")
                );
            }
            object = object.parent();
        }
    }
}

impl Heap {
    /// A scope whose fields are all holes.
    #[inline]
    pub fn scope(&mut self, shape: ShapeId, words: u32, lexical: Value, parent: Value) -> Cell {
        let cell = self.allocate(shape, words as usize);
        cell.initialize(LEXICAL_PARENT, lexical);
        cell.initialize(SUPER, parent);
        (FIELDS..words).for_each(|index| cell.initialize(index, Value::HOLE));
        cell
    }

    /// A frame whose variables are all holes.
    #[inline]
    pub fn frame(&mut self, layout: &'static Layout, lexical: Value) -> Cell {
        self.scope(Shape::frame(layout), FIELDS + layout.fields, lexical, Value::NIL)
    }

    /// An object without tags, parent or slots.
    pub fn plain_object(&mut self, layout: &'static Layout, lexical: Value) -> Cell {
        let shape = Shape::empty(layout, Traits { orphan: true, ..Traits::default() });
        self.scope(shape.id, shape.words, lexical, Value::NIL)
    }

    /// Stores into a slot of `cell`'s shape.
    #[inline]
    pub fn write(&mut self, cell: Cell, location: Location, value: Value) {
        let (cell, index) = cell.locate(location);
        self.store(cell, index, value);
    }

    /// Gives `cell` the shape `next`, which has one more slot, and stores that slot's value.
    pub fn grow(&mut self, cell: Cell, next: &'static Shape, value: Value) {
        let Some(slot) = next.newest() else { return };
        if let Location::Overflow(index) = slot.location {
            let word = [cell.get(SUPER)];
            let used = word[0].as_table().filter(|_| index > 1).unwrap_or(&word);
            if used.len() <= index as usize {
                let table = self.table_from(2 * used.len(), |elements| {
                    elements.fill(Value::NIL);
                    elements[..used.len()].copy_from_slice(used);
                });
                self.store(cell, SUPER, table);
            }
        }
        cell.set_shape(next.id);
        if !matches!(slot.kind, SlotKind::Method(_)) {
            self.write(cell, slot.location, value);
        }
    }

    /// A shallow copy of an object, with the same parent.
    pub fn copy_object(&mut self, original: Cell) -> Cell {
        let shape = original.shape();
        let copy = self.allocate(shape.id, shape.words as usize);
        (1..shape.words).for_each(|index| copy.initialize(index, original.get(index)));
        if let Some(overflow) = original.get(SUPER).as_table().filter(|_| shape.overflow > 0) {
            copy.initialize(SUPER, self.table(overflow));
        }
        copy
    }

    /// Gives `cell` a shape that [`Shape::rebuilt`] made from its own, moving what overflowed.
    fn reshape(&mut self, cell: Cell, next: &'static Shape) {
        let shape = cell.shape();
        let mut overflow = vec![Value::NIL; next.overflow.max(1) as usize];
        overflow[0] = cell.read(shape.parent_location());
        let mut before = shape.added();
        for slot in next.added() {
            let same = before.find(|own| own.name == slot.name);
            if let (Location::Overflow(index), Some(same)) = (slot.location, same) {
                overflow[index as usize] = cell.read(same.location);
            }
        }
        let word = if next.overflow == 0 { overflow[0] } else { self.table(&overflow) };
        cell.set_shape(next.id);
        self.store(cell, SUPER, word);
    }
}

impl Vm {
    /// Adds a slot to an object or frame, other than by its declaration.
    pub fn add_slot(
        &mut self,
        scope: Value,
        name: Symbol,
        kind: SlotKind,
        value: Value,
    ) -> Result<(), Throw> {
        let (Some(cell), Some(layout)) = (scope.as_scope(), scope.shape().layout) else {
            let message = format!("cannot add the slot `{name}` to {}", self.describe(scope));
            return Err(self.raise(Builtin::IllegalOperation, message));
        };
        if !Shape::has_room() {
            return Err(self.too_many_shapes());
        }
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
        let next = cell.shape().with(name, kind, false).ok_or_else(|| self.duplicate(name))?;
        self.heap.grow(cell, next, value);
        Ok(())
    }

    pub(crate) fn too_many_shapes(&mut self) -> Throw {
        self.raise(Builtin::OutOfMemory, "the program has made too many kinds of object")
    }

    /// Removes a slot that the scope has.
    pub(crate) fn remove_slot(&mut self, cell: Cell, slot: Slot) {
        let shape = cell.shape();
        if let Some(layout) = shape.layout {
            layout.disturb(slot.name);
            layout.field(slot.name).inspect(|(_, constant)| constant.break_now());
        }
        if slot.kind == SlotKind::Field {
            self.heap.write(cell, slot.location, Value::HOLE);
        }
        self.heap.reshape(cell, shape.rebuilt(shape.traits.clone(), |own| own.name != slot.name));
    }

    /// Assigns `super`.
    pub fn set_parent(&mut self, cell: Cell, parent: Value) -> Result<(), Throw> {
        let mut ancestors =
            std::iter::successors(Some(parent), |o| Some(o.parent()).filter(|p| *p != Value::NIL));
        if ancestors.any(|ancestor| ancestor == cell.into()) {
            return Err(
                self.raise(Builtin::IllegalOperation, "an object cannot be its own ancestor")
            );
        }
        let (shape, orphan) = (cell.shape(), parent == Value::NIL);
        self.heap.write(cell, shape.parent_location(), parent);
        if orphan != shape.traits.orphan {
            self.heap
                .reshape(cell, shape.rebuilt(Traits { orphan, ..shape.traits.clone() }, |_| true));
        }
        Ok(())
    }
}
