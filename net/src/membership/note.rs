//! What members say to each other in datagrams. The order of variants and fields is the wire format.
//!
//! Any note may be lost, so whatever matters is said again until it has had its effect.

use foca::{Incarnation, Member, Message};
use serde::{Deserialize, Serialize};

use super::card::Card;

/// The contents of one datagram.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Note {
    /// A step of SWIM, with the news that rides on it.
    Gossip {
        card: Card,
        incarnation: Incarnation,
        message: Message<Card>,
        news: Vec<Member<Card>>,
    },
    /// Asks for an `Answer`, which shows that both directions work.
    Hail(Greeting),
    Answer(Greeting),
    /// Asks for a `Roll` if the receiver's list of members has another digest.
    Compare {
        digest: u64,
    },
    /// A part of the sender's list. The last part of one that was asked for asks for the receiver's.
    Roll {
        entries: Vec<Entry>,
        wants_roll: bool,
    },
    /// The sender is leaving. It takes the place of closing a link.
    Farewell(Leave),
    /// Answers a `Farewell`.
    Noted,
}

/// Who sends a hail or an answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub card: Card,
    /// The generation of the receiver that the sender takes for dead.
    pub buried: Option<u32>,
    /// The port that the sender listens on, and for how many milliseconds it has.
    pub port: u16,
    pub age: u64,
}

/// One member in a roll.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub card: Card,
    pub is_up: bool,
}

/// How a VM leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Leave {
    Offline,
    Exit,
}

impl Note {
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a note can be written to memory")
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Note> {
        let (note, rest) = postcard::take_from_bytes(bytes).ok()?;
        rest.is_empty().then_some(note)
    }

    /// The sender's own card, if it has one.
    pub fn card_mut(&mut self) -> Option<&mut Card> {
        match self {
            Note::Gossip { card, .. } => Some(card),
            Note::Hail(greeting) | Note::Answer(greeting) => Some(&mut greeting.card),
            Note::Compare { .. } | Note::Roll { .. } | Note::Farewell(_) | Note::Noted => None,
        }
    }
}
