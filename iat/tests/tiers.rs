//! Generates programs, and checks that each does the same interpreted and compiled.
//!
//! | variable | meaning |
//! | --- | --- |
//! | `TIERS_SEEDS` | the seeds to try, as `FIRST..END` |
//! | `TIERS_SECONDS` | stop after this long; without `TIERS_SEEDS`, go on until then |
//! | `IAT_UNDER_TEST` | the binary to test, such as a release build |

#[path = "tiers/generator.rs"]
mod generator;
#[expect(dead_code, reason = "runs are compared with each other, not with stated lines")]
mod process;

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs};

use crate::generator::Grammar;
use crate::process::{Run, iat};

/// Few enough for every run of the tests, in a debug build.
const DEFAULT_SEEDS: Range<u64> = 0..24;
const INTERPRETED: &str = "--jit off";
const COMPILED: [&str; 2] = ["--jit eager", "--jit eager --gc-stress"];

#[test]
fn compiled_code_does_what_the_interpreter_does() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tiers/grammar.txt");
    let grammar = Grammar::parse(&fs::read_to_string(path).expect("the grammar can be read"));
    let limit = env::var("TIERS_SECONDS").ok().map(|text| Duration::from_secs(number(&text)));
    let seeds = match env::var("TIERS_SEEDS") {
        Ok(text) => {
            let (first, end) = text.split_once("..").expect("TIERS_SEEDS is FIRST..END");
            number(first)..number(end)
        }
        Err(_) if limit.is_some() => 0..u64::MAX,
        Err(_) => DEFAULT_SEEDS,
    };

    let (started, mut tried, mut failed) = (Instant::now(), 0, Vec::new());
    for seed in seeds.take_while(|_| limit.is_none_or(|limit| started.elapsed() < limit)) {
        let program = grammar.program(seed);
        if let Err(problem) = check(&program) {
            println!("seed {seed}: {problem}\n--- program {seed}\n{program}\n--- end");
            failed.push(seed);
        }
        tried += 1;
    }
    println!("tried {tried} programs in {:.0?}", started.elapsed());
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
}

fn number(text: &str) -> u64 {
    text.parse().unwrap_or_else(|_| panic!("{text:?} is not a number"))
}

fn check(program: &str) -> Result<(), String> {
    frontend::parse(frontend::Source::new("program.at", program))
        .map_err(|error| format!("the program does not parse: {error}"))?;
    let folder = tempfile::tempdir().expect("a temporary folder can be made");
    fs::write(folder.path().join("program.at"), program).expect("the program can be written");
    let run = |flags: &str| {
        Run::of(iat(folder.path()).arg("-q").args(flags.split(' ')).arg("program.at"))
    };

    let expected = run(INTERPRETED);
    if !matches!(expected.status, Some(0 | 1)) {
        return Err(format!("{INTERPRETED} ends with {:?}\n{}", expected.status, expected.stderr));
    }
    for flags in COMPILED {
        let found = run(flags);
        if found.status != expected.status {
            return Err(format!("{flags} ends with {:?}\n{}", found.status, found.stderr));
        }
        let difference = first_difference(&expected.stdout, &found.stdout)
            .or_else(|| first_difference(&expected.stderr, &found.stderr));
        if let Some(difference) = difference {
            return Err(format!("{flags} differs at {difference}"));
        }
    }
    Ok(())
}

fn first_difference(expected: &str, found: &str) -> Option<String> {
    let lines = |text| str::split(text, '\n').chain(["(the end)"]);
    let ((expected, found), number) =
        lines(expected).zip(lines(found)).zip(1..).find(|((a, b), _)| a != b)?;
    Some(format!("line {number}:\n  expected {expected}\n  found    {found}"))
}
