//! The receiving half of a session. It holds no messages, only the accounts.
//!
//! The sender is slowed by withholding credit rather than by not reading the stream, so
//! acknowledgements and heartbeats never queue behind a slow actor.

use super::cost;
use crate::frame::{Malformed, Progress};

/// An acknowledgement is worth a packet of its own once this fraction of the budget is at stake.
/// Smaller news rides along with the next message or heartbeat.
const REPORT_FRACTION: u64 = 8;

pub(super) struct Inbox {
    budget: u64,
    progress: Progress,
    /// The cost of every message received.
    spent: u64,
    /// The cost received or released since the last report.
    unreported: u64,
}

impl Inbox {
    pub fn new(budget: usize) -> Inbox {
        let budget = budget as u64;
        let progress = Progress { received: 0, allowance: budget };
        Inbox { budget, progress, spent: 0, unreported: 0 }
    }

    /// Whether this is the next message, rather than a duplicate.
    pub fn accept(&mut self, number: u64, payload: &[u8]) -> Result<bool, Malformed> {
        if number < self.progress.received {
            return Ok(false);
        }
        if number > self.progress.received {
            return Err(Malformed("a message number was skipped"));
        }
        if self.spent >= self.progress.allowance {
            return Err(Malformed("a message was sent without credit"));
        }
        self.progress.received += 1;
        self.spent += cost(payload) as u64;
        self.unreported += cost(payload) as u64;
        Ok(true)
    }

    pub fn release(&mut self, cost: usize) {
        self.progress.allowance += cost as u64;
        self.unreported += cost as u64;
    }

    /// The cost of the messages whose credit is still held.
    pub fn held(&self) -> usize {
        (self.spent + self.budget - self.progress.allowance) as usize
    }

    pub fn has_news(&self) -> bool {
        self.unreported > 0
    }

    pub fn has_urgent_news(&self) -> bool {
        self.unreported > self.budget / REPORT_FRACTION
    }

    pub fn report(&mut self) -> Progress {
        self.unreported = 0;
        self.progress
    }
}
