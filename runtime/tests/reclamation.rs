//! A reclamation waits for each actor, and makes none wait for another.

use std::sync::atomic::Ordering;
use std::sync::mpsc;

use runtime::{Inventory, Options, Runtime, Source, Symbol};

#[test]
fn actors_go_on_while_one_keeps_a_reclamation_waiting() {
    let runtime = Runtime::start(Options { workers: Some(2), ..Options::default() }).unwrap();
    let evaluate = |text: &str| runtime.evaluate(Source::new("test", text), true).unwrap();
    let other = runtime.reference(Source::new("test", "actor: { def go() { } }")).unwrap();

    // This turn reaches no poll, as one does not while its heap is being collected or surveyed.
    let ((started, has_started), (unblock, unblocked)) = (mpsc::channel(), mpsc::channel());
    other.deliver(Symbol::new("go"), move |_| {
        started.send(()).unwrap();
        unblocked.recv().unwrap();
        []
    });
    has_started.recv().unwrap();

    let make_garbage = r#"2000.doTimes: { |i| eval: (read: "`name" + i) in: (object: { }) }; 1"#;
    assert_eq!(evaluate(make_garbage), "1");
    let statistics = &runtime.statistics;
    assert_eq!(statistics.reclamations.load(Ordering::Relaxed), 0);
    assert_eq!(statistics.abandoned_reclamations.load(Ordering::Relaxed), 0);
    assert_eq!(statistics.reclamation_time.load(Ordering::Relaxed), 0, "an actor was held up");
    assert!(Inventory::take().evaluated_code >= 2000);

    unblock.send(()).unwrap();
    while Inventory::take().evaluated_code >= 2000 {
        evaluate(r#"100.doTimes: { |i| read: "" + now() + ".x" + i }"#);
    }
}
