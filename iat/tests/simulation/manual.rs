//! The commands in `docs/simulation.md` and the README print what those show.

use std::fs;
use std::path::Path;

use crate::run_in;

/// Whether `line` is what `pattern` says, where `…` stands for any text.
fn matches(pattern: &str, line: &str) -> bool {
    match pattern.split_once('…') {
        Some((start, end)) => line.starts_with(start) && line.ends_with(end),
        None => pattern == line,
    }
}

#[test]
fn the_commands_print_what_the_manual_shows() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let folder = tempfile::tempdir().unwrap();
    for name in ["shop.at", "bank.at", "careful_bank.at"] {
        fs::copy(root.join("examples/payment").join(name), folder.path().join(name)).unwrap();
    }
    let pages = ["docs/simulation.md", "README.md"]
        .map(|page| fs::read_to_string(root.join(page)).unwrap());
    let blocks = pages.iter().flat_map(|page| page.split("```console\n$ iat ").skip(1));
    let sessions = blocks.filter_map(|block| block.split("```").next());
    let sessions = Vec::from_iter(sessions.filter(|session| session.contains("shop.at")));
    assert_eq!(sessions.len(), 5);
    for session in sessions {
        let (command, expected) = session.split_once('\n').unwrap();
        let run = run_in(folder.path(), &Vec::from_iter(command.split(' ')));
        let output = (run.stdout + &run.stderr).replace(crate::process::IAT, "iat");
        let mut lines = output.lines();
        for pattern in expected.lines().filter(|pattern| pattern.trim() != "…") {
            assert!(
                lines.any(|line| matches(pattern, line)),
                "{command}: no {pattern:?} in\n{output}"
            );
        }
    }
    assert!(folder.path().join("failure.html").exists());
}
