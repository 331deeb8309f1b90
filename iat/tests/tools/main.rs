//! `--check`, `--format`, `--lsp` and `--dap`. The tests with real clients are in `editors`.

mod check;
#[cfg(unix)]
mod dap;
mod format;
#[path = "../tiers/generator.rs"]
mod generator;
mod lsp;
#[expect(dead_code, reason = "no test here needs a JDK, or states all lines of a run")]
#[path = "../process/mod.rs"]
mod process;

use std::fs;
use std::path::{Path, PathBuf};

use process::{Run, iat};
use tempfile::TempDir;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

fn run_in(folder: &Path, arguments: &[&str]) -> Run {
    Run::of(iat(folder).args(arguments))
}

/// Where the prefixes of `text` end that a server is tried on. `PREFIX_STEP=1` gives all of them.
fn prefix_ends(text: &str) -> impl Iterator<Item = usize> {
    let step = std::env::var("PREFIX_STEP").map_or(1009, |step| step.parse().unwrap());
    text.char_indices().map(|(end, _)| end).step_by(step).chain([text.len()])
}

#[test]
fn completions_and_the_manual_page_list_the_options() {
    for arguments in [
        &["--completions", "bash"][..],
        &["--completions", "zsh"],
        &["--completions", "fish"],
        &["--man-page"],
    ] {
        let run = run_in(&root(), arguments);
        assert!(run.status == Some(0) && run.stdout.contains("objectpath"), "{run:?}");
    }
}
