//! What other VMs keep alive here, for a service's owner.
//!
//! A cycle of references through several VMs is not collected, so it shows as exports that only ever
//! grow in number and age.

use std::collections::BTreeMap;
use std::time::Duration;

use frontend::Symbol;

use super::Network;
use super::wire::VmId;

/// How an object first left this VM. Its symbol is permanent.
#[derive(Clone, Copy)]
pub(super) enum Occasion {
    /// In a message, whose selector may be unknown.
    Message(Option<Symbol>),
    /// As the future that a message is to settle.
    Request(Option<Symbol>),
    Reply,
    Publication,
}

impl Occasion {
    fn describe(self) -> String {
        match self {
            Occasion::Message(Some(selector)) => format!("sent in {}", selector.as_str()),
            Occasion::Message(None) => "sent in a message".into(),
            Occasion::Request(Some(selector)) => format!("awaits {}", selector.as_str()),
            Occasion::Request(None) => "awaits a reply".into(),
            Occasion::Reply => "sent in a reply".into(),
            Occasion::Publication => "published".into(),
        }
    }
}

/// The objects of one kind that one other VM holds.
#[derive(Debug)]
pub struct Holding {
    /// That VM.
    pub holder: VmId,
    /// Where it is, if that is known.
    pub address: Option<String>,
    /// Whether it is connected.
    pub is_connected: bool,
    /// The number of the objects' actor.
    pub actor: u64,
    /// The names of their type tags.
    pub tags: Vec<String>,
    /// How they first left this VM, as a phrase.
    pub occasion: String,
    /// How many they are.
    pub count: usize,
    /// How long ago the first of them left.
    pub oldest: Duration,
}

impl Network {
    /// Every export with each VM that holds it, in groups, the largest first.
    pub fn holdings(&self) -> Vec<Holding> {
        let now = self.system.clock.elapsed();
        let mut groups = BTreeMap::<_, (usize, Duration)>::new();
        for (export, holder) in self.ledger.list() {
            let actor = export.reference.owner().map_or(0, |owner| owner.id);
            let tags = export.reference.tags().iter().map(|tag| tag.name().as_str().to_owned());
            let kind = (holder, actor, Vec::from_iter(tags), export.occasion.describe());
            let (count, oldest) = groups.entry(kind).or_default();
            *count += 1;
            *oldest = now.saturating_sub(export.since).max(*oldest);
        }
        let mut holdings = Vec::new();
        for ((holder, actor, tags, occasion), (count, oldest)) in groups {
            let is_connected = self.peers.lock().get(&holder).is_some_and(|peer| peer.connected);
            let address = self.transport.address_of(holder);
            holdings.push(Holding {
                holder,
                address,
                is_connected,
                actor,
                tags,
                occasion,
                count,
                oldest,
            });
        }
        holdings.sort_by_key(|holding| std::cmp::Reverse(holding.count));
        holdings
    }
}
