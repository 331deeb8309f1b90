//! Cells: the unit of allocation.
//!
//! ```text
//!   header:  | 32 bits: shape | 8 bits: flags | 24 bits: hash |
//! ```
//!
//! Every word after the header is a value, except in cells of bytes and of fractions. A raw
//! address is aligned, so to the collector it looks like an integer. A cell has at least two words.
//!
//! The accessors rely on one invariant: a pointer value that Rust code holds was obtained since
//! the last collection. Indexes are checked against the cell's size in debug builds; each caller
//! takes them from the cell's own shape or length.

use std::ops::Range;
use std::ptr::NonNull;

use crate::object::shape::{Shape, ShapeId};
use crate::object::text::milestone_words;
use crate::object::value::{POINTER_TAG, Value};

/// The byte of the header that holds the flags.
pub const FLAGS_OFFSET: i32 = 4;
/// The cell is not in the nursery.
pub const OLD: u8 = 1;
/// Storing a pointer in the cell must tell the collector.
pub const WATCHED: u8 = 2;
/// The cell belongs to no heap and never changes.
pub const SHARED: u8 = 4;
/// The cell is an allocation of its own and never moves.
pub const LARGE: u8 = 8;
/// Flips in the cells that a full collection reaches and leaves in place.
pub const MARKED: u8 = 16;
/// The cell has been passed by far reference, and not taken offline since.
pub const EXPORTED: u8 = 32;
/// The cell is in a page of an old space.
pub const IN_PAGE: u8 = 64;
/// Set only while a heap is surveyed for a reclamation or a message is packed, in the cells that this has reached.
pub const REACHED: u8 = 128;
/// In a shared cell, which no collection marks: it can be freed.
pub const TRANSIENT: u8 = MARKED;

/// How many bits of the header are a hash.
pub(crate) const HASH_BITS: u32 = 24;

/// The word that holds the length of a table, or the byte count of a text.
pub const LENGTH: u32 = 1;
/// The word of a table's first element.
pub const ELEMENTS: u32 = 2;
/// The word that holds the character count of a text.
pub const CHARACTERS: u32 = 2;
/// The word where the bytes of a text or big integer start.
pub const BYTES: u32 = 3;
/// The word of a closure that holds its scope.
pub const CLOSURE_SCOPE: u32 = 1;
/// The word of a closure that holds its `self`.
pub const CLOSURE_SELF: u32 = 2;

/// A pointer to a cell.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Cell(pub(super) NonNull<u64>);

// SAFETY: a heap is used by one thread at a time, and shared cells never change.
unsafe impl Send for Cell {}

impl Value {
    /// The cell that it points to.
    #[inline]
    pub fn cell(self) -> Option<Cell> {
        let address =
            std::ptr::with_exposed_provenance_mut((self.bits().wrapping_sub(POINTER_TAG)) as usize);
        // SAFETY: a pointer value holds the address of a cell, which is not null.
        self.is_pointer().then(|| Cell(unsafe { NonNull::new_unchecked(address) }))
    }

    /// The cell that it points to, if that has the given shape.
    #[inline]
    pub fn cell_of(self, shape: ShapeId) -> Option<Cell> {
        self.cell().filter(|cell| cell.shape_id() == shape)
    }

    /// Whether it points into the nursery.
    #[inline]
    pub(crate) fn is_young(self) -> bool {
        self.cell().is_some_and(|cell| !cell.has(OLD))
    }

    /// Its shape.
    #[inline]
    pub fn shape(self) -> &'static Shape {
        self.shape_id().shape()
    }

    /// The elements, if this is a table. Do not store into the table while holding them.
    #[inline]
    pub fn as_table(&self) -> Option<&[Value]> {
        let cell = self.cell_of(ShapeId::TABLE)?;
        // SAFETY: a table has `length` initialized elements, which stay put until a collection.
        Some(unsafe { std::slice::from_raw_parts(cell.word(ELEMENTS as usize), cell.length()) })
    }

    /// The contents, if this is of the type `Bytes`.
    #[inline]
    pub fn as_bytes(&self) -> Option<&[u8]> {
        self.bytes(ShapeId::BYTES)
    }

    /// The bytes of a flat text or a big integer.
    pub(crate) fn bytes<'a>(self, shape: ShapeId) -> Option<&'a [u8]> {
        let cell = self.cell_of(shape).filter(|cell| cell.holds_bytes())?;
        // SAFETY: such a cell has `length` bytes, which stay put until a collection.
        Some(unsafe { std::slice::from_raw_parts(cell.word(BYTES as usize).cast(), cell.length()) })
    }
}

impl From<Cell> for Value {
    #[inline]
    fn from(cell: Cell) -> Value {
        // SAFETY: the address of a cell plus the tag is a pointer value.
        unsafe { Value::from_bits(cell.0.as_ptr().expose_provenance() as u64 + POINTER_TAG) }
    }
}

impl Cell {
    #[inline]
    pub(crate) fn word(self, index: usize) -> *mut Value {
        self.0.as_ptr().wrapping_add(index).cast()
    }

    #[inline]
    pub(crate) fn raw(self, index: usize) -> u64 {
        // SAFETY: see the module's invariant.
        unsafe { self.word(index).cast::<u64>().read() }
    }

    #[inline]
    pub(crate) fn set_raw(self, index: usize, bits: u64) {
        // SAFETY: see the module's invariant.
        unsafe { self.word(index).cast::<u64>().write(bits) }
    }

    /// Has the processor start to load the cell that a word points to, if it points to one.
    #[inline(always)]
    pub(super) fn prefetch_target(self, index: usize) {
        let word = self.raw(index);
        // Any other word would be an address that takes long to turn down.
        let address = if word & 7 == POINTER_TAG { word as usize } else { self.0.addr().get() };
        // SAFETY: a prefetch has no effect that a program can see, whatever the address.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
        }
        // SAFETY: as above.
        #[cfg(target_arch = "aarch64")]
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(readonly, nostack, preserves_flags));
        }
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let _ = address;
    }

    /// The value in a word.
    #[inline]
    pub(crate) fn get(self, index: u32) -> Value {
        debug_assert!((1..self.words()).contains(&(index as usize)));
        // SAFETY: see the module's invariant.
        unsafe { self.word(index as usize).read() }
    }

    /// Fills a word of a cell that was allocated since the last collection, or stores a value
    /// that is not a pointer. Any other store goes through [`Heap::store`](super::Heap::store).
    #[inline]
    pub(crate) fn initialize(self, index: u32, value: Value) {
        self.set_raw(index as usize, value.bits());
    }

    /// Fills a word of a new cell, for other crates.
    ///
    /// # Safety
    ///
    /// The cell must have been allocated since the last collection, and must have such a word.
    /// `value` must be of the kind that its shape has there.
    #[inline]
    pub unsafe fn fill(self, index: u32, value: Value) {
        self.initialize(index, value);
    }

    /// The number of its shape.
    #[inline]
    pub fn shape_id(self) -> ShapeId {
        ShapeId(self.raw(0) as u32)
    }

    /// Its shape.
    #[inline]
    pub fn shape(self) -> &'static Shape {
        self.shape_id().shape()
    }

    /// Changes its shape to another of the same size.
    #[inline]
    pub(crate) fn set_shape(self, shape: ShapeId) {
        self.set_raw(0, self.raw(0) & !0xffff_ffff | u64::from(shape.0));
    }

    #[inline]
    pub(crate) fn has(self, flags: u8) -> bool {
        self.flags() & flags != 0
    }

    #[inline]
    pub(super) fn flags(self) -> u8 {
        (self.raw(0) >> 32) as u8
    }

    /// The hash of its identity, or of a flat text's bytes. It is zero until one is needed.
    #[inline]
    pub(crate) fn hash(self) -> u32 {
        (self.raw(0) >> (64 - HASH_BITS)) as u32
    }

    #[inline]
    pub(crate) fn set_hash(self, hash: u32) {
        self.set_raw(0, self.raw(0) | u64::from(hash) << (64 - HASH_BITS));
    }

    #[inline]
    pub(crate) fn set_flags(self, set: u8, clear: u8) {
        self.set_raw(0, self.raw(0) & !(u64::from(clear) << 32) | u64::from(set) << 32);
    }

    /// The length of a table, or the byte count of a text.
    #[inline]
    pub fn length(self) -> usize {
        (self.raw(LENGTH as usize) >> 1) as usize
    }

    /// Whether its words are not values.
    #[inline]
    pub(crate) fn holds_bytes(self) -> bool {
        self.shape_id().holds_bytes()
    }

    /// Its size.
    #[inline]
    pub(crate) fn words(self) -> usize {
        self.shape_id().words(|| self.raw(LENGTH as usize))
    }

    /// The words that hold values.
    #[inline]
    pub(crate) fn value_words(self) -> Range<u32> {
        1..if self.holds_bytes() { 1 } else { self.words() as u32 }
    }

    /// The values in those.
    #[inline]
    pub(crate) fn values(self) -> impl Iterator<Item = Value> {
        self.value_words().map(move |word| self.get(word))
    }
}

impl ShapeId {
    /// Whether the words of its cells are not values.
    #[inline]
    pub(crate) fn holds_bytes(self) -> bool {
        matches!(self, ShapeId::TEXT | ShapeId::BYTES | ShapeId::BIG_INTEGER | ShapeId::FRACTION)
    }

    /// The size of one of its cells, in a heap or in a packet, whose [`LENGTH`] word can be read.
    #[inline]
    pub(crate) fn words(self, length_word: impl FnOnce() -> u64) -> usize {
        let length = || (length_word() >> 1) as usize;
        match self {
            ShapeId::TABLE => ELEMENTS as usize + length(),
            ShapeId::TEXT => {
                let bytes = length();
                BYTES as usize + bytes.div_ceil(8) + milestone_words(bytes)
            }
            ShapeId::BYTES | ShapeId::BIG_INTEGER => BYTES as usize + length().div_ceil(8),
            ShapeId::FRACTION => 2,
            _ => self.shape().words as usize,
        }
    }
}
