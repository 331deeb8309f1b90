//! The roots and caches whose loss a program would notice only by chance.

use std::sync::atomic::Ordering;

use frontend::{Source, Symbol};

use super::survey::{Need, Survey};
use crate::actor::Packet;
use crate::execute::Search;
use crate::object::heap::cell::ELEMENTS;
use crate::object::shape::ShapeId;
use crate::object::shared::transient;
use crate::object::tag::Tag;
use crate::object::value::Value;
use crate::test_runtime::{child_of, in_turn};
use crate::vm::raw::native_stack_pointer;
use crate::{Options, Runtime};

/// Returns once a reclamation has begun and ended.
fn reclaim(runtime: &Runtime) {
    let ended = || runtime.statistics.reclamations.load(Ordering::Relaxed);
    let goal = ended() + 2;
    while ended() < goal {
        super::await_end();
    }
}

#[test]
fn a_survey_finds_what_only_the_remembered_set_leads_to() {
    let is_needed = in_turn(|vm| {
        let name = Value::from(transient::symbol("onlyInADeadTable"));
        // A large table is remembered from the start, and nothing else refers to this one.
        let dead = vm.heap.filled_table(10_000, Value::NIL).cell().unwrap();
        let young = vm.heap.table(&[name]);
        vm.heap.store(dead, ELEMENTS, young);

        let mut survey = Survey::default();
        // SAFETY: this turn has nothing on the value stack.
        unsafe { vm.show_roots(vm.stack, native_stack_pointer(), &[], &mut survey) };
        survey.finish().needs.contains(&Need::Thing(name.into()))
    });
    assert!(is_needed);
}

#[test]
fn a_layout_stops_watching_for_code_that_is_freed() {
    let runtime = Runtime::new(Options::default()).unwrap();
    let evaluate = |text: &str| runtime.evaluate(Source::new("test", text), true).unwrap();
    let watched = || ir::scope::ROOT.watched_references();

    // The body of an isolate is resolved as far as the root.
    evaluate(
        r#"def kept := (1 *** 500).map: { |i|
             eval: (read: "isolate: { def n := " + i + "; def clock := now() }") in: self
           }; nil"#,
    );
    let while_kept = watched();
    assert!(while_kept >= 500, "{while_kept}");
    evaluate("kept := nil");
    reclaim(&runtime);
    assert!(watched() < while_kept - 400, "{} of {while_kept}", watched());
    runtime.shut_down();
}

#[test]
fn a_worker_forgets_its_steps_and_imports() {
    let runtime = Runtime::new(Options { workers: Some(1), ..Options::default() }).unwrap();
    let name = Symbol::new("anUncommonSelector");
    let cached = move |vm: &mut crate::vm::raw::Vm, _| {
        (vm.steps.known(Search::Message, ShapeId::TEXT, name).is_some(), !vm.imports.is_empty())
    };
    let fill = move |vm: &mut crate::vm::raw::Vm, value| {
        let text = vm.heap.text("some text");
        vm.find_defined(None, Search::Message, text, name);
        let shape = child_of(vm, Value::NIL).shape_id();
        vm.imports.insert((shape, shape), Default::default());
        cached(vm, value)
    };
    assert_eq!(runtime.in_main(|_, _| Ok(Value::NIL), fill).unwrap(), (true, true));
    reclaim(&runtime);
    assert_eq!(runtime.in_main(|_, _| Ok(Value::NIL), cached).unwrap(), (false, false));
    runtime.shut_down();
}

#[test]
fn the_directory_keeps_the_topics_that_nothing_else_has() {
    const NAMES: [&str; 3] = ["PublishedElsewhere", "SubscribedTo", "NotInTheDirectory"];
    let runtime = Runtime::new(Options::default()).unwrap();
    // A symbol that has been freed and made again has lost this mark.
    let mark = |text| ir::assumption::Assumption::never_defined(transient::symbol(text));
    let enter = move |vm: &mut crate::vm::raw::Vm, _| {
        NAMES.into_iter().for_each(|text| mark(text).break_now());
        let directory = &vm.system().directory;
        let topic = Tag::transient(transient::symbol(NAMES[0]), &[]);
        directory.publish_remote(None, Default::default(), 1, topic, Packet::default());
        let subscriber = child_of(vm, Value::NIL);
        let subscriber = vm.callback(subscriber);
        directory.subscribe(vm.system(), transient::symbol(NAMES[1]), subscriber, true);
    };
    runtime.in_main(|_, _| Ok(Value::NIL), enter).unwrap();
    reclaim(&runtime);
    let are_kept = move |_: &mut crate::vm::raw::Vm, _| NAMES.map(|text| !mark(text).holds());
    assert_eq!(runtime.in_main(|_, _| Ok(Value::NIL), are_kept).unwrap(), [true, true, false]);
    runtime.shut_down();
}
