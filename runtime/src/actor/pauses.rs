//! When the running actor gives way, between two turns or in the middle of one.

use std::sync::Arc;
use std::time::Duration;

use super::Actor;
use super::brakes::GRACE;
use super::fiber::Pause;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How long a turn that is held back sleeps at a time, if it cannot be suspended.
const NAP: Duration = Duration::from_millis(1);

/// What has happened in the running turn that may make it give way.
#[derive(Default)]
pub(crate) struct Attention {
    /// Whether there is anything to see to before the next turn.
    pub is_needed: bool,
    /// Whether the turn was running at the last signal, or at the start of the slice. If so it counts
    /// as long at the next signal, and only a long one is worth a fiber.
    is_old: bool,
    /// Whether it should pause at its next poll for one of these reasons.
    has_backlog: bool,
    floods: bool,
}

impl Attention {
    pub(super) fn at_start_of_run(starts_slice: bool) -> Attention {
        Attention { is_old: starts_slice, ..Attention::default() }
    }

    #[inline]
    pub(super) fn end_turn(&mut self) {
        self.is_old = false;
    }
}

impl Vm {
    /// Notes that `words` have gone to the overloaded `receiver`.
    #[cold]
    pub(super) fn note_overload(&mut self, receiver: &Arc<Actor>, words: usize) {
        let excess = self.actor.excess.saturating_add(words.try_into().unwrap_or(u32::MAX));
        self.actor.excess = if excess > GRACE { 0 } else { excess };
        let (scheduler, sender) = (&self.system().scheduler, self.current_actor().id);
        let may_pause = !scheduler.is_halted() && self.system().stepping.is_none();
        if excess <= GRACE || !may_pause || !scheduler.brakes.hold(sender, receiver) {
            return;
        }
        // The first time, the turn gets the chance to end.
        self.attention.is_needed = true;
        if std::mem::replace(&mut self.actor.may_be_held, true) {
            self.attention.floods = true;
            self.request_poll();
        }
    }

    /// Lets the actors that this turn has made run, if they are piling up.
    pub(crate) fn limit_backlog(&mut self) {
        if self.worker.has_backlog() {
            self.attention.is_needed = true;
            self.attention.has_backlog = true;
            self.request_poll();
        }
    }

    fn held_back(&mut self) -> Option<Pause> {
        let id = self.current_actor().id;
        self.actor.may_be_held = self.actor.may_be_held && self.system().scheduler.brakes.holds(id);
        self.actor.may_be_held.then_some(Pause::HeldBack(id))
    }

    /// Why the actor should not take its next turn now, if there is a reason.
    #[cold]
    pub(super) fn pause_between_turns(&mut self) -> Option<Pause> {
        self.attention = Attention::default();
        self.worker.answer_signal();
        self.held_back().or(self.worker.must_give_way().then_some(Pause::Preempted))
    }

    /// Lets others run, if the turn has run for long or is held back.
    ///
    /// # Safety
    ///
    /// As for [`Vm::poll`].
    pub(crate) unsafe fn share_time(&mut self, top: *mut Value) {
        let is_signalled = self.worker.answer_signal();
        let is_long = (is_signalled && self.attention.is_old) || !self.worker.has_permit();
        self.attention.is_old |= is_signalled;
        self.attention.is_needed |= is_signalled;
        if is_long {
            self.worker.release_next();
        }
        let pause = if is_long && self.worker.must_give_way() {
            Some(Pause::Preempted)
        } else {
            std::mem::take(&mut self.attention.has_backlog).then_some(Pause::Backlog)
        };
        if let Some(pause) = pause {
            // SAFETY: the caller's promise.
            unsafe { self.pause(pause, top) };
        }
        if std::mem::take(&mut self.attention.floods) {
            while !self.current_actor().is_interrupted()
                && let Some(pause) = self.held_back()
            {
                // SAFETY: the caller's promise.
                unsafe { self.pause(pause, top) };
            }
        }
    }

    /// # Safety
    ///
    /// As for [`Vm::poll`].
    unsafe fn pause(&mut self, pause: Pause, top: *mut Value) {
        let worker = self.worker;
        // SAFETY: the caller's promise. The collection empties the nursery.
        unsafe {
            if !self.native.is_pinned() && worker.has_spare_fiber() {
                self.leave_nursery(top);
                self.suspend(pause);
                self.attention.is_needed = true;
            } else {
                self.outside_from(top, |_| {
                    if matches!(pause, Pause::HeldBack(_)) {
                        std::thread::sleep(NAP);
                    }
                    worker.wait_for_turn()
                });
            }
            self.help_reclaim(top);
        }
    }
}
