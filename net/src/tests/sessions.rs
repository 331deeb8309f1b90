//! The session logic against peers that break the rules.

use std::time::Duration;

use proptest::prelude::*;

use super::frames::any_frame;
use crate::frame::{Frame, Progress, Resume};
use crate::limits::{ABSENCE_LIMIT, MAX_MESSAGE, RECEIVE_BUDGET};
use crate::session::{Capacity, Carrier, Class, Output, Sessions};
use crate::version::Version;
use crate::{PeerId, SendError};

const PEER: PeerId = PeerId(1);
const LINK: Carrier = Carrier { peer: PEER, link: 0, version: Version::Pieces };

/// A follower with an open session on link 0.
fn open() -> Sessions {
    let mut sessions = Sessions::new(PeerId(2), Capacity::default());
    let offer = Resume { offer: 1, token: 1, peer_token: None, progress: Progress::default() };
    sessions.receive(LINK, Frame::Resume(offer)).unwrap();
    assert!(matches!(sessions.next_output(), Some(Output::Connected { .. })));
    sessions
}

fn message(number: u64, size: usize) -> Frame {
    Frame::Message { number, payload: vec![0; size].into() }
}

#[test]
fn a_skipped_number_is_malformed() {
    assert!(open().receive(LINK, message(1, 1)).is_err());
}

fn piece(offset: usize, size: usize) -> Frame {
    Frame::Piece { number: 0, offset: offset as u64, is_last: false, payload: vec![0; size].into() }
}

#[test]
fn a_skipped_piece_is_malformed() {
    let mut sessions = open();
    sessions.receive(LINK, piece(0, 5)).unwrap();
    assert!(sessions.receive(LINK, piece(6, 5)).is_err());
}

#[test]
fn pieces_cannot_add_up_to_more_than_the_largest_message() {
    let mut sessions = open();
    sessions.receive(LINK, piece(0, MAX_MESSAGE)).unwrap();
    assert!(sessions.receive(LINK, piece(MAX_MESSAGE, 1)).is_err());
}

#[test]
fn a_piece_is_malformed_in_version_1() {
    let link = Carrier { version: Version::WholeMessages, ..LINK };
    assert!(open().receive(link, piece(0, 5)).is_err());
}

#[test]
fn resuming_within_the_unsent_is_malformed() {
    let resume = Resume { offer: 2, token: 1, peer_token: None, progress: Progress::default() };
    let frame = Frame::ResumeWithin { resume, offset: 1 };
    assert!(open().receive(Carrier { link: 1, ..LINK }, frame).is_err());
}

#[test]
fn sending_without_credit_is_malformed() {
    let mut sessions = open();
    sessions.receive(LINK, message(0, RECEIVE_BUDGET)).unwrap();
    assert!(sessions.receive(LINK, message(1, 0)).is_err());
}

#[test]
fn acknowledging_the_unsent_is_malformed() {
    let ack = Frame::Ack(Progress { received: 1, allowance: 0 });
    assert!(open().receive(LINK, ack).is_err());
}

#[test]
fn a_full_outbox_refuses_all_but_control_messages() {
    let mut sessions = open();
    let mut send = |class, size| sessions.send(PEER, class, vec![0; size]);
    assert!(matches!(send(Class::Control, MAX_MESSAGE + 1), Err(SendError::TooLarge { .. })));
    (0..3).for_each(|_| send(Class::Ordinary, MAX_MESSAGE).unwrap());
    assert!(matches!(send(Class::Ordinary, MAX_MESSAGE), Err(SendError::OutboxFull { .. })));
    send(Class::Control, MAX_MESSAGE).unwrap();
}

#[test]
fn a_peer_that_never_comes_is_gone_at_the_limit() {
    let mut sessions = Sessions::new(PeerId(2), Capacity::default());
    sessions.send(PEER, Class::Ordinary, vec![1]).unwrap();
    sessions.expire(Duration::ZERO);
    sessions.expire(ABSENCE_LIMIT - Duration::from_secs(1));
    assert!(sessions.next_output().is_none());
    sessions.expire(ABSENCE_LIMIT);
    assert!(matches!(sessions.next_output(), Some(Output::Gone(PEER))));
    assert_eq!(sessions.send(PEER, Class::Control, vec![2]), Err(SendError::Gone));
    assert!(!sessions.expect(PEER));
    assert_eq!(sessions.statistics(), Default::default());
}

proptest! {
    #[test]
    fn no_sequence_of_frames_panics(
        own in prop_oneof![Just(PeerId(0)), Just(PeerId(2))],
        script in prop::collection::vec((0..3u64, any_frame()), 0..60),
    ) {
        let mut sessions = Sessions::new(own, Capacity { piece: 2, ..Capacity::default() });
        for (link, frame) in script {
            sessions.link_opened(PEER, link, false);
            let _ = sessions.send(PEER, Class::Ordinary, vec![0; 5]);
            if sessions.receive(Carrier { link, ..LINK }, frame).is_err() {
                sessions.link_closed(PEER, link);
            }
            sessions.transmit(Carrier { link, ..LINK }, &mut Vec::new());
            while sessions.next_output().is_some() {}
            sessions.statistics();
        }
    }
}
