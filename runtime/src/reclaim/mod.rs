//! Freeing what all actors share: code, machine code, shapes, symbols, type tags and source texts.
//!
//! What comes from files is *permanent*. What a running program makes, with `read:`, `eval:in:` or
//! reflection, or receives from another VM, is *transient*. Both are used through plain pointers and
//! numbers, so neither costs a running program anything. When the transient things have grown
//! enough, a thread frees those that are unused. It never stops all actors, only one at a time:
//!
//! 1. It starts an epoch. From then on, whatever is made, or found in a table, has a fresh
//!    [`Stamp`](frontend::transient::Stamp), and whatever travels in a message is in a `Keep`.
//! 2. It [surveys](survey) each actor's heap and stack, as an [`errand`]. An actor that has been
//!    surveyed can get more only in those two ways, so from here on all that any actor holds is
//!    [marked](marker), or has a fresh stamp, or is part of something that has.
//! 3. It takes the rest out of the caches and tables, and frees it. Between these steps it waits
//!    until [every thread has moved on](presence), so that none is still looking at an old entry.
//!
//! So Rust code may hold a transient thing only until its turn's next poll, unless that is also in
//! a rooted value or in a `Keep`. A table that answers a thing to someone who did not have it must
//! touch the thing's stamp.

mod errand;
mod marker;
mod survey;
#[cfg(test)]
mod tests;
mod thread;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use frontend::{Source, Symbol, growth};
use ir::Arena;
use ir::scope::Layout;
use parking_lot::Mutex;

use errand::Errand;
pub(crate) use errand::run_errands_in;
use marker::Marker;
use survey::Survey;
pub(crate) use thread::{await_end, await_rest, is_due, is_far_behind, request};

use crate::actor::{ActorSystem, presence};
use crate::execute::{self, DeadRoutes, code, compiler, syntax};
pub use crate::object::shared::Shared;
use crate::object::shared::{self, Garbage, Live, Log};
use crate::object::{embedded, heap, shape, tag};
use crate::remote;

/// The VMs of the process, which all share what is reclaimed. Some may have gone.
static SYSTEMS: Mutex<Vec<Weak<ActorSystem>>> = Mutex::new(Vec::new());
static IS_STRESSED: AtomicBool = AtomicBool::new(false);

/// Makes reclamations look at `system`, which has run nothing yet. Under `stress`, all that can be
/// transient is.
pub(crate) fn register(system: &Arc<ActorSystem>, stress: bool) {
    if stress {
        IS_STRESSED.store(true, Ordering::Relaxed);
        shared::end_allowance();
    }
    let mut systems = SYSTEMS.lock();
    systems.retain(|system| system.strong_count() > 0);
    systems.push(Arc::downgrade(system));
}

fn systems() -> Vec<Arc<ActorSystem>> {
    SYSTEMS.lock().iter().filter_map(Weak::upgrade).collect()
}

/// An actor could not be surveyed in time, because its turn is blocked.
#[derive(Clone, Copy)]
struct Abandoned;

/// Waits until no thread is still in the middle of what it was doing.
fn await_all_threads() {
    presence::await_workers(|| systems().iter().for_each(|system| system.scheduler.poll_all()));
    drop(compiler::COMPILING.lock());
}

/// Reclaims once, and answers how much growth makes the next time worth it.
fn run() -> Result<usize, Abandoned> {
    growth::reset();
    // SAFETY: this is the one thread that reclaims, and its last reclamation has ended.
    unsafe { frontend::transient::begin_epoch() };
    await_all_threads();
    let mut marker = mark()?;

    // Nothing that is merely taken out of a cache is lost, so these need not wait for the last word
    // on what is live. They must come first, because the compiler reads the caches.
    syntax::unlink(&marker.live);
    remote::unlink(&marker.live);
    compiler::forget_requests(&marker.live);
    let routes = DeadRoutes::unlink(&marker.live);
    await_all_threads();
    let routes = routes.clear_sites(&marker.live);
    await_all_threads();

    marker.reach_stamped();
    for compiled in compiler::retire_outdated(&marker.live) {
        marker.reach_with(compiled.request.code.function.arena, compiled.uses());
    }
    marker.complete();

    let (holders, weight) = (marker.holders_of_unused_values(), marker.weight());
    let live = Arc::new(marker.live);
    embedded::forget_immediates(&live);
    Errand::Forget(live.clone()).run_in(&systems(), holders)?;
    // SAFETY: the marking is complete, and the sites and the actors have let go of the rest.
    unsafe { sweep(&live, routes) };
    Ok(weight)
}

fn mark() -> Result<Marker, Abandoned> {
    let keeps = Log::start();
    let (systems, marker) = (systems(), Arc::<Mutex<Marker>>::default());
    let actors = systems.iter().flat_map(|system| system.registry.all_weakly()).collect();
    let errand = Errand::Survey { machine_code: compiler::by_address(), marker: marker.clone() };
    errand.run_in(&systems, actors)?;

    let mut survey = Survey::default();
    keeps.show(&mut survey);
    embedded::show_immediates(&mut survey);
    for causes in systems.iter().filter_map(|system| system.causes.as_ref()) {
        causes.show_sources(&mut survey);
    }
    let mut marker = std::mem::take(&mut *marker.lock());
    marker.add(survey.finish(), None);
    marker.complete();
    Ok(marker)
}

/// # Safety
///
/// `live` must have all that is used afterwards, and no site may have anything else.
unsafe fn sweep(live: &Live, routes: Garbage) {
    code::forget(live);
    remote::forget(live);
    Layout::forget(|arena| live.has_arena(arena), |name| live.has(name));
    let machine_code = compiler::unlink(live);
    let sites = execute::unlink_shared_sites(live);
    let shapes = shape::unlink(live);
    let tags = tag::unlink(live);
    await_all_threads();
    // SAFETY: the caller's promise, and no thread that found one of these before it was unlinked
    // still has it. Each step looks only at things that a later one frees.
    unsafe {
        machine_code.free();
        routes.free();
        sites.free();
        shape::free(shapes);
        tags.free();
        heap::sweep_literals(live);
        Arena::sweep(|arena| live.has_arena(arena));
        Symbol::sweep();
    }
    Source::sweep(|source| live.has(Shared::Source(source)));
}
