//! Finding the JVM and the program's classes.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX, EXE_SUFFIX};
use std::env::{self, split_paths};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// What the host puts before `CLASSPATH`.
pub static CLASS_PATH: OnceLock<Option<OsString>> = OnceLock::new();

/// What to do when there is no usable JVM.
pub const ADVICE: &str = "install JDK 17 or newer, and set JAVA_HOME or put `java` on the PATH";

/// A JDK or JRE.
pub struct Installation {
    /// The folder that holds its `bin`.
    pub home: PathBuf,
    /// Its JVM, as a shared library.
    pub library: PathBuf,
}

impl Installation {
    /// The one in `JAVA_HOME`, or else that of the `java` on the `PATH`. The error says what to do.
    pub fn find() -> Result<Installation, String> {
        if let Some(home) = env::var_os("JAVA_HOME").filter(|home| !home.is_empty()) {
            return Installation::at(Path::new(&home)).ok_or_else(|| {
                format!("JAVA_HOME is {}, which has no JVM: {ADVICE}", home.display())
            });
        }
        let launcher = split_paths(&env::var_os("PATH").unwrap_or_default())
            .map(|folder| folder.join(format!("java{EXE_SUFFIX}")))
            .find(|launcher| launcher.is_file());
        let installation = launcher.and_then(|launcher| {
            let beside = launcher.canonicalize().ok();
            beside
                .and_then(|launcher| Installation::at(launcher.parent()?.parent()?))
                .or_else(|| Installation::at(&ask_for_home(&launcher)?))
        });
        installation.ok_or_else(|| format!("jlobby needs Java, and none was found: {ADVICE}"))
    }

    fn at(home: &Path) -> Option<Installation> {
        let library = ["lib/server", "bin/server", "lib/client", "bin/client"]
            .iter()
            .map(|folder| home.join(folder).join(format!("{DLL_PREFIX}jvm{DLL_SUFFIX}")))
            .find(|library| library.is_file())?;
        Some(Installation { home: home.to_owned(), library })
    }
}

/// A version manager's `java` is a script that lives far from the JVM.
fn ask_for_home(launcher: &Path) -> Option<PathBuf> {
    let output = Command::new(launcher).args(["-XshowSettings:properties", "-version"]).output();
    let settings = String::from_utf8(output.ok()?.stderr).ok()?;
    settings.lines().find_map(|line| line.trim().strip_prefix("java.home = ")).map(PathBuf::from)
}

/// The value of `java.class.path`. As with the `java` command, `folder/*` stands for the jars in a
/// folder, and the default is the working directory.
pub fn class_path() -> String {
    let lists = [CLASS_PATH.get().cloned().flatten(), env::var_os("CLASSPATH")];
    let entries = lists.iter().flatten().flat_map(split_paths).flat_map(|entry| {
        if entry.file_name() == Some("*".as_ref()) { jars_beside(&entry) } else { vec![entry] }
    });
    let joined = env::join_paths(entries).unwrap_or_default();
    if joined.is_empty() { ".".into() } else { joined.to_string_lossy().into_owned() }
}

fn jars_beside(wildcard: &Path) -> Vec<PathBuf> {
    let files = wildcard.with_file_name(".").read_dir().into_iter().flatten().flatten();
    let mut jars: Vec<_> = files.map(|file| file.path()).collect();
    jars.retain(|path| path.extension().is_some_and(|suffix| suffix.eq_ignore_ascii_case("jar")));
    jars.sort();
    jars
}
