//! `--profile`: sampling the actors, and reporting where their time went when the process ends.

mod calls;
mod flame_graph;
#[cfg(unix)]
mod sampler;
mod summary;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use calls::Calls;

/// Where the flame graph goes, until it has been written.
static DESTINATION: Mutex<Option<(PathBuf, File)>> = Mutex::new(None);

/// Starts profiling, before any runtime starts. An error is a usage error.
#[cfg(unix)]
pub fn start(path: &Path) -> Result<(), String> {
    extern "C" fn at_exit() {
        report(&sampler::stop());
    }
    let file =
        File::create(path).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    *DESTINATION.lock() = Some((path.into(), file));
    runtime::profile::enable();
    sampler::start().map_err(|error| format!("cannot start the profiler: {error}"))?;
    // The process can end in many places, such as at a second signal or a closed pipe.
    // SAFETY: the function lasts as long as the process, and does not call `exit`.
    match unsafe { libc::atexit(at_exit) } {
        0 => Ok(()),
        _ => Err("cannot start the profiler: there is no room for an exit handler".into()),
    }
}

/// Refuses, since sampling takes signals.
#[cfg(not(unix))]
pub fn start(_: &Path) -> Result<(), String> {
    Err("--profile needs a Unix system".into())
}

fn report(calls: &Calls) {
    let Some((path, mut file)) = DESTINATION.lock().take() else { return };
    let outcome = match file.write_all(flame_graph::svg(calls).as_bytes()) {
        Ok(()) => format!("The flame graph is in {}", path.display()),
        Err(error) => format!("warning: cannot write {}: {error}", path.display()),
    };
    // There is nowhere left to report that standard error is closed.
    _ = writeln!(io::stderr(), "{}{outcome}", summary::text(calls));
}
