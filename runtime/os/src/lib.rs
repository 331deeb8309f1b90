//! Sockets, files and the process: the primitives below the library's `/.at.io`.
//!
//! No primitive blocks. It hands its work to the socket thread or the file thread, each of which
//! starts at its first use, and the outcome comes back as a turn of the actor that asked.

mod connection;
mod durable;
mod failures;
mod files;
mod linger;
mod process;
mod reading;
mod request;
mod tcp;
mod unwritten;

use std::net::IpAddr;

pub use failures::announce_failure;
pub use process::stop;
use runtime::builtins::Extension;
pub use unwritten::flush;

/// The primitives. A server that names no address listens on `address`, or else on loopback.
pub fn extensions(address: Option<IpAddr>) -> [Extension; 4] {
    address.inspect(|address| _ = tcp::DEFAULT_ADDRESS.set(*address));
    [tcp::FUNCTIONS, files::FUNCTIONS, process::FUNCTIONS, failures::FUNCTIONS]
        .map(|functions| Extension { functions, kernel: &[] })
}
