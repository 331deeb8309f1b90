//! The foca library, which is told the time and deals in [`Note`]s.

use std::collections::BTreeMap;
use std::num::{NonZeroU8, NonZeroUsize};
use std::time::Duration;

use bytes::Buf;
use foca::{
    AccumulatingRuntime, Codec, Foca, Header, Incarnation, Member, Message, NoCustomBroadcast,
    OwnedNotification, PostcardCodec, Timer,
};
use rand::rngs::SmallRng;

use super::card::Card;
use super::note::Note;
use crate::PeerId;

/// Each VM probes one other this often, so each is probed about this often in a network of any size.
const PROBE_PERIOD: Duration = Duration::from_secs(1);

/// How long a probe waits before it asks others to try.
const PROBE_PATIENCE: Duration = Duration::from_millis(400);

/// How many members are asked to try, and how many are told at each round of gossip.
const FAN_OUT: NonZeroUsize = NonZeroUsize::new(3).unwrap();

/// The time that a suspect has to speak up, for each tenfold of the network's size.
const SUSPICION: Duration = Duration::from_secs(2);

/// How often each member passes a piece of news on, besides once for each doubling of the network.
/// Each one more makes it e times less likely that a member misses it.
const BASE_TRANSMISSIONS: NonZeroU8 = NonZeroU8::new(5).unwrap();

/// How long a dead member is remembered. For that long its network looks for it.
const MOURNING: Duration = Duration::from_secs(60 * 60);

/// With its seal and IPv6's headers, such a note fits the 1,280 bytes that every path carries.
pub(super) const NOTE_BYTES: usize = 1100;

/// What the caller must do or note.
#[expect(clippy::large_enum_variant, reason = "most are notes, and none is kept")]
pub(super) enum Step {
    Send(Card, Note),
    Up(Card),
    Down(Card),
    /// A member has a new card. If its state changes too, that comes next.
    Renewed(Card),
    /// A dead member is forgotten.
    Removed(Card),
}

/// foca fails only on bytes that it cannot read or write, which these never are, and to report a probe
/// that it has started again. So its results are dropped.
pub(super) struct Swim {
    foca: Foca<Card, PostcardCodec, SmallRng, NoCustomBroadcast>,
    effects: AccumulatingRuntime<Card>,
    /// By their time, and then in the order in which they were set.
    timers: BTreeMap<(Duration, u64), Timer<Card>>,
    timers_set: u64,
    removed: Vec<Card>,
}

fn settings(members: usize) -> foca::Config {
    let size = members + 1;
    foca::Config {
        probe_period: PROBE_PERIOD,
        probe_rtt: PROBE_PATIENCE,
        num_indirect_probes: FAN_OUT,
        max_transmissions: BASE_TRANSMISSIONS.saturating_add(size.ilog2() as u8),
        suspect_to_down_after: SUSPICION.mul_f64((size as f64).log10().max(1.0)),
        remove_down_after: Some(MOURNING),
        max_packet_size: NonZeroUsize::new(NOTE_BYTES).expect("it is not zero"),
        // Hails and rolls do these jobs, and an idle VM need not wake to see that it has no news.
        notify_down_members: false,
        periodic_announce: None,
        periodic_announce_to_down_members: None,
        periodic_gossip: None,
    }
}

/// Reads one of foca's packets: a header, and then a count of members and those.
fn to_note(mut packet: &[u8]) -> Option<Note> {
    let header: Header<Card> = PostcardCodec.decode_header(&mut packet).ok()?;
    let count = packet.try_get_u16().unwrap_or(0);
    let news = (0..count).map(|_| PostcardCodec.decode_member(&mut packet).ok());
    Some(Note::Gossip {
        card: header.src,
        incarnation: header.src_incarnation,
        message: header.message,
        news: news.collect::<Option<_>>()?,
    })
}

impl Swim {
    pub fn new(id: PeerId, random: SmallRng) -> Swim {
        Swim {
            foca: Foca::new(Card::blank(id), settings(0), random, PostcardCodec),
            effects: AccumulatingRuntime::new(),
            timers: BTreeMap::new(),
            timers_set: 0,
            removed: Vec::new(),
        }
    }

    pub fn card(&self) -> &Card {
        self.foca.identity()
    }

    /// How many other members are up.
    pub fn members(&self) -> usize {
        self.foca.num_members()
    }

    pub fn has_news(&self) -> bool {
        self.foca.updates_backlog() > 0 && self.members() > 0
    }

    pub fn spread_news(&mut self) {
        _ = self.foca.gossip(&mut self.effects);
    }

    pub fn change_card(&mut self, card: Card) {
        _ = self.foca.change_identity(card, &mut self.effects);
        // That has stopped the probes, until foca next looks at its list.
        self.learn_quietly(Vec::new());
    }

    pub fn leave(&mut self) {
        _ = self.foca.leave_cluster(&mut self.effects);
    }

    /// Takes in news, and passes on what was new.
    pub fn learn(&mut self, news: Vec<Member<Card>>) {
        self.apply(news, true);
    }

    /// Takes in what the others are likely to know.
    pub fn learn_quietly(&mut self, members: Vec<Member<Card>>) {
        self.apply(members, false);
    }

    fn apply(&mut self, members: Vec<Member<Card>>, passes_on: bool) {
        let before = self.members();
        _ = self.foca.apply_many(members.into_iter(), passes_on, &mut self.effects);
        if self.members() != before {
            _ = self.foca.set_config(settings(self.members()));
        }
    }

    /// Acts on a message. foca would ignore one for an earlier card of this VM, and so have each new
    /// card suspected. So a note does not name its receiver's.
    pub fn receive(&mut self, src: Card, src_incarnation: Incarnation, message: Message<Card>) {
        let header = Header { src, src_incarnation, dst: self.card().clone(), message };
        if let Ok(packet) = postcard::to_stdvec(&header) {
            _ = self.foca.handle_data(&packet, &mut self.effects);
        }
    }

    pub fn next_time(&self) -> Option<Duration> {
        self.timers.first_key_value().map(|((time, _), _)| *time)
    }

    pub fn advance(&mut self, now: Duration) {
        while let Some(entry) = self.timers.first_entry().filter(|entry| entry.key().0 <= now) {
            let timer = entry.remove();
            if let Timer::RemoveDown(card) = &timer {
                self.removed.push(card.clone());
            }
            _ = self.foca.handle_timer(timer, &mut self.effects);
        }
    }

    /// Changes come before notes, which may be for new members.
    pub fn next_step(&mut self, now: Duration) -> Option<Step> {
        while let Some((delay, timer)) = self.effects.to_schedule() {
            self.timers_set += 1;
            self.timers.insert((now + delay, self.timers_set), timer);
        }
        while let Some(notification) = self.effects.to_notify() {
            match notification {
                OwnedNotification::MemberUp(card) => return Some(Step::Up(card)),
                OwnedNotification::MemberDown(card) => return Some(Step::Down(card)),
                OwnedNotification::Rename(_, card) => return Some(Step::Renewed(card)),
                _ => {}
            }
        }
        while let Some((to, packet)) = self.effects.to_send() {
            if let Some(note) = to_note(&packet) {
                return Some(Step::Send(to, note));
            }
        }
        self.removed.pop().map(Step::Removed)
    }
}
