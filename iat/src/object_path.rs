//! The names in the lobby, from `-o`, `AT_OBJECTPATH` and `AT_HOME`.

use std::env::{self, VarError};
use std::path::{self, Path, PathBuf};

use crate::arguments::pairs;

/// Names and the absolute folders that they stand for, in order of precedence.
#[derive(Clone, Default)]
pub struct ObjectPath(pub Vec<(String, PathBuf)>);

impl ObjectPath {
    /// Reads `NAME=FOLDER` entries. Every folder must exist.
    pub fn parse(list: &str) -> Result<ObjectPath, String> {
        let entry = |(name, path): (&str, &str)| Ok((name.to_owned(), folder(Path::new(path))?));
        pairs(list, "NAME=FOLDER")?.into_iter().map(entry).collect::<Result<_, _>>().map(ObjectPath)
    }

    /// The value of `AT_OBJECTPATH`.
    pub fn from_environment() -> Result<ObjectPath, String> {
        let parsed = match env::var("AT_OBJECTPATH") {
            Ok(list) => ObjectPath::parse(&list),
            Err(VarError::NotPresent) => Ok(ObjectPath::default()),
            Err(VarError::NotUnicode(_)) => Err("it is not valid Unicode".into()),
        };
        parsed.map_err(|problem| format!("AT_OBJECTPATH: {problem}"))
    }

    /// The sub-folders of `home` under their own names.
    pub fn of_home(home: &Path) -> Result<ObjectPath, String> {
        let entries = home
            .read_dir()
            .map_err(|error| format!("AT_HOME: cannot read {}: {error}", home.display()))?;
        let named = entries
            .flatten()
            .filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.path())));
        Ok(ObjectPath(
            named.filter(|(name, path)| !name.starts_with('.') && path.is_dir()).collect(),
        ))
    }
}

/// The value of `AT_HOME`, unless it is absent or empty.
pub fn home() -> Result<Option<PathBuf>, String> {
    let home = env::var_os("AT_HOME").filter(|home| !home.is_empty());
    home.map(|home| folder(Path::new(&home)).map_err(|problem| format!("AT_HOME: {problem}")))
        .transpose()
}

fn folder(path: &Path) -> Result<PathBuf, String> {
    let absolute = path::absolute(path).ok().filter(|path| path.is_dir());
    absolute.ok_or_else(|| format!("`{}` is not a folder", path.display()))
}
