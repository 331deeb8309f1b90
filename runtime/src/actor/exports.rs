//! The objects that an actor has passed by far reference.

use std::sync::{Arc, Weak};

use hashbrown::HashTable;

use super::reference::Home;
use super::{ActorState, Event, Reference};
use crate::object::heap::Handle;
use crate::object::heap::cell::{Cell, EXPORTED};
use crate::object::value::Value;
use crate::vm::raw::Vm;

struct Export {
    hash: u32,
    handle: Handle,
    reference: Weak<Reference>,
}

/// Finds the one reference to an object.
#[derive(Default)]
pub(crate) struct Exports {
    /// That of [`Handle::FIRST`]. Most actors export only their behaviour, and so need no table.
    first: Weak<Reference>,
    /// Cells move, so the key is their identity hash.
    others: Option<Box<HashTable<Export>>>,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl ActorState {
    /// Makes the reference with `handle` impossible to find by its object.
    #[inline]
    pub(super) fn forget_export(&mut self, handle: Handle) {
        if handle == Handle::FIRST {
            self.exports.first = Weak::new();
        } else if let Some(cell) = self.handles.get(handle).cell().filter(|cell| cell.has(EXPORTED))
            && let Some(others) = &mut self.exports.others
            && let Ok(entry) = others.find_entry(spread(cell.hash()), |own| own.handle == handle)
        {
            entry.remove();
        }
    }

    /// Makes `handle` designate nothing.
    pub(super) fn abandon(&mut self, handle: Handle) {
        self.forget_export(handle);
        self.handles.set(handle, Value::NIL);
    }

    pub(super) fn end_handle(&mut self, handle: Handle) {
        self.abandon(handle);
        self.handles.release(handle);
    }
}

impl Vm {
    /// The reference to `object`, if any far reference to it lives.
    #[inline]
    pub(crate) fn existing_export(&mut self, object: Cell) -> Option<Arc<Reference>> {
        if self.actor.handles.values().first() == Some(&object.into())
            && let Some(reference) = self.actor.exports.first.upgrade()
        {
            return Some(reference);
        }
        let alike = self.actor.exports.others.as_ref()?.iter_hash(spread(object.hash()));
        let mut same = alike.filter(|export| self.held(export.handle) == object.into());
        same.find_map(|export| export.reference.upgrade())
    }

    /// The reference to `object` that other actors get.
    pub(crate) fn export(&mut self, object: Cell) -> Arc<Reference> {
        object.has(EXPORTED).then(|| self.existing_export(object)).flatten().unwrap_or_else(|| {
            let reference = self.callback(object.into());
            self.register_export(object, &reference);
            if !reference.tags().is_empty() {
                self.export_tags(object.into(), &reference);
            }
            reference
        })
    }

    /// Lets `reference` answer the objects that `object` was given as type tags.
    fn export_tags(&mut self, object: Value, reference: &Reference) {
        if let Some((_, tags)) = object.slot(frontend::sym!("__tags"))
            && let Ok(packet) = self.pack(tags.as_table().unwrap_or_default(), Value::NIL, false)
        {
            reference.set_tag_objects(packet);
        }
    }

    /// A reference to `value` for the runtime's own use, which programs cannot disconnect.
    pub fn callback(&mut self, value: Value) -> Arc<Reference> {
        let handle = self.hold(value);
        let reference = Reference::new(self.current_actor().clone(), handle, value.shape());
        self.system().note_reference(&reference);
        reference
    }

    /// Makes `reference`, which is this actor's, the one that designates `object`.
    pub(crate) fn register_export(&mut self, object: Cell, reference: &Arc<Reference>) {
        let Home::Local(_, handle) = reference.home else { return };
        object.set_flags(EXPORTED, 0);
        self.actor.handles.set(handle, object.into());
        self.note_handle(handle, object.into());
        let reference = Arc::downgrade(reference);
        if handle == Handle::FIRST {
            self.actor.exports.first = reference;
            return;
        }
        let hash = self.heap.identity_hash(object);
        let others = self.actor.exports.others.get_or_insert_default();
        others.insert_unique(spread(hash), Export { hash, handle, reference }, |own| {
            spread(own.hash)
        });
    }

    /// The object behind `reference`, if it is this actor's and has not been taken offline.
    #[inline]
    pub fn designated(&self, reference: &Reference) -> Option<Value> {
        let Home::Local(owner, handle) = &reference.home else { return None };
        (Arc::ptr_eq(owner, self.current_actor()) && !reference.is_offline())
            .then(|| self.held(*handle))
    }

    /// Ends all far references to `object`. Passing it again makes new ones.
    pub(crate) fn take_offline(&mut self, object: Cell) {
        if let Some(reference) = self.existing_export(object)
            && let Home::Local(_, handle) = reference.home
        {
            self.actor.abandon(handle);
            reference.announce(Event::TakenOffline);
        }
        object.set_flags(0, EXPORTED);
    }

    /// Unroots the objects whose last far reference has died.
    pub(crate) fn release_exports(&mut self) {
        let Some(actor) = &self.run.actor else { return };
        let released = std::mem::take(&mut actor.mailbox.lock().released);
        released.into_iter().for_each(|handle| self.actor.end_handle(handle));
    }
}
