//! Taking what is about to be freed out of the inline caches.

use std::ptr;
use std::sync::atomic::Ordering;

use ir::bytecode::Op;

use super::{ALL, Site};
use crate::execute::Route;
use crate::reclaim::Live;

/// Clears the feedback of all live code. No other thread may be using it.
pub(crate) fn forget(live: &Live, has_route: &dyn Fn(&Route) -> bool) {
    let mut all = ALL.lock();
    all.retain(|code| live.has(*code));
    for code in &*all {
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
                _ => site.forget_callees(live),
            }
        }
    }
}

impl Site {
    pub(crate) fn forget_routes(&self, has_route: &dyn Fn(&Route) -> bool) {
        if self.routes().all(has_route) {
            return;
        }
        let mut kept =
            self.routes().filter(|route| has_route(route)).collect::<Vec<_>>().into_iter();
        for entry in self.entries() {
            let route = kept.next().map_or(ptr::null(), ptr::from_ref);
            entry.store(route.cast_mut(), Ordering::Relaxed);
        }
    }

    pub(crate) fn forget_callees(&self, live: &Live) {
        if !self.callees().all(|shape| live.has(shape)) {
            let survivor = self.callees().find(|shape| live.has(*shape));
            self.word.store(survivor.map_or(0, |shape| shape.0.into()), Ordering::Relaxed);
        }
    }
}
