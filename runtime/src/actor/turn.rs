//! Running an actor: moving it onto a worker, taking its turns, and moving it off again.

use std::collections::VecDeque;
use std::mem::swap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use frontend::{Symbol, sym};

use super::fiber::Pause;
use super::scheduler::Runnable;
use super::{Actor, Attention, Letter, Reference, Reply, Task};
use crate::execute::Window;
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::future;
use crate::object::shape::ShapeId;
use crate::object::value::Value;
use crate::vm::{Vm, global};

/// How many turns an actor takes before it looks at its mailbox again, and lets an actor that it has
/// woken run. More spread the cost of switching; fewer keep the messages between them in the cache.
const BATCH: u64 = 256;
/// The most tasks that an idle mailbox keeps room for.
const IDLE_MAILBOX: usize = 4;

impl Vm {
    /// Takes the turns of `actor` until it has none or has had its share.
    pub(super) fn run_actor(&mut self, actor: Arc<Actor>) {
        let mut mailbox = actor.mailbox.lock();
        let is_waiting = mailbox.is_waiting();
        if mailbox.standing.drops_entry(is_waiting) {
            return;
        }
        let Some(mut vacant) = mailbox.state.take() else { return };
        (mailbox.started, mailbox.is_running) = (coarsetime::Instant::now(), true);
        swap(&mut self.actor, &mut vacant);
        self.exchange_state(&mut vacant.tasks);
        self.actor.fetch(&mut mailbox);
        let has_releases = !mailbox.released.is_empty();
        drop(mailbox);
        self.actor.running = Some(actor);
        if has_releases {
            self.release_exports();
        }
        // SAFETY: between turns nothing is on the stack.
        unsafe { self.help_reclaim(self.stack) };
        let is_only_cleaning = self.actor.tasks.is_empty();
        let pause = self.take_turns();
        self.evacuate(is_only_cleaning);
        let Some(actor) = self.actor.running.take() else { return };
        actor.take_interrupt();
        let heap_words = self.heap.size();
        self.exchange_state(&mut vacant.tasks);
        swap(&mut self.actor, &mut vacant);
        let mut mailbox = actor.mailbox.lock();
        let time = mailbox.time + (coarsetime::Instant::now() - mailbox.started);
        (mailbox.time, mailbox.heap_words, mailbox.is_running) = (time, heap_words, false);
        let is_relieved = mailbox.load.serve(std::mem::take(&mut vacant.served));
        mailbox.taken = vacant.tasks.len();
        let has_turns = mailbox.backlog() > 0;
        mailbox.scheduled = has_turns;
        let earned = self.worker.earned_lane(has_turns);
        let is_urgent = mailbox.standing.end_run(earned, self.worker.is_urgent(), has_turns);
        mailbox.state = Some(vacant);
        if !has_turns && mailbox.tasks.capacity() > IDLE_MAILBOX {
            mailbox.tasks = VecDeque::new();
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

    /// Swaps what the worker holds on an actor's behalf. An actor with no tasks in hand keeps no room
    /// for them, and borrows the worker's. Only its mailbox keeps room, for a few.
    #[inline]
    fn exchange_state(&mut self, spare_tasks: &mut VecDeque<Task>) {
        swap(&mut self.heap.old, &mut self.actor.old);
        swap(&mut self.globals, &mut self.actor.globals);
        if self.actor.tasks.is_empty() {
            swap(&mut self.actor.tasks, spare_tasks);
        }
    }

    fn fetch_mail(&mut self) {
        let Some(actor) = self.actor.running.take() else { return };
        let mut mailbox = actor.mailbox.lock();
        self.actor.fetch(&mut mailbox);
        let is_relieved = mailbox.load.serve(std::mem::take(&mut self.actor.served));
        drop(mailbox);
        if is_relieved {
            self.system().scheduler.release_senders(actor.id);
        }
        self.actor.running = Some(actor);
    }

    /// Answers why it has stopped, if that is not for want of turns or to let its receiver run.
    fn take_turns(&mut self) -> Option<Pause> {
        let (mut turns, mut pause) = (0, None);
        self.attention = Attention::at_start_of_run(self.worker.take_fresh_slice());
        if self.actor.may_be_held {
            pause = self.pause_between_turns();
        }
        while pause.is_none()
            && !self.system().scheduler.is_halted()
            && let Some(task) = self.actor.tasks.pop_front()
        {
            self.actor.served += task.weight();
            let window = self.bottom();
            self.sent_at = Value::NIL;
            let causes = self.system().causes.as_ref();
            causes.inspect(|causes| self.begin_turn(causes, &task));
            if self.take_turn(task, window).is_err() {
                self.report_turn(window);
            }
            if let Some(timeline) = causes.and_then(|causes| causes.timeline.as_ref()) {
                timeline.end(self.current_actor().id);
            }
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
            } else if self.actor.tasks.is_empty() && turns > 3 {
                self.fetch_mail();
            }
        }
        self.worker.count_turns(turns);
        pause
    }

    #[cold]
    fn report_turn(&mut self, window: Window) {
        let system = self.system();
        if let Some(host) = system.host().filter(|_| !system.is_closing()) {
            system.statistics.failed_turns.fetch_add(1, Ordering::Relaxed);
            host.report_failed_turn(self, window);
        }
    }

    #[inline]
    fn take_turn(&mut self, task: Task, window: Window) -> Outcome {
        match task {
            Task::Run(turn) => turn(self, window),
            Task::Letter(target, letter) => {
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
                        .and_then(|window| self.send(window, receiver, selector)),
                }
            }
            Task::Call { callee, arguments, .. } => {
                self.apply(None, window.with(arguments), callee, None)
            }
            Task::Serve => window.call(self, kernel!("__serve"), []),
        }
    }

    #[inline]
    fn open_letter(
        &mut self,
        window: Window,
        target: Arc<Reference>,
        mut letter: Letter,
    ) -> Outcome {
        let Some(receiver) = self.designated(&target) else {
            tracing::warn!(target: "at.eventloops.remoterefs", "a message arrived for an object that is offline");
            return Ok(Value::NIL);
        };
        self.drop_reference(target);
        let is_reply = matches!(letter.reply, Reply::Is);
        let is_plain = is_reply
            || (self.globals[global::MIRROR] == Value::NIL && !receiver.intercepts_messages());
        match letter.selector {
            Some(selector) if is_plain && !letter.packet.has_mirages() => {
                let window = self.unpack_arguments(window, &mut letter.packet)?;
                match letter.reply {
                    Reply::Wanted(future) => self.answer(window, receiver, selector, future),
                    _ => self.send(window, receiver, selector),
                }
            }
            _ => {
                let parts = self.letter_parts(receiver, letter);
                window.call(
                    self,
                    if is_reply { kernel!("__replyArrives") } else { kernel!("__arrive") },
                    [parts],
                )
            }
        }
    }

    /// Runs a message from another actor, and settles that actor's `future` with the outcome.
    fn answer(
        &mut self,
        window: Window,
        receiver: Value,
        selector: Symbol,
        future: Arc<Reference>,
    ) -> Outcome {
        let Ok(value) = self.send(window, receiver, selector) else {
            return self.reply_with_failure(window, future);
        };
        let packet = self.pack(&[future::RESOLVED, value], Value::NIL, false).ok();
        let Some(packet) = packet.filter(|_| self.globals[global::MIRROR] == Value::NIL) else {
            let future = self.heap.far_reference(future);
            return window.call(self, kernel!("__resolve"), [future, value]);
        };
        // Only another VM can refuse a reply for what is in it.
        let fallback = future.proxy().is_some().then(|| future.clone());
        let selector = Some(future::settle_selector());
        let letter = Letter { selector, packet, place: Value::NIL, reply: Reply::Is };
        match (self.transmit(future, letter, None), fallback) {
            (Err(_), Some(future)) => self.reply_with_failure(window, future),
            (outcome, _) => outcome.map(|()| Value::NIL),
        }
    }

    /// Ruins another actor's `future` with the exception that is being raised.
    fn reply_with_failure(&mut self, window: Window, future: Arc<Reference>) -> Outcome {
        let operands = [self.heap.far_reference(future), self.thrown, self.token];
        window.call(self, kernel!("__replyToFailure"), operands)
    }

    /// Unpacks a letter for the kernel, as `[receiver, selector, contents, mirages, place, reply]`.
    /// The reply is a future, `false` for a one-way message, or `nil`.
    pub(crate) fn letter_parts(&mut self, receiver: Value, letter: Letter) -> Value {
        let (contents, mirages) = self.unpack(letter.packet);
        let reply = match letter.reply {
            Reply::Wanted(future) => {
                self.designated(&future).unwrap_or_else(|| self.heap.far_reference(future))
            }
            Reply::Refused => Value::FALSE,
            Reply::None | Reply::Is => Value::NIL,
        };
        let selector = letter.selector.map_or(Value::NIL, Value::from);
        self.heap.table(&[receiver, selector, contents, mirages, letter.place, reply])
    }

    /// Takes the waiting messages out, in the form of [`Vm::letter_parts`], and leaves a request
    /// to serve in the place of each.
    pub(crate) fn take_letters(&mut self) -> Vec<Value> {
        self.fetch_mail();
        let mut letters = Vec::new();
        for index in 0..self.actor.tasks.len() {
            match std::mem::replace(&mut self.actor.tasks[index], Task::Serve) {
                Task::Near { receiver, selector, payload, place, future } => {
                    let contents =
                        if selector.is_some() { payload } else { self.heap.table(&[payload]) };
                    let selector = selector.map_or(Value::NIL, Value::from);
                    letters.push(self.heap.table(&[
                        receiver,
                        selector,
                        contents,
                        Value::NIL,
                        place,
                        future,
                    ]));
                }
                // A letter for a mirage or a future has yet to go through its mirror's `receive`.
                Task::Letter(target, letter)
                    if !matches!(letter.reply, Reply::Is)
                        && !self
                            .designated(&target)
                            .is_some_and(|own| own.intercepts_messages()) =>
                {
                    self.actor.served += letter.weight();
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
}

impl Value {
    /// Whether it must be shown a message as an object, as a mirage or a future must.
    #[inline]
    pub(crate) fn intercepts_messages(self) -> bool {
        self.shape_id() == ShapeId::FUTURE || self.shape().traits.mirage
    }
}
