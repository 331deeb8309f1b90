//! Sharing the node's one UDP port between QUIC and the membership's datagrams.
//!
//! With one port, whatever lets links through a firewall or a translator lets hails through too.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, Runtime, TokioRuntime, UdpPoller};
use tokio::sync::mpsc;

use crate::seal::FIRST_BYTE;
use crate::socket;

/// Datagrams that may wait for the upkeep task. More are dropped, as a full socket would drop them.
const QUEUE: usize = 1024;

/// No note is this long, so a longer datagram is not worth copying.
const MAX_DATAGRAM: usize = 1500;

/// Something that looks like a sealed note. Nothing in it has been checked.
pub(crate) struct Datagram {
    pub source: SocketAddr,
    pub bytes: Vec<u8>,
}

pub(crate) fn queue() -> (mpsc::Sender<Datagram>, mpsc::Receiver<Datagram>) {
    mpsc::channel(QUEUE)
}

/// A socket for QUIC that copies the membership's datagrams aside. QUIC drops them as malformed.
#[derive(Debug)]
pub(crate) struct SharedSocket {
    quic: Arc<dyn AsyncUdpSocket>,
    /// The same socket, without tokio's guess of whether it is writable.
    plain: UdpSocket,
    address: SocketAddr,
    arrivals: mpsc::Sender<Datagram>,
}

impl SharedSocket {
    /// It must be made within the I/O thread's runtime.
    pub fn new(
        socket: UdpSocket,
        arrivals: mpsc::Sender<Datagram>,
    ) -> io::Result<Arc<SharedSocket>> {
        socket.set_nonblocking(true)?;
        let (plain, address) = (socket.try_clone()?, socket.local_addr()?);
        let quic = TokioRuntime.wrap_udp_socket(socket)?;
        Ok(Arc::new(SharedSocket { quic, plain, address, arrivals }))
    }

    /// One that takes this one's place.
    pub fn replacement(&self, socket: UdpSocket) -> io::Result<Arc<SharedSocket>> {
        SharedSocket::new(socket, self.arrivals.clone())
    }

    /// Sends a datagram if it can at once. One that is not sent is like one that is lost.
    pub fn send(&self, datagram: &[u8], mut to: SocketAddr) {
        if !socket::reaches(self.address, to) {
            return;
        }
        if let (SocketAddr::V6(_), SocketAddr::V4(v4)) = (self.address, to) {
            to.set_ip(v4.ip().to_ipv6_mapped().into());
        }
        _ = self.plain.send_to(datagram, to);
    }
}

impl AsyncUdpSocket for SharedSocket {
    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        details: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let count = ready!(self.quic.poll_recv(context, buffers, details))?;
        for (buffer, detail) in buffers.iter().zip(details.iter()).take(count) {
            // The kernel may have put several datagrams end to end.
            for bytes in buffer[..detail.len].chunks(detail.stride.max(1)) {
                if bytes[0] == FIRST_BYTE && bytes.len() <= MAX_DATAGRAM {
                    let source = socket::canonical(detail.addr);
                    _ = self.arrivals.try_send(Datagram { source, bytes: bytes.to_vec() });
                }
            }
        }
        Poll::Ready(Ok(count))
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.quic.clone().create_io_poller()
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        self.quic.try_send(transmit)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.quic.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.quic.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.quic.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.quic.may_fragment()
    }
}
