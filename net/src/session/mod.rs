//! Exactly-once, in-order delivery over connections that come and go.
//!
//! A *link* is one connection: an ordered stream that may break anywhere. A *session* is all that
//! two VMs ever say to each other. Its messages are numbered, kept until acknowledged, and sent
//! again from wherever the receiver says that it stopped; a number seen before is dropped.
//! A long message goes in *pieces*, so that the receiver can also say that it stopped within one.
//!
//! [`Sessions`] has no sockets, threads or clock. The caller reports what happens to links, asks
//! each link what to [`transmit`](Sessions::transmit), and acts on [`Output`]s. That is what lets
//! a simulation try thousands of cuts a second.

mod departed;
mod inbox;
mod outbox;
mod rest;
mod resume;
mod setbacks;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use departed::Departed;
pub(crate) use departed::Departure;
use inbox::Inbox;
use outbox::Outbox;
pub(crate) use rest::Standing;

use crate::frame::{Frame, Malformed, Resume};
use crate::version::Version;
use crate::{PeerId, SendError, limits};

/// Names a link within this VM.
pub(crate) type LinkId = u64;

/// One link, as its frames are given to a session and taken from it.
#[derive(Clone, Copy)]
pub(crate) struct Carrier {
    pub peer: PeerId,
    pub link: LinkId,
    pub version: Version,
}

/// Why a link is closed. The number is the QUIC application error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Close {
    Offline = 0,
    Exit = 1,
    Redundant = 2,
    Silent = 3,
    Malformed = 4,
    SessionEnded = 5,
    Idle = 6,
}

/// What the caller must do or report, in order.
#[derive(Debug)]
pub(crate) enum Output {
    Connected {
        peer: PeerId,
        token: u64,
    },
    Disconnected(PeerId),
    Gone(PeerId),
    Received {
        peer: PeerId,
        bytes: Vec<u8>,
        charge: Charge,
    },
    Close(LinkId, Close),
    /// A long message to or from this peer keeps starting again, for want of pieces.
    NoProgress(PeerId),
}

/// What a received message owes to its session's budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Charge {
    token: u64,
    cost: usize,
}

/// Whether the outbox limit applies to a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    Ordinary,
    /// Small bookkeeping, which is exempt.
    Control,
}

/// A snapshot of what a node holds. Bytes include a fixed overhead for each message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// The other VMs: the members of the network, and the peers whose sessions wait for them.
    pub peers: usize,
    /// Those that are in reach, as far as this VM knows.
    pub connected_peers: usize,
    /// Those that have a session.
    pub sessions: usize,
    /// Open connections.
    pub links: usize,
    /// How often a changed key file has been put to use.
    pub key_changes: usize,
    /// Outgoing messages that are not acknowledged yet.
    pub buffered_messages: usize,
    /// The size of those messages.
    pub buffered_bytes: usize,
    /// The size of the received messages whose [`Credit`](crate::Credit) is still held.
    pub held_bytes: usize,
}

/// The sizes that a simulation shrinks in order to reach them.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub outbox: usize,
    pub receive_budget: usize,
    /// How much one `transmit` hands over. More saves calls; less holds the lock more briefly.
    pub batch: usize,
    /// The most bytes of a message in one frame, where the link has pieces.
    pub piece: usize,
}

impl Default for Capacity {
    fn default() -> Capacity {
        Capacity {
            outbox: limits::OUTBOX_LIMIT,
            receive_budget: limits::RECEIVE_BUDGET,
            batch: 64 << 10,
            piece: limits::PIECE,
        }
    }
}

/// How near this VM is to exiting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Running,
    /// Acknowledgements are asked for at once.
    Draining,
    /// Links say goodbye, and then nothing.
    Leaving,
}

fn cost(message: &[u8]) -> usize {
    message.len() + limits::MESSAGE_OVERHEAD
}

struct Session {
    token: u64,
    peer_token: Option<u64>,
    /// The latest offer made or taken.
    offer: u64,
    attachment: Option<Attachment>,
    /// What the layer above was last told. It stays true while one link replaces another.
    connected: bool,
    /// Whether the peer speaks [`Version::Gossip`], so that the session can rest.
    gossips: bool,
    away_since: Option<Duration>,
    outbox: Outbox,
    inbox: Inbox,
}

/// A session's use of its one current link. Frames from any other link are ignored.
#[derive(Clone, Copy)]
struct Attachment {
    link: LinkId,
    /// Whether messages may flow.
    open: bool,
    owes_resume: bool,
    owes_ack: bool,
    asked_for_ack: bool,
    said_goodbye: bool,
}

impl Attachment {
    fn new(link: LinkId) -> Attachment {
        Attachment {
            link,
            open: false,
            owes_resume: true,
            owes_ack: false,
            asked_for_ack: false,
            said_goodbye: false,
        }
    }
}

/// All the sessions of one VM.
pub(crate) struct Sessions {
    id: PeerId,
    capacity: Capacity,
    pub phase: Phase,
    sessions: BTreeMap<PeerId, Session>,
    departed: Departed,
    outputs: VecDeque<Output>,
    last_number: u64,
}

impl Sessions {
    pub fn new(id: PeerId, capacity: Capacity) -> Sessions {
        Sessions {
            id,
            capacity,
            phase: Phase::Running,
            sessions: BTreeMap::new(),
            departed: Departed::default(),
            outputs: VecDeque::new(),
            last_number: 0,
        }
    }

    /// Makes sure of a session with `peer`, unless it is gone.
    pub fn expect(&mut self, peer: PeerId) -> bool {
        let possible = self.departed.get(peer).is_none();
        if possible {
            self.session(peer);
        }
        possible
    }

    /// Queues a message.
    pub fn send(&mut self, peer: PeerId, class: Class, bytes: Vec<u8>) -> Result<(), SendError> {
        if bytes.len() > limits::MAX_MESSAGE {
            return Err(SendError::TooLarge { size: bytes.len(), limit: limits::MAX_MESSAGE });
        }
        if self.departed.get(peer).is_some() {
            return Err(SendError::Gone);
        }
        let limit = self.capacity.outbox;
        let outbox = &mut self.session(peer).outbox;
        if class == Class::Ordinary && outbox.buffered() + cost(&bytes) > limit {
            return Err(SendError::OutboxFull { buffered: outbox.buffered(), limit });
        }
        outbox.push(bytes);
        Ok(())
    }

    /// Returns a message's charge. True if the peer should hear of it without delay.
    pub fn release(&mut self, peer: PeerId, charge: Charge) -> bool {
        let session = self.sessions.get_mut(&peer).filter(|s| s.token == charge.token);
        session.is_some_and(|session| {
            session.inbox.release(charge.cost);
            session.inbox.has_urgent_news()
        })
    }

    /// Takes in a frame. After an error the caller closes the link.
    pub fn receive(&mut self, carrier: Carrier, frame: Frame) -> Result<(), Malformed> {
        if frame.first_version() > carrier.version {
            return Err(Malformed("a frame is not of the agreed version"));
        }
        match frame {
            Frame::Resume(resume) => self.receive_resume(carrier, resume, 0),
            Frame::ResumeWithin { resume, offset } => self.receive_resume(carrier, resume, offset),
            _ => self.receive_in_session(carrier, frame),
        }
    }

    fn receive_in_session(&mut self, carrier: Carrier, frame: Frame) -> Result<(), Malformed> {
        let Carrier { peer, link, .. } = carrier;
        let Some(session) = self.sessions.get_mut(&peer) else { return Ok(()) };
        let Some(attachment) = session.attachment.as_mut().filter(|a| a.link == link) else {
            return Ok(());
        };
        let message = match frame {
            Frame::Goodbye => {
                self.end(peer, Departure::Exited);
                return Ok(());
            }
            _ if !attachment.open => return Err(Malformed("a frame came before the session")),
            Frame::Message { number, payload } => session.inbox.accept(number, payload)?,
            Frame::Piece { number, offset, is_last, payload } => {
                session.inbox.accept_piece(number, offset, is_last, &payload)?
            }
            Frame::Ack(progress) => {
                attachment.asked_for_ack = false;
                session.outbox.acknowledge(progress)?;
                None
            }
            Frame::AckRequest => {
                attachment.owes_ack = true;
                None
            }
            _ => return Err(Malformed("a frame is out of place")),
        };
        if let Some(bytes) = message {
            let charge = Charge { token: session.token, cost: cost(&bytes) };
            self.outputs.push_back(Output::Received { peer, bytes, charge });
        }
        Ok(())
    }

    /// Appends what a link should send now. Call it again until it appends nothing.
    pub fn transmit(&mut self, carrier: Carrier, frames: &mut Vec<Frame>) {
        let Carrier { peer, link, version } = carrier;
        let Some(session) = self.sessions.get_mut(&peer) else { return };
        let Session { token, peer_token, offer, attachment, outbox, inbox, .. } = session;
        let Some(attachment) = attachment.as_mut().filter(|a| a.link == link && !a.said_goodbye)
        else {
            return;
        };
        let start = frames.len();
        if std::mem::take(&mut attachment.owes_resume) {
            let (offer, token, peer_token) = (*offer, *token, *peer_token);
            let resume = Resume { offer, token, peer_token, progress: inbox.report() };
            if inbox.offset() > 0 && version >= Version::Pieces {
                frames.push(Frame::ResumeWithin { resume, offset: inbox.offset() });
            } else {
                frames.push(Frame::Resume(resume));
            }
        }
        if !attachment.open {
            return;
        }
        outbox.transmit(&self.capacity, version, frames);
        let leaving = self.phase == Phase::Leaving;
        let rides_along = inbox.has_news() && (leaving || frames.len() > start);
        if std::mem::take(&mut attachment.owes_ack) || rides_along || inbox.has_urgent_news() {
            frames.push(Frame::Ack(inbox.report()));
        }
        if self.phase == Phase::Draining && outbox.in_flight() && !attachment.asked_for_ack {
            attachment.asked_for_ack = true;
            frames.push(Frame::AckRequest);
        }
        if leaving {
            attachment.said_goodbye = true;
            frames.push(Frame::Goodbye);
        }
    }

    /// Has `link` send an acknowledgement even if there is nothing new in it.
    pub fn heartbeat(&mut self, peer: PeerId, link: LinkId) {
        let attachment = self.sessions.get_mut(&peer).and_then(|s| s.attachment.as_mut());
        if let Some(attachment) = attachment.filter(|a| a.link == link) {
            attachment.owes_ack = true;
        }
    }

    /// Notes that a link has ended with this many `bytes` of a frame read, which are lost.
    pub fn frame_cut_short(&mut self, peer: PeerId, bytes: usize) {
        // No piece is this long, even with its header.
        if bytes > 2 * self.capacity.piece
            && let Some(session) = self.sessions.get_mut(&peer)
            && session.inbox.note_setback()
        {
            self.outputs.push_back(Output::NoProgress(peer));
        }
    }

    pub fn link_closed(&mut self, peer: PeerId, link: LinkId) {
        if self.attachment(peer, link).is_some() {
            let session = self.session(peer);
            session.attachment = None;
            if std::mem::take(&mut session.connected) {
                self.outputs.push_back(Output::Disconnected(peer));
            }
        }
    }

    /// Ends the session with `peer` and frees all that it holds.
    pub fn end(&mut self, peer: PeerId, departure: Departure) {
        let Some(session) = self.sessions.remove(&peer) else { return };
        if let Some(attachment) = session.attachment {
            self.outputs.push_back(Output::Close(attachment.link, Close::SessionEnded));
        }
        if session.connected {
            self.outputs.push_back(Output::Disconnected(peer));
        }
        // A failed attempt to start afresh is no news: the peer has been gone all along.
        if session.peer_token.is_some() || self.departed.get(peer).is_none() {
            self.outputs.push_back(Output::Gone(peer));
        }
        self.departed.insert(peer, departure);
    }

    /// Ends the sessions of peers that have been away too long. `now` counts from any fixed start.
    pub fn expire(&mut self, now: Duration) {
        let mut expired = Vec::new();
        for (&peer, session) in self.sessions.iter_mut().filter(|(_, s)| !s.connected) {
            if now - *session.away_since.get_or_insert(now) >= limits::ABSENCE_LIMIT {
                expired.push(peer);
            }
        }
        for peer in expired {
            self.end(peer, Departure::Lost);
        }
    }

    pub fn next_output(&mut self) -> Option<Output> {
        let output = self.outputs.pop_front()?;
        // Sends are refused until the layer above has heard `Gone`, so that nothing meant for an
        // old session can slip into its successor.
        if let Output::Connected { peer, token } = output
            && self.sessions.get(&peer).is_some_and(|session| session.token == token)
        {
            self.departed.remove(peer);
        }
        Some(output)
    }

    pub fn link_of(&self, peer: PeerId) -> Option<LinkId> {
        Some(self.sessions.get(&peer)?.attachment?.link)
    }

    pub fn knows(&self, peer: PeerId) -> bool {
        self.sessions.contains_key(&peer)
    }

    pub fn has_exited(&self, peer: PeerId) -> bool {
        self.departed.get(peer) == Some(Departure::Exited)
    }

    pub fn is_connected(&self, peer: PeerId) -> bool {
        self.sessions.get(&peer).is_some_and(|session| session.connected)
    }

    /// Whether `peer` has yet to acknowledge something.
    pub fn is_behind(&self, peer: PeerId) -> bool {
        self.sessions.get(&peer).is_some_and(|session| session.outbox.len() > 0)
    }

    /// Every peer with a session.
    pub fn peers(&self) -> impl Iterator<Item = PeerId> {
        self.sessions.keys().copied()
    }

    pub fn statistics(&self) -> Statistics {
        let sessions = self.sessions.len();
        let mut total = Statistics { peers: sessions, sessions, ..Statistics::default() };
        for session in self.sessions.values() {
            total.connected_peers += usize::from(session.connected);
            total.buffered_messages += session.outbox.len();
            total.buffered_bytes += session.outbox.buffered();
            total.held_bytes += session.inbox.held();
        }
        total
    }

    fn attachment(&self, peer: PeerId, link: LinkId) -> Option<Attachment> {
        self.sessions.get(&peer)?.attachment.filter(|attachment| attachment.link == link)
    }

    /// A number for a token or an offer, greater than all before it.
    fn fresh_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    /// The session with `peer`, started if there is none.
    fn session(&mut self, peer: PeerId) -> &mut Session {
        self.sessions.entry(peer).or_insert_with(|| {
            self.last_number += 1;
            Session {
                token: self.last_number,
                peer_token: None,
                offer: 0,
                attachment: None,
                connected: false,
                gossips: false,
                away_since: None,
                outbox: Outbox::default(),
                inbox: Inbox::new(self.capacity.receive_budget),
            }
        })
    }
}
