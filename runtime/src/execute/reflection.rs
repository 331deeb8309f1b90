//! Sends whose selector is a value, and sends that a mirror takes.
//!
//! Reflective sends all pass through a few places of the kernel, whose own sites would see every
//! selector. So their feedback is kept by selector, and serves wherever the compiler knows that.

use frontend::Symbol;

use super::code::{Code, Site};
use super::exception::Outcome;
use super::search::{plain_selector, shared_site};
use super::{Search, Window};
use crate::kernel;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The operands of a reflective send, apart from its arguments.
#[derive(Clone, Copy)]
pub struct ReflectiveSend {
    /// [`Search::Message`] or [`Search::Unmirrored`].
    pub search: Search,
    /// Where the search starts.
    pub start: Value,
    /// What is `self` in the method.
    pub receiver: Value,
    /// A symbol, unless the program is wrong.
    pub selector: Value,
    /// Whether a closure in a field is answered and not called.
    pub reads: bool,
}

/// The site of the reflective sends of `selector`. A selector that came from data has none.
pub fn reflective_site(search: Search, selector: Symbol) -> Option<&'static Site> {
    (!selector.is_transient()).then(|| shared_site(search, selector))
}

/// The kernel's function that a send of `name` to a mirage runs, and the selector that it is given.
/// Its arguments are the mirage, the receiver, that selector, a table, and whether it only reads.
pub fn way_to_mirror(name: Symbol) -> (&'static Code, Symbol) {
    (kernel!("__viaMirror"), plain_selector(name))
}

impl Vm {
    /// Makes the send, and notes its route for the compiler.
    pub(crate) fn send_reflectively(&mut self, window: Window, send: ReflectiveSend) -> Outcome {
        let selector = self.symbol(send.selector)?;
        let site = self.thresholds.and_then(|_| reflective_site(send.search, selector));
        self.search_and_deliver(site, window, send, selector)
    }

    /// Makes the send for compiled code, which has no use for more feedback.
    #[inline]
    pub fn send_unrecorded(&mut self, window: Window, send: ReflectiveSend) -> Outcome {
        let selector = self.symbol(send.selector)?;
        self.deliver_recent(window, send, selector)
            .unwrap_or_else(|| self.search_and_deliver(None, window, send, selector))
    }
}
