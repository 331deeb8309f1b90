//! The socket below HTTP and TLS, which no peer can hold for ever by not reading.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Sleep, sleep};

use crate::sockets::timed_out;

/// How long a server discards input after its last response. Closing with input unread would reset
/// the connection, and a client that is still sending would never see why it was refused.
const DRAIN_TIME: Duration = Duration::from_secs(1);

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// A [`Socket`], with or without TLS on top.
pub type Transport = Box<dyn Duplex>;

pub struct Socket {
    stream: TcpStream,
    /// How long the peer may take no output.
    patience: Duration,
    /// Runs while a write waits.
    stall: Option<Pin<Box<Sleep>>>,
    /// Runs once the output has been shut down.
    drain: Option<Pin<Box<Sleep>>>,
    /// Its place among a server's connections. A client's socket has none.
    seat: Option<OwnedSemaphorePermit>,
}

impl Socket {
    pub fn new(
        stream: TcpStream,
        patience: Duration,
        seat: Option<OwnedSemaphorePermit>,
    ) -> Socket {
        Socket { stream, patience, stall: None, drain: None, seat }
    }

    fn poll_drained(&mut self, cx: &mut Context) -> Poll<()> {
        let deadline = self.drain.get_or_insert_with(|| Box::pin(sleep(DRAIN_TIME)));
        let mut space = [0; 8192];
        while deadline.as_mut().poll(cx).is_pending() {
            let mut discarded = ReadBuf::new(&mut space);
            let outcome = ready!(Pin::new(&mut self.stream).poll_read(cx, &mut discarded));
            if outcome.is_err() || discarded.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(())
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(outcome) = Pin::new(&mut self.stream).poll_write(cx, bytes) {
            self.stall = None;
            return Poll::Ready(outcome);
        }
        let patience = self.patience;
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(cx));
        Poll::Ready(Err(timed_out(patience)))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.drain.is_none() {
            ready!(Pin::new(&mut self.stream).poll_shutdown(cx))?;
        }
        if self.seat.is_some() {
            ready!(self.poll_drained(cx));
        }
        Poll::Ready(Ok(()))
    }
}
