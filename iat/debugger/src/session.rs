//! The program's side: its actors as threads, and the requests that the adapter passes on.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock, Weak};

use frontend::Span;
use parking_lot::{Condvar, Mutex};
use runtime::actor::Actor;
use serde_json::{Value, json};
use tools::framing;

use crate::breakpoints::Breakpoints;
use crate::messages::{Answer, command_of, event, number_in, response};
use crate::stepping::{Departure, Step};

/// The most actors that are listed, besides those that have stopped.
const MAX_THREADS: usize = 1000;
/// Setting a breakpoint parses its file, which recurses.
const STACK: usize = 256 << 20;

pub static SESSION: LazyLock<Mutex<Session>> = LazyLock::new(Mutex::default);
/// Tells the actors that have stopped of an order, or that one may go on.
pub static NEWS: Condvar = Condvar::new();
static ADAPTER: OnceLock<Mutex<UnixStream>> = OnceLock::new();

#[derive(Default)]
pub struct Session {
    pub breakpoints: Breakpoints,
    pub threads: BTreeMap<u64, Thread>,
    /// The thread whose step may end in the turn that handles its message.
    pub following: Option<(u64, Departure)>,
    /// What the editor's numbers for frames and values stand for: a thread, and that thread's own number.
    handles: BTreeMap<u64, (u64, usize)>,
    last_handle: u64,
    last_thread: u64,
    stops_on_entry: bool,
}

pub struct Thread {
    name: String,
    actor: Weak<Actor>,
    pub step: Option<Step>,
    pub stop: Option<Stop>,
}

/// What is known of an actor that has stopped.
pub struct Stop {
    pub departure: Departure,
    pub frames: Vec<Value>,
    pub exception: Option<String>,
    /// The requests that only the actor can answer, each with its own number for the frame or the value.
    pub orders: std::collections::VecDeque<(Value, usize)>,
}

/// Takes the adapter's socket from standard input, which becomes the file `input`, and waits until the
/// editor has set its breakpoints. The process ends when the adapter does.
pub fn join_adapter(input: &Path) -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let input = File::open(input)
        .map_err(|error| io::Error::other(format!("cannot read {}: {error}", input.display())))?;
    // SAFETY: both descriptors are open, and nothing has read standard input.
    if unsafe { libc::dup2(input.as_raw_fd(), libc::STDIN_FILENO) } < 0 {
        return Err(io::Error::last_os_error());
    }
    let mut requests = BufReader::new(socket.try_clone()?);
    ADAPTER.get_or_init(|| Mutex::new(socket));
    let Some(Ok(Value::Array(configuration))) = framing::read(&mut requests) else {
        return Err(io::Error::other("no debug adapter has started this process"));
    };
    for request in &configuration {
        let mut session = SESSION.lock();
        session.breakpoints.configure(command_of(request), &request["arguments"]);
        session.stops_on_entry |= request["arguments"]["stopOnEntry"] == true;
    }
    let serve = move || {
        while let Some(Ok(request)) = framing::read(&mut requests) {
            // The response must be sent before an actor that it lets go can stop again.
            let mut session = SESSION.lock();
            if let Some(answer) = session.answer(&request).transpose() {
                tell(&response(&request, answer));
            }
            NEWS.notify_all();
        }
        std::process::exit(1)
    };
    std::thread::Builder::new().name("debugger".into()).stack_size(STACK).spawn(serve).map(drop)
}

/// Sends a message to the editor.
pub fn tell(message: &Value) {
    // If the adapter has gone, the thread that reads from it ends the process.
    ADAPTER.get().inspect(|socket| _ = framing::write(&mut *socket.lock(), message));
}

impl Session {
    pub fn add_thread(&mut self, name: String, actor: &Arc<Actor>) -> u64 {
        self.last_thread += 1;
        if self
            .last_thread
            .is_multiple_of(MAX_THREADS.max(self.threads.len().next_power_of_two() / 2) as u64)
        {
            self.forget_freed_actors();
        }
        let step = std::mem::take(&mut self.stops_on_entry).then_some(Step::Anywhere("entry"));
        self.threads.insert(
            self.last_thread,
            Thread { name, actor: Arc::downgrade(actor), step, stop: None },
        );
        self.last_thread
    }

    fn forget_freed_actors(&mut self) {
        self.threads.retain(|_, thread| thread.actor.strong_count() > 0);
    }

    /// A number for the editor, which lasts until the thread goes on.
    pub fn handle(&mut self, thread: u64, own: usize) -> u64 {
        self.last_handle += 1;
        self.handles.insert(self.last_handle, (thread, own));
        self.last_handle
    }

    /// `own` is the thread's number for the frame, or 0 if it has no variables.
    pub fn frame(&mut self, thread: u64, own: usize, name: &str, span: Option<Span>) -> Value {
        let mut frame =
            json!({ "id": self.handle(thread, own), "name": name, "line": 0, "column": 0 });
        if let Some(span) = span
            && let Some(path) = self.breakpoints.path_of(span.source)
        {
            let (line, column) = span.line_column();
            frame["source"] = json!({ "name": path.file_name().map(|name| name.to_string_lossy()), "path": path.to_string_lossy() });
            frame["line"] = (line - 1 + self.breakpoints.first_line).into();
            frame["column"] = (column - 1 + self.breakpoints.first_column).into();
        }
        if own == 0 {
            frame["presentationHint"] = if span.is_some() { "subtle" } else { "label" }.into();
        }
        frame
    }

    pub fn announce(&mut self, id: u64, reason: &str, stop: Stop) {
        let mut body = json!({ "reason": reason, "threadId": id, "allThreadsStopped": false });
        stop.exception.as_ref().inspect(|text| body["text"] = text.as_str().into());
        self.following.take_if(|(stepper, _)| *stepper == id);
        if let Some(thread) = self.threads.get_mut(&id) {
            (thread.step, thread.stop) = (None, Some(stop));
            tell(&event("stopped", body));
        }
    }

    pub fn stop_of(&mut self, thread: u64) -> Result<&mut Stop, String> {
        self.thread(thread)?.stop.as_mut().ok_or_else(|| "that actor has not stopped".into())
    }

    fn thread(&mut self, id: u64) -> Result<&mut Thread, String> {
        self.threads.get_mut(&id).ok_or_else(|| format!("there is no thread {id}"))
    }

    /// It is nothing if an actor is going to answer.
    fn answer(&mut self, request: &Value) -> Result<Option<Value>, String> {
        let command = command_of(request);
        if let Some(answer) = self.breakpoints.configure(command, &request["arguments"]) {
            return answer.map(Some);
        }
        let thread = || number_in(request, "threadId");
        let body = match command {
            "threads" => self.list_threads(),
            "continue" | "next" | "stepIn" | "stepOut" => self.resume(thread()?, command)?,
            "pause" => {
                self.thread(thread()?)?.step = Some(Step::Anywhere("pause"));
                json!({})
            }
            "stackTrace" => {
                let frames = &self.stop_of(thread()?)?.frames;
                let first = number_in(request, "startFrame").unwrap_or(0) as usize;
                let count = number_in(request, "levels")
                    .ok()
                    .filter(|count| *count > 0)
                    .map_or(usize::MAX, |count| count as usize);
                json!({ "stackFrames": Vec::from_iter(frames.iter().skip(first).take(count)), "totalFrames": frames.len() })
            }
            "exceptionInfo" => {
                let text = self
                    .stop_of(thread()?)?
                    .exception
                    .as_deref()
                    .ok_or("no exception has stopped that actor")?;
                let (tag, message) = text.split_once(": ").unwrap_or(("Exception", text));
                json!({ "exceptionId": tag, "description": message, "breakMode": "always" })
            }
            "scopes" | "variables" | "evaluate" => return self.pass_to_actor(request),
            _ => return Err(format!("there is no request `{command}`")),
        };
        Ok(Some(body))
    }

    fn list_threads(&mut self) -> Value {
        self.forget_freed_actors();
        let listed = self
            .threads
            .iter()
            .enumerate()
            .filter(|(position, (_, thread))| *position < MAX_THREADS || thread.stop.is_some());
        json!({ "threads": Value::from_iter(listed.map(|(_, (id, thread))| json!({ "id": id, "name": thread.name }))) })
    }

    fn resume(&mut self, id: u64, command: &str) -> Answer {
        let departure = self.stop_of(id)?.departure;
        let thread = self.thread(id)?;
        for (request, _) in thread.stop.take().into_iter().flat_map(|stop| stop.orders) {
            tell(&response(&request, Err("the actor has gone on".into())));
        }
        thread.step = match command {
            "next" => Some(Step::Until(departure.point.depth)),
            "stepOut" => Some(Step::Until(departure.point.depth - 1)),
            "stepIn" => Some(Step::Into(departure)),
            _ => None,
        };
        if command == "stepIn" {
            self.following = Some((id, departure));
        }
        self.handles.retain(|_, (owner, _)| *owner != id);
        Ok(json!({ "allThreadsContinued": false }))
    }

    fn pass_to_actor(&mut self, request: &Value) -> Result<Option<Value>, String> {
        let command = command_of(request);
        if command == "evaluate" && !request["arguments"]["expression"].is_string() {
            return Err("`expression` must be a string".into());
        }
        let handle = number_in(
            request,
            if command == "variables" { "variablesReference" } else { "frameId" },
        );
        // An expression without a frame is for the innermost of the actor that has stopped last.
        let latest = self.handles.last_key_value().map(|(_, (thread, _))| (*thread, 1));
        let (thread, own) = match handle {
            Err(_) if command == "evaluate" => latest.ok_or("no actor has stopped")?,
            _ => *self.handles.get(&handle?).ok_or("that belongs to no actor that has stopped")?,
        };
        match (own, command) {
            (0, "scopes") => return Ok(Some(json!({ "scopes": [] }))),
            (0, _) => return Err("that turn is over, and its variables are gone".into()),
            _ => self.stop_of(thread)?.orders.push_back((request.clone(), own)),
        }
        Ok(None)
    }
}
