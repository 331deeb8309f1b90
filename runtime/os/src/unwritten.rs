//! Output that programs have handed over and the operating system has not taken yet.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use runtime::actor::Hold;

/// How long an exit waits for it. A peer that never reads must not keep the process for ever.
const FLUSH_TIME: Duration = Duration::from_secs(3);

static COUNT: Mutex<usize> = Mutex::new(0);
static NONE_LEFT: Condvar = Condvar::new();

/// Exists for as long as some output waits.
pub struct Unwritten {
    _hold: Hold,
}

impl Unwritten {
    pub fn new(hold: Hold) -> Unwritten {
        *COUNT.lock() += 1;
        Unwritten { _hold: hold }
    }
}

impl Drop for Unwritten {
    fn drop(&mut self) {
        let mut count = COUNT.lock();
        *count -= 1;
        if *count == 0 {
            NONE_LEFT.notify_all();
        }
    }
}

/// Waits a bounded time for sockets and files to take what was written. Answers whether they did.
pub fn flush() -> bool {
    !NONE_LEFT.wait_while_for(&mut COUNT.lock(), |count| *count > 0, FLUSH_TIME).timed_out()
}
