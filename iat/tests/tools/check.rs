//! What `--check` reports, and where it is silent.

use crate::{folder_with, root, run_in};

const MODULE: (&str, &str) = ("shapes.at", "def area(w, h) { w * h }; def unit := 1; self");

/// Checks `program`, whose diagnostics must be these, each as `LINE: start of the message`.
#[track_caller]
fn reports(status: i32, program: &str, expected: &[&str]) {
    let folder = folder_with(&[("main.at", program), MODULE]);
    let run = run_in(folder.path(), &["-o", "app=.", "--check", "main.at"]);
    let lines = Vec::from_iter(run.stderr.lines());
    let found = Vec::from_iter(lines.windows(2).filter_map(|pair| {
        let (line, _) = pair[1].split_once("--> main.at:")?.1.split_once(':')?;
        Some(format!("{line}: {}", pair[0].split_once(": ")?.1))
    }));
    let fits = found.len() == expected.len()
        && found.iter().zip(expected).all(|(found, start)| found.starts_with(start));
    assert!(fits && run.status == Some(status), "{program}\n{found:#?}\n{run:?}");
}

#[test]
fn all_syntax_errors_are_reported() {
    let program = "def a := (1 + ;\ndef f(x y) {\n  x := := 2;\n  g(1,)\n};\ndef b := 2\nb.c(\"\\q\");\n{ |a,| 1 + };\ndef c := é;\nf({ 1";
    let expected = [
        "1: expected an expression",
        "2: expected `,` or `)`",
        "3: expected an expression",
        "4: expected an expression",
        "6: expected `;`",
        "7: unknown escape",
        "8: expected a parameter",
        "8: expected an expression",
        "9: unexpected character",
        "10: this `{` is never closed",
    ];
    reports(1, program, &expected);
}

#[test]
fn code_that_is_nested_too_deeply_gets_one_error() {
    reports(1, &("{".repeat(50_000) + &"}".repeat(50_000)), &["1: this code is nested"]);
}

#[test]
fn names_are_resolved_through_imports_and_the_object_path() {
    reports(0, "import ~.shapes;\narea(unit, 2) + aera(1, 2)", &["2: `aera` is not defined"]);
    reports(
        0,
        "import /.app.shapes alias area := size exclude unit;\nsize(1, 2);\narea;\nunit",
        &["3: `area` is not", "4: `unit` is not"],
    );
    reports(
        0,
        "import /.at.lang.futures;\nmakeFuture();\ncount := 1",
        &["3: there is no variable `count`"],
    );
    reports(0, "import /.at.lang.futurs", &["1: there is no futurs.at"]);
    reports(0, "def a := b;\ndef b := a;\nb", &["1: `b` is not defined"]);
}

#[test]
fn importing_a_module_of_the_library_hides_no_mistake() {
    let index = include_str!("../../../docs/library.md").lines();
    for path in
        index.filter_map(|line| line.strip_prefix("| [`/")?.split_once("`]")).map(|(path, _)| path)
    {
        if !path.contains([',', '`']) {
            reports(0, &format!("import /{path};\nmisspelt"), &["2: `misspelt` is not defined"]);
        }
    }
}

#[test]
fn an_actor_sees_only_what_it_copies() {
    reports(
        0,
        "def [a, b] := [1, 2];\ndef f() { };\nactor: { a + f() };\nactor: { |a| a + b }",
        &["3: `f` is not visible", "4: `b` is not visible"],
    );
}

#[test]
fn arguments_are_counted() {
    let program = "def f(a, b := 1) { a + b };\nf();\nf(1);\nf(@[1, 2, 3]);\n~.shapes.area(1);\nnow(1);\n[1].at();\n\
                   def a := actor: { def m(x) { x } };\na<-m()";
    reports(
        0,
        program,
        &[
            "2: `f` takes 1 to 2 arguments, but gets 0",
            "5: `area` takes 2",
            "6: `now` takes 0",
            "7: `at` takes 1",
            "9: `m` takes 1",
        ],
    );
}

#[test]
fn only_private_definitions_can_be_unused() {
    reports(
        0,
        "def f(x) {\n  def y := 1; def _z; def [a, b] := x; a\n};\ndef g() { g() };\nf(1)",
        &["2: `y` is never used", "4: `g` is never used"],
    );
    reports(0, "def f() { };\nself", &[]);
    reports(0, "def define: body { object: body };\ndefine: { def a := 1; def m() { 2 } }", &[]);
}

#[test]
fn a_block_that_gets_away_may_copy_a_variable_by_its_parameters() {
    reports(0, "def strategy() { def kept := 1; { |kept| kept } }; self", &[]);
    reports(
        0,
        "def f() { def hidden := 1; [].each: { |hidden| } }; self",
        &["1: `hidden` is never"],
    );
}

#[test]
fn an_unused_name_is_no_reason_to_remove_a_call() {
    let folder = folder_with(&[("main.at", "def peer := actor: { }; nil")]);
    let run = run_in(folder.path(), &["--check", "main.at"]);
    assert!(run.stderr.contains("keep only its expression"), "{run:?}");
}

#[test]
fn an_actor_takes_only_asynchronous_messages() {
    let program =
        "def make() { actor: { def m() { } } };\ndef a := make();\na.m();\na<-m();\na == a";
    reports(0, program, &["3: `m` is used synchronously"]);
}

#[test]
fn a_send_that_is_waited_for_needs_a_future() {
    let waiting =
        "when: self<-m() becomes: { |v| v };\nwhen: self<-m()@FutureMessage becomes: { |v| v }";
    reports(
        0,
        &format!("import /.at.lang.futures;\n{waiting}"),
        &["2: this send answers no future"],
    );
    reports(0, &format!("import /.at.lang.futures; enableFutures(true);\n{waiting}"), &[]);
    reports(0, &format!("import /.at.lang.futures; def f() {{ {waiting} }}; self"), &[]);
}

#[test]
fn reflection_silences_it() {
    for program in [
        "eval: (read: \"def x := 1\") in: self; x",
        "import /.unknown.module; x",
        "def o := object: { def m() { x } }; def o.x := 1; o",
        "object: { x } mirroredBy: (mirror: { })",
        "`(x + 1)",
        "object: { def m() { area(1, 2) }; /.at.lang.traits.use: { import ~.shapes } }",
        "def f(n) { n }; def g := &f; g := { }; g()",
    ] {
        reports(0, program, &[]);
    }
}

#[test]
fn the_library_and_the_examples_have_no_warnings() {
    let run = run_in(&root(), &["--check", "runtime/atlib", "examples"]);
    assert_eq!((run.status, &*run.stderr), (Some(0), ""));
}
