//! Making connections, in both directions, up to the point where they become links.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use quinn::crypto::rustls::HandshakeData;
use quinn::{Connecting, ConnectionError, TransportErrorCode};
use rustls::AlertDescription;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tracing::debug;

use crate::datagrams::SharedSocket;
use crate::frame::{Hello, Malformed};
use crate::hub::Hub;
use crate::limits::{
    HANDSHAKE_TIMEOUT, MAX_PEERS, MAX_PENDING_HANDSHAKES, REDIAL, UNPROVEN_HANDSHAKES,
};
use crate::link::{self, Failure};
use crate::version::Version;
use crate::{LOG, PeerId, Security, socket};

/// A dialler gives its identity and this as the TLS server name. Nothing is trusted on its word:
/// it only lets a refused VM with several addresses be reported once.
const NAME_SUFFIX: &str = ".ambienttalk";

/// The node's QUIC endpoint. It holds its port for the node's whole life, even while offline.
pub(crate) struct Endpoint {
    pub hub: Arc<Hub>,
    pub quic: quinn::Endpoint,
    /// The settings for dialling, which change with the keys.
    pub client: Mutex<quinn::ClientConfig>,
    pub socket: Mutex<Arc<SharedSocket>>,
    /// Held by the one mDNS daemon that may run.
    pub mdns_place: Arc<Semaphore>,
    pub address: SocketAddr,
    pub started: Instant,
}

impl Endpoint {
    pub fn socket(&self) -> Arc<SharedSocket> {
        self.socket.lock().clone()
    }

    /// Accepts connections for ever.
    pub async fn listen(self: Arc<Self>) {
        let places = Arc::new(Semaphore::new(MAX_PENDING_HANDSHAKES));
        while let Some(incoming) = self.quic.accept().await {
            let pending = MAX_PENDING_HANDSHAKES - places.available_permits();
            if !self.hub.lock().online {
                incoming.ignore();
            } else if pending >= UNPROVEN_HANDSHAKES && !incoming.remote_address_validated() {
                let _ = incoming.retry();
            } else if self.quic.open_connections() < MAX_PEERS
                && let Ok(place) = places.clone().try_acquire_owned()
            {
                let Ok(connecting) = incoming.accept() else { continue };
                let endpoint = self.clone();
                tokio::spawn(async move {
                    let _ = endpoint.establish(connecting, None).await;
                    drop(place);
                });
            } else {
                incoming.refuse();
            }
        }
    }

    /// Tries `address` once, and says who answered. `label` is what the VM there is known as.
    pub async fn dial(&self, address: SocketAddr, label: String) -> Option<PeerId> {
        if !socket::reaches(self.address, address) || !self.hub.lock().online {
            return None;
        }
        let (settings, name) =
            (self.client.lock().clone(), format!("{}{NAME_SUFFIX}", self.hub.id));
        let connecting = self.quic.connect_with(settings, address, &name);
        self.establish(connecting.ok()?, Some(label)).await
    }

    /// Moves the socket to the new interface when that of its link-local address is made again.
    /// Such a socket is bound to the interface's index, and would otherwise be deaf for good.
    pub async fn follow_interface(self: Arc<Self>) {
        let mut bound = self.address;
        loop {
            tokio::time::sleep(REDIAL).await;
            let wanted = socket::with_scope(bound);
            if wanted == bound {
                continue;
            }
            match self.rebind(wanted) {
                Ok(()) => bound = wanted,
                // A new address cannot be bound until it has been checked for duplicates.
                Err(error) => debug!(target: LOG, %wanted, %error, "cannot listen yet"),
            }
        }
    }

    fn rebind(&self, address: SocketAddr) -> io::Result<()> {
        let socket = self.socket().replacement(socket::open(address)?)?;
        self.quic.rebind_abstract(socket.clone())?;
        *self.socket.lock() = socket;
        Ok(())
    }

    /// Completes a handshake and starts the link. Only a dialler has a `label`.
    async fn establish(&self, mut connecting: Connecting, label: Option<String>) -> Option<PeerId> {
        let address = socket::canonical(connecting.remote_address());
        let mut label = label;
        let handshake = async {
            if label.is_none() {
                let data = connecting.handshake_data().await?.downcast::<HandshakeData>();
                let name = data.ok().and_then(|data| data.server_name).unwrap_or_default();
                label = name.strip_suffix(NAME_SUFFIX).map(str::to_owned);
            }
            // Nothing is read from the connection until both signatures have been verified.
            let connection = connecting.await?;
            let version = Version::of(&connection, &self.hub.config.network_tag())
                .ok_or(Malformed("no version of the protocol was agreed"))?;
            let age = self.started.elapsed().as_millis() as u64;
            let hello = Hello { id: self.hub.id, port: self.address.port(), age };
            Ok((link::greet(connection, hello).await?, version))
        };
        match timeout(HANDSHAKE_TIMEOUT, handshake).await.unwrap_or(Err(Failure::Silent)) {
            Ok((greeted, version)) => {
                let peer = greeted.hello.id;
                tokio::spawn(link::run(self.hub.clone(), greeted, version));
                Some(peer)
            }
            Err(failure) => {
                debug!(target: LOG, %address, ?failure, "handshake failed");
                self.explain(&failure, address, label);
                None
            }
        }
    }

    /// Tells the user of a refusal that they can do something about.
    fn explain(&self, failure: &Failure, address: SocketAddr, label: Option<String>) {
        let code = match failure {
            Failure::Connection(ConnectionError::TransportError(error)) => error.code,
            Failure::Connection(ConnectionError::ConnectionClosed(close)) => close.error_code,
            _ => return,
        };
        let is = |alert: AlertDescription| code == TransportErrorCode::crypto(alert.into());
        let name = &self.hub.config.name;
        let (kind, text) = if is(AlertDescription::DecryptError) {
            let remedy = match self.hub.config.security {
                Security::Open => "this VM runs with --open; give it that key with --key-file",
                Security::Key(_) => "give both the same key with --key-file or AT_NETWORK_KEY",
            };
            ("key", format!("the VM at {address} has another key for network {name:?}: {remedy}"))
        } else if is(AlertDescription::NoApplicationProtocol) {
            let text =
                format!("the VM at {address} is not on network {name:?}: give both the same -n");
            ("network", text)
        } else {
            return;
        };
        let names = label.into_iter().chain([address.to_string()]);
        self.hub.warn_once(names.map(|name| format!("{kind} of {name}")), text);
    }
}
