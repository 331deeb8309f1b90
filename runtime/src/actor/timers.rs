//! Timers. One thread serves them all, and starts with the first.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use frontend::sym;
use parking_lot::{Condvar, Mutex};

use super::{Hold, Packet, Reference};

/// What identifies a timer: when it is due, and a number that orders those of one instant.
pub(crate) type TimerKey = (Instant, u64);

#[derive(Default)]
pub(crate) struct Timers {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    pending: BTreeMap<TimerKey, (Arc<Reference>, Hold)>,
    started: u64,
}

impl Timers {
    /// Sends `notify()` to `target` after `delay`.
    pub fn start(
        &'static self,
        delay: Duration,
        target: Arc<Reference>,
    ) -> std::io::Result<TimerKey> {
        let entry = (target, Hold::acquire());
        let mut state = self.state.lock();
        if state.started == 0 {
            std::thread::Builder::new().name("timers".into()).spawn(|| self.serve())?;
        }
        state.started += 1;
        let key = (Instant::now() + delay, state.started);
        if state.pending.first_key_value().is_none_or(|(first, _)| key < *first) {
            self.changed.notify_one();
        }
        state.pending.insert(key, entry);
        Ok(key)
    }

    pub fn cancel(&self, key: TimerKey) {
        let removed = self.state.lock().pending.remove(&key);
        drop(removed);
    }

    fn serve(&self) {
        super::prefer_latency();
        let mut state = self.state.lock();
        loop {
            match state.pending.first_entry() {
                Some(first) if first.key().0 <= Instant::now() => {
                    let (target, _hold) = first.remove();
                    target.call(sym!("notify"), Packet::default());
                }
                Some(first) => {
                    let due = first.key().0;
                    self.changed.wait_until(&mut state, due);
                }
                None => self.changed.wait(&mut state),
            }
        }
    }
}
