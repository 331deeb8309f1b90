//! Several real `iat` processes on loopback. Nothing here needs root or depends on timing.

mod decoder;
mod discovery;
mod failures;
mod messages;
mod messenger;
mod vm;
