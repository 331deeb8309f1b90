//! The AmbientTalk runtime: values, heaps, shapes, the interpreter, actors and the embedded library.
//!
//! It names no code generator and no network stack. Those plug in through [`compiler::Compiler`]
//! and [`builtins::Extension`]. To run programs, start a [`Runtime`].

pub mod actor;
pub mod builtins;
pub mod code;
pub mod compiler;
mod console;
mod embedded;
pub mod exception;
pub mod execute;
pub mod future;
pub mod heap;
mod inspection;
mod instance;
mod integer;
mod modules;
mod natives;
mod object;
mod print;
pub mod reclaim;
pub mod remote;
mod report;
pub mod shape;
mod statistics;
mod syntax;
pub mod tag;
#[cfg(test)]
mod test_runtime;
mod text;
pub mod value;
pub mod vm;

pub use console::Console;
pub use frontend::{Source, Symbol};
pub use inspection::{ActorSummary, Receiver};
pub use instance::{Connector, Options, Runtime, Waited};
#[doc(hidden)]
pub use natives::contract;
pub use report::Report;
pub use statistics::{Inventory, Statistics};
