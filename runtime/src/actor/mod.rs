//! The layer of actors: their mailboxes, the references between them, and the threads that run them.
//!
//! An actor is kept alive by far references to its objects, by its place in a run queue, and by
//! its timers, publications and subscriptions, all of which are counted pointers. When the last
//! goes, so does its heap. Cycles are found by a search.

mod agenda;
mod brakes;
mod causes;
mod cycles;
mod directory;
mod exports;
mod fiber;
mod latency;
mod letters;
mod mailbox;
mod monitor;
mod outbox;
mod packet;
mod pauses;
mod peers;
pub(crate) mod presence;
mod queue;
mod reference;
mod scheduler;
mod standing;
mod statistics;
mod stepping;
mod system;
mod timeline;
mod timers;
mod turn;
mod world;

pub(crate) use agenda::Task;
pub use causes::Lead;
pub(crate) use causes::{Causes, Step};
pub(crate) use directory::Directory;
pub(crate) use fiber::NativeStack;
pub use fiber::on_thread_stack;
pub use latency::prefer_latency;
pub use mailbox::{Actor, ActorSummary};
pub(crate) use mailbox::{ActorState, Letter, Reply};
pub(crate) use outbox::{Held, Outbox, Sender, Wanted};
pub(crate) use packet::{Packet, Part};
pub(crate) use pauses::Attention;
pub(crate) use peers::{Incoming, Peers, Proxy};
pub use peers::{ObjectId, VmId};
#[doc(hidden)]
pub use presence::Absence;
pub use reference::{Event, Reference};
pub(crate) use scheduler::{Driver, Scheduler, Worker};
pub use scheduler::{Hold, Waited};
pub use statistics::Statistics;
pub(crate) use stepping::Stepping;
pub use stepping::{Mishap, Moment, Turn};
pub(crate) use system::{ActorSystem, Host, Setup};
pub(crate) use timeline::Timeline;
pub(crate) use timers::{TimerKey, Timers};
pub(crate) use turn::Run;
pub use world::{Clock, Randomness};
pub(crate) use world::{RealClock, RealRandomness};
