//! `--profile`. Samples follow processor time, so a busy machine gives as many as an idle one.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use super::*;

/// `busy()` spends nearly all its time in `inner`, which is inlined when it is compiled.
const BUSY: &str = "
    def inner(x) { ((((x * 48271) % 65521) * x) % 32749 * x) % 16381 };
    def outer(n) { def sum := 0; n.doTimes: { |i| sum := inner(sum + i) }; sum };
    def busy(rounds) { rounds.doTimes: { |round| outer(10000) } };
";

/// Enough work for dozens of samples on a fast machine.
fn rounds(jit: &str) -> u32 {
    if jit == "off" { 200 } else { 3000 }
}

fn graph(folder: &Folder) -> String {
    let svg = fs::read_to_string(folder.path().join("p.svg")).unwrap();
    assert!(svg.starts_with("<?xml") && svg.ends_with("</svg>\n"), "{svg}");
    svg
}

/// The height at which the graph has the function `name`, which must be in it.
fn height_of(svg: &str, name: &str) -> u32 {
    let (_, rest) = svg.split_once(&format!("<title>{name} at ")).expect(svg);
    let y: u32 = rest.split(" y=\"").nth(1).unwrap().split('"').next().unwrap().parse().unwrap();
    u32::MAX - y
}

#[test]
fn both_tiers_show_each_function_on_its_caller_in_any_actor() {
    for jit in ["off", "on", "eager"] {
        let program = format!("actor: {{ {BUSY} busy({}); system.exit() }}", rounds(jit));
        let folder = Folder::new().with("main.at", program);
        let run = folder.run(&["-q", "--jit", jit, "--profile", "p.svg", "main.at"]);
        assert_eq!(run.status, Some(0), "{}", run.stderr);
        assert!(run.stderr.contains("%  inner at main.at:2:9\n"), "{}", run.stderr);
        let svg = graph(&folder);
        let heights = ["busy", "outer", "inner"].map(|name| height_of(&svg, name));
        assert!(heights.is_sorted_by(|a, b| a < b), "{jit}: {svg}");
    }
}

#[test]
fn a_program_that_fails_has_its_profile_and_its_status() {
    let program = format!("{BUSY} def deep(n) {{ deep(n + 1) + 1 }}; busy(3000); deep(1)");
    let folder = Folder::new().with("<a&b>.at", program);
    let run = folder.run(&["-q", "-p", "--profile", "p.svg", "<a&b>.at"]);
    run.ends(1, &[], &["StackOverflow", "inner at <a&b>.at:2:9", "The flame graph is in p.svg"]);
    let svg = graph(&folder);
    assert!(svg.contains("inner at &lt;a&amp;b&gt;.at:2:9") && !svg.contains("<a&"), "{svg}");
}

#[test]
fn a_program_that_a_signal_stops_has_its_profile() {
    let program = format!(
        "{BUSY} busy(3000); system.println(1); /.at.support.timer.when: 600000 elapsed: {{ 2 }}"
    );
    let folder = Folder::new().with("main.at", program);
    let mut iat = Command::new(env!("CARGO_BIN_EXE_iat"));
    iat.current_dir(folder.path()).args(["-q", "--profile", "p.svg", "main.at"]);
    iat.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = iat.spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();
    let kill = format!("kill -TERM {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert_eq!(child.wait().unwrap().code(), Some(143));
    assert!(graph(&folder).contains("<title>inner at main.at:2:9: "));
}

#[test]
fn a_program_too_short_for_samples_still_has_a_graph() {
    let folder = Folder::new();
    folder.run(&["-q", "-p", "--profile", "p.svg", "-e", "6 * 7"]).ends(0, &["42"], &["profile: "]);
    assert!(graph(&folder).contains(" samples</text>"));
}

#[test]
fn a_file_that_cannot_be_written_is_refused_before_the_program_runs() {
    let run = run(&["-p", "--profile", "missing/p.svg", "-e", "system.println(1)"]);
    run.is_refused("cannot write missing/p.svg");
}
