//! The time and peak memory of one process.

use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The unit of `ru_maxrss`, in bytes.
const RSS_UNIT: f64 = if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };

/// A command, and how to tell that it has done its work.
pub struct Job {
    pub command: Command,
    /// How the line with the result starts. Other output is ignored.
    pub result_prefix: &'static str,
    /// What to type once the result is out, for a shell that does not end with its input.
    pub farewell: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub struct Measurement {
    pub seconds: f64,
    pub peak_bytes: f64,
    pub result: String,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Finished(Measurement),
    TimedOut,
    Failed(String),
}

impl Outcome {
    pub fn measurement(&self) -> Option<&Measurement> {
        match self {
            Outcome::Finished(measurement) => Some(measurement),
            _ => None,
        }
    }
}

impl Job {
    pub fn run(&mut self, limit: Duration) -> Result<Outcome> {
        let (prefix, farewell) = (self.result_prefix, self.farewell);
        let mut errors = tempfile::tempfile()?;
        self.command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors.try_clone()?);
        if farewell.is_some() {
            // Such a shell is started by a script, whose children must be stopped with it.
            self.command.stdin(Stdio::piped()).process_group(0);
        }
        let start = Instant::now();
        let child = self.command.spawn().with_context(|| {
            format!("cannot start {}", self.command.get_program().to_string_lossy())
        })?;
        let id = child.id() as libc::pid_t;
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(follow(child, prefix, farewell)));

        let Ok(ending) = receiver.recv_timeout(limit) else {
            // SAFETY: `kill` touches no memory, and the id is that of our own child or its group.
            unsafe { libc::kill(if farewell.is_some() { -id } else { id }, libc::SIGKILL) };
            // Let it give back its memory before the next run starts.
            _ = receiver.recv_timeout(Duration::from_secs(5));
            return Ok(Outcome::TimedOut);
        };
        let seconds = start.elapsed().as_secs_f64();
        let Ending { result, status, peak_bytes } = ending?;
        if let (Some(result), true) = (result, status.success()) {
            return Ok(Outcome::Finished(Measurement { seconds, peak_bytes, result }));
        }
        let mut complaint = Vec::new();
        errors.rewind()?;
        errors.take(400).read_to_end(&mut complaint)?;
        let reason = if status.success() { "no result".into() } else { status.to_string() };
        let complaint = String::from_utf8_lossy(&complaint);
        let words: Vec<_> = complaint.split_whitespace().collect();
        Ok(Outcome::Failed(format!("{reason}; {}", words.join(" ")).trim_end_matches("; ").into()))
    }
}

/// A process that ends with this value.
pub struct Server(Child);

impl Server {
    /// Waits for its first line, which starts with `ready`, and answers the rest of that.
    pub fn start(mut command: Command, limit: Duration) -> Result<(Server, String)> {
        let mut server = Server(command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?);
        let output = BufReader::new(server.0.stdout.take().expect("the output is piped"));
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output.lines().map_while(Result::ok).for_each(|it| _ = sender.send(it))
        });
        let line = lines.recv_timeout(limit).context("the server did not start")?;
        let rest =
            line.strip_prefix("ready").with_context(|| format!("the server said `{line}`"))?;
        Ok((server, rest.to_owned()))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

struct Ending {
    result: Option<String>,
    status: ExitStatus,
    peak_bytes: f64,
}

/// Reads a child's output to its end, and reaps it.
fn follow(mut child: Child, prefix: &str, farewell: Option<&str>) -> io::Result<Ending> {
    let mut result = None;
    for line in BufReader::new(child.stdout.take().expect("the output is piped")).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim().to_owned();
        if line.starts_with(prefix) {
            result = Some(line);
            if let (Some(input), Some(farewell)) = (&mut child.stdin, farewell) {
                // The shell may have left by itself.
                _ = writeln!(input, "{farewell}");
            }
        }
    }
    let mut status = 0;
    // SAFETY: `rusage` is all integers, for which zero is valid.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live locals, and nothing else waits for this child.
    if unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage) } < 0 {
        return Err(io::Error::last_os_error());
    }
    let peak_bytes = usage.ru_maxrss as f64 * RSS_UNIT;
    Ok(Ending { result, status: ExitStatus::from_raw(status), peak_bytes })
}
