//! Freeing what all actors share: code, machine code, shapes, symbols, type tags and source texts.
//!
//! What comes from files is *permanent*. What a running program makes, with `read:`, `eval:in:` or
//! reflection, or receives from another VM, is *transient*. Both are used through plain pointers and
//! numbers, so neither costs a running program anything. When the transient things have grown
//! enough, a thread frees those that are unused. It never stops all actors, only one at a time:
//!
//! 1. It starts an epoch. From then on, whatever is made, or found in a table, has a fresh
//!    [`Stamp`](frontend::transient::Stamp), and whatever travels in a message is in a [`Keep`].
//! 2. It [surveys](survey) each actor's heap and stack, as an [`errand`]. An actor that has been
//!    surveyed can get more only in those two ways, so from here on all that any actor holds is
//!    [live](live), or has a fresh stamp, or is part of something that has.
//! 3. It takes the rest out of the caches and tables, and frees it. Between these steps it waits
//!    until [every thread has moved on](presence), so that none is still looking at an old entry.
//!
//! So Rust code may hold a transient thing only until its turn's next poll, unless that is also in
//! a rooted value or in a `Keep`. A table that answers a thing to someone who did not have it must
//! touch the thing's stamp.

mod errand;
mod keep;
mod live;
mod presence;
mod survey;
mod thread;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use frontend::{Source, Symbol, growth};
use ir::Arena;
use ir::scope::Layout;
use parking_lot::{Mutex, RwLock};

use errand::Errand;
pub(crate) use keep::Keep;
pub use keep::Shared;
pub(crate) use live::Live;
pub use presence::Absence;
pub(crate) use presence::Presence;
pub(crate) use survey::Survey;
pub(crate) use thread::{await_end, is_due, is_far_behind, request};

use crate::execute::DeadRoutes;
use crate::instance::Runtime;
use crate::{code, compiler, embedded, execute, heap, remote, shape, syntax, tag};

/// How many shapes and tags that no body declares may be permanent. That spares ordinary programs
/// the cost of a [`Keep`] in their messages, and bounds what the others leave behind.
const ALLOWANCE: usize = 16 * 1024;

static ALLOWED: AtomicUsize = AtomicUsize::new(0);
/// Held by the compiler's thread while it reads code and feedback.
pub(crate) static COMPILER: Mutex<()> = Mutex::new(());
static OTHER_THREADS: RwLock<()> = RwLock::new(());

/// Under `stress`, all that can be transient is.
pub(crate) fn initialize(stress: bool) {
    ALLOWED.store(if stress { 0 } else { ALLOWANCE }, Ordering::Relaxed);
}

/// Whether one more shape or tag may be permanent.
pub(crate) fn take_allowance() -> bool {
    ALLOWED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
}

/// Runs `body` on a thread that is not a worker, so that it can make transient things and put them
/// in a [`Keep`]. It must not wait for a turn.
pub(crate) fn from_outside(runtime: &'static Runtime, body: impl FnOnce()) {
    let postponement = OTHER_THREADS.read();
    body();
    drop(postponement);
    if is_due() {
        request(runtime);
    }
}

/// Leaked boxes that nothing leads to any more, though a thread may still be reading them. Dropping
/// this leaks them for good.
#[must_use]
pub(crate) struct Garbage(Vec<*const dyn Send>);

impl Garbage {
    pub fn of<T: Send + 'static>(boxes: impl IntoIterator<Item = &'static T>) -> Garbage {
        Garbage(boxes.into_iter().map(|own| std::ptr::from_ref(own) as _).collect())
    }

    /// # Safety
    ///
    /// Each must have been leaked from a box, and no thread may be using it.
    unsafe fn free(self) {
        for pointer in self.0 {
            // SAFETY: the caller's promise.
            drop(unsafe { Box::from_raw(pointer.cast_mut()) });
        }
    }
}

/// An actor could not be surveyed in time, because its turn is blocked or the process is ending.
struct Abandoned;

/// Waits until no thread is still in the middle of what it was doing.
fn await_all_threads(runtime: &Runtime) {
    presence::await_workers(&runtime.scheduler);
    drop(COMPILER.lock());
    drop(OTHER_THREADS.write());
}

/// Reclaims once, and answers how much growth makes the next time worth it.
fn run(runtime: &'static Runtime) -> Result<usize, Abandoned> {
    growth::reset();
    frontend::transient::begin_epoch();
    await_all_threads(runtime);
    let mut live = mark(runtime)?;

    // Nothing that is merely taken out of a cache is lost, so these need not wait for the last word
    // on what is live. They must come first, because the compiler reads the caches.
    syntax::unlink(&live);
    remote::unlink(&live);
    compiler::forget_requests(&live);
    let routes = DeadRoutes::unlink(&live);
    await_all_threads(runtime);
    let routes = routes.clear_sites(&live);
    await_all_threads(runtime);

    live.reach_stamped();
    compiler::retire_outdated(&mut live);
    let live = Arc::new(live);
    embedded::forget_immediates(&live);
    Errand::Forget(live.clone()).run_in(runtime, live.holders_of_unused_values())?;
    // SAFETY: the marking is complete, and the sites and the actors have let go of the rest.
    unsafe { sweep(runtime, &live, routes) };
    Ok(live.weight())
}

fn mark(runtime: &'static Runtime) -> Result<Live, Abandoned> {
    let keeps = keep::Log::start();
    let live = Arc::new(Mutex::new(Live::default()));
    let errand = Errand::Survey { machine_code: compiler::by_address(), live: live.clone() };
    errand.run_in(runtime, crate::actor::all_weakly())?;

    let mut survey = Survey::default();
    keeps.show(&mut survey);
    embedded::show_immediates(&mut survey);
    if let Some(causes) = &runtime.causes {
        causes.show_sources(&mut survey);
    }
    let mut live = std::mem::take(&mut *live.lock());
    live.add(survey.finish(), None);
    live.complete();
    Ok(live)
}

/// # Safety
///
/// `live` must have all that is used afterwards, and no site may have anything else.
unsafe fn sweep(runtime: &Runtime, live: &Live, routes: Garbage) {
    code::forget(live);
    remote::forget(live);
    Layout::forget(|arena| live.has_arena(arena), |name| live.has(name));
    let machine_code = compiler::unlink(live);
    let sites = execute::unlink_delegate_sites(live);
    let shapes = shape::unlink(live);
    let tags = tag::unlink(live);
    await_all_threads(runtime);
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
