//! Time and chance, as a VM's programs see them. A test or a simulation can supply its own.

use std::time::{Duration, Instant, SystemTime};

/// The time that programs read, and that their timers wait for. It has no say in how workers share
/// the processor.
pub trait Clock: Send + Sync {
    /// The time since some fixed moment. It never goes back.
    fn elapsed(&self) -> Duration;

    /// The time since the start of 1970, in UTC.
    fn since_1970(&self) -> Duration;

    /// Whether it moves by itself, in step with real time. If not, timers fire only in
    /// [`Runtime::fire_timers`](crate::Runtime::fire_timers).
    fn is_running(&self) -> bool;
}

/// The source of all that a VM chooses at random for its programs.
pub trait Randomness: Send + Sync {
    /// A fraction from 0 up to but not including 1.
    fn fraction(&self) -> f64;

    /// An identifier for an exported object. Whoever can guess it can send to the object.
    fn secret(&self) -> [u8; 16];
}

/// The operating system's clocks.
pub(crate) struct RealClock(Instant);

impl RealClock {
    pub fn start() -> RealClock {
        RealClock(Instant::now())
    }
}

impl Clock for RealClock {
    fn elapsed(&self) -> Duration {
        self.0.elapsed()
    }

    fn since_1970(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    fn is_running(&self) -> bool {
        true
    }
}

/// Generators that the operating system seeds.
pub(crate) struct RealRandomness;

impl Randomness for RealRandomness {
    fn fraction(&self) -> f64 {
        fastrand::f64()
    }

    fn secret(&self) -> [u8; 16] {
        rand::random()
    }
}
