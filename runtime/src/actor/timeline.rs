//! Turns and messages as a file in the Trace Event Format, which Perfetto opens.
//!
//! Each actor is a thread, each turn a slice, and each message a flow from one slice to another.
//! The format allows the closing bracket to be missing, so a killed run's file opens as well.
//! For that, the file only ever gets whole events, and a thread flushes them soon after they occur.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use frontend::Span;
use parking_lot::{Condvar, Mutex, MutexGuard};
use serde_json::json;

/// How long an event may wait in the buffer, and so how much of its end a killed run loses.
/// Flushing each at once would add several system calls to every turn.
const FLUSH_DELAY: Duration = Duration::from_millis(100);

/// The writer of a trace.
pub(crate) struct Timeline {
    start: Instant,
    output: Arc<Output>,
}

struct Output {
    sink: Mutex<Sink>,
    /// Tells the flushing thread that the buffer is no longer empty, or that the file is closed.
    changed: Condvar,
}

enum Sink {
    Open(BufWriter<File>),
    Failed(io::Error),
    Closed,
}

impl Sink {
    /// Does `operation` if the file is open, and remembers its failure.
    fn attempt(&mut self, operation: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if let Sink::Open(file) = self
            && let Err(error) = operation(file)
        {
            *self = Sink::Failed(error);
        }
    }
}

impl Output {
    fn flush_until_closed(&self) {
        let mut sink = self.sink.lock();
        while let Sink::Open(file) = &*sink {
            if file.buffer().is_empty() {
                self.changed.wait(&mut sink);
            } else {
                MutexGuard::unlocked(&mut sink, || thread::sleep(FLUSH_DELAY));
                sink.attempt(BufWriter::flush);
            }
        }
    }
}

impl Timeline {
    pub fn new(file: File) -> Timeline {
        let title = json!({"ph": "M", "name": "process_name", "pid": 1, "args": {"name": "iat"}});
        let mut sink = Sink::Open(BufWriter::new(file));
        sink.attempt(|file| write!(file, "[{title}").and_then(|()| file.flush()));
        let output = Arc::new(Output { sink: Mutex::new(sink), changed: Condvar::new() });
        let flushed = output.clone();
        let flusher = thread::Builder::new().name("trace".into());
        if let Err(error) = flusher.spawn(move || flushed.flush_until_closed()) {
            *output.sink.lock() = Sink::Failed(error);
        }
        let timeline = Timeline { start: Instant::now(), output };
        timeline.name(0);
        timeline
    }

    fn add(&self, actor: u64, mut event: serde_json::Value) {
        // Viewers keep thread 0 for the idle task.
        (event["pid"], event["tid"]) = (1.into(), (actor + 1).into());
        event["ts"] = (self.start.elapsed().as_nanos() as f64 / 1e3).into();
        // A buffer that is given an event in one piece never writes out only a part of it.
        let text = format!(",\n{event}");
        self.output.sink.lock().attempt(|file| file.write_all(text.as_bytes()));
        self.output.changed.notify_one();
    }

    pub fn name(&self, actor: u64) {
        let name = format!("actor {actor}");
        self.add(actor, json!({"ph": "M", "name": "thread_name", "args": {"name": name}}));
    }

    pub fn begin(&self, actor: u64, name: &str, sent_at: Option<Span>) {
        let mut event = json!({"ph": "B", "cat": "turn", "name": name});
        sent_at.inspect(|span| event["args"] = json!({"sent at": span.to_string()}));
        self.add(actor, event);
    }

    pub fn end(&self, actor: u64) {
        self.add(actor, json!({"ph": "E"}));
    }

    pub fn depart(&self, actor: u64, flow: u64) {
        self.add(actor, json!({"ph": "s", "cat": "message", "name": "message", "id": flow}));
    }

    pub fn arrive(&self, actor: u64, flow: u64) {
        let event = json!({"ph": "f", "bp": "e", "cat": "message", "name": "message", "id": flow});
        self.add(actor, event);
    }

    /// Ends the file, and tells whether all of it was written.
    pub fn close(&self) -> io::Result<()> {
        let sink = std::mem::replace(&mut *self.output.sink.lock(), Sink::Closed);
        self.output.changed.notify_one();
        match sink {
            Sink::Open(mut file) => file.write_all(b"]\n").and_then(|()| file.flush()),
            Sink::Failed(error) => Err(error),
            Sink::Closed => Ok(()),
        }
    }
}
