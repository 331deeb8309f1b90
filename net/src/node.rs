//! The synchronous face of the network.

use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinSet;
use tracing::info;

use crate::datagrams::{self, SharedSocket};
use crate::dial::Endpoint;
use crate::hub::{Hub, State};
use crate::listed::{self, Entry};
use crate::membership::Leave;
use crate::rotation::Rotation;
use crate::session::{Class, Phase};
use crate::upkeep::Upkeep;
use crate::{Config, Error, Events, LOG, PeerId, Security, SendError, Statistics};
use crate::{discovery, link, socket, tls};

/// How long an exiting VM waits for its peers to confirm its goodbye: a few lost packets' worth.
const GOODBYE_TIMEOUT: Duration = Duration::from_millis(500);

/// How long the I/O thread is given to put closing packets on the wire before it is stopped.
const LINGER: Duration = Duration::from_millis(5);

/// One VM's presence on the network.
///
/// Any thread may call any method. Only [`flush`](Node::flush) waits for the network. Dropping a
/// node takes it offline without a goodbye, and waits for a running [`Events`] call to return.
pub struct Node {
    pub(crate) hub: Arc<Hub>,
    /// Locked before the hub's state, and never across a wait for the I/O thread.
    io: Mutex<Option<IoThread>>,
    /// Tests of `Config::peers` and introductions turn discovery off.
    pub(crate) discovers: bool,
}

struct IoThread {
    endpoint: Arc<Endpoint>,
    runtime: tokio::runtime::Handle,
    listed: Vec<Entry>,
    /// The tasks that run only while online.
    searches: JoinSet<()>,
    /// Dropping this stops the thread.
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Node {
    /// A node that is offline. It has no thread, socket or key until it first goes online.
    pub fn new(config: Config, id: PeerId, events: Arc<dyn Events>) -> Node {
        Node { hub: Arc::new(Hub::new(config, id, events)), io: Mutex::new(None), discovers: true }
    }

    /// This VM's identity.
    pub fn id(&self) -> PeerId {
        self.hub.id
    }

    /// Joins the network, or rejoins it and resumes every session. The first successful call
    /// reads or makes the key file, binds the socket and starts the I/O thread.
    pub fn online(&self) -> Result<(), Error> {
        let mut io = self.io.lock();
        if self.hub.lock().sessions.phase == Phase::Leaving {
            return Err(Error::Exited);
        }
        let io = match &mut *io {
            Some(io) => io,
            none => none.insert(IoThread::start(&self.hub)?),
        };
        {
            let mut state = self.hub.lock();
            if std::mem::replace(&mut state.online, true) {
                return Ok(());
            }
            state.addresses.hurry();
            let time = state.now();
            state.membership.join(time, io.endpoint.address);
        }
        info!(target: LOG, id = %self.hub.id, address = %io.endpoint.address, "online");
        io.searches.spawn_on(discovery::run(io.endpoint.clone(), self.discovers), &io.runtime);
        for entry in &io.listed {
            let dialling = listed::keep_dialling(io.endpoint.clone(), entry.clone());
            io.searches.spawn_on(dialling, &io.runtime);
        }
        self.hub.attention.notify_one();
        Ok(())
    }

    /// Closes every connection, so that peers notice at once, and stops discovery. Sessions and
    /// their messages wait for [`online`](Node::online).
    pub fn offline(&self) {
        let mut io = self.io.lock();
        let Some(io) = &mut *io else { return };
        io.searches = JoinSet::new();
        self.hub.lock().go_offline();
        self.hub.attention.notify_one();
    }

    /// Whether the node is online. It may be so with no peer in reach.
    pub fn is_online(&self) -> bool {
        self.hub.lock().online
    }

    /// The address that the node listens on. It is fixed from the first time online.
    pub fn local_address(&self) -> Option<SocketAddr> {
        self.io.lock().as_ref().map(|io| io.endpoint.address)
    }

    /// Queues a message for another VM, to be delivered exactly once and after all earlier ones.
    /// It waits while the peer is disconnected or not yet met.
    pub fn send(&self, peer: PeerId, bytes: Vec<u8>) -> Result<(), SendError> {
        self.enqueue(peer, Class::Ordinary, bytes)
    }

    /// Like [`send`](Node::send), for small bookkeeping messages: it is never refused for a full
    /// outbox.
    pub fn send_control(&self, peer: PeerId, bytes: Vec<u8>) -> Result<(), SendError> {
        self.enqueue(peer, Class::Control, bytes)
    }

    fn enqueue(&self, peer: PeerId, class: Class, bytes: Vec<u8>) -> Result<(), SendError> {
        let mut state = self.hub.lock();
        state.sessions.send(peer, class, bytes)?;
        if let Some(link) = state.link_to(peer) {
            link.wake.notify_one();
        } else if state.call(peer) {
            self.hub.attention.notify_one();
        }
        Ok(())
    }

    /// Makes sure of a session with another VM, so that it is dialled eagerly and is one day
    /// reported `connected` or `gone`. False if it is gone already.
    pub fn expect(&self, peer: PeerId) -> bool {
        let mut state = self.hub.lock();
        let is_new = !state.sessions.knows(peer);
        let is_possible = state.sessions.expect(peer);
        if is_possible && is_new {
            state.call(peer);
            self.hub.attention.notify_one();
        }
        is_possible
    }

    /// Adds a watch on `peer`, or takes one away. While it has any, this VM makes sure each second that
    /// it reaches that one. Otherwise it finds out when it sends, or when the whole network misses it.
    pub fn watch(&self, peer: PeerId, is_added: bool) {
        let mut state = self.hub.lock();
        state.vigils.watch(peer, is_added);
        if is_added && state.link_to(peer).is_none() && !state.vigils.is_open(peer) {
            state.vigils.open(peer);
            self.hub.attention.notify_one();
        }
    }

    /// Tells the network whether this VM has publications under `topic`.
    pub fn offer(&self, topic: &str, is_offered: bool) {
        let mut state = self.hub.lock();
        state.membership.offer(topic, is_offered);
        if state.membership.has_output() {
            self.hub.attention.notify_one();
        }
    }

    /// Starts or stops the [leads](Events::lead) to the VMs that offer `topic`.
    pub fn seek(&self, topic: &str, is_sought: bool) {
        let State { membership, sessions, .. } = &mut *self.hub.lock();
        membership.seek(topic, is_sought, |peer| sessions.is_connected(peer));
        if membership.has_output() {
            self.hub.attention.notify_one();
        }
    }

    /// Where `peer` is, or was last.
    pub fn address_of(&self, peer: PeerId) -> Option<SocketAddr> {
        let state = self.hub.lock();
        let last_seen = || state.last_seen.get(&peer).map(|(address, _)| *address);
        let linked = state.link_to(peer).map(|link| link.address());
        linked.or_else(|| state.membership.address_of(peer)).or_else(last_seen)
    }

    /// Whether `peer`, which has a session, takes part in offers and leads. Older VMs do not.
    pub fn gossips(&self, peer: PeerId) -> bool {
        self.hub.lock().sessions.standing(peer).is_some()
    }

    /// Whether messages to `peer` flow now. The matching event may still be on its way.
    pub fn is_connected(&self, peer: PeerId) -> bool {
        self.hub.lock().sessions.is_connected(peer)
    }

    /// Closes the connection to a peer that sent an undecodable message, with a warning at both
    /// ends. That message counts as delivered, and the session resumes on a new connection.
    pub fn close_malformed(&self, peer: PeerId, reason: &str) {
        let link = self.hub.lock().sessions.link_of(peer);
        link::close_malformed(&self.hub, peer, link, reason);
    }

    /// What the node holds now.
    pub fn statistics(&self) -> Statistics {
        let state = self.hub.lock();
        let mut statistics = state.sessions.statistics();
        let members =
            state.membership.members().filter(|known| !state.sessions.knows(known.card.id));
        let others = if state.online { members.count() } else { 0 };
        statistics.peers += others;
        statistics.connected_peers += others;
        statistics.links = state.links.len();
        statistics.key_changes = state.key_changes;
        statistics
    }

    /// Leaves the network for good. Blocks for up to `timeout` until the connected peers have
    /// acknowledged everything, then for up to half a second more to say goodbye.
    ///
    /// False if a peer that was connected is left with unacknowledged messages. Peers that were
    /// disconnected already are not waited for; [`statistics`](Node::statistics) counts theirs.
    pub fn flush(&self, timeout: Duration) -> bool {
        let mut state = self.hub.lock();
        if state.sessions.phase == Phase::Leaving {
            return true;
        }
        let connected = |state: &State| -> Vec<PeerId> {
            state.sessions.peers().filter(|peer| state.sessions.is_connected(*peer)).collect()
        };
        let is_behind =
            |state: &State, peers: &[PeerId]| peers.iter().any(|p| state.sessions.is_behind(*p));
        let at_first = connected(&state);

        state.sessions.phase = Phase::Draining;
        state.wake_all();
        let is_draining = |state: &mut State| is_behind(state, &connected(state));
        self.hub.progress.wait_while_for(&mut state, is_draining, timeout);
        let delivered = !is_behind(&state, &at_first) && !is_draining(&mut state);

        state.sessions.phase = Phase::Leaving;
        state.wake_all();
        state.say_farewell(Leave::Exit);
        self.hub.attention.notify_one();
        let has_listeners = |state: &mut State| {
            let is_linked = |peer: &PeerId| state.link_to(*peer).is_some();
            state.membership.is_leaving() || connected(state).iter().any(is_linked)
        };
        self.hub.progress.wait_while_for(&mut state, has_listeners, GOODBYE_TIMEOUT);
        drop(state);

        self.offline();
        if self.local_address().is_some() {
            thread::sleep(LINGER);
        }
        delivered
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.offline();
        let Some(IoThread { stop, thread, endpoint, .. }) = self.io.get_mut().take() else {
            return;
        };
        drop((stop, endpoint));
        if thread.thread().id() != thread::current().id() {
            let _ = thread.join();
        }
    }
}

impl IoThread {
    fn start(hub: &Arc<Hub>) -> Result<IoThread, Error> {
        let config = &hub.config;
        let listed =
            config.peers.iter().map(|peer| Entry::parse(peer)).collect::<Result<_, _>>()?;
        let rotation = Rotation::load(&config.security)?;
        let (client, server) = tls::configure(config, rotation.keys())?;
        let socket = socket::bind(config)?;
        let address = socket.local_addr()?;

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let context = handle.enter();
        let (arrivals, arrived) = datagrams::queue();
        let socket = SharedSocket::new(socket, arrivals)?;
        let mut settings = quinn::EndpointConfig::default();
        // Peers must leave QUIC's fixed bit set, which tells its packets from the membership's.
        settings.grease_quic_bit(false);
        let tokio = Arc::new(quinn::TokioRuntime);
        let quic = quinn::Endpoint::new_with_abstract_socket(
            settings,
            Some(server),
            socket.clone(),
            tokio,
        )?;
        drop(context);
        let endpoint = Arc::new(Endpoint {
            hub: hub.clone(),
            quic,
            client: Mutex::new(client),
            socket: Mutex::new(socket),
            mdns_place: Arc::new(Semaphore::new(1)),
            address,
            started: Instant::now(),
        });
        handle.spawn(endpoint.clone().listen());
        handle.spawn(Upkeep::new(endpoint.clone(), rotation).run(arrived));
        if socket::is_link_local(address) {
            handle.spawn(endpoint.clone().follow_interface());
        }

        if matches!(config.security, Security::Open) {
            let text = format!(
                "network {:?} is open: anyone who can reach this VM can run code in it",
                config.name
            );
            hub.warn_once(["open".into()], text);
        }
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("at-network".into()).spawn(move || {
            runtime.block_on(async {
                let _ = stopped.await;
                tokio::time::sleep(LINGER).await;
            });
            // A name lookup cannot be interrupted, and is not worth waiting for.
            runtime.shutdown_background();
        })?;
        Ok(IoThread { endpoint, runtime: handle, listed, searches: JoinSet::new(), stop, thread })
    }
}
