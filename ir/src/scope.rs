//! What is known about scopes before they exist.
//!
//! A [`Layout`] lists the definitions that are written in one body, and gives each field a fixed
//! index. A name is resolved by walking layouts outwards. The result needs no check at run time
//! beyond one [`Assumption`]: that no scope on the way has gained or lost that name through
//! `import`, `eval:in:`, an external definition or a mirror. Whatever does so calls
//! [`Layout::disturb`], and just the references that it affects fall back to lookup by name.

use std::sync::atomic::AtomicU32;
use std::sync::{LazyLock, OnceLock};

use frontend::transient::Roll;
use frontend::{Symbol, sym};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::assumption::Assumption;
use crate::{Arena, Function, Origin};

/// The kinds of scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScopeKind {
    /// The variables of a call. A function defined here is a field that holds a closure.
    Frame,
    /// The variables that an isolate or an actor copied. It is passed by copy.
    Captures,
    /// An object.
    Object,
}

/// What surrounds a scope.
#[derive(Clone, Copy)]
pub enum Link {
    /// The lexical root.
    Root,
    /// Any scope at all.
    Unknown,
    /// A scope with this layout, in which the first `defined` declarations have run.
    Scope {
        /// Its layout.
        layout: &'static Layout,
        /// How many of its declarations are sure to have run.
        defined: u32,
    },
}

/// One definition in a body.
pub struct Declaration {
    /// The name that it defines.
    pub name: Symbol,
    /// What it defines.
    pub kind: Declared,
}

/// The kinds of definition.
pub enum Declared {
    /// A field or variable.
    Field {
        /// Its position among the fields.
        index: u32,
        /// That no scope with this layout has had the field assigned.
        constant: Assumption,
    },
    /// A method of an object. Its function refers back to the layout, so it is set afterwards.
    Method(OnceLock<&'static Function>),
    /// A method with annotations, which may turn it into anything.
    Annotated,
}

/// The definitions of one body, in order.
pub struct Layout {
    /// What kind of scope has this layout.
    pub kind: ScopeKind,
    /// What surrounds it.
    pub outer: Link,
    /// Who wrote it.
    pub origin: Origin,
    /// What owns it.
    pub arena: &'static Arena,
    /// Its definitions, without repeats.
    pub declarations: Vec<Declaration>,
    /// How many of them are fields.
    pub fields: u32,
    /// For the runtime: the shape of a new frame with this layout, or zero.
    pub shape: AtomicU32,
    positions: FxHashMap<Symbol, u32>,
    watch: Mutex<Watch>,
}

#[derive(Default)]
struct Watch {
    disturbed: FxHashSet<Symbol>,
    /// With the arena of the code that makes each.
    references: Vec<(Symbol, Assumption, &'static Arena)>,
}

static LAYOUTS: Roll<&'static Layout> = Roll::new();

/// What a body declares, before it is laid out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    /// See [`Declared::Field`].
    Field,
    /// See [`Declared::Method`].
    Method,
    /// See [`Declared::Annotated`].
    Annotated,
}

/// The layout of objects whose slots are all added at run time, such as mirages. No name is ever
/// resolved through it.
pub static OPEN: LazyLock<&'static Layout> = LazyLock::new(|| {
    Layout::new(Arena::permanent(), ScopeKind::Object, Link::Unknown, Origin::User, [])
});

/// The layout of frames whose variables are all added at run time.
pub static OPEN_FRAME: LazyLock<&'static Layout> = LazyLock::new(|| {
    Layout::new(Arena::permanent(), ScopeKind::Frame, Link::Unknown, Origin::User, [])
});

/// The layout of each actor's `root`, which stands between every program and the built-ins.
pub static ROOT: LazyLock<&'static Layout> = LazyLock::new(|| {
    Layout::new(Arena::permanent(), ScopeKind::Object, Link::Root, Origin::User, [])
});

impl Layout {
    /// Lays out `names`. A repeated name keeps its first position.
    pub fn new(
        arena: &'static Arena,
        kind: ScopeKind,
        outer: Link,
        origin: Origin,
        names: impl IntoIterator<Item = (Symbol, Intent)>,
    ) -> &'static Layout {
        let mut declarations = Vec::new();
        let mut positions = FxHashMap::default();
        let mut fields = 0;
        for (name, intent) in names {
            if positions.contains_key(&name) || (kind == ScopeKind::Object && name == sym!("super"))
            {
                continue;
            }
            Assumption::never_defined(name).break_now();
            positions.insert(name, declarations.len() as u32);
            let kind = match intent {
                Intent::Field => {
                    fields += 1;
                    Declared::Field { index: fields - 1, constant: Assumption::fresh(arena) }
                }
                Intent::Method => Declared::Method(OnceLock::new()),
                Intent::Annotated => Declared::Annotated,
            };
            declarations.push(Declaration { name, kind });
        }
        arena.count(declarations.len() * 2 * size_of::<Declaration>());
        let layout = arena.own(Layout {
            kind,
            outer,
            origin,
            arena,
            declarations,
            fields,
            shape: AtomicU32::new(0),
            positions,
            watch: Mutex::default(),
        });
        LAYOUTS.add(layout);
        layout
    }

    /// Makes the layouts forget the names and the code that are about to be freed. No code that is
    /// lowered later resolves such a name through one of them, since that would be in its arena.
    pub fn forget(has_arena: impl Fn(&'static Arena) -> bool, has_symbol: impl Fn(Symbol) -> bool) {
        LAYOUTS.take_out(|layout| !has_arena(layout.arena));
        for layout in LAYOUTS.entries() {
            let mut watch = layout.watch.lock();
            watch.disturbed.retain(|name| has_symbol(*name));
            watch.references.retain(|(.., arena)| has_arena(arena));
        }
    }

    /// How many references rely on scopes with this layout not gaining or losing their name.
    pub fn watched_references(&self) -> usize {
        self.watch.lock().references.len()
    }

    /// The position and declaration of `name`.
    pub fn find(&self, name: Symbol) -> Option<(u32, &Declaration)> {
        self.positions.get(&name).map(|&at| (at, &self.declarations[at as usize]))
    }

    /// The index of the field `name`, and the assumption that it is never assigned.
    pub fn field(&self, name: Symbol) -> Option<(u32, Assumption)> {
        match self.find(name)?.1.kind {
            Declared::Field { index, constant } => Some((index, constant)),
            _ => None,
        }
    }

    /// Whether the declaration at `position` is of an annotated method `name`. No reference relies
    /// on what that becomes.
    pub fn expects_annotated(&self, name: Symbol, position: u32) -> bool {
        let declaration = self.declarations.get(position as usize);
        declaration.is_some_and(|d| d.name == name && matches!(d.kind, Declared::Annotated))
    }

    /// Records that a scope with this layout gained or lost `name` other than by its declaration.
    pub fn disturb(&self, name: Symbol) {
        Assumption::never_defined(name).break_now();
        if self.watch.lock().disturbed.contains(&name) {
            return;
        }
        let name = name.assigned().unwrap_or(name);
        let mut watch = self.watch.lock();
        if watch.disturbed.insert(name) {
            for (_, assumption, _) in
                watch.references.extract_if(.., |(watched, ..)| *watched == name)
            {
                assumption.break_now();
            }
        }
    }

    fn watch(&self, name: Symbol, assumption: Assumption, arena: &'static Arena) {
        let mut watch = self.watch.lock();
        if watch.disturbed.contains(&name) {
            assumption.break_now();
        } else {
            watch.references.push((name, assumption, arena));
        }
    }
}

/// Where a name was found.
#[derive(Clone, Copy)]
pub enum Binding {
    /// In a field of the scope `hops` steps out. It holds a hole until its definition has run.
    Field {
        /// How many lexical parents to follow.
        hops: u32,
        /// The position among the fields.
        index: u32,
        /// Whether the definition is sure to have run.
        sure: bool,
        /// That the field is never assigned.
        constant: Assumption,
        /// Whether the scope is that of a file, so that its fields are likely to be constants.
        top_level: bool,
    },
    /// In a method of the object `hops` steps out.
    Method {
        /// How many lexical parents to follow.
        hops: u32,
        /// The method.
        function: &'static Function,
        /// Its declaration's position, unless that is sure to have run.
        pending: Option<u32>,
    },
    /// Among the built-ins.
    Builtin,
    /// Only a search at run time can tell.
    Unknown,
}

/// A name to resolve.
pub(crate) struct Query {
    pub name: Symbol,
    /// Whether it is assigned, so that a mutator or a field is wanted.
    pub assign: bool,
    /// How many of the innermost scopes the running code itself defines. In those, a declaration
    /// that is not sure to have run is sure not to have.
    pub own_scopes: u32,
    pub is_builtin: bool,
    pub origin: Origin,
    pub arena: &'static Arena,
}

/// Resolves a name from `link` outwards. The binding is right while the assumption holds.
pub(crate) fn resolve(mut link: Link, query: &Query) -> (Binding, Assumption) {
    let name = query.name;
    let unknown = (Binding::Unknown, Assumption::always());
    if name == sym!("super") {
        return unknown;
    }
    let mutator = query.assign.then(|| name.mutator());
    let mut crossed: Vec<&Layout> = Vec::new();
    let binding = loop {
        let hops = crossed.len() as u32;
        let (layout, defined) = match link {
            Link::Scope { layout, defined } => (layout, defined),
            _ if !query.is_builtin || query.assign => return unknown,
            _ if query.origin == Origin::Kernel || Origin::is_primitive(name) => {
                return (Binding::Builtin, Assumption::always());
            }
            Link::Unknown => return (Binding::Builtin, Assumption::never_defined(name)),
            Link::Root => {
                crossed.push(*ROOT);
                break Binding::Builtin;
            }
        };
        crossed.push(layout);
        link = layout.outer;
        let may_exist = |found: &(u32, &Declaration)| found.0 < defined || hops >= query.own_scopes;
        if let Some((at, declaration)) = mutator.and_then(|m| layout.find(m)).filter(may_exist) {
            match (&declaration.kind, at < defined) {
                (Declared::Method(function), true) => match function.get() {
                    Some(function) => break Binding::Method { hops, function, pending: None },
                    None => return unknown,
                },
                _ => return unknown,
            }
        }
        let Some((at, declaration)) = layout.find(name).filter(may_exist) else { continue };
        let sure = at < defined;
        match &declaration.kind {
            &Declared::Field { index, constant } => {
                if query.assign {
                    constant.break_now();
                }
                let top_level = layout.kind == ScopeKind::Object && matches!(link, Link::Root);
                break Binding::Field { hops, index, sure, constant, top_level };
            }
            _ if query.assign => {}
            Declared::Method(function) => match function.get() {
                Some(function) => {
                    break Binding::Method { hops, function, pending: (!sure).then_some(at) };
                }
                None => return unknown,
            },
            Declared::Annotated => return unknown,
        }
    };
    let assumption = Assumption::fresh(query.arena);
    for layout in crossed {
        layout.watch(name, assumption, query.arena);
    }
    (binding, assumption)
}
