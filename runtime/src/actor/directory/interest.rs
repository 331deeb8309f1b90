//! Which VMs have to do with which topics.

use std::collections::{BTreeMap, BTreeSet};

use crate::actor::VmId;

/// Topics go by their spelling, so those that other VMs name keep no symbol alive. No set is empty.
#[derive(Default)]
pub(super) struct Interest(BTreeMap<Box<str>, BTreeSet<VmId>>);

impl Interest {
    /// Answers whether that is new.
    pub fn add(&mut self, topic: &str, vm: VmId) -> bool {
        self.0.entry(topic.into()).or_default().insert(vm)
    }

    pub fn remove(&mut self, topic: &str, vm: VmId) {
        let Some(vms) = self.0.get_mut(topic) else { return };
        vms.remove(&vm);
        if vms.is_empty() {
            self.0.remove(topic);
        }
    }

    pub fn in_topic(&self, topic: &str) -> impl Iterator<Item = VmId> {
        self.0.get(topic).into_iter().flatten().copied()
    }

    pub fn take_topic(&mut self, topic: &str) -> BTreeSet<VmId> {
        self.0.remove(topic).unwrap_or_default()
    }

    pub fn forget(&mut self, vm: VmId) {
        self.0.retain(|_, vms| {
            vms.remove(&vm);
            !vms.is_empty()
        });
    }
}
