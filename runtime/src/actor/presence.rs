//! Knowing when every worker has let go of what it found in a cache.
//!
//! A worker is *present* except while it sleeps or its turn waits, as in Java. Between two polls, a
//! present worker may hold transient things that are in no heap. So the reclaimer starts a *round*,
//! and waits until each of them has passed a poll. No worker waits for another.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

use super::Actor;
use crate::execute::Window;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// A turn whose worker is not present.
#[derive(Clone, Copy)]
pub struct Absence {
    vm: *mut Vm,
    /// Its actor, which is only compared.
    actor: *const Actor,
    /// The end of its live values.
    top: *mut Value,
    /// The end of its native frames.
    frames: usize,
}

struct Workers {
    present: usize,
    /// How many of those have not passed a poll in this round.
    lagging: usize,
    absences: Vec<Absence>,
    /// The actor whose absent turn the reclaimer is looking at.
    inspected: Option<*const Actor>,
}

// SAFETY: the pointers of an absence are used only while its worker is kept from returning.
unsafe impl Send for Workers {}

static WORKERS: Mutex<Workers> =
    Mutex::new(Workers { present: 0, lagging: 0, absences: Vec::new(), inspected: None });
static CHANGED: Condvar = Condvar::new();
/// Changed only under the lock.
static ROUND: AtomicU64 = AtomicU64::new(0);
static OTHER_THREADS: RwLock<()> = RwLock::new(());

/// Runs `body` on a thread that is not a worker, so that it can make transient things and put them
/// in a `Keep`. It must not wait for a turn.
pub(crate) fn from_outside(body: impl FnOnce()) {
    let _present = OTHER_THREADS.read();
    body();
}

/// One worker's part in the rounds.
#[derive(Default)]
pub(crate) struct Presence {
    /// The last round in which it has passed a poll.
    round: Cell<u64>,
}

impl Presence {
    /// A number that changes whenever the worker's caches have become stale.
    #[inline]
    pub fn round(&self) -> u64 {
        self.round.get()
    }

    /// Says that the worker holds nothing transient that is out of view.
    #[inline]
    pub fn pass(&self) {
        if self.round.get() != ROUND.load(Ordering::SeqCst) {
            self.catch_up(&mut WORKERS.lock());
        }
    }

    fn catch_up(&self, workers: &mut Workers) {
        let round = ROUND.load(Ordering::SeqCst);
        if self.round.replace(round) != round {
            workers.lagging -= 1;
            if workers.lagging == 0 {
                CHANGED.notify_all();
            }
        }
    }

    pub fn arrive(&self) {
        self.arrive_with(&mut WORKERS.lock());
    }

    fn arrive_with(&self, workers: &mut Workers) {
        workers.present += 1;
        self.round.set(ROUND.load(Ordering::SeqCst));
    }

    /// For a worker that has no actor.
    pub fn leave(&self) {
        self.leave_with(None);
    }

    fn leave_with(&self, absence: Option<Absence>) {
        let mut workers = WORKERS.lock();
        self.catch_up(&mut workers);
        workers.present -= 1;
        workers.absences.extend(absence);
    }
}

/// Waits until each worker has passed a poll or has been absent, and each other thread has left
/// [`from_outside`]. Only one thread may call this.
pub(crate) fn await_workers(poll_all: impl FnOnce()) {
    let mut workers = WORKERS.lock();
    workers.lagging = workers.present;
    ROUND.fetch_add(1, Ordering::SeqCst);
    MutexGuard::unlocked(&mut workers, poll_all);
    CHANGED.wait_while(&mut workers, |workers| workers.lagging > 0);
    drop(workers);
    drop(OTHER_THREADS.write());
}

/// Runs `inspect` on the turn of `actor` if that is absent, with the end of its values and the end
/// of its native frames. Only one thread may call this.
///
/// # Safety
///
/// `inspect` must not touch the `Vm`'s worker, which its own thread may be using.
pub(crate) unsafe fn inspect_absent(
    actor: &Actor,
    inspect: impl FnOnce(&mut Vm, *mut Value, usize),
) {
    let actor = std::ptr::from_ref(actor);
    let mut workers = WORKERS.lock();
    let Some(&Absence { vm, top, frames, .. }) =
        workers.absences.iter().find(|absence| absence.actor == actor)
    else {
        return;
    };
    workers.inspected = Some(actor);
    // SAFETY: its thread leaves the rest of it alone until it is back, which it cannot be meanwhile.
    MutexGuard::unlocked(&mut workers, || inspect(unsafe { &mut *vm }, top, frames));
    workers.inspected = None;
    CHANGED.notify_all();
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
        let (vm, window) = unsafe { (self.end(), Window::new(self.top, 0)) };
        let result = vm.on_thread_stack(|vm| body(vm, window));
        vm.worker.presence.leave_with(Some(self));
        result
    }

    /// # Safety
    ///
    /// Nothing else on this thread may be using the `Vm`.
    unsafe fn end<'a>(self) -> &'a mut Vm {
        let mut workers = WORKERS.lock();
        CHANGED.wait_while(&mut workers, |workers| workers.inspected == Some(self.actor));
        workers.absences.retain(|absence| absence.vm != self.vm);
        // SAFETY: no other thread looks at a `Vm` that is not among the absences.
        let vm = unsafe { &mut *self.vm };
        vm.worker.presence.arrive_with(&mut workers);
        drop(workers);
        vm.refresh_caches();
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
        let marker = 0_usize;
        let (worker, actor) = (self.worker, std::sync::Arc::as_ptr(self.current_actor()));
        let frames = (&raw const marker).expose_provenance();
        let absence = Absence { vm: self, actor, top, frames };
        worker.presence.leave_with(Some(absence));
        let result = wait(absence);
        // SAFETY: any visit has ended.
        unsafe { absence.end() };
        result
    }
}
