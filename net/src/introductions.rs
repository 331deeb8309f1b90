//! Telling VMs that do not gossip of the others, and the others of them.
//!
//! Such a VM keeps a link to each VM that it hears of. Both sides are told, because either may be
//! the only one that can dial.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::hub::{LinkState, State};
use crate::{PeerId, socket};

impl State {
    /// `peer` has connected.
    pub fn introduce(&mut self, peer: PeerId) {
        self.introduce_to_older(peer);
        let Some(id) = self.sessions.link_of(peer) else { return };
        let Some(link) = self.links.get(&id) else { return };
        let others = if link.gossips() { self.older_peers() } else { self.all_peers() };
        if !link.gossips() {
            self.links.values_mut().for_each(|link| link.tell_of([peer]));
        }
        self.links.entry(id).and_modify(|link| link.tell_of(others));
    }

    pub fn introduce_to_older(&mut self, peer: PeerId) {
        self.links
            .values_mut()
            .filter(|link| !link.gossips())
            .for_each(|link| link.tell_of([peer]));
    }

    /// Repeats all introductions, for the VMs that could not meet at first.
    pub fn reintroduce(&mut self) {
        let older = self.older_peers();
        if older.is_empty() {
            return;
        }
        let all = self.all_peers();
        for link in self.links.values_mut() {
            link.tell_of(if link.gossips() { &older } else { &all }.iter().copied());
        }
    }

    /// Where to tell others that `peer` is.
    pub fn address_to_pass_on(&self, peer: PeerId) -> Option<SocketAddr> {
        let as_member = || self.membership.address_of(peer).filter(|_| self.membership.is_up(peer));
        let address = self.link_to(peer).map(LinkState::address).or_else(as_member);
        address.filter(|address| !socket::is_link_local(*address))
    }

    fn older_peers(&self) -> BTreeSet<PeerId> {
        self.links.values().filter(|link| !link.gossips()).map(|link| link.peer).collect()
    }

    fn all_peers(&self) -> BTreeSet<PeerId> {
        let members = self.membership.members().map(|known| known.card.id);
        members.chain(self.links.values().map(|link| link.peer)).collect()
    }
}

impl LinkState {
    fn tell_of(&mut self, peers: impl IntoIterator<Item = PeerId>) {
        self.introductions.extend(peers.into_iter().filter(|peer| *peer != self.peer));
        if !self.introductions.is_empty() {
            self.wake.notify_one();
        }
    }
}
