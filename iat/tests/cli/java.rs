//! Finding Java and its classes, and the memory that crosses the boundary.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::process::Command;

use crate::Folder;
use crate::process::{Run, jdk};

const GREETER: &str = "package app; public class Greeter { public static int answer = 42; }";

fn run_tool(folder: &Folder, name: &str, arguments: &str) {
    let mut tool = Command::new(jdk::tool(name).unwrap());
    assert!(tool.current_dir(folder.path()).args(arguments.split(' ')).status().unwrap().success());
}

#[test]
fn without_a_jvm_a_class_raises_an_exception_that_says_what_to_install() {
    let folder = Folder::new();
    let program = "def util := jlobby.java.util; system.println(util); util.Vector";
    let mut command = folder.iat();
    command.args(["-qpe", program]).env_remove("JAVA_HOME").env("PATH", folder.path());
    Run::of(&mut command).ends(
        1,
        &["<jpackage:java.util.>"],
        &["SymbiosisFailure", "install JDK 17"],
    );
    Run::of(command.env("JAVA_HOME", folder.path())).ends(
        1,
        &["<jpackage:java.util.>"],
        &["JAVA_HOME is", "install JDK 17"],
    );
}

/// Catches the failure to start, and prints its message.
const START: &str = "try: { jlobby.java.util.Vector } catch: { |e| e.message }";

#[track_caller]
fn advises(command: &mut assert_cmd::Command, advice: &str) {
    let run = Run::of(command.args(["-qpe", START]));
    assert_eq!(run.status, Some(0), "{run:?}");
    assert!(run.stdout.contains(advice) && !run.stdout.contains("install JDK"), "{run:?}");
}

#[test]
fn a_jvm_that_does_not_load_is_to_be_replaced() {
    let library = format!("lib/server/{DLL_PREFIX}jvm{DLL_SUFFIX}");
    let folder = Folder::new().with(&library, "no library");
    advises(folder.iat().env("JAVA_HOME", folder.path()), "its library does not load");
}

#[test]
fn a_jvm_that_refuses_its_options_blames_them() {
    if jdk::is_missing() {
        return;
    }
    // The JVM returns an error for the first, and would end the process for the second.
    for option in ["-XX:+Unheard", "-Xmx1k"] {
        let advice = format!("JAVA_TOOL_OPTIONS is `{option}`");
        advises(Folder::new().iat().env("JAVA_TOOL_OPTIONS", option), &advice);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_jvm_without_address_space_blames_the_limit() {
    if jdk::is_missing() {
        return;
    }
    let folder = Folder::new();
    let mut command = assert_cmd::Command::new("sh");
    command.args(["-c", "ulimit -v 4000000 && exec \"$@\"", "sh", crate::process::IAT]);
    command.current_dir(folder.path()).env("JAVA_TOOL_OPTIONS", "-Xmx8g");
    advises(command.args(["--workers", "1"]), "raise `ulimit -v`");
}

#[test]
fn the_embedded_jar_is_what_its_sources_compile_to() {
    if jdk::is_missing() {
        return;
    }
    let mut java = assert_cmd::Command::new(jdk::tool("java").unwrap());
    java.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../runtime/java/classes"));
    Run::of(java.args(["Build.java", "--check"])).ends(0, &[], &[]);
}

#[test]
fn the_embedded_classes_win_over_those_on_the_class_path() {
    if jdk::is_missing() {
        return;
    }
    let other = "package edu.vub.at.objects.natives;
        public class NATText { public static int atValue(String text) { return 0; } }";
    let folder = Folder::new().with("NATText.java", other);
    run_tool(&folder, "javac", "-d . NATText.java");
    let program = "jlobby.edu.vub.at.objects.natives.NATText.atValue(\"ours\")";
    folder.run(&["-qpe", program]).prints(&["\"ours\""]);
}

#[test]
fn classes_come_from_folders_and_jars() {
    if jdk::is_missing() {
        return;
    }
    let folder = Folder::new().with("Greeter.java", GREETER).with("jars/notes.txt", "");
    run_tool(&folder, "javac", "-d classes Greeter.java");
    run_tool(&folder, "jar", "--create --file jars/app.jar -C classes app");
    let program = ["-qpe", "jlobby.app.Greeter.answer"];
    for path in ["classes", "jars/app.jar", "jars/*"] {
        Run::of(folder.iat().args(["--classpath", path]).args(program)).prints(&["42"]);
    }
    let both = ["--classpath", "jars"];
    Run::of(folder.iat().env("CLASSPATH", "classes").args(both).args(program)).prints(&["42"]);
    folder.run(&program).ends(1, &[], &["ClassNotFound", "app.Greeter"]);
}

#[test]
fn output_of_both_languages_stays_in_order() {
    if jdk::is_missing() {
        return;
    }
    let program = "def lang := jlobby.java.lang; system.println(1);
        lang.System.out.&println.cast(lang.String)(\"2\"); 3";
    crate::run(&["-qpe", program]).prints(&["1", "2", "3"]);
}

/// Runs `program` with two heaps that are too small for all that it makes.
fn runs_in_small_heaps(program: &str) {
    if jdk::is_missing() {
        return;
    }
    let folder = Folder::new();
    let mut command = folder.iat();
    command.env("JAVA_TOOL_OPTIONS", "-Xmx48m").args(["--max-heap", "48M", "-qpe", program]);
    Run::of(&mut command).ends(0, &["nil"], &[]);
}

#[test]
fn a_million_java_objects_are_released() {
    runs_in_small_heaps("1.to: 1000000 do: { |i| jlobby.java.util.ArrayList.new(64) }");
}

#[test]
fn big_java_objects_are_released_promptly() {
    runs_in_small_heaps("1.to: 2000 do: { |i| jlobby.java.nio.ByteBuffer.allocate(1000000) }");
}

#[test]
fn objects_that_java_has_dropped_are_released() {
    runs_in_small_heaps(
        "def cell := jlobby.java.util.concurrent.atomic.AtomicReference.new();
        1.to: 300000 do: { |i| def ballast[32] { i }; cell.set(ballast) }",
    );
}
