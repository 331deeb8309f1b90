//! When a peer without a link is hailed, and when it is lost.

use std::time::Duration;

use crate::PeerId;
use crate::limits::{HAIL, REDIAL, SILENCE_LIMIT, TICK};
use crate::session::Standing;
use crate::vigils::{Verdict, Vigils};

const PEER: PeerId = PeerId(1);

/// How long it takes until the vigil of a peer with this standing gives `wanted`, if it ever does.
fn time_until(vigils: &mut Vigils, standing: Standing, wanted: Verdict) -> Option<Duration> {
    let expected = [(PEER, wanted)];
    (1..1000).find(|_| vigils.tick(|_| Some(standing)) == expected).map(|ticks| TICK * ticks)
}

fn open() -> Vigils {
    let mut vigils = Vigils::default();
    vigils.open(PEER);
    vigils
}

#[test]
fn a_resting_peer_is_hailed_only_while_it_is_watched() {
    assert_eq!(time_until(&mut open(), Standing::Resting, Verdict::Hail), None);
    let mut vigils = open();
    vigils.watch(PEER, true);
    assert_eq!(time_until(&mut vigils, Standing::Resting, Verdict::Hail), Some(HAIL));
    vigils.answered(PEER);
    assert_eq!(time_until(&mut vigils, Standing::Resting, Verdict::Lost), Some(SILENCE_LIMIT));
    vigils.watch(PEER, false);
    vigils.tick(|_| Some(Standing::Resting));
    assert!(vigils.is_empty());
}

#[test]
fn the_networks_verdict_counts_only_if_the_peer_does_not_answer() {
    let mut vigils = Vigils::default();
    vigils.doubt(PEER);
    assert_eq!(time_until(&mut vigils, Standing::Resting, Verdict::Hail), Some(TICK));
    vigils.answered(PEER);
    assert_eq!(time_until(&mut vigils, Standing::Resting, Verdict::Lost), None);
    vigils.doubt(PEER);
    assert!(time_until(&mut vigils, Standing::Resting, Verdict::Lost).unwrap() < SILENCE_LIMIT);
}

#[test]
fn a_peer_that_answers_but_takes_no_link_is_lost_in_the_end() {
    let mut vigils = open();
    let is_lost = |_: &u32| {
        vigils.answered(PEER);
        vigils.tick(|_| Some(Standing::Calling)) == [(PEER, Verdict::Lost)]
    };
    assert!(TICK * (1..1000).find(is_lost).unwrap() > SILENCE_LIMIT);
}

#[test]
fn many_missing_peers_share_the_hails() {
    let mut vigils = open();
    vigils.tick(|_| Some(Standing::Away));
    assert_eq!(vigils.search_pause(PEER), REDIAL);
    (0..160).for_each(|peer| vigils.open(PeerId(peer)));
    vigils.tick(|_| Some(Standing::Away));
    assert_eq!(vigils.search_pause(PEER), 10 * REDIAL);
}
