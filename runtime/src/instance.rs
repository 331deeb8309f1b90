//! Starting the runtime, and what its host can ask of it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};

use frontend::{Source, sym};
use ir::Role;

use crate::actor::{Actor, Causes, Directory, Reference, Scheduler, Timeline, Timers};
use crate::builtins::{self, Extension};
use crate::code::Code;
use crate::compiler::Compiler;
use crate::console::Console;
use crate::exception::Outcome;
use crate::execute::Window;
use crate::kernel;
use crate::remote::{Network, Transport};
use crate::report::Report;
use crate::statistics::Statistics;
use crate::value::Value;
use crate::vm::{Vm, global};

/// An actor's memory limit when none is given.
const DEFAULT_MAX_HEAP: usize = 8 << 30;

/// See [`Options::connector`].
pub type Connector = Box<dyn Fn(&'static Runtime) -> Box<dyn Transport> + Send + Sync>;

/// How to set the runtime up. The default interprets, with a worker for each core.
#[derive(Default)]
pub struct Options {
    /// How many turns may run at once.
    pub workers: Option<usize>,
    /// What compiles hot code.
    pub compiler: Option<Box<dyn Compiler>>,
    /// Whether to collect as often as possible, to find rooting mistakes.
    pub gc_stress: bool,
    /// Whether users' `to:do:` and `to:step:do:` exclude their end and count down, as up to 2.22.
    pub old_ranges: bool,
    /// The most memory that one actor's heap may take, in bytes.
    pub max_heap: Option<usize>,
    /// The value of `system.argv`.
    pub arguments: Vec<String>,
    /// The names in the lobby and their folders. Under `at`, the embedded library follows them.
    pub object_path: Vec<(String, PathBuf)>,
    /// More of them, which are searched after the embedded library.
    pub fallback_path: Vec<(String, PathBuf)>,
    /// The folder that `~` stands for outside modules. The default is the working directory.
    pub folder: Option<PathBuf>,
    /// The value of `AT_HOME`.
    pub home: Option<PathBuf>,
    /// Code that each actor evaluates in its root before anything else.
    pub init: Option<Source>,
    /// Whether an error's report goes on through the sends that led to its turn.
    pub causal_traces: bool,
    /// Where to write turns and messages, in the format that Perfetto opens. This also turns
    /// `causal_traces` on. The file is complete after [`Runtime::exit`].
    pub timeline: Option<std::fs::File>,
    /// More built-ins.
    pub extensions: Vec<Extension>,
    /// What makes the way to other VMs, when a program first goes online.
    pub connector: Option<Connector>,
    /// Called when a turn has ended with an uncaught exception, after that is reported.
    pub on_failure: Option<fn(&Actor, &Report)>,
    /// Called just before the process exits.
    pub on_exit: Option<ExitHook>,
}

/// See [`Options::on_exit`].
pub type ExitHook = Box<dyn Fn(&Runtime) + Send + Sync>;

/// Why a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waited {
    /// A program waits for [`Runtime::give_line`].
    ForLine,
    /// There is no work.
    Idle,
}

/// A running AmbientTalk virtual machine. Code and shapes are process-wide, so there is only one.
pub struct Runtime {
    /// How it was set up.
    pub options: Options,
    /// Its standard streams.
    pub console: Console,
    /// Its counters.
    pub statistics: Statistics,
    pub(crate) max_heap: usize,
    /// How many turns may wait for one actor: as many as take the memory of its heap.
    pub(crate) max_mailbox: usize,
    pub(crate) scheduler: Scheduler,
    pub(crate) timers: Timers,
    pub(crate) causes: Option<Causes>,
    pub(crate) directory: Directory,
    pub(crate) network: OnceLock<Network>,
    pub(crate) init: OnceLock<&'static Code>,
    pub(crate) main: Arc<Actor>,
    pub(crate) main_failed: AtomicBool,
    main_started: AtomicBool,
}

static RUNTIME: OnceLock<Runtime> = OnceLock::new();

/// The runtime, for code that only runs once it has started.
pub(crate) fn current() -> &'static Runtime {
    RUNTIME.get().expect("the runtime has started")
}

impl Runtime {
    /// Starts the runtime. It fails if the process already has one, or if the init code does.
    pub fn start(mut options: Options) -> Result<&'static Runtime, Report> {
        let mut is_first = false;
        let runtime = RUNTIME.get_or_init(|| {
            is_first = true;
            crate::reclaim::initialize(options.gc_stress);
            crate::shape::initialize();
            builtins::initialize(&options.extensions, options.old_ranges);
            let cores = || std::thread::available_parallelism().map_or(1, usize::from);
            let max_heap = options.max_heap.unwrap_or(DEFAULT_MAX_HEAP);
            let timeline = options.timeline.take().map(Timeline::new);
            Runtime {
                causes: (options.causal_traces || timeline.is_some())
                    .then(|| Causes::new(timeline)),
                console: Console::new(),
                statistics: Statistics::default(),
                max_heap,
                max_mailbox: max_heap / size_of::<crate::actor::Task>(),
                scheduler: Scheduler::new(options.workers.unwrap_or_else(cores).max(1)),
                timers: Timers::default(),
                directory: Directory::default(),
                network: OnceLock::new(),
                init: OnceLock::new(),
                main: Actor::new(Box::default()),
                main_failed: AtomicBool::new(false),
                main_started: AtomicBool::new(false),
                options,
            }
        });
        if !is_first {
            return Err(Report::plain("this process already has a runtime"));
        }
        if let Some(source) = runtime.options.init {
            let code = runtime.host_script(source, Role::InScope)?;
            runtime.init.get_or_init(|| code);
            runtime.in_main(|vm, window| vm.run_init(window), |_, _| ())?;
        }
        Ok(runtime)
    }

    /// Runs `turn` in the main actor and waits for it. `read` takes its result out of the heap.
    pub fn in_main<T: Send + 'static>(
        &'static self,
        turn: impl FnOnce(&mut Vm, Window) -> Outcome + Send + 'static,
        read: impl FnOnce(&mut Vm, Value) -> T + Send + 'static,
    ) -> Result<T, Report> {
        let (sender, receiver) = mpsc::channel();
        self.main.run(move |vm, window| {
            let result = turn(vm, window).map(|value| read(vm, value));
            _ = sender.send(result.map_err(|_| vm.report(window, Value::NIL)));
            Ok(Value::NIL)
        });
        receiver.recv().unwrap_or_else(|_| Err(Report::plain("the main actor has stopped")))
    }

    /// Evaluates `source` at the top level of the main actor, where the definitions of earlier
    /// calls are visible. With `print`, answers the printed form of its value.
    pub fn evaluate(&'static self, source: Source, print: bool) -> Result<String, Report> {
        self.evaluate_then(source, print, str::to_owned)
    }

    /// Like [`Runtime::evaluate`], but gives the text to `then` before the main actor's next turn.
    pub fn evaluate_then<T: Send + 'static>(
        &'static self,
        source: Source,
        print: bool,
        then: impl FnOnce(&str) -> T + Send + 'static,
    ) -> Result<T, Report> {
        self.at_top_level(source, print, move |vm, text| {
            then(vm.heap.read_text(&text).filter(|_| print).unwrap_or_default())
        })
    }

    /// Evaluates `source` as [`Runtime::evaluate`] does, and answers a reference to its value.
    pub fn reference(&'static self, source: Source) -> Result<Arc<Reference>, Report> {
        self.at_top_level(source, false, |vm, value| match value.as_far_reference() {
            Some(reference) => Arc::clone(&reference),
            None => vm.callback(value),
        })
    }

    fn at_top_level<T: Send + 'static>(
        &'static self,
        source: Source,
        print: bool,
        read: impl FnOnce(&mut Vm, Value) -> T + Send + 'static,
    ) -> Result<T, Report> {
        let role =
            if self.main_started.load(Ordering::Relaxed) { Role::InScope } else { Role::Module };
        let code = self.host_script(source, role)?;
        self.main_started.store(true, Ordering::Relaxed);
        let turn = move |vm: &mut Vm, window: Window| {
            if role == Role::Module {
                let folder = window.call(vm, kernel!("~"), [])?;
                vm.globals[global::BEHAVIOUR] = vm.module_scope(code, folder);
            }
            let scope = vm.globals[global::BEHAVIOUR];
            let value = window.enter(vm, code, scope, scope)?;
            if print { window.call(vm, kernel!("print:"), [value]) } else { Ok(value) }
        };
        self.in_main(turn, read)
    }

    /// Starts the unit tests in `files`. The process exits with their verdict.
    pub fn run_tests(&'static self, files: Vec<PathBuf>) -> Result<(), Report> {
        let turn = move |vm: &mut Vm, window: Window| {
            let entries: Vec<Value> = files
                .iter()
                .map(|file| {
                    let folder = std::path::absolute(file)
                        .ok()
                        .and_then(|path| Some(path.parent()?.to_owned()));
                    let pair = [file.as_path(), &folder.unwrap_or_default()]
                        .map(|path| vm.heap.text(&path.to_string_lossy()));
                    vm.heap.table(&pair)
                })
                .collect();
            let entries = vm.heap.table(&entries);
            window.call(vm, kernel!("__runTests"), [entries])
        };
        self.in_main(turn, |_, _| ())
    }

    /// Ends the turn that the main actor is running.
    pub fn interrupt(&self) {
        self.main.interrupt();
        current().scheduler.rouse(self.main.id);
        self.scheduler.poll_all();
    }

    /// Waits until no actor can run, or a program wants a line. Timers may still be pending.
    pub fn settle(&self) -> Waited {
        self.scheduler.wait(&self.console, false)
    }

    /// Like [`Runtime::settle`], but answers false if that takes longer than `patience`.
    pub fn settles_within(&self, patience: std::time::Duration) -> bool {
        self.scheduler.settles_within(&self.console, patience)
    }

    /// Waits until nothing can ever happen again, or a program wants a line.
    pub fn finish(&self) -> Waited {
        self.scheduler.wait(&self.console, true)
    }

    /// Gives a line of input, or its end, to the program that has waited longest, if there is one.
    pub fn give_line(&self, line: Option<&str>) -> bool {
        let Some(reader) = self.console.readers.lock().pop_front() else { return false };
        let line = line.map(str::to_owned);
        reader
            .deliver(sym!("line"), move |vm| [line.map_or(Value::NIL, |line| vm.heap.text(&line))]);
        true
    }

    /// Whether a later turn of the main actor has ended with an uncaught exception.
    pub fn main_failed(&self) -> bool {
        self.main_failed.load(Ordering::Relaxed)
    }

    /// The way to other VMs, once a program has gone online.
    pub fn network(&self) -> Option<&Network> {
        self.network.get()
    }

    pub(crate) fn timeline(&self) -> Option<&Timeline> {
        self.causes.as_ref()?.timeline.as_ref()
    }

    /// Lets the actors work for up to `grace`, and then starts no more turns. Answers whether the
    /// running ones finished within `patience`.
    pub fn halt(&self, grace: std::time::Duration, patience: std::time::Duration) -> bool {
        self.scheduler.rests_within(grace);
        current().scheduler.halt();
        self.scheduler.rests_within(patience)
    }

    /// Ends the process.
    pub fn exit(&self, status: i32) -> ! {
        static EXITING: AtomicBool = AtomicBool::new(false);
        while EXITING.swap(true, Ordering::AcqRel) {
            std::thread::park();
        }
        self.console.flush();
        tracing::info!(target: "at.eventloops.vm", status, "exiting");
        self.network().inspect(|network| network.flush());
        self.options.on_exit.as_ref().inspect(|on_exit| on_exit(self));
        if let Some(Err(error)) = self.timeline().map(Timeline::close) {
            self.console.print_error(&format!("warning: the trace is incomplete: {error}"));
        }
        self.console.flush();
        std::process::exit(status)
    }
}
