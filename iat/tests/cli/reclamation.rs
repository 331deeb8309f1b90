//! What a program makes at run time does not pile up. These count what `--stats` says is held.

use crate::run;

/// How many things each program makes, and how many of those may be left.
const MADE: usize = 40_000;
const LEFT: usize = MADE / 2;

/// The evaluated trees, shapes, symbols and bytes of machine code that are held once `program` has
/// run, and the bytes that were compiled.
pub fn held_after(flags: &[&str], program: &str) -> ([usize; 4], usize) {
    let program = format!("def made := {MADE}; {program}");
    let run = run(&[flags, &["-q", "--stats", "-e", &program]].concat());
    assert!(run.stderr.contains(" (0 failed)") && !run.stderr.contains("error"), "{}", run.stderr);
    let numbers = |label: &str| -> Vec<usize> {
        let line = run.stderr.lines().find_map(|line| line.strip_prefix(label)).expect(&run.stderr);
        line.split([' ', '(']).filter_map(|word| word.parse().ok()).collect()
    };
    (numbers("held:").try_into().unwrap(), numbers("functions compiled:")[2])
}

#[track_caller]
fn leaves_little(program: &str) {
    let ([code, shapes, symbols, _], _) = held_after(&[], program);
    assert!(code.max(shapes).max(symbols) < LEFT, "{code}, {shapes} and {symbols}");
}

/// It leaves from within the turn. It makes so much that it has to wait for the freeing on the way.
#[test]
fn evaluated_code_is_freed_in_the_middle_of_a_turn() {
    leaves_little(
        r#"made.doTimes: { |i|
             eval: (read: "deftype T" + i + "; object: { def x" + i + " } taggedAs: [T" + i + "]")
               in: (object: { }) };
           system.exit()"#,
    );
}

#[test]
fn what_is_in_use_is_counted() {
    let ([code, shapes, symbols, _], _) = held_after(
        &[],
        r#"def all := table: made fill: { |i| eval: (read: "{ `s" + i + " }") in: self }; nil"#,
    );
    assert!(code.min(shapes).min(symbols) >= MADE, "{code}, {shapes} and {symbols}");
}

#[test]
fn a_tree_with_many_unquoted_objects_has_one_code_however_often_it_is_evaluated() {
    let ([code, ..], _) = held_after(
        &[],
        "def tree := `({ #(table: 100 fill: { |i| object: { } }) });
         def kept := table: 200 fill: { |i| eval: tree in: self }; nil",
    );
    assert!(code < 10, "{code}");
}

#[test]
fn slots_that_reflection_adds_are_freed_with_their_objects() {
    leaves_little(
        r#"made.doTimes: { |i|
             def [mirror, name] := [reflect: (object: { }), (read: "field" + i).statements[1]];
             mirror.defineField(name, i) }"#,
    );
}

#[test]
fn live_code_does_not_keep_every_set_of_tags_that_it_has_used() {
    leaves_little(
        r#"deftype A; deftype B;
           def make := eval: (read: "{ |tags| object: { } taggedAs: tags }") in: self;
           made.doTimes: { |n|
             make((1 *** 16).map: { |i| def bit := n % 2; n := n /- 2; [A, B][bit + 1] }) }"#,
    );
}

#[test]
fn a_report_names_the_place_of_a_send_whose_code_has_gone() {
    let program = r#"def o := object: { def fail() { 40000.doTimes: { |i| read: "x" + i }; 1 / 0 } };
        eval: (read: " o<-fail()") in: self"#;
    let run = run(&["-q", "-e", program]);
    assert!(run.stderr.contains("in a message sent at <read:>:1:"), "{}", run.stderr);
}

#[test]
fn messages_let_go_of_what_they_carried() {
    leaves_little(
        r#"def echo := actor: { def back(to, value) { to<-next() } };
           def count := 0;
           def next() {
             count := count + 1;
             def fresh := eval: (read: "isolate: { def x" + count + " }") in: (object: { });
             if: count < made then: { echo<-back(self, fresh) }
           };
           next()"#,
    );
}

#[test]
fn unquoted_values_go_with_their_code() {
    // Together they would take 2.4 GB. Each refers to the code that it is in.
    let program = "(made /- 10).doTimes: { |i|
        def holder := object: { def data := table: 75000 fill: { |n| n }; def block };
        holder.block := eval: `({ #holder }) in: (object: { }) }";
    let ([code, ..], _) = held_after(&["--max-heap", "1G"], program);
    assert!(code < LEFT / 10, "{code}");
}

#[test]
fn machine_code_goes_with_its_function() {
    let program = r#"1000.doTimes: { |i| eval: (read: "def s := " + i + "; 9.doTimes: { |n| s := s + n }") in: (object: { }) }"#;
    let ([.., held], compiled) = held_after(&["--jit", "eager"], program);
    assert!(held < compiled / 2, "{held} of {compiled}");
}
