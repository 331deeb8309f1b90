//! A Rust program that evaluates AmbientTalk code, lends it a function and sends to an actor.

use std::sync::Mutex;

use runtime::builtins::{Extension, Native, leaf};
use runtime::value::Value;
use runtime::{Options, Report, Runtime, Source, Symbol};

static NOTES: Mutex<Vec<String>> = Mutex::new(Vec::new());

static FUNCTIONS: &[Native] = &[leaf("note", 1, |vm, arguments| {
    let text = vm.text(&arguments[0])?;
    NOTES.lock().expect("no holder panics").push(text.to_owned());
    Ok(Value::NIL)
})];

const PROGRAM: &str = r#"
    def greeter := actor: { def greet(name, times) { times.doTimes: { |i| note("hello " + name) } } };
    6 * 7
"#;

fn run() -> Result<Vec<String>, Report> {
    let extensions = vec![Extension { functions: FUNCTIONS, kernel: &[] }];
    let runtime = Runtime::start(Options { extensions, ..Options::default() })?;
    let answer = runtime.evaluate(Source::new("program.at", PROGRAM), true)?;

    let greeter = runtime.reference(Source::new("host", "greeter"))?;
    greeter.deliver(Symbol::new("greet"), |vm| [vm.heap.text("Ada"), Value::count(2)]);
    runtime.finish();

    Ok([&[answer], &NOTES.lock().expect("no holder panics")[..]].concat())
}

fn main() {
    match run() {
        Ok(lines) => println!("{}", lines.join("\n")),
        Err(report) => eprintln!("{report}"),
    }
}

#[test]
fn the_host_and_the_program_reach_each_other() {
    assert_eq!(run().unwrap(), ["42", "hello Ada", "hello Ada"]);
}
