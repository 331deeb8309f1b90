//! The real session logic of many VMs, joined by links that exist only in memory and in virtual time.
//!
//! This stands for QUIC, discovery and the timers of `link` and `upkeep`. VMs that are online find each
//! other. A link delivers frames in order, and holds them up while its way is cut. It closes when either
//! way has been cut for [`SILENCE_LIMIT`], and is dialled again once both are open.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use crate::frame::Frame;
use crate::limits::{ABSENCE_LIMIT, REDIAL, SILENCE_LIMIT, TICK};
use crate::session::{
    Capacity, Carrier, Charge, Class, Departure, LinkId, Output, Phase, Sessions,
};
use crate::version::Version;
use crate::{PeerId, SendError};

/// The time that a frame takes, unless it is delayed.
pub const LATENCY: Duration = Duration::from_millis(1);

/// A machine, which runs one VM at a time.
pub type Host = usize;

/// What a VM is to be told, as [`Events`](crate::Events) describes it.
#[expect(missing_docs, reason = "the names say it")]
pub enum News {
    Connected(PeerId),
    Disconnected(PeerId),
    Gone(PeerId),
    Received(PeerId, Vec<u8>, Receipt),
}

/// A message's share of its sender's budget, to be [released](Network::release).
pub struct Receipt {
    receiver: PeerId,
    sender: PeerId,
    charge: Charge,
}

struct Node {
    sessions: Sessions,
    is_online: bool,
    /// When it next looks for peers that have been away for too long.
    expiry: Option<Duration>,
}

struct End {
    vm: PeerId,
    is_open: bool,
    /// The frames on their way to it, each with its time of arrival. `None` closes the link.
    incoming: VecDeque<(Duration, Option<Frame>)>,
}

struct Link {
    ends: [End; 2],
    silent_since: Option<Duration>,
}

impl Link {
    /// The ends do not notice silence at the same moment.
    fn closes_at(&self, side: usize) -> Option<Duration> {
        Some(self.silent_since? + SILENCE_LIMIT + TICK * side as u32)
    }
}

/// Nothing happens on it but in its methods.
#[derive(Default)]
pub struct Network {
    now: Duration,
    /// The VMs that are running.
    nodes: BTreeMap<PeerId, Node>,
    /// The host of each VM that there has been.
    hosts: BTreeMap<PeerId, Host>,
    links: BTreeMap<LinkId, Link>,
    last_link: LinkId,
    /// How many cuts there are of the way from one host to another.
    cuts: BTreeMap<(Host, Host), usize>,
    /// When each pair of VMs will have a new link.
    dials: BTreeMap<(PeerId, PeerId), Duration>,
    /// Whether a pair may need one.
    has_changed: bool,
    /// The VMs that may have something to transmit.
    active: BTreeSet<PeerId>,
}

/// What VMs do.
impl Network {
    /// Adds a VM that is offline.
    pub fn start(&mut self, vm: PeerId, host: Host) {
        let sessions = Sessions::new(vm, Capacity::default());
        self.nodes.insert(vm, Node { sessions, is_online: false, expiry: None });
        self.hosts.insert(vm, host);
    }

    /// The host that `vm` runs or ran on.
    pub fn host_of(&self, vm: PeerId) -> Option<Host> {
        self.hosts.get(&vm).copied()
    }

    /// See [`Node::online`](crate::Node::online) and [`Node::offline`](crate::Node::offline).
    pub fn set_online(&mut self, vm: PeerId, is_online: bool) {
        let Some(node) = self.nodes.get_mut(&vm) else { return };
        node.is_online = is_online;
        self.has_changed = true;
        if !is_online {
            self.ends_of(vm).into_iter().for_each(|(link, side)| self.close(link, side));
        }
    }

    /// See [`Node::send`](crate::Node::send) and [`Node::send_control`](crate::Node::send_control).
    pub fn send(
        &mut self,
        vm: PeerId,
        peer: PeerId,
        bytes: Vec<u8>,
        is_control: bool,
    ) -> Result<(), SendError> {
        let node = self.nodes.get_mut(&vm).ok_or(SendError::Gone)?;
        self.active.insert(vm);
        node.sessions.send(peer, if is_control { Class::Control } else { Class::Ordinary }, bytes)
    }

    /// See [`Node::expect`](crate::Node::expect).
    pub fn expect(&mut self, vm: PeerId, peer: PeerId) -> bool {
        let Some(node) = self.nodes.get_mut(&vm) else { return false };
        if !node.sessions.knows(peer) {
            node.expiry.get_or_insert(self.now);
        }
        node.sessions.expect(peer)
    }

    /// Lets the sender of a message send that much more.
    pub fn release(&mut self, receipt: &Receipt) {
        let Some(node) = self.nodes.get_mut(&receipt.receiver) else { return };
        if node.sessions.release(receipt.sender, receipt.charge) {
            self.active.insert(receipt.receiver);
        }
    }

    /// How many messages `vm` holds that have not been acknowledged.
    pub fn buffered(&self, vm: PeerId) -> usize {
        self.nodes.get(&vm).map_or(0, |node| node.sessions.statistics().buffered_messages)
    }

    /// Has `vm` send what it can, say goodbye, and end.
    pub fn exit(&mut self, vm: PeerId) {
        for phase in [Phase::Running, Phase::Leaving] {
            let Some(node) = self.nodes.get_mut(&vm) else { return };
            node.sessions.phase = phase;
            self.transmit_from(vm, &mut |_, _| Duration::ZERO);
        }
        self.set_online(vm, false);
        self.crash(vm);
    }

    /// Ends `vm` without a word.
    pub fn crash(&mut self, vm: PeerId) {
        self.nodes.remove(&vm);
        for (link, side) in self.ends_of(vm) {
            self.links.entry(link).and_modify(|link| link.ends[side].is_open = false);
        }
        self.review_links();
    }
}

/// What happens to the wires.
impl Network {
    /// Stops all that goes one way between two hosts.
    pub fn cut(&mut self, from: Host, to: Host) {
        *self.cuts.entry((from, to)).or_default() += 1;
        self.review_links();
    }

    /// Undoes one [`Network::cut`].
    pub fn mend(&mut self, from: Host, to: Host) {
        self.cuts.entry((from, to)).and_modify(|count| *count -= 1);
        self.cuts.retain(|_, count| *count > 0);
        self.review_links();
    }

    /// Whether the way from one host to another is cut.
    pub fn is_cut(&self, from: Host, to: Host) -> bool {
        self.cuts.contains_key(&(from, to))
    }

    fn reaches(&self, from: PeerId, to: PeerId) -> bool {
        !self.is_cut(self.hosts[&from], self.hosts[&to])
    }

    fn can_talk(&self, a: PeerId, b: PeerId) -> bool {
        let is_running = |vm| self.nodes.contains_key(&vm);
        is_running(a) && is_running(b) && self.reaches(a, b) && self.reaches(b, a)
    }

    fn review_links(&mut self) {
        let mut links = std::mem::take(&mut self.links);
        links.retain(|_, link| link.ends.iter().any(|end| end.is_open));
        for link in links.values_mut() {
            let is_silent = !self.can_talk(link.ends[0].vm, link.ends[1].vm);
            link.silent_since = is_silent.then(|| link.silent_since.unwrap_or(self.now));
        }
        self.links = links;
        self.has_changed = true;
    }

    fn ends_of(&self, vm: PeerId) -> Vec<(LinkId, usize)> {
        let own = |(id, link): (&LinkId, &Link)| {
            Some((*id, link.ends.iter().position(|end| end.vm == vm && end.is_open)?))
        };
        self.links.iter().filter_map(own).collect()
    }

    fn close(&mut self, id: LinkId, side: usize) {
        let Some(link) = self.links.get_mut(&id).filter(|link| link.ends[side].is_open) else {
            return;
        };
        link.ends[side].is_open = false;
        link.ends[1 - side].incoming.push_back((self.now + LATENCY, None));
        if let Some(node) = self.nodes.get_mut(&link.ends[side].vm) {
            node.sessions.link_closed(link.ends[1 - side].vm, id);
        }
        self.review_links();
    }
}

/// The passing of time.
impl Network {
    /// Puts what the VMs have to say on the wires. `delay` is asked for each frame and each dial, and says
    /// how much longer than usual that takes from one host to another.
    pub fn transmit(&mut self, mut delay: impl FnMut(Host, Host) -> Duration) {
        while let Some(vm) = self.active.pop_first() {
            self.transmit_from(vm, &mut delay);
        }
        if std::mem::take(&mut self.has_changed) {
            self.plan_dials(&mut delay);
        }
    }

    fn transmit_from(&mut self, vm: PeerId, delay: &mut impl FnMut(Host, Host) -> Duration) {
        let Some(node) = self.nodes.get_mut(&vm) else { return };
        let mut frames = Vec::new();
        for (id, link) in &mut self.links {
            let Some(side) = link.ends.iter().position(|end| end.vm == vm && end.is_open) else {
                continue;
            };
            let other = &mut link.ends[1 - side];
            let carrier = Carrier { peer: other.vm, link: *id, version: Version::ALL[0] };
            node.sessions.transmit(carrier, &mut frames);
            while !frames.is_empty() {
                for frame in frames.drain(..) {
                    let due = self.now + LATENCY + delay(self.hosts[&vm], self.hosts[&other.vm]);
                    other.incoming.push_back((due, Some(frame)));
                }
                node.sessions.transmit(carrier, &mut frames);
            }
        }
    }

    fn needs_link(&self, a: PeerId, b: PeerId) -> bool {
        let is_online = |vm| self.nodes.get(&vm).is_some_and(|node| node.is_online);
        let joins_them =
            |link: &Link| link.ends.iter().all(|end| end.is_open && [a, b].contains(&end.vm));
        is_online(a) && is_online(b) && self.can_talk(a, b) && !self.links.values().any(joins_them)
    }

    fn plan_dials(&mut self, delay: &mut impl FnMut(Host, Host) -> Duration) {
        for (&a, node) in &self.nodes {
            for &b in self.nodes.keys().filter(|b| a < **b) {
                if !self.dials.contains_key(&(a, b)) && self.needs_link(a, b) {
                    let pause = if node.sessions.knows(b) { REDIAL / 2 } else { 2 * LATENCY };
                    let due = self.now + pause + delay(self.hosts[&a], self.hosts[&b]);
                    self.dials.insert((a, b), due);
                }
            }
        }
    }

    /// When the next frame reaches an end, if its way is open.
    fn next_arrival(&self, link: &Link, side: usize) -> Option<Duration> {
        let (own, other) = (&link.ends[side], &link.ends[1 - side]);
        let (due, _) = own.incoming.front().filter(|_| own.is_open)?;
        self.reaches(other.vm, own.vm).then_some(*due)
    }

    /// When something next happens by itself.
    pub fn next_time(&self) -> Option<Duration> {
        let ends = self.links.values().flat_map(|link| [(link, 0), (link, 1)]);
        let open_ends = ends.filter(|(link, side)| link.ends[*side].is_open);
        let times = open_ends
            .flat_map(|(link, side)| [self.next_arrival(link, side), link.closes_at(side)]);
        let expiries = self.nodes.values().map(|node| node.expiry);
        times.chain(expiries).flatten().chain(self.dials.values().copied()).min()
    }

    /// Lets all happen that is due at `now`, which must not go back.
    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        for id in Vec::from_iter(self.links.keys().copied()) {
            (0..2).for_each(|side| self.advance_end(id, side));
        }
        let dialled = Vec::from_iter(self.dials.extract_if(.., |_, due| *due <= now));
        for ((a, b), _) in dialled {
            if self.needs_link(a, b) {
                self.open_link(a, b);
            }
        }
        for node in self.nodes.values_mut() {
            if node.expiry.take_if(|due| *due <= now).is_some() {
                node.look_for_absent(now);
            }
        }
    }

    fn advance_end(&mut self, id: LinkId, side: usize) {
        while let Some(link) = self.links.get(&id) {
            if link.closes_at(side).is_some_and(|due| due <= self.now) {
                return self.close(id, side);
            } else if self.next_arrival(link, side).is_none_or(|due| due > self.now) {
                return;
            }
            let (vm, peer) = (link.ends[side].vm, link.ends[1 - side].vm);
            let arrived =
                self.links.get_mut(&id).and_then(|link| link.ends[side].incoming.pop_front());
            let (Some((_, Some(frame))), Some(node)) = (arrived, self.nodes.get_mut(&vm)) else {
                return self.close(id, side);
            };
            self.active.insert(vm);
            let carrier = Carrier { peer, link: id, version: Version::ALL[0] };
            if node.sessions.receive(carrier, frame).is_err() {
                return self.close(id, side);
            }
        }
    }

    fn open_link(&mut self, a: PeerId, b: PeerId) {
        self.last_link += 1;
        let ends = [a, b].map(|vm| End { vm, is_open: true, incoming: VecDeque::new() });
        self.links.insert(self.last_link, Link { ends, silent_since: None });
        for (vm, peer) in [(a, b), (b, a)] {
            if let Some(node) = self.nodes.get_mut(&vm) {
                node.sessions.link_opened(peer, self.last_link, true);
                self.active.insert(vm);
            }
        }
    }

    /// The next thing that a VM is to be told.
    pub fn next_news(&mut self) -> Option<(PeerId, News)> {
        loop {
            let mut nodes = self.nodes.iter_mut();
            let (vm, output) =
                nodes.find_map(|(vm, node)| Some((*vm, node.sessions.next_output()?)))?;
            let node = self.nodes.get_mut(&vm)?;
            let news = match output {
                Output::Connected { peer, .. } => {
                    // A VM that speaks from the host of another shows that that one has died.
                    let is_replaced =
                        |old: &PeerId| *old != peer && self.hosts.get(old) == self.hosts.get(&peer);
                    let replaced = Vec::from_iter(node.sessions.peers().filter(is_replaced));
                    replaced.into_iter().for_each(|old| node.sessions.end(old, Departure::Lost));
                    node.look_for_absent(self.now);
                    News::Connected(peer)
                }
                Output::Disconnected(peer) => {
                    node.look_for_absent(self.now);
                    News::Disconnected(peer)
                }
                Output::Gone(peer) => News::Gone(peer),
                Output::Received { peer, bytes, charge } => {
                    News::Received(peer, bytes, Receipt { receiver: vm, sender: peer, charge })
                }
                Output::Close(link, _) => {
                    let own = self.ends_of(vm).into_iter().find(|(own, _)| *own == link);
                    own.into_iter().for_each(|(link, side)| self.close(link, side));
                    continue;
                }
                Output::NoProgress(_) => continue,
            };
            return Some((vm, news));
        }
    }
}

impl Node {
    fn look_for_absent(&mut self, now: Duration) {
        self.sessions.expire(now);
        let is_waiting = self.sessions.peers().any(|peer| !self.sessions.is_connected(peer));
        self.expiry = is_waiting.then(|| self.expiry.unwrap_or(now + ABSENCE_LIMIT));
    }
}
