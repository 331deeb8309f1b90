//! A real node on loopback whose events a test can wait for.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::{Config, Credit, Events, KeySource, Node, PeerId, Security, generate_key};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// So short that every test has links close and open again.
const IDLE_LIMIT: Duration = Duration::from_millis(100);

/// Waits for something that has no event.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "timed out");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Connected,
    Disconnected,
    Gone,
}

#[derive(Default)]
pub struct Log {
    pub changes: Vec<(PeerId, Change)>,
    pub messages: Vec<Vec<u8>>,
    pub warnings: Vec<String>,
    pub leads: BTreeSet<(PeerId, String)>,
    /// While this is `Some`, credits are kept in it, as if by a busy actor.
    pub credits: Option<Vec<Credit>>,
    /// While this is set, the next message blocks the I/O thread, as if the VM were suspended.
    pub frozen: bool,
}

impl Log {
    pub fn changes_of(&self, peer: PeerId) -> Vec<Change> {
        self.changes.iter().filter(|(who, _)| *who == peer).map(|(_, change)| *change).collect()
    }
}

#[derive(Default)]
struct Recorder {
    log: Mutex<Log>,
    changed: Condvar,
}

impl Recorder {
    fn update<T>(&self, change: impl FnOnce(&mut Log) -> T) -> T {
        let result = change(&mut self.log.lock());
        self.changed.notify_all();
        result
    }
}

impl Events for Recorder {
    fn connected(&self, peer: PeerId) {
        self.update(|log| log.changes.push((peer, Change::Connected)));
    }

    fn disconnected(&self, peer: PeerId) {
        self.update(|log| log.changes.push((peer, Change::Disconnected)));
    }

    fn gone(&self, peer: PeerId) {
        self.update(|log| log.changes.push((peer, Change::Gone)));
    }

    fn received(&self, _: PeerId, bytes: Vec<u8>, credit: Credit) {
        self.update(|log| {
            log.messages.push(bytes);
            if let Some(credits) = &mut log.credits {
                credits.push(credit);
            }
        });
        self.changed.wait_while_for(&mut self.log.lock(), |log| log.frozen, PATIENCE);
    }

    fn lead(&self, peer: PeerId, topic: &str) {
        self.update(|log| log.leads.insert((peer, topic.into())));
    }

    fn warning(&self, text: &str) {
        self.update(|log| log.warnings.push(text.into()));
    }
}

/// A network that no other test shares.
pub fn network() -> Config {
    Config {
        name: format!("test-{}", PeerId::random()),
        address: Some(Ipv4Addr::LOCALHOST.into()),
        port: None,
        peers: Vec::new(),
        security: new_key(),
    }
}

pub fn new_key() -> Security {
    Security::Key(KeySource::Text(generate_key()))
}

pub struct Vm {
    node: Node,
    recorder: Arc<Recorder>,
}

impl Vm {
    pub fn new(config: &Config) -> Vm {
        let recorder = Arc::new(Recorder::default());
        let node = Node::new(config.clone(), PeerId::random(), recorder.clone());
        node.hub.lock().idle_limit = IDLE_LIMIT;
        Vm { node, recorder }
    }

    pub fn start(config: &Config) -> Vm {
        let vm = Vm::new(config);
        vm.online().unwrap();
        vm
    }

    /// A VM on a network without multicast.
    pub fn start_with_peers(config: &Config, peers: &[String]) -> Vm {
        let mut vm = Vm::new(&Config { peers: peers.to_vec(), ..config.clone() });
        vm.node.discovers = false;
        vm.online().unwrap();
        vm
    }

    /// Two VMs that have found each other, and have a session.
    pub fn pair(config: &Config) -> (Vm, Vm) {
        let (a, b) = (Vm::start(config), Vm::start(config));
        eventually(|| a.statistics().connected_peers > 0);
        assert!(a.expect(b.id()));
        a.expect_changes(b.id(), &[Change::Connected]);
        b.expect_changes(a.id(), &[Change::Connected]);
        (a, b)
    }

    pub fn port(&self) -> u16 {
        self.local_address().unwrap().port()
    }

    pub fn host_and_port(&self) -> String {
        self.local_address().unwrap().to_string()
    }

    pub fn log<T>(&self, access: impl FnOnce(&mut Log) -> T) -> T {
        self.recorder.update(access)
    }

    #[track_caller]
    pub fn wait_until(&self, holds: impl Fn(&Log) -> bool) {
        let mut log = self.recorder.log.lock();
        self.recorder.changed.wait_while_for(&mut log, |log| !holds(log), PATIENCE);
        assert!(holds(&log), "timed out after {:?} {:?}", log.changes, log.warnings);
    }

    /// Waits for the whole history of `peer` to be `changes`.
    #[track_caller]
    pub fn expect_changes(&self, peer: PeerId, changes: &[Change]) {
        self.wait_until(|log| log.changes_of(peer) == changes);
    }

    #[track_caller]
    pub fn messages(&self, count: usize) -> Vec<Vec<u8>> {
        self.wait_until(|log| log.messages.len() >= count);
        self.log(|log| std::mem::take(&mut log.messages))
    }

    #[track_caller]
    pub fn warnings(&self, count: usize) -> Vec<String> {
        self.wait_until(|log| log.warnings.len() >= count);
        self.log(|log| log.warnings.clone())
    }
}

impl Deref for Vm {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}
