//! What the user chooses about a VM's network.

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;

/// Which network a [`Node`](crate::Node) joins, and how.
#[derive(Clone, Debug)]
pub struct Config {
    /// Only VMs with the same name connect.
    pub name: String,
    /// The one local address to use, or `None` for every interface, IPv4 and IPv6. A loopback
    /// address keeps all traffic on loopback, discovery included.
    pub address: Option<IpAddr>,
    /// The UDP port to listen on, or `None` for any free one.
    pub port: Option<u16>,
    /// `HOST:PORT` of VMs to dial, for networks without multicast. Each retry resolves the name.
    pub peers: Vec<String>,
    /// Who may join.
    pub security: Security,
}

impl Config {
    /// A short stand-in for the name that is safe in DNS records and TLS extensions.
    pub(crate) fn network_tag(&self) -> String {
        let digest = ring::digest::digest(&ring::digest::SHA256, self.name.as_bytes());
        hex::encode(&digest.as_ref()[..16])
    }
}

/// Who may join a network. A member can run code in every other member.
#[derive(Clone, Debug)]
pub enum Security {
    /// Only holders of this key.
    Key(KeySource),
    /// Anyone who knows the network's name.
    Open,
}

/// Where the network's key comes from.
#[derive(Clone)]
pub enum KeySource {
    /// The file at [`default_key_path`](crate::default_key_path), made on first use.
    Default,
    /// An existing key file.
    File(PathBuf),
    /// The contents of a key file, such as [`generate_key`](crate::generate_key) gives.
    Text(String),
}

impl fmt::Debug for KeySource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            KeySource::Default => f.write_str("Default"),
            KeySource::File(path) => f.debug_tuple("File").field(path).finish(),
            KeySource::Text(_) => f.write_str("Text(<secret>)"),
        }
    }
}
