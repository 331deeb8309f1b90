//! The node's timers: dialling, repeating introductions, and deciding that a peer is gone.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::address_book::Need;
use crate::dial::Endpoint;
use crate::hub::State;
use crate::limits::{MAX_PENDING_HANDSHAKES, REDIAL, TICK};
use crate::session::Departure;
use crate::{PeerId, socket};

/// Introductions are repeated within the lifetime of a hint, for VMs that could not meet at first.
const REINTRODUCE: Duration = Duration::from_secs(30);

/// The tick of a VM that knows of no other. Hearing of one ends it early.
const LONELY_TICK: Duration = Duration::from_secs(60);

pub(crate) async fn run(endpoint: Arc<Endpoint>) {
    let hub = &endpoint.hub;
    let stranger_places = Arc::new(Semaphore::new(MAX_PENDING_HANDSHAKES));
    let mut attempts = Attempts { by_peer: HashMap::new(), stranger_places };
    let (mut next_inquest, mut next_introductions) = (Instant::now(), Instant::now() + REINTRODUCE);
    loop {
        let now = Instant::now();
        let is_alone = {
            let mut state = hub.lock();
            state.sessions.expire(now - endpoint.started);
            if state.online {
                attempts.update(&endpoint, &mut state, now);
                if now >= next_inquest {
                    next_inquest = now + REDIAL;
                    detect_deaths(&endpoint, &mut state);
                }
                if now >= next_introductions {
                    next_introductions = now + REINTRODUCE;
                    reintroduce(&mut state);
                }
            } else {
                attempts.by_peer.clear();
            }
            state.sessions.peers().next().is_none() && state.addresses.is_empty()
        };
        hub.dispatch();
        let _ = tokio::time::timeout(
            if is_alone { LONELY_TICK } else { TICK },
            hub.attention.notified(),
        )
        .await;
    }
}

/// The handshakes that this VM has started from its address book.
struct Attempts {
    by_peer: HashMap<PeerId, JoinSet<()>>,
    /// Anyone can announce strangers, so they have a limit that peers with a session are spared.
    stranger_places: Arc<Semaphore>,
}

impl Attempts {
    /// Starts those that are due, and abandons those that another has made pointless.
    fn update(&mut self, endpoint: &Arc<Endpoint>, state: &mut State, now: Instant) {
        self.by_peer.retain(|peer, attempts| {
            while attempts.try_join_next().is_some() {}
            !attempts.is_empty() && state.need(*peer) != Need::Linked
        });
        let mut addresses = std::mem::take(&mut state.addresses);
        let due = addresses.take_due(now, |peer| state.need(peer));
        state.addresses = addresses;
        for (peer, address, need) in due {
            let place = || self.stranger_places.clone().try_acquire_owned();
            let Ok(place) = (need == Need::Stranger).then(place).transpose() else { continue };
            let endpoint = endpoint.clone();
            self.by_peer.entry(peer).or_default().spawn(async move {
                endpoint.dial(address, peer.to_string()).await;
                drop(place);
            });
        }
    }
}

fn reintroduce(state: &mut State) {
    for link in state.links.values_mut() {
        link.introductions.extend(state.sessions.peers().filter(|peer| *peer != link.peer));
    }
    state.wake_all();
}

/// Ends the sessions of peers that died without a goodbye.
///
/// A VM holds its port for life, so it is dead if its host has closed that port or given it to
/// another VM. The difficulty is to know that an address still means the same host. We take that as
/// shown on loopback, or when a VM that started after the peer fell silent speaks from there.
fn detect_deaths(endpoint: &Arc<Endpoint>, state: &mut State) {
    let State { last_seen, sessions, links, .. } = state;
    last_seen.retain(|peer, _| sessions.knows(*peer) && !sessions.is_connected(*peer));
    for (&peer, &(address, heard)) in last_seen.iter() {
        let successors: Vec<_> = links
            .values()
            .filter(|link| link.peer != peer && link.started.is_some_and(|start| start > heard))
            .map(|link| link.address())
            .filter(|other| other.ip() == address.ip())
            .collect();
        if successors.contains(&address) {
            sessions.end(peer, Departure::Lost);
        } else if address.ip().is_loopback() || !successors.is_empty() {
            tokio::spawn(probe(endpoint.clone(), peer, address));
        }
    }
}

async fn probe(endpoint: Arc<Endpoint>, peer: PeerId, address: SocketAddr) {
    if socket::is_closed(endpoint.address, address).await {
        let mut state = endpoint.hub.lock();
        if state.sessions.link_of(peer).is_none() {
            state.sessions.end(peer, Departure::Lost);
            endpoint.hub.attention.notify_one();
        }
    }
}
