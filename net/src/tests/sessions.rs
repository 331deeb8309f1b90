//! The session logic against peers that break the rules.

use std::time::Duration;

use proptest::prelude::*;

use super::frames::any_frame;
use crate::frame::{Frame, Progress, Resume};
use crate::limits::{ABSENCE_LIMIT, MAX_MESSAGE, RECEIVE_BUDGET};
use crate::session::{Capacity, Class, Output, Sessions};
use crate::{PeerId, SendError};

const PEER: PeerId = PeerId(1);

/// A follower with an open session on link 0.
fn open() -> Sessions {
    let mut sessions = Sessions::new(PeerId(2), Capacity::default());
    let offer = Resume { offer: 1, token: 1, peer_token: None, progress: Progress::default() };
    sessions.receive(PEER, 0, Frame::Resume(offer)).unwrap();
    assert!(matches!(sessions.next_output(), Some(Output::Connected { .. })));
    sessions
}

fn message(number: u64, size: usize) -> Frame {
    Frame::Message { number, payload: vec![0; size].into() }
}

#[test]
fn a_skipped_number_is_malformed() {
    assert!(open().receive(PEER, 0, message(1, 1)).is_err());
}

#[test]
fn sending_without_credit_is_malformed() {
    let mut sessions = open();
    sessions.receive(PEER, 0, message(0, RECEIVE_BUDGET)).unwrap();
    assert!(sessions.receive(PEER, 0, message(1, 0)).is_err());
}

#[test]
fn acknowledging_the_unsent_is_malformed() {
    let ack = Frame::Ack(Progress { received: 1, allowance: 0 });
    assert!(open().receive(PEER, 0, ack).is_err());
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
        let mut sessions = Sessions::new(own, Capacity::default());
        for (link, frame) in script {
            sessions.link_opened(PEER, link, false);
            let _ = sessions.send(PEER, Class::Ordinary, vec![0]);
            if sessions.receive(PEER, link, frame).is_err() {
                sessions.link_closed(PEER, link);
            }
            sessions.transmit(PEER, link, &mut Vec::new());
            while sessions.next_output().is_some() {}
            sessions.statistics();
        }
    }
}
