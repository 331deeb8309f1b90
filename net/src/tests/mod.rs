//! Tests, from pure functions up to real nodes. All traffic stays on loopback.

mod address_book;
mod crowd;
mod delivery;
mod duty;
mod formats;
mod frames;
mod intruders;
mod keys;
mod listed;
mod membership;
mod notes;
mod resting;
mod rotation;
mod sessions;
mod short_links;
mod simulation;
mod vigils;
mod vm;
