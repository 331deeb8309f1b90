//! Copying values out of a heap.
//!
//! A value that is reached twice must be copied once. Few are, so a copied cell only gets a flag and a
//! line in a list. The map from cells to their copies is made when a flagged cell is met again.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Header, INLINE_WORDS, Packet, Word};
use crate::actor::Reference;
use crate::object::future;
use crate::object::heap::cell::{Cell, REACHED, SHARED};
use crate::object::shape::{Kind, Shape, ShapeId, SlotKind};
use crate::object::shared::Shared;
use crate::object::trace::field;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The most values that the code in one packet can have embedded in it.
const MAX_EMBEDDED: usize = u16::MAX as usize / 2;
/// After a packet of more words, the packer does not keep its room.
const KEPT_WORDS: usize = 4096;

/// The state of packing. A `Vm` keeps one, so that its lists need not be allocated for each message.
#[derive(Default)]
pub(crate) struct Packer {
    words: Vec<u64>,
    has_mirages: bool,
    has_references: bool,
    /// A map from objects to what their mirrors pass in their place, or `nil`.
    passed: Value,
    /// Whether the actor's mirror wants to make every far reference.
    asks_for_all: bool,
    /// The objects that are missing from `passed`.
    unasked: Vec<Value>,
    /// The cells that it has flagged as [`REACHED`], each with its word.
    flagged: Vec<(Cell, u64)>,
    /// The same as a map, as far as the first `indexed` lines.
    copies: FxHashMap<Value, u64>,
    indexed: usize,
    /// The numbers of the values that the packed code has embedded in it, and that are yet to be packed.
    embedded: Vec<u64>,
    /// What the packet must keep.
    transient: Vec<Shared>,
}

/// Whether `value` is the same word in every heap, and needs nothing kept for it.
#[inline(always)]
fn is_plain(value: Value) -> bool {
    match value.as_small() {
        Some(_) => value.transient_source().is_none(),
        None => !value.is_pointer() && value.as_function().is_none() && !value.is_transient(),
    }
}

impl Packer {
    /// The word for `value`. A copied cell is appended with its own words still untranslated.
    #[inline(always)]
    fn translate(&mut self, vm: &mut Vm, value: Value) -> u64 {
        match value.cell() {
            Some(cell) if !cell.has(SHARED) => self.translate_cell(vm, cell),
            Some(_) if !value.is_transient() => value.bits(),
            _ if is_plain(value) => value.bits(),
            _ => self.translate_shared(vm, value),
        }
    }

    fn translate_shared(&mut self, vm: &Vm, value: Value) -> u64 {
        if let (Some(function), Some(_)) = (value.as_function(), &vm.actor.embedded) {
            self.embedded.extend(function.embedded());
        }
        if value.is_transient() {
            self.need(value.into());
        }
        value.bits()
    }

    #[cold]
    fn need(&mut self, thing: Shared) {
        if self.transient.last() != Some(&thing) {
            self.transient.push(thing);
        }
    }

    fn translate_cell(&mut self, vm: &mut Vm, cell: Cell) -> u64 {
        if let Some(reference) = Value::from(cell).as_far_reference() {
            return self.far(Arc::clone(&reference));
        }
        if cell.has(REACHED)
            && let Some(word) = self.word_again(cell)
        {
            return word;
        }
        let shape = cell.shape();
        let by_copy = match shape.kind {
            Kind::Scope(_) => shape.traits.by_copy,
            Kind::Closure(_) | Kind::Internal => false,
            // A settled future travels as a copy, so that its new holder needs no link to read it.
            Kind::Future => cell.get(future::STATE) != future::UNRESOLVED,
            _ => true,
        };
        let word = if shape.traits.mirage || (self.asks_for_all && !by_copy) {
            self.as_passed(vm, cell, by_copy)
        } else if by_copy {
            self.copy(vm, cell, shape)
        } else {
            return self.far(vm.export(cell));
        };
        self.note(cell, word);
        word
    }

    /// The word that a flagged cell has got, unless the flag is that of an outer packing.
    fn word_again(&mut self, cell: Cell) -> Option<u64> {
        self.index();
        let word = *self.copies.get(&cell.into())?;
        if let Word::Far(reference) = Word::of(word) {
            // SAFETY: the word that is in the packet already owns a count.
            unsafe { Arc::increment_strong_count(reference) };
        }
        Some(word)
    }

    fn index(&mut self) {
        for (cell, word) in &self.flagged[self.indexed..] {
            self.copies.insert((*cell).into(), *word);
        }
        self.indexed = self.flagged.len();
    }

    #[inline(always)]
    fn note(&mut self, cell: Cell, word: u64) {
        if cell.has(REACHED) {
            return self.note_flagged(cell, word);
        }
        cell.set_flags(REACHED, 0);
        self.flagged.push((cell, word));
    }

    /// Gives a cell another word. If an outer packing has flagged it, that must clear the flag.
    #[cold]
    fn note_flagged(&mut self, cell: Cell, word: u64) {
        self.index();
        self.copies.insert(cell.into(), word);
    }

    /// The word for what a mirror passes in the place of `cell`.
    #[cold]
    fn as_passed(&mut self, vm: &mut Vm, cell: Cell, by_copy: bool) -> u64 {
        let value = Value::from(cell);
        match vm.heap.map_get(self.passed, value) {
            None => {
                self.unasked.push(value);
                Value::NIL.bits()
            }
            Some(stand_in) if stand_in != value => {
                // Noting something first ends a cycle of stand-ins.
                self.note(cell, Value::NIL.bits());
                self.translate(vm, stand_in)
            }
            Some(_) if by_copy => {
                self.has_mirages |= cell.shape().traits.mirage;
                self.copy(vm, cell, cell.shape())
            }
            Some(_) => self.far(vm.export(cell)),
        }
    }

    /// Appends `cell`, whose shape is `shape`.
    #[inline(always)]
    fn copy(&mut self, vm: &mut Vm, mut cell: Cell, shape: &'static Shape) -> u64 {
        if matches!(shape.id, ShapeId::ROPE | ShapeId::TRACE) {
            cell = vm.heap.flatten(cell.into()).and_then(Value::cell).unwrap_or(cell);
        }
        if shape.is_transient() {
            self.need(shape.id.into());
        }
        let (position, size) = (self.words.len(), cell.words());
        self.words.extend((0..size).map(|index| cell.raw(index)));
        let copy = &mut self.words[position..];
        copy[0] = Header::new(cell.shape_id(), size).0;
        match shape.id {
            ShapeId::FUTURE => leave_only_the_outcome(cell, copy),
            ShapeId::EXCEPTION => copy[field::CULPRIT as usize] = Value::NIL.bits(),
            _ => {}
        }
        if vm.actor.embedded.is_some() {
            self.note_methods(shape);
        }
        Word::Internal(position).bits()
    }

    #[cold]
    fn note_methods(&mut self, shape: &'static Shape) {
        for slot in shape.added() {
            if let SlotKind::Method(function) | SlotKind::Annotated(function) = slot.kind {
                self.embedded.extend(function.embedded());
            }
        }
    }

    #[inline]
    fn far(&mut self, reference: Arc<Reference>) -> u64 {
        self.has_references = true;
        Word::Far(Arc::into_raw(reference)).bits()
    }

    #[inline(always)]
    fn translate_words(&mut self, vm: &mut Vm, range: std::ops::Range<usize>) {
        for index in range {
            // SAFETY: the word was copied from a live cell or root, and nothing has collected since.
            let value = unsafe { Value::from_bits(self.words[index]) };
            self.words[index] = self.translate(vm, value);
        }
    }

    /// Translates the cells from `position` on, and those that this appends, until none is left.
    #[inline]
    fn translate_cells(&mut self, vm: &mut Vm, mut position: usize) {
        while let Some(header) = self.words.get(position).copied().map(Header) {
            if !header.shape().holds_bytes() {
                self.translate_words(vm, position + 1..position + header.size());
            }
            position += header.size();
        }
    }

    /// Appends the embedded values, and answers how many words their pairs take.
    #[cold]
    fn pack_embedded(&mut self, vm: &mut Vm) -> u16 {
        let mut pairs: Vec<[u64; 2]> = Vec::new();
        while let Some(id) = self.embedded.pop() {
            let is_in_heap = !id.is_multiple_of(2);
            let is_packed = pairs.iter().any(|[own, _]| *own == id);
            if is_in_heap && !is_packed && pairs.len() < MAX_EMBEDDED {
                let (position, value) = (self.words.len(), vm.embedded(id));
                pairs.push([id, self.translate(vm, value)]);
                self.translate_cells(vm, position);
            }
        }
        self.words.extend(pairs.as_flattened());
        2 * pairs.len() as u16
    }

    /// Fills the empty `packet`. Afterwards only `unasked` has anything left in it.
    #[inline]
    fn pack(&mut self, vm: &mut Vm, roots: &[Value], packet: &mut Packet) {
        self.words.extend(roots.iter().map(|root| root.bits()));
        self.translate_words(vm, 0..roots.len());
        self.translate_cells(vm, roots.len());
        if !self.embedded.is_empty() {
            packet.embedded = self.pack_embedded(vm);
        }
        if !self.transient.is_empty() {
            packet.keep(self.transient.drain(..));
        }
        for (cell, _) in self.flagged.drain(..) {
            cell.set_flags(0, REACHED);
        }
        if !self.copies.is_empty() {
            self.copies = FxHashMap::default();
            self.indexed = 0;
        }

        packet.roots = roots.len() as u32;
        packet.has_mirages = std::mem::take(&mut self.has_mirages);
        packet.has_references = std::mem::take(&mut self.has_references);
        if self.words.len() > KEPT_WORDS {
            packet.words = SmallVec::from_vec(std::mem::take(&mut self.words));
            self.flagged = Vec::new();
        } else {
            packet.words.reserve_exact(self.words.len());
            packet.words.extend_from_slice(&self.words);
            self.words.clear();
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
    pub(crate) fn pack(
        &mut self,
        roots: &[Value],
        passed: Value,
        asks_for_all: bool,
    ) -> Result<Packet, Vec<Value>> {
        let mut packet = Packet::default();
        let unasked = self.pack_into(&mut packet, roots, passed, asks_for_all);
        if unasked.is_empty() { Ok(packet) } else { Err(unasked) }
    }

    /// Packs `roots` into the empty `packet`, and answers false if a mirror must be asked first.
    #[inline(always)]
    pub(crate) fn pack_plainly(&mut self, packet: &mut Packet, roots: &[Value]) -> bool {
        self.pack_words(packet, roots)
            || self.pack_into(packet, roots, Value::NIL, false).is_empty()
    }

    /// The short way for a few roots of which none is copied. It answers false if there is none.
    #[inline(always)]
    fn pack_words(&mut self, packet: &mut Packet, roots: &[Value]) -> bool {
        if roots.len() > INLINE_WORDS {
            return false;
        }
        for root in roots {
            if !root.cell().map_or_else(|| is_plain(*root), is_reference) {
                return false;
            }
        }
        for root in roots {
            let reference = match (root.as_far_reference(), root.cell()) {
                (Some(reference), _) => Arc::clone(&reference),
                (None, Some(object)) => self.export(object),
                (None, None) => {
                    packet.words.push(root.bits());
                    continue;
                }
            };
            packet.has_references = true;
            packet.words.push(Word::Far(Arc::into_raw(reference)).bits());
        }
        packet.roots = roots.len() as u32;
        true
    }

    fn pack_into(
        &mut self,
        packet: &mut Packet,
        roots: &[Value],
        passed: Value,
        asks_for_all: bool,
    ) -> Vec<Value> {
        // Exporting an object packs its tags, and that gets a packer of its own.
        let mut packer = self.run.packer.take().unwrap_or_default();
        packer.passed = passed;
        packer.asks_for_all = asks_for_all;
        packer.pack(self, roots, packet);
        let unasked = std::mem::take(&mut packer.unasked);
        self.run.packer = Some(packer);
        unasked
    }
}

/// Whether `cell` is a far reference, or an ordinary object that is passed as one.
#[inline(always)]
fn is_reference(cell: Cell) -> bool {
    let is_plain_object = |shape: &Shape| {
        matches!(shape.kind, Kind::Scope(_)) && !shape.traits.by_copy && !shape.traits.mirage
    };
    cell.shape_id() == ShapeId::FAR_REFERENCE || is_plain_object(cell.shape())
}
