//! Several real `iat` processes on loopback. Nothing here needs root or depends on timing.

mod ambientjs;
mod courier;
mod databases;
mod decoder;
mod discovery;
mod failures;
#[cfg(unix)]
mod files;
mod http;
mod mercury;
mod messages;
mod messenger;
mod router;
mod router_nodes;
mod services;
mod tcp;
mod vm;
