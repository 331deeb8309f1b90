//! The peers that the user lists, for networks without multicast.

mod entry;
mod rota;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use entry::Entry;
pub use entry::check_peer;
use parking_lot::Mutex;
pub(crate) use rota::Rota;
use tokio::time::MissedTickBehavior;

use crate::PeerId;
use crate::address_book::Need;
use crate::dial::Endpoint;
use crate::hub::State;
use crate::limits::REDIAL;

/// How often a listed VM is hailed. Firewalls and translators forget a silent flow after 30 s or more,
/// and that VM could then not reach this one.
const KEEP_OPEN: Duration = Duration::from_secs(20);

/// How many of a name's VMs that is done for.
const KEPT_OPEN: usize = 3;

/// Keeps in touch with whichever VMs are at `entry`, until dropped.
pub(crate) async fn keep_dialling(endpoint: Arc<Endpoint>, entry: Entry) {
    let hub = &endpoint.hub;
    let rota = Arc::new(Mutex::new(Rota::new(hub.id)));
    let mut next_hails = Instant::now() + KEEP_OPEN;
    let mut rounds = tokio::time::interval(REDIAL);
    rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        rounds.tick().await;
        let is_there = |peer: &PeerId| is_there(&hub.lock(), *peer);
        let serving: Vec<PeerId> =
            rota.lock().answerers().filter(is_there).take(KEPT_OPEN).collect();
        if Instant::now() >= next_hails {
            next_hails = Instant::now() + KEEP_OPEN;
            serving.iter().for_each(|peer| hub.lock().hail(*peer));
            hub.attention.notify_one();
        }
        let is_served = !serving.is_empty();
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
        let in_reach = in_reach(&hub.lock());
        let due = rota.lock().take_due(&addresses, &in_reach, Instant::now());
        for address in due {
            let (endpoint, rota, label) = (endpoint.clone(), rota.clone(), entry.to_string());
            tokio::spawn(async move {
                if let Some(peer) = endpoint.dial(address, label).await {
                    rota.lock().answered(address, peer);
                }
            });
        }
    }
}

fn is_there(state: &State, peer: PeerId) -> bool {
    matches!(state.need(peer), Need::Linked | Need::Resting) && state.is_in_reach(peer)
}

/// The VMs that are in reach, by their addresses.
fn in_reach(state: &State) -> HashMap<SocketAddr, PeerId> {
    let members = state.membership.members();
    let members = members.filter_map(|known| Some((known.card.address?, known.card.id)));
    let linked = state.links.values().map(|link| (link.address(), link.peer));
    members.chain(linked).filter(|(_, peer)| is_there(state, *peer)).collect()
}
