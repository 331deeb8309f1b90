//! The highest layer: starting and stopping a VM, its modules, console and reports, and what an
//! embedding program calls.

pub(crate) mod console;
mod hints;
pub(crate) mod inspection;
pub(crate) mod intervention;
pub(crate) mod memory_network;
pub(crate) mod modules;
pub(crate) mod options;
pub(crate) mod report;
pub(crate) mod runtime;
pub(crate) mod stepper;
#[cfg(test)]
mod tests;
