//! Each option and environment variable, with good and bad values.

use crate::process::Run;
use crate::{Folder, run};

const WELCOME: &str = concat!("Interactive AmbientTalk Shell, version ", env!("CARGO_PKG_VERSION"));
const HOT: &str =
    "def square(n) { n * n }; def sum := 0; 1.to: 1000 do: { |i| sum := sum + square(i) }; sum";

/// Evaluates `code` quietly, after `flags`.
fn evaluate(flags: &[&str], code: &str) -> Run {
    run(&[flags, &["-q", "-p", "-e", code]].concat())
}

#[test]
fn version_and_help_are_printed() {
    for flag in ["-v", "--version"] {
        run(&[flag]).prints(&[concat!("iat ", env!("CARGO_PKG_VERSION"))]);
    }
    for flag in ["-h", "--help"] {
        let help = run(&[flag]);
        assert_eq!(help.status, Some(0));
        assert!(help.stdout.contains("--objectpath") && help.stdout.contains("AT_HOME"));
    }
}

#[test]
fn the_reference_lists_every_option() {
    let reference =
        concat!(include_str!("../../../docs/iat.md"), include_str!("../../../docs/simulation.md"));
    for option in run(&["-h"]).stdout.split([' ', '\n', '[']).filter(|word| word.starts_with("--"))
    {
        assert!(reference.contains(&format!("`{option}")), "{option}");
    }
}

#[test]
fn quiet_drops_the_welcome_and_the_prompts() {
    run(&["-p", "-e", "6 * 7"]).prints(&[WELCOME, ">>42"]);
    run(&["-qpe", "6 * 7"]).prints(&["42"]);
    run(&["--quiet", "--print", "--nojline", "--eval", "-42"]).prints(&["-42"]);
}

#[test]
fn print_evaluates_no_input() {
    Folder::new().pipe(&["-q", "-p", "-e", "1"], "2\n").prints(&["1"]);
}

#[test]
fn everything_after_the_file_is_the_programs() {
    let folder = Folder::new().with("main.at", "system.argv");
    folder
        .run(&["-q", "main.at", "-h", "a b", "--jit", "--", "é"])
        .prints(&[r#"["-h", "a b", "--jit", "--", "é"]"#]);
    folder.run(&["-q", "main.at"]).prints(&["[]"]);
}

#[test]
fn a_file_name_may_start_with_a_dash() {
    Folder::new().with("-x.at", "1").run(&["-q", "--", "-x.at"]).prints(&["1"]);
}

#[test]
fn eval_ignores_the_file() {
    run(&["-q", "-e", "system.argv", "absent.at", "a"]).prints(&[r#"["a"]"#]);
}

#[test]
fn the_current_namespace_is_the_files_folder() {
    let folder =
        Folder::new().with("app/main.at", "~.part").with("app/part.at", "1").with("part.at", "2");
    folder.run(&["-q", "app/main.at"]).prints(&["1"]);
    folder.run(&["-q", "-e", "~.part"]).prints(&["2"]);
}

#[test]
fn a_missing_file_or_a_folder_is_refused() {
    let folder = Folder::new().with("app/main.at", "1");
    folder.run(&["absent.at"]).is_refused("cannot read absent.at");
    folder.run(&["app"]).is_refused("it is a folder");
    folder.run(&["-i", "absent.at"]).is_refused("cannot read absent.at");
}

#[test]
fn the_init_file_runs_in_every_actor() {
    let folder = Folder::new().with("init.at", "def greet() { system.println(\"hello\") }");
    for flag in ["-i", "--init"] {
        let code = "greet(); actor: { greet(); system.exit() }; nil";
        let run = folder.run(&["-q", flag, "init.at", "-e", code]);
        assert_eq!(run.stdout.matches("hello").count(), 2, "{run:?}");
    }
}

#[test]
fn an_error_in_the_init_file_stops_the_run() {
    for init in ["def (", "absent"] {
        Folder::new().with("init.at", init).run(&["-q", "-i", "init.at", "-e", "1"]).ends(
            1,
            &[],
            &["init.at:1:"],
        );
    }
}

#[test]
fn the_object_path_names_folders_in_the_lobby() {
    let folder = Folder::new().with("one/m.at", "1").with("two/m.at", "2");
    let both = std::env::join_paths(["a=one", "", "b=two"]).unwrap();
    for flag in ["-o", "--objectpath"] {
        Run::of(folder.iat().arg(flag).arg(&both).args(["-qe", "[/.a.m, lobby.b.m]"]))
            .prints(&["[1, 2]"]);
    }
    let with_variable =
        |flags: &[&str]| Run::of(folder.iat().env("AT_OBJECTPATH", "a=one").args(flags));
    with_variable(&["-qe", "/.a.m"]).prints(&["1"]);
    with_variable(&["-o", "a=two", "-qe", "/.a.m"]).prints(&["2"]);
}

#[test]
fn the_folders_in_at_home_join_the_object_path_and_its_prelude_is_not_run() {
    let folder = Folder::new().with("home/demo/m.at", "1").with("home/at/extra.at", "2");
    let folder = folder.with("home/at/init/init.at", "system.println(\"prelude\")");
    let code = "/.at.lang.futures; [/.demo.m, /.at.extra]";
    Run::of(folder.iat().env("AT_HOME", "home").args(["-qe", code])).prints(&["[1, 2]"]);
}

#[test]
fn the_object_path_replaces_library_modules_and_at_home_does_not() {
    let folder = Folder::new().with("home/at/lang/multivalues.at", "1");
    let program = ["-qe", "/.at.lang.futures; 1 == /.at.lang.multivalues"];
    Run::of(folder.iat().args(["-o", "at=home/at"]).args(program)).prints(&["true"]);
    Run::of(folder.iat().env("AT_HOME", "home").args(program)).prints(&["false"]);
}

#[test]
fn malformed_variables_are_refused() {
    let folder = Folder::new();
    Run::of(folder.iat().env("AT_HOME", "absent")).is_refused("AT_HOME: `absent` is not a folder");
    Run::of(folder.iat().env("AT_OBJECTPATH", "lib"))
        .is_refused("AT_OBJECTPATH: `lib` does not have the form");
    Run::of(folder.iat().env("AT_HOME", "").env("AT_OBJECTPATH", "").args(["-qe", "1"]))
        .prints(&["1"]);
}

#[test]
fn malformed_values_are_refused() {
    for (flag, value, reason) in [
        ("-o", "lib", "NAME=FOLDER"),
        ("-o", "=.", "NAME=FOLDER"),
        ("-o", "lib=absent", "`absent` is not a folder"),
        ("-n", "", "a value is required"),
        ("-a", "300.1.1.1", "invalid IP address"),
        ("-l", "all", "LOGGER=LEVEL"),
        ("-l", "all=LOUD", "not one of the levels"),
        ("-l", "at.nothing=WARN", "not one of the loggers"),
        ("--jit", "maybe", "on, off, eager"),
        ("--workers", "0", "1..=1024"),
        ("--workers", "many", "invalid digit"),
        ("--compat", "2.0", "2.19"),
        ("--max-heap", "M", "such as 256M"),
        ("--max-heap", "1.5G", "such as 256M"),
        ("--max-heap", "256", "the least is 1M"),
        ("--max-heap", "99999999999T", "more than this machine"),
        ("--unknown", "1", "unexpected argument"),
    ] {
        run(&[flag, value]).is_refused(reason);
    }
    run(&["-e"]).is_refused("a value is required");
    run(&["-e", "1", "--check", "."]).is_refused("cannot be used with");
}

#[test]
fn tuning_does_not_change_the_result() {
    for flags in
        ["--jit on", "--jit off", "--jit eager", "--workers 3", "--gc-stress", "--max-heap 64m"]
    {
        evaluate(&Vec::from_iter(flags.split(' ')), HOT).prints(&["333833500"]);
    }
}

#[test]
fn network_settings_are_accepted() {
    evaluate(&["-n", "demo", "-a", "127.0.0.1"], "1").prints(&["1"]);
    evaluate(&["--network", "demo", "--ip", "::1"], "1").prints(&["1"]);
}

#[test]
fn compat_lists_methods_as_a_java_hash_table_does() {
    let code = "def o := object: { def one() { }; def two() { }; def three() { }; def four() { } };
        def names() { system.println((reflect: o).listMethods().map: { |method| method.name }) };
        names(); def o.five() { }; def o.six() { }; def o.seven() { }; names()";
    let defined = ["[one, two, three, four]", "[one, two, three, four, five, six, seven]", "nil"];
    evaluate(&[], code).prints(&defined);
    evaluate(&["--compat", "2.19"], code).prints(&defined);
    evaluate(&["--compat", "2.23"], code).prints(&[
        "[two, three, four, one]",
        "[six, four, one, seven, two, three, five]",
        "nil",
    ]);
}

#[test]
fn compat_excludes_the_end_of_a_range() {
    let code = "def last := 0; 1.to: 3 do: { |i| last := i }; last";
    evaluate(&[], code).prints(&["3"]);
    evaluate(&["--compat", "2.19"], code).prints(&["2"]);
}

#[test]
fn a_full_heap_raises_an_exception() {
    let code = "def list := nil; while: { true } do: { list := [list, 1, 2, 3] }";
    evaluate(&["--max-heap", "16M"], code).ends(1, &[], &["memory"]);
}

#[test]
fn statistics_are_printed_however_the_run_ends() {
    evaluate(&["--stats"], "1").ends(0, &["1"], &["collections: ", "turns: "]);
    evaluate(&["--stats"], "absent").ends(1, &[], &["collections: "]);
    evaluate(&["--stats"], "system.exit()").ends(0, &[], &["collections: "]);
}

#[test]
fn dump_ir_shows_only_the_named_function() {
    evaluate(&["--jit", "eager", "--dump-ir", "square"], HOT).ends(0, &["333833500"], &["square"]);
    evaluate(&["--jit", "eager", "--dump-ir", "absent"], HOT).prints(&["333833500"]);
}

#[test]
#[cfg(target_os = "linux")]
fn perf_map_names_compiled_code() {
    use std::process::{Command, Stdio};
    let arguments = ["--jit", "eager", "--perf-map", "-qpe", HOT];
    let mut child =
        Command::new(crate::process::IAT).args(arguments).stdout(Stdio::null()).spawn().unwrap();
    assert!(child.wait().unwrap().success());
    let path = format!("/tmp/perf-{}.map", child.id());
    let map = std::fs::read_to_string(&path).unwrap();
    std::fs::remove_file(path).unwrap();
    assert!(map.contains("square"), "{map}");
}

#[test]
fn loggers_are_silent_until_they_are_turned_on() {
    let logged = |flags: &[&str]| evaluate(&[flags, &["-o", "here=."]].concat(), "1");
    for flags in [&["-d"][..], &["--Xdebug"], &["-l", "all=INFO"], &["--log", "at.init=debug"]] {
        logged(flags).ends(0, &["1"], &["INFO at.init: lobby.here is"]);
    }
    let overridden = std::env::join_paths(["all=INFO", "at.init=WARN"]).unwrap();
    assert!(!logged(&["-l", overridden.to_str().unwrap()]).stderr.contains("at.init"));
    logged(&["-d", "-l", "all=FATAL"]).prints(&["1"]);
    logged(&[]).prints(&["1"]);
}

#[test]
fn check_reports_each_faulty_file_and_runs_nothing() {
    let folder = Folder::new()
        .with("good.at", "system.println(1)")
        .with("a/b.at", "1;\n(")
        .with("c.at", "def");
    folder.run(&["--check", "good.at"]).prints(&[]);
    folder.run(&["--check", "a", "good.at", "c.at"]).ends(1, &[], &["b.at:2:", "c.at:1:"]);
    folder.run(&["--check", "absent.at"]).is_refused("cannot read absent.at");
}

#[test]
fn check_passes_a_file_that_has_only_warnings() {
    let folder = Folder::new().with("down.at", "6.to: 0 do: { |i| i }");
    folder.run(&["--check", "down.at"]).ends(0, &[], &["warning"]);
    folder.run(&["--compat", "2.19", "--check", "down.at"]).prints(&[]);
}

fn unit_test(expected: i32) -> String {
    format!(
        "extend: /.at.unit.test.UnitTest.new(\"sums\") with: {{
           def testSum() {{ self.assertEquals({expected}, 1 + 1) }}
         }}"
    )
}

#[test]
fn the_status_of_test_is_the_verdict() {
    let folder = Folder::new().with("good/a.at", unit_test(2)).with("good/deep/b.at", unit_test(2));
    let folder = folder.with("good/notes.txt", "(").with("good/.hidden/c.at", "(");
    let folder = folder.with("bad.at", unit_test(3)).with("broken.at", "(");
    for (paths, status, verdict) in [
        (&["good"][..], 0, "2 passed, 0 failed"),
        (&["good/a.at", "bad.at"], 1, "1 passed, 1 failed"),
        (&["broken.at", "good"], 1, "2 passed, 1 failed"),
    ] {
        let run = folder.run(&[&["--test"], paths].concat());
        assert_eq!(
            (run.status, run.stdout.lines().last()),
            (Some(status), Some(verdict)),
            "{run:?}"
        );
    }
}

#[test]
fn test_refuses_paths_without_programs() {
    run(&["--test", "absent"]).is_refused("cannot read absent");
    run(&["--test", "."]).is_refused("no .at file");
}

#[test]
fn a_script_prints_only_what_it_prints_and_has_its_input_to_itself() {
    let program =
        r#"system.readNextLine: { |line| system.println("got ", line) } catch: { |e| e }; 42"#;
    let folder = Folder::new().with("job.at", program);
    folder.pipe(&["--script", "job.at"], "1 + 1\n2 + 2\n").prints(&["got 1 + 1"]);
    folder.run(&["-se", "1 / 0"]).ends(1, &[], &["division by zero"]);
    folder.run(&["-s"]).ends(2, &[], &["--script needs a FILE"]);
}
