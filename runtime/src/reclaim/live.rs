//! Marking: which transient things are still in use.
//!
//! It follows the cells of every heap without moving them, and takes its flag off them afterwards.
//! It follows no cache, so code that was merely called or compiled against is not kept for that.

use ir::Arena;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Shared;
use crate::compiler::Compiled;
use crate::heap::cell::{Cell, REACHED, SHARED};
use crate::shape::{Lifetime, Shape, ShapeId, SlotKind};
use crate::value::Value;

/// About how many bytes a live arena, and any other live thing, stand for.
const ARENA_BYTES: usize = 2048;
const THING_BYTES: usize = 128;
/// How many bytes may be made for each word of a heap that the next marking has to read again.
const BYTES_PER_WORD: usize = 2;
/// The most that all those words count for. More would let dead shapes use up the shapes' numbers.
const MAX_HEAP_CREDIT: usize = 256 << 20;

/// See the module's description. A permanent thing always counts as live.
#[derive(Default)]
pub(crate) struct Live {
    /// The transient symbols, tags, literals and sources, and the shapes with a life of their own.
    things: FxHashSet<Shared>,
    arenas: FxHashSet<&'static Arena>,
    embedded: FxHashSet<u64>,
    /// The machine code that some turn is in.
    running: FxHashSet<*const Compiled>,
    /// The embedded values that no live code has named so far.
    waiting: FxHashMap<u64, Vec<Value>>,
    pending: Vec<Shared>,
    pending_cells: Vec<Cell>,
    /// Where the heaps were entered.
    roots: Vec<Cell>,
    words: usize,
}

fn values_of(cell: Cell) -> impl Iterator<Item = Value> {
    (1..if cell.holds_bytes() { 0 } else { cell.words() as u32 }).map(move |word| cell.get(word))
}

impl Live {
    /// Marks a root. What it leads to is marked later, when all embedded values are known.
    pub fn reach(&mut self, thing: impl Into<Shared>) {
        match thing.into() {
            Shared::Value(value)
                if let Some(cell) = value.cell()
                    && !cell.has(SHARED | REACHED) =>
            {
                self.roots.push(cell);
                self.value(value);
            }
            thing => self.pending.extend(thing.is_transient().then_some(thing)),
        }
    }

    /// Marks a value that is needed for as long as some code has the embedded `number`.
    pub fn reach_embedded(&mut self, number: u64, value: Value) {
        self.waiting.entry(number).or_default().push(value);
    }

    /// Marks machine code that a turn is in, and all that it relies on.
    pub fn reach_running(&mut self, compiled: &'static Compiled) {
        if self.running.insert(compiled) {
            self.pending.extend(compiled.uses());
        }
    }

    /// Marks all that the roots lead to.
    pub fn complete(&mut self) {
        loop {
            if let Some(cell) = self.pending_cells.pop() {
                self.cell(cell);
            } else if let Some(thing) = self.pending.pop() {
                self.thing(thing);
            } else {
                break;
            }
        }
    }

    /// Leaves the heaps as they were.
    pub fn clear_flags(&mut self) {
        let mut flagged = std::mem::take(&mut self.roots);
        flagged.iter().for_each(|cell| cell.set_flags(0, REACHED));
        while let Some(cell) = flagged.pop() {
            for inner in values_of(cell).filter_map(Value::cell).filter(|inner| inner.has(REACHED))
            {
                inner.set_flags(0, REACHED);
                flagged.push(inner);
            }
        }
    }

    #[inline]
    fn value(&mut self, value: Value) {
        match value.cell() {
            Some(cell) if !cell.has(SHARED | REACHED) => {
                cell.set_flags(REACHED, 0);
                self.pending_cells.push(cell);
            }
            _ if value.is_transient() => self.thing(value.into()),
            _ => {}
        }
    }

    fn cell(&mut self, cell: Cell) {
        self.words += cell.words();
        self.shape(cell.shape());
        values_of(cell).for_each(|value| self.value(value));
        if cell.shape_id() == ShapeId::TRACE {
            let (places, _) = crate::exception::places(cell.into());
            places.iter().for_each(|place| self.arena(place.function.arena));
        }
        if let Some(error) = Value::from(cell).as_foreign::<frontend::SyntaxError>() {
            self.reach(Shared::Source(error.span.source));
        }
    }

    fn thing(&mut self, thing: Shared) {
        match thing {
            Shared::Shape(id) => self.shape(id.shape()),
            Shared::Value(value) if let Some(code) = value.as_code() => {
                self.arena(code.function.arena)
            }
            Shared::Value(value) if let Some(source) = value.transient_source() => {
                self.things.insert(Shared::Source(source));
            }
            _ if !thing.is_transient() || !self.things.insert(thing) => {}
            Shared::Value(value) if let Some(tag) = value.as_tag() => {
                self.pending.push(tag.name().into());
                self.pending.extend(tag.parents().iter().map(|parent| Shared::from(*parent)));
            }
            _ => {}
        }
    }

    #[inline]
    fn shape(&mut self, shape: &'static Shape) {
        match shape.lifetime {
            Lifetime::Of(arena) => self.arena(arena),
            Lifetime::Own if self.things.insert(shape.id.into()) => self.parts(shape),
            Lifetime::Own => {}
        }
    }

    fn parts(&mut self, shape: &'static Shape) {
        let Some((slot, before)) = shape.last_step() else {
            self.pending.extend(shape.traits.tags.iter().map(|tag| Shared::from(*tag)));
            return shape.layout.iter().for_each(|layout| self.arena(layout.arena));
        };
        self.pending.extend([Shared::from(before.id), slot.name.into()]);
        self.pending.extend(slot.kind.code().map(Shared::from));
        if let SlotKind::Delegate(selector) = slot.kind {
            self.pending.push(selector.into());
        }
    }

    #[inline]
    fn arena(&mut self, arena: &'static Arena) {
        if !arena.is_transient() || !self.arenas.insert(arena) {
            return;
        }
        let uses = arena.uses();
        self.things.extend(uses.symbols.into_iter().map(Shared::from));
        self.things.extend(uses.sources.into_iter().map(Shared::Source));
        for number in uses.embedded {
            self.embedded.insert(number);
            for value in self.waiting.remove(&number).unwrap_or_default() {
                self.reach(value);
            }
        }
    }

    /// Whether `thing` stays.
    pub fn has(&self, thing: impl Into<Shared>) -> bool {
        match thing.into() {
            Shared::Shape(id) if let Lifetime::Of(arena) = id.shape().lifetime => {
                self.has_arena(arena)
            }
            Shared::Value(value) if let Some(code) = value.as_code() => {
                self.has_arena(code.function.arena)
            }
            Shared::Value(value) if value.as_small().is_some() => true,
            thing => !thing.is_transient() || self.things.contains(&thing),
        }
    }

    pub fn has_arena(&self, arena: &'static Arena) -> bool {
        !arena.is_transient() || self.arenas.contains(arena)
    }

    pub fn has_embedded(&self, number: u64) -> bool {
        self.embedded.contains(&number)
    }

    /// Whether some embedded value is no longer needed.
    pub fn misses_embedded(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn is_running(&self, compiled: &'static Compiled) -> bool {
        self.running.contains(&std::ptr::from_ref(compiled))
    }

    /// How much growth makes it worth marking all this again.
    pub fn weight(&self) -> usize {
        self.arenas.len() * ARENA_BYTES
            + self.things.len() * THING_BYTES
            + (self.words * BYTES_PER_WORD).min(MAX_HEAP_CREDIT)
    }
}
