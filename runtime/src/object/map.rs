//! The hash table behind the library's maps and sets. Keys are [equal](super::equality) by native `==`.
//!
//! Entries are kept in insertion order as key and value; a removed one has a hole for its key. The
//! index is an open-addressed table of [`Pointer`]s to the others, and at most half full.

use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::heap::{Heap, empty_table};
use crate::object::shape::ShapeId;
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

/// An element of the index: zero, or a key's hash and the word of its entry. With the hash here, a
/// search for a missing key reads no entry, and growing hashes no key.
#[derive(Clone, Copy, PartialEq)]
struct Pointer(u64);

impl Pointer {
    const NONE: Pointer = Pointer(0);

    #[inline]
    fn new(hash: u32, word: u32) -> Pointer {
        // The lowest bit stays zero, so that the collector sees an integer.
        Pointer(u64::from(hash) << 32 | u64::from(word) << 1)
    }

    #[inline]
    fn hash(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    fn word(self) -> u32 {
        self.0 as u32 >> 1
    }
}

/// The table of pointers. Its length is a power of two, or zero.
#[derive(Clone, Copy)]
struct Index(Cell);

impl Index {
    /// Where the search for `hash` starts.
    #[inline]
    fn home(self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.length() as u64) >> 32) as usize
    }

    #[inline]
    fn after(self, position: usize) -> usize {
        (position + 1) & (self.0.length() - 1)
    }

    #[inline]
    fn get(self, position: usize) -> Pointer {
        Pointer(self.0.raw(ELEMENTS as usize + position))
    }

    #[inline]
    fn set(self, position: usize, pointer: Pointer) {
        self.0.set_raw(ELEMENTS as usize + position, pointer.0);
    }

    #[inline]
    fn insert(self, pointer: Pointer) {
        let mut position = self.home(pointer.hash());
        while self.get(position) != Pointer::NONE {
            position = self.after(position);
        }
        self.set(position, pointer);
    }

    /// Empties a position, and moves later pointers back so that no search stops short of them.
    fn remove(self, mut gap: usize) {
        let distance = |from: usize, to: usize| to.wrapping_sub(from) & (self.0.length() - 1);
        let mut position = self.after(gap);
        while self.get(position) != Pointer::NONE {
            let pointer = self.get(position);
            if distance(self.home(pointer.hash()), position) >= distance(gap, position) {
                self.set(gap, pointer);
                gap = position;
            }
            position = self.after(position);
        }
        self.set(gap, Pointer::NONE);
    }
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

    pub fn copy(self, heap: &mut Heap) -> Value {
        let [index, entries] = [INDEX, ENTRIES]
            .map(|word| heap.table(self.0.get(word).as_table().unwrap_or_default()));
        heap.record(ShapeId::MAP, &[self.0.get(SIZE), self.0.get(USED), index, entries])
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

    #[inline]
    fn index(self) -> Index {
        Index(self.0.get(INDEX).cell().expect("a map has both tables"))
    }

    #[inline]
    fn entries(self) -> Cell {
        self.0.get(ENTRIES).cell().expect("a map has both tables")
    }

    /// The position in the index that points to the entry for `key`, and that pointer.
    #[inline(always)]
    fn find(self, heap: &mut Heap, key: Value, hash: u32) -> Option<(usize, Pointer)> {
        if self.count(SIZE) == 0 {
            return None;
        }
        let (index, entries) = (self.index(), self.entries());
        let mut position = index.home(hash);
        loop {
            let pointer = index.get(position);
            if pointer == Pointer::NONE {
                return None;
            }
            if pointer.hash() == hash && heap.natively_equal(entries.get(pointer.word()), key) {
                return Some((position, pointer));
            }
            position = index.after(position);
        }
    }

    #[inline]
    pub fn get(self, heap: &mut Heap, key: Value) -> Option<Value> {
        let hash = heap.hash_bits(key);
        let (_, pointer) = self.find(heap, key, hash)?;
        Some(self.entries().get(pointer.word() + 1))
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
        let (old, removed) = (self.index(), self.removed_before_each());
        let index = heap.filled_table(2 * capacity, Value::count(0));
        self.set_count(USED, self.count(SIZE));
        heap.store(self.0, ENTRIES, entries);
        heap.store(self.0, INDEX, index);

        let pointers = (0..old.0.length()).map(|position| old.get(position));
        for pointer in pointers.filter(|pointer| *pointer != Pointer::NONE) {
            let number = (pointer.word() - ELEMENTS) as usize / 2;
            let word = pointer.word() - 2 * removed.get(number).unwrap_or(&0);
            self.index().insert(Pointer::new(pointer.hash(), word));
        }
    }

    #[inline]
    pub fn put(self, heap: &mut Heap, key: Value, value: Value) -> Result<(), Full> {
        let (hash, entries) = (heap.hash_bits(key), self.entries());
        if let Some((_, pointer)) = self.find(heap, key, hash) {
            heap.store(entries, pointer.word() + 1, value);
            return Ok(());
        }
        let used = self.count(USED);
        if 2 * used == entries.length() {
            return Err(Full { words: 2 * self.ample_capacity() as u64 });
        }
        let word = ELEMENTS + 2 * used as u32;
        self.index().insert(Pointer::new(hash, word));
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
        let (position, pointer) = self.find(heap, key, hash)?;
        self.index().remove(position);
        let (entries, word) = (self.entries(), pointer.word());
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
        in_turn(|vm| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut map = Map::empty(&mut vm.heap);
            let mut pairs: Vec<(i32, i32)> = Vec::new();
            for step in 0..20_000 {
                let key = random.i32(0..200);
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
