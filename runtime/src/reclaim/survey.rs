//! Finding the transient things that one actor holds.
//!
//! A survey follows the cells of a heap without moving them, and takes its flag off them afterwards.
//! It follows no cache, so code that was merely called or compiled against is not kept for that.

use std::ops::Range;
use std::sync::atomic::Ordering;

use frontend::transient::Stamp;
use ir::Arena;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::execute::code::WIDEST_FRAME;
use crate::execute::compiler::Compiled;
use crate::object::heap::cell::{Cell, REACHED, SHARED};
use crate::object::shape::{Shape, ShapeId};
use crate::object::shared::{Roots, Shared};
use crate::object::value::Value;
use crate::vm::raw::Vm;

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

/// The roots of one heap, and what has been found from them so far.
#[derive(Default)]
pub(super) struct Survey {
    findings: Findings,
    /// Where the heap was entered.
    roots: Vec<Cell>,
    embedded: Vec<(u64, Value)>,
}

/// How many words of a cell are read before the cells that they point to. That keeps the work list
/// short beside a huge table.
const STRETCH: u32 = 256;

/// Shows `visit` the values in the `roots`, and in each cell that it answers.
fn walk(roots: &[Cell], mut visit: impl FnMut(Value) -> Option<Cell>) {
    let mut pending = Vec::new();
    for root in roots {
        pending.push((*root, root.value_words()));
        while let Some((cell, words)) = pending.pop() {
            let end = words.end.min(words.start + STRETCH);
            if end < words.end {
                pending.push((cell, end..words.end));
            }
            let inner = (words.start..end).filter_map(|word| visit(cell.get(word)));
            pending.extend(inner.map(|inner| (inner, inner.value_words())));
        }
    }
}

/// The cell that `value` points to, if that is in a heap.
#[inline]
fn own_cell(value: Value) -> Option<Cell> {
    value.cell().filter(|cell| !cell.has(SHARED))
}

/// Reports what `cell` needs, apart from its values.
#[inline]
fn needs_of(cell: Cell, mut need: impl FnMut(Need)) {
    if cell.shape().is_transient() {
        need(Need::Thing(cell.shape_id().into()));
    }
    if cell.shape_id() == ShapeId::TRACE {
        let (places, _) = crate::object::trace::places(cell.into());
        places.iter().for_each(|place| need(Need::Arena(place.function.arena)));
    }
    if let Some(error) = Value::from(cell).as_foreign::<frontend::SyntaxError>() {
        need(Need::Thing(Shared::Source(error.span.source)));
    }
}

impl Roots for Survey {
    fn reach(&mut self, thing: impl Into<Shared>) {
        match thing.into() {
            Shared::Value(value) if let Some(cell) = own_cell(value) => self.enter_heap(cell),
            thing if thing.is_transient() => _ = self.findings.needs.insert(Need::Thing(thing)),
            _ => {}
        }
    }

    fn reach_embedded(&mut self, number: u64, value: Value, stamp: &Stamp) {
        if stamp.is_fresh() {
            self.reach(value);
        } else {
            self.embedded.push((number, value));
        }
    }
}

impl Survey {
    fn enter_heap(&mut self, cell: Cell) {
        if !cell.has(REACHED) {
            cell.set_flags(REACHED, 0);
            self.roots.push(cell);
        }
    }

    /// Follows the roots, and leaves the heap as it was.
    pub(super) fn finish(mut self) -> Findings {
        let roots = std::mem::take(&mut self.roots);
        roots.iter().for_each(|root| self.findings.note_cell(*root));
        walk(&roots, |value| match own_cell(value) {
            Some(cell) if cell.has(REACHED) => None,
            Some(cell) => {
                cell.set_flags(REACHED, 0);
                self.findings.note_cell(cell);
                Some(cell)
            }
            None => {
                if value.is_transient() {
                    self.findings.needs.insert(Need::Thing(value.into()));
                }
                None
            }
        });
        self.follow_embedded();

        roots.iter().for_each(|root| root.set_flags(0, REACHED));
        walk(&roots, |value| {
            let cell = value.cell().filter(|cell| cell.has(REACHED))?;
            cell.set_flags(0, REACHED);
            Some(cell)
        });
        self.findings
    }

    /// A cell that only embedded values lead to counts for the first of them. The others then need
    /// that one.
    fn follow_embedded(&mut self) {
        let mut first_numbers: FxHashMap<Value, u64> = FxHashMap::default();
        for &(number, value) in &self.embedded {
            let mut needs = FxHashSet::default();
            let mut visit = |value: Value| {
                let Some(cell) = own_cell(value) else {
                    needs.extend(value.is_transient().then_some(Need::Thing(value.into())));
                    return None;
                };
                if cell.has(REACHED) {
                    return None;
                }
                if let Some(first) = first_numbers.get(&value) {
                    needs.insert(Need::Embedded(*first));
                    return None;
                }
                first_numbers.insert(value, number);
                needs_of(cell, |need| _ = needs.insert(need));
                Some(cell)
            };
            let root = visit(value);
            walk(root.as_slice(), visit);
            needs.remove(&Need::Embedded(number));
            self.findings.conditional.push((number, Vec::from_iter(needs)));
        }
    }
}

impl Findings {
    #[inline]
    fn note_cell(&mut self, cell: Cell) {
        self.words += cell.words();
        needs_of(cell, |need| _ = self.needs.insert(need));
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
        self.run.agenda.show(survey);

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
