//! What the object layer needs of the network.

use std::sync::Weak;
use std::time::Duration;

use super::Network;
use super::wire::VmId;

/// What carries messages between VMs. It reports to [`Network`]'s public methods, one at a time.
pub trait Transport: Send + Sync {
    /// This VM's identity, which no other has ever had.
    fn id(&self) -> VmId;
    /// Is given what to report to, before it is first asked to go online.
    fn attach(&self, _network: Weak<Network>) {}
    /// Joins the network, or says why it cannot.
    fn online(&self) -> Result<(), String>;
    /// Leaves it for now. Sessions survive.
    fn offline(&self);
    /// In a simulation, says that the next message is a letter with this cause. It is for
    /// [`Network::received_with_cause`] at the other end.
    fn note_cause(&self, _cause: u64) {}
    /// Queues a message, or says why not.
    fn send(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String>;
    /// Queues a message even if the outbox is full.
    fn send_always(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String>;
    /// Says why a message of `size` bytes could never be sent, if so.
    fn check_size(&self, _size: usize) -> Result<(), String> {
        Ok(())
    }
    /// Seeks a session with `peer`. False if that VM is known to be gone.
    fn expect(&self, peer: VmId) -> bool;
    /// Closes the connection over which something undecodable came.
    fn reject(&self, peer: VmId, reason: &str);
    /// Leaves for good, after waiting up to `timeout` for acknowledgements. Answers how many
    /// messages were never acknowledged.
    fn flush(&self, timeout: Duration) -> usize;
    /// How many messages it holds.
    fn buffered(&self) -> usize;

    /// Whether `peer`, which is [expected](Transport::expect), is connected, though that may not have
    /// been reported yet.
    fn is_connected(&self, _peer: VmId) -> bool {
        false
    }
    /// Adds a watch on `peer`, or takes one away. A transport that closes idle connections must still
    /// notice at once when a watched VM is out of reach.
    fn watch(&self, _peer: VmId, _is_added: bool) {}
    /// Whether `peer`, which has connected, asks for the publications that it wants. Otherwise it is
    /// sent all of them, and sends all of its own.
    fn subscribes(&self, _peer: VmId) -> bool {
        false
    }
    /// Lets the VMs that subscribe know whether this one has publications under `topic`.
    fn offer(&self, _topic: &str, _is_offered: bool) {}
    /// Starts or stops calling [`Network::lead`] for each such VM that offers `topic`.
    fn seek(&self, _topic: &str, _is_sought: bool) {}
    /// Where `peer` is, for a person to read.
    fn address_of(&self, _peer: VmId) -> Option<String> {
        None
    }
    /// How many VMs it knows of, if that includes some that it has not reported.
    fn population(&self) -> Option<Population> {
        None
    }
}

/// See [`Transport::population`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Population {
    /// The other VMs that are in the network, or that a session waits for.
    pub known: usize,
    /// Those that are in reach.
    pub in_reach: usize,
    /// The open connections.
    pub links: usize,
}
