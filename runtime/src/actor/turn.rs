//! Running an actor: moving it onto a worker, taking its turns, and moving it off again.

use std::collections::VecDeque;
use std::mem::{replace, swap, take};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use frontend::sym;

use super::fiber::Pause;
use super::scheduler::Runnable;
use super::{Actor, ActorState, Attention, Task};
use crate::execute::Window;
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many turns an actor takes before it looks at its mailbox again, and lets an actor that it has
/// woken run. More spread the cost of switching; fewer keep the messages between them in the cache.
const BATCH: u64 = 256;
/// The most tasks that an idle mailbox keeps room for.
const IDLE_MAILBOX: usize = 4;
/// After this many turns, an actor that has none left in hand looks for more before it leaves. One
/// that has had fewer is probably waiting for a reply, and would only pay for the lock.
const STREAK: u64 = 3;

impl Vm {
    /// Takes the turns of `actor` until it has none or has had its share.
    pub(super) fn run_actor(&mut self, actor: Arc<Actor>) {
        let Some(vacant) = self.take_on(actor) else { return };
        // SAFETY: between turns nothing is on the stack.
        unsafe { self.help_reclaim(self.stack) };
        let is_only_cleaning = self.actor.tasks.is_empty();
        let pause = self.take_turns();
        self.evacuate(is_only_cleaning);
        self.hand_back(vacant, pause);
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
        mailbox.started = coarsetime::Instant::now();
        mailbox.is_running = true;
        let mut vacant = replace(&mut self.actor, state);
        self.exchange_state(&mut vacant.tasks);
        self.actor.fetch(&mut mailbox);
        let has_releases = !mailbox.released.is_empty();
        drop(mailbox);

        self.actor.running = Some(actor);
        if has_releases {
            self.release_exports();
        }
        Some(vacant)
    }

    /// Puts the running actor's state back in its mailbox, and queues the actor if it has turns left.
    #[inline(always)]
    fn hand_back(&mut self, mut vacant: Box<ActorState>, pause: Option<Pause>) {
        let Some(actor) = self.actor.running.take() else { return };
        actor.take_interrupt();
        let heap_words = self.heap.size();
        self.exchange_state(&mut vacant.tasks);
        let mut state = replace(&mut self.actor, vacant);

        let mut mailbox = actor.mailbox.lock();
        let elapsed = coarsetime::Instant::now() - mailbox.started;
        mailbox.time += elapsed;
        mailbox.heap_words = heap_words;
        mailbox.is_running = false;
        let is_relieved = mailbox.load.serve(take(&mut state.served));
        mailbox.taken = state.tasks.len();
        let has_turns = mailbox.backlog() > 0;
        mailbox.scheduled = has_turns;
        let earned = self.worker.earned_lane(has_turns);
        let is_urgent = mailbox.standing.end_run(earned, self.worker.is_urgent(), has_turns);
        mailbox.state = Some(state);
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

    pub(super) fn fetch_mail(&mut self) {
        let Some(actor) = self.actor.running.take() else { return };
        let mut mailbox = actor.mailbox.lock();
        self.actor.fetch(&mut mailbox);
        let is_relieved = mailbox.load.serve(take(&mut self.actor.served));
        drop(mailbox);
        if is_relieved {
            self.system().scheduler.release_senders(actor.id);
        }
        self.actor.running = Some(actor);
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
            && let Some(task) = self.actor.tasks.pop_front()
        {
            self.run_task(task);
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
            } else if self.actor.tasks.is_empty() && turns > STREAK {
                self.fetch_mail();
            }
        }
        self.worker.count_turns(turns);
        pause
    }

    /// Takes one turn, records it if causes are recorded, and reports it if it fails.
    #[inline(always)]
    fn run_task(&mut self, task: Task) {
        self.actor.served += task.weight();
        self.sent_at = Value::NIL;
        let causes = self.system().causes.as_ref();
        if let Some(causes) = causes {
            self.begin_turn(causes, &task);
        }
        let window = self.bottom();
        if self.take_turn(task, window).is_err() {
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
}
