//! One authenticated connection: its greeting, and the loops that read, write and watch it.

use std::collections::BTreeSet;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::{Connection, ConnectionError, RecvStream, SendStream};
use tokio::io::AsyncReadExt;
use tokio::sync::Notify;
use tokio::time::MissedTickBehavior;
use tracing::debug;

use crate::address_book::Need;
use crate::frame::{self, Frame, Hello, Malformed};
use crate::hub::{Hub, LinkState, one_line};
use crate::limits::{CONVERSATION_FACTOR, HEARTBEAT, SILENCE_LIMIT, STALL_LIMIT, TICK};
use crate::session::{Carrier, Close, Departure, LinkId, Phase};
use crate::version::Version;
use crate::{LOG, PeerId, socket};

/// The room offered to each read. Buffers shrink back to twice this after a large message.
const BUFFER_BYTES: usize = 128 << 10;

/// Why a link stops.
#[derive(Debug)]
pub(crate) enum Failure {
    Connection(ConnectionError),
    /// The stream ended. The connection knows why.
    Stream,
    Silent,
    /// It has had nothing to carry.
    Idle,
    Malformed(Malformed),
}

impl From<ConnectionError> for Failure {
    fn from(error: ConnectionError) -> Failure {
        Failure::Connection(error)
    }
}

impl From<io::Error> for Failure {
    fn from(_: io::Error) -> Failure {
        Failure::Stream
    }
}

impl From<Malformed> for Failure {
    fn from(malformed: Malformed) -> Failure {
        Failure::Malformed(malformed)
    }
}

/// Cuts a stream into frames.
pub(crate) struct FrameReader {
    stream: RecvStream,
    buffer: Vec<u8>,
    /// How much of the buffer is decoded.
    position: usize,
}

impl FrameReader {
    /// The next frame, if it has been read already.
    fn buffered(&mut self) -> Result<Option<Frame>, Malformed> {
        let decoded = frame::decode(&self.buffer[self.position..])?;
        Ok(decoded.map(|(frame, length)| {
            self.position += length;
            frame
        }))
    }

    /// How many bytes have been read of frames that are not decoded.
    fn undecoded(&self) -> usize {
        self.buffer.len() - self.position
    }

    pub async fn next(&mut self) -> Result<Frame, Failure> {
        loop {
            if let Some(frame) = self.buffered()? {
                return Ok(frame);
            }
            if self.position > 0 {
                self.buffer.drain(..std::mem::take(&mut self.position));
                self.buffer.shrink_to(2 * BUFFER_BYTES);
            }
            self.buffer.reserve(BUFFER_BYTES);
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err(Failure::Stream);
            }
        }
    }
}

/// A connection whose two ends have said who they are.
pub(crate) struct Greeted {
    pub connection: Connection,
    pub hello: Hello,
    pub writer: SendStream,
    pub reader: FrameReader,
}

/// Opens the connection's stream and exchanges `Hello`s. The dialler speaks second, so it learns
/// who answered even if that VM then closes the connection as redundant.
pub(crate) async fn greet(connection: Connection, own: Hello) -> Result<Greeted, Failure> {
    let mut greeting = Vec::new();
    frame::encode(&Frame::Hello(own), &mut greeting);
    let exchange = async {
        let speaks_first = connection.side().is_server();
        let (mut writer, stream) =
            if speaks_first { connection.open_bi().await? } else { connection.accept_bi().await? };
        let mut reader = FrameReader { stream, buffer: Vec::new(), position: 0 };
        if speaks_first {
            writer.write_all(&greeting).await.map_err(|_| Failure::Stream)?;
        }
        let Frame::Hello(hello) = reader.next().await? else {
            return Err(Malformed("the first frame is not a greeting").into());
        };
        if !speaks_first {
            writer.write_all(&greeting).await.map_err(|_| Failure::Stream)?;
        }
        Ok(Greeted { connection: connection.clone(), hello, writer, reader })
    };
    exchange.await.inspect_err(|failure| {
        if let Failure::Malformed(malformed) = failure {
            connection.close((Close::Malformed as u32).into(), malformed.0.as_bytes());
        }
    })
}

/// Offers the connection to its session, and serves it until it closes.
pub(crate) async fn run(hub: Arc<Hub>, greeted: Greeted, version: Version) {
    let Greeted { connection, hello, writer, mut reader } = greeted;
    let Some(link) = Link::register(&hub, connection, hello, version) else { return };
    hub.dispatch();
    // Reading comes first, so that what arrived before a close is still delivered.
    let Err(failure) = tokio::select! {
        biased;
        outcome = link.read(&mut reader) => outcome,
        outcome = link.write(writer) => outcome,
        outcome = link.watch() => outcome,
    };
    hub.lock().sessions.frame_cut_short(link.peer, reader.undecoded());
    link.finish(failure);
    hub.dispatch();
}

/// Closes a link for what the peer sent on it, and tells the user once for each peer.
pub(crate) fn close_malformed(hub: &Hub, peer: PeerId, link: Option<LinkId>, reason: &str) {
    if let Some(link) = link {
        hub.lock().close(link, Close::Malformed, reason);
        hub.attention.notify_one();
    }
    let text =
        format!("closed the connection to VM {peer} over malformed data: {}", one_line(reason));
    hub.warn_once([format!("malformed from {peer}")], text);
}

type Ending = Result<std::convert::Infallible, Failure>;

struct Link {
    hub: Arc<Hub>,
    id: LinkId,
    peer: PeerId,
    version: Version,
    connection: Connection,
    wake: Arc<Notify>,
}

impl Link {
    fn register(
        hub: &Arc<Hub>,
        connection: Connection,
        hello: Hello,
        version: Version,
    ) -> Option<Link> {
        let (peer, now, wake) = (hello.id, Instant::now(), Arc::new(Notify::new()));
        let mut state = hub.lock();
        if peer == hub.id || !state.online || state.sessions.phase == Phase::Leaving {
            let why = if peer == hub.id { Close::Redundant } else { Close::Offline };
            connection.close((why as u32).into(), b"");
            return None;
        }
        state.last_link += 1;
        let id = state.last_link;
        let link = LinkState {
            peer,
            version,
            connection: connection.clone(),
            wake: wake.clone(),
            port: hello.port,
            started: now.checked_sub(Duration::from_millis(hello.age)),
            heard: now,
            silence: Duration::ZERO,
            introductions: BTreeSet::new(),
        };
        state.addresses.confirm(peer, link.address(), now);
        let is_acquainted =
            state.membership.get(peer).is_some_and(|k| k.is_up() && k.tenure.is_some());
        if link.gossips() && !is_acquainted {
            let time = state.now();
            state.membership.hail(time, peer, link.address());
        }
        hub.attention.notify_one();
        state.links.insert(id, link);
        let stalled = state.need(peer) != Need::Linked;
        state.sessions.link_opened(peer, id, stalled);
        Some(Link { hub: hub.clone(), id, peer, version, connection, wake })
    }

    fn carrier(&self) -> Carrier {
        Carrier { peer: self.peer, link: self.id, version: self.version }
    }

    async fn read(&self, reader: &mut FrameReader) -> Ending {
        loop {
            let mut next = Some(reader.next().await?);
            while let Some(frame) = next {
                self.receive(frame)?;
                next = reader.buffered()?;
            }
            self.hub.dispatch();
            self.wake.notify_one();
        }
    }

    fn receive(&self, frame: Frame) -> Result<(), Failure> {
        if let Frame::Introduce { peer, address } = frame {
            // Another machine's loopback is not ours.
            let address = socket::canonical(address);
            if !address.ip().is_loopback() || self.address().ip().is_loopback() {
                self.hub.hint(peer, address, None);
            }
            return Ok(());
        }
        let mut state = self.hub.lock();
        // A link that another thread has closed may still have frames in its buffers.
        if !state.links.contains_key(&self.id) {
            return Err(Failure::Stream);
        }
        Ok(state.sessions.receive(self.carrier(), frame)?)
    }

    async fn write(&self, mut writer: SendStream) -> Ending {
        let (mut frames, mut bytes) = (Vec::new(), Vec::new());
        loop {
            self.collect(&mut frames);
            if frames.is_empty() {
                bytes.shrink_to(2 * BUFFER_BYTES);
                self.wake.notified().await;
                continue;
            }
            frames.drain(..).for_each(|frame| frame::encode(&frame, &mut bytes));
            writer.write_all(&bytes).await.map_err(|_| Failure::Stream)?;
            bytes.clear();
        }
    }

    fn collect(&self, frames: &mut Vec<Frame>) {
        let mut state = self.hub.lock();
        let Some(link) = state.links.get_mut(&self.id) else { return };
        for peer in std::mem::take(&mut link.introductions) {
            if let Some(address) = state.address_to_pass_on(peer) {
                frames.push(Frame::Introduce { peer, address });
            }
        }
        state.sessions.transmit(self.carrier(), frames);
    }

    /// Sends heartbeats, and ends the link when QUIC's acknowledgements of them stop. Those prove
    /// both directions at once, and do not queue behind a large message.
    ///
    /// Silence is counted in ticks, so a pause of this process is not held against the peer. It also
    /// ends a link that is idle, if hails can take over.
    async fn watch(&self) -> Ending {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut acks, mut previous_tick, mut since_heartbeat) = (0, Instant::now(), HEARTBEAT);
        let (idle_limit, mut activity, mut idle) = (self.idle_limit(), None, Duration::ZERO);
        loop {
            ticks.tick().await;
            let latest = self.connection.stats().frame_rx.acks;
            let mut state = self.hub.lock();
            let link = state.links.get_mut(&self.id).ok_or(Failure::Stream)?;
            if std::mem::replace(&mut acks, latest) == latest {
                link.silence += TICK;
            } else {
                (link.silence, link.heard) = (Duration::ZERO, previous_tick);
            }
            if link.silence >= SILENCE_LIMIT {
                return Err(Failure::Silent);
            }
            let is_sound = link.silence < STALL_LIMIT;
            let present = state.sessions.activity_if_idle(self.peer, self.id);
            let was_idle =
                std::mem::replace(&mut activity, present) == present && present.is_some();
            idle = if was_idle { idle + TICK } else { Duration::ZERO };
            if idle >= idle_limit && is_sound {
                if state.membership.is_up(self.peer) {
                    return Err(Failure::Idle);
                }
                let (time, address) = (state.now(), self.address());
                state.membership.hail(time, self.peer, address);
                idle = Duration::ZERO;
            }
            previous_tick = Instant::now();
            since_heartbeat += TICK;
            if since_heartbeat >= HEARTBEAT {
                since_heartbeat = Duration::ZERO;
                state.sessions.heartbeat(self.peer, self.id);
                self.wake.notify_one();
            }
        }
    }

    fn idle_limit(&self) -> Duration {
        let state = self.hub.lock();
        let (shortest, longest) = (state.idle_limit, CONVERSATION_FACTOR * state.idle_limit);
        let rested = state.membership.get(self.peer).and_then(|known| known.rested);
        let pause =
            rested.map(|time| shortest + state.now() - time).filter(|pause| *pause < longest);
        pause.map_or(shortest, |pause| longest.min(2 * pause))
    }

    fn finish(&self, failure: Failure) {
        let (hub, peer) = (&self.hub, self.peer);
        let reason = self.connection.close_reason();
        debug!(target: LOG, %peer, address = %self.address(), ?failure, ?reason, "link closed");
        if let Failure::Malformed(malformed) = failure {
            return close_malformed(hub, peer, Some(self.id), malformed.0);
        }
        let is_idle = match &reason {
            Some(ConnectionError::ApplicationClosed(close)) => {
                close.error_code == (Close::Idle as u32).into()
            }
            // The peer lives, and has forgotten a connection whose closing was lost.
            Some(ConnectionError::Reset) => true,
            _ => matches!(failure, Failure::Idle),
        };
        if let Some(ConnectionError::ApplicationClosed(close)) = reason {
            if close.error_code == (Close::Exit as u32).into() {
                hub.lock().sessions.end(peer, Departure::Exited);
            } else if close.error_code == (Close::Malformed as u32).into() {
                let reason = one_line(&String::from_utf8_lossy(&close.reason));
                let text = format!("VM {peer} could not read what this VM sent: {reason}");
                hub.warn_once([format!("malformed to {peer}")], text);
            }
        }
        hub.lock().close(self.id, if is_idle { Close::Idle } else { Close::Silent }, "");
        hub.attention.notify_one();
    }

    fn address(&self) -> SocketAddr {
        socket::canonical(self.connection.remote_address())
    }
}
