//! The shapes by number, and how long each lives.

use std::collections::VecDeque;
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};

use frontend::transient::Roll;
use ir::Arena;
use ir::scope::Layout;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::{FIELDS, Kind, Shape, ShapeId, Slot, SlotKind, Traits};
use crate::object::shared::Live;

/// The size of the table. Untouched entries cost only address space.
const MAX_SHAPES: usize = 1 << 22;
/// How many shapes reflection may use up, which leaves room for code that is still to be loaded.
const MAX_REFLECTIVE_SHAPES: usize = MAX_SHAPES - (1 << 19);

/// The shapes by number. Compiled code reads this too.
static SHAPES: [AtomicPtr<Shape>; MAX_SHAPES] =
    [const { AtomicPtr::new(ptr::null_mut()) }; MAX_SHAPES];

struct Numbers {
    next: u32,
    free: VecDeque<u32>,
}

static NUMBERS: Mutex<Numbers> = Mutex::new(Numbers { next: 0, free: VecDeque::new() });
static TRANSIENT: Roll<&'static Shape> = Roll::new();

static TOTAL: AtomicUsize = AtomicUsize::new(0);
static COMPUTED: AtomicUsize = AtomicUsize::new(0);

type Families = FxHashMap<(usize, Traits), &'static Shape>;

static FAMILIES: LazyLock<Mutex<Families>> = LazyLock::new(Mutex::default);

/// When a shape is freed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lifetime {
    /// With this arena, since the code in it makes the shape each time it runs.
    Of(&'static Arena),
    /// When nothing has it, or a shape that was made from it.
    Own,
}

impl Lifetime {
    /// For a shape of a layout in `arena` that no body declares, and whose other parts are permanent.
    fn allowed(arena: &'static Arena) -> Lifetime {
        if !arena.is_transient() && crate::object::shared::take_allowance() {
            Lifetime::Of(arena)
        } else {
            Lifetime::Own
        }
    }

    /// For the shape that has `slot` after those of `before`.
    pub(super) fn after(before: &Shape, slot: Slot, is_regular: bool) -> Lifetime {
        let Lifetime::Of(arena) = before.lifetime else { return Lifetime::Own };
        let has_other_code = slot.kind.function().is_some_and(|function| function.arena != arena);
        match slot.kind {
            _ if has_other_code => Lifetime::Own,
            SlotKind::Field | SlotKind::Method(_) | SlotKind::Annotated(_) if is_regular => {
                before.lifetime
            }
            SlotKind::Delegate(selector) if selector.is_transient() => Lifetime::Own,
            _ if slot.name.is_transient() => Lifetime::Own,
            _ => Lifetime::allowed(arena),
        }
    }
}

impl ShapeId {
    /// The address of the table that has a pointer to each shape, by its number.
    pub fn table_address() -> usize {
        SHAPES.as_ptr().expose_provenance()
    }

    /// The number itself.
    #[inline]
    pub const fn number(self) -> u32 {
        self.0
    }

    /// The inverse of [`ShapeId::number`].
    ///
    /// # Safety
    ///
    /// The shape must not be freed while the answer is used.
    #[inline]
    pub const unsafe fn from_number(number: u32) -> ShapeId {
        ShapeId(number)
    }

    /// The shape with this number.
    #[inline]
    pub fn shape(self) -> &'static Shape {
        let shape = SHAPES[self.0 as usize % MAX_SHAPES].load(Ordering::Acquire);
        // SAFETY: entries are null or leaked shapes.
        unsafe { shape.as_ref() }.expect("shape numbers come from registered shapes")
    }
}

impl Shape {
    pub(super) fn register(mut self) -> &'static Shape {
        let mut numbers = NUMBERS.lock();
        self.id = ShapeId(numbers.free.pop_front().unwrap_or_else(|| {
            numbers.next += 1;
            numbers.next - 1
        }));
        let shape = &*Box::leak(Box::new(self));
        SHAPES[shape.id.0 as usize].store(ptr::from_ref(shape).cast_mut(), Ordering::Release);
        TOTAL.fetch_add(1, Ordering::Relaxed);
        COMPUTED.fetch_add(usize::from(shape.computed > 0), Ordering::Relaxed);
        if shape.is_transient() {
            frontend::growth::add(2 * size_of::<Shape>());
            TRANSIENT.add(shape);
        }
        shape
    }

    /// The shape of a new scope, before any declaration has run.
    pub(crate) fn empty(layout: &'static Layout, traits: Traits) -> &'static Shape {
        let key = (ptr::from_ref(layout).addr(), traits);
        let mut families = FAMILIES.lock();
        let shape = *families.entry(key).or_insert_with_key(|(_, traits)| {
            let lifetime = match &*traits.tags {
                [] => Lifetime::Of(layout.arena),
                tags if tags.iter().any(|tag| tag.is_transient()) => Lifetime::Own,
                _ => Lifetime::allowed(layout.arena),
            };
            let traits = Box::leak(Box::new(traits.clone()));
            let blank = Shape::blank(Kind::Scope(layout.kind), FIELDS + layout.fields, traits);
            Shape { layout: Some(layout), lifetime, ..blank }.register()
        });
        shape.stamp.touch();
        shape
    }

    /// The transient shapes, for the thread that frees them.
    pub(crate) fn all_transient() -> Vec<&'static Shape> {
        TRANSIENT.entries()
    }

    /// The shape with this number, if there is one.
    pub(crate) fn numbered(number: i64) -> Option<&'static Shape> {
        let entry = SHAPES.get(usize::try_from(number).ok()?)?;
        // SAFETY: entries are null or leaked shapes.
        unsafe { entry.load(Ordering::Acquire).as_ref() }
    }

    /// Whether it can be freed.
    #[inline]
    pub fn is_transient(&self) -> bool {
        self.lifetime != Lifetime::Of(Arena::permanent())
    }

    /// How many shapes exist.
    pub fn total() -> usize {
        TOTAL.load(Ordering::Relaxed)
    }

    /// How many of them have a slot whose name was computed.
    pub(super) fn total_computed() -> usize {
        COMPUTED.load(Ordering::Relaxed)
    }

    /// Whether a program may still make shapes that no source text describes.
    pub(crate) fn has_room() -> bool {
        Shape::total() < MAX_REFLECTIVE_SHAPES
    }
}

/// Makes the shapes that are not live impossible to find, and answers them.
pub(crate) fn unlink(live: &Live) -> Vec<&'static Shape> {
    TRANSIENT.take_out(|shape| !live.has(shape.id) && unlink_unless_found(shape, live))
}

/// It asks again under the lock, since another thread may just have found `shape`.
fn unlink_unless_found(shape: &'static Shape, live: &Live) -> bool {
    match (shape.newest, shape.layout) {
        (Some((slot, before)), _) => {
            let mut transitions = before.transitions.lock();
            if live.has(shape.id) {
                return false;
            }
            transitions.remove(&(slot.name, slot.kind));
        }
        (None, Some(layout)) => {
            let mut families = FAMILIES.lock();
            if live.has(shape.id) {
                return false;
            }
            families.remove(&(ptr::from_ref(layout).addr(), shape.traits.clone()));
        }
        (None, None) => {}
    }
    true
}

/// Frees the shapes that [`unlink`] has answered.
///
/// # Safety
///
/// No cache may have them any more, and no other thread may be using them.
pub(crate) unsafe fn free(dead: Vec<&'static Shape>) {
    TOTAL.fetch_sub(dead.len(), Ordering::Relaxed);
    COMPUTED.fetch_sub(dead.iter().filter(|shape| shape.computed > 0).count(), Ordering::Relaxed);
    for shape in dead {
        SHAPES[shape.id.0 as usize].store(ptr::null_mut(), Ordering::Release);
        NUMBERS.lock().free.push_back(shape.id.0);
        // SAFETY: it was leaked from a box, and so were the traits of a family's first shape,
        // which dies no sooner than the others.
        unsafe {
            let shape = Box::from_raw(ptr::from_ref(shape).cast_mut());
            if shape.layout.is_some() && shape.newest.is_none() {
                drop(Box::from_raw(ptr::from_ref(shape.traits).cast_mut()));
            }
        }
    }
}
