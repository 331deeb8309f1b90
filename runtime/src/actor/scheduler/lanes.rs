//! Who runs next: the queues, and the rules that share time among them.
//!
//! A worker's time is cut into *slices* of about a millisecond. An actor that wakes another passes
//! the rest of its slice on, so a chain of messages counts as one piece of work. Work that is
//! unfinished at the end of a slice waits in a *lane* that depends on how much time it has used:
//!
//! ```text
//!   a timer, I/O or another VM ---> Prompt   its last turns were quick
//!                              \--> Woken    they were not, or it has outlasted a slice
//!   another actor ----------------> Local    one for each worker
//!                              \--> Recent   it has outlasted a slice
//!   any of these -----------------> Busy     it has used ten milliseconds since it was woken
//! ```
//!
//! `Prompt` goes first, and cuts the others' slices short, but gets at most every other slice while
//! they have work. The others take slices in rotation, and each is first come, first served. So no
//! number of busy actors keeps a light one waiting, and none starves.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_deque::{Injector, Steal};

use super::WorkerHandle;
use crate::actor::Actor;
use crate::actor::fiber::Fiber;

/// How long a slice runs before prompt work may end it. Less would spend more time on switching.
const UNCUT: Duration = Duration::from_micros(100);
/// How long it runs before any work may. It is less than the monitor's tick, so that one which
/// starts just after a tick ends at the next.
const SLICE: Duration = Duration::from_micros(500);
/// When only busy actors wait, they share this much time in one round. Longer slices keep the
/// caches warm; shorter ones let a busy actor see to its own timers sooner.
const BUSY_ROUND: Duration = Duration::from_millis(8);
/// Work that has used this much time since it was woken counts as busy.
const BUSY_AFTER: Duration = Duration::from_millis(10);
/// An actor whose turns took less than this after it was last woken is served promptly.
const QUICK: Duration = Duration::from_micros(300);

/// What can be given a worker.
pub(crate) enum Runnable {
    Actor(Arc<Actor>),
    /// A suspended turn.
    Turn(Box<Fiber>),
    /// A turn that cannot leave its thread, which waits for a permit.
    Thread(Arc<WorkerHandle>),
}

/// Which queue a piece of work waits in, and so how soon it runs.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(in crate::actor) enum Lane {
    Prompt,
    Local,
    Woken,
    Recent,
    Busy,
}

/// The lanes that take slices in turn.
pub(super) const ROTATION: [Lane; 4] = [Lane::Local, Lane::Woken, Lane::Recent, Lane::Busy];

/// An entry of a lane.
pub(super) struct Job {
    pub runnable: Runnable,
    /// How much time it has used since it was woken.
    pub used: Duration,
}

/// The lanes that all workers share.
#[derive(Default)]
pub(super) struct Lanes {
    prompt: Injector<Job>,
    woken: Injector<Job>,
    recent: Injector<Job>,
    busy: Injector<Job>,
}

impl Lanes {
    /// What would go to a `Local` lane that is not at hand goes to `Recent`.
    fn queue(&self, lane: Lane) -> &Injector<Job> {
        match lane {
            Lane::Prompt => &self.prompt,
            Lane::Woken => &self.woken,
            Lane::Local | Lane::Recent => &self.recent,
            Lane::Busy => &self.busy,
        }
    }

    /// Adds work that has just been woken.
    pub fn add(&self, lane: Lane, runnable: Runnable) {
        self.queue(lane).push(Job { runnable, used: Duration::ZERO });
    }

    /// Adds work that was unfinished at the end of `slice`.
    pub fn add_unfinished(&self, runnable: Runnable, slice: &Slice) {
        let used = slice.used + slice.started.elapsed();
        let lane = match slice.lane {
            _ if used >= BUSY_AFTER => Lane::Busy,
            Lane::Prompt | Lane::Woken => Lane::Woken,
            Lane::Local | Lane::Recent | Lane::Busy => Lane::Recent,
        };
        self.queue(lane).push(Job { runnable, used });
    }

    pub fn take(&self, lane: Lane) -> Option<Job> {
        let queue = self.queue(lane);
        // Looking first spares an empty queue the fence of a steal.
        while !queue.is_empty() {
            if let Steal::Success(job) = queue.steal() {
                return Some(job);
            }
        }
        None
    }

    pub fn is_empty(&self) -> bool {
        self.prompt.is_empty()
            && self.woken.is_empty()
            && self.recent.is_empty()
            && self.busy.is_empty()
    }

    /// Whether an actor that was woken from outside is waiting.
    pub fn has_urgent(&self) -> bool {
        !self.prompt.is_empty() || !self.woken.is_empty()
    }

    /// What waits, as far as it bears on a worker with this `Local` lane.
    pub fn waiting(&self, has_local: bool) -> Waiting {
        Waiting {
            prompt: !self.prompt.is_empty(),
            light: has_local || !self.woken.is_empty() || !self.recent.is_empty(),
            busy: self.busy.len(),
        }
    }
}

/// Who is waiting for a worker.
#[derive(Clone, Copy, Default)]
pub(super) struct Waiting {
    prompt: bool,
    /// Whether anything waits in `Local`, `Woken` or `Recent`.
    light: bool,
    busy: usize,
}

/// The time that a worker is giving to one piece of work.
#[derive(Clone, Copy)]
pub(super) struct Slice {
    /// Where the work came from.
    pub lane: Lane,
    pub started: Instant,
    /// What the work had used before.
    pub used: Duration,
    /// Whether prompt work has had the whole of the last slice, and so must let this one be.
    pub is_protected: bool,
}

impl Slice {
    pub fn begin(lane: Lane, used: Duration) -> Slice {
        Slice { lane, started: Instant::now(), used, is_protected: false }
    }

    /// Whether it is over, now that it has lasted for `elapsed`.
    pub fn ends(&self, elapsed: Duration, waiting: Waiting) -> bool {
        if waiting.prompt && self.lane != Lane::Prompt && !self.is_protected {
            elapsed >= UNCUT
        } else if waiting.prompt || waiting.light || self.lane != Lane::Busy {
            (waiting.prompt || waiting.light || waiting.busy > 0) && elapsed >= SLICE
        } else {
            waiting.busy > 0 && elapsed >= SLICE.max(BUSY_ROUND / (waiting.busy as u32 + 1))
        }
    }
}

/// The lane that an actor has earned by using `time` since it was woken.
pub(super) fn earned_by(time: Duration, has_turns: bool) -> Lane {
    match time {
        _ if time < QUICK => Lane::Prompt,
        _ if time < BUSY_AFTER || !has_turns => Lane::Woken,
        _ => Lane::Busy,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROMPT: Waiting = Waiting { prompt: true, light: false, busy: 600 };

    fn slice(lane: Lane) -> Slice {
        Slice::begin(lane, Duration::ZERO)
    }

    #[test]
    fn work_that_nothing_waits_for_goes_on() {
        for lane in ROTATION.into_iter().chain([Lane::Prompt]) {
            assert!(!slice(lane).ends(Duration::from_secs(60), Waiting::default()), "{lane:?}");
        }
    }

    #[test]
    fn prompt_work_cuts_other_slices_short_but_not_to_nothing() {
        for lane in ROTATION {
            assert!(slice(lane).ends(UNCUT, PROMPT), "{lane:?}");
            assert!(!slice(lane).ends(UNCUT / 2, PROMPT), "{lane:?}");
        }
    }

    #[test]
    fn prompt_work_cuts_neither_its_own_slice_nor_the_one_that_it_owes() {
        for slice in [slice(Lane::Prompt), Slice { is_protected: true, ..slice(Lane::Busy) }] {
            assert!(!slice.ends(UNCUT, PROMPT));
            assert!(slice.ends(SLICE, PROMPT));
        }
    }

    #[test]
    fn a_few_busy_actors_get_longer_slices_unless_lighter_work_waits() {
        let one_busy = Waiting { busy: 1, ..Waiting::default() };
        assert!(!slice(Lane::Busy).ends(SLICE, one_busy));
        assert!(slice(Lane::Busy).ends(BUSY_ROUND / 2, one_busy));
        assert!(slice(Lane::Busy).ends(SLICE, Waiting { light: true, ..one_busy }));
    }
}
