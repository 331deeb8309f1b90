//! The sending half of a session.
//!
//! ```text
//!  acknowledged         next
//!       v                v
//!       | sent on this   | to be sent again |  never sent, so unnumbered
//!       | link           | on this link     |
//!       '------------- numbered ------------'--------- waiting ----------'
//! ```
//!
//! The message at `next` may be partly sent, up to `offset`.

use std::collections::VecDeque;

use bytes::Bytes;

use super::setbacks::Setbacks;
use super::{Capacity, cost};
use crate::frame::{Frame, Malformed, Progress};
use crate::version::Version;

#[derive(Default)]
pub(super) struct Outbox {
    numbered: VecDeque<Bytes>,
    waiting: VecDeque<Vec<u8>>,
    acknowledged: u64,
    next: u64,
    /// How many bytes of message `next` the peer has, or will have if this link lasts.
    offset: usize,
    /// The cost of every message ever numbered, to compare with the peer's `allowance`.
    spent: u64,
    allowance: u64,
    /// The cost of the messages held now.
    buffered: usize,
    setbacks: Setbacks,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.numbered.len() + self.waiting.len()
    }

    pub fn buffered(&self) -> usize {
        self.buffered
    }

    /// How many messages have been acknowledged.
    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    /// Whether this link has carried messages that are not acknowledged yet.
    pub fn in_flight(&self) -> bool {
        self.next > self.acknowledged
    }

    pub fn push(&mut self, bytes: Vec<u8>) {
        self.buffered += cost(&bytes);
        self.waiting.push_back(bytes);
    }

    /// Appends messages that cost about one batch in all, as far as the peer allows.
    pub fn transmit(&mut self, capacity: &Capacity, version: Version, frames: &mut Vec<Frame>) {
        let mut room = capacity.batch;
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
            let (number, message) = (self.next, &self.numbered[index]);
            let goes_whole = version < Version::Pieces || message.len() <= capacity.piece;
            let is_last = if goes_whole {
                room = room.saturating_sub(cost(message));
                frames.push(Frame::Message { number, payload: message.clone() });
                true
            } else {
                let end = message.len().min(self.offset + capacity.piece);
                let (payload, is_last) = (message.slice(self.offset..end), end == message.len());
                room = room.saturating_sub(cost(&payload));
                frames.push(Frame::Piece { number, offset: self.offset as u64, is_last, payload });
                self.offset = end;
                is_last
            };
            if is_last {
                self.move_to(number + 1);
            }
        }
    }

    pub fn acknowledge(&mut self, progress: Progress) -> Result<(), Malformed> {
        let newly = progress.received.saturating_sub(self.acknowledged);
        if newly > self.numbered.len() as u64 {
            return Err(Malformed("a message was acknowledged that was never sent"));
        }
        self.buffered -= self.numbered.drain(..newly as usize).map(|m| cost(&m)).sum::<usize>();
        self.acknowledged += newly;
        if self.next < self.acknowledged {
            self.move_to(self.acknowledged);
        }
        self.allowance = self.allowance.max(progress.allowance);
        if self.len() == 0 {
            // A past backlog should not keep its memory.
            const IDLE_CAPACITY: usize = 1024;
            self.numbered.shrink_to(IDLE_CAPACITY);
            self.waiting.shrink_to(IDLE_CAPACITY);
        }
        Ok(())
    }

    /// Notes that a new link starts the first unacknowledged message again, if that was under way
    /// and is longer than `piece`. True if the user should now be told.
    pub fn note_setback(&mut self, piece: usize) -> bool {
        let is_long = self.numbered.front().is_some_and(|message| message.len() > piece);
        is_long && self.in_flight() && self.setbacks.add(self.acknowledged)
    }

    /// Goes back to byte `offset` of the first unacknowledged message, for a new link.
    pub fn rewind(&mut self, offset: u64) -> Result<(), Malformed> {
        let length = self.numbered.front().map_or(0, Bytes::len);
        if offset > 0 && offset >= length as u64 {
            return Err(Malformed("a piece was acknowledged that was never sent"));
        }
        self.next = self.acknowledged;
        self.offset = offset as usize;
        Ok(())
    }

    fn move_to(&mut self, number: u64) {
        self.next = number;
        self.offset = 0;
    }
}
