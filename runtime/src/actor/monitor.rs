//! The thread that keeps long turns from starving other actors. It sleeps while the pool is idle.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::scheduler::Runnable;
use crate::instance;

/// How long a woken actor can wait behind its waker's turn before another worker may take it.
const TICK: Duration = Duration::from_millis(1);
/// How many ticks a turn may run while others wait. Each suspended turn occupies a thread, so the
/// slice grows with their number, up to [`MAX_SLICE`].
const MIN_SLICE: u32 = 10;
const MAX_SLICE: u32 = 320;
/// Every so many ticks, gathered output is written.
const FLUSH_TICKS: u32 = 16;

pub(super) fn watch() {
    let runtime = instance::current();
    let scheduler = &runtime.scheduler;
    // For each worker: its activity at the last tick, and for how many ticks that has not changed.
    let mut seen: Vec<(u64, u32)> = Vec::new();
    for tick in (0..FLUSH_TICKS).cycle() {
        std::thread::sleep(TICK);
        let is_idle = scheduler.is_idle(&scheduler.pool.lock());
        if is_idle || tick == 0 {
            runtime.console.try_flush();
        }
        if is_idle {
            let mut pool = scheduler.pool.lock();
            if scheduler.is_idle(&pool) && !runtime.console.has_output() {
                scheduler.busy.wait(&mut pool);
            }
            continue;
        }
        let workers = scheduler.workers.read().clone();
        seen.resize(workers.len(), (0, 0));
        let slice =
            (MIN_SLICE << (scheduler.suspended.load(Ordering::Relaxed) / 2).min(8)).min(MAX_SLICE);
        for (worker, (activity, ticks)) in workers.iter().zip(&mut seen) {
            let now = worker.activity.load(Ordering::Relaxed);
            *ticks = if now == *activity && now % 2 == 1 { *ticks + 1 } else { 0 };
            *activity = now;
            if *ticks == 0 {
                continue;
            }
            if let Some(waiting) = worker.next.take() {
                scheduler.injector.push(Runnable::Actor(waiting));
            }
            if scheduler.has_queued() {
                if *ticks >= slice && scheduler.is_saturated() {
                    scheduler.revoke(worker);
                }
                scheduler.notify();
            }
        }
    }
}
