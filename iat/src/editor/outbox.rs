//! Sharing the terminal between the editor and the actors.
//!
//! While the editor reads, the terminal is in raw mode and the editor owns the last rows. Actors'
//! output is collected here, and the editor prints it above the prompt. An actor that ends the
//! process first makes the editor let go, or the terminal would stay in raw mode.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use reedline::{ExternalOutput, Reedline, RepaintSignal, Signal};
use runtime::Console;

/// Actors wait while this many bytes are unprinted, so that a flood leaves room for typing.
const CAPACITY: usize = 64 << 10;
/// How long an exit waits for an editor whose terminal does not answer.
const RELEASE_PATIENCE: Duration = Duration::from_secs(3);

#[derive(PartialEq, Eq)]
enum Phase {
    Away,
    Reading,
    /// The editor has returned, and the collected output is still to be written.
    Leaving,
}

struct Outbox {
    text: String,
    phase: Phase,
    exiting: bool,
}

static OUTBOX: Mutex<Outbox> =
    Mutex::new(Outbox { text: String::new(), phase: Phase::Away, exiting: false });
static CHANGED: Condvar = Condvar::new();
static BREAK: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Makes `reedline` print what is collected, and stop when the process exits.
pub fn connect(mut reedline: Reedline, console: &'static Console) -> Reedline {
    let drain = Drain { console, repaint: reedline.repaint_signal(), wanted_line: false, held: 0 };
    reedline.with_external_printer(drain).with_break_signal(BREAK.clone())
}

/// Collects the output of `console` while `read` runs the editor.
pub fn collect_during(
    console: &Console,
    read: impl FnOnce() -> io::Result<Signal>,
) -> io::Result<Signal> {
    {
        let mut outbox = OUTBOX.lock();
        if outbox.exiting {
            return Ok(Signal::ExternalBreak(String::new()));
        }
        outbox.phase = Phase::Reading;
    }
    console.redirect(Some(Box::new(|text| {
        let mut outbox = OUTBOX.lock();
        CHANGED.wait_while(&mut outbox, |outbox| {
            outbox.phase == Phase::Reading && outbox.text.len() >= CAPACITY
        });
        outbox.text += &text;
        if outbox.phase == Phase::Leaving {
            write_directly(&mut outbox);
        }
    })));
    let signal = read();
    {
        let mut outbox = OUTBOX.lock();
        if matches!(signal, Ok(Signal::ExternalBreak(_))) {
            outbox.text.insert(0, '\n');
        }
        write_directly(&mut outbox);
        outbox.phase = Phase::Leaving;
        CHANGED.notify_all();
    }
    console.redirect(None);
    OUTBOX.lock().phase = Phase::Away;
    CHANGED.notify_all();
    signal
}

/// The console cannot do this: what it has gathered since would come first.
fn write_directly(outbox: &mut Outbox) {
    use io::Write;
    let (text, mut stdout) = (std::mem::take(&mut outbox.text), io::stdout().lock());
    // A terminal that has gone away is noticed at the next read.
    _ = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush());
}

/// Stops the editor for good, and waits until it has restored the terminal.
pub fn release_terminal() {
    let mut outbox = OUTBOX.lock();
    outbox.exiting = true;
    BREAK.store(true, Ordering::Relaxed);
    CHANGED.wait_while_for(&mut outbox, |outbox| outbox.phase != Phase::Away, RELEASE_PATIENCE);
}

/// The editor's end of the outbox.
struct Drain {
    console: &'static Console,
    repaint: RepaintSignal,
    wanted_line: bool,
    /// The length of the unfinished line that the last call left behind.
    held: usize,
}

impl ExternalOutput for Drain {
    /// The editor ends every line that it prints, so an unfinished one waits for as long as it grows.
    fn drain(&mut self) -> io::Result<Vec<String>> {
        let wants_line = self.console.wants_line();
        if std::mem::replace(&mut self.wanted_line, wants_line) != wants_line {
            self.repaint.request_repaint();
        }
        let text = &mut OUTBOX.lock().text;
        let end = match text.rfind('\n') {
            Some(last) => last + 1,
            None if text.len() == self.held => text.len(),
            None => 0,
        };
        let ready: String = text.drain(..end).collect();
        self.held = text.len();
        CHANGED.notify_all();
        Ok(if ready.is_empty() { Vec::new() } else { vec![ready] })
    }
}
