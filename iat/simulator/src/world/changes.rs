//! VMs that start and end, and wires that are cut and mended.

use std::sync::Arc;

use net::PeerId;
use runtime::Report;
use runtime::simulation::{Stepper, Surroundings};

use super::{World, placeless};
use crate::clock::SeededRandomness;
use crate::disk::Disk;
use crate::faults::Change;
use crate::journal::Tone;
use crate::machine::{Launch, Machine, RunningVm};
use crate::plan::dice;
use crate::port::Port;

/// It keeps a VM's dice apart from those of the disturbances.
const IDENTITIES: u64 = u64::MAX;

impl World {
    /// Adds a machine, starts its VM, and answers its number.
    pub fn launch(&mut self, launch: Launch) -> Result<usize, Report> {
        if let Some(journal) = &mut self.journal {
            journal.names.push(launch.name.clone());
        }
        self.machines.push(Machine::new(launch, Disk::new(self.clock.clone())));
        let vm = self.machines.len() - 1;
        self.boot(vm).map(|()| vm)
    }

    fn boot(&mut self, vm: usize) -> Result<(), Report> {
        let machine = &mut self.machines[vm];
        machine.starts += 1;
        let dice = &mut dice(&[self.chance.seed(), IDENTITIES, vm as u64, machine.starts]);
        let id = PeerId(dice.u128(..));
        let surroundings = Surroundings {
            number: vm,
            name: machine.launch.name.clone(),
            history: self.history.clone(),
            clock: self.clock.clone(),
            randomness: Arc::new(SeededRandomness::new(dice)),
            transport: Box::new(Port::new(self.wires.clone(), id)),
            files: machine.disk.clone(),
            arguments: machine.launch.arguments.clone(),
            folder: machine.launch.folder.clone(),
        };
        let stepper = Stepper::new(&self.blueprint, surroundings)?;
        if !self.manner.shows_output {
            let output = machine.output.clone();
            stepper.runtime().console.redirect(Some(Box::new(move |text| *output.lock() += &text)));
        }
        stepper.start(machine.launch.program.clone())?;
        self.wires.lock().start(id, vm);
        machine.vm = Some(RunningVm { stepper, id, next_timer: None });
        self.queue_woken(vm);
        Ok(())
    }

    /// Takes the VM off its machine, along with the turns that it has yet to take.
    fn stop(&mut self, vm: usize) -> Option<RunningVm> {
        self.ready.retain(|_, (own, _)| *own != vm);
        let machine = &mut self.machines[vm];
        machine.actors.values_mut().for_each(|counts| counts.is_ready = false);
        machine.vm.take()
    }

    /// Ends a VM whose program has exited.
    pub(super) fn exit(&mut self, vm: usize, status: i32) {
        if status != 0 && self.failure.is_none() {
            let name = &self.machines[vm].launch.name;
            self.fail(Some(vm), placeless(format!("{name} has exited with status {status}")));
        }
        if vm == 0 {
            self.exit_status = Some(status);
        }
        self.record_event(vec![vm], Tone::Harm, |names| format!("{} exits", names[vm]));
        drop(self.stop(vm));
    }

    /// Ends one VM that is idle and waits for nothing, as its process would end, if there is one.
    pub(super) fn retire_a_finished_vm(&mut self) -> bool {
        let is_finished = |machine: &Machine| {
            machine.vm.as_ref().is_some_and(|running| !running.stepper.expects_events())
        };
        let finished = self.machines.iter().position(is_finished);
        let Some(vm) = finished.filter(|_| !self.manner.keeps_idle_vms) else { return false };
        self.check_waiting(vm);
        drop(self.stop(vm));
        self.spread_news();
        true
    }

    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Cut(ways) => {
                ways.iter().for_each(|(from, to)| self.wires.lock().cut(*from, *to));
                self.record_ways(&ways, "cut", Tone::Harm);
            }
            Change::Mend(mut ways) => {
                ways.retain(|(from, to)| self.wires.lock().is_cut(*from, *to));
                ways.iter().for_each(|(from, to)| self.wires.lock().mend(*from, *to));
                self.record_ways(&ways, "healed", Tone::Repair);
            }
            Change::Crash(vm) => {
                let Some(running) = self.stop(vm) else { return };
                self.wires.lock().crash(running.id);
                running.kill();
                self.record_event(vec![vm], Tone::Harm, |names| format!("{} crashes", names[vm]));
            }
            Change::Restart(vm) if self.machines[vm].vm.is_some() => {}
            Change::Restart(vm) => {
                self.record_event(vec![vm], Tone::Repair, |names| {
                    format!("{} restarts", names[vm])
                });
                if let Err(report) = self.boot(vm) {
                    self.fail(Some(vm), placeless(report.diagnostic.message));
                }
            }
        }
        self.spread_news();
    }

    /// Mends every cut of these ways.
    pub fn heal(&mut self, ways: &[(usize, usize)]) {
        while ways.iter().any(|(from, to)| self.wires.lock().is_cut(*from, *to)) {
            self.apply(Change::Mend(ways.into()));
        }
    }

    /// Ends the seed's faults: it adds none, and those that it would undo are undone now.
    pub fn calm_down(&mut self) {
        self.chance.calm_down();
        for change in std::mem::take(&mut self.planned).into_values() {
            if matches!(change, Change::Mend(_) | Change::Restart(_)) {
                self.apply(change);
            }
        }
    }

    fn record_ways(&mut self, ways: &[(usize, usize)], verb: &str, tone: Tone) {
        for &(from, to) in ways {
            let is_mutual = ways.contains(&(to, from));
            if !is_mutual || from < to {
                let arrow = if is_mutual { "↔" } else { "→" };
                let describe =
                    |names: &[String]| format!("{} {arrow} {} is {verb}", names[from], names[to]);
                self.record_event(vec![from, to], tone, describe);
            }
        }
    }
}
