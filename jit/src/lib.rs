//! The second tier: hot functions and loops become machine code.
//!
//! [`build`] runs the register code abstractly and speculates from its feedback, which gives a
//! typed graph. [`emit`] hands that to Cranelift. When a speculation fails, [`deopt`] rebuilds the
//! interpreter's frames. Whatever compiled code does not do itself, it asks of [`slow_paths`].

mod build;
mod deopt;
mod dump;
mod emit;
mod failure;
mod machine;
mod slow_paths;
mod statistics;

use std::sync::{OnceLock, mpsc};

use parking_lot::Mutex;
use runtime::compiler::{Compiled, Compiler, Deferred, MachineCode, Request};
use runtime::shape::ShapeId;

use failure::Failure;
use machine::{Definition, Machine};
pub use statistics::{compiled_functions, statistics};

/// How many calls make a function hot, and how many iterations a loop. Lower numbers compile code
/// that was about to end, and with less feedback; higher ones leave hot code waiting.
const THRESHOLDS: (u32, u32) = (500, 1000);
/// The same for tests: just enough for there to be feedback.
const EAGER_THRESHOLDS: (u32, u32) = (1, 2);
/// The stack of the compiler's thread. Building recurses for each inlined call and nested loop.
const STACK: usize = 64 << 20;

/// The exit status after a fault of the eager compiler: `EX_SOFTWARE`, which no program's own
/// failure is mistaken for.
const FAULT_STATUS: i32 = 70;

/// How to set the compiler up.
#[derive(Clone, Default)]
pub struct Options {
    /// Compile almost at once, and on the actor's own thread, so that tests reach compiled code.
    /// A fault of the compiler then ends the process. Otherwise the interpreter would hide it.
    pub eager: bool,
    /// Print the register code and typed IR of the functions with this name to standard error.
    pub dump_ir: Option<String>,
    /// Write `/tmp/perf-PID.map`, so that `perf` can name compiled code.
    pub perf_map: bool,
}

/// The compiler, unless Cranelift does not support this machine.
pub fn compiler(options: Options) -> Option<Box<dyn Compiler>> {
    let jit =
        || Box::new(Jit { options: Box::leak(Box::new(options)), queue: OnceLock::new() }) as _;
    machine::is_supported(&target_lexicon::HOST).then(jit)
}

struct Jit {
    options: &'static Options,
    /// Leads to the compiler's thread, which starts with the first request.
    queue: OnceLock<Option<mpsc::Sender<Deferred>>>,
}

// SAFETY: a request is used only in `compile`, or in its deferred run.
unsafe impl Compiler for Jit {
    fn thresholds(&self) -> (u32, u32) {
        if self.options.eager { EAGER_THRESHOLDS } else { THRESHOLDS }
    }

    fn compile(&self, request: Request) {
        let options = self.options;
        if !options.eager
            && let Some(queue) = self.queue.get_or_init(|| start_thread(options))
        {
            // The thread ends only by a panic, and then the code stays in the interpreter.
            _ = queue.send(request.defer());
        } else {
            compile(request, options);
        }
    }

    fn compile_now(&self, request: Request) {
        compile(request, self.options);
    }
}

/// The shape whose number is in a graph, in machine code or in feedback.
fn shape_numbered(number: u32) -> ShapeId {
    // SAFETY: nothing is freed during a compilation, and machine code keeps the shapes that it uses.
    unsafe { ShapeId::from_number(number) }
}

/// Starts the compiler's thread, and answers its queue unless the system refuses.
fn start_thread(options: &'static Options) -> Option<mpsc::Sender<Deferred>> {
    let (sender, receiver) = mpsc::channel::<Deferred>();
    let work = move || {
        for job in receiver {
            job.run(|request| compile(request, options));
        }
    };
    let thread = std::thread::Builder::new().name("compiler".into()).stack_size(STACK);
    thread.spawn(work).ok()?;
    Some(sender)
}

/// Makes machine code on a machine that no other thread is using.
fn define(unit: &build::Unit, symbol: Option<&str>) -> Result<Definition, Failure> {
    /// No machine is ever dropped, since its code calls its wrappers.
    static IDLE: Mutex<Vec<Machine>> = Mutex::new(Vec::new());
    let idle = IDLE.lock().pop();
    let mut machine = idle.map_or_else(Machine::new, Ok)?;
    let definition = machine.define(unit, symbol);
    IDLE.lock().push(machine);
    definition
}

fn compile(request: Request, options: &Options) {
    let started = std::time::Instant::now();
    let compiled = Compiled::new(request);
    let name = statistics::describe(request);
    let outcome = build::build(compiled, options.eager).and_then(|unit| {
        if options.dump_ir.as_deref() == Some(request.code.function.name.as_str()) {
            dump::print(&name, &unit);
        }
        let symbol = options.perf_map.then(|| statistics::perf_symbol(&name));
        let Definition { entry, size, pages, departures } = define(&unit, symbol.as_deref())?;
        if let Some(symbol) = symbol {
            statistics::add_to_perf_map(entry as usize, size, &symbol);
        }
        let machine_code = MachineCode {
            entry,
            size,
            uses: unit.uses,
            memory: Box::new((pages, departures, unit.data)),
        };
        // SAFETY: the code was built for this request, and the builder noted what it uses.
        unsafe { compiled.install(machine_code, &unit.assumptions) };
        Ok(size)
    });
    if options.eager
        && let Err(fault @ Failure::Fault(_)) = &outcome
    {
        eprintln!("fatal: cannot compile {name}: {fault}");
        std::process::exit(FAULT_STATUS);
    }
    statistics::count_compilation(request, name, outcome, started.elapsed());
}
