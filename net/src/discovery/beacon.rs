//! Discovery on loopback, by small multicast datagrams.
//!
//! `mdns-sd` cannot serve here. Its daemon joins the mDNS group on every interface before it reads
//! its first command, so the kernel sends membership reports onto the real network even if all
//! those interfaces are then disabled. A VM on loopback promises to send nothing there.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep_until};

use super::Spent;
use crate::dial::Endpoint;
use crate::{PROTOCOL_VERSION, PeerId};

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 65, 84);

/// Below the ephemeral range, so that no outgoing socket takes it by chance.
const PORT: u16 = 16_724;

/// The first announcement is at once and normally suffices, because those who hear it answer. So
/// the pause doubles between these bounds. The longest is within the lifetime of a hint.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

/// From version 3 on, the newest version that the sender speaks follows it.
#[derive(Serialize, Deserialize)]
struct Beacon<'a> {
    network: &'a str,
    id: PeerId,
    address: SocketAddr,
}

pub(super) async fn run(endpoint: &Endpoint) -> io::Result<Spent> {
    let socket = open()?;
    let network = endpoint.hub.config.network_tag();
    let mut address = endpoint.address;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let beacon = Beacon { network: &network, id: endpoint.hub.id, address };
    let own = postcard::to_stdvec(&(beacon, PROTOCOL_VERSION)).map_err(io::Error::other)?;

    let (mut next, mut pause) = (Instant::now(), FIRST_PAUSE);
    let mut buffer = [0; 128];
    loop {
        tokio::select! {
            () = sleep_until(next) => {
                (next, pause) = (Instant::now() + pause, LONGEST_PAUSE.min(2 * pause));
                socket.send_to(&own, (GROUP, PORT)).await?;
            }
            Ok((length, source)) = socket.recv_from(&mut buffer) => {
                if source.ip().is_loopback()
                    && let Ok((beacon, rest)) = postcard::take_from_bytes::<Beacon>(&buffer[..length])
                    && beacon.network == network
                    && beacon.address.ip().is_loopback()
                {
                    endpoint.hub.hint(beacon.id, beacon.address, postcard::from_bytes(rest).ok());
                }
            }
        }
    }
}

fn open() -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    // Bound to the group, the socket hears no unicast. Windows does not allow that.
    let ip = if cfg!(windows) { Ipv4Addr::LOCALHOST } else { GROUP };
    socket.bind(&SocketAddr::from((ip, PORT)).into())?;
    socket.join_multicast_v4(&GROUP, &Ipv4Addr::LOCALHOST)?;
    socket.set_multicast_if_v4(&Ipv4Addr::LOCALHOST)?;
    socket.set_multicast_loop_v4(true)?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket.into())
}
