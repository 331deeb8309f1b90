//! What a far reference designates, and the state of the link to it.
//!
//! All far references to one object share one [`Reference`], so they are equal when their
//! pointers are, and the object stays exported exactly as long as one of them lives.

use std::collections::BTreeMap;
use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use frontend::{Symbol, sym};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::mailbox::Posted;
use super::peers::Watch;
use super::queue::{Queue, move_by_words};
use super::{Actor, Held, Letter, Outbox, Packet, Proxy, Reply, Sender, Task, Wanted, Worker};
use crate::execute::exception::Throw;
use crate::object::heap::{Handle, Heap};
use crate::object::shape::{Shape, ShapeId, Traits};
use crate::object::shared::Keep;
use crate::object::tag::{Builtin, Tag};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What can happen to a link.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default, Debug, Serialize, Deserialize)]
pub enum Event {
    /// Messages get through again.
    #[default]
    Reconnected,
    /// Messages wait.
    Disconnected,
    /// Messages will never get through again.
    TakenOffline,
}

/// Where an object lives.
pub(super) enum Home {
    Local(Arc<Actor>, Handle),
    Remote(Box<Remote>),
}

/// An object of another VM.
pub(super) struct Remote {
    proxy: Proxy,
    tags: Vec<Tag>,
}

/// The way to an object of another actor, which all far references to it share.
pub struct Reference {
    pub(super) home: Home,
    /// Those of a local object that has type tags.
    traits: Option<&'static Traits>,
    _keeps_tags: Keep,
    /// Whether the object's owner has cut the link, so that a send must look at it.
    interrupted: AtomicBool,
    link: Mutex<Option<Box<Link>>>,
}

#[derive(Default)]
struct Link {
    /// What the object's owner last did.
    last: Event,
    /// Whether the object's VM is out of reach.
    unreachable: bool,
    /// The letters that wait because of `last`.
    held: Outbox,
    /// By the event that each waits for, and its number.
    observers: BTreeMap<(Event, u64), Arc<Reference>>,
    /// There is one while a remote object has observers.
    watch: Option<Box<Watch>>,
    /// The object's type tags, if some are objects. That is rare, so they are kept out of line.
    tag_objects: Option<Packet>,
}

impl Link {
    /// The state that programs observe.
    fn state(&self) -> Event {
        if self.unreachable && self.last == Event::Reconnected {
            Event::Disconnected
        } else {
            self.last
        }
    }

    fn notify(&self, before: Event) {
        let now = self.state();
        let implied = (now == Event::TakenOffline && before == Event::Reconnected)
            .then_some(Event::Disconnected);
        for event in (now != before).then_some(now).into_iter().chain(implied) {
            for (_, observer) in self.observers.range((event, 0)..=(event, u64::MAX)) {
                observer.clone().call(sym!("notify"), Packet::default());
            }
        }
    }
}

impl Heap {
    /// A far reference.
    pub fn far_reference(&mut self, reference: Arc<Reference>) -> Value {
        unsafe fn release(address: usize) {
            // SAFETY: the address is that of the count below.
            drop(unsafe { Arc::<Reference>::from_raw(std::ptr::with_exposed_provenance(address)) })
        }
        let address = Arc::into_raw(reference).expose_provenance();
        // SAFETY: a reference is aligned, and any thread may drop one.
        unsafe { self.owner(ShapeId::FAR_REFERENCE, address, release) }
    }
}

impl Value {
    /// What a far reference designates.
    pub fn as_far_reference(&self) -> Option<std::mem::ManuallyDrop<Arc<Reference>>> {
        let address = self.cell_of(ShapeId::FAR_REFERENCE)?.raw(1) as usize;
        // SAFETY: the cell owns one count, which is borrowed here and not released.
        Some(std::mem::ManuallyDrop::new(unsafe {
            Arc::from_raw(std::ptr::with_exposed_provenance(address))
        }))
    }
}

impl Reference {
    fn at(home: Home, traits: Option<&'static Traits>, keep: Keep) -> Arc<Reference> {
        Arc::new(Reference {
            home,
            traits,
            _keeps_tags: keep,
            interrupted: AtomicBool::new(false),
            link: Mutex::default(),
        })
    }

    /// A reference to an object that has the tags of `shape`.
    pub(crate) fn new(owner: Arc<Actor>, handle: Handle, shape: &'static Shape) -> Arc<Reference> {
        let traits = Some(shape.traits).filter(|traits| !traits.tags.is_empty());
        let keep = if traits.is_some() { Keep::of([shape.id]) } else { Keep::default() };
        Reference::at(Home::Local(owner, handle), traits, keep)
    }

    pub(crate) fn remote(proxy: Proxy, tags: Vec<Tag>) -> Arc<Reference> {
        let keep = Keep::of(tags.iter().copied());
        Reference::at(Home::Remote(Box::new(Remote { proxy, tags })), None, keep)
    }

    /// The object's own type tags.
    #[inline]
    pub(crate) fn tags(&self) -> &[Tag] {
        match &self.home {
            Home::Local(..) => self.traits.map_or(&[], |traits| &traits.tags),
            Home::Remote(remote) => &remote.tags,
        }
    }

    pub(crate) fn proxy(&self) -> Option<&Proxy> {
        if let Home::Remote(remote) = &self.home { Some(&remote.proxy) } else { None }
    }

    /// The actor of a local object.
    pub fn owner(&self) -> Option<&Arc<Actor>> {
        if let Home::Local(owner, _) = &self.home { Some(owner) } else { None }
    }

    /// What tells it from the others, and unlike its address is the same in every run of a simulation.
    pub(crate) fn identity(&self) -> (u128, u128) {
        match &self.home {
            Home::Local(owner, handle) => (owner.id.into(), handle.0.into()),
            Home::Remote(remote) => (remote.proxy.vm, u128::from_le_bytes(remote.proxy.id)),
        }
    }

    pub(crate) fn description(&self) -> String {
        match &self.home {
            Home::Local(owner, handle) => format!("object {} of actor {}", handle.0, owner.id),
            // The whole identifier would give access to the object.
            Home::Remote(remote) => format!(
                "object {:02x}{:02x} of VM {:08x}",
                remote.proxy.id[0],
                remote.proxy.id[1],
                remote.proxy.vm >> 96
            ),
        }
    }

    /// Sends a message from the runtime to a local object, whatever the state of the link.
    pub(crate) fn call(self: Arc<Reference>, selector: Symbol, packet: Packet) {
        _ = self.forward(
            || Sender::NOBODY,
            &mut Letter { selector: Some(selector), packet, place: Value::NIL, reply: Reply::None },
            None,
        );
    }

    /// Sends a message from Rust to a local object. Its arguments are made in the receiver's
    /// heap, in its turn.
    pub fn deliver<const N: usize>(
        self: Arc<Reference>,
        selector: Symbol,
        arguments: impl FnOnce(&mut crate::vm::Vm) -> [crate::vm::Value; N] + Send + 'static,
    ) {
        let Some(owner) = self.owner().cloned() else { return };
        owner.run(move |vm, window| match vm.designated(&self) {
            Some(receiver) => {
                let arguments = vm.make_checked(arguments)?;
                let window = window.with_all(vm, &arguments)?;
                vm.send(window, receiver, selector)
            }
            None => Ok(Value::NIL),
        });
    }

    /// Takes `letter` and passes it on, and answers whether its actor is local and overloaded.
    #[inline(always)]
    fn forward(
        self: &Arc<Reference>,
        sender: impl FnOnce() -> Sender,
        letter: &mut Letter,
        worker: Option<&Worker>,
    ) -> Result<bool, String> {
        match &self.home {
            Home::Local(owner, _) => {
                // Only a running sender can be told of a refusal. Other letters are bounded at their source.
                let limit = worker.map_or(usize::MAX, |worker| worker.system.max_mailbox);
                let (weight, target) = (letter.weight(), self.clone());
                let add = |tasks: &mut Queue<Task>| {
                    if let Task::Letter(_, blank) =
                        tasks.push_back(|| Task::Letter(target, Letter::default()))
                    {
                        move_by_words(letter, blank, Letter::default());
                    }
                };
                match owner.post_within(limit, weight, add, worker) {
                    Posted::Accepted => Ok(false),
                    Posted::Overloaded => Ok(true),
                    Posted::Refused => {
                        Err(format!("the receiver's mailbox is full: it holds {limit} messages"))
                    }
                }
            }
            Home::Remote(remote) => {
                remote.proxy.peers.send(sender(), self, &remote.proxy, take(letter)).map(|()| false)
            }
        }
    }

    /// Like [`Reference::forward`], but holds the letter while the owner has cut the link.
    #[inline(always)]
    fn send(
        self: &Arc<Reference>,
        sender: impl FnOnce() -> Sender,
        letter: &mut Letter,
        worker: Option<&Worker>,
    ) -> Result<bool, String> {
        if self.interrupted.load(Ordering::Acquire) {
            return self.send_interrupted(sender(), letter, worker);
        }
        self.forward(sender, letter, worker)
    }

    #[cold]
    fn send_interrupted(
        self: &Arc<Reference>,
        sender: Sender,
        letter: &mut Letter,
        worker: Option<&Worker>,
    ) -> Result<bool, String> {
        if let Some(link) = self.link.lock().as_mut().filter(|link| link.last != Event::Reconnected)
        {
            // Letters from other VMs are limited by the credit that they hold.
            if worker.is_some() && !link.held.has_room_for(letter) {
                return Err(format!(
                    "the outbox of this disconnected reference is full: it holds {} messages",
                    link.held.len()
                ));
            }
            if let Some(proxy) = self.proxy() {
                proxy.peers.check(proxy, letter)?;
            }
            link.held.add(self, (), Held::new(sender, take(letter)));
            return Ok(false);
        }
        self.forward(|| sender, letter, worker)
    }

    /// Takes a letter from another VM for this local object.
    pub(crate) fn accept(self: Arc<Reference>, mut letter: Letter) {
        _ = self.send(|| Sender::NOBODY, &mut letter, None);
    }

    /// Takes back those of the waiting letters that are `wanted`, oldest first.
    pub(crate) fn retract(&self, wanted: Wanted) -> Vec<Letter> {
        let mut link = self.link.lock();
        let mut letters = self
            .proxy()
            .map(|proxy| proxy.peers.retract(self, proxy.vm, wanted))
            .unwrap_or_default();
        if let Some(link) = link.as_mut() {
            letters.extend(link.held.take(self, wanted));
        }
        drop(link);
        letters.into_iter().map(|held| held.letter).collect()
    }

    pub(crate) fn tag_objects(&self) -> Option<Packet> {
        self.link.lock().as_ref()?.tag_objects.clone()
    }

    pub(crate) fn set_tag_objects(&self, packet: Packet) {
        self.link.lock().get_or_insert_default().tag_objects = Some(packet);
    }

    #[inline]
    pub(crate) fn is_offline(&self) -> bool {
        self.interrupted.load(Ordering::Acquire)
            && self.link.lock().as_ref().is_some_and(|link| link.last == Event::TakenOffline)
    }

    /// Whether messages get through now.
    pub(crate) fn is_connected(&self) -> bool {
        self.link.lock().as_ref().is_none_or(|link| link.state() == Event::Reconnected)
    }

    /// Records whether the VM of a remote object can be reached.
    pub(crate) fn set_reachable(&self, reachable: bool) {
        let mut link = self.link.lock();
        if let Some(link) =
            if reachable { link.as_mut() } else { Some(link.get_or_insert_default()) }
        {
            let before = link.state();
            link.unreachable = !reachable;
            link.notify(before);
        }
    }

    /// Records what the object's owner has done to the link, and tells those who watch it.
    pub(crate) fn announce(self: &Arc<Reference>, event: Event) {
        let mut guard = self.link.lock();
        let link = guard.get_or_insert_default();
        if link.last == event || link.last == Event::TakenOffline {
            return;
        }
        let before = link.state();
        link.last = event;
        match (event, self.proxy()) {
            (Event::Reconnected, Some(proxy)) => {
                let held = link.held.take_all().into_iter();
                proxy.peers.send_held(held.map(|((), held)| (self.clone(), held)).collect());
            }
            (Event::Reconnected, None) => {
                for ((), mut held) in link.held.take_all() {
                    // Only a running sender is ever refused.
                    _ = self.forward(|| held.sender, &mut held.letter, None);
                }
            }
            (_, Some(proxy)) => {
                for held in proxy.peers.retract(self, proxy.vm, Wanted::All) {
                    link.held.add(self, (), held);
                }
            }
            (_, None) => {}
        }
        self.interrupted.store(event != Event::Reconnected, Ordering::Release);
        link.notify(before);
        if let Some(peers) = self.owner().and_then(|owner| owner.system.peers()) {
            peers.announce(self, event);
        }
        let finished = (event == Event::TakenOffline).then(|| take(&mut link.observers));
        link.watch.take_if(|_| finished.is_some());
        drop((guard, finished));
    }

    /// Sends `notify()` to `observer` at each `event`, and now if the link is down already.
    pub(crate) fn observe(&self, event: Event, observer: Arc<Reference>) -> u64 {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (id, mut link) = (NEXT_ID.fetch_add(1, Ordering::Relaxed), self.link.lock());
        let link = link.get_or_insert_default();
        if event != Event::Reconnected
            && (link.state() == event || link.last == Event::TakenOffline)
        {
            observer.clone().call(sym!("notify"), Packet::default());
        }
        if link.last != Event::TakenOffline {
            link.observers.insert((event, id), observer);
            if link.watch.is_none() {
                link.watch = self.proxy().map(Watch::on);
            }
        }
        id
    }

    pub(crate) fn stop_observing(&self, event: Event, id: u64) {
        let mut guard = self.link.lock();
        let Some(link) = guard.as_mut() else { return };
        let observer = link.observers.remove(&(event, id));
        if link.observers.is_empty() {
            link.watch = None;
        }
        drop((guard, observer));
    }
}

impl Vm {
    /// Sends a letter from the running actor, or holds it while the link is down. There it can
    /// be withdrawn by the `future` that it is to settle.
    #[inline(always)]
    pub(crate) fn transmit(
        &mut self,
        target: &Arc<Reference>,
        letter: &mut Letter,
        future: Option<Arc<Reference>>,
    ) -> Result<(), Throw> {
        let is_reply = matches!(letter.reply, Reply::Is);
        let step = if is_reply { super::Step::Reply } else { super::Step::Send };
        letter.place = self.stamp(step, letter.place);
        if letter.place.is_transient() || letter.selector.is_some_and(Symbol::is_transient) {
            let selector = letter.selector.map_or(Value::NIL, Value::from);
            letter.packet.keep([letter.place.into(), selector.into()]);
        }
        let weight = letter.weight();
        let sender = || Sender { actor: self.current_actor().id, future };
        match target.send(sender, letter, Some(self.worker)) {
            // Its receiver has asked for a reply, and one slow client must not hold a server back.
            Ok(true) if !is_reply && let Some(receiver) = target.owner() => {
                self.note_overload(receiver, weight)
            }
            Ok(_) => {}
            Err(reason) => {
                return Err(
                    self.raise(Builtin::IOProblem, format!("cannot send this message: {reason}"))
                );
            }
        }
        Ok(())
    }

    /// Drops a reference to one of this actor's objects. If it is the last, that takes no lock.
    #[inline]
    pub(crate) fn drop_reference(&mut self, mut reference: Arc<Reference>) {
        if Arc::strong_count(&reference) > 1 {
            return;
        }
        if let Home::Local(_, handle) = reference.home {
            // The table of exports has the only weak pointer.
            self.actor.forget_export(handle);
        }
        if let Some(Reference { home: Home::Local(_, handle), .. }) = Arc::get_mut(&mut reference) {
            self.release(std::mem::replace(handle, Handle::NONE));
        }
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        match &self.home {
            Home::Local(owner, handle)
                if *handle != Handle::NONE && Arc::strong_count(owner) > 1 =>
            {
                owner.release(*handle)
            }
            Home::Local(..) => {}
            Home::Remote(remote) => remote.proxy.peers.release(&remote.proxy),
        }
    }
}
