//! The thread that keeps time for the workers. It sleeps while the pool is idle.
//!
//! At each tick it signals the workers, which then decide whether their slices are over. One that
//! does not answer is in a long or blocked native, and loses its permit to a spare thread.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::ActorSystem;
use super::scheduler::Scheduler;

/// The time between two signals. It is about how long a light actor waits beside busy ones.
const TICK: Duration = Duration::from_millis(1);
/// While nothing waits, and nothing can come from outside, it looks less and less often, down to once
/// in this many ticks.
const MAX_STRIDE: u32 = 8;
/// The same while the workers wait for cores. On a machine with hundreds of VMs, their monitors would
/// otherwise take the time that their workers are waiting for.
const STARVED_STRIDE: u32 = 16;
/// How many signals a worker may miss while others wait, and while an event from outside does. Fewer
/// would start threads whenever the machine is busy.
const PATIENCE: u32 = 10;
const URGENT_PATIENCE: u32 = 2;
/// How often gathered output is written.
const FLUSH_PERIOD: Duration = Duration::from_millis(16);
/// How often the senders that are held back are looked at.
const REVIEW_PERIOD: Duration = Duration::from_millis(100);

/// A duty that comes round.
struct Every(Duration, Instant);

impl Every {
    fn is_due(&mut self, now: Instant) -> bool {
        let is_due = now >= self.1;
        if is_due {
            self.1 = now + self.0;
        }
        is_due
    }
}

pub(super) fn watch(system: Arc<ActorSystem>) {
    super::prefer_latency();
    let Some(host) = system.host() else { return };
    let scheduler = &system.scheduler;
    let mut flush = Every(FLUSH_PERIOD, Instant::now());
    let mut review = Every(REVIEW_PERIOD, Instant::now());
    let mut calm_ticks = 0;
    loop {
        let stride = if is_starved(scheduler) {
            STARVED_STRIDE
        } else {
            (1 + calm_ticks / 4).min(MAX_STRIDE)
        };
        std::thread::sleep(TICK * stride);
        coarsetime::Instant::update();
        let now = Instant::now();
        if review.is_due(now) {
            scheduler.review_brakes();
        }
        let is_contended = signal_workers(scheduler);
        let mut pool = scheduler.pool.lock();
        let is_calm = !is_contended && !pool.expects_events() && !scheduler.brakes.are_applied();
        calm_ticks = if is_calm { calm_ticks + u32::from(stride < MAX_STRIDE) } else { 0 };
        host.reclaim_if_due();
        if pool.is_closed {
            return;
        } else if scheduler.is_idle(&pool) && !host.has_output() {
            scheduler.busy.wait(&mut pool);
            calm_ticks = 0;
        } else if scheduler.is_idle(&pool) || flush.is_due(now) {
            drop(pool);
            host.try_flush();
        }
    }
}

/// Whether there are workers with permits, and none of them has had a core to look for work with.
fn is_starved(scheduler: &Scheduler) -> bool {
    let workers = scheduler.workers.read();
    let mut awake =
        workers.iter().filter(|worker| worker.has_permit.load(Ordering::Relaxed)).peekable();
    awake.peek().is_some()
        && awake.all(|worker| {
            !worker.has_work.load(Ordering::Relaxed)
                && worker.missed_signals.load(Ordering::Relaxed) > 0
        })
}

/// Answers whether any work is waiting for a worker.
fn signal_workers(scheduler: &Scheduler) -> bool {
    let workers = scheduler.workers.read().clone();
    for worker in &workers {
        if !worker.has_permit.load(Ordering::Acquire) {
            // It may be in a native still, and have woken actors there.
            scheduler.take_work_of(worker);
        } else if worker.signal() {
            worker.missed_signals.store(0, Ordering::Relaxed);
        } else {
            let missed = worker.missed_signals.fetch_add(1, Ordering::Relaxed) + 1;
            scheduler.take_next_of(worker);
            let patience = if scheduler.has_urgent() { URGENT_PATIENCE } else { PATIENCE };
            let is_stuck = missed >= patience && worker.has_work.load(Ordering::Relaxed);
            if is_stuck && scheduler.is_saturated() && scheduler.has_queued() {
                scheduler.revoke(worker);
            }
        }
    }
    let is_contended = scheduler.has_queued();
    if is_contended {
        scheduler.notify();
    }
    is_contended
}
