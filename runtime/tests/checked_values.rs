//! A host's function cannot break memory with what it keeps beyond its call.

use std::sync::{Arc, LazyLock, Mutex};

use runtime::actor::Reference;
use runtime::builtins::{Extension, Native, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::tag::{Builtin, Tag};
use runtime::value::Value;
use runtime::vm::Vm;
use runtime::{Inventory, Options, Runtime, Source, Symbol};

const STALE: &str =
    "IllegalOperation: the host has used a value outside the call that it belongs to";

/// Each test has its own place here.
static VALUES: Mutex<[Value; 4]> = Mutex::new([Value::NIL; 4]);
static THROW: Mutex<Option<Throw>> = Mutex::new(None);
static NAMES: Mutex<Option<(Symbol, Tag)>> = Mutex::new(None);
static REFERENCE: Mutex<Option<Arc<Reference>>> = Mutex::new(None);

fn kept(vm: &mut Vm, arguments: &[Value]) -> Outcome {
    Ok(VALUES.lock().unwrap()[vm.small(arguments[0])? as usize])
}

static FUNCTIONS: &[Native] = &[
    leaf("keep", 2, |vm, a| {
        VALUES.lock().unwrap()[vm.small(a[0])? as usize] = a[1];
        Ok(Value::NIL)
    }),
    leaf("kept", 1, kept),
    leaf("keptLength", 1, |vm, a| {
        let value = kept(vm, a)?;
        Ok(Value::count(vm.text(&value)?.len()))
    }),
    leaf("keptFirst", 1, |vm, a| {
        let value = kept(vm, a)?;
        Ok(vm.table(&value)?[0])
    }),
    leaf("keptInTable", 1, |vm, a| {
        let value = kept(vm, a)?;
        vm.heap.table(&[value]);
        Ok(Value::TRUE)
    }),
    leaf("keptAsCallback", 1, |vm, a| {
        let value = kept(vm, a)?;
        vm.callback(value);
        Ok(Value::TRUE)
    }),
    leaf("isTextHereAndThere", 1, |vm, a| {
        let there = std::thread::scope(|scope| scope.spawn(|| a[0].is_text()).join().unwrap());
        Ok(vm.heap.table(&[a[0].is_text().into(), there.into()]))
    }),
    leaf("keepThrow", 0, |vm, _| {
        *THROW.lock().unwrap() = Some(vm.raise(Builtin::IOProblem, "kept"));
        Ok(Value::NIL)
    }),
    leaf("keptThrow", 0, |_, _| Err(THROW.lock().unwrap().take().unwrap())),
    leaf("keepNames", 2, |vm, a| {
        *NAMES.lock().unwrap() = Some((vm.symbol(a[0])?, vm.tag(a[1])?));
        Ok(Value::NIL)
    }),
    leaf("keepReference", 1, |vm, a| {
        *REFERENCE.lock().unwrap() = Some(vm.callback(a[0]));
        Ok(Value::NIL)
    }),
    leaf("designated", 0, |vm, _| {
        Ok(vm.designated(REFERENCE.lock().unwrap().as_ref().unwrap()).unwrap_or_default())
    }),
    leaf("hugeTable", 0, |vm, _| Ok(vm.heap.filled_table(usize::MAX, Value::NIL))),
];

static RUNTIME: LazyLock<&'static Runtime> = LazyLock::new(|| {
    let extensions = vec![Extension { functions: FUNCTIONS, kernel: &[] }];
    Runtime::start(Options { extensions, ..Options::default() }).unwrap()
});

/// The printed value of `text`, or the message of its error.
fn evaluate(text: &str) -> String {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap();
    let outcome = RUNTIME.evaluate(Source::new("test", text), true);
    outcome.unwrap_or_else(|report| report.diagnostic.message)
}

#[test]
fn a_kept_cell_is_refused_wherever_it_is_used() {
    evaluate(r#"keep(0, "made " + 1)"#);
    for function in ["kept", "keptLength", "keptFirst", "keptInTable", "keptAsCallback"] {
        assert_eq!(evaluate(&format!("{function}(0)")), STALE, "{function}");
    }
}

#[test]
fn a_kept_integer_stays_good() {
    assert_eq!(evaluate("keep(1, 42); kept(1)"), "42");
}

#[test]
fn a_value_cannot_be_carried_to_another_actor() {
    evaluate(
        "def outcome; def note(text) { outcome := text };
         keep(2, [1, 2]);
         (actor: { def go(back) { back<-note(try: { kept(2) } catch: { |e| e.message }) } })<-go(self)",
    );
    RUNTIME.finish();
    assert_eq!(
        evaluate("outcome"),
        format!("\"{}\"", STALE.trim_start_matches("IllegalOperation: "))
    );
}

#[test]
fn a_message_with_a_kept_value_is_not_delivered() {
    evaluate("keep(3, [1]); def arrivals := []");
    let text = "object: { def arrive(value) { arrivals := arrivals + [value] } }";
    let object = RUNTIME.reference(Source::new("test", text)).unwrap();
    object.clone().deliver(Symbol::new("arrive"), |_| [VALUES.lock().unwrap()[3]]);
    object.deliver(Symbol::new("arrive"), |vm| [vm.heap.text("fresh")]);
    RUNTIME.finish();
    assert_eq!(evaluate("arrivals"), r#"["fresh"]"#);
}

#[test]
fn another_thread_finds_nothing_in_a_value() {
    assert_eq!(evaluate(r#"isTextHereAndThere("made " + 1)"#), "[true, false]");
}

#[test]
fn a_kept_exception_is_refused() {
    assert_eq!(
        evaluate("keepThrow(); keptThrow()"),
        "IllegalOperation: the host has answered an exception of another call"
    );
}

#[test]
fn a_reference_gives_its_value_back_in_a_later_call() {
    assert_eq!(evaluate(r#"keepReference(["made " + 1]); designated()"#), r#"["made 1"]"#);
}

#[test]
fn a_value_that_is_too_big_raises() {
    assert_eq!(evaluate("hugeTable()"), "OutOfMemory: a table cannot exceed 536870912 elements");
}

#[test]
fn a_symbol_and_a_tag_outlive_reclamations() {
    let keep = r#"eval: (read: "deftype Elder; deftype Passing <: Elder; keepNames(`fleeting, Passing)") in: (object: { })"#;
    assert_eq!(evaluate(keep), "nil");
    let mut reclamations = 0;
    while reclamations < 3 {
        let before = Inventory::take().symbols;
        evaluate(r#"1000.doTimes: { |i| read: "" + now() + ".x" + now() + "y" + i }"#);
        reclamations += usize::from(Inventory::take().symbols < before);
    }
    let (symbol, tag) = NAMES.lock().unwrap().unwrap();
    assert!(!symbol.is_transient() && !tag.name().is_transient());
    assert_eq!(
        [symbol, tag.name(), tag.parents()[0].name()].map(Symbol::as_str),
        ["fleeting", "Passing", "Elder"]
    );
}
