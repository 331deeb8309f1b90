//! The primitives below `/.at.support.json`, on the parser and the writer of the `jiter` crate.
//!
//! Neither recurses, so the depth of a document is limited only by memory.

mod members;
mod read;
mod records;
mod write;

use super::contract::{Declaration, leaf, pure};

pub(super) static FUNCTIONS: &[Declaration] = &[
    // It adds slots, which can break the assumptions of compiled code.
    leaf("__readJson", 2, read::read),
    leaf("__records", 3, records::records),
    leaf("__memberSlot", 2, members::slot),
    pure("__memberNames", 1, members::names),
    pure("__writeJson", 1, write::write_value),
    pure("__writeJsonMembers", 2, write::write_members),
];

/// What a worker has learnt of the shapes in documents. It is emptied at each reclamation.
#[derive(Default)]
pub(crate) struct JsonCache {
    /// The shape that a member leads to, by the shape before it and its name.
    steps: Recent<read::Step, 1024>,
    /// How the objects of a shape are written.
    plans: Recent<write::Plan, 256>,
}

/// A cache in which each hash has one place, so that a new entry evicts just one other. It takes
/// no memory before its first entry.
struct Recent<T, const PLACES: usize>(Vec<Option<T>>);

impl<T, const PLACES: usize> Default for Recent<T, PLACES> {
    fn default() -> Self {
        Recent(Vec::new())
    }
}

impl<T, const PLACES: usize> Recent<T, PLACES> {
    /// The entry in the place of `hash`, which may be there for another hash.
    fn candidate(&self, hash: u64) -> Option<&T> {
        self.0.get(hash as usize % PLACES)?.as_ref()
    }

    fn insert(&mut self, hash: u64, entry: T) {
        self.0.resize_with(PLACES, || None);
        self.0[hash as usize % PLACES] = Some(entry);
    }
}
