//! Sessions that are connected without a link.
//!
//! A link that has nothing to carry is closed, and its session *rests*: the layer above is told
//! nothing, and the next message has a new link dialled. That is the same as any other change of link,
//! so a message that crosses the closing is not lost. Only VMs that gossip can do this, because hails
//! must take over the work of the link's heartbeats.

use super::{Departure, LinkId, Output, Session, Sessions};
use crate::PeerId;

/// Where a session with a VM that gossips stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Linked,
    /// It is connected, and needs no link.
    Resting,
    /// It is connected, and waits for a link.
    Calling,
    /// It is disconnected.
    Away,
}

impl Session {
    fn standing(&self) -> Option<Standing> {
        // A peer hears of a session through its first link, and only then says when it leaves.
        let needs_link = self.outbox.len() > 0 || self.peer_token.is_none();
        match (self.attachment, self.connected) {
            _ if !self.gossips => None,
            (Some(_), _) => Some(Standing::Linked),
            (None, false) => Some(Standing::Away),
            (None, true) if needs_link => Some(Standing::Calling),
            (None, true) => Some(Standing::Resting),
        }
    }
}

impl Sessions {
    /// Nothing if there is no session, or its peer is not known to gossip.
    pub fn standing(&self, peer: PeerId) -> Option<Standing> {
        self.sessions.get(&peer)?.standing()
    }

    /// The peers that are connected and have no link.
    pub fn unlinked(&self) -> impl Iterator<Item = PeerId> {
        let sessions = self.sessions.iter();
        sessions.filter(|(_, s)| s.connected && s.attachment.is_none()).map(|(peer, _)| *peer)
    }

    /// Takes a member that this VM has had no dealings with to be connected, until that proves wrong.
    /// Otherwise each reference to such a VM would start with a disconnection.
    pub fn presume_connected(&mut self, peer: PeerId) {
        let Some(session) = self.sessions.get_mut(&peer).filter(|s| !s.gossips) else { return };
        session.gossips = true;
        if !std::mem::replace(&mut session.connected, true) {
            session.away_since = None;
            self.outputs.push_back(Output::Connected { peer, token: session.token });
        }
    }

    /// `peer` has turned up as a member. If it had been given up, a fresh session waits for a link.
    pub fn note_member(&mut self, peer: PeerId) {
        if self.knows(peer) || self.departed.get(peer) == Some(Departure::Lost) {
            self.session(peer).gossips = true;
        }
    }

    /// A number that grows with each message, if `link` could be closed now. A peer that waits for
    /// credit would only open another.
    pub fn activity_if_idle(&self, peer: PeerId, link: LinkId) -> Option<u64> {
        let session = self.sessions.get(&peer).filter(|session| session.gossips)?;
        let is_open = self.attachment(peer, link)?.open;
        let is_idle = is_open && session.outbox.len() == 0 && !session.inbox.keeps_peer_waiting();
        is_idle.then(|| session.outbox.acknowledged() + session.inbox.received())
    }

    /// `link` has been closed, though its peer is in reach.
    pub fn link_rested(&mut self, peer: PeerId, link: LinkId) {
        if self.standing(peer).is_none() {
            self.link_closed(peer, link);
        } else if self.attachment(peer, link).is_some() {
            self.session(peer).attachment = None;
        }
    }

    /// A peer without a link is out of reach.
    pub fn lose(&mut self, peer: PeerId) {
        if let Some(Standing::Resting | Standing::Calling) = self.standing(peer) {
            self.session(peer).connected = false;
            self.outputs.push_back(Output::Disconnected(peer));
        }
    }
}
