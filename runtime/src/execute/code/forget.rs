//! Taking what is about to be freed out of the inline caches.

use std::ptr;

use ir::bytecode::Op;

use super::{ALL, Site};
use crate::atomics::{AtomicPtr, Ordering};
use crate::execute::Route;
use crate::object::shape::ShapeId;
use crate::object::shared::Live;

/// Stops listing the code that is about to be freed.
pub(crate) fn forget(live: &Live) {
    ALL.take_out(|code| !live.has(*code));
}

/// Takes what is not live out of the feedback of all code, while other threads use it.
pub(crate) fn clear_sites(live: &Live, has_route: &dyn Fn(&Route) -> bool) {
    for code in ALL.entries() {
        code.instances.write().retain(|shape| live.has(shape.id));
        for (op, site) in
            code.linked().iter().flat_map(|body| body.chunk.ops.iter().zip(&body.sites))
        {
            site.forget_routes(has_route);
            if site.first_value().is_some_and(|value| !live.has(value)) {
                site.value.store(0, Ordering::Relaxed);
            }
            match op {
                Op::Loop { .. } => {}
                Op::Declare { .. } if site.callees().all(|shape| live.has(shape)) => {}
                Op::Declare { .. } => site.word.store(0, Ordering::Relaxed),
                Op::Constant { .. }
                | Op::Move { .. }
                | Op::NewFrame { .. }
                | Op::Initialize { .. }
                | Op::NewObject { .. }
                | Op::Name { .. }
                | Op::Send { .. }
                | Op::Binary { .. }
                | Op::Apply { .. }
                | Op::Closure { .. }
                | Op::Table { .. }
                | Op::Jump { .. }
                | Op::Branch { .. }
                | Op::JumpUnless { .. }
                | Op::JumpUnlessBuiltin { .. }
                | Op::Return { .. }
                | Op::Throw { .. }
                | Op::Catch { .. } => site.forget_callees(|shape| live.has(shape)),
            }
        }
    }
}

impl Site {
    pub(crate) fn forget_routes(&self, has_route: &dyn Fn(&Route) -> bool) {
        // A route that was added during the last clearing may lie beyond an empty entry.
        // SAFETY: the entries are null or routes, which only the calling thread frees.
        let route = |entry: &AtomicPtr<Route>| unsafe { entry.load(Ordering::Acquire).as_ref() };
        if self.entries().filter_map(route).all(has_route) {
            return;
        }
        let kept: Vec<&Route> =
            self.entries().filter_map(route).filter(|route| has_route(route)).collect();
        let mut kept = kept.into_iter();
        for entry in self.entries() {
            let route = kept.next().map_or(ptr::null(), ptr::from_ref);
            entry.store(route.cast_mut(), Ordering::Release);
        }
    }

    pub(crate) fn forget_callees(&self, is_live: impl Fn(ShapeId) -> bool) {
        if !self.callees().all(&is_live) {
            let survivor = self.callees().find(|shape| is_live(*shape));
            // A releasing store would do, but loom cannot order one after a racing exchange.
            self.word.swap(survivor.map_or(0, |shape| shape.0.into()), Ordering::AcqRel);
        }
    }
}
