//! One run: whose turn it is, and what happens when all are idle.

mod changes;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use frontend::{Diagnostic, Severity, Span};
use net::simulated::News;
use runtime::Report;
use runtime::actor::Actor;
use runtime::simulation::{Blueprint, History, Mishap, Parcel, Turn};
use rustc_hash::FxHashMap;

use crate::clock::VirtualClock;
use crate::faults::{Change, Fault};
use crate::journal::{Entry, Failure, Journal, Tone, TurnEntry};
use crate::machine::Machine;
use crate::plan::{Chance, Plan};
use crate::port::{self, Wires};

/// Actors that are never all idle would keep time still. After so many turns in a row, each takes some.
const FREE_TURNS: u64 = 10_000;
const BUSY_TURN: Duration = Duration::from_micros(10);
/// After how many turns the VMs see to a reclamation.
const RECLAIM_PERIOD: u64 = 256;

/// Where a run is stopped.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// The most virtual time.
    pub time: Duration,
    /// The most turns, in all VMs together.
    pub turns: u64,
}

impl Default for Bounds {
    /// Two days leave time for a VM that has crashed to be given up.
    fn default() -> Bounds {
        Bounds { time: Duration::from_secs(2 * 24 * 60 * 60), turns: 10_000_000 }
    }
}

/// What a step has come to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    Moved,
    /// Nothing is left to happen.
    Quiet,
    /// Nothing happens before the time limit, which the clock now shows.
    OutOfTime,
}

/// How a world is run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Manner {
    /// Whether the VMs print to the process's own streams.
    pub shows_output: bool,
    pub keeps_journal: bool,
    /// Whether a VM stays when it has nothing left to do, since a script may still give it something.
    pub keeps_idle_vms: bool,
    /// Whether a future that can never settle is no failure.
    pub allows_waiting: bool,
}

pub(crate) struct World {
    blueprint: Arc<Blueprint>,
    manner: Manner,
    pub chance: Chance,
    clock: Arc<VirtualClock>,
    wires: Wires,
    history: History,
    pub machines: Vec<Machine>,
    /// The actors that wait for a turn, by the turn that they are due at and the order of their waking.
    ready: BTreeMap<(u64, u64), (usize, Arc<Actor>)>,
    /// The changes that faults will make, by time and the order of their planning.
    planned: BTreeMap<(Duration, u64), Change>,
    /// It orders the entries of those two.
    serial: u64,
    /// How many frames have gone from one VM to another.
    frames: FxHashMap<(usize, usize), u64>,
    pub turns: u64,
    turns_since_idle: u64,
    pub failure: Option<Failure>,
    /// The status that the first VM has exited with, by `system.exit` or an error.
    pub exit_status: Option<i32>,
    journal: Option<Journal>,
}

impl World {
    pub fn new(blueprint: Arc<Blueprint>, plan: Plan, manner: Manner) -> World {
        World {
            blueprint,
            manner,
            chance: Chance::new(plan),
            clock: Arc::default(),
            wires: Wires::default(),
            history: History::default(),
            machines: Vec::new(),
            ready: BTreeMap::new(),
            planned: BTreeMap::new(),
            serial: 0,
            frames: FxHashMap::default(),
            turns: 0,
            turns_since_idle: 0,
            failure: None,
            exit_status: None,
            journal: manner.keeps_journal.then(Journal::default),
        }
    }

    pub fn now(&self) -> Duration {
        self.clock.now()
    }

    /// Whether no actor has a turn to take.
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty()
    }

    /// Takes one turn, or else lets the next thing happen that does so by the time `limit`.
    pub fn step(&mut self, limit: Duration) -> Progress {
        if self.now() > limit {
            return Progress::OutOfTime;
        }
        if let Some((_, (vm, actor))) = self.ready.pop_first() {
            self.take_turn(vm, actor);
            return Progress::Moved;
        }
        self.turns_since_idle = 0;
        if self.retire_a_finished_vm() {
            return Progress::Moved;
        }
        let timers = self.machines.iter().filter_map(|machine| machine.vm.as_ref()?.next_timer);
        let faults = self.planned.keys().next().map(|(time, _)| *time);
        let Some(next) = timers.chain(faults).chain(self.wires.lock().next_time()).min() else {
            return Progress::Quiet;
        };
        self.advance_to(next.min(limit));
        if next > limit { Progress::OutOfTime } else { Progress::Moved }
    }

    /// Sets the clock, and lets all happen that is due.
    pub fn advance_to(&mut self, time: Duration) {
        self.clock.advance_to(time);
        let now = self.now();
        self.wires.lock().advance(now);
        self.spread_news();
        while let Some(due) = self.planned.first_entry().filter(|first| first.key().0 <= now) {
            let change = due.remove();
            self.apply(change);
        }
        (0..self.machines.len()).for_each(|vm| self.attend_to(vm));
    }

    fn take_turn(&mut self, vm: usize, actor: Arc<Actor>) {
        let (id, machine) = (actor.id, &mut self.machines[vm]);
        let counts = machine.actors.entry(id).or_default();
        counts.is_ready = false;
        let Some(running) = &mut machine.vm else { return };
        let (count, printed) = (counts.turns, machine.output.lock().len());
        self.clock.begin_turn();
        let choose = |messages| self.chance.pick(vm, id, count, messages);
        let Some(turn) = running.stepper.step(actor, self.turns + 1, choose) else { return };
        counts.turns += 1;
        machine.turns += 1;
        self.turns += 1;
        self.turns_since_idle += 1;

        running.stepper.runtime().console.flush();
        let mishaps = running.stepper.take_mishaps();
        self.record_turn(vm, id, turn, printed, !mishaps.is_empty());
        mishaps.into_iter().for_each(|mishap| self.fail(Some(vm), mishap));
        self.attend_to(vm);
        if let Some(fault) = self.chance.fault(vm, self.machines[vm].turns, self.machines.len()) {
            self.plan(fault);
        }
        if self.turns_since_idle > FREE_TURNS {
            self.advance_to(self.now() + BUSY_TURN);
        }
        if self.turns.is_multiple_of(RECLAIM_PERIOD) {
            let running = self.machines.iter().filter_map(|machine| machine.vm.as_ref());
            running.for_each(|running| running.stepper.help_reclaim());
        }
    }

    fn plan(&mut self, Fault(changes): Fault) {
        for (delay, change) in changes {
            if delay.is_zero() {
                self.apply(change);
            } else {
                self.serial += 1;
                self.planned.insert((self.now() + delay, self.serial), change);
            }
        }
    }

    /// Calls a block in a VM at once. The inner error is that of the block.
    pub fn ask(&mut self, vm: usize, block: Parcel) -> Option<Result<Parcel, Report>> {
        self.clock.begin_turn();
        let running = self.machines.get_mut(vm)?.vm.as_mut()?;
        // A diagram shows it at the height of the last turn.
        let answer = running.stepper.ask(block, self.turns);
        running.stepper.runtime().console.flush();
        self.attend_to(vm);
        Some(answer)
    }

    /// Gives a line of input, or its end, to a VM. Answers whether that was waiting for one.
    pub fn give_line(&mut self, vm: usize, line: Option<&str>) -> bool {
        let running = self.machines.get(vm).and_then(|machine| machine.vm.as_ref());
        let is_taken = running.is_some_and(|running| running.stepper.runtime().give_line(line));
        if is_taken {
            self.attend_to(vm);
        }
        is_taken
    }

    /// Whether a VM waits for a line.
    pub fn wants_line(&self, vm: usize) -> bool {
        let running = self.machines.get(vm).and_then(|machine| machine.vm.as_ref());
        running.is_some_and(|running| running.stepper.runtime().console.wants_line())
    }

    /// Sees to all that something in `vm` may have set going.
    fn attend_to(&mut self, vm: usize) {
        let Some(running) = &mut self.machines[vm].vm else { return };
        match running.stepper.exit_status() {
            Some(status) => self.exit(vm, status),
            None => running.next_timer = running.stepper.fire_timers(),
        }
        self.queue_woken(vm);
        self.spread_news();
    }

    fn queue_woken(&mut self, vm: usize) {
        let machine = &mut self.machines[vm];
        let Some(running) = &mut machine.vm else { return };
        for actor in running.stepper.take_woken() {
            let counts = machine.actors.entry(actor.id).or_default();
            if !std::mem::replace(&mut counts.is_ready, true) {
                let due = self.turns + self.chance.hold(vm, actor.id, counts.turns);
                self.serial += 1;
                self.ready.insert((due, self.serial), (vm, actor));
            }
        }
    }

    /// Tells the VMs what the network has for them, and gives it what they have.
    fn spread_news(&mut self) {
        loop {
            let mut wires = self.wires.lock();
            let Some((id, news)) = wires.next_news() else {
                return wires.transmit(|from, to| {
                    let count = self.frames.entry((from, to)).or_default();
                    *count += 1;
                    self.chance.lateness(from, to, *count)
                });
            };
            let Some(vm) = wires.host_of(id) else { continue };
            let change = match &news {
                News::Connected(peer) => Some((*peer, "is connected to", Tone::Repair)),
                News::Disconnected(peer) => Some((*peer, "is disconnected from", Tone::Harm)),
                News::Gone(peer) => Some((*peer, "gives up", Tone::Harm)),
                News::Received(..) => None,
            };
            let change =
                change.and_then(|(peer, verb, tone)| Some((wires.host_of(peer)?, verb, tone)));
            drop(wires);
            if let Some((peer, verb, tone)) = change {
                self.record_event(vec![vm], tone, |names| {
                    format!("{} {verb} {}", names[vm], names[peer])
                });
            }
            if let Some(running) = &self.machines[vm].vm {
                port::tell(running.stepper.runtime(), news, &self.wires);
            }
            self.queue_woken(vm);
        }
    }

    /// Notes a failure that has been reported.
    pub fn fail(&mut self, vm: Option<usize>, Mishap { message, span }: Mishap) {
        let failure = Failure { message, span, vm, time: self.now() };
        if let Some(journal) = &mut self.journal {
            journal.failure.get_or_insert_with(|| failure.clone());
        }
        if let Some(machine) = vm.filter(|_| self.machines.len() > 1).map(|vm| &self.machines[vm])
            && let Some(running) = &machine.vm
        {
            let (name, seconds) = (&machine.launch.name, failure.time.as_secs_f64());
            let place = format!("  in VM {name}, after {seconds:.3} s of virtual time");
            running.stepper.runtime().console.print_error(&place);
        }
        self.failure.get_or_insert(failure);
    }

    /// Fails if `vm` waits for a future, now that nothing more can happen there.
    pub fn check_waiting(&mut self, vm: usize) {
        let Some(running) = self.machines[vm].vm.as_ref().filter(|_| !self.manner.allows_waiting)
        else {
            return;
        };
        let Some(span) = running.stepper.first_waiting() else { return };
        let message = "this block waits for a future that can never settle".to_owned();
        let hint =
            Some("nothing is left to happen. If that is intended, use `--allow-waiting`".into());
        let diagnostic =
            Diagnostic { severity: Severity::Error, message: message.clone(), span, hint };
        let console = &running.stepper.runtime().console;
        console.print_error(&diagnostic.render(console.colour));
        self.fail(Some(vm), Mishap { message, span });
    }

    fn record_turn(&mut self, vm: usize, actor: u64, turn: Turn, printed: usize, has_failed: bool) {
        let Some(journal) = &mut self.journal else { return };
        let Turn { selector, is_settlement, sender, sent_at } = turn;
        let is_own = sender.is_some_and(|sender| (sender.vm, sender.actor) == (vm, actor));
        let sent_at = sent_at.filter(|span| ir::Origin::of(*span) == ir::Origin::User);
        // A message object has its selector inside. Where it was sent, that is written.
        let written = |span: Span| {
            let text = span.source.text();
            Some(
                text.get(span.start as usize..span.end as usize)?
                    .trim_start_matches("<-")
                    .to_owned(),
            )
        };
        let name = selector.map(|selector| selector.to_string()).or_else(|| written(sent_at?));
        let is_minor = is_own && (is_settlement || name.is_none());
        let name = match name.as_deref() {
            _ if is_minor => "future",
            _ if is_settlement => "reply",
            Some(name) => name,
            None if sender.is_some() => "message",
            None if self.machines[vm].actors[&actor].turns == 1 => "start",
            None => "event",
        };
        let entry = TurnEntry {
            vm,
            actor,
            turn: self.turns,
            name: name.into(),
            is_minor,
            sender,
            sent_at,
            output: self.machines[vm].output.lock()[printed..].into(),
            has_failed,
        };
        journal.add(self.clock.now(), Entry::Turn(entry));
    }

    /// `describe` is given the names of the VMs.
    fn record_event(
        &mut self,
        vms: Vec<usize>,
        tone: Tone,
        describe: impl FnOnce(&[String]) -> String,
    ) {
        if let Some(journal) = &mut self.journal {
            let text = describe(&journal.names);
            journal.add(self.clock.now(), Entry::Event { vms, text, tone });
        }
    }

    /// What has happened, if that was to be kept.
    pub fn take_journal(&mut self) -> Option<Journal> {
        self.journal.take()
    }
}

/// A failure that has no place in a program.
pub(crate) fn placeless(message: String) -> Mishap {
    Mishap { message, span: Span::NONE }
}

impl Drop for World {
    fn drop(&mut self) {
        for running in self.machines.iter_mut().filter_map(|machine| machine.vm.take()) {
            self.wires.lock().crash(running.id);
            running.kill();
        }
    }
}
