//! Routes: what the site of an instruction remembers of its searches.
//!
//! A [`Route`] is the shapes that a search met and what it found at the last. Following it again
//! costs one comparison a step, and no change to any object can make it wrong.

use std::collections::hash_map::Entry;
use std::sync::LazyLock;

use frontend::Symbol;
use frontend::transient::Roll;
use parking_lot::RwLock;
use rustc_hash::{FxHashMap, FxHashSet};

use super::search::{SHARED_SITES, Search, Target};
use crate::execute::code::Site;
use crate::object::shape::ShapeId;
use crate::object::shared::{Garbage, Live};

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
        let route = Box::leak(Box::new(Route { shapes: shapes.into(), target, name, search }));
        alternatives.push(route);
        if name.is_transient() || shapes.iter().any(|shape| shape.shape().is_transient()) {
            frontend::growth::add(3 * size_of::<Route>() + size_of_val(shapes));
            TRANSIENT.add(route);
        }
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
/// The routes whose name or shapes can be freed.
static TRANSIENT: Roll<&'static Route> = Roll::new();

/// Routes that no search finds any more. Sites may still have them.
pub(crate) struct DeadRoutes(Vec<&'static Route>);

impl DeadRoutes {
    /// Those whose names or shapes are not live.
    pub fn unlink(live: &Live) -> DeadRoutes {
        let dead = TRANSIENT.take_out(|route| !route.is_live(live));
        for route in &dead {
            let key = (route.shapes[0], route.name, route.search);
            if let Entry::Occupied(mut alternatives) = ROUTES.write().entry(key) {
                alternatives.get_mut().retain(|other| !std::ptr::eq(*other, *route));
                if alternatives.get().is_empty() {
                    alternatives.remove();
                }
            }
        }
        DeadRoutes(dead)
    }

    /// Takes these routes, and all else that is not live, out of every site. No thread may still be
    /// about to remember one of them.
    pub fn clear_sites(self, live: &Live) -> Garbage {
        let dead: FxHashSet<*const Route> =
            self.0.iter().copied().map(std::ptr::from_ref).collect();
        let has_route = |route: &Route| !dead.contains(&std::ptr::from_ref(route));
        crate::execute::code::clear_sites(live, &has_route);
        let shared_sites: Vec<&Site> = SHARED_SITES.read().values().copied().collect();
        for site in shared_sites {
            site.forget_routes(&has_route);
            site.forget_callees(|shape| live.has(shape));
        }
        Garbage::of(self.0)
    }
}

/// Answers the sites of the selectors that are not live. A route to one has a shape with that
/// selector, and machine code that has read one depends on it.
pub(crate) fn unlink_shared_sites(live: &Live) -> Garbage {
    let mut sites = SHARED_SITES.write();
    Garbage::of(sites.extract_if(|(_, selector), _| !live.has(*selector)).map(|(_, site)| site))
}
