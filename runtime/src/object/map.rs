//! The hash table behind the library's maps and sets. Keys are [equal](super::equality) by native `==`.
//!
//! Entries are kept in insertion order as key and value; a removed one has a hole for its key. A
//! small map finds them by their [`Digests`], and a larger one by an [`Index`].

mod digests;
mod index;

use self::digests::{Digests, MAX_DIGESTS};
use self::index::{Index, Pointer};
use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::heap::{Heap, empty_table};
use crate::object::shape::ShapeId;
use crate::object::value::Value;

const SIZE: u32 = 1;
const USED: u32 = 2;
const ENTRIES: u32 = 3;
/// The index, or in a small map the first of the two words of its digests.
const INDEX: u32 = 4;
const MORE_DIGESTS: u32 = 5;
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

/// An entry that a search has found.
struct Found {
    /// That of its pointer or its digest.
    position: usize,
    /// The word of its key in the table of entries.
    word: u32,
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
        let zero = Value::count(0);
        let map = heap.record(ShapeId::MAP, &[zero, zero, empty_table(), zero, zero]);
        Map::of(map).expect("it has that shape")
    }

    pub fn copy(self, heap: &mut Heap) -> Value {
        let words = [SIZE, USED, ENTRIES, INDEX, MORE_DIGESTS].map(|word| {
            let value = self.0.get(word);
            value.as_table().map_or(value, |table| heap.table(table))
        });
        heap.record(ShapeId::MAP, &words)
    }

    pub fn size(self) -> Value {
        self.0.get(SIZE)
    }

    pub fn keys(self, heap: &mut Heap) -> Value {
        self.column(heap, 0)
    }

    pub fn values(self, heap: &mut Heap) -> Value {
        self.column(heap, 1)
    }

    #[inline]
    fn count(self, word: u32) -> usize {
        self.0.get(word).as_count()
    }

    #[inline]
    fn set_count(self, word: u32, count: usize) {
        self.0.set_raw(word as usize, Value::count(count).bits());
    }

    /// A small map has none.
    #[inline]
    fn index(self) -> Option<Index> {
        self.0.get(INDEX).cell().map(Index)
    }

    #[inline]
    fn digests(self) -> Digests {
        let [low, high] = [INDEX, MORE_DIGESTS].map(|word| u128::from(self.0.raw(word as usize)));
        Digests(high << 64 | low)
    }

    #[inline]
    fn set_digests(self, Digests(bytes): Digests) {
        self.0.set_raw(INDEX as usize, bytes as u64);
        self.0.set_raw(MORE_DIGESTS as usize, (bytes >> 64) as u64);
    }

    #[inline]
    fn entries(self) -> Cell {
        self.0.get(ENTRIES).cell().expect("a map has a table of entries")
    }

    /// Where the entry for `key` is.
    #[inline(always)]
    fn find(self, heap: &mut Heap, key: Value, hash: u32) -> Option<Found> {
        let entries = self.entries();
        let Some(index) = self.index() else {
            for number in self.digests().candidates(hash) {
                let word = ELEMENTS + 2 * number;
                if heap.natively_equal(entries.get(word), key) {
                    return Some(Found { position: number as usize, word });
                }
            }
            return None;
        };
        let mut position = index.home(hash);
        loop {
            let pointer = index.get(position);
            if pointer == Pointer::NONE {
                return None;
            }
            if pointer.hash() == hash && heap.natively_equal(entries.get(pointer.word()), key) {
                return Some(Found { position, word: pointer.word() });
            }
            position = index.after(position);
        }
    }

    /// Makes the entry with this `number` one that searches find.
    #[inline(always)]
    fn list(self, number: usize, hash: u32) {
        match self.index() {
            Some(index) => index.insert(Pointer::new(hash, ELEMENTS + 2 * number as u32)),
            None => self.set_digests(self.digests().with(number, hash)),
        }
    }

    #[inline]
    pub fn get(self, heap: &mut Heap, key: Value) -> Option<Value> {
        let hash = heap.hash_bits(key);
        let found = self.find(heap, key, hash)?;
        Some(self.entries().get(found.word + 1))
    }

    /// The keys and values so far, with those that were removed.
    fn used_entries(self) -> impl Iterator<Item = [Value; 2]> {
        let entries = self.entries();
        let words = (0..self.count(USED) as u32).map(|number| ELEMENTS + 2 * number);
        words.map(move |word| [entries.get(word), entries.get(word + 1)])
    }

    fn live_entries(self) -> impl Iterator<Item = [Value; 2]> {
        self.used_entries().filter(|[key, _]| *key != Value::HOLE)
    }

    fn column(self, heap: &mut Heap, column: usize) -> Value {
        heap.table_from(self.count(SIZE), |elements| {
            for (element, entry) in elements.iter_mut().zip(self.live_entries()) {
                *element = entry[column];
            }
        })
    }

    /// The capacity that has room for at least half as many entries again as it has.
    fn ample_capacity(self) -> usize {
        (self.count(SIZE) * 3 / 2).next_power_of_two().max(MIN_CAPACITY)
    }

    /// For each entry, how many before it were removed. It is empty if none was.
    fn removed_before_each(self) -> Vec<u32> {
        let mut counts = Vec::new();
        if self.count(USED) > self.count(SIZE) {
            let mut removed = 0;
            for [key, _] in self.used_entries() {
                counts.push(removed);
                removed += u32::from(key == Value::HOLE);
            }
        }
        counts
    }

    /// Drops the removed entries, and changes to an ample capacity.
    pub fn rebuild(self, heap: &mut Heap) {
        let capacity = self.ample_capacity();
        let entries = heap.table_from(2 * capacity, |words| {
            let (kept, free) = words.split_at_mut(2 * self.count(SIZE));
            for (own, entry) in kept.as_chunks_mut().0.iter_mut().zip(self.live_entries()) {
                *own = entry;
            }
            free.fill(Value::HOLE);
        });
        let old = self.index().map(|index| (index, self.removed_before_each()));
        let is_small = capacity <= MAX_DIGESTS;
        let keeps_digests = is_small && old.is_none() && self.count(USED) == self.count(SIZE);
        self.set_count(USED, self.count(SIZE));
        heap.store(self.0, ENTRIES, entries);
        if keeps_digests {
            return;
        }
        self.set_digests(Digests::default());
        if !is_small {
            let index = heap.filled_table(2 * capacity, Value::count(0));
            heap.store(self.0, INDEX, index);
        }
        let Some((old, removed)) = old else {
            for (number, [key, _]) in self.used_entries().enumerate() {
                self.list(number, heap.hash_bits(key));
            }
            return;
        };
        let pointers = (0..old.0.length()).map(|position| old.get(position));
        for pointer in pointers.filter(|pointer| *pointer != Pointer::NONE) {
            let number = (pointer.word() - ELEMENTS) as usize / 2;
            self.list(number - *removed.get(number).unwrap_or(&0) as usize, pointer.hash());
        }
    }

    #[inline]
    pub fn put(self, heap: &mut Heap, key: Value, value: Value) -> Result<(), Full> {
        let (hash, entries) = (heap.hash_bits(key), self.entries());
        if let Some(found) = self.find(heap, key, hash) {
            heap.store(entries, found.word + 1, value);
            return Ok(());
        }
        let used = self.count(USED);
        if 2 * used == entries.length() {
            return Err(Full { words: 2 * self.ample_capacity() as u64 });
        }
        let word = ELEMENTS + 2 * used as u32;
        self.list(used, hash);
        // A rope is kept in the flat form that hashing has given it.
        let key = key.cell_of(ShapeId::ROPE).and_then(|_| heap.flatten(key)).unwrap_or(key);
        heap.store(entries, word, key);
        heap.store(entries, word + 1, value);
        self.set_count(USED, used + 1);
        self.set_count(SIZE, self.count(SIZE) + 1);
        Ok(())
    }

    /// Answers the value that `key` had.
    pub fn remove(self, heap: &mut Heap, key: Value) -> Option<Value> {
        let hash = heap.hash_bits(key);
        let Found { position, word } = self.find(heap, key, hash)?;
        match self.index() {
            Some(index) => index.remove(position),
            None => self.set_digests(self.digests().without(position)),
        }
        let entries = self.entries();
        let value = entries.get(word + 1);
        heap.store(entries, word, Value::HOLE);
        heap.store(entries, word + 1, Value::HOLE);
        let size = self.count(SIZE) - 1;
        self.set_count(SIZE, size);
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
        Map::of(map)?.get(self, key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_runtime::in_turn;

    fn put(map: Map, heap: &mut Heap, key: i32, value: i32) {
        while map.put(heap, key.into(), value.into()).is_err() {
            map.rebuild(heap);
        }
    }

    fn map_of_numbers(heap: &mut Heap, size: i32) -> Map {
        let map = Map::empty(heap);
        (0..size).for_each(|key| put(map, heap, key, 0));
        map
    }

    #[test]
    fn a_key_that_is_put_back_takes_no_further_word_of_the_index() {
        let occupied = in_turn(|vm| {
            let map = map_of_numbers(&mut vm.heap, 3000);
            for _ in 0..1000 {
                assert!(map.remove(&mut vm.heap, 7.into()).is_some());
                put(map, &mut vm.heap, 7, 0);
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

    #[test]
    fn random_changes_leave_it_like_a_list_of_pairs() {
        // The maps stay small, go back and forth, and are mostly large.
        [9, 20, 200].into_iter().for_each(change_randomly);
    }

    fn change_randomly(keys: i32) {
        in_turn(move |vm| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut map = Map::empty(&mut vm.heap);
            let mut pairs: Vec<(i32, i32)> = Vec::new();
            for step in 0..20_000 {
                let key = random.i32(0..keys);
                let position = pairs.iter().position(|(own, _)| *own == key);
                let expected = position.map(|position| Value::from(pairs[position].1));
                assert_eq!(map.get(&mut vm.heap, key.into()), expected);
                // It grows and shrinks by turns.
                if random.i32(0..2000) < step % 2000 {
                    assert_eq!(map.remove(&mut vm.heap, key.into()), expected);
                    pairs.retain(|(own, _)| *own != key);
                } else {
                    put(map, &mut vm.heap, key, step);
                    match position {
                        Some(position) => pairs[position].1 = step,
                        None => pairs.push((key, step)),
                    }
                }
                if step % 100 == 0 {
                    map = Map::of(map.copy(&mut vm.heap)).unwrap();
                    let keys: Vec<Value> = pairs.iter().map(|(key, _)| (*key).into()).collect();
                    assert_eq!(map.keys(&mut vm.heap).as_table().unwrap(), keys);
                }
            }
        });
    }
}
