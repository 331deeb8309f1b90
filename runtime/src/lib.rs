//! The AmbientTalk runtime: values, heaps, shapes, the interpreter, actors and the embedded library.
//!
//! It names no code generator and no network stack. Those plug in through [`Options::compiler`]
//! and [`remote::Transport`]. To run programs, start a [`Runtime`].
//!
//! Each folder is a layer, which uses only those before it: `object`, `execute`, `actor`, `remote`,
//! `reclaim`, `natives` and `host`. Only `vm` knows them all. `tests/layers.rs` checks that.
//!
//! # Safety
//!
//! Nothing that safe code can do with the documented interface breaks memory.
//!
//! The compiler and the Java extension also use a *raw* interface, which is hidden from these pages:
//! bare value words, cells, shapes and code, as the runtime's own natives have them. Its callers must
//! follow the rules of the collector and of reclamation, which `docs/architecture.md` gives. Every
//! way to get hold of such a thing is `unsafe`, and that is where a caller promises to.
#![cfg_attr(doctest, doc = include_str!("../tests/sealed.md"))]

pub mod actor;
mod atomics;
#[doc(hidden)]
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
pub(crate) use execute::builtins::kernel;
pub use execute::profile;
pub use frontend::{Source, Symbol};
pub use host::console::Console;
pub use host::inspection::{Inventory, Receiver};
pub use host::intervention::{Evaluation, Reloaded};
pub use host::memory_network::MemoryNetwork;
pub use host::options::{Connector, Options};
pub use host::report::Report;
pub use host::runtime::Runtime;
pub use object::tag;

/// Adding functions to the root.
pub mod builtins {
    #[doc(hidden)]
    pub use crate::execute::builtins::{Callee, NativeBody, control, kernel_code};
    pub use crate::execute::builtins::{Extension, Native, leaf};
}

/// How a host's function ends.
pub mod exception {
    #[doc(hidden)]
    pub use crate::execute::exception as raw;
    pub use crate::execute::exception::Throw;
    pub use crate::vm::Outcome;
}

/// AmbientTalk values, as a host has them.
pub mod value {
    #[doc(hidden)]
    pub use crate::object::value as raw;
    pub use crate::vm::Value;
}

/// What every program can use, for tools that run none.
pub mod catalogue {
    pub use crate::execute::builtins::Signature;
    pub use crate::host::inspection::signatures;
    pub use crate::host::modules::library_files;
}

/// VMs that run one turn at a time, when they are told to.
pub mod simulation {
    pub use crate::actor::{Mishap, Moment, Turn};
    pub use crate::host::stepper::{
        Blueprint, FileStatus, Files, History, Program, Stepper, Surroundings,
    };
    pub use crate::object::equality::fix_hashes;
    pub use crate::vm::Parcel;
}

// The rest of the raw interface.
#[doc(hidden)]
pub use {
    execute::{code, compiler},
    natives::contract,
    object::{encodings, future, heap, shape},
};
