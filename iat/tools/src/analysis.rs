//! What can be known of a program without running it.
//!
//! ```text
//! workspace   the files, from the disk, the library or an editor
//! outline     one file's scopes, definitions and uses
//! resolve     what a name or an expression means, across files
//! warnings    what cannot work
//! ```

pub mod outline;
pub mod resolve;
mod warnings;
pub mod workspace;

use std::path::{Path, PathBuf};

use frontend::{Diagnostic, Node, Source, Symbol};
use ir::Arity;
pub use warnings::diagnostics;
use workspace::Workspace;

/// A root function, or a method of a native type.
pub struct Builtin {
    /// The name of its type, such as `Table`, if it is a method.
    pub owner: Option<&'static str>,
    /// Its name.
    pub name: Symbol,
    /// How many arguments it takes.
    pub arity: Arity,
    /// Its list of parameters, if it is written in AmbientTalk.
    pub parameters: Option<Node>,
}

/// What a program would find around it when it runs.
pub struct Environment {
    /// What needs no import.
    pub builtins: Vec<Builtin>,
    /// The paths, such as `at/lang/futures.at`, and the texts of the embedded library.
    pub library: Vec<(&'static str, &'static str)>,
    /// The names in the lobby and their folders, which are searched before the library.
    pub object_path: Vec<(String, PathBuf)>,
    /// Those that are searched after it.
    pub fallback_path: Vec<(String, PathBuf)>,
    /// The file that is evaluated in every actor's root.
    pub init: Option<PathBuf>,
    /// Whether `to:do:` counts down, as it did up to 2.22.
    pub old_ranges: bool,
}

/// Finds errors and likely mistakes.
pub struct Checker(Workspace);

impl Checker {
    /// One for programs that run in `environment`.
    pub fn new(environment: Environment) -> Checker {
        Checker(Workspace::new(environment))
    }

    /// The errors of `source`, which is the file at `path`, or else its warnings.
    pub fn check(&self, path: &Path, source: Source) -> Vec<Diagnostic> {
        diagnostics(&self.0, &self.0.adopt(path, source))
    }
}
