//! Finding the other VMs of a network: mDNS between machines, and a beacon on loopback.
//!
//! Both only produce hints for the address book. Neither is authenticated, and neither needs to be.
//! Neither holds anything that it cannot learn again, so whatever stops one, it is started afresh.

mod beacon;
mod mdns;

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use tracing::info;

use crate::LOG;
use crate::dial::Endpoint;
use crate::hub::Hub;

/// The pause before a fresh start. It keeps a lasting fault cheap, and lets the goodbye of the old
/// mDNS daemon go out before the new one announces.
const RESTART: Duration = Duration::from_secs(2);

/// Why a search has stopped, when a fresh start is all that it needs.
struct Spent(&'static str);

/// Announces this VM and listens for others, until dropped.
pub(crate) async fn run(endpoint: Arc<Endpoint>) {
    let (hub, ip) = (&endpoint.hub, endpoint.address.ip());
    let on_loopback = async {
        if ip.is_loopback() || ip.is_unspecified() {
            keep_searching(hub, "on this machine", || beacon::run(&endpoint)).await;
        }
    };
    let elsewhere = async {
        if !ip.is_loopback() {
            keep_searching(hub, "by multicast", || mdns::run(&endpoint)).await;
        }
    };
    tokio::join!(on_loopback, elsewhere);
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
