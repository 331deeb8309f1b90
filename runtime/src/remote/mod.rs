//! Far references and discovery between VMs, on top of a [`Transport`] that moves bytes.
//!
//! The transport delivers each VM's messages exactly once and in order for as long as their
//! session lasts. This layer gives objects identifiers, counts who holds them, keeps the letters
//! for a VM that is out of reach, and copies publications to the VMs that ask for them.
//! `docs/protocol.md` describes its messages.

mod code;
mod decode;
mod encode;
mod holdings;
mod ledger;
mod tag_objects;
mod transport;
pub mod wire;

use std::any::Any;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

pub(crate) use code::unlink;
use decode::Arrived;
pub use holdings::Holding;
use holdings::Occasion;
use ledger::{Ledger, Shared};
pub use transport::{Population, Transport};
use wire::{Graph, Message, ObjectId, VmId};

use crate::actor::{
    ActorSystem, Event, Held, Hold, Letter, Outbox, Packet, Peers, Proxy, Reference, Reply, Sender,
    Wanted, presence,
};
use crate::object::shared::Live;
use crate::object::shared::transient;
use crate::object::tag::Tag;
use crate::object::value::Value;

/// How long an exiting VM waits for the connected ones to acknowledge what it has sent.
const FLUSH_TIME: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Peer {
    connected: bool,
    /// The letters that wait for it, with their targets. They can still be retracted.
    held: Outbox<Arc<Reference>>,
}

/// Whether a letter can still be refused for a limit. One that has waited has passed them all.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Admission {
    Pending,
    Granted,
}

/// A VM's dealings with all other VMs.
///
/// Locks are taken in the order: a reference's link or the directory, the peers, the ledger.
pub struct Network {
    system: Arc<ActorSystem>,
    /// Itself, for the references to remote objects.
    this: Weak<Network>,
    transport: Box<dyn Transport>,
    id: VmId,
    peers: Mutex<FxHashMap<VmId, Peer>>,
    ledger: Ledger,
    max_exports: usize,
    /// Keeps the process alive while it is online.
    online: Mutex<Option<Hold>>,
}

/// How many VMs are known and connected, and how many messages wait for them.
#[derive(Default)]
pub struct Census {
    /// The other VMs that are in the network, or that a session waits for.
    pub peers: usize,
    /// Those that are in reach.
    pub connected: usize,
    /// The messages that have not been acknowledged.
    pub buffered: usize,
}

/// Forgets the code that is about to be freed.
pub(crate) fn forget(live: &Live) {
    code::forget(live);
    decode::forget(live);
}

fn encode_letter(proxy: &Proxy, letter: &Letter, shared: &mut Shared) -> Result<Vec<u8>, String> {
    let name = letter.selector.filter(|name| !name.is_transient());
    shared.occasion = Occasion::Request(name);
    let reply = match &letter.reply {
        Reply::None => wire::Reply::None,
        Reply::Refused => wire::Reply::Refused,
        Reply::Wanted(future) => wire::Reply::Wanted(shared.add(future).1),
        Reply::Is => wire::Reply::Is,
    };
    let selector = letter.selector.map(|name| name.as_str().into());
    shared.occasion =
        if reply == wire::Reply::Is { Occasion::Reply } else { Occasion::Message(name) };
    let graph = encode::encode(&letter.packet, &[], shared)?;
    Ok(Message::Letter { target: proxy.id, selector, reply, graph }.to_bytes())
}

impl Network {
    pub(crate) fn new(
        system: Arc<ActorSystem>,
        transport: Box<dyn Transport>,
        max_exports: usize,
    ) -> Arc<Network> {
        let network = Arc::new_cyclic(|this| Network {
            system,
            this: this.clone(),
            id: transport.id(),
            transport,
            peers: Mutex::default(),
            ledger: Ledger::default(),
            max_exports,
            online: Mutex::default(),
        });
        network.system.peers.get_or_init(|| Arc::downgrade(&network) as Weak<dyn Peers>);
        network.system.expect_io();
        network.transport.attach(Arc::downgrade(&network));
        network.system.directory.declare_topics(&*network);
        network
    }

    /// Leaves the network for good, and lets go of all that it holds.
    pub(crate) fn close(&self) {
        self.flush();
        *self.online.lock() = None;
        let peers = std::mem::take(&mut *self.peers.lock());
        drop(peers);
        self.ledger.clear();
    }

    pub(crate) fn go_online(&self) -> Result<(), String> {
        let mut online = self.online.lock();
        self.transport.online().map(|()| _ = online.get_or_insert_with(|| Hold::on(&self.system)))
    }

    pub(crate) fn go_offline(&self) {
        let mut online = self.online.lock();
        self.transport.offline();
        *online = None;
    }

    /// Sends what can be sent before the process exits, and says what is lost.
    pub(crate) fn flush(&self) {
        // These include bookkeeping, which a peer that exits at the same time does not miss.
        let unconfirmed = self.transport.flush(FLUSH_TIME);
        if unconfirmed > 0 {
            tracing::warn!(target: "at.network", "{unconfirmed} messages were not acknowledged before the exit");
        }
        let lost: usize = self.peers.lock().values().map(|peer| peer.held.len()).sum();
        if lost > 0 {
            self.warn(&format!("messages for disconnected VMs are lost at this exit: {lost}"));
        }
    }

    /// The present numbers.
    pub fn census(&self) -> Census {
        let (buffered, population) = (self.transport.buffered(), self.transport.population());
        let peers = self.peers.lock();
        let connected = || peers.values().filter(|peer| peer.connected).count();
        Census {
            peers: population.map_or(peers.len(), |population| population.known),
            connected: population.map_or_else(connected, |population| population.in_reach),
            buffered: buffered + peers.values().map(|peer| peer.held.len()).sum::<usize>(),
        }
    }

    /// How many connections are open, if the transport says.
    pub fn links(&self) -> usize {
        self.transport.population().unwrap_or_default().links
    }

    /// Whether the program has gone online, and not offline since.
    pub fn is_online(&self) -> bool {
        self.online.lock().is_some()
    }

    /// How many objects other VMs hold references to.
    pub fn exported(&self) -> usize {
        self.ledger.exported()
    }

    /// If it is not, it will be reported as connected or as gone one day.
    fn is_gone(&self, vm: VmId) -> bool {
        !self.transport.expect(vm)
    }

    fn tell(&self, peer: VmId, message: &Message) {
        // It fails only if the peer is gone, and then there is nothing to keep in step.
        _ = self.transport.send_always(peer, message.to_bytes());
    }

    /// Answers the letters that are done with, which must not be dropped under the lock.
    fn send_held_with(
        &self,
        peers: &mut FxHashMap<VmId, Peer>,
        letters: Vec<(Arc<Reference>, Held)>,
    ) -> Vec<(Arc<Reference>, Held)> {
        let mut done = Vec::new();
        for (target, held) in letters {
            let Some(proxy) = target.proxy() else { continue };
            match peers.get_mut(&proxy.vm) {
                None if self.is_gone(proxy.vm) => {}
                Some(peer)
                    if peer.connected
                        && self.put_on_wire(proxy, &held.letter, Admission::Granted).is_ok() => {}
                // Having been checked, it is refused only if its VM has just gone.
                _ => {
                    peers.entry(proxy.vm).or_default().held.add(&target, target.clone(), held);
                    continue;
                }
            }
            done.push((target, held));
        }
        done
    }

    fn put_on_wire(
        &self,
        proxy: &Proxy,
        letter: &Letter,
        admission: Admission,
    ) -> Result<(), String> {
        let mut shared = Shared::new(self, proxy.vm);
        let bytes = encode_letter(proxy, letter, &mut shared)?;
        if admission == Admission::Pending {
            shared.check_limit()?;
        }
        if self.system.stepping.is_some() {
            self.transport.note_cause(letter.place.as_small().map_or(0, i64::unsigned_abs));
        }
        match admission {
            Admission::Pending => self.transport.send(proxy.vm, bytes)?,
            Admission::Granted => self.transport.send_always(proxy.vm, bytes)?,
        }
        shared.commit();
        Ok(())
    }

    /// Shows the user one line.
    pub fn warn(&self, text: &str) {
        self.system.print_error(&format!("warning: {text}"));
    }

    /// The session with `vm` has started or resumed.
    pub fn connected(&self, vm: VmId) {
        let mut peers = self.peers.lock();
        let peer = peers.entry(vm).or_default();
        peer.connected = true;
        let held = peer.held.take_all();
        let done = self.send_held_with(&mut peers, held);
        drop((peers, done));
        self.ledger.proxies_of(vm).iter().for_each(|reference| reference.set_reachable(true));
        self.system.directory.meet(self, vm, !self.transport.subscribes(vm));
    }

    /// `vm` may have publications under `topic`, which has been [sought](Transport::seek).
    pub fn lead(&self, vm: VmId, topic: &str) {
        presence::from_outside(|| {
            self.system.directory.follow_lead(self, vm, transient::symbol(topic))
        });
    }

    /// `vm` is out of reach.
    pub fn disconnected(&self, vm: VmId) {
        self.peers.lock().entry(vm).or_default().connected = false;
        self.system.directory.part(vm, false);
        self.ledger.proxies_of(vm).iter().for_each(|reference| reference.set_reachable(false));
    }

    /// The session with `vm` has ended for good.
    pub fn gone(&self, vm: VmId) {
        self.ledger
            .proxies_of(vm)
            .iter()
            .for_each(|reference| reference.announce(Event::TakenOffline));
        let peer = self.peers.lock().remove(&vm);
        drop(peer);
        self.system.directory.part(vm, true);
        self.ledger.forget(vm);
    }

    /// The next message from `vm`. `credit` is dropped when its receiver starts on it.
    pub fn received(&self, vm: VmId, bytes: &[u8], credit: Box<dyn Any + Send + Sync>) {
        self.received_with_cause(vm, bytes, credit, 0);
    }

    /// The same with what the sender's [`Transport::note_cause`] was given, or 0.
    pub fn received_with_cause(
        &self,
        vm: VmId,
        bytes: &[u8],
        credit: Box<dyn Any + Send + Sync>,
        cause: u64,
    ) {
        let message = Message::from_bytes(bytes);
        let place = i64::try_from(cause)
            .ok()
            .filter(|cause| *cause > 0)
            .and_then(|cause| Value::small(-cause));
        presence::from_outside(|| match message {
            Ok(Message::Letter { target, selector, reply, graph }) => {
                let letter = self.letter(vm, selector, reply, graph, credit);
                self.deliver(vm, target, Letter { place: place.unwrap_or_default(), ..letter })
            }
            Ok(Message::Release { id, copies }) => self.ledger.count(id, vm, -i64::from(copies)),
            // Only the end of a session takes its counts away.
            Ok(Message::Grant { to, .. }) if to == self.id || self.is_gone(to) => {}
            Ok(Message::Grant { id, to }) => self.ledger.count(id, to, 1),
            Ok(Message::Link { id, event }) => {
                self.ledger.proxy(vm, id).iter().for_each(|reference| reference.announce(event))
            }
            Ok(Message::Publish { number, graph }) => {
                let arrived = Arrived::new(self, vm, graph, None);
                self.system.directory.publish_remote(
                    Some(self),
                    vm,
                    number,
                    arrived.last_tag(),
                    Packet::arrived(Box::new(arrived), None),
                );
            }
            Ok(Message::Withdraw { number }) => self.system.directory.withdraw_remote(vm, number),
            Ok(Message::Subscribe { topic }) => {
                self.system.directory.subscribe_remote(self, vm, transient::symbol(&topic))
            }
            Ok(Message::Unsubscribe { topic }) => {
                self.system.directory.unsubscribe_remote(vm, &topic)
            }
            Err(reason) => self.transport.reject(vm, &reason),
        });
        if let Some(host) = self.system.host() {
            host.reclaim_if_due();
        }
    }

    fn letter(
        &self,
        vm: VmId,
        selector: Option<String>,
        reply: wire::Reply,
        graph: Graph,
        credit: Box<dyn Any + Send + Sync>,
    ) -> Letter {
        let reply = match reply {
            wire::Reply::None => Reply::None,
            wire::Reply::Refused => Reply::Refused,
            wire::Reply::Wanted(future) => Reply::Wanted(self.reference(
                vm,
                future,
                crate::object::shape::ShapeId::FUTURE.shape().traits.tags.to_vec(),
            )),
            wire::Reply::Is => Reply::Is,
        };
        let selector = selector.as_deref().map(transient::symbol);
        let packet =
            Packet::arrived(Box::new(Arrived::new(self, vm, graph, Some(credit))), selector);
        Letter { selector, packet, place: Value::NIL, reply }
    }

    fn deliver(&self, vm: VmId, id: ObjectId, letter: Letter) {
        match self.ledger.exported_as(id).filter(|target| !target.is_offline()) {
            Some(target) => target.accept(letter),
            None => {
                tracing::warn!(target: "at.eventloops.remoterefs", "a message arrived for an object that is offline");
                self.tell(vm, &Message::Link { id, event: Event::TakenOffline });
            }
        }
    }

    /// The reference for one copy of an identifier that has arrived.
    fn reference(&self, vm: VmId, id: ObjectId, tags: Vec<Tag>) -> Arc<Reference> {
        if let Some(own) = (vm == self.id).then(|| self.ledger.exported_as(id)).flatten() {
            return own;
        }
        let peers = self.this.upgrade().expect("its caller has it");
        let (reference, is_new) = self.ledger.import(peers, vm, id, tags);
        if is_new {
            self.system.note_reference(&reference);
        }
        if is_new && !self.peers.lock().get(&vm).is_some_and(|peer| peer.connected) {
            if vm == self.id || self.is_gone(vm) {
                reference.announce(Event::TakenOffline);
            } else if !self.transport.is_connected(vm) {
                reference.set_reachable(false);
            }
        }
        reference
    }
}

impl Peers for Network {
    fn send(
        &self,
        sender: Sender,
        target: &Arc<Reference>,
        proxy: &Proxy,
        letter: Letter,
    ) -> Result<(), String> {
        let mut peers = self.peers.lock();
        // The transport knows that a VM is gone before this layer hears of it. A letter that is sent
        // meanwhile waits like any other, unless `gone` has dealt with the waiting ones already.
        if !peers.contains_key(&proxy.vm) && self.is_gone(proxy.vm) {
            return Ok(());
        }
        let peer = peers.entry(proxy.vm).or_default();
        if peer.connected {
            match self.put_on_wire(proxy, &letter, Admission::Pending) {
                Err(_) if self.is_gone(proxy.vm) => {}
                outcome => return outcome,
            }
        }
        if !peer.held.has_room_for(&letter) {
            return Err(format!(
                "the outbox for a disconnected VM is full: it holds {} messages",
                peer.held.len()
            ));
        }
        self.check(proxy, &letter)?;
        peer.held.add(target, target.clone(), Held::new(sender, letter));
        Ok(())
    }

    fn send_held(&self, letters: Vec<(Arc<Reference>, Held)>) {
        let done = self.send_held_with(&mut self.peers.lock(), letters);
        drop(done);
    }

    fn check(&self, proxy: &Proxy, letter: &Letter) -> Result<(), String> {
        let mut shared = Shared::new(self, proxy.vm);
        let bytes = encode_letter(proxy, letter, &mut shared)?;
        shared.check_limit()?;
        self.transport.check_size(bytes.len())
    }

    fn retract(&self, target: &Reference, vm: VmId, wanted: Wanted) -> Vec<Held> {
        let mut peers = self.peers.lock();
        peers.get_mut(&vm).map(|peer| peer.held.take(target, wanted)).unwrap_or_default()
    }

    fn announce(&self, reference: &Reference, event: Event) {
        if let Some((id, holders)) = self.ledger.holders(reference) {
            holders.into_iter().for_each(|peer| self.tell(peer, &Message::Link { id, event }));
        }
    }

    fn release(&self, proxy: &Proxy) {
        self.ledger.drop_proxy(proxy);
        if proxy.vm != self.id && proxy.in_session.load(Ordering::Relaxed) {
            self.tell(
                proxy.vm,
                &Message::Release { id: proxy.id, copies: proxy.copies.load(Ordering::Relaxed) },
            );
        }
    }

    fn watch(&self, vm: VmId, is_added: bool) {
        self.transport.watch(vm, is_added);
    }

    fn publish(&self, peer: VmId, number: u64, topic: Tag, service: &Packet) {
        let mut shared = Shared::new(self, peer);
        let message = encode::encode(service, &[topic], &mut shared)
            .map(|graph| Message::Publish { number, graph });
        match message.and_then(|message| self.transport.send_always(peer, message.to_bytes())) {
            Ok(()) => shared.commit(),
            Err(_) if self.is_gone(peer) => {}
            Err(reason) => self.warn(&format!(
                "an export as {} cannot be sent to another VM: {reason}",
                topic.name()
            )),
        }
    }

    fn withdraw(&self, peer: VmId, number: u64) {
        self.tell(peer, &Message::Withdraw { number });
    }

    fn subscribe(&self, peer: VmId, topic: &str) -> bool {
        self.transport
            .send_always(peer, Message::Subscribe { topic: topic.into() }.to_bytes())
            .is_ok()
    }

    fn unsubscribe(&self, peer: VmId, topic: &str) {
        self.tell(peer, &Message::Unsubscribe { topic: topic.into() });
    }

    fn offer(&self, topic: &str, is_offered: bool) {
        self.transport.offer(topic, is_offered);
    }

    fn seek(&self, topic: &str, is_sought: bool) {
        self.transport.seek(topic, is_sought);
    }
}
