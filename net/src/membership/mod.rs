//! Who is in the network, where, and what they offer, at a cost that does not grow with their number.
//!
//! The protocol is SWIM, from the foca library: each VM probes one other each second, and news rides
//! on the probes. Its verdicts are the network's, and may be wrong or late for one pair of VMs. So
//! they only say whom to contact and whom to doubt. A session is disconnected when *this* VM's
//! [hails](Membership::hail) go unanswered.
//!
//! [`Membership`] has no sockets, threads or clock. Its caller hands it notes that are authenticated
//! already, tells it the time since any fixed start, and acts on its [`Output`]s.

mod card;
mod note;
mod receive;
mod rolls;
mod roster;
mod swim;
mod topics;

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

pub(crate) use card::Card;
pub(crate) use card::Mark;
#[cfg(test)]
pub(crate) use card::Offers;
use foca::Member;
#[cfg(test)]
pub(crate) use note::Entry;
pub(crate) use note::{Greeting, Leave, Note};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rolls::Comparisons;
pub(crate) use roster::Known;
use roster::Roster;
use swim::{Step, Swim};
use topics::Topics;

use crate::PeerId;

/// The least pause between rounds of gossip, and between cards. The first after a calm is at once.
const GOSSIP_PAUSE: Duration = Duration::from_millis(200);

/// How often one of the lost members is hailed, which is how the halves of a split find each other.
const SEARCH_PAUSE: Duration = Duration::from_secs(2);

/// A farewell is said this many times, with this pause, unless it is answered.
const FAREWELLS: u32 = 5;
const FAREWELL_PAUSE: Duration = Duration::from_millis(100);

/// What the caller must do or note, in order.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "most are notes, and none is kept")]
pub(crate) enum Output {
    Send {
        to: PeerId,
        address: SocketAddr,
        note: Note,
    },
    /// A member is new, is back, or has a new card.
    Up(PeerId),
    /// The network takes it for dead.
    Down(PeerId),
    /// It has answered a hail of this VM.
    Answered(PeerId, SocketAddr),
    /// It has said farewell.
    Left(PeerId, Leave),
    /// It may have publications under this topic, which is sought.
    Lead(PeerId, String),
}

enum Presence {
    Outside,
    Joined,
    /// Those who are `unaware` are told again at `next`, at most `remaining` times.
    Left {
        how: Leave,
        unaware: BTreeSet<PeerId>,
        next: Duration,
        remaining: u32,
    },
}

/// One VM's view of its network.
pub(crate) struct Membership {
    now: Duration,
    presence: Presence,
    /// This VM's port, and since when it has held it.
    port: u16,
    started: Option<Duration>,
    swim: Swim,
    roster: Roster,
    random: SmallRng,
    offered: Topics,
    sought: Topics,
    /// Whether the card must be replaced, because of a new topic or address.
    is_card_stale: bool,
    comparisons: Comparisons,
    next_gossip: Duration,
    next_card: Duration,
    next_search: Duration,
    last_change: Duration,
    last_heard: Duration,
    outputs: VecDeque<Output>,
}

/// What the VM does.
impl Membership {
    pub fn new(id: PeerId) -> Membership {
        let mut random = SmallRng::seed_from_u64(id.0 as u64);
        Membership {
            now: Duration::ZERO,
            presence: Presence::Outside,
            port: 0,
            started: None,
            swim: Swim::new(id, SmallRng::from_rng(&mut random)),
            roster: Roster::default(),
            random,
            offered: Topics::default(),
            sought: Topics::default(),
            is_card_stale: false,
            comparisons: Comparisons::default(),
            next_gossip: Duration::ZERO,
            next_card: Duration::ZERO,
            next_search: Duration::ZERO,
            last_change: Duration::ZERO,
            last_heard: Duration::ZERO,
            outputs: VecDeque::new(),
        }
    }

    /// Starts to take part, or does so again, with a socket that is bound to `address`.
    pub fn join(&mut self, now: Duration, address: SocketAddr) {
        self.now = now;
        self.presence = Presence::Joined;
        self.port = address.port();
        self.started.get_or_insert(now);
        self.replace_card(address.ip().is_unspecified());
        self.comparisons.hurry(now);
        for peer in Vec::from_iter(self.members().map(|known| known.card.id)) {
            self.look_for_leads(peer);
        }
    }

    /// Tells the network that this VM leaves, and makes sure that `partners` hear it at once.
    pub fn leave(&mut self, now: Duration, how: Leave, partners: BTreeSet<PeerId>) {
        if self.has_joined() {
            self.now = now;
            self.swim.leave();
            self.follow_swim();
            self.presence =
                Presence::Left { how, unaware: partners, next: now, remaining: FAREWELLS };
        }
    }

    /// Says whether this VM has publications under `topic`.
    pub fn offer(&mut self, topic: &str, is_offered: bool) {
        self.offered.set(topic, is_offered);
        // A topic that has gone is left on the card, so one that comes and goes makes no news.
        self.is_card_stale |= is_offered && !self.swim.card().offers.may_include(Mark::of(topic));
    }

    /// Says whether this VM wants a [lead](Output::Lead) to each member that offers `topic`. Those
    /// that are down count too if they are `in_reach`.
    pub fn seek(&mut self, topic: &str, is_sought: bool, in_reach: impl Fn(PeerId) -> bool) {
        self.sought.set(topic, is_sought);
        if !is_sought || !self.has_joined() {
            return;
        }
        let mark = Mark::of(topic);
        for known in self.roster.iter().filter(|known| known.card.offers.may_include(mark)) {
            if known.is_up() || in_reach(known.card.id) {
                self.outputs.push_back(Output::Lead(known.card.id, topic.into()));
            }
        }
    }

    /// Gives the leads to `peer` again.
    pub fn look_for_leads(&mut self, peer: PeerId) {
        let Some(known) = self.roster.get(peer) else { return };
        let topics = self.sought.among(&known.card.offers);
        self.outputs.extend(topics.into_iter().map(|topic| Output::Lead(peer, topic)));
    }

    /// This VM's addresses have changed.
    pub fn note_move(&mut self) {
        self.is_card_stale = true;
    }

    /// Asks `peer` for an [answer](Output::Answered). If they were strangers, their networks merge.
    pub fn hail(&mut self, now: Duration, peer: PeerId, address: SocketAddr) {
        if self.has_joined() {
            self.now = now;
            self.send(peer, address, Note::Hail(self.greeting(peer)));
        }
    }

    /// Notes that `peer` was at `address`, as a link has shown.
    pub fn note_contact(&mut self, time: Duration, peer: PeerId, address: SocketAddr) {
        if let Some(known) = self.roster.get_mut(peer) {
            known.card.address = Some(address);
            known.heard = known.heard.max(Some(time));
        }
    }

    /// Notes that the link to `peer` has been closed as idle.
    pub fn note_rest(&mut self, now: Duration, peer: PeerId) {
        if let Some(known) = self.roster.get_mut(peer) {
            known.rested = Some(now);
        }
    }

    /// This VM knows by other means that `peer` is gone. It is not looked for.
    pub fn bury(&mut self, now: Duration, peer: PeerId) {
        let Some(known) = self.roster.get(peer) else { return };
        self.now = now;
        self.swim.learn(vec![Member::down(known.card.clone())]);
        self.follow_swim();
        self.roster.give_up(peer);
    }

    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}

/// What it knows.
impl Membership {
    pub fn get(&self, peer: PeerId) -> Option<&Known> {
        self.roster.get(peer)
    }

    pub fn is_up(&self, peer: PeerId) -> bool {
        self.roster.get(peer).is_some_and(Known::is_up)
    }

    pub fn address_of(&self, peer: PeerId) -> Option<SocketAddr> {
        self.roster.get(peer)?.card.address
    }

    /// The others that are up, in the order of their identities.
    pub fn members(&self) -> impl Iterator<Item = &Known> {
        self.roster.iter().filter(|known| known.is_up())
    }

    /// When the latest note came.
    pub fn last_heard(&self) -> Duration {
        self.last_heard
    }

    pub fn has_output(&self) -> bool {
        !self.outputs.is_empty() || (self.is_card_stale && self.has_joined())
    }

    /// Whether a farewell is still being said.
    pub fn is_leaving(&self) -> bool {
        matches!(&self.presence, Presence::Left { unaware, .. } if !unaware.is_empty())
    }

    fn has_joined(&self) -> bool {
        matches!(self.presence, Presence::Joined)
    }
}

/// The passing of time.
impl Membership {
    /// When [`Membership::advance`] next has something to do.
    pub fn next_time(&self) -> Option<Duration> {
        match &self.presence {
            Presence::Outside => None,
            Presence::Left { unaware, next, .. } => (!unaware.is_empty()).then_some(*next),
            Presence::Joined => {
                let times = [
                    self.swim.next_time(),
                    self.is_card_stale.then_some(self.next_card),
                    self.swim.has_news().then_some(self.next_gossip),
                    (self.swim.members() > 0).then_some(self.comparisons.next),
                    self.roster.has_lost_any().then_some(self.next_search),
                ];
                times.into_iter().flatten().min()
            }
        }
    }

    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        if !self.has_joined() {
            return self.repeat_farewell();
        }
        self.swim.advance(now);
        if self.is_card_stale && now >= self.next_card {
            self.replace_card(self.swim.card().is_everywhere);
        }
        if self.swim.has_news() && now >= self.next_gossip {
            self.next_gossip = now + GOSSIP_PAUSE;
            self.swim.spread_news();
        }
        self.follow_swim();
        if self.swim.members() > 0 && now >= self.comparisons.next {
            self.compare_with_any();
        }
        if self.roster.has_lost_any() && now >= self.next_search {
            self.next_search = now + SEARCH_PAUSE;
            let start = self.random_peer();
            if let Some((peer, address)) = self.roster.next_lost(start) {
                self.hail(now, peer, address);
            }
        }
    }

    fn repeat_farewell(&mut self) {
        let Presence::Left { how, unaware, next, remaining } = &mut self.presence else { return };
        if self.now < *next {
            return;
        }
        if *remaining == 0 {
            return unaware.clear();
        }
        *remaining -= 1;
        *next = self.now + FAREWELL_PAUSE;
        for &to in unaware.iter() {
            if let Some(address) = self.roster.get(to).and_then(|known| known.card.address) {
                self.outputs.push_back(Output::Send { to, address, note: Note::Farewell(*how) });
            }
        }
    }

    fn replace_card(&mut self, is_everywhere: bool) {
        self.is_card_stale = false;
        if self.swim.members() > 0 {
            self.next_card = self.now + GOSSIP_PAUSE;
        }
        let offers = self.offered.as_offers();
        self.swim.change_card(Card { is_everywhere, offers, ..self.swim.card().successor() });
        self.follow_swim();
    }
}

/// Keeping up with foca.
impl Membership {
    /// Sends what foca has said, and brings the roster in line with its list.
    fn follow_swim(&mut self) {
        while let Some(step) = self.swim.next_step(self.now) {
            match step {
                Step::Send(to, note) => {
                    if let Some(address) = self.address_of(to.id) {
                        self.send(to.id, address, note);
                    }
                }
                Step::Up(card) => self.record(card, None),
                Step::Down(card) => self.record(card, Some(self.now)),
                Step::Renewed(card) => {
                    let down_since = self.roster.get(card.id).and_then(|known| known.down_since);
                    self.record(card, down_since);
                }
                Step::Removed(card) => {
                    if self.roster.get(card.id).is_some_and(|known| known.card == card) {
                        self.roster.take(card.id);
                    }
                }
            }
        }
    }

    fn record(&mut self, card: Card, down_since: Option<Duration>) {
        let (peer, rumoured, was_up) = (card.id, card.address, self.is_up(card.id));
        self.last_change = self.now;
        self.roster.record(card, down_since);
        if down_since.is_none() {
            self.outputs.push_back(Output::Up(peer));
            self.look_for_leads(peer);
            // It may have moved, or have several addresses. An answer from there would settle that.
            if let Some(address) = rumoured.filter(|_| rumoured != self.address_of(peer)) {
                self.hail(self.now, peer, address);
            }
        } else if was_up {
            self.outputs.push_back(Output::Down(peer));
        }
    }

    fn send(&mut self, to: PeerId, address: SocketAddr, note: Note) {
        self.outputs.push_back(Output::Send { to, address, note });
    }

    fn random_peer(&mut self) -> PeerId {
        PeerId(self.random.random())
    }
}
