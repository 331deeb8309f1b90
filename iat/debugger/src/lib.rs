//! The debugger, in two processes.
//!
//! ```text
//! editor --stdio--> adapter (iat --dap) --socket--> the program, in an ordinary iat with EXTENSION
//! ```
//!
//! The adapter starts the program and passes on its output and its end. In the program, users' code
//! reports each call and statement (`ir/src/lower/debugging.rs`) to `kernel.at`, which asks `primitives`
//! whether to stop. An actor that has stopped answers the editor's questions itself, by reflection.

#![cfg(unix)]

mod adapter;
mod breakpoints;
mod messages;
mod primitives;
mod session;
mod stepping;

pub use adapter::serve;
pub use primitives::EXTENSION;
pub use session::join_adapter;
