//! The turns that an actor has in hand: those from its own sends, and the letters that it has
//! fetched. Only its worker touches them, so they need no lock.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;

use frontend::Symbol;

use super::mailbox::Mailbox;
use super::{Letter, Reference};
use crate::execute::Window;
use crate::execute::exception::Outcome;
use crate::object::heap::Tracer;
use crate::object::shared::Roots;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// With this many letters in hand, an actor leaves the rest in its mailbox, which saves moving them.
const MAX_IN_HAND: usize = 1024;
/// How many empty queues a worker keeps, and the most tasks that one may have room for.
const SPARE_QUEUES: usize = 32;
const SPARE_ROOM: usize = 256;

type Turn = Box<dyn FnOnce(&mut Vm, Window) -> Outcome + Send>;

/// A turn that an actor is going to take. Only the first two kinds are ever in a mailbox.
pub(crate) enum Task {
    /// A message from another actor.
    Letter(Arc<Reference>, Letter),
    /// A turn for Rust code.
    Run(Turn),
    /// A message to a near object. The payload is the arguments, or without a selector the message.
    /// The future may be `nil`.
    Near { receiver: Value, selector: Option<Symbol>, payload: Value, place: Value, future: Value },
    /// A call of the closure `callee` with two arguments, which no mirror sees.
    Call { callee: Value, arguments: [Value; 2], place: Value },
    /// A turn that only adds such a call.
    Relay { callee: Value, arguments: [Value; 2], place: Value },
    /// Asks the actor's mirror to serve a letter.
    Serve,
}

impl Task {
    #[inline]
    fn is_letter(&self) -> bool {
        matches!(self, Task::Letter(..))
    }

    /// Where it was sent, or its cause, if it has a place for that.
    pub(super) fn place(&self) -> Option<Value> {
        match self {
            Task::Letter(_, Letter { place, .. })
            | Task::Near { place, .. }
            | Task::Call { place, .. }
            | Task::Relay { place, .. } => Some(*place),
            Task::Run(_) | Task::Serve => None,
        }
    }

    /// What it counts for in a mailbox's [`Load`].
    #[inline]
    pub(super) fn weight(&self) -> usize {
        if let Task::Letter(_, letter) = self { letter.weight() } else { 0 }
    }

    #[inline]
    fn each_value(&mut self, visit: impl FnMut(&mut Value)) {
        match self {
            Task::Near { receiver, payload, future, .. } => {
                [receiver, payload, future].into_iter().for_each(visit)
            }
            Task::Call { callee, arguments: [a, b], .. }
            | Task::Relay { callee, arguments: [a, b], .. } => {
                [callee, a, b].into_iter().for_each(visit)
            }
            Task::Letter(..) | Task::Run(_) | Task::Serve => {}
        }
    }
}

/// Adds a task at the back. It is made in its place, since a processor stalls when it copies in wide
/// pieces what it has just written in narrow ones.
#[inline(always)]
pub(super) fn append(tasks: &mut VecDeque<Task>, task: impl FnOnce() -> Task) {
    let place = tasks.push_back_mut(Task::Serve);
    std::mem::forget(std::mem::replace(place, task()));
}

/// The turns in hand, oldest first.
#[derive(Default)]
pub(crate) struct Agenda {
    pub(super) tasks: VecDeque<Task>,
    /// How many of the last tasks may have young values: those since the first of the actor's own
    /// that was added after the last collection.
    young: usize,
    /// Whether one of its own turns may be between two letters, and not just before or after all.
    is_interleaved: bool,
}

impl Agenda {
    /// Moves the mailbox's tasks behind those in hand.
    #[inline]
    pub(super) fn fetch(&mut self, mailbox: &mut Mailbox) {
        if self.tasks.is_empty() {
            std::mem::swap(&mut self.tasks, &mut mailbox.tasks);
            self.young = 0;
            self.is_interleaved = false;
        } else if !mailbox.tasks.is_empty() {
            self.fetch_behind(mailbox);
        }
        mailbox.taken = self.tasks.len();
        mailbox.standing.note_look();
    }

    fn fetch_behind(&mut self, mailbox: &mut Mailbox) {
        if self.tasks.len() < MAX_IN_HAND || !self.tasks[0].is_letter() {
            self.is_interleaved |= !self.tasks.back().is_some_and(Task::is_letter);
            if self.young > 0 {
                self.young += mailbox.tasks.len();
            }
            self.tasks.append(&mut mailbox.tasks);
        }
    }

    /// Adds a turn after all those that are waiting.
    #[inline(always)]
    pub fn push(&mut self, task: impl FnOnce() -> Task) {
        append(&mut self.tasks, task);
        self.young += 1;
    }

    /// Takes the oldest turn if it is a [`Task::Call`], as most of those of futures are.
    #[inline(always)]
    pub(super) fn pop_call(&mut self) -> Option<(Value, [Value; 2])> {
        let &Task::Call { callee, arguments, .. } = self.tasks.front()? else { return None };
        std::mem::forget(self.tasks.pop_front());
        Some((callee, arguments))
    }

    /// How many turns there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.tasks.len()
    }

    /// Moves the letters behind the other turns.
    pub fn postpone_letters(&mut self) {
        if std::mem::take(&mut self.is_interleaved) {
            self.tasks.make_contiguous().sort_by_key(Task::is_letter);
        } else if let Some(first_letter) = self.tasks.iter().position(Task::is_letter) {
            while let Some(own) = self.tasks.pop_back_if(|task| !task.is_letter()) {
                self.tasks.insert(first_letter, own);
            }
        }
        self.young = self.tasks.len();
    }

    /// Whether a task may have a young value.
    #[inline]
    pub fn may_be_young(&self) -> bool {
        self.young > 0 && !self.tasks.is_empty()
    }

    pub(super) fn each_value(&mut self, mut visit: impl FnMut(&mut Value)) {
        self.tasks.iter_mut().for_each(|task| task.each_value(&mut visit));
    }

    /// Shows a reclamation what the tasks need. Letters keep that themselves.
    pub fn show(&mut self, survey: &mut impl Roots) {
        for task in &mut self.tasks {
            task.each_value(|value| survey.reach(*value));
            if let Task::Near { selector, place, .. } = *task {
                survey.reach(selector.map_or(Value::NIL, Value::from));
                survey.reach(place);
            }
        }
    }

    #[inline]
    pub fn trace(&mut self, tracer: &mut Tracer) {
        let young = std::mem::take(&mut self.young);
        for task in self.tasks.iter_mut().rev().take(if tracer.full { usize::MAX } else { young }) {
            task.each_value(|value| tracer.visit(value));
        }
    }
}

/// A worker's empty queues. An idle actor keeps no room for tasks, and whoever wakes it lends it some.
#[derive(Default)]
pub(crate) struct SpareQueues(RefCell<Vec<VecDeque<Task>>>);

impl SpareQueues {
    #[inline(always)]
    pub(super) fn take(&self) -> VecDeque<Task> {
        self.0.borrow_mut().pop().unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn give(&self, empty: VecDeque<Task>) {
        let mut spares = self.0.borrow_mut();
        if (1..=SPARE_ROOM).contains(&empty.capacity()) && spares.len() < SPARE_QUEUES {
            spares.push(empty);
        }
    }
}
