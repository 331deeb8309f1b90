//! Reflection and other VMs can reach the primitives, so no arguments may make one crash or hang.
//!
//! Each is called with many combinations of the values in `samples.txt`, once in the interpreter and
//! once in compiled code. Both must give the same numbers of each kind of result and of exception.

#[path = "../process/jdk.rs"]
mod jdk;

use std::net::TcpListener;

use ir::Origin;
use libtest_mimic::{Arguments, Failed, Trial};
use runtime::builtins::Extension;
use runtime::contract::{self, Contract};
use runtime::{Options, Runtime, Source};

/// How many random combinations a primitive gets, if it has too many arguments to try them all.
const ATTEMPTS: usize = 10_000;
/// How many accepted ones are enough. Each may open a socket.
const ENOUGH: usize = 200;
/// How many calls with written arguments an intrinsic gets. Each is compiled.
const WRITTEN_CALLS: usize = 60;

/// With any small integer, these end the process.
const EXITS: [&str; 2] = ["__exit", "__stopProcess"];

struct Primitive {
    name: &'static str,
    arity: usize,
    /// Its group in `samples.txt`. Only the test's own folder and port can be made of those of the
    /// files and the sockets.
    group: &'static str,
    is_intrinsic: bool,
}

fn extensions() -> Vec<Extension> {
    os::extensions(None).into_iter().chain([java::extension(None), simulator::EXTENSION]).collect()
}

fn primitives() -> Vec<Primitive> {
    let added = extensions().into_iter().flat_map(|extension| extension.functions);
    let natives = contract::functions().chain(added).filter(|own| own.name().starts_with("__"));
    let described = natives.map(|native| Primitive {
        name: native.name(),
        arity: native.arity() as usize,
        group: match native.name() {
            name if EXITS.contains(&name) => "exits",
            name if name.starts_with("__file") => "files",
            name if name.starts_with("__child") => "children",
            name if name.starts_with("__sqlite") => "databases",
            name if name.starts_with("__tcp") || name.starts_with("__http") => "sockets",
            name if name.starts_with("__java") => "java",
            _ => "runtime",
        },
        is_intrinsic: Contract::of(native).intrinsic.is_some(),
    });
    // This one is an instruction.
    let throw = Primitive { name: "__throw", arity: 2, group: "runtime", is_intrinsic: true };
    described.chain([throw]).collect()
}

fn samples(group: &str) -> Vec<&'static str> {
    let (mut is_wanted, mut found) = (false, Vec::new());
    for line in include_str!("samples.txt").lines().filter(|line| !line.starts_with("//")) {
        match line.strip_prefix("## ") {
            Some(name) => is_wanted = name == "any" || name == group,
            None if is_wanted => found.push(line),
            None => {}
        }
    }
    found.retain(|sample| group != "exits" || sample.parse::<i64>().is_err());
    found
}

fn program(primitive: &Primitive) -> String {
    let &Primitive { name, arity, group, is_intrinsic } = primitive;
    let samples = Vec::from_iter(samples(group).iter().map(|sample| format!("({sample})")));
    let call = |arguments: Vec<String>| match (name, arguments.join(", ")) {
        ("__throw", list) => format!("__try({{ __throw({list}) }}, {{ |thrown, token| token }})"),
        (_, list) => format!("{name}({list})"),
    };

    let parameters = Vec::from_iter((0..arity).map(|index| format!("a{index}")));
    let list = if arity == 0 { String::new() } else { format!("|{}|", parameters.join(", ")) };
    let block = format!("{{ {list} {} }}", call(parameters));
    let combinations = if arity <= 2 {
        format!("tryAll({block}, {arity})")
    } else {
        format!("trySome({block}, {arity}, {ATTEMPTS}, {ENOUGH})")
    };

    let mut random = fastrand::Rng::with_seed(1);
    let mut written = Vec::new();
    for _ in 0..if is_intrinsic { WRITTEN_CALLS } else { 0 } {
        let arguments = (0..arity).map(|_| samples[random.usize(..samples.len())].clone());
        written.push(format!("{{ {} }}", call(arguments.collect())));
    }

    let (driver, samples, written) =
        (include_str!("driver.at"), samples.join(",\n"), written.join(",\n"));
    format!(
        "{driver}\ndef samples() {{ [{samples}] }};\n{combinations};\ntryWritten([{written}]);\nsummary()"
    )
}

/// How often each outcome came up.
fn outcomes(primitive: &Primitive, is_compiled: bool) -> Result<String, Failed> {
    let (folder, listener) = (tempfile::tempdir()?, TcpListener::bind("127.0.0.1:0")?);
    let (path, port) = (folder.path().join("file"), listener.local_addr()?.port());
    let eager = jit::Options { eager: true, ..jit::Options::default() };
    let runtime = Runtime::new(Options {
        compiler: is_compiled.then(|| jit::compiler(eager)).flatten(),
        extensions: extensions(),
        max_heap: Some(256 << 20),
        ..Options::default()
    })?;
    runtime.console.redirect(Some(Box::new(drop)));

    let name = format!("{}{} {is_compiled}", Origin::KERNEL_PREFIX, primitive.name);
    let text = format!("def [path, port] := [{path:?}, {port}];\n{}", program(primitive));
    let summary = runtime.evaluate(Source::new(&name, &text), true);
    runtime.settle();
    runtime.shut_down();
    Ok(summary?)
}

fn check(primitive: &Primitive) -> Result<(), Failed> {
    let (interpreted, compiled) = (outcomes(primitive, false)?, outcomes(primitive, true)?);
    assert_ne!(interpreted, r#""""#, "it was never called");
    assert_eq!(interpreted, compiled);
    Ok(())
}

fn main() {
    let trial = |primitive: Primitive| {
        let is_skipped = primitive.group == "java" && jdk::is_missing();
        Trial::test(primitive.name, move || check(&primitive)).with_ignored_flag(is_skipped)
    };
    libtest_mimic::run(&Arguments::from_args(), primitives().into_iter().map(trial).collect())
        .exit()
}
