//! Parameter passing: the one rule by which values leave a heap.
//!
//! Numbers, texts, tables, syntax, exceptions and isolates are copied, with their sharing and
//! cycles. Everything else becomes a far reference, and a far reference that reaches its object's
//! actor becomes the object again. A mirage is first asked to `pass` and afterwards to `resolve`;
//! the kernel does the asking, since packing cannot run code.
//!
//! A packet is the copied cells laid end to end, after the root values. Shapes and code are
//! process-wide, so a local send needs no other encoding.

mod pack;
mod unpack;

use std::sync::Arc;

use frontend::Symbol;
use smallvec::SmallVec;

use super::{Incoming, Reference};
use crate::object::heap::cell::{Cell, LENGTH};
use crate::object::shape::ShapeId;
use crate::object::shared::{Keep, Shared};
use crate::object::value::{POINTER_TAG, Value};

/// The meaning of a word that stands for a value. The first two are pointer words with a high bit
/// that no address has.
#[derive(Clone, Copy)]
enum Word {
    /// The cell at this position of the packet.
    Internal(usize),
    /// The reference at this position.
    Far(usize),
    /// An immediate or a shared cell, as in a heap.
    Plain(u64),
}

impl Word {
    const INTERNAL: u64 = 1 << 63 | POINTER_TAG;
    const FAR: u64 = 1 << 62 | POINTER_TAG;
    const MARKS: u64 = 3 << 62 | 7;

    #[inline]
    fn of(bits: u64) -> Word {
        let position = (bits & !Word::MARKS) as usize >> 3;
        match bits & Word::MARKS {
            Word::INTERNAL => Word::Internal(position),
            Word::FAR => Word::Far(position),
            _ => Word::Plain(bits),
        }
    }

    #[inline]
    fn bits(self) -> u64 {
        match self {
            Word::Internal(position) => Word::INTERNAL | (position as u64) << 3,
            Word::Far(position) => Word::FAR | (position as u64) << 3,
            Word::Plain(bits) => bits,
        }
    }
}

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
        match Word::of(word) {
            Word::Internal(start) => Part::Cell(&self.words[start..start + self.size_at(start)]),
            Word::Far(position) => {
                self.references[position].as_ref().map_or(Part::Immediate(Value::NIL), Part::Far)
            }
            Word::Plain(word) => {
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

    /// The shape of the cell at `position`.
    fn shape_at(&self, position: usize) -> ShapeId {
        ShapeId(self.words[position] as u32)
    }

    /// The size of the cell at `position`.
    fn size_at(&self, position: usize) -> usize {
        self.shape_at(position).words(|| self.words[position + LENGTH as usize])
    }
}
