//! What a far reference designates, and the state of the link to it.
//!
//! All far references to one object share one [`Reference`], so they are equal when their
//! pointers are, and the object stays exported exactly as long as one of them lives.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use frontend::{Symbol, sym};
use parking_lot::Mutex;

use super::{Actor, Letter, Packet, Reply, Task, Worker};
use crate::exception::Throw;
use crate::heap::Handle;
use crate::tag::Tag;
use crate::value::Value;
use crate::vm::Vm;

/// What can happen to a link.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum Event {
    /// Messages get through again.
    #[default]
    Reconnected,
    /// Messages wait.
    Disconnected,
    /// Messages will never get through again.
    TakenOffline,
}

/// See the module's description.
pub struct Reference {
    pub(super) owner: Arc<Actor>,
    pub(super) handle: Handle,
    /// The object's own type tags.
    pub tags: Cow<'static, [Tag]>,
    /// Whether the last event was not a reconnection, so that a send must look at the link.
    interrupted: AtomicBool,
    link: Mutex<Option<Box<Link>>>,
}

#[derive(Default)]
struct Link {
    last: Event,
    /// The messages that wait, with the numbers of their senders.
    held: Vec<(u64, Letter)>,
    observers: Vec<(u64, Event, Arc<Reference>)>,
}

impl Reference {
    pub(crate) fn new(owner: Arc<Actor>, handle: Handle, tags: &'static [Tag]) -> Arc<Reference> {
        Arc::new(Reference {
            owner,
            handle,
            tags: tags.into(),
            interrupted: AtomicBool::new(false),
            link: Mutex::default(),
        })
    }

    pub(crate) fn description(&self) -> String {
        format!("object {} of actor {}", self.handle.0, self.owner.id)
    }

    /// Sends a message from the runtime itself, whatever the state of the link.
    pub fn call(self: Arc<Reference>, selector: Symbol, packet: Packet) {
        self.transmit(
            Letter { selector: Some(selector), packet, place: Value::NIL, reply: Reply::None },
            None,
        );
    }

    /// Sends a message from Rust. Its arguments are made in the receiver's heap, in its turn.
    pub fn deliver<const N: usize>(
        self: Arc<Reference>,
        selector: Symbol,
        arguments: impl FnOnce(&mut Vm) -> [Value; N] + Send + 'static,
    ) {
        self.owner.clone().run(move |vm, window| match vm.designated(&self) {
            Some(receiver) => {
                let window = window.with(arguments(vm));
                vm.send(window, receiver, selector)
            }
            None => Ok(Value::NIL),
        });
    }

    /// Posts a letter, and answers how many turns its receiver has waiting.
    #[inline]
    fn transmit(self: Arc<Reference>, letter: Letter, worker: Option<&Worker>) -> usize {
        self.owner.clone().post(Task::Letter(self, letter), worker)
    }

    /// Takes back the waiting messages of the actor `sender`.
    pub(crate) fn retract(&self, sender: u64) -> Vec<Letter> {
        let mut link = self.link.lock();
        let own =
            link.iter_mut().flat_map(|link| link.held.extract_if(.., |(from, _)| *from == sender));
        own.map(|(_, letter)| letter).collect()
    }

    pub(crate) fn is_offline(&self) -> bool {
        self.interrupted.load(Ordering::Acquire)
            && self.link.lock().as_ref().is_some_and(|link| link.last == Event::TakenOffline)
    }

    /// Changes the state of the link and tells its observers.
    pub(crate) fn announce(self: &Arc<Reference>, event: Event) {
        let mut guard = self.link.lock();
        let link = guard.get_or_insert_default();
        if link.last == event || link.last == Event::TakenOffline {
            return;
        }
        link.last = event;
        if event == Event::Reconnected {
            link.held.drain(..).for_each(|(_, letter)| _ = self.clone().transmit(letter, None));
        }
        self.interrupted.store(event != Event::Reconnected, Ordering::Release);
        let implied = (event == Event::TakenOffline).then_some(Event::Disconnected);
        for event in [event].into_iter().chain(implied) {
            for (_, _, observer) in
                link.observers.iter().filter(|(_, awaited, _)| *awaited == event)
            {
                observer.clone().call(sym!("notify"), Packet::default());
            }
        }
        let finished = implied.map(|_| std::mem::take(&mut link.observers));
        drop((guard, finished));
    }

    /// Sends `notify()` to `observer` at each `event`, and now if the link is down already.
    pub(crate) fn observe(&self, event: Event, observer: Arc<Reference>) -> u64 {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let mut link = self.link.lock();
        let link = link.get_or_insert_default();
        if event != Event::Reconnected && (link.last == event || link.last == Event::TakenOffline) {
            observer.clone().call(sym!("notify"), Packet::default());
        }
        if link.last != Event::TakenOffline {
            link.observers.push((id, event, observer));
        }
        id
    }

    pub(crate) fn stop_observing(&self, id: u64) {
        self.link.lock().iter_mut().for_each(|link| link.observers.retain(|(own, ..)| *own != id));
    }
}

impl Vm {
    /// Sends a letter from the running actor, or holds it while the link is down.
    #[inline]
    pub(crate) fn transmit(&mut self, target: Arc<Reference>, letter: Letter) -> Result<(), Throw> {
        if target.interrupted.load(Ordering::Acquire)
            && let Some(link) =
                target.link.lock().as_mut().filter(|link| link.last != Event::Reconnected)
        {
            link.held.push((self.current_actor().id, letter));
            return Ok(());
        }
        let backlog = target.transmit(letter, Some(&self.worker));
        self.worker.pace(self.runtime, backlog);
        Ok(())
    }

    /// Drops a reference to one of this actor's objects. If it is the last, that takes no lock.
    #[inline]
    pub(crate) fn drop_reference(&mut self, mut reference: Arc<Reference>) {
        if Arc::strong_count(&reference) == 1
            && let Some(last) = Arc::get_mut(&mut reference)
        {
            self.release(std::mem::replace(&mut last.handle, Handle::NONE));
        }
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        if self.handle != Handle::NONE && Arc::strong_count(&self.owner) > 1 {
            self.owner.release(self.handle);
        }
    }
}
