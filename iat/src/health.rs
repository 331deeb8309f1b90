//! What a supervisor or a load balancer asks of a service: whether to restart it, and whether to use it.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use runtime::Runtime;

use crate::arguments::Arguments;

/// A turn waits a millisecond for each busy actor, so this is reached only by a process that is stuck
/// or badly overloaded.
const TURN_PATIENCE: Duration = Duration::from_secs(2);

/// How long a VM looks for its listed peers before it takes itself for the first of its network.
const JOINING_TIME: Duration = Duration::from_secs(5);

/// When the program's top level had run.
static STARTED: OnceLock<Instant> = OnceLock::new();

pub fn note_started() {
    STARTED.get_or_init(Instant::now);
}

/// Each answer is nothing, or what is wrong.
pub struct Health {
    has_program: bool,
    has_listed_peers: bool,
}

impl Health {
    pub fn new(arguments: &Arguments) -> Health {
        let has_program = !arguments.program.is_empty() || arguments.eval.is_some();
        Health { has_program, has_listed_peers: !arguments.peer.is_empty() }
    }

    /// A process that is stopping takes no new turns, and should be left to finish.
    pub fn liveness(&self, runtime: &Runtime) -> Result<(), &'static str> {
        if os::is_stopping() || runtime.takes_turns_within(TURN_PATIENCE) {
            Ok(())
        } else {
            Err("actors get no turns")
        }
    }

    pub fn readiness(&self, runtime: &Runtime) -> Result<(), &'static str> {
        if os::is_stopping() {
            return Err("stopping");
        }
        if self.has_program && STARTED.get().is_none() {
            return Err("starting");
        }
        let Some(network) = runtime.network() else {
            return if self.has_listed_peers { Err("offline") } else { Ok(()) };
        };
        let is_young = STARTED.get().is_some_and(|started| started.elapsed() < JOINING_TIME);
        if !network.is_online() {
            Err("offline")
        } else if self.has_listed_peers && is_young && network.census().connected == 0 {
            Err("looking for peers")
        } else {
            Ok(())
        }
    }
}
