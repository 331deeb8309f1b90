//! Stopping all workers at points where nothing transient is out of view.
//!
//! A worker is *in* the world except while it sleeps, waits at a poll, or calls out to Java. It
//! takes a lock only when that changes, so turns pay nothing. Stopping the world is waiting until no
//! worker is in it, and holding that lock.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Live;
use crate::actor::Scheduler;
use crate::code::WIDEST_FRAME;
use crate::compiler::Compiled;
use crate::execute::Window;
use crate::shape::Shape;
use crate::value::Value;
use crate::vm::Vm;

/// How long the stopped workers wait for one that is in a long or blocked native.
const PATIENCE: Duration = Duration::from_millis(250);

/// A turn whose worker has left the world.
#[derive(Clone, Copy)]
pub struct Absence {
    vm: *mut Vm,
    /// The end of its live values.
    top: *mut Value,
    /// The end of its native frames.
    frames: *const usize,
}

struct World {
    inside: usize,
    absences: Vec<Absence>,
    /// How often it has been stopped.
    stops: u64,
}

// SAFETY: the pointers of an absence are used only under the lock, while their worker stays away.
unsafe impl Send for World {}

static WORLD: Mutex<World> = Mutex::new(World { inside: 0, absences: Vec::new(), stops: 0 });
static CHANGED: Condvar = Condvar::new();
/// Changed only under the lock.
static STOPPING: AtomicBool = AtomicBool::new(false);

/// Whether a worker should leave the world as soon as it can.
#[inline]
pub(crate) fn is_stopping() -> bool {
    STOPPING.load(Ordering::SeqCst)
}

/// Takes a worker that has no actor out of the world.
pub(crate) fn leave() {
    leave_with(None);
}

/// Brings such a worker in. Answers a number that changes whenever its caches have become stale.
#[must_use]
pub(crate) fn enter() -> u64 {
    enter_from(std::ptr::null_mut())
}

fn leave_with(absence: Option<Absence>) {
    let mut world = WORLD.lock();
    world.inside -= 1;
    world.absences.extend(absence);
    if world.inside == 0 && is_stopping() {
        CHANGED.notify_all();
    }
}

fn enter_from(vm: *mut Vm) -> u64 {
    let mut world = WORLD.lock();
    CHANGED.wait_while(&mut world, |_| is_stopping());
    world.inside += 1;
    world.absences.retain(|absence| absence.vm != vm);
    world.stops
}

/// Proof that no worker is in the world.
pub(super) struct Stopped(MutexGuard<'static, World>);

/// Stops the world, unless a worker takes too long. Only one thread at a time may try.
pub(super) fn stop(scheduler: &Scheduler) -> Option<Stopped> {
    let mut world = Stopped(WORLD.lock());
    STOPPING.store(true, Ordering::SeqCst);
    scheduler.poll_all();
    CHANGED.wait_while_for(&mut world.0, |world| world.inside > 0, PATIENCE);
    world.0.stops += 1;
    (world.0.inside == 0).then_some(world)
}

impl Drop for Stopped {
    fn drop(&mut self) {
        STOPPING.store(false, Ordering::SeqCst);
        CHANGED.notify_all();
    }
}

impl Stopped {
    /// Visits each unfinished turn, with the end of its values and the end of its native frames.
    ///
    /// # Safety
    ///
    /// `visit` must not touch the `Vm`'s worker, which its own thread may be using.
    pub unsafe fn each_turn(&self, mut visit: impl FnMut(&mut Vm, *mut Value, *const usize)) {
        for &Absence { vm, top, frames } in &self.0.absences {
            // SAFETY: its thread leaves the rest of it alone until it is back in the world.
            visit(unsafe { &mut *vm }, top, frames);
        }
    }
}

impl Absence {
    /// Returns to the turn for as long as `body` runs, with the window that it left at.
    ///
    /// # Safety
    ///
    /// It must be called inside the closure that was given this absence, and not inside another
    /// visit.
    pub unsafe fn visit<T>(self, body: impl FnOnce(&mut Vm, Window) -> T) -> T {
        // SAFETY: the caller's promise, and all that is live is below the top.
        let result = unsafe { body(self.end(), Window::new(self.top, 0)) };
        leave_with(Some(self));
        result
    }

    /// # Safety
    ///
    /// Nothing else on this thread may be using the `Vm`.
    unsafe fn end<'a>(self) -> &'a mut Vm {
        let stops = enter_from(self.vm);
        // SAFETY: no other thread looks at a `Vm` that is in the world.
        let vm = unsafe { &mut *self.vm };
        vm.refresh_caches(stops);
        vm
    }
}

impl Vm {
    /// Runs `wait`, which may block for long and must use no value. Afterwards, what is not rooted
    /// below `window` or in a handle is stale.
    pub fn outside<T>(&mut self, window: Window, wait: impl FnOnce(Absence) -> T) -> T {
        // SAFETY: everything below a window is rooted, and everything above it is free.
        unsafe { self.outside_from(window.base(), wait) }
    }

    /// # Safety
    ///
    /// As for [`Vm::poll`].
    // Having a frame of its own puts the marker below every return address of its callers.
    #[inline(never)]
    pub(crate) unsafe fn outside_from<T>(
        &mut self,
        top: *mut Value,
        wait: impl FnOnce(Absence) -> T,
    ) -> T {
        let marker = 0;
        let absence = Absence { vm: self, top, frames: &raw const marker };
        leave_with(Some(absence));
        let result = wait(absence);
        // SAFETY: any visit has ended.
        unsafe { absence.end() };
        result
    }

    /// Shows what the waiting turn needs.
    ///
    /// # Safety
    ///
    /// The arguments must be those of its [`Absence`].
    pub(super) unsafe fn show_roots(
        &mut self,
        top: *mut Value,
        frames: *const usize,
        machine_code: &[(Range<usize>, &'static Compiled)],
        live: &mut Live,
    ) {
        // SAFETY: the values below the top are valid. Those just above it are dead, but a later
        // call with a higher window would show them, as after a collection.
        let stack = unsafe {
            top.write_bytes(0, WIDEST_FRAME.load(Ordering::Relaxed));
            std::slice::from_raw_parts(self.stack, top.offset_from_unsigned(self.stack))
        };
        for value in
            stack.iter().chain(&self.globals).chain([&self.thrown, &self.token, &self.sent_at])
        {
            live.reach(*value);
            // The body of an object is given the number of its shape.
            if let Some(shape) = value.as_small().and_then(Shape::numbered) {
                live.reach(shape.id);
            }
        }
        self.transient_calls.iter().for_each(|code| live.reach(*code));
        // The next collection reads these, even if they are dead.
        self.heap.remembered_values().for_each(|value| live.reach(value));
        self.actor.show_held(live);

        // Compiled frames are known by their return addresses. Any other word that looks like one
        // only keeps some code for longer.
        for address in (frames.addr()..self.native_base).step_by(size_of::<usize>()) {
            // SAFETY: the word is in a waiting frame of the turn's thread.
            let word =
                unsafe { std::ptr::with_exposed_provenance::<usize>(address).read_volatile() };
            // A processor may sign return addresses in their top bits.
            let word = word & (usize::MAX >> 16);
            let before = machine_code.partition_point(|(range, _)| range.start <= word);
            if let Some((_, compiled)) =
                machine_code[..before].last().filter(|(range, _)| word <= range.end)
            {
                live.reach_running(compiled);
            }
        }
    }
}
