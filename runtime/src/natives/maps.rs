//! The hash table behind the library's maps and sets.
//!
//! Entries are kept in insertion order as hash, key and value; a removed one has a hole for its
//! key. The index is an open-addressed table of entry numbers. Keys are equal by native `==`.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use super::contract::{Answer, Declaration, pure, unseen};
use crate::exception::{Outcome, Throw};
use crate::heap::cell::{Cell, ELEMENTS};
use crate::heap::empty_table;
use crate::shape::{Kind, ShapeId};
use crate::value::Value;
use crate::vm::Vm;

const SIZE: u32 = 1;
const USED: u32 = 2;
const INDEX: u32 = 3;
const ENTRIES: u32 = 4;
const MIN_CAPACITY: usize = 4;
/// A map is rebuilt when it has this many removed entries for each that remains, so that listing it
/// costs no more than its size.
const MAX_REMOVED_FOR_EACH: usize = 8;

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__hash", 1, |vm, a| Ok(vm.hash(a[0]))).answers(Answer::SmallInteger),
    pure("__mapNew", 0, |vm, _| Ok(empty(vm))),
    pure("__mapGet", 3, |vm, a| Ok(vm.map_get(a[0], a[1]).unwrap_or(a[2]))),
    unseen("__mapPut", 3, put),
    unseen("__mapRemove", 3, remove),
    pure("__mapSize", 1, |vm, a| Ok(Map::of(vm, a[0])?.0.get(SIZE))).answers(Answer::SmallInteger),
    pure("__mapKeys", 1, |vm, a| Map::of(vm, a[0]).map(|map| map.column(vm, 1)))
        .answers(Answer::Table),
    pure("__mapValues", 1, |vm, a| Map::of(vm, a[0]).map(|map| map.column(vm, 2)))
        .answers(Answer::Table),
];

#[derive(Clone, Copy)]
struct Map(Cell);

impl Map {
    fn of(vm: &mut Vm, value: Value) -> Result<Map, Throw> {
        value.cell_of(ShapeId::MAP).map(Map).ok_or_else(|| vm.mismatch("a native map", value))
    }

    fn count(self, word: u32) -> usize {
        self.0.get(word).as_count()
    }

    fn table(self, word: u32) -> Cell {
        self.0.get(word).cell().expect("a map has both tables")
    }

    /// The first word of the entry for `key`, or else the free word of the index.
    #[inline]
    fn probe(self, vm: &mut Vm, key: Value, hash: Value) -> Result<u32, u32> {
        let (index, entries) = (self.table(INDEX), self.table(ENTRIES));
        let (mask, mut position) = (index.length().checked_sub(1).ok_or(0_u32)?, hash.as_count());
        loop {
            let word = ELEMENTS + (position & mask) as u32;
            let entry = match index.get(word).as_count() {
                0 => return Err(word),
                entry => entry as u32,
            };
            if entries.get(entry) == hash && vm.natively_equal(entries.get(entry + 1), key) {
                return Ok(entry);
            }
            position += 1;
        }
    }

    /// The word of the index for a new entry, given the `free` one that a probe has ended at. Taking
    /// over that of a removed entry keeps probes short when a key is removed and put back.
    fn vacancy(self, hash: Value, free: u32) -> u32 {
        if self.count(USED) == self.count(SIZE) {
            return free;
        }
        let (index, entries) = (self.table(INDEX), self.table(ENTRIES));
        let word_at = |position: usize| ELEMENTS + (position & (index.length() - 1)) as u32;
        let mut occupied = (hash.as_count()..).map(word_at).take_while(|word| *word != free);
        let is_removed =
            |word: &u32| entries.get(index.get(*word).as_count() as u32 + 1) == Value::HOLE;
        occupied.find(is_removed).unwrap_or(free)
    }

    fn live_entries(self) -> impl Iterator<Item = [Value; 3]> {
        let entries = self.table(ENTRIES);
        let all = (0..self.count(USED) as u32)
            .map(move |n| [0, 1, 2].map(|offset| entries.get(ELEMENTS + 3 * n + offset)));
        all.filter(|[_, key, _]| *key != Value::HOLE)
    }

    fn column(self, vm: &mut Vm, column: usize) -> Value {
        vm.heap.table_from(self.count(SIZE), |elements| {
            elements
                .iter_mut()
                .zip(self.live_entries())
                .for_each(|(element, entry)| *element = entry[column]);
        })
    }

    /// The capacity that has room for at least as many entries again as it has.
    fn ample_capacity(self) -> usize {
        (2 * self.count(SIZE)).next_power_of_two().max(MIN_CAPACITY)
    }

    /// Drops the removed entries, and changes to an ample capacity.
    fn rebuild(self, vm: &mut Vm) {
        let capacity = self.ample_capacity();
        let entries = vm.heap.table_from(3 * capacity, |words| {
            words.fill(Value::HOLE);
            words
                .chunks_mut(3)
                .zip(self.live_entries())
                .for_each(|(own, entry)| own.copy_from_slice(&entry));
        });
        let index = vm.heap.table_from(2 * capacity, |words| {
            words.fill(0.into());
            for (n, [hash, ..]) in self.live_entries().enumerate() {
                let mut positions =
                    (hash.as_count()..).map(|position| position & (2 * capacity - 1));
                let free = positions.find(|position| words[*position] == 0.into()).unwrap_or(0);
                words[free] = Value::count(ELEMENTS as usize + 3 * n);
            }
        });
        self.0.initialize(USED, self.0.get(SIZE));
        vm.heap.store(self.0, ENTRIES, entries);
        vm.heap.store(self.0, INDEX, index);
    }
}

fn empty(vm: &mut Vm) -> Value {
    vm.heap.record(ShapeId::MAP, &[0.into(), 0.into(), empty_table(), empty_table()])
}

fn put(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (map, hash) = (Map::of(vm, a[0])?, vm.hash(a[1]));
    match map.probe(vm, a[1], hash) {
        Ok(entry) => vm.heap.store(map.table(ENTRIES), entry + 2, a[2]),
        Err(_) if 3 * map.count(USED) == map.table(ENTRIES).length() => {
            vm.table_size(3 * map.ample_capacity() as u64)?;
            map.rebuild(vm);
            return put(vm, a);
        }
        Err(free) => {
            let entry = ELEMENTS + 3 * map.count(USED) as u32;
            map.table(INDEX).initialize(map.vacancy(hash, free), Value::count(entry as usize));
            (entry..)
                .zip([hash, a[1], a[2]])
                .for_each(|(word, value)| vm.heap.store(map.table(ENTRIES), word, value));
            [SIZE, USED]
                .into_iter()
                .for_each(|word| map.0.initialize(word, Value::count(map.count(word) + 1)));
        }
    }
    Ok(a[2])
}

fn remove(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (map, hash) = (Map::of(vm, a[0])?, vm.hash(a[1]));
    let Ok(entry) = map.probe(vm, a[1], hash) else { return Ok(a[2]) };
    let entries = map.table(ENTRIES);
    let value = entries.get(entry + 2);
    entries.initialize(entry + 1, Value::HOLE);
    entries.initialize(entry + 2, Value::HOLE);
    let size = map.count(SIZE) - 1;
    map.0.initialize(SIZE, Value::count(size));
    if map.count(USED) - size > MAX_REMOVED_FOR_EACH * size.max(MIN_CAPACITY) {
        map.rebuild(vm);
    }
    Ok(value)
}

impl Vm {
    /// The value for `key`, if `map` is a map that has one.
    #[inline]
    pub(crate) fn map_get(&mut self, map: Value, key: Value) -> Option<Value> {
        let (map, hash) = (Map(map.cell_of(ShapeId::MAP)?), self.hash(key));
        map.probe(self, key, hash).ok().map(|entry| map.table(ENTRIES).get(entry + 2))
    }

    /// A non-negative integer that natively equal values share. The hasher is seeded at random,
    /// so that input cannot be chosen to collide.
    #[inline]
    pub fn hash(&mut self, value: Value) -> Value {
        static HASHER: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);
        let hash = match (value.cell(), value.as_fraction()) {
            (_, Some(x)) => HASHER.hash_one((x + 0.0).to_bits()),
            (None, _) => match value.as_symbol().or(value.as_tag().map(|tag| tag.name())) {
                Some(name) => HASHER.hash_one(name.digest()),
                None => HASHER.hash_one(value),
            },
            (Some(cell), _) => match (cell.shape().kind, value.as_far_reference()) {
                (Kind::Text, _) => HASHER.hash_one(self.heap.read_text(&value)),
                (Kind::Number, _) => HASHER.hash_one(value.bytes(ShapeId::BIG_INTEGER)),
                (_, Some(reference)) => HASHER.hash_one(Arc::as_ptr(&reference)),
                _ => HASHER.hash_one(self.heap.identity_hash(cell)),
            },
        };
        Value::count((hash >> 16) as usize)
    }

    /// Whether two values are the same object, or equal numbers, texts, tags or far references.
    #[inline]
    pub fn natively_equal(&mut self, left: Value, right: Value) -> bool {
        left == right
            || match (left.shape().kind, right.shape().kind) {
                (Kind::Text, Kind::Text) => self.texts_equal(left, right),
                (Kind::Fraction, Kind::Fraction) => left.as_fraction() == right.as_fraction(),
                (Kind::Number, Kind::Number) => {
                    left.is_pointer() && left.as_integer() == right.as_integer()
                }
                (Kind::Tag, Kind::Tag) => {
                    left.as_tag().map(|tag| tag.name()) == right.as_tag().map(|tag| tag.name())
                }
                (Kind::FarReference, Kind::FarReference) => {
                    left.cell().map(|c| c.raw(1)) == right.cell().map(|c| c.raw(1))
                }
                _ => false,
            }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_runtime::in_turn;

    fn map_of_numbers(vm: &mut Vm, size: i32) -> Value {
        let map = empty(vm);
        (0..size).for_each(|key| assert!(put(vm, &[map, key.into(), Value::NIL]).is_ok()));
        map
    }

    #[test]
    fn a_key_that_is_put_back_takes_no_further_word_of_the_index() {
        let occupied = in_turn(|vm| {
            let map = map_of_numbers(vm, 3000);
            for _ in 0..1000 {
                assert!(remove(vm, &[map, 7.into(), Value::NIL]).is_ok());
                assert!(put(vm, &[map, 7.into(), Value::NIL]).is_ok());
            }
            let index = map.cell().unwrap().get(INDEX);
            index.as_table().unwrap().iter().filter(|word| word.as_count() != 0).count()
        });
        assert_eq!(occupied, 3000);
    }

    #[test]
    fn a_map_that_was_large_has_few_entries_to_skip() {
        let (used, last) = in_turn(|vm| {
            let map = map_of_numbers(vm, 3000);
            (0..2999).for_each(|key| assert!(remove(vm, &[map, key.into(), Value::NIL]).is_ok()));
            (Map(map.cell().unwrap()).count(USED), vm.map_get(map, 2999.into()).is_some())
        });
        assert!(used < 50 && last, "{used}");
    }
}
