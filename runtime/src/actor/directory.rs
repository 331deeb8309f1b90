//! Service discovery. It knows this VM's subscriptions, and the publications of every VM.

use std::collections::BTreeMap;
use std::sync::Arc;

use frontend::{Symbol, sym};
use parking_lot::Mutex;

use super::{Actor, Packet, Reference};
use crate::instance;
use crate::reclaim::Live;
use crate::remote::wire::VmId;
use crate::tag::Tag;

struct Publication {
    /// The actor of a local one. Holding it keeps alive an actor that has published only an isolate.
    owner: Option<Arc<Actor>>,
    topic: Tag,
    service: Packet,
}

struct Subscription {
    topic: Symbol,
    subscriber: Arc<Reference>,
}

#[derive(Default)]
struct Remote {
    connected: bool,
    publications: BTreeMap<u64, Publication>,
}

#[derive(Default)]
struct Entries {
    publications: BTreeMap<u64, Publication>,
    subscriptions: BTreeMap<u64, Subscription>,
    remote: BTreeMap<VmId, Remote>,
    next_id: u64,
}

/// Matches publications with the subscriptions to a supertype of their topic.
#[derive(Default)]
pub(crate) struct Directory(Mutex<Entries>);

fn introduce(publication: &Publication, subscription: &Subscription) {
    let is_own = publication
        .owner
        .as_ref()
        .zip(subscription.subscriber.owner())
        .is_some_and(|(a, b)| Arc::ptr_eq(a, b));
    if publication.topic.is_subtype_of(subscription.topic) && !is_own {
        subscription.subscriber.clone().call(sym!("discovered"), publication.service.clone());
    }
}

impl Entries {
    fn offer(&self, publication: &Publication) {
        self.subscriptions.values().for_each(|subscription| introduce(publication, subscription));
    }

    fn number(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }
}

impl Directory {
    pub fn publish(&self, owner: Arc<Actor>, topic: Tag, service: Packet) -> u64 {
        let (mut entries, publication) =
            (self.0.lock(), Publication { owner: Some(owner), topic, service });
        let id = entries.number();
        entries.offer(&publication);
        instance::current()
            .network()
            .inspect(|network| network.publish(None, id, topic, &publication.service));
        entries.publications.insert(id, publication);
        id
    }

    /// Sends `discovered(service)` to `subscriber` for each match, now and later.
    pub fn subscribe(&self, topic: Symbol, subscriber: Arc<Reference>) -> u64 {
        let (mut entries, subscription) = (self.0.lock(), Subscription { topic, subscriber });
        let remote = entries
            .remote
            .values()
            .filter(|remote| remote.connected)
            .flat_map(|remote| remote.publications.values());
        entries
            .publications
            .values()
            .chain(remote)
            .for_each(|publication| introduce(publication, &subscription));
        let id = entries.number();
        entries.subscriptions.insert(id, subscription);
        id
    }

    pub fn show_topics(&self, live: &mut Live) {
        let entries = self.0.lock();
        let remote = entries.remote.values().flat_map(|remote| remote.publications.values());
        entries
            .publications
            .values()
            .chain(remote)
            .for_each(|publication| live.reach(publication.topic));
        entries.subscriptions.values().for_each(|subscription| live.reach(subscription.topic));
    }

    /// Ends a publication or a subscription.
    pub fn withdraw(&self, id: u64) {
        let mut entries = self.0.lock();
        let removed = (entries.publications.remove(&id), entries.subscriptions.remove(&id));
        instance::current()
            .network()
            .filter(|_| removed.0.is_some())
            .inspect(|network| network.withdraw(id));
        drop((entries, removed));
    }

    /// `vm` has connected. What it publishes is discovered again, and if it `is_new` it is sent
    /// this VM's publications.
    pub fn meet(&self, vm: VmId, is_new: impl FnOnce() -> bool) {
        let mut entries = self.0.lock();
        entries.remote.entry(vm).or_default().connected = true;
        entries.remote[&vm]
            .publications
            .values()
            .for_each(|publication| entries.offer(publication));
        if let Some(network) = instance::current().network().filter(|_| is_new()) {
            entries
                .publications
                .iter()
                .for_each(|(id, own)| network.publish(Some(vm), *id, own.topic, &own.service));
        }
    }

    /// `vm` is out of reach, so its publications are hidden, or is `gone` along with them.
    pub fn part(&self, vm: VmId, gone: bool) {
        let mut entries = self.0.lock();
        entries.remote.entry(vm).or_default().connected = false;
        let removed = gone.then(|| entries.remote.remove(&vm));
        drop((entries, removed));
    }

    pub fn publish_remote(&self, vm: VmId, number: u64, topic: Tag, service: Packet) {
        let (mut entries, publication) =
            (self.0.lock(), Publication { owner: None, topic, service });
        entries.offer(&publication);
        entries.remote.entry(vm).or_default().publications.insert(number, publication);
    }

    pub fn withdraw_remote(&self, vm: VmId, number: u64) {
        let removed = self
            .0
            .lock()
            .remote
            .get_mut(&vm)
            .and_then(|remote| remote.publications.remove(&number));
        drop(removed);
    }
}
