//! What actors need of other VMs. The layer above supplies it, and this one knows nothing of the wire.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::{Event, Held, Letter, Packet, Reference, Sender, Wanted};
use crate::object::tag::Tag;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// A VM's identity, which no other has ever had.
pub type VmId = u128;
/// The secret by which an exported object is known.
pub type ObjectId = [u8; 16];

/// Where a remote object lives.
pub(crate) struct Proxy {
    pub vm: VmId,
    pub id: ObjectId,
    /// How many copies of the identifier this VM has received.
    pub copies: AtomicU32,
    /// Whether the session in which it was received still lasts.
    pub in_session: AtomicBool,
    pub peers: Arc<dyn Peers>,
}

/// While it lasts, a remote object's VM is watched even if there is nothing to send it.
pub(super) struct Watch {
    vm: VmId,
    peers: Arc<dyn Peers>,
}

impl Watch {
    pub fn on(proxy: &Proxy) -> Box<Watch> {
        proxy.peers.watch(proxy.vm, true);
        Box::new(Watch { vm: proxy.vm, peers: proxy.peers.clone() })
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.peers.watch(self.vm, false);
    }
}

/// The other VMs.
pub(crate) trait Peers: Send + Sync {
    /// Sends a letter for the remote object `target`, or holds it while its VM is out of reach.
    fn send(
        &self,
        sender: Sender,
        target: &Arc<Reference>,
        proxy: &Proxy,
        letter: Letter,
    ) -> Result<(), String>;
    /// Sends letters that have waited, or has them wait on. They were accepted, so no outbox is full.
    fn send_held(&self, letters: Vec<(Arc<Reference>, Held)>);
    /// Says why `letter` could never be sent to `proxy`, if so, while its sender can still be told.
    fn check(&self, proxy: &Proxy, letter: &Letter) -> Result<(), String>;
    /// Takes back those of the letters for `target`, which is in `vm`, that are `wanted`.
    fn retract(&self, target: &Reference, vm: VmId, wanted: Wanted) -> Vec<Held>;
    /// Tells the VMs that hold `reference`, which is local, what has happened to it.
    fn announce(&self, reference: &Reference, event: Event);
    /// The last reference to a remote object has died.
    fn release(&self, proxy: &Proxy);
    /// Adds a [`Watch`] on `vm`, or takes one away.
    fn watch(&self, vm: VmId, is_added: bool);
    /// Copies a publication to `peer`. The directory's lock is held here, and in the methods below.
    fn publish(&self, peer: VmId, number: u64, topic: Tag, service: &Packet);
    /// Ends that publication.
    fn withdraw(&self, peer: VmId, number: u64);
    /// Asks `peer` for its publications under `topic`. False if it is gone.
    fn subscribe(&self, peer: VmId, topic: &str) -> bool;
    /// Asks it for no more.
    fn unsubscribe(&self, peer: VmId, topic: &str);
    /// Says whether this VM has publications under `topic`.
    fn offer(&self, topic: &str, is_offered: bool);
    /// Says whether it wants to hear of the VMs that do.
    fn seek(&self, topic: &str, is_sought: bool);
}

/// Values that have come from another VM, and have yet to be put in a heap.
pub(crate) trait Incoming: std::any::Any + Send + Sync {
    /// The type tags among them.
    fn tags(&self) -> &[Tag];
    fn has_mirages(&self) -> bool;
    /// Makes the values in the heap. Answers the roots, and all the cells that hold values.
    fn build(&self, vm: &mut Vm) -> (Vec<Value>, Vec<Value>);
}
