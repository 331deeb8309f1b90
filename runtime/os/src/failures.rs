//! Telling programs about the turns that end with an uncaught exception.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use frontend::sym;
use parking_lot::Mutex;
use runtime::Report;
use runtime::actor::{Actor, Reference};
use runtime::builtins::{Native, leaf};
use runtime::exception::Outcome;
use runtime::value::Value;
use runtime::vm::Vm;

/// In place of the address of an actor, for an observer that watches all those of its VM.
const EVERY_ACTOR: usize = 0;

struct Observer {
    /// The actor that it watches, which that does not keep alive.
    subject: Option<Weak<Actor>>,
    listener: Arc<Reference>,
}

impl Observer {
    fn subject_address(&self) -> usize {
        self.subject.as_ref().map_or(EVERY_ACTOR, |actor| actor.as_ptr().addr())
    }
}

struct Observers {
    by_id: BTreeMap<u64, Observer>,
    /// Their numbers, after the addresses of their subjects.
    by_subject: BTreeSet<(usize, u64)>,
    last_id: u64,
    /// How many there were when those of dead actors were last dropped.
    pruned_at: usize,
}

static OBSERVERS: Mutex<Observers> = Mutex::new(Observers {
    by_id: BTreeMap::new(),
    by_subject: BTreeSet::new(),
    last_id: 0,
    pruned_at: 0,
});

impl Observers {
    fn add(&mut self, observer: Observer) -> u64 {
        if self.by_id.len() > 2 * self.pruned_at {
            self.by_id
                .retain(|_, own| own.subject.as_ref().is_none_or(|actor| actor.strong_count() > 0));
            self.by_subject.retain(|(_, id)| self.by_id.contains_key(id));
            self.pruned_at = self.by_id.len();
        }
        self.last_id += 1;
        self.by_subject.insert((observer.subject_address(), self.last_id));
        self.by_id.insert(self.last_id, observer);
        self.last_id
    }

    fn remove(&mut self, id: u64) -> Option<Observer> {
        let observer = self.by_id.remove(&id)?;
        self.by_subject.remove(&(observer.subject_address(), id));
        Some(observer)
    }

    /// The listeners that watch `actor`, oldest first.
    fn listeners_of(&self, actor: &Actor) -> Vec<Arc<Reference>> {
        let under = |subject| self.by_subject.range((subject, 0)..=(subject, u64::MAX));
        let entries = under(EVERY_ACTOR).chain(under(std::ptr::from_ref(actor).addr()));
        let ids: BTreeSet<u64> = entries.map(|(_, id)| *id).collect();
        let listeners = ids.iter().map(|id| self.by_id[id].listener.clone());
        listeners
            .filter(|own| own.owner().is_some_and(|owner| owner.shares_vm_with(actor)))
            .collect()
    }
}

pub static FUNCTIONS: &[Native] = &[
    leaf("__observeAllFailures", 1, |vm, a| observe(vm, None, a[0])),
    // `(object, listener)`: watches the actor that owns the object.
    leaf("__observeFailures", 2, |vm, a| {
        let subject = match a[0].as_far_reference() {
            Some(reference) => reference.owner().map(Arc::downgrade),
            None => Some(Arc::downgrade(vm.current_actor())),
        };
        match subject {
            Some(_) => observe(vm, subject, a[1]),
            None => Err(vm.mismatch("an object of this virtual machine", a[0])),
        }
    }),
    leaf("__stopObservingFailures", 1, |vm, a| {
        let id = vm.small(a[0])? as u64;
        let removed = OBSERVERS.lock().remove(id);
        Ok(removed.is_some().into())
    }),
];

fn observe(vm: &mut Vm, subject: Option<Weak<Actor>>, listener: Value) -> Outcome {
    let listener = vm.callback(listener);
    let id = OBSERVERS.lock().add(Observer { subject, listener });
    Ok(vm.heap.integer(id))
}

/// Sends `failed(actorId, message, report)` to those who watch `actor`.
pub fn announce_failure(actor: &Actor, report: &Report) {
    let listeners = OBSERVERS.lock().listeners_of(actor);
    for listener in listeners {
        let (id, message, text) = (actor.id, report.diagnostic.message.clone(), report.to_string());
        listener.deliver(sym!("failed"), move |vm| {
            [vm.heap.integer(id), vm.heap.text(&message), vm.heap.text(&text)]
        });
    }
}
