//! The versions of the wire protocol. A link uses the newest that both of its ends speak.

/// A version of the wire protocol. Every released one stays here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Version {
    /// Each message is one frame, so a new link starts it again.
    WholeMessages = 1,
    /// A long message goes in pieces, and a new link carries on after the last that arrived.
    Pieces = 2,
    /// Its VMs find and watch each other by datagrams, so a link is closed when it is idle.
    Gossip = 3,
}

impl Version {
    /// Newest first, because a TLS server picks the first of its own list that was offered.
    pub const ALL: [Version; 3] = [Version::Gossip, Version::Pieces, Version::WholeMessages];

    /// The name of this version in TLS's negotiation, on the network with this tag.
    pub fn alpn(self, network_tag: &str) -> Vec<u8> {
        format!("ambienttalk/{}/{network_tag}", self as u32).into_bytes()
    }

    /// The version that a finished handshake has agreed on.
    pub fn of(connection: &quinn::Connection, network_tag: &str) -> Option<Version> {
        let data = connection.handshake_data()?;
        let agreed = data.downcast::<quinn::crypto::rustls::HandshakeData>().ok()?.protocol?;
        Version::ALL.into_iter().find(|version| version.alpn(network_tag) == agreed)
    }
}
