//! Marking: which transient things are still in use, given what the actors hold.

use std::sync::{Arc, Weak};

use ir::Arena;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Shared;
use super::survey::{Findings, Need};
use crate::actor::Actor;
use crate::compiler::Compiled;
use crate::shape::{Lifetime, Shape, SlotKind};
use crate::tag::Tag;

/// About how many bytes a live arena, and any other live thing, stand for.
const ARENA_BYTES: usize = 2048;
const THING_BYTES: usize = 128;
/// How many bytes may be made for each word of a heap that the next marking has to read again.
const BYTES_PER_WORD: usize = 2;
/// The most that all those words count for. More would let dead shapes use up the shapes' numbers.
const MAX_HEAP_CREDIT: usize = 256 << 20;

/// See the module's description. What is permanent, or has a fresh stamp, always counts as live.
#[derive(Default)]
pub(crate) struct Live {
    /// The transient tags, literals and sources, and the shapes with a life of their own. A symbol
    /// leads to nothing, so it is marked by touching its stamp.
    things: FxHashSet<Shared>,
    symbols: usize,
    arenas: FxHashSet<&'static Arena>,
    embedded: FxHashSet<u64>,
    /// The addresses of the machine code that some turn is in.
    running: FxHashSet<usize>,
    /// What is needed as soon as an arena or an embedded number is.
    waiting: FxHashMap<Need, Vec<Need>>,
    /// The actors that have embedded values, and the numbers of those.
    holders: Vec<(Weak<Actor>, Vec<u64>)>,
    /// What [`Live::complete`] has yet to take in.
    findings: Vec<Findings>,
    pending: Vec<Need>,
    words: usize,
}

fn address(compiled: &Compiled) -> usize {
    std::ptr::from_ref(compiled).addr()
}

impl Live {
    /// Adds what a survey has found. It takes little time, since other actors may be waiting to.
    pub(super) fn add(&mut self, findings: Findings, actor: Option<&Arc<Actor>>) {
        self.words += findings.words;
        let numbers: Vec<u64> = findings.conditional.iter().map(|(number, _)| *number).collect();
        if findings.needs.is_empty() && findings.running.is_empty() && numbers.is_empty() {
            return;
        }
        if let Some(actor) = actor.filter(|_| !numbers.is_empty()) {
            self.holders.push((Arc::downgrade(actor), numbers));
        }
        self.findings.push(findings);
    }

    /// Marks `things` if `arena` is live, now or later.
    pub fn reach_with(&mut self, arena: &'static Arena, things: Vec<Shared>) {
        let needs = things.into_iter().map(Need::Thing);
        if self.has_arena(arena) {
            self.pending.extend(needs);
        } else {
            self.waiting.entry(Need::Arena(arena)).or_default().extend(needs);
        }
    }

    /// Marks the parts of all that has a fresh stamp. Whatever is stamped later is made of things
    /// that an actor holds, and those are live by then.
    pub(super) fn reach_stamped(&mut self) {
        let arenas = Arena::all_transient().into_iter().filter(|arena| arena.stamp.is_fresh());
        self.pending.extend(arenas.map(Need::Arena));
        for shape in Shape::all_transient() {
            if shape.lifetime == Lifetime::Own && shape.stamp.is_fresh() {
                self.reach(shape.id);
            }
        }
        for tag in Tag::all_transient().into_iter().filter(|tag| tag.0.stamp.is_fresh()) {
            self.reach(tag);
        }
        self.complete();
    }

    fn reach(&mut self, thing: impl Into<Shared>) {
        self.pending.push(Need::Thing(thing.into()));
    }

    /// Marks all that has been added, and what it leads to.
    pub fn complete(&mut self) {
        for findings in std::mem::take(&mut self.findings) {
            self.pending.extend(findings.needs);
            for (number, needs) in findings.conditional {
                self.waiting.entry(Need::Embedded(number)).or_default().extend(needs);
            }
            for compiled in findings.running {
                if self.running.insert(address(compiled)) {
                    self.pending.extend(compiled.uses().into_iter().map(Need::Thing));
                }
            }
        }
        while let Some(need) = self.pending.pop() {
            match need {
                Need::Thing(thing) => self.thing(thing),
                Need::Arena(arena) => self.arena(arena),
                Need::Embedded(number) => _ = self.embedded.insert(number),
            }
            self.pending.extend(self.waiting.remove(&need).unwrap_or_default());
        }
    }

    fn thing(&mut self, thing: Shared) {
        match thing {
            Shared::Shape(id) => self.shape(id.shape()),
            Shared::Value(value) if let Some(code) = value.as_code() => {
                self.pending.push(Need::Arena(code.function.arena))
            }
            Shared::Value(value) if let Some(name) = value.as_symbol() => {
                self.symbols += usize::from(name.is_transient() && !name.stamp().is_fresh());
                name.stamp().touch();
            }
            Shared::Value(value) if let Some(source) = value.transient_source() => {
                self.things.insert(Shared::Source(source));
            }
            _ if !thing.is_transient() || !self.things.insert(thing) => {}
            Shared::Value(value) if let Some(tag) = value.as_tag() => {
                self.reach(tag.name());
                tag.parents().iter().for_each(|parent| self.reach(*parent));
            }
            _ => {}
        }
    }

    fn shape(&mut self, shape: &'static Shape) {
        match shape.lifetime {
            Lifetime::Of(arena) => self.pending.push(Need::Arena(arena)),
            Lifetime::Own if self.things.insert(shape.id.into()) => self.parts(shape),
            Lifetime::Own => {}
        }
    }

    fn parts(&mut self, shape: &'static Shape) {
        let Some((slot, before)) = shape.last_step() else {
            shape.traits.tags.iter().for_each(|tag| self.reach(*tag));
            self.pending.extend(shape.layout.map(|layout| Need::Arena(layout.arena)));
            return;
        };
        self.reach(before.id);
        self.reach(slot.name);
        if let Some(code) = slot.kind.code() {
            self.reach(code);
        }
        if let SlotKind::Delegate(selector) = slot.kind {
            self.reach(selector);
        }
    }

    fn arena(&mut self, arena: &'static Arena) {
        if !arena.is_transient() || !self.arenas.insert(arena) {
            return;
        }
        let uses = arena.uses();
        uses.symbols.into_iter().for_each(|name| self.reach(name));
        self.things.extend(uses.sources.into_iter().map(Shared::Source));
        self.pending.extend(uses.embedded.into_iter().map(Need::Embedded));
    }

    /// Whether `thing` stays. Once true, it is true until the next reclamation.
    pub fn has(&self, thing: impl Into<Shared>) -> bool {
        let thing = thing.into();
        let is_stamped = match thing {
            Shared::Shape(id) => match id.shape().lifetime {
                Lifetime::Of(arena) => return self.has_arena(arena),
                Lifetime::Own => id.shape().stamp.is_fresh(),
            },
            Shared::Value(value) if let Some(code) = value.as_code() => {
                return self.has_arena(code.function.arena);
            }
            Shared::Value(value) if value.as_small().is_some() => return true,
            Shared::Value(value) if let Some(name) = value.as_symbol() => name.stamp().is_fresh(),
            Shared::Value(value) if let Some(tag) = value.as_tag() => tag.0.stamp.is_fresh(),
            Shared::Value(_) | Shared::Source(_) => false,
        };
        is_stamped || !thing.is_transient() || self.things.contains(&thing)
    }

    pub fn has_arena(&self, arena: &'static Arena) -> bool {
        !arena.is_transient() || arena.stamp.is_fresh() || self.arenas.contains(arena)
    }

    pub fn has_embedded(&self, number: u64) -> bool {
        self.embedded.contains(&number)
    }

    /// The actors with embedded values that are no longer needed.
    pub(super) fn holders_of_unused_values(&self) -> Vec<Weak<Actor>> {
        let has_unused = |numbers: &[u64]| !numbers.iter().all(|number| self.has_embedded(*number));
        let holders = self.holders.iter().filter(|(_, numbers)| has_unused(numbers));
        holders.map(|(actor, _)| actor.clone()).collect()
    }

    pub fn is_running(&self, compiled: &Compiled) -> bool {
        self.running.contains(&address(compiled))
    }

    /// How much growth makes it worth marking all this again.
    pub(super) fn weight(&self) -> usize {
        self.arenas.len() * ARENA_BYTES
            + (self.things.len() + self.symbols) * THING_BYTES
            + (self.words * BYTES_PER_WORD).min(MAX_HEAP_CREDIT)
    }
}
