//! Tests, from pure functions up to real nodes. All traffic stays on loopback.

mod address_book;
mod delivery;
mod formats;
mod frames;
mod intruders;
mod keys;
mod listed;
mod membership;
mod sessions;
mod short_links;
mod simulation;
mod vm;
