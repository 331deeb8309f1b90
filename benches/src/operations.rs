//! Operations whose cost must grow no faster than their work.
//!
//! Each file in `programs/operations` declares some, as `harness/timing.at` there describes. An
//! operation times itself, so neither start-up nor its preparation hides its growth.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::comparison::Session;
use crate::contender::Contender::Iat;
use crate::probes::Figure;
use crate::process::{Job, Outcome};
use crate::program::Program;
use crate::report::seconds;

/// How many times as much work the larger run does.
const WORK_FACTOR: u64 = 10;
/// How many times as long that may take. Quadratic growth gives 100, and the margin above
/// [`WORK_FACTOR`] is for logarithms and the processor's caches.
const MAX_TIME_FACTOR: f64 = 20.0;

const DECLARATION: &str = "operation: \"";
const RESULT: &str = "milliseconds: ";

struct Operation {
    file: PathBuf,
    name: String,
    size: u64,
}

/// A row for each operation. One that grows too fast is also a failure of the session.
pub fn measure(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("programs/operations");
    let mut figures = Vec::new();
    for operation in operations_in(&folder)? {
        figures.push(compare_sizes(session, &operation)?);
    }
    Ok(figures)
}

/// By file in alphabetical order, and then as they are written.
fn operations_in(folder: &Path) -> Result<Vec<Operation>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        files.push(entry?.path());
    }
    files.retain(|file| file.extension().is_some_and(|extension| extension == "at"));
    files.sort();

    let mut operations = Vec::new();
    for file in files {
        let text = fs::read_to_string(&file)?;
        let declarations: Vec<_> =
            text.lines().filter_map(|line| line.strip_prefix(DECLARATION)).collect();
        ensure!(!declarations.is_empty(), "{} declares no operation", file.display());
        for declaration in declarations {
            let (name, size) = name_and_size(declaration).with_context(|| {
                format!("{}: no name and size in `{DECLARATION}{declaration}`", file.display())
            })?;
            operations.push(Operation { file: file.clone(), name: name.into(), size });
        }
    }
    Ok(operations)
}

fn name_and_size(declaration: &str) -> Option<(&str, u64)> {
    let (name, rest) = declaration.split_once("\" size: ")?;
    Some((name, rest.split(' ').next()?.parse().ok()?))
}

/// Takes the shortest time at each size, since other load on the machine only ever adds to it.
fn compare_sizes(session: &mut Session, operation: &Operation) -> Result<Figure> {
    let group = operation.file.file_stem().unwrap_or_default().to_string_lossy();
    let size = session.scaled(operation.size);
    let subject = format!("{group}: {}, n = {size}", operation.name);
    eprintln!("running {subject}");

    let (mut small, mut large) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..session.runs {
        for (shortest, size) in [(&mut small, size), (&mut large, size * WORK_FACTOR)] {
            match time(session, operation, size)? {
                Ok(seconds) => *shortest = shortest.min(seconds),
                Err(reason) => {
                    session.fail(format!("{subject}: at {size}, {reason}"));
                    return Ok(Figure { subject, reading: None });
                }
            }
        }
    }
    let ratio = large / small;
    if ratio > MAX_TIME_FACTOR {
        session.fail(format!("{subject}: {WORK_FACTOR}n takes {ratio:.1} times as long"));
    }
    let readings = format!("{} at n, {} at {WORK_FACTOR}n", seconds(small), seconds(large));
    Ok(Figure { subject, reading: Some((format!("{ratio:.1}"), readings)) })
}

/// The seconds that the operation reports, or why there are none.
fn time(session: &Session, operation: &Operation, size: u64) -> Result<Result<f64, String>> {
    let mut command = session.field.command(Iat);
    command.arg(&operation.file).arg(&operation.name).arg(size.to_string());
    let mut job = Job { command, result_prefix: RESULT, farewell: None };
    Ok(match job.run(session.time_limit)? {
        Outcome::Finished(run) => match run.result[RESULT.len()..].parse::<f64>() {
            Ok(milliseconds) => Ok(milliseconds / 1e3),
            Err(_) => Err(format!("`{}` is no time", run.result)),
        },
        Outcome::TimedOut => Err("out of time".into()),
        Outcome::Failed(reason) => Err(reason),
    })
}
