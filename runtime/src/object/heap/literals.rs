//! Cells that belong to no heap, so that shared code can hold them.

use std::ptr::NonNull;

use frontend::transient::Roll;
use ir::Arena;

use super::cell::{Cell, OLD, SHARED, TRANSIENT};
use crate::object::shape::ShapeId;
use crate::object::shared::Live;
use crate::object::value::Value;

/// The literals of transient code, each with its arena while that lives. A heap may hold one for
/// longer.
static TRANSIENT_LITERALS: Roll<(Cell, Option<&'static Arena>)> = Roll::new();

/// The one empty table.
#[inline]
pub fn empty_table() -> Value {
    static EMPTY: [u64; 2] = [ShapeId::TABLE.0 as u64 | ((OLD | SHARED) as u64) << 32, 0];
    Cell(NonNull::from(&EMPTY).cast()).into()
}

/// A copy of a text or number that lives at least as long as `arena`.
pub(crate) fn share(value: Value, arena: &'static Arena) -> Value {
    let Some(cell) = value.cell().filter(|cell| !cell.has(SHARED)) else { return value };
    assert!(cell.holds_bytes(), "only cells without references are shared");
    if cell.shape_id() == ShapeId::TEXT {
        // Nobody may write it into the copy.
        cell.text_hash();
    }
    let words: Box<[u64]> = (0..cell.words()).map(|index| cell.raw(index)).collect();
    arena.count(size_of_val(&*words));
    let copy = Cell(NonNull::from(Box::leak(words)).cast());
    copy.set_flags(OLD | SHARED, !0);
    if arena.is_transient() {
        copy.set_flags(TRANSIENT, 0);
        TRANSIENT_LITERALS.add((copy, Some(arena)));
    }
    copy.into()
}

/// Frees the literals that neither code nor a value has.
///
/// # Safety
///
/// `live` must have all that is used afterwards.
pub(crate) unsafe fn sweep(live: &Live) {
    let dead = TRANSIENT_LITERALS.take_out(|(cell, arena)| {
        *arena = arena.filter(|arena| live.has_arena(arena));
        arena.is_none() && !live.has(*cell)
    });
    for (cell, _) in dead {
        let words = NonNull::slice_from_raw_parts(cell.0, cell.words());
        // SAFETY: `share` leaked a box of this many words, and the caller's promise.
        drop(unsafe { Box::from_raw(words.as_ptr()) });
    }
}
