//! Finding the other VMs of a network: mDNS between machines, and a beacon on loopback.
//!
//! Both only produce hints for the address book. Neither is authenticated, and neither needs to be.

mod beacon;
mod mdns;

use std::sync::Arc;

use crate::dial::Endpoint;

/// Announces this VM and listens for others, until dropped.
pub(crate) async fn run(endpoint: Arc<Endpoint>) {
    let ip = endpoint.address.ip();
    let report = |place: &str, error: String| {
        let text = format!("cannot discover VMs {place} ({error}); name them with --peer");
        endpoint.hub.warn_once([format!("discovery {place}")], text);
    };
    let on_loopback = async {
        if (ip.is_loopback() || ip.is_unspecified())
            && let Err(error) = beacon::run(&endpoint).await
        {
            report("on this machine", error.to_string());
        }
    };
    let elsewhere = async {
        if !ip.is_loopback()
            && let Err(error) = mdns::run(&endpoint).await
        {
            report("by multicast", error.to_string());
        }
    };
    tokio::join!(on_loopback, elsewhere);
}
