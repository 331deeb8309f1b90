//! One TCP connection: a task that reads when it is asked to, and one that empties an outbox.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedWriteHalf;
use tokio::sync::{Notify, mpsc, watch};

use crate::reading::{self, Read};
use crate::request::{Data, Request, explain};
use crate::unwritten::Unwritten;

/// How long a closed connection goes on offering its output to a peer that is slow to take it.
const LINGER: Duration = Duration::from_secs(30);

/// What the program wants of a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Open,
    Paused,
    Closed,
}

#[derive(Default)]
struct Outbox {
    /// What the writing task has not taken yet.
    bytes: Vec<u8>,
    /// How many bytes the program has written, and how many of those the system has taken.
    written: u64,
    sent: u64,
    /// Requests that end when `sent` reaches their number.
    flushes: VecDeque<(u64, Request)>,
    unwritten: Option<Unwritten>,
    failure: Option<String>,
}

#[derive(Default)]
struct Output {
    outbox: Mutex<Outbox>,
    filled: Notify,
}

/// The program's end of a connection. Dropping it closes the connection.
pub struct Connection {
    reads: mpsc::UnboundedSender<Read>,
    output: Arc<Output>,
    state: watch::Sender<State>,
}

impl Connection {
    /// About how much memory one takes, so that a collection comes before many forgotten ones do.
    pub const WORDS: usize = 1024;

    /// Must be called on the socket thread.
    pub fn start(stream: TcpStream) -> Connection {
        // The outbox gathers small writes, so the system need not delay them.
        _ = stream.set_nodelay(true);
        let (input, socket) = stream.into_split();
        let (reads, requests) = mpsc::unbounded_channel();
        let (output, state) = (Arc::<Output>::default(), watch::Sender::new(State::Open));
        tokio::spawn(reading::serve(input, requests, state.subscribe()));
        tokio::spawn(output.clone().serve(socket, state.subscribe()));
        Connection { reads, output, state }
    }

    pub fn read(&self, read: Read) {
        if let Err(refused) = self.reads.send(read) {
            refused.0.request.finish(Ok(Data::Nil));
        }
    }

    pub fn set_paused(&self, paused: bool) {
        let wanted = if paused { State::Paused } else { State::Open };
        self.state.send_if_modified(|state| {
            *state != State::Closed && std::mem::replace(state, wanted) != wanted
        });
    }

    /// Queues all of `bytes`, unless `limit` bytes wait already.
    pub fn write(&self, bytes: &[u8], limit: usize) -> io::Result<()> {
        if *self.state.borrow() == State::Closed {
            return Err(io::Error::other("the connection is closed"));
        }
        let mut outbox = self.output.outbox.lock();
        let unsent = outbox.written - outbox.sent;
        if let Some(failure) = &outbox.failure {
            return Err(io::Error::other(failure.clone()));
        } else if unsent >= limit as u64 {
            return Err(io::Error::other(format!("the peer has yet to take {unsent} bytes")));
        } else if !bytes.is_empty() {
            outbox.bytes.extend_from_slice(bytes);
            outbox.written += bytes.len() as u64;
            outbox.unwritten.get_or_insert_with(Unwritten::new);
            drop(outbox);
            self.output.filled.notify_one();
        }
        Ok(())
    }

    pub fn unsent(&self) -> u64 {
        let outbox = self.output.outbox.lock();
        outbox.written - outbox.sent
    }

    /// Ends `request` when the system has taken all that has been written so far.
    pub fn flush(&self, request: Request) {
        let mut outbox = self.output.outbox.lock();
        let goal = outbox.written;
        outbox.flushes.push_back((goal, request));
        outbox.settle();
    }

    pub fn close(&self) {
        self.state.send_replace(State::Closed);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}

/// Waits until the program has closed the connection.
pub async fn closed(state: &mut watch::Receiver<State>) {
    _ = state.wait_for(|state| *state == State::Closed).await;
}

impl Outbox {
    /// Ends the waits that progress or a failure has decided.
    fn settle(&mut self) {
        let sent = self.sent;
        while let Some((_, request)) = self.flushes.pop_front_if(|(goal, _)| *goal <= sent) {
            request.finish(Ok(Data::Nil));
        }
        if let Some(failure) = &self.failure {
            for (_, request) in self.flushes.drain(..) {
                request.finish(Err(explain("write", &io::Error::other(failure.clone()))));
            }
            self.bytes = Vec::new();
        }
        if self.failure.is_some() || self.sent == self.written {
            self.unwritten = None;
        }
    }
}

impl Output {
    async fn serve(self: Arc<Output>, socket: OwnedWriteHalf, state: watch::Receiver<State>) {
        let mut watched = state.clone();
        let lingered = async {
            closed(&mut watched).await;
            tokio::time::sleep(LINGER).await;
        };
        let outcome = tokio::select! {
            outcome = self.send_all(socket, state) => outcome,
            () = lingered => Err(io::ErrorKind::TimedOut.into()),
        };
        let mut outbox = self.outbox.lock();
        outbox.failure = outcome.err().map(|error| error.to_string());
        outbox.settle();
    }

    async fn send_all(
        &self,
        mut socket: OwnedWriteHalf,
        mut state: watch::Receiver<State>,
    ) -> io::Result<()> {
        loop {
            let is_last = tokio::select! {
                () = self.filled.notified() => false,
                () = closed(&mut state) => true,
            };
            let bytes = std::mem::take(&mut self.outbox.lock().bytes);
            let mut rest = bytes.as_slice();
            while !rest.is_empty() {
                let count = socket.write_buf(&mut rest).await?;
                let mut outbox = self.outbox.lock();
                outbox.sent += count as u64;
                outbox.settle();
            }
            if is_last {
                return Ok(());
            }
        }
    }
}
