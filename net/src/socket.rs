//! The node's UDP socket, and what it can reach.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::{Config, Error};

/// Kernel buffering asked for, so that a burst is not lost while the I/O thread is busy.
const BUFFER_BYTES: usize = 4 << 20;

/// How long to wait for a host to say that a port is closed, and how many times to ask. Hosts say
/// so only about once a second, and our own dialling competes for those answers.
const PROBE_TIMEOUT: Duration = Duration::from_millis(100);
const PROBES: usize = 9;

/// Binds the configured address, or else every address of both families that the machine has.
pub(crate) fn bind(config: &Config) -> Result<UdpSocket, Error> {
    let bind_to = |ip: IpAddr| {
        let address = with_scope(SocketAddr::new(ip, config.port.unwrap_or(0)));
        open(address).map_err(|source| Error::Bind { address, source })
    };
    match config.address {
        Some(ip) => bind_to(ip.to_canonical()),
        None => match bind_to(Ipv6Addr::UNSPECIFIED.into()) {
            Err(Error::Bind { source, .. }) if source.kind() != ErrorKind::AddrInUse => {
                bind_to(Ipv4Addr::UNSPECIFIED.into())
            }
            outcome => outcome,
        },
    }
}

pub(crate) fn open(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.ip() == Ipv6Addr::UNSPECIFIED {
        socket.set_only_v6(false)?;
    }
    // Smaller buffers only cost speed.
    let _ = socket.set_recv_buffer_size(BUFFER_BYTES);
    let _ = socket.set_send_buffer_size(BUFFER_BYTES);
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// A link-local address can be bound only together with its interface.
pub(crate) fn with_scope(mut address: SocketAddr) -> SocketAddr {
    if is_link_local(address)
        && let SocketAddr::V6(v6) = &mut address
    {
        let owners = interfaces_of((*v6.ip()).into());
        if let Some(&first) = owners.first()
            && !owners.contains(&v6.scope_id())
        {
            v6.set_scope_id(first);
        }
    }
    address
}

/// The indexes of the interfaces that have this address now.
pub(crate) fn interfaces_of(ip: IpAddr) -> Vec<u32> {
    let interfaces = if_addrs::get_if_addrs().unwrap_or_default().into_iter();
    interfaces.filter(|interface| interface.ip() == ip).filter_map(|owner| owner.index).collect()
}

/// Whether `address` means something only together with one of this machine's interfaces.
pub(crate) fn is_link_local(address: SocketAddr) -> bool {
    matches!(address.ip(), IpAddr::V6(ip) if ip.is_unicast_link_local())
}

/// One spelling for each address: a dual-stack socket reports IPv4 peers in IPv6 form.
pub(crate) fn canonical(address: SocketAddr) -> SocketAddr {
    if is_link_local(address) {
        return address;
    }
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// Whether a socket bound to `local` may dial `remote`. One on loopback dials only loopback.
pub(crate) fn reaches(local: SocketAddr, remote: SocketAddr) -> bool {
    let (from, to) = (local.ip(), remote.ip());
    let is_unicast = !to.is_unspecified() && !to.is_multicast() && to != Ipv4Addr::BROADCAST;
    let families_fit = from == Ipv6Addr::UNSPECIFIED || from.is_ipv4() == to.is_ipv4();
    is_unicast && remote.port() != 0 && families_fit && (to.is_loopback() || !from.is_loopback())
}

/// Whether the host at `remote` answers that nothing listens on that port.
pub(crate) async fn is_closed(mut local: SocketAddr, remote: SocketAddr) -> bool {
    local.set_port(0);
    if local.is_ipv6() && remote.is_ipv4() {
        local.set_ip(Ipv4Addr::UNSPECIFIED.into());
    }
    let probe = async {
        let socket = tokio::net::UdpSocket::bind(with_scope(local)).await?;
        socket.connect(remote).await?;
        for _ in 0..if remote.ip().is_loopback() { 1 } else { PROBES } {
            socket.send(&[0]).await?;
            tokio::time::timeout(PROBE_TIMEOUT, socket.recv(&mut [0])).await.unwrap_or(Ok(0))?;
        }
        io::Result::Ok(())
    };
    probe.await.is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
}
