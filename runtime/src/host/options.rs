//! How a host sets a VM up.

use std::path::PathBuf;
use std::sync::Arc;

use frontend::Source;

use super::report::Report;
use super::runtime::Runtime;
use crate::actor::{Actor, Clock, Randomness};
use crate::execute::builtins::Extension;
use crate::execute::compiler::Compiler;
use crate::remote::Transport;

/// See [`Options::connector`].
pub type Connector = Box<dyn Fn(&'static Runtime) -> Box<dyn Transport> + Send + Sync>;

/// How to set the runtime up. The default interprets, with a worker for each core.
#[derive(Default)]
pub struct Options {
    /// How many turns may run at once.
    pub workers: Option<usize>,
    /// What compiles hot code.
    pub compiler: Option<Box<dyn Compiler>>,
    /// Whether to collect as often as possible, to find rooting mistakes.
    pub gc_stress: bool,
    /// Whether users' `to:do:` and `to:step:do:` exclude their end and count down, as up to 2.22.
    pub old_ranges: bool,
    /// Whether a mirror lists methods in the order that 2.23 does, and not in that of their definitions.
    pub hashed_methods: bool,
    /// The most memory that one actor's heap may take, in bytes.
    pub max_heap: Option<usize>,
    /// The most objects that other VMs may hold references to.
    pub max_exports: Option<usize>,
    /// The value of `system.argv`.
    pub arguments: Vec<String>,
    /// The names in the lobby and their folders. Under `at`, the embedded library follows them.
    pub object_path: Vec<(String, PathBuf)>,
    /// More of them, which are searched after the embedded library.
    pub fallback_path: Vec<(String, PathBuf)>,
    /// The folder that `~` stands for outside modules. The default is the working directory.
    pub folder: Option<PathBuf>,
    /// The value of `AT_HOME`.
    pub home: Option<PathBuf>,
    /// Code that each actor evaluates in its root before anything else.
    pub init: Option<Source>,
    /// Whether an error's report goes on through the sends that led to its turn.
    pub causal_traces: bool,
    /// Where to write turns and messages, in the format that Perfetto opens. This also turns
    /// `causal_traces` on. The file is complete after [`Runtime::exit`].
    pub timeline: Option<std::fs::File>,
    /// More built-ins.
    pub extensions: Vec<Extension>,
    /// The time that programs see. The default is the operating system's.
    pub clock: Option<Arc<dyn Clock>>,
    /// Their random numbers, and the identifiers of their exports.
    pub randomness: Option<Arc<dyn Randomness>>,
    /// The way to other VMs.
    pub transport: Option<Box<dyn Transport>>,
    /// For [`Runtime::start`], in place of that: what makes it when a program first goes online.
    pub connector: Option<Connector>,
    /// Called when a turn has ended with an uncaught exception, after that is reported.
    pub on_failure: Option<fn(&Actor, &Report)>,
    /// Called just before the process exits.
    pub on_exit: Option<ExitHook>,
}

impl Options {
    /// Those that several VMs can have alike.
    pub(crate) fn common_part(&self) -> Options {
        Options {
            gc_stress: self.gc_stress,
            old_ranges: self.old_ranges,
            hashed_methods: self.hashed_methods,
            max_heap: self.max_heap,
            max_exports: self.max_exports,
            object_path: self.object_path.clone(),
            fallback_path: self.fallback_path.clone(),
            home: self.home.clone(),
            init: self.init,
            extensions: self.extensions.clone(),
            on_failure: self.on_failure,
            ..Options::default()
        }
    }
}

/// See [`Options::on_exit`].
pub type ExitHook = Box<dyn Fn(&Runtime) + Send + Sync>;
