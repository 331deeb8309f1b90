//! The JDK that the tests of Java symbiosis need.

use std::env::consts::EXE_SUFFIX;
use std::io::Write;
use std::path::PathBuf;
use std::sync::LazyLock;

use java::Installation;

/// A program of the JDK, such as `javac`.
pub fn tool(name: &str) -> Result<PathBuf, String> {
    let path = Installation::find()?.home.join(format!("bin/{name}{EXE_SUFFIX}"));
    if path.is_file() { Ok(path) } else { Err(format!("there is no {}", path.display())) }
}

/// Whether the Java tests are skipped, which it says once. With `CI=true` they never are.
pub fn is_missing() -> bool {
    static IS_MISSING: LazyLock<bool> = LazyLock::new(|| {
        let Err(problem) = tool("javac") else { return false };
        let is_optional = std::env::var_os("CI").is_none_or(|value| value != "true");
        assert!(is_optional, "CI must run the Java tests: {problem}");
        // The test harness hides what `eprintln` prints.
        _ = writeln!(std::io::stderr(), "the Java tests are skipped: {problem}");
        true
    });
    *IS_MISSING
}
