//! Compares `iat` with Node.js, Bun, LuaJIT, Rust and Erlang, and writes a table and a chart.
//!
//! Every program prints one line, `size N: RESULT`, on which its twins must agree. Size 1 is always
//! valid, and the work grows in proportion to the size.

mod chart;
mod comparison;
mod contender;
mod load;
mod network;
mod operations;
mod probes;
mod process;
mod program;
mod report;

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::comparison::{Comparison, Session};
use crate::probes::PROBES;
use crate::program::{Program, Suite};

/// Compares iat with Node.js, Bun, LuaJIT, Rust and Erlang.
#[derive(Parser)]
struct Options {
    /// Run only the programs whose `suite/name` contains one of these, and the measures named:
    /// startup, idle_actors, workers, scaling, garbage, network, latency, flood, pauses, operations
    names: Vec<String>,
    /// Measure this binary instead of building iat in release mode
    #[arg(long, value_name = "PATH")]
    iat: Option<PathBuf>,
    /// Take Node.js and Bun from the npm packages installed here, and otherwise from the path
    #[arg(long, value_name = "FOLDER")]
    #[arg(default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/engines"))]
    engines: PathBuf,
    /// Include the Java implementation, started by this launcher (try it with --scale 0.01)
    #[arg(long, value_name = "PATH")]
    original: Option<PathBuf>,
    /// Take the median of this many runs; the interpreter and the original run once
    #[arg(long, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Stop a run after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    time_limit: u64,
    /// Multiply every program's default size by this
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0)]
    scale: f64,
    /// Do not measure `iat --jit off`
    #[arg(long)]
    skip_interpreter: bool,
    /// Write results.md and results.svg here
    #[arg(long, value_name = "FOLDER", default_value = "target/benches")]
    output: PathBuf,
}

fn main() -> Result<ExitCode> {
    let options = Options::parse();
    ensure!(options.scale > 0.0 && options.scale.is_finite(), "--scale must be above zero");
    let mut programs = Vec::new();
    for suite in Suite::COMPARED {
        programs.extend(Program::all_in(suite)?);
    }
    let is_probe = |name: &str| PROBES.iter().any(|probe| probe.name == name);
    let (probe_names, filters): (Vec<_>, Vec<_>) =
        options.names.iter().map(String::as_str).partition(|name| is_probe(name));
    for filter in &filters {
        let known = programs.iter().any(|program| program.matches(filter));
        ensure!(known, "no program or measure is called `{filter}`");
    }
    programs.retain(|program| filters.is_empty() || filters.iter().any(|it| program.matches(it)));

    let everything = options.names.is_empty();
    let mut session = Session::new(&options)?;
    let mut comparisons: Vec<Comparison> = Vec::new();
    if everything || !filters.is_empty() {
        for program in &programs {
            comparisons.push(session.compare(program)?);
        }
    }
    let mut figures = Vec::new();
    for probe in PROBES.iter().filter(|probe| everything || probe_names.contains(&probe.name)) {
        figures.extend((probe.measure)(&mut session, &programs)?);
    }

    let table = report::markdown(&session, &comparisons, &figures);
    print!("{table}");
    fs::create_dir_all(&options.output)
        .and_then(|()| fs::write(options.output.join("results.md"), table))
        .and_then(|()| fs::write(options.output.join("results.svg"), chart::svg(&comparisons)))
        .with_context(|| format!("cannot write to {}", options.output.display()))?;
    eprintln!("wrote results.md and results.svg in {}", options.output.display());
    Ok(if session.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
