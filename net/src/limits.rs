//! Every limit and timer, with what it trades off.

use std::time::Duration;

const MIB: usize = 1 << 20;

/// The largest message. It is held whole at both ends, and delays those behind it.
pub const MAX_MESSAGE: usize = 64 * MIB;

/// The largest frame body: a message and its header.
pub const MAX_FRAME: usize = MAX_MESSAGE + 16;

/// A longer message goes in pieces of this size. A link must carry one whole to make progress,
/// which takes a second at 64 kbit/s. Smaller pieces would cost more headers and locking.
pub const PIECE: usize = 8 << 10;

/// What a message counts for beyond its length, so that floods of tiny ones are bounded too.
pub const MESSAGE_OVERHEAD: usize = 64;

/// Unacknowledged bytes kept for one peer: room for a million small messages during a partition.
pub const OUTBOX_LIMIT: usize = 256 * MIB;

/// Bytes of one peer's messages that may wait for their receivers, exceeded by at most one
/// message. More lets one slow actor hold up its neighbours later, at the price of memory.
pub const RECEIVE_BUDGET: usize = 16 * MIB;

/// Incoming handshakes in progress. Further ones are refused, and their diallers try again.
pub const MAX_PENDING_HANDSHAKES: usize = 256;

/// Incoming handshakes in progress beyond which a dialler must first prove its address. That costs
/// it a round trip, and keeps forged packets from using up the remaining places.
pub const UNPROVEN_HANDSHAKES: usize = 64;

/// Open connections, and VMs in the address book.
pub const MAX_PEERS: usize = 4096;

/// Addresses remembered for one VM.
pub const MAX_ADDRESSES: usize = 16;

/// Ended sessions remembered, so that sending to them fails at once rather than waits.
pub const MAX_DEPARTED: usize = 65_536;

/// Time for TLS and the greeting: several round trips of a satellite link, with losses.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// The resolution of the timers below.
pub const TICK: Duration = Duration::from_millis(250);

/// How often an idle link sends something. Eight fit in [`SILENCE_LIMIT`], so loss is harmless.
pub const HEARTBEAT: Duration = Duration::from_millis(500);

/// How often a watched peer without a link is hailed. An unanswered hail is repeated at each tick.
pub const HAIL: Duration = Duration::from_secs(1);

/// How long a link stays open with nothing to carry. Its heartbeats cost about as much as a handshake in
/// that time, and most links carry only a discovery.
pub const IDLE_LIMIT: Duration = Duration::from_secs(2);

/// A link that is needed again soon stays open for twice the pause that closed the last one, so that a
/// conversation does not wait for handshakes. This many idle limits is the most, and counts as soon.
pub const CONVERSATION_FACTOR: u32 = 15;

/// Silence after which a replacement for a link is dialled, in case an address has changed.
pub const STALL_LIMIT: Duration = Duration::from_millis(1250);

/// Silence after which a peer is disconnected. Shorter would mistake busy machines for lost ones.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(4);

/// How often each address of a missing peer is dialled. It bounds the time to reconnect.
pub const REDIAL: Duration = Duration::from_secs(1);

/// How long a session waits for its peer. Until then its messages and exports are kept.
pub const ABSENCE_LIMIT: Duration = Duration::from_secs(24 * 60 * 60);
