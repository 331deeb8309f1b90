//! Changing an object or frame other than by its declarations: its slots, and its parent.

use frontend::Symbol;

use crate::object::heap::Heap;
use crate::object::heap::cell::Cell;
use crate::object::shape::{Location, Naming, SUPER, Shape, Slot, SlotKind};
use crate::object::value::Value;

/// Removing a slot from a shape makes a new shape for each later slot. That is done only up to this
/// many slots. A larger object gets a dictionary, where the next removal takes constant time.
const MAX_RESHAPED_SLOTS: u32 = 128;
/// The same for slots with computed names, since an object that gains and loses those is a table.
const MAX_RESHAPED_COMPUTED: u32 = 8;

/// The scope has a slot of that name already.
pub(crate) struct Taken;

impl Heap {
    /// Adds a slot to the shape of `scope` if it can, and otherwise to its dictionary.
    pub(crate) fn add_slot(
        &mut self,
        scope: Cell,
        name: Symbol,
        kind: SlotKind,
        value: Value,
        naming: Naming,
    ) -> Result<(), Taken> {
        self.forget_shortcuts(scope.into(), name);
        let shape = scope.shape();
        if let Some(next) = shape.with(name, kind, naming) {
            self.grow(scope, next, value);
            return Ok(());
        }
        if shape.is_taken(name) || scope.with_dictionary(|own| own.find(name)).flatten().is_some() {
            return Err(Taken);
        }
        self.add_to_dictionary(scope, name, kind, value);
        Ok(())
    }

    /// Removes a slot that the scope has.
    pub(crate) fn remove_slot(&mut self, scope: Cell, slot: Slot) {
        self.forget_shortcuts(scope.into(), slot.name);
        if let Some(layout) = scope.shape().layout {
            layout.disturb(slot.name);
            layout.field(slot.name).inspect(|(_, constant)| constant.break_now());
        }
        if slot.kind == SlotKind::Field {
            self.write(scope, slot.location, Value::HOLE);
        }
        if !self.remove_from_dictionary(scope, slot.name) {
            self.remove_from_shape(scope, slot.name);
        }
    }

    /// Goes back to a shape from before the slot `name`, and adds the other slots again.
    fn remove_from_shape(&mut self, scope: Cell, name: Symbol) {
        let shape = scope.shape();
        shape.stable().break_now();
        let slots = Value::from(scope).added_slots();
        // A frame's declared variable is not among them: a hole is all that its removal takes.
        let Some(position) = slots.iter().position(|slot| slot.name == name) else { return };
        let keeps_shape = !shape.has_dictionary
            && shape.length <= MAX_RESHAPED_SLOTS
            && shape.computed <= MAX_RESHAPED_COMPUTED;
        let earlier =
            if keeps_shape { shape.prefix(position as u32) } else { lasting_part(shape, position) };

        let later = slots[earlier.length as usize..].iter().filter(|slot| slot.name != name);
        let later: Vec<(Slot, Value)> = later.map(|slot| (*slot, scope.stored(*slot))).collect();
        self.truncate(scope, earlier);
        if !keeps_shape {
            self.rebuild_dictionary(scope, 0);
        }
        for (slot, value) in later {
            _ = self.add_slot(scope, slot.name, slot.kind, value, Naming::Computed);
        }
    }

    /// Gives `scope` a shape that it has had, which drops all newer slots.
    fn truncate(&mut self, scope: Cell, earlier: &'static Shape) {
        let word = if earlier.overflow == 0 {
            scope.read(scope.shape().parent_location())
        } else {
            let kept =
                (0..earlier.overflow).map(|position| scope.read(Location::Overflow(position)));
            self.table(&kept.collect::<Vec<_>>())
        };
        scope.set_shape(earlier.id);
        self.store(scope, SUPER, word);
    }
}

/// The slots that stay in a shape when the one at `position` is removed and a dictionary takes over:
/// those that source text gave it, or none if the removed one is among those. So an object's slots
/// are moved twice at most. A mirage's first slot is its mirror, which always stays.
fn lasting_part(shape: &'static Shape, position: usize) -> &'static Shape {
    let written = shape.prefixes().find(|prefix| prefix.computed == 0);
    let written = written.filter(|written| written.length as usize <= position);
    written.unwrap_or_else(|| shape.prefix(shape.traits.mirage.into()))
}
