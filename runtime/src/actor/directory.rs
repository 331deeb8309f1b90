//! Service discovery between the actors of this VM.

use std::collections::BTreeMap;
use std::sync::Arc;

use frontend::{Symbol, sym};
use parking_lot::Mutex;

use super::{Actor, Packet, Reference};
use crate::tag::Tag;

struct Publication {
    /// Kept so that an actor which has published only an isolate stays alive as well.
    owner: Arc<Actor>,
    topic: Tag,
    service: Packet,
}

struct Subscription {
    topic: Symbol,
    subscriber: Arc<Reference>,
}

#[derive(Default)]
struct Entries {
    publications: BTreeMap<u64, Publication>,
    subscriptions: BTreeMap<u64, Subscription>,
    next_id: u64,
}

/// Matches publications with the subscriptions to a supertype of their topic.
#[derive(Default)]
pub(crate) struct Directory(Mutex<Entries>);

fn introduce(publication: &Publication, subscription: &Subscription) {
    if publication.topic.is_subtype_of(subscription.topic)
        && !Arc::ptr_eq(&publication.owner, &subscription.subscriber.owner)
    {
        subscription.subscriber.clone().call(sym!("discovered"), publication.service.clone());
    }
}

impl Directory {
    pub fn publish(&self, owner: Arc<Actor>, topic: Tag, service: Packet) -> u64 {
        let (mut entries, publication) = (self.0.lock(), Publication { owner, topic, service });
        entries
            .subscriptions
            .values()
            .for_each(|subscription| introduce(&publication, subscription));
        entries.next_id += 1;
        let id = entries.next_id;
        entries.publications.insert(id, publication);
        id
    }

    /// Sends `discovered(service)` to `subscriber` for each match, now and later.
    pub fn subscribe(&self, topic: Symbol, subscriber: Arc<Reference>) -> u64 {
        let (mut entries, subscription) = (self.0.lock(), Subscription { topic, subscriber });
        entries.publications.values().for_each(|publication| introduce(publication, &subscription));
        entries.next_id += 1;
        let id = entries.next_id;
        entries.subscriptions.insert(id, subscription);
        id
    }

    /// Ends a publication or a subscription.
    pub fn withdraw(&self, id: u64) {
        let mut entries = self.0.lock();
        let removed = (entries.publications.remove(&id), entries.subscriptions.remove(&id));
        drop((entries, removed));
    }
}
