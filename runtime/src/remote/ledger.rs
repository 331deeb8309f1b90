//! Who holds references to which objects.
//!
//! An owner counts the copies of an identifier that each VM has been given, and frees the export
//! when every count is zero. A holder counts the copies that it has received, and releases them
//! all when its last reference dies. A VM that passes another's identifier on tells the owner
//! first. That `Grant` can be overtaken by the new holder's `Release`, so a count can be negative
//! for a while; but it cannot be overtaken by the granter's own, which keeps the export alive.

use std::collections::hash_map::Entry;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::Network;
use super::holdings::Occasion;
use super::wire::{Message, ObjectId, VmId};
use crate::actor::{Peers, Proxy, Reference};
use crate::object::tag::Tag;

#[derive(Clone)]
pub(super) struct Export {
    pub reference: Arc<Reference>,
    /// How and when it first left this VM.
    pub occasion: Occasion,
    pub since: Duration,
    /// None of these is zero.
    counts: SmallVec<[(VmId, i64); 1]>,
}

#[derive(Default)]
struct Exports {
    by_id: FxHashMap<ObjectId, Export>,
    by_address: FxHashMap<usize, ObjectId>,
    /// The exports for which each VM has a count. No set is empty.
    by_holder: FxHashMap<VmId, FxHashSet<ObjectId>>,
}

/// A VM's exports and imports, with their counts. No reference dies while one of its locks is held.
#[derive(Default)]
pub(super) struct Ledger {
    exports: Mutex<Exports>,
    /// By their owners. No table is empty.
    proxies: Mutex<FxHashMap<VmId, FxHashMap<ObjectId, Weak<Reference>>>>,
}

fn address(reference: &Reference) -> usize {
    std::ptr::from_ref(reference).addr()
}

impl Exports {
    /// Changes a count, and answers the export if that has freed it.
    fn count(
        &mut self,
        id: ObjectId,
        holder: VmId,
        change: impl FnOnce(i64) -> i64,
    ) -> Option<Export> {
        let counts = &mut self.by_id.get_mut(&id)?.counts;
        let before = counts
            .iter()
            .position(|(own, _)| *own == holder)
            .map_or(0, |at| counts.swap_remove(at).1);
        let (after, held) = (change(before), self.by_holder.entry(holder).or_default());
        if after != 0 {
            counts.push((holder, after));
            held.insert(id);
        } else {
            held.remove(&id);
            if held.is_empty() {
                self.by_holder.remove(&holder);
            }
        }
        let freed = counts.is_empty().then(|| self.by_id.remove(&id))??;
        self.by_address.remove(&address(&freed.reference));
        Some(freed)
    }
}

/// The references in a message that is being written. Dropping it takes their counts back.
pub(super) struct Shared<'a> {
    network: &'a Network,
    with: VmId,
    ids: SmallVec<[(VmId, ObjectId); 2]>,
    /// That of the objects that are added next.
    pub occasion: Occasion,
    /// How many exports there were after the last that this message has made.
    exports: usize,
}

impl Shared<'_> {
    pub fn new(network: &Network, with: VmId) -> Shared<'_> {
        Shared { network, with, ids: SmallVec::new(), occasion: Occasion::Publication, exports: 0 }
    }

    /// Says why the message cannot be sent, if it exports more objects than this VM may.
    pub fn check_limit(&self) -> Result<(), String> {
        let limit = self.network.max_exports;
        if self.exports <= limit {
            return Ok(());
        }
        Err(format!(
            "other VMs hold {limit} objects of this one, which is its limit; :exports lists them"
        ))
    }

    /// The owner and identifier of `reference`.
    pub fn add(&mut self, reference: &Arc<Reference>) -> (VmId, ObjectId) {
        let pair = reference.proxy().map(|proxy| (proxy.vm, proxy.id)).unwrap_or_else(|| {
            let mut exports = self.network.ledger.exports.lock();
            let id = *exports
                .by_address
                .entry(address(reference))
                .or_insert_with(|| self.network.system.randomness.secret());
            if let Entry::Vacant(place) = exports.by_id.entry(id) {
                place.insert(Export {
                    reference: reference.clone(),
                    occasion: self.occasion,
                    since: self.network.system.clock.elapsed(),
                    counts: SmallVec::new(),
                });
                self.exports = exports.by_id.len();
            }
            exports.count(id, self.with, |count| count + 1);
            (self.network.id, id)
        });
        self.ids.push(pair);
        pair
    }

    /// The message has been queued. The caller still holds the references.
    pub fn commit(mut self) {
        for (owner, id) in std::mem::take(&mut self.ids) {
            if owner != self.network.id && owner != self.with {
                self.network.tell(owner, &Message::Grant { id, to: self.with });
            }
        }
    }
}

impl Drop for Shared<'_> {
    fn drop(&mut self) {
        for (_, id) in self.ids.iter().filter(|(owner, _)| *owner == self.network.id) {
            self.network.ledger.count(*id, self.with, -1);
        }
    }
}

impl Ledger {
    /// Lets go of all exports.
    pub fn clear(&self) {
        let exports = std::mem::take(&mut *self.exports.lock());
        drop(exports);
    }

    pub fn count(&self, id: ObjectId, holder: VmId, change: i64) {
        let freed = self.exports.lock().count(id, holder, |count| count + change);
        drop(freed);
    }

    pub fn exported(&self) -> usize {
        self.exports.lock().by_id.len()
    }

    /// Each export, once for each VM that holds it.
    pub fn list(&self) -> impl Iterator<Item = (Export, VmId)> {
        let exports = Vec::from_iter(self.exports.lock().by_id.values().cloned());
        exports.into_iter().flat_map(|export| {
            let holders = export.counts.clone().into_iter().filter(|(_, count)| *count > 0);
            holders.map(move |(holder, _)| (export.clone(), holder))
        })
    }

    pub fn exported_as(&self, id: ObjectId) -> Option<Arc<Reference>> {
        self.exports.lock().by_id.get(&id).map(|export| export.reference.clone())
    }

    pub fn holders(&self, reference: &Reference) -> Option<(ObjectId, Vec<VmId>)> {
        let exports = self.exports.lock();
        let id = *exports.by_address.get(&address(reference))?;
        Some((id, exports.by_id.get(&id)?.counts.iter().map(|(holder, _)| *holder).collect()))
    }

    /// Counts one received copy of a remote object's identifier. Says whether it is the first.
    pub fn import(
        &self,
        peers: Arc<dyn Peers>,
        vm: VmId,
        id: ObjectId,
        tags: Vec<Tag>,
    ) -> (Arc<Reference>, bool) {
        let mut proxies = self.proxies.lock();
        let entry = proxies.entry(vm).or_default().entry(id).or_default();
        if let Some(known) = entry.upgrade() {
            known.proxy().inspect(|proxy| _ = proxy.copies.fetch_add(1, Ordering::Relaxed));
            return (known, false);
        }
        let reference = Reference::remote(
            Proxy { vm, id, copies: AtomicU32::new(1), in_session: AtomicBool::new(true), peers },
            tags,
        );
        *entry = Arc::downgrade(&reference);
        (reference, true)
    }

    pub fn proxy(&self, vm: VmId, id: ObjectId) -> Option<Arc<Reference>> {
        self.proxies.lock().get(&vm)?.get(&id)?.upgrade()
    }

    pub fn proxies_of(&self, vm: VmId) -> Vec<Arc<Reference>> {
        let proxies = self.proxies.lock();
        proxies
            .get(&vm)
            .into_iter()
            .flat_map(|own| own.values())
            .filter_map(Weak::upgrade)
            .collect()
    }

    pub fn drop_proxy(&self, proxy: &Proxy) {
        let mut proxies = self.proxies.lock();
        let Some(own) = proxies.get_mut(&proxy.vm) else { return };
        // Another copy may have arrived since, and made a new reference.
        if own.get(&proxy.id).is_some_and(|entry| entry.strong_count() == 0) {
            own.remove(&proxy.id);
        }
        if own.is_empty() {
            proxies.remove(&proxy.vm);
        }
    }

    /// Forgets what `vm` holds and owns.
    pub fn forget(&self, vm: VmId) {
        let owned = self.proxies_of(vm);
        owned
            .iter()
            .filter_map(|reference| reference.proxy())
            .for_each(|proxy| proxy.in_session.store(false, Ordering::Relaxed));
        self.proxies.lock().remove(&vm);
        let mut exports = self.exports.lock();
        let ids = exports.by_holder.remove(&vm).unwrap_or_default();
        let freed: Vec<Export> =
            ids.into_iter().filter_map(|id| exports.count(id, vm, |_| 0)).collect();
        drop((exports, freed));
    }
}
