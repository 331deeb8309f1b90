//! Virtual time, and seeded chance.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;
use runtime::{Clock, Randomness};

/// Every simulation starts at midnight on 1 January 2030, UTC.
const START: Duration = Duration::from_secs(1_893_456_000);
/// A turn that reads the clock this often is waiting for it. Each further reading takes some time.
const FREE_READINGS: u64 = 10_000;
const READING: Duration = Duration::from_micros(100);

#[derive(Default)]
pub(crate) struct VirtualClock {
    nanoseconds: AtomicU64,
    readings: AtomicU64,
}

impl VirtualClock {
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Relaxed))
    }

    /// It does not go back.
    pub fn advance_to(&self, time: Duration) {
        self.nanoseconds.fetch_max(time.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
        self.begin_turn();
    }

    pub fn begin_turn(&self) {
        self.readings.store(0, Relaxed);
    }

    /// The same as [`Clock::since_1970`], which this does not count as a reading.
    pub fn date(&self) -> Duration {
        START + self.now()
    }
}

impl Clock for VirtualClock {
    fn elapsed(&self) -> Duration {
        if self.readings.fetch_add(1, Relaxed) >= FREE_READINGS {
            self.nanoseconds.fetch_add(READING.as_nanos() as u64, Relaxed);
        }
        self.now()
    }

    fn since_1970(&self) -> Duration {
        START + self.elapsed()
    }

    fn is_running(&self) -> bool {
        false
    }
}

/// Identifiers have a generator of their own, so that the order of exports changes no random number.
pub(crate) struct SeededRandomness {
    fractions: Mutex<Rng>,
    secrets: Mutex<Rng>,
}

impl SeededRandomness {
    pub fn new(dice: &mut Rng) -> SeededRandomness {
        SeededRandomness { fractions: dice.fork().into(), secrets: dice.fork().into() }
    }
}

impl Randomness for SeededRandomness {
    fn fraction(&self) -> f64 {
        self.fractions.lock().f64()
    }

    fn secret(&self) -> [u8; 16] {
        self.secrets.lock().u128(..).to_le_bytes()
    }
}
