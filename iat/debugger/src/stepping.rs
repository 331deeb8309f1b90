//! When a step is over.

use frontend::{Source, Span};
use runtime::vm::Vm;

/// The first statement of a line, which an actor is about to run.
#[derive(Clone, Copy)]
pub struct Point {
    pub source: Source,
    pub line: u32,
    /// How many calls of users' code are under way. A block counts with the call that it is written in.
    pub depth: i64,
    pub starts_turn: bool,
}

#[derive(Clone, Copy)]
pub enum Step {
    /// To the next line that runs, for this reason.
    Anywhere(&'static str),
    /// To a line that is at most so deep, or else to the next turn.
    Until(i64),
    /// Into a call, or after a message that the line sends, or else to the next line.
    Into(Departure),
}

/// Where a step has started.
#[derive(Clone, Copy)]
pub struct Departure {
    pub point: Point,
    /// The number of the last send before it.
    pub newest_lead: u64,
}

pub enum Progress {
    Ends(&'static str),
    GoesOn,
    /// It ends in the turn that handles a message.
    FollowsMessage,
}

impl Departure {
    fn has_line_of(self, send: Span) -> bool {
        send.source == self.point.source && send.line_column().0 == self.point.line
    }

    /// Whether the running turn handles a message that was sent from here.
    pub fn has_led_to_turn(self, vm: &Vm) -> bool {
        let leads = vm.leads();
        leads.first().is_some_and(|lead| {
            lead.number > self.newest_lead && lead.send.is_some_and(|send| self.has_line_of(send))
        })
    }
}

impl Step {
    /// What it means for the step that its own actor has come to `point`.
    pub fn progress(self, point: Point, vm: &Vm) -> Progress {
        match self {
            Step::Anywhere(reason) => Progress::Ends(reason),
            Step::Until(depth) if point.depth > depth && !point.starts_turn => Progress::GoesOn,
            Step::Into(departure)
                if (point.depth <= departure.point.depth || point.starts_turn)
                    && vm
                        .sends_since(departure.newest_lead)
                        .into_iter()
                        .any(|send| departure.has_line_of(send)) =>
            {
                Progress::FollowsMessage
            }
            Step::Until(_) | Step::Into(_) => Progress::Ends("step"),
        }
    }
}
