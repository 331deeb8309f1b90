//! The membership logic of many VMs in virtual time, on a network that loses, delays and reorders.
//!
//! `CROWD_VMS` sets their number. With `--nocapture`, it prints what each step has cost.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::PeerId;
use crate::membership::{Leave, Membership, Note, Output};

const SECOND: Duration = Duration::from_secs(1);
const FIRST_ADDRESS: u32 = 0x0a00_0001;
const TOPIC: &str = "Printer";

/// What a seal and the headers of UDP and IPv4 add to a note.
const OVERHEAD: usize = 41 + 28;

struct Vm {
    id: PeerId,
    membership: Membership,
    is_running: bool,
    /// VMs hear each other only within one part.
    part: usize,
    counter: u64,
    wakes_at: Option<Duration>,
    leads: BTreeSet<PeerId>,
    deaths_heard: usize,
}

enum Event {
    Wake,
    Arrival { from: usize, counter: u64, bytes: Vec<u8> },
}

#[derive(Clone, Copy, Default)]
struct Cost {
    datagrams: usize,
    bytes: usize,
    processor: Duration,
}

struct Crowd {
    rng: Rng,
    now: Duration,
    vms: Vec<Vm>,
    loss_in_thousands: u32,
    agenda: BinaryHeap<Reverse<(Duration, u64)>>,
    events: BTreeMap<u64, (usize, Event)>,
    events_made: u64,
    cost: Cost,
}

fn address_of(index: usize) -> SocketAddr {
    (Ipv4Addr::from(FIRST_ADDRESS + index as u32), 4000).into()
}

fn index_of(address: SocketAddr) -> usize {
    let SocketAddr::V4(address) = address else { panic!("{address} is nobody's") };
    (address.ip().to_bits() - FIRST_ADDRESS) as usize
}

impl Crowd {
    /// VMs that have started within ten seconds, each knowing of one earlier one, and have met.
    fn of(size: usize, seed: u64) -> Crowd {
        let mut crowd = Crowd {
            rng: Rng::with_seed(seed),
            now: Duration::ZERO,
            vms: Vec::new(),
            loss_in_thousands: 0,
            agenda: BinaryHeap::new(),
            events: BTreeMap::new(),
            events_made: 0,
            cost: Cost::default(),
        };
        for _ in 0..size {
            crowd.add();
            crowd.run_for(10 * SECOND / size as u32);
        }
        crowd.measure("all have started", 60, Crowd::agrees);
        crowd
    }

    fn add(&mut self) -> usize {
        let (index, id) = (self.vms.len(), PeerId(self.rng.u128(..)));
        let mut membership = Membership::new(id);
        membership.seek(TOPIC, true, |_| false);
        membership.join(self.now, address_of(index));
        if index > 0 {
            let known = self.rng.usize(..index);
            membership.hail(self.now, self.vms[known].id, address_of(known));
        }
        self.vms.push(Vm {
            id,
            membership,
            is_running: true,
            part: 0,
            counter: 0,
            wakes_at: None,
            leads: BTreeSet::new(),
            deaths_heard: 0,
        });
        self.serve(index);
        index
    }

    fn schedule(&mut self, time: Duration, vm: usize, event: Event) {
        self.events_made += 1;
        self.agenda.push(Reverse((time, self.events_made)));
        self.events.insert(self.events_made, (vm, event));
    }

    /// Does what the upkeep task does for one VM.
    fn serve(&mut self, index: usize) {
        self.vms[index].membership.advance(self.now);
        while let Some(output) = self.vms[index].membership.next_output() {
            match output {
                Output::Send { to, address, note } => {
                    self.send(index, to, index_of(address), &note)
                }
                Output::Lead(peer, _) => drop(self.vms[index].leads.insert(peer)),
                Output::Down(_) => self.vms[index].deaths_heard += 1,
                Output::Up(_) | Output::Answered(..) | Output::Left(..) => {}
            }
        }
        let vm = &mut self.vms[index];
        if let Some(time) = vm.membership.next_time()
            && vm.wakes_at.is_none_or(|planned| time < planned)
        {
            assert!(time > self.now, "a VM would spin");
            vm.wakes_at = Some(time);
            self.schedule(time, index, Event::Wake);
        }
    }

    fn send(&mut self, from: usize, receiver: PeerId, to: usize, note: &Note) {
        let bytes = note.to_bytes();
        assert_eq!(self.vms[to].id, receiver);
        assert!(bytes.len() + OVERHEAD + 20 <= 1280, "a note is too long for IPv6");
        self.cost.datagrams += 1;
        self.cost.bytes += bytes.len() + OVERHEAD;
        self.vms[from].counter += 1;
        let is_lost = self.rng.u32(..1000) < self.loss_in_thousands;
        if !is_lost && self.vms[from].part == self.vms[to].part {
            let is_late = self.rng.u32(..1000) < self.loss_in_thousands;
            let delay = Duration::from_millis(if is_late { 50 } else { 1 });
            let counter = self.vms[from].counter;
            self.schedule(self.now + delay, to, Event::Arrival { from, counter, bytes });
        }
    }

    fn run_for(&mut self, time: Duration) {
        let (end, started) = (self.now + time, Instant::now());
        while let Some(&Reverse((due, number))) = self.agenda.peek().filter(|next| next.0.0 <= end)
        {
            self.agenda.pop();
            self.now = due;
            let (index, event) = self.events.remove(&number).unwrap();
            if !self.vms[index].is_running {
                continue;
            }
            match event {
                Event::Wake if self.vms[index].wakes_at != Some(due) => continue,
                Event::Wake => self.vms[index].wakes_at = None,
                Event::Arrival { from, counter, bytes } => {
                    let (sender, note) = (self.vms[from].id, Note::from_bytes(&bytes).unwrap());
                    self.vms[index].membership.receive(
                        due,
                        sender,
                        address_of(from),
                        counter,
                        note,
                    );
                }
            }
            self.serve(index);
        }
        self.now = end;
        self.cost.processor += started.elapsed();
    }

    fn running(&self) -> impl Iterator<Item = &Vm> {
        self.vms.iter().filter(|vm| vm.is_running)
    }

    /// Whether each VM has just those of its own part for members, with their latest cards.
    fn agrees(&self) -> bool {
        let mut parts = BTreeMap::<usize, Vec<&Vm>>::new();
        self.running().for_each(|vm| parts.entry(vm.part).or_default().push(vm));
        parts.values().all(|part| {
            let first = &part[0].membership;
            part.iter().all(|vm| vm.membership.digest() == first.digest())
                && first.members().count() == part.len() - 1
        })
    }

    /// Runs until `holds`, which must be within this many seconds.
    #[track_caller]
    fn measure(&mut self, step: &str, seconds: u32, holds: impl Fn(&Crowd) -> bool) {
        let start = self.now;
        self.cost = Cost::default();
        while !holds(self) {
            assert!(self.now - start < seconds * SECOND, "{step}: not settled in {seconds} s");
            self.run_for(SECOND / 10);
        }
        let (time, bytes) = (self.now - start, self.cost.bytes / self.vms.len());
        println!("{} VMs, {step}: {time:.1?}, {bytes} bytes sent by each", self.vms.len());
    }

    /// The bytes that a VM sends in a second, once all news is stale.
    fn idle_traffic(&mut self) -> f64 {
        const SECONDS: u32 = 30;
        self.run_for(30 * SECOND);
        self.cost = Cost::default();
        self.run_for(SECONDS * SECOND);
        let shares = self.vms.len() as f64 * f64::from(SECONDS);
        let (datagrams, bytes) =
            (self.cost.datagrams as f64 / shares, self.cost.bytes as f64 / shares);
        let processor = self.cost.processor.div_f64(shares);
        let size = self.vms.len();
        println!(
            "{size} VMs, idle: {datagrams:.1} datagrams, {bytes:.0} bytes, {processor:.0?} for each VM and second"
        );
        bytes
    }
}

#[test]
fn a_crowd_follows_joins_offers_deaths_and_splits_at_a_constant_cost() {
    let size = std::env::var("CROWD_VMS").map_or(200, |text| text.parse().unwrap());
    let mut crowd = Crowd::of(size, 1);
    let ratio = crowd.idle_traffic() / Crowd::of(6, 1).idle_traffic();
    assert!(ratio < 1.2, "{ratio}");
    assert!(crowd.running().all(|vm| vm.deaths_heard == 0 && vm.leads.is_empty()));

    crowd.loss_in_thousands = 10;
    let provider = crowd.vms[size / 2].id;
    crowd.vms[size / 2].membership.offer(TOPIC, true);
    crowd.serve(size / 2);
    crowd.measure("a new topic is offered", 3, |crowd| {
        crowd.running().all(|vm| vm.id == provider || vm.leads == BTreeSet::from([provider]))
    });

    let newcomer = crowd.add();
    crowd.measure("a VM joins", 5, |crowd| crowd.agrees() && !crowd.vms[newcomer].leads.is_empty());

    crowd.vms[0].is_running = false;
    crowd.measure("a VM dies", 20, Crowd::agrees);

    // The halves need not have missed all of each other, which takes longer the more there are.
    crowd.vms.iter_mut().step_by(2).for_each(|vm| vm.part = 1);
    crowd.run_for(20 * SECOND);
    assert!(crowd.running().all(|vm| vm.deaths_heard > size / 4));
    crowd.vms.iter_mut().for_each(|vm| vm.part = 0);
    crowd.measure("a split has ended", 90, Crowd::agrees);
}

#[test]
fn small_networks_recover_from_any_order_of_splits_departures_and_losses() {
    for seed in 0..60 {
        let mut crowd = Crowd::of(2 + seed as usize % 9, seed);
        crowd.loss_in_thousands = 100;
        let mut offline = BTreeSet::new();
        for _ in 0..20 {
            let (index, now) = (crowd.rng.usize(..crowd.vms.len()), crowd.now);
            match crowd.rng.u8(..4) {
                0 => crowd.vms[index].part = crowd.rng.usize(..3),
                1 => crowd.vms[index].membership.offer(&crowd.rng.u8(..30).to_string(), true),
                _ if offline.remove(&index) => {
                    crowd.vms[index].membership.join(now, address_of(index))
                }
                2 => {
                    crowd.vms[index].membership.leave(now, Leave::Offline, BTreeSet::new());
                    offline.insert(index);
                }
                _ => {}
            }
            crowd.serve(index);
            let pause = Duration::from_millis(crowd.rng.u64(..8000));
            crowd.run_for(pause);
        }
        crowd.loss_in_thousands = 0;
        crowd.vms.iter_mut().for_each(|vm| vm.part = 0);
        for index in offline {
            crowd.vms[index].membership.join(crowd.now, address_of(index));
            crowd.serve(index);
        }
        crowd.measure(&format!("seed {seed}"), 40, Crowd::agrees);
    }
}
