//! The sending half of a session.
//!
//! ```text
//!  acknowledged         next
//!       v                v
//!       | sent on this   | to be sent again |  never sent, so unnumbered
//!       | link           | on this link     |
//!       '------------- numbered ------------'--------- waiting ----------'
//! ```

use std::collections::VecDeque;

use bytes::Bytes;

use super::cost;
use crate::frame::{Frame, Malformed, Progress};

#[derive(Default)]
pub(super) struct Outbox {
    numbered: VecDeque<Bytes>,
    waiting: VecDeque<Vec<u8>>,
    acknowledged: u64,
    next: u64,
    /// The cost of every message ever numbered, to compare with the peer's `allowance`.
    spent: u64,
    allowance: u64,
    /// The cost of the messages held now.
    buffered: usize,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.numbered.len() + self.waiting.len()
    }

    pub fn buffered(&self) -> usize {
        self.buffered
    }

    /// Whether this link has carried messages that are not acknowledged yet.
    pub fn in_flight(&self) -> bool {
        self.next > self.acknowledged
    }

    pub fn push(&mut self, bytes: Vec<u8>) {
        self.buffered += cost(&bytes);
        self.waiting.push_back(bytes);
    }

    /// Appends messages that cost about `room` in all, as far as the peer allows.
    pub fn transmit(&mut self, mut room: usize, frames: &mut Vec<Frame>) {
        while room > 0 {
            let index = (self.next - self.acknowledged) as usize;
            if index == self.numbered.len() {
                if self.spent >= self.allowance {
                    return;
                }
                let Some(bytes) = self.waiting.pop_front() else { return };
                self.spent += cost(&bytes) as u64;
                self.numbered.push_back(bytes.into());
            }
            let payload = self.numbered[index].clone();
            room = room.saturating_sub(cost(&payload));
            frames.push(Frame::Message { number: self.next, payload });
            self.next += 1;
        }
    }

    pub fn acknowledge(&mut self, progress: Progress) -> Result<(), Malformed> {
        let newly = progress.received.saturating_sub(self.acknowledged);
        if newly > self.numbered.len() as u64 {
            return Err(Malformed("a message was acknowledged that was never sent"));
        }
        self.buffered -= self.numbered.drain(..newly as usize).map(|m| cost(&m)).sum::<usize>();
        self.acknowledged += newly;
        self.next = self.next.max(self.acknowledged);
        self.allowance = self.allowance.max(progress.allowance);
        if self.len() == 0 {
            // A past backlog should not keep its memory.
            const IDLE_CAPACITY: usize = 1024;
            self.numbered.shrink_to(IDLE_CAPACITY);
            self.waiting.shrink_to(IDLE_CAPACITY);
        }
        Ok(())
    }

    /// Starts again from the first unacknowledged message, for a new link.
    pub fn rewind(&mut self) {
        self.next = self.acknowledged;
    }
}
