//! Shortcuts through long chains of parents, so that a send costs the same however distant its
//! method is.
//!
//! A shortcut says that no object from one up to another has a say on some selector. It leads only
//! through [surveyed](super::ancestry) objects, so the actor notices when one of them changes.

use frontend::Symbol;

use super::ancestry::SHORT_CHAIN;
use crate::heap::Heap;
use crate::value::Value;

/// How many shortcuts an actor keeps. Each has one place, and evicts the one that was there.
const PLACES: usize = 1024;
/// How far apart shortcuts start, so that a search from anywhere in the chain soon meets one.
const SPACING: usize = SHORT_CHAIN / 2;

#[derive(Clone, Copy)]
struct Shortcut {
    from: Value,
    /// It is permanent, so nothing need take the shortcut out when symbols are freed.
    selector: Symbol,
    to: Value,
    /// Whether the next collection moves an object on the way.
    is_young: bool,
}

/// The shortcuts of one actor.
#[derive(Default)]
pub(super) struct Shortcuts(Vec<Option<Shortcut>>);

impl Shortcuts {
    pub fn forget_young(&mut self) {
        for place in &mut self.0 {
            place.take_if(|shortcut| shortcut.is_young);
        }
    }

    fn insert(&mut self, shortcut: Shortcut) {
        self.0.resize(PLACES, None);
        self.0[place(shortcut.from, shortcut.selector)] = Some(shortcut);
    }

    #[inline]
    fn get(&self, from: Value, selector: Symbol) -> Option<Value> {
        let shortcut = self.0.get(place(from, selector))?.as_ref()?;
        (shortcut.from == from && shortcut.selector == selector).then_some(shortcut.to)
    }
}

#[inline]
fn place(from: Value, selector: Symbol) -> usize {
    let scattered = from.bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
    (scattered as usize + selector.digest() as usize) % PLACES
}

/// Whether a declaration of its body may still run. That adds a slot without telling anyone.
fn is_unfinished(object: Value) -> bool {
    let shape = object.shape();
    shape.layout.is_some_and(|layout| (shape.progress as usize) < layout.declarations.len())
}

impl Heap {
    /// The next object that a search for `selector` has to ask, if `object` has nothing to say.
    #[inline]
    pub(crate) fn next_to_ask(&self, object: Value, selector: Symbol) -> Value {
        let shortcut =
            self.old.ancestry.as_ref().and_then(|own| own.shortcuts.get(object, selector));
        shortcut.unwrap_or_else(|| object.parent())
    }

    /// Notes that a search for `selector` has asked `count` objects from `start` in vain.
    #[inline]
    pub(crate) fn note_search(&mut self, start: Value, selector: Symbol, count: usize) {
        if count > SHORT_CHAIN && !selector.is_transient() {
            self.make_shortcuts(start, selector, count);
        }
    }

    #[cold]
    fn make_shortcuts(&mut self, start: Value, selector: Symbol, count: usize) {
        let next = |object: &Value| Some(self.next_to_ask(*object, selector));
        let asked: Vec<Value> = std::iter::successors(Some(start), next).take(count + 1).collect();
        let ancestry = self.old.ancestry.get_or_insert_default();
        _ = ancestry.survey(start);
        let mut to = asked[count];
        for (position, &from) in asked[..count].iter().enumerate().rev() {
            if is_unfinished(from) {
                to = from;
            } else if position % SPACING == 0 {
                let is_young = ancestry.is_young(from);
                ancestry.shortcuts.insert(Shortcut { from, selector, to, is_young });
            }
        }
    }

    /// Must be called when `object` loses a slot, or gets one other than by its declaration.
    #[inline]
    pub(crate) fn forget_shortcuts_past(&mut self, object: Value) {
        if let Some(ancestry) = self.old.ancestry.as_mut().filter(|own| own.get(object).is_some()) {
            ancestry.shortcuts.0.clear();
        }
    }
}
