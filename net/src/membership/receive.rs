//! What a VM does with the notes that it gets.

use std::net::SocketAddr;
use std::time::Duration;

use foca::{Incarnation, Member, Message, State};

use super::roster::Tenure;
use super::{Card, Greeting, Leave, Membership, Note, Output, Presence};
use crate::PeerId;

impl Membership {
    /// Takes in the datagram that `sender` has numbered `counter`. One that is no later than an
    /// earlier one is dropped, because anybody could have recorded it and sent it again.
    pub fn receive(
        &mut self,
        now: Duration,
        sender: PeerId,
        source: SocketAddr,
        counter: u64,
        mut note: Note,
    ) {
        let is_replayed = self.roster.get(sender).is_some_and(|known| counter <= known.counter);
        let has_other_card = note.card_mut().is_some_and(|card| card.id != sender);
        if is_replayed || has_other_card || sender == self.swim.card().id {
            return;
        }
        self.now = now;
        if !self.has_joined() {
            return self.receive_after_leaving(sender, source, &note);
        }
        if let Some(card) = note.card_mut() {
            card.address = Some(source);
        }
        self.last_heard = now;
        self.note_contact(now, sender, source);
        self.act_on(sender, source, note);
        // The sender may be a member only now.
        self.note_contact(now, sender, source);
        if let Some(known) = self.roster.get_mut(sender) {
            known.counter = counter;
        }
    }

    fn act_on(&mut self, sender: PeerId, source: SocketAddr, note: Note) {
        match note {
            Note::Gossip { card, incarnation, message, news } => {
                self.receive_gossip(source, card, incarnation, message, news);
            }
            Note::Hail(greeting) => {
                let is_new = self.receive_greeting(greeting);
                self.send(sender, source, Note::Answer(self.greeting(sender)));
                if is_new {
                    self.compare_with_stranger(sender, source);
                }
            }
            Note::Answer(greeting) => {
                let is_new = self.receive_greeting(greeting);
                self.outputs.push_back(Output::Answered(sender, source));
                if is_new {
                    self.compare_with_stranger(sender, source);
                }
            }
            Note::Compare { digest } if digest == self.digest() => {}
            // A stranger's may be a replay from a forged address, and a roll is long.
            Note::Compare { .. } if self.roster.get(sender).is_none() => {}
            Note::Compare { .. } => self.send_roll(sender, source, true),
            Note::Roll { entries, wants_roll } => {
                self.receive_roll(sender, source, entries);
                if wants_roll {
                    self.send_roll(sender, source, false);
                }
            }
            Note::Farewell(how) => {
                self.outputs.push_back(Output::Left(sender, how));
                self.bury(self.now, sender);
                self.send(sender, source, Note::Noted);
            }
            Note::Noted => {}
        }
    }

    fn receive_after_leaving(&mut self, sender: PeerId, source: SocketAddr, note: &Note) {
        let Presence::Left { how, unaware, .. } = &mut self.presence else { return };
        match note {
            Note::Noted => drop(unaware.remove(&sender)),
            // Two VMs that exit together need not wait for each other.
            Note::Farewell(Leave::Exit) if *how == Leave::Exit => {
                unaware.remove(&sender);
                self.send(sender, source, Note::Noted);
            }
            _ => {}
        }
    }

    fn receive_gossip(
        &mut self,
        source: SocketAddr,
        card: Card,
        incarnation: Incarnation,
        message: Message<Card>,
        news: Vec<Member<Card>>,
    ) {
        if let Some(known) = self.roster.get(card.id).filter(|known| !known.is_up())
            && known.card.generation >= card.generation
        {
            // Its news is stale or from beyond a partition. The hail tells it that it is buried.
            return self.hail(self.now, card.id, source);
        }
        let sender = Member::new(card.clone(), incarnation, State::Alive);
        let localized = news.into_iter().map(|member| {
            let mut card = member.id().clone();
            card.localize(source);
            Member::new(card, member.incarnation(), member.state())
        });
        let fresh = [sender].into_iter().chain(localized).filter(|member| self.may_be_news(member));
        self.swim.learn(fresh.collect());
        self.swim.receive(card, incarnation, message);
        self.follow_swim();
    }

    /// Most news comes many times. This spares foca its search for those that plainly change nothing.
    fn may_be_news(&self, member: &Member<Card>) -> bool {
        let (card, own) = (member.id(), self.swim.card());
        if card.id == own.id {
            return card == own;
        }
        match self.roster.get(card.id) {
            None => member.state() != State::Down,
            Some(known) if card.generation == known.card.generation => {
                known.is_up() && (member.state() != State::Alive || member.incarnation() > 0)
            }
            Some(known) => card.generation > known.card.generation,
        }
    }

    /// Answers whether that has made a member of its sender.
    fn receive_greeting(&mut self, greeting: Greeting) -> bool {
        let Greeting { card, buried, port, age } = greeting;
        let (peer, was_up) = (card.id, self.is_up(card.id));
        let mut news = vec![Member::alive(card)];
        if buried == Some(self.swim.card().generation) {
            news.push(Member::down(self.swim.card().clone()));
        }
        news.retain(|member| self.may_be_news(member));
        self.swim.learn(news);
        self.follow_swim();
        if let Some(known) = self.roster.get_mut(peer) {
            known.tenure =
                Some(Tenure { port, since: self.now.checked_sub(Duration::from_millis(age)) });
        }
        !was_up && self.is_up(peer)
    }

    pub(super) fn greeting(&self, peer: PeerId) -> Greeting {
        let dead = self.roster.get(peer).filter(|known| !known.is_up());
        Greeting {
            card: self.swim.card().clone(),
            buried: dead.map(|known| known.card.generation),
            port: self.port,
            age: (self.now - self.started.unwrap_or(self.now)).as_millis() as u64,
        }
    }
}
