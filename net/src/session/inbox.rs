//! The receiving half of a session. It holds the accounts, and the start of one long message.
//!
//! The sender is slowed by withholding credit rather than by not reading the stream, so
//! acknowledgements and heartbeats never queue behind a slow actor.

use bytes::Bytes;

use super::cost;
use super::setbacks::Setbacks;
use crate::frame::{Malformed, Progress};
use crate::limits::MAX_MESSAGE;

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
    /// The pieces of the next message that have arrived, on whichever links.
    unfinished: Vec<u8>,
    setbacks: Setbacks,
}

impl Inbox {
    pub fn new(budget: usize) -> Inbox {
        let budget = budget as u64;
        let progress = Progress { received: 0, allowance: budget };
        Inbox {
            budget,
            progress,
            spent: 0,
            unreported: 0,
            unfinished: Vec::new(),
            setbacks: Setbacks::default(),
        }
    }

    /// Takes in a whole message, and gives it back unless it is a duplicate.
    pub fn accept(&mut self, number: u64, payload: Bytes) -> Result<Option<Vec<u8>>, Malformed> {
        if !self.expects(number)? {
            return Ok(None);
        }
        self.unfinished = payload.into();
        Ok(Some(self.finish()))
    }

    /// Takes in a piece, and gives the message that it completes.
    pub fn accept_piece(
        &mut self,
        number: u64,
        offset: u64,
        is_last: bool,
        payload: &[u8],
    ) -> Result<Option<Vec<u8>>, Malformed> {
        if !self.expects(number)? || offset < self.offset() {
            return Ok(None);
        }
        if offset > self.offset() {
            return Err(Malformed("a piece of a message was skipped"));
        }
        if self.unfinished.len() + payload.len() > MAX_MESSAGE {
            return Err(Malformed("a message is over the size limit"));
        }
        self.unfinished.extend_from_slice(payload);
        Ok(is_last.then(|| self.finish()))
    }

    /// How many messages have arrived.
    pub fn received(&self) -> u64 {
        self.progress.received
    }

    /// Whether the peer is in the middle of a message, or may send no other.
    pub fn keeps_peer_waiting(&self) -> bool {
        !self.unfinished.is_empty() || self.spent >= self.progress.allowance
    }

    /// How many bytes of the next message have arrived.
    pub fn offset(&self) -> u64 {
        self.unfinished.len() as u64
    }

    /// Notes that the start of the next message was lost. True if the user should now be told.
    pub fn note_setback(&mut self) -> bool {
        self.setbacks.add(self.progress.received)
    }

    /// Whether this is the number of the next message, rather than of a duplicate.
    fn expects(&self, number: u64) -> Result<bool, Malformed> {
        if number < self.progress.received {
            return Ok(false);
        }
        if number > self.progress.received {
            return Err(Malformed("a message number was skipped"));
        }
        if self.spent >= self.progress.allowance {
            return Err(Malformed("a message was sent without credit"));
        }
        Ok(true)
    }

    fn finish(&mut self) -> Vec<u8> {
        let message = std::mem::take(&mut self.unfinished);
        self.progress.received += 1;
        self.spent += cost(&message) as u64;
        self.unreported += cost(&message) as u64;
        message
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
