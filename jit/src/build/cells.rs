//! Cells: the virtual ones, their allocation, and what is known about the words of real ones.

use std::rc::Rc;

use ir::assumption::Assumption;
use ir::scope::{Declared, Layout};
use ir::ssa::{Id, Instruction, Place, Type};
use runtime::heap::cell::{ELEMENTS, LENGTH};
use runtime::heap::{MAX_TABLE, empty_table};
use runtime::shape::{FIELDS, Kind, LEXICAL_PARENT, Location, SUPER, Shape, ShapeId};
use runtime::value::Value;

use super::facts::is_changeable;
use super::{Builder, key};

/// The most words that are reserved at once. An extension of the nursery has room for many more.
const MAX_RESERVATION: usize = 1024;
/// Scopes with more words are made by the runtime.
pub(super) const MAX_VIRTUAL: u32 = 512;

/// What became of an allocation on one path.
#[derive(Clone, PartialEq)]
pub(super) enum Object {
    Virtual(Rc<Virtual>),
    Real(Id),
}

#[derive(Clone, PartialEq)]
pub(super) struct Virtual {
    pub shape: ShapeId,
    /// The words after the header.
    pub fields: Vec<Id>,
    /// Identifies the allocation across passes.
    pub origin: u64,
}

/// Which stores can change a word. Words of different classes never overlap.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Class {
    /// None can.
    Fixed,
    /// A declared field, known by its assumption of being constant.
    Field(Assumption),
    /// `super`, or the overflow table in its place.
    Parent,
    /// An element of an overflow table.
    Overflow,
    /// An element of a table.
    Element,
    /// Something that only the runtime writes.
    Runtime,
}

/// The value that a word is known to hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Known {
    pub value: Id,
    pub class: Class,
}

/// The class of a declared field.
pub(super) fn field_class(layout: &Layout, wanted: u32) -> Class {
    let own = layout.declarations.iter().find_map(|declaration| match declaration.kind {
        Declared::Field { index, constant } if index == wanted => Some(constant),
        _ => None,
    });
    own.map_or(Class::Runtime, Class::Field)
}

/// The class of a word of a cell with this shape.
pub(super) fn word_class(shape: &Shape, word: u32) -> Class {
    match (shape.kind, shape.layout) {
        (Kind::Closure(_) | Kind::Syntax(_), _) => Class::Fixed,
        (Kind::Table, _) if word == LENGTH => Class::Fixed,
        (Kind::Table, _) => Class::Element,
        (_, Some(_)) if word == LEXICAL_PARENT => Class::Fixed,
        (_, Some(_)) if word == SUPER => Class::Parent,
        (_, Some(layout)) => field_class(layout, word - FIELDS),
        _ => Class::Runtime,
    }
}

impl Builder<'_> {
    pub(super) fn virtual_cell(&self, id: Id) -> Option<&Rc<Virtual>> {
        match self.state.objects.get(&id)? {
            Object::Virtual(object) => Some(object),
            Object::Real(_) => None,
        }
    }

    pub(super) fn virtual_mut(&mut self, id: Id) -> Option<&mut Virtual> {
        match self.state.objects.get_mut(&id)? {
            Object::Virtual(object) => Some(Rc::make_mut(object)),
            Object::Real(_) => None,
        }
    }

    pub(super) fn is_virtual(&self, id: Id) -> bool {
        self.virtual_cell(id).is_some()
    }

    pub(super) fn allocate(&mut self, shape: ShapeId, fields: Vec<Id>) -> Id {
        let (id, origin) = (
            self.graph.define(Instruction::Virtual, Type::Value),
            key((self.activation().context, self.activation().pc, shape)),
        );
        self.state.objects.insert(id, Object::Virtual(Rc::new(Virtual { shape, fields, origin })));
        id
    }

    pub(super) fn allocate_scope(&mut self, shape: &Shape, lexical: Id, parent: Id) -> Id {
        let mut fields = vec![lexical, parent];
        fields.resize(shape.words as usize - 1, self.constant(Value::HOLE));
        self.allocate(shape.id, fields)
    }

    pub(super) fn allocate_table(&mut self, elements: &[Id]) -> Id {
        if elements.is_empty() {
            return self.constant(empty_table());
        }
        let length = self.constant(Value::count(elements.len()));
        self.allocate(ShapeId::TABLE, [&[length], elements].concat())
    }

    /// The elements of a table that is virtual or empty.
    pub(super) fn elements_of(&self, table: Id) -> Option<Vec<Id>> {
        let own = self.virtual_cell(table).filter(|object| object.shape == ShapeId::TABLE);
        own.map(|object| object.fields[1..].to_vec())
            .or_else(|| (self.value_of(table)? == empty_table()).then(Vec::new))
    }

    /// Allocates `id` if it is virtual, along with the virtual cells that it refers to.
    pub(super) fn materialize(&mut self, id: Id) -> Id {
        let (mut group, mut pending): (Vec<(Id, Rc<Virtual>)>, _) = (Vec::new(), vec![id]);
        while let Some(id) = pending.pop() {
            if let Some(object) =
                self.virtual_cell(id).filter(|_| !group.iter().any(|(own, _)| *own == id))
            {
                pending.extend(&object.fields);
                group.push((id, object.clone()));
            }
        }
        // Boxing may allocate, and so must not come between reserving space and filling it.
        for field in group.iter().flat_map(|(_, object)| &object.fields) {
            if !self.is_virtual(*field) {
                self.boxed(*field);
            }
        }
        let mut rest = &group[..];
        while !rest.is_empty() {
            let sizes = rest.iter().scan(0, |total, (_, object)| {
                *total += object.fields.len() + 1;
                Some(*total)
            });
            let ends: Vec<usize> = sizes.take_while(|total| *total <= MAX_RESERVATION).collect();
            let space = self.emit(Instruction::Reserve(ends[ends.len() - 1] as u32), Type::Raw);
            for ((id, object), end) in rest.iter().zip(&ends) {
                let (offset, shape) = ((end - object.fields.len() - 1) as u32, object.shape);
                let real =
                    self.emit(Instruction::Cell { space, offset, shape: shape.0 }, Type::Value);
                self.state.objects.insert(*id, Object::Real(real));
                self.facts_mut(real).shape = Some(shape);
            }
            rest = &rest[ends.len()..];
        }
        for (id, object) in &group {
            for (word, &field) in (1..).zip(&object.fields) {
                let (place, class) =
                    (Place::Word(self.resolve(*id), word), word_class(object.shape.shape(), word));
                let value = self.boxed(field);
                self.emit(Instruction::Store { place, value, barrier: false }, Type::Raw);
                if class != Class::Element && class != Class::Runtime {
                    self.state.memory.insert(place, Known { value: self.resolve(field), class });
                }
            }
        }
        self.resolve(id)
    }

    pub(super) fn load_place(&mut self, place: Place, class: Class, kind: Type) -> Id {
        self.state.memory.get(&place).map(|known| known.value).unwrap_or_else(|| {
            let value = self.emit(Instruction::Load(place), kind);
            self.state.memory.insert(place, Known { value, class });
            value
        })
    }

    pub(super) fn load(&mut self, cell: Id, word: u32, class: Class) -> Id {
        match self.virtual_cell(cell) {
            Some(object) => object.fields[word as usize - 1],
            None => self.load_place(Place::Word(self.resolve(cell), word), class, Type::Value),
        }
    }

    pub(super) fn store_place(&mut self, place: Place, class: Class, value: Id) {
        let word = self.boxed(value);
        let is_immediate = self.graph.constant(word).is_some()
            || self.shape_of(word).is_some_and(|shape| shape <= ShapeId::INTEGER);
        self.emit(Instruction::Store { place, value: word, barrier: !is_immediate }, Type::Raw);
        self.state.memory.retain(|_, known| known.class != class);
        self.state.memory.insert(place, Known { value: self.resolve(value), class });
        self.state.checkpoint = None;
    }

    pub(super) fn store(&mut self, cell: Id, word: u32, class: Class, value: Id) {
        match self.virtual_mut(cell) {
            Some(object) => object.fields[word as usize - 1] = value,
            None => self.store_place(Place::Word(self.resolve(cell), word), class, value),
        }
    }

    /// The cell, word and class of a slot of `holder`, whose shape is known.
    pub(super) fn locate(&mut self, holder: Id, location: Location) -> (Id, u32, Class) {
        match (location, self.shape_of(holder)) {
            (Location::Inline(word), Some(shape)) => {
                (holder, word, word_class(shape.shape(), word))
            }
            (Location::Inline(_), None) => unreachable!("a route has checked the holder's shape"),
            (Location::Overflow(index), _) => {
                (self.load(holder, SUPER, Class::Parent), ELEMENTS + index, Class::Overflow)
            }
        }
    }

    pub(super) fn read_slot(&mut self, holder: Id, location: Location) -> Id {
        let (cell, word, class) = self.locate(holder, location);
        self.load(cell, word, class)
    }

    /// The parent of `object`, whose shape is `shape`.
    pub(super) fn parent_of(&mut self, object: Id, shape: &Shape) -> Id {
        if shape.traits.orphan {
            self.constant(Value::NIL)
        } else {
            self.read_slot(object, shape.parent_location())
        }
    }

    /// The length of a value that is known to be a table.
    pub(super) fn length_of(&mut self, table: Id) -> Id {
        if let Some(elements) = self.elements_of(table) {
            return self.constant(Value::count(elements.len()));
        }
        let length =
            self.load_place(Place::Word(self.resolve(table), LENGTH), Class::Fixed, Type::Integer);
        self.narrow(length, (0, MAX_TABLE as i64));
        length
    }

    pub(super) fn set_shape(&mut self, object: Id, before: ShapeId, after: ShapeId) {
        if let Some(object) = self.virtual_mut(object) {
            return object.shape = after;
        }
        self.emit(Instruction::SetShape(self.resolve(object), after.0), Type::Raw);
        for facts in self.state.facts.values_mut().filter(|facts| facts.shape == Some(before)) {
            facts.shape = None;
        }
        self.facts_mut(object).shape = Some(after);
        self.state.checkpoint = None;
    }

    /// Forgets the shapes that unknown code could change.
    pub(super) fn forget_shapes(&mut self) {
        let mut facts = std::mem::take(&mut self.state.facts);
        for facts in facts.values_mut() {
            facts.shape = facts
                .shape
                .filter(|shape| !is_changeable(*shape) || self.assume(shape.shape().stable()));
        }
        self.state.facts = facts;
    }

    /// Forgets what unknown code could change, and what is cheaper to load again than to keep
    /// across a call. Closures are kept, since knowing one allows inlining it.
    pub(super) fn forget_memory(&mut self) {
        self.forget_shapes();
        let mut memory = std::mem::take(&mut self.state.memory);
        memory.retain(|_, known| {
            let is_closure = self
                .shape_of(known.value)
                .is_some_and(|shape| matches!(shape.shape().kind, Kind::Closure(_)));
            let is_free = self.graph.constant(known.value).is_some()
                && self.value_of(known.value) != Some(Value::HOLE);
            let is_ours = matches!(self.graph[known.value], Instruction::Cell { .. });
            (is_closure || is_free || is_ours)
                && match known.class {
                    Class::Fixed => true,
                    Class::Field(constant) => self.assume(constant),
                    _ => false,
                }
        });
        self.state.memory = memory;
        self.state.results.clear();
        self.state.checkpoint = None;
    }
}
