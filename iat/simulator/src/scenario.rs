//! Programs that are run together, under one seed or many.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::Mutex;
use runtime::Report;
use runtime::simulation::Blueprint;

use crate::faults::FaultKinds;
use crate::journal::{Failure, Journal};
use crate::machine::Launch;
use crate::plan::{Disturbances, Plan};
use crate::shrink::Shrinker;
use crate::world::{Bounds, Manner, Progress, World};

/// Room for the parser at its nesting limit. Only the pages that are touched cost memory.
const STACK: usize = 256 << 20;

/// What is simulated.
pub struct Scenario {
    /// What the VMs have in common.
    pub blueprint: Arc<Blueprint>,
    /// The VMs. The run ends if the first exits.
    pub launches: Vec<Launch>,
    /// The faults that a seed may add.
    pub faults: FaultKinds,
    /// Where a run is stopped.
    pub bounds: Bounds,
    /// Whether a future that can never settle is no failure.
    pub allows_waiting: bool,
    /// The lines of the first VM's input, which are read when it first wants one. With `None` it
    /// waits for ever, as the others do.
    pub input: LazyLock<Option<Vec<String>>>,
}

/// What a run shows of itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Show {
    /// Nothing. It ends at its first failure.
    Nothing,
    /// Likewise, but it keeps a journal.
    Journal,
    /// What the programs print. It goes on after a failure, as they would.
    Output,
    /// Likewise, up to the first failure.
    OutputUntilFailure,
}

/// Why a run has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Ending {
    Quiet,
    Exited(i32),
    Failed,
    OutOfTime,
    OutOfTurns,
}

/// How a run has gone.
pub struct Outcome {
    /// Why it has ended.
    pub ending: Ending,
    /// Its first failure.
    pub failure: Option<Failure>,
    /// The disturbances that took effect.
    pub disturbances: Disturbances,
    /// The virtual time at its end.
    pub time: Duration,
    /// The turns that it took.
    pub turns: u64,
    /// See [`Show::Journal`].
    pub journal: Option<Journal>,
}

/// A seed that fails.
pub struct Finding {
    /// The seed.
    pub seed: u64,
    /// What goes wrong.
    pub failure: Failure,
    /// The disturbances that lead to that.
    pub disturbances: Disturbances,
}

impl Scenario {
    /// Runs it once. It is an error if a VM cannot start.
    pub fn run(
        &self,
        seed: u64,
        only: Option<Disturbances>,
        show: Show,
    ) -> Result<Outcome, Report> {
        let manner = Manner {
            shows_output: matches!(show, Show::Output | Show::OutputUntilFailure),
            keeps_journal: show == Show::Journal,
            keeps_idle_vms: false,
            allows_waiting: self.allows_waiting,
        };
        let mut world =
            World::new(self.blueprint.clone(), Plan { seed, faults: self.faults, only }, manner);
        for launch in &self.launches {
            world.launch(launch.clone())?;
        }
        let ending = self.run_to_the_end(&mut world, show != Show::Output);
        Ok(Outcome {
            ending,
            failure: world.failure.take(),
            disturbances: std::mem::take(&mut world.chance.applied),
            time: world.now(),
            turns: world.turns,
            journal: world.take_journal(),
        })
    }

    fn run_to_the_end(&self, world: &mut World, stops_at_failure: bool) -> Ending {
        let mut lines_given = 0;
        loop {
            if let Some(status) = world.exit_status {
                return Ending::Exited(status);
            } else if stops_at_failure && world.failure.is_some() {
                return Ending::Failed;
            } else if world.turns >= self.bounds.turns {
                return Ending::OutOfTurns;
            }
            if world.is_idle()
                && world.wants_line(0)
                && let Some(lines) = &*self.input
            {
                world.give_line(0, lines.get(lines_given).map(String::as_str));
                lines_given += 1;
            }
            match world.step(self.bounds.time) {
                Progress::Moved => {}
                Progress::OutOfTime => return Ending::OutOfTime,
                Progress::Quiet => {
                    (0..world.machines.len()).for_each(|vm| world.check_waiting(vm));
                    return Ending::Quiet;
                }
            }
        }
    }

    /// Tries `seeds` on so many threads, and answers the lowest that fails. `observe` is shown each run.
    pub fn search(
        &self,
        seeds: Range<u64>,
        threads: usize,
        observe: impl Fn(&Outcome) + Sync,
    ) -> Result<Option<Finding>, Report> {
        let (next, end) = (AtomicU64::new(seeds.start), AtomicU64::new(seeds.end));
        let findings = Mutex::new(Vec::new());
        let work = || loop {
            let seed = next.fetch_add(1, Relaxed);
            if seed >= end.load(Relaxed) {
                return Ok(());
            }
            let outcome = self.run(seed, None, Show::Nothing)?;
            observe(&outcome);
            if let Outcome { failure: Some(failure), disturbances, .. } = outcome {
                end.fetch_min(seed, Relaxed);
                findings.lock().push(Finding { seed, failure, disturbances });
            }
        };
        std::thread::scope(|scope| {
            // Without further threads, this one does it all.
            let start =
                |_| std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, work).ok();
            let others = Vec::from_iter((1..threads).filter_map(start));
            let own: Result<(), Report> = work();
            let joined = others.into_iter().map(|other| other.join());
            joined.fold(own, |all, one| {
                all.and(one.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            })
        })?;
        Ok(findings.into_inner().into_iter().min_by_key(|finding| finding.seed))
    }

    /// The fewest disturbances with which it still fails in the same way, as far as can be found.
    pub fn shrink(&self, finding: &Finding) -> Result<Disturbances, Report> {
        let mut shrinker = Shrinker::new(&finding.disturbances);
        while let Some(candidate) = shrinker.candidate() {
            let outcome = self.run(finding.seed, Some(candidate), Show::Nothing)?;
            let fails_alike = outcome.failure.is_some_and(|own| own.is_like(&finding.failure));
            shrinker.note(Some(&outcome.disturbances).filter(|_| fails_alike));
        }
        Ok(shrinker.fewest())
    }
}
