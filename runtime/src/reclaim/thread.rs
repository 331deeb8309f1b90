//! The thread that reclaims, and when it does. It starts with the first reclamation.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::Thread;
use std::time::{Duration, Instant};

use frontend::growth;
use parking_lot::{Condvar, Mutex};

/// How many bytes of transient things are made between two reclamations, at least. Fewer would
/// lower a service's memory by as much, and have its heaps read more often.
const MIN_GROWTH: usize = 1 << 20;
/// How many more may be made during a reclamation before their makers wait for it.
const MAX_LEAD: usize = 32 << 20;
/// The longest that one waits at a time, so that a blocked reclamation only slows it down.
const MAX_WAIT: Duration = Duration::from_millis(250);
/// Under stress, it rests for this many times as long as each reclamation takes.
const STRESS_RATIO: u32 = 2;
/// Its stack, on which the deepest syntax trees are dropped.
const STACK: usize = 64 << 20;

/// It holds `None` if the thread could not be started.
static THREAD: OnceLock<Option<Thread>> = OnceLock::new();
static THRESHOLD: AtomicUsize = AtomicUsize::new(MIN_GROWTH);
/// Set from a request until the end of its reclamation.
static IS_WANTED: AtomicBool = AtomicBool::new(false);
static ENDED: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());

/// Whether enough has been made since the last reclamation began.
pub(crate) fn is_due() -> bool {
    growth::bytes() > THRESHOLD.load(Ordering::Relaxed)
}

/// Whether things are made faster than they are freed.
pub(crate) fn is_far_behind() -> bool {
    growth::bytes() > 2 * THRESHOLD.load(Ordering::Relaxed) + MAX_LEAD
}

/// Starts a reclamation, unless one is under way.
pub(crate) fn request() {
    if IS_WANTED.load(Ordering::Relaxed) || IS_WANTED.swap(true, Ordering::AcqRel) {
        return;
    }
    let start = || {
        let builder = std::thread::Builder::new().name("reclaimer".into()).stack_size(STACK);
        match builder.spawn(serve) {
            Ok(handle) => Some(handle.thread().clone()),
            Err(error) => {
                THRESHOLD.store(usize::MAX / 4, Ordering::Relaxed);
                let warning = format!(
                    "warning: cannot start a thread, so unused code will not be freed: {error}"
                );
                super::systems().iter().for_each(|system| system.print_error(&warning));
                None
            }
        }
    };
    if let Some(thread) = THREAD.get_or_init(start) {
        thread.unpark();
    }
}

/// Waits for the end of a reclamation. The caller must not be a worker that is present.
pub(crate) fn await_end() {
    let (lock, ended) = &ENDED;
    let mut guard = lock.lock();
    request();
    ended.wait_for(&mut guard, MAX_WAIT);
}

/// Waits until no reclamation is due or under way. No turn may be running.
pub(crate) fn await_rest() {
    if is_due() {
        request();
    }
    let (lock, ended) = &ENDED;
    let mut guard = lock.lock();
    while IS_WANTED.load(Ordering::Acquire) && THREAD.get().is_none_or(Option::is_some) {
        ended.wait_for(&mut guard, MAX_WAIT);
    }
}

fn serve() {
    loop {
        while !IS_WANTED.load(Ordering::Acquire) {
            std::thread::park();
        }
        let started = Instant::now();
        let outcome = super::run();
        if let Ok(weight) = outcome {
            THRESHOLD.store(MIN_GROWTH + weight, Ordering::Relaxed);
        }
        for system in super::systems() {
            let counter = match outcome {
                Ok(_) => &system.statistics.reclamations,
                Err(super::Abandoned) => &system.statistics.abandoned_reclamations,
            };
            counter.fetch_add(1, Ordering::Relaxed);
        }
        if super::IS_STRESSED.load(Ordering::Relaxed) && !is_due() {
            std::thread::sleep(started.elapsed() * STRESS_RATIO);
        }
        let (lock, ended) = &ENDED;
        let _guard = lock.lock();
        IS_WANTED.store(is_due(), Ordering::Release);
        ended.notify_all();
    }
}
