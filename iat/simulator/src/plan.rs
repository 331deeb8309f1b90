//! What a seed decides.
//!
//! Most bugs need a few particular steps to be very late, and would survive any amount of even
//! shuffling. So each seed has a *temper* of its own, as in probabilistic concurrency testing: one
//! disturbs half of all turns a little, and another holds one turn or one actor back for a long time.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use fastrand::Rng;

use crate::faults::{Fault, FaultKinds};

/// The most turns of others that one turn is held back for.
const MAX_HOLD: f64 = 10_000.0;
/// The longest that a frame is late in any run, and with the fault `delays`. That stays below the
/// silence after which a link would close.
const MAX_JITTER: Duration = Duration::from_millis(5);
const MAX_DELAY: Duration = Duration::from_secs(3);
/// The most faults in one run.
const MAX_FAULTS: usize = 6;

/// The kinds of disturbance, with their letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    /// A fault follows the n-th turn of a VM.
    Fault = b'f' as isize,
    /// The n-th frame from one VM to another is late.
    Late = b'l' as isize,
    /// In the n-th turn of an actor, a message overtakes others.
    Overtaking = b'o' as isize,
    /// The n-th turn of an actor is held back.
    Hold = b't' as isize,
}

/// One place where a run may depart from the undisturbed order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Disturbance {
    kind: Kind,
    vm: usize,
    /// An actor, another VM, or 0.
    subject: u64,
    count: u64,
}

/// Some disturbances. They are written as in `t0.2.1,f1.0.17`, or as `none`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Disturbances(pub(crate) BTreeSet<Disturbance>);

impl Disturbances {
    /// How many there are.
    pub fn count(&self) -> usize {
        self.0.len()
    }
}

impl fmt::Display for Disturbances {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |Disturbance { kind, vm, subject, count }: &Disturbance| {
            format!("{}{vm}.{subject}.{count}", char::from(*kind as u8))
        };
        let names = Vec::from_iter(self.0.iter().map(name));
        f.write_str(&if names.is_empty() { "none".into() } else { names.join(",") })
    }
}

impl FromStr for Disturbances {
    type Err = String;

    fn from_str(list: &str) -> Result<Disturbances, String> {
        let parse = |name: &str| {
            let kinds = [Kind::Fault, Kind::Late, Kind::Overtaking, Kind::Hold];
            let kind = kinds.into_iter().find(|kind| name.starts_with(char::from(*kind as u8)))?;
            let numbers: Option<Vec<u64>> = name[1..].split('.').map(|n| n.parse().ok()).collect();
            let [vm, subject, count] = numbers?[..] else { return None };
            Some(Disturbance { kind, vm: vm as usize, subject, count })
        };
        let refusal = |name| format!("`{name}` is not a disturbance, such as `t0.2.1`");
        let names = list.split(',').filter(|name| *name != "none");
        names
            .map(|name| parse(name).ok_or_else(|| refusal(name)))
            .collect::<Result<_, _>>()
            .map(Disturbances)
    }
}

/// All that decides a run, besides the programs.
#[derive(Clone)]
pub struct Plan {
    /// The seed.
    pub seed: u64,
    /// The faults that it may add.
    pub faults: FaultKinds,
    /// If there is such a list, the seed's other disturbances are left out.
    pub only: Option<Disturbances>,
}

/// A generator that depends on just these numbers.
pub(crate) fn dice(numbers: &[u64]) -> Rng {
    let mix = |state: u64, number: &u64| Rng::with_seed(state ^ number).u64(..);
    Rng::with_seed(numbers.iter().fold(0, mix))
}

/// A number between two others, with each order of magnitude as likely as the next.
pub(crate) fn magnitude(dice: &mut Rng, least: f64, most: f64) -> f64 {
    least * (most / least).powf(dice.f64())
}

/// How a seed disturbs its run.
struct Temper {
    /// How likely each disturbance is.
    hold: f64,
    overtaking: f64,
    late: f64,
    fault: f64,
    longest_hold: f64,
    longest_delay: Duration,
    /// The share of actors that are held back at every turn.
    slow_actors: f64,
    faults_left: usize,
}

/// The decisions of one run.
pub(crate) struct Chance {
    plan: Plan,
    temper: Temper,
    /// Those that have taken effect.
    pub applied: Disturbances,
}

impl Chance {
    pub fn new(plan: Plan) -> Chance {
        let dice = &mut dice(&[plan.seed]);
        let mut temper = Temper {
            hold: magnitude(dice, 0.003, 1.0),
            overtaking: magnitude(dice, 0.01, 0.7),
            late: magnitude(dice, 0.003, 0.7),
            fault: magnitude(dice, 0.001, 0.3),
            longest_hold: magnitude(dice, 3.0, MAX_HOLD),
            longest_delay: MAX_DELAY.mul_f64(magnitude(dice, 0.05, 1.0)),
            slow_actors: if dice.u8(..3) == 0 { 0.3 } else { 0.0 },
            faults_left: dice.usize(1..=MAX_FAULTS),
        };
        if !plan.faults.has_delays() {
            temper.longest_delay = MAX_JITTER;
        }
        Chance { plan, temper, applied: Disturbances::default() }
    }

    pub fn seed(&self) -> u64 {
        self.plan.seed
    }

    /// Adds no more faults, and no long delays.
    pub fn calm_down(&mut self) {
        self.temper.faults_left = 0;
        self.temper.longest_delay = MAX_JITTER;
    }

    /// The dice for the details of a disturbance, if it happens.
    fn roll(&mut self, disturbance: Disturbance, likelihood: f64) -> Option<Rng> {
        let Disturbance { kind, vm, subject, count } = disturbance;
        let mut dice = dice(&[self.plan.seed, kind as u64, vm as u64, subject, count]);
        let is_allowed =
            || self.plan.only.as_ref().is_none_or(|only| only.0.contains(&disturbance));
        (dice.f64() < likelihood && is_allowed()).then(|| {
            self.applied.0.insert(disturbance);
            dice
        })
    }

    /// For how many turns of others an actor's turn is held back, while others have any.
    pub fn hold(&mut self, vm: usize, actor: u64, count: u64) -> u64 {
        let is_slow = dice(&[self.plan.seed, vm as u64, actor]).f64() < self.temper.slow_actors;
        let likelihood = if is_slow { 1.0 } else { self.temper.hold };
        let dice =
            self.roll(Disturbance { kind: Kind::Hold, vm, subject: actor, count }, likelihood);
        dice.map_or(0, |mut dice| 1 + (dice.f64() * self.temper.longest_hold) as u64)
    }

    /// Which of several messages an actor takes next.
    pub fn pick(&mut self, vm: usize, actor: u64, count: u64, messages: usize) -> usize {
        let disturbance = Disturbance { kind: Kind::Overtaking, vm, subject: actor, count };
        self.roll(disturbance, self.temper.overtaking).map_or(0, |mut dice| dice.usize(1..messages))
    }

    /// How late a frame is.
    pub fn lateness(&mut self, from: usize, to: usize, count: u64) -> Duration {
        let disturbance = Disturbance { kind: Kind::Late, vm: from, subject: to as u64, count };
        let Some(mut dice) = self.roll(disturbance, self.temper.late) else {
            return Duration::ZERO;
        };
        self.temper.longest_delay.mul_f64(magnitude(&mut dice, 0.02, 1.0))
    }

    /// The fault that follows a turn of `vm`, which is one of so many.
    pub fn fault(&mut self, vm: usize, count: u64, vms: usize) -> Option<Fault> {
        if self.temper.faults_left == 0 || vms < 2 || !self.plan.faults.has_events() {
            return None;
        }
        let disturbance = Disturbance { kind: Kind::Fault, vm, subject: 0, count };
        let mut dice = self.roll(disturbance, self.temper.fault)?;
        self.temper.faults_left -= 1;
        Fault::choose(&mut dice, self.plan.faults, vm, vms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn disturbances_read_as_they_are_written() {
        for list in ["none", "f1.0.17,l0.1.3,o0.0.2,t0.2.1"] {
            assert_eq!(list.parse::<Disturbances>().unwrap().to_string(), list);
        }
        for list in ["", "t", "x0.0.0", "t0.1", "t0.1.2.3", "é1.2.3", "t-1.0.0"] {
            assert!(list.parse::<Disturbances>().is_err(), "{list}");
        }
    }
}
