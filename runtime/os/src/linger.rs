//! The end of a connection.
//!
//! A byte that arrives for a closed descriptor resets the connection, and the system then drops
//! the output that it still holds. So a closed connection keeps its descriptor, and discards its
//! input, until the peer has closed too or has stopped taking output.

use std::time::{Duration, Instant};

use tokio::net::TcpStream;

/// How long a closed connection waits for a peer that takes nothing.
const PATIENCE: Duration = Duration::from_secs(30);

/// No event tells that the peer has acknowledged output, so the system is asked, with pauses that
/// double between these. The first keeps an exit prompt, and the last keeps a long wait cheap.
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Watches the output of a closed connection shrink.
pub struct Linger {
    least_undelivered: u64,
    progressed: Instant,
    pause: Duration,
}

impl Linger {
    pub fn new(now: Instant) -> Linger {
        Linger { least_undelivered: u64::MAX, progressed: now, pause: FIRST_PAUSE }
    }

    /// Takes how many bytes the peer has yet to take. Gives the pause before the next look, or
    /// nothing if it is time to give up.
    pub fn look(&mut self, undelivered: u64, now: Instant) -> Option<Duration> {
        if undelivered < self.least_undelivered {
            self.least_undelivered = undelivered;
            self.progressed = now;
        }
        let left = PATIENCE.checked_sub(now - self.progressed).filter(|left| !left.is_zero())?;
        if undelivered == 0 {
            return Some(left);
        }
        let pause = self.pause;
        self.pause = LONGEST_PAUSE.min(2 * pause);
        Some(pause)
    }
}

/// How many bytes the system has taken from a closed connection that the peer has not acknowledged.
#[cfg(target_os = "linux")]
pub fn unacknowledged(socket: &TcpStream) -> u64 {
    use std::os::fd::AsRawFd;
    let mut count: libc::c_int = 0;
    // SAFETY: the descriptor is open while `socket` is borrowed, and this request writes one
    // `c_int`. If it fails, `count` stays 0.
    unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
    // The end of the stream counts as a byte, and peers are in no hurry to acknowledge it.
    u64::try_from(count - 1).unwrap_or(0)
}

/// Here the system is not asked, so output counts as delivered once it has been handed over.
#[cfg(not(target_os = "linux"))]
pub fn unacknowledged(_: &TcpStream) -> u64 {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_peer_is_waited_for_and_a_stopped_one_is_not() {
        let mut now = Instant::now();
        let mut linger = Linger::new(now);
        for undelivered in (1..100).rev() {
            now += PATIENCE / 2;
            assert!(linger.look(undelivered, now).is_some());
        }
        assert!(linger.look(1, now + PATIENCE / 2).is_some());
        assert_eq!(linger.look(1, now + PATIENCE), None);
    }

    #[test]
    fn a_peer_that_has_everything_is_given_one_wait_to_close() {
        let now = Instant::now();
        let mut linger = Linger::new(now);
        assert_eq!(linger.look(0, now), Some(PATIENCE));
        assert_eq!(linger.look(0, now + PATIENCE), None);
    }
}
