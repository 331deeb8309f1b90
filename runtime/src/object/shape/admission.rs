//! Which slots get a shape.
//!
//! All actors share the shapes, and there is a limit to their number. Code asks for few. Data can
//! ask for any number, so a slot whose name was computed gets a new shape only while such shapes are
//! few, or once it has proved to recur. An object that is refused one keeps the slot in a
//! [dictionary](crate::object::slots::Dictionary), which is slower and costs nobody else anything.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, Ordering};

use frontend::Symbol;
use rustc_hash::FxBuildHasher;

use super::Shape;

/// The most computed slots that one shape has. An object with more is a table, and not a record.
const MAX_COMPUTED_SLOTS: u32 = 128;
/// How many shapes with computed slots may exist before new ones must recur. An ordinary program
/// stays below this, so even its first object of each kind is fast.
const FEW_COMPUTED_SHAPES: usize = 4096;
/// How many may exist at all, which only data that is made to recur can reach.
const MAX_COMPUTED_SHAPES: usize = 1 << 18;
/// With this many shapes of any kind, only declarations get more.
const MAX_WRITTEN_SHAPES: usize = 1 << 20;

/// How often a shape must be asked for to count as recurring.
const RECURRENCES: u32 = 15;
/// How many requests are remembered. Each displaces another, so varied data never gets that far.
const CANDIDATES: usize = 512;
/// The bits of a candidate that count its requests. The others are from its hash.
const COUNT_BITS: u32 = 0xff;

/// Where the name of a new slot comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// From the object's own body, or from the runtime. It always gets a shape.
    Declared,
    /// From other source text, as for an import.
    Written,
    /// Possibly from data: by reflection, or from another VM.
    Computed,
}

/// Whether a shape may be made that has `name` after the slots of `before`.
pub(super) fn admits(before: &Shape, name: Symbol, naming: Naming) -> bool {
    match naming {
        Naming::Declared => true,
        Naming::Written if before.computed == 0 => Shape::total() < MAX_WRITTEN_SHAPES,
        _ if naming == Naming::Computed && before.computed >= MAX_COMPUTED_SLOTS => false,
        _ => match Shape::total_computed() {
            ..FEW_COMPUTED_SHAPES => true,
            FEW_COMPUTED_SHAPES..MAX_COMPUTED_SHAPES => recurs(before, name),
            _ => false,
        },
    }
}

/// Counts a request. Threads may lose each other's counts, which only delays a shape.
fn recurs(before: &Shape, name: Symbol) -> bool {
    static REQUESTS: [AtomicU32; CANDIDATES] = [const { AtomicU32::new(0) }; CANDIDATES];
    let hash = FxBuildHasher.hash_one((before.id, name.digest()));
    let candidate = &REQUESTS[hash as usize % CANDIDATES];
    let identity = (hash >> 32) as u32 & !COUNT_BITS;
    let known = candidate.load(Ordering::Relaxed);
    let count = if known & !COUNT_BITS == identity { (known & COUNT_BITS) + 1 } else { 1 };
    candidate.store(identity | count.min(RECURRENCES), Ordering::Relaxed);
    count >= RECURRENCES
}
