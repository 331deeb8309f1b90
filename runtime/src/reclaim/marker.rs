//! Marking: which transient things are still in use, given what the actors hold.

use std::sync::{Arc, Weak};

use ir::Arena;
use rustc_hash::FxHashMap;

use super::survey::{Findings, Need};
use crate::actor::Actor;
use crate::object::shape::{Lifetime, Shape, SlotKind};
use crate::object::shared::{Live, Shared};
use crate::object::tag::Tag;

/// About how many bytes a live arena, and any other live thing, stand for.
const ARENA_BYTES: usize = 2048;
const THING_BYTES: usize = 128;
/// How many bytes may be made for each word of a heap that the next marking has to read again.
const BYTES_PER_WORD: usize = 2;
/// The most that all those words count for. More would let dead shapes use up the shapes' numbers.
const MAX_HEAP_CREDIT: usize = 256 << 20;

/// What makes a [`Live`].
#[derive(Default)]
pub(super) struct Marker {
    pub live: Live,
    /// How many symbols it has marked.
    symbols: usize,
    /// What is needed as soon as an arena or an embedded number is.
    waiting: FxHashMap<Need, Vec<Need>>,
    /// The actors that have embedded values, and the numbers of those.
    holders: Vec<(Weak<Actor>, Vec<u64>)>,
    /// What [`Marker::complete`] has yet to take in.
    findings: Vec<Findings>,
    pending: Vec<Need>,
    words: usize,
}

impl Marker {
    /// Adds what a survey has found. It takes little time, since other actors may be waiting to.
    pub fn add(&mut self, findings: Findings, actor: Option<&Arc<Actor>>) {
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
        if self.live.has_arena(arena) {
            self.pending.extend(needs);
        } else {
            self.waiting.entry(Need::Arena(arena)).or_default().extend(needs);
        }
    }

    /// Marks the parts of all that has a fresh stamp. Whatever is stamped later is made of things
    /// that an actor holds, and those are live by then.
    pub fn reach_stamped(&mut self) {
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
                if self.live.running.insert(compiled.address()) {
                    self.pending.extend(compiled.uses().into_iter().map(Need::Thing));
                }
            }
        }
        while let Some(need) = self.pending.pop() {
            match need {
                Need::Thing(thing) => self.thing(thing),
                Need::Arena(arena) => self.arena(arena),
                Need::Embedded(number) => _ = self.live.embedded.insert(number),
            }
            self.pending.extend(self.waiting.remove(&need).unwrap_or_default());
        }
    }

    fn thing(&mut self, thing: Shared) {
        match thing {
            Shared::Shape(id) => self.shape(id.shape()),
            Shared::Value(value) if let Some(function) = value.as_function() => {
                self.pending.push(Need::Arena(function.arena))
            }
            Shared::Value(value) if let Some(name) = value.as_symbol() => {
                self.symbols += usize::from(name.is_transient() && !name.stamp().is_fresh());
                name.stamp().touch();
            }
            Shared::Value(value) if let Some(source) = value.transient_source() => {
                self.live.things.insert(Shared::Source(source));
            }
            _ if !thing.is_transient() || !self.live.things.insert(thing) => {}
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
            Lifetime::Own if self.live.things.insert(shape.id.into()) => self.parts(shape),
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
        if let Some(function) = slot.kind.function() {
            self.reach(function);
        }
        if let SlotKind::Delegate(selector) = slot.kind {
            self.reach(selector);
        }
    }

    fn arena(&mut self, arena: &'static Arena) {
        if !arena.is_transient() || !self.live.arenas.insert(arena) {
            return;
        }
        let uses = arena.uses();
        uses.symbols.into_iter().for_each(|name| self.reach(name));
        self.live.things.extend(uses.sources.into_iter().map(Shared::Source));
        self.pending.extend(uses.embedded.into_iter().map(Need::Embedded));
    }

    /// The actors with embedded values that are no longer needed.
    pub fn holders_of_unused_values(&self) -> Vec<Weak<Actor>> {
        let has_unused =
            |numbers: &[u64]| !numbers.iter().all(|number| self.live.has_embedded(*number));
        let holders = self.holders.iter().filter(|(_, numbers)| has_unused(numbers));
        holders.map(|(actor, _)| actor.clone()).collect()
    }

    /// How much growth makes it worth marking all this again.
    pub fn weight(&self) -> usize {
        self.live.arenas.len() * ARENA_BYTES
            + (self.live.things.len() + self.symbols) * THING_BYTES
            + (self.words * BYTES_PER_WORD).min(MAX_HEAP_CREDIT)
    }
}
