//! The state that the node's callers and the I/O thread share, under one lock.
//!
//! Any thread may change the state, but only the I/O thread [dispatches](Hub::dispatch) the
//! resulting events, and never under the lock. That keeps them in order and lets them call back.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::Notify;
use tracing::info;

use crate::address_book::{AddressBook, Need};
use crate::limits::{IDLE_LIMIT, MAX_PEERS};
use crate::membership::Membership;
use crate::session::{Capacity, Close, LinkId, Output, Phase, Sessions, Standing};
use crate::version::Version;
use crate::vigils::Vigils;
use crate::{Config, Credit, Events, LOG, PeerId, socket};

/// Longer reasons for closing a link are cut, to fit a packet and a line.
const MAX_REASON_CHARACTERS: usize = 200;

pub(crate) struct Hub {
    pub id: PeerId,
    pub config: Config,
    events: Arc<dyn Events>,
    state: Mutex<State>,
    /// Has the upkeep task dispatch and dial now, rather than at its next tick.
    pub attention: Notify,
    /// Signalled, for `flush`, when an exiting VM's links make progress.
    pub progress: Condvar,
}

pub(crate) struct State {
    pub online: bool,
    pub sessions: Sessions,
    pub membership: Membership,
    /// When the membership's time began.
    pub epoch: Instant,
    pub vigils: Vigils,
    /// The [leads](Events::lead) that have yet to be dispatched.
    pub leads: VecDeque<(PeerId, String)>,
    /// [`IDLE_LIMIT`], which tests shorten.
    pub idle_limit: Duration,
    /// How often new keys have been put to use.
    pub key_changes: usize,
    pub addresses: AddressBook,
    pub links: BTreeMap<LinkId, LinkState>,
    pub last_link: LinkId,
    /// Where and when each disconnected peer was last heard, if its own port was visible.
    pub last_seen: HashMap<PeerId, (SocketAddr, Instant)>,
    warnings: Vec<String>,
    warned: HashSet<String>,
}

/// What the rest of the node needs of a link.
pub(crate) struct LinkState {
    pub peer: PeerId,
    pub version: Version,
    pub connection: quinn::Connection,
    /// Tells the link that it may have something to send.
    pub wake: Arc<Notify>,
    /// The port that the peer says it holds, and since when.
    pub port: u16,
    pub started: Option<Instant>,
    /// The peer was alive at some time after this.
    pub heard: Instant,
    pub silence: Duration,
    /// The peers that this link has yet to tell of.
    pub introductions: BTreeSet<PeerId>,
}

impl LinkState {
    pub fn gossips(&self) -> bool {
        self.version >= Version::Gossip
    }

    pub fn address(&self) -> SocketAddr {
        socket::canonical(self.connection.remote_address())
    }
}

impl Hub {
    pub fn new(config: Config, id: PeerId, events: Arc<dyn Events>) -> Hub {
        let state = State {
            online: false,
            sessions: Sessions::new(id, Capacity::default()),
            membership: Membership::new(id),
            epoch: Instant::now(),
            vigils: Vigils::default(),
            leads: VecDeque::new(),
            idle_limit: IDLE_LIMIT,
            key_changes: 0,
            addresses: AddressBook::default(),
            links: BTreeMap::new(),
            last_link: 0,
            last_seen: HashMap::new(),
            warnings: Vec::new(),
            warned: HashSet::new(),
        };
        let (attention, progress) = (Notify::new(), Condvar::new());
        Hub { id, config, events, state: Mutex::new(state), attention, progress }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Notes that `peer` is said to be at `address`, and to speak the protocol up to `version`.
    pub fn hint(&self, peer: PeerId, address: SocketAddr, version: Option<u32>) {
        let (mut state, now, address) = (self.lock(), Instant::now(), socket::canonical(address));
        let need = state.need(peer);
        let is_news = peer != self.id
            && !state.sessions.has_exited(peer)
            && state.addresses.learn(peer, address, need, now)
            && !matches!(need, Need::Linked | Need::Resting);
        if !is_news {
            return;
        }
        if need == Need::Stranger && version >= Some(Version::Gossip as u32) {
            let time = state.now();
            state.membership.hail(time, peer, address);
            state.addresses.await_answer(peer, now);
        }
        self.attention.notify_one();
    }

    /// Warns the user, unless there has been a warning about one of `subjects`, which are all the
    /// names that one culprit is known by.
    pub fn warn_once(&self, subjects: impl IntoIterator<Item = String>, text: String) {
        let mut state = self.lock();
        if state.warned.len() >= 4 * MAX_PEERS {
            return;
        }
        let subjects: HashSet<String> = subjects.into_iter().collect();
        let is_new = state.warned.is_disjoint(&subjects);
        state.warned.extend(subjects);
        if is_new {
            state.warnings.push(text);
            self.attention.notify_one();
        }
    }

    /// Acts on everything that has happened. Only the I/O thread calls this.
    pub fn dispatch(self: &Arc<Hub>) {
        loop {
            let mut state = self.lock();
            let Some(output) = state.sessions.next_output() else {
                if let Some((peer, topic)) = state.leads.pop_front() {
                    drop(state);
                    self.events.lead(peer, &topic);
                    continue;
                }
                let warnings = std::mem::take(&mut state.warnings);
                if state.sessions.phase != Phase::Running {
                    self.progress.notify_all();
                }
                drop(state);
                return warnings.iter().for_each(|text| self.events.warning(text));
            };
            match output {
                Output::Close(link, why) => state.close(link, why, ""),
                Output::Received { peer, bytes, charge } => {
                    drop(state);
                    let credit = Credit { hub: Arc::downgrade(self), peer, charge };
                    self.events.received(peer, bytes, credit);
                }
                Output::Connected { peer, .. } => {
                    state.introduce(peer);
                    state.membership.look_for_leads(peer);
                    self.attention.notify_one();
                    drop(state);
                    info!(target: LOG, %peer, "connected");
                    self.events.connected(peer);
                }
                Output::Disconnected(peer) => {
                    state.vigils.open(peer);
                    drop(state);
                    info!(target: LOG, %peer, "disconnected");
                    self.attention.notify_one();
                    self.events.disconnected(peer);
                }
                Output::NoProgress(peer) => {
                    drop(state);
                    let text = format!(
                        "a long message to or from VM {peer} keeps starting again, because the \
                         connection keeps failing and that VM's iat is too old to resume one: \
                         upgrade it, or send shorter messages"
                    );
                    self.warn_once([format!("no progress with {peer}")], text);
                }
                Output::Gone(peer) => {
                    state.last_seen.remove(&peer);
                    if !state.sessions.knows(peer) {
                        state.addresses.forget(peer);
                        let time = state.now();
                        state.membership.bury(time, peer);
                        self.attention.notify_one();
                    }
                    drop(state);
                    info!(target: LOG, %peer, "gone");
                    self.events.gone(peer);
                }
            }
        }
    }
}

impl State {
    /// The link that the session with `peer` uses.
    pub fn link_to(&self, peer: PeerId) -> Option<&LinkState> {
        self.links.get(&self.sessions.link_of(peer)?)
    }

    pub fn wake(&self, peer: PeerId) {
        if let Some(link) = self.link_to(peer) {
            link.wake.notify_one();
        }
    }

    pub fn wake_all(&self) {
        self.links.values().for_each(|link| link.wake.notify_one());
    }

    /// Closes a link, if it is still open, and tells the peer why.
    pub fn close(&mut self, id: LinkId, why: Close, reason: &str) {
        let Some(link) = self.links.remove(&id) else { return };
        let why = if self.sessions.phase == Phase::Leaving { Close::Exit } else { why };
        link.connection.close((why as u32).into(), one_line(reason).as_bytes());
        if self.sessions.link_of(link.peer) != Some(id) {
            return;
        }
        // QUIC may have followed the peer to a new address.
        let (peer, address) = (link.peer, link.address());
        self.addresses.confirm(peer, address, Instant::now());
        self.vigils.close(peer);
        if why == Close::Idle && self.membership.get(peer).is_some() {
            self.membership.note_contact(link.heard - self.epoch, peer, address);
            self.membership.note_rest(self.now(), peer);
            self.addresses.hurry_for(peer);
            self.vigils.open(peer);
            self.sessions.link_rested(peer, id);
            if self.sessions.standing(peer) == Some(Standing::Resting)
                && !self.membership.is_up(peer)
            {
                self.vigils.doubt(peer);
            }
        } else {
            if address.port() == link.port {
                self.last_seen.insert(peer, (address, link.heard));
            } else {
                self.last_seen.remove(&peer);
            }
            self.sessions.link_closed(peer, id);
        }
    }

    pub fn close_all(&mut self, why: Close) {
        while let Some((&id, _)) = self.links.first_key_value() {
            self.close(id, why, "");
        }
    }
}

/// `text` made fit to show, even if a peer wrote it.
pub(crate) fn one_line(text: &str) -> String {
    let characters = text.chars().take(MAX_REASON_CHARACTERS);
    characters.map(|c| if c.is_control() { ' ' } else { c }).collect()
}
