//! Timers. With a running clock, one thread serves them all, and starts with the first.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use frontend::sym;
use parking_lot::{Condvar, Mutex};

use super::{ActorSystem, Hold, Packet, Reference};

/// What identifies a timer: when it is due, and a number that orders those of one instant.
pub(crate) type TimerKey = (Duration, u64);

#[derive(Default)]
pub(crate) struct Timers {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    pending: BTreeMap<TimerKey, (Arc<Reference>, Hold)>,
    started: u64,
    is_closed: bool,
}

impl State {
    /// Fires the timers that are due at `now`, and answers when the next is.
    fn fire(&mut self, now: Duration) -> Option<Duration> {
        loop {
            let first = self.pending.first_entry()?;
            let (due, _) = *first.key();
            if due > now {
                return Some(due);
            }
            let (target, _hold) = first.remove();
            target.call(sym!("notify"), Packet::default());
        }
    }
}

impl ActorSystem {
    /// Sends `notify()` to `target` after `delay`.
    pub fn start_timer(
        self: &Arc<Self>,
        delay: Duration,
        target: Arc<Reference>,
    ) -> std::io::Result<TimerKey> {
        let entry = (target, Hold::on(self));
        let mut state = self.timers.state.lock();
        if state.started == 0 && self.clock.is_running() {
            self.spawn(std::thread::Builder::new().name("timers".into()), serve)?;
        }
        state.started += 1;
        let key = (self.clock.elapsed() + delay, state.started);
        if state.pending.first_key_value().is_none_or(|(first, _)| key < *first) {
            self.timers.changed.notify_one();
        }
        state.pending.insert(key, entry);
        Ok(key)
    }

    /// Fires the timers that are due, and answers when the next is.
    pub fn fire_timers(&self) -> Option<Duration> {
        self.timers.state.lock().fire(self.clock.elapsed())
    }
}

impl Timers {
    pub fn cancel(&self, key: TimerKey) {
        let removed = self.state.lock().pending.remove(&key);
        drop(removed);
    }

    /// Drops all timers, and ends the thread.
    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        let pending = std::mem::take(&mut state.pending);
        self.changed.notify_one();
        drop((state, pending));
    }
}

fn serve(system: Arc<ActorSystem>) {
    super::prefer_latency();
    let (Timers { state, changed }, clock) = (&system.timers, &system.clock);
    let mut state = state.lock();
    while !state.is_closed {
        match state.fire(clock.elapsed()) {
            Some(due) => _ = changed.wait_for(&mut state, due.saturating_sub(clock.elapsed())),
            None => changed.wait(&mut state),
        }
    }
}
