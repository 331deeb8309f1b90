//! Turns and messages as a file in the Trace Event Format, which Perfetto opens.
//!
//! Each actor is a thread, each turn a slice, and each message a flow from one slice to another.
//! The format allows the closing bracket to be missing, so a killed run's file opens as well.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::time::Instant;

use frontend::Span;
use parking_lot::Mutex;
use serde_json::json;

/// See the module's description.
pub(crate) struct Timeline {
    start: Instant,
    /// After a failure, its cause. Once closed, `None`.
    output: Mutex<Option<io::Result<BufWriter<File>>>>,
}

impl Timeline {
    pub fn new(file: File) -> Timeline {
        let mut output = BufWriter::new(file);
        let title = json!({"ph": "M", "name": "process_name", "pid": 1, "args": {"name": "iat"}});
        let output = write!(output, "[{title}").map(|()| output);
        let timeline = Timeline { start: Instant::now(), output: Mutex::new(Some(output)) };
        timeline.name(0);
        timeline
    }

    fn add(&self, actor: u64, mut event: serde_json::Value) {
        // Viewers keep thread 0 for the idle task.
        (event["pid"], event["tid"]) = (1.into(), (actor + 1).into());
        event["ts"] = (self.start.elapsed().as_nanos() as f64 / 1e3).into();
        let mut output = self.output.lock();
        if let Some(Ok(file)) = &mut *output
            && let Err(error) = write!(file, ",\n{event}")
        {
            *output = Some(Err(error));
        }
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
        let Some(output) = self.output.lock().take() else { return Ok(()) };
        output.and_then(|mut file| file.write_all(b"]\n").and_then(|()| file.flush()))
    }
}
