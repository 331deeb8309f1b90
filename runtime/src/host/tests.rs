//! Distributed reference counting, among three real VMs whose network follows a seed.

use std::sync::Arc;

use frontend::Source;

use crate::actor::VmId;
use crate::host::memory_network::MemoryNetwork;
use crate::host::options::Options;
use crate::host::runtime::Runtime;
use crate::object::value::Value;

const VMS: usize = 3;
const SEEDS: u64 = 60;
const ACTIONS: usize = 120;
/// How many references each VM holds at most.
const SLOTS: usize = 4;

/// Each VM exports its behaviour, keeps references in `slots`, and counts the pings that it sends and
/// that come back. A ping to an object that has been freed too soon does not.
const PROGRAM: &str = "
    deftype Node;
    def [nodes, slots] := [[nil, nil, nil], [nil, nil, nil, nil]];
    def [sent, answered] := [0, 0];
    def hold(slot, reference) { slots[slot] := reference; nil };
    def make(slot) { hold(slot, object: { def ping(asker) { asker<-pong() } }) };
    def pass(slot, node, theirs) { nodes[node]<-hold(theirs, slots[slot]); nil };
    def ping(slot) { if: nil != slots[slot] then: { sent := sent + 1; slots[slot]<-ping(self) }; nil };
    def pong() { answered := answered + 1 };
    def join(number) {
      nodes[number] := self;
      whenever: Node discovered: { |entry| nodes[entry[1]] := entry[2] };
      export: [number, self] as: Node;
      network.online()
    };";

struct Cluster {
    network: MemoryNetwork,
    vms: Vec<Arc<Runtime>>,
    random: fastrand::Rng,
}

impl Cluster {
    fn start(seed: u64) -> Cluster {
        let network = MemoryNetwork::default();
        let start = |_| {
            let transport = Some(network.join());
            Runtime::new(Options { transport, workers: Some(1), ..Options::default() }).unwrap()
        };
        let vms = (0..VMS).map(start).collect();
        let mut cluster = Cluster { network, vms, random: fastrand::Rng::with_seed(seed) };
        for vm in 0..VMS {
            cluster.evaluate(vm, PROGRAM);
            cluster.evaluate(vm, &format!("join({})", vm + 1));
        }
        cluster.calm_down();
        cluster
    }

    fn evaluate(&self, vm: usize, text: &str) -> String {
        let answer = self.vms[vm].evaluate(Source::new("test", text), true).unwrap();
        self.vms[vm].settle();
        answer
    }

    /// Frees the references that the program has dropped.
    fn collect(&self, vm: usize) {
        let collect = |vm: &mut crate::vm::raw::Vm, _| vm.evacuate(true);
        self.vms[vm].in_main(|_, _| Ok(Value::NIL), collect).unwrap();
    }

    fn step(&mut self) -> bool {
        let has_stepped = self.network.step(|count| self.random.usize(..count));
        self.vms.iter().for_each(|vm| _ = vm.settle());
        has_stepped
    }

    /// Heals every link, and goes on until nothing is left to deliver or to release.
    fn calm_down(&mut self) {
        for (a, b) in [(1, 2), (1, 3), (2, 3)] {
            self.network.heal(a, b);
        }
        loop {
            (0..self.vms.len()).for_each(|vm| self.collect(vm));
            if !self.step() {
                return;
            }
            while self.step() {}
        }
    }

    fn act(&mut self) {
        let (vm, other) = (self.random.usize(..VMS), self.random.usize(..VMS));
        let (slot, theirs) = (self.random.usize(1..=SLOTS), self.random.usize(1..=SLOTS));
        let (a, b) = (vm as VmId + 1, other as VmId + 1);
        match self.random.usize(..12) {
            0 => _ = self.evaluate(vm, &format!("make({slot})")),
            1..=3 => _ = self.evaluate(vm, &format!("pass({slot}, {b}, {theirs})")),
            4 => _ = self.evaluate(vm, &format!("hold({slot}, nil)")),
            5 => _ = self.evaluate(vm, &format!("ping({slot})")),
            6 | 7 => self.collect(vm),
            8 => self.network.cut(a, b),
            9 => self.network.heal(a, b),
            _ => (0..self.random.usize(..6)).for_each(|_| _ = self.step()),
        }
    }

    fn exported(&self) -> Vec<usize> {
        self.vms.iter().map(|vm| vm.network().unwrap().exported()).collect()
    }

    fn empty_slots(&self, vm: usize) {
        self.evaluate(vm, "1.to: slots.length do: { |slot| hold(slot, nil) }");
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.vms.iter().for_each(|vm| vm.shut_down());
    }
}

#[test]
fn an_export_lives_while_any_vm_holds_it_and_no_longer() {
    let mut shared = 0;
    for seed in 0..SEEDS {
        let mut cluster = Cluster::start(seed);
        (0..ACTIONS).for_each(|_| cluster.act());
        cluster.calm_down();
        shared += cluster.exported().iter().sum::<usize>() - VMS;

        for vm in 0..VMS {
            cluster.evaluate(vm, "1.to: slots.length do: &ping");
        }
        cluster.calm_down();
        for vm in 0..VMS {
            assert_eq!(cluster.evaluate(vm, "sent - answered"), "0", "seed {seed}");
            cluster.empty_slots(vm);
        }
        cluster.calm_down();
        // The behaviours are left.
        assert_eq!(cluster.exported(), [1; VMS], "seed {seed}");
    }
    assert!(shared as u64 > SEEDS, "the seeds share too little to show anything: {shared}");
}

#[test]
fn a_vm_that_crashes_lets_go_of_what_it_held() {
    for seed in 0..SEEDS / 3 {
        let mut cluster = Cluster::start(seed);
        (0..ACTIONS).for_each(|_| cluster.act());
        cluster.calm_down();
        cluster.network.crash(VMS as VmId);
        cluster.vms.pop().unwrap().shut_down();
        (0..VMS - 1).for_each(|vm| cluster.empty_slots(vm));
        cluster.calm_down();
        assert_eq!(cluster.exported(), [1; VMS - 1], "seed {seed}");
    }
}
