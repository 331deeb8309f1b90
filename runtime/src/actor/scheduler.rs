//! The work-stealing pool.
//!
//! A thread may run AmbientTalk code only while it holds one of a fixed number of *permits*. A
//! woken actor goes to its waker's `next` slot, which is not stolen from, so a chain of messages
//! stays on one core and makes no system call. Whatever that displaces goes to the waker's queue,
//! and a sleeping thread is woken to steal it.
//!
//! A turn cannot be moved off its thread, so the [monitor](super::monitor) deals with a long one
//! by taking the thread's permit and giving it to another. At its next poll the first thread
//! queues itself like an actor, and whichever thread dequeues it hands over its own permit.

mod worker;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering, fence};
use std::thread::Thread;
use std::time::Duration;

use crossbeam_deque::{Injector, Stealer};
use parking_lot::{Condvar, Mutex, RwLock};

use super::Actor;
use crate::console::Console;
use crate::instance::{self, Waited};
use crate::vm::{Poll, THREAD_STACK};

pub(crate) use worker::Worker;

/// A place for one actor that two threads may take from.
#[derive(Default)]
pub(super) struct Slot(AtomicPtr<Actor>);

impl Slot {
    #[inline]
    fn replace(&self, actor: Option<Arc<Actor>>) -> Option<Arc<Actor>> {
        let new = actor.map_or(std::ptr::null(), Arc::into_raw);
        let old = self.0.swap(new.cast_mut(), Ordering::AcqRel);
        // SAFETY: the slot owned one count of what it held, and the swap has passed that to us.
        (!old.is_null()).then(|| unsafe { Arc::from_raw(old) })
    }

    #[inline]
    fn is_occupied(&self) -> bool {
        !self.0.load(Ordering::Relaxed).is_null()
    }

    #[inline]
    pub fn take(&self) -> Option<Arc<Actor>> {
        self.is_occupied().then(|| self.replace(None))?
    }
}

pub(super) enum Runnable {
    Actor(Arc<Actor>),
    /// A thread in the middle of a turn.
    Suspended(Arc<WorkerHandle>),
}

/// The part of a worker that other threads see.
pub(super) struct WorkerHandle {
    thread: Thread,
    pub poll: &'static Poll,
    pub stealer: Stealer<Runnable>,
    pub next: Slot,
    /// Changed only under the pool's lock.
    pub has_permit: AtomicBool,
    /// Set along with a permit, and cleared by the thread. It may lose the permit before it wakes.
    woken: AtomicBool,
    /// Counts up when it starts and when it stops running an actor, so it is odd in between.
    pub activity: AtomicU64,
}

impl WorkerHandle {
    fn wake(&self) {
        self.has_permit.store(true, Ordering::Release);
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

#[derive(Default)]
pub(super) struct Pool {
    sleepers: Vec<Arc<WorkerHandle>>,
    /// How many threads are in a turn without a permit.
    pub detached: usize,
    holds: usize,
    monitor_started: bool,
}

/// See the module's description.
pub(crate) struct Scheduler {
    permits: usize,
    /// How many permits are taken. Changed only under the pool's lock.
    pub(super) running: AtomicUsize,
    /// How many threads wait in a queue as [`Runnable::Suspended`].
    pub(super) suspended: AtomicUsize,
    pub(super) injector: Injector<Runnable>,
    pub(super) workers: RwLock<Vec<Arc<WorkerHandle>>>,
    pub(super) pool: Mutex<Pool>,
    /// Signalled when the pool stops being idle.
    pub(super) busy: Condvar,
    /// Signalled when a wait of the host may be over.
    changed: Condvar,
    /// Whether the process is stopping, so that no turn may start.
    halted: AtomicBool,
}

/// Keeps the process from finishing while it exists, as a pending timer or an open socket must.
pub struct Hold(());

impl Hold {
    /// A new hold on the started runtime.
    pub fn acquire() -> Hold {
        instance::current().scheduler.pool.lock().holds += 1;
        Hold(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let scheduler = &instance::current().scheduler;
        let mut pool = scheduler.pool.lock();
        pool.holds -= 1;
        if pool.holds == 0 {
            scheduler.changed.notify_all();
        }
    }
}

impl Scheduler {
    pub fn new(permits: usize) -> Scheduler {
        let (running, suspended, injector, workers, pool, busy, changed, halted) =
            Default::default();
        Scheduler { permits, running, suspended, injector, workers, pool, busy, changed, halted }
    }

    pub(super) fn schedule(&'static self, actor: Arc<Actor>, worker: Option<&Worker>) {
        match worker {
            Some(worker) => {
                let Some(displaced) = worker.handle.next.replace(Some(actor)) else { return };
                worker.queue.push(Runnable::Actor(displaced));
            }
            None => self.injector.push(Runnable::Actor(actor)),
        }
        self.notify();
    }

    /// Sets another thread to work, if a permit is free.
    pub(super) fn notify(&'static self) {
        // Pairs with the fence of a thread that gives up its permit and then looks for work.
        fence(Ordering::SeqCst);
        if self.running.load(Ordering::Relaxed) < self.permits {
            self.grant(&mut self.pool.lock());
        }
    }

    fn grant(&'static self, pool: &mut Pool) {
        if self.running.load(Ordering::Relaxed) >= self.permits {
            return;
        }
        if let Some(sleeper) = pool.sleepers.pop() {
            sleeper.wake();
        } else if let Err(error) = std::thread::Builder::new()
            .name("worker".into())
            .stack_size(THREAD_STACK)
            .spawn(worker::work)
        {
            if self.running.load(Ordering::Relaxed) + pool.detached == 0 {
                instance::current()
                    .console
                    .print_error(&format!("error: cannot start a worker thread: {error}"));
                std::process::exit(1);
            }
            // The threads that exist will get to the work.
            return;
        }
        if self.running.fetch_add(1, Ordering::Relaxed) == 0 {
            self.busy.notify_one();
        }
        if !pool.monitor_started {
            pool.monitor_started = std::thread::Builder::new()
                .name("monitor".into())
                .stack_size(super::monitor::STACK)
                .spawn(super::monitor::watch)
                .is_ok();
        }
    }

    /// Takes the permit of a thread that is running an actor, and gives it to another. The first
    /// thread waits at its next poll.
    pub(super) fn revoke(&'static self, worker: &WorkerHandle) {
        let mut pool = self.pool.lock();
        if worker.has_permit.swap(false, Ordering::AcqRel) {
            self.running.fetch_sub(1, Ordering::Relaxed);
            pool.detached += 1;
            worker.poll.request();
            self.grant(&mut pool);
        }
    }

    pub(super) fn has_queued(&self) -> bool {
        !self.injector.is_empty()
            || self.workers.read().iter().any(|worker| !worker.stealer.is_empty())
    }

    pub(super) fn is_saturated(&self) -> bool {
        self.running.load(Ordering::Relaxed) >= self.permits
    }

    pub(super) fn is_idle(&self, pool: &Pool) -> bool {
        self.running.load(Ordering::Relaxed) + pool.detached == 0
    }

    /// Makes every running turn poll.
    pub fn poll_all(&self) {
        self.workers.read().iter().for_each(|worker| worker.poll.request());
    }

    /// Makes the monitor look at its duties, even if the pool is idle.
    pub fn wake_monitor(&self) {
        let _pool = self.pool.lock();
        self.busy.notify_one();
    }

    /// Makes the host's wait look at the console again.
    pub fn wake_host(&self) {
        let _pool = self.pool.lock();
        self.changed.notify_all();
    }

    pub fn settles_within(&self, console: &Console, patience: std::time::Duration) -> bool {
        let is_busy =
            |pool: &mut Pool| !console.wants_line() && (!self.is_idle(pool) || self.has_queued());
        !self.changed.wait_while_for(&mut self.pool.lock(), is_busy, patience).timed_out()
    }

    /// Answers whether the pool fell idle within `patience`.
    pub fn rests_within(&self, patience: Duration) -> bool {
        let is_busy = |pool: &mut Pool| !self.is_idle(pool) || self.has_queued();
        !self.changed.wait_while_for(&mut self.pool.lock(), is_busy, patience).timed_out()
    }

    pub fn halt(&self) {
        self.halted.store(true, Ordering::SeqCst);
    }

    #[inline]
    pub(super) fn is_halted(&self) -> bool {
        self.halted.load(Ordering::Relaxed)
    }

    pub fn wait(&self, console: &Console, for_holds: bool) -> Waited {
        let mut pool = self.pool.lock();
        let waited = loop {
            if console.wants_line() {
                break Waited::ForLine;
            }
            if self.is_idle(&pool) && !self.has_queued() && !(for_holds && pool.holds > 0) {
                break Waited::Idle;
            }
            self.changed.wait(&mut pool);
        };
        drop(pool);
        console.flush();
        waited
    }
}
