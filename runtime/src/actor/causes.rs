//! What led to each turn, for error reports and for a trace file.
//!
//! A task carries the place where it was sent. While causes are recorded it carries a *cause*
//! instead: the negated number of an entry here, which has that place and the cause of the turn that
//! sent it. The kernel passes both on alike. A timer or another VM starts a new chain.

use std::collections::{BTreeMap, VecDeque};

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

/// One of the steps that have led to a turn.
pub struct Lead {
    /// Later steps have higher numbers.
    pub number: u64,
    /// It reads like "in a reply from actor 1".
    pub text: String,
    /// Where the message was sent, if the step is a send.
    pub send: Option<Span>,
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

/// What a timeline or a debugger calls a turn.
fn name_of(task: &Task) -> &'static str {
    let selector = match task {
        Task::Letter(_, letter) => letter.selector,
        Task::Near { selector, .. } => *selector,
        Task::Call { .. } | Task::Relay { .. } => return "future",
        Task::Run(_) | Task::Serve => return "turn",
    };
    match selector {
        Some(selector) if selector == crate::object::future::settle_selector() => "reply",
        Some(selector) => selector.as_str(),
        None => "message",
    }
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

    /// The chain from `cause` backwards, as far as a report shows it and one step more.
    fn leads(&self, cause: Value) -> Vec<Lead> {
        let recent = self.recent.lock();
        let (mut leads, mut last, mut next) = (Vec::new(), None, number_of(cause));
        while let Some(number) = next.filter(|_| leads.len() <= SHOWN)
            && let Some(Cause { step, actor, span, moment, earlier }) = recent.get(number)
        {
            next = earlier;
            let is_internal = span.is_some_and(|span| ir::Origin::of(span) != ir::Origin::User);
            // Settling a future takes several turns, and a mirror may queue one message twice.
            if is_internal || last.replace((step, actor, span)) == Some((step, actor, span)) {
                continue;
            }
            let actor = self.actor_name(actor, moment);
            let text = match (step, span) {
                (Step::Send, Some(span)) => format!("in a message sent at {span} by actor {actor}"),
                (Step::Send, None) => format!("in a message sent by actor {actor}"),
                (Step::Reply, _) => format!("in a reply from actor {actor}"),
                (Step::Settlement, _) => format!("after a future was settled in actor {actor}"),
                (Step::Creation, _) => format!("in an actor made by actor {actor}"),
            };
            leads.push(Lead { number, text, send: span.filter(|_| step == Step::Send) });
        }
        leads
    }

    /// The lines of a stack trace that tell the chain from `cause` backwards.
    pub fn describe(&self, cause: Value) -> String {
        let leads = self.leads(cause);
        let lines = leads.iter().take(SHOWN).map(|lead| format!("  {}\n", lead.text));
        lines.chain((leads.len() > SHOWN).then(|| "  ...\n".into())).collect()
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
        let cause = task.place().unwrap_or(Value::NIL);
        if let Some(timeline) = &causes.timeline {
            timeline.begin(self.current_actor().id, name_of(task), causes.span(cause));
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

    /// The steps that have led to the running turn, the latest first.
    pub(crate) fn leads(&self) -> Vec<Lead> {
        self.system().causes.as_ref().map_or_else(Vec::new, |causes| causes.leads(self.cause))
    }

    /// The number of the latest step of any actor.
    pub(crate) fn newest_lead(&self) -> u64 {
        self.system().causes.as_ref().map_or(0, |causes| causes.recent.lock().newest)
    }

    /// Where the running actor has sent messages since the step with this number.
    pub(crate) fn sends_since(&self, number: u64) -> Vec<Span> {
        let Some(causes) = &self.system().causes else { return Vec::new() };
        let (recent, actor) = (causes.recent.lock(), self.current_actor().id);
        let later = recent.causes.iter().rev().take(recent.newest.saturating_sub(number) as usize);
        let own = later.filter(|cause| cause.step == Step::Send && cause.actor == actor);
        own.filter_map(|cause| cause.span).collect()
    }

    /// The running actor's number, and its VM if several are simulated.
    pub(crate) fn actor_name(&self) -> String {
        let (actor, moment) =
            (self.current_actor().id, self.system().stepping.as_ref().map(Stepping::now));
        let causes = self.system().causes.as_ref();
        causes.map_or_else(|| actor.to_string(), |causes| causes.actor_name(actor, moment))
    }

    /// The name and the place of the send of each turn that the running actor has yet to take.
    pub(crate) fn waiting_turns(&self, limit: usize) -> Vec<(String, Option<Span>)> {
        let mailbox = self.current_actor().mailbox.lock();
        let tasks = self.run.agenda.tasks.iter().chain(mailbox.tasks.iter()).take(limit);
        let turns = Vec::from_iter(tasks.map(|task| (name_of(task).to_owned(), task.place())));
        drop(mailbox);
        let with_span = |(name, place): (String, Option<Value>)| {
            (name, place.and_then(|place| self.span_of_place(place)))
        };
        turns.into_iter().map(with_span).collect()
    }

    /// The chain behind the running turn, if causes are recorded.
    pub(crate) fn describe_causes(&self) -> Option<String> {
        self.system().causes.as_ref().map(|causes| causes.describe(self.cause))
    }
}
