//! The context in which an actor runs, as a host's functions get it.
//!
//! The runtime's own natives work on bare words and pointers, which a collection or a reclamation
//! makes dangle. A host's functions get a [`Vm`] instead, which checks each value that it is given.

mod checked;
mod checked_heap;
mod checked_value;
mod parcel;
mod poll;
#[doc(hidden)]
pub mod raw;

pub use checked::{Function, Outcome, Vm};
pub use checked_heap::Heap;
pub use checked_value::Value;
pub use parcel::Parcel;
