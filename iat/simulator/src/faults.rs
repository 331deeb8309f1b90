//! What can go wrong with VMs and the wires between them.

use std::str::FromStr;
use std::time::Duration;

use fastrand::Rng;

use crate::plan::magnitude;

/// The longest that a fault comes after the turn that it follows, in seconds.
const LATEST_START: f64 = 10.0;
/// The shortest and longest that it lasts. Half of them outlast the silence that closes a link.
const SHORTEST: f64 = 0.2;
const LONGEST: f64 = 80.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Delays,
    Partitions,
    OneWay,
    Crashes,
    Restarts,
}

const NAMES: [(&str, Kind); 5] = [
    ("delays", Kind::Delays),
    ("partitions", Kind::Partitions),
    ("one-way", Kind::OneWay),
    ("crashes", Kind::Crashes),
    ("restarts", Kind::Restarts),
];

/// Some kinds of fault. They are written as in `delays,partitions`, or as `all`.
#[derive(Clone, Copy, Default)]
pub struct FaultKinds(u8);

impl FaultKinds {
    fn has(self, kind: Kind) -> bool {
        self.0 & 1 << kind as u8 != 0
    }

    pub(crate) fn has_delays(self) -> bool {
        self.has(Kind::Delays)
    }

    /// Whether it has any besides delays.
    pub(crate) fn has_events(self) -> bool {
        self.events().next().is_some()
    }

    fn events(self) -> impl Iterator<Item = Kind> {
        let kinds = NAMES.into_iter().map(|(_, kind)| kind);
        kinds.filter(move |kind| *kind != Kind::Delays && self.has(*kind))
    }
}

impl FromStr for FaultKinds {
    type Err = String;

    fn from_str(list: &str) -> Result<FaultKinds, String> {
        let mut bits = 0;
        for wanted in list.split(',').map(str::trim) {
            let named = NAMES.iter().filter(|(name, _)| wanted == *name || wanted == "all");
            match named.fold(0, |bits, (_, kind)| bits | 1 << *kind as u8) {
                0 => {
                    let names = NAMES.map(|(name, _)| name).join(", ");
                    return Err(format!(
                        "`{wanted}` is no kind of fault. There are {names} and all"
                    ));
                }
                more => bits |= more,
            }
        }
        Ok(FaultKinds(bits))
    }
}

/// A change to the world. Its numbers are those of VMs.
#[derive(Clone)]
pub(crate) enum Change {
    /// Each pair is a way from one VM to another.
    Cut(Vec<(usize, usize)>),
    Mend(Vec<(usize, usize)>),
    Crash(usize),
    Restart(usize),
}

/// Changes, each with its delay.
pub(crate) struct Fault(pub Vec<(Duration, Change)>);

impl Fault {
    /// One of these kinds that affects `vm`. The first VM never crashes, so that it can see the outcome.
    pub fn choose(dice: &mut Rng, kinds: FaultKinds, vm: usize, vms: usize) -> Option<Fault> {
        let kind = dice.choice(Vec::from_iter(kinds.events()))?;
        let other = (vm + dice.usize(1..vms)) % vms;
        let start = if dice.bool() { 0.0 } else { magnitude(dice, 0.0005, LATEST_START) };
        let end = start + magnitude(dice, SHORTEST, LONGEST);
        let [start, end] = [start, end].map(Duration::from_secs_f64);
        let victim = if vm == 0 || (other != 0 && dice.bool()) { other } else { vm };
        let ways = match kind {
            Kind::Delays => return None,
            Kind::Crashes => return Some(Fault(vec![(start, Change::Crash(victim))])),
            Kind::Restarts => {
                return Some(Fault(vec![
                    (start, Change::Crash(victim)),
                    (end, Change::Restart(victim)),
                ]));
            }
            Kind::OneWay if dice.bool() => vec![(vm, other)],
            Kind::OneWay => vec![(other, vm)],
            Kind::Partitions if dice.u8(..3) == 0 => vec![(vm, other), (other, vm)],
            Kind::Partitions => {
                let sides =
                    Vec::from_iter((0..vms).map(|own| own == vm || (own != other && dice.bool())));
                let pairs = (0..vms).flat_map(|from| (0..vms).map(move |to| (from, to)));
                pairs.filter(|(from, to)| sides[*from] != sides[*to]).collect()
            }
        };
        Some(Fault(vec![(start, Change::Cut(ways.clone())), (end, Change::Mend(ways))]))
    }
}
