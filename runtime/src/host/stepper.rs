//! VMs that do nothing until they are told to take a turn. A simulation is made of these.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime};

use frontend::{Source, Span};
use ir::Role;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::options::Options;
use super::report::Report;
use super::runtime::{Runtime, Simulated};
use crate::actor::{Actor, Causes, Clock, Driver, Host, Mishap, Randomness, Stepping, Turn};
use crate::execute::Window;
use crate::execute::code::Code;
use crate::execute::compiler::Compiler;
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::value::Value;
use crate::reclaim;
use crate::remote::Transport;
use crate::vm::Parcel;
use crate::vm::raw::Vm;

/// What is known of a file or a folder.
pub struct FileStatus {
    /// Whether it is a folder.
    pub is_folder: bool,
    /// Its bytes.
    pub size: u64,
    /// When it was last changed.
    pub modified: SystemTime,
}

/// The files that `/.at.io.files` works on. The methods are those of that module.
#[expect(missing_docs, reason = "the library's manual describes them")]
pub trait Files: Send + Sync {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;
    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;
    fn append(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;
    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;
    fn rename(&self, path: &Path, new_path: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn make_folder(&self, path: &Path) -> io::Result<()>;
    /// The names in a folder, in any order.
    fn list(&self, path: &Path) -> io::Result<Vec<String>>;
    fn status(&self, path: &Path) -> io::Result<FileStatus>;
}

/// What the VMs of any number of simulations have in common.
pub struct Blueprint {
    options: Options,
    compiler: Option<Arc<dyn Compiler>>,
}

impl Blueprint {
    /// For VMs with these options, but for those of [`Surroundings`] and those about the process.
    pub fn new(mut options: Options) -> Blueprint {
        Blueprint { compiler: options.compiler.take().map(Arc::from), options }
    }

    /// For VMs that are set up as `runtime` is.
    pub fn like(runtime: &Runtime) -> Blueprint {
        Blueprint { options: runtime.options.common_part(), compiler: runtime.compiler.clone() }
    }
}

/// What led to each turn of the VMs of one simulation.
#[derive(Clone)]
pub struct History(Arc<Causes>);

impl Default for History {
    fn default() -> History {
        History(Arc::new(Causes::new(None)))
    }
}

/// What one stepped VM has in place of the real world.
pub struct Surroundings {
    /// Its number in the simulation, and its name for reports.
    pub number: usize,
    /// See above.
    pub name: String,
    /// The same for all VMs of the simulation.
    pub history: History,
    /// It must not be running.
    pub clock: Arc<dyn Clock>,
    /// See [`Options::randomness`].
    pub randomness: Arc<dyn Randomness>,
    /// See [`Options::transport`].
    pub transport: Box<dyn Transport>,
    /// Its files.
    pub files: Arc<dyn Files>,
    /// See [`Options::arguments`].
    pub arguments: Vec<String>,
    /// See [`Options::folder`].
    pub folder: Option<PathBuf>,
}

/// What a stepped VM starts with.
#[derive(Clone)]
pub enum Program {
    /// A file's code, and whether its value is printed.
    Script(Source, bool),
    /// Files of unit tests.
    Tests(Vec<PathBuf>),
    /// The tree of a block and a table of its arguments. The block's body is the top level.
    Block(Parcel),
}

/// A VM and the means to run it. Dropping it shuts the VM down.
pub struct Stepper {
    driver: Driver,
    runtime: Arc<Runtime>,
}

impl Stepper {
    /// A VM that has nothing to do yet.
    pub fn new(blueprint: &Blueprint, surroundings: Surroundings) -> Result<Stepper, Report> {
        let Surroundings { number, name, history: History(causes), files, .. } = surroundings;
        let options = Options {
            arguments: surroundings.arguments,
            folder: surroundings.folder,
            clock: Some(surroundings.clock),
            randomness: Some(surroundings.randomness),
            transport: Some(surroundings.transport),
            ..blueprint.options.common_part()
        };
        causes.name_vm(number, name);
        let simulated = Simulated { stepping: Stepping::new(number), causes, files };
        let runtime = Runtime::build(options, blueprint.compiler.clone(), Some(simulated))?;
        match Driver::new(&runtime.system) {
            Ok(driver) => Ok(Stepper { driver, runtime }),
            Err(error) => {
                runtime.shut_down();
                Err(Report::plain(format!("cannot make a stack for one more VM: {error}")))
            }
        }
    }

    /// The VM. None of its methods that wait may be called.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// Makes `program` the first turn of the main actor. If that fails, the VM exits with status 1.
    pub fn start(&self, program: Program) -> Result<(), Report> {
        if let Some(source) = self.runtime.options.init {
            let code = self.code_of(source, Role::InScope)?;
            self.runtime.init.get_or_init(|| code);
        }
        let source = match &program {
            Program::Script(source, _) => *source,
            Program::Tests(_) | Program::Block(_) => Source::new("<simulation>", ""),
        };
        let code = self.code_of(source, Role::Module)?;
        self.runtime.main.run(move |vm, window| {
            if run_program(vm, window, code, program).is_err() && !vm.system().is_closing() {
                vm.runtime.clone().report_failed_turn(vm, window);
                vm.system().exit_if_stepped(1);
            }
            Ok(Value::NIL)
        });
        Ok(())
    }

    /// Many VMs run one source, and its code is never freed, so they share that.
    fn code_of(&self, source: Source, role: Role) -> Result<&'static Code, Report> {
        type Known = FxHashMap<(Source, bool), &'static Code>;
        static KNOWN: LazyLock<Mutex<Known>> = LazyLock::new(Mutex::default);
        let (key, mut known) = ((source, role == Role::Module), KNOWN.lock());
        if let Some(code) = known.get(&key) {
            return Ok(code);
        }
        let code = self.runtime.host_script(source, role)?;
        known.insert(key, code);
        Ok(code)
    }

    /// The actors that have got turns to take since the last call, oldest first. One that still has
    /// turns after a [`Stepper::step`] is among them again.
    pub fn take_woken(&mut self) -> impl Iterator<Item = Arc<Actor>> {
        self.driver.take_woken()
    }

    /// Has `actor` take one turn, if it has any. `turn` counts up over the whole simulation. If several
    /// messages could be next, `choose` is given their number and picks one. The oldest is 0.
    pub fn step(
        &mut self,
        actor: Arc<Actor>,
        turn: u64,
        choose: impl FnOnce(usize) -> usize,
    ) -> Option<Turn> {
        self.driver.step(actor, turn, choose)
    }

    /// Does what a reclamation wants of its actors. That waits until this is called.
    pub fn help_reclaim(&self) {
        self.runtime.reclaim_if_due();
        reclaim::run_errands_in(&self.runtime.system);
    }

    /// Calls a block in the top-level scope at once, as the turn with this number. `block` is like that
    /// of [`Program::Block`]. A value that cannot be copied is answered in its printed form.
    pub fn ask(&mut self, block: Parcel, turn: u64) -> Result<Parcel, Report> {
        let ask = |vm: &mut Vm| {
            let window = vm.bottom();
            let block = vm.open_parcel(block);
            let value = window.call(vm, kernel!("__askTopLevel"), [block]);
            let answer = value.and_then(|value| match vm.make_parcel(value) {
                Some(copy) => Ok(Some(copy)),
                None => Ok(window.call(vm, kernel!("print:"), [value])?)
                    .map(|text| vm.make_parcel(text)),
            });
            answer.map_err(|_| vm.report(window, Value::NIL))
        };
        let answer = self.driver.visit(self.runtime.main.clone(), turn, ask).transpose()?;
        answer.flatten().ok_or_else(|| Report::plain("the VM has exited"))
    }

    /// Fires the timers that are due, and answers when the next is.
    pub fn fire_timers(&self) -> Option<Duration> {
        self.runtime.fire_timers()
    }

    /// Whether a timer, the network or a wait for input would keep it from finishing when it is idle.
    pub fn expects_events(&self) -> bool {
        self.runtime.system.scheduler.expects_events() || self.runtime.console.wants_line()
    }

    fn stepping(&self) -> &Stepping {
        self.runtime.system.stepping.as_ref().expect("it was built so")
    }

    /// What has gone wrong since the last call. It has been reported on the console.
    pub fn take_mishaps(&self) -> Vec<Mishap> {
        self.stepping().take_mishaps()
    }

    /// The status that the program has exited with, if it has. It then takes no more turns.
    pub fn exit_status(&self) -> Option<i32> {
        self.stepping().exit_status()
    }

    /// The place of the program's first `when:becomes:` whose future has no outcome yet.
    pub fn first_waiting(&self) -> Option<Span> {
        self.stepping().first_waiting()
    }
}

fn run_program(vm: &mut Vm, window: Window, code: &'static Code, program: Program) -> Outcome {
    if vm.runtime.init.get().is_some() {
        vm.run_init(window)?;
    }
    let value = vm.run_top_level(window, code, Role::Module)?;
    match program {
        Program::Script(_, false) => Ok(value),
        Program::Script(_, true) => {
            let text = window.call(vm, kernel!("print:"), [value])?;
            let text = vm.text(&text)?;
            vm.runtime.console.print([text, "\n"]);
            Ok(value)
        }
        Program::Tests(files) => vm.start_tests(window, &files),
        Program::Block(block) => {
            let block = vm.open_parcel(block);
            window.call(vm, kernel!("__runAsTopLevel"), [block])
        }
    }
}

impl Drop for Stepper {
    fn drop(&mut self) {
        self.runtime.shut_down();
        self.driver.take_woken().for_each(drop);
    }
}
