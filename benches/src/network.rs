//! Two VMs on loopback, against two Erlang nodes that talk over TLS.
//!
//! The client times itself, so start-up and discovery do not count. It prints `result`, the round
//! trips and their milliseconds, then the one-way messages and theirs.

use std::path::Path;
use std::process::{self, Command};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use crate::comparison::Session;
use crate::contender::Contender::{self, Erlang, Iat};
use crate::probes::Figure;
use crate::process::{Job, Outcome, Server};
use crate::program::Program;
use crate::report::median;

const PROGRAM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/network/two_vms");
/// Each of these takes a second or two.
const ROUND_TRIPS: u64 = 20_000;
const BATCHES: u64 = 20;

/// The figures of one run.
struct Speed {
    round_trip_microseconds: f64,
    messages_a_second: f64,
}

pub fn measure(session: &mut Session, _: &[Program]) -> Result<Vec<Figure>> {
    let home = TempDir::new()?;
    if !session.field.contenders.contains(&Erlang) || !prepare_erlang(session, home.path())? {
        eprintln!("skipping network: it needs Erlang with its ssl application");
        return Ok(Vec::new());
    }
    eprintln!("running network");
    let mut histories = [Vec::new(), Vec::new()];
    for _ in 0..session.runs {
        for (who, history) in [Iat, Erlang].into_iter().zip(&mut histories) {
            match run(session, who, home.path()) {
                Ok(speed) => history.push(speed),
                Err(reason) => session.failures.push(format!("network, {}: {reason}", who.name())),
            }
        }
    }
    let figure = |subject: &str, unit: &str, read: fn(&Speed) -> f64| {
        let [own, erlang] =
            histories.each_ref().map(|runs| median(runs.iter().map(read).collect()));
        let reading = own.zip(erlang).map(|(own, erlang)| {
            (format!("{:.2}", own / erlang), format!("{own:.0} against {erlang:.0} {unit}"))
        });
        Figure {
            subject: format!("{subject} between two VMs, iat against Erlang over TLS"),
            reading,
        }
    };
    Ok(vec![
        figure("round-trip time", "µs", |speed| speed.round_trip_microseconds),
        figure("one-way throughput", "messages a second", |speed| speed.messages_a_second),
    ])
}

/// Compiles the twin and makes its certificate. False if Erlang cannot do the latter.
fn prepare_erlang(session: &Session, home: &Path) -> Result<bool> {
    let compiled = Command::new("erlc").arg(format!("{PROGRAM}.erl")).current_dir(home).status();
    ensure!(compiled.context("cannot start erlc")?.success(), "two_vms.erl does not compile");
    let mut erl = session.field.command(Erlang);
    erl.args(["-s", "two_vms", "main", "-extra", "configure", "tls.conf"]).current_dir(home);
    Ok(erl.output()?.status.success())
}

/// The command for one end. Its key or cookie is made in `home`.
fn command(session: &Session, who: Contender, role: &str, home: &Path) -> Command {
    let mut command = session.field.command(who);
    command.envs([("HOME", home), ("XDG_CONFIG_HOME", home)]).env_remove("AT_NETWORK_KEY");
    if who == Erlang {
        let flags = format!(
            "-name {role}@127.0.0.1 -kernel inet_dist_use_interface {{127,0,0,1}} \
             -start_epmd false -epmd_module two_vms -proto_dist inet_tls -s two_vms main"
        );
        command.args(flags.split(' ')).arg("-pa").arg(home);
        command.arg("-ssl_dist_optfile").arg(home.join("tls.conf")).arg("-extra");
    } else {
        let network = format!("benches-{}", process::id());
        command.args(["-p", "-a", "127.0.0.1", "-n", &network, &format!("{PROGRAM}.at")]);
    }
    command.arg(role);
    command
}

fn run(session: &Session, who: Contender, home: &Path) -> Result<Speed> {
    let (_server, port) = Server::start(command(session, who, "server", home), session.time_limit)?;

    let mut command = command(session, who, "client", home);
    command.args([ROUND_TRIPS, BATCHES].map(|size| session.scaled(size).to_string()));
    command.args(port.split_whitespace());
    let mut client = Job { command, result_prefix: "result ", farewell: None };
    let result = match client.run(session.time_limit)? {
        Outcome::Finished(measurement) => measurement.result,
        Outcome::TimedOut => bail!("out of time"),
        Outcome::Failed(reason) => bail!(reason),
    };
    let numbers: Vec<f64> = result.split(' ').filter_map(|word| word.parse().ok()).collect();
    let [trips, trip_time, messages, stream_time] = numbers[..] else {
        bail!("it said `{result}`")
    };
    Ok(Speed {
        round_trip_microseconds: 1000.0 * trip_time / trips,
        messages_a_second: 1000.0 * messages / stream_time,
    })
}
