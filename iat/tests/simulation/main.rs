//! `--seed`, `--runs` and `/.at.unit.simulation`. The script `seeds` runs more of each.

mod diagram;
mod manual;
#[expect(dead_code, reason = "no test here needs a JDK, or states all lines of a run")]
#[path = "../process/mod.rs"]
mod process;
mod scripts;
mod surroundings;

use std::collections::BTreeSet;
use std::path::Path;

use crate::process::{Run, iat};

const CUTS: &str = "--faults=delays,partitions,one-way";

fn run_in(folder: &Path, arguments: &[&str]) -> Run {
    Run::of(iat(folder).args(arguments))
}

fn run(arguments: &[&str]) -> Run {
    run_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/simulation"), arguments)
}

/// The lines that `program` prints under seed 1, where it must not fail.
#[track_caller]
fn lines_of(program: &str) -> Vec<String> {
    let run = run(&["--seed", "1", "-e", program]);
    assert_eq!((run.status, &*run.stderr), (Some(0), ""));
    run.stdout.lines().map(String::from).collect()
}

/// All that `program` prints under so many seeds.
fn outputs_of(program: &str, seeds: u32) -> BTreeSet<String> {
    (1..=seeds).map(|seed| run(&["--seed", &seed.to_string(), "-e", program]).stdout).collect()
}

fn is_found_replayed_and_fixed(bug: &str, has_server: bool, symptom: &str) {
    let file = format!("bugs/{bug}.at");
    let search = |runs: &str, version: &str| {
        let server = format!("{file} server {version}");
        let network = if has_server { vec![CUTS, "--vm", &server] } else { Vec::new() };
        run(&[&["--runs", runs], &network[..], &[&file, version]].concat())
    };
    let found = search("1000", "planted");
    assert!(found.status == Some(1) && found.stderr.contains(symptom), "{found:?}");

    let command = shlex::split(found.stderr.lines().last().unwrap()).unwrap();
    let only = &command[command.iter().position(|word| word == "--only").unwrap() + 1];
    assert!((1..=3).contains(&only.split(',').count()) && only != "none", "{only}");
    let replay = run(&Vec::from_iter(command[1..].iter().map(String::as_str)));
    assert_eq!(replay.status, Some(1));
    assert!(replay.stderr.contains(symptom) && found.stderr.contains(&replay.stderr), "{replay:?}");

    let fixed = search("200", "fixed");
    assert!(fixed.status == Some(0) && fixed.stderr.starts_with("200 seeds passed ("), "{fixed:?}");
}

#[test]
fn a_lost_update_is_found() {
    is_found_replayed_and_fixed("lost_update", false, "the balance is 10");
}

#[test]
fn a_cycle_of_waiting_futures_is_found() {
    is_found_replayed_and_fixed("waiting_cycle", false, "can never settle");
}

#[test]
fn a_missed_reconnection_is_found() {
    is_found_replayed_and_fixed("missed_reconnection", true, "can never settle");
}

#[test]
fn a_lease_that_expires_in_an_exchange_is_found() {
    is_found_replayed_and_fixed("expired_lease", true, "expired client lease");
}

#[test]
fn a_double_delivery_is_found() {
    is_found_replayed_and_fixed("double_delivery", true, "payments");
}

#[test]
fn a_seed_repeats_exactly_in_every_tier_and_under_stress() {
    let mut outputs = BTreeSet::new();
    for seed in ["1", "2", "3", "4"] {
        let scenario = ["--seed", seed, "--faults", "--vm", "chatter.at b", "chatter.at", "a"];
        let output = |flags: &[&str]| run(&[flags, &scenario].concat()).stdout;
        let expected = output(&["--jit", "off"]);
        assert!(expected.lines().count() >= 6, "{expected}");
        for flags in [&["--jit", "on"][..], &["--jit", "eager"], &["--jit", "off", "--gc-stress"]] {
            assert_eq!(output(flags), expected, "seed {seed} with {flags:?}");
        }
        outputs.insert(expected);
    }
    assert_eq!(outputs.len(), 4);
}

#[test]
fn seeds_reach_every_order_that_keeps_each_senders_own() {
    let program = r#"def log := actor: { def add(text) { system.print(text) } };
        actor: { |log| log<-add("a"); log<-add("b") };
        actor: { |log| log<-add("x") }"#;
    assert_eq!(Vec::from_iter(outputs_of(program, 150)), ["abx", "axb", "xab"]);
}

#[test]
fn no_message_overtakes_one_that_has_led_to_it() {
    let program = r#"def seen := 0;
        def log := actor: { def next := 1; def add(n) { if: n != next then: { 1 / 0 }; next := n + 1 } };
        def relay := actor: { |log| def pass(n, back) { log<-add(n); back<-go(n + 1) } };
        def go(n) { if: n < 30 then: { log<-add(n); relay<-pass(n + 1, self) } };
        go(1)"#;
    assert_eq!(run(&["--runs", "500", "-e", program]).status, Some(0));
}

#[test]
fn messages_between_vms_arrive_once_and_in_order_under_faults() {
    let run = run(&["--runs", "30", CUTS, "--vm", "ring.at", "--vm", "ring.at", "ring.at"]);
    assert_eq!(run.status, Some(0), "{run:?}");
}

#[test]
fn an_exception_in_any_actor_fails_the_run_which_goes_on() {
    let program = r#"(actor: { def fail() { 1 / 0 } })<-fail();
        /.at.support.timer.when: 5 elapsed: { system.println("later") }"#;
    let run = run(&["--seed", "1", "-e", program]);
    assert_eq!((run.status, &*run.stdout), (Some(1), "later\n"));
    assert!(run.stderr.contains("division by zero"), "{}", run.stderr);
}

#[test]
fn a_failed_unit_test_is_found() {
    let folder = tempfile::tempdir().unwrap();
    let test = r#"extend: /.at.unit.test.UnitTest.new("Dice") with: {
        def testLuck() { self.assertTrue((0 ?? 1) < 0.9) } }"#;
    std::fs::write(folder.path().join("dice.at"), test).unwrap();
    let run = run_in(folder.path(), &["--runs", "500", "--test", "dice.at"]);
    assert!(run.status == Some(1) && run.stdout.contains("0 passed, 1 failed"), "{run:?}");
}

#[test]
fn waiting_for_ever_can_be_allowed() {
    let program = "import /.at.lang.futures; when: makeFuture()[1] becomes: { |never| never }";
    assert_eq!(run(&["--seed", "1", "-e", program]).status, Some(1));
    assert_eq!(run(&["--allow-waiting", "-e", program]).status, Some(0));
}

#[test]
fn mistakes_in_the_options_are_usage_errors() {
    let cases = [
        (&["--seed", "1"][..], "needs a FILE"),
        (&["--faults=floods", "ring.at"], "no kind of fault"),
        (&["--only", "t1", "ring.at"], "not a disturbance"),
        (&["--vm", "absent.at", "ring.at"], "cannot read absent.at"),
        (&["--diagram", "no/such/folder.html", "ring.at"], "cannot write"),
    ];
    for (arguments, problem) in cases {
        let run = run(arguments);
        assert!(run.status == Some(2) && run.stderr.contains(problem), "{run:?}");
    }
}
