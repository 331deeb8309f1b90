//! What has happened in a run.

use std::collections::VecDeque;
use std::time::Duration;

use frontend::Span;
use runtime::simulation::Moment;

/// How many entries are kept: the last before the end, or before the first failure.
const MAX_ENTRIES: usize = 4000;

/// The first thing that has gone wrong.
#[derive(Clone)]
pub struct Failure {
    /// One line that says what.
    pub message: String,
    /// Where in a program, if that is known.
    pub span: Span,
    /// The VM, unless it is about them all.
    pub vm: Option<usize>,
    /// The virtual time.
    pub time: Duration,
}

impl Failure {
    /// Whether `other` is likely to have the same cause. The values in its message may differ.
    pub fn is_like(&self, other: &Failure) -> bool {
        self.span == other.span && (!self.span.is_none() || self.message == other.message)
    }
}

pub(crate) struct TurnEntry {
    pub vm: usize,
    pub actor: u64,
    pub turn: u64,
    pub name: String,
    /// Whether it only moved a future's outcome on, within its actor.
    pub is_minor: bool,
    pub sender: Option<Moment>,
    pub sent_at: Option<Span>,
    pub output: String,
    pub has_failed: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Harm,
    Repair,
}

pub(crate) enum Entry {
    Turn(TurnEntry),
    /// Something that has happened to these VMs, or between them.
    Event {
        vms: Vec<usize>,
        text: String,
        tone: Tone,
    },
}

/// The material of a [diagram](crate::diagram).
#[derive(Default)]
pub struct Journal {
    /// The names of the VMs.
    pub(crate) names: Vec<String>,
    pub(crate) entries: VecDeque<(Duration, Entry)>,
    /// How many earlier entries have been dropped.
    pub(crate) dropped: usize,
    pub(crate) failure: Option<Failure>,
}

impl Journal {
    pub(crate) fn add(&mut self, time: Duration, entry: Entry) {
        if self.failure.is_some() {
            return;
        }
        if self.entries.len() == MAX_ENTRIES {
            self.entries.pop_front();
            self.dropped += 1;
        }
        self.entries.push_back((time, entry));
    }
}
