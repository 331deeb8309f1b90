//! The queue in which turns wait.
//!
//! A mailbox may go from empty to tens of thousands of letters and back, many times a second. A ring
//! buffer would copy them all each time it doubled, and then go through all its memory however few it
//! held. This queue is a row of small *segments*: nothing is copied, a segment that has been read is
//! free for the next sender, and a queue that is often empty keeps using the same few cache lines.

use std::collections::VecDeque;
use std::mem::{self, MaybeUninit};

/// The room of a queue's first segment. It is small because very many actors may each have a letter.
const MIN_SEGMENT: usize = 4;
/// Each further one has twice the room, up to this. More would spread an allocation over more items,
/// and leave more unused.
const MAX_SEGMENT: usize = 256;
/// Up to this many items are appended one by one, so that no segment is linked in nearly empty.
const MAX_MOVED: usize = MAX_SEGMENT / 8;

/// Moves `from` over `to`, which must own nothing, and leaves `blank` in its place.
///
/// A processor stalls when it reads in wide pieces what it has just written in narrow ones, and Rust's
/// own moves read as widely as they can. This one goes word by word.
#[inline(always)]
pub(super) fn move_by_words<T>(from: &mut T, to: &mut T, blank: T) {
    const { assert!(align_of::<T>() == align_of::<usize>()) };
    let [source, target] =
        [&raw mut *from, &raw mut *to].map(|place| place.cast::<MaybeUninit<usize>>());
    // SAFETY: both have this many aligned words. The original is overwritten, so there is still only one.
    unsafe {
        for word in 0..size_of::<T>() / size_of::<usize>() {
            target.add(word).write(source.add(word).read_volatile());
        }
        source.cast::<T>().write(blank);
    }
}

/// Its slots from `start` up to `end` hold items, and no others do.
struct Segment<T> {
    slots: Box<[MaybeUninit<T>]>,
    start: u32,
    end: u32,
}

impl<T> Segment<T> {
    fn with_room(room: usize) -> Segment<T> {
        Segment { slots: Box::new_uninit_slice(room), start: 0, end: 0 }
    }

    #[inline(always)]
    fn len(&self) -> usize {
        (self.end - self.start) as usize
    }

    #[inline(always)]
    fn items(&self) -> &[T] {
        // SAFETY: these slots exist and hold items.
        unsafe {
            std::slice::from_raw_parts(
                self.slots.as_ptr().add(self.start as usize).cast(),
                self.len(),
            )
        }
    }

    #[inline(always)]
    fn items_mut(&mut self) -> &mut [T] {
        // SAFETY: these slots exist and hold items.
        unsafe {
            std::slice::from_raw_parts_mut(
                self.slots.as_mut_ptr().add(self.start as usize).cast(),
                self.len(),
            )
        }
    }

    /// Forgets its items from one end, and starts at the first slot again if none is left.
    #[inline(always)]
    fn shrink_to(&mut self, start: u32, end: u32) {
        (self.start, self.end) = if start == end { (0, 0) } else { (start, end) };
    }

    fn pop_back(&mut self) -> Option<T> {
        // SAFETY: the slot no longer counts as holding the item.
        let last = unsafe { std::ptr::read(self.items().last()?) };
        self.shrink_to(self.start, self.end - 1);
        Some(last)
    }
}

impl<T> Default for Segment<T> {
    #[inline(always)]
    fn default() -> Segment<T> {
        Segment { slots: Box::default(), start: 0, end: 0 }
    }
}

impl<T> Drop for Segment<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: nothing uses the items afterwards, and freeing the slots does not drop them.
        unsafe { std::ptr::drop_in_place(self.items_mut()) }
    }
}

/// The segments before the last, oldest first. There is at least one, and none is empty.
struct Earlier<T> {
    segments: VecDeque<Segment<T>>,
    items: usize,
}

/// A first-in, first-out queue.
pub(crate) struct Queue<T> {
    earlier: Option<Box<Earlier<T>>>,
    /// It is empty only if the whole queue is.
    last: Segment<T>,
}

impl<T> Default for Queue<T> {
    #[inline(always)]
    fn default() -> Queue<T> {
        Queue { earlier: None, last: Segment::default() }
    }
}

impl<T> Queue<T> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.last.len() + self.earlier.as_ref().map_or(0, |earlier| earlier.items)
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.last.end == 0
    }

    /// Whether it has allocated.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        !self.last.slots.is_empty()
    }

    #[inline(always)]
    pub fn front(&self) -> Option<&T> {
        self.earlier.as_ref().map_or(&self.last, |earlier| &earlier.segments[0]).items().first()
    }

    #[inline(always)]
    pub fn front_mut(&mut self) -> Option<&mut T> {
        self.earlier
            .as_mut()
            .map_or(&mut self.last, |earlier| &mut earlier.segments[0])
            .items_mut()
            .first_mut()
    }

    #[inline]
    pub fn back(&self) -> Option<&T> {
        self.last.items().last()
    }

    /// The item is made in its place, for the reason that [`move_by_words`] gives.
    #[inline(always)]
    pub fn push_back(&mut self, item: impl FnOnce() -> T) -> &mut T {
        if self.last.end as usize == self.last.slots.len() {
            self.grow();
        }
        let item = self.last.slots[self.last.end as usize].write(item());
        self.last.end += 1;
        item
    }

    #[cold]
    fn grow(&mut self) {
        self.link(Segment::with_room((2 * self.last.slots.len()).clamp(MIN_SEGMENT, MAX_SEGMENT)));
    }

    /// Makes `segment` the last.
    fn link(&mut self, segment: Segment<T>) {
        let before = mem::replace(&mut self.last, segment);
        if before.len() > 0 {
            let none = || Box::new(Earlier { segments: VecDeque::new(), items: 0 });
            let earlier = self.earlier.get_or_insert_with(none);
            earlier.items += before.len();
            earlier.segments.push_back(before);
        }
    }

    #[inline(always)]
    pub fn pop_front(&mut self) -> Option<T> {
        // SAFETY: the queue forgets the item right away.
        let first = unsafe { std::ptr::read(self.front()?) };
        self.forget_front();
        Some(first)
    }

    /// Takes the first item out, if there is one, without dropping it.
    #[inline(always)]
    pub fn forget_front(&mut self) {
        match &mut self.earlier {
            Some(earlier) => {
                earlier.items -= 1;
                let first = &mut earlier.segments[0];
                first.start += 1;
                if first.len() == 0 {
                    self.free_first_segment();
                }
            }
            None if self.last.end == 0 => {}
            None => self.last.shrink_to(self.last.start + 1, self.last.end),
        }
    }

    #[cold]
    fn free_first_segment(&mut self) {
        self.unlink(VecDeque::pop_front);
    }

    /// Takes one of the earlier segments out.
    fn unlink(
        &mut self,
        take: fn(&mut VecDeque<Segment<T>>) -> Option<Segment<T>>,
    ) -> Option<Segment<T>> {
        let earlier = self.earlier.as_mut()?;
        let segment = take(&mut earlier.segments)?;
        earlier.items -= segment.len();
        if earlier.segments.is_empty() {
            self.earlier = None;
        }
        Some(segment)
    }

    pub fn pop_back(&mut self) -> Option<T> {
        let item = self.last.pop_back();
        if self.last.len() == 0
            && let Some(segment) = self.unlink(VecDeque::pop_back)
        {
            self.last = segment;
        }
        item
    }

    /// Puts `items` before all the others, in their order.
    pub fn prepend(&mut self, items: Vec<T>) {
        if self.is_empty() {
            return items.into_iter().for_each(|item| _ = self.push_back(|| item));
        }
        if items.is_empty() {
            return;
        }
        let end = u32::try_from(items.len()).expect("the length of a queue is limited");
        let segment =
            Segment { slots: items.into_iter().map(MaybeUninit::new).collect(), start: 0, end };
        let earlier = self
            .earlier
            .get_or_insert_with(|| Box::new(Earlier { segments: VecDeque::new(), items: 0 }));
        earlier.items += segment.len();
        earlier.segments.push_front(segment);
    }

    /// Moves all the items of `other` to its back.
    pub fn append(&mut self, other: &mut Queue<T>) {
        if other.len() <= MAX_MOVED {
            while let Some(item) = other.pop_front() {
                self.push_back(|| item);
            }
            return;
        }
        let Queue { earlier, last } = mem::take(other);
        let segments = earlier.into_iter().flat_map(|earlier| earlier.segments);
        segments.chain([last]).for_each(|segment| self.link(segment));
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let earlier = self.earlier.iter().flat_map(|earlier| &earlier.segments);
        earlier.chain([&self.last]).flat_map(Segment::items)
    }

    /// Shows `visit` the last `count` items, or all if there are fewer, from the newest on.
    #[inline]
    pub fn each_newest(&mut self, count: usize, mut visit: impl FnMut(&mut T)) {
        self.last.items_mut().iter_mut().rev().take(count).for_each(&mut visit);
        if let Some(earlier) = &mut self.earlier {
            let items = earlier.segments.iter_mut().flat_map(Segment::items_mut);
            items.rev().take(count.saturating_sub(self.last.len())).for_each(visit);
        }
    }

    /// Takes out the first `count` items, or all if there are fewer.
    pub fn take_first(&mut self, count: usize) -> Vec<T> {
        std::iter::from_fn(|| self.pop_front()).take(count).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn random_changes_leave_it_like_a_ring_buffer_and_drop_each_item_once() {
        let mut random = fastrand::Rng::with_seed(1);
        let alive = Rc::new(());
        let mut queue = Queue::default();
        let mut model = VecDeque::new();
        let mut numbers = 0..;
        for _ in 0..3000 {
            let count = if random.bool() { random.usize(..5) } else { random.usize(..600) };
            let fresh: Vec<u32> = numbers.by_ref().take(count).collect();
            let items = || fresh.iter().map(|number| (*number, alive.clone()));
            match random.u8(..7) {
                0 => {
                    items().for_each(|item| _ = queue.push_back(|| item));
                    model.extend(&fresh);
                }
                1 => {
                    let mut other = Queue::default();
                    items().for_each(|item| _ = other.push_back(|| item));
                    queue.append(&mut other);
                    assert!(other.is_empty());
                    model.extend(&fresh);
                }
                2 => {
                    queue.prepend(items().collect());
                    fresh.iter().rev().for_each(|number| model.push_front(*number));
                }
                3 | 4 => {
                    let taken = queue.take_first(count).into_iter().map(|item| item.0);
                    assert!(taken.eq(model.drain(..count.min(model.len()))));
                }
                _ => (0..count).for_each(|_| {
                    assert_eq!(queue.pop_back().map(|item| item.0), model.pop_back())
                }),
            }
            assert_eq!((queue.len(), queue.is_empty()), (model.len(), model.is_empty()));
            assert_eq!(queue.front().map(|item| &item.0), model.front());
            assert_eq!(queue.back().map(|item| &item.0), model.back());
            assert!(queue.iter().map(|item| &item.0).eq(&model));
            let mut newest = Vec::new();
            queue.each_newest(count, |item| newest.push(item.0));
            assert!(newest.iter().eq(model.iter().rev().take(count)));
            assert_eq!(Rc::strong_count(&alive), 1 + model.len());
        }
        queue.push_back(|| (0, alive.clone()));
        drop(queue);
        assert_eq!(Rc::strong_count(&alive), 1);
    }
}
