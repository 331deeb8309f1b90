//! Names that a running program has made or received, and that are freed once nothing uses them.
//!
//! The thread must be one that a reclamation waits for. Before its next poll, it puts what it still
//! needs in a rooted value or a [`Keep`](super::Keep).

use frontend::{Node, Source, Symbol, SyntaxError};

/// The symbol with this spelling.
#[inline]
pub(crate) fn symbol(text: &str) -> Symbol {
    // SAFETY: the module's rule, which is that of every value in this crate.
    unsafe { Symbol::transient(text) }
}

/// Reads a program. Its symbols are transient if `source` is.
pub(crate) fn parse(source: Source) -> Result<Node, SyntaxError> {
    // SAFETY: as above.
    unsafe { frontend::parse_transient(source) }
}
