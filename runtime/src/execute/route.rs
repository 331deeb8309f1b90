//! Finding what a name or a selector means, and remembering it.
//!
//! A search follows a chain: lexical parents for a name, `super` for a selector. Its result is a
//! [`Route`]: the shapes that it met and what it found at the last. Following a route again costs
//! one comparison a step, and no change to any object can make a route wrong.

use std::sync::LazyLock;

use frontend::{Symbol, sym};
use ir::scope::ScopeKind;
use parking_lot::RwLock;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::builtins::{self, Callee};
use crate::code::{Code, Site, seen};
use crate::reclaim::Live;
use crate::shape::{Kind, LEXICAL_PARENT, Location, Shape, ShapeId, Slot, SlotKind};
use crate::value::Value;
use crate::vm::{Vm, global};

/// Longer chains are searched each time, so that routes take little memory.
const MAX_ROUTE: usize = 24;
/// How many routes are kept for one name and one first shape.
const MAX_ALTERNATIVES: usize = 64;
/// The entries of a worker's cache for megamorphic sites.
const CACHE_ENTRIES: usize = 1024;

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
    /// The holder is a mirage.
    Mirror,
    /// Nothing.
    Missing,
}

impl Target {
    /// Whether using it takes no call of the kernel.
    pub fn is_direct(self) -> bool {
        use Target::*;
        !matches!(
            self,
            AssignParent | CustomField(_) | CustomAssign(_) | CustomMethod(_) | Mirror | Missing
        )
    }
}

/// See the module's description.
pub struct Route {
    /// The shapes along the chain.
    pub shapes: Box<[ShapeId]>,
    /// What is at its end.
    pub target: Target,
    name: Symbol,
    search: Search,
}

/// What a search does at one shape.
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
        SlotKind::Method(code) | SlotKind::Annotated(code) => Target::Method(code),
        SlotKind::External(code) => Target::External(code, slot.location),
        SlotKind::Delegate(selector) => {
            Target::Delegate(selector, slot.location, delegate_site(selector))
        }
        SlotKind::CustomField => Target::CustomField(slot.location),
        SlotKind::CustomMethod => Target::CustomMethod(slot.location),
        SlotKind::Hidden => return None,
    })
}

/// The site that all imported methods with one selector share.
static DELEGATE_SITES: LazyLock<RwLock<FxHashMap<Symbol, &'static Site>>> =
    LazyLock::new(RwLock::default);

fn delegate_site(selector: Symbol) -> &'static Site {
    DELEGATE_SITES.write().entry(selector).or_insert_with(|| Box::leak(Box::default()))
}

fn assigning(shape: &'static Shape, name: Symbol) -> Option<Target> {
    let slot = shape.slot(name).filter(|_| matches!(shape.kind, Kind::Scope(_) | Kind::Future))?;
    match slot.kind {
        SlotKind::Field if shape.is_object() && name == sym!("super") => Some(Target::AssignParent),
        SlotKind::Field => {
            shape
                .layout
                .and_then(|layout| layout.field(name))
                .inspect(|(_, constant)| constant.break_now());
            Some(Target::Assign(slot.location))
        }
        SlotKind::CustomField => Some(Target::CustomAssign(slot.location)),
        _ => None,
    }
}

/// One step of a search. `first` says whether `shape` starts the chain.
pub fn step(search: Search, shape: &'static Shape, name: Symbol, first: bool) -> Step {
    let builtins = builtins::get();
    let is_root = shape.is_root();
    let own = |selector: Symbol| {
        shape.slot(selector).and_then(reading).or_else(|| assigning(shape, selector.assigned()?))
    };
    let root_function = || builtins.public_function(name).map(Target::Builtin);
    let found = match search {
        Search::Name | Search::Assignment => {
            let wanted = if search == Search::Name { name } else { name.mutator() };
            let in_root =
                || root_function().filter(|_| search == Search::Name).unwrap_or(Target::Missing);
            own(wanted).or_else(|| (is_root || shape.id == ShapeId::NIL).then(in_root))
        }
        _ if shape.traits.mirage && !(first && search == Search::Unmirrored) => {
            Some(Target::Mirror)
        }
        _ => {
            let plain = plain_selector(name);
            let native = |selector| {
                builtins.method(shape.kind, selector).filter(|_| shape.kind != Kind::Nil)
            };
            let of_nil =
                || builtins.method(Kind::Nil, plain).map_or(Target::Missing, Target::Builtin);
            own(plain)
                .or_else(|| native(name).or_else(|| native(plain)).map(Target::Native))
                .or_else(|| root_function().filter(|_| is_root))
                .or_else(|| shape.traits.orphan.then(of_nil))
        }
    };
    found.map_or(Step::Next, Step::Found)
}

type Key = (ShapeId, Symbol, Search);

static ROUTES: LazyLock<RwLock<FxHashMap<Key, Vec<&'static Route>>>> =
    LazyLock::new(RwLock::default);

/// Frees the routes whose name or shapes are not live, once `forget` has taken them out of the sites
/// of all code. It is given a test for the routes that stay.
///
/// # Safety
///
/// `live` must have all that is used afterwards, and each worker must empty its [`RouteCache`].
pub(crate) unsafe fn sweep(live: &Live, forget: impl FnOnce(&dyn Fn(&Route) -> bool)) {
    let mut dead: FxHashSet<*const Route> = FxHashSet::default();
    ROUTES.write().retain(|(first, name, _), routes| {
        let has_key = live.has(*first) && live.has(*name);
        let is_dead =
            |route: &mut &Route| !has_key || !route.shapes.iter().all(|shape| live.has(*shape));
        dead.extend(routes.extract_if(.., is_dead).map(std::ptr::from_ref));
        !routes.is_empty()
    });
    let has_route = |route: &Route| !dead.contains(&std::ptr::from_ref(route));
    forget(&has_route);
    let mut sites = DELEGATE_SITES.write();
    for (_, site) in sites.extract_if(|selector, _| !live.has(*selector)) {
        // SAFETY: it was leaked from a box. A route to it has a shape that has its selector.
        drop(unsafe { Box::from_raw(std::ptr::from_ref(site).cast_mut()) });
    }
    for site in sites.values() {
        site.forget_routes(&has_route);
        site.forget_callees(live);
    }
    for route in dead {
        // SAFETY: it was leaked from a box, and no cache that is read again has it.
        drop(unsafe { Box::from_raw(route.cast_mut()) });
    }
}

/// A worker's most recent route for each first shape and name.
pub(crate) struct RouteCache(Box<[Option<&'static Route>; CACHE_ENTRIES]>);

#[inline(always)]
fn cache_index(shape: ShapeId, name: Symbol) -> usize {
    (shape.0 as usize * 31 + (Value::from(name).bits() >> 13) as usize) % CACHE_ENTRIES
}

impl Default for RouteCache {
    fn default() -> RouteCache {
        RouteCache(Box::new([None; CACHE_ENTRIES]))
    }
}

impl Vm {
    /// The next object of a chain.
    #[inline(always)]
    pub(crate) fn onward(&self, search: Search, object: Value) -> Value {
        match (search, object.cell()) {
            (Search::Message | Search::Unmirrored, _) => object.parent(),
            (_, Some(scope)) => scope.get(LEXICAL_PARENT),
            (_, None) => self.globals[global::ROOT],
        }
    }

    /// The holder, if `route` still describes the chain from `start`.
    #[inline(always)]
    fn follow(&self, route: &Route, start: Value) -> Option<Value> {
        let (first, rest) = route.shapes.split_first()?;
        let mut holder = Some(start).filter(|start| start.shape_id() == *first)?;
        for shape in rest {
            holder =
                Some(self.onward(route.search, holder)).filter(|next| next.shape_id() == *shape)?;
        }
        Some(holder)
    }

    /// Searches from `start`, with the help of `site`. Answers the holder and what it has.
    #[inline(always)]
    pub(crate) fn find(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> (Value, Target) {
        if let Some(site) = site.filter(|site| site.seen() & seen::MANY_ROUTES == 0) {
            for route in site.routes() {
                if let Some(holder) = self.follow(route, start) {
                    return (holder, route.target);
                }
            }
        }
        self.find_recent(search, start, name)
            .filter(|_| site.is_none_or(|site| site.seen() & seen::MANY_ROUTES != 0))
            .unwrap_or_else(|| self.find_elsewhere(site, search, start, name))
    }

    /// Searches only this worker's cache.
    #[inline(always)]
    pub(super) fn find_recent(
        &self,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> Option<(Value, Target)> {
        let route = self.routes.0[cache_index(start.shape_id(), name)]?;
        let holder =
            (route.name == name && route.search == search).then(|| self.follow(route, start))??;
        Some((holder, route.target))
    }

    #[inline(never)]
    fn find_elsewhere(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> (Value, Target) {
        let shape = start.shape_id();
        let index = cache_index(shape, name);
        let matches = |route: &'static Route| {
            let holder = (route.name == name && route.search == search)
                .then(|| self.follow(route, start))??;
            Some((holder, route))
        };
        let known = self.routes.0[index].and_then(matches).or_else(|| {
            ROUTES.read().get(&(shape, name, search))?.iter().copied().find_map(matches)
        });
        let (holder, route) = match known.map_or_else(|| self.search(search, start, name), Ok) {
            Ok(found) => found,
            Err(unrepeatable) => {
                site.inspect(|site| site.note(seen::MANY_ROUTES));
                return unrepeatable;
            }
        };
        self.routes.0[index] = Some(route);
        site.inspect(|site| site.remember(route));
        (holder, route.target)
    }

    /// Searches without caches. The error is a result that has no route.
    #[cold]
    fn search(
        &self,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> Result<(Value, &'static Route), (Value, Target)> {
        let (mut holder, mut shapes, mut repeatable) = (start, Vec::new(), true);
        let target = loop {
            let shape = holder.shape();
            let found = step(search, shape, name, shapes.is_empty());
            shapes.push(shape.id);
            // A frame's shape does not say which of its variables are still holes.
            let is_frame =
                matches!(shape.kind, Kind::Scope(ScopeKind::Frame | ScopeKind::Captures));
            match found {
                Step::Found(Target::Field(at) | Target::Assign(at))
                    if is_frame
                        && holder.cell().is_some_and(|frame| frame.read(at) == Value::HOLE) =>
                {
                    repeatable = false;
                    if matches!(search, Search::Message | Search::Unmirrored) {
                        break Target::Missing;
                    }
                }
                Step::Found(target) => break target,
                Step::Next => {}
            }
            holder = self.onward(search, holder);
        };
        let mut routes = ROUTES.write();
        let alternatives = routes.entry((shapes[0], name, search)).or_default();
        if !repeatable || shapes.len() > MAX_ROUTE || alternatives.len() >= MAX_ALTERNATIVES {
            return Err((holder, target));
        }
        if name.is_transient() || shapes.iter().any(|shape| shape.shape().is_transient()) {
            frontend::growth::add(3 * size_of::<Route>());
        }
        let route = Box::leak(Box::new(Route { shapes: shapes.into(), target, name, search }));
        alternatives.push(route);
        Ok((holder, route))
    }

    /// Like [`Vm::find`], but never answers a variable that is still a hole.
    #[inline(always)]
    pub(crate) fn find_defined(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> (Value, Target) {
        match self.find(site, search, start, name) {
            (holder, Target::Field(at) | Target::Assign(at))
                if holder.cell().is_some_and(|cell| cell.read(at) == Value::HOLE) =>
            {
                site.inspect(|site| site.note(seen::MANY_ROUTES));
                self.search(search, start, name)
                    .map_or_else(|found| found, |(holder, route)| (holder, route.target))
            }
            found => found,
        }
    }
}
