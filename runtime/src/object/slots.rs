//! Reading and changing the slots of objects and frames, below the meta-object protocol.

mod ancestry;
mod dictionary;
mod mirages;
mod reshape;
mod shortcuts;

use frontend::{Symbol, sym};
use ir::scope::{Layout, Link, ScopeKind};

use crate::object::heap::Heap;
use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::shape::{
    FIELDS, Kind, LEXICAL_PARENT, Location, Naming, SUPER, Shape, ShapeId, Slot, SlotKind, Traits,
};
use crate::object::tag::{Builtin, Tag};
use crate::object::value::Value;

pub(crate) use ancestry::Ancestry;
pub(crate) use dictionary::{Dictionary, MAX_SLOTS};
pub(crate) use reshape::Taken;
pub(crate) use shortcuts::Question;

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
    pub(crate) fn read(self, location: Location) -> Value {
        let (cell, index) = self.locate(location);
        cell.get(index)
    }

    /// Its slot `name`. A frame's variable is found even while it is a hole.
    #[inline]
    pub(crate) fn slot(self, name: Symbol) -> Option<Slot> {
        self.with_dictionary(|own| own.find(name)).flatten().or_else(|| self.shape().slot(name))
    }

    /// What one of its slots stores.
    pub(crate) fn stored(self, slot: Slot) -> Value {
        match slot.kind {
            SlotKind::Method(_) => Value::NIL,
            _ => self.read(slot.location),
        }
    }

    /// Whether it has a field that a `Field` object implements.
    #[inline]
    pub(crate) fn has_custom_fields(self) -> bool {
        self.shape().has_custom_fields
            || self.with_dictionary(|own| own.has_custom_fields()).unwrap_or(false)
    }
}

impl Value {
    /// The cell, if this is an object or a frame.
    pub fn as_scope(self) -> Option<Cell> {
        self.cell().filter(|cell| matches!(cell.shape().kind, Kind::Scope(_)))
    }

    /// Whether code that was lowered for `link` can run in it. Such code finds its variables by
    /// their positions, unchecked.
    pub(crate) fn is_scope_for(self, link: Link) -> bool {
        match link {
            Link::Scope { layout, .. } => {
                self.shape().layout.is_some_and(|own| std::ptr::eq(own, layout))
            }
            Link::Root | Link::Unknown => self == Value::ROOT || self.as_scope().is_some(),
        }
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
        let slot = cell.slot(name)?;
        let value = cell.stored(slot);
        (value != Value::HOLE).then_some((slot, value))
    }

    /// Its slots, oldest first, but for `super` and the declared variables of a frame.
    pub fn added_slots(self) -> Vec<Slot> {
        let mut slots: Vec<Slot> = self.shape().added().collect();
        slots.reverse();
        if let Some(cell) = self.cell() {
            cell.with_dictionary(|own| slots.extend(own.slots()));
        }
        slots
    }

    /// Whether mirrors list this slot of it.
    pub(crate) fn lists(self, slot: &Slot) -> bool {
        let shape = self.shape();
        let is_kernels = shape.is_object()
            && shape.layout.is_some_and(|layout| layout.origin == ir::Origin::Kernel);
        slot.kind != SlotKind::Hidden && !(is_kernels && ir::Origin::is_primitive(slot.name))
    }

    /// The names of its own slots, oldest first.
    pub fn slot_names(self) -> Vec<Symbol> {
        let mut names = match self.shape().layout {
            Some(layout) if layout.kind != ScopeKind::Object => {
                let declared = layout.declarations.iter().map(|declaration| declaration.name);
                declared.filter(|name| self.slot(*name).is_some()).collect()
            }
            Some(_) => vec![sym!("super")],
            None => Vec::new(),
        };
        let added = self.added_slots();
        names.extend(added.iter().filter(|slot| self.lists(slot)).map(|slot| slot.name));
        names
    }

    /// Whether `self == other` is sure to mean identity, and `!=` its opposite.
    #[inline]
    pub fn compares_by_identity(self, other: Value) -> bool {
        let mut object = self;
        for _ in 0..ancestry::SHORT_CHAIN {
            let shape = object.shape();
            let (Some(cell), Some(_)) = (object.cell(), shape.layout) else {
                let has_contents = matches!(
                    shape.kind,
                    Kind::Number
                        | Kind::Fraction
                        | Kind::Text
                        | Kind::Bytes
                        | Kind::Tag
                        | Kind::FarReference
                );
                let is_plain_constant =
                    (ShapeId::NIL..=ShapeId::SYMBOL).contains(&other.shape_id());
                return object == self && (is_plain_constant || !has_contents);
            };
            if !shape.has_plain_equality || shape.traits.orphan {
                return shape.has_plain_equality;
            }
            object = cell.read(shape.parent_location());
        }
        // A send gets through a longer chain faster.
        false
    }

    /// Its own type tags.
    pub fn with_tags<T>(self, read: impl FnOnce(&[Tag]) -> T) -> T {
        if let Some(reference) = self.as_far_reference() {
            read(reference.tags())
        } else if let Some(tag) = crate::object::trace::tag_of(self) {
            read(&[tag, Builtin::Isolate.tag()])
        } else {
            read(&self.shape().traits.tags)
        }
    }
}

impl Heap {
    /// What [`Heap::is_tagged`] answers for the name of `tag`. It is faster on a short chain.
    #[inline]
    pub(crate) fn has_tag(&mut self, value: Value, tag: Tag) -> Result<bool, Value> {
        let mut object = value;
        for _ in 0..ancestry::SHORT_CHAIN {
            let shape = object.shape();
            if shape.own_tag_bits == u64::MAX {
                return self.is_tagged(object, tag.name());
            }
            if shape.own_tag_bits & tag.bit() != 0
                && shape.traits.tags.iter().any(|own| *own == tag || own.is_subtype_of(tag.name()))
            {
                return Ok(true);
            }
            match object.cell() {
                Some(cell) if !shape.traits.orphan => object = cell.read(shape.parent_location()),
                _ => return Ok(false),
            }
        }
        self.is_tagged(value, tag.name())
    }

    /// Whether `value` or a parent has a tag that is a subtype of `name`. If the answer is up to a
    /// mirror, the error is the mirage.
    pub fn is_tagged(&mut self, value: Value, name: Symbol) -> Result<bool, Value> {
        let (mut object, mut asked) = (value, 0);
        let answer = loop {
            let traits = object.shape().traits;
            if traits.mirage {
                break Err(object);
            }
            if object.with_tags(|tags| tags.iter().any(|tag| tag.is_subtype_of(name))) {
                break Ok(true);
            }
            if traits.orphan {
                break Ok(
                    object.shape_id() == ShapeId::FAR_REFERENCE && name == sym!("FarReference")
                );
            }
            object = self.next_to_ask(object, Question::Tag(name));
            asked += 1;
        };
        self.note_search(value, Question::Tag(name), asked);
        answer
    }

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
        self.frame(layout, lexical)
    }

    /// An object that no body describes. If it is a mirage, it has a slot for its mirror.
    pub(crate) fn open_object(&mut self, traits: Traits, lexical: Value, parent: Value) -> Cell {
        let shape = Shape::empty(*ir::scope::OPEN, traits);
        let object = self.scope(shape.id, shape.words, lexical, parent);
        if shape.traits.mirage {
            let (name, kind) = (sym!("the mirror"), SlotKind::Hidden);
            _ = self.add_slot(object, name, kind, Value::NIL, Naming::Declared);
        }
        object
    }

    /// Stores into a slot of `cell`'s shape.
    #[inline]
    pub fn write(&mut self, cell: Cell, location: Location, value: Value) {
        let (cell, index) = cell.locate(location);
        self.store(cell, index, value);
    }

    /// Gives `cell` the shape `next`, which has one more slot, and stores that slot's value.
    pub fn grow(&mut self, cell: Cell, next: &'static Shape, value: Value) {
        if let Some(Slot { location: Location::Overflow(index), .. }) = next.newest() {
            self.reserve_overflow(cell, index + 1);
        }
        self.grow_within(cell, next, value);
    }

    /// The same, when room for the slot has been reserved.
    #[inline]
    pub(crate) fn grow_within(&mut self, cell: Cell, next: &'static Shape, value: Value) {
        let Some(slot) = next.newest() else { return };
        cell.set_shape(next.id);
        if !matches!(slot.kind, SlotKind::Method(_)) {
            self.write(cell, slot.location, value);
        }
    }

    /// Makes the overflow table of `cell` at least `length` long. Before anything else looks at
    /// the cell, it must get a shape that has such a table.
    pub(crate) fn reserve_overflow(&mut self, cell: Cell, length: u32) {
        let word = [cell.get(SUPER)];
        let used = word[0].as_table().filter(|_| cell.shape().overflow > 0).unwrap_or(&word);
        if used.len() < length as usize {
            let table = self.table_from((2 * used.len()).max(length as usize), |elements| {
                elements.fill(Value::NIL);
                elements[..used.len()].copy_from_slice(used);
            });
            self.store(cell, SUPER, table);
        }
    }

    /// A shallow copy of an object, with the same parent.
    #[inline]
    pub fn copy_object(&mut self, original: Cell) -> Cell {
        let shape = original.shape();
        let copy = self.allocate(shape.id, shape.words as usize);
        (1..shape.words).for_each(|index| copy.initialize(index, original.get(index)));
        if let Some(overflow) = original.get(SUPER).as_table().filter(|_| shape.overflow > 0) {
            copy.initialize(SUPER, self.table(overflow));
        }
        copy
    }
}
