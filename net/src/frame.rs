//! The frames of a connection's one stream, and their encoding.
//!
//! ```text
//! | length: u32, little-endian | header: `Frame` in postcard | payload (`Message` and `Piece`) |
//! ```
//!
//! Frames do not nest. [`decode`] is a pure function of its input, so it can be fuzzed.

use std::net::SocketAddr;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::PeerId;
use crate::limits::MAX_FRAME;
use crate::version::Version;

const LENGTH_BYTES: usize = size_of::<u32>();

/// One unit of the protocol. The order of variants and fields is the wire format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Frame {
    /// The first frame in each direction.
    Hello(Hello),
    /// Offers this connection for the session, or answers that offer.
    Resume(Resume),
    /// A message of the layer above.
    Message {
        /// Its position in this direction of the session, from 0.
        number: u64,
        /// The rest of the frame.
        #[serde(skip)]
        payload: Bytes,
    },
    /// Acknowledges messages and grants credit. Also the heartbeat.
    Ack(Progress),
    /// Asks for an `Ack` without delay.
    AckRequest,
    /// Tells of a third VM.
    Introduce {
        /// That VM.
        peer: PeerId,
        /// Where the sender reaches it.
        address: SocketAddr,
    },
    /// The sender is exiting.
    Goodbye,
    /// A part of a long message.
    Piece {
        /// The message's number.
        number: u64,
        /// How many of its bytes come before these.
        offset: u64,
        /// Whether the message ends here.
        is_last: bool,
        /// The rest of the frame.
        #[serde(skip)]
        payload: Bytes,
    },
    /// Takes the place of `Resume` when the sender has the start of the next message.
    ResumeWithin {
        /// What a `Resume` would say.
        resume: Resume,
        /// How many bytes of that message it has.
        offset: u64,
    },
}

impl Frame {
    /// The oldest version whose links may carry this frame.
    pub(crate) fn first_version(&self) -> Version {
        match self {
            Frame::Hello(_)
            | Frame::Resume(_)
            | Frame::Message { .. }
            | Frame::Ack(_)
            | Frame::AckRequest
            | Frame::Introduce { .. }
            | Frame::Goodbye => Version::WholeMessages,
            Frame::Piece { .. } | Frame::ResumeWithin { .. } => Version::Pieces,
        }
    }
}

/// Who is at this end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// The sender.
    pub id: PeerId,
    /// The port that it listens on, which differs from the observed one behind a translator.
    pub port: u16,
    /// For how many milliseconds it has held that port.
    pub age: u64,
}

/// One side's view of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resume {
    /// Rises with each offer, so that a delayed one is recognised. An answer repeats it.
    pub offer: u64,
    /// Names the sender's half of the session.
    pub token: u64,
    /// The receiver's half, if the sender has been joined to one.
    pub peer_token: Option<u64>,
    /// Where the receiver should carry on.
    pub progress: Progress,
}

/// How far the receiving end of one direction has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// How many messages have arrived.
    pub received: u64,
    /// A new message may be sent while all earlier ones together cost less than this.
    pub allowance: u64,
}

/// A breach of the protocol. It closes the connection that it came on, and nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

/// Appends `frame` to `output`.
pub fn encode(frame: &Frame, output: &mut Vec<u8>) {
    let start = output.len();
    output.extend_from_slice(&[0; LENGTH_BYTES]);
    postcard::to_io(frame, &mut *output).expect("a frame can be written to memory");
    if let Frame::Message { payload, .. } | Frame::Piece { payload, .. } = frame {
        output.extend_from_slice(payload);
    }
    let length = (output.len() - start - LENGTH_BYTES) as u32;
    output[start..start + LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
}

/// The first frame of `input` and the number of bytes that it takes, or `None` if it is not all
/// there yet. Nothing is allocated on the word of a length field.
pub fn decode(input: &[u8]) -> Result<Option<(Frame, usize)>, Malformed> {
    let Some((length, rest)) = input.split_first_chunk::<LENGTH_BYTES>() else { return Ok(None) };
    let length = u32::from_le_bytes(*length) as usize;
    if length > MAX_FRAME {
        return Err(Malformed("a frame is over the size limit"));
    }
    let Some(body) = rest.get(..length) else { return Ok(None) };
    let (mut frame, rest) =
        postcard::take_from_bytes(body).map_err(|_| Malformed("a frame cannot be decoded"))?;
    match &mut frame {
        Frame::Message { payload, .. } | Frame::Piece { payload, .. } => {
            *payload = Bytes::copy_from_slice(rest);
        }
        _ if rest.is_empty() => {}
        _ => return Err(Malformed("a frame has trailing bytes")),
    }
    Ok(Some((frame, LENGTH_BYTES + length)))
}
