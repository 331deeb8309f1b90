//! Two VMs' session logic under random schedules, joined by byte pipes that a scheduler breaks.
//!
//! Bytes move in arbitrary pieces and each end of a link learns of its death separately, so cuts
//! fall mid-frame, before an acknowledgement, or in one direction. Several links exist at once.
//! Each VM's life is divided into *eras* by `Gone`. What one era receives must be a prefix of what
//! one era of the peer sent, and the whole of it once the network heals.
//!
//! Each VM is of any version, and a link is of the older of its two. A VM of version 1 must never
//! be sent a later frame, and between later ones no link may repeat a piece that was taken in.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;

use crate::frame::{self, Frame};
use crate::limits::{ABSENCE_LIMIT, MESSAGE_OVERHEAD};
use crate::session::{Capacity, Carrier, Charge, Class, LinkId, Output, Sessions};
use crate::version::Version;
use crate::{PeerId, SendError};

const SCHEDULES: u64 = 10_000;
const STEPS: usize = 600;
const CAPACITY: Capacity = Capacity { outbox: 2000, receive_budget: 400, batch: 200, piece: 24 };
const LONGEST_PADDING: usize = 60;

struct Vm {
    id: PeerId,
    version: Version,
    sessions: Sessions,
    clock: Duration,
    connected: bool,
    era: u32,
    /// The peer's era that this one receives from, and how many messages it has had.
    source: Option<u32>,
    received: usize,
    credits: Vec<(PeerId, Charge)>,
}

struct Link {
    ids: [PeerId; 2],
    version: Version,
    greeted: [bool; 2],
    closed: [bool; 2],
    /// Indexed by sender: whether its bytes are lost, those under way, and those arrived.
    cut: [bool; 2],
    flying: [Vec<u8>; 2],
    arrived: [Vec<u8>; 2],
    /// Indexed by sender: the message and offset that the other end has asked it to go on from.
    resumed_at: [(u64, u64); 2],
}

impl Link {
    /// This link, whose number is `index`, as `side` sees it.
    fn carrier(&self, index: usize, side: usize) -> Carrier {
        Carrier { peer: self.ids[1 - side], link: index as LinkId, version: self.version }
    }
}

/// How often the schedules met each hard case, to show that they do.
#[derive(Debug, Default)]
struct Coverage {
    delivered: u64,
    cuts_mid_frame: u64,
    resent: u64,
    duplicated: u64,
    refused: u64,
    gone: u64,
    restarts: u64,
    resumed_within: u64,
    mixed_links: u64,
    rested: u64,
}

struct World<'a> {
    rng: Rng,
    vms: [Vm; 2],
    links: Vec<Link>,
    /// What each era has sent.
    sent: BTreeMap<u32, Vec<Vec<u8>>>,
    on_the_wire: BTreeSet<Vec<u8>>,
    drained_eras: BTreeSet<u32>,
    counter: u32,
    /// Whether this schedule has restarts and expiries. Without them no session may end.
    mortal: bool,
    coverage: &'a mut Coverage,
}

impl Vm {
    fn new(rng: &mut Rng, era: u32) -> Vm {
        let id = PeerId(rng.u128(..));
        let (sessions, clock) = (Sessions::new(id, CAPACITY), Duration::ZERO);
        Vm {
            id,
            version: rng.choice(Version::ALL).unwrap(),
            sessions,
            clock,
            connected: false,
            era,
            source: None,
            received: 0,
            credits: vec![],
        }
    }
}

impl World<'_> {
    fn new(schedule: u64, coverage: &mut Coverage) -> World<'_> {
        let mut rng = Rng::with_seed(schedule);
        World {
            vms: [Vm::new(&mut rng, 0), Vm::new(&mut rng, 1)],
            mortal: rng.bool(),
            rng,
            links: Vec::new(),
            sent: BTreeMap::new(),
            on_the_wire: BTreeSet::new(),
            drained_eras: BTreeSet::new(),
            counter: 1,
            coverage,
        }
    }

    fn step(&mut self) {
        let side = self.rng.usize(..2);
        let live: Vec<_> = (0..self.links.len()).filter(|&i| !self.links[i].closed[side]).collect();
        match (self.rng.u32(..1000), self.rng.choice(live)) {
            (0..150, _) => self.send(side),
            (150..220, _) => self.release(side),
            (220..222, _) if self.mortal => self.expire(side),
            (222, _) if self.mortal => self.restart(side),
            (223..230, _) | (_, None) => self.dial(),
            (230..238, Some(link)) => self.links[link].cut[side] = true,
            (238..255, Some(link)) => self.close(link, side),
            (255..275, Some(link)) => {
                self.vms[side].sessions.heartbeat(self.links[link].ids[1 - side], link as LinkId);
            }
            (275..282, Some(link)) => self.rest(link, side),
            (282..600, Some(link)) => self.write(link, side),
            (_, Some(link)) => {
                let amount = if self.rng.bool() { self.rng.usize(..40) } else { usize::MAX };
                self.read(link, side, amount);
            }
        }
        self.dispatch(side);
    }

    fn send(&mut self, side: usize) {
        self.counter += 1;
        let (peer, era) = (self.vms[1 - side].id, self.vms[side].era);
        let mut bytes = [era.to_le_bytes(), self.counter.to_le_bytes()].concat();
        for _ in 0..self.rng.usize(..LONGEST_PADDING) {
            bytes.push(self.rng.u8(..));
        }
        let class = if self.rng.u8(..5) == 0 { Class::Control } else { Class::Ordinary };
        match self.vms[side].sessions.send(peer, class, bytes.clone()) {
            Ok(()) => self.sent.entry(era).or_default().push(bytes),
            Err(SendError::OutboxFull { .. }) if class == Class::Ordinary => {
                self.coverage.refused += 1
            }
            Err(SendError::Gone) => assert!(self.mortal && !self.vms[side].connected),
            Err(error) => panic!("{error}"),
        }
    }

    fn release(&mut self, side: usize) {
        let vm = &mut self.vms[side];
        self.rng.shuffle(&mut vm.credits);
        for (peer, charge) in vm.credits.drain(self.rng.usize(..=vm.credits.len() / 2)..) {
            vm.sessions.release(peer, charge);
        }
    }

    fn expire(&mut self, side: usize) {
        let vm = &mut self.vms[side];
        vm.sessions.expire(vm.clock);
        vm.clock += ABSENCE_LIMIT;
        vm.sessions.expire(vm.clock);
    }

    fn restart(&mut self, side: usize) {
        self.coverage.restarts += 1;
        // The survivor's links to the dead VM fail, and it gives that VM up.
        for link in 0..self.links.len() {
            self.links[link].closed[side] = true;
            self.close(link, 1 - side);
        }
        let dead = self.vms[side].id;
        self.vms[1 - side].sessions.lose(dead);
        self.expire(1 - side);
        self.dispatch(1 - side);
        assert_eq!(self.vms[1 - side].sessions.statistics(), Default::default());
        self.counter += 1;
        self.vms[side] = Vm::new(&mut self.rng, self.counter);
    }

    fn dial(&mut self) {
        let [a, b] = &self.vms;
        self.coverage.mixed_links += u64::from(a.version != b.version);
        self.links.push(Link {
            ids: [a.id, b.id],
            version: a.version.min(b.version),
            resumed_at: Default::default(),
            greeted: [false; 2],
            closed: [false; 2],
            cut: [false; 2],
            flying: Default::default(),
            arrived: Default::default(),
        });
    }

    fn close(&mut self, index: usize, side: usize) {
        let link = &mut self.links[index];
        if !std::mem::replace(&mut link.closed[side], true) {
            self.coverage.cuts_mid_frame += u64::from(!link.arrived[1 - side].is_empty());
            self.vms[side].sessions.link_closed(link.ids[1 - side], index as LinkId);
        }
    }

    /// Closes a link as idle. The other end may well be in the middle of a message.
    fn rest(&mut self, index: usize, side: usize) {
        let (link, sessions) = (&mut self.links[index], &mut self.vms[side].sessions);
        let peer = link.ids[1 - side];
        if link.version >= Version::Gossip && sessions.link_of(peer) == Some(index as LinkId) {
            link.closed[side] = true;
            let was_connected = sessions.is_connected(peer);
            sessions.link_rested(peer, index as LinkId);
            assert_eq!(sessions.is_connected(peer), was_connected);
            self.coverage.rested += 1;
        }
    }

    /// Whether this end of the link is usable, after finishing its handshake if need be.
    fn greet(&mut self, index: usize, side: usize) -> bool {
        let link = &mut self.links[index];
        if !link.closed[side] && !std::mem::replace(&mut link.greeted[side], true) {
            let stalled = self.rng.bool();
            self.vms[side].sessions.link_opened(link.ids[1 - side], index as LinkId, stalled);
            self.dispatch(side);
        }
        !self.links[index].closed[side]
    }

    fn write(&mut self, index: usize, side: usize) {
        if !self.greet(index, side) {
            return;
        }
        let (link, mut frames) = (&mut self.links[index], Vec::new());
        self.vms[side].sessions.transmit(link.carrier(index, side), &mut frames);
        for frame in frames {
            frame::encode(&frame, &mut link.flying[side]);
            assert!(frame.first_version() <= link.version);
            match &frame {
                Frame::Message { payload, .. } => {
                    self.coverage.resent += u64::from(!self.on_the_wire.insert(payload.to_vec()));
                }
                Frame::Piece { number, offset, .. } => {
                    assert!((*number, *offset) >= link.resumed_at[side], "progress was lost");
                }
                Frame::ResumeWithin { resume, offset } => {
                    self.coverage.resumed_within += 1;
                    link.resumed_at[1 - side] = (resume.progress.received, *offset);
                    continue;
                }
                Frame::Resume(resume) => {
                    link.resumed_at[1 - side] = (resume.progress.received, 0);
                    continue;
                }
                _ => continue,
            }
            if self.rng.u8(..20) == 0 {
                self.coverage.duplicated += 1;
                frame::encode(&frame, &mut link.flying[side]);
            }
        }
    }

    fn read(&mut self, index: usize, side: usize, amount: usize) {
        let from = 1 - side;
        if !self.greet(index, side) {
            return;
        }
        let link = &mut self.links[index];
        if link.closed[from] && self.rng.u8(..4) == 0 {
            return self.close(index, side);
        }
        if link.cut[from] {
            return;
        }
        let amount = amount.min(link.flying[from].len());
        link.arrived[from].extend(link.flying[from].drain(..amount));
        while let Some((frame, length)) = frame::decode(&link.arrived[from]).unwrap() {
            link.arrived[from].drain(..length);
            self.vms[side].sessions.receive(link.carrier(index, side), frame).unwrap();
        }
    }

    fn dispatch(&mut self, side: usize) {
        while let Some(output) = self.vms[side].sessions.next_output() {
            let vm = &mut self.vms[side];
            match output {
                Output::Close(link, _) => self.close(link as usize, side),
                Output::Connected { .. } => assert!(!std::mem::replace(&mut vm.connected, true)),
                Output::Disconnected(_) => assert!(std::mem::replace(&mut vm.connected, false)),
                Output::NoProgress(_) => {
                    assert!(self.vms.iter().any(|vm| vm.version < Version::Pieces));
                }
                Output::Gone(_) => {
                    assert!(self.mortal && !vm.connected);
                    self.coverage.gone += 1;
                    self.counter += 1;
                    (vm.era, vm.source, vm.received) = (self.counter, None, 0);
                }
                Output::Received { peer, bytes, charge } => {
                    assert!(vm.connected);
                    let era = u32::from_le_bytes(*bytes.first_chunk().unwrap());
                    if vm.source.is_none() {
                        assert!(self.drained_eras.insert(era), "two sessions got one's messages");
                    }
                    assert_eq!(*vm.source.get_or_insert(era), era, "sessions were mixed");
                    assert_eq!(bytes, self.sent[&era][vm.received]);
                    vm.received += 1;
                    vm.credits.push((peer, charge));
                    self.coverage.delivered += 1;
                }
            }
        }
        let largest = 8 + LONGEST_PADDING + MESSAGE_OVERHEAD;
        assert!(
            self.vms[side].sessions.statistics().held_bytes < CAPACITY.receive_budget + largest
        );
    }

    /// Lets broken links time out and the rest work, until everything has arrived.
    fn heal(&mut self) {
        for _ in 0..200 {
            for index in 0..self.links.len() {
                let Link { cut, closed, .. } = self.links[index];
                for side in 0..2 {
                    if cut.contains(&true) || closed.contains(&true) {
                        self.close(index, side);
                    }
                    self.vms[side].sessions.heartbeat(self.vms[1 - side].id, index as LinkId);
                    self.write(index, side);
                    self.read(index, side, usize::MAX);
                    self.dispatch(side);
                }
            }
            (0..2).for_each(|side| self.release(side));
            let [a, b] = &self.vms;
            let link = a.sessions.link_of(b.id);
            if link.is_none() || link != b.sessions.link_of(a.id) {
                self.dial();
            } else if self.vms.iter().all(|vm| vm.connected)
                && self.vms.iter().all(|vm| vm.sessions.statistics().buffered_bytes == 0)
            {
                for (from, to) in [(a, b), (b, a)] {
                    assert_eq!(to.received, self.sent.get(&from.era).map_or(0, Vec::len));
                }
                return;
            }
        }
        panic!("the session did not recover");
    }
}

/// Names the schedule when one of its assertions fails.
struct Schedule(u64);

impl Drop for Schedule {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("failed in schedule {}", self.0);
        }
    }
}

#[test]
fn messages_arrive_once_and_in_order_under_every_schedule() {
    let mut coverage = Coverage::default();
    for schedule in (0..SCHEDULES).map(Schedule) {
        let mut world = World::new(schedule.0, &mut coverage);
        (0..STEPS).for_each(|_| world.step());
        world.heal();
    }
    println!("{coverage:?}");
    let Coverage { delivered, cuts_mid_frame, resent, duplicated, .. } = coverage;
    let Coverage { refused, gone, restarts, resumed_within, mixed_links, rested, .. } = coverage;
    let counts = [
        delivered,
        cuts_mid_frame,
        resent,
        duplicated,
        refused,
        gone,
        restarts,
        resumed_within,
        mixed_links,
        rested,
    ];
    assert!(counts.iter().all(|count| *count > SCHEDULES / 10), "{coverage:?}");
}
