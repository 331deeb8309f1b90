//! The benchmark programs on disk.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// A folder of programs that share their peers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Suite {
    /// Small kernels, which hardly use the library.
    Sequential,
    /// Longer programs that lean on the library.
    Applications,
    Actors,
    /// Programs that are run for their memory alone.
    Memory,
}

impl Suite {
    /// Those whose programs race their twins, in the order of the report.
    pub const COMPARED: [Suite; 3] = [Suite::Sequential, Suite::Applications, Suite::Actors];

    pub fn name(self) -> &'static str {
        match self {
            Suite::Sequential => "sequential",
            Suite::Applications => "applications",
            Suite::Actors => "actors",
            Suite::Memory => "memory",
        }
    }

    fn folder(self) -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("programs").join(self.name())
    }
}

/// An AmbientTalk program. Its twins lie beside it under the same name.
#[derive(Clone)]
pub struct Program {
    pub suite: Suite,
    pub name: String,
    pub default_size: u64,
}

impl Program {
    pub fn load(suite: Suite, name: &str) -> Result<Program> {
        let path = suite.folder().join(name).with_extension("at");
        let text = fs::read_to_string(&path).with_context(|| path.display().to_string())?;
        let default_size = text
            .lines()
            .find_map(|line| {
                line.strip_prefix("def DEFAULT_SIZE := ")?.strip_suffix(';')?.parse().ok()
            })
            .with_context(|| format!("{} does not define DEFAULT_SIZE", path.display()))?;
        Ok(Program { suite, name: name.into(), default_size })
    }

    /// In alphabetical order.
    pub fn all_in(suite: Suite) -> Result<Vec<Program>> {
        let mut programs = Vec::new();
        for entry in fs::read_dir(suite.folder())? {
            if let Some(name) = entry?.file_name().to_string_lossy().strip_suffix(".at") {
                programs.push(Program::load(suite, name)?);
            }
        }
        programs.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(programs)
    }

    pub fn file(&self, extension: &str) -> PathBuf {
        self.suite.folder().join(&self.name).with_extension(extension)
    }

    pub fn matches(&self, filter: &str) -> bool {
        format!("{}/{}", self.suite.name(), self.name).contains(filter)
    }
}
