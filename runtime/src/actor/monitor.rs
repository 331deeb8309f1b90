//! The thread that keeps long turns from starving other actors, and [reclaims](crate::reclaim) shared
//! memory. It sleeps while the pool is idle.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::scheduler::Runnable;
use crate::{instance, reclaim};

/// How long a woken actor can wait behind its waker's turn before another worker may take it.
const TICK: Duration = Duration::from_millis(1);
/// How many ticks a turn may run while others wait. Each suspended turn occupies a thread, so the
/// slice grows with their number, up to [`MAX_SLICE`].
const MIN_SLICE: u32 = 10;
const MAX_SLICE: u32 = 320;
/// While nothing waits it looks less and less often, down to once in this many ticks.
const MAX_STRIDE: u32 = 8;
/// Every so many ticks, gathered output is written.
const FLUSH_TICKS: u32 = 16;

/// Its stack, on which the deepest syntax trees are dropped.
pub(super) const STACK: usize = 64 << 20;

pub(super) fn watch() {
    let runtime = instance::current();
    let scheduler = &runtime.scheduler;
    // For each worker: its activity at the last tick, and for how many ticks that has not changed.
    let mut seen: Vec<(u64, u32)> = Vec::new();
    let (mut unflushed, mut calm) = (0, 0);
    loop {
        let stride = (1 + calm / 4).min(MAX_STRIDE);
        std::thread::sleep(TICK * stride);
        (unflushed, calm) = (unflushed + stride, calm + u32::from(stride < MAX_STRIDE));
        if reclaim::is_due() {
            reclaim::run(runtime);
        }
        let is_idle = scheduler.is_idle(&scheduler.pool.lock());
        if is_idle || unflushed >= FLUSH_TICKS {
            unflushed = 0;
            runtime.console.try_flush();
        }
        if is_idle {
            let mut pool = scheduler.pool.lock();
            if scheduler.is_idle(&pool) && !runtime.console.has_output() && !reclaim::is_due() {
                scheduler.busy.wait(&mut pool);
                calm = 0;
            }
            continue;
        }
        let workers = scheduler.workers.read().clone();
        seen.resize(workers.len(), (0, 0));
        let slice =
            (MIN_SLICE << (scheduler.suspended.load(Ordering::Relaxed) / 2).min(8)).min(MAX_SLICE);
        for (worker, (activity, ticks)) in workers.iter().zip(&mut seen) {
            let now = worker.activity.load(Ordering::Relaxed);
            *ticks = if now == *activity && now % 2 == 1 { *ticks + stride } else { 0 };
            *activity = now;
            if *ticks == 0 {
                continue;
            }
            if let Some(waiting) = worker.next.take() {
                scheduler.injector.push(Runnable::Actor(waiting));
            }
            if scheduler.has_queued() {
                calm = 0;
                if *ticks >= slice && scheduler.is_saturated() {
                    scheduler.revoke(worker);
                }
                scheduler.notify();
            }
        }
    }
}
