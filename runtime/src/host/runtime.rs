//! Starting the runtime, and what its host can ask of it.

use std::path::PathBuf;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak, mpsc};
use std::time::Duration;

use frontend::{Diagnostic, Source, sym};
use ir::Role;
use parking_lot::Mutex;

use super::console::Console;
use super::options::Options;
use super::report::Report;
use super::stepper::Files;
use crate::actor::{
    Actor, ActorSystem, Causes, Hold, Host, Mishap, NativeStack, RealClock, RealRandomness,
    Reference, Setup, Statistics, Stepping, Task, Timeline, Waited, Worker,
};
use crate::execute::code::Code;
use crate::execute::compiler::Compiler;
use crate::execute::exception::Outcome;
use crate::execute::{Window, builtins};
use crate::kernel;
use crate::natives;
use crate::object::value::Value;
use crate::reclaim;
use crate::remote::{Network, Transport};
use crate::vm::raw::{Anchor, Vm, global};

/// An actor's memory limit when none is given.
const DEFAULT_MAX_HEAP: usize = 8 << 30;
/// About as many as take the memory of one full heap. It bounds what cycles through other VMs can leak.
const DEFAULT_MAX_EXPORTS: usize = 10_000_000;

/// A running AmbientTalk virtual machine. A process may have several. They share code and shapes,
/// and so must all have the same [`Options::extensions`] and [`Options::old_ranges`].
pub struct Runtime {
    /// How it was set up, less the parts that it has taken over.
    pub options: Options,
    /// Its standard streams.
    pub console: Console,
    /// Its counters.
    pub statistics: Arc<Statistics>,
    files: Option<Arc<dyn Files>>,
    pub(crate) max_heap: usize,
    pub(crate) compiler: Option<Arc<dyn Compiler>>,
    pub(crate) system: Arc<ActorSystem>,
    /// The way to other VMs, until a program first goes online.
    transport: Mutex<Option<Box<dyn Transport>>>,
    network: OnceLock<Arc<Network>>,
    /// Itself, if it was made by [`Runtime::start`].
    permanent: OnceLock<&'static Runtime>,
    pub(crate) init: OnceLock<&'static Code>,
    pub(crate) main: Arc<Actor>,
    main_failed: AtomicBool,
    main_started: AtomicBool,
}

/// What a VM of a simulation has besides its options.
pub(super) struct Simulated {
    pub stepping: Stepping,
    pub causes: Arc<Causes>,
    pub files: Arc<dyn Files>,
}

impl Host for Runtime {
    fn new_vm(
        self: Arc<Self>,
        worker: &'static Worker,
        native: NativeStack,
        values: *mut Value,
    ) -> NonNull<Anchor> {
        Anchor::new(self, worker, native, values)
    }

    fn report_failed_turn(&self, vm: &mut Vm, window: Window) {
        if vm.current_actor().id == Actor::MAIN {
            self.main_failed.store(true, Ordering::Relaxed);
        }
        let (report, actor) = (vm.report(window, vm.sent_at), vm.current_actor());
        tracing::error!(target: "at.eventloops.actors", id = actor.id, "a turn has failed");
        self.console.print_error(&report.render(self.console.colour));
        if let Some(stepping) = &self.system.stepping {
            let Diagnostic { message, span, .. } = &report.diagnostic;
            stepping.note(Mishap { message: message.clone(), span: *span });
        }
        if let Some(on_failure) = self.options.on_failure {
            on_failure(actor, &report);
        }
    }

    fn print_error(&self, text: &str) {
        self.console.print_error(text);
    }

    fn try_flush(&self) {
        self.console.try_flush();
    }

    fn has_output(&self) -> bool {
        self.console.has_output()
    }

    fn reclaim_if_due(&self) {
        if reclaim::is_due() {
            reclaim::request();
        }
    }
}

impl Runtime {
    /// Starts a VM that lasts as long as the process. It fails as [`Runtime::new`] does.
    pub fn start(options: Options) -> Result<&'static Runtime, Report> {
        let runtime: &'static Arc<Runtime> = Box::leak(Box::new(Runtime::build_real(options)?));
        runtime.permanent.get_or_init(|| runtime);
        runtime.run_init()?;
        Ok(runtime)
    }

    /// Starts a VM that [`Runtime::shut_down`] frees. It fails if the init code does, or if another VM
    /// of the process has other built-ins.
    pub fn new(options: Options) -> Result<Arc<Runtime>, Report> {
        let runtime = Runtime::build_real(options)?;
        runtime.run_init().inspect_err(|_| runtime.shut_down())?;
        Ok(runtime)
    }

    fn build_real(mut options: Options) -> Result<Arc<Runtime>, Report> {
        let compiler = options.compiler.take().map(Arc::from);
        Runtime::build(options, compiler, None)
    }

    pub(super) fn build(
        mut options: Options,
        compiler: Option<Arc<dyn Compiler>>,
        simulated: Option<Simulated>,
    ) -> Result<Arc<Runtime>, Report> {
        crate::object::shape::initialize();
        if !builtins::initialize(natives::all, &options.extensions, options.old_ranges) {
            return Err(Report::plain(
                "all runtimes of a process must have the same extensions and the same ranges",
            ));
        }
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let max_heap = options.max_heap.unwrap_or(DEFAULT_MAX_HEAP);
        let timeline = options.timeline.take().map(Timeline::new);
        let is_traced = options.causal_traces || timeline.is_some();
        let (workers, causes, stepping, files) = match simulated {
            Some(Simulated { stepping, causes, files }) => {
                (0, Some(causes), Some(stepping), Some(files))
            }
            None => {
                let causes = is_traced.then(|| Arc::new(Causes::new(timeline)));
                (options.workers.unwrap_or_else(cores).max(1), causes, None, None)
            }
        };
        Ok(Arc::new_cyclic(|runtime: &Weak<Runtime>| {
            let system = ActorSystem::new(Setup {
                host: runtime.clone(),
                workers,
                // As many turns may wait for an actor as take the memory of its heap.
                max_mailbox: max_heap / size_of::<Task>(),
                causes,
                stepping,
                clock: options.clock.clone().unwrap_or_else(|| Arc::new(RealClock::start())),
                randomness: options.randomness.clone().unwrap_or_else(|| Arc::new(RealRandomness)),
            });
            reclaim::register(&system, options.gc_stress);
            Runtime {
                console: Console::new(),
                statistics: system.statistics.clone(),
                max_heap,
                compiler,
                files,
                transport: Mutex::new(options.transport.take()),
                network: OnceLock::new(),
                permanent: OnceLock::new(),
                init: OnceLock::new(),
                main: Actor::new(&system, Box::default()),
                main_failed: AtomicBool::new(false),
                main_started: AtomicBool::new(false),
                system,
                options,
            }
        }))
    }

    fn run_init(&self) -> Result<(), Report> {
        let Some(source) = self.options.init else { return Ok(()) };
        let code = self.host_script(source, Role::InScope)?;
        self.init.get_or_init(|| code);
        self.in_main(|vm, window| vm.run_init(window), |_, _| ())
    }

    /// Ends all turns at their next polls, leaves the network, ends the VM's threads and frees its
    /// actors. The rest is freed with the last `Arc`. Messages to its objects are then dropped.
    ///
    /// It waits for a turn that is blocked in a native, so none of the VM's own turns may call it.
    pub fn shut_down(&self) {
        self.system.close();
        if let Some(network) = self.network() {
            network.close();
        }
        self.console.readers.lock().clear();
        self.close_timeline();
        self.console.flush();
    }

    /// Runs `turn` in the main actor and waits for it. `read` takes its result out of the heap.
    pub(crate) fn in_main<T: Send + 'static>(
        &self,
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
    pub fn evaluate(&self, source: Source, print: bool) -> Result<String, Report> {
        self.evaluate_then(source, print, str::to_owned)
    }

    /// Like [`Runtime::evaluate`], but gives the text to `then` before the main actor's next turn.
    pub fn evaluate_then<T: Send + 'static>(
        &self,
        source: Source,
        print: bool,
        then: impl FnOnce(&str) -> T + Send + 'static,
    ) -> Result<T, Report> {
        self.at_top_level(source, print, move |vm, text| {
            then(vm.heap.read_text(&text).filter(|_| print).unwrap_or_default())
        })
    }

    /// Evaluates `source` as [`Runtime::evaluate`] does, and answers a reference to its value.
    pub fn reference(&self, source: Source) -> Result<Arc<Reference>, Report> {
        self.at_top_level(source, false, |vm, value| match value.as_far_reference() {
            Some(reference) => Arc::clone(&reference),
            None => vm.callback(value),
        })
    }

    fn at_top_level<T: Send + 'static>(
        &self,
        source: Source,
        print: bool,
        read: impl FnOnce(&mut Vm, Value) -> T + Send + 'static,
    ) -> Result<T, Report> {
        let role =
            if self.main_started.load(Ordering::Relaxed) { Role::InScope } else { Role::Module };
        let code = self.host_script(source, role)?;
        self.main_started.store(true, Ordering::Relaxed);
        let turn = move |vm: &mut Vm, window: Window| {
            let value = vm.run_top_level(window, code, role)?;
            if print { window.call(vm, kernel!("print:"), [value]) } else { Ok(value) }
        };
        self.in_main(turn, read)
    }

    /// Starts the unit tests in `files`. The process exits with their verdict.
    pub fn run_tests(&self, files: Vec<PathBuf>) -> Result<(), Report> {
        let turn = move |vm: &mut Vm, window: Window| vm.start_tests(window, &files);
        self.in_main(turn, |_, _| ())
    }

    /// The files that it has in place of the real ones, if it is part of a simulation.
    pub fn simulated_files(&self) -> Option<&dyn Files> {
        self.files.as_deref()
    }

    /// The actor that evaluates the top level.
    pub fn main_actor(&self) -> &Arc<Actor> {
        &self.main
    }

    /// Ends the turn that the main actor is running.
    pub fn interrupt(&self) {
        self.main.interrupt();
        self.system.scheduler.rouse(self.main.id);
        self.system.scheduler.poll_all();
    }

    /// Waits until no actor can run, or a program wants a line. Timers may still be pending.
    pub fn settle(&self) -> Waited {
        self.wait(false)
    }

    /// Like [`Runtime::settle`], but answers false if that takes longer than `patience`.
    pub fn settles_within(&self, patience: Duration) -> bool {
        self.system.scheduler.settles_within(|| self.console.wants_line(), patience)
    }

    /// Waits until nothing can ever happen again, or a program wants a line.
    pub fn finish(&self) -> Waited {
        self.wait(true)
    }

    /// After [`Runtime::finish`], waits until the shared code that is due to be freed has been.
    #[doc(hidden)]
    pub fn finish_reclaiming(&self) {
        reclaim::await_rest();
    }

    fn wait(&self, for_holds: bool) -> Waited {
        let waited = self.system.scheduler.wait(|| self.console.wants_line(), for_holds);
        self.console.flush();
        waited
    }

    /// Keeps [`Runtime::finish`] from returning while the answer exists.
    pub fn keep_running(&self) -> Hold {
        Hold::on(&self.system)
    }

    /// Fires the timers that are due by [`Options::clock`], and answers what it will read when the
    /// next one is. A clock that is running needs no such call.
    pub fn fire_timers(&self) -> Option<Duration> {
        self.system.fire_timers()
    }

    /// Gives a line of input, or its end, to the program that has waited longest, if there is one.
    pub fn give_line(&self, line: Option<&str>) -> bool {
        let Some(reader) = self.console.readers.lock().pop_front() else { return false };
        let line = line.map(str::to_owned);
        reader.deliver(sym!("line"), move |vm| {
            [line.map(|line| vm.heap.text(&line)).unwrap_or_default()]
        });
        true
    }

    /// Whether a later turn of the main actor has ended with an uncaught exception.
    pub fn main_failed(&self) -> bool {
        self.main_failed.load(Ordering::Relaxed)
    }

    /// The way to other VMs, once a program has gone online.
    pub fn network(&self) -> Option<&Network> {
        self.network.get().map(Arc::as_ref)
    }

    /// Joins the network, or says why it cannot.
    pub(crate) fn go_online(&self) -> Result<(), String> {
        let mut unused = self.transport.lock();
        if self.network.get().is_none() {
            let connect = || Some(self.options.connector.as_ref()?(self.permanent.get()?));
            let transport =
                unused.take().or_else(connect).ok_or("this program's host provides no network")?;
            let max_exports = self.options.max_exports.unwrap_or(DEFAULT_MAX_EXPORTS);
            self.network.get_or_init(|| Network::new(self.system.clone(), transport, max_exports));
        }
        drop(unused);
        self.network().map_or(Ok(()), Network::go_online)
    }

    fn close_timeline(&self) {
        if let Some(Err(error)) = self.system.timeline().map(Timeline::close) {
            self.console.print_error(&format!("warning: the trace is incomplete: {error}"));
        }
    }

    /// Lets the actors work for up to `grace`, and then starts no more turns. Answers whether the
    /// running ones finished within `patience`.
    pub fn halt(&self, grace: Duration, patience: Duration) -> bool {
        self.system.scheduler.rests_within(grace);
        self.system.scheduler.halt();
        self.system.scheduler.rests_within(patience)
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
        self.close_timeline();
        self.console.flush();
        std::process::exit(status)
    }
}

impl Vm {
    /// Runs `code` at the top level of the main actor. As a module, it starts that scope.
    pub(super) fn run_top_level(
        &mut self,
        window: Window,
        code: &'static Code,
        role: Role,
    ) -> Outcome {
        if role == Role::Module {
            let folder = window.call(self, kernel!("~"), [])?;
            self.globals[global::BEHAVIOUR] = self.module_scope(code, folder);
        }
        let scope = self.globals[global::BEHAVIOUR];
        window.enter(self, code, scope, scope)
    }

    pub(super) fn start_tests(&mut self, window: Window, files: &[PathBuf]) -> Outcome {
        let mut entries = Vec::new();
        for file in files {
            let folder =
                std::path::absolute(file).ok().and_then(|path| Some(path.parent()?.to_owned()));
            let paths = [file.as_path(), &folder.unwrap_or_default()];
            let pair = paths.map(|path| self.heap.text(&path.to_string_lossy()));
            entries.push(self.heap.table(&pair));
        }
        let entries = self.heap.table(&entries);
        window.call(self, kernel!("__runTests"), [entries])
    }
}
