//! One thread of the pool: how it finds its next actor, sleeps, and gives way.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};
use std::time::Duration;

use crossbeam_deque::Steal;
use parking_lot::MutexGuard;

use super::{Pool, Runnable, Scheduler, Slot, WorkerHandle};
use crate::actor::Actor;
use crate::instance::{self, Runtime};
use crate::reclaim;
use crate::vm::{Vm, native_stack_pointer};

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

/// The scheduling state of one thread.
pub(crate) struct Worker {
    pub(super) handle: Arc<WorkerHandle>,
    pub(super) queue: crossbeam_deque::Worker<Runnable>,
    picks: u32,
    /// How many messages it has sent to long mailboxes.
    hurried: u32,
    /// The turns that the statistics do not include yet.
    pub turns: u64,
    /// What [`reclaim::enter`] last answered between two actors.
    stops: Cell<u64>,
}

/// The life of a worker thread, which starts with a permit.
pub(super) fn work() {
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
    pub fn requeue(&self, runtime: &'static Runtime, actor: Arc<Actor>) {
        let is_alone = self.queue.is_empty() && !self.handle.next.is_occupied();
        self.queue.push(Runnable::Actor(actor));
        if !is_alone {
            runtime.scheduler.notify();
        }
    }

    /// Whether another actor waits for this worker.
    pub fn has_waiting(&mut self, runtime: &Runtime) -> bool {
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
    pub fn pace(&mut self, runtime: &'static Runtime, backlog: usize) {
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
