//! What the compiler has done, for `--stats` and for profilers.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::Write as _;
use std::time::Duration;

use ir::bytecode::Place;
use parking_lot::Mutex;
use runtime::compiler::Request;

use crate::failure::Failure;

/// How many distinct functions and deoptimizations are listed.
const MAX_LISTED: usize = 1000;

struct Log {
    functions: u64,
    loops: u64,
    bytes: usize,
    time: Duration,
    deoptimizations: u64,
    /// The lines of the report, and how often each happened.
    events: BTreeMap<String, u64>,
}

static LOG: Mutex<Log> = Mutex::new(Log {
    functions: 0,
    loops: 0,
    bytes: 0,
    time: Duration::ZERO,
    deoptimizations: 0,
    events: BTreeMap::new(),
});

impl Log {
    fn note(&mut self, event: String) {
        if self.events.len() < MAX_LISTED || self.events.contains_key(&event) {
            *self.events.entry(event).or_default() += 1;
        }
    }
}

pub(crate) fn describe(request: Request) -> String {
    let function = request.code.function;
    match (request.at_loop, request.code.linked()) {
        (Some(pc), Some(body)) => {
            format!("a loop in {} at {}", function.name, body.chunk.places[pc as usize].span)
        }
        _ => format!("{} at {}", function.name, function.span),
    }
}

pub(crate) fn count_compilation(
    request: Request,
    name: String,
    size: Result<usize, Failure>,
    time: Duration,
) {
    let mut log = LOG.lock();
    log.time += time;
    match size {
        Ok(size) => {
            *(if request.at_loop.is_some() { &mut log.loops } else { &mut log.functions }) += 1;
            log.bytes += size;
            log.note(format!("compiled {name}"));
        }
        Err(reason) => log.note(format!("left {name} to the interpreter: {reason}")),
    }
}

pub(crate) fn count_deoptimization(place: &Place, reason: &str) {
    let mut log = LOG.lock();
    log.deoptimizations += 1;
    log.note(format!("deoptimized {} at {}: {reason}", place.function.name, place.span));
}

/// How many functions and loops have been compiled, and the bytes of their machine code.
pub fn compiled_functions() -> (u64, usize) {
    let log = LOG.lock();
    (log.functions + log.loops, log.bytes)
}

/// What the compiler has done, as lines for `--stats`.
pub fn statistics() -> String {
    let log = LOG.lock();
    let mut text = format!(
        "functions compiled: {} ({} entered at a loop), {} bytes in {:.1} ms\ndeoptimizations: {}\n",
        log.functions + log.loops,
        log.loops,
        log.bytes,
        log.time.as_secs_f64() * 1000.0,
        log.deoptimizations,
    );
    for (event, count) in &log.events {
        _ = if *count > 1 {
            writeln!(text, "  {event} ({count} times)")
        } else {
            writeln!(text, "  {event}")
        };
    }
    text
}

/// A name on one line that no other piece of machine code has.
pub(crate) fn perf_symbol(name: &str) -> String {
    static COUNT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
    let number = COUNT.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    format!("{} #{number}", name.replace(['\n', '\r'], " "))
}

/// Names a piece of machine code where `perf` looks for such names.
pub(crate) fn add_to_perf_map(address: usize, size: usize, name: &str) {
    let path = format!("/tmp/perf-{}.map", std::process::id());
    let line = format!("{address:x} {size:x} {name}\n");
    let file = std::fs::File::options().create(true).append(true).open(&path);
    if let Err(error) = file.and_then(|mut file| file.write_all(line.as_bytes())) {
        eprintln!("warning: cannot write {path}: {error}");
    }
}
