//! Actors that take one turn at a time, when they are told to, as a simulation needs.
//!
//! Such a VM has the usual mailboxes and queues, and no permits, so no thread ever takes work from
//! them. Its owner does, through a [`Driver`](super::scheduler::Driver).
//!
//! What a program sees must not depend on when collections happen, since those differ between tiers.
//! So no reference dies before the VM does, and no turn is suspended.
//!
//! Turns are atomic here, yet on real workers a letter can arrive between two that one turn sends. So
//! a letter may *overtake* others in its mailbox, if it cannot be a consequence of them. Each turn has
//! a Lamport clock, which says that.

use std::sync::Arc;

use frontend::{Span, Symbol};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::{Actor, ActorSystem, Causes, Reference, Task};
use crate::object::future;
use crate::object::heap::Handle;
use crate::object::shape::ShapeId;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many letters one may overtake at once.
const MAX_OVERTAKEN: usize = 8;

/// One turn of a simulation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    /// The number of its VM.
    pub vm: usize,
    /// The number of its actor there.
    pub actor: u64,
    /// Its position among the turns of all VMs.
    pub turn: u64,
    /// It is above that of every turn that has led to this one.
    pub(super) clock: u64,
}

/// What a turn was about.
pub struct Turn {
    /// The selector of its message, if it had one.
    pub selector: Option<Symbol>,
    /// Whether it passed on the outcome of a future.
    pub is_settlement: bool,
    /// The turn that brought it about, unless a timer, the directory or the host did.
    pub sender: Option<Moment>,
    /// Where its message was sent.
    pub sent_at: Option<Span>,
}

/// Something that has gone wrong in a turn.
#[derive(Clone, Debug)]
pub struct Mishap {
    /// One line that says what.
    pub message: String,
    /// Where, in the program's own code if that is known.
    pub span: Span,
}

/// What a stepped VM has besides the usual.
#[derive(Default)]
pub(crate) struct Stepping {
    vm: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    now: Moment,
    /// The clock of each actor's last turn.
    clocks: FxHashMap<u64, u64>,
    references: Vec<Arc<Reference>>,
    /// The futures that the program has waited for, and the block that did.
    awaited: Vec<(Arc<Actor>, Handle, Span)>,
    mishaps: Vec<Mishap>,
    exit_status: Option<i32>,
}

impl Stepping {
    pub fn new(vm: usize) -> Stepping {
        Stepping { vm, state: Mutex::default() }
    }

    pub(super) fn now(&self) -> Moment {
        self.state.lock().now
    }

    pub fn note(&self, mishap: Mishap) {
        self.state.lock().mishaps.push(mishap);
    }

    pub fn take_mishaps(&self) -> Vec<Mishap> {
        std::mem::take(&mut self.state.lock().mishaps)
    }

    pub fn exit_status(&self) -> Option<i32> {
        self.state.lock().exit_status
    }

    /// The place of the first block that still waits for a future. No turn may be running.
    pub fn first_waiting(&self) -> Option<Span> {
        let is_unresolved = |actor: &Actor, handle: Handle| {
            let mailbox = actor.mailbox.lock();
            let future = mailbox.state.as_ref().and_then(|state| state.handles.get(handle).cell());
            future.is_some_and(|future| future.get(future::STATE) == future::UNRESOLVED)
        };
        let state = self.state.lock();
        let waiting = state.awaited.iter().find(|(actor, handle, _)| is_unresolved(actor, *handle));
        waiting.map(|(.., span)| *span)
    }

    /// Lets go of all that it has kept alive.
    pub(super) fn clear(&self) {
        let mut state = self.state.lock();
        let kept = (std::mem::take(&mut state.references), std::mem::take(&mut state.awaited));
        drop((state, kept));
    }

    /// Notes that `actor` starts the turn with this number, for which `sender` is the cause.
    fn begin(&self, actor: u64, turn: u64, sender: Option<Moment>) {
        let mut state = self.state.lock();
        let last = state.clocks.entry(actor).or_default();
        // Without a known cause, any earlier turn may have led to it.
        *last = sender.map_or(turn, |sender| sender.clock.max(*last) + 1);
        state.now = Moment { vm: self.vm, actor, turn, clock: *last };
    }
}

impl ActorSystem {
    /// Keeps a new reference alive, if this VM is stepped.
    #[inline]
    pub(crate) fn note_reference(&self, reference: &Arc<Reference>) {
        if let Some(stepping) = &self.stepping {
            stepping.state.lock().references.push(reference.clone());
        }
    }

    /// Ends the turns of this VM for good, if it is stepped, in place of ending the process.
    pub(crate) fn exit_if_stepped(&self, status: i32) -> bool {
        let Some(stepping) = &self.stepping else { return false };
        stepping.state.lock().exit_status.get_or_insert(status);
        self.begin_closing();
        true
    }
}

fn sender_of(task: &Task, causes: &Causes) -> Option<Moment> {
    causes.moment(task.place()?)
}

impl Vm {
    /// Notes that the block at `span` waits for `future`, if this VM is stepped.
    pub(crate) fn note_awaited(&mut self, future: Value, span: Span) {
        if let Some(stepping) = &self.system().stepping
            && future.shape_id() == ShapeId::FUTURE
        {
            let awaited = (self.current_actor().clone(), self.hold(future), span);
            stepping.state.lock().awaited.push(awaited);
        }
    }

    /// Notes that the running actor does something for the host, as the turn with this number.
    pub(super) fn begin_visit(&mut self, turn: u64) {
        if let Some(stepping) = &self.system().stepping {
            stepping.begin(self.current_actor().id, turn, None);
        }
        self.adopt_cause(Value::NIL);
    }

    /// Makes `creation` the cause of the running turn, which is its actor's first.
    pub(crate) fn adopt_creation(&mut self, creation: Value) {
        let system = self.system();
        if let (Some(stepping), Some(causes)) = (&system.stepping, &system.causes) {
            let Moment { actor, turn, .. } = stepping.now();
            stepping.state.lock().clocks.remove(&actor);
            stepping.begin(actor, turn, causes.moment(creation));
        }
        self.adopt_cause(creation);
    }

    /// Puts the task that is to run first, and describes it. If there are several that can, `choose` is
    /// given their number, and picks one by its position.
    pub(super) fn begin_step(
        &mut self,
        turn: u64,
        choose: impl FnOnce(usize) -> usize,
    ) -> Option<Turn> {
        let system = self.system();
        let (stepping, causes) = (system.stepping.as_ref()?, system.causes.as_deref()?);
        let candidates = self.letters_that_can_be_first(causes);
        if candidates.len() > 1 {
            let tasks = &mut self.run.agenda.tasks;
            let mut up_to_chosen = tasks.take_first(candidates[choose(candidates.len())] + 1);
            up_to_chosen.rotate_right(1);
            tasks.prepend(up_to_chosen);
        }
        let task = self.run.agenda.tasks.front()?;
        let sender = sender_of(task, causes);
        stepping.begin(self.current_actor().id, turn, sender);
        let selector = match task {
            Task::Letter(_, letter) => letter.selector,
            Task::Near { selector, .. } => *selector,
            Task::Call { .. } | Task::Relay { .. } | Task::Run(_) | Task::Serve => None,
        };
        let is_settlement = matches!(task, Task::Call { .. } | Task::Relay { .. })
            || selector == Some(future::settle_selector());
        let sent_at = task.place().and_then(|place| causes.span(place));
        Some(Turn { selector, is_settlement, sender, sent_at })
    }

    fn letters_that_can_be_first(&self, causes: &Causes) -> Vec<usize> {
        let tasks = self.run.agenda.tasks.iter().take(MAX_OVERTAKEN + 1);
        let letters = tasks.take_while(|task| matches!(task, Task::Letter(..)));
        let senders: Vec<Moment> = letters.map_while(|task| sender_of(task, causes)).collect();
        let may_overtake = |later: &Moment, earlier: &Moment| {
            (later.vm, later.actor) != (earlier.vm, earlier.actor) && later.clock <= earlier.clock
        };
        let can_be_first = |position: &usize| {
            senders[..*position].iter().all(|earlier| may_overtake(&senders[*position], earlier))
        };
        (0..senders.len()).filter(can_be_first).collect()
    }
}
