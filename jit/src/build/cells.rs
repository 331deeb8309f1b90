//! Cells: the virtual ones, their allocation, and what is known about the words of real ones.

use std::rc::Rc;

use ir::assumption::Assumption;
use ir::scope::{Declared, Layout};
use ir::ssa::{Condition, Id, Instruction, Storage, Type, UnaryOp};
use runtime::heap::cell::{ELEMENTS, LENGTH};
use runtime::heap::{MAX_TABLE, empty_table};
use runtime::shape::{FIELDS, Kind, LEXICAL_PARENT, Location, SUPER, Shape, ShapeId};
use runtime::value::raw::Value;

use super::facts::{Range, is_changeable, is_immediate};
use super::{Builder, Key, State};

/// The most words that are reserved at once. An extension of the nursery has room for many more.
const MAX_RESERVATION: usize = 1024;
/// Scopes with more words are made by the runtime.
pub(super) const MAX_VIRTUAL: u32 = 512;

/// What became of an allocation on one path.
#[derive(Clone, PartialEq)]
pub(super) enum Allocation {
    /// Nothing has needed its address yet. Paths share it until one of them stores into it.
    Virtual(Rc<Virtual>),
    /// It has been allocated, as this value.
    Real(Id),
}

/// A cell that exists only in the builder.
#[derive(Clone, PartialEq)]
pub(super) struct Virtual {
    pub shape: ShapeId,
    /// The words after the header.
    pub fields: Vec<Id>,
    /// Where it was made, which tells it from other cells in the same way in every pass.
    pub birth: Key,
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

impl Virtual {
    /// Its size, with the header.
    fn words(&self) -> usize {
        self.fields.len() + 1
    }
}

impl State {
    pub(super) fn virtual_cell(&self, id: Id) -> Option<&Rc<Virtual>> {
        match self.allocations.get(&id)? {
            Allocation::Virtual(cell) => Some(cell),
            Allocation::Real(_) => None,
        }
    }
}

impl Builder<'_> {
    pub(super) fn virtual_cell(&self, id: Id) -> Option<&Rc<Virtual>> {
        self.state.virtual_cell(id)
    }

    pub(super) fn virtual_mut(&mut self, id: Id) -> Option<&mut Virtual> {
        match self.state.allocations.get_mut(&id)? {
            Allocation::Virtual(cell) => Some(Rc::make_mut(cell)),
            Allocation::Real(_) => None,
        }
    }

    pub(super) fn is_virtual(&self, id: Id) -> bool {
        self.virtual_cell(id).is_some()
    }

    /// A new virtual cell.
    pub(super) fn allocate(&mut self, shape: ShapeId, fields: Vec<Id>) -> Id {
        let id = self.graph.define(Instruction::Virtual, Type::Value);
        let birth = Key::of((self.activation().copy, self.activation().pc, shape));
        let cell = Rc::new(Virtual { shape, fields, birth });
        self.state.allocations.insert(id, Allocation::Virtual(cell));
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
        match self.virtual_cell(table) {
            Some(cell) if cell.shape == ShapeId::TABLE => Some(cell.fields[1..].to_vec()),
            _ if self.value_of(table) == Some(empty_table()) => Some(Vec::new()),
            _ => None,
        }
    }

    /// Allocates `id` if it is virtual, along with the virtual cells that it refers to.
    pub(super) fn materialize(&mut self, id: Id) -> Id {
        let group = self.virtual_cells_from(id);
        // Boxing may allocate, and so must not come between reserving space and filling it.
        for field in group.iter().flat_map(|(_, cell)| &cell.fields) {
            if !self.is_virtual(*field) {
                self.boxed(*field);
            }
        }
        // The cells may refer to each other, so all get an address before any is filled.
        let mut rest = &group[..];
        while !rest.is_empty() {
            let placed = self.reserve(rest);
            rest = &rest[placed..];
        }
        for (id, cell) in &group {
            self.fill(self.resolve(*id), cell);
        }
        self.resolve(id)
    }

    /// The virtual cells that can be reached from `id` through virtual cells.
    fn virtual_cells_from(&self, id: Id) -> Vec<(Id, Rc<Virtual>)> {
        let mut found: Vec<(Id, Rc<Virtual>)> = Vec::new();
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            if let Some(cell) = self.virtual_cell(id)
                && !found.iter().any(|(own, _)| *own == id)
            {
                pending.extend(&cell.fields);
                found.push((id, cell.clone()));
            }
        }
        found
    }

    /// Makes real as many of `cells` as fit one reservation, and answers how many that is.
    fn reserve(&mut self, cells: &[(Id, Rc<Virtual>)]) -> usize {
        let mut offsets = Vec::new();
        let mut total = 0;
        for (_, cell) in cells {
            if total + cell.words() > MAX_RESERVATION {
                break;
            }
            offsets.push(total as u32);
            total += cell.words();
        }
        assert!(!offsets.is_empty(), "every virtual cell fits a reservation");
        let space = self.emit(Instruction::Reserve(total as u32), Type::Raw);
        for ((id, cell), &offset) in cells.iter().zip(&offsets) {
            let real = self
                .emit(Instruction::Cell { space, offset, shape: cell.shape.number() }, Type::Value);
            self.state.allocations.insert(*id, Allocation::Real(real));
            self.facts_mut(real).shape = Some(cell.shape);
        }
        offsets.len()
    }

    /// Stores the fields of `cell` into the new cell `real`, which needs no barrier.
    fn fill(&mut self, real: Id, cell: &Virtual) {
        for (word, &field) in (1..).zip(&cell.fields) {
            let storage = Storage::Word(real, word);
            let value = self.boxed(field);
            self.emit(Instruction::Store { storage, value, barrier: false }, Type::Raw);
            let class = word_class(cell.shape.shape(), word);
            if class != Class::Element && class != Class::Runtime {
                self.state.memory.insert(storage, Known { value: self.resolve(field), class });
            }
        }
    }

    /// Loads a word, unless this path knows what it holds.
    pub(super) fn load_from(&mut self, storage: Storage, class: Class, kind: Type) -> Id {
        if let Some(known) = self.state.memory.get(&storage) {
            return known.value;
        }
        let value = self.emit(Instruction::Load(storage), kind);
        self.state.memory.insert(storage, Known { value, class });
        value
    }

    /// A word of a cell, virtual or real.
    pub(super) fn load(&mut self, cell: Id, word: u32, class: Class) -> Id {
        match self.virtual_cell(cell) {
            Some(own) => own.fields[word as usize - 1],
            None => self.load_from(Storage::Word(self.resolve(cell), word), class, Type::Value),
        }
    }

    /// `id` as a value word. A computed fraction is expected to fit the word, which spares its store
    /// an allocation and a barrier. The instruction must have had no effect yet.
    fn boxed_compactly(&mut self, id: Id) -> Id {
        let is_computed = self.graph.kind(id) == Type::Fraction
            && !matches!(
                self.graph[id],
                Instruction::Constant(_)
                    | Instruction::Unary(UnaryOp::UnboxFraction | UnaryOp::UnboxCompactFraction, _)
            );
        if !is_computed || self.has_failed() {
            return self.boxed(id);
        }
        // Until the guard has passed, the word may be no value at all.
        let exit = self.checkpoint();
        let word = self.emit(Instruction::Unary(UnaryOp::BoxCompactFraction, id), Type::Value);
        let reason = self.reason("a fraction does not fit the word");
        let condition = Condition::CompactFraction(word);
        self.emit(Instruction::Guard { condition, expected: true, exit, reason }, Type::Raw);
        self.learn(condition, true);
        word
    }

    /// Stores a word, and forgets the others of its class, since any of them may be the same one.
    pub(super) fn store_to(&mut self, storage: Storage, class: Class, value: Id) {
        let word = self.boxed_compactly(value);
        let is_in_no_heap = self.graph.constant(word).is_some()
            || self.shape_of(word).is_some_and(is_immediate)
            || self.state.facts.get(&word).is_some_and(|facts| facts.compact);
        self.emit(Instruction::Store { storage, value: word, barrier: !is_in_no_heap }, Type::Raw);
        self.state.memory.retain(|_, known| known.class != class);
        self.state.memory.insert(storage, Known { value: self.resolve(value), class });
        self.state.checkpoint = None;
    }

    pub(super) fn store(&mut self, cell: Id, word: u32, class: Class, value: Id) {
        match self.virtual_mut(cell) {
            Some(own) => own.fields[word as usize - 1] = value,
            None => self.store_to(Storage::Word(self.resolve(cell), word), class, value),
        }
    }

    /// The cell, word and class of a slot of `holder`, whose shape is known.
    fn locate(&mut self, holder: Id, location: Location) -> (Id, u32, Class) {
        match location {
            Location::Inline(word) => {
                let shape = self.shape_of(holder).expect("a route has checked the holder's shape");
                (holder, word, word_class(shape.shape(), word))
            }
            Location::Overflow(index) => {
                (self.load(holder, SUPER, Class::Parent), ELEMENTS + index, Class::Overflow)
            }
        }
    }

    pub(super) fn write_slot(&mut self, holder: Id, location: Location, value: Id) {
        let (cell, word, class) = self.locate(holder, location);
        self.store(cell, word, class, value);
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
            self.load_from(Storage::Word(self.resolve(table), LENGTH), Class::Fixed, Type::Integer);
        self.narrow(length, Range { low: 0, high: MAX_TABLE as i64 });
        length
    }

    pub(super) fn set_shape(&mut self, object: Id, before: ShapeId, after: ShapeId) {
        if let Some(cell) = self.virtual_mut(object) {
            cell.shape = after;
            return;
        }
        self.emit(Instruction::SetShape(self.resolve(object), after.number()), Type::Raw);
        // Any value that had the old shape may be this very object.
        for facts in self.state.facts.values_mut().filter(|facts| facts.shape == Some(before)) {
            facts.shape = None;
        }
        self.facts_mut(object).shape = Some(after);
        self.state.checkpoint = None;
    }

    /// Forgets the shapes that unknown code could change.
    pub(super) fn forget_shapes(&mut self) {
        let mut all = std::mem::take(&mut self.state.facts);
        for facts in all.values_mut() {
            if let Some(shape) = facts.shape
                && is_changeable(shape)
                && !self.assume(shape.shape().stable())
            {
                facts.shape = None;
            }
        }
        self.state.facts = all;
    }

    /// Forgets what unknown code could change, and what is cheaper to load again than to keep
    /// across a call.
    pub(super) fn forget_memory(&mut self) {
        self.forget_shapes();
        let mut memory = std::mem::take(&mut self.state.memory);
        memory.retain(|_, known| {
            self.is_worth_keeping(known.value) && self.outlasts_calls(known.class)
        });
        self.state.memory = memory;
        self.state.results.clear();
        self.state.checkpoint = None;
    }

    /// A constant takes no register. Knowing a closure, or a cell made here, may allow inlining.
    fn is_worth_keeping(&self, value: Id) -> bool {
        // A hole is the exception, since even a field that is never assigned is defined once.
        let is_constant =
            self.graph.constant(value).is_some() && self.value_of(value) != Some(Value::HOLE);
        is_constant
            || self.is_closure(value)
            || matches!(self.graph[value], Instruction::Cell { .. })
    }

    /// Whether unknown code leaves such words alone, or else invalidates this code.
    fn outlasts_calls(&mut self, class: Class) -> bool {
        match class {
            Class::Fixed => true,
            Class::Field(constant) => self.assume(constant),
            Class::Parent | Class::Overflow | Class::Element | Class::Runtime => false,
        }
    }
}
