//! `--control` and `--attach`: a shell for a process that is already running.

mod client;
mod protocol;
mod session;
mod socket;
mod stack;

pub use client::attach;
pub use socket::{bind, remove_socket, serve};
