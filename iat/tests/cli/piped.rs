//! Runs without a terminal: piped input, exit statuses and closed streams.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::process::{IAT, Run};
use crate::{Folder, run};

/// Defines `echo()`, which prints lines until the input ends.
const ECHO: &str = r#"def echo() {
  system.readNextLine: { |line|
    if: nil == line then: { system.println("end") } else: { system.println("read " + line); echo() }
  } catch: { |e| nil }
}"#;
const ENDLESS: &str = "def spinner := actor: { def spin() { self<-spin() } }; spinner<-spin()";

fn pipe(input: &str) -> Run {
    Folder::new().pipe(&["-q"], input)
}

#[test]
fn lines_are_evaluated_in_the_scope_of_the_program() {
    Folder::new()
        .pipe(&["-qe", "def x := 6"], "def y := 7\n\n// a note\nx * y")
        .prints(&["6", "7", "42"]);
}

#[test]
fn prompts_are_shown_unless_quiet() {
    let run = Folder::new().pipe(&[], "1\n2\n");
    assert!(run.stdout.ends_with("\n>>>1\n>>>2\n"), "{run:?}");
}

#[test]
fn an_entry_may_take_several_lines() {
    pipe("[1,\n\n2]\n3 +\n4\n\"{\"\n/* a\nb */\n").prints(&["[1, 2]", "7", "\"{\""]);
}

#[test]
fn an_unfinished_last_entry_is_an_error() {
    pipe("1\n[2,\n").ends(1, &["1"], &["error"]);
    pipe("/* never closed").ends(1, &[], &["never closed"]);
}

#[test]
fn a_failed_line_sets_the_status_and_the_rest_still_run() {
    pipe("absent\n2\n").ends(1, &["2"], &["absent", "<shell>:1:1"]);
    pipe(":nothing\n2\n").ends(1, &["2"], &["`:nothing` is not a command"]);
    pipe(":l absent\n:l\n2\n:q\n").ends(1, &["2"], &["cannot read absent", "needs the name"]);
}

#[test]
fn quit_ignores_later_lines_and_pending_work() {
    pipe("1\n:q\n2\n").prints(&["1"]);
    pipe(&format!("{ECHO}; {ENDLESS}\n:quit\n")).prints(&["nil"]);
}

#[test]
fn load_defines_at_the_top_level() {
    let folder = Folder::new().with("a.at", "def a := 1").with("b c.at", "def b := 2");
    folder.pipe(&["-q"], ":l a\n:load b c.at\na + b\n").prints(&["1", "2", "3"]);
}

#[test]
fn help_lists_the_commands() {
    assert!(pipe(":help\n").stdout.contains(":load FILE"));
}

#[test]
fn an_error_in_the_program_exits_at_once() {
    let folder = Folder::new().with("main.at", format!("{ENDLESS};\nsystem.println(1);\nabsent"));
    let run = folder.pipe(&["-q", "main.at"], "2\n");
    run.ends(1, &["1"], &["main.at:3:1"]);
    assert!(!run.stderr.contains('\x1b'), "a pipe gets no colour");
}

#[test]
fn only_the_main_actors_later_errors_set_the_status() {
    run(&["-qe", "(object: { def f() { absent } })<-f()"]).ends(1, &["nil"], &["absent"]);
    run(&["-qe", "(actor: { def f() { absent } })<-f()"]).ends(0, &["nil"], &["absent"]);
}

#[test]
fn pending_work_runs_after_the_input_ends() {
    let code =
        "import /.at.support.timer; when: 20.millisec elapsed: { system.println(\"late\") }; 1";
    run(&["-qe", code]).prints(&["1", "late"]);
    run(&["-qpe", code]).prints(&["1", "late"]);
}

#[test]
fn a_waiting_program_gets_the_lines_and_then_nil() {
    let code = format!("{ECHO}; echo(); 0");
    for flags in ["-qe", "-qpe"] {
        let run = Folder::new().pipe(&[flags, &code], b"(\r\n\n:q\ncaf\xe9".as_slice());
        run.prints(&["0", "read (", "read ", "read :q", "read café", "end"]);
    }
}

#[test]
fn the_shell_gets_the_lines_that_no_program_wants() {
    let entry = "system.readNextLine: { |line| system.println(line) } catch: { |e| nil }; 0";
    pipe(&format!("{entry}\n1 + 1\n1 + 1\n")).prints(&["0", "1 + 1", "2"]);
}

#[test]
fn a_program_that_asks_late_still_gets_its_lines() {
    let work = "def start := now(); while: { now() - start < 1500 } do: { nil }";
    let code = format!("(actor: {{ {ECHO}; def go() {{ {work}; echo() }} }})<-go()");
    Folder::new().pipe(&["-qe", &code], "a\n").prints(&["nil", "read a", "end"]);
}

#[test]
fn endless_activity_holds_up_neither_readers_nor_entries() {
    let code = format!(
        "{ENDLESS}; system.readNextLine: {{ |line| system.println(line); system.exit() }} catch: {{ |e| nil }}; 0"
    );
    Folder::new().pipe(&["-qe", &code], "a\n").prints(&["0", "a"]);
    pipe(&format!("{ENDLESS}\n1\n2\nsystem.exit()\n")).prints(&["nil", "1", "2"]);
}

#[test]
fn a_closed_output_pipe_ends_the_run_silently() {
    let mut command = Command::new(IAT);
    command.args(["-qpe", "while: { true } do: { system.println(1) }"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(141), Vec::new()));
}

#[test]
fn the_first_example_is_the_readmes_and_ends_by_itself() {
    let program = include_str!("../../../examples/greeters.at");
    let (_comment, code) = program.split_once('\n').unwrap();
    assert!(include_str!("../../../README.md").contains(code));
    let run = Folder::new().with("greeters.at", program).run(&["-q", "greeters.at"]);
    let mut greetings: Vec<_> =
        run.stdout.lines().filter(|line| line.starts_with("Hello")).collect();
    greetings.sort();
    assert_eq!(
        (run.status, greetings),
        (Some(0), vec!["Hello Alice from Bob", "Hello Bob from Alice"])
    );
}
