//! What an attached shell does to a running program: evaluating in any actor, interrupting a turn and
//! reloading a module. Nothing here waits for an actor, since that may be the one that is stuck.

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use frontend::Source;
use ir::Role;
use parking_lot::Mutex;

use super::console::Capture;
use super::report::Report;
use super::runtime::Runtime;
use crate::actor::Actor;
use crate::execute::Window;
use crate::execute::code::Code;
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Queued,
    Running,
    Interrupted,
    Over,
}

/// Code that has been given to an actor.
pub struct Evaluation {
    actor: Arc<Actor>,
    progress: Arc<Mutex<Progress>>,
    output: Arc<Capture>,
    result: mpsc::Receiver<Result<String, Report>>,
}

impl Evaluation {
    /// Its printed value, if it ends within `patience`.
    pub fn result_within(&self, patience: Duration) -> Option<Result<String, Report>> {
        match self.result.recv_timeout(patience) {
            Ok(result) => Some(result),
            Err(mpsc::RecvTimeoutError::Timeout) => None,
            Err(_) => Some(Err(Report::plain("the actor has stopped"))),
        }
    }

    /// What it has printed since the last call.
    pub fn take_output(&self) -> String {
        self.output.take()
    }

    /// Makes sure that it never starts, if it waits for an actor that is in another turn. Answers
    /// whether it did.
    pub fn withdraw_if_blocked(&self) -> bool {
        let mut progress = self.progress.lock();
        let is_blocked = *progress == Progress::Queued && self.actor.summary().is_running;
        if is_blocked {
            *progress = Progress::Over;
        }
        is_blocked
    }

    /// Withdraws it or interrupts it. No other turn is affected. Answers whether it was withdrawn,
    /// in which case it has no result.
    pub fn cancel(&self) -> bool {
        let mut progress = self.progress.lock();
        match *progress {
            Progress::Queued => {
                *progress = Progress::Over;
                return true;
            }
            Progress::Running | Progress::Interrupted => {
                *progress = Progress::Interrupted;
                interrupt(&self.actor);
            }
            Progress::Over => {}
        }
        false
    }
}

/// One actor's outcome of [`Runtime::reload`]: whether it had loaded the module.
pub type Reloaded = Result<bool, Report>;

fn interrupt(actor: &Actor) {
    actor.interrupt();
    actor.system.scheduler.rouse(actor.id);
    actor.system.scheduler.poll_all();
}

impl Runtime {
    /// The actor with this number, if it exists.
    pub fn actor(&self, id: u64) -> Option<Arc<Actor>> {
        self.system.registry.all().into_iter().find(|actor| actor.id == id)
    }

    /// An actor without a behaviour, which lasts for as long as something refers to it.
    pub fn new_actor(&self) -> Arc<Actor> {
        let actor = Actor::new(&self.system, Box::default());
        actor.run(|vm, window| vm.run_init(window));
        actor
    }

    /// Whether a turn that is queued now, in a new actor, runs within `patience`.
    pub fn takes_turns_within(&self, patience: Duration) -> bool {
        let (sender, receiver) = mpsc::channel();
        Actor::new(&self.system, Box::default()).run(move |_, _| {
            _ = sender.send(());
            Ok(Value::NIL)
        });
        receiver.recv_timeout(patience).is_ok()
    }

    /// Ends the turn that `actor` is running, and answers whether there was one.
    pub fn interrupt_turn(&self, actor: &Actor) -> bool {
        let is_running = actor.summary().is_running;
        if is_running {
            interrupt(actor);
        }
        is_running
    }

    /// Queues `source` as a turn of `actor`, in the scope of its behaviour. It fails for a syntax error.
    pub fn evaluate_in(&self, actor: &Arc<Actor>, source: Source) -> Result<Evaluation, Report> {
        let code = self.host_script(source, Role::InScope)?;
        let empty = self.host_script(Source::new("<empty>", "nil"), Role::Module)?;
        let (sender, result) = mpsc::channel();
        let evaluation = Evaluation {
            actor: actor.clone(),
            progress: Arc::new(Mutex::new(Progress::Queued)),
            output: Capture::of(actor.id),
            result,
        };
        let (progress, output) = (evaluation.progress.clone(), evaluation.output.clone());
        actor.run(move |vm, window| {
            match &mut *progress.lock() {
                queued @ Progress::Queued => *queued = Progress::Running,
                _ => return Ok(Value::NIL),
            }
            vm.runtime.console.start_capture(output.clone());
            let result = match vm.print_in_behaviour(window, code, empty) {
                Ok(text) => Ok(vm.heap.read_text(&text).unwrap_or_default().to_owned()),
                Err(_) => Err(vm.report(window, Value::NIL)),
            };
            vm.runtime.console.end_capture(&output);
            // An interruption that came too late must not end the next turn.
            if std::mem::replace(&mut *progress.lock(), Progress::Over) == Progress::Interrupted {
                vm.current_actor().take_interrupt();
            }
            _ = sender.send(result);
            Ok(Value::NIL)
        });
        Ok(evaluation)
    }

    /// Has each actor that has loaded the module in `file` load it again, between two of its turns.
    /// Answers how many actors were asked, and their outcomes as they come. It fails if the file
    /// cannot be read or parsed.
    pub fn reload(&self, file: &Path) -> Result<(usize, mpsc::Receiver<Reloaded>), Report> {
        frontend::parse(Runtime::read_source(file).map_err(Report::plain)?)?;
        let path: Arc<str> = file.to_string_lossy().into();
        let (actors, (sender, outcomes)) = (self.system.registry.all(), mpsc::channel());
        for actor in &actors {
            let (path, sender) = (path.clone(), sender.clone());
            actor.run(move |vm, window| {
                let path = vm.heap.text(&path);
                let outcome = match window.call(vm, kernel!("__reload"), [path]) {
                    Ok(was_loaded) => Ok(was_loaded == Value::TRUE),
                    Err(_) => Err(vm.report(window, Value::NIL)),
                };
                // With nobody left to hear of a failure, it goes to the log.
                if let Err(mpsc::SendError(Err(report))) = sender.send(outcome) {
                    vm.runtime.console.print_error(&report.render(vm.runtime.console.colour));
                }
                Ok(Value::NIL)
            });
        }
        Ok((actors.len(), outcomes))
    }
}

impl Vm {
    /// An actor that has no behaviour gets that of the module `empty`.
    fn print_in_behaviour(
        &mut self,
        window: Window,
        code: &'static Code,
        empty: &'static Code,
    ) -> Outcome {
        if self.globals[global::BEHAVIOUR] == Value::NIL {
            let folder = window.call(self, kernel!("~"), [])?;
            self.globals[global::BEHAVIOUR] = self.module_scope(empty, folder);
        }
        let scope = self.globals[global::BEHAVIOUR];
        let value = window.enter(self, code, scope, scope)?;
        window.call(self, kernel!("print:"), [value])
    }
}
