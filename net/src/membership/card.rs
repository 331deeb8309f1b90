//! What the members of a network know of each other.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::PeerId;

/// A VM that offers more topics than this is asked about every topic. More would let fewer cards fit a
/// datagram.
const MAX_OFFERS: usize = 16;

/// A VM, as gossip describes it. The order of the fields is the wire format.
///
/// A card is never changed. Its VM replaces it by one of a later generation when it offers another
/// topic, has moved, or has been taken for dead.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Card {
    pub id: PeerId,
    pub generation: u32,
    /// Where the VM that passes the card on reaches it. A VM does not know its own.
    pub address: Option<SocketAddr>,
    /// Whether it listens on all the addresses of its machine.
    pub is_everywhere: bool,
    pub offers: Offers,
}

impl Card {
    /// The card of a VM that has not joined yet.
    pub fn blank(id: PeerId) -> Card {
        Card { id, generation: 0, address: None, is_everywhere: false, offers: Offers::default() }
    }

    pub fn successor(&self) -> Card {
        Card { generation: self.generation.saturating_add(1), ..self.clone() }
    }

    /// Makes the address, which the VM at `source` has passed on, mean the same to this VM.
    pub fn localize(&mut self, source: SocketAddr) {
        let Some(address) = &mut self.address else { return };
        if address.ip().is_loopback() && !source.ip().is_loopback() {
            let mut on_that_machine = source;
            on_that_machine.set_port(address.port());
            self.address = self.is_everywhere.then_some(on_that_machine);
        } else if let SocketAddr::V6(address) = address
            && address.ip().is_unicast_link_local()
        {
            match source {
                SocketAddr::V6(source) if source.scope_id() != 0 => {
                    address.set_scope_id(source.scope_id());
                }
                _ => self.address = None,
            }
        }
    }
}

impl PartialEq for Card {
    fn eq(&self, other: &Card) -> bool {
        self.id == other.id && self.generation == other.generation
    }
}

impl Eq for Card {}

impl foca::Identity for Card {
    type Addr = PeerId;

    fn renew(&self) -> Option<Card> {
        Some(self.successor())
    }

    fn addr(&self) -> PeerId {
        self.id
    }

    fn win_addr_conflict(&self, other: &Card) -> bool {
        self.generation > other.generation
    }
}

/// Stands for the name of a topic. Two names with the same mark cost only a needless question.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Mark(pub [u8; 2]);

impl Mark {
    pub fn of(topic: &str) -> Mark {
        let digest = ring::digest::digest(&ring::digest::SHA256, topic.as_bytes());
        Mark([digest.as_ref()[0], digest.as_ref()[1]])
    }
}

/// The topics under which a VM may have publications.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Offers {
    Only(Box<[Mark]>),
    Anything,
}

impl Default for Offers {
    fn default() -> Offers {
        Offers::Only(Box::default())
    }
}

impl Offers {
    pub fn of(marks: impl Iterator<Item = Mark>) -> Offers {
        let marks: Box<[Mark]> = marks.take(MAX_OFFERS + 1).collect();
        if marks.len() > MAX_OFFERS { Offers::Anything } else { Offers::Only(marks) }
    }

    pub fn may_include(&self, mark: Mark) -> bool {
        match self {
            Offers::Only(marks) => marks.contains(&mark),
            Offers::Anything => true,
        }
    }
}
