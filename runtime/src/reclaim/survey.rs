//! Finding the transient things that one actor holds.
//!
//! A survey follows the cells of a heap without moving them, and takes its flag off them afterwards.
//! It follows no cache, so code that was merely called or compiled against is not kept for that.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::atomic::Ordering;

use frontend::transient::Stamp;
use ir::Arena;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Shared;
use crate::code::WIDEST_FRAME;
use crate::compiler::Compiled;
use crate::heap::cell::{Cell, REACHED, SHARED};
use crate::shape::{Shape, ShapeId};
use crate::value::Value;
use crate::vm::Vm;

/// Something that must stay, with all that it leads to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Need {
    Thing(Shared),
    Arena(&'static Arena),
    /// The values that code refers to by this number.
    Embedded(u64),
}

/// What a survey has found.
#[derive(Default)]
pub(super) struct Findings {
    pub needs: FxHashSet<Need>,
    /// What is needed only while some code has one of these embedded numbers.
    pub conditional: Vec<(u64, Vec<Need>)>,
    /// The machine code that a turn is in.
    pub running: Vec<&'static Compiled>,
    /// How many words of cells it has read.
    pub words: usize,
}

/// See the module's description.
#[derive(Default)]
pub(crate) struct Survey {
    findings: Findings,
    /// Where the heap was entered.
    roots: Vec<Cell>,
    embedded: Vec<(u64, Value)>,
}

fn values_of(cell: Cell) -> impl Iterator<Item = Value> {
    (1..if cell.holds_bytes() { 0 } else { cell.words() as u32 }).map(move |word| cell.get(word))
}

/// The cell that `value` points to, if that is in a heap.
#[inline]
fn own_cell(value: Value) -> Option<Cell> {
    value.cell().filter(|cell| !cell.has(SHARED))
}

/// Reports what `cell` itself needs, and the cells that it points to.
#[inline]
fn read(cell: Cell, mut need: impl FnMut(Need), mut inner: impl FnMut(Cell)) {
    if cell.shape().is_transient() {
        need(Need::Thing(cell.shape_id().into()));
    }
    for value in values_of(cell) {
        match own_cell(value) {
            Some(cell) => inner(cell),
            None if value.is_transient() => need(Need::Thing(value.into())),
            None => {}
        }
    }
    if cell.shape_id() == ShapeId::TRACE {
        let (places, _) = crate::exception::places(cell.into());
        places.iter().for_each(|place| need(Need::Arena(place.function.arena)));
    }
    if let Some(error) = Value::from(cell).as_foreign::<frontend::SyntaxError>() {
        need(Need::Thing(Shared::Source(error.span.source)));
    }
}

impl Survey {
    /// Adds a root.
    pub fn reach(&mut self, thing: impl Into<Shared>) {
        match thing.into() {
            Shared::Value(value) if let Some(cell) = own_cell(value) => {
                if !cell.has(REACHED) {
                    cell.set_flags(REACHED, 0);
                    self.roots.push(cell);
                }
            }
            thing if thing.is_transient() => _ = self.findings.needs.insert(Need::Thing(thing)),
            _ => {}
        }
    }

    /// Adds a value that is needed while some code has the embedded `number`. With a fresh `stamp`,
    /// that code may be yet to come.
    pub fn reach_embedded(&mut self, number: u64, value: Value, stamp: &Stamp) {
        if stamp.is_fresh() {
            self.reach(value);
        } else {
            self.embedded.push((number, value));
        }
    }

    /// Follows the roots, and leaves the heap as it was.
    pub(super) fn finish(mut self) -> Findings {
        let mut pending = self.roots.clone();
        while let Some(cell) = pending.pop() {
            self.findings.words += cell.words();
            let flag = |inner: Cell| {
                if !inner.has(REACHED) {
                    inner.set_flags(REACHED, 0);
                    pending.push(inner);
                }
            };
            read(cell, |need| _ = self.findings.needs.insert(need), flag);
        }
        self.follow_embedded();
        self.clear_flags();
        self.findings
    }

    /// A cell that only embedded values lead to counts for the first of them. The others then need
    /// that one.
    fn follow_embedded(&mut self) {
        let mut first_numbers: FxHashMap<Value, u64> = FxHashMap::default();
        for &(number, value) in &self.embedded {
            let mut needs = FxHashSet::default();
            let mut pending = Vec::from_iter(own_cell(value));
            if pending.is_empty() && value.is_transient() {
                needs.insert(Need::Thing(value.into()));
            }
            while let Some(cell) = pending.pop() {
                if cell.has(REACHED) {
                    continue;
                }
                match first_numbers.entry(cell.into()) {
                    Entry::Occupied(first) => _ = needs.insert(Need::Embedded(*first.get())),
                    Entry::Vacant(first) => {
                        first.insert(number);
                        read(cell, |need| _ = needs.insert(need), |inner| pending.push(inner));
                    }
                }
            }
            self.findings.conditional.push((number, Vec::from_iter(needs)));
        }
    }

    fn clear_flags(&mut self) {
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
}

impl Vm {
    /// Shows what the running actor and its turn need.
    ///
    /// # Safety
    ///
    /// The turn must be at a poll, with its live values below `top` and its native frames above
    /// `frames`.
    pub(super) unsafe fn show_roots(
        &mut self,
        top: *mut Value,
        frames: usize,
        machine_code: &[(Range<usize>, &'static Compiled)],
        survey: &mut Survey,
    ) {
        // SAFETY: the values below the top are valid. Those just above it are dead, but a later
        // call with a higher window would show them, as after a collection.
        let stack = unsafe {
            top.write_bytes(0, WIDEST_FRAME.load(Ordering::Relaxed));
            std::slice::from_raw_parts(self.stack, top.offset_from_unsigned(self.stack))
        };
        for value in
            stack.iter().chain(&self.globals).chain([&self.thrown, &self.token, &self.sent_at])
        {
            survey.reach(*value);
            // The body of an object is given the number of its shape.
            if let Some(shape) = value.as_small().and_then(Shape::numbered) {
                survey.reach(shape.id);
            }
        }
        self.transient_calls.iter().for_each(|code| survey.reach(*code));
        // The next collection reads these, even if they are dead.
        self.heap.remembered_values().for_each(|value| survey.reach(value));
        self.actor.show_held(survey);

        // Compiled frames are known by their return addresses. Any other word that looks like one
        // only keeps some code for longer.
        for range in self.native.frames_above(frames) {
            for address in range.step_by(size_of::<usize>()) {
                // SAFETY: the word is in a waiting frame of the turn.
                let word =
                    unsafe { std::ptr::with_exposed_provenance::<usize>(address).read_volatile() };
                survey.findings.running.extend(code_at(word, machine_code));
            }
        }
    }
}

fn code_at(
    return_address: usize,
    machine_code: &[(Range<usize>, &'static Compiled)],
) -> Option<&'static Compiled> {
    // A processor may sign return addresses in their top bits.
    let address = return_address & (usize::MAX >> 16);
    let before = machine_code.partition_point(|(range, _)| range.start <= address);
    let (range, compiled) = machine_code[..before].last()?;
    (address <= range.end).then_some(*compiled)
}
