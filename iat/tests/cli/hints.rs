//! An error that comes from a newcomer's mistake says so.

use crate::Folder;

fn hint_for(program: &str) -> String {
    let run = Folder::new().with("main.at", program).run(&["-s", "main.at"]);
    assert_eq!(run.status, Some(1), "{}", run.stderr);
    let hint = run.stderr.lines().find_map(|line| line.split_once("= hint: "));
    hint.map_or(String::new(), |(_, hint)| hint.to_owned())
}

#[test]
fn each_trap_has_its_hint() {
    let cases = [
        ("when: nil becomes: { |x| x }", "add `import /.at.lang.futures;`"),
        ("when: 1 elapsed: { }", "add `import /.at.support.timer;`"),
        ("Vector.new()", "add `import /.at.collections.vector;`"),
        ("(extend: (object: { def x := 1 }) with: { def f() { x } }).f()", "write `self.x`"),
        ("true && false", "`a.and: { b }`"),
        ("def a := 1; a + 1 != 3", "Write `(a + b) != c`"),
        ("[1, 2][2 * 5 % 3]", "Write `(a * b) % c`"),
        ("if: true.and: { true } then: { 1 }", "put the call of `and:` in parentheses"),
        ("if: false then: { 1 } else: if: true then: { 2 }", "write `else: { if: ... }`"),
        (
            "def Shape := object: {\n def area() { 1 / 0 };\n def show() { area() } };
             (extend: Shape with: { def area() { 1 } }).show()",
            "as in `self.area`",
        ),
        (
            "def Shape := object: { def show() { area() } };
             (extend: Shape with: { def area() { 1 } }).show()",
            "as in `self.area`",
        ),
        (
            "def n := -1; def next() { n := n + 1 }; next() / next()",
            "evaluated before its receiver",
        ),
    ];
    for (program, hint) in cases {
        assert!(hint_for(program).contains(hint), "{program}: {}", hint_for(program));
    }
}

#[test]
fn code_that_avoids_a_trap_or_is_far_from_the_error_gets_no_hint() {
    for program in ["[1, 2][2 * (5 % 3)]", "[1][(2 * 4) % 3]", "2 * 5 % 3;\n1 / 0", "1 + 5 % 3 / 0"]
    {
        assert_eq!(hint_for(program), "", "{program}");
    }
}
