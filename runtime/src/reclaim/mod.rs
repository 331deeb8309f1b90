//! Freeing what all actors share: code, machine code, shapes, symbols, type tags and source texts.
//!
//! What comes from files is *permanent*. What a running program makes, with `read:`, `eval:in:` or
//! reflection, or receives from another VM, is *transient*. Both are used through plain pointers and
//! numbers, so neither costs a running program anything. When the transient things have grown
//! enough, the monitor thread frees those that are unused:
//!
//! 1. It [stops the world](world): each turn waits at a poll, where its values are all in view.
//! 2. It [marks](live) from every actor's heap and stack. A message or a reference that is outside
//!    all heaps says what it needs in a [`Keep`].
//! 3. It clears the caches. They are the only way from a permanent or a live thing to a dead one.
//! 4. It frees the rest.
//!
//! So Rust code may hold a transient thing only until its turn's next poll, unless that is also in
//! a rooted value or in a `Keep`.

mod keep;
mod live;
mod world;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use frontend::{Source, Symbol, growth};
use ir::Arena;
use ir::scope::Layout;
use parking_lot::{Mutex, RwLock};

pub(crate) use keep::Keep;
pub use keep::Shared;
pub(crate) use live::Live;
pub use world::Absence;
pub(crate) use world::{enter, is_stopping, leave};

use crate::instance::Runtime;
use crate::{code, compiler, embedded, execute, heap, remote, shape, syntax, tag};

/// How many bytes of transient things are made between two reclamations, at least. Fewer would
/// lower a service's memory by as much, and pause it more often.
const MIN_GROWTH: usize = 1 << 20;
/// How many shapes and tags that no body declares may be permanent. That spares ordinary programs
/// the cost of a [`Keep`] in their messages, and bounds what the others leave behind.
const ALLOWANCE: usize = 16 * 1024;
/// How long the monitor waits for a compilation to end, before it sees to its other duties.
const COMPILER_PATIENCE: Duration = Duration::from_millis(10);
/// Under stress, programs run for this many times as long as each reclamation takes.
const STRESS_RATIO: u32 = 4;

static THRESHOLD: AtomicUsize = AtomicUsize::new(MIN_GROWTH);
static ALLOWED: AtomicUsize = AtomicUsize::new(0);
/// Held by the compiler's thread while it reads code and feedback, and by whoever reclaims.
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
pub(crate) fn from_outside(runtime: &Runtime, body: impl FnOnce()) {
    let postponement = OTHER_THREADS.read();
    body();
    drop(postponement);
    if is_due() {
        runtime.scheduler.wake_monitor();
    }
}

/// Whether enough has been made since the last reclamation.
pub(crate) fn is_due() -> bool {
    growth::bytes() > THRESHOLD.load(Ordering::Relaxed)
}

/// Reclaims as often as still lets a program finish. The caller must not be a running worker.
pub(crate) fn run_for_stress(runtime: &Runtime) {
    static NEXT: Mutex<Option<Instant>> = Mutex::new(None);
    let started = Instant::now();
    if let Some(mut next) = NEXT.try_lock().filter(|next| next.is_none_or(|next| next < started)) {
        run(runtime);
        *next = Some(Instant::now() + started.elapsed() * STRESS_RATIO);
    }
}

/// Reclaims, unless a compilation or a turn takes too long. The caller must not be a running worker.
pub(crate) fn run(runtime: &Runtime) {
    let Some(_compiler) = COMPILER.try_lock_for(COMPILER_PATIENCE) else { return };
    let started = Instant::now();
    let Some(world) = world::stop(&runtime.scheduler) else {
        // Some turn is blocked. The others are not held up again until they have made as much more.
        THRESHOLD.store(growth::bytes() + MIN_GROWTH, Ordering::Relaxed);
        runtime.statistics.abandoned_reclamations.fetch_add(1, Ordering::Relaxed);
        return;
    };
    let actors = crate::actor::all();

    let mut live = Live::default();
    let machine_code = compiler::by_address();
    // SAFETY: the arguments are those of an absence, and the worker is not touched.
    unsafe {
        world.each_turn(|vm, top, frames| vm.show_roots(top, frames, &machine_code, &mut live))
    };
    actors.iter().for_each(|actor| {
        actor.with_resting_state(|state| {
            state.globals.iter().for_each(|value| live.reach(*value));
            state.show_held(&mut live)
        })
    });
    runtime.causes.iter().for_each(|causes| causes.show_sources(&mut live));
    embedded::show_immediates(&mut live);
    live.complete();

    // The network's thread has run until now, so that large heaps do not silence its heartbeats.
    let other_threads = OTHER_THREADS.write();
    runtime.directory.show_topics(&mut live);
    keep::show_all(&mut live);
    live.complete();

    if live.misses_embedded() {
        embedded::forget_immediates(&live);
        // SAFETY: the worker is not touched.
        unsafe { world.each_turn(|vm, _, _| vm.actor.forget(&live)) };
        actors.iter().for_each(|actor| actor.with_resting_state(|state| state.forget(&live)));
    }
    // SAFETY: the world is stopped and all its roots are marked. Each worker empties its own
    // caches when it goes on.
    unsafe { sweep(&live) };

    growth::reset();
    THRESHOLD.store(MIN_GROWTH + live.weight(), Ordering::Relaxed);
    drop(other_threads);
    live.clear_flags();
    drop(world);
    runtime.statistics.count_reclamation(started.elapsed());
}

/// # Safety
///
/// No other thread may be using a transient thing, and `live` must have all that are used afterwards.
unsafe fn sweep(live: &Live) {
    syntax::forget(live);
    remote::forget(live);
    Layout::forget(|arena| live.has_arena(arena), |name| live.has(name));
    // SAFETY: the caller's promise. Each step looks only at things that a later one frees.
    unsafe {
        compiler::sweep(live);
        execute::sweep_routes(live, |has_route| code::forget(live, has_route));
        shape::sweep(live);
        tag::sweep(live);
        heap::sweep_literals(live);
        Arena::sweep(|arena| live.has_arena(arena));
        Symbol::sweep(|name| live.has(name));
    }
    Source::sweep(|source| live.has(Shared::Source(source)));
}
