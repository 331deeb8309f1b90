//! The ways in which going online and sending can fail.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

/// Why a node could not go online. Each displays as one line for the user.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The user has no configuration folder to keep the default key in.
    #[error("there is no configuration folder for the network key; use --key-file or set HOME")]
    NoConfigurationFolder,
    /// A key file could not be read or made.
    #[error("cannot use the network key file {}: {source}", path.display())]
    KeyFile {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        source: io::Error,
    },
    /// What should be a key is not one.
    #[error(
        "the network key {origin} is damaged: a key is `ambienttalk-key-1:` followed by 64 \
         hexadecimal digits; copy it again from a machine of the network, or remove it"
    )]
    DamagedKey {
        /// Where it came from, as a phrase.
        origin: String,
    },
    /// There are more keys than the old and the new.
    #[error("there are {count} network keys {origin}, and at most two are accepted")]
    TooManyKeys {
        /// Where they came from, as a phrase.
        origin: String,
        /// How many.
        count: usize,
    },
    /// The key is in a format that this build does not know.
    #[error("the network key {origin} has format {version}, which needs another version of iat")]
    KeyVersion {
        /// Where it came from, as a phrase.
        origin: String,
        /// The version that it states.
        version: u32,
    },
    /// An entry of [`Config::peers`](crate::Config::peers) is not of the form `HOST:PORT`.
    #[error(
        "the peer `{0}` is not a host and a port, such as example.org:4000, [::1]:4000 or \
         [fe80::1%eth0]:4000"
    )]
    PeerSyntax(String),
    /// The address is not this machine's, or the port is taken.
    #[error("cannot listen on {address}: {source}")]
    Bind {
        /// The address asked for.
        address: SocketAddr,
        /// What the operating system said.
        source: io::Error,
    },
    /// The I/O thread or TLS could not be set up.
    #[error("cannot start the network: {0}")]
    Start(#[from] io::Error),
    /// [`Node::flush`](crate::Node::flush) has already said goodbye.
    #[error("this VM has left the network for good")]
    Exited,
}

/// Why a message was not accepted. It was not queued, and earlier messages are unaffected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    /// The peer is too far behind, or has been away too long.
    #[error("the outbox for this peer is full: {buffered} bytes wait and the limit is {limit}")]
    OutboxFull {
        /// What the outbox holds, in bytes.
        buffered: usize,
        /// What it may hold.
        limit: usize,
    },
    /// The message would not fit a frame.
    #[error("a message of {size} bytes is over the limit of {limit}")]
    TooLarge {
        /// The message's size in bytes.
        size: usize,
        /// The largest allowed.
        limit: usize,
    },
    /// The session with the peer has ended.
    #[error("the peer is gone")]
    Gone,
}
