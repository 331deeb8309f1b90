//! Regular expressions mean what they do in the JDK.

use crate::process::jdk;
use crate::run;

#[test]
fn generated_patterns_match_replace_and_split_as_in_the_jdk() {
    if jdk::is_missing() {
        return;
    }
    let program = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/patterns.at");
    let run = run(&["-q", program, "1500", "1"]);
    let compared = run.stdout.strip_prefix("compared ").and_then(|rest| rest.lines().next());
    let compared: usize = compared.expect(&run.stdout).parse().unwrap();
    assert!(compared > 1400, "{}{}", run.stdout, run.stderr);
}

#[test]
fn look_around_works_on_texts_of_megabytes() {
    let program = r#"def times(text, n) { (table: n fill: { |i| text }).implode() };
        def long := times("hello world ", 200000);
        def found := [];
        (times(long, 5) + "$12").find: "(?<=\\$)\\d+" do: { |match| found := found + [match] };
        [long ~= "(?s)(?!.*secret).*", long ~= "(?=h).*(?<=d )", long ~= "([a-z]+) .*\\1x", found]"#;
    run(&["-qpe", program]).ends(0, &[r#"[true, true, false, ["12"]]"#], &[]);
}
