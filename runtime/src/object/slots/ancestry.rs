//! What is known about long chains of parents.
//!
//! A send, `is:taggedAs:`, `extend:` and an assignment to `super` all depend on the whole chain, so
//! building or using a long one would take quadratic time. Hence an actor that meets a long chain
//! *surveys* it: it notes each of its objects. All ancestors of a surveyed object are surveyed, so
//! the next survey stops at the first that is known, and an unknown object cannot be the ancestor
//! of a known one. [Shortcuts](super::shortcuts) lead only past known objects.

use rustc_hash::FxHashSet;

use super::shortcuts::Shortcuts;
use crate::object::heap::Heap;
use crate::object::heap::cell::OLD;
use crate::object::value::Value;

/// Walking this many parents costs less than noting them.
pub(super) const SHORT_CHAIN: usize = 32;

/// What one actor knows. It knows objects by address, and so only until they move.
#[derive(Default)]
pub(crate) struct Ancestry {
    /// The objects that are young, or have an ancestor that is.
    pub(super) young: Generation,
    pub(super) old: Generation,
}

#[derive(Default)]
pub(super) struct Generation {
    pub surveyed: FxHashSet<Value>,
    /// Those that start at these objects.
    pub shortcuts: Shortcuts,
}

impl Ancestry {
    /// What is left after a collection.
    pub fn after_collection(mut self: Box<Self>, full: bool) -> Option<Box<Ancestry>> {
        self.young = Generation::default();
        (!full).then_some(self)
    }

    pub(super) fn knows(&self, object: Value) -> bool {
        self.young.surveyed.contains(&object) || self.old.surveyed.contains(&object)
    }

    pub(super) fn survey(&mut self, object: Value) {
        let unknown: Vec<Value> = object.chain().take_while(|own| !self.knows(*own)).collect();
        let Some(eldest) = unknown.last() else { return };
        let mut is_young = self.young.surveyed.contains(&eldest.parent());
        for object in unknown.into_iter().rev() {
            is_young |= object.cell().is_some_and(|cell| !cell.has(OLD));
            let generation = if is_young { &mut self.young } else { &mut self.old };
            generation.surveyed.insert(object);
        }
    }
}

impl Value {
    /// It and its ancestors, without the `nil` at the end.
    fn chain(self) -> impl Iterator<Item = Value> {
        std::iter::successors(Some(self), |own| Some(own.parent()))
            .take_while(|own| *own != Value::NIL)
    }
}

impl Heap {
    /// Whether `object` is `start` or one of its ancestors.
    pub(crate) fn is_in_chain(&mut self, object: Value, start: Value) -> bool {
        let mut chain = start.chain();
        if chain.by_ref().take(SHORT_CHAIN).any(|own| own == object) {
            return true;
        }
        let Some(distant) = chain.next() else { return false };
        let ancestry = self.old.ancestry.get_or_insert_default();
        ancestry.survey(distant);
        ancestry.knows(object) && distant.chain().any(|own| own == object)
    }

    /// Must be called when `object` gets another parent, or is replaced as a parent.
    pub(crate) fn forget_ancestry(&mut self, object: Value) {
        self.old.ancestry.take_if(|ancestry| ancestry.knows(object));
    }
}
