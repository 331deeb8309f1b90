//! Values that a program has unquoted into code. Shared code cannot point into a heap, so it refers
//! to them by number. Each is kept for as long as some code has its number.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use frontend::transient::Stamp;
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::object::shared::{Live, Roots};
use crate::object::value::Value;

/// The embedded values that belong to no heap. Their numbers are even.
#[derive(Default)]
struct Immediates {
    values: FxHashMap<u64, (Value, Stamp)>,
    numbers: FxHashMap<Value, u64>,
}

static IMMEDIATES: LazyLock<Mutex<Immediates>> = LazyLock::new(Mutex::default);

/// A number for an embedded cell. These are odd, and each actor has its own table of them.
pub(crate) fn fresh_embedded() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    frontend::growth::add(4 * size_of::<(u64, Value)>());
    NEXT.fetch_add(2, Ordering::Relaxed)
}

/// The number of an embedded value that belongs to no heap.
pub(crate) fn embed_immediate(value: Value) -> u64 {
    let Immediates { values, numbers } = &mut *IMMEDIATES.lock();
    let id = *numbers.entry(value).or_insert_with(|| fresh_embedded() - 1);
    values.insert(id, (value, Stamp::now()));
    id
}

/// The embedded value with this number, if it belongs to no heap.
pub(crate) fn embedded_immediate(id: u64) -> Option<Value> {
    id.is_multiple_of(2).then(|| Some(IMMEDIATES.lock().values.get(&id)?.0))?
}

pub(crate) fn show_immediates(survey: &mut impl Roots) {
    for (id, (value, stamp)) in &IMMEDIATES.lock().values {
        survey.reach_embedded(*id, *value, stamp);
    }
}

pub(crate) fn forget_immediates(live: &Live) {
    let Immediates { values, numbers } = &mut *IMMEDIATES.lock();
    values.retain(|id, (_, stamp)| stamp.is_fresh() || live.has_embedded(*id));
    numbers.retain(|_, id| values.contains_key(id));
}

/// The cells that one actor has embedded in code.
#[derive(Default)]
pub(crate) struct Embedded {
    values: FxHashMap<u64, (Value, Stamp)>,
    /// The numbers of those that came with code from another actor.
    arrived: FxHashSet<u64>,
    /// The numbers of the others by their identity hashes, so that evaluating one tree again finds
    /// its code.
    numbers: FxHashMap<u32, u64>,
    /// Whether any were added since the heap's last full collection.
    pub has_grown: bool,
}

impl Embedded {
    /// The number of `value`, whose identity hash is `hash`.
    pub fn number(&mut self, value: Value, hash: u32) -> u64 {
        let known = self.numbers.get(&hash).copied().filter(|id| self.get(*id) == Some(value));
        let id = known.unwrap_or_else(fresh_embedded);
        self.values.insert(id, (value, Stamp::now()));
        if known.is_none() {
            self.has_grown = true;
            self.numbers.insert(hash, id);
        }
        id
    }

    pub fn get(&self, id: u64) -> Option<Value> {
        self.values.get(&id).map(|(value, _)| *value)
    }

    /// Adds a value that arrived with its code. It replaces an earlier copy, but not the original.
    pub fn insert(&mut self, id: u64, value: Value) {
        if !self.values.contains_key(&id) {
            self.arrived.insert(id);
            self.has_grown = true;
        }
        if self.arrived.contains(&id) {
            self.values.insert(id, (value, Stamp::now()));
        }
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.values.values_mut().map(|(value, _)| value)
    }

    pub fn show(&self, survey: &mut impl Roots) {
        for (id, (value, stamp)) in &self.values {
            survey.reach_embedded(*id, *value, stamp);
        }
    }

    pub fn forget(&mut self, live: &Live) {
        self.values.retain(|id, (_, stamp)| stamp.is_fresh() || live.has_embedded(*id));
        self.arrived.retain(|id| self.values.contains_key(id));
        self.numbers.retain(|_, id| self.values.contains_key(id));
    }
}
