//! Slots: the kinds that there are, and where their values go.

use frontend::Symbol;
use ir::Function;

/// Where a slot keeps its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    /// In this word of the object.
    Inline(u32),
    /// At this position of the overflow table.
    Overflow(u32),
}

/// The kinds of slot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum SlotKind {
    /// A field.
    Field,
    /// A method whose scope is the object. It stores nothing.
    Method(&'static Function),
    /// Such a method with annotations, which it stores.
    Annotated(&'static Function),
    /// A method that was defined from outside. It stores the scope that it was written in.
    External(&'static Function),
    /// An imported method. It stores the object that answers this selector in its place.
    Delegate(Symbol),
    /// A field that stores the `Field` object which implements it.
    CustomField,
    /// A method that stores the `Method` object which implements it.
    CustomMethod,
    /// Storage for the runtime, such as a mirage's mirror.
    Hidden,
    /// No slot, but the last step of a shape whose objects have a dictionary.
    Dictionary,
}

impl SlotKind {
    /// The function of a method.
    pub fn function(self) -> Option<&'static Function> {
        match self {
            SlotKind::Method(function)
            | SlotKind::Annotated(function)
            | SlotKind::External(function) => Some(function),
            _ => None,
        }
    }
}

/// One slot of an object or frame.
#[derive(Clone, Copy)]
pub struct Slot {
    /// Its name.
    pub name: Symbol,
    /// What it is.
    pub kind: SlotKind,
    /// Where its value is. It means nothing for a plain method.
    pub location: Location,
}
