//! Busy and flooding actors leave the others their share. These count turns and messages, not time.

use crate::{Run, run};

/// Defines `afterTicks(n, block)`, which goes through the timer's thread `n` times.
const TICKS: &str = "import /.at.lang.futures;
    def afterTicks(n, block) {
      if: n == 0 then: block else: { /.at.support.timer.when: 0 elapsed: { afterTicks(n - 1, block) } }
    };";

fn prints(flags: &[&str], program: &str, lines: &[&str]) {
    let program = format!("{TICKS} {program}; nil");
    without_value(run(&[flags, &["-q", "-p", "-e", &program]].concat())).prints(lines);
}

/// Leaves out the program's own value, which may come before or after what its actors print.
fn without_value(run: Run) -> Run {
    Run { stdout: run.stdout.replacen("nil\n", "", 1), ..run }
}

#[test]
fn timers_do_not_wait_for_a_round_of_the_busy_actors() {
    // The endless turns start one slice at a time, so they cannot all have started after five ticks.
    let program = r#"def busy := table: 5000 fill: { |i|
          actor: { def spin() { system.println("started"); while: { true } do: { nil } } }
        };
        def starter := actor: { def start(busy) { busy.each: { |own| own<-spin() } } };
        afterTicks(1, { starter<-start(busy); afterTicks(5, { system.exit() }) })"#;
    let run = run(&["-qp", "--workers", "1", "-e", &format!("{TICKS} {program}")]);
    assert_eq!(run.stderr, "");
    assert!(run.stdout.matches("started").count() < 5000);
}

#[test]
fn a_busy_actor_hears_of_its_own_timer_long_before_a_batch_of_turns_ends() {
    let program = "def turns := 0;
        def work() { turns := turns + 1; def end := now() + 20; while: { now() < end } do: { nil }; self<-work() };
        self<-work();
        afterTicks(1, { system.println(turns < 200); system.exit() })";
    prints(&[], program, &["true"]);
}

#[test]
fn actors_with_short_turns_get_as_much_time_as_those_with_long_ones() {
    let program = "def workers := [10, 1000000].map: { |steps|
          actor: { |steps|
            def done := 0;
            def work(client) {
              steps.doTimes: { |i| done := done + 1 };
              if: done >= 20000000 then: { client<-finished() } else: { self<-work(client) }
            };
            def progress() { done };
          }
        };
        def finished() {
          when: (group: (workers.map: { |own| own<-progress()@FutureMessage })) becomes: { |done|
            system.println(done[1] > 200000);
            system.exit()
          }
        };
        workers.each: { |own| own<-work(self) }";
    prints(&["--workers", "1", "--jit", "off"], program, &["true"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_suspended_turn_takes_no_thread() {
    let program = r#"def waiting := 500;
        def started() {
          waiting := waiting - 1;
          if: waiting == 0 then: {
            when: /.at.io.files.readText("/proc/self/status") becomes: { |status|
              status.find: "Threads:\\s+\\d+" do: { |line| system.println(line.split("\\s+")[2].parseNumeric() < 100) };
              system.exit()
            }
          }
        };
        waiting.doTimes: { |i|
          (actor: { def spin(client) { client<-started(); while: { true } do: { nil } } })<-spin(self)
        }"#;
    prints(&["--workers", "2"], program, &["true"]);
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_stacks_is_reported_and_only_delays_the_turns() {
    let program = "import /.at.lang.futures;
        def turns := table: 100 fill: { |i|
          (actor: { def work(end) { while: { now() < end } do: { nil }; 1 } })<-work(now() + 3000)@FutureMessage
        };
        when: (group: turns) becomes: { |all| system.println(all.length) }; nil";
    let mut command = assert_cmd::Command::new("sh");
    command.args(["-c", r#"ulimit -v 4000000; exec "$0" -qp --workers 2 -e "$1""#]);
    command.args([env!("CARGO_BIN_EXE_iat"), program]).timeout(std::time::Duration::from_secs(120));
    without_value(Run::of(&mut command)).ends(
        0,
        &["100"],
        &["warning: cannot start a thread or a stack"],
    );
}

/// Defines `newSink(total)`, a slow actor that checks the order of what it takes from each sender.
/// With `--max-heap 16M`, a mailbox refuses about half of a flood that is not held back.
const SINK: &str = r#"def FLOOD := 300000;
    def newSink(senders) {
      actor: { |senders, FLOOD|
        def expected := table: senders fill: { |i| 1 };
        def take(sender, n) {
          100.doTimes: { |i| i * i };
          if: n != expected[sender] then: { system.println("out of order") };
          expected[sender] := n + 1;
          if: n == FLOOD /- senders then: { system.println("all have arrived") }
        };
      }
    };"#;

fn floods(program: &str, lines: &[&str]) {
    for workers in ["1", "4"] {
        prints(&["--max-heap", "16M", "--workers", workers], &format!("{SINK} {program}"), lines);
    }
}

#[test]
fn a_turn_that_floods_is_held_back() {
    floods(
        "def sink := newSink(1); FLOOD.doTimes: { |n| sink<-take(1, n) }",
        &["all have arrived"],
    );
}

#[test]
fn many_senders_with_short_turns_are_held_back() {
    let program = "def sink := newSink(20);
        20.doTimes: { |i|
          (actor: { |sink, i, FLOOD| def send(n) { sink<-take(i, n); if: n < FLOOD /- 20 then: { self<-send(n + 1) } } })<-send(1)
        }";
    floods(program, &["all have arrived"; 20]);
}

#[test]
fn pressure_spreads_up_a_pipeline() {
    let program =
        "def relayTo(next) { actor: { |next| def take(sender, n) { next<-take(sender, n) } } };
        def first := relayTo(relayTo(newSink(1)));
        FLOOD.doTimes: { |n| first<-take(1, n) }";
    floods(program, &["all have arrived"]);
}

#[test]
fn actors_that_flood_each_other_in_a_ring_do_not_wait_for_ever() {
    let program = r#"def ring := table: 3 fill: { |i|
          actor: {
            def flood(next) { 100000.doTimes: { |n| next<-take(n) } };
            def take(n) { if: n == 100000 then: { system.println("done") } };
          }
        };
        3.doTimes: { |i| ring[i]<-flood(ring[i % 3 + 1]) }"#;
    prints(&["--workers", "2"], program, &["done"; 3]);
}
