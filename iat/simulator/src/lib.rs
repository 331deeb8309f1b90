//! Deterministic simulation: VMs, their actors and the network between them, on one thread and in
//! virtual time.
//!
//! An undisturbed run takes turns in the order in which actors are woken, and loses nothing. A seed
//! adds *disturbances*: a turn that is held back, a message that overtakes another, a slow frame, a
//! fault. Each has a name that says where it applies, and depends on nothing but that and the seed. So
//! a failing run can be tried again with fewer of them, until only those are left that matter.
//!
//! ```text
//! scenario, scripting    what is run: from the command line, or from `/.at.unit.simulation`
//! shrink, diagram        what is done with a failure
//! world                  one run: whose turn it is, and what happens when all are idle
//! machine, port, disk,   what a VM has in place of the real world
//! clock
//! plan, faults           what a seed decides
//! ```

mod clock;
mod diagram;
mod disk;
mod faults;
mod journal;
mod machine;
mod plan;
mod port;
mod scenario;
mod scripting;
mod shrink;
mod world;

pub use diagram::diagram;
pub use faults::FaultKinds;
pub use journal::{Failure, Journal};
pub use machine::Launch;
pub use plan::{Disturbances, Plan};
pub use scenario::{Ending, Finding, Outcome, Scenario, Show};
pub use scripting::EXTENSION;
pub use world::Bounds;
