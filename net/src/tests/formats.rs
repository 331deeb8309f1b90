//! Files that the released code wrote. They are never written again: the code must fit them.

use std::path::Path;

use foca::{Member, Message, State};

use super::frames::encoded;
use super::vm::network;
use crate::frame::{Frame, Hello, Progress, Resume, decode};
use crate::key::KeyRing;
use crate::membership::{Card, Entry, Greeting, Leave, Mark, Note, Offers};
use crate::seal::Seal;
use crate::version::Version;
use crate::{Config, KeySource, PeerId, Security, tls};

fn key_of_format_1() -> KeyRing {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/formats/key-1");
    KeyRing::load(&Security::Key(KeySource::File(path))).unwrap()
}

#[test]
fn a_key_file_of_format_1_still_gives_the_same_identity() {
    let (_, pair) = tls::derive(key_of_format_1().own(), "AmbientTalk").unwrap();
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

/// What VM 2 says to VM 1. Some of the types are foca's, so a new foca must pass this too.
pub fn notes_of_version_3() -> Vec<Note> {
    let offers = Offers::Only([Mark::of("Printer")].into());
    let card = Card { generation: 300, is_everywhere: true, offers, ..Card::blank(PeerId(2)) };
    let address = "[2001:db8::1]:4000".parse().ok();
    let other = Card { address, offers: Offers::Anything, ..Card::blank(PeerId(3)) };
    let greeting = Greeting { card: card.clone(), buried: Some(1), port: 4000, age: 70_000 };
    let messages = [
        Message::Ping(7),
        Message::Ack(7),
        Message::PingReq { target: other.clone(), probe_number: 7 },
        Message::IndirectPing { origin: other.clone(), probe_number: 7 },
        Message::IndirectAck { target: other.clone(), probe_number: 7 },
        Message::ForwardedAck { origin: other.clone(), probe_number: 7 },
        Message::Gossip,
    ];
    let news = [State::Alive, State::Suspect, State::Down]
        .map(|state| Member::new(other.clone(), 5, state));
    let gossip = messages.map(|message| Note::Gossip {
        card: card.clone(),
        incarnation: 1,
        message,
        news: news.to_vec(),
    });
    let others = [
        Note::Hail(greeting.clone()),
        Note::Answer(greeting),
        Note::Compare { digest: u64::MAX },
        Note::Roll { entries: vec![Entry { card: other, is_up: true }], wants_roll: true },
        Note::Farewell(Leave::Offline),
        Note::Farewell(Leave::Exit),
        Note::Noted,
    ];
    [gossip, others].concat()
}

#[test]
fn the_datagrams_of_version_3_are_read_and_written_as_they_were() {
    let [mut receiver, mut sender] =
        [1, 2].map(|id| Seal::new(PeerId(id), "AmbientTalk", &key_of_format_1()));
    let lines = Vec::from_iter(include_str!("formats/datagrams-3").lines());
    assert_eq!(lines.len(), notes_of_version_3().len());
    for (line, expected) in lines.into_iter().zip(notes_of_version_3()) {
        let datagram = hex::decode(line).unwrap();
        assert_eq!(sender.close(PeerId(1), expected.to_bytes()), datagram);
        assert_eq!(Note::from_bytes(receiver.open(&datagram).unwrap().contents), Some(expected));
    }
}
