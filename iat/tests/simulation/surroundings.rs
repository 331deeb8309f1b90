//! What a simulated VM has in place of time, files, input and the rest of the world.

use std::fs;

use crate::process::{Run, iat};
use crate::{lines_of, run, run_in};

#[test]
fn time_jumps_when_all_are_idle() {
    let program = "def start := now();
        /.at.support.timer.when: 600.minutes elapsed: { system.println(now() - start) }";
    assert_eq!(lines_of(program), ["36000000"]);
}

#[test]
fn time_passes_for_those_that_are_never_idle() {
    let spinning =
        r#"def end := now() + 2000; while: { now() < end } do: { }; system.println("out")"#;
    assert_eq!(lines_of(spinning), ["out"]);
    let busy = r#"def isOver := false;
        def spin() { if: isOver then: { system.println("out") } else: { self<-spin() } };
        /.at.support.timer.when: 50 elapsed: { isOver := true };
        spin()"#;
    assert_eq!(lines_of(busy), ["out"]);
}

#[test]
fn a_run_ends_at_its_bounds() {
    let ticking = r#"/.at.support.timer.whenever: 1000 elapsed: { system.print(".") }"#;
    let by_time = run(&["--max-time", "3500ms", "-e", ticking]);
    assert_eq!((by_time.status, &*by_time.stdout), (Some(0), "..."));
    assert!(by_time.stderr.contains("3s 500ms of virtual time"), "{}", by_time.stderr);
    assert_eq!(run(&["--max-turns", "6", "-e", ticking]).stdout, ".....");
}

#[test]
fn an_exit_ends_the_run_with_its_status() {
    let run =
        run(&["--seed", "1", "-e", r#"try: { system.exit(3) } finally: { system.println("no") }"#]);
    assert_eq!((run.status, &*run.stdout), (Some(3), ""));
}

#[test]
fn piped_input_goes_to_the_program() {
    let program = r#"def listen() {
          system.readNextLine: { |line| system.println([line]); if: nil != line then: { listen() } } catch: { |e| e }
        };
        listen()"#;
    let run = Run::of(
        iat(&std::env::temp_dir()).args(["--seed", "1", "-e", program]).write_stdin("a\nb\n"),
    );
    assert_eq!(run.stdout, "[\"a\"]\n[\"b\"]\n[nil]\n");
}

#[test]
fn what_cannot_be_simulated_says_so() {
    let cases = [
        ("jlobby.java.util.Vector", "Java"),
        ("/.at.io.tcp.listen: 0 accept: { |client| client }", "sockets"),
        (r#"/.at.io.tcp.connect("127.0.0.1", 1)"#, "sockets"),
        (r#"/.at.io.child.run("true", [])"#, "child processes"),
        (r#"/.at.io.sqlite.open("data.db")"#, "databases"),
    ];
    for (program, things) in cases {
        let run = run(&["--seed", "1", "-e", program]);
        assert!(run.stderr.contains(&format!("{things} cannot be simulated")), "{run:?}");
    }
}

#[test]
fn files_behave_as_real_ones_and_the_real_ones_stay_as_they_are() {
    let program = r#"import /.at.lang.futures;
        def files := /.at.io.files;
        def steps := [{ files.readText("old/a") }, { files.append("old/a", "+") }, { files.makeFolder("x/y") },
          { files.write("none/b", "") }, { files.rename("old", "x/y/new") }, { files.readText("x/y/new/a") },
          { files.readText("old/a") }, { files.list(".") }, { files.remove("x") }, { files.write("x", "") },
          { files.replace("x/c", "é") }, { files.status("x/../x/c")<-size()@FutureMessage }, { files.list("x") },
          { files.remove("x/c") }, { files.status("x/c") }, { files.makeFolder("old") }, { files.list("old") }];
        def take(i) {
          if: i <= steps.length then: {
            when: steps[i]() becomes: { |value| system.println([value]); take(i + 1) } catch: { |e|
              system.println("refused"); take(i + 1)
            }
          }
        };
        take(1)"#;
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("old")).unwrap();
    fs::write(folder.path().join("old/a"), "kept").unwrap();
    let simulated = run_in(folder.path(), &["--seed", "1", "-e", program]);
    assert_eq!(fs::read_to_string(folder.path().join("old/a")).unwrap(), "kept");
    assert!(!folder.path().join("x").exists());
    let real = run_in(folder.path(), &["-se", program]);
    assert_eq!(real.stdout.lines().count(), 17, "{real:?}");
    assert_eq!(simulated.stdout, real.stdout);
}
