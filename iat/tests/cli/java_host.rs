//! Java programs that host VMs, with `--java-main`.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use crate::Folder;
use crate::process::{Run, iat, jdk};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/java_host");
const SKETCHPAD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/sketchpad");

/// The class path of these tests: the jar that `iat` writes, and what is compiled against it.
static CLASSES: LazyLock<[String; 2]> = LazyLock::new(|| {
    let folder = env!("CARGO_TARGET_TMPDIR");
    let (jar, classes) = (format!("{folder}/ambienttalk.jar"), format!("{folder}/hosts"));
    Run::of(iat(Path::new(folder)).args(["--java-jar", &jar])).prints(&[]);
    let mut javac = Command::new(jdk::tool("javac").unwrap());
    javac.args(["-Xlint:all", "-Werror", "-encoding", "UTF-8", "-cp", &jar, "-d", &classes]);
    javac.args(["Hosting", "SketchpadDriver"].map(|name| format!("{SOURCES}/{name}.java")));
    assert!(javac.arg(format!("{SKETCHPAD}/Sketchpad.java")).status().unwrap().success());
    [jar, classes]
});

fn host(folder: &Folder, arguments: &[&str]) -> assert_cmd::Command {
    let mut command = folder.iat();
    command.env("LC_ALL", "C.UTF-8").args(["--classpath", &CLASSES[1]]).args(arguments);
    command
}

#[test]
fn each_vm_keeps_its_own_definitions_and_hands_out_interfaces() {
    if jdk::is_missing() {
        return;
    }
    let folder = Folder::new()
        .with("main.at", "[system.argv, greeting]")
        .with("init.at", "def greeting := \"hello\"")
        .with("block.at", "{ greeting.length }");
    Run::of(&mut host(&folder, &["-i", "init.at", "--java-main", "Hosting", "evaluate"])).prints(
        &["40", "[[\"pear\"], \"hello\"]", "41", "first", "[41, \"é😀\"]", "\"apart\"", "7", "5"],
    );
}

#[test]
fn errors_reach_the_host() {
    if jdk::is_missing() {
        return;
    }
    let lines = [
        "\"no parse\"",
        "\"no parse\"",
        "nil",
        "XIllegalOperation",
        "XTypeMismatch",
        "XIllegalArgument",
        "XIllegalArgument",
        "XIOProblem",
    ];
    let folder = Folder::new();
    Run::of(&mut host(&folder, &["--java-main", "Hosting", "fail"])).ends(0, &lines, &["`pear`"]);
}

#[test]
fn the_process_outlasts_main_until_threads_and_vms_are_done() {
    if jdk::is_missing() {
        return;
    }
    let folder = Folder::new();
    Run::of(host(&folder, &["--java-main", "Hosting", "linger"]).write_stdin("a line\n"))
        .prints(&["a line", "hook"]);
}

#[test]
fn a_program_that_cannot_run_says_why() {
    if jdk::is_missing() {
        return;
    }
    let folder = Folder::new();
    let run = |arguments| Run::of(&mut host(&folder, arguments));
    run(&["--java-main"]).is_refused("the name of a class");
    run(&["--java-main", "Absent"]).is_refused("no Java class Absent");
    run(&["--java-main", "java.lang.String"]).is_refused("has no `public static void main");
    run(&["--java-main", "Hosting", "other"]).ends(1, &[], &["IllegalArgumentException: other"]);
    run(&["--java-jar", "absent/at.jar"]).is_refused("cannot write absent/at.jar");

    let mut java = assert_cmd::Command::new(jdk::tool("java").unwrap());
    java.env("CLASSPATH", std::env::join_paths(&*CLASSES).unwrap()).args(["Hosting", "fail"]);
    Run::of(&mut java).ends(1, &[], &["iat --java-main"]);
}

#[cfg(target_os = "linux")]
mod window {
    use std::io::{BufRead, BufReader, Write};
    use std::process::{Child, Command, Stdio};

    use super::{Folder, Run, SKETCHPAD, host, jdk};

    /// An X server without a screen.
    struct Xvfb(Child);

    impl Drop for Xvfb {
        fn drop(&mut self) {
            // It removes its socket only if it is asked to end.
            _ = Command::new("kill").arg(self.0.id().to_string()).status();
            _ = self.0.wait();
        }
    }

    #[test]
    fn strokes_in_a_swing_window_cross_between_two_vms() {
        if jdk::is_missing() {
            return;
        }
        let mut command = Command::new("Xvfb");
        command.args(["-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "800x400x24"]);
        let Ok(mut server) = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().map(Xvfb)
        else {
            assert!(std::env::var_os("CI").is_none_or(|value| value != "true"), "CI needs Xvfb");
            // The test harness hides what `eprintln` prints.
            _ = writeln!(std::io::stderr(), "the test of Swing is skipped: there is no Xvfb");
            return;
        };
        let mut display = String::new();
        BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut display).unwrap();

        let (folder, network) = (Folder::new(), format!("test-{:x}", fastrand::u64(..)));
        let options = ["-a", "127.0.0.1", "-n", &network];
        let mut command = host(&folder, &options);
        command.args(["--java-main", "SketchpadDriver", SKETCHPAD]);
        command.env("DISPLAY", format!(":{}", display.trim())).env_remove("WAYLAND_DISPLAY");
        command.env_remove("AT_NETWORK_KEY").env("XDG_CONFIG_HOME", folder.path());
        let lines = [
            "connected",
            "red's stroke has reached blue",
            "apart",
            "red has blue's stroke: false",
            "blue's stroke has reached red",
        ];
        Run::of(&mut command).ends(0, &lines, &[]);
    }
}
