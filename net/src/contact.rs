//! Keeping in touch with peers that have no link: what membership, vigils and sessions ask of each other.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::PeerId;
use crate::address_book::Need;
use crate::hub::State;
use crate::limits::{REDIAL, STALL_LIMIT};
use crate::membership::{Leave, Note, Output};
use crate::session::{Close, Departure, Standing};
use crate::vigils::Verdict;

/// A note that is ready to be sealed and sent.
pub(crate) struct Outgoing {
    pub to: PeerId,
    pub address: SocketAddr,
    pub note: Note,
}

impl State {
    /// The membership's time.
    pub fn now(&self) -> Duration {
        self.epoch.elapsed()
    }

    pub fn need(&self, peer: PeerId) -> Need {
        if let Some(link) = self.link_to(peer) {
            return if link.silence < STALL_LIMIT { Need::Linked } else { Need::Missing };
        }
        match self.sessions.standing(peer) {
            Some(Standing::Calling) => Need::Called,
            Some(Standing::Away) if self.vigils.has_answered(peer) => Need::Called,
            Some(Standing::Away) => Need::Sought(self.vigils.search_pause(peer)),
            Some(Standing::Resting) if self.vigils.is_stalled(peer) => Need::Sought(REDIAL),
            Some(Standing::Resting | Standing::Linked) => Need::Resting,
            None if self.sessions.knows(peer) => Need::Missing,
            None if self.membership.is_up(peer) => Need::Resting,
            None => Need::Stranger,
        }
    }

    /// Whether a message for `peer` would be sent now, as far as this VM knows.
    pub fn is_in_reach(&self, peer: PeerId) -> bool {
        if self.sessions.knows(peer) {
            self.sessions.is_connected(peer)
        } else {
            self.online && self.membership.is_up(peer)
        }
    }

    /// The session with `peer` may need a link. True if the upkeep task should look at that now.
    pub fn call(&mut self, peer: PeerId) -> bool {
        let before = self.sessions.standing(peer);
        if before.is_none() && self.membership.is_up(peer) {
            if self.online {
                self.sessions.presume_connected(peer);
            }
            self.sessions.note_member(peer);
        }
        let is_urgent = match self.sessions.standing(peer) {
            Some(Standing::Calling) => !self.addresses.has_dialled(peer),
            Some(Standing::Away) => before.is_none(),
            _ => false,
        };
        if is_urgent {
            self.attend_to(peer);
        }
        is_urgent
    }

    /// Starts a vigil for `peer`, at the address that the membership has for it.
    pub fn attend_to(&mut self, peer: PeerId) {
        self.vigils.open(peer);
        if let Some(address) = self.membership.address_of(peer) {
            self.addresses.prefer(peer, address, Instant::now());
        }
    }

    /// Closes every link, and lets each peer know.
    pub fn go_offline(&mut self) {
        self.online = false;
        self.say_farewell(Leave::Offline);
        for peer in Vec::from_iter(self.sessions.unlinked()) {
            self.lose(peer);
        }
        self.close_all(Close::Offline);
    }

    /// Tells the network, and the peers that no link would tell.
    pub fn say_farewell(&mut self, how: Leave) {
        self.membership.leave(self.now(), how, self.sessions.unlinked().collect());
    }

    /// Disconnects a peer that has no link.
    fn lose(&mut self, peer: PeerId) {
        if !self.sessions.is_connected(peer) || self.sessions.link_of(peer).is_some() {
            return;
        }
        self.sessions.lose(peer);
        self.vigils.close(peer);
        self.attend_to(peer);
        let Some(known) = self.membership.get(peer) else { return };
        let Some(address) = known.card.address else { return };
        let own_port = known.tenure.map(|tenure| tenure.port);
        if own_port.map_or(address.ip().is_loopback(), |port| port == address.port()) {
            let heard = known.heard.map_or_else(Instant::now, |time| self.epoch + time);
            self.last_seen.insert(peer, (address, heard));
        }
    }

    /// Lets a tick pass for the vigils.
    pub fn keep_vigils(&mut self) {
        for (peer, verdict) in self.vigils.tick(|peer| self.sessions.standing(peer)) {
            match verdict {
                Verdict::Hail => self.hail(peer),
                Verdict::Lost => self.lose(peer),
            }
        }
    }

    pub fn hail(&mut self, peer: PeerId) {
        if let Some(address) = self.membership.address_of(peer) {
            self.membership.hail(self.now(), peer, address);
        }
    }

    /// Acts on what the membership has found, and adds its notes to `outgoing`. True if that may have
    /// changed whom to dial.
    pub fn follow_membership(&mut self, outgoing: &mut Vec<Outgoing>) -> bool {
        let mut concerns_dialling = false;
        while let Some(output) = self.membership.next_output() {
            match output {
                Output::Send { to, address, note } => outgoing.push(Outgoing { to, address, note }),
                Output::Up(peer) => concerns_dialling |= self.member_is_up(peer),
                Output::Down(peer) => {
                    if self.sessions.standing(peer) == Some(Standing::Resting) {
                        self.vigils.doubt(peer);
                    }
                    concerns_dialling = true;
                }
                Output::Answered(peer, address) => {
                    concerns_dialling |= self.answered(peer, address)
                }
                Output::Left(peer, Leave::Offline) => {
                    self.lose(peer);
                    concerns_dialling = true;
                }
                Output::Left(peer, Leave::Exit) => self.sessions.end(peer, Departure::Exited),
                Output::Lead(peer, topic) => self.leads.push_back((peer, topic)),
            }
        }
        concerns_dialling
    }

    fn member_is_up(&mut self, peer: PeerId) -> bool {
        self.introduce_to_older(peer);
        self.sessions.note_member(peer);
        let is_awaited =
            matches!(self.sessions.standing(peer), Some(Standing::Away | Standing::Calling));
        if is_awaited {
            self.attend_to(peer);
            self.hail(peer);
        }
        is_awaited
    }

    fn answered(&mut self, peer: PeerId, address: SocketAddr) -> bool {
        let standing = self.sessions.standing(peer);
        let is_back = standing == Some(Standing::Away) && !self.vigils.has_answered(peer);
        if is_back || standing == Some(Standing::Calling) {
            self.addresses.prefer(peer, address, Instant::now());
        }
        if is_back {
            self.addresses.hurry_for(peer);
        }
        if is_back || self.vigils.is_open(peer) {
            self.vigils.answered(peer);
        }
        is_back
    }
}
