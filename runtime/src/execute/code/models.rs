//! A site's feedback under loom, written by workers while the compiler reads it and a reclamation
//! clears it.

use std::sync::Arc;

use frontend::sym;

use super::{Heat, Site};
use crate::atomics::Payload;
use crate::execute::compiler::Warmth;
use crate::execute::{Route, Search, Target};
use crate::object::shape::{self, ShapeId};
use crate::object::value::Value;

const DEAD: ShapeId = ShapeId(1);
const FRESH: ShapeId = ShapeId(2);

/// Checks that whoever `finds` what a worker `notes` also sees what that worker has made before.
fn is_published_whole(
    prepare: fn(&Site),
    notes: fn(&Site),
    clears: fn(&Site),
    finds: fn(&Site) -> bool,
) {
    loom::model(move || {
        let (site, made) = (Arc::new(Site::default()), Arc::new(Payload::default()));
        prepare(&site);
        let worker = loom::thread::spawn({
            let (site, made) = (site.clone(), made.clone());
            move || {
                made.write();
                notes(&site);
            }
        });
        let reclaimer = loom::thread::spawn({
            let site = site.clone();
            move || clears(&site)
        });
        let compiler = loom::thread::spawn(move || !finds(&site) || made.is_visible());
        worker.join().unwrap();
        reclaimer.join().unwrap();
        assert!(compiler.join().unwrap());
    });
}

fn route_of(shape: ShapeId) -> &'static Route {
    shape::initialize();
    Route::intern(Search::Message, sym!("model"), &[shape], Target::AssignParent).unwrap()
}

#[test]
fn a_route_is_published_whole() {
    is_published_whole(
        |_| {},
        |site| site.remember(route_of(FRESH)),
        |_| {},
        |site| site.routes().next().is_some(),
    );
}

#[test]
fn a_route_that_outlives_another_is_published_whole() {
    is_published_whole(
        |site| {
            // The further entries are made by a lock that loom does not know.
            site.more.get_or_init(Box::default);
            site.remember(route_of(DEAD));
        },
        |site| site.remember(route_of(FRESH)),
        |site| site.forget_routes(&|route| route.shapes[0] != DEAD),
        |site| site.routes().next().is_some_and(|route| route.shapes[0] == FRESH),
    );
}

#[test]
fn a_callee_that_outlives_another_is_published_whole() {
    is_published_whole(
        |site| site.note_callee(DEAD),
        |site| site.note_callee(FRESH),
        |site| site.forget_callees(|shape| shape != DEAD),
        |site| site.callees().any(|shape| shape == FRESH),
    );
}

#[test]
fn a_constant_is_published_whole() {
    is_published_whole(
        |_| {},
        |site| site.note_value(Value::from(sym!("model"))),
        |_| {},
        |site| site.constant().is_some(),
    );
}

#[test]
fn a_dead_callee_is_not_put_back() {
    loom::model(|| {
        let site = Arc::new(Site::default());
        site.note_callee(DEAD);
        let worker = loom::thread::spawn({
            let site = site.clone();
            move || site.note_callee(FRESH)
        });
        site.forget_callees(|shape| shape != DEAD);
        worker.join().unwrap();
        assert!(site.callees().all(|shape| shape != DEAD));
    });
}

#[test]
fn only_one_worker_asks_for_a_compilation() {
    loom::model(|| {
        let heat = Arc::new(Heat::default());
        heat.warm(1);
        let workers = [heat.clone(), heat]
            .map(|heat| loom::thread::spawn(move || matches!(heat.warm(1), Warmth::Hot)));
        let requests = workers.map(|worker| worker.join().unwrap());
        assert_eq!(requests.into_iter().filter(|has_asked| *has_asked).count(), 1);
    });
}
