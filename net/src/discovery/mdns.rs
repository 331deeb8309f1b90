//! Discovery between machines, by mDNS and DNS-SD.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::time::{Duration, Instant};

use mdns_sd::{
    IfKind, IfPredicate, ResolvedService, ScopedIp, ServiceDaemon, ServiceEvent, ServiceInfo,
};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::MissedTickBehavior;

use super::Spent;
use crate::dial::Endpoint;
use crate::limits::{MAX_PEERS, REDIAL, STALL_LIMIT};
use crate::{PROTOCOL_VERSION, PeerId};

const SERVICE: &str = "_ambienttalk._udp.local.";

/// mDNS queries back off to once an hour, and nothing tells us when two networks merge. So a VM
/// repeats its announcement this often, and every [`REDIAL`] while it has just lost a peer.
///
/// RFC 6762 forbids that in section 8.3, and regular queries just as much in section 5.2. A query
/// would list every known VM, and would get no answer from a known one whose address has changed.
const ANNOUNCE: Duration = Duration::from_secs(5);

/// How long a lost peer justifies the faster announcements.
const SEARCH: Duration = Duration::from_secs(10 * 60);

/// What a VM says of itself.
struct Announced {
    id: PeerId,
    addresses: Vec<SocketAddr>,
    version: Option<u32>,
}

/// The daemon's thread runs until it is told to stop. It then withdraws our records.
struct Daemon {
    service: ServiceDaemon,
    /// A busy daemon is slow to stop. The next waits for this, so that they do not pile up.
    place: Option<OwnedSemaphorePermit>,
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let (service, place) = (self.service.clone(), self.place.take());
        let mut request = service.shutdown();
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        runtime.spawn(async move {
            while let Err(mdns_sd::Error::Again) = request {
                tokio::time::sleep(REDIAL).await;
                request = service.shutdown();
            }
            if let Ok(end) = request {
                _ = end.recv_async().await;
            }
            drop(place);
        });
    }
}

/// The interfaces on which each IPv4 address was last seen.
///
/// When an address turns up on a new interface, the daemon does not leave the group on the old one.
/// Linux allows a socket 20 memberships, so a daemon that outlived many such moves would be deaf.
#[derive(Default)]
struct Homes(HashMap<IpAddr, Vec<u32>>);

impl Homes {
    /// Whether `own`, or any address if that is unspecified, has left all its interfaces for others.
    fn have_changed(&mut self, own: IpAddr) -> bool {
        let mut present = HashMap::<IpAddr, Vec<u32>>::new();
        for interface in if_addrs::get_if_addrs().unwrap_or_default() {
            let ip = interface.ip();
            if ip.is_ipv4() && (own.is_unspecified() || ip == own) {
                present.entry(ip).or_default().extend(interface.index);
            }
        }
        let has_moved = |(ip, homes): (&IpAddr, &Vec<u32>)| {
            self.0.get(ip).is_some_and(|old| old.iter().all(|home| !homes.contains(home)))
        };
        let changed = present.iter().any(has_moved);
        self.0.extend(present);
        changed
    }
}

pub(super) async fn run(endpoint: &Endpoint) -> mdns_sd::Result<Spent> {
    let hub = &endpoint.hub;
    let network = hub.config.network_tag();
    let place = endpoint.mdns_place.clone().acquire_owned().await.ok();
    let daemon = Daemon { service: ServiceDaemon::new()?, place };
    select_interfaces(&daemon.service, endpoint.address.ip())?;
    daemon.service.set_ip_check_interval(1)?;
    let service = describe(endpoint, &network)?;
    let events = daemon.service.browse(SERVICE)?;

    // The daemon reports a service once, while the address book wants to hear that it lasts.
    let mut present = HashMap::<String, Announced>::new();
    let offer = |vm: &Announced| {
        vm.addresses.iter().for_each(|address| hub.hint(vm.id, *address, vm.version));
    };
    let mut homes = Homes::default();
    let mut next_announcement = Instant::now();
    let mut ticks = tokio::time::interval(REDIAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => {
                present.values().for_each(offer);
                if Instant::now() >= next_announcement || is_searching(endpoint) {
                    next_announcement = Instant::now() + ANNOUNCE;
                    if homes.have_changed(endpoint.address.ip()) {
                        return Ok(Spent("an address has moved to another interface"));
                    }
                    match daemon.service.register(service.clone()) {
                        Ok(()) | Err(mdns_sd::Error::Again) => {}
                        Err(error) => return Err(error),
                    }
                }
            }
            event = events.recv_async() => match event {
                Ok(ServiceEvent::ServiceResolved(found)) => {
                    if let Some(entry) = read(&found, &network) {
                        offer(&entry);
                        if present.len() < MAX_PEERS || present.contains_key(&found.fullname) {
                            present.insert(found.fullname, entry);
                        }
                    }
                }
                Ok(ServiceEvent::ServiceRemoved(_, name)) => drop(present.remove(&name)),
                Ok(_) => {}
                // The daemon ends a subscription whose channel is full. Browsing again would have
                // it replay its whole cache, which could fill the next one at the same point.
                Err(_) => return Ok(Spent("the mDNS daemon stopped reporting")),
            },
        }
    }
}

fn is_searching(endpoint: &Endpoint) -> bool {
    let state = endpoint.hub.lock();
    state.links.values().any(|link| link.silence >= STALL_LIMIT)
        || state.vigils.is_any_stalled()
        || state.last_seen.values().any(|(_, heard)| heard.elapsed() < SEARCH)
}

fn select_interfaces(daemon: &ServiceDaemon, ip: IpAddr) -> mdns_sd::Result<()> {
    if !ip.is_unspecified() {
        daemon.disable_interface(IfKind::All)?;
        // `IfKind::Addr` would be resolved once, to an index that a new interface does not have.
        let has_address = IfPredicate::new(move |interface| interface.ip() == ip);
        return daemon.enable_interface(IfKind::Predicate(has_address));
    }
    if ip.is_ipv4() {
        daemon.disable_interface(IfKind::IPv6)?;
    }
    daemon.disable_interface(vec![IfKind::LoopbackV4, IfKind::LoopbackV6])
}

fn describe(endpoint: &Endpoint, network: &str) -> mdns_sd::Result<ServiceInfo> {
    let (id, port) = (endpoint.hub.id.to_string(), endpoint.address.port());
    let version = PROTOCOL_VERSION.to_string();
    let properties = [("network", network), ("version", &version)];
    let host = format!("{id}.local.");
    // The daemon fills in the selected addresses, and announces each as it appears.
    let mut service =
        ServiceInfo::new(SERVICE, &id, &host, (), port, &properties[..])?.enable_addr_auto();
    // Probing for a clash of random 128-bit names would only add most of a second.
    service.set_requires_probe(false);
    Ok(service)
}

fn read(service: &ResolvedService, network: &str) -> Option<Announced> {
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
    let version = service.get_property_val_str("version").and_then(|text| text.parse().ok());
    Some(Announced { id: peer, addresses, version })
}
