//! Who wrote a piece of code, which decides what it may see.

use frontend::Span;

/// The three kinds of source file. The name of the source tells them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The part of the runtime that is written in AmbientTalk. It sees primitives, cannot be
    /// affected by shadowing the root, and is left out of stack traces.
    Kernel,
    /// The embedded library. It sees primitives.
    Library,
    /// Everything else.
    User,
}

impl Origin {
    /// How the names of kernel sources start.
    pub const KERNEL_PREFIX: &str = "<kernel>/";
    /// How the names of library sources start.
    pub const LIBRARY_PREFIX: &str = "<library>/";

    /// The origin of the code at `span`.
    pub fn of(span: Span) -> Origin {
        if span.is_none() {
            return Origin::User;
        }
        let name = span.source.name();
        if name.starts_with(Origin::KERNEL_PREFIX) {
            Origin::Kernel
        } else if name.starts_with(Origin::LIBRARY_PREFIX) {
            Origin::Library
        } else {
            Origin::User
        }
    }

    /// Whether a root name is a primitive, hidden from users' code.
    pub fn is_primitive(name: frontend::Symbol) -> bool {
        name.as_str().starts_with("__")
    }
}
