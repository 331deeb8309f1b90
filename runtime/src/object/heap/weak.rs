//! Values that an actor can find by a number for as long as something else keeps them alive.

use hashbrown::HashTable;

use super::Tracer;
use crate::object::value::Value;

type Entry = (u32, Value);

/// The weakly held values of one actor.
#[derive(Default)]
pub(crate) struct WeakTable {
    /// Those added since the last collection, so that a minor one visits only these.
    young: HashTable<Entry>,
    old: HashTable<Entry>,
}

fn spread(key: u32) -> u64 {
    u64::from(key).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn insert(table: &mut HashTable<Entry>, entry: Entry) {
    table.insert_unique(spread(entry.0), entry, |(key, _)| spread(*key));
}

impl WeakTable {
    pub fn add(&mut self, key: u32, value: Value) {
        insert(&mut self.young, (key, value));
    }

    /// The values that were added under `key` and have not been collected.
    pub fn under(&self, key: u32) -> impl Iterator<Item = Value> {
        let entries =
            [&self.young, &self.old].into_iter().flat_map(move |own| own.iter_hash(spread(key)));
        entries.filter(move |(own, _)| *own == key).map(|(_, value)| *value)
    }

    pub fn values(&self) -> impl Iterator<Item = Value> {
        self.young.iter().chain(&self.old).map(|(_, value)| *value)
    }

    /// Forgets the dead. `tracer` must have been shown every root.
    pub fn sweep(&mut self, tracer: &mut Tracer) {
        tracer.drain();
        if tracer.full {
            self.old.retain(|(_, value)| tracer.has_reached(value));
        }
        for (key, mut value) in self.young.drain() {
            if tracer.has_reached(&mut value) {
                insert(&mut self.old, (key, value));
            }
        }
    }
}
