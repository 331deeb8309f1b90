//! Moves opaque messages between AmbientTalk VMs, exactly once and in order.
//!
//! A [`Node`] finds the other VMs of its network, joins each by one mutually authenticated QUIC
//! connection, and keeps a *session* with each that outlives those connections. It knows no heap
//! and no objects. `docs/protocol.md` describes the wire protocol.
//!
//! ```text
//! node                  the synchronous interface, for any thread
//! hub                   the state behind it, and the delivery of events
//! upkeep, dial, link    tasks of the I/O thread: timers, handshakes, open connections
//! discovery, listed     where other VMs might be
//! session, frame,       the protocol itself: no sockets, no threads, no clock
//! version, address_book
//! simulated             those sessions on links in memory, for simulations
//! ```

mod address_book;
mod config;
mod dial;
mod discovery;
mod error;
mod events;
pub mod frame;
mod hub;
mod key;
pub mod limits;
mod link;
mod listed;
mod node;
mod peer_id;
mod session;
pub mod simulated;
mod socket;
#[cfg(test)]
mod tests;
mod tls;
mod upkeep;
mod version;

pub use config::{Config, KeySource, Security};
pub use error::{Error, SendError};
pub use events::{Credit, Events};
pub use key::{default_key_path, generate_key};
pub use listed::check_peer;
pub use node::Node;
pub use peer_id::PeerId;
pub use session::Statistics;

/// The newest version of the wire protocol. A VM speaks the earlier ones too.
pub const PROTOCOL_VERSION: u32 = version::Version::ALL[0] as u32;

/// The `tracing` target of everything that this crate logs.
const LOG: &str = "at.network";
