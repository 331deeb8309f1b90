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

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering, fence};
use std::thread::Thread;
use std::time::Duration;

use crossbeam_deque::{Injector, Steal, Stealer};
use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

use super::Actor;
use crate::console::Console;
use crate::instance::{self, Runtime, Waited};
use crate::reclaim;
use crate::vm::{Poll, THREAD_STACK, Vm, native_stack_pointer};

/// Every so many actors a worker looks at the other queues first, so that none starves.
const FAIRNESS: u32 = 61;
/// How often a worker looks for work again before it sleeps. Waking it costs about as much.
const SPINS: u32 = 200;
/// The same once there is a network. The next work then often comes from the I/O thread, which a
/// spinning worker would keep off its core, so the worker yields between looks.
const YIELDS: u32 = 32;
/// How many actors may wait in a worker's queue before one that makes more lets them run.
const MAX_BACKLOG: usize = 2048;

/// A sender to an actor with this many waiting turns pauses after every [`PACE`] messages: to let
/// others run if any wait and fewer than [`MAX_PAUSED`] turns are suspended, and else for [`PAUSE`].
const LONG_MAILBOX: usize = 16 * 1024;
const PACE: u32 = 4096;
const MAX_PAUSED: usize = 16;
const PAUSE: Duration = Duration::from_micros(200);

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

/// The scheduling state of one thread.
pub(crate) struct Worker {
    handle: Arc<WorkerHandle>,
    queue: crossbeam_deque::Worker<Runnable>,
    picks: u32,
    /// How many messages it has sent to long mailboxes.
    hurried: u32,
    /// The turns that the statistics do not include yet.
    pub turns: u64,
    /// What [`reclaim::enter`] last answered between two actors.
    stops: Cell<u64>,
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
        } else if let Err(error) =
            std::thread::Builder::new().name("worker".into()).stack_size(THREAD_STACK).spawn(work)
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

/// The life of a worker thread, which starts with a permit.
fn work() {
    let runtime = instance::current();
    tracing::debug!(target: "at.eventloops", "a worker starts");
    let vm = Vm::new(runtime, native_stack_pointer(), |poll| {
        let queue = crossbeam_deque::Worker::new_fifo();
        let (thread, stealer, has_permit) =
            (std::thread::current(), queue.stealer(), AtomicBool::new(true));
        let handle = Arc::new(WorkerHandle {
            thread,
            poll,
            stealer,
            next: Slot::default(),
            has_permit,
            woken: AtomicBool::new(false),
            activity: AtomicU64::new(0),
        });
        runtime.scheduler.workers.write().push(handle.clone());
        Worker { handle, queue, picks: 0, hurried: 0, turns: 0, stops: Cell::new(reclaim::enter()) }
    });
    loop {
        let actor = vm.worker.next_actor(runtime);
        if reclaim::is_stopping() {
            vm.worker.rest(|| ());
        }
        vm.refresh_caches(vm.worker.stops.get());
        vm.worker.count_activity();
        vm.run_actor(actor);
        vm.worker.count_activity();
    }
}

impl Worker {
    fn count_activity(&self) {
        self.handle
            .activity
            .store(self.handle.activity.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
    }

    pub fn has_permit(&self) -> bool {
        self.handle.has_permit.load(Ordering::Acquire)
    }

    fn next_actor(&mut self, runtime: &'static Runtime) -> Arc<Actor> {
        let scheduler = &runtime.scheduler;
        loop {
            match self.has_permit().then(|| self.pick(runtime)).flatten() {
                Some(Runnable::Actor(actor)) => return actor,
                Some(Runnable::Suspended(other)) => self.hand_over(scheduler, other),
                None => {
                    self.publish_turns(runtime);
                    self.sleep(scheduler, scheduler.pool.lock());
                }
            }
        }
    }

    fn publish_turns(&mut self, runtime: &Runtime) {
        runtime.statistics.turns.fetch_add(std::mem::take(&mut self.turns), Ordering::Relaxed);
    }

    fn pick(&mut self, runtime: &'static Runtime) -> Option<Runnable> {
        let scheduler = &runtime.scheduler;
        self.picks = self.picks.wrapping_add(1);
        if self.picks.is_multiple_of(FAIRNESS) {
            self.publish_turns(runtime);
            let found = match self.picks / FAIRNESS % 2 {
                0 => self.queue.pop().or_else(|| scheduler.injector.steal().success()),
                _ => {
                    scheduler.injector.steal().success().or_else(|| self.steal_abandoned(scheduler))
                }
            };
            if found.is_some() {
                return found;
            }
        }
        let own = self.handle.next.take().map(Runnable::Actor).or_else(|| self.queue.pop());
        own.or_else(|| match runtime.network() {
            None => (0..SPINS).find_map(|_| {
                (0..16).for_each(|_| std::hint::spin_loop());
                self.steal(scheduler)
            }),
            Some(_) => (0..YIELDS).find_map(|_| {
                std::thread::yield_now();
                self.steal(scheduler)
            }),
        })
    }

    /// Takes from the queue of a thread that has no permit, and so cannot empty it.
    fn steal_abandoned(&self, scheduler: &Scheduler) -> Option<Runnable> {
        let workers = scheduler.workers.read();
        let abandoned = workers.iter().filter(|other| !other.has_permit.load(Ordering::Relaxed));
        abandoned
            .map(|other| other.stealer.steal_batch_and_pop(&self.queue))
            .find_map(Steal::success)
    }

    fn steal(&self, scheduler: &Scheduler) -> Option<Runnable> {
        scheduler.injector.steal_batch_and_pop(&self.queue).success().or_else(|| {
            let workers = scheduler.workers.read();
            let start = fastrand::usize(..workers.len());
            let victims = workers[start..]
                .iter()
                .chain(&workers[..start])
                .filter(|other| !other.stealer.is_empty());
            victims
                .map(|other| other.stealer.steal_batch_and_pop(&self.queue))
                .find_map(Steal::success)
        })
    }

    fn hand_over(&self, scheduler: &'static Scheduler, other: Arc<WorkerHandle>) {
        let mut pool = scheduler.pool.lock();
        if !self.has_permit() {
            self.queue.push(Runnable::Suspended(other));
            return self.sleep(scheduler, pool);
        }
        scheduler.suspended.fetch_sub(1, Ordering::Relaxed);
        pool.detached -= 1;
        self.handle.has_permit.store(false, Ordering::Release);
        // Its slice starts anew.
        other.activity.fetch_add(2, Ordering::Relaxed);
        other.wake();
        self.park(scheduler, pool);
    }

    fn sleep(&self, scheduler: &'static Scheduler, mut pool: MutexGuard<Pool>) {
        if self.handle.has_permit.swap(false, Ordering::AcqRel) {
            scheduler.running.fetch_sub(1, Ordering::Relaxed);
        } else {
            pool.detached -= 1;
        }
        self.park(scheduler, pool);
    }

    fn park(&self, scheduler: &'static Scheduler, mut pool: MutexGuard<Pool>) {
        self.release_next();
        pool.sleepers.push(self.handle.clone());
        fence(Ordering::SeqCst);
        if scheduler.has_queued() {
            scheduler.grant(&mut pool);
        } else if scheduler.is_idle(&pool) {
            scheduler.changed.notify_all();
        }
        drop(pool);
        self.rest(|| self.await_permit());
    }

    /// Leaves the world between two actors, for as long as `wait` or a reclamation takes.
    fn rest(&self, wait: impl FnOnce()) {
        reclaim::leave();
        wait();
        self.stops.set(reclaim::enter());
    }

    fn await_permit(&self) {
        while !self.handle.woken.swap(false, Ordering::Acquire) {
            std::thread::park();
        }
    }

    fn release_next(&self) {
        if let Some(actor) = self.handle.next.take() {
            self.queue.push(Runnable::Actor(actor));
        }
    }

    /// Puts an actor that still has turns behind those that wait.
    pub(super) fn requeue(&self, runtime: &'static Runtime, actor: Arc<Actor>) {
        let is_alone = self.queue.is_empty() && !self.handle.next.is_occupied();
        self.queue.push(Runnable::Actor(actor));
        if !is_alone {
            runtime.scheduler.notify();
        }
    }

    /// Whether another actor waits for this worker.
    pub(super) fn has_waiting(&mut self, runtime: &Runtime) -> bool {
        self.handle.activity.fetch_add(2, Ordering::Relaxed);
        !self.has_permit()
            || self.handle.next.is_occupied()
            || runtime.scheduler.has_queued()
            || reclaim::is_stopping()
    }

    /// Waits for a permit, if the monitor has taken this thread's.
    pub fn give_way(&self, runtime: &'static Runtime) {
        while !self.has_permit() {
            self.release_next();
            runtime.scheduler.suspended.fetch_add(1, Ordering::Relaxed);
            self.queue.push(Runnable::Suspended(self.handle.clone()));
            runtime.scheduler.notify();
            self.await_permit();
        }
    }

    /// Slows a sender down while its receiver has a long `backlog`, so that mailboxes stay small.
    /// It never waits for the receiver, which may be waiting for it.
    #[inline]
    pub(super) fn pace(&mut self, runtime: &'static Runtime, backlog: usize) {
        if backlog > LONG_MAILBOX {
            self.hurried += 1;
            if self.hurried.is_multiple_of(PACE) {
                self.pause(runtime);
            }
        }
    }

    #[cold]
    fn pause(&self, runtime: &'static Runtime) {
        let scheduler = &runtime.scheduler;
        let others_wait = self.handle.next.is_occupied() || scheduler.has_queued();
        if others_wait && scheduler.suspended.load(Ordering::Relaxed) < MAX_PAUSED {
            scheduler.revoke(&self.handle);
        } else {
            std::thread::sleep(PAUSE);
        }
    }

    /// Lets the actors that this turn has made run, if they are piling up.
    pub fn limit_backlog(&self, runtime: &'static Runtime) {
        if self.queue.len() > MAX_BACKLOG {
            runtime.scheduler.revoke(&self.handle);
        }
    }
}
