//! What led to each turn, for error reports and for a trace file.
//!
//! A task carries the place where it was sent. While causes are recorded it carries a *cause*
//! instead: the negated number of an entry here, which has that place and the cause of the turn that
//! sent it. The kernel passes both on alike. A timer or another VM starts a new chain.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

use frontend::{Source, Span};
use parking_lot::Mutex;

use super::timeline::Timeline;
use super::{Moment, Stepping, Task};
use crate::object::shared::{Roots, Shared};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many causes are remembered. A chain that reaches further back ends there.
const REMEMBERED: usize = 1 << 20;
/// The most steps that a report shows.
const SHOWN: usize = 20;

/// How one turn brought another about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Send,
    Reply,
    Settlement,
    Creation,
}

#[derive(Clone, Copy)]
struct Cause {
    step: Step,
    actor: u64,
    span: Option<Span>,
    /// The number of the cause of the turn that took this step.
    earlier: Option<u64>,
    /// That turn, in a simulation.
    moment: Option<Moment>,
}

#[derive(Default)]
struct Recent {
    causes: VecDeque<Cause>,
    /// The number of the last of them. The first ever is 1.
    newest: u64,
}

impl Recent {
    fn get(&self, number: u64) -> Option<Cause> {
        let age = self.newest.checked_sub(number)? as usize;
        self.causes.get(self.causes.len().checked_sub(age + 1)?).copied()
    }
}

/// The most recent sends of a VM, each with its place and what led to it.
pub(crate) struct Causes {
    recent: Mutex<Recent>,
    /// The names of the VMs of a simulation, which all record here, by their numbers.
    vms: Mutex<BTreeMap<usize, String>>,
    pub timeline: Option<Timeline>,
}

fn number_of(cause: Value) -> Option<u64> {
    cause.as_small().filter(|number| *number < 0).map(i64::unsigned_abs)
}

impl Causes {
    pub fn new(timeline: Option<Timeline>) -> Causes {
        Causes { recent: Mutex::default(), vms: Mutex::default(), timeline }
    }

    pub fn show_sources(&self, survey: &mut impl Roots) {
        let recent = self.recent.lock();
        let spans = recent.causes.iter().filter_map(|cause| cause.span);
        spans.for_each(|span| survey.reach(Shared::Source(span.source)));
    }

    pub fn name_vm(&self, number: usize, name: String) {
        self.vms.lock().insert(number, name);
    }

    /// The turn of a simulation that `cause` comes from.
    pub fn moment(&self, cause: Value) -> Option<Moment> {
        self.recent.lock().get(number_of(cause)?)?.moment
    }

    /// An actor's number, and its VM if there are several.
    fn actor_name(&self, actor: u64, moment: Option<Moment>) -> String {
        let vms = self.vms.lock();
        match moment.and_then(|moment| vms.get(&moment.vm)).filter(|_| vms.len() > 1) {
            Some(vm) => format!("{actor} of VM {vm}"),
            None => actor.to_string(),
        }
    }

    /// Where the send behind `cause` was written.
    pub fn span(&self, cause: Value) -> Option<Span> {
        self.recent.lock().get(number_of(cause)?)?.span
    }

    /// The lines of a stack trace that tell the chain from `cause` backwards.
    pub fn describe(&self, cause: Value) -> String {
        let recent = self.recent.lock();
        let first = number_of(cause).and_then(|number| recent.get(number));
        let (mut text, mut shown, mut last) = (String::new(), 0, None);
        for Cause { step, actor, span, moment, .. } in
            std::iter::successors(first, |cause| recent.get(cause.earlier?))
        {
            let is_internal = span.is_some_and(|span| ir::Origin::of(span) != ir::Origin::User);
            // Settling a future takes several turns, and a mirror may queue one message twice.
            if is_internal || last.replace((step, actor, span)) == Some((step, actor, span)) {
                continue;
            }
            shown += 1;
            if shown > SHOWN {
                return text + "  ...\n";
            }
            let actor = self.actor_name(actor, moment);
            _ = match (step, span) {
                (Step::Send, Some(span)) => {
                    writeln!(text, "  in a message sent at {span} by actor {actor}")
                }
                (Step::Send, None) => writeln!(text, "  in a message sent by actor {actor}"),
                (Step::Reply, _) => writeln!(text, "  in a reply from actor {actor}"),
                (Step::Settlement, _) => {
                    writeln!(text, "  after a future was settled in actor {actor}")
                }
                (Step::Creation, _) => writeln!(text, "  in an actor made by actor {actor}"),
            };
        }
        text
    }
}

impl Vm {
    /// The span of the send whose place a message carries.
    pub(crate) fn span_of_place(&self, place: Value) -> Option<Span> {
        let Ok(place) = u64::try_from(place.as_small()?) else {
            return self.system().causes.as_ref()?.span(place);
        };
        let (source, start) = (Source::from_id((place >> 32) as u32)?, place as u32);
        let text = source.text();
        let in_selector = |c: &char| c.is_alphanumeric() || "_:<-".contains(*c);
        let length: usize =
            text.get(start as usize..)?.chars().take_while(in_selector).map(char::len_utf8).sum();
        Some(Span { source, start, end: start + length.max(1) as u32 })
    }

    /// What a task that this turn sends from `place` must carry.
    #[inline]
    pub(crate) fn stamp(&self, step: Step, place: Value) -> Value {
        self.system().causes.as_ref().map_or(place, |causes| self.record(causes, step, place))
    }

    #[cold]
    fn record(&self, causes: &Causes, step: Step, place: Value) -> Value {
        let (actor, span) = (self.current_actor().id, self.span_of_place(place));
        let moment = self.system().stepping.as_ref().map(Stepping::now);
        let mut recent = causes.recent.lock();
        if recent.causes.len() == REMEMBERED {
            recent.causes.pop_front();
        }
        recent.causes.push_back(Cause {
            step,
            actor,
            span,
            earlier: number_of(self.cause),
            moment,
        });
        recent.newest += 1;
        let number = recent.newest;
        drop(recent);
        causes.timeline.as_ref().inspect(|timeline| timeline.depart(actor, number));
        Value::small(-(number as i64)).unwrap_or_default()
    }

    /// Notes that the oldest turn in hand starts.
    #[cold]
    pub(super) fn begin_turn(&mut self, causes: &Causes) {
        let Some(task) = self.run.agenda.tasks.front() else { return };
        let (name, cause) = match task {
            Task::Letter(_, letter) => (letter.selector.map(|name| name.as_str()), letter.place),
            Task::Near { selector, place, .. } => (selector.map(|name| name.as_str()), *place),
            Task::Call { place, .. } | Task::Relay { place, .. } => (Some("future"), *place),
            Task::Run(_) | Task::Serve => (Some("turn"), Value::NIL),
        };
        if let Some(timeline) = &causes.timeline {
            let is_reply = name == Some(crate::object::future::settle_selector().as_str());
            let name = if is_reply { "reply" } else { name.unwrap_or("message") };
            timeline.begin(self.current_actor().id, name, causes.span(cause));
        }
        self.adopt_cause(cause);
    }

    /// Makes `cause` that of the running turn.
    pub(super) fn adopt_cause(&mut self, cause: Value) {
        let Some(causes) = &self.system().causes else { return };
        self.cause = cause;
        if let (Some(timeline), Some(number)) = (&causes.timeline, number_of(cause)) {
            timeline.arrive(self.current_actor().id, number);
        }
    }

    /// The chain behind the running turn, if causes are recorded.
    pub(crate) fn describe_causes(&self) -> Option<String> {
        self.system().causes.as_ref().map(|causes| causes.describe(self.cause))
    }
}
