//! An actor: a mailbox that any thread may post to, and the state that its turns use.

use std::cell::RefCell;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use frontend::Symbol;
use parking_lot::{Mutex, MutexGuard};

use super::agenda::{Agenda, Task};
use super::brakes::Load;
use super::exports::Exports;
use super::queue::Queue;
use super::scheduler::{Lane, Runnable};
use super::standing::Standing;
use super::{ActorSystem, Packet, Reference, Worker};
use crate::execute::Window;
use crate::execute::exception::Outcome;
use crate::object::embedded::Embedded;
use crate::object::heap::{Handle, Handles, OldSpace, WeakTable};
use crate::object::shared::{Live, Roots};
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// How many exports may die before their idle owner is woken to free them.
const RELEASE_BATCH: usize = 256;

/// A message between actors.
#[derive(Clone, Default)]
pub struct Letter {
    /// The selector, if the packet holds the arguments. Otherwise it holds a message object.
    pub selector: Option<Symbol>,
    /// The arguments or the message.
    pub packet: Packet,
    /// Where it was sent, as an integer, or `nil`.
    pub place: Value,
    /// What it has to do with futures.
    pub reply: Reply,
}

impl Letter {
    /// The words of memory that it takes.
    pub(crate) fn weight(&self) -> usize {
        size_of::<Letter>() / 8 + self.packet.size()
    }
}

/// Whether a letter asks for a reply, or is one.
#[derive(Clone, Default)]
pub enum Reply {
    /// Neither.
    #[default]
    None,
    /// It is annotated as one-way.
    Refused,
    /// Its outcome settles this future.
    Wanted(Arc<Reference>),
    /// It settles its receiver.
    Is,
}

/// One actor at one moment.
pub struct ActorSummary {
    /// Its number. The main actor's is 0.
    pub id: u64,
    /// How many turns it has yet to take.
    pub waiting: usize,
    /// The size of its heap when it last left a worker.
    pub heap_bytes: usize,
    /// How long it has been on a worker, by a clock that ticks every few milliseconds.
    pub time: std::time::Duration,
    /// Whether it is on one now.
    pub is_running: bool,
}

/// What became of a task that was posted.
pub(super) enum Posted {
    Accepted,
    /// It was accepted by an actor that is behind.
    Overloaded,
    Refused,
}

/// An actor, as other threads see it.
pub struct Actor {
    /// A number that no other actor of its VM has had.
    pub id: u64,
    pub(crate) system: Arc<ActorSystem>,
    pub(super) mailbox: Mutex<Mailbox>,
    interrupted: AtomicBool,
    /// Whether a reclamation waits for it to do something.
    pub(crate) has_errand: AtomicBool,
}

pub(super) struct Mailbox {
    pub tasks: Queue<Task>,
    /// How many tasks the actor had in hand when it last looked here.
    pub taken: usize,
    pub load: Load,
    pub standing: Standing,
    /// The handles of exports whose last far reference has died.
    pub released: Vec<Handle>,
    /// Whether it is running or in a run queue.
    pub scheduled: bool,
    /// Absent while it is running.
    pub state: Option<Box<ActorState>>,
    /// How long it has been on a worker, in ticks. While it is on one, that time less the clock's.
    ticks: u64,
    /// Its heap's size when it last left a worker.
    heap_words: u32,
    is_running: bool,
}

/// What only the worker that runs an actor touches.
#[derive(Default)]
pub(crate) struct ActorState {
    /// While it runs, these two are in the [`Vm`].
    pub old: OldSpace,
    pub globals: [Value; global::COUNT],
    pub handles: Handles,
    pub weak: Option<Box<WeakTable>>,
    pub exports: Exports,
    pub embedded: Option<Box<Embedded>>,
    /// The turns that it had in hand when it left its worker, if there were any.
    pub(super) agenda: Option<Box<Agenda>>,
    /// What it has sent to overloaded mailboxes since it was last held back, in words.
    pub(super) excess: u32,
    /// Whether it has been held back, and has not noticed a release.
    pub(super) may_be_held: bool,
}

impl Actor {
    /// The number of the first actor of a VM.
    pub(crate) const MAIN: u64 = 0;

    pub(crate) fn new(system: &Arc<ActorSystem>, state: Box<ActorState>) -> Arc<Actor> {
        let mailbox = Mailbox {
            tasks: Queue::default(),
            taken: 0,
            load: Load::default(),
            standing: Standing::default(),
            released: Vec::new(),
            scheduled: false,
            state: Some(state),
            ticks: 0,
            heap_words: 0,
            is_running: false,
        };
        let id = system.registry.next_id();
        let actor = Arc::new(Actor {
            id,
            system: system.clone(),
            mailbox: Mutex::new(mailbox),
            interrupted: AtomicBool::new(false),
            has_errand: AtomicBool::new(false),
        });
        tracing::debug!(target: "at.eventloops.actors", id, "an actor starts");
        system.registry.add(&actor);
        actor
    }

    fn schedule(self: &Arc<Actor>, lane: Lane) {
        self.system.scheduler.schedule(Runnable::Actor(self.clone()), lane);
    }

    /// Whether `other` is in the same VM.
    pub fn shares_vm_with(&self, other: &Actor) -> bool {
        Arc::ptr_eq(&self.system, &other.system)
    }

    /// Frees its heap and its mail, for good.
    pub(super) fn empty(&self) {
        let mut mailbox = self.mailbox.lock();
        mailbox.scheduled = true;
        let contents = (mailbox.state.take(), std::mem::take(&mut mailbox.tasks));
        drop((mailbox, contents));
    }

    /// Whether it has no heap any more, because its VM is closing.
    pub(crate) fn is_emptied(&self) -> bool {
        let mailbox = self.mailbox.lock();
        self.system.is_closing() && mailbox.state.is_none() && !mailbox.is_running
    }

    /// Takes the state of an actor that is idle, or whose VM has halted. It cannot run until that is
    /// returned.
    pub(crate) fn borrow_state(&self) -> Option<Box<ActorState>> {
        let mut mailbox = self.mailbox.lock();
        if std::mem::replace(&mut mailbox.scheduled, true) && !self.system.scheduler.is_halted() {
            return None;
        }
        let mut state = mailbox.state.take()?;
        mailbox.released.drain(..).for_each(|handle| state.end_handle(handle));
        Some(state)
    }

    /// Lends the state of an actor of a stepped VM, between two turns.
    pub(crate) fn with_resting_state(&self, body: impl FnOnce(&mut ActorState)) {
        let Some(mut state) = self.mailbox.lock().state.take() else { return };
        body(&mut state);
        self.mailbox.lock().state = Some(state);
    }

    pub(crate) fn return_state(self: Arc<Actor>, state: Box<ActorState>) {
        let mut mailbox = self.mailbox.lock();
        if self.system.is_closing() {
            return drop((mailbox, state));
        }
        mailbox.state = Some(state);
        mailbox.scheduled = mailbox.backlog() > 0;
        if mailbox.scheduled && !self.system.scheduler.is_halted() {
            let lane = mailbox.standing.lane();
            drop(mailbox);
            self.schedule(lane);
        }
    }

    /// Adds to the mailbox. If that wakes the actor, it prefers the sender's `worker`.
    pub(crate) fn post(self: &Arc<Actor>, task: Task, worker: Option<&Worker>) {
        self.post_within(usize::MAX, task.weight(), |tasks| _ = tasks.push_back(|| task), worker);
    }

    /// Like [`Actor::post`] for the task that `add` adds, but refuses it if `limit` turns already wait.
    #[inline(always)]
    pub(super) fn post_within(
        self: &Arc<Actor>,
        limit: usize,
        weight: usize,
        add: impl FnOnce(&mut Queue<Task>),
        worker: Option<&Worker>,
    ) -> Posted {
        let worker = worker.filter(|worker| Arc::ptr_eq(&worker.system, &self.system));
        let mut mailbox = self.mailbox.lock();
        let backlog = mailbox.backlog();
        if backlog >= limit || self.system.is_closing() {
            drop(mailbox);
            return if backlog >= limit { Posted::Refused } else { Posted::Accepted };
        }
        let is_overloaded = mailbox.load.add(weight, backlog);
        if let Some(worker) = worker {
            worker.spare_queues.lend_to(&mut mailbox.tasks);
        }
        add(&mut mailbox.tasks);
        let Some(worker) = worker else {
            self.note_event(mailbox);
            return Posted::Accepted;
        };
        let was_scheduled = std::mem::replace(&mut mailbox.scheduled, true);
        drop(mailbox);
        if !was_scheduled {
            worker.system.scheduler.schedule_next(self.clone(), worker);
        } else if is_overloaded {
            return Posted::Overloaded;
        }
        Posted::Accepted
    }

    /// Schedules it for a task that none of its VM's turns has posted.
    fn note_event(self: &Arc<Actor>, mut mailbox: MutexGuard<Mailbox>) {
        let is_waiting = mailbox.is_waiting();
        let is_promoted = mailbox.standing.note_event(is_waiting);
        if !std::mem::replace(&mut mailbox.scheduled, true) || is_promoted {
            let lane = mailbox.standing.lane();
            drop(mailbox);
            self.schedule(lane);
        }
    }

    /// Makes `turn` a turn of this actor. Any thread may call this.
    pub(crate) fn run(
        self: &Arc<Actor>,
        turn: impl FnOnce(&mut Vm, Window) -> Outcome + Send + 'static,
    ) {
        self.post(Task::Run(Box::new(turn)), None);
    }

    /// The same for other crates.
    ///
    /// # Safety
    ///
    /// `turn` must follow the rules of [the raw interface](crate#safety).
    #[doc(hidden)]
    pub unsafe fn run_raw(
        self: &Arc<Actor>,
        turn: impl FnOnce(&mut Vm, Window) -> Outcome + Send + 'static,
    ) {
        self.run(turn);
    }

    /// Ends one of this actor's handles, soon. Any thread may call this.
    #[doc(hidden)]
    pub fn release(self: &Arc<Actor>, handle: Handle) {
        let mut mailbox = self.mailbox.lock();
        mailbox.released.push(handle);
        if mailbox.released.len() >= RELEASE_BATCH
            && !std::mem::replace(&mut mailbox.scheduled, true)
        {
            drop(mailbox);
            self.schedule(Lane::Woken);
        }
    }

    pub(crate) fn summary(&self) -> ActorSummary {
        let mailbox = self.mailbox.lock();
        let clock = if mailbox.is_running { coarsetime::Instant::now().as_ticks() } else { 0 };
        ActorSummary {
            id: self.id,
            waiting: mailbox.backlog(),
            heap_bytes: mailbox.heap_words as usize * 8,
            time: coarsetime::Duration::from_ticks(mailbox.ticks.wrapping_add(clock)).into(),
            is_running: mailbox.is_running,
        }
    }

    pub(crate) fn interrupt(&self) {
        self.interrupted.store(self.mailbox.lock().scheduled, Ordering::SeqCst);
    }

    pub(super) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::SeqCst)
    }

    pub(crate) fn take_interrupt(&self) -> bool {
        self.is_interrupted() && self.interrupted.swap(false, Ordering::SeqCst)
    }
}

impl Drop for Actor {
    /// Freeing one heap can free the next actor. A list makes a long chain of them a loop.
    fn drop(&mut self) {
        thread_local! {
            static DYING: RefCell<Option<Vec<ActorState>>> = const { RefCell::new(None) };
        }
        self.system.registry.count_death();
        let Some(state) = self.mailbox.get_mut().state.take() else { return };
        let is_outermost = DYING.with_borrow_mut(|dying| {
            let is_outermost = dying.is_none();
            dying.get_or_insert_default().push(*state);
            is_outermost
        });
        if is_outermost {
            while let Some(state) = DYING.with_borrow_mut(|dying| dying.as_mut()?.pop()) {
                drop(state);
            }
            DYING.set(None);
        }
    }
}

impl Mailbox {
    /// Whether its actor is in a run queue, and may run.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.scheduled && self.state.as_ref().is_some_and(|state| !state.may_be_held)
    }

    #[inline]
    pub fn backlog(&self) -> usize {
        self.tasks.len() + self.taken
    }

    /// Notes that its actor comes onto a worker. The monitor keeps the clock going.
    #[inline]
    pub fn note_start(&mut self) {
        self.ticks = self.ticks.wrapping_sub(coarsetime::Instant::recent().as_ticks());
        self.is_running = true;
    }

    /// Notes that its actor leaves the worker.
    #[inline]
    pub fn note_end(&mut self, heap_words: usize) {
        self.ticks = self.ticks.wrapping_add(coarsetime::Instant::recent().as_ticks());
        self.heap_words = heap_words.try_into().unwrap_or(u32::MAX);
        self.is_running = false;
    }
}

impl ActorState {
    /// The roots other than its handles.
    pub(super) fn own_roots(&mut self) -> Vec<Value> {
        let mut roots = self.globals.to_vec();
        roots.extend(
            self.embedded.iter_mut().flat_map(|embedded| embedded.values_mut()).map(|value| *value),
        );
        self.agenda.iter_mut().for_each(|agenda| agenda.each_value(|value| roots.push(*value)));
        roots
    }

    /// Shows a reclamation the roots other than its globals. Letters keep what they need themselves.
    pub fn show_held(&mut self, survey: &mut impl Roots) {
        self.handles.values().iter().for_each(|value| survey.reach(*value));
        // One that is unreachable can still be found, until the next collection.
        self.weak.iter().flat_map(|weak| weak.values()).for_each(|value| survey.reach(value));
        self.embedded.iter().for_each(|embedded| embedded.show(survey));
        self.agenda.iter_mut().for_each(|agenda| agenda.show(survey));
    }

    /// Drops the embedded values of code that is about to be freed.
    pub fn forget(&mut self, live: &Live) {
        self.embedded.iter_mut().for_each(|embedded| embedded.forget(live));
    }
}

impl Vm {
    /// Files `value` under `key` without keeping it alive.
    pub fn hold_weakly(&mut self, key: u32, value: Value) {
        self.actor.weak.get_or_insert_default().add(key, value);
    }

    /// The running actor's values that were filed under `key` and have not been collected.
    pub fn weakly_held(&self, key: u32) -> impl Iterator<Item = Value> {
        self.actor.weak.iter().flat_map(move |weak| weak.under(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each bound is one of the allocator's sizes, so a word more costs each actor 16 to 64 bytes.
    #[test]
    fn an_idle_actor_stays_small() {
        let counts = 2 * size_of::<usize>();
        assert!(counts + size_of::<Actor>() <= 160, "{}", size_of::<Actor>());
        assert!(size_of::<ActorState>() <= 256, "{}", size_of::<ActorState>());
        assert!(counts + size_of::<Reference>() <= 80, "{}", size_of::<Reference>());
    }
}
