//! The frame encoding.

use std::net::{IpAddr, SocketAddr};

use proptest::collection::vec;
use proptest::prelude::*;

use crate::PeerId;
use crate::frame::{Frame, Hello, Progress, Resume, decode, encode};
use crate::limits::MAX_FRAME;

/// Mostly small, so that numbers and tokens sometimes match a session's.
fn number() -> impl Strategy<Value = u64> {
    prop_oneof![8 => 0..3u64, 1 => any::<u64>(), 1 => Just(u64::MAX)]
}

fn progress() -> impl Strategy<Value = Progress> {
    (number(), number()).prop_map(|(received, allowance)| Progress { received, allowance })
}

fn resume() -> impl Strategy<Value = Resume> {
    let fields = (number(), number(), prop::option::of(number()), progress());
    fields.prop_map(|(offer, token, peer_token, progress)| Resume {
        offer,
        token,
        peer_token,
        progress,
    })
}

pub fn any_frame() -> impl Strategy<Value = Frame> {
    prop_oneof![
        1 => any::<(u128, u16, u64)>()
            .prop_map(|(id, port, age)| Frame::Hello(Hello { id: PeerId(id), port, age })),
        8 => resume().prop_map(Frame::Resume),
        4 => (resume(), number())
            .prop_map(|(resume, offset)| Frame::ResumeWithin { resume, offset }),
        8 => (number(), number(), any::<bool>(), vec(any::<u8>(), 0..3))
            .prop_map(|(number, offset, is_last, payload)| {
                Frame::Piece { number, offset, is_last, payload: payload.into() }
            }),
        8 => (number(), vec(any::<u8>(), 0..200))
            .prop_map(|(number, payload)| Frame::Message { number, payload: payload.into() }),
        8 => progress().prop_map(Frame::Ack),
        1 => any::<(u128, IpAddr, u16)>().prop_map(|(peer, ip, port)| {
            Frame::Introduce { peer: PeerId(peer), address: SocketAddr::new(ip, port) }
        }),
        1 => Just(Frame::AckRequest),
        1 => Just(Frame::Goodbye),
    ]
}

pub fn encoded(frame: &Frame) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(frame, &mut bytes);
    bytes
}

#[test]
fn the_encoding_is_the_documented_one() {
    let message = Frame::Message { number: 300, payload: b"hi".to_vec().into() };
    assert_eq!(encoded(&message), b"\x05\0\0\0\x02\xac\x02hi");
    assert_eq!(
        encoded(&Frame::Ack(Progress { received: 1, allowance: 2 })),
        b"\x03\0\0\0\x03\x01\x02"
    );
    assert_eq!(encoded(&Frame::Goodbye), b"\x01\0\0\0\x06");
    let piece = Frame::Piece { number: 1, offset: 300, is_last: true, payload: "hi".into() };
    assert_eq!(encoded(&piece), b"\x07\0\0\0\x07\x01\xac\x02\x01hi");
}

#[test]
fn an_oversized_frame_is_refused_from_its_length_alone() {
    assert_eq!(decode(&(MAX_FRAME as u32).to_le_bytes()), Ok(None));
    assert!(decode(&(MAX_FRAME as u32 + 1).to_le_bytes()).is_err());
}

#[test]
fn empty_unknown_and_padded_frames_are_malformed() {
    for bytes in [&b"\0\0\0\0"[..], b"\x01\0\0\0\x09", b"\x02\0\0\0\x06\0"] {
        assert!(decode(bytes).is_err());
    }
}

proptest! {
    #[test]
    fn a_frame_survives_the_wire_and_waits_until_it_is_whole(frame in any_frame()) {
        let bytes = encoded(&frame);
        for length in 0..bytes.len() {
            prop_assert_eq!(decode(&bytes[..length]), Ok(None));
        }
        prop_assert_eq!(decode(&bytes.repeat(2)), Ok(Some((frame, bytes.len()))));
    }

    #[test]
    fn arbitrary_bytes_never_panic_the_decoder(kind in 0..10u8, rest in vec(any::<u8>(), 0..64)) {
        let _ = decode(&rest);
        let _ = decode(&[&(rest.len() as u32 + 1).to_le_bytes()[..], &[kind], &rest].concat());
    }
}
