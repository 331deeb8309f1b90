//! Ending the sessions of peers that died without a goodbye.
//!
//! A VM holds its port for life, so it is dead if its host has closed that port or given it to
//! another VM. The difficulty is to know that an address still means the same host. We take that as
//! shown on loopback, or when a VM that started after the peer fell silent speaks from there.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use crate::dial::Endpoint;
use crate::hub::State;
use crate::session::Departure;
use crate::{PeerId, socket};

/// A live VM at the IP address of a disconnected one.
struct Neighbour {
    peer: PeerId,
    address: SocketAddr,
    started: Instant,
}

pub(crate) fn detect_deaths(endpoint: &Arc<Endpoint>, state: &mut State) {
    let State { last_seen, sessions, .. } = state;
    last_seen.retain(|peer, _| sessions.knows(*peer) && !sessions.is_connected(*peer));
    if last_seen.is_empty() {
        return;
    }
    let neighbours = neighbours(state);
    for (&peer, &(address, heard)) in &state.last_seen {
        let successors: Vec<_> = neighbours[&address.ip()]
            .iter()
            .filter(|other| other.peer != peer && other.started > heard)
            .map(|other| other.address)
            .collect();
        if successors.contains(&address) {
            state.sessions.end(peer, Departure::Lost);
        } else if address.ip().is_loopback() || !successors.is_empty() {
            tokio::spawn(probe(endpoint.clone(), peer, address));
        }
    }
}

/// The VMs at each address where one was last seen. Members that have not said when they started are
/// asked, and count the next time.
fn neighbours(state: &mut State) -> HashMap<IpAddr, Vec<Neighbour>> {
    let mut found: HashMap<IpAddr, Vec<Neighbour>> =
        state.last_seen.values().map(|(address, _)| (address.ip(), Vec::new())).collect();
    for link in state.links.values() {
        let (peer, address) = (link.peer, link.address());
        if let (Some(there), Some(started)) = (found.get_mut(&address.ip()), link.started) {
            there.push(Neighbour { peer, address, started });
        }
    }
    let mut to_ask = Vec::new();
    for known in state.membership.members() {
        let (peer, Some(address)) = (known.card.id, known.card.address) else { continue };
        let Some(there) = found.get_mut(&address.ip()) else { continue };
        match known.tenure.filter(|_| known.heard.is_some()) {
            Some(tenure) => there.extend(tenure.since.map(|since| Neighbour {
                peer,
                address,
                started: state.epoch + since,
            })),
            None if state.last_seen.contains_key(&peer) => {}
            None => to_ask.push(peer),
        }
    }
    to_ask.into_iter().for_each(|peer| state.hail(peer));
    found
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
