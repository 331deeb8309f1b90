//! A message that is longer than any link lasts.

use crate::PeerId;
use crate::frame::{self, Frame};
use crate::session::{Capacity, Carrier, Class, LinkId, Output, Sessions};
use crate::version::Version;

const IDS: [PeerId; 2] = [PeerId(1), PeerId(2)];
const MESSAGE_BYTES: usize = 3_000_000;

/// What a link carries each way before it falls silent.
const LINK_BYTES: usize = 320_000;

/// What one VM has been told.
#[derive(Default)]
struct News {
    messages: Vec<Vec<u8>>,
    warnings: usize,
}

fn message() -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(0);
    (0..MESSAGE_BYTES).map(|_| rng.u8(..)).collect()
}

/// Has `sender` send the message over this many links, each of which replaces the one before.
fn send_over(links: LinkId, version: Version, sender: usize) -> [News; 2] {
    let mut vms = IDS.map(|id| Sessions::new(id, Capacity::default()));
    vms[sender].send(IDS[1 - sender], Class::Ordinary, message()).unwrap();
    for link in 0..links {
        let carrier = |side: usize| Carrier { peer: IDS[1 - side], link, version };
        for (side, vm) in vms.iter_mut().enumerate() {
            vm.link_opened(IDS[1 - side], link, true);
        }
        // The leader offers, the follower answers and sends, and then the leader sends.
        for from in [0, 1, 0] {
            let to = 1 - from;
            let bytes = written(&mut vms[from], carrier(from));
            let mut arrived = &bytes[..bytes.len().min(LINK_BYTES)];
            while let Some((frame, length)) = frame::decode(arrived).unwrap() {
                vms[to].receive(carrier(to), frame).unwrap();
                arrived = &arrived[length..];
            }
            vms[to].frame_cut_short(IDS[from], arrived.len());
        }
    }
    vms.map(news)
}

fn written(vm: &mut Sessions, carrier: Carrier) -> Vec<u8> {
    let (mut frames, mut bytes) = (Vec::<Frame>::new(), Vec::new());
    loop {
        vm.transmit(carrier, &mut frames);
        if frames.is_empty() {
            return bytes;
        }
        frames.drain(..).for_each(|frame| frame::encode(&frame, &mut bytes));
    }
}

fn news(mut vm: Sessions) -> News {
    let mut news = News::default();
    while let Some(output) = vm.next_output() {
        match output {
            Output::Received { bytes, .. } => news.messages.push(bytes),
            Output::NoProgress(_) => news.warnings += 1,
            _ => {}
        }
    }
    news
}

#[test]
fn each_link_carries_on_where_the_last_one_stopped() {
    let fewest_links = MESSAGE_BYTES.div_ceil(LINK_BYTES) as LinkId;
    for sender in 0..2 {
        let news = send_over(fewest_links, Version::Pieces, sender);
        assert!(news[1 - sender].messages == [message()]);
        assert_eq!(news.map(|news| news.warnings), [0, 0]);
    }
}

#[test]
fn in_version_1_either_end_warns_once_of_a_message_that_keeps_starting_again() {
    for sender in 0..2 {
        assert_eq!(send_over(2, Version::WholeMessages, sender).map(|news| news.warnings), [0, 0]);
        let news = send_over(10, Version::WholeMessages, sender);
        assert!(news[1 - sender].messages.is_empty());
        assert_eq!(news.map(|news| news.warnings), [1, 1]);
    }
}
