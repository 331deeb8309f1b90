//! `iat`, the AmbientTalk command line and shell.
//!
//! Start-up time counts, so nothing here is set up before a run needs it: no editor without
//! a terminal, no logger without `-l` or `-d`.

mod actors;
mod allocator;
mod arguments;
#[cfg_attr(not(unix), path = "control/unsupported.rs")]
mod control;
mod debugging;
mod editor;
mod entry;
mod exports;
mod health;
mod java_host;
mod logging;
mod metrics;
mod network;
mod object_path;
mod profile;
mod setup;
mod shell;
mod signals;
mod simulation;
mod sources;
mod tooling;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::Parser;
use runtime::{Report, Runtime};

use crate::arguments::Arguments;
use crate::shell::Shell;

/// Room for the parser at its nesting limit. Only the pages that are touched cost memory.
const STACK: usize = 256 << 20;
/// The exit status for a command line that cannot be carried out.
const USAGE: u8 = 2;

fn main() -> ExitCode {
    allocator::tune();
    let arguments = Arguments::parse();
    let host = std::thread::Builder::new().name("host".into()).stack_size(STACK);
    let (problem, status) = match host.spawn(move || run(&arguments)).map(|host| host.join()) {
        Ok(Ok(Ok(status))) => return status,
        Ok(Ok(Err(problem))) => (problem, ExitCode::from(USAGE)),
        Ok(Err(panic)) => std::panic::resume_unwind(panic),
        Err(error) => (format!("cannot start a thread: {error}"), ExitCode::FAILURE),
    };
    print_error(|colour| Report::plain(problem).render(colour));
    status
}

/// Returns only if no runtime has started. An error is a usage error.
fn run(arguments: &Arguments) -> Result<ExitCode, String> {
    if let Some(tool) = &arguments.tool {
        return tooling::run(arguments, tool);
    }
    if let Some(path) = &arguments.java_jar {
        return java_host::write_jar(path).map(|()| ExitCode::SUCCESS);
    }
    if let Some(path) = &arguments.attach {
        return control::attach(path, arguments);
    }
    logging::start(arguments.log, arguments.debug);
    if arguments.simulation.is_some() || !arguments.test.is_empty() {
        runtime::simulation::fix_hashes();
    }
    if let Some(options) = &arguments.simulation {
        return simulation::run(arguments, options);
    }
    if arguments.java_main {
        return Err(java_host::run(arguments));
    }
    let tests = sources::find(&arguments.test)?;
    let main = arguments.main()?;
    if arguments.script && main.is_none() {
        return Err("--script needs a FILE, or code after -e".into());
    }
    let metrics = arguments.metrics.map(metrics::bind).transpose()?;
    let options = setup::options(arguments)?;
    if let Some(path) = &arguments.profile {
        profile::start(path)?;
    }
    let control = arguments.control.as_deref().map(control::bind).transpose()?;
    let runtime = match Runtime::start(options) {
        Ok(runtime) => runtime,
        Err(report) => {
            control::remove_socket();
            print_error(|colour| report.render(colour));
            return Ok(ExitCode::FAILURE);
        }
    };
    logging::attach(&runtime.console);
    let has_shell = tests.is_empty() && !arguments.print && !arguments.script;
    let is_interactive = has_shell && io::stdin().is_terminal();
    signals::watch(runtime, is_interactive);
    if let Some(listener) = metrics {
        metrics::serve(listener, runtime, health::Health::new(arguments));
    }
    if let Some(listener) = control {
        control::serve(listener, runtime);
    }

    let mut shell = Shell::new(runtime, arguments);
    if !tests.is_empty() {
        shell.run_tests(tests)
    }
    shell.welcome();
    if is_interactive {
        shell.converse(main, !arguments.no_editor)
    }
    if let Some(main) = main {
        shell.run_main(main);
    }
    if has_shell { shell.follow_input() } else { shell.finish() }
}

fn allows_colour(stream: impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Reports a problem when there is no runtime, and so no console.
fn print_error(render: impl FnOnce(bool) -> String) {
    // There is nowhere left to report that standard error is closed.
    _ = writeln!(io::stderr(), "{}", render(allows_colour(io::stderr())).trim_end());
}
