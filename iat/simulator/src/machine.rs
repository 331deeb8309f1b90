//! A simulated computer. Its disk and its counts outlast the VMs that it runs, one after another.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use net::PeerId;
use parking_lot::Mutex;
use runtime::simulation::{Program, Stepper};
use rustc_hash::FxHashMap;

use crate::disk::Disk;

/// How to start a VM.
#[derive(Clone)]
pub struct Launch {
    /// What reports call it.
    pub name: String,
    /// What it runs.
    pub program: Program,
    /// Its `system.argv`.
    pub arguments: Vec<String>,
    /// Its `~`.
    pub folder: Option<PathBuf>,
}

pub(crate) struct Machine {
    pub launch: Launch,
    pub disk: Arc<Disk>,
    pub vm: Option<RunningVm>,
    /// How many VMs it has started.
    pub starts: u64,
    pub turns: u64,
    pub actors: FxHashMap<u64, ActorCounts>,
    /// What its VMs have printed, unless that is shown.
    pub output: Arc<Mutex<String>>,
}

pub(crate) struct RunningVm {
    pub stepper: Stepper,
    pub id: PeerId,
    pub next_timer: Option<Duration>,
}

#[derive(Default)]
pub(crate) struct ActorCounts {
    pub turns: u64,
    /// Whether it waits for a turn.
    pub is_ready: bool,
}

impl Machine {
    pub fn new(launch: Launch, disk: Disk) -> Machine {
        let (actors, output) = Default::default();
        Machine { launch, disk: Arc::new(disk), vm: None, starts: 0, turns: 0, actors, output }
    }
}

impl RunningVm {
    /// Ends it, and hides what it says of that, as a killed process says nothing.
    pub fn kill(self) {
        self.stepper.runtime().console.redirect(Some(Box::new(drop)));
    }
}
