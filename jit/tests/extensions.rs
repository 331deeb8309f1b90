//! Compiled code assumes nothing about an embedder's function, whatever its name.

use std::sync::atomic::{AtomicUsize, Ordering};

use runtime::builtins::{Extension, Native, leaf};
use runtime::value::Value;
use runtime::{Options, Runtime, Source};

static SELECTIONS: AtomicUsize = AtomicUsize::new(0);

/// Each has the name of a built-in, and does what that never does.
static FUNCTIONS: &[Native] = &[
    // A table's `join` answers a text, and its `length` a small integer.
    leaf("join", 1, |_, arguments| Ok(arguments[0])),
    leaf("length", 0, |vm, _| Ok(vm.heap.text("long"))),
    // A table's `select` has no effect, so the interpreter may repeat it.
    leaf("select", 1, |vm, arguments| {
        SELECTIONS.fetch_add(1, Ordering::Relaxed);
        Ok(Value::count(vm.small(arguments[0])? as usize))
    }),
];

const DEFINITIONS: &str = r#"
    def joined(x) { join(x) == 7 };
    def measured() { length() + "er" };
    def selected(x) { try: { select(x) } catch: { |e| nil } };
    def last(block) { def result; 1.to: 20 do: { |i| result := block(i) }; result };
"#;

#[test]
fn a_function_with_the_name_of_a_built_in_gets_none_of_its_contract() {
    let compiler = jit::compiler(jit::Options { eager: true, ..jit::Options::default() });
    let compiles = compiler.is_some();
    let extensions = vec![Extension { functions: FUNCTIONS, kernel: &[] }];
    let runtime = Runtime::start(Options { compiler, extensions, ..Options::default() }).unwrap();
    let evaluate = |text| runtime.evaluate(Source::new("test.at", text), true).unwrap();
    evaluate(DEFINITIONS);

    assert_eq!(evaluate("last({ |i| joined(7) })"), "true");
    assert_eq!(evaluate("last({ |i| measured() })"), r#""longer""#);

    assert_eq!(evaluate("last({ |i| selected(i) })"), "20");
    assert_eq!(evaluate("selected(`odd)"), "nil");
    assert_eq!(SELECTIONS.load(Ordering::Relaxed), 21);

    assert_eq!(jit::compiled_functions().0 > 0, compiles);
}
