//! Running an actor: moving it onto a worker, taking its turns, and moving it off again.

use std::mem::{replace, swap, take};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use frontend::sym;

use super::agenda::Agenda;
use super::fiber::Pause;
use super::packet::Packer;
use super::scheduler::Runnable;
use super::{Actor, ActorState, Attention, Reference, Step, Task};
use crate::execute::Window;
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::heap::cell::{CLOSURE_SCOPE, CLOSURE_SELF};
use crate::object::heap::{Handle, Tracer};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many turns an actor takes before it looks at its mailbox again, and lets an actor that it has
/// woken run. More spread the cost of switching; fewer keep the messages between them in the cache.
const BATCH: u64 = 256;
/// After this many turns, an actor that has none left in hand looks for more before it leaves. One
/// that has had fewer is probably waiting for a reply, and would only pay for the lock.
const STREAK: u64 = 3;

/// What only an actor that is on a worker needs. Idle ones are many, so they have none of it.
#[derive(Default)]
pub(crate) struct Run {
    pub actor: Option<Arc<Actor>>,
    pub agenda: Agenda,
    /// The handles that were set since the last collection, so that a minor one visits only those.
    pub young_handles: Vec<Handle>,
    /// The weight of the letters that the actor has started on since it last looked at its mailbox.
    pub(super) served: usize,
    /// What the last letter was sent to. Its turn often passes `self`, and then finds this alive.
    pub(super) target: Option<Arc<Reference>>,
    pub(super) packer: Option<Box<Packer>>,
}

impl Run {
    /// Shows the collector the roots of the actor, whose `state` this is, but for its globals.
    #[inline]
    pub fn trace(&mut self, state: &mut ActorState, tracer: &mut Tracer) {
        state.handles.trace(&self.young_handles, tracer);
        self.young_handles.clear();
        if let Some(embedded) = &mut state.embedded {
            embedded.values_mut().for_each(|value| tracer.visit(value));
        }
        self.agenda.trace(tracer);
    }

    /// Whether none of those roots can be a young cell.
    #[inline]
    pub fn has_only_old_roots(&self, state: &ActorState) -> bool {
        self.young_handles.is_empty()
            && !self.agenda.may_be_young()
            && state.embedded.is_none()
            && state.weak.is_none()
    }
}

impl Vm {
    /// Runs `first`, and then each actor that the last has woken, for as long as the slice lasts.
    pub(super) fn run_chain(&mut self, first: Arc<Actor>) {
        let mut next = Some(first);
        while let Some(actor) = next {
            self.run_actor(actor);
            next = self.worker.next_in_chain();
        }
    }

    /// Takes the turns of `actor` until it has none or has had its share.
    #[inline(always)]
    fn run_actor(&mut self, actor: Arc<Actor>) {
        let Some(vacant) = self.take_on(actor) else { return };
        // SAFETY: between turns nothing is on the stack.
        unsafe { self.help_reclaim(self.stack) };
        let is_only_cleaning = self.run.agenda.tasks.is_empty();
        let pause = self.take_turns();
        self.forget_target();
        self.evacuate(is_only_cleaning);
        self.hand_back(vacant, pause);
    }

    /// Runs `body` with `actor` on this worker, unless its VM has closed. No other worker may exist.
    pub(super) fn with_actor<T>(
        &mut self,
        actor: Arc<Actor>,
        body: impl FnOnce(&mut Vm) -> T,
    ) -> Option<T> {
        actor.mailbox.lock().standing.forget_spares();
        let vacant = self.take_on(actor)?;
        // SAFETY: between turns nothing is on the stack.
        unsafe { self.help_reclaim(self.stack) };
        let result = body(self);
        self.forget_target();
        self.evacuate(false);
        self.hand_back(vacant, None);
        Some(result)
    }

    /// Takes the oldest of the turns in hand.
    pub(super) fn take_one_turn(&mut self) {
        self.run_next_task();
    }

    /// Moves the state of `actor` onto this worker, and answers the empty state that it replaces.
    /// Answers nothing if the actor is running or has run through another entry of the queues.
    #[inline(always)]
    fn take_on(&mut self, actor: Arc<Actor>) -> Option<Box<ActorState>> {
        let mut mailbox = actor.mailbox.lock();
        let is_waiting = mailbox.is_waiting();
        if mailbox.standing.drops_entry(is_waiting) {
            return None;
        }
        let state = mailbox.state.take()?;
        mailbox.note_start();
        let vacant = replace(&mut self.actor, state);
        self.exchange_state();
        if let Some(agenda) = self.actor.agenda.take() {
            self.worker.spare_queues.take_from(&mut self.run.agenda.tasks);
            self.run.agenda = *agenda;
        }
        self.run.agenda.fetch(&mut mailbox);
        let has_releases = !mailbox.released.is_empty();
        drop(mailbox);

        if let Some(stack) = &self.call_stack {
            stack.set_owner(Arc::as_ptr(&actor).addr());
        }
        self.run.actor = Some(actor);
        if has_releases {
            self.release_exports();
        }
        Some(vacant)
    }

    /// Puts the running actor's state back in its mailbox, and queues the actor if it has turns left.
    #[inline(always)]
    fn hand_back(&mut self, vacant: Box<ActorState>, pause: Option<Pause>) {
        let Some(actor) = self.run.actor.take() else { return };
        actor.take_interrupt();
        let (heap_words, in_hand) = (self.heap.size(), self.run.agenda.len());
        self.exchange_state();
        let mut state = replace(&mut self.actor, vacant);
        if in_hand > 0 {
            state.agenda = Some(Box::new(take(&mut self.run.agenda)));
        }

        let mut mailbox = actor.mailbox.lock();
        mailbox.note_end(heap_words);
        let is_relieved = mailbox.load.serve(take(&mut self.run.served));
        mailbox.taken = in_hand;
        let has_turns = mailbox.backlog() > 0;
        mailbox.scheduled = has_turns;
        let earned = self.worker.earned_lane(has_turns);
        let is_urgent = mailbox.standing.end_run(earned, self.worker.is_urgent(), has_turns);
        mailbox.state = Some(state);
        if !has_turns {
            self.worker.spare_queues.take_from(&mut mailbox.tasks);
        }
        drop(mailbox);

        if is_relieved {
            self.system().scheduler.release_senders(actor.id);
        }
        if has_turns && !self.system().scheduler.is_halted() {
            match pause {
                None | Some(Pause::Preempted) if is_urgent => self.worker.requeue_urgently(actor),
                Some(pause) => self.worker.set_aside(Runnable::Actor(actor), pause),
                None => self.worker.requeue(actor),
            }
        }
    }

    /// Swaps what the worker holds on an actor's behalf.
    #[inline(always)]
    fn exchange_state(&mut self) {
        swap(&mut self.heap.old, &mut self.actor.old);
        swap(&mut self.globals, &mut self.actor.globals);
    }

    pub(super) fn fetch_mail(&mut self) {
        let Some(actor) = self.run.actor.take() else { return };
        let mut mailbox = actor.mailbox.lock();
        self.run.agenda.fetch(&mut mailbox);
        let is_relieved = mailbox.load.serve(take(&mut self.run.served));
        drop(mailbox);
        if is_relieved {
            self.system().scheduler.release_senders(actor.id);
        }
        self.run.actor = Some(actor);
    }

    /// Answers why it has stopped, if that is not for want of turns or to let its receiver run.
    fn take_turns(&mut self) -> Option<Pause> {
        let mut turns = 0;
        let mut pause = None;
        self.attention = Attention::at_start_of_run(self.worker.take_fresh_slice());
        if self.actor.may_be_held {
            pause = self.pause_between_turns();
        }
        while pause.is_none()
            && !self.system().scheduler.is_halted()
            && !self.run.agenda.tasks.is_empty()
        {
            self.run_next_task();
            turns += 1;
            self.attention.end_turn();
            if self.heap.wants_collection {
                self.collect_between_turns();
            }
            if turns % BATCH == 0 || self.attention.is_needed {
                pause = self.pause_between_turns();
                if self.worker.has_next() {
                    break;
                }
                // SAFETY: between turns nothing is on the stack.
                unsafe { self.help_reclaim(self.stack) };
                self.fetch_mail();
            } else if self.run.agenda.tasks.is_empty() && turns > STREAK {
                self.fetch_mail();
            }
        }
        self.worker.count_turns(turns);
        pause
    }

    /// Takes one turn, records it if causes are recorded, and reports it if it fails.
    #[inline(always)]
    fn run_next_task(&mut self) {
        self.sent_at = Value::NIL;
        let causes = self.system().causes.as_ref();
        if let Some(causes) = causes {
            self.begin_turn(causes);
        }
        let window = self.bottom();
        let outcome = match self.run.agenda.pop_call() {
            Some((closure, code, arguments)) => window.with(arguments).enter(
                self,
                code,
                closure.get(CLOSURE_SCOPE),
                closure.get(CLOSURE_SELF),
            ),
            None => self.take_turn(window),
        };
        if outcome.is_err() {
            self.report_turn(window);
        }
        if let Some(timeline) = causes.and_then(|causes| causes.timeline.as_ref()) {
            timeline.end(self.current_actor().id);
        }
    }

    #[cold]
    fn report_turn(&mut self, window: Window) {
        let system = self.system();
        if let Some(host) = system.host().filter(|_| !system.is_closing()) {
            system.statistics.failed_turns.fetch_add(1, Ordering::Relaxed);
            host.report_failed_turn(self, window);
        }
    }

    #[inline(always)]
    fn take_turn(&mut self, window: Window) -> Outcome {
        let mut task = Task::Serve;
        if !self.run.agenda.pop_into(&mut task) {
            return Ok(Value::NIL);
        }
        match task {
            Task::Run(turn) => turn(self, window),
            Task::Letter(target, ref mut letter) => {
                self.run.served += letter.weight();
                self.sent_at = letter.place;
                self.open_letter(window, target, letter)
            }
            Task::Near { receiver, selector, payload, place, future } => {
                self.sent_at = place;
                match selector {
                    None => self.send(window.with([receiver]), payload, sym!("process")),
                    Some(selector) if future != Value::NIL => window.call(
                        self,
                        kernel!("__answer"),
                        [future, receiver, selector.into(), payload],
                    ),
                    Some(selector) => window
                        .spread(self, payload)
                        .and_then(|window| self.send_recent(window, receiver, selector)),
                }
            }
            Task::Call { callee, arguments, .. } => {
                self.apply(None, window.with(arguments), callee, None)
            }
            Task::Relay { callee, arguments, .. } => {
                let place = self.stamp(Step::Settlement, Value::NIL);
                self.run.agenda.push(|| Task::call(callee, arguments, place));
                Ok(Value::NIL)
            }
            Task::Serve => window.call(self, kernel!("__serve"), []),
        }
    }
}
