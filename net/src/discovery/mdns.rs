//! Discovery between machines, by mDNS and DNS-SD.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::time::{Duration, Instant};

use mdns_sd::{IfKind, ResolvedService, ScopedIp, ServiceDaemon, ServiceEvent, ServiceInfo};
use tokio::time::MissedTickBehavior;

use crate::dial::Endpoint;
use crate::limits::{MAX_PEERS, REDIAL, STALL_LIMIT};
use crate::{PROTOCOL_VERSION, PeerId};

const SERVICE: &str = "_ambienttalk._udp.local.";

/// mDNS queries back off to once an hour, and nothing tells us when two networks merge. So a VM
/// repeats its announcement this often, and every [`REDIAL`] while it has just lost a peer.
const ANNOUNCE: Duration = Duration::from_secs(5);

/// How long a lost peer justifies the faster announcements.
const SEARCH: Duration = Duration::from_secs(10 * 60);

/// The daemon's thread runs until it is told to stop. It then withdraws our records.
struct Daemon(ServiceDaemon);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.shutdown();
    }
}

pub(super) async fn run(endpoint: &Endpoint) -> mdns_sd::Result<()> {
    let hub = &endpoint.hub;
    let network = hub.config.network_tag();
    let daemon = Daemon(ServiceDaemon::new()?);
    select_interfaces(&daemon.0, endpoint.address.ip())?;
    daemon.0.set_ip_check_interval(1)?;
    let service = describe(endpoint, &network)?;
    let events = daemon.0.browse(SERVICE)?;

    // The daemon reports a service once, while the address book wants to hear that it lasts.
    let mut present = HashMap::<String, (PeerId, Vec<SocketAddr>)>::new();
    let offer = |(peer, addresses): &(PeerId, Vec<SocketAddr>)| {
        addresses.iter().for_each(|address| hub.hint(*peer, *address));
    };
    let mut next_announcement = Instant::now();
    let mut ticks = tokio::time::interval(REDIAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => {
                present.values().for_each(offer);
                if Instant::now() >= next_announcement || is_searching(endpoint) {
                    next_announcement = Instant::now() + ANNOUNCE;
                    match daemon.0.register(service.clone()) {
                        Ok(()) | Err(mdns_sd::Error::Again) => {}
                        Err(error) => return Err(error),
                    }
                }
            }
            event = events.recv_async() => match event {
                Ok(ServiceEvent::ServiceResolved(found)) => {
                    if let Some(entry) = read(&found, &network) {
                        offer(&entry);
                        if present.len() < MAX_PEERS {
                            present.insert(found.fullname, entry);
                        }
                    }
                }
                Ok(ServiceEvent::ServiceRemoved(_, name)) => drop(present.remove(&name)),
                Ok(_) => {}
                Err(_) => return Err(mdns_sd::Error::Msg("the mDNS daemon stopped".into())),
            },
        }
    }
}

fn is_searching(endpoint: &Endpoint) -> bool {
    let state = endpoint.hub.lock();
    state.links.values().any(|link| link.silence >= STALL_LIMIT)
        || state.last_seen.values().any(|(_, heard)| heard.elapsed() < SEARCH)
}

fn select_interfaces(daemon: &ServiceDaemon, ip: IpAddr) -> mdns_sd::Result<()> {
    if !ip.is_unspecified() {
        daemon.disable_interface(IfKind::All)?;
        return daemon.enable_interface(IfKind::Addr(ip));
    }
    if ip.is_ipv4() {
        daemon.disable_interface(IfKind::IPv6)?;
    }
    daemon.disable_interface(vec![IfKind::LoopbackV4, IfKind::LoopbackV6])
}

fn describe(endpoint: &Endpoint, network: &str) -> mdns_sd::Result<ServiceInfo> {
    let (id, ip, port) =
        (endpoint.hub.id.to_string(), endpoint.address.ip(), endpoint.address.port());
    let version = PROTOCOL_VERSION.to_string();
    let properties = [("network", network), ("version", &version)];
    let host = format!("{id}.local.");
    let mut service = if ip.is_unspecified() {
        ServiceInfo::new(SERVICE, &id, &host, (), port, &properties[..])?.enable_addr_auto()
    } else {
        ServiceInfo::new(SERVICE, &id, &host, ip, port, &properties[..])?
    };
    // Probing for a clash of random 128-bit names would only add most of a second.
    service.set_requires_probe(false);
    Ok(service)
}

fn read(service: &ResolvedService, network: &str) -> Option<(PeerId, Vec<SocketAddr>)> {
    if service.get_property_val_str("network")? != network {
        return None;
    }
    let peer = PeerId::parse(service.fullname.split('.').next()?)?;
    let port = service.get_port();
    let remote = service.get_addresses().iter().filter(|ip| !ip.is_loopback());
    let mut addresses: Vec<SocketAddr> = remote
        .map(|ip| match ip {
            ScopedIp::V6(ip) => SocketAddrV6::new(*ip.addr(), port, 0, ip.scope_id().index).into(),
            ip => (ip.to_ip_addr(), port).into(),
        })
        .collect();
    // IPv4 first and link-local last, which is the order of use to a third VM.
    addresses.sort();
    Some((peer, addresses))
}
