//! The service's side of one attached shell.

use std::io::{self, BufReader};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant};

use runtime::actor::Actor;
use runtime::{Evaluation, Report, Runtime, Source};

use super::protocol::{self, Reply, Request};
use super::stack;

/// How often an evaluation's output is passed on, and a request to cancel it is looked for.
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// How long an entry waits for a busy main actor, before the shell's own actor gets it.
const MAIN_PATIENCE: Duration = Duration::from_secs(2);
/// How long a reload waits for the next actor to report. The rest load the module when they can.
const RELOAD_PATIENCE: Duration = Duration::from_secs(5);
/// The most actors whose stacks a `:where` without a number shows.
const MAX_STACKS: usize = 30;

struct Session {
    runtime: &'static Runtime,
    stream: UnixStream,
    requests: Receiver<io::Result<Request>>,
    /// The actor that `:in` has chosen.
    chosen: Option<Arc<Actor>>,
    /// The shell's own actor, once it has needed one.
    own: Option<Arc<Actor>>,
}

enum Failure {
    /// The shell is told, and goes on.
    Report(Report),
    Disconnected,
}

impl From<Report> for Failure {
    fn from(report: Report) -> Failure {
        Failure::Report(report)
    }
}

/// How the wait for an evaluation ends, if that does not fail.
enum Awaited {
    Value(String),
    Withdrawn,
}

/// Serves the shell until it leaves.
pub fn serve(stream: UnixStream, runtime: &'static Runtime) {
    let Ok(requests) = read_requests(&stream) else { return };
    let mut session = Session { runtime, stream, requests, chosen: None, own: None };
    while let Ok(request) = session.requests.recv() {
        let last = match request {
            Ok(Request::Cancel) => continue,
            Ok(request) => match session.carry_out(request) {
                Ok(()) => Reply::Done,
                Err(Failure::Report(report)) => Reply::Failed(report.render(false)),
                Err(Failure::Disconnected) => break,
            },
            Err(error) => Reply::Failed(Report::plain(error.to_string()).render(false)),
        };
        if session.send(last).is_err() {
            break;
        }
    }
    _ = session.stream.shutdown(Shutdown::Both);
}

/// Greets the shell, and reads on in a thread, so that a request can arrive during an evaluation.
fn read_requests(stream: &UnixStream) -> io::Result<Receiver<io::Result<Request>>> {
    let mut input = BufReader::new(stream.try_clone()?);
    protocol::greet(&mut input, stream)?;
    let (sender, requests) = mpsc::sync_channel(1);
    let read = move || {
        loop {
            let request = Request::receive(&mut input);
            let is_last = request.is_err();
            if sender.send(request).is_err() || is_last {
                return;
            }
        }
    };
    std::thread::Builder::new().name("control".into()).spawn(read)?;
    Ok(requests)
}

impl Session {
    fn send(&self, reply: Reply) -> Result<(), Failure> {
        reply.send(&self.stream).map_err(|_| Failure::Disconnected)
    }

    fn actor(&self, id: u64) -> Result<Arc<Actor>, Report> {
        let missing = || Report::plain(format!("there is no actor {id}; :actors lists them"));
        self.runtime.actor(id).ok_or_else(missing)
    }

    fn own_actor(&mut self) -> Arc<Actor> {
        self.own.get_or_insert_with(|| self.runtime.new_actor()).clone()
    }

    fn carry_out(&mut self, request: Request) -> Result<(), Failure> {
        let text = match request {
            Request::Evaluate { name, code } => return self.evaluate(Source::new(&name, &code)),
            Request::Reload(path) => return self.reload(Path::new(&path)),
            Request::Cancel => return Ok(()),
            Request::Exports => crate::exports::table(self.runtime),
            Request::Actors => crate::actors::table(self.runtime),
            Request::Where(Some(id)) => stack::describe(self.runtime, &*self.actor(id)?),
            Request::Where(None) => self.busy_stacks(),
            Request::Interrupt(id) => match self.runtime.interrupt_turn(&*self.actor(id)?) {
                true => format!("interrupting actor {id}\n"),
                false => return Err(Report::plain(format!("actor {id} is not in a turn")).into()),
            },
            Request::Enter(id) => {
                let actor = match id {
                    Some(id) => self.actor(id)?,
                    None => self.own_actor(),
                };
                format!("entries go to actor {}\n", self.chosen.insert(actor).id)
            }
        };
        self.send(Reply::Output(text))
    }

    fn busy_stacks(&self) -> String {
        let mut busy = self.runtime.actors();
        busy.retain(|actor| actor.is_running);
        busy.sort_by_key(|actor| std::cmp::Reverse(actor.time));
        let shown = busy.iter().take(MAX_STACKS).filter_map(|actor| self.runtime.actor(actor.id));
        let mut text: String = shown.map(|actor| stack::describe(self.runtime, &actor)).collect();
        if busy.is_empty() {
            text += "no actor is in a turn\n";
        } else if busy.len() > MAX_STACKS {
            text += &format!("and {} more\n", busy.len() - MAX_STACKS);
        }
        text
    }

    fn evaluate(&mut self, source: Source) -> Result<(), Failure> {
        let (mut actor, mut patience) = match &self.chosen {
            Some(chosen) => (chosen.clone(), Duration::MAX),
            None => (self.runtime.main_actor().clone(), MAIN_PATIENCE),
        };
        loop {
            let evaluation = self.runtime.evaluate_in(&actor, source)?;
            // Code must not run on once nobody can stop it.
            match self.wait_for(&evaluation, patience).inspect_err(|_| _ = evaluation.cancel())? {
                Awaited::Value(value) => return self.send(Reply::Value(value)),
                Awaited::Withdrawn => (actor, patience) = (self.own_actor(), Duration::MAX),
            }
            self.send(Reply::Note(format!(
                "the main actor is busy, so this entry goes to the shell's own, actor {}",
                actor.id
            )))?;
        }
    }

    /// Passes on its output. It is withdrawn if its actor is still in another turn after `patience`.
    fn wait_for(&self, evaluation: &Evaluation, patience: Duration) -> Result<Awaited, Failure> {
        let start = Instant::now();
        loop {
            let result = evaluation.result_within(POLL_INTERVAL);
            let output = evaluation.take_output();
            if !output.is_empty() {
                self.send(Reply::Output(output))?;
            }
            if let Some(result) = result {
                return Ok(Awaited::Value(result?));
            }
            match self.requests.try_recv() {
                Ok(Ok(Request::Cancel)) if evaluation.cancel() => {
                    return Err(Report::plain("withdrawn before the actor got to it").into());
                }
                Ok(Ok(Request::Cancel)) | Err(TryRecvError::Empty) => {}
                // Any other request breaks the protocol.
                Ok(_) | Err(TryRecvError::Disconnected) => return Err(Failure::Disconnected),
            }
            if start.elapsed() > patience && evaluation.withdraw_if_blocked() {
                return Ok(Awaited::Withdrawn);
            }
        }
    }

    fn reload(&self, file: &Path) -> Result<(), Failure> {
        let (mut busy, outcomes) = self.runtime.reload(file)?;
        let (mut reloaded, mut failed, mut first_failure) = (0, 0, None);
        while let Ok(outcome) = outcomes.recv_timeout(RELOAD_PATIENCE) {
            busy -= 1;
            match outcome {
                Ok(was_loaded) => reloaded += usize::from(was_loaded),
                Err(report) => {
                    failed += 1;
                    first_failure.get_or_insert(report);
                }
            }
        }
        if reloaded + failed + busy == 0 {
            let problem = format!("no actor has loaded {} as a module", file.display());
            return Err(Report::plain(problem).into());
        }
        let mut text = format!("reloaded in {}\n", actors(reloaded));
        if busy > 0 {
            text += &format!("waiting for the end of a turn in {}\n", actors(busy));
        }
        if failed > 0 {
            text += &format!("the old version stays in {}\n", actors(failed));
        }
        self.send(Reply::Output(text))?;
        first_failure.map_or(Ok(()), |report| Err(report.into()))
    }
}

fn actors(count: usize) -> String {
    format!("{count} actor{}", if count == 1 { "" } else { "s" })
}
