//! `--java-main` and `--java-jar`: running a Java program, and what it is compiled against.

use std::ffi::OsString;
use std::path::Path;

use clap::Parser;
use java::{Hosted, Program};
use runtime::Runtime;

use crate::arguments::Arguments;
use crate::setup;

/// Writes the jar with the classes of `edu.vub.at`.
pub fn write_jar(path: &Path) -> Result<(), String> {
    std::fs::write(path, java::JAR)
        .map_err(|error| format!("cannot write {}: {error}", path.display()))
}

/// Runs the Java program that `arguments` name. It returns only to say why it cannot.
pub fn run(arguments: &Arguments) -> String {
    let Some(class) = arguments.file() else {
        return "--java-main needs the name of a class".into();
    };
    let program_arguments = arguments.argv();
    // The options before the class's name are the defaults of each VM.
    let mut defaults: Vec<OsString> = std::env::args_os().collect();
    defaults.truncate(defaults.len() - program_arguments.len() - 1);
    defaults.pop_if(|last| last == "--");
    let program = Program {
        class_path: arguments.class_path.clone(),
        class: class.to_string_lossy().into_owned(),
        arguments: program_arguments,
        launcher: Box::new(move |words| launch(&defaults, words)),
    };
    program.run(|| _ = os::flush())
}

fn launch(defaults: &[OsString], words: Vec<String>) -> Result<Hosted, String> {
    let words = defaults.iter().cloned().chain(words.into_iter().map(OsString::from));
    let arguments = Arguments::try_parse_from(words).map_err(|error| {
        let text = error.to_string();
        text.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()
    })?;
    let main = arguments.main()?;
    let runtime =
        Runtime::start(setup::options(&arguments)?).map_err(|report| report.to_string())?;
    Ok(Hosted { runtime, main })
}
