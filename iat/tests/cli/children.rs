//! Child processes.

use crate::Folder;

/// Runs `code`, whose value is a future for a result, and prints `shown` or the exception.
#[track_caller]
fn check(folder: &Folder, code: &str, shown: &str, expected: &[&str]) {
    let program = format!(
        "import /.at.lang.futures; import /.at.io.child;
         when: (future: {{ |return| return({code}) }}) becomes: {{ |r| system.println({shown}) }} catch: {{ |e|
           def tags := [NotFound, TimedOut, TooLong].filter: {{ |tag| is: e taggedAs: tag }};
           system.println(tags.map: {{ |tag| tag.typeName }}, e.message)
         }}"
    );
    for jit in ["off", "eager"] {
        folder.run(&["--jit", jit, "-se", &program]).prints(expected);
    }
}

#[test]
fn arguments_arrive_as_they_are() {
    let code = r#"run("printf", ["<%s>", "a b", "", "$(touch x) `touch x` *", "é'\""])"#;
    let folder = Folder::new();
    check(&folder, code, "r.output", &["<a b><><$(touch x) `touch x` *><é'\">"]);
    assert!(!folder.path().join("x").exists());
}

#[test]
fn the_result_has_the_status_and_both_streams() {
    let code = r#"run("sh", ["-c", "printf 'out\\377'; printf err >&2; exit 3"])"#;
    let shown = "[r.status, r.signal, r.output, r.errors]";
    check(&Folder::new(), code, shown, &["[3, nil, \"out\u{fffd}\", \"err\"]"]);
}

#[test]
fn more_than_a_pipe_holds_goes_in_and_comes_out() {
    let options = "object: { def input := [0, 255].toBytes.repeat(200000); def asBytes := true }";
    let shown = "r.output == [0, 255].toBytes.repeat(200000)";
    check(&Folder::new(), &format!("run(\"cat\", [], {options})"), shown, &["true"]);
    check(&Folder::new(), &format!("run(\"true\", [], {options})"), "r.status", &["0"]);
}

#[test]
fn it_has_the_folder_and_the_environment_that_it_is_given() {
    let folder = Folder::new().with("inner/note", "found");
    check(
        &folder,
        r#"run("cat", ["note"], object: { def folder := "inner" })"#,
        "r.output",
        &["found"],
    );
    let alone = r#"object: { def environment := object: { def A := "b c" }; def inheritsEnvironment := false }"#;
    check(&folder, &format!("run(\"/usr/bin/env\", [], {alone})"), "r.output.trim", &["A=b c"]);
    let without =
        r#"run("/usr/bin/printenv", ["PATH"], object: { def environment := [["PATH", nil]] })"#;
    check(&folder, without, "r.status", &["1"]);
}

#[test]
fn limits_end_it_even_if_its_own_children_hold_the_pipes() {
    let slow = r#"run("sh", ["-c", "sleep 600 & sleep 600"], object: { def timeout := 50 })"#;
    let killed = "[TimedOut]sh was killed, because it took longer than 50 ms";
    check(&Folder::new(), slow, "r", &[killed]);
    let wordy = r#"run("yes", [], object: { def maxOutput := 10000 })"#;
    let killed = "[TooLong]yes was killed, because it wrote more than 10000 bytes";
    check(&Folder::new(), wordy, "r", &[killed]);
}

#[test]
fn mistakes_are_named() {
    for (code, message) in [
        (
            r#"run("echo hello")"#,
            "[NotFound]cannot start echo hello: No such file or directory (os error 2)",
        ),
        (r#"run("echo", [1])"#, "[]expected a text, but got 1"),
        (
            r#"run("echo", [], object: { def timeout := 0 })"#,
            "[]`timeout` must be a positive number",
        ),
        (
            r#"start("echo", [], object: { def cwd := "" })"#,
            "[]`cwd` is not one of the options, which are folder, environment, inheritsEnvironment",
        ),
        (
            r#"run("echo", [], object: { def environment := [["a=b", "c"]] })"#,
            "[]`a=b` cannot be the name of an environment variable",
        ),
        (
            r#"when: start("cat") becomes: { |cat| cat.closeInput(); cat.write("late") }"#,
            "[]cannot write to the child: its input is closed",
        ),
    ] {
        check(&Folder::new(), code, "r", &[message]);
    }
}

#[test]
fn an_exit_terminates_the_children_that_are_left() {
    let folder = Folder::new();
    let fifo = folder.path().join("fifo");
    assert!(std::process::Command::new("mkfifo").arg(&fifo).status().unwrap().success());
    let script =
        "trap 'echo terminated >fifo; exit' TERM; sleep 60 & echo ready; wait; echo late >fifo";
    let program = format!(
        "import /.at.lang.futures;
         when: /.at.io.child.start(\"sh\", [\"-c\", {script:?}]) becomes: {{ |child|
           when: child.output.readLine() becomes: {{ |line| system.exit(0) }}
         }}"
    );
    folder.run(&["-se", &program]).prints(&[]);
    assert_eq!(std::fs::read_to_string(fifo).unwrap(), "terminated\n");
}
