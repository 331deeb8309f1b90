//! The identity of one run of a VM.

use std::fmt;

use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

/// Names one run of a VM. A restarted VM has a new one, and so is a new peer.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PeerId(#[serde(with = "postcard::fixint::le")] pub u128);

impl PeerId {
    /// A fresh identity from the operating system's random source.
    pub fn random() -> PeerId {
        PeerId(u128::from_le_bytes(random_bytes()))
    }

    /// Reads what `Display` writes.
    pub(crate) fn parse(text: &str) -> Option<PeerId> {
        u128::from_str_radix(text, 16).ok().map(PeerId)
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PeerId({self})")
    }
}

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the operating system provides random bytes");
    bytes
}
