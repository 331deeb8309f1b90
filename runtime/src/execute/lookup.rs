//! Searching a chain of objects for a name or a selector.
//!
//! A site first tries its [routes](super::route). A search that has no site, or whose site has seen
//! too much, *walks* the chain instead, with the [steps](super::search::step) that its worker has
//! cached. A walk takes no lock and makes nothing that actors share. In a long chain of parents it
//! takes the shortcuts that earlier walks have left.

use frontend::Symbol;

use super::route::Route;
use super::search::{Search, Step, Target, step, step_in_dictionary};
use crate::execute::code::{Site, seen};
use crate::object::shape::{LEXICAL_PARENT, ShapeId};
use crate::object::slots::Question;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// The most shapes in one route. Compiled code can check up to about this many before a loop and
/// not in it. Beyond that, a walk with shortcuts is faster.
const MAX_ROUTE: usize = 256;
/// How many shapes the routes of one site have together, at most. Each is a check in compiled code.
const MAX_SITE_SHAPES: usize = 384;
/// The first and the largest size of a [`StepCache`].
const MIN_STEPS: usize = 64;
const MAX_STEPS: usize = 16 * 1024;

#[derive(Clone, Copy)]
struct CachedStep {
    shape: ShapeId,
    name: Symbol,
    search: Search,
    step: Step,
}

/// A worker's recent steps. Each can be in either of two places, and evicts one step if both are
/// taken. The cache doubles whenever it has had as many evictions as it has places.
#[derive(Default)]
pub(crate) struct StepCache {
    places: Box<[Option<CachedStep>]>,
    evictions: usize,
}

impl StepCache {
    #[inline(always)]
    fn place(&self, search: Search, shape: ShapeId, name: Symbol) -> usize {
        // Multiples of the golden ratio spread the shapes, whose numbers are close together.
        let hash = shape.0.wrapping_mul(0x9e37_79b9) ^ name.digest().rotate_left(search as u32);
        ((u64::from(hash) * self.places.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    pub(crate) fn known(&self, search: Search, shape: ShapeId, name: Symbol) -> Option<&Step> {
        let at = |place: usize| {
            let cached = self.places.get(place)?.as_ref()?;
            (cached.shape == shape && cached.name == name && cached.search == search)
                .then_some(&cached.step)
        };
        let first = self.place(search, shape, name);
        at(first).or_else(|| at(first ^ 1))
    }

    #[inline(always)]
    fn get(&mut self, search: Search, shape: ShapeId, name: Symbol) -> Step {
        match self.known(search, shape, name) {
            Some(step) => *step,
            None => self.compute(search, shape, name),
        }
    }

    #[cold]
    fn compute(&mut self, search: Search, shape: ShapeId, name: Symbol) -> Step {
        if self.evictions >= self.places.len() && self.places.len() < MAX_STEPS {
            let larger = vec![None; (2 * self.places.len()).max(MIN_STEPS)];
            let smaller = std::mem::replace(&mut self.places, larger.into());
            self.evictions = 0;
            smaller.into_iter().flatten().for_each(|cached| self.insert(cached));
        }
        let step = step(search, shape.shape(), name);
        self.insert(CachedStep { shape, name, search, step });
        step
    }

    fn insert(&mut self, cached: CachedStep) {
        let first = self.place(cached.search, cached.shape, cached.name);
        let free = [first, first ^ 1].into_iter().find(|place| self.places[*place].is_none());
        let place = free.unwrap_or_else(|| {
            self.evictions += 1;
            first ^ usize::from(fastrand::bool())
        });
        self.places[place] = Some(cached);
    }
}

/// Whether a search has ended at a variable whose definition has not run. A frame's shape does not
/// say which of its variables those are.
#[inline(always)]
fn is_undefined(holder: Value, target: Target) -> bool {
    match (target, holder.cell()) {
        (Target::Field(at) | Target::Assign(at), Some(cell)) => cell.read(at) == Value::HOLE,
        _ => false,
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

    /// Searches from `start`, with the help of `site`. Answers the holder and what it has, which is
    /// never a variable that is still a hole, nor [`Target::Dictionary`].
    #[inline(always)]
    pub(crate) fn find_defined(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> (Value, Target) {
        let (holder, target) = self.find_by_shapes(site, search, start, name);
        if matches!(target, Target::Dictionary { .. }) || is_undefined(holder, target) {
            return self.find_beyond_shapes(site, search, holder, target, name);
        }
        (holder, target)
    }

    #[inline(always)]
    fn find_by_shapes(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> (Value, Target) {
        let Some(site) = site.filter(|site| site.seen() & seen::MANY_ROUTES == 0) else {
            return self.walk(search, start, name);
        };
        for route in site.routes() {
            if let Some(holder) = self.follow(route, start) {
                return (holder, route.target);
            }
        }
        self.find_new_route(site, search, start, name)
    }

    /// Searches as far as shapes can tell, without a site.
    #[inline(always)]
    pub(super) fn walk(&mut self, search: Search, start: Value, name: Symbol) -> (Value, Target) {
        match self.steps.known(search, start.shape_id(), name) {
            Some(Step::Found(target)) => (start, *target),
            _ => self.walk_further(search, start, name),
        }
    }

    #[inline(never)]
    fn walk_further(&mut self, search: Search, start: Value, name: Symbol) -> (Value, Target) {
        if search == Search::Message {
            return self.walk_parents(start, name);
        }
        let mut holder = start;
        loop {
            if let Step::Found(target) = self.steps.get(search, holder.shape_id(), name) {
                return (holder, target);
            }
            holder = self.onward(search, holder);
            if search == Search::Unmirrored {
                return self.walk_parents(holder, name);
            }
        }
    }

    #[inline]
    fn walk_parents(&mut self, start: Value, selector: Symbol) -> (Value, Target) {
        let (mut holder, mut asked) = (start, 0);
        loop {
            if let Step::Found(target) =
                self.steps.get(Search::Message, holder.shape_id(), selector)
            {
                self.heap.note_search(start, Question::Selector(selector), asked);
                return (holder, target);
            }
            holder = self.heap.next_to_ask(holder, Question::Selector(selector));
            asked += 1;
        }
    }

    /// Searches, and has `site` remember the way if it has room.
    #[cold]
    fn find_new_route(
        &mut self,
        site: &Site,
        search: Search,
        start: Value,
        name: Symbol,
    ) -> (Value, Target) {
        let (mut holder, mut shapes) = (start, Vec::new());
        let target = loop {
            let asked = if shapes.is_empty() { search } else { search.continued() };
            shapes.push(holder.shape_id());
            match step(asked, holder.shape(), name) {
                Step::Found(target) => break target,
                Step::Next => holder = self.onward(search, holder),
            }
        };
        let remembered: usize = site.routes().map(|route| route.shapes.len()).sum();
        let room = MAX_ROUTE.min(MAX_SITE_SHAPES.saturating_sub(remembered));
        let fits = shapes.len() <= room && !is_undefined(holder, target);
        match fits.then(|| Route::intern(search, name, &shapes, target)).flatten() {
            Some(route) => site.remember(route),
            None => site.note(seen::MANY_ROUTES),
        }
        (holder, target)
    }

    /// Goes on with a search that has stopped at a dictionary or at an undefined variable.
    #[inline(never)]
    fn find_beyond_shapes(
        &mut self,
        site: Option<&Site>,
        search: Search,
        mut holder: Value,
        mut target: Target,
        name: Symbol,
    ) -> (Value, Target) {
        loop {
            let step = match (target, holder.cell()) {
                (Target::Dictionary { selector, assigned }, Some(cell)) => {
                    step_in_dictionary(search, cell, name, selector, assigned)
                }
                _ => Step::Found(target),
            };
            if let Step::Found(target) = step {
                if !is_undefined(holder, target) {
                    return (holder, target);
                }
                site.inspect(|site| site.note(seen::MANY_ROUTES));
                if search.is_message() {
                    return (holder, Target::Missing);
                }
            }
            (holder, target) = self.walk(search.continued(), self.onward(search, holder), name);
        }
    }
}

#[cfg(test)]
mod tests {
    use frontend::sym;

    use super::*;
    use crate::test_runtime::{child_of, in_turn};

    #[test]
    fn a_site_remembers_the_route_through_a_long_chain() {
        let lengths = in_turn(|vm| {
            let site = Site::default();
            let leaf = (0..250).fold(Value::NIL, |parent, _| child_of(vm, parent));
            vm.find_defined(Some(&site), Search::Message, leaf, sym!("init"));
            site.routes().map(|route| route.shapes.len()).collect::<Vec<_>>()
        });
        assert_eq!(lengths, [250]);
    }

    #[test]
    fn the_cache_grows_until_most_of_a_cycle_of_steps_stays() {
        let names: Vec<Symbol> = (0..3000).map(|n| Symbol::new(&format!("k{n}"))).collect();
        let known = in_turn(move |_| {
            let mut cache = StepCache::default();
            for name in names.iter().cycle().take(30 * names.len()) {
                cache.get(Search::Message, ShapeId::TEXT, *name);
            }
            names
                .iter()
                .filter_map(|name| cache.known(Search::Message, ShapeId::TEXT, *name))
                .count()
        });
        assert!(known > 2500, "{known}");
    }
}
