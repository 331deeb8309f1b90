//! The turns that an actor has in hand: those from its own sends, and the letters that it has
//! fetched. Only its worker touches them, so they need no lock.

use std::cell::RefCell;

use std::sync::Arc;

use frontend::Symbol;

use super::mailbox::Mailbox;
use super::queue::{Queue, move_by_words};
use super::{Letter, Reference};
use crate::execute::Window;
use crate::execute::code::Code;
use crate::execute::exception::Outcome;
use crate::object::heap::Tracer;
use crate::object::heap::cell::Cell;
use crate::object::shared::Roots;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// With this many letters in hand, an actor leaves the rest in its mailbox, which saves moving them.
const MAX_IN_HAND: usize = 1024;
/// How many empty queues a worker keeps.
const SPARE_QUEUES: usize = 32;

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
    /// A call of the closure `callee` with two arguments, which no mirror sees. Its `code` is found
    /// beforehand, so that the processor need not wait long to learn where the turn goes.
    Call { callee: Value, code: Option<&'static Code>, arguments: [Value; 2], place: Value },
    /// A turn that only adds such a call.
    Relay { callee: Value, arguments: [Value; 2], place: Value },
    /// Asks the actor's mirror to serve a letter.
    Serve,
}

impl Task {
    /// A [`Task::Call`].
    #[inline(always)]
    pub fn call(callee: Value, arguments: [Value; 2], place: Value) -> Task {
        let code = callee.cell().and_then(|cell| cell.shape().function).map(Code::of);
        Task::Call { callee, code, arguments, place }
    }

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

/// The turns in hand, oldest first.
#[derive(Default)]
pub(crate) struct Agenda {
    pub(super) tasks: Queue<Task>,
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
        if self.tasks.len() < MAX_IN_HAND || !self.tasks.front().is_some_and(Task::is_letter) {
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
        self.tasks.push_back(task);
        self.young += 1;
    }

    /// Moves the oldest turn to `blank`, and answers whether there was one.
    #[inline(always)]
    pub(super) fn pop_into(&mut self, blank: &mut Task) -> bool {
        let Some(oldest) = self.tasks.front_mut() else { return false };
        move_by_words(oldest, blank, Task::Serve);
        self.tasks.forget_front();
        true
    }

    /// Takes the oldest turn if it is a [`Task::Call`] of a closure, as most of those of futures are.
    #[inline(always)]
    pub(super) fn pop_call(&mut self) -> Option<(Cell, &'static Code, [Value; 2])> {
        let &Task::Call { callee, code: Some(code), arguments, .. } = self.tasks.front()? else {
            return None;
        };
        let closure = callee.cell()?;
        self.tasks.forget_front();
        Some((closure, code, arguments))
    }

    /// How many turns there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.tasks.len()
    }

    /// Moves the letters behind the other turns.
    pub fn postpone_letters(&mut self) {
        if std::mem::take(&mut self.is_interleaved) {
            let mut all = self.tasks.take_first(usize::MAX);
            all.sort_by_key(Task::is_letter);
            self.tasks.prepend(all);
        } else if self.tasks.back().is_some_and(|task| !task.is_letter()) {
            self.bring_own_turns_forward();
        }
        self.young = self.tasks.len();
    }

    /// Moves the turns that follow the last letter to just before the first.
    fn bring_own_turns_forward(&mut self) {
        let Some(first_letter) = self.tasks.iter().position(Task::is_letter) else { return };
        let mut own = self.tasks.take_first(first_letter);
        while self.tasks.back().is_some_and(|task| !task.is_letter()) {
            own.extend(self.tasks.pop_back());
        }
        own[first_letter..].reverse();
        self.tasks.prepend(own);
    }

    /// Whether a task may have a young value.
    #[inline]
    pub fn may_be_young(&self) -> bool {
        self.young > 0 && !self.tasks.is_empty()
    }

    pub(super) fn each_value(&mut self, mut visit: impl FnMut(&mut Value)) {
        self.tasks.each_newest(usize::MAX, |task| task.each_value(&mut visit));
    }

    /// Shows a reclamation what the tasks need. Letters keep that themselves.
    pub fn show(&mut self, survey: &mut impl Roots) {
        self.tasks.each_newest(usize::MAX, |task| {
            task.each_value(|value| survey.reach(*value));
            if let Task::Near { selector, place, .. } = *task {
                survey.reach(selector.map_or(Value::NIL, Value::from));
                survey.reach(place);
            }
        });
    }

    #[inline]
    pub fn trace(&mut self, tracer: &mut Tracer) {
        let young = std::mem::take(&mut self.young);
        let count = if tracer.full { usize::MAX } else { young };
        self.tasks.each_newest(count, |task| task.each_value(|value| tracer.visit(value)));
    }
}

/// A worker's empty queues. An idle actor keeps no room for tasks, and whoever wakes it lends it some.
#[derive(Default)]
pub(crate) struct SpareQueues(RefCell<Vec<Queue<Task>>>);

impl SpareQueues {
    /// Gives room to a `queue` that has none, if there is any to spare.
    #[inline(always)]
    pub(super) fn lend_to(&self, queue: &mut Queue<Task>) {
        let mut spares = self.0.borrow_mut();
        if !queue.has_room()
            && let Some(spare) = spares.last_mut()
        {
            move_by_words(spare, queue, Queue::default());
            // It owns nothing now, and need not be read to find that out.
            std::mem::forget(spares.pop());
        }
    }

    /// Takes the room of an `empty` queue.
    #[inline(always)]
    pub(super) fn take_from(&self, empty: &mut Queue<Task>) {
        let mut spares = self.0.borrow_mut();
        if empty.has_room() && spares.len() < SPARE_QUEUES {
            move_by_words(empty, spares.push_mut(Queue::default()), Queue::default());
        } else {
            *empty = Queue::default();
        }
    }
}
