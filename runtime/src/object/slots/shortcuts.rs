//! Shortcuts through long chains of parents, so that a question costs the same however distant the
//! object is that answers it.
//!
//! A shortcut says that no object from one up to another has a say on some question. It leads only
//! past [surveyed](super::ancestry) objects, so the actor notices when one of them changes.

use frontend::Symbol;

use super::ancestry::SHORT_CHAIN;
use crate::object::heap::Heap;
use crate::object::value::Value;

/// How many shortcuts a generation keeps. Each has one place, and evicts the one that was there.
const PLACES: usize = 512;

/// What is asked of each object of a chain in turn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Question {
    /// Whether it answers this selector.
    Selector(Symbol),
    /// Whether it has a type tag with this name.
    Tag(Symbol),
}

impl Question {
    #[inline]
    fn name(self) -> Symbol {
        let (Question::Selector(name) | Question::Tag(name)) = self;
        name
    }

    /// Whether `object` can come to have a say without telling anyone, as a declaration in its body
    /// would give it.
    fn is_open_for(self, object: Value) -> bool {
        let shape = object.shape();
        let declarations = shape.layout.map_or(0, |layout| layout.declarations.len());
        matches!(self, Question::Selector(_)) && (shape.progress as usize) < declarations
    }

    /// Whether a slot `name` could answer it, itself or by its mutator.
    fn concerns(self, name: Symbol) -> bool {
        let Question::Selector(selector) = self else { return false };
        // The selectors of the old ranges are primitives, and slots of other names answer them.
        selector == name
            || ir::Origin::is_primitive(selector)
            || selector.as_str().strip_suffix(":=") == Some(name.as_str())
    }
}

#[derive(Clone, Copy)]
struct Shortcut {
    from: Value,
    /// Its name is permanent, so nothing need take the shortcut out when symbols are freed.
    question: Question,
    to: Value,
}

/// A cache of shortcuts.
#[derive(Default)]
pub(super) struct Shortcuts(Vec<Option<Shortcut>>);

impl Shortcuts {
    fn insert(&mut self, shortcut: Shortcut) {
        self.0.resize(PLACES, None);
        self.0[place(shortcut.from, shortcut.question)] = Some(shortcut);
    }

    #[inline]
    fn get(&self, from: Value, question: Question) -> Option<Value> {
        let shortcut = self.0.get(place(from, question))?.as_ref()?;
        (shortcut.from == from && shortcut.question == question).then_some(shortcut.to)
    }

    fn forget(&mut self, name: Symbol) {
        for place in &mut self.0 {
            place.take_if(|shortcut| shortcut.question.concerns(name));
        }
    }
}

#[inline]
fn place(from: Value, question: Question) -> usize {
    let key = from.bits() ^ u64::from(question.name().digest());
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize % PLACES
}

/// Whether a shortcut starts this far along a search. Ever wider gaps let a search from anywhere
/// meet one soon, without one long search evicting all the others.
fn starts_shortcut(distance: usize) -> bool {
    distance == 0 || (distance.is_power_of_two() && distance >= SHORT_CHAIN / 4)
}

impl Heap {
    /// The next object that has to be asked, if `object` has no say on `question`.
    #[inline]
    pub(crate) fn next_to_ask(&self, object: Value, question: Question) -> Value {
        let shortcut = self.old.ancestry.as_ref().and_then(|known| {
            let young = known.young.shortcuts.get(object, question);
            young.or_else(|| known.old.shortcuts.get(object, question))
        });
        shortcut.unwrap_or_else(|| object.parent())
    }

    /// Notes that `count` objects from `start` were asked `question` in vain.
    #[inline]
    pub(crate) fn note_search(&mut self, start: Value, question: Question, count: usize) {
        if count > SHORT_CHAIN && !question.name().is_transient() {
            self.make_shortcuts(start, question, count);
        }
    }

    #[cold]
    fn make_shortcuts(&mut self, start: Value, question: Question, count: usize) {
        let mut asked = vec![start];
        for distance in 0..count {
            asked.push(self.next_to_ask(asked[distance], question));
        }
        let known = self.old.ancestry.get_or_insert_default();
        known.survey(start);
        let mut to = asked[count];
        for (distance, &from) in asked[..count].iter().enumerate().rev() {
            if question.is_open_for(from) {
                to = from;
            } else if starts_shortcut(distance) {
                let is_young = known.young.surveyed.contains(&from);
                let generation = if is_young { &mut known.young } else { &mut known.old };
                generation.shortcuts.insert(Shortcut { from, question, to });
            }
        }
    }

    /// Must be called when `object` loses the slot `name`, or gets it other than by its declaration.
    #[inline]
    pub(crate) fn forget_shortcuts(&mut self, object: Value, name: Symbol) {
        if let Some(known) = self.old.ancestry.as_mut().filter(|known| known.knows(object)) {
            known.young.shortcuts.forget(name);
            known.old.shortcuts.forget(name);
        }
    }
}

#[cfg(test)]
mod tests {
    use frontend::sym;

    use super::*;
    use crate::execute::Search;
    use crate::test_runtime::{child_of, in_turn};

    fn objects_to_ask(heap: &Heap, start: Value, question: Question) -> usize {
        let next = |object: &Value| Some(heap.next_to_ask(*object, question));
        std::iter::successors(Some(start), next).take_while(|own| *own != Value::NIL).count()
    }

    #[test]
    fn extending_a_long_chain_asks_few_objects_whether_they_are_isolates() {
        let asked = in_turn(|vm| {
            let (mut leaf, mut asked) = (Value::NIL, 0);
            for _ in 0..10_000 {
                asked += objects_to_ask(&vm.heap, leaf, Question::Tag(sym!("Isolate")));
                assert!(vm.heap.is_tagged(leaf, sym!("Isolate")) == Ok(false));
                leaf = child_of(vm, leaf);
            }
            asked
        });
        assert!(asked < 10_000 * SHORT_CHAIN, "{asked}");
    }

    #[test]
    fn sends_through_a_long_chain_do_not_evict_each_others_shortcuts() {
        let selectors = [sym!("init"), sym!("new"), sym!("hashCode")];
        let asked = in_turn(move |vm| {
            let leaf = (0..30_000).fold(Value::NIL, |parent, _| child_of(vm, parent));
            for selector in selectors {
                vm.find_defined(None, Search::Message, leaf, selector);
            }
            selectors.map(|selector| objects_to_ask(&vm.heap, leaf, Question::Selector(selector)))
        });
        assert!(asked.iter().all(|count| *count < 1000), "{asked:?}");
    }
}
