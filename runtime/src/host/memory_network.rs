//! A network between the VMs of one process, on which nothing happens until its owner says so.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use crate::actor::VmId;
use crate::remote::{Network, Transport};

/// The messages between some VMs. It keeps a [`Transport`]'s promise, that each VM's messages reach
/// another exactly once and in order, and leaves every other order open.
#[derive(Clone, Default)]
pub struct MemoryNetwork(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    nodes: BTreeMap<VmId, Node>,
    /// The pairs that cannot reach each other, with the lower identity first.
    cuts: BTreeSet<(VmId, VmId)>,
}

#[derive(Default)]
struct Node {
    network: Weak<Network>,
    is_online: bool,
    is_gone: bool,
    /// What it has been told of each other VM.
    views: BTreeMap<VmId, View>,
    /// The messages on their way to it, by sender.
    inboxes: BTreeMap<VmId, VecDeque<Vec<u8>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum View {
    Connected,
    Disconnected,
    Gone,
}

/// What one VM can learn next of another.
#[derive(Clone, Copy)]
enum News {
    Change(View),
    Message,
}

fn pair(a: VmId, b: VmId) -> (VmId, VmId) {
    (a.min(b), a.max(b))
}

impl State {
    fn news_for(&self, own: VmId, other: VmId) -> Option<News> {
        let (node, peer) = (&self.nodes[&own], &self.nodes[&other]);
        let view = node.views.get(&other).copied().unwrap_or(View::Disconnected);
        if own == other || node.is_gone || view == View::Gone || node.network.strong_count() == 0 {
            return None;
        }
        let is_linked = node.is_online && peer.is_online && !self.cuts.contains(&pair(own, other));
        let has_mail = node.inboxes.get(&other).is_some_and(|inbox| !inbox.is_empty());
        match view {
            View::Connected if is_linked && has_mail => Some(News::Message),
            _ if peer.is_gone => Some(News::Change(View::Gone)),
            View::Connected if !is_linked => Some(News::Change(View::Disconnected)),
            View::Disconnected if is_linked => Some(News::Change(View::Connected)),
            _ => None,
        }
    }

    fn node(&mut self, vm: VmId) -> &mut Node {
        self.nodes.get_mut(&vm).expect("the VM is on this network")
    }
}

impl MemoryNetwork {
    /// The way in for one more VM, for [`Options::transport`](crate::Options::transport). The VMs'
    /// identities count up from 1.
    pub fn join(&self) -> Box<dyn Transport> {
        let mut state = self.0.lock();
        let id = state.nodes.len() as VmId + 1;
        state.nodes.insert(id, Node::default());
        Box::new(Port { network: self.clone(), id })
    }

    /// Keeps two VMs from reaching each other.
    pub fn cut(&self, a: VmId, b: VmId) {
        self.0.lock().cuts.insert(pair(a, b));
    }

    /// Undoes [`MemoryNetwork::cut`].
    pub fn heal(&self, a: VmId, b: VmId) {
        self.0.lock().cuts.remove(&pair(a, b));
    }

    /// Makes `vm` gone, and loses what it has sent that has not arrived.
    pub fn crash(&self, vm: VmId) {
        for (id, node) in &mut self.0.lock().nodes {
            node.inboxes.remove(&vm);
            node.is_gone |= *id == vm;
        }
    }

    /// Delivers one message, or tells one VM that another has come or gone. `choose` is given the
    /// number of things that can happen, and picks one by its position. Answers false if nothing can.
    /// Only one thread at a time may call this.
    pub fn step(&self, choose: impl FnOnce(usize) -> usize) -> bool {
        let mut state = self.0.lock();
        let mut possible = Vec::new();
        for &own in state.nodes.keys() {
            for &other in state.nodes.keys() {
                possible.extend(state.news_for(own, other).map(|news| (own, other, news)));
            }
        }
        if possible.is_empty() {
            return false;
        }
        let (own, other, news) = possible[choose(possible.len()) % possible.len()];
        let node = state.node(own);
        let Some(network) = node.network.upgrade() else { return true };
        match news {
            News::Message => {
                let bytes = node.inboxes.entry(other).or_default().pop_front().unwrap_or_default();
                drop(state);
                network.received(other, &bytes, Box::new(()));
            }
            News::Change(view) => {
                node.views.insert(other, view);
                drop(state);
                match view {
                    View::Connected => network.connected(other),
                    View::Disconnected => network.disconnected(other),
                    View::Gone => network.gone(other),
                }
            }
        }
        true
    }
}

/// One VM's end of the network.
struct Port {
    network: MemoryNetwork,
    id: VmId,
}

impl Port {
    fn change(&self, change: impl FnOnce(&mut Node)) {
        change(self.network.0.lock().node(self.id));
    }
}

impl Transport for Port {
    fn id(&self) -> VmId {
        self.id
    }

    fn attach(&self, network: Weak<Network>) {
        self.change(|node| node.network = network);
    }

    fn online(&self) -> Result<(), String> {
        self.change(|node| node.is_online = true);
        Ok(())
    }

    fn offline(&self) {
        self.change(|node| node.is_online = false);
    }

    fn send(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        if !self.expect(peer) {
            return Err("the peer is gone".into());
        }
        let mut state = self.network.0.lock();
        if !state.node(self.id).is_gone {
            state.node(peer).inboxes.entry(self.id).or_default().push_back(bytes);
        }
        Ok(())
    }

    fn send_always(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.send(peer, bytes)
    }

    fn expect(&self, peer: VmId) -> bool {
        let mut state = self.network.0.lock();
        state.nodes.contains_key(&peer) && state.node(self.id).views.get(&peer) != Some(&View::Gone)
    }

    fn reject(&self, peer: VmId, _reason: &str) {
        self.network.cut(self.id, peer);
    }

    fn flush(&self, _timeout: Duration) -> usize {
        self.change(|node| node.is_gone = true);
        0
    }

    fn buffered(&self) -> usize {
        let state = self.network.0.lock();
        state.nodes.values().filter_map(|node| node.inboxes.get(&self.id)).map(VecDeque::len).sum()
    }
}
