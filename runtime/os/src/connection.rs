//! One TCP connection: a task that reads when it is asked to, and one that empties an outbox.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;
use runtime::Runtime;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::JoinHandle;

use crate::linger::{self, Linger};
use crate::reading::{self, Read};
use crate::request::{Data, Request, explain};
use crate::unwritten::Unwritten;
use crate::wire::Wire;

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
    /// Whether an exit waits until the peer has the output, and not only until the system has.
    awaits_delivery: bool,
    /// Set after a close, once there is nothing more to wait for.
    is_delivered: bool,
}

#[derive(Default)]
struct Output {
    outbox: Mutex<Outbox>,
    filled: Notify,
}

/// The program's end of a connection. Dropping it closes the connection.
pub struct Connection {
    /// The VM that its output keeps from finishing, once a program has it.
    pub runtime: Weak<Runtime>,
    reads: mpsc::UnboundedSender<Read>,
    output: Arc<Output>,
    state: watch::Sender<State>,
}

impl Connection {
    /// About how much memory one takes, so that a collection comes before many forgotten ones do.
    pub const WORDS: usize = 1024;

    /// Must be called on the socket thread. What is written to `sink` ends up on `wire`.
    pub fn start(
        input: impl AsyncRead + Send + Unpin + 'static,
        sink: impl AsyncWrite + Send + Unpin + 'static,
        wire: Wire,
    ) -> Connection {
        let (reads, requests) = mpsc::unbounded_channel();
        let (output, state) = (Arc::<Output>::default(), watch::Sender::new(State::Open));
        let reading = tokio::spawn(reading::serve(input, requests, state.subscribe()));
        tokio::spawn(output.clone().serve(sink, wire, reading, state.subscribe()));
        Connection { reads, output, state, runtime: Weak::new() }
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
            self.note_unwritten(&mut outbox);
            drop(outbox);
            self.output.filled.notify_one();
        }
        Ok(())
    }

    fn note_unwritten(&self, outbox: &mut Outbox) {
        if outbox.unwritten.is_none() {
            outbox.unwritten = self.runtime.upgrade().map(|own| Unwritten::new(own.keep_running()));
        }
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

    /// Closes it, and keeps the process up until the peer has the output. An exit would close the
    /// descriptor, and so [put that at risk](linger).
    pub fn close(&self) {
        let mut outbox = self.output.outbox.lock();
        if outbox.written > 0 && outbox.failure.is_none() && !outbox.is_delivered {
            outbox.awaits_delivery = true;
            self.note_unwritten(&mut outbox);
        }
        drop(outbox);
        self.state.send_replace(State::Closed);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.state.send_replace(State::Closed);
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
        let is_done = if self.awaits_delivery { self.is_delivered } else { sent == self.written };
        if is_done || self.failure.is_some() {
            self.unwritten = None;
        }
    }
}

impl Output {
    /// Sends the output, and sees the connection to its end. `reading` ends with the input.
    async fn serve(
        self: Arc<Output>,
        mut sink: impl AsyncWrite + Unpin,
        wire: Wire,
        mut reading: JoinHandle<()>,
        state: watch::Receiver<State>,
    ) {
        let socket = wire.socket();
        let conversation = async {
            if let Err(error) = self.send_all(&mut sink, state.clone()).await {
                self.fail(&error);
            }
            _ = (&mut reading).await;
        };
        tokio::select! {
            () = conversation => {}
            () = self.linger(socket, state.clone()) => self.fail(&io::ErrorKind::TimedOut.into()),
        }
        reading.abort();
        let mut outbox = self.outbox.lock();
        outbox.is_delivered = true;
        outbox.settle();
    }

    fn fail(&self, error: &io::Error) {
        let mut outbox = self.outbox.lock();
        outbox.failure.get_or_insert_with(|| error.to_string());
        outbox.settle();
    }

    /// Returns when the connection is closed and its peer has long taken nothing.
    async fn linger(&self, socket: &TcpStream, mut state: watch::Receiver<State>) {
        closed(&mut state).await;
        let mut linger = Linger::new(Instant::now());
        while let Some(pause) = linger.look(self.undelivered(socket), Instant::now()) {
            tokio::time::sleep(pause).await;
        }
    }

    /// How many bytes of a closed connection its peer has yet to take. At 0, an exit may go ahead.
    fn undelivered(&self, socket: &TcpStream) -> u64 {
        let in_the_system = linger::unacknowledged(socket);
        let mut outbox = self.outbox.lock();
        let undelivered = outbox.written - outbox.sent + in_the_system;
        outbox.is_delivered = undelivered == 0;
        outbox.settle();
        undelivered
    }

    async fn send_all(
        &self,
        sink: &mut (impl AsyncWrite + Unpin),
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
                let count = sink.write(rest).await?;
                sink.flush().await?;
                rest = &rest[count..];
                let mut outbox = self.outbox.lock();
                outbox.sent += count as u64;
                outbox.settle();
            }
            if is_last {
                return sink.shutdown().await;
            }
        }
    }
}
