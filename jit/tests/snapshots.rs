//! The optimizations, as data. `UPDATE_EXPECT=1 cargo test -p jit` rewrites the expected files.
//!
//! Each `optimized/NAME.at` is a program that calls a function `subject`, and says in a comment what
//! the graph must show. The program is interpreted to its end, and then that function is compiled.
//! `NAME.txt` holds its graph. Feedback is process-wide, so each program has a process of its own.

use std::path::Path;
use std::process::{Command, Output};
use std::{env, fs};

use expect_test::expect_file;
use libtest_mimic::{Arguments, Failed, Trial};
use parking_lot::Mutex;
use runtime::builtins;
use runtime::compiler::{Compiler, Request};
use runtime::{Options, Runtime, Source, Symbol};

/// Set in a child process, to the path of the program that it is to run.
const PROGRAM: &str = "SNAPSHOT_PROGRAM";
/// Set in a child process that is to provoke a fault, to `eager` or `lazy`.
const FAULT: &str = "SNAPSHOT_FAULT";

fn main() {
    if let Ok(path) = env::var(PROGRAM) {
        return run_program(&path);
    }
    if let Ok(mode) = env::var(FAULT) {
        return provoke_fault(mode == "eager");
    }
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/optimized");
    let mut trials = vec![Trial::test("a_fault_ends_only_an_eager_process", check_fault)];
    for entry in fs::read_dir(folder).expect("the cases can be listed") {
        let path = entry.expect("the cases can be listed").path();
        if path.extension() == Some("at".as_ref()) {
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            trials.push(Trial::test(name, move || check_graph(&path)));
        }
    }
    let has_no_compiler = jit::compiler(jit::Options::default()).is_none();
    let trials = trials.into_iter().map(|trial| trial.with_ignored_flag(has_no_compiler));
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit()
}

fn child(variable: &str, value: impl AsRef<std::ffi::OsStr>) -> Result<Output, Failed> {
    Ok(Command::new(env::current_exe()?).env(variable, value).output()?)
}

/// Takes the place of a compiler, and only notes what the runtime asks for.
struct Listener;

static REQUESTS: Mutex<Vec<Request>> = Mutex::new(Vec::new());

// SAFETY: the cases are permanent code, so their requests stay good.
unsafe impl Compiler for Listener {
    fn thresholds(&self) -> (u32, u32) {
        (1, 1)
    }

    fn compile(&self, request: Request) {
        REQUESTS.lock().push(request);
    }
}

fn run_program(path: &str) {
    let options = Options { compiler: Some(Box::new(Listener)), ..Options::default() };
    let runtime = Runtime::start(options).expect("the runtime starts");
    let text = fs::read_to_string(path).expect("the program can be read");
    if let Err(report) = runtime.evaluate(Source::new("case.at", &text), false) {
        panic!("{report}");
    }
    let at_loop = text.lines().any(|line| line == "// entered at its loop");
    let is_wanted = |request: &Request| {
        request.code.function.name.as_str() == "subject" && request.at_loop.is_some() == at_loop
    };
    let request = REQUESTS.lock().iter().copied().find(is_wanted).expect("`subject` is hot");
    let options = jit::Options { eager: true, dump_ir: Some("subject".into()), perf_map: false };
    jit::compiler(options).expect("there is a compiler").compile(request);
}

fn check_graph(program: &Path) -> Result<(), Failed> {
    let output = child(PROGRAM, program)?;
    let dump = String::from_utf8(output.stderr)?;
    let Some((_, graph)) = dump.split_once("IR of ").filter(|_| output.status.success()) else {
        return Err(dump.into());
    };
    let lines = graph.trim_end().lines().skip(1);
    let graph: String = lines.flat_map(|line| [line, "\n"]).collect();
    expect_file![program.with_extension("txt")].assert_eq(&graph);
    Ok(())
}

/// Asks for code that has never run, which the runtime never does, and waits for the outcome.
fn provoke_fault(eager: bool) {
    Runtime::start(Options::default()).expect("the runtime starts");
    let compiler = jit::compiler(jit::Options { eager, ..jit::Options::default() });
    // SAFETY: only the compiler gets it.
    let code = unsafe { builtins::kernel_code(Symbol::new("loop:")) };
    compiler.expect("there is a compiler").compile(Request { code, at_loop: None });
    while !jit::statistics().contains("to the interpreter") {
        std::thread::yield_now();
    }
}

fn check_fault() -> Result<(), Failed> {
    let eager = child(FAULT, "eager")?;
    assert_eq!(eager.status.code(), Some(70));
    assert!(String::from_utf8(eager.stderr)?.starts_with("fatal: cannot compile loop:"));
    assert_eq!(child(FAULT, "lazy")?.status.code(), Some(0));
    Ok(())
}
