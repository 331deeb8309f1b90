//! Running an actor: moving it onto a worker, taking its turns, and moving it off again.

use std::mem::swap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Actor, Envelope, Letter, Reference, Task};
use crate::exception::Outcome;
use crate::execute::Window;
use crate::kernel;
use crate::value::Value;
use crate::vm::{Vm, global};

/// How many turns an actor takes before it lets a waiting one run. More spread the cost of
/// switching; fewer shorten the wait.
const BATCH: u64 = 256;
/// The most envelopes that an idle mailbox keeps room for.
const IDLE_MAILBOX: usize = 4;

impl Vm {
    /// Takes the turns of `actor` until it has none or has had its share.
    pub(super) fn run_actor(&mut self, actor: Arc<Actor>) {
        let mut mailbox = actor.mailbox.lock();
        let Some(mut vacant) = mailbox.state.take() else { return };
        swap(&mut self.actor, &mut vacant);
        self.exchange_state(&mut vacant.tasks);
        let has_mail = !mailbox.envelopes.is_empty();
        self.actor.young_tasks += mailbox.envelopes.len();
        self.actor.tasks.extend(mailbox.envelopes.drain(..).map(Task::Posted));
        let has_releases = !mailbox.released.is_empty();
        drop(mailbox);
        self.actor.running = Some(actor);
        if has_releases {
            self.release_exports();
        }
        self.take_turns();
        self.evacuate(has_releases && !has_mail);
        let Some(actor) = self.actor.running.take() else { return };
        actor.take_interrupt();
        self.exchange_state(&mut vacant.tasks);
        swap(&mut self.actor, &mut vacant);
        let mut mailbox = actor.mailbox.lock();
        mailbox.scheduled = !(mailbox.envelopes.is_empty() && vacant.tasks.is_empty());
        mailbox.state = Some(vacant);
        if mailbox.scheduled {
            drop(mailbox);
            self.worker.requeue(self.runtime, actor);
        } else if mailbox.envelopes.capacity() > IDLE_MAILBOX {
            mailbox.envelopes = Default::default();
        }
    }

    /// Swaps what the worker holds on an actor's behalf. An idle actor keeps no room for tasks:
    /// it borrows the worker's.
    fn exchange_state(&mut self, spare_tasks: &mut std::collections::VecDeque<Task>) {
        swap(&mut self.heap.old, &mut self.actor.old);
        swap(&mut self.globals, &mut self.actor.globals);
        if self.actor.tasks.is_empty() {
            swap(&mut self.actor.tasks, spare_tasks);
        }
    }

    /// Moves the mailbox's envelopes behind the waiting tasks.
    pub(crate) fn fetch_mail(&mut self) {
        let state = &mut *self.actor;
        let Some(actor) = &state.running else { return };
        let mut mailbox = actor.mailbox.lock();
        state.young_tasks += mailbox.envelopes.len();
        state.tasks.extend(mailbox.envelopes.drain(..).map(Task::Posted));
    }

    fn take_turns(&mut self) {
        let mut turns = 0;
        while let Some(task) = self.actor.tasks.pop_front() {
            let (window, mut place) = (self.bottom(), Value::NIL);
            if self.take_turn(task, window, &mut place).is_err() {
                self.report_turn(window, place);
            }
            turns += 1;
            if self.heap.wants_collection {
                self.collect_between_turns();
            }
            if turns % BATCH == 0 {
                if self.worker.has_waiting(self.runtime) {
                    break;
                }
                self.fetch_mail();
            } else if self.actor.tasks.is_empty() && turns > 1 {
                self.fetch_mail();
            }
        }
        self.worker.turns += turns;
    }

    #[cold]
    fn report_turn(&mut self, window: Window, place: Value) {
        let runtime = self.runtime;
        runtime.statistics.failed_turns.fetch_add(1, Ordering::Relaxed);
        if Arc::ptr_eq(self.current_actor(), &runtime.main) {
            runtime.main_failed.store(true, Ordering::Relaxed);
        }
        runtime.console.print_error(&self.report(window, place).render(runtime.console.colour));
    }

    fn take_turn(&mut self, task: Task, window: Window, sent_at: &mut Value) -> Outcome {
        match task {
            Task::Posted(Envelope::Run(turn)) => turn(self, window),
            Task::Posted(Envelope::Letter(target, letter)) => {
                *sent_at = letter.place;
                self.open_letter(window, target, letter)
            }
            Task::Near { receiver, selector: Some(selector), payload, place } => {
                *sent_at = place;
                let window = window.spread(self, payload)?;
                self.send(window, receiver, selector)
            }
            Task::Near { receiver, payload, place, .. } => {
                *sent_at = place;
                self.send(window.with([receiver]), payload, frontend::sym!("process"))
            }
            Task::Call { callee, arguments } => {
                self.apply(None, window.with(arguments), callee, None)
            }
            Task::Serve => window.call(self, kernel!("__serve"), []),
        }
    }

    fn open_letter(&mut self, window: Window, target: Arc<Reference>, letter: Letter) -> Outcome {
        let Some(receiver) = self.designated(&target) else {
            tracing::warn!(target: "at.eventloops.remoterefs", "a message arrived for an object that is offline");
            return Ok(Value::NIL);
        };
        drop(target);
        let is_plain =
            self.globals[global::MIRROR] == Value::NIL && !receiver.shape().traits.mirage;
        match letter.selector {
            Some(selector) if is_plain && !letter.packet.has_mirages() => {
                let (roots, _) = self.unpack(letter.packet);
                let window = window.with_all(self, &roots)?;
                self.send(window, receiver, selector)
            }
            _ => {
                let parts = self.letter_parts(receiver, letter);
                window.call(self, kernel!("__arrive"), [parts])
            }
        }
    }

    /// Unpacks a letter for the kernel, as `[receiver, selector, contents, mirages, place]`.
    pub(crate) fn letter_parts(&mut self, receiver: Value, letter: Letter) -> Value {
        let (roots, mirages) = self.unpack(letter.packet);
        let (selector, contents) =
            (letter.selector.map_or(Value::NIL, Value::from), self.heap.table(&roots));
        self.heap.table(&[receiver, selector, contents, mirages, letter.place])
    }

    /// Takes the waiting messages out, in the form of [`Vm::letter_parts`], and
    /// leaves a request to serve in the place of each.
    pub(crate) fn take_letters(&mut self) -> Vec<Value> {
        self.fetch_mail();
        let mut letters = Vec::new();
        for index in 0..self.actor.tasks.len() {
            match std::mem::replace(&mut self.actor.tasks[index], Task::Serve) {
                Task::Near { receiver, selector, payload, place } => {
                    let contents =
                        if selector.is_some() { payload } else { self.heap.table(&[payload]) };
                    let selector = selector.map_or(Value::NIL, Value::from);
                    letters.push(self.heap.table(&[
                        receiver,
                        selector,
                        contents,
                        Value::NIL,
                        place,
                    ]));
                }
                Task::Posted(Envelope::Letter(target, letter)) => {
                    letters.extend(
                        self.designated(&target)
                            .map(|receiver| self.letter_parts(receiver, letter)),
                    );
                }
                other => self.actor.tasks[index] = other,
            }
        }
        letters
    }

    /// Evaluates the init file, if there is one, in this actor's root.
    pub(crate) fn run_init(&mut self, window: Window) -> Outcome {
        let Some(code) = self.runtime.init.get() else { return Ok(Value::NIL) };
        let root = self.root();
        window.with([]).enter(self, code, root, root)
    }
}
