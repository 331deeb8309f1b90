//! The runner, with shell scripts in place of `iat` and its peers.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::Mutex;

fn run(scripts: &[(&str, &str)], arguments: &[&str]) -> (bool, String) {
    measure("towers", scripts, arguments)
}

/// Runs a benchmark with only the given scripts on the path, and answers its success and its table.
fn measure(name: &str, scripts: &[(&str, &str)], arguments: &[&str]) -> (bool, String) {
    // A script cannot be executed while another test's fork still holds it open for writing.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let folder = tempfile::tempdir().unwrap();
    for (name, script) in scripts {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, format!("#!/bin/sh\n{script}\n")).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let output = Command::new(env!("CARGO_BIN_EXE_benches"))
        .args([name, "--iat", "iat", "--engines", ".", "--output", "."])
        .args(arguments)
        .env("PATH", folder.path())
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(fs::read_to_string(folder.path().join("results.svg")).unwrap().ends_with("</svg>\n"));
    (output.status.success(), fs::read_to_string(folder.path().join("results.md")).unwrap())
}

const ANSWER: &str = "echo 'size 1: 7'";

#[test]
fn a_missing_peer_is_skipped_with_a_word() {
    let (passed, table) = run(&[("iat", ANSWER), ("node", ANSWER)], &[]);
    assert!(
        passed && table.contains("LuaJIT skipped") && table.contains("iat / Node.js"),
        "{table}"
    );
}

#[test]
fn an_installed_engine_is_preferred_and_its_version_is_told() {
    let engine = |version| format!("[ \"$1\" = --version ] && echo {version} || {ANSWER}");
    let (installed, on_the_path) = (engine("9.1"), engine("8.2"));
    let scripts = [
        ("iat", ANSWER),
        ("node_modules/@oven/bun-linux-x64/bin/bun", &installed),
        ("bun", &on_the_path),
        ("node", &on_the_path),
    ];
    let (passed, table) = measure("invoices", &scripts, &["--runs", "1"]);
    assert!(passed && table.contains("Node.js 8.2, Bun 9.1"), "{table}");
    assert!(table.contains("## applications: peak") && table.contains("iat / faster"), "{table}");
}

#[test]
fn twins_must_agree() {
    let (passed, table) = run(&[("iat", ANSWER), ("node", "echo 'size 1: 8'")], &[]);
    assert!(!passed && table.contains("the results differ"), "{table}");
}

#[test]
fn a_failed_run_is_reported_with_its_error() {
    let (passed, table) = run(&[("iat", "echo 'size 1: 7'; echo broken >&2; exit 3")], &[]);
    assert!(!passed && table.contains("exit status: 3; broken"), "{table}");
}

#[test]
fn a_run_is_stopped_at_the_time_limit() {
    let endless = [("iat", "while :; do :; done")];
    let (passed, table) = run(&endless, &["--time-limit", "1", "--skip-interpreter"]);
    assert!(!passed && table.contains("over 1 s"), "{table}");
}

#[test]
fn the_original_is_told_to_exit_after_its_result() {
    let shell = "echo starting; echo 'size 1: 7'; read line; [ \"$line\" = 'system.exit()' ]";
    let (passed, table) = run(&[("iat", ANSWER), ("old", shell)], &["--original", "old"]);
    assert!(passed && table.contains("original / iat"), "{table}");
}

#[test]
fn an_operation_fails_only_if_it_grows_faster_than_its_work() {
    // The arguments are `-q FILE NAME SIZE`.
    let iat = r#"[ "$3" = removeSlot ] && n=$(($4 * $4)) || n=$4; echo "milliseconds: $n""#;
    let (passed, table) = measure("operations", &[("iat", iat)], &["--runs", "1"]);
    let (rows, failures) = table.split_once("## failures").expect(&table);
    assert!(
        !passed && rows.contains("objects: defineField") && rows.contains(" 10.0 |"),
        "{table}"
    );
    assert_eq!(failures.trim().lines().count(), 1, "{table}");
    assert!(failures.contains("removeSlot") && failures.contains("100.0 times as long"), "{table}");
}
