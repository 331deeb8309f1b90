//! `iat --attach`: the shell's side. It reads entries, and runs nothing itself.

use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::ops::ControlFlow;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use runtime::{Report, Runtime};

use super::protocol::{self, Reply, Request};
use crate::arguments::Arguments;
use crate::editor::Editor;
use crate::entry;
use crate::shell::Prompts;

/// How long a socket may take to greet. One that is not iat's may never say anything.
const GREETING_TIME: Duration = Duration::from_secs(30);

const HELP: &str = "\
:a, :actors         list the actors, with their mailboxes, heaps and time
:exports            list the objects that other VMs hold
:w, :where [N]      show the calls that actor N is in, or those of all busy actors
:interrupt N        end the turn that actor N is in
:in N, :in own      evaluate entries in actor N, or in one of the shell's own
:l, :load FILE      evaluate a file, as if it were an entry
:r, :reload FILE    load a changed module again, in each actor that has it
:q, :quit, Ctrl-D   leave; the program runs on
:h, :help           show this list
Ctrl-C              end the evaluation, or drop the entry
";

enum Action {
    Nothing,
    Help,
    Quit,
    Ask(Request),
}

struct Shell {
    replies: BufReader<UnixStream>,
    /// The handler of Ctrl-C writes here too.
    requests: Arc<Mutex<UnixStream>>,
    prompts: Prompts,
    is_interactive: bool,
    editor: Option<Editor>,
    failed: bool,
}

/// Runs the shell. An error is a usage error.
pub fn attach(path: &Path, arguments: &Arguments) -> Result<ExitCode, String> {
    let (replies, requests) =
        connect(path).map_err(|error| format!("cannot attach to {}: {error}", path.display()))?;
    let is_interactive = arguments.eval.is_none() && io::stdin().is_terminal();
    let prompts =
        if is_interactive && !arguments.quiet { Prompts::USUAL } else { Prompts::default() };
    let edits = is_interactive && !arguments.no_editor;
    let mut shell = Shell {
        replies,
        requests: Arc::new(Mutex::new(requests)),
        prompts,
        is_interactive,
        editor: edits.then(|| Editor::open(None, prompts)).flatten(),
        failed: false,
    };
    if is_interactive {
        let requests = shell.requests.clone();
        // If there can be no handler, Ctrl-C ends the shell, and so its evaluation.
        _ = ctrlc::set_handler(move || _ = Request::Cancel.send(&*requests.lock()));
        if !arguments.quiet {
            _ = writeln!(io::stdout(), "Attached to {}. :help lists the commands.", path.display());
        }
    }
    let outcome = match &arguments.eval {
        Some(entry) => shell.enter(entry).map(drop),
        None => shell.converse(),
    };
    if let Err(error) = &outcome {
        shell.fail(
            &Report::plain(format!("detached from {}: {error}", path.display())).render(false),
        );
    }
    let has_failed = outcome.is_err() || (shell.failed && !is_interactive);
    Ok(if has_failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn connect(path: &Path) -> io::Result<(BufReader<UnixStream>, UnixStream)> {
    let stream = UnixStream::connect(path)?;
    let mut replies = BufReader::new(stream.try_clone()?);
    stream.set_read_timeout(Some(GREETING_TIME))?;
    protocol::greet(&mut replies, &stream)?;
    stream.set_read_timeout(None)?;
    Ok((replies, stream))
}

fn action_for(text: &str) -> Result<Action, String> {
    let Some((command, operand)) = entry::split_command(text) else {
        let request = Request::Evaluate { name: entry::SOURCE_NAME.into(), code: text.into() };
        return Ok(if entry::is_blank(text) { Action::Nothing } else { Action::Ask(request) });
    };
    let actor = || operand.parse().map_err(|_| format!(":{command} needs the number of an actor"));
    Ok(Action::Ask(match (command, operand) {
        ("q" | "quit", _) => return Ok(Action::Quit),
        ("h" | "help", _) => return Ok(Action::Help),
        ("exports", _) => Request::Exports,
        ("a" | "actors", _) => Request::Actors,
        ("w" | "where", "") => Request::Where(None),
        ("w" | "where", _) => Request::Where(Some(actor()?)),
        ("interrupt", _) => Request::Interrupt(actor()?),
        ("in", "own") => Request::Enter(None),
        ("in", _) => Request::Enter(Some(actor()?)),
        ("l" | "load" | "r" | "reload", "") => {
            return Err(format!(":{command} needs the name of a file"));
        }
        ("l" | "load", name) => {
            let source = Runtime::read_source(&entry::file_called(name))?;
            Request::Evaluate { name: source.name().to_string(), code: source.text().to_string() }
        }
        ("r" | "reload", name) => {
            let path = std::path::absolute(entry::file_called(name));
            Request::Reload(path.map_err(|error| error.to_string())?.to_string_lossy().into())
        }
        _ => return Err(format!("`:{command}` is not a command; :help lists them")),
    }))
}

impl Shell {
    fn converse(&mut self) -> io::Result<()> {
        while let Some(text) = self.read_entry()? {
            if self.enter(&text)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn read_entry(&mut self) -> io::Result<Option<String>> {
        match self.editor.as_mut().map(Editor::read) {
            Some(Ok(typed)) => return Ok(typed),
            // The terminal does not answer the editor's queries.
            Some(Err(_)) | None => self.editor = None,
        }
        let Some(mut text) = read_line(self.prompts.code)? else { return Ok(None) };
        while entry::is_incomplete(&text)
            && !(self.is_interactive && entry::is_given_up(&text))
            && let Some(line) = read_line(self.prompts.continuation)?
        {
            text.extend(["\n", &line]);
        }
        Ok(Some(text))
    }

    fn enter(&mut self, text: &str) -> io::Result<ControlFlow<()>> {
        match action_for(text) {
            Ok(Action::Nothing) => {}
            Ok(Action::Quit) => return Ok(ControlFlow::Break(())),
            Ok(Action::Help) => say(HELP)?,
            Ok(Action::Ask(request)) => self.ask(&request)?,
            Err(problem) => self.fail(&Report::plain(problem).render(false)),
        }
        Ok(ControlFlow::Continue(()))
    }

    fn ask(&mut self, request: &Request) -> io::Result<()> {
        request.send(&*self.requests.lock())?;
        loop {
            match Reply::receive(&mut self.replies)? {
                Reply::Output(text) => say(&text)?,
                Reply::Note(text) => crate::print_error(|_| format!("note: {text}")),
                Reply::Value(value) => say(&format!("{}{value}\n", self.prompts.value))?,
                Reply::Done => return Ok(()),
                Reply::Failed(report) => {
                    self.fail(&report);
                    return Ok(());
                }
            }
        }
    }

    fn fail(&mut self, report: &str) {
        self.failed = true;
        crate::print_error(|_| report.into());
    }
}

fn say(text: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()
}

/// The next line without its terminator.
fn read_line(prompt: &str) -> io::Result<Option<String>> {
    say(prompt)?;
    let mut bytes = Vec::new();
    if io::stdin().lock().read_until(b'\n', &mut bytes)? == 0 {
        return Ok(None);
    }
    let line = frontend::decode(&bytes);
    Ok(Some(line.strip_suffix('\n').unwrap_or(&line).to_owned()))
}
