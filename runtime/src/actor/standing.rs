//! An actor's standing with the scheduler: how soon it runs after an event from outside.
//!
//! An idle actor goes to the lane that it has earned. One that already waits, perhaps behind thousands
//! that another actor has woken, gets a second entry in that lane. Entries cannot be taken out of the
//! middle of a queue, so the one that is left over is a *spare*, and is dropped when its turn comes.

use super::scheduler::Lane;

/// It is kept under the lock of the actor's mailbox.
pub(super) struct Standing {
    /// What its last measured run has earned it.
    lane: Lane,
    /// Whether an event has come since it last looked at its mailbox.
    has_news: bool,
    /// Whether one has come since the last search for cycles.
    pub has_had_event: bool,
    /// How many more entries it has in the queues than it needs.
    spares: u32,
    /// Whether it waits to go on with ordinary work, for which a spare must not let it jump the queue.
    is_patient: bool,
}

impl Default for Standing {
    fn default() -> Standing {
        Standing {
            lane: Lane::Prompt,
            has_news: false,
            has_had_event: false,
            spares: 0,
            is_patient: false,
        }
    }
}

impl Standing {
    /// Where it waits after an event has woken it.
    pub fn lane(&self) -> Lane {
        if self.lane == Lane::Prompt { Lane::Prompt } else { Lane::Woken }
    }

    /// Notes an event, and answers whether the actor, if it `is_waiting`, gets a second entry.
    pub fn note_event(&mut self, is_waiting: bool) -> bool {
        let is_promoted = is_waiting && !self.has_news && self.lane != Lane::Busy;
        self.has_news = true;
        self.has_had_event = true;
        if is_promoted {
            self.spares += 1;
            self.is_patient = false;
        }
        is_promoted
    }

    /// Whether the entry that a worker has just taken is to be dropped.
    #[inline]
    pub fn drops_entry(&mut self, is_waiting: bool) -> bool {
        let is_spare = self.spares > 0 && (!is_waiting || self.is_patient);
        self.spares -= u32::from(is_spare);
        is_spare
    }

    /// For an actor that is run whatever entries it has.
    pub fn forget_spares(&mut self) {
        self.spares = 0;
    }

    #[inline]
    pub fn note_look(&mut self) {
        self.has_news = false;
    }

    /// Notes the end of a run, which may have `earned` another lane and may have been urgent. Answers
    /// whether the turns that are left are urgent.
    #[inline]
    pub fn end_run(&mut self, earned: Option<Lane>, was_urgent: bool, has_turns: bool) -> bool {
        self.lane = earned.unwrap_or(self.lane);
        let is_urgent = (was_urgent || self.has_news) && self.lane != Lane::Busy;
        self.is_patient = has_turns && !is_urgent;
        is_urgent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waiting_actor_is_promoted_once_for_each_look_at_its_mailbox() {
        let mut standing = Standing::default();
        assert!(standing.note_event(true));
        assert!(!standing.note_event(true));
        assert!(!standing.drops_entry(true));
        standing.note_look();
        standing.end_run(None, true, false);
        assert!(standing.drops_entry(false));
        assert!(!standing.drops_entry(true));
    }

    #[test]
    fn a_busy_actor_keeps_no_spare_and_gets_no_more() {
        let mut standing = Standing::default();
        assert!(standing.note_event(true));
        standing.note_look();
        assert!(!standing.end_run(Some(Lane::Busy), true, true));
        assert!(!standing.note_event(true));
        assert!(standing.drops_entry(true));
        assert!(!standing.drops_entry(true));
    }
}
