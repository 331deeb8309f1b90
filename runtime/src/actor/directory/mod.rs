//! Service discovery. It knows this VM's subscriptions and publications, and those publications of
//! other VMs that it has asked for.
//!
//! The network says which VMs offer a topic that is sought here, and each of those is asked for it. A
//! publication that has been sent is never sent again, and its copy is kept until it is withdrawn. So a
//! subscription that ends and starts again discovers nothing twice.

mod interest;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use frontend::{Symbol, sym};
use interest::Interest;
use parking_lot::{Mutex, MutexGuard};

use super::{Actor, ActorSystem, Packet, Peers, Reference, VmId};
use crate::object::shared::Keep;
use crate::object::tag::Tag;

struct Publication {
    /// The actor of a local one. Holding it keeps alive an actor that has published only an isolate.
    owner: Option<Arc<Actor>>,
    topic: Tag,
    service: Packet,
    /// The VMs that have a copy of a local one.
    sent_to: BTreeSet<VmId>,
    _keeps_topic: Keep,
}

impl Publication {
    fn new(owner: Option<Arc<Actor>>, topic: Tag, service: Packet) -> Publication {
        Publication {
            owner,
            topic,
            service,
            sent_to: BTreeSet::new(),
            _keeps_topic: Keep::of([topic]),
        }
    }

    fn send_once(&mut self, peers: &dyn Peers, vm: VmId, id: u64) {
        if self.sent_to.insert(vm) {
            peers.publish(vm, id, self.topic, &self.service);
        }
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

    fn has(&self, name: Symbol) -> bool {
        self.under(name).next().is_some()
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
    /// The VMs that have been asked for their topics.
    asked: Interest,
}

#[derive(Default)]
struct Entries {
    own: Catalogue,
    remote: BTreeMap<VmId, Remote>,
    subscriptions: Subscriptions,
    /// The VMs that have asked for topics, and those that want all.
    subscribers: Interest,
    want_all: BTreeSet<VmId>,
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
    fn offer(&mut self, peers: Option<&dyn Peers>, publication: &Publication) {
        let names = publication.topic.all_names();
        let mut ids: Vec<u64> = names.into_iter().flat_map(|name| self.index.under(name)).collect();
        ids.sort_unstable();
        for id in ids {
            let subscription = &self.by_id[&id];
            if introduce(publication, subscription) {
                self.stop_seeking(peers, subscription.topic, id);
            }
        }
    }

    fn remove(&mut self, peers: Option<&dyn Peers>, id: u64) -> Option<Subscription> {
        let subscription = self.by_id.remove(&id)?;
        self.stop_seeking(peers, subscription.topic, id);
        Some(subscription)
    }

    fn stop_seeking(&mut self, peers: Option<&dyn Peers>, topic: Symbol, id: u64) {
        self.index.remove(topic, id);
        if let Some(peers) = peers.filter(|_| !self.index.has(topic)) {
            peers.seek(topic.as_str(), false);
            for vm in self.asked.take_topic(topic.as_str()) {
                peers.unsubscribe(vm, topic.as_str());
            }
        }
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
        let system = owner.system.clone();
        let mut publication = Publication::new(Some(owner), topic, service);
        let (peers, mut entries) = self.lock_with_peers(&system);
        let id = entries.number();
        entries.subscriptions.offer(peers.as_deref(), &publication);
        if let Some(peers) = peers.as_deref() {
            let mut audience = entries.want_all.clone();
            for name in topic.all_names() {
                audience.extend(entries.subscribers.in_topic(name.as_str()));
                if !entries.own.index.has(name) {
                    peers.offer(name.as_str(), true);
                }
            }
            audience.into_iter().for_each(|vm| publication.send_once(peers, vm, id));
        }
        entries.own.add(id, publication);
        id
    }

    /// Looking for the network under the lock makes sure that it either hears of a change or
    /// [finds](Directory::declare_topics) it.
    fn lock_with_peers(
        &self,
        system: &ActorSystem,
    ) -> (Option<Arc<dyn Peers>>, MutexGuard<'_, Entries>) {
        let entries = self.0.lock();
        (system.peers(), entries)
    }

    /// Tells a new network what has been published and subscribed to so far.
    pub fn declare_topics(&self, peers: &dyn Peers) {
        let entries = self.0.lock();
        for publication in entries.own.publications.values() {
            publication.topic.all_names().iter().for_each(|name| peers.offer(name.as_str(), true));
        }
        let Subscriptions { by_id, index, .. } = &entries.subscriptions;
        for subscription in by_id.values().filter(|subscription| index.has(subscription.topic)) {
            peers.seek(subscription.topic.as_str(), true);
        }
    }

    /// Sends `discovered(service)` to `subscriber` for each match, now and later. Unless it
    /// `is_permanent`, it may stop after the first.
    pub fn subscribe(
        &self,
        system: &ActorSystem,
        topic: Symbol,
        subscriber: Arc<Reference>,
        is_permanent: bool,
    ) -> u64 {
        let subscription =
            Subscription { topic, subscriber, is_permanent, _keeps_topic: Keep::of([topic]) };
        let (peers, mut entries) = self.lock_with_peers(system);
        let connected = entries.remote.values().filter(|remote| remote.connected);
        let is_served = std::iter::once(&entries.own)
            .chain(connected.map(|remote| &remote.catalogue))
            .flat_map(|catalogue| catalogue.matching(topic))
            .any(|publication| introduce(publication, &subscription));
        let id = entries.number();
        if !is_served {
            if let Some(peers) = peers.as_ref().filter(|_| !entries.subscriptions.index.has(topic))
            {
                peers.seek(topic.as_str(), true);
            }
            entries.subscriptions.index.add(topic, id);
        }
        entries.subscriptions.by_id.insert(id, subscription);
        id
    }

    /// Ends a publication or a subscription.
    pub fn withdraw(&self, system: &ActorSystem, id: u64) {
        let (peers, mut entries) = self.lock_with_peers(system);
        let publication = entries.own.remove(id);
        let subscription = entries.subscriptions.remove(peers.as_deref(), id);
        if let (Some(peers), Some(publication)) = (&peers, &publication) {
            publication.sent_to.iter().for_each(|vm| peers.withdraw(*vm, id));
            for name in publication.topic.all_names() {
                if !entries.own.index.has(name) {
                    peers.offer(name.as_str(), false);
                }
            }
        }
        drop((entries, publication, subscription));
    }

    /// `vm` has connected, so what it has published is discovered again. If it `wants_all` of this
    /// VM's publications, it is sent them.
    pub fn meet(&self, peers: &dyn Peers, vm: VmId, wants_all: bool) {
        let Entries { own, remote, subscriptions, want_all, .. } = &mut *self.0.lock();
        let remote = remote.entry(vm).or_default();
        remote.connected = true;
        for publication in remote.catalogue.publications.values() {
            subscriptions.offer(Some(peers), publication);
        }
        if wants_all && want_all.insert(vm) {
            for (id, publication) in &mut own.publications {
                publication.send_once(peers, vm, *id);
            }
        }
    }

    /// `vm` is out of reach, so its publications are hidden, or is `gone` along with them.
    pub fn part(&self, vm: VmId, gone: bool) {
        let mut entries = self.0.lock();
        entries.remote.entry(vm).or_default().connected = false;
        if !gone {
            return;
        }
        entries.want_all.remove(&vm);
        entries.subscribers.forget(vm);
        entries.subscriptions.asked.forget(vm);
        for publication in entries.own.publications.values_mut() {
            publication.sent_to.remove(&vm);
        }
        let removed = entries.remote.remove(&vm);
        drop((entries, removed));
    }

    /// Asks `vm` for `topic`, if that is still wanted and it has not been asked.
    pub fn follow_lead(&self, peers: &dyn Peers, vm: VmId, topic: Symbol) {
        let Subscriptions { index, asked, .. } = &mut self.0.lock().subscriptions;
        if index.has(topic) && asked.add(topic.as_str(), vm) && !peers.subscribe(vm, topic.as_str())
        {
            asked.remove(topic.as_str(), vm);
        }
    }

    pub fn subscribe_remote(&self, peers: &dyn Peers, vm: VmId, topic: Symbol) {
        let Entries { own, subscribers, .. } = &mut *self.0.lock();
        subscribers.add(topic.as_str(), vm);
        for id in own.index.under(topic) {
            own.publications
                .entry(id)
                .and_modify(|publication| publication.send_once(peers, vm, id));
        }
    }

    pub fn unsubscribe_remote(&self, vm: VmId, topic: &str) {
        self.0.lock().subscribers.remove(topic, vm);
    }

    pub fn publish_remote(
        &self,
        peers: Option<&dyn Peers>,
        vm: VmId,
        number: u64,
        topic: Tag,
        service: Packet,
    ) {
        let publication = Publication::new(None, topic, service);
        let mut entries = self.0.lock();
        entries.subscriptions.offer(peers, &publication);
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
