//! Encrypting and authenticating the datagrams that are not QUIC's.
//!
//! ```text
//! | 3 | sender: 16 bytes | counter: u64, little-endian | note in ChaCha20-Poly1305, with its tag |
//! ```
//!
//! Each sender has its own key, derived from the network's, so its counter is a nonce that is never
//! used twice. The receiver's identity is the associated data: no other VM can open the datagram.

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hkdf;

use crate::PeerId;
use crate::key::{Key, KeyRing};

/// The version of the protocol that has defined this form. No QUIC packet starts with it, since those
/// have the bit 0x40 set (RFC 9000, section 17) unless their receiver waives that.
pub(crate) const FIRST_BYTE: u8 = 3;

/// What an authentic datagram holds.
#[derive(Debug, PartialEq)]
pub(crate) struct Opened<'a> {
    pub sender: PeerId,
    pub counter: u64,
    pub contents: &'a [u8],
}

/// One VM's keys for datagrams.
pub(crate) struct Seal {
    id: PeerId,
    network: String,
    own: LessSafeKey,
    accepted: Vec<hkdf::Prk>,
    counter: u64,
    /// Where a datagram is decrypted, so that a wrong key does not spoil it for the next.
    scratch: Vec<u8>,
}

fn secret(key: &Key) -> hkdf::Prk {
    hkdf::Salt::new(hkdf::HKDF_SHA256, b"ambienttalk datagrams").extract(&key.0)
}

fn key_of(sender: PeerId, network: &str, secret: &hkdf::Prk) -> LessSafeKey {
    let info = [&sender.0.to_le_bytes()[..], network.as_bytes()];
    let output = secret.expand(&info, &CHACHA20_POLY1305).expect("SHA-256 gives 32 bytes");
    LessSafeKey::new(UnboundKey::from(output))
}

fn nonce(counter: u64) -> Nonce {
    let mut bytes = [0; NONCE_LEN];
    bytes[..size_of::<u64>()].copy_from_slice(&counter.to_le_bytes());
    Nonce::assume_unique_for_key(bytes)
}

impl Seal {
    pub fn new(id: PeerId, network: &str, keys: &KeyRing) -> Seal {
        Seal {
            id,
            network: network.into(),
            own: key_of(id, network, &secret(keys.own())),
            accepted: keys.all().iter().map(secret).collect(),
            counter: 0,
            scratch: Vec::new(),
        }
    }

    /// The counter goes on, since a key may come back.
    pub fn change_keys(&mut self, keys: &KeyRing) {
        *self = Seal { counter: self.counter, ..Seal::new(self.id, &self.network, keys) };
    }

    pub fn close(&mut self, receiver: PeerId, mut contents: Vec<u8>) -> Vec<u8> {
        self.counter += 1;
        let receiver = Aad::from(receiver.0.to_le_bytes());
        self.own
            .seal_in_place_append_tag(nonce(self.counter), receiver, &mut contents)
            .expect("a datagram is far below the cipher's limit");
        [&[FIRST_BYTE][..], &self.id.0.to_le_bytes(), &self.counter.to_le_bytes(), &contents]
            .concat()
    }

    /// Answers nothing unless a member has sealed `datagram` for this VM.
    pub fn open(&mut self, datagram: &[u8]) -> Option<Opened<'_>> {
        let (sender, rest) = datagram.strip_prefix(&[FIRST_BYTE])?.split_first_chunk()?;
        let (counter, sealed) = rest.split_first_chunk()?;
        let (sender, counter) =
            (PeerId(u128::from_le_bytes(*sender)), u64::from_le_bytes(*counter));
        let length = self.accepted.iter().find_map(|secret| {
            sealed.clone_into(&mut self.scratch);
            let (key, receiver) = (key_of(sender, &self.network, secret), self.id.0.to_le_bytes());
            let opened = key.open_in_place(nonce(counter), Aad::from(receiver), &mut self.scratch);
            opened.ok().map(|contents| contents.len())
        })?;
        Some(Opened { sender, counter, contents: &self.scratch[..length] })
    }
}
