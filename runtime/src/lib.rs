//! The AmbientTalk runtime: values, heaps, shapes, the interpreter, actors and the embedded library.
//!
//! It names no code generator and no network stack. Those plug in through [`compiler::Compiler`]
//! and [`remote::Transport`]. To run programs, start a [`Runtime`].
//!
//! Each folder is a layer, which uses only those before it: `object`, `execute`, `actor`, `remote`,
//! `reclaim`, `natives` and `host`. Only `vm` knows them all. `tests/layers.rs` checks that.

pub mod actor;
pub mod execute;
mod host;
mod natives;
mod object;
#[doc(hidden)]
pub mod reclaim;
pub mod remote;
#[cfg(test)]
mod test_runtime;
pub mod vm;

pub use actor::{ActorSummary, Clock, Randomness, Statistics, Waited};
pub use execute::{builtins, compiler, exception};
pub use frontend::{Source, Symbol};
pub use host::console::Console;
pub use host::inspection::{Inventory, Receiver};
pub use host::memory_network::MemoryNetwork;
pub use host::options::{Connector, Options};
pub use host::report::Report;
pub use host::runtime::Runtime;
pub use object::{heap, tag, value};

// What only the compiler and the extensions of this workspace use.
#[doc(hidden)]
pub use {
    execute::code,
    natives::contract,
    object::{future, shape},
};
