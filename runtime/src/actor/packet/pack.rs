//! Copying values out of a heap.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Packet, Word};
use crate::actor::Reference;
use crate::object::future;
use crate::object::heap::cell::{Cell, SHARED};
use crate::object::shape::{Kind, ShapeId, SlotKind};
use crate::object::shared::Shared;
use crate::object::trace::field;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The most values that the code in one packet can have embedded in it.
const MAX_EMBEDDED: usize = u16::MAX as usize / 2;

struct Packer<'a> {
    vm: &'a mut Vm,
    packet: &'a mut Packet,
    /// A map from objects to what their mirrors pass in their place, or `nil`.
    passed: Value,
    /// Whether the actor's mirror wants to make every far reference.
    asks_for_all: bool,
    /// The objects that are missing from `passed`.
    unasked: Vec<Value>,
    /// The first few copied cells, which spares most messages the map.
    recent: SmallVec<[(Value, u64); 4]>,
    copied: FxHashMap<Value, u64>,
    /// The numbers of the values that the packed code has embedded in it, and that are yet to be packed.
    embedded: Vec<u64>,
    /// What the packet must keep.
    transient: Vec<Shared>,
}

impl Packer<'_> {
    /// The word for `value`. A copied cell is appended with its own words still untranslated.
    #[inline]
    fn translate(&mut self, value: Value) -> u64 {
        match value.cell() {
            Some(cell) if !cell.has(SHARED) => self.translate_cell(cell),
            _ => {
                if let (Some(function), Some(_)) = (value.as_function(), &self.vm.actor.embedded) {
                    self.embedded.extend(function.embedded());
                }
                if value.is_transient() {
                    self.need(value.into());
                }
                value.bits()
            }
        }
    }

    #[cold]
    fn need(&mut self, thing: Shared) {
        if self.transient.last() != Some(&thing) {
            self.transient.push(thing);
        }
    }

    fn translate_cell(&mut self, cell: Cell) -> u64 {
        let value = Value::from(cell);
        if let Some(reference) = value.as_far_reference() {
            return self.far(Arc::clone(&reference));
        }
        let known = self.recent.iter().find(|(own, _)| *own == value).map(|(_, word)| word);
        if let Some(word) = known.or_else(|| self.copied.get(&value)) {
            return *word;
        }
        let shape = cell.shape();
        let by_copy = match shape.kind {
            Kind::Scope(_) => shape.traits.by_copy,
            Kind::Closure(_) | Kind::Internal => false,
            // A settled future travels as a copy, so that its new holder needs no link to read it.
            Kind::Future => cell.get(future::STATE) != future::UNRESOLVED,
            _ => true,
        };
        let must_ask = shape.traits.mirage || (self.asks_for_all && !by_copy);
        let word = if must_ask { self.as_passed(cell, by_copy) } else { self.plain(cell, by_copy) };
        // The word of a reference is used up by unpacking, so it cannot be shared.
        if !matches!(Word::of(word), Word::Far(_)) {
            self.note(value, word);
        } else if must_ask {
            self.recent.retain(|(own, _)| *own != value);
            self.copied.remove(&value);
        }
        word
    }

    /// The word for what a mirror passes in the place of `cell`.
    fn as_passed(&mut self, cell: Cell, by_copy: bool) -> u64 {
        let value = Value::from(cell);
        match self.vm.heap.map_get(self.passed, value) {
            None => {
                self.unasked.push(value);
                Value::NIL.bits()
            }
            Some(stand_in) if stand_in == value => self.plain(cell, by_copy),
            Some(stand_in) => {
                // Noting something first ends a cycle of stand-ins.
                self.note(value, Value::NIL.bits());
                self.translate(stand_in)
            }
        }
    }

    fn note(&mut self, value: Value, word: u64) {
        let has_room = self.recent.len() < self.recent.inline_size();
        match self.recent.iter_mut().find(|(own, _)| *own == value) {
            Some(entry) => entry.1 = word,
            None if has_room => self.recent.push((value, word)),
            None => _ = self.copied.insert(value, word),
        }
    }

    fn plain(&mut self, cell: Cell, by_copy: bool) -> u64 {
        if !by_copy {
            let reference = self.vm.export(cell);
            return self.far(reference);
        }
        let cell = self.vm.heap.flatten(cell.into()).and_then(Value::cell).unwrap_or(cell);
        let shape = cell.shape();
        self.packet.has_mirages |= shape.traits.mirage;
        if shape.is_transient() {
            self.need(shape.id.into());
        }
        let position = self.packet.words.len();
        self.packet.words.push(shape.id.0.into());
        self.packet.words.extend((1..cell.words()).map(|index| cell.raw(index)));
        let copy = &mut self.packet.words[position..];
        match shape.id {
            ShapeId::FUTURE => leave_only_the_outcome(cell, copy),
            ShapeId::EXCEPTION => copy[field::CULPRIT as usize] = Value::NIL.bits(),
            _ => {}
        }
        if self.vm.actor.embedded.is_some() {
            for slot in shape.added() {
                if let SlotKind::Method(function) | SlotKind::Annotated(function) = slot.kind {
                    self.embedded.extend(function.embedded());
                }
            }
        }
        Word::Internal(position).bits()
    }

    fn far(&mut self, reference: Arc<Reference>) -> u64 {
        let position = self.packet.references.len();
        self.packet.references.push(Some(reference));
        Word::Far(position).bits()
    }

    fn translate_words(&mut self, range: std::ops::Range<usize>) {
        for index in range {
            // SAFETY: the word was copied from a live cell or root, and nothing has collected since.
            self.packet.words[index] =
                self.translate(unsafe { Value::from_bits(self.packet.words[index]) });
        }
    }

    /// Translates the roots, and then each cell that this has appended, until none is left.
    fn pack(&mut self) {
        let mut position = self.packet.words.len();
        self.translate_words(0..position);
        let mut pairs: Vec<[u64; 2]> = Vec::new();
        loop {
            while position < self.packet.words.len() {
                let words = self.packet.size_at(position);
                if !self.packet.shape_at(position).holds_bytes() {
                    self.translate_words(position + 1..position + words);
                }
                position += words;
            }
            let Some(id) = self.embedded.pop() else { break };
            let is_in_heap = !id.is_multiple_of(2);
            let is_packed = pairs.iter().any(|[own, _]| *own == id);
            if is_in_heap && !is_packed && pairs.len() < MAX_EMBEDDED {
                pairs.push([id, self.translate(self.vm.embedded(id))]);
            }
        }
        self.packet.embedded = 2 * pairs.len() as u16;
        self.packet.words.extend(pairs.into_iter().flatten());
        if !self.transient.is_empty() {
            self.packet.keep(self.transient.drain(..));
        }
    }
}

/// Resets all of a settled future's `copy` but its state and value. Passing it counts as observing it.
fn leave_only_the_outcome(original: Cell, copy: &mut [u64]) {
    original.initialize(future::OBSERVED, Value::TRUE);
    for (word, fresh) in copy[1..].iter_mut().zip(future::FRESH).skip(future::VALUE as usize) {
        *word = fresh.bits();
    }
    copy[future::OBSERVED as usize] = Value::TRUE.bits();
}

impl Vm {
    /// Packs `roots`. `passed` maps objects to what their mirrors pass for them; the error lists
    /// the objects that are missing from it.
    #[inline]
    pub(crate) fn pack(
        &mut self,
        roots: &[Value],
        passed: Value,
        asks_for_all: bool,
    ) -> Result<Packet, Vec<Value>> {
        let mut packet = Packet { roots: roots.len() as u32, ..Packet::default() };
        for root in roots {
            packet.words.push(root.bits());
        }
        if self.actor.embedded.is_none()
            && !roots.iter().any(|root| root.is_pointer() || root.is_transient())
        {
            return Ok(packet);
        }
        let mut packer = Packer {
            vm: self,
            packet: &mut packet,
            passed,
            asks_for_all,
            unasked: Vec::new(),
            recent: SmallVec::new(),
            copied: FxHashMap::default(),
            embedded: Vec::new(),
            transient: Vec::new(),
        };
        packer.pack();
        let unasked = std::mem::take(&mut packer.unasked);
        drop(packer);
        if unasked.is_empty() { Ok(packet) } else { Err(unasked) }
    }
}
