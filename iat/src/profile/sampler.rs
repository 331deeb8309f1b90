//! Taking samples. The system signals whichever thread is using the processor, and the handler queues
//! a copy of that thread's call stack. Another thread counts the copies.

use std::collections::HashMap;
use std::io;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crossbeam_queue::ArrayQueue;
use parking_lot::Mutex;
use runtime::profile::{Position, Sample};

use super::calls::Calls;

/// The processor time between two samples. A system may round it up to its own tick.
const PERIOD: libc::timeval = libc::timeval { tv_sec: 0, tv_usec: 1000 };
/// How often the queue is emptied, and how much it holds: enough for fifty busy cores.
const COUNTING_PERIOD: Duration = Duration::from_millis(20);
const QUEUE_LENGTH: usize = 1024;

static QUEUE: LazyLock<ArrayQueue<Sample>> = LazyLock::new(|| ArrayQueue::new(QUEUE_LENGTH));
static COUNTS: LazyLock<Mutex<HashMap<Vec<Position>, u64>>> = LazyLock::new(Mutex::default);
/// The samples of threads that were running no actor.
static OUTSIDE: AtomicU64 = AtomicU64::new(0);
/// Those for which the queue had no room.
static LOST: AtomicU64 = AtomicU64::new(0);

pub fn start() -> io::Result<()> {
    let queue = &*QUEUE;
    let take_sample = move || {
        let Some(sample) = runtime::profile::sample() else {
            OUTSIDE.fetch_add(1, Ordering::Relaxed);
            return;
        };
        if queue.push(sample).is_err() {
            LOST.fetch_add(1, Ordering::Relaxed);
        }
    };
    // SAFETY: the handler neither allocates nor locks. It cannot interrupt a `pop` and then wait for
    // it: the counting thread runs no actor, and `stop` ends the signals first.
    unsafe { signal_hook::low_level::register(libc::SIGPROF, take_sample) }?;
    std::thread::Builder::new().name("profiler".into()).spawn(|| {
        loop {
            std::thread::sleep(COUNTING_PERIOD);
            count_queued(&mut COUNTS.lock());
        }
    })?;
    set_timer(PERIOD)
}

/// Ends the sampling, and answers all that it found.
pub fn stop() -> Calls {
    // If the timer goes on, there are only a few more samples.
    _ = set_timer(libc::timeval { tv_sec: 0, tv_usec: 0 });
    let mut counts = COUNTS.lock();
    count_queued(&mut counts);
    let mut calls = Calls::default();
    for (positions, count) in counts.iter() {
        calls.add(positions.iter().flat_map(|position| position.activities()).collect(), *count);
    }
    calls.outside = OUTSIDE.load(Ordering::Relaxed);
    calls.lost = LOST.load(Ordering::Relaxed);
    calls
}

fn count_queued(counts: &mut HashMap<Vec<Position>, u64>) {
    while let Some(sample) = QUEUE.pop() {
        *counts.entry(sample.positions().into()).or_default() += 1;
    }
}

fn set_timer(period: libc::timeval) -> io::Result<()> {
    let timer = libc::itimerval { it_interval: period, it_value: period };
    // SAFETY: the first pointer is to a live local, and the second may be null.
    match unsafe { libc::setitimer(libc::ITIMER_PROF, &timer, std::ptr::null_mut()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
