//! Doing something in each actor's state, with only that actor held up.
//!
//! The reclaimer does it for an actor that is idle, or whose turn is absent. Any other is left a
//! note, and does it itself at its next poll or before its next turn.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Abandoned, Marker, Survey};
use crate::actor::{Actor, ActorState, ActorSystem, presence};
use crate::execute::compiler::Compiled;
use crate::object::shared::{Live, Roots};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The time between two looks at the actors that have a note. It doubles, up to the second.
const FIRST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);
/// How long it waits when none of them gets to it. It must outlast a survey of the largest heap.
const PATIENCE: Duration = Duration::from_secs(30);

/// What there is to do.
pub(super) enum Errand {
    /// To add what the actor holds to `marker`.
    Survey { machine_code: Vec<(Range<usize>, &'static Compiled)>, marker: Arc<Mutex<Marker>> },
    /// To drop the embedded values of code that is about to be freed.
    Forget(Arc<Live>),
}

static CURRENT: Mutex<Option<Arc<Errand>>> = Mutex::new(None);

/// Where an actor's state is.
enum Whereabouts<'a> {
    Resting(&'a mut ActorState),
    /// On a worker, with the end of its live values and the end of its native frames.
    Running(&'a mut Vm, *mut Value, usize),
}

impl Errand {
    /// Has it done in all of `actors` that still exist.
    pub fn run_in(
        self,
        systems: &[Arc<ActorSystem>],
        actors: Vec<Weak<Actor>>,
    ) -> Result<(), Abandoned> {
        // An actor that gets a message while it is lent is in no queue, but the program is not over.
        let occupied = Vec::from_iter(systems.iter().map(|system| system.scheduler.occupy()));
        let errand = Arc::new(self);
        *CURRENT.lock() = Some(errand.clone());
        let mut remaining = Vec::new();
        for actor in actors.iter().filter_map(Weak::upgrade) {
            actor.has_errand.store(true, Ordering::SeqCst);
            if !errand.try_for(&actor) {
                remaining.push(actor);
            }
        }
        let outcome = errand.await_all(systems, remaining);
        *CURRENT.lock() = None;
        drop(occupied);
        if outcome.is_err() {
            // An actor may just have started on it, which it must finish in this epoch.
            super::await_all_threads();
        }
        outcome
    }

    fn await_all(
        &self,
        systems: &[Arc<ActorSystem>],
        mut actors: Vec<Arc<Actor>>,
    ) -> Result<(), Abandoned> {
        let (mut pause, mut last_progress) = (FIRST_PAUSE, Instant::now());
        while !actors.is_empty() {
            if last_progress.elapsed() > PATIENCE {
                return Err(Abandoned);
            }
            systems.iter().for_each(|system| system.scheduler.poll_all());
            for actor in &actors {
                actor.system.scheduler.rouse(actor.id);
            }
            std::thread::sleep(pause);
            pause = (2 * pause).min(LONGEST_PAUSE);
            let before = actors.len();
            actors.retain(|actor| !self.try_for(actor));
            if actors.len() < before {
                last_progress = Instant::now();
            }
        }
        Ok(())
    }

    /// Does it for `actor` if that cannot, and answers whether it has been done.
    fn try_for(&self, actor: &Arc<Actor>) -> bool {
        if !actor.has_errand.load(Ordering::SeqCst) || actor.is_emptied() {
            return true;
        }
        if actor.system.stepping.is_some() {
            // Borrowing its state now would change the order of its turns.
            return false;
        }
        if let Some(mut state) = actor.borrow_state() {
            // SAFETY: there is no turn.
            unsafe { self.perform(actor, Whereabouts::Resting(&mut state)) };
            actor.clone().return_state(state);
        } else {
            // SAFETY: the arguments are those of an absence, and the worker is not touched.
            unsafe {
                presence::inspect_absent(actor, |vm, top, frames| {
                    self.perform(actor, Whereabouts::Running(vm, top, frames))
                })
            };
        }
        !actor.has_errand.load(Ordering::SeqCst)
    }

    /// # Safety
    ///
    /// A turn must be at a poll, with the given ends.
    unsafe fn perform(&self, actor: &Arc<Actor>, whereabouts: Whereabouts) {
        if !actor.has_errand.load(Ordering::SeqCst) {
            return;
        }
        match (self, whereabouts) {
            (Errand::Forget(live), Whereabouts::Resting(state)) => state.forget(live),
            (Errand::Forget(live), Whereabouts::Running(vm, ..)) => vm.actor.forget(live),
            (Errand::Survey { machine_code, marker }, whereabouts) => {
                let (started, mut survey) = (Instant::now(), Survey::default());
                match whereabouts {
                    Whereabouts::Resting(state) => {
                        state.globals.iter().for_each(|value| survey.reach(*value));
                        state.show_held(&mut survey);
                    }
                    // SAFETY: the caller's promise.
                    Whereabouts::Running(vm, top, frames) => unsafe {
                        vm.show_roots(top, frames, machine_code, &mut survey)
                    },
                }
                let findings = survey.finish();
                marker.lock().add(findings, Some(actor));
                actor.system.statistics.count_survey(started.elapsed());
            }
        }
        actor.has_errand.store(false, Ordering::SeqCst);
    }
}

/// Does the reclaimer's errand, if there is one, in the actors of a stepped VM. None may be running.
pub(crate) fn run_errands_in(system: &ActorSystem) {
    presence::from_outside(|| {
        let Some(errand) = CURRENT.lock().clone() else { return };
        let is_current = || CURRENT.lock().as_ref().is_some_and(|own| Arc::ptr_eq(own, &errand));
        // A note that is seen while this errand is still the current one is a note of this errand.
        let has_note = |actor: &Arc<Actor>| actor.has_errand.load(Ordering::SeqCst) && is_current();
        for actor in system.registry.all().into_iter().filter(has_note) {
            // SAFETY: there is no turn.
            actor.with_resting_state(|state| unsafe {
                errand.perform(&actor, Whereabouts::Resting(state))
            });
        }
    });
}

impl Vm {
    /// Does the reclaimer's errand, if the running actor has been left one.
    ///
    /// # Safety
    ///
    /// As for [`Vm::poll`].
    #[inline]
    pub(crate) unsafe fn attend_to_errand(&mut self, top: *mut Value) {
        if self.current_actor().has_errand.load(Ordering::SeqCst) {
            // SAFETY: the caller's promise.
            unsafe { self.run_errand(top) }
        }
    }

    // Having a frame of its own puts the marker below every return address of its callers.
    #[cold]
    #[inline(never)]
    unsafe fn run_errand(&mut self, top: *mut Value) {
        let marker = 0_usize;
        let frames = (&raw const marker).expose_provenance();
        let (errand, actor) = (CURRENT.lock().clone(), self.current_actor().clone());
        if let Some(errand) = errand {
            // SAFETY: the caller's promise.
            unsafe { errand.perform(&actor, Whereabouts::Running(self, top, frames)) };
        }
    }
}
