//! Finding a slot by name in a shape that has many.
//!
//! A shape is a list, and its older slots are shared with other shapes. A hash table for each shape
//! would take quadratic memory while an object grows. So, as in a Fenwick tree, a shape whose length
//! is a multiple of [`STRIDE`] indexes as many of its newest slots as the lowest bit of its length
//! says. A search reads at most a stride of the list, and then one table for each bit.

use frontend::Symbol;
use rustc_hash::FxHashMap;

use super::{Shape, Slot};

/// A power of two. Reading this many slots in turn costs about as much as a hash lookup.
const STRIDE: u32 = 8;

/// The newest slots of a shape, by name.
pub(super) struct Index {
    slots: FxHashMap<Symbol, Slot>,
    /// The shape that has the other slots.
    rest: &'static Shape,
}

impl Shape {
    /// The slot `name`, among those that [`Shape::added`] lists.
    pub(crate) fn added_slot(&'static self, name: Symbol) -> Option<Slot> {
        let mut shape = self.without_dictionary();
        while let Some((newest, before)) = shape.newest {
            if shape.length.is_multiple_of(STRIDE) {
                let index = shape.index.get_or_init(|| Box::new(Index::of(shape)));
                if let Some(slot) = index.slots.get(&name) {
                    return Some(*slot);
                }
                shape = index.rest;
            } else if newest.name == name {
                return Some(newest);
            } else {
                shape = before;
            }
        }
        None
    }
}

impl Index {
    fn of(shape: &'static Shape) -> Index {
        let span = 1 << shape.length.trailing_zeros();
        let slots = shape.added().take(span).map(|slot| (slot.name, slot));
        Index { slots: slots.collect(), rest: shape.prefix(shape.length - span as u32) }
    }
}
