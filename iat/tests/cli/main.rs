//! The `iat` command as its users meet it.

#[cfg(unix)]
mod children;
#[cfg(unix)]
mod control;
mod debugging;
mod flags;
mod hints;
mod java;
mod java_host;
mod load;
mod patterns;
mod piped;
#[path = "../process/mod.rs"]
mod process;
#[cfg(unix)]
mod profile;
mod reclamation;
mod saved_files;
mod shapes;
#[cfg(unix)]
mod terminal;

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::process::Run;

/// A scratch folder to run `iat` in.
struct Folder(TempDir);

impl Folder {
    fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Folder {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
        self
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn iat(&self) -> assert_cmd::Command {
        process::iat(self.path())
    }

    fn run(&self, arguments: &[&str]) -> Run {
        self.pipe(arguments, "")
    }

    fn pipe(&self, arguments: &[&str], input: impl Into<Vec<u8>>) -> Run {
        Run::of(self.iat().args(arguments).write_stdin(input))
    }
}

fn run(arguments: &[&str]) -> Run {
    Folder::new().run(arguments)
}

impl Run {
    /// The run succeeded, printed exactly `lines`, and reported nothing.
    #[track_caller]
    fn prints(&self, lines: &[&str]) {
        self.ends(0, lines, &[]);
        assert_eq!(self.stderr, "");
    }

    /// The run had this status and output, and standard error has each of `reported`.
    #[track_caller]
    fn ends(&self, status: i32, lines: &[&str], reported: &[&str]) {
        if let Err(problems) = self.compare(status, &Vec::from_iter(self.stdout.lines()), lines) {
            panic!("{problems}");
        }
        for text in reported {
            assert!(self.stderr.contains(text), "{text:?} is not in:\n{}", self.stderr);
        }
    }

    #[track_caller]
    fn is_refused(&self, reason: &str) {
        self.ends(2, &[], &["error: ", reason]);
    }
}
