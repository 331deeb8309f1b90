//! What is known about long chains of parents.
//!
//! `extend:` asks whether the parent is an isolate, and assigning `super` whether that makes a
//! cycle. Both depend on the whole chain, so building a long one would take quadratic time. Hence an
//! actor that meets a long chain *surveys* it: it notes each object with its answer to the first
//! question. All ancestors of a surveyed object are surveyed, so the next survey stops at the first
//! object that is known, and an unknown object cannot be the ancestor of a known one.

use frontend::sym;
use rustc_hash::FxHashMap;

use super::shortcuts::Shortcuts;
use crate::heap::Heap;
use crate::heap::cell::OLD;
use crate::value::Value;

/// Walking this many parents costs less than noting them.
pub(super) const SHORT_CHAIN: usize = 32;

/// What [`Value::is_tagged`] answers for `Isolate`.
type Isolation = Result<bool, Value>;

/// The objects that an actor has surveyed. They are known by address, and so only until they move.
#[derive(Default)]
pub(crate) struct Ancestry {
    /// Those that are young, or have an ancestor that is.
    young: FxHashMap<Value, Isolation>,
    old: FxHashMap<Value, Isolation>,
    pub(super) shortcuts: Shortcuts,
}

impl Ancestry {
    /// What is left after a collection.
    pub fn after_collection(mut self: Box<Self>, full: bool) -> Option<Box<Ancestry>> {
        if !self.young.is_empty() {
            self.young = FxHashMap::default();
            self.shortcuts.forget_young();
        }
        (!full).then_some(self)
    }

    pub(super) fn is_young(&self, object: Value) -> bool {
        self.young.contains_key(&object)
    }

    pub(super) fn get(&self, object: Value) -> Option<Isolation> {
        self.young.get(&object).or_else(|| self.old.get(&object)).copied()
    }

    pub(super) fn survey(&mut self, object: Value) -> Isolation {
        let unknown: Vec<Value> =
            object.chain().take_while(|own| self.get(*own).is_none()).collect();
        let known = unknown.last().map_or(object, |eldest| eldest.parent());
        let mut isolation = self.get(known).unwrap_or(Ok(false));
        let mut is_young = self.is_young(known);
        for object in unknown.into_iter().rev() {
            isolation = object.own_say_on_tag(sym!("Isolate")).unwrap_or(isolation);
            is_young |= object.cell().is_some_and(|cell| !cell.has(OLD));
            let generation = if is_young { &mut self.young } else { &mut self.old };
            generation.insert(object, isolation);
        }
        isolation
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
    /// What [`Value::is_tagged`] answers for `Isolate`, however long the chain is.
    #[inline]
    pub(crate) fn is_isolate(&mut self, value: Value) -> Isolation {
        let isolate = sym!("Isolate");
        let mut object = value;
        for _ in 0..SHORT_CHAIN {
            if let Some(answer) = object.own_say_on_tag(isolate) {
                return answer;
            }
            object = object.parent();
        }
        self.old.ancestry.get_or_insert_default().survey(object)
    }

    /// Whether `object` is `start` or one of its ancestors.
    pub(super) fn is_in_chain(&mut self, object: Value, start: Value) -> bool {
        let mut chain = start.chain();
        if chain.by_ref().take(SHORT_CHAIN).any(|own| own == object) {
            return true;
        }
        let Some(distant) = chain.next() else { return false };
        let ancestry = self.old.ancestry.get_or_insert_default();
        _ = ancestry.survey(distant);
        ancestry.get(object).is_some() && distant.chain().any(|own| own == object)
    }

    /// Must be called when `object` gets another parent, or is replaced as a parent.
    pub(crate) fn forget_ancestry(&mut self, object: Value) {
        self.old.ancestry.take_if(|ancestry| ancestry.get(object).is_some());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shape::Traits;
    use crate::test_runtime::in_turn;

    #[test]
    fn lengthening_a_chain_leaves_only_a_short_part_to_walk() {
        let unknown = in_turn(|vm| {
            let mut leaf = Value::NIL;
            for _ in 0..1000 {
                assert!(vm.heap.is_isolate(leaf) == Ok(false));
                let traits = Traits { orphan: leaf == Value::NIL, ..Traits::default() };
                leaf = vm.heap.open_object(traits, Value::ROOT, leaf).into();
            }
            let ancestry = vm.heap.old.ancestry.as_ref().unwrap();
            leaf.chain().filter(|object| ancestry.get(*object).is_none()).count()
        });
        assert_eq!(unknown, SHORT_CHAIN + 1);
    }
}
