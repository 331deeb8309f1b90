//! The heap of the running actor.
//!
//! New cells are bumped off a nursery that belongs to the worker thread. Those that survive are
//! copied to the actor's own old space, which is collected when it has grown enough. An
//! actor that leaves its worker is collected first, so an idle actor owns only its live cells.
//!
//! **Allocation never collects.** When the nursery is full it is extended, and a collection is
//! requested for the next *poll*: the entry of a function or the start of an iteration. There,
//! every live value is on the value stack or in the actor's roots. A leaf native never reaches a
//! poll, so it uses values freely. One that calls AmbientTalk code keeps what it needs afterwards in
//! a [`Handle`].

pub mod cell;
mod collect;
mod handles;
mod literals;
mod space;
mod weak;

use std::any::Any;
use std::ptr::NonNull;

use cell::{BYTES, CHARACTERS, Cell, ELEMENTS, LARGE, LENGTH, OLD, SHARED, WATCHED};
pub(crate) use collect::Tracer;
pub use handles::Handle;
pub(crate) use handles::Handles;
pub use literals::empty_table;
pub(crate) use literals::{share, sweep as sweep_literals};
use space::Block;
pub(crate) use space::OldSpace;
pub(crate) use weak::WeakTable;

use crate::object::shape::ShapeId;
use crate::object::text::milestone_words;
use crate::object::value::Value;
use crate::vm::raw::Poll;

/// The nursery's first size in words. It fits a core's own cache, where short-lived cells are
/// cheapest.
const MIN_NURSERY: usize = 64 * 1024;
/// Its largest size. A bigger one lets more cells die before they are copied, and costs memory.
const MAX_NURSERY: usize = 1024 * 1024;
/// Cells of this many words get an allocation of their own, so that they are never copied.
const LARGE_WORDS: usize = 4096;
/// What a far reference is taken to cost outside the heap, in words. Counting it makes a program
/// that drops actors collect before they pile up.
const FAR_REFERENCE_WEIGHT: usize = 16;

/// The most elements that a table may have.
pub const MAX_TABLE: usize = 1 << 29;
/// The most bytes that a text may have.
pub const MAX_TEXT: usize = 1 << 31;

type Payload = Box<dyn Any + Send>;

/// A worker's nursery, and the old space of the actor that it runs.
#[repr(C)]
pub struct Heap {
    /// The next free word of the nursery. Compiled code bumps it.
    pub top: *mut u64,
    /// The end of the nursery's current block.
    pub limit: *mut u64,
    pub(crate) old: OldSpace,
    nursery: Block,
    /// How much of the nursery is used before a collection.
    nursery_words: usize,
    /// Blocks that were added since the nursery filled up.
    extensions: Vec<Block>,
    /// Pages that the last full collection has emptied, and that the running actor is likely to fill again.
    /// The allocator would return them to the system, which takes longer to supply one than to fill it.
    spare_pages: Vec<Block>,
    /// Old cells that may point to young ones.
    remembered: Vec<Cell>,
    /// Words of large cells that may.
    remembered_words: Vec<NonNull<Value>>,
    /// Young cells that own something outside the heap.
    young_owners: Vec<Owner>,
    /// Words that were allocated outside the nursery since the last collection.
    outside: usize,
    /// The collector's work list, kept for its capacity.
    pending: Vec<(Cell, usize)>,
    pub(crate) wants_collection: bool,
    poll: &'static Poll,
}

impl Heap {
    /// A heap that cannot allocate until it [has a nursery](Heap::take_nursery_of).
    pub(crate) fn new(poll: &'static Poll) -> Heap {
        let nursery = Block::new(1);
        let (top, limit) = (nursery.start(), nursery.start());
        Heap {
            top,
            limit,
            old: OldSpace::default(),
            nursery,
            nursery_words: 0,
            extensions: Vec::new(),
            spare_pages: Vec::new(),
            remembered: Vec::new(),
            remembered_words: Vec::new(),
            young_owners: Vec::new(),
            outside: 0,
            pending: Vec::new(),
            wants_collection: false,
            poll,
        }
    }

    /// Makes the nursery of a new worker.
    pub(crate) fn make_nursery(&mut self) {
        self.nursery = Block::new(MAX_NURSERY);
        self.nursery_words = MIN_NURSERY;
        self.top = self.nursery.start();
        self.limit = self.top.wrapping_add(MIN_NURSERY);
    }

    /// Takes all that belongs to the worker from `other`, which must have no young cells.
    pub(crate) fn take_nursery_of(&mut self, other: &mut Heap) {
        debug_assert!(other.is_untouched());
        std::mem::swap(self, other);
        std::mem::swap(&mut self.old, &mut other.old);
        std::mem::swap(&mut self.poll, &mut other.poll);
    }

    pub(crate) fn request_collection(&mut self) {
        self.wants_collection = true;
        self.poll.request();
    }

    /// A cell of `words` words. The caller fills all but the header before the next poll.
    #[inline]
    pub fn allocate(&mut self, shape: ShapeId, words: usize) -> Cell {
        let (start, end) = (self.top, self.top.wrapping_add(words));
        if end > self.limit || words >= LARGE_WORDS {
            return self.allocate_slowly(shape, words);
        }
        self.top = end;
        // SAFETY: `start` is inside the nursery or one of its extensions.
        let cell = Cell(unsafe { NonNull::new_unchecked(start) });
        cell.set_raw(0, shape.0.into());
        cell
    }

    #[cold]
    fn allocate_slowly(&mut self, shape: ShapeId, words: usize) -> Cell {
        if words < LARGE_WORDS {
            self.extend();
            return self.allocate(shape, words);
        }
        let cell = self.old.allocate_large(words);
        cell.set_raw(0, shape.0.into());
        cell.set_flags(OLD | LARGE | self.old.mark, 0);
        // It is filled without a barrier, so the next collection scans all of it.
        self.remembered.push(cell);
        self.count_outside(words);
        cell
    }

    /// Makes room for any cell that is not large, and asks for a collection.
    pub fn extend(&mut self) {
        let block = Block::new(8 * LARGE_WORDS);
        (self.top, self.limit) = (block.start(), block.end());
        self.extensions.push(block);
        self.request_collection();
    }

    /// Counts memory that dies with a cell but is not in the nursery.
    pub fn count_outside(&mut self, words: usize) {
        self.outside += words;
        if self.outside > self.nursery_words {
            self.request_collection();
        }
    }

    /// Like [`Heap::count_outside`], for memory that may die only with an old cell.
    pub fn count_foreign(&mut self, words: usize) {
        self.old.words += words;
        self.count_outside(words);
    }

    /// The words that the actor's heap takes, garbage included.
    pub(crate) fn size(&self) -> usize {
        self.old.words + self.extensions.len() * 8 * LARGE_WORDS
    }

    /// Stores `value` in a word of `cell`.
    #[inline]
    pub fn store(&mut self, cell: Cell, index: u32, value: Value) {
        cell.initialize(index, value);
        if cell.has(WATCHED) && value.is_pointer() {
            self.remember(cell, cell.word(index as usize));
        }
    }

    /// The slow path of a store of a pointer to `word` of the watched `cell`.
    pub fn remember(&mut self, cell: Cell, word: *mut Value) {
        if !cell.has(LARGE) {
            cell.set_flags(0, WATCHED);
            self.remembered.push(cell);
        } else if cell
            .get(((word.addr() - cell.word(0).addr()) / 8) as u32)
            .cell()
            .is_some_and(|c| !c.has(OLD))
        {
            self.remembered_words.extend(NonNull::new(word));
            self.count_outside(1);
        }
    }

    /// What the next collection reaches through old cells, whether or not those are live.
    pub(crate) fn remembered_values(&self) -> impl Iterator<Item = Value> {
        // SAFETY: the word is in a large cell, and those are freed only by a full collection.
        let words = self.remembered_words.iter().map(|word| unsafe { word.read() });
        self.remembered.iter().map(|cell| Value::from(*cell)).chain(words)
    }

    /// A cell of `values`.
    #[inline]
    pub fn record(&mut self, shape: ShapeId, values: &[Value]) -> Value {
        let cell = self.allocate(shape, values.len() + 1);
        (1..).zip(values).for_each(|(index, value)| cell.initialize(index, *value));
        cell.into()
    }

    /// A table of `length` copies of `filler`. There is only one empty table.
    pub fn filled_table(&mut self, length: usize, filler: Value) -> Value {
        self.table_from(length, |elements| elements.fill(filler))
    }

    /// A table of `elements`.
    pub fn table(&mut self, elements: &[Value]) -> Value {
        self.table_from(elements.len(), |own| own.copy_from_slice(elements))
    }

    /// A table whose elements `fill` writes, all of them, without reading any.
    #[inline]
    pub(crate) fn table_from(&mut self, length: usize, fill: impl FnOnce(&mut [Value])) -> Value {
        if length == 0 {
            return empty_table();
        }
        let cell = self.allocate(ShapeId::TABLE, ELEMENTS as usize + length);
        cell.initialize(LENGTH, Value::count(length));
        // SAFETY: the cell has room for the elements, and nothing else refers to it.
        fill(unsafe { std::slice::from_raw_parts_mut(cell.word(ELEMENTS as usize), length) });
        cell.into()
    }

    /// A text or `Bytes` whose bytes `fill` writes, all of them, without reading any.
    #[inline]
    pub(crate) fn bytes_from(
        &mut self,
        shape: ShapeId,
        length: usize,
        characters: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Value {
        let words = BYTES as usize + length.div_ceil(8);
        let milestones = if shape == ShapeId::TEXT { milestone_words(length) } else { 0 };
        let cell = self.allocate(shape, words + milestones);
        cell.set_raw(words - 1, 0);
        cell.initialize(LENGTH, Value::count(length));
        cell.initialize(CHARACTERS, Value::count(characters));
        // SAFETY: the cell has room for the bytes, and nothing else refers to it.
        fill(unsafe { std::slice::from_raw_parts_mut(cell.word(BYTES as usize).cast(), length) });
        if milestones > 0 {
            cell.write_milestones();
        }
        cell.into()
    }

    /// A value of the type `Bytes`.
    pub fn bytes(&mut self, bytes: &[u8]) -> Value {
        self.bytes_from(ShapeId::BYTES, bytes.len(), bytes.len(), |own| own.copy_from_slice(bytes))
    }

    /// The fraction `x`.
    #[inline]
    pub fn fraction(&mut self, x: f64) -> Value {
        Value::compact_fraction(x).unwrap_or_else(|| {
            let cell = self.allocate(ShapeId::FRACTION, 2);
            cell.set_raw(1, x.to_bits());
            cell.into()
        })
    }

    /// A cell that holds `address`, and gives it to `release` when it is collected.
    ///
    /// # Safety
    ///
    /// The address must be even, and `release` must be fit to be called with it once, on any thread.
    #[inline]
    pub(crate) unsafe fn owner(
        &mut self,
        shape: ShapeId,
        address: usize,
        release: unsafe fn(usize),
    ) -> Value {
        let cell = self.allocate(shape, 2);
        cell.set_raw(1, address as u64);
        self.young_owners.push(Owner { cell, release });
        self.count_outside(FAR_REFERENCE_WEIGHT);
        cell.into()
    }

    /// A cell that owns `payload`, and drops it when it is collected.
    pub fn foreign(&mut self, payload: impl Any + Send) -> Value {
        unsafe fn release(address: usize) {
            // SAFETY: the address is that of the box below.
            drop(unsafe {
                Box::<Payload>::from_raw(std::ptr::with_exposed_provenance_mut(address))
            })
        }
        let boxed: Box<Payload> = Box::new(Box::new(payload));
        // SAFETY: the box is aligned, and what it holds is `Send`.
        unsafe { self.owner(ShapeId::FOREIGN, Box::into_raw(boxed).expose_provenance(), release) }
    }

    /// A number that stays the same for as long as `cell` lives.
    pub(crate) fn identity_hash(&mut self, cell: Cell) -> u32 {
        if cell.shape_id() == ShapeId::TEXT {
            return cell.text_hash();
        }
        if cell.hash() == 0 && !cell.has(SHARED) {
            // Counting gives distinct numbers for as long as the bits last.
            self.old.hashes = self.old.hashes % 0xff_ffff + 1;
            cell.set_hash(self.old.hashes);
        }
        cell.hash()
    }
}

impl Value {
    /// What a foreign cell owns, if it is a `T`.
    pub fn as_foreign<T: Any>(&self) -> Option<&T> {
        let address = self.cell_of(ShapeId::FOREIGN)?.raw(1) as usize;
        // SAFETY: `Heap::foreign` stored a leaked box, which lives as long as the cell.
        unsafe { &*std::ptr::with_exposed_provenance::<Payload>(address) }.downcast_ref()
    }
}

/// A cell that owns something outside the heap, and how to drop that.
struct Owner {
    cell: Cell,
    release: unsafe fn(usize),
}

impl Owner {
    fn release(self) {
        // SAFETY: `Heap::owner` was promised this, and an owner is in exactly one list.
        unsafe { (self.release)(self.cell.raw(1) as usize) }
    }
}
