//! Service discovery. It knows this VM's subscriptions, and the publications of every VM.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use frontend::{Symbol, sym};
use parking_lot::Mutex;

use super::{Actor, Packet, Peers, Reference, VmId};
use crate::object::shared::Keep;
use crate::object::tag::Tag;

struct Publication {
    /// The actor of a local one. Holding it keeps alive an actor that has published only an isolate.
    owner: Option<Arc<Actor>>,
    topic: Tag,
    service: Packet,
    _keeps_topic: Keep,
}

impl Publication {
    fn new(owner: Option<Arc<Actor>>, topic: Tag, service: Packet) -> Publication {
        Publication { owner, topic, service, _keeps_topic: Keep::of([topic]) }
    }
}

struct Subscription {
    topic: Symbol,
    subscriber: Arc<Reference>,
    is_permanent: bool,
    _keeps_topic: Keep,
}

/// The numbers of entries by the names of their topics, so that matching skips the other topics.
#[derive(Default)]
struct TopicIndex(BTreeSet<(usize, u64)>);

impl TopicIndex {
    fn key(name: Symbol, id: u64) -> (usize, u64) {
        (std::ptr::from_ref(name.entry()).addr(), id)
    }

    fn add(&mut self, name: Symbol, id: u64) {
        self.0.insert(TopicIndex::key(name, id));
    }

    fn remove(&mut self, name: Symbol, id: u64) {
        self.0.remove(&TopicIndex::key(name, id));
    }

    /// The oldest first.
    fn under(&self, name: Symbol) -> impl Iterator<Item = u64> {
        self.0.range(TopicIndex::key(name, 0)..=TopicIndex::key(name, u64::MAX)).map(|(_, id)| *id)
    }
}

/// The publications of one VM.
#[derive(Default)]
struct Catalogue {
    publications: BTreeMap<u64, Publication>,
    /// Each is listed under its topic and all supertypes of that.
    index: TopicIndex,
}

impl Catalogue {
    fn add(&mut self, id: u64, publication: Publication) -> Option<Publication> {
        let replaced = self.remove(id);
        publication.topic.all_names().into_iter().for_each(|name| self.index.add(name, id));
        self.publications.insert(id, publication);
        replaced
    }

    fn remove(&mut self, id: u64) -> Option<Publication> {
        let publication = self.publications.remove(&id)?;
        publication.topic.all_names().into_iter().for_each(|name| self.index.remove(name, id));
        Some(publication)
    }

    fn matching(&self, topic: Symbol) -> impl Iterator<Item = &Publication> {
        self.index.under(topic).map(|id| &self.publications[&id])
    }
}

#[derive(Default)]
struct Remote {
    connected: bool,
    catalogue: Catalogue,
}

#[derive(Default)]
struct Subscriptions {
    by_id: BTreeMap<u64, Subscription>,
    /// Those that still want services.
    index: TopicIndex,
}

#[derive(Default)]
struct Entries {
    own: Catalogue,
    remote: BTreeMap<VmId, Remote>,
    subscriptions: Subscriptions,
    next_id: u64,
}

/// Matches publications with the subscriptions to a supertype of their topic.
#[derive(Default)]
pub(crate) struct Directory(Mutex<Entries>);

/// Tells a subscriber of a service, unless that is its own actor's. Answers whether it wants no more.
fn introduce(publication: &Publication, subscription: &Subscription) -> bool {
    let is_own = publication
        .owner
        .as_ref()
        .zip(subscription.subscriber.owner())
        .is_some_and(|(a, b)| Arc::ptr_eq(a, b));
    if is_own {
        return false;
    }
    subscription.subscriber.clone().call(sym!("discovered"), publication.service.clone());
    // A mirage may fail to resolve, and then the subscriber has had nothing.
    !subscription.is_permanent && !publication.service.has_mirages()
}

impl Subscriptions {
    fn offer(&mut self, publication: &Publication) {
        let names = publication.topic.all_names();
        let mut ids: Vec<u64> = names.into_iter().flat_map(|name| self.index.under(name)).collect();
        ids.sort_unstable();
        for id in ids {
            let subscription = &self.by_id[&id];
            if introduce(publication, subscription) {
                self.index.remove(subscription.topic, id);
            }
        }
    }

    fn remove(&mut self, id: u64) -> Option<Subscription> {
        let subscription = self.by_id.remove(&id)?;
        self.index.remove(subscription.topic, id);
        Some(subscription)
    }
}

impl Entries {
    fn number(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }
}

impl Directory {
    pub(super) fn clear(&self) {
        let entries = std::mem::take(&mut *self.0.lock());
        drop(entries);
    }

    pub fn publish(&self, owner: Arc<Actor>, topic: Tag, service: Packet) -> u64 {
        let peers = owner.system.peers();
        let publication = Publication::new(Some(owner), topic, service);
        let mut entries = self.0.lock();
        let id = entries.number();
        entries.subscriptions.offer(&publication);
        if let Some(peers) = peers {
            peers.publish(None, id, topic, &publication.service);
        }
        entries.own.add(id, publication);
        id
    }

    /// Sends `discovered(service)` to `subscriber` for each match, now and later. Unless it
    /// `is_permanent`, it may stop after the first.
    pub fn subscribe(&self, topic: Symbol, subscriber: Arc<Reference>, is_permanent: bool) -> u64 {
        let subscription =
            Subscription { topic, subscriber, is_permanent, _keeps_topic: Keep::of([topic]) };
        let mut entries = self.0.lock();
        let connected = entries.remote.values().filter(|remote| remote.connected);
        let is_served = std::iter::once(&entries.own)
            .chain(connected.map(|remote| &remote.catalogue))
            .flat_map(|catalogue| catalogue.matching(topic))
            .any(|publication| introduce(publication, &subscription));
        let id = entries.number();
        if !is_served {
            entries.subscriptions.index.add(topic, id);
        }
        entries.subscriptions.by_id.insert(id, subscription);
        id
    }

    /// Ends a publication or a subscription.
    pub fn withdraw(&self, id: u64) {
        let mut entries = self.0.lock();
        let (publication, subscription) =
            (entries.own.remove(id), entries.subscriptions.remove(id));
        let owner = publication.as_ref().and_then(|own| own.owner.as_ref());
        if let Some(peers) = owner.and_then(|owner| owner.system.peers()) {
            peers.withdraw(id);
        }
        drop((entries, publication, subscription));
    }

    /// `vm` has connected. What it publishes is discovered again, and if it `is_new` it is sent
    /// this VM's publications.
    pub fn meet(&self, peers: &dyn Peers, vm: VmId, is_new: impl FnOnce() -> bool) {
        let Entries { own, remote, subscriptions, .. } = &mut *self.0.lock();
        let remote = remote.entry(vm).or_default();
        remote.connected = true;
        for publication in remote.catalogue.publications.values() {
            subscriptions.offer(publication);
        }
        if is_new() {
            for (id, publication) in &own.publications {
                peers.publish(Some(vm), *id, publication.topic, &publication.service);
            }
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
        let publication = Publication::new(None, topic, service);
        let mut entries = self.0.lock();
        entries.subscriptions.offer(&publication);
        let replaced = entries.remote.entry(vm).or_default().catalogue.add(number, publication);
        drop((entries, replaced));
    }

    pub fn withdraw_remote(&self, vm: VmId, number: u64) {
        let mut entries = self.0.lock();
        let removed =
            entries.remote.get_mut(&vm).and_then(|remote| remote.catalogue.remove(number));
        drop((entries, removed));
    }
}
