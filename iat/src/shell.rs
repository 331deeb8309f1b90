//! The read-eval-print loop, and who gets each line of standard input.

use std::io::{self, BufRead};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use frontend::Span;
use ir::Origin;
use runtime::{Console, Report, Runtime, Source, Waited};

use crate::arguments::Arguments;
use crate::editor::Editor;
use crate::entry::{self, Command};
use crate::{health, signals};

/// How long actors may work before a person gets the prompt back, so that quick answers come first.
const PROMPT_PATIENCE: Duration = Duration::from_millis(50);
/// How long a piped line waits for busy actors that cannot ask for it. They may never stop.
const PIPE_PATIENCE: Duration = Duration::from_secs(1);

const HELP: &str = "\
:l, :load FILE   evaluate a file at the top level
:a, :actors      list the actors, with their mailboxes, heaps and time
:exports         list the objects that other VMs hold
:q, :quit        leave at once
:h, :help        show this list
Tab              complete a name or a selector
Ctrl-C           end the evaluation, or drop the entry
Ctrl-D           end the input, and leave when no actor has work
An unfinished entry goes on in the next line. An empty line ends it.
";

/// What the shell writes before each kind of line.
#[derive(Clone, Copy, Default)]
pub struct Prompts {
    pub code: &'static str,
    /// For a line that a program has asked for.
    data: &'static str,
    /// For the further lines of an entry.
    pub continuation: &'static str,
    pub value: &'static str,
}

impl Prompts {
    pub const USUAL: Prompts = Prompts { code: ">", data: "<<", continuation: ".", value: ">>" };

    /// The prompt that says who gets the next line.
    pub fn input(&self, console: &Console) -> &'static str {
        if console.wants_line() { self.data } else { self.code }
    }
}

/// The host of a running program.
pub struct Shell {
    runtime: &'static Runtime,
    prompts: Prompts,
    quiet: bool,
    /// Whether the exit reports how much is held, which must not depend on how far freeing has got.
    reports_memory: bool,
    prints_values: bool,
    input_ended: bool,
    /// Whether an error counts towards the exit status, as it does unless a person saw it happen.
    keeps_score: bool,
    failed: bool,
}

/// What Ctrl-C goes by. In the editor it is a key, and no signal arrives.
static EVALUATING: AtomicBool = AtomicBool::new(false);
static CONVERSATION_OVER: AtomicBool = AtomicBool::new(false);

impl Shell {
    /// A shell that has read nothing yet.
    pub fn new(runtime: &'static Runtime, arguments: &Arguments) -> Shell {
        let quiet = arguments.quiet || arguments.script;
        let prompts = if quiet { Prompts::default() } else { Prompts::USUAL };
        Shell {
            runtime,
            prompts,
            quiet,
            reports_memory: arguments.stats,
            prints_values: !arguments.script,
            input_ended: false,
            keeps_score: true,
            failed: false,
        }
    }

    /// Prints the welcome message.
    pub fn welcome(&self) {
        if !self.quiet {
            self.say(&["Interactive AmbientTalk Shell, version ", env!("CARGO_PKG_VERSION"), "\n"]);
        }
    }

    /// Evaluates the main program. An error in it ends the process.
    pub fn run_main(&mut self, main: Source) {
        self.evaluate(main);
        if self.failed {
            self.runtime.exit(1);
        }
        health::note_started();
    }

    /// Starts the unit tests in `files`. The runner ends the process.
    pub fn run_tests(mut self, files: Vec<PathBuf>) -> ! {
        match self.runtime.run_tests(files) {
            Ok(()) => {
                self.serve_readers();
                self.fail(Report::plain("the tests stopped without a verdict"));
            }
            Err(report) => self.fail(report),
        }
        self.exit()
    }

    /// Evaluates `main`, and then what a person types.
    pub fn converse(mut self, main: Option<Source>, edit: bool) -> ! {
        self.keeps_score = false;
        let runtime = self.runtime;
        // If there can be no handler, Ctrl-C ends the process.
        _ = ctrlc::set_handler(move || {
            if CONVERSATION_OVER.load(Ordering::Relaxed) {
                signals::stop(runtime, signals::INTERRUPT);
            } else if EVALUATING.load(Ordering::Relaxed) {
                runtime.interrupt();
            }
        });
        main.inspect(|main| self.evaluate(*main));
        health::note_started();
        let mut editor = edit.then(|| Editor::open(Some(runtime), self.prompts)).flatten();
        loop {
            runtime.settles_within(PROMPT_PATIENCE);
            let typed = match editor.as_mut().map(Editor::read) {
                Some(Ok(typed)) => typed,
                // The terminal does not answer the editor's queries.
                Some(Err(_)) | None => {
                    editor = None;
                    self.read_typed()
                }
            };
            match typed {
                Some(text) if runtime.give_line(Some(&text)) => {}
                Some(text) => self.enter(&text),
                None => break,
            }
        }
        self.input_ended = true;
        CONVERSATION_OVER.store(true, Ordering::Relaxed);
        self.finish()
    }

    fn read_typed(&mut self) -> Option<String> {
        self.say(&[self.prompts.input(&self.runtime.console)]);
        let Some(mut text) = self.read_line() else {
            self.say(&["\n"]);
            return None;
        };
        while !self.runtime.console.wants_line()
            && entry::is_incomplete(&text)
            && !entry::is_given_up(&text)
        {
            self.say(&[self.prompts.continuation]);
            let Some(line) = self.read_line() else { break };
            text.extend(["\n", &line]);
        }
        Some(text)
    }

    /// Takes the lines of a file or a pipe. A prompt is written once its line is known to exist.
    pub fn follow_input(mut self) -> ! {
        let mut patience = PIPE_PATIENCE;
        while let Some(mut text) = self.read_line() {
            let mut is_settled = self.runtime.settles_within(patience);
            if !is_settled && Command::parse(&text) != Some(Command::Quit) && program_may_read() {
                self.runtime.settle();
                is_settled = true;
            }
            // Endless activity must not cost every line the whole wait.
            patience = if is_settled { PIPE_PATIENCE } else { Duration::ZERO };
            self.runtime.console.print([self.prompts.input(&self.runtime.console)]);
            if self.runtime.give_line(Some(&text)) {
                continue;
            }
            while entry::is_incomplete(&text)
                && let Some(line) = self.read_line()
            {
                text.extend(["\n", &line]);
            }
            self.enter(&text);
        }
        self.finish()
    }

    /// Runs until nothing more can happen, and exits. Only the program gets further lines.
    pub fn finish(mut self) -> ! {
        self.serve_readers();
        if self.reports_memory {
            self.runtime.finish_reclaiming();
        }
        self.exit()
    }

    fn serve_readers(&mut self) {
        while self.runtime.finish() == Waited::ForLine {
            if !self.input_ended {
                self.say(&[self.prompts.data]);
            }
            let line = self.read_line();
            self.runtime.give_line(line.as_deref());
        }
    }

    fn exit(&self) -> ! {
        self.runtime.exit((self.keeps_score && (self.failed || self.runtime.main_failed())).into())
    }

    /// The next line without its terminator. After the first `None`, there are no more.
    fn read_line(&mut self) -> Option<String> {
        let mut bytes = Vec::new();
        if !self.input_ended
            && let Err(error) = io::stdin().lock().read_until(b'\n', &mut bytes)
        {
            bytes.clear();
            self.fail(Report::plain(format!("cannot read standard input: {error}")));
        }
        self.input_ended = bytes.is_empty();
        let line = frontend::decode(&bytes);
        (!self.input_ended).then(|| line.strip_suffix('\n').unwrap_or(&line).to_owned())
    }

    fn enter(&mut self, text: &str) {
        match Command::parse(text) {
            None if entry::is_blank(text) => {}
            None => self.evaluate(Source::new(entry::SOURCE_NAME, text)),
            Some(Command::Quit) => self.exit(),
            Some(Command::Exports) => self.say(&[&crate::exports::table(self.runtime)]),
            Some(Command::Actors) => self.say(&[&crate::actors::table(self.runtime)]),
            Some(Command::Help) => self.say(&[HELP]),
            Some(Command::Load("")) => self.fail(Report::plain(":load needs the name of a file")),
            Some(Command::Load(name)) => self.load(name),
            Some(Command::Unknown(name)) => {
                self.fail(Report::plain(format!("`:{name}` is not a command; :help lists them")));
            }
        }
    }

    fn load(&mut self, name: &str) {
        match Runtime::read_source(&entry::file_called(name)) {
            Ok(source) => {
                if !self.quiet {
                    self.say(&["Loading ", name, "\n"]);
                }
                self.evaluate(source);
            }
            Err(problem) => self.fail(Report::plain(problem)),
        }
    }

    /// The value is printed within the turn, ahead of what the main actor's later turns print.
    fn evaluate(&mut self, source: Source) {
        let (console, prompt) = (&self.runtime.console, self.prompts.value);
        EVALUATING.store(true, Ordering::Relaxed);
        let prints = self.prints_values;
        let result = self.runtime.evaluate_then(source, prints, move |value| {
            if prints {
                console.print([prompt, value, "\n"]);
            }
        });
        EVALUATING.store(false, Ordering::Relaxed);
        match result {
            Ok(()) => console.flush(),
            Err(report) => self.fail(report),
        }
    }

    fn fail(&mut self, report: Report) {
        self.failed = true;
        self.runtime.console.print_error(&report.render(self.runtime.console.colour));
    }

    fn say(&self, pieces: &[&str]) {
        self.runtime.console.print(pieces.iter().copied());
        self.runtime.console.flush();
    }
}

/// Whether any of the user's code so far names the method that asks for a line.
fn program_may_read() -> bool {
    let is_users =
        |source: &Source| Origin::of(Span { source: *source, start: 0, end: 0 }) == Origin::User;
    Source::all().into_iter().filter(is_users).any(|source| source.text().contains("readNextLine:"))
}
