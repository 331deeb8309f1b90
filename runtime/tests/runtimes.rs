//! Several VMs in one process, each with its own time, chance and network.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use runtime::builtins::{Extension, Native, leaf};
use runtime::{Clock, MemoryNetwork, Options, Randomness, Runtime, Source, Symbol};

/// How many values of `token(n)` are in some heap, for each `n`.
static TOKENS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

struct Token(&'static AtomicUsize);

impl Drop for Token {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::SeqCst);
    }
}

static FUNCTIONS: &[Native] = &[leaf("token", 1, |vm, arguments| {
    let count = &TOKENS[vm.small(arguments[0])? as usize];
    count.fetch_add(1, Ordering::SeqCst);
    Ok(vm.heap.foreign(Token(count)))
})];

fn options() -> Options {
    let extensions = vec![Extension { functions: FUNCTIONS, kernel: &[] }];
    Options { extensions, workers: Some(2), ..Options::default() }
}

fn evaluate(runtime: &Runtime, text: &str) -> String {
    runtime.evaluate(Source::new("test", text), true).unwrap()
}

/// Shuts `runtime` down, and checks that nothing else has a hold on it.
fn free(runtime: Arc<Runtime>) {
    runtime.shut_down();
    let statistics = Arc::downgrade(&runtime.statistics);
    assert!(Arc::into_inner(runtime).is_some(), "a thread or a fiber still has the runtime");
    // The reclaimer may be looking at the empty VM.
    while statistics.strong_count() > 0 {
        std::thread::yield_now();
    }
}

#[test]
fn three_vms_exchange_messages_and_are_freed() {
    let network = MemoryNetwork::default();
    let start = |_| Runtime::new(Options { transport: Some(network.join()), ..options() }).unwrap();
    let vms = [1, 2, 3].map(start);
    for (number, vm) in (1..).zip(&vms) {
        let program = format!(
            "import /.at.lang.futures;
             deftype Member;
             def [own, others, replies] := [token(0), [], 0];
             export: (object: {{ def add(n) {{ n + {number} }} }}) as: Member;
             whenever: Member discovered: {{ |other|
               others := others + [other];
               when: other<-add(100)@FutureMessage becomes: {{ |sum| replies := replies + sum }}
             }};
             network.online()"
        );
        evaluate(vm, &program);
    }
    while network.step(|_| 0) {
        vms.iter().for_each(|vm| _ = vm.settle());
    }
    assert_eq!(vms.each_ref().map(|vm| evaluate(vm, "replies")), ["205", "204", "203"]);
    assert_eq!(TOKENS[0].load(Ordering::SeqCst), 3);

    let [first, second, third] = vms;
    evaluate(
        &first,
        "def left := 0; others.each: { |other| when: other takenOffline: { left := left + 1 } }",
    );
    free(third);
    while network.step(|_| 0) {}
    assert_eq!((evaluate(&first, "left"), TOKENS[0].load(Ordering::SeqCst)), ("1".into(), 2));
    free(second);
    free(first);
    assert_eq!(TOKENS[0].load(Ordering::SeqCst), 0);
}

#[test]
fn shutting_down_ends_whatever_is_going_on() {
    let runtime = Runtime::new(options()).unwrap();
    let program = "
        def started := 0;
        def start() { started := started + 1 };
        def newActor() {
          actor: {
            def [own, partner] := [token(1), nil];
            def meet(other) { partner := other };
            def spin(host) { host<-start(); try: { while: { true } do: { nil } } finally: { while: { true } do: { nil } } };
            def repeat() { self<-repeat() };
            def flood(other) { while: { true } do: { other<-meet(nil) } };
            def wait() { /.at.support.timer.when: 3600000 elapsed: { nil } };
          }
        };
        def all := table: 12 fill: { |i| newActor() };
        all[1]<-meet(all[2]); all[2]<-meet(all[1]); all[3]<-repeat(); all[4]<-wait(); all[5]<-flood(all[6]);
        6.to: 12 do: { |i| all[i]<-spin(self) };
        self";
    let host = runtime.reference(Source::new("test", program)).unwrap();
    while evaluate(&runtime, "started") != "7" || TOKENS[1].load(Ordering::SeqCst) < 12 {}

    runtime.shut_down();
    assert_eq!(TOKENS[1].load(Ordering::SeqCst), 0);
    assert!(runtime.evaluate(Source::new("test", "1"), true).is_err());
    host.deliver(Symbol::new("start"), |_| []);
    free(runtime);
}

/// Milliseconds that pass only when a test says so.
#[derive(Default)]
struct Manual(AtomicU64);

impl Clock for Manual {
    fn elapsed(&self) -> Duration {
        Duration::from_millis(self.0.load(Ordering::SeqCst))
    }

    fn since_1970(&self) -> Duration {
        self.elapsed()
    }

    fn is_running(&self) -> bool {
        false
    }
}

struct Loaded;

impl Randomness for Loaded {
    fn fraction(&self) -> f64 {
        0.25
    }

    fn secret(&self) -> [u8; 16] {
        unreachable!("the VM is offline")
    }
}

#[test]
fn a_host_supplies_time_and_chance() {
    let clock = Arc::new(Manual::default());
    let (time, chance) = (Some(clock.clone() as _), Some(Arc::new(Loaded) as _));
    let runtime = Runtime::new(Options { clock: time, randomness: chance, ..options() }).unwrap();
    assert_eq!(evaluate(&runtime, "0 ?? 8"), "2.0");

    // A late tick does not delay the next, and those that are missed altogether are skipped.
    evaluate(
        &runtime,
        "def ticks := []; /.at.support.timer.whenever: 1000 elapsed: { ticks := ticks + [now()] }",
    );
    for (now, next) in [(999, 1000), (1300, 2000), (2000, 3000), (5500, 6000)] {
        clock.0.store(now, Ordering::SeqCst);
        runtime.fire_timers();
        runtime.settle();
        assert_eq!(
            runtime.fire_timers().map(|due| due.as_secs_f64() * 1e3).map(f64::round),
            Some(next.into())
        );
    }
    assert_eq!(evaluate(&runtime, "ticks"), "[1300, 2000, 5500]");
    free(runtime);
}

#[test]
fn a_vm_with_other_built_ins_is_refused() {
    let runtime = Runtime::new(options()).unwrap();
    let refusal = Runtime::new(Options::default()).err().unwrap();
    assert!(refusal.to_string().contains("the same extensions"), "{refusal}");
    free(runtime);
}
