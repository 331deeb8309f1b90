//! Actors: their mailboxes, the references between them, and the threads that run them.
//!
//! An actor is kept alive by far references to its objects, by its place in a run queue, and by
//! its timers, publications and subscriptions, all of which are counted pointers. When the last
//! goes, so does its heap. Cycles are found by [`cycles`].

mod causes;
mod cycles;
mod directory;
mod exports;
mod mailbox;
mod monitor;
mod packet;
mod reference;
mod scheduler;
mod timeline;
mod timers;
mod turn;

pub(crate) use causes::{Causes, Step};
pub(crate) use cycles::all;
pub(crate) use directory::Directory;
pub use mailbox::{Actor, Letter, Reply};
pub(crate) use mailbox::{ActorState, Task};
pub use packet::Packet;
pub(crate) use packet::Part;
pub(crate) use reference::MAX_HELD;
pub use reference::{Event, Reference};
pub use scheduler::Hold;
pub(crate) use scheduler::{Scheduler, Worker};
pub(crate) use timeline::Timeline;
pub(crate) use timers::Timers;
