//! What a name or a selector means at one object of a chain.
//!
//! A search follows a chain: lexical parents for a name, `super` for a selector. What it does at an
//! object depends only on that object's shape, unless the object has a dictionary.

use std::sync::LazyLock;

use frontend::{Symbol, sym};
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::execute::builtins::{self, Callee};
use crate::execute::code::{Code, Site};
use crate::object::heap::cell::Cell;
use crate::object::shape::{Kind, Location, Shape, ShapeId, Slot, SlotKind};

/// The kinds of search.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Search {
    /// For a selector, along `super`.
    Message,
    /// The same, but the first object's mirror has already had its say.
    Unmirrored,
    /// For a name, along the lexical parents.
    Name,
    /// For the field or mutator that assigns a name, along the lexical parents.
    Assignment,
}

impl Search {
    /// Whether it follows `super`.
    pub(super) fn is_message(self) -> bool {
        matches!(self, Search::Message | Search::Unmirrored)
    }

    /// The search that goes on from the second object.
    pub fn continued(self) -> Search {
        if self == Search::Unmirrored { Search::Message } else { self }
    }
}

/// What a search found. The *holder* is the last object of the chain.
#[derive(Clone, Copy)]
pub enum Target {
    /// A field of the holder.
    Field(Location),
    /// The mutator of such a field.
    Assign(Location),
    /// The mutator of the holder's `super`.
    AssignParent,
    /// A method of the holder.
    Method(&'static Code),
    /// A method of the holder that runs in the scope that it stores.
    External(&'static Code, Location),
    /// An imported method: the stored object answers this selector. The site caches that send.
    Delegate(Symbol, Location, &'static Site),
    /// A root function, or a method of `nil`, which runs on the receiver.
    Builtin(Callee),
    /// A method of a native type, which runs on the holder.
    Native(Callee),
    /// A field that a stored `Field` object implements.
    CustomField(Location),
    /// The mutator of such a field.
    CustomAssign(Location),
    /// A method that a stored `Method` object implements.
    CustomMethod(Location),
    /// The holder's dictionary has the say. If that has nothing, the search goes on.
    Dictionary {
        /// The slot that is wanted.
        selector: Symbol,
        /// The field that would do instead, if the selector is that of a mutator.
        assigned: Option<Symbol>,
    },
    /// The holder is a mirage.
    Mirror,
    /// Nothing.
    Missing,
}

impl Target {
    /// Whether compiled code uses it by itself.
    pub fn is_direct(self) -> bool {
        use Target::*;
        match self {
            Field(_) | Assign(_) | Method(_) | External(..) | Delegate(..) => true,
            Builtin(_) | Native(_) | Mirror => true,
            AssignParent | CustomField(_) | CustomAssign(_) | CustomMethod(_) => false,
            Dictionary { .. } | Missing => false,
        }
    }
}

/// What a search does at one shape.
#[derive(Clone, Copy)]
pub enum Step {
    /// It ends.
    Found(Target),
    /// It goes on.
    Next,
}

/// The name that `selector` has for anything but a number.
pub(crate) fn plain_selector(selector: Symbol) -> Symbol {
    match selector.as_str() {
        "__oldTo:do:" => sym!("to:do:"),
        "__oldTo:step:do:" => sym!("to:step:do:"),
        _ => selector,
    }
}

fn reading(slot: Slot) -> Option<Target> {
    Some(match slot.kind {
        SlotKind::Field => Target::Field(slot.location),
        SlotKind::Method(function) | SlotKind::Annotated(function) => {
            Target::Method(Code::of(function))
        }
        SlotKind::External(function) => Target::External(Code::of(function), slot.location),
        SlotKind::Delegate(selector) => {
            Target::Delegate(selector, slot.location, shared_site(Search::Message, selector))
        }
        SlotKind::CustomField => Target::CustomField(slot.location),
        SlotKind::CustomMethod => Target::CustomMethod(slot.location),
        SlotKind::Hidden | SlotKind::Dictionary => return None,
    })
}

/// The sites that all imported methods and reflective sends with one selector share.
pub(super) static SHARED_SITES: LazyLock<RwLock<FxHashMap<(Search, Symbol), &'static Site>>> =
    LazyLock::new(RwLock::default);

pub(super) fn shared_site(search: Search, selector: Symbol) -> &'static Site {
    if let Some(known) = SHARED_SITES.read().get(&(search, selector)) {
        return known;
    }
    let mut sites = SHARED_SITES.write();
    sites.entry((search, selector)).or_insert_with(|| Box::leak(Box::default()))
}

fn assigning(shape: &'static Shape, slot: Slot) -> Option<Target> {
    if !matches!(shape.kind, Kind::Scope(_) | Kind::Future) {
        return None;
    }
    match slot.kind {
        SlotKind::Field if shape.is_object() && slot.name == sym!("super") => {
            Some(Target::AssignParent)
        }
        SlotKind::Field => {
            if let Some((_, constant)) = shape.layout.and_then(|layout| layout.field(slot.name)) {
                constant.break_now();
            }
            Some(Target::Assign(slot.location))
        }
        SlotKind::CustomField => Some(Target::CustomAssign(slot.location)),
        _ => None,
    }
}

/// One step of a search, at an object with this shape.
pub(crate) fn step(search: Search, shape: &'static Shape, name: Symbol) -> Step {
    if search == Search::Message && shape.traits.mirage {
        return Step::Found(Target::Mirror);
    }
    let selector = match search {
        Search::Message | Search::Unmirrored => plain_selector(name),
        Search::Name => name,
        Search::Assignment => name.mutator(),
    };
    let own = shape.slot(selector).and_then(reading);
    let found = match own {
        // A frame's shape has its variables even where the dictionary has taken one's name.
        Some(_) if shape.is_object() || !shape.has_dictionary => own,
        _ if shape.has_dictionary => {
            Some(Target::Dictionary { selector, assigned: selector.assigned() })
        }
        _ => selector.assigned().and_then(|field| assigning(shape, shape.slot(field)?)),
    };
    found.or_else(|| built_in(search, shape, name)).map_or(Step::Next, Step::Found)
}

/// The rest of a step that has found [`Target::Dictionary`] with this `selector` and `assigned`.
#[inline]
pub(super) fn step_in_dictionary(
    search: Search,
    holder: Cell,
    name: Symbol,
    selector: Symbol,
    assigned: Option<Symbol>,
) -> Step {
    let shape = holder.shape();
    let own = holder.slot(selector).and_then(reading);
    let own = own.or_else(|| assigning(shape, holder.slot(assigned?)?));
    own.or_else(|| built_in(search, shape, name)).map_or(Step::Next, Step::Found)
}

/// What a search finds at an object that has no such slot of its own.
fn built_in(search: Search, shape: &'static Shape, name: Symbol) -> Option<Target> {
    let builtins = builtins::get();
    let root_function = || builtins.public_function(name).map(Target::Builtin);
    let is_outermost = shape.is_root() || shape.id == ShapeId::NIL;
    match search {
        Search::Name => is_outermost.then(|| root_function().unwrap_or(Target::Missing)),
        Search::Assignment => is_outermost.then_some(Target::Missing),
        Search::Message | Search::Unmirrored => {
            let plain = plain_selector(name);
            let native = |selector| {
                builtins.method(shape.kind, selector).filter(|_| shape.kind != Kind::Nil)
            };
            // A frame's parent is whatever `super` means in it, which the kernel looks up.
            let is_frame = matches!(shape.kind, Kind::Scope(_)) && !shape.is_object();
            let is_comparison = plain == sym!("==") || plain == sym!("!=");
            let of_nil = || match builtins.method(Kind::Nil, plain) {
                Some(method) if !is_frame || is_comparison => Target::Builtin(method),
                _ => Target::Missing,
            };
            (native(name).or_else(|| native(plain)).map(Target::Native))
                .or_else(|| root_function().filter(|_| shape.is_root()))
                .or_else(|| shape.traits.orphan.then(of_nil))
        }
    }
}
