//! The work-stealing pool.
//!
//! A thread may run AmbientTalk code only while it holds one of a fixed number of *permits*. A
//! woken actor goes to its waker's `next` slot, which is not stolen from, so a chain of messages
//! stays on one core and makes no system call. Whatever that displaces goes to the waker's queue,
//! and a sleeping thread is woken to steal it. [`lanes`] has the rules that share out time.
//!
//! A long turn gives way by keeping its [fiber](super::fiber). One that is in a blocking native or in
//! Java cannot, so the [monitor](super::monitor) takes the thread's permit and gives it to another.
//! If that turn is still tied to its thread at its next poll, the thread queues itself like an actor,
//! and whichever thread dequeues it hands over its own permit.

mod driver;
mod lanes;
mod permits;
mod slot;
mod worker;

use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Weak};
use std::thread::Thread;
use std::time::Duration;

use crossbeam_deque::Stealer;
use parking_lot::{Condvar, Mutex, RwLock};

use super::brakes::Brakes;
use super::fiber::Stacks;
use super::{Actor, ActorSystem};
use crate::vm::raw::{NATIVE_STACK, Poll};

pub(crate) use driver::Driver;
pub(super) use lanes::Lane;
use lanes::Lanes;
pub(crate) use lanes::Runnable;
use permits::Permits;
use slot::Slot;
pub(crate) use worker::Worker;

/// The poll of the fiber that a worker is on.
struct CurrentPoll(Option<NonNull<Poll>>);

// SAFETY: a `Poll` is atomic, and a worker replaces the pointer before its fiber can be freed.
unsafe impl Send for CurrentPoll {}

/// The part of a worker that other threads see.
pub(crate) struct WorkerHandle {
    thread: Thread,
    poll: Mutex<CurrentPoll>,
    stealer: Stealer<Runnable>,
    next: Slot<Actor>,
    /// Changed only under the pool's lock.
    pub(super) has_permit: AtomicBool,
    /// Set along with a permit, and cleared by the thread. It may lose the permit before it wakes.
    woken: AtomicBool,
    /// Set to make the worker decide whether its slice is over, and cleared when it does.
    is_signalled: AtomicBool,
    /// For how many of the monitor's ticks it has not.
    pub(super) missed_signals: AtomicU32,
    /// False while it looks for work. If it is slow then, it waits for a core, as another would.
    pub(super) has_work: AtomicBool,
}

impl WorkerHandle {
    /// The handle of the calling thread, which has a permit.
    fn new(stealer: Stealer<Runnable>) -> WorkerHandle {
        WorkerHandle {
            thread: std::thread::current(),
            poll: Mutex::new(CurrentPoll(None)),
            stealer,
            next: Slot::default(),
            has_permit: AtomicBool::new(true),
            woken: AtomicBool::new(false),
            is_signalled: AtomicBool::new(false),
            missed_signals: AtomicU32::new(0),
            has_work: AtomicBool::new(false),
        }
    }

    fn wake(&self) {
        self.missed_signals.store(0, Ordering::Relaxed);
        self.has_permit.store(true, Ordering::Release);
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }

    /// Wakes it without a permit, so that it finds the pool closed.
    fn dismiss(&self) {
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }

    fn set_poll(&self, poll: Option<NonNull<Poll>>) {
        self.poll.lock().0 = poll;
        // A request may just have gone to the last fiber.
        self.request_poll();
    }

    fn request_poll(&self) {
        if let Some(poll) = self.poll.lock().0 {
            // SAFETY: the lock keeps the worker on this fiber.
            unsafe { poll.as_ref() }.request();
        }
    }

    /// Makes the worker review its slice. Answers whether it has answered the last signal.
    pub(super) fn signal(&self) -> bool {
        let has_answered = !self.is_signalled.swap(true, Ordering::SeqCst);
        self.request_poll();
        has_answered
    }
}

#[derive(Default)]
pub(super) struct Pool {
    sleepers: Vec<Arc<WorkerHandle>>,
    /// How many threads have an actor but no permit.
    detached: usize,
    holds: usize,
    monitor_started: bool,
    /// Whether its threads are to end.
    pub is_closed: bool,
}

impl Pool {
    /// Whether a timer, a socket or the network may wake an actor.
    pub fn expects_events(&self) -> bool {
        self.holds > 0
    }
}

/// The workers of one VM, and the work that waits for them.
#[derive(Default)]
pub(crate) struct Scheduler {
    system: Weak<ActorSystem>,
    permits: Permits,
    lanes: Lanes,
    pub(super) brakes: Brakes,
    pub(super) workers: RwLock<Vec<Arc<WorkerHandle>>>,
    pub(super) pool: Mutex<Pool>,
    /// Signalled when the pool stops being idle.
    pub(super) busy: Condvar,
    /// Signalled when a wait of the host may be over.
    changed: Condvar,
    /// Whether the process is stopping, so that no turn may start.
    halted: AtomicBool,
    has_reported_shortage: AtomicBool,
}

/// Keeps the pool from counting as idle while another thread has the state of an actor.
pub(crate) struct Occupation<'a>(&'a Scheduler);

impl Drop for Occupation<'_> {
    fn drop(&mut self) {
        let mut pool = self.0.pool.lock();
        pool.detached -= 1;
        if self.0.is_idle(&pool) {
            self.0.changed.notify_all();
        }
    }
}

/// Why a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waited {
    /// A program waits for [`Runtime::give_line`](crate::Runtime::give_line).
    ForLine,
    /// There is no work.
    Idle,
}

/// Keeps a VM from finishing while it exists, as a pending timer or an open socket must.
pub struct Hold(Arc<ActorSystem>);

impl Hold {
    pub(crate) fn on(system: &Arc<ActorSystem>) -> Hold {
        system.scheduler.pool.lock().holds += 1;
        Hold(system.clone())
    }

    /// Whether it keeps the VM of `actor` from finishing.
    pub fn covers(&self, actor: &Actor) -> bool {
        Arc::ptr_eq(&self.0, &actor.system)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let scheduler = &self.0.scheduler;
        let mut pool = scheduler.pool.lock();
        pool.holds -= 1;
        if pool.holds == 0 {
            scheduler.changed.notify_all();
        }
    }
}

/// The thread's own stack is as large as a fiber's, for the turns that call Java.
fn start_worker(system: &Arc<ActorSystem>) -> std::io::Result<()> {
    let stacks = Stacks::new()?;
    let thread = std::thread::Builder::new().name("worker".into()).stack_size(NATIVE_STACK);
    system.spawn(thread, |system| worker::work(system, stacks))
}

impl Scheduler {
    pub fn new(permits: usize, system: Weak<ActorSystem>) -> Scheduler {
        Scheduler { system, permits: Permits::new(permits), ..Scheduler::default() }
    }

    /// Makes `actor` run next on the `worker` whose turn has woken it.
    #[inline]
    pub(super) fn schedule_next(&self, actor: Arc<Actor>, worker: &Worker) {
        if let Some(displaced) = worker.handle.next.replace(Some(actor)) {
            worker.queue.push(Runnable::Actor(displaced));
            self.notify();
        }
    }

    /// Queues work that no turn has woken.
    pub(super) fn schedule(&self, runnable: Runnable, lane: Lane) {
        self.lanes.add(lane, runnable);
        if self.permits.is_one_free_for_new_work() {
            self.grant(&mut self.pool.lock());
        } else if lane == Lane::Prompt {
            for worker in self.workers.read().iter() {
                if worker.has_permit.load(Ordering::Relaxed) {
                    worker.signal();
                }
            }
        }
    }

    /// Sets another thread to work, if a permit is free.
    pub(super) fn notify(&self) {
        if self.permits.is_one_free_for_new_work() {
            self.grant(&mut self.pool.lock());
        }
    }

    fn grant(&self, pool: &mut Pool) {
        let is_possible = !self.is_saturated() && !pool.is_closed;
        let Some(system) = is_possible.then(|| self.system.upgrade()).flatten() else { return };
        if let Some(sleeper) = pool.sleepers.pop() {
            sleeper.wake();
        } else if let Err(error) = start_worker(&system) {
            if self.permits.taken() == 0 && self.workers.read().is_empty() {
                system.print_error(&format!("error: cannot start a worker thread: {error}"));
                std::process::exit(1);
            }
            // The threads that exist will get to the work.
            return self.report_shortage(&error);
        }
        self.permits.take();
        if self.permits.taken() == 1 {
            self.busy.notify_one();
        }
        if !pool.monitor_started {
            let monitor = std::thread::Builder::new().name("monitor".into());
            match system.spawn(monitor, super::monitor::watch) {
                Ok(_) => pool.monitor_started = true,
                Err(error) => self.report_shortage(&error),
            }
        }
    }

    /// Says, the first time, that the operating system has refused a thread or a stack.
    fn report_shortage(&self, error: &std::io::Error) {
        if !self.has_reported_shortage.swap(true, Ordering::Relaxed)
            && let Some(system) = self.system.upgrade()
        {
            system.print_error(&format!(
                "warning: cannot start a thread or a stack for one more turn, beside {} that are \
                 in use: {error}. Actors may have to wait until a long turn ends",
                Stacks::count()
            ));
        }
    }

    /// Takes the permit of a thread that is running an actor, and gives it to another. The first
    /// thread gives way at its next poll.
    pub(super) fn revoke(&self, worker: &WorkerHandle) {
        let mut pool = self.pool.lock();
        self.take_work_of(worker);
        if worker.has_permit.swap(false, Ordering::AcqRel) {
            self.permits.give_back();
            pool.detached += 1;
            worker.request_poll();
            if self.permits.look_again(|| self.has_queued()) {
                self.grant(&mut pool);
            }
        }
    }

    /// Lets any worker run the actor in the `next` slot of one that is held up.
    pub(super) fn take_next_of(&self, worker: &WorkerHandle) {
        if let Some(actor) = worker.next.take() {
            self.lanes.add(Lane::Woken, Runnable::Actor(actor));
        }
    }

    /// The same for all that waits for it.
    pub(super) fn take_work_of(&self, worker: &WorkerHandle) {
        self.take_next_of(worker);
        while !worker.stealer.is_empty() {
            if let Some(runnable) = worker.stealer.steal().success() {
                self.lanes.add(Lane::Recent, runnable);
            }
        }
    }

    /// Queues the senders that were held back for `receiver`.
    #[cold]
    pub(super) fn release_senders(&self, receiver: u64) {
        self.schedule_released(self.brakes.release(receiver));
    }

    pub(super) fn review_brakes(&self) {
        if self.brakes.are_applied() {
            self.schedule_released(self.brakes.review(self.is_halted()));
        }
    }

    /// Makes an actor that is held back poll once.
    pub fn rouse(&self, actor: u64) {
        self.schedule_released(self.brakes.unpark(actor));
    }

    fn schedule_released(&self, released: impl IntoIterator<Item = Runnable>) {
        released.into_iter().for_each(|runnable| self.schedule(runnable, Lane::Recent));
    }

    /// See [`Occupation`].
    pub fn occupy(&self) -> Occupation<'_> {
        self.pool.lock().detached += 1;
        Occupation(self)
    }

    pub(super) fn has_queued(&self) -> bool {
        !self.lanes.is_empty()
            || self.workers.read().iter().any(|worker| !worker.stealer.is_empty())
    }

    pub(super) fn has_urgent(&self) -> bool {
        self.lanes.has_urgent()
    }

    pub(super) fn is_saturated(&self) -> bool {
        self.permits.are_all_taken()
    }

    pub(super) fn is_idle(&self, pool: &Pool) -> bool {
        self.permits.taken() + pool.detached == 0
    }

    /// Whether a timer, a socket or the network may wake an actor.
    pub fn expects_events(&self) -> bool {
        self.pool.lock().expects_events()
    }

    /// Makes every running turn poll.
    pub fn poll_all(&self) {
        self.workers.read().iter().for_each(|worker| worker.request_poll());
    }

    /// Makes the host's wait look at the console again.
    pub fn wake_host(&self) {
        let _pool = self.pool.lock();
        self.changed.notify_all();
    }

    pub fn settles_within(
        &self,
        wants_line: impl Fn() -> bool,
        patience: std::time::Duration,
    ) -> bool {
        let is_busy = |pool: &mut Pool| !wants_line() && (!self.is_idle(pool) || self.has_queued());
        !self.changed.wait_while_for(&mut self.pool.lock(), is_busy, patience).timed_out()
    }

    /// Answers whether the pool fell idle within `patience`.
    pub fn rests_within(&self, patience: Duration) -> bool {
        let is_busy = |pool: &mut Pool| !self.is_idle(pool) || self.has_queued();
        !self.changed.wait_while_for(&mut self.pool.lock(), is_busy, patience).timed_out()
    }

    pub fn halt(&self) {
        self.halted.store(true, Ordering::SeqCst);
        self.review_brakes();
    }

    #[inline]
    pub fn is_halted(&self) -> bool {
        self.halted.load(Ordering::Relaxed)
    }

    pub fn wait(&self, wants_line: impl Fn() -> bool, for_holds: bool) -> Waited {
        let mut pool = self.pool.lock();
        loop {
            if wants_line() {
                return Waited::ForLine;
            }
            let has_work =
                !self.is_idle(&pool) || self.has_queued() || (for_holds && pool.holds > 0);
            if !has_work || pool.is_closed {
                return Waited::Idle;
            }
            self.changed.wait(&mut pool);
        }
    }

    /// Waits until the turns have ended, as they do once their system is closing, and then makes the
    /// threads end.
    pub(super) fn close(&self) {
        self.halt();
        self.poll_all();
        let mut pool = self.pool.lock();
        // Without permits, nothing would ever take what is queued.
        let is_busy = |pool: &mut Pool| !self.is_idle(pool) || self.has_queued();
        self.changed.wait_while(&mut pool, |pool| self.permits.total() > 0 && is_busy(pool));
        pool.is_closed = true;
        pool.sleepers.drain(..).for_each(|sleeper| sleeper.dismiss());
        self.busy.notify_all();
        self.changed.notify_all();
    }

    /// Drops what has been queued since then.
    pub(super) fn drop_work(&self) {
        for lane in [Lane::Prompt, Lane::Woken, Lane::Recent, Lane::Busy] {
            while self.lanes.take(lane).is_some() {}
        }
        drop(self.brakes.review(true));
        self.workers.write().clear();
    }
}
