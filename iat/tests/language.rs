//! Runs every `language/FOLDER/NAME.at` that has a `NAME.out`, in each of [`MODES`].
//!
//! The printed lines that start with `= ` must equal `NAME.out`. If there is a `NAME.err`, standard
//! error must equal it, and otherwise it must be empty. Among the comments that open the program,
//! `// flags: ...` adds to the command line, and `// status: N` gives the exit status when it is
//! not 0. The programs in `java/` have the classes of `java/classes/` on their class path, and are
//! skipped without a JDK.
//!
//! A trial is named `FOLDER/NAME::MODE`, so `cargo test --test language -- hot/` runs a folder and
//! `-- ::eager` runs a mode.

mod process;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use libtest_mimic::{Arguments, Failed, Trial};
use walkdir::WalkDir;

use crate::process::{Run, iat, jdk};

const MODES: [(&str, &str); 5] = [
    ("off", "--jit off"),
    ("on", "--jit on"),
    ("eager", "--jit eager"),
    ("stress-off", "--jit off --gc-stress --workers 1"),
    ("stress-eager", "--jit eager --gc-stress --workers 8"),
];

/// The folder of the classes that `java/classes/*.java` compile to, or why they do not.
static CLASSES: LazyLock<Result<PathBuf, String>> = LazyLock::new(|| {
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/language/java/classes");
    let sources = WalkDir::new(sources).min_depth(1).into_iter().flatten();
    let classes = Path::new(env!("CARGO_TARGET_TMPDIR")).join("classes");
    let mut javac = Command::new(jdk::tool("javac")?);
    javac
        .args(["--release", "17", "-cp", JAR, "-d"])
        .arg(&classes)
        .args(sources.map(|entry| entry.into_path()));
    let output = javac.output().map_err(|error| error.to_string())?;
    output.status.success().then_some(classes).ok_or(String::from_utf8_lossy(&output.stderr).into())
});

/// The classes of `edu.vub.at`.
const JAR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../runtime/java/classes/ambienttalk.jar");

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/language");
    let mut trials = Vec::new();
    for entry in WalkDir::new(&root).sort_by_file_name() {
        let expected = entry.expect("the tests can be listed").into_path();
        let name = expected.strip_prefix(&root).expect("it is below the root").with_extension("");
        if expected.extension() != Some("out".as_ref()) {
            continue;
        }
        let is_skipped = name.starts_with("java") && jdk::is_missing();
        for (mode, flags) in MODES {
            let program = expected.with_extension("at");
            let trial =
                Trial::test(format!("{}::{mode}", name.display()), move || run(&program, flags));
            trials.push(trial.with_ignored_flag(is_skipped));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

fn run(program: &Path, mode: &str) -> Result<(), Failed> {
    let text = frontend::decode(&fs::read(program)?);
    let directive = |name| {
        text.lines()
            .map_while(|line| line.strip_prefix("//"))
            .find_map(|line| line.trim().strip_prefix(name))
    };
    let status = directive("status:").map_or(Ok(0), |status| status.trim().parse())?;
    let flags =
        mode.split_whitespace().chain(directive("flags:").unwrap_or_default().split_whitespace());

    let folder = program.parent().ok_or("a test is in a folder")?;
    let mut command = iat(folder);
    if folder.ends_with("java") {
        command.env("CLASSPATH", CLASSES.as_ref()?);
    }
    let run = Run::of(command.arg("-q").args(flags).args(program.file_name()));

    let results: Vec<_> = run.stdout.lines().filter(|line| line.starts_with("= ")).collect();
    let expected = fs::read_to_string(program.with_extension("out"))?;
    run.compare(status, &results, &Vec::from_iter(expected.lines()))?;
    let errors = program.with_extension("err");
    let expected = if errors.exists() { fs::read_to_string(errors)? } else { String::new() };
    run.compare(status, &Vec::from_iter(run.stderr.lines()), &Vec::from_iter(expected.lines()))?;
    Ok(())
}
