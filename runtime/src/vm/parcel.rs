//! Values that pass between the VMs of one process, and tie neither to the other.

use super::raw::Vm;
use crate::actor::Packet;
use crate::object::value::Value;

/// A copy of a value that has no far reference in it.
#[derive(Clone)]
pub struct Parcel(Packet);

impl Vm {
    pub(crate) fn make_parcel(&mut self, value: Value) -> Option<Parcel> {
        let packet = self.pack(&[value], Value::NIL, false).ok()?;
        (!packet.has_references()).then_some(Parcel(packet))
    }

    pub(crate) fn open_parcel(&mut self, Parcel(packet): Parcel) -> Value {
        let (roots, _) = self.unpack(packet);
        roots.as_table().and_then(<[Value]>::first).copied().unwrap_or_default()
    }
}
