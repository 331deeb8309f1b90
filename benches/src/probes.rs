//! The measures that are not one program against its twins.

use anyhow::Result;

use crate::comparison::{Entrant, Session};
use crate::contender::Contender::{self, Bun, Erlang, Iat, Node};
use crate::process::{Job, Measurement};
use crate::program::{Program, Suite};
use crate::report::{megabytes, seconds};

/// Start-up takes milliseconds, so it needs, and can afford, this many times the usual runs.
const STARTUP_REPEATS: u32 = 7;

/// A measure, under the name that selects it on the command line.
pub struct Probe {
    pub name: &'static str,
    pub measure: fn(&mut Session, &[Program]) -> Result<Vec<Figure>>,
}

pub const PROBES: [Probe; 10] = [
    Probe { name: "startup", measure: startup },
    Probe { name: "idle_actors", measure: idle_actors },
    Probe { name: "workers", measure: workers },
    Probe { name: "garbage", measure: garbage },
    Probe { name: "network", measure: crate::network::measure },
    Probe { name: "latency", measure: crate::load::latency },
    Probe { name: "flood", measure: crate::load::flood },
    Probe { name: "pauses", measure: crate::load::pauses },
    Probe { name: "scaling", measure: scaling },
    Probe { name: "operations", measure: crate::operations::measure },
];

/// A row in the report.
pub struct Figure {
    pub subject: String,
    /// The figure and the readings behind it, if every run finished.
    pub reading: Option<(String, String)>,
}

/// Races two entrants, and reads a figure from their measurements.
fn contrast(
    session: &mut Session,
    subject: String,
    entrants: [Entrant; 2],
    runs: u32,
    read: impl Fn(&Measurement, &Measurement) -> (String, String),
) -> Result<Figure> {
    let outcomes = session.race(&subject, entrants.into(), runs)?;
    let both = outcomes[0].measurement().zip(outcomes[1].measurement());
    Ok(Figure { subject, reading: both.map(|(first, second)| read(first, second)) })
}

fn time_ratio(first: &Measurement, second: &Measurement) -> (String, String) {
    let readings = format!("{} against {}", seconds(first.seconds), seconds(second.seconds));
    (format!("{:.2}", first.seconds / second.seconds), readings)
}

fn memory_readings(first: &Measurement, second: &Measurement) -> String {
    format!("{} against {}", megabytes(first.peak_bytes), megabytes(second.peak_bytes))
}

fn startup(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for engine in [Bun, Node] {
        if !session.field.contenders.contains(&engine) {
            continue;
        }
        let entrant = |who: Contender, flags: &[&str]| {
            let mut command = session.field.command(who);
            command.args(flags).arg("6 * 7");
            Entrant { who, job: Job { command, result_prefix: "42", farewell: None } }
        };
        let entrants = [entrant(Iat, &["-p", "-e"]), entrant(engine, &["-p"])];
        let runs = session.runs.saturating_mul(STARTUP_REPEATS);
        let subject = format!("start-up time, iat against {}", engine.name());
        figures.push(contrast(session, subject, entrants, runs, time_ratio)?);
    }
    Ok(figures)
}

/// The growth in peak memory from a hundred actors to many, for each actor added.
fn idle_actors(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    const ACTORS_PER_SIZE: u64 = 100;
    let program = Program::load(Suite::Memory, "idle_actors")?;
    let mut figures = Vec::new();
    for actors in [200_000, 1_000_000] {
        let size = session.scaled(actors / ACTORS_PER_SIZE).max(2);
        let actors = size * ACTORS_PER_SIZE;
        let process_limit = (2 * actors).max(1024).to_string();
        for (who, flags) in [(Iat, &[][..]), (Erlang, &["+P", &process_limit])] {
            if !session.field.contenders.contains(&who) {
                continue;
            }
            let entrant = |size| session.entrant(who, flags, &program, size);
            let entrants = [entrant(size)?, entrant(1)?];
            let subject = format!("memory for each of {actors} idle actors, {}", who.name());
            figures.push(contrast(session, subject, entrants, 1, |many, few| {
                let each = (many.peak_bytes - few.peak_bytes) / (actors - ACTORS_PER_SIZE) as f64;
                (format!("{each:.0} bytes"), memory_readings(many, few))
            })?);
        }
    }
    Ok(figures)
}

fn workers(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    let program = Program::load(Suite::Actors, "fan_out")?;
    // Four times the usual work, so that start-up, which is serial, does not blur the ratio.
    let size = session.scaled(4 * program.default_size);
    let entrant = |count| session.entrant(Iat, &["--workers", count], &program, size);
    let entrants = [entrant("1")?, entrant("2")?];
    let subject = "fan_out: time on 1 worker against 2".into();
    Ok(vec![contrast(session, subject, entrants, session.runs, time_ratio)?])
}

fn garbage(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    let measure = |name: &str| {
        let program = Program::load(Suite::Memory, name)?;
        let entrants = tenfold(session, &program, session.scaled(program.default_size))?;
        let subject = format!("{name}: peak memory for ten times the work");
        contrast(session, subject, entrants, 1, |large, small| {
            (format!("{:.2}", large.peak_bytes / small.peak_bytes), memory_readings(large, small))
        })
    };
    ["cyclic_garbage", "dropped_actors", "dropped_futures"].into_iter().map(measure).collect()
}

/// From a third of the default size: long enough to hide start-up, and the larger heaps still fit.
fn scaling(session: &mut Session, programs: &[Program]) -> Result<Vec<Figure>> {
    let measure = |program: &Program| {
        let entrants = tenfold(session, program, session.scaled(program.default_size / 3))?;
        let subject = format!("{}: time for ten times the work", program.name);
        contrast(session, subject, entrants, session.runs, time_ratio)
    };
    programs.iter().map(measure).collect()
}

fn tenfold(session: &Session, program: &Program, size: u64) -> Result<[Entrant; 2]> {
    let entrant = |size| session.entrant(Iat, &[], program, size);
    Ok([entrant(size.saturating_mul(10))?, entrant(size)?])
}
