//! The peers that the user lists, for networks without multicast.

mod entry;
mod rota;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

pub(crate) use entry::Entry;
pub use entry::check_peer;
use parking_lot::Mutex;
pub(crate) use rota::Rota;
use tokio::time::MissedTickBehavior;

use crate::PeerId;
use crate::address_book::Need;
use crate::dial::Endpoint;
use crate::hub::Hub;
use crate::limits::REDIAL;

/// Keeps a connection to whichever VM is at `entry`, until dropped.
pub(crate) async fn keep_dialling(endpoint: Arc<Endpoint>, entry: Entry) {
    let hub = &endpoint.hub;
    let rota = Arc::new(Mutex::new(Rota::new(hub.id)));
    let is_linked = |peer| hub.lock().need(peer) == Need::Linked;
    let mut rounds = tokio::time::interval(REDIAL);
    rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        rounds.tick().await;
        let is_served = rota.lock().is_served(is_linked);
        if !rota.lock().starts_round(is_served, Instant::now()) {
            continue;
        }
        let addresses = match entry.resolve(endpoint.address).await {
            Ok(addresses) => addresses,
            Err(_) if is_served => continue,
            Err(problem) => {
                let text =
                    format!("cannot dial the peer {entry} yet, and will keep trying: {problem}");
                hub.warn_once([format!("unresolved {entry}")], text);
                continue;
            }
        };
        let due = rota.lock().take_due(&addresses, Instant::now());
        for address in due {
            if let Some(peer) = linked_at(hub, address) {
                rota.lock().answered(address, peer);
                continue;
            }
            let (endpoint, rota, label) = (endpoint.clone(), rota.clone(), entry.to_string());
            tokio::spawn(async move {
                if let Some(peer) = endpoint.dial(address, label).await {
                    rota.lock().answered(address, peer);
                }
            });
        }
    }
}

/// The VM whose working link is at `address`, which shows who is there without a handshake.
fn linked_at(hub: &Hub, address: SocketAddr) -> Option<PeerId> {
    let state = hub.lock();
    let is_there = |peer| state.link_to(peer).is_some_and(|link| link.address() == address);
    state.sessions.peers().find(|&peer| state.need(peer) == Need::Linked && is_there(peer))
}
