//! Agreeing on one link for a session, and on whether the session still exists.
//!
//! Both VMs may dial at once, at several addresses. The one with the lower identity, the *leader*,
//! picks one link and offers it; the *follower* takes the highest-numbered offer that it has seen.
//!
//! ```text
//! leader                                     follower
//!   | Resume { offer, token, peer_token } ------> |  leaves its old link
//!   | <------ Resume { offer, token, peer_token } |  sends from the leader's `progress`
//!   | sends from the follower's `progress`        |
//! ```
//!
//! A VM that has the start of a long message sends `ResumeWithin`, which adds how much. It takes
//! nothing more from its old link by then, so that figure is exact.
//!
//! Each half of a session has a token. A VM that sees its peer's token change knows that the peer
//! gave the session up, so it ends its own half too, and they start afresh on the same link.

use super::{Attachment, Carrier, Close, Departure, LinkId, Output, Sessions};
use crate::PeerId;
use crate::frame::{Malformed, Resume};
use crate::version::Version;

impl Sessions {
    /// An authenticated `link` to `peer` has exchanged greetings. The leader prefers the link that
    /// it already has, unless that one has `stalled`.
    pub fn link_opened(&mut self, peer: PeerId, link: LinkId, stalled: bool) {
        if self.has_exited(peer) {
            self.outputs.push_back(Output::Close(link, Close::Redundant));
        } else if self.id < peer {
            if self.link_of(peer).is_none() || stalled {
                // The follower closes the old link once it has the new, so it sees no gap.
                self.offer(peer, link);
            } else {
                self.outputs.push_back(Output::Close(link, Close::Redundant));
            }
        }
    }

    /// The peer has `offset` bytes of the message after those that `resume` acknowledges.
    pub(super) fn receive_resume(
        &mut self,
        carrier: Carrier,
        resume: Resume,
        offset: u64,
    ) -> Result<(), Malformed> {
        let Carrier { peer, link, .. } = carrier;
        let current = self.attachment(peer, link);
        if current.is_some_and(|attachment| attachment.open) {
            return Err(Malformed("a session was resumed twice"));
        }
        if self.id > peer {
            self.receive_offer(carrier, resume, offset)
        } else if current.is_some() {
            self.receive_answer(carrier, resume, offset)
        } else {
            Ok(())
        }
    }

    fn offer(&mut self, peer: PeerId, link: LinkId) {
        let offer = self.fresh_number();
        let session = self.session(peer);
        session.offer = offer;
        session.attachment = Some(Attachment::new(link));
    }

    fn receive_offer(
        &mut self,
        carrier: Carrier,
        offer: Resume,
        offset: u64,
    ) -> Result<(), Malformed> {
        let Carrier { peer, link, .. } = carrier;
        if self.has_exited(peer) || offer.offer <= self.session(peer).offer {
            self.outputs.push_back(Output::Close(link, Close::Redundant));
            return Ok(());
        }
        if let Some(old) = self.session(peer).attachment.take().filter(|old| old.link != link) {
            self.outputs.push_back(Output::Close(old.link, Close::Redundant));
        }
        self.end_if_abandoned(peer, offer);
        let session = self.session(peer);
        session.offer = offer.offer;
        session.attachment = Some(Attachment::new(link));
        if offer.peer_token.is_some_and(|token| token != session.token) {
            // The leader means a session that we gave up. Our answer tells it so.
            return Ok(());
        }
        self.open(carrier, offer, offset)
    }

    fn receive_answer(
        &mut self,
        carrier: Carrier,
        answer: Resume,
        offset: u64,
    ) -> Result<(), Malformed> {
        let Carrier { peer, link, .. } = carrier;
        if self.end_if_abandoned(peer, answer) {
            self.offer(peer, link);
            return Ok(());
        }
        let session = self.session(peer);
        if answer.offer != session.offer || answer.peer_token != Some(session.token) {
            return Err(Malformed("an answer does not match the offer"));
        }
        self.open(carrier, answer, offset)
    }

    /// Ends our half if `resume` shows that the peer's half is no longer the one that we joined.
    fn end_if_abandoned(&mut self, peer: PeerId, resume: Resume) -> bool {
        let session = self.session(peer);
        let abandoned = session.peer_token.is_some_and(|token| token != resume.token);
        if abandoned {
            // The link lives on, for the next session.
            session.attachment = None;
            self.end(peer, Departure::Lost);
        }
        abandoned
    }

    fn open(&mut self, carrier: Carrier, resume: Resume, offset: u64) -> Result<(), Malformed> {
        let (peer, piece) = (carrier.peer, self.capacity.piece);
        let session = self.session(peer);
        session.outbox.acknowledge(resume.progress)?;
        let is_stuck = carrier.version < Version::Pieces && session.outbox.note_setback(piece);
        session.outbox.rewind(offset)?;
        session.peer_token = Some(resume.token);
        session.gossips = carrier.version >= Version::Gossip;
        session.away_since = None;
        if let Some(attachment) = &mut session.attachment {
            attachment.open = true;
        }
        if !std::mem::replace(&mut session.connected, true) {
            let token = session.token;
            self.outputs.push_back(Output::Connected { peer, token });
        }
        if is_stuck {
            self.outputs.push_back(Output::NoProgress(peer));
        }
        Ok(())
    }
}
