//! Running contenders side by side.

use std::time::Duration;

use anyhow::Result;

use crate::Options;
use crate::contender::{Contender, Field};
use crate::process::{Job, Measurement, Outcome};
use crate::program::Program;

/// One invocation of the runner.
pub struct Session {
    pub field: Field,
    pub runs: u32,
    pub time_limit: Duration,
    /// Runs that failed, ran out of time when they should not, or disagreed.
    pub failures: Vec<String>,
    scale: f64,
}

/// A job in a race.
pub struct Entrant {
    pub who: Contender,
    pub job: Job,
}

/// How every contender did on one program.
pub struct Comparison {
    pub program: Program,
    pub size: u64,
    pub outcomes: Vec<(Contender, Outcome)>,
}

impl Comparison {
    pub fn outcome(&self, who: Contender) -> Option<&Outcome> {
        self.outcomes.iter().find(|(other, _)| *other == who).map(|(_, outcome)| outcome)
    }

    pub fn measurement(&self, who: Contender) -> Option<&Measurement> {
        self.outcome(who)?.measurement()
    }

    /// The JavaScript engine that took the least time, if any finished.
    pub fn faster_engine(&self) -> Option<Contender> {
        let times = Contender::ENGINES.map(|who| Some((who, self.measurement(who)?.seconds)));
        times.into_iter().flatten().min_by(|a, b| a.1.total_cmp(&b.1)).map(|(who, _)| who)
    }
}

impl Session {
    pub fn new(options: &Options) -> Result<Session> {
        Ok(Session {
            field: Field::assemble(options)?,
            runs: options.runs,
            time_limit: Duration::from_secs(options.time_limit),
            failures: Vec::new(),
            scale: options.scale,
        })
    }

    pub fn scaled(&self, size: u64) -> u64 {
        ((size as f64 * self.scale).round() as u64).max(1)
    }

    pub fn entrant(
        &self,
        who: Contender,
        flags: &[&str],
        program: &Program,
        size: u64,
    ) -> Result<Entrant> {
        Ok(Entrant { who, job: self.field.job(who, flags, program, size)? })
    }

    pub fn compare(&mut self, program: &Program) -> Result<Comparison> {
        let size = self.scaled(program.default_size);
        let mut contenders = self.field.contenders.clone();
        contenders.retain(|who| who.runs(program));
        let entrants = contenders.iter().map(|&who| self.entrant(who, &[], program, size));
        let outcomes = self.race(&program.name, entrants.collect::<Result<_>>()?, self.runs)?;
        let outcomes = contenders.into_iter().zip(outcomes).collect();
        let comparison = Comparison { program: program.clone(), size, outcomes };
        self.check_agreement(&comparison);
        Ok(comparison)
    }

    /// Runs the entrants in turn, `runs` times over, so that a passing load on the machine hits all
    /// alike. Each outcome is the medians of its runs, or the first run that did not finish.
    pub fn race(
        &mut self,
        name: &str,
        mut entrants: Vec<Entrant>,
        runs: u32,
    ) -> Result<Vec<Outcome>> {
        eprintln!("running {name}");
        let mut histories = vec![Vec::<Outcome>::new(); entrants.len()];
        for _ in 0..runs {
            for (Entrant { who, job }, history) in entrants.iter_mut().zip(&mut histories) {
                if history.last().is_some_and(|last| who.is_slow() || last.measurement().is_none())
                {
                    continue;
                }
                let mut outcome = job.run(self.time_limit)?;
                if let (Some(Outcome::Finished(first)), Outcome::Finished(again)) =
                    (history.first(), &outcome)
                    && first.result != again.result
                {
                    outcome =
                        Outcome::Failed(format!("`{}`, then `{}`", first.result, again.result));
                }
                match &outcome {
                    Outcome::Failed(reason) => {
                        self.fail(format!("{name}, {}: {reason}", who.name()))
                    }
                    Outcome::TimedOut if !who.is_slow() => {
                        self.fail(format!("{name}, {}: out of time", who.name()));
                    }
                    _ => {}
                }
                history.push(outcome);
            }
        }
        Ok(histories.iter().map(|history| summarize(history)).collect())
    }

    fn check_agreement(&mut self, comparison: &Comparison) {
        let results: Vec<_> = Contender::ALL
            .iter()
            .filter_map(|&who| Some((who.name(), &comparison.measurement(who)?.result)))
            .collect();
        if results.iter().any(|(_, result)| *result != results[0].1) {
            let each: Vec<_> =
                results.iter().map(|(who, result)| format!("{who} `{result}`")).collect();
            self.fail(format!(
                "{}: the results differ: {}",
                comparison.program.name,
                each.join(", ")
            ));
        }
    }

    pub fn fail(&mut self, failure: String) {
        eprintln!("FAILED {failure}");
        self.failures.push(failure);
    }
}

fn summarize(history: &[Outcome]) -> Outcome {
    let last = history.last().expect("every entrant runs at least once");
    let Outcome::Finished(Measurement { result, .. }) = last else { return last.clone() };
    let median = |figure: fn(&Measurement) -> f64| {
        let mut all: Vec<_> = history.iter().filter_map(Outcome::measurement).map(figure).collect();
        all.sort_by(f64::total_cmp);
        all[all.len() / 2].midpoint(all[(all.len() - 1) / 2])
    };
    Outcome::Finished(Measurement {
        seconds: median(|run| run.seconds),
        peak_bytes: median(|run| run.peak_bytes),
        result: result.clone(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contender::Contender::{Bun, LuaJit, Node};
    use crate::program::Suite;

    fn faster_engine(outcomes: Vec<(Contender, Outcome)>) -> Option<&'static str> {
        let program = Program::load(Suite::Sequential, "towers").unwrap();
        Comparison { program, size: 1, outcomes }.faster_engine().map(Contender::name)
    }

    fn finished(seconds: f64, peak_bytes: f64) -> Outcome {
        Outcome::Finished(Measurement { seconds, peak_bytes, result: String::new() })
    }

    #[test]
    fn the_faster_engine_is_chosen_by_time_among_the_engines_that_finished() {
        let all = [(Node, 2.0, 9.0), (Bun, 3.0, 1.0), (LuaJit, 1.0, 1.0)];
        let all = all.map(|(who, seconds, bytes)| (who, finished(seconds, bytes)));
        assert_eq!(faster_engine(all.into()), Some("Node.js"));
        let one = vec![(Node, Outcome::TimedOut), (Bun, finished(3.0, 1.0))];
        assert_eq!(faster_engine(one), Some("Bun"));
        assert_eq!(faster_engine(vec![(LuaJit, finished(1.0, 1.0))]), None);
    }
}
