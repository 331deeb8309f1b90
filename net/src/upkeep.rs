//! The node's one timed loop: gossip, vigils, dialling, and deciding that a peer is gone.
//!
//! It ticks only while there is a link, a vigil or somebody to dial. Otherwise it wakes for the
//! membership alone, and then looks at no list.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, mpsc};
use tokio::task::AbortHandle;

use crate::PeerId;
use crate::address_book::Need;
use crate::datagrams::Datagram;
use crate::dial::Endpoint;
use crate::hub::State;
use crate::inquest::detect_deaths;
use crate::limits::{MAX_PENDING_HANDSHAKES, REDIAL, TICK};
use crate::membership::Note;
use crate::rotation::Rotation;
use crate::seal::Seal;

/// Introductions are repeated within the lifetime of a hint.
const REINTRODUCE: Duration = Duration::from_secs(30);

/// The tick of a VM that has nothing to watch. Any change ends it early.
const SLOW_TICK: Duration = Duration::from_secs(60);

/// How many datagrams are taken in before the timers get their turn.
const BATCH: usize = 256;

pub(crate) struct Upkeep {
    endpoint: Arc<Endpoint>,
    seal: Seal,
    rotation: Rotation,
    attempts: Attempts,
    next_chores: Instant,
    next_vigils: Instant,
    next_inquest: Instant,
    next_introductions: Instant,
}

impl Upkeep {
    pub fn new(endpoint: Arc<Endpoint>, rotation: Rotation) -> Upkeep {
        let now = Instant::now();
        let stranger_places = Arc::new(Semaphore::new(MAX_PENDING_HANDSHAKES));
        Upkeep {
            seal: Seal::new(endpoint.hub.id, &endpoint.hub.config.name, rotation.keys()),
            endpoint,
            rotation,
            attempts: Attempts { running: Vec::new(), stranger_places },
            next_chores: now,
            next_vigils: now,
            next_inquest: now,
            next_introductions: now + REINTRODUCE,
        }
    }

    pub async fn run(mut self, mut arrivals: mpsc::Receiver<Datagram>) {
        let hub = self.endpoint.hub.clone();
        let mut datagrams = Vec::new();
        loop {
            self.rotation.check(&self.endpoint, &mut self.seal);
            let deadline = self.turn(datagrams.drain(..));
            hub.dispatch();
            tokio::select! {
                () = hub.attention.notified() => self.next_chores = Instant::now(),
                _ = arrivals.recv_many(&mut datagrams, BATCH) => {}
                () = tokio::time::sleep_until(deadline.into()) => {}
            }
            // After a pause of this process, answers that have come must count before any timeout.
            while datagrams.len() < BATCH
                && let Ok(datagram) = arrivals.try_recv()
            {
                datagrams.push(datagram);
            }
        }
    }

    /// Does all that is due, and answers when more will be.
    fn turn(&mut self, datagrams: impl Iterator<Item = Datagram>) -> Instant {
        let hub = self.endpoint.hub.clone();
        let mut outgoing = Vec::new();
        let mut state = hub.lock();
        let time = state.now();
        for Datagram { source, bytes } in datagrams {
            if let Some(opened) = self.seal.open(&bytes)
                && let Some(note) = Note::from_bytes(opened.contents)
            {
                state.membership.receive(time, opened.sender, source, opened.counter, note);
            }
        }
        state.membership.advance(time);
        let now = Instant::now();
        if state.follow_membership(&mut outgoing) || now >= self.next_chores {
            self.do_chores(&mut state, now);
            state.follow_membership(&mut outgoing);
        }
        let next_gossip = state.membership.next_time().map(|time| state.epoch + time);
        drop(state);

        let socket = self.endpoint.socket();
        for message in outgoing {
            socket.send(&self.seal.close(message.to, message.note.to_bytes()), message.address);
        }
        next_gossip.map_or(self.next_chores, |next| next.min(self.next_chores))
    }

    fn do_chores(&mut self, state: &mut State, now: Instant) {
        state.sessions.expire(now - self.endpoint.started);
        self.next_chores = now + SLOW_TICK;
        if !state.online {
            return self.attempts.abandon(|_| true);
        }
        if now >= self.next_vigils {
            self.next_vigils = now + TICK;
            state.keep_vigils();
        }
        let has_dials = self.attempts.update(&self.endpoint, state, now);
        if now >= self.next_inquest {
            self.next_inquest = now + REDIAL;
            detect_deaths(&self.endpoint, state);
        }
        if now >= self.next_introductions {
            self.next_introductions = now + REINTRODUCE;
            state.reintroduce();
        }
        let is_busy =
            !state.links.is_empty() || !state.vigils.is_empty() || !state.last_seen.is_empty();
        if has_dials || is_busy {
            self.next_chores = self.next_vigils;
        }
    }
}

/// A handshake that this VM has started from its address book.
struct Attempt {
    peer: PeerId,
    address: SocketAddr,
    task: AbortHandle,
}

struct Attempts {
    running: Vec<Attempt>,
    /// Anyone can announce strangers, so they have a limit that peers with a session are spared.
    stranger_places: Arc<Semaphore>,
}

impl Attempts {
    fn abandon(&mut self, is_pointless: impl Fn(PeerId) -> bool) {
        let is_over =
            |attempt: &mut Attempt| attempt.task.is_finished() || is_pointless(attempt.peer);
        self.running.extract_if(.., is_over).for_each(|attempt| attempt.task.abort());
    }

    /// Starts the dials and hails that are due, and abandons the dials that another has made pointless.
    /// Answers whether there may be more later.
    fn update(&mut self, endpoint: &Arc<Endpoint>, state: &mut State, now: Instant) -> bool {
        self.abandon(|peer| state.need(peer) == Need::Linked);
        let mut addresses = std::mem::take(&mut state.addresses);
        let (due, has_more) = addresses.take_due(now, |peer| state.need(peer));
        state.addresses = addresses;
        for (peer, address, need) in due {
            let is_under_way =
                || self.running.iter().any(|a| a.peer == peer && a.address == address);
            let place = match need {
                Need::Sought(_) => {
                    state.membership.hail(state.now(), peer, address);
                    continue;
                }
                // The peer is there, so it is busy. A second handshake would only make it busier.
                Need::Called if is_under_way() => continue,
                Need::Stranger => match self.stranger_places.clone().try_acquire_owned() {
                    Ok(place) => Some(place),
                    Err(_) => continue,
                },
                _ => None,
            };
            let endpoint = endpoint.clone();
            let task = tokio::spawn(async move {
                endpoint.dial(address, peer.to_string()).await;
                drop(place);
            });
            self.running.push(Attempt { peer, address, task: task.abort_handle() });
        }
        has_more
    }
}
