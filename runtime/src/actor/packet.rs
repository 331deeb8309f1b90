//! Parameter passing: the one rule by which values leave a heap.
//!
//! Numbers, texts, tables, syntax, exceptions and isolates are copied, with their sharing and
//! cycles. Everything else becomes a far reference, and a far reference that reaches its object's
//! actor becomes the object again. A mirage is first asked to `pass` and afterwards to `resolve`;
//! the kernel does the asking, since packing cannot run code.
//!
//! A packet is the copied cells laid end to end, after the root values. Shapes and code are
//! process-wide, so a local send needs no other encoding. A cell's header has its size in the place
//! of its flags and hash.

mod pack;
mod unpack;

use std::mem::ManuallyDrop;
use std::sync::Arc;

use frontend::Symbol;
use smallvec::SmallVec;

use super::{Incoming, Reference};
use crate::object::heap::cell::Cell;
use crate::object::shape::ShapeId;
use crate::object::shared::{Keep, Shared};
use crate::object::value::{POINTER_TAG, Value};

pub(crate) use pack::Packer;

/// The meaning of a word that stands for a value. The first two are pointer words with a high bit
/// that no address has.
#[derive(Clone, Copy)]
enum Word {
    /// The cell at this position of the packet.
    Internal(usize),
    /// A reference, of which the word owns one count.
    Far(*const Reference),
    /// An immediate or a shared cell, as in a heap.
    Plain(u64),
}

impl Word {
    const INTERNAL: u64 = 1 << 63 | POINTER_TAG;
    const FAR: u64 = 1 << 62 | POINTER_TAG;
    const MARKS: u64 = 3 << 62 | 7;

    #[inline]
    fn of(bits: u64) -> Word {
        let rest = (bits & !Word::MARKS) as usize;
        match bits & Word::MARKS {
            Word::INTERNAL => Word::Internal(rest >> 3),
            Word::FAR => Word::Far(std::ptr::with_exposed_provenance(rest)),
            _ => Word::Plain(bits),
        }
    }

    #[inline]
    fn bits(self) -> u64 {
        match self {
            Word::Internal(position) => Word::INTERNAL | (position as u64) << 3,
            Word::Far(reference) => Word::FAR | reference.expose_provenance() as u64,
            Word::Plain(bits) => bits,
        }
    }
}

/// The first word of a cell in a packet.
#[derive(Clone, Copy)]
struct Header(u64);

impl Header {
    #[inline]
    fn new(shape: ShapeId, size: usize) -> Header {
        Header(u64::from(shape.0) | (size as u64) << 32)
    }

    #[inline]
    fn shape(self) -> ShapeId {
        ShapeId(self.0 as u32)
    }

    #[inline]
    fn size(self) -> usize {
        (self.0 >> 32) as usize
    }
}

/// Values on their way from one heap to another.
#[derive(Default)]
pub struct Packet {
    words: SmallVec<[u64; INLINE_WORDS]>,
    roots: u32,
    /// How many words at the end are pairs of a number and an embedded value.
    embedded: u16,
    has_mirages: bool,
    /// Whether any word owns a reference.
    has_references: bool,
    extra: Option<Arc<Extra>>,
}

/// A packet of more words takes an allocation. Each one makes every waiting turn larger.
const INLINE_WORDS: usize = 4;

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
    Far(ManuallyDrop<Arc<Reference>>),
}

impl Packet {
    /// The packet for values from another VM, in a letter with this selector if there is one.
    pub(crate) fn arrived(arrived: Box<dyn Incoming>, selector: Option<Symbol>) -> Packet {
        let tags = arrived.tags().iter().map(|tag| Value::from(*tag));
        let keep = Keep::of(tags.chain(selector.map(Value::from)));
        let mut packet = Packet::default();
        packet.has_mirages = arrived.has_mirages();
        packet.extra = Some(Arc::new(Extra { arrived: Some(arrived), keep }));
        packet
    }

    /// Makes a packet from this VM keep transient `things` as well.
    #[cold]
    pub(super) fn keep(&mut self, things: impl IntoIterator<Item = Shared>) {
        let kept = self.extra.iter().flat_map(|extra| extra.keep.things());
        let keep = Keep::of(things.into_iter().chain(kept));
        self.extra = Some(Arc::new(Extra { arrived: None, keep }));
    }

    /// The values from another VM that it stands for, if it does.
    pub(crate) fn incoming(&self) -> Option<&dyn Incoming> {
        self.extra.as_ref()?.arrived.as_deref()
    }

    pub(crate) fn has_references(&self) -> bool {
        self.has_references
    }

    pub(crate) fn roots(&self) -> &[u64] {
        &self.words[..self.roots as usize]
    }

    /// What one of this packet's words stands for.
    pub(crate) fn part(&self, word: u64) -> Part<'_> {
        match Word::of(word) {
            Word::Internal(start) => {
                Part::Cell(&self.words[start..start + Header(self.words[start]).size()])
            }
            Word::Far(reference) => {
                // SAFETY: the packet owns a count, which is borrowed here and not released.
                Part::Far(ManuallyDrop::new(unsafe { Arc::from_raw(reference) }))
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

    /// Shows `visit` each count of a reference that it owns.
    fn each_reference(&self, visit: impl Fn(*const Reference)) {
        let visit_all = |words: &[u64]| {
            for word in words {
                if let Word::Far(reference) = Word::of(*word) {
                    visit(reference);
                }
            }
        };
        let (roots, rest) = self.words.split_at(self.roots as usize);
        let (mut cells, embedded) = rest.split_at(rest.len() - self.embedded as usize);
        visit_all(roots);
        visit_all(embedded);
        while let Some(&first) = cells.first() {
            let (cell, later) = cells.split_at(Header(first).size());
            if !Header(first).shape().holds_bytes() {
                visit_all(&cell[1..]);
            }
            cells = later;
        }
    }

    #[cold]
    fn release_references(&mut self) {
        // SAFETY: each word owns a count, and the packet is not used again.
        self.each_reference(|reference| unsafe { Arc::decrement_strong_count(reference) });
    }
}

impl Clone for Packet {
    fn clone(&self) -> Packet {
        if self.has_references {
            // SAFETY: each word owns a count, so the reference lives.
            self.each_reference(|reference| unsafe { Arc::increment_strong_count(reference) });
        }
        Packet { words: self.words.clone(), extra: self.extra.clone(), ..*self }
    }
}

impl Drop for Packet {
    #[inline]
    fn drop(&mut self) {
        if self.has_references {
            self.release_references();
        }
    }
}
