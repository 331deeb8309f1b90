//! The process that an editor talks to. It starts the program, and stands between the two.

use std::io::{self, BufReader, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tools::framing;

use crate::breakpoints::Breakpoints;
use crate::messages::{Answer, command_of, event, response};

/// How many messages may wait for the editor. A program that prints faster is held up.
const BACKLOG: usize = 64;
/// How often it looks whether the program has ended.
const POLL: Duration = Duration::from_millis(20);
/// How long it then waits for the end of the output, which a child of the program may hold open.
const LAST_WORDS: Duration = Duration::from_secs(2);

enum Arrival {
    Request(Result<Value, String>),
    EditorGone,
    /// A message for the editor.
    FromProgram(Value),
    /// One of the program's three streams has ended.
    StreamEnded,
}

struct Program {
    process: Child,
    socket: UnixStream,
    is_debugged: bool,
    open_streams: usize,
    /// When it was last heard of, once it has ended.
    ended: Option<(Instant, i32)>,
}

struct Adapter<W> {
    output: W,
    sequence: u64,
    arrivals: SyncSender<Arrival>,
    breakpoints: Breakpoints,
    /// The requests that the program must hear of before it starts.
    configuration: Vec<Value>,
    is_configured: bool,
    program: Option<Program>,
}

/// Serves an editor until it disconnects. The program ends with it.
pub fn serve(input: impl Read + Send + 'static, output: impl Write) -> io::Result<()> {
    let (arrivals, queue) = mpsc::sync_channel(BACKLOG);
    let (requests, mut input) = (arrivals.clone(), BufReader::new(input));
    thread::Builder::new().name("editor".into()).spawn(move || {
        let all = std::iter::from_fn(|| framing::read(&mut input)).map(Arrival::Request);
        all.chain([Arrival::EditorGone]).try_for_each(|arrival| requests.send(arrival))
    })?;
    let mut adapter = Adapter {
        output,
        sequence: 0,
        arrivals,
        breakpoints: Breakpoints::default(),
        configuration: Vec::new(),
        is_configured: false,
        program: None,
    };
    let outcome = adapter.run(&queue);
    if let Some(program) = &mut adapter.program {
        _ = program.process.kill();
        _ = program.process.wait();
    }
    outcome
}

impl<W: Write> Adapter<W> {
    fn run(&mut self, queue: &Receiver<Arrival>) -> io::Result<()> {
        loop {
            match queue.recv_timeout(POLL) {
                Ok(Arrival::EditorGone) => return Ok(()),
                Ok(Arrival::Request(Err(problem))) => {
                    self.send(response(&Value::Null, Err(problem)))?
                }
                Ok(Arrival::Request(Ok(request))) if command_of(&request) == "disconnect" => {
                    return self.send(response(&request, Ok(json!({}))));
                }
                Ok(Arrival::Request(Ok(request))) => self.handle(request)?,
                Ok(Arrival::FromProgram(message)) => self.send(message)?,
                Ok(Arrival::StreamEnded) => self.program.iter_mut().for_each(|program| {
                    program.open_streams = program.open_streams.saturating_sub(1)
                }),
                Err(_) => {}
            }
            if let Some(status) = self.program.as_mut().and_then(Program::final_status) {
                self.program = None;
                self.send(event("exited", json!({ "exitCode": status })))?;
                self.send(event("terminated", json!({})))?;
            }
        }
    }

    fn send(&mut self, mut message: Value) -> io::Result<()> {
        self.sequence += 1;
        message["seq"] = self.sequence.into();
        framing::write(&mut self.output, &message)
    }

    fn handle(&mut self, request: Value) -> io::Result<()> {
        let command = command_of(&request);
        let is_own = matches!(command, "initialize" | "launch" | "configurationDone" | "terminate");
        if let Some(program) =
            self.program.as_mut().filter(|program| program.is_debugged && !is_own)
            && self.is_configured
            && framing::write(&mut program.socket, &request).is_ok()
        {
            return Ok(());
        }
        let configured = self.breakpoints.configure(command, &request["arguments"]);
        if matches!(configured, Some(Ok(_))) {
            self.configuration.retain(|earlier| !replaces(&request, earlier));
            self.configuration.push(request.clone());
        }
        let answer = configured.unwrap_or_else(|| self.answer(command, &request));
        self.send(response(&request, answer))?;
        if command == "initialize" {
            self.send(event("initialized", json!({})))?;
        }
        if let Some(program) =
            self.program.as_mut().filter(|_| self.is_configured && !self.configuration.is_empty())
        {
            // A program that has failed to start says so itself.
            _ = framing::write(
                &mut program.socket,
                &std::mem::take(&mut self.configuration).into(),
            );
        }
        Ok(())
    }

    fn answer(&mut self, command: &str, request: &Value) -> Answer {
        match command {
            "launch" if self.program.is_some() => return Err("a program is running already".into()),
            "launch" => {
                self.program = Some(Program::start(&request["arguments"], &self.arrivals)?);
                self.configuration.push(request.clone());
            }
            "configurationDone" => self.is_configured = true,
            "terminate" => self.program.iter_mut().for_each(|program| _ = program.process.kill()),
            "threads" => return Ok(json!({ "threads": [] })),
            _ => {
                return Err(format!(
                    "`{command}` needs a program that is being debugged, or is no request"
                ));
            }
        }
        Ok(json!({}))
    }
}

/// Whether a request about breakpoints leaves nothing of an `earlier` one.
fn replaces(request: &Value, earlier: &Value) -> bool {
    let file = "/arguments/source/path";
    command_of(request) == command_of(earlier) && request.pointer(file) == earlier.pointer(file)
}

fn texts_in<'a>(arguments: &'a Value, name: &str) -> Result<Vec<&'a str>, String> {
    let texts = match &arguments[name] {
        Value::Null => Some(Vec::new()),
        list => list.as_array().and_then(|list| list.iter().map(Value::as_str).collect()),
    };
    texts.ok_or_else(|| format!("`{name}` must be a list of strings"))
}

fn command_for(arguments: &Value, is_debugged: bool) -> Result<Command, String> {
    let mut command =
        Command::new(std::env::current_exe().map_err(|error| format!("cannot find iat: {error}"))?);
    let (options, input) =
        (texts_in(arguments, "options")?, arguments["input"].as_str().unwrap_or("/dev/null"));
    let folder = Path::new(arguments["cwd"].as_str().unwrap_or("."));
    if is_debugged {
        command.arg(format!("--debuggee={input}"));
    } else {
        command.stdin(
            std::fs::File::open(folder.join(input))
                .map_err(|error| format!("cannot read {input}: {error}"))?,
        );
    }
    command.current_dir(folder).args(&options);
    match arguments["program"].as_str() {
        Some(program) if !folder.join(program).is_file() => {
            return Err(format!("there is no file {program}"));
        }
        Some(program) => {
            _ = command.args(["--script", "--", program]).args(texts_in(arguments, "args")?)
        }
        None if options.contains(&"--test") => {}
        None => return Err("`program` must be the path of a file".into()),
    }
    for (name, value) in arguments["env"].as_object().into_iter().flatten() {
        match value.as_str() {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    Ok(command)
}

impl Program {
    fn start(arguments: &Value, arrivals: &SyncSender<Arrival>) -> Result<Program, String> {
        let is_debugged = arguments["noDebug"] != true;
        let command = command_for(arguments, is_debugged)?;
        Program::spawn(command, is_debugged, arrivals)
            .map_err(|error| format!("cannot start the program: {error}"))
    }

    /// A program that is debugged finds the socket in place of its standard input.
    fn spawn(
        mut command: Command,
        is_debugged: bool,
        arrivals: &SyncSender<Arrival>,
    ) -> io::Result<Program> {
        let (socket, far_end) = UnixStream::pair()?;
        if is_debugged {
            command.stdin(OwnedFd::from(far_end));
        }
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let mut messages = BufReader::new(socket.try_clone()?);
        forward(arrivals, move || framing::read(&mut messages)?.ok().filter(Value::is_object))?;
        process
            .stdout
            .take()
            .map(|stream| forward(arrivals, output_of(stream, "stdout")))
            .transpose()?;
        process
            .stderr
            .take()
            .map(|stream| forward(arrivals, output_of(stream, "stderr")))
            .transpose()?;
        Ok(Program { process, socket, is_debugged, open_streams: 3, ended: None })
    }

    /// Its exit status, once it has ended and all its output has been passed on.
    fn final_status(&mut self) -> Option<i32> {
        if self.ended.is_none() {
            let status = self.process.try_wait().ok()??;
            self.ended = Some((
                Instant::now(),
                status.code().or(status.signal().map(|signal| 128 + signal))?,
            ));
        }
        let (time, status) = self.ended?;
        (self.open_streams == 0 || time.elapsed() > LAST_WORDS).then_some(status)
    }
}

fn forward(
    arrivals: &SyncSender<Arrival>,
    next: impl FnMut() -> Option<Value> + Send + 'static,
) -> io::Result<()> {
    let arrivals = arrivals.clone();
    let all = std::iter::from_fn(next).map(Arrival::FromProgram).chain([Arrival::StreamEnded]);
    thread::Builder::new()
        .spawn(move || all.into_iter().try_for_each(|arrival| arrivals.send(arrival)))
        .map(drop)
}

/// The events for what comes from `stream`. A character that a read has cut in two waits for its rest.
fn output_of(mut stream: impl Read, category: &'static str) -> impl FnMut() -> Option<Value> {
    let mut pending = Vec::new();
    move || {
        let mut buffer = [0; 16 << 10];
        let count = stream.read(&mut buffer).ok().filter(|count| *count > 0)?;
        pending.extend(&buffer[..count]);
        let cut = pending.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        let rest = pending.split_off(pending.len() - cut);
        let text = String::from_utf8_lossy(&std::mem::replace(&mut pending, rest)).into_owned();
        Some(event("output", json!({ "category": category, "output": text })))
    }
}
