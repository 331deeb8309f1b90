//! One thread of the pool: how it finds its next work, switches fibers and sleeps.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::lanes::{self, Job, Lane, ROTATION, Runnable, Slice};
use super::{Pool, Scheduler, WorkerHandle};
use crate::actor::agenda::SpareQueues;
use crate::actor::fiber::{Fiber, Pause, Stacks};
use crate::actor::presence::Presence;
use crate::actor::{Actor, ActorSystem};
use crate::vm::raw::native_stack_pointer;

/// How often a worker looks for work again before it sleeps. Waking it costs about as much.
const SPINS: u32 = 200;
/// The same once there are sockets. The next work then often comes from an I/O thread, which a
/// spinning worker would keep off its core, so the worker yields between looks.
const YIELDS: u32 = 32;
/// On a crowded machine each yield takes long. A worker then sleeps, which lets the monitor sleep too.
const YIELDING_TIME: Duration = Duration::from_millis(1);
/// How long after one theft a worker may steal again. Moving an actor and its messages to another core
/// costs more than a short turn does, so such turns are left where they are, or taken in batches.
const THEFT_PERIOD: Duration = Duration::from_micros(50);
/// How many actors may wait in a worker's lane before a turn that makes more lets them run.
const MAX_BACKLOG: usize = 2048;

/// The scheduling state of one thread. Its loop and the turn that it runs both use it.
pub(crate) struct Worker {
    pub system: Arc<ActorSystem>,
    pub(super) handle: Arc<WorkerHandle>,
    /// Its `Local` lane.
    pub(super) queue: crossbeam_deque::Worker<Runnable>,
    pub presence: Presence,
    pub spare_queues: SpareQueues,
    /// An address of the thread's own stack above all the frames of turns.
    pub stack_base: usize,
    slice: Cell<Slice>,
    slice_is_fresh: Cell<bool>,
    slice_is_over: Cell<bool>,
    /// The position in the rotation of the lane that had the last slice.
    rotation: Cell<usize>,
    /// When it started on the running actor, if that came from a shared lane.
    job_started: Cell<Option<Instant>>,
    /// When it last took work from another worker.
    last_theft: Cell<Option<Instant>>,
    /// The fiber that it goes on with when a turn keeps the present one.
    spare: Cell<Option<Box<Fiber>>>,
    /// The turns that the statistics do not include yet.
    turns: Cell<u64>,
}

/// The life of a worker thread, which starts with a permit.
pub(super) fn work(system: Arc<ActorSystem>, stacks: Stacks) {
    let Some(host) = system.host() else { return };
    tracing::debug!(target: "at.eventloops", "a worker starts");
    coarsetime::Instant::update();
    let worker = Worker::new(system);
    // SAFETY: only fibers keep this reference. No worker ends before all turns have, and then the only
    // fibers that have it are this one's own two, which are dropped below.
    let worker: &'static Worker = unsafe { &*std::ptr::from_ref(&worker) };
    let mut fiber = Fiber::new(stacks, host, worker);
    fiber.vm().heap.make_nursery();
    worker.handle.set_poll(Some(fiber.poll()));
    worker.scheduler().workers.write().push(worker.handle.clone());
    worker.presence.arrive();
    while let Some(runnable) = worker.next_work() {
        let pause = match runnable {
            Runnable::Actor(actor) => fiber.run(actor),
            Runnable::Turn(turn) => {
                let idle = worker.switch(&mut fiber, turn);
                worker.spare.set(Some(idle));
                fiber.resume()
            }
            Runnable::Thread(other) => {
                worker.hand_over(other);
                None
            }
        };
        if let Some(pause) = pause {
            let spare = worker.spare.take().expect("a turn pauses only if there is a spare fiber");
            let turn = worker.switch(&mut fiber, spare);
            worker.set_aside(Runnable::Turn(turn), pause);
        }
    }
    worker.presence.leave();
    worker.handle.set_poll(None);
    drop((fiber, worker.spare.take()));
}

impl Worker {
    /// A worker for the calling thread.
    pub(super) fn new(system: Arc<ActorSystem>) -> Worker {
        let queue = crossbeam_deque::Worker::new_fifo();
        Worker {
            system,
            handle: Arc::new(WorkerHandle::new(queue.stealer())),
            queue,
            presence: Presence::default(),
            spare_queues: SpareQueues::default(),
            last_theft: Cell::new(None),
            stack_base: native_stack_pointer(),
            slice: Cell::new(Slice::begin(Lane::Local, Duration::ZERO)),
            slice_is_fresh: Cell::new(false),
            slice_is_over: Cell::new(false),
            rotation: Cell::new(0),
            job_started: Cell::new(None),
            spare: Cell::new(None),
            turns: Cell::new(0),
        }
    }

    fn scheduler(&self) -> &Scheduler {
        &self.system.scheduler
    }

    /// Makes `next` the `current` fiber, and answers the previous one.
    fn switch(&self, current: &mut Box<Fiber>, mut next: Box<Fiber>) -> Box<Fiber> {
        next.take_over(current);
        self.handle.set_poll(Some(next.poll()));
        std::mem::replace(current, next)
    }

    /// Makes sure that the running turn can keep its fiber. If not, it says why, once.
    pub fn has_spare_fiber(&'static self) -> bool {
        let make = || match Stacks::new() {
            Ok(stacks) => Some(Fiber::new(stacks, self.system.host()?, self)),
            Err(error) => {
                self.scheduler().report_shortage(&error);
                None
            }
        };
        let spare = self.spare.take().or_else(make);
        let has_spare = spare.is_some();
        self.spare.set(spare);
        has_spare
    }

    #[inline]
    pub fn has_permit(&self) -> bool {
        self.handle.has_permit.load(Ordering::Acquire)
    }

    #[inline]
    pub fn count_turns(&self, turns: u64) {
        self.turns.set(self.turns.get() + turns);
    }

    fn publish_turns(&self) {
        self.system.statistics.turns.fetch_add(self.turns.take(), Ordering::Relaxed);
    }

    /// Answers whether the worker has been signalled, and if so decides whether its slice is over.
    #[inline]
    pub fn answer_signal(&self) -> bool {
        let is_signalled = self.handle.is_signalled.load(Ordering::Acquire);
        if is_signalled {
            self.review_slice();
        }
        is_signalled
    }

    #[cold]
    fn review_slice(&self) {
        self.handle.is_signalled.store(false, Ordering::SeqCst);
        self.publish_turns();
        let (scheduler, slice) = (self.scheduler(), self.slice.get());
        let waiting = scheduler.lanes.waiting(!self.queue.is_empty());
        if slice.ends(slice.started.elapsed(), waiting) {
            // If a permit is free, another thread can see to those that wait.
            scheduler.notify();
            self.slice_is_over.set(true);
        }
    }

    /// Whether the running actor must let others have the worker.
    #[inline]
    pub fn must_give_way(&self) -> bool {
        self.slice_is_over.get() || !self.has_permit()
    }

    /// Whether the running actor has woken one that waits for it to finish.
    #[inline]
    pub fn has_next(&self) -> bool {
        self.handle.next.is_occupied()
    }

    /// Whether the actors that the running turn has made are piling up.
    pub fn has_backlog(&self) -> bool {
        self.queue.len() > MAX_BACKLOG && self.system.stepping.is_none()
    }

    /// The lane that the running actor has earned, if this run has shown that.
    #[inline]
    pub(in crate::actor) fn earned_lane(&self, has_turns: bool) -> Option<Lane> {
        let started = self.job_started.take()?;
        Some(lanes::earned_by(self.slice.get().used + started.elapsed(), has_turns))
    }

    /// Whether the slice is for work that an event from outside has started.
    #[inline]
    pub fn is_urgent(&self) -> bool {
        matches!(self.slice.get().lane, Lane::Prompt | Lane::Woken)
    }

    /// Whether the actor that it is starting on is the first of its slice.
    #[inline]
    pub fn take_fresh_slice(&self) -> bool {
        self.slice_is_fresh.take()
    }

    /// There is none once the pool is closed.
    fn next_work(&self) -> Option<Runnable> {
        self.handle.has_work.store(false, Ordering::Relaxed);
        loop {
            self.presence.pass();
            self.answer_signal();
            if self.has_permit()
                && let Some(runnable) = self.pick()
            {
                self.handle.has_work.store(true, Ordering::Relaxed);
                return Some(runnable);
            }
            self.publish_turns();
            let pool = self.scheduler().pool.lock();
            if pool.is_closed {
                return None;
            }
            self.sleep(pool);
        }
    }

    /// The actor that the last one has woken, if it can have the rest of the slice. The fiber then
    /// goes straight on with it.
    #[inline]
    pub fn next_in_chain(&self) -> Option<Arc<Actor>> {
        self.answer_signal();
        if self.must_give_way() { None } else { self.handle.next.take() }
    }

    #[inline]
    fn pick(&self) -> Option<Runnable> {
        let mut slice = self.slice.get();
        let next = self.handle.next.take().map(Runnable::Actor);
        if self.slice_is_over.take() {
            if let Some(rest_of_chain) = next {
                self.scheduler().lanes.add_unfinished(rest_of_chain, &slice);
                self.scheduler().notify();
            }
            return self.begin_slice(slice.lane == Lane::Prompt).or_else(|| self.search());
        }
        if next.is_some() {
            return next;
        }
        let sharing_slice = match slice.lane {
            Lane::Prompt => self.take_shared(Lane::Prompt).map(|job| job.runnable),
            _ => {
                (slice.lane, slice.used) = (Lane::Local, Duration::ZERO);
                self.slice.set(slice);
                self.queue.pop()
            }
        };
        sharing_slice.or_else(|| self.begin_slice(false)).or_else(|| self.search())
    }

    fn take_shared(&self, lane: Lane) -> Option<Job> {
        let job = self.scheduler().lanes.take(lane)?;
        self.job_started.set(Some(Instant::now()));
        Some(job)
    }

    /// Chooses the lane for a new slice. It `is_owed` to the others if prompt work has had the last.
    fn begin_slice(&self, is_owed: bool) -> Option<Runnable> {
        let begin = |lane: Lane| {
            let job = match lane {
                Lane::Local => Job { runnable: self.queue.pop()?, used: Duration::ZERO },
                _ => self.take_shared(lane)?,
            };
            self.slice.set(Slice { is_protected: is_owed, ..Slice::begin(lane, job.used) });
            self.slice_is_fresh.set(matches!(job.runnable, Runnable::Actor(_)));
            Some(job.runnable)
        };
        let rotate = || {
            ROTATION.iter().find_map(|_| {
                self.rotation.set((self.rotation.get() + 1) % ROTATION.len());
                begin(ROTATION[self.rotation.get()])
            })
        };
        if is_owed {
            rotate().or_else(|| begin(Lane::Prompt))
        } else {
            begin(Lane::Prompt).or_else(rotate)
        }
    }

    /// Looks for work for a while, in the shared lanes and in those of other workers.
    fn search(&self) -> Option<Runnable> {
        let expects_io = self.system.expects_io();
        let mut looks = if expects_io { YIELDS } else { SPINS };
        let mut first_yield = None;
        while looks > 0 {
            if expects_io {
                if first_yield.get_or_insert_with(Instant::now).elapsed() > YIELDING_TIME {
                    break;
                }
                std::thread::yield_now();
            } else {
                (0..16).for_each(|_| std::hint::spin_loop());
            }
            if !self.scheduler().lanes.is_empty()
                && let Some(runnable) = self.begin_slice(false)
            {
                return Some(runnable);
            }
            if self.last_theft.get().is_some_and(|time| time.elapsed() < THEFT_PERIOD) {
                continue;
            }
            if let Some(stolen) = self.steal() {
                self.slice.set(Slice::begin(Lane::Local, Duration::ZERO));
                self.last_theft.set(Some(self.slice.get().started));
                return Some(stolen);
            }
            self.last_theft.set(None);
            looks -= 1;
        }
        None
    }

    fn steal(&self) -> Option<Runnable> {
        let workers = self.scheduler().workers.read();
        let (last, first) = workers.split_at(fastrand::usize(..workers.len()));
        let mut victims = first.iter().chain(last).filter(|other| !other.stealer.is_empty());
        victims.find_map(|other| other.stealer.steal_batch_and_pop(&self.queue).success())
    }

    fn hand_over(&self, other: Arc<WorkerHandle>) {
        let mut pool = self.scheduler().pool.lock();
        if !self.has_permit() {
            self.queue.push(Runnable::Thread(other));
            return self.sleep(pool);
        }
        pool.detached -= 1;
        self.handle.has_permit.store(false, Ordering::Release);
        other.wake();
        self.park(pool);
    }

    fn sleep(&self, mut pool: MutexGuard<Pool>) {
        if self.handle.has_permit.swap(false, Ordering::AcqRel) {
            self.scheduler().permits.give_back();
        } else {
            pool.detached -= 1;
        }
        self.park(pool);
    }

    fn park(&self, mut pool: MutexGuard<Pool>) {
        let scheduler = self.scheduler();
        scheduler.take_work_of(&self.handle);
        pool.sleepers.push(self.handle.clone());
        if scheduler.permits.look_again(|| scheduler.has_queued()) {
            scheduler.grant(&mut pool);
        } else if scheduler.is_idle(&pool) {
            scheduler.changed.notify_all();
        }
        drop(pool);
        self.presence.leave();
        self.await_permit();
        self.presence.arrive();
    }

    fn await_permit(&self) {
        while !self.handle.woken.swap(false, Ordering::Acquire) {
            std::thread::park();
        }
        // The monitor may have been asleep too.
        coarsetime::Instant::update();
        self.slice_is_over.set(false);
        self.slice.set(Slice::begin(Lane::Local, self.slice.get().used));
    }

    /// Lets any worker run the actor that the running one has woken.
    pub fn release_next(&self) {
        if let Some(actor) = self.handle.next.take() {
            self.queue.push(Runnable::Actor(actor));
            self.scheduler().notify();
        }
    }

    /// Queues work that the worker has stopped in the middle of, for the reason `pause`.
    pub(in crate::actor) fn set_aside(&self, runnable: Runnable, pause: Pause) {
        let scheduler = self.scheduler();
        self.job_started.set(None);
        match pause {
            Pause::Preempted => {
                self.release_next();
                scheduler.lanes.add_unfinished(runnable, &self.slice.get());
            }
            Pause::Backlog => self.queue.push(runnable),
            Pause::HeldBack(sender) => match scheduler.brakes.park(sender, runnable) {
                Some(released) => self.queue.push(released),
                None => return,
            },
        }
        scheduler.notify();
    }

    /// Puts an actor that still has turns behind those that wait for this worker.
    pub fn requeue(&self, actor: Arc<Actor>) {
        let is_alone = self.queue.is_empty() && !self.has_next();
        self.queue.push(Runnable::Actor(actor));
        if !is_alone {
            self.scheduler().notify();
        }
    }

    /// Queues an actor that has more to do for an event from outside.
    pub fn requeue_urgently(&self, actor: Arc<Actor>) {
        if self.must_give_way() {
            self.release_next();
        }
        let slice = Slice { lane: Lane::Woken, ..self.slice.get() };
        self.scheduler().lanes.add_unfinished(Runnable::Actor(actor), &slice);
        self.scheduler().notify();
    }

    /// Gives way in a turn that cannot leave its thread: another thread gets the permit, and this
    /// one waits in a lane.
    pub fn wait_for_turn(&self) {
        let scheduler = self.scheduler();
        scheduler.revoke(&self.handle);
        let mut pool = scheduler.pool.lock();
        if scheduler.is_saturated() {
            scheduler
                .lanes
                .add_unfinished(Runnable::Thread(self.handle.clone()), &self.slice.get());
            drop(pool);
            return self.await_permit();
        }
        // No other thread wants it, or none could be started.
        pool.detached -= 1;
        scheduler.permits.take();
        self.handle.has_permit.store(true, Ordering::Release);
        self.slice_is_over.set(false);
    }
}
