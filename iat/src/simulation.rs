//! `--seed`, `--runs` and their kin.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Read};
use std::path::{self, Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use runtime::simulation::{Blueprint, Program};
use runtime::{Report, Runtime, Source};
use simulator::{
    Bounds, Disturbances, Ending, FaultKinds, Finding, Launch, Outcome, Scenario, Show,
};

use crate::arguments::Arguments;
use crate::{print_error, setup, sources};

/// The options that a replay has other values for. Each takes one.
const REPLACED: [&str; 3] = ["--runs", "--seed", "--only"];

/// Any of these makes the run a simulation.
#[derive(Args)]
#[command(next_help_heading = "Simulation")]
#[group(id = "simulation", conflicts_with_all = ["metrics", "trace", "profile", "peer", "port", "control", "attach"])]
pub struct SimulationArguments {
    /// Run in virtual time, with all orders and random numbers decided by N [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..1 << 62))]
    seed: Option<u64>,
    /// Try K seeds, stop at the first failure, and print the command that replays it
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u64).range(1..1 << 62))]
    runs: Option<u64>,
    /// Add a VM that runs FILE, which may be followed by arguments within the quotes (repeatable)
    #[arg(long, value_name = "FILE")]
    vm: Vec<String>,
    /// Add delays, partitions, one-way, crashes and restarts, or only those that are listed
    #[arg(long, value_name = "KINDS", num_args = 0..=1, require_equals = true, default_missing_value = "all")]
    faults: Option<FaultKinds>,
    /// Leave out the seed's other faults and reorderings, as a replay does
    #[arg(long, value_name = "LIST", conflicts_with = "runs")]
    only: Option<Disturbances>,
    /// Write a sequence diagram of the run, or of the failing one, as an HTML page
    #[arg(long, value_name = "FILE")]
    diagram: Option<PathBuf>,
    /// End a run after this much virtual time, such as 90s or 1h [default: 2days]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    max_time: Option<Duration>,
    /// End a run after this many turns [default: 10000000]
    #[arg(long, value_name = "N")]
    max_turns: Option<u64>,
    /// Do not count a future that can never settle as a failure
    #[arg(long)]
    allow_waiting: bool,
}

/// Carries out the command line. An error is a usage error.
pub fn run(arguments: &Arguments, options: &SimulationArguments) -> Result<ExitCode, String> {
    let launches = launches(arguments, &options.vm)?;
    if let Some(path) = &options.diagram {
        write_page(path, "")?;
    }
    let usual = Bounds::default();
    let scenario = Scenario {
        blueprint: Arc::new(Blueprint::new(setup::options(arguments)?)),
        launches,
        faults: options.faults.unwrap_or_default(),
        bounds: Bounds {
            time: options.max_time.unwrap_or(usual.time),
            turns: options.max_turns.unwrap_or(usual.turns),
        },
        allows_waiting: options.allow_waiting,
        input: LazyLock::new(piped_lines),
    };
    let seed = options.seed.unwrap_or(1);
    let diagram = options.diagram.as_deref();
    let status = match options.runs {
        None => run_once(&scenario, seed, options.only.clone(), diagram),
        Some(runs) => search(&scenario, seed..seed + runs, arguments, diagram),
    };
    Ok(status.unwrap_or_else(|report| {
        print_error(|colour| report.render(colour));
        ExitCode::FAILURE
    }))
}

fn piped_lines() -> Option<Vec<String>> {
    let mut bytes = Vec::new();
    let is_read = !io::stdin().is_terminal() && io::stdin().read_to_end(&mut bytes).is_ok();
    is_read.then(|| frontend::decode(&bytes).lines().map(String::from).collect())
}

fn launches(arguments: &Arguments, others: &[String]) -> Result<Vec<Launch>, String> {
    let tests = sources::find(&arguments.test)?;
    let (name, folder) = ("main".into(), None);
    let first = match (&arguments.eval, arguments.file()) {
        (Some(code), _) => {
            let program = Program::Script(Source::new("<command line>", code), arguments.print);
            Some(Launch { name, program, arguments: arguments.argv(), folder })
        }
        (None, Some(file)) => Some(launch_of(&file, arguments.argv(), arguments.print)?),
        (None, None) if tests.is_empty() => None,
        (None, None) => {
            Some(Launch { name, program: Program::Tests(tests), arguments: Vec::new(), folder })
        }
    };
    let mut launches = Vec::from_iter(first);
    for command in others {
        let words =
            shlex::split(command).filter(|_| !Path::new(command).exists()).unwrap_or_default();
        let (file, rest) = words.split_first().unwrap_or((command, &[]));
        launches.push(launch_of(Path::new(file), rest.into(), false)?);
    }
    if launches.is_empty() {
        return Err("a simulation needs a FILE, code after -e, --test or --vm".into());
    }
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    for launch in &mut launches {
        let count = counts.entry(launch.name.clone()).or_default();
        *count += 1;
        if *count > 1 {
            let role = launch.arguments.first().map(|first| format!(" ({first})"));
            launch.name += &format!(" {count}{}", role.unwrap_or_default());
        }
    }
    Ok(launches)
}

fn launch_of(file: &Path, arguments: Vec<String>, prints: bool) -> Result<Launch, String> {
    Ok(Launch {
        name: file.file_stem().unwrap_or_default().to_string_lossy().into(),
        program: Program::Script(Runtime::read_source(file)?, prints),
        arguments,
        folder: path::absolute(file).ok().and_then(|file| Some(file.parent()?.to_owned())),
    })
}

fn say(text: String) {
    print_error(|_| text);
}

fn write_page(path: &Path, page: &str) -> Result<(), String> {
    std::fs::write(path, page).map_err(|error| format!("cannot write {}: {error}", path.display()))
}

/// The same run again, since a journal has what a run would print.
fn draw(
    scenario: &Scenario,
    seed: u64,
    only: Option<Disturbances>,
    path: &Path,
) -> Result<(), Report> {
    let journal = scenario.run(seed, only, Show::Journal)?.journal.unwrap_or_default();
    let title = format!("{}, seed {seed}", scenario.launches[0].name);
    write_page(path, &simulator::diagram(&journal, &title)).map_err(Report::plain)
}

fn run_once(
    scenario: &Scenario,
    seed: u64,
    only: Option<Disturbances>,
    diagram: Option<&Path>,
) -> Result<ExitCode, Report> {
    // The rest of a shrunk run was never looked at.
    let show = if only.is_some() { Show::OutputUntilFailure } else { Show::Output };
    let Outcome { ending, failure, time, turns, .. } = scenario.run(seed, only.clone(), show)?;
    let time = humantime::format_duration(Duration::from_millis(time.as_millis() as u64));
    match ending {
        Ending::OutOfTime => {
            say(format!("note: the run is stopped after {time} of virtual time (--max-time)"))
        }
        Ending::OutOfTurns => {
            say(format!("note: the run is stopped after {turns} turns (--max-turns)"))
        }
        Ending::Quiet | Ending::Exited(_) | Ending::Failed => {}
    }
    if let Some(path) = diagram {
        draw(scenario, seed, only, path)?;
    }
    Ok(match (ending, failure) {
        (Ending::Exited(status @ 1..), _) => ExitCode::from(status as u8),
        (_, Some(failure)) => {
            if failure.span.is_none() {
                say(format!("error: {}", failure.message));
            }
            ExitCode::FAILURE
        }
        (_, None) => ExitCode::SUCCESS,
    })
}

fn search(
    scenario: &Scenario,
    seeds: std::ops::Range<u64>,
    arguments: &Arguments,
    diagram: Option<&Path>,
) -> Result<ExitCode, Report> {
    let threads = arguments
        .workers
        .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
    let (count, started) = (seeds.end - seeds.start, Instant::now());
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} seeds, {eta} left");
    let bar =
        ProgressBar::new(count).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let (turns, cut_short) = (AtomicU64::new(0), AtomicU64::new(0));
    let finding = scenario.search(seeds, threads, |outcome| {
        bar.inc(1);
        turns.fetch_add(outcome.turns, Relaxed);
        cut_short.fetch_add(
            matches!(outcome.ending, Ending::OutOfTime | Ending::OutOfTurns).into(),
            Relaxed,
        );
    });
    bar.finish_and_clear();
    if let Some(finding) = finding? {
        let fewest = explain(scenario, &finding, diagram)?;
        say(format!("\nTo replay it:\n  {}", replay_command(arguments, finding.seed, &fewest)));
        return Ok(ExitCode::FAILURE);
    }
    if let Some(path) = diagram {
        _ = std::fs::remove_file(path);
    }
    let (turns, seconds) = (turns.into_inner(), started.elapsed().as_secs_f64());
    let bounded = match cut_short.into_inner() {
        0 => String::new(),
        runs => format!(", of which {runs} reached a bound"),
    };
    say(format!("{count} seeds passed{bounded} ({turns} turns in {seconds:.1} s)"));
    Ok(ExitCode::SUCCESS)
}

/// Shrinks a failure, shows it, and answers the disturbances that it needs.
fn explain(
    scenario: &Scenario,
    finding: &Finding,
    diagram: Option<&Path>,
) -> Result<Disturbances, Report> {
    let Finding { seed, failure, disturbances } = finding;
    say(format!("seed {seed} fails: {}", failure.message));
    let fewest = scenario.shrink(finding)?;
    say(format!(
        "it needs {} of its {} faults and reorderings:\n",
        fewest.count(),
        disturbances.count()
    ));
    run_once(scenario, *seed, Some(fewest.clone()), diagram)?;
    Ok(fewest)
}

/// This process's command line, for one seed. What follows the program's file belongs to the program.
fn replay_command(arguments: &Arguments, seed: u64, only: &Disturbances) -> String {
    let mut given = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let mut words = Vec::from_iter(given.next());
    words.extend(["--seed".into(), seed.to_string(), "--only".into(), only.to_string()]);
    let mut given = Vec::from_iter(given);
    let program = given.split_off(given.len() - arguments.program_words());
    let mut options = given.into_iter();
    while let Some(word) = options.next() {
        if REPLACED.contains(&word.as_str()) {
            options.next();
        } else if !word.split_once('=').is_some_and(|(option, _)| REPLACED.contains(&option)) {
            words.push(word);
        }
    }
    words.extend(program);
    let is_plain =
        |word: &str| word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=,./".contains(c));
    let quote = |word: &String| match shlex::try_quote(word) {
        Ok(quoted) if word.is_empty() || !is_plain(word) => quoted.into_owned(),
        _ => word.clone(),
    };
    Vec::from_iter(words.iter().map(quote)).join(" ")
}
