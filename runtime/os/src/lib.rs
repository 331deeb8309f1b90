//! Sockets, files, databases and processes: the primitives below the library's `/.at.io`.
//!
//! No primitive blocks. It hands its work to the socket thread, the file thread or a database's,
//! each of which starts at its first use. The outcome comes back as a turn of the actor that asked.

mod child;
mod connection;
mod durable;
mod failures;
mod files;
mod http;
mod linger;
mod process;
mod reading;
mod request;
mod sockets;
mod sqlite;
mod tcp;
mod tls;
mod unwritten;
mod wire;

use std::net::IpAddr;

pub use child::terminate_children;
pub use failures::announce_failure;
pub use files::RealFiles;
pub use http::{Page, serve_pages};
pub use process::{is_stopping, stop};
use runtime::builtins::Extension;
pub use unwritten::flush;

/// The primitives. A server that names no address listens on `address`, or else on loopback.
pub fn extensions(address: Option<IpAddr>) -> [Extension; 8] {
    address.inspect(|address| _ = sockets::DEFAULT_ADDRESS.set(*address));
    [
        tcp::FUNCTIONS,
        tls::FUNCTIONS,
        http::FUNCTIONS,
        files::FUNCTIONS,
        process::FUNCTIONS,
        failures::FUNCTIONS,
        sqlite::FUNCTIONS,
        child::FUNCTIONS,
    ]
    .map(|functions| Extension { functions, kernel: &[] })
}
