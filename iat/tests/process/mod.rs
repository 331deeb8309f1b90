//! Running the `iat` under test.

pub mod jdk;

use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;

/// The binary.
pub const IAT: &str = env!("CARGO_BIN_EXE_iat");
/// Ends a run that hangs. It is far above any test's need, even in a debug build on a busy machine.
pub const TIME_LIMIT: Duration = Duration::from_secs(120);
/// The variables that change what `iat` does, and that no test inherits.
pub const SETTINGS: [&str; 5] =
    ["AT_HOME", "AT_OBJECTPATH", "CLASSPATH", "JAVA_TOOL_OPTIONS", "NO_COLOR"];

/// What a finished run left behind.
#[derive(Debug)]
pub struct Run {
    /// `None` after a signal or the time limit.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// [`IAT`], unless `IAT_UNDER_TEST` has the absolute path of another, such as a release build.
pub fn under_test() -> OsString {
    std::env::var_os("IAT_UNDER_TEST").unwrap_or(IAT.into())
}

/// A command that runs `iat` in `folder`, with empty input.
pub fn iat(folder: &Path) -> assert_cmd::Command {
    let mut command = assert_cmd::Command::new(under_test());
    command.current_dir(folder).timeout(TIME_LIMIT);
    for name in SETTINGS {
        command.env_remove(name);
    }
    command
}

impl Run {
    /// Runs `command` to its end.
    pub fn of(command: &mut assert_cmd::Command) -> Run {
        let output = command.output().expect("iat starts");
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Run {
            status: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Fails unless the run ended with `status` and `lines` are the `expected` ones.
    pub fn compare(&self, status: i32, lines: &[&str], expected: &[&str]) -> Result<(), String> {
        let mut problems = String::new();
        match self.status {
            Some(actual) if actual == status => {}
            Some(actual) => problems += &format!("the status is {actual} and should be {status}\n"),
            None => problems += "the run crashed, or passed the time limit\n",
        }
        let differs = |&index: &usize| lines.get(index) != expected.get(index);
        for index in (0..lines.len().max(expected.len())).filter(differs).take(5) {
            let [wanted, found] =
                [expected, lines].map(|side| side.get(index).unwrap_or(&"(nothing)"));
            problems += &format!("line {}:\n  expected {wanted}\n  found    {found}\n", index + 1);
        }
        if problems.is_empty() {
            Ok(())
        } else {
            Err(format!("{problems}standard error:\n{}", self.stderr))
        }
    }
}
