//! The compiled patterns that a thread keeps.
//!
//! A program has no way to keep a compiled pattern, and compiling one costs as much as hundreds of
//! matches. So the cache must hold all that a program comes back to, without filling up with those
//! that are used once. It evicts one pattern at a time, and grows when an evicted one returns.
//!
//! The victim is chosen at random. Evicting the least recently used would miss every time on a
//! cycle that is one pattern too long.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::quality::RandomState;

/// How many patterns are kept before any is evicted.
const MIN_CAPACITY: usize = 256;
/// How many are kept at most. One takes some 16 kB.
const MAX_CAPACITY: usize = 16 * 1024;
/// How many evicted patterns can be recognised. Spare places make it rare that two share one.
const EVICTED_PLACES: usize = 4 * MAX_CAPACITY;

/// What each of some patterns compiles to.
pub(super) struct Cache<T> {
    compiled: HashMap<Rc<str>, Rc<T>, RandomState>,
    /// The same patterns, to choose a victim from.
    patterns: Vec<Rc<str>>,
    /// Part of the hash of each evicted pattern, at a place that the other part gives.
    evicted: Vec<u32>,
}

impl<T> Cache<T> {
    pub fn new() -> Cache<T> {
        Cache { compiled: HashMap::default(), patterns: Vec::new(), evicted: Vec::new() }
    }

    /// What `pattern` compiles to.
    pub fn get<E>(
        &mut self,
        pattern: &str,
        compile: impl FnOnce() -> Result<T, E>,
    ) -> Result<Rc<T>, E> {
        if let Some(known) = self.compiled.get(pattern) {
            return Ok(known.clone());
        }
        let (pattern, compiled) = (Rc::<str>::from(pattern), Rc::new(compile()?));
        let size = self.patterns.len();
        if size >= MAX_CAPACITY || (size >= MIN_CAPACITY && !self.was_evicted(&pattern)) {
            self.evict();
        }
        self.patterns.push(pattern.clone());
        self.compiled.insert(pattern, compiled.clone());
        Ok(compiled)
    }

    fn evict(&mut self) {
        let victim = self.patterns.swap_remove(fastrand::usize(..self.patterns.len()));
        self.compiled.remove(&victim);
        let (place, mark) = self.trace_of(&victim);
        self.evicted.resize(EVICTED_PLACES, 0);
        self.evicted[place] = mark;
    }

    fn was_evicted(&self, pattern: &str) -> bool {
        let (place, mark) = self.trace_of(pattern);
        self.evicted.get(place) == Some(&mark)
    }

    fn trace_of(&self, pattern: &str) -> (usize, u32) {
        let hash = self.compiled.hasher().hash_one(pattern);
        (hash as usize % EVICTED_PLACES, (hash >> 32) as u32 | 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of these patterns have to be compiled.
    fn misses(cache: &mut Cache<()>, patterns: impl Iterator<Item = usize>) -> usize {
        let mut count = 0;
        for pattern in patterns {
            let compile = || {
                count += 1;
                Ok::<(), ()>(())
            };
            cache.get(&pattern.to_string(), compile).unwrap();
        }
        count
    }

    #[test]
    fn a_cycle_of_patterns_is_compiled_about_twice_however_often_it_runs() {
        for length in [MIN_CAPACITY + 1, 10 * MIN_CAPACITY, MAX_CAPACITY / 2] {
            let compiled = misses(&mut Cache::new(), (0..length).cycle().take(20 * length));
            assert!(compiled < 3 * length, "{compiled} for {length}");
        }
    }

    #[test]
    fn a_cycle_that_is_just_too_long_mostly_hits() {
        let (mut cache, length) = (Cache::new(), MAX_CAPACITY + MAX_CAPACITY / 100);
        misses(&mut cache, (0..length).cycle().take(10 * length));
        assert!(misses(&mut cache, 0..length) < length / 10);
        assert!(cache.compiled.len() <= MAX_CAPACITY);
    }

    #[test]
    fn patterns_that_are_used_once_do_not_pile_up() {
        let mut cache = Cache::new();
        misses(&mut cache, 0..100 * MIN_CAPACITY);
        assert!(cache.compiled.len() < 2 * MIN_CAPACITY, "{}", cache.compiled.len());
    }
}
