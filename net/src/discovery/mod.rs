//! Finding the other VMs of a network: mDNS between machines, and a beacon on loopback.
//!
//! Both only produce hints for the address book. Neither is authenticated, and neither needs to be.
//! Neither holds anything that it cannot learn again, so whatever stops one, it is started afresh.

mod beacon;
pub(crate) mod duty;
mod mdns;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use duty::Door;
use if_addrs::Interface;
use tokio::task::JoinSet;
use tracing::info;

use crate::LOG;
use crate::dial::Endpoint;
use crate::hub::Hub;

/// The pause before a fresh start. It keeps a lasting fault cheap, and lets the goodbye of the old
/// mDNS daemon go out before the new one announces.
const RESTART: Duration = Duration::from_secs(2);

/// Why a search has stopped, when a fresh start is all that it needs.
struct Spent(&'static str);

/// How often a VM looks at its interfaces, and at whether it is a doorkeeper.
const REVIEW: Duration = Duration::from_secs(2);

/// Announces this VM and listens for others wherever that is its duty, until dropped. A node whose
/// `discovers` is false only follows its addresses.
pub(crate) async fn run(endpoint: Arc<Endpoint>, discovers: bool) {
    let (hub, ip) = (&endpoint.hub, endpoint.address.ip());
    let (mut on_loopback, mut elsewhere) = (JoinSet::new(), JoinSet::new());
    let mut addresses = None;
    loop {
        let interfaces = if ip.is_loopback() { Ok(Vec::new()) } else { if_addrs::get_if_addrs() };
        let interfaces = interfaces.unwrap_or_default();
        let present: BTreeSet<IpAddr> = interfaces.iter().map(Interface::ip).collect();
        if addresses.replace(present.clone()).is_some_and(|before| before != present) {
            hub.lock().membership.note_move();
            hub.attention.notify_one();
        }
        let is_duty =
            |door| discovers && !duty::is_relieved(&hub.lock(), hub.id, door, &interfaces);

        if !(ip.is_loopback() || ip.is_unspecified()) || !is_duty(Door::Loopback) {
            on_loopback = JoinSet::new();
        } else if on_loopback.is_empty() {
            let endpoint = endpoint.clone();
            on_loopback.spawn(async move {
                keep_searching(&endpoint.hub, "on this machine", || beacon::run(&endpoint)).await;
            });
        }
        if ip.is_loopback() || !is_duty(Door::Links(ip)) {
            elsewhere = JoinSet::new();
        } else if elsewhere.is_empty() {
            let endpoint = endpoint.clone();
            elsewhere.spawn(async move {
                keep_searching(&endpoint.hub, "by multicast", || mdns::run(&endpoint)).await;
            });
        }
        tokio::time::sleep(REVIEW).await;
    }
}

async fn keep_searching<Search, Failure>(hub: &Hub, place: &str, start: impl Fn() -> Search)
where
    Search: Future<Output = Result<Spent, Failure>>,
    Failure: Display,
{
    loop {
        match start().await {
            Ok(Spent(reason)) => info!(target: LOG, "discovery {place} starts again: {reason}"),
            Err(error) => {
                let text = format!(
                    "cannot discover VMs {place} ({error}), and will keep trying; name them with \
                     --peer"
                );
                hub.warn_once([format!("discovery {place}")], text);
            }
        }
        tokio::time::sleep(RESTART).await;
    }
}
