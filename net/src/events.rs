//! What a node tells the layer above it.

use std::fmt;
use std::sync::Weak;

use crate::PeerId;
use crate::hub::Hub;
use crate::session::Charge;

/// The receiver of a node's news.
///
/// Calls come one at a time, in order, on the I/O thread, with no lock held. They may use any
/// method of the node except `flush`. They must return promptly: while one runs, this VM is silent.
pub trait Events: Send + Sync {
    /// The session with `peer` has started or resumed. It precedes the peer's messages. A member
    /// with which this VM has no dealings has no session.
    fn connected(&self, peer: PeerId);

    /// A connected peer is out of reach. Messages for it wait.
    fn disconnected(&self, peer: PeerId);

    /// The session with `peer` has ended and its waiting messages are discarded: the peer exited,
    /// restarted, or stayed away beyond [`ABSENCE_LIMIT`](crate::limits::ABSENCE_LIMIT). A
    /// connected peer is reported `disconnected` first.
    ///
    /// Sending to it now fails. If it turns out to be alive it gets `gone` too, and `connected`
    /// then announces a fresh session.
    fn gone(&self, peer: PeerId);

    /// The next message from `peer`.
    fn received(&self, peer: PeerId, bytes: Vec<u8>, credit: Credit);

    /// `peer` may have publications under `topic`, which is [sought](crate::Node::seek). It may be said
    /// more than once, and is said again for each new session.
    fn lead(&self, _peer: PeerId, _topic: &str) {}

    /// One line for the user.
    fn warning(&self, text: &str);
}

/// A received message's share of its sender's [`RECEIVE_BUDGET`](crate::limits::RECEIVE_BUDGET).
/// Dropping it, on any thread, lets the sender send that much more.
pub struct Credit {
    pub(crate) hub: Weak<Hub>,
    pub(crate) peer: PeerId,
    pub(crate) charge: Charge,
}

impl Drop for Credit {
    fn drop(&mut self) {
        if let Some(hub) = self.hub.upgrade() {
            let mut state = hub.lock();
            if state.sessions.release(self.peer, self.charge) {
                state.wake(self.peer);
            }
        }
    }
}

impl fmt::Debug for Credit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credit").field("peer", &self.peer).finish_non_exhaustive()
    }
}
