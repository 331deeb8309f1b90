//! Moves opaque messages between AmbientTalk VMs, exactly once and in order.
//!
//! A [`Node`] finds the other VMs of its network, and keeps a *session* with each that it deals with.
//! A session outlives the mutually authenticated QUIC connections that carry it, and has one only while
//! there is something to say. It knows no heap and no objects. `docs/protocol.md` describes the wire
//! protocol.
//!
//! ```text
//! node                       the synchronous interface, for any thread
//! hub, contact,              the state behind it, and the delivery of events
//! introductions
//! upkeep, dial, link,        the I/O thread: timers, handshakes, open connections,
//! inquest, rotation          deaths and changes of key
//! datagrams, seal            the membership's packets, beside QUIC's
//! discovery, listed          where other VMs might be
//! session, membership,       the protocol itself: no sockets, no threads, no clock
//! vigils, frame, version,
//! address_book
//! simulated                  those sessions on links in memory, for simulations
//! ```

mod address_book;
mod config;
mod contact;
mod datagrams;
mod dial;
mod discovery;
mod error;
mod events;
pub mod frame;
mod hub;
mod inquest;
mod introductions;
mod key;
pub mod limits;
mod link;
mod listed;
mod membership;
mod node;
mod peer_id;
mod rotation;
mod seal;
mod session;
pub mod simulated;
mod socket;
#[cfg(test)]
mod tests;
mod tls;
mod upkeep;
mod version;
mod vigils;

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
