//! The files that `--test` and the tools work on.

use std::io;
use std::path::PathBuf;

use walkdir::{DirEntry, WalkDir};

/// The files among `paths`, with each folder replaced by the `.at` files below it, sorted by name.
pub fn find(paths: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    let is_visible = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let mut files = Vec::new();
    for path in paths {
        let before = files.len();
        for entry in WalkDir::new(path).sort_by_file_name().into_iter().filter_entry(is_visible) {
            let entry = entry.map_err(|error| {
                let cause =
                    error.io_error().map_or_else(|| error.to_string(), io::Error::to_string);
                format!("cannot read {}: {cause}", error.path().unwrap_or(path).display())
            })?;
            if !entry.path().is_dir()
                && (entry.depth() == 0 || entry.path().extension() == Some("at".as_ref()))
            {
                files.push(entry.into_path());
            }
        }
        if files.len() == before {
            return Err(format!("there is no .at file in {}", path.display()));
        }
    }
    Ok(files)
}
