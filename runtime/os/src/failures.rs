//! Telling programs about the turns that end with an uncaught exception.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use frontend::sym;
use parking_lot::Mutex;
use runtime::Report;
use runtime::actor::{Actor, Reference};
use runtime::builtins::{Native, leaf};
use runtime::exception::Outcome;
use runtime::value::Value;
use runtime::vm::Vm;

struct Observer {
    id: u64,
    /// The actor that it watches, which that does not keep alive. Without one it watches them all.
    subject: Option<Weak<Actor>>,
    listener: Arc<Reference>,
}

static OBSERVERS: Mutex<Vec<Observer>> = Mutex::new(Vec::new());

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
        let removed = OBSERVERS.lock().extract_if(.., |observer| observer.id == id).next();
        Ok(removed.is_some().into())
    }),
];

fn observe(vm: &mut Vm, subject: Option<Weak<Actor>>, listener: Value) -> Outcome {
    static NEXT_ID: AtomicU64 = AtomicU64::new(0);
    let (id, listener) = (NEXT_ID.fetch_add(1, Ordering::Relaxed), vm.callback(listener));
    let mut observers = OBSERVERS.lock();
    if observers.len() == observers.capacity() {
        observers.retain(|own| own.subject.as_ref().is_none_or(|actor| actor.strong_count() > 0));
        let live = observers.len();
        observers.reserve(live);
    }
    observers.push(Observer { id, subject, listener });
    Ok(vm.heap.integer(id))
}

/// Sends `failed(actorId, message, report)` to those who watch `actor`.
pub fn announce_failure(actor: &Actor, report: &Report) {
    let watches = |observer: &&Observer| {
        observer.subject.as_ref().is_none_or(|own| std::ptr::eq(own.as_ptr(), actor))
    };
    for observer in OBSERVERS.lock().iter().filter(watches) {
        let (id, message, text) = (actor.id, report.diagnostic.message.clone(), report.to_string());
        observer.listener.clone().deliver(sym!("failed"), move |vm| {
            [vm.heap.integer(id), vm.heap.text(&message), vm.heap.text(&text)]
        });
    }
}
