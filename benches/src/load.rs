//! What a service can promise under load: prompt timers and replies, bounded mailboxes, short pauses.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::comparison::Session;
use crate::contender::Contender::{self, Erlang, Iat};
use crate::probes::Figure;
use crate::process::{Job, Measurement, Outcome, Server};
use crate::program::Program;
use crate::report::{median, megabytes};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/load");

const BUSY_COUNTS: [u64; 3] = [8, 60, 600];
/// The steps in a busy actor's turn, which take about 40 µs, 40 ms, and for ever.
const TURNS: [(&str, u64); 3] = [("short", 10_000), ("long", 10_000_000), ("endless", 0)];
/// How long the echo client runs, and how long it waits after each reply.
const LATENCY_MILLISECONDS: u64 = 4000;
const THINKING: Duration = Duration::from_millis(3);
/// Erlang's timers tick in milliseconds, so a lower figure of its own counts as this.
const LEAST_PEER_MILLISECONDS: f64 = 2.0;

const FLOOD_MESSAGES: u64 = 3_000_000;

/// The command that runs the program `name` or its twin.
fn command(session: &Session, who: Contender, name: &str, arguments: &[String]) -> Result<Command> {
    let mut command = session.field.command(who);
    if who == Erlang {
        session.field.compile_erlang(format!("{FOLDER}/{name}.erl").as_ref())?;
        command.args(["-s", name, "main", "-extra"]);
    } else {
        command.args(["-p", &format!("{FOLDER}/{name}.at")]);
    }
    command.args(arguments);
    Ok(command)
}

/// The 99th percentiles of one run, in milliseconds.
struct Latency {
    timer: f64,
    echo: f64,
}

fn percentile_99(mut samples: Vec<f64>) -> Result<f64> {
    ensure!(!samples.is_empty(), "there are no samples");
    samples.sort_by(f64::total_cmp);
    Ok(samples[(samples.len() * 99).div_ceil(100) - 1])
}

/// A timer's lateness and a TCP echo beside busy actors, against Erlang.
pub fn latency(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    if !session.field.contenders.contains(&Erlang) {
        return Ok(Vec::new());
    }
    let mut figures = Vec::new();
    for (length, steps) in TURNS {
        for count in BUSY_COUNTS {
            let load = format!("{count} actors with {length} turns");
            eprintln!("running latency beside {load}");
            let mut histories = [Vec::new(), Vec::new()];
            for _ in 0..session.runs {
                for (who, history) in [Iat, Erlang].into_iter().zip(&mut histories) {
                    match serve_beside(session, who, count, steps) {
                        Ok(latency) => history.push(latency),
                        Err(reason) => session.fail(format!("{load}, {}: {reason}", who.name())),
                    }
                }
            }
            let figure = |subject: &str, read: fn(&Latency) -> f64| {
                let [own, erlang] =
                    histories.each_ref().map(|runs| median(runs.iter().map(read).collect()));
                let reading = own.zip(erlang).map(|(own, erlang)| {
                    let ratio = own / erlang.max(LEAST_PEER_MILLISECONDS);
                    (format!("{ratio:.2}"), format!("{own:.2} against {erlang:.2} ms"))
                });
                let subject = format!("99th percentile of {subject} beside {load}, against Erlang");
                Figure { subject, reading }
            };
            figures.push(figure("a timer's lateness", |latency| latency.timer));
            figures.push(figure("a TCP echo", |latency| latency.echo));
        }
    }
    Ok(figures)
}

fn serve_beside(session: &Session, who: Contender, count: u64, steps: u64) -> Result<Latency> {
    let command = command(session, who, "busy", &[count.to_string(), steps.to_string()])?;
    let (_server, port) = Server::start(command, session.time_limit)?;
    let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port.trim().parse()?))?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(session.time_limit))?;
    let mut replies = BufReader::new(socket.try_clone()?).lines();
    let mut ask = |line: &str| -> Result<String> {
        socket.write_all(format!("{line}\n").as_bytes())?;
        Ok(replies.next().context("the server has closed the connection")??)
    };

    let end = Instant::now() + Duration::from_millis(session.scaled(LATENCY_MILLISECONDS));
    let mut echoes = Vec::new();
    while echoes.is_empty() || Instant::now() < end {
        let asked = Instant::now();
        ensure!(ask("hello")? == "hello", "the echo is wrong");
        echoes.push(asked.elapsed().as_secs_f64() * 1e3);
        thread::sleep(THINKING);
    }
    let microseconds: Result<Vec<f64>, _> =
        ask("stop")?.split_whitespace().map(str::parse).collect();
    Ok(Latency { timer: percentile_99(microseconds?)? / 1e3, echo: percentile_99(echoes)? })
}

fn run(session: &Session, who: Contender, name: &str, arguments: &[String]) -> Result<Measurement> {
    let command = command(session, who, name, arguments)?;
    match (Job { command, result_prefix: "result ", farewell: None }).run(session.time_limit)? {
        Outcome::Finished(measurement) => Ok(measurement),
        Outcome::TimedOut => bail!("{name} in {}: out of time", who.name()),
        Outcome::Failed(reason) => bail!("{name} in {}: {reason}", who.name()),
    }
}

/// The peak memory while senders flood a slow actor, against Erlang.
pub fn flood(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    if !session.field.contenders.contains(&Erlang) {
        return Ok(Vec::new());
    }
    let mut figures = Vec::new();
    for senders in [1, 10, 1000] {
        let messages = session.scaled(FLOOD_MESSAGES / senders) * senders;
        let arguments = [senders.to_string(), messages.to_string()];
        let own = run(session, Iat, "flood", &arguments)?.peak_bytes;
        let erlang = run(session, Erlang, "flood", &arguments)?.peak_bytes;
        let readings = format!("{} against {}", megabytes(own), megabytes(erlang));
        figures.push(Figure {
            subject: format!(
                "peak memory for {messages} messages from {senders} senders, against Erlang"
            ),
            reading: Some((format!("{:.2}", own / erlang), readings)),
        });
    }
    Ok(figures)
}

/// The longest that a bystander waits while evaluated code is freed beside live data.
pub fn pauses(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (kind, count) in
        [("tables", 1), ("tables", 1_000_000), ("tables", 10_000_000), ("actors", 200_000)]
    {
        let arguments = [kind.to_owned(), session.scaled(count).to_string()];
        let mut pauses = Vec::new();
        for _ in 0..session.runs {
            pauses
                .push(run(session, Iat, "pauses", &arguments)?.result["result ".len()..].parse()?);
        }
        let all: Vec<String> = pauses.iter().map(|pause| format!("{pause:.1}")).collect();
        figures.push(Figure {
            subject: format!("a bystander's longest pause beside {} live {kind}", arguments[1]),
            reading: median(pauses).map(|pause| (format!("{pause:.1} ms"), all.join(", "))),
        });
    }
    Ok(figures)
}
