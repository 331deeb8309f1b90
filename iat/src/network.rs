//! Joins the `net` crate to the runtime. Nothing is opened before `network.online()`.

use std::sync::Arc;
use std::time::Duration;

use net::{Config, Credit, Events, KeySource, Node, PeerId, Security, Statistics};
use runtime::Runtime;
use runtime::remote::wire::VmId;
use runtime::remote::{Network, Population, Transport};

use crate::arguments::Arguments;

/// The network that a VM joins without `-n`.
const DEFAULT_NAME: &str = "AmbientTalk";

struct Quic(Node);

struct Listener(&'static Runtime);

/// What makes the transport that `arguments` ask for.
pub fn transport(arguments: &Arguments) -> runtime::Connector {
    let from_environment = || std::env::var_os("AT_NETWORK_KEY").filter(|key| !key.is_empty());
    let key = arguments.key_file.clone().map(KeySource::File);
    let key =
        key.or_else(|| Some(KeySource::Text(from_environment()?.to_string_lossy().into_owned())));
    let config = Config {
        name: arguments.network.clone().unwrap_or_else(|| DEFAULT_NAME.into()),
        address: arguments.address,
        port: arguments.port,
        peers: arguments.peer.clone(),
        security: if arguments.open {
            Security::Open
        } else {
            Security::Key(key.unwrap_or(KeySource::Default))
        },
    };
    Box::new(move |runtime| {
        Box::new(Quic(Node::new(config.clone(), PeerId::random(), Arc::new(Listener(runtime)))))
    })
}

impl Transport for Quic {
    fn id(&self) -> VmId {
        self.0.id().0
    }

    fn online(&self) -> Result<(), String> {
        self.0.online().map_err(|error| error.to_string())
    }

    fn offline(&self) {
        self.0.offline();
    }

    fn send(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.0.send(PeerId(peer), bytes).map_err(|error| error.to_string())
    }

    fn send_always(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.0.send_control(PeerId(peer), bytes).map_err(|error| error.to_string())
    }

    fn check_size(&self, size: usize) -> Result<(), String> {
        let limit = net::limits::MAX_MESSAGE;
        if size > limit {
            Err(net::SendError::TooLarge { size, limit }.to_string())
        } else {
            Ok(())
        }
    }

    fn expect(&self, peer: VmId) -> bool {
        self.0.expect(PeerId(peer))
    }

    fn reject(&self, peer: VmId, reason: &str) {
        self.0.close_malformed(PeerId(peer), reason);
    }

    fn flush(&self, timeout: Duration) -> usize {
        let buffered = self.buffered();
        if self.0.flush(timeout) { 0 } else { buffered }
    }

    fn buffered(&self) -> usize {
        self.0.statistics().buffered_messages
    }

    fn is_connected(&self, peer: VmId) -> bool {
        self.0.is_connected(PeerId(peer))
    }

    fn watch(&self, peer: VmId, is_added: bool) {
        self.0.watch(PeerId(peer), is_added);
    }

    fn subscribes(&self, peer: VmId) -> bool {
        self.0.gossips(PeerId(peer))
    }

    fn offer(&self, topic: &str, is_offered: bool) {
        self.0.offer(topic, is_offered);
    }

    fn seek(&self, topic: &str, is_sought: bool) {
        self.0.seek(topic, is_sought);
    }

    fn address_of(&self, peer: VmId) -> Option<String> {
        Some(self.0.address_of(PeerId(peer))?.to_string())
    }

    fn population(&self) -> Option<Population> {
        let Statistics { peers, connected_peers, links, .. } = self.0.statistics();
        Some(Population { known: peers, in_reach: connected_peers, links })
    }
}

impl Listener {
    fn tell(&self, news: impl FnOnce(&Network)) {
        if let Some(network) = self.0.network() {
            news(network);
        }
    }
}

impl Events for Listener {
    fn connected(&self, peer: PeerId) {
        // This is the network's own thread, which now has messages to hand on.
        runtime::actor::prefer_latency();
        self.tell(|network| network.connected(peer.0));
    }

    fn disconnected(&self, peer: PeerId) {
        self.tell(|network| network.disconnected(peer.0));
    }

    fn gone(&self, peer: PeerId) {
        self.tell(|network| network.gone(peer.0));
    }

    fn received(&self, peer: PeerId, bytes: Vec<u8>, credit: Credit) {
        self.tell(|network| network.received(peer.0, &bytes, Box::new(credit)));
    }

    fn lead(&self, peer: PeerId, topic: &str) {
        self.tell(|network| network.lead(peer.0, topic));
    }

    fn warning(&self, text: &str) {
        self.tell(|network| network.warn(text));
    }
}
