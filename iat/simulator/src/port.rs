//! A VM's end of the simulated network.
//!
//! Each message carries its cause after its last byte, so that traces and diagrams go on across VMs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use net::simulated::{Network, News, Receipt};
use net::{PeerId, SendError};
use parking_lot::Mutex;
use runtime::Runtime;
use runtime::remote::Transport;
use runtime::remote::wire::VmId;

pub(crate) type Wires = Arc<Mutex<Network>>;

const CAUSE_BYTES: usize = size_of::<u64>();

pub(crate) struct Port {
    wires: Wires,
    id: PeerId,
    /// That of the next message, or 0.
    cause: AtomicU64,
}

impl Port {
    pub fn new(wires: Wires, id: PeerId) -> Port {
        Port { wires, id, cause: AtomicU64::new(0) }
    }

    fn enqueue(&self, peer: VmId, mut bytes: Vec<u8>, is_control: bool) -> Result<(), String> {
        bytes.extend(self.cause.swap(0, Relaxed).to_le_bytes());
        let sent = self.wires.lock().send(self.id, PeerId(peer), bytes, is_control);
        sent.map_err(|error| error.to_string())
    }
}

impl Transport for Port {
    fn id(&self) -> VmId {
        self.id.0
    }

    fn online(&self) -> Result<(), String> {
        self.wires.lock().set_online(self.id, true);
        Ok(())
    }

    fn offline(&self) {
        self.wires.lock().set_online(self.id, false);
    }

    fn note_cause(&self, cause: u64) {
        self.cause.store(cause, Relaxed);
    }

    fn send(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.enqueue(peer, bytes, false)
    }

    fn send_always(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.enqueue(peer, bytes, true)
    }

    fn check_size(&self, size: usize) -> Result<(), String> {
        let limit = net::limits::MAX_MESSAGE - CAUSE_BYTES;
        if size > limit { Err(SendError::TooLarge { size, limit }.to_string()) } else { Ok(()) }
    }

    fn expect(&self, peer: VmId) -> bool {
        self.wires.lock().expect(self.id, PeerId(peer))
    }

    /// Like the real one, it drops the message and goes on. Only a fault of the VM itself leads here.
    fn reject(&self, _peer: VmId, reason: &str) {
        debug_assert!(false, "a simulated VM has sent a malformed message: {reason}");
    }

    fn flush(&self, _timeout: Duration) -> usize {
        self.wires.lock().exit(self.id);
        0
    }

    fn buffered(&self) -> usize {
        self.wires.lock().buffered(self.id)
    }
}

/// Releases a message's share of the budget when it is dropped.
struct Credit(Wires, Receipt);

impl Drop for Credit {
    fn drop(&mut self) {
        self.0.lock().release(&self.1);
    }
}

/// Passes `news` on to a VM.
pub(crate) fn tell(runtime: &Runtime, news: News, wires: &Wires) {
    let Some(network) = runtime.network() else { return };
    match news {
        News::Connected(peer) => network.connected(peer.0),
        News::Disconnected(peer) => network.disconnected(peer.0),
        News::Gone(peer) => network.gone(peer.0),
        News::Received(peer, bytes, receipt) => {
            let Some((message, cause)) = bytes.split_last_chunk::<CAUSE_BYTES>() else { return };
            let credit = Box::new(Credit(wires.clone(), receipt));
            network.received_with_cause(peer.0, message, credit, u64::from_le_bytes(*cause));
        }
    }
}
