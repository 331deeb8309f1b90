//! Standard output and error, and the programs that wait for a line of standard input.

use std::collections::VecDeque;
use std::io::{ErrorKind, IsTerminal, Write};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::actor::Reference;

/// How much output is gathered before it is written. It is also written when the actors fall
/// idle, and every few milliseconds.
const BUFFER: usize = 32 << 10;
/// The exit status when standard output is closed: that of a process ended by SIGPIPE.
const BROKEN_PIPE: i32 = 141;

/// The most output of a captured turn that waits to be taken. More is dropped, so that a shell which
/// has stopped reading holds up no actor.
const MAX_CAPTURED: usize = 4 << 20;

type Printer = Box<dyn FnMut(String) + Send>;

/// The standard streams of one VM.
pub struct Console {
    output: Mutex<Output>,
    is_terminal: bool,
    /// Whether errors may be coloured.
    pub colour: bool,
    pub(crate) readers: Mutex<VecDeque<Arc<Reference>>>,
}

#[derive(Default)]
struct Output {
    buffer: String,
    printer: Option<Printer>,
    captures: Vec<Arc<Capture>>,
}

/// What one actor prints, while that does not go to standard output.
pub(crate) struct Capture {
    actor: u64,
    text: Mutex<String>,
}

impl Capture {
    pub fn of(actor: u64) -> Arc<Capture> {
        Arc::new(Capture { actor, text: Mutex::default() })
    }

    fn add<'a>(&self, pieces: impl IntoIterator<Item = &'a str>) {
        let mut text = self.text.lock();
        if text.len() < MAX_CAPTURED {
            text.extend(pieces);
            if text.len() >= MAX_CAPTURED {
                text.push_str("\n(any output that came next was dropped)\n");
            }
        }
    }

    pub fn take(&self) -> String {
        std::mem::take(&mut self.text.lock())
    }
}

impl Output {
    fn flush(&mut self) {
        if self.buffer.is_empty() {
            return;
        }
        if let Some(printer) = &mut self.printer {
            return printer(std::mem::take(&mut self.buffer));
        }
        let mut stdout = std::io::stdout().lock();
        match stdout.write_all(self.buffer.as_bytes()).and_then(|()| stdout.flush()) {
            Ok(()) => self.buffer.clear(),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => std::process::exit(BROKEN_PIPE),
            Err(error) => {
                _ = writeln!(std::io::stderr(), "error: cannot write to standard output: {error}");
                std::process::exit(1);
            }
        }
    }
}

impl Console {
    pub(crate) fn new() -> Console {
        let plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let (is_terminal, colour) =
            (std::io::stdout().is_terminal(), std::io::stderr().is_terminal() && !plain);
        Console { output: Mutex::default(), is_terminal, colour, readers: Mutex::default() }
    }

    /// Writes `pieces` to standard output, with no other actor's output between them.
    pub fn print<'a>(&self, pieces: impl IntoIterator<Item = &'a str>) {
        self.append(&mut self.output.lock(), pieces);
    }

    /// The same for what `actor` prints, unless that is being captured.
    pub(crate) fn print_for<'a>(&self, actor: u64, pieces: impl IntoIterator<Item = &'a str>) {
        let mut output = self.output.lock();
        match output.captures.iter().find(|capture| capture.actor == actor) {
            Some(capture) => capture.add(pieces),
            None => self.append(&mut output, pieces),
        }
    }

    pub(crate) fn start_capture(&self, capture: Arc<Capture>) {
        self.output.lock().captures.push(capture);
    }

    pub(crate) fn end_capture(&self, capture: &Arc<Capture>) {
        self.output.lock().captures.retain(|other| !Arc::ptr_eq(other, capture));
    }

    fn append<'a>(&self, output: &mut Output, pieces: impl IntoIterator<Item = &'a str>) {
        output.buffer.extend(pieces);
        if output.buffer.len() >= BUFFER || (self.is_terminal && output.buffer.ends_with('\n')) {
            output.flush();
        }
    }

    /// Writes a line to standard error, after the output that came before it.
    pub fn print_error(&self, text: &str) {
        let mut output = self.output.lock();
        output.flush();
        let line = format!("{}\n", text.trim_end_matches('\n'));
        match &mut output.printer {
            Some(printer) => printer(line),
            // There is nowhere left to report that standard error is closed.
            None => _ = std::io::stderr().write_all(line.as_bytes()),
        }
    }

    /// Writes what has been gathered.
    pub fn flush(&self) {
        self.output.lock().flush();
    }

    /// Like [`Console::flush`], unless a write is under way.
    pub(crate) fn try_flush(&self) {
        if let Some(mut output) = self.output.try_lock() {
            output.flush();
        }
    }

    /// Whether output has been gathered and not written.
    pub(crate) fn has_output(&self) -> bool {
        self.output.try_lock().is_none_or(|output| !output.buffer.is_empty())
    }

    /// Sends both streams to `printer`, as a line editor needs while it shows a prompt.
    pub fn redirect(&self, printer: Option<Printer>) {
        let mut output = self.output.lock();
        output.flush();
        output.printer = printer;
    }

    /// Whether a program is waiting for a line.
    pub fn wants_line(&self) -> bool {
        !self.readers.lock().is_empty()
    }
}
