//! Routes: what the site of an instruction remembers of its searches.
//!
//! A [`Route`] is the shapes that a search met and what it found at the last. Following it again
//! costs one comparison a step, and no change to any object can make it wrong.

use std::sync::LazyLock;

use frontend::Symbol;
use parking_lot::RwLock;
use rustc_hash::{FxHashMap, FxHashSet};

use super::search::{DELEGATE_SITES, Search, Target};
use crate::reclaim::Live;
use crate::shape::ShapeId;

/// How many routes are kept for one name and one first shape.
const MAX_ALTERNATIVES: usize = 64;

/// A search that can be repeated.
pub struct Route {
    /// The shapes along the chain.
    pub shapes: Box<[ShapeId]>,
    /// What is at its end.
    pub target: Target,
    name: Symbol,
    pub(super) search: Search,
}

impl Route {
    /// The one route along `shapes`, unless there are too many like it.
    pub(super) fn intern(
        search: Search,
        name: Symbol,
        shapes: &[ShapeId],
        target: Target,
    ) -> Option<&'static Route> {
        let mut routes = ROUTES.write();
        let alternatives = routes.entry((*shapes.first()?, name, search)).or_default();
        if let Some(known) = alternatives.iter().find(|route| *route.shapes == *shapes) {
            return Some(known);
        }
        if alternatives.len() >= MAX_ALTERNATIVES {
            return None;
        }
        if name.is_transient() || shapes.iter().any(|shape| shape.shape().is_transient()) {
            frontend::growth::add(3 * size_of::<Route>() + size_of_val(shapes));
        }
        let route = Box::leak(Box::new(Route { shapes: shapes.into(), target, name, search }));
        alternatives.push(route);
        Some(route)
    }

    fn is_live(&self, live: &Live) -> bool {
        let has_names = match self.target {
            Target::Dictionary { selector, assigned } => {
                live.has(selector) && assigned.is_none_or(|field| live.has(field))
            }
            _ => true,
        };
        has_names && live.has(self.name) && self.shapes.iter().all(|shape| live.has(*shape))
    }
}

type Key = (ShapeId, Symbol, Search);

static ROUTES: LazyLock<RwLock<FxHashMap<Key, Vec<&'static Route>>>> =
    LazyLock::new(RwLock::default);

/// Frees the routes whose name or shapes are not live, once `forget` has taken them out of the sites
/// of all code. It is given a test for the routes that stay.
///
/// # Safety
///
/// `live` must have all that is used afterwards, and each worker must empty its [`StepCache`](super::StepCache).
pub(crate) unsafe fn sweep(live: &Live, forget: impl FnOnce(&dyn Fn(&Route) -> bool)) {
    let mut dead: FxHashSet<*const Route> = FxHashSet::default();
    ROUTES.write().retain(|_, routes| {
        let is_dead = |route: &mut &Route| !route.is_live(live);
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
