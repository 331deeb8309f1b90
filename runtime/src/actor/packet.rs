//! Parameter passing: the one rule by which values leave a heap.
//!
//! Numbers, texts, tables, syntax, exceptions and isolates are copied, with their sharing and
//! cycles. Everything else becomes a far reference, and a far reference that reaches its object's
//! actor becomes the object again. A mirage is first asked to `pass` and afterwards to `resolve`;
//! the kernel does the asking, since packing cannot run code.
//!
//! A packet is the copied cells laid end to end, after the root values. Shapes and code are
//! process-wide, so a local send needs no other encoding.

use std::sync::Arc;

use frontend::Symbol;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Incoming, Reference};
use crate::execute::Window;
use crate::execute::exception::Throw;
use crate::object::future;
use crate::object::heap::cell::{Cell, LENGTH, SHARED};
use crate::object::shape::{Kind, SUPER, ShapeId, SlotKind};
use crate::object::shared::{Keep, Shared};
use crate::object::trace::field;
use crate::object::value::{POINTER_TAG, Value};
use crate::vm::Vm;

/// In a pointer word: the rest is the position of a cell in the packet.
const INTERNAL: u64 = 1 << 63;
/// In a pointer word: the rest is the position of a reference.
const FAR: u64 = 1 << 62;

/// The most values that the code in one packet can have embedded in it.
const MAX_EMBEDDED: usize = u16::MAX as usize / 2;

/// Values on their way from one heap to another.
#[derive(Clone, Default)]
pub struct Packet {
    words: SmallVec<[u64; 4]>,
    /// Each is taken out by the one word that refers to it.
    references: SmallVec<[Option<Arc<Reference>>; 2]>,
    roots: u32,
    /// How many words at the end are pairs of a number and an embedded value.
    embedded: u16,
    has_mirages: bool,
    extra: Option<Arc<Extra>>,
}

/// What few packets have. It is out of line because every message is moved several times.
struct Extra {
    /// In place of the words, values from another VM.
    arrived: Option<Box<dyn Incoming>>,
    /// What the packet and its letter need, until they are unpacked.
    keep: Keep,
}

/// What a word of a packet is.
pub(crate) enum Part<'a> {
    Immediate(Value),
    /// The words of a cell, from its header on.
    Cell(&'a [u64]),
    Far(&'a Arc<Reference>),
}

impl Packet {
    /// The packet for values from another VM, in a letter with this selector if there is one.
    pub(crate) fn arrived(arrived: Box<dyn Incoming>, selector: Option<Symbol>) -> Packet {
        let tags = arrived.tags().iter().map(|tag| Value::from(*tag));
        let keep = Keep::of(tags.chain(selector.map(Value::from)));
        Packet {
            has_mirages: arrived.has_mirages(),
            extra: Some(Arc::new(Extra { arrived: Some(arrived), keep })),
            ..Packet::default()
        }
    }

    /// Makes a packet from this VM keep transient `things` as well.
    #[cold]
    pub(super) fn keep(&mut self, things: impl IntoIterator<Item = Shared>) {
        let kept = self.extra.iter().flat_map(|extra| extra.keep.things());
        let keep = Keep::of(things.into_iter().chain(kept));
        self.extra = Some(Arc::new(Extra { arrived: None, keep }));
    }

    pub(crate) fn roots(&self) -> &[u64] {
        &self.words[..self.roots as usize]
    }

    /// What one of this packet's words stands for.
    pub(crate) fn part(&self, word: u64) -> Part<'_> {
        let index = (word & !(INTERNAL | FAR)) as usize >> 3;
        match word & (INTERNAL | FAR | 7) {
            flags if flags == INTERNAL | POINTER_TAG => {
                Part::Cell(&self.words[index..index + self.extent(index).0])
            }
            flags if flags == FAR | POINTER_TAG => {
                self.references[index].as_ref().map_or(Part::Immediate(Value::NIL), Part::Far)
            }
            _ => {
                // SAFETY: any other word is an immediate or points to a shared cell, which the packet keeps.
                let value = unsafe { Value::from_bits(word) };
                // SAFETY: as above.
                let words = |cell: Cell| unsafe {
                    std::slice::from_raw_parts(cell.word(0).cast(), cell.words())
                };
                value.cell().map_or(Part::Immediate(value), |cell| Part::Cell(words(cell)))
            }
        }
    }

    /// The word for the embedded value with this number.
    pub(crate) fn embedded(&self, id: u64) -> u64 {
        let mut pairs = self.words[self.words.len() - self.embedded as usize..].chunks(2);
        let own = pairs.find(|pair| pair[0] == id).map(|pair| pair[1]);
        own.unwrap_or_else(|| {
            crate::object::embedded::embedded_immediate(id).unwrap_or_default().bits()
        })
    }

    pub(crate) fn has_mirages(&self) -> bool {
        self.has_mirages
    }

    /// Its size in words.
    pub(crate) fn size(&self) -> usize {
        self.words.len()
    }

    /// The size of the cell at `position`, and whether its words are bytes.
    fn extent(&self, position: usize) -> (usize, bool) {
        let shape = ShapeId(self.words[position] as u32);
        (shape.words(|| self.words[position + LENGTH as usize]), shape.holds_bytes())
    }
}

struct Packer<'a> {
    vm: &'a mut Vm,
    packet: &'a mut Packet,
    /// A map from objects to what their mirrors pass in their place, or `nil`.
    passed: Value,
    /// Whether the actor's mirror wants to make every far reference.
    asks_for_all: bool,
    unasked: Vec<Value>,
    /// The first few copied cells, which spares most messages the map.
    recent: SmallVec<[(Value, u64); 4]>,
    copied: FxHashMap<Value, u64>,
    embedded: Vec<u64>,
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
        let (value, shape) = (Value::from(cell), cell.shape());
        if let Some(reference) = value.as_far_reference() {
            return self.far(Arc::clone(&reference));
        }
        let known = self.recent.iter().find(|(own, _)| *own == value).map(|(_, word)| word);
        if let Some(word) = known.or_else(|| self.copied.get(&value)) {
            return *word;
        }
        let by_copy = match shape.kind {
            Kind::Scope(_) => shape.traits.by_copy,
            Kind::Closure(_) | Kind::Internal => false,
            // A settled future travels as a copy, so that its new holder needs no link to read it.
            Kind::Future => cell.get(future::STATE) != future::UNRESOLVED,
            _ => true,
        };
        let must_ask = shape.traits.mirage || (self.asks_for_all && !by_copy);
        let word = match must_ask.then(|| self.vm.heap.map_get(self.passed, value)) {
            Some(None) => {
                self.unasked.push(value);
                Value::NIL.bits()
            }
            Some(Some(other)) if other != value => {
                // Noting something first ends a cycle of stand-ins.
                self.note(value, Value::NIL.bits());
                self.translate(other)
            }
            _ => self.plain(cell, by_copy),
        };
        if word & (FAR | 7) != FAR | POINTER_TAG {
            self.note(value, word);
        } else if must_ask {
            self.recent.retain(|(own, _)| *own != value);
            self.copied.remove(&value);
        }
        word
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
        let (position, words) = (self.packet.words.len(), &mut self.packet.words);
        words.push(cell.shape_id().0.into());
        words.extend((1..cell.words()).map(|index| cell.raw(index)));
        if cell.shape_id() == ShapeId::FUTURE {
            cell.initialize(future::OBSERVED, Value::TRUE);
            let rest = (1..).zip(future::FRESH).skip(future::VALUE as usize);
            rest.for_each(|(word, fresh)| {
                words[position + word] =
                    if word == future::OBSERVED as usize { Value::TRUE } else { fresh }.bits()
            });
        }
        if cell.shape_id() == ShapeId::EXCEPTION {
            words[position + field::CULPRIT as usize] = Value::NIL.bits();
        }
        for slot in self.vm.actor.embedded.iter().flat_map(|_| cell.shape().added()) {
            if let SlotKind::Method(function) | SlotKind::Annotated(function) = slot.kind {
                self.embedded.extend(function.embedded());
            }
        }
        INTERNAL | (position as u64) << 3 | POINTER_TAG
    }

    fn far(&mut self, reference: Arc<Reference>) -> u64 {
        self.packet.references.push(Some(reference));
        FAR | (self.packet.references.len() as u64 - 1) << 3 | POINTER_TAG
    }

    fn translate_words(&mut self, range: std::ops::Range<usize>) {
        for index in range {
            // SAFETY: the word was copied from a live cell or root, and nothing has collected since.
            self.packet.words[index] =
                self.translate(unsafe { Value::from_bits(self.packet.words[index]) });
        }
    }

    fn pack(&mut self) {
        let mut position = self.packet.words.len();
        self.translate_words(0..position);
        let mut pairs: Vec<[u64; 2]> = Vec::new();
        loop {
            while position < self.packet.words.len() {
                let (words, holds_bytes) = self.packet.extent(position);
                if !holds_bytes {
                    self.translate_words(position + 1..position + words);
                }
                position += words;
            }
            let Some(id) = self.embedded.pop() else { break };
            if !id.is_multiple_of(2)
                && pairs.len() < MAX_EMBEDDED
                && !pairs.iter().any(|[own, _]| *own == id)
            {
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
        roots.iter().for_each(|root| packet.words.push(root.bits()));
        if self.actor.embedded.is_none()
            && !roots.iter().any(|root| root.is_pointer() || root.is_transient())
        {
            return Ok(packet);
        }
        let (unasked, recent, copied, embedded, transient) = Default::default();
        let mut packer = Packer {
            vm: self,
            packet: &mut packet,
            passed,
            asks_for_all,
            unasked,
            recent,
            copied,
            embedded,
            transient,
        };
        packer.pack();
        let unasked = std::mem::take(&mut packer.unasked);
        drop(packer);
        if unasked.is_empty() { Ok(packet) } else { Err(unasked) }
    }

    /// Copies a packet without mirages into the heap, with its roots as the arguments of `window`.
    #[inline]
    pub(crate) fn unpack_arguments(
        &mut self,
        window: Window,
        packet: &mut Packet,
    ) -> Result<Window, Throw> {
        let (roots, _) = self.unpack_cells(packet);
        window.with_all(self, roots)
    }

    /// Copies `packet` into the heap. Answers a table of its roots, and `nil` or a table of the
    /// mirages that must be resolved, each followed by a table of the cells and words that hold it.
    pub(crate) fn unpack(&mut self, mut packet: Packet) -> (Value, Value) {
        let (roots, mirages) = self.unpack_cells(&mut packet);
        (self.heap.table(roots), mirages)
    }

    #[inline]
    fn unpack_cells<'a>(&mut self, packet: &'a mut Packet) -> (&'a [Value], Value) {
        let extra = packet.extra.take();
        let mirages = match extra.as_ref().and_then(|extra| extra.arrived.as_ref()) {
            Some(arrived) => {
                let (roots, cells) = arrived.build(self);
                (packet.roots, packet.words) =
                    (roots.len() as u32, roots.iter().map(|root| root.bits()).collect());
                if packet.has_mirages { self.list_mirages(&cells) } else { Value::NIL }
            }
            None if packet.words.len() > packet.roots as usize => self.copy_cells(packet),
            None => Value::NIL,
        };
        let roots = packet.roots as usize;
        for index in 0..roots {
            packet.words[index] = self.unpacked(packet, packet.words[index]).bits();
        }
        // SAFETY: a value is a transparent word, and these have just been made valid ones.
        (unsafe { std::slice::from_raw_parts(packet.words.as_ptr().cast(), roots) }, mirages)
    }

    fn copy_cells(&mut self, packet: &mut Packet) -> Value {
        let (roots, end) = (packet.roots as usize, packet.words.len() - packet.embedded as usize);
        let (mut position, mut cells) = (roots, Vec::new());
        // Each header in the packet is replaced by its new cell.
        while position < end {
            let ((words, _), shape) =
                (packet.extent(position), ShapeId(packet.words[position] as u32));
            let cell = self.heap.allocate(shape, words);
            (1..)
                .zip(&packet.words[position + 1..position + words])
                .for_each(|(index, word)| cell.set_raw(index, *word));
            packet.words[position] = Value::from(cell).bits();
            cells.extend(packet.has_mirages.then_some(Value::from(cell)));
            position += words;
        }
        position = roots;
        while let Some(cell) = packet.words[..end]
            .get(position)
            .copied()
            .and_then(|word| self.unpacked(packet, word).cell())
        {
            for index in cell.value_words() {
                let value = self.unpacked(packet, cell.raw(index as usize));
                cell.initialize(index, value);
            }
            position += cell.words();
        }
        for pair in (end..packet.words.len()).step_by(2) {
            let value = self.unpacked(packet, packet.words[pair + 1]);
            self.actor.embedded.get_or_insert_default().insert(packet.words[pair], value);
        }
        if packet.has_mirages { self.list_mirages(&cells) } else { Value::NIL }
    }

    /// The mirages among `cells`, the inner ones first, in the form of [`Vm::unpack`].
    fn list_mirages(&mut self, cells: &[Value]) -> Value {
        let mirages = cells.iter().rev().filter(|cell| cell.shape().traits.mirage);
        let mut holders: FxHashMap<Value, Vec<Value>> =
            mirages.clone().map(|mirage| (*mirage, Vec::new())).collect();
        // A lexical parent stays what it is, since code relies on that being a scope.
        let first = |cell: Cell| if cell.shape().layout.is_some() { SUPER } else { 1 };
        for cell in cells.iter().filter_map(|cell| cell.cell()).filter(|cell| !cell.holds_bytes()) {
            for word in first(cell)..cell.words() as u32 {
                holders
                    .entry(cell.get(word))
                    .and_modify(|list| list.extend([cell.into(), Value::count(word as usize)]));
            }
        }
        let list: Vec<Value> =
            mirages.flat_map(|mirage| [*mirage, self.heap.table(&holders[mirage])]).collect();
        self.heap.table(&list)
    }

    #[inline]
    fn unpacked(&mut self, packet: &mut Packet, word: u64) -> Value {
        let index = (word & !(INTERNAL | FAR)) as usize >> 3;
        let bits = match word & (INTERNAL | FAR | 7) {
            flags if flags == INTERNAL | POINTER_TAG => packet.words[index],
            flags if flags == FAR | POINTER_TAG => {
                let Some(reference) = packet.references[index].take() else { return Value::NIL };
                return self
                    .designated(&reference)
                    .unwrap_or_else(|| self.heap.far_reference(reference));
            }
            _ => word,
        };
        // SAFETY: the word is an immediate, a shared cell, or a live cell of this heap.
        unsafe { Value::from_bits(bits) }
    }
}
