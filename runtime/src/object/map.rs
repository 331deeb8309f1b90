//! The hash table behind the library's maps and sets.
//!
//! Entries are kept in insertion order as hash, key and value; a removed one has a hole for its
//! key. The index is an open-addressed table of entry numbers. Keys are equal by native `==`.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::heap::{Heap, empty_table};
use crate::object::shape::{Kind, ShapeId};
use crate::object::value::Value;

const SIZE: u32 = 1;
const USED: u32 = 2;
const INDEX: u32 = 3;
const ENTRIES: u32 = 4;
const MIN_CAPACITY: usize = 4;
/// A map is rebuilt when it has this many removed entries for each that remains, so that listing it
/// costs no more than its size.
const MAX_REMOVED_FOR_EACH: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Map(Cell);

/// A map is full. Rebuilding it takes a table of this many `words`.
pub(crate) struct Full {
    pub words: u64,
}

impl From<Map> for Value {
    fn from(map: Map) -> Value {
        map.0.into()
    }
}

impl Map {
    #[inline]
    pub fn of(value: Value) -> Option<Map> {
        value.cell_of(ShapeId::MAP).map(Map)
    }

    pub fn empty(heap: &mut Heap) -> Map {
        let map = heap.record(ShapeId::MAP, &[0.into(), 0.into(), empty_table(), empty_table()]);
        Map::of(map).expect("it has that shape")
    }

    pub fn size(self) -> Value {
        self.0.get(SIZE)
    }

    pub fn keys(self, heap: &mut Heap) -> Value {
        self.column(heap, 1)
    }

    pub fn values(self, heap: &mut Heap) -> Value {
        self.column(heap, 2)
    }

    fn count(self, word: u32) -> usize {
        self.0.get(word).as_count()
    }

    fn table(self, word: u32) -> Cell {
        self.0.get(word).cell().expect("a map has both tables")
    }

    /// The first word of the entry for `key`, or else the free word of the index.
    #[inline]
    fn probe(self, heap: &mut Heap, key: Value, hash: Value) -> Result<u32, u32> {
        let (index, entries) = (self.table(INDEX), self.table(ENTRIES));
        let (mask, mut position) = (index.length().checked_sub(1).ok_or(0_u32)?, hash.as_count());
        loop {
            let word = ELEMENTS + (position & mask) as u32;
            let entry = match index.get(word).as_count() {
                0 => return Err(word),
                entry => entry as u32,
            };
            if entries.get(entry) == hash && heap.natively_equal(entries.get(entry + 1), key) {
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

    fn column(self, heap: &mut Heap, column: usize) -> Value {
        heap.table_from(self.count(SIZE), |elements| {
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
    pub fn rebuild(self, heap: &mut Heap) {
        let capacity = self.ample_capacity();
        let entries = heap.table_from(3 * capacity, |words| {
            words.fill(Value::HOLE);
            words
                .chunks_mut(3)
                .zip(self.live_entries())
                .for_each(|(own, entry)| own.copy_from_slice(&entry));
        });
        let index = heap.table_from(2 * capacity, |words| {
            words.fill(0.into());
            for (n, [hash, ..]) in self.live_entries().enumerate() {
                let mut positions =
                    (hash.as_count()..).map(|position| position & (2 * capacity - 1));
                let free = positions.find(|position| words[*position] == 0.into()).unwrap_or(0);
                words[free] = Value::count(ELEMENTS as usize + 3 * n);
            }
        });
        self.0.initialize(USED, self.0.get(SIZE));
        heap.store(self.0, ENTRIES, entries);
        heap.store(self.0, INDEX, index);
    }

    #[inline]
    pub fn put(self, heap: &mut Heap, key: Value, value: Value) -> Result<(), Full> {
        let (hash, entries) = (heap.hash(key), self.table(ENTRIES));
        match self.probe(heap, key, hash) {
            Ok(entry) => heap.store(entries, entry + 2, value),
            Err(_) if 3 * self.count(USED) == entries.length() => {
                return Err(Full { words: 3 * self.ample_capacity() as u64 });
            }
            Err(free) => {
                let entry = ELEMENTS + 3 * self.count(USED) as u32;
                self.table(INDEX)
                    .initialize(self.vacancy(hash, free), Value::count(entry as usize));
                for (word, part) in (entry..).zip([hash, key, value]) {
                    heap.store(entries, word, part);
                }
                for word in [SIZE, USED] {
                    self.0.initialize(word, Value::count(self.count(word) + 1));
                }
            }
        }
        Ok(())
    }

    /// Answers the value that `key` had.
    pub fn remove(self, heap: &mut Heap, key: Value) -> Option<Value> {
        let hash = heap.hash(key);
        let (entry, entries) = (self.probe(heap, key, hash).ok()?, self.table(ENTRIES));
        let value = entries.get(entry + 2);
        entries.initialize(entry + 1, Value::HOLE);
        entries.initialize(entry + 2, Value::HOLE);
        let size = self.count(SIZE) - 1;
        self.0.initialize(SIZE, Value::count(size));
        if self.count(USED) - size > MAX_REMOVED_FOR_EACH * size.max(MIN_CAPACITY) {
            self.rebuild(heap);
        }
        Some(value)
    }
}

impl Heap {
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
            (Some(cell), _) => match cell.shape().kind {
                Kind::Text => HASHER.hash_one(self.read_text(&value)),
                Kind::Number => HASHER.hash_one(value.bytes(ShapeId::BIG_INTEGER)),
                Kind::FarReference => HASHER.hash_one(cell.raw(1)),
                _ => HASHER.hash_one(self.identity_hash(cell)),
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

    fn put(map: Map, heap: &mut Heap, key: i32) {
        while map.put(heap, key.into(), Value::NIL).is_err() {
            map.rebuild(heap);
        }
    }

    fn map_of_numbers(heap: &mut Heap, size: i32) -> Map {
        let map = Map::empty(heap);
        (0..size).for_each(|key| put(map, heap, key));
        map
    }

    #[test]
    fn a_key_that_is_put_back_takes_no_further_word_of_the_index() {
        let occupied = in_turn(|vm| {
            let map = map_of_numbers(&mut vm.heap, 3000);
            for _ in 0..1000 {
                assert!(map.remove(&mut vm.heap, 7.into()).is_some());
                put(map, &mut vm.heap, 7);
            }
            map.0.get(INDEX).as_table().unwrap().iter().filter(|word| word.as_count() != 0).count()
        });
        assert_eq!(occupied, 3000);
    }

    #[test]
    fn a_map_that_was_large_has_few_entries_to_skip() {
        let (used, last) = in_turn(|vm| {
            let map = map_of_numbers(&mut vm.heap, 3000);
            (0..2999).for_each(|key| assert!(map.remove(&mut vm.heap, key.into()).is_some()));
            (map.count(USED), vm.heap.map_get(map.into(), 2999.into()).is_some())
        });
        assert!(used < 50 && last, "{used}");
    }
}
