//! Files that the released code wrote. They are never written again: the code must fit them.

use std::path::Path;

use super::frames::encoded;
use super::vm::network;
use crate::frame::{Frame, Hello, Progress, Resume, decode};
use crate::key::Key;
use crate::version::Version;
use crate::{Config, KeySource, PeerId, Security, tls};

#[test]
fn a_key_file_of_format_1_still_gives_the_same_identity() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/formats/key-1");
    let key = Key::load(&Security::Key(KeySource::File(path))).unwrap();
    let (_, pair) = tls::derive(&key, "AmbientTalk").unwrap();
    // OpenSSL gives this for the steps in `docs/protocol.md`.
    let expected = "be17c56545f9350b40346b982849727200d6bdf8aa77e11cdab6a8afae24f023";
    assert_eq!(hex::encode(pair.public_key_raw()), expected);
}

#[test]
fn version_1_is_offered_under_its_released_name() {
    let tag = Config { name: "AmbientTalk".into(), ..network() }.network_tag();
    let released = b"ambienttalk/1/ed5531134bf8d4b6580a3baebde13f4e";
    assert!(Version::ALL.iter().any(|version| version.alpn(&tag) == released));
}

fn frames_of_version_1() -> Vec<Frame> {
    let peer = PeerId(0x0f0e_0d0c_0b0a_0908_0706_0504_0302_0100);
    let progress = Progress { received: 300, allowance: 16 << 20 };
    vec![
        Frame::Hello(Hello { id: peer, port: 4000, age: 70_000 }),
        Frame::Resume(Resume { offer: 1, token: 2, peer_token: None, progress }),
        Frame::Resume(Resume { offer: 3, token: 4, peer_token: Some(5), progress }),
        Frame::Message { number: 300, payload: "hi".into() },
        Frame::Ack(progress),
        Frame::AckRequest,
        Frame::Introduce { peer, address: "192.0.2.1:4000".parse().unwrap() },
        Frame::Introduce { peer, address: "[2001:db8::1]:4000".parse().unwrap() },
        Frame::Goodbye,
    ]
}

#[test]
fn the_frames_of_version_1_are_read_and_written_as_they_were() {
    let mut stream = &include_bytes!("formats/frames-1")[..];
    for expected in frames_of_version_1() {
        let (frame, length) = decode(stream).unwrap().unwrap();
        assert_eq!(frame, expected);
        assert_eq!(frame.first_version(), Version::WholeMessages);
        assert_eq!(encoded(&frame), stream[..length]);
        stream = &stream[length..];
    }
    assert!(stream.is_empty());
}
