//! One `HOST:PORT` of the configuration: its syntax, and the addresses that it stands for.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};

use crate::{Error, socket};

#[derive(Clone)]
enum Host {
    /// A name or an IPv4 address.
    Name(String),
    /// What stands between brackets. The zone, after a `%`, is an interface's name or index.
    Ipv6 { ip: Ipv6Addr, zone: Option<String> },
}

#[derive(Clone)]
pub(crate) struct Entry {
    text: String,
    host: Host,
    port: u16,
}

/// Rejects an entry of [`Config::peers`](crate::Config::peers) that no attempt could resolve.
pub fn check_peer(text: &str) -> Result<(), Error> {
    Entry::parse(text).map(drop)
}

impl Entry {
    pub fn parse(text: &str) -> Result<Entry, Error> {
        let entry = text.rsplit_once(':').and_then(|(host, port)| {
            let port = port.parse().ok().filter(|port| *port != 0)?;
            Some(Entry { text: text.into(), host: Host::parse(host)?, port })
        });
        entry.ok_or_else(|| Error::PeerSyntax(text.into()))
    }

    /// The addresses that it means now and that a socket at `local` can dial, or why there are none.
    pub async fn resolve(&self, local: SocketAddr) -> Result<Vec<SocketAddr>, String> {
        let found: Vec<SocketAddr> = match &self.host {
            Host::Name(name) => {
                let found = tokio::net::lookup_host((name.as_str(), self.port)).await;
                found.map_err(|error| error.to_string())?.collect()
            }
            Host::Ipv6 { ip, zone } => {
                let scope = match zone {
                    Some(zone) => index_of(zone)?,
                    None if ip.is_unicast_link_local() => own_scope(local)?,
                    None => 0,
                };
                vec![SocketAddrV6::new(*ip, self.port, 0, scope).into()]
            }
        };
        let found = found.into_iter().map(socket::canonical);
        let usable: Vec<_> = found.filter(|address| socket::reaches(local, *address)).collect();
        if usable.is_empty() {
            return Err(format!("it cannot be reached from {}", local.ip()));
        }
        Ok(usable)
    }
}

impl Host {
    fn parse(text: &str) -> Option<Host> {
        let Some(bracketed) = text.strip_prefix('[') else {
            let is_name = !text.is_empty() && !text.contains([':', ']']);
            return is_name.then(|| Host::Name(text.into()));
        };
        let inside = bracketed.strip_suffix(']')?;
        match inside.split_once('%') {
            Some((_, "")) => None,
            Some((ip, zone)) => Some(Host::Ipv6 { ip: ip.parse().ok()?, zone: Some(zone.into()) }),
            None => Some(Host::Ipv6 { ip: inside.parse().ok()?, zone: None }),
        }
    }
}

/// Looked up for each attempt, because an interface that is made again gets a new index.
fn index_of(zone: &str) -> Result<u32, String> {
    if let Ok(index) = zone.parse() {
        return Ok(index);
    }
    let interfaces = if_addrs::get_if_addrs().map_err(|error| error.to_string())?;
    let named = interfaces.into_iter().find(|interface| interface.name == zone);
    let index = named.and_then(|interface| interface.index);
    index.ok_or_else(|| format!("no interface called {zone} has an address"))
}

/// The interface of a link-local peer that names none, which is plain only if this VM uses just one.
fn own_scope(local: SocketAddr) -> Result<u32, String> {
    socket::interfaces_of(local.ip())
        .first()
        .copied()
        .ok_or_else(|| "a link-local address needs its interface, as in [fe80::1%eth0]:4000".into())
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
