//! The URIs of files. An editor can open only real ones, so a file of the library gets a read-only copy.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::analysis::Environment;
use crate::analysis::workspace::{Location, Workspace};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

pub struct Uris {
    /// The folder for the copies of this version of the library.
    copies: PathBuf,
}

pub fn path_of(uri: &str) -> Option<PathBuf> {
    let path = uri.strip_prefix("file:")?;
    let path = path.strip_prefix("//localhost").or(path.strip_prefix("//")).unwrap_or(path);
    Some(percent_decode_str(path).decode_utf8().ok()?.as_ref().into())
}

impl Uris {
    pub fn new(cache: &Path, environment: &Environment) -> Uris {
        let (mut files, mut hasher) = (environment.library.clone(), DefaultHasher::new());
        files.sort_unstable();
        files.hash(&mut hasher);
        Uris { copies: cache.join(format!("library-{:016x}", hasher.finish())) }
    }

    /// A document that is no file is in a folder that does not exist.
    pub fn location_of(&self, uri: &str) -> Location {
        let Some(path) = path_of(uri) else {
            return Location::Disk(Path::new("<unsaved>").join(uri));
        };
        match path.strip_prefix(&self.copies) {
            Ok(inside) => Location::Library(inside.to_string_lossy().into()),
            Err(_) => Location::of(&path),
        }
    }

    pub fn uri_of(&self, location: &Location, workspace: &Workspace) -> Option<String> {
        let path = match location {
            Location::Disk(path) => path.clone(),
            Location::Library(inside) => self.copy(inside, workspace.library_text(inside)?)?,
        };
        Some(format!("file://{}", utf8_percent_encode(path.to_str()?, ESCAPED)))
    }

    fn copy(&self, inside: &str, text: &str) -> Option<PathBuf> {
        let path = self.copies.join(inside);
        if fs::read(&path).is_ok_and(|bytes| bytes == text.as_bytes()) {
            return Some(path);
        }
        fs::create_dir_all(path.parent()?).ok()?;
        let mut file = tempfile::NamedTempFile::new_in(path.parent()?).ok()?;
        file.write_all(text.as_bytes()).ok()?;
        let mut permissions = file.as_file().metadata().ok()?.permissions();
        permissions.set_readonly(true);
        file.as_file().set_permissions(permissions).ok()?;
        file.persist(&path).ok().map(|_| path)
    }
}
