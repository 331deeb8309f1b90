//! Symbiosis with Java: `jlobby`, and calls in both directions through JNI.
//!
//! The JVM is a library that is loaded at the first use of a class, so neither building nor a
//! program without Java needs one. The objects that programs see are written in AmbientTalk, in
//! `kernel/wrappers.at`. The natives below them find members, choose overloads and convert values.
//!
//! Java code that is written for AmbientTalk 2.23 finds its classes in an embedded jar (`jar.rs`,
//! `original.rs`), and can be a [`Program`] that starts VMs of its own.

mod arrays;
mod callbacks;
mod class;
mod class_file;
mod convert;
mod crossing;
mod exceptions;
mod host;
mod installation;
mod invoke;
mod jar;
mod jvm;
mod launch;
mod lifeline;
mod members;
mod natives;
mod original;
mod overloads;
mod proxies;
mod serialization;
mod wrappers;

use std::ffi::OsString;

pub use host::{Hosted, Launcher, Program};
pub use installation::Installation;
pub use jar::JAR;
use runtime::builtins::Extension;

/// What adds `jlobby` to the root. `class_path` is searched before `CLASSPATH`, and has its form.
pub fn extension(class_path: Option<OsString>) -> Extension {
    installation::CLASS_PATH.get_or_init(|| class_path);
    Extension {
        functions: natives::FUNCTIONS,
        kernel: &[("java/start.at", include_str!("../kernel/start.at"))],
    }
}
