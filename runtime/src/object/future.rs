//! The cell of a future. The kernel reads and writes its words as fields, and has its behaviour.

use frontend::{Symbol, sym};

use crate::object::heap::Heap;
use crate::object::shape::ShapeId;
use crate::object::value::Value;

/// The names of the words after the header.
pub const FIELDS: [&str; 6] =
    ["__state", "__value", "__listeners", "__inbox", "__observed", "__mirror"];
/// The word that holds one of the three states.
pub(crate) const STATE: u32 = 1;
/// The word that holds the value or the exception.
pub(crate) const VALUE: u32 = 2;
/// The word that says whether anything has taken an interest in the outcome.
pub(crate) const OBSERVED: u32 = 5;

// The states travel to other VMs as the first argument of `__settle`, so they cannot be renumbered.

/// It has no outcome yet.
pub(crate) const UNRESOLVED: Value = Value::count(0);
/// It has a value.
pub(crate) const RESOLVED: Value = Value::count(1);
/// It has an exception.
pub(crate) const RUINED: Value = Value::count(2);

/// The kernel's names for the states.
pub(crate) const STATES: [(&str, Value); 3] =
    [("__UNRESOLVED", UNRESOLVED), ("__RESOLVED", RESOLVED), ("__RUINED", RUINED)];

/// The fields of a new future.
pub const FRESH: [Value; 6] =
    [UNRESOLVED, Value::NIL, Value::NIL, Value::NIL, Value::FALSE, Value::NIL];

/// The message that brings a future the outcome of a send, as a state and a value.
pub(crate) fn settle_selector() -> Symbol {
    sym!("__settle")
}

impl Heap {
    /// An unresolved future.
    pub(crate) fn future(&mut self) -> Value {
        self.record(ShapeId::FUTURE, &FRESH)
    }
}
