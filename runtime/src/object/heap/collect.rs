//! The collector: copying, in two generations.
//!
//! A minor collection copies the live young cells to the old space. Its roots are the actor's, and
//! the old cells that were stored into since the last one. A full collection copies or marks the
//! old cells too, as [`space`](super::space) explains. Both go depth first, which keeps a structure together.

use super::cell::{Cell, IN_PAGE, LARGE, MARKED, OLD, SHARED, WATCHED};
use super::space::{Block, PAGE};
use super::{FAR_REFERENCE_WEIGHT, Heap, MAX_NURSERY, MIN_NURSERY, OldSpace, Owner};
use crate::object::shape::ShapeId;
use crate::object::value::Value;

/// An old space may double between full collections while that adds at most this many words. A larger
/// one grows by half, which takes more time and less memory.
const MAX_DOUBLING: usize = 2 * 1024 * 1024;
/// How far it may outgrow that in the middle of a turn, in words. A
/// running actor is one of few, so it gets room to work in.
const RUNNING_SLACK: usize = 512 * 1024;
/// The same when an actor leaves its worker. There may be millions of those.
const IDLE_SLACK: usize = 96;
/// While there are few actors they share this much more, so that one that only waits for replies does
/// not copy all that it has every few turns.
const SHARED_SLACK: usize = 512 * 1024;
/// The most of that for one actor. More would not stay in the processor's cache.
const MAX_SHARE: usize = 4096;

/// How many words ahead the collector asks the processor for the cells that it is going to visit.
const LOOKAHEAD: usize = 8;

/// Moves cells, and updates the values that it is shown.
pub(crate) struct Tracer<'a> {
    old: &'a mut OldSpace,
    spare_pages: &'a mut Vec<Block>,
    /// The cells whose values are yet to be visited, each with its size.
    pending: &'a mut Vec<(Cell, usize)>,
    /// The flags of cells that stay where they are.
    staying: u8,
    copied: usize,
    /// Whether the young cells may be too many for the processor's own cache.
    prefetches: bool,
    /// Whether the old cells move too.
    pub full: bool,
}

impl Tracer<'_> {
    /// Keeps what `value` points to alive.
    #[inline(always)]
    pub fn visit(&mut self, value: &mut Value) {
        let Some(cell) = value.cell() else { return };
        let stays = cell.has(self.staying) || (cell.has(LARGE | IN_PAGE) && self.mark(cell));
        if !stays {
            *value = match forwarded(cell) {
                Some(copy) => copy.into(),
                None => self.copy(cell).into(),
            };
        }
    }

    /// Marks a large cell or one in a page, unless it has to move.
    #[inline(always)]
    fn mark(&mut self, cell: Cell) -> bool {
        if cell.flags() & MARKED == self.old.mark {
            return true;
        }
        let words = cell.words();
        if cell.has(IN_PAGE) {
            // SAFETY: the page is one of this heap's, and nothing else refers to its header.
            let page = unsafe { &mut *cell.page() };
            if page.is_leaving {
                return false;
            }
            page.live_words += words as u64;
        }
        cell.set_flags(self.old.mark | WATCHED, MARKED);
        self.visit_later(cell, words);
        true
    }

    /// Keeps what `values` point to alive.
    pub fn visit_all(&mut self, values: &mut [Value]) {
        values.iter_mut().for_each(|value| self.visit(value));
    }

    /// Whether what `value` points to survives, once all has been traced. If so, it is updated.
    pub(super) fn has_reached(&self, value: &mut Value) -> bool {
        match value.cell() {
            None => true,
            Some(cell) if cell.has(self.staying) => true,
            Some(cell) if let Some(copy) = forwarded(cell) => {
                *value = copy.into();
                true
            }
            Some(cell) => cell.has(LARGE | IN_PAGE) && cell.flags() & MARKED == self.old.mark,
        }
    }

    #[inline(always)]
    fn copy(&mut self, cell: Cell) -> Cell {
        let words = cell.words();
        let (copy, flags) = self.old.allocate(words, self.spare_pages);
        if self.prefetches && !cell.holds_bytes() {
            (1..words.min(LOOKAHEAD + 1)).for_each(|index| cell.prefetch_target(index));
        }
        if words <= 8 {
            // A call of `memcpy` costs more than these few words, which volatile reads keep apart.
            for index in 0..words {
                // SAFETY: both cells have `words` words.
                unsafe { copy.word(index).write(cell.word(index).read_volatile()) };
            }
        } else {
            // SAFETY: both cells have `words` words, in different blocks.
            unsafe { copy.word(0).copy_from_nonoverlapping(cell.word(0), words) };
        }
        copy.set_flags(flags, MARKED | IN_PAGE);
        cell.set_raw(0, ShapeId::FORWARDED.0.into());
        cell.initialize(1, copy.into());
        self.copied += words;
        self.visit_later(copy, words);
        copy
    }

    #[inline(always)]
    fn visit_later(&mut self, cell: Cell, words: usize) {
        if !cell.holds_bytes() {
            self.pending.push((cell, words));
        }
    }

    pub(super) fn drain(&mut self) {
        while let Some((cell, words)) = self.pending.pop() {
            for index in 1..words {
                if index + LOOKAHEAD < words {
                    cell.prefetch_target(index + LOOKAHEAD);
                }
                // SAFETY: the word is a value of a live cell, which only this loop refers to.
                self.visit(unsafe { &mut *cell.word(index) });
            }
        }
    }
}

#[inline(always)]
fn forwarded(cell: Cell) -> Option<Cell> {
    if cell.shape_id() != ShapeId::FORWARDED {
        return None;
    }
    // SAFETY: the second word of a forwarded cell is the value that points to its copy.
    unsafe { Value::from_bits(cell.raw(1)) }.cell()
}

impl Heap {
    /// Whether the old space has grown enough for a full collection.
    #[inline]
    pub(crate) fn needs_full_collection(&self, running: bool) -> bool {
        self.old.words > self.full_size(running)
    }

    /// The same for an actor that leaves its worker, and is one of so many `actors`.
    #[inline]
    pub(crate) fn needs_full_collection_among(&self, actors: impl FnOnce() -> usize) -> bool {
        let excess = self.old.words.saturating_sub(self.full_size(false));
        excess > 0 && (excess > MAX_SHARE || excess * actors() > SHARED_SLACK)
    }

    /// The size beyond which a full collection is needed.
    #[inline]
    fn full_size(&self, running: bool) -> usize {
        let live = self.old.live;
        let growth = live.min(MAX_DOUBLING).max(live / 2);
        live + growth + if running { RUNNING_SLACK } else { IDLE_SLACK }
    }

    /// Whether nothing was allocated or stored since the last collection.
    pub(crate) fn is_untouched(&self) -> bool {
        self.top == self.nursery.start() && self.remembered.is_empty() && !self.wants_collection
    }

    /// Whether no old cell can point to a young one, and no collection has been asked for.
    #[inline]
    pub(crate) fn old_space_is_closed(&self) -> bool {
        self.remembered.is_empty()
            && self.remembered_words.is_empty()
            && !self.wants_collection
            && self.old.ancestry.is_none()
    }

    /// What a collection comes to if the old space is closed and no root is young.
    #[inline]
    pub(crate) fn empty_nursery(&mut self) {
        while let Some(owner) = self.young_owners.pop() {
            owner.release();
        }
        self.top = self.nursery.start();
        self.outside = 0;
    }

    /// Collects. `roots` must show the tracer every value that is used afterwards.
    pub(crate) fn collect(&mut self, full: bool, poison: bool, roots: impl FnOnce(&mut Tracer)) {
        let mut from_space =
            if full { self.old.flip(poison && fastrand::bool()) } else { Default::default() };
        let staying = if full { SHARED } else { OLD };
        let mut tracer = Tracer {
            old: &mut self.old,
            spare_pages: &mut self.spare_pages,
            pending: &mut self.pending,
            staying,
            copied: 0,
            prefetches: self.nursery_words > MIN_NURSERY && !self.extensions.is_empty(),
            full,
        };
        for cell in self.remembered.drain(..).filter(|_| !full) {
            cell.set_flags(WATCHED, 0);
            tracer.pending.push((cell, cell.value_words().end as usize));
        }
        for mut word in self.remembered_words.drain(..).filter(|_| !full) {
            // SAFETY: the word is in a large cell, and those are freed only by a full collection.
            tracer.visit(unsafe { word.as_mut() });
        }
        roots(&mut tracer);
        tracer.drain();
        let copied = tracer.copied;
        self.sweep_owners(full);
        self.old.ancestry = self.old.ancestry.take().and_then(|own| own.after_collection(full));
        if full {
            let dead = self.old.keep_marked(&mut from_space);
            // The holes count half: they cannot be used, but will mostly go at the next collection.
            self.old.live = self.old.words - dead / 2;
        }
        let filled = !self.extensions.is_empty();
        if poison {
            let used = self.top.addr().wrapping_sub(self.nursery.start().addr()) / 8;
            self.nursery.poison(if filled { self.nursery_words } else { used });
            from_space.iter().chain(&self.extensions).for_each(|block| block.poison(usize::MAX));
        }
        if full {
            self.keep_spare_pages(from_space);
        }
        if filled && !full {
            self.resize_nursery(copied);
        }
        self.extensions.clear();
        self.top = self.nursery.start();
        self.limit = self.top.wrapping_add(self.nursery_words);
        (self.outside, self.wants_collection) = (0, false);
    }

    /// Keeps as many of the `emptied` pages as the old space may gain before its next full collection.
    fn keep_spare_pages(&mut self, emptied: impl IntoIterator<Item = Block>) {
        self.spare_pages.extend(emptied.into_iter().filter(Block::is_page));
        self.spare_pages.truncate(self.full_size(true).saturating_sub(self.old.words) / PAGE);
    }

    /// Frees the pages that were kept for an actor that now leaves its worker.
    #[inline]
    pub(crate) fn drop_spare_pages(&mut self) {
        if !self.spare_pages.is_empty() {
            self.spare_pages.clear();
        }
    }

    /// Frees what the dead cells own.
    fn sweep_owners(&mut self, full: bool) {
        let old = &mut self.old;
        let first_unsure = if full { 0 } else { old.owners.len() };
        let survives = |owner: &mut Owner| {
            let cell = owner.cell;
            let is_marked = cell.has(IN_PAGE) && cell.flags() & MARKED == old.mark;
            let survivor = forwarded(cell).or(is_marked.then_some(cell));
            owner.cell = survivor.unwrap_or(cell);
            survivor.is_some()
        };
        old.owners.extract_if(first_unsure.., |owner| !survives(owner)).for_each(Owner::release);
        for mut owner in self.young_owners.drain(..) {
            if survives(&mut owner) { old.owners.push(owner) } else { owner.release() }
        }
        old.words += (old.owners.len() - first_unsure) * FAR_REFERENCE_WEIGHT;
    }

    /// Grows the nursery while much of it survives, and shrinks it back when little does.
    fn resize_nursery(&mut self, survivors: usize) {
        if survivors > self.nursery_words / 32 {
            let larger = (self.nursery_words * 2).min(MAX_NURSERY);
            if larger > self.nursery_words {
                self.nursery.prefer_huge_pages(larger);
            }
            self.nursery_words = larger;
        } else if survivors < self.nursery_words / 1024 {
            self.nursery_words = (self.nursery_words / 8 * 7).max(MIN_NURSERY);
        }
    }
}
