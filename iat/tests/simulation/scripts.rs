//! `/.at.unit.simulation`.

use std::fs;

use crate::process::{Run, iat};
use crate::run;

#[test]
fn the_library_and_the_examples_survive_faults() {
    let run = run(&["--test", "ourselves/library.at"]);
    assert!(run.stdout.ends_with("6 passed, 0 failed\n"), "{run:?}");
}

#[test]
fn a_script_controls_vms_and_wires() {
    for flags in [["--jit", "off"], ["--jit", "eager"]] {
        let run = run(&[&flags[..], &["--test", "scripted.at"]].concat());
        assert!(run.stdout.ends_with("6 passed, 0 failed\n"), "{run:?}");
    }
}

#[test]
fn a_failing_script_says_how_to_replay_it_and_can_draw_that() {
    let test = r#"import /.at.unit.simulation;
        extend: /.at.unit.test.UnitTest.new("Race") with: {
          def testOrder() {
            simulate: { |world|
              def vm := world.start("racing", {
                def log := "";
                def add(text) { log := log + text };
                ["a", "b"].each: { |text| def main := self; actor: { |main, text| main<-add(text) } }
              });
              world.always: "a comes first" holds: { vm.ask: { !log.startsWith("b") } }
            } seeds: 200
          };
        }"#;
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("race.at"), test).unwrap();
    let command = || {
        let mut command = iat(folder.path());
        command.args(["--test", "race.at"]);
        command
    };
    let found = Run::of(&mut command());
    let verdict =
        |run: &Run| run.stdout.lines().find(|line| line.contains("testOrder")).map(String::from);
    let line = verdict(&found).unwrap();
    assert!(line.contains("it does not always hold that a comes first"), "{line}");

    let setting = line.split_once("AT_REPLAY=").unwrap().1.trim_end_matches(')');
    assert!(!setting.contains(','), "{setting}");
    let replay = Run::of(command().env("AT_REPLAY", setting).env("AT_DIAGRAM", "race.html"));
    assert_eq!(verdict(&replay), Some(line));
    assert!(fs::read_to_string(folder.path().join("race.html")).unwrap().contains("a comes first"));
}
