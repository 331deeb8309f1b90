//! Transient things that are needed outside all heaps.

use std::sync::{Arc, Weak};

use frontend::Source;
use parking_lot::Mutex;

use super::Roots;
use crate::object::heap::cell::{SHARED, TRANSIENT};
use crate::object::shape::ShapeId;
use crate::object::value::Value;

/// Something that all actors share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shared {
    /// A value that belongs to no heap.
    Value(Value),
    /// A shape.
    Shape(ShapeId),
    /// A source text.
    Source(Source),
}

impl Shared {
    /// Whether it can be freed.
    pub fn is_transient(self) -> bool {
        match self {
            Shared::Value(value) => value.is_transient(),
            Shared::Shape(id) => id.shape().is_transient(),
            Shared::Source(source) => source.is_transient(),
        }
    }
}

impl<T: Into<Value>> From<T> for Shared {
    fn from(value: T) -> Shared {
        Shared::Value(value.into())
    }
}

impl From<ShapeId> for Shared {
    fn from(shape: ShapeId) -> Shared {
        Shared::Shape(shape)
    }
}

impl Value {
    /// Whether it stands for a transient thing: a symbol, a tag, code, a literal or a place.
    #[inline]
    pub(crate) fn is_transient(self) -> bool {
        if self.as_small().is_some() {
            self.transient_source().is_some()
        } else if let Some(cell) = self.cell() {
            cell.has(SHARED) && cell.has(TRANSIENT)
        } else {
            self.as_symbol().is_some_and(|name| name.is_transient())
                || self.as_tag().is_some_and(|tag| tag.is_transient())
                || self.as_function().is_some_and(|function| function.arena.is_transient())
        }
    }

    /// The transient source of a place. Syntax nodes and messages hold a place as an integer, and
    /// any other that looks like one only keeps a text for longer.
    #[inline]
    pub(crate) fn transient_source(self) -> Option<Source> {
        Source::transient_from_id((self.as_small()? >> 32) as u32)
    }
}

/// Keeps some transient things from being freed, for as long as it or a clone exists.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keep(Option<Arc<Vec<Shared>>>);

struct Keeps {
    all: Vec<Weak<Vec<Shared>>>,
    /// While there is a [`Log`], those that have been made since it started.
    logged: Option<Vec<Arc<Vec<Shared>>>>,
}

static KEEPS: Mutex<Keeps> = Mutex::new(Keeps { all: Vec::new(), logged: None });

impl Keep {
    /// Keeps the transient ones among `things`. Their thread must not have polled since it got them.
    #[inline]
    pub fn of<T: Into<Shared>>(things: impl IntoIterator<Item = T>) -> Keep {
        let things = things.into_iter().map(T::into).filter(|thing| thing.is_transient());
        let things: Vec<Shared> = things.collect();
        Keep((!things.is_empty()).then(|| register(things)))
    }

    pub fn things(&self) -> impl Iterator<Item = Shared> {
        self.0.iter().flat_map(|things| things.iter().copied())
    }
}

#[cold]
fn register(things: Vec<Shared>) -> Arc<Vec<Shared>> {
    let things = Arc::new(things);
    let Keeps { all, logged } = &mut *KEEPS.lock();
    if all.len() == all.capacity() {
        all.retain(|keep| keep.strong_count() > 0);
        let live = all.len();
        all.reserve(live.max(1024));
    }
    all.push(Arc::downgrade(&things));
    if let Some(logged) = logged {
        logged.push(things.clone());
    }
    things
}

/// Every keep that exists at any time while the actors are surveyed. One that lasts only a moment
/// can carry a thing from an actor that is yet to be surveyed to one that has been.
pub(crate) struct Log(Vec<Arc<Vec<Shared>>>);

impl Log {
    pub fn start() -> Log {
        let mut keeps = KEEPS.lock();
        keeps.logged = Some(Vec::new());
        Log(keeps.all.iter().filter_map(Weak::upgrade).collect())
    }

    pub fn show(self, survey: &mut impl Roots) {
        let logged = KEEPS.lock().logged.take().unwrap_or_default();
        for things in self.0.iter().chain(&logged) {
            things.iter().for_each(|thing| survey.reach(*thing));
        }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        KEEPS.lock().logged = None;
    }
}
