//! Runs the examples in `README.md` and `docs/`.
//!
//! Each block fenced as `at` is a complete program. A line that ends in `// => TEXT` states that the
//! program prints the line `TEXT`. It must print those lines, in that order, and no others. One
//! that uses `jlobby` is skipped without a JDK.

mod process;

use std::fs;
use std::path::Path;

use frontend::Source;
use libtest_mimic::{Arguments, Failed, Trial};

use crate::process::{Run, iat, jdk};

/// `iat` prints a program's value. Each example gets this one, so that the line can be told apart.
const VALUE: &str = "\"the example has been evaluated\"";

fn main() {
    let root =
        Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the crate is in the workspace");
    let docs = fs::read_dir(root.join("docs")).expect("docs/ can be listed");
    let mut pages: Vec<_> =
        docs.flatten().map(|entry| entry.path()).chain([root.join("README.md")]).collect();
    pages.retain(|page| page.is_file() && page.extension() == Some("md".as_ref()));
    pages.sort();

    let mut trials = Vec::new();
    for page in pages {
        let name = page.strip_prefix(root).expect("it is below the root").display();
        for (line, program) in examples(&fs::read_to_string(&page).expect("the page can be read")) {
            let is_skipped = program.contains("jlobby") && jdk::is_missing();
            for jit in ["off", "eager"] {
                let program = program.clone();
                let trial =
                    Trial::test(format!("{name}:{line}::{jit}"), move || run(&program, jit));
                trials.push(trial.with_ignored_flag(is_skipped));
            }
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

/// Each example, with the line number of its opening fence.
fn examples(page: &str) -> Vec<(usize, String)> {
    let (mut lines, mut examples) = (page.lines().zip(1..), Vec::new());
    while let Some((_, number)) = lines.find(|(line, _)| line.trim() == "```at") {
        let body = lines.by_ref().map(|(line, _)| line).take_while(|line| line.trim() != "```");
        examples.push((number, body.flat_map(|line| [line, "\n"]).collect()));
    }
    examples
}

fn run(program: &str, jit: &str) -> Result<(), Failed> {
    let parses = |text: &str| frontend::parse(Source::new("example.at", text));
    parses(program)?;
    let separated = format!("{program};{VALUE}");
    let text = if parses(&separated).is_ok() { separated } else { format!("{program}{VALUE}") };
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("example.at"), text)?;

    let run = Run::of(iat(folder.path()).args(["-q", "--jit", jit, "example.at"]));

    let printed = run.stdout.replacen(&format!("{VALUE}\n"), "", 1);
    let stated = program.lines().filter_map(|line| line.split_once("// =>"));
    let stated: Vec<_> = stated.map(|(_, text)| text.strip_prefix(' ').unwrap_or(text)).collect();
    Ok(run.compare(0, &Vec::from_iter(printed.lines()), &stated)?)
}
