//! The files of one simulated machine: the real ones, under a layer in memory that takes all changes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use os::RealFiles;
use parking_lot::Mutex;
use runtime::simulation::{FileStatus, Files};

use crate::clock::VirtualClock;

#[derive(Clone)]
enum Entry {
    File(Vec<u8>, SystemTime),
    /// It has nothing of a real folder at its place.
    Folder(SystemTime),
    Removed,
}

pub(crate) struct Disk {
    clock: Arc<VirtualClock>,
    changes: Mutex<BTreeMap<PathBuf, Entry>>,
}

/// The one spelling of `path`, as far as that can be told without following links.
fn plain(path: &Path) -> io::Result<PathBuf> {
    let mut plain = PathBuf::new();
    for component in std::path::absolute(path)?.components() {
        match component {
            Component::ParentDir => _ = plain.pop(),
            other => plain.push(other),
        }
    }
    Ok(plain)
}

impl Disk {
    pub fn new(clock: Arc<VirtualClock>) -> Disk {
        Disk { clock, changes: Mutex::default() }
    }

    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.clock.date()
    }

    /// Whether the real file at `path`, if there is one, can be seen.
    fn shows_real(&self, path: &Path) -> bool {
        let changes = self.changes.lock();
        !path.ancestors().any(|own| changes.contains_key(own))
    }

    fn is_folder(&self, path: &Path) -> io::Result<bool> {
        Ok(self.status(path)?.is_folder)
    }

    /// Puts `entry` at `path`, whose folder must exist.
    fn put(&self, path: &Path, entry: Entry) -> io::Result<()> {
        let path = plain(path)?;
        if !path.parent().map_or(Ok(true), |folder| self.is_folder(folder))? {
            return Err(ErrorKind::NotADirectory.into());
        }
        self.changes.lock().insert(path, entry);
        Ok(())
    }
}

impl Files for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let path = plain(path)?;
        if self.is_folder(&path)? {
            return Err(ErrorKind::IsADirectory.into());
        }
        if let Some(Entry::File(bytes, _)) = self.changes.lock().get(&path) {
            return Ok(bytes.clone());
        }
        RealFiles.read(&path)
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        if self.is_folder(path).unwrap_or(false) {
            return Err(ErrorKind::IsADirectory.into());
        }
        self.put(path, Entry::File(bytes.into(), self.now()))
    }

    fn append(&self, path: &Path, more: &[u8]) -> io::Result<()> {
        if let Some(Entry::File(bytes, modified)) = self.changes.lock().get_mut(&plain(path)?) {
            bytes.extend(more);
            *modified = self.now();
            return Ok(());
        }
        match self.read(path) {
            Ok(bytes) => self.write(path, &[&bytes, more].concat()),
            Err(error) if error.kind() == ErrorKind::NotFound => self.write(path, more),
            Err(error) => Err(error),
        }
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.write(path, bytes)
    }

    fn rename(&self, path: &Path, new_path: &Path) -> io::Result<()> {
        let (path, new_path) = (plain(path)?, plain(new_path)?);
        let is_folder = self.is_folder(&path)?;
        if path == new_path {
            return Ok(());
        } else if new_path.starts_with(&path) {
            return Err(ErrorKind::InvalidInput.into());
        } else if !is_folder {
            self.write(&new_path, &self.read(&path)?)?;
            return self.remove(&path);
        }
        match self.list(&new_path) {
            Ok(names) if !names.is_empty() => return Err(ErrorKind::DirectoryNotEmpty.into()),
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => self.put(&new_path, Entry::Folder(self.now()))?,
        }
        for name in self.list(&path)? {
            self.rename(&path.join(&name), &new_path.join(&name))?;
        }
        self.remove(&path)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        if self.is_folder(path)? && !self.list(path)?.is_empty() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        self.put(path, Entry::Removed)
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        let path = plain(path)?;
        match self.is_folder(&path) {
            Ok(true) => Ok(()),
            Ok(false) => Err(ErrorKind::AlreadyExists.into()),
            Err(_) => {
                path.parent().map_or(Ok(()), |folder| self.make_folder(folder))?;
                self.put(&path, Entry::Folder(self.now()))
            }
        }
    }

    fn list(&self, path: &Path) -> io::Result<Vec<String>> {
        let path = plain(path)?;
        if !self.is_folder(&path)? {
            return Err(ErrorKind::NotADirectory.into());
        }
        let mut names = BTreeSet::new();
        if self.shows_real(&path) {
            names.extend(RealFiles.list(&path)?);
        }
        for (own, entry) in
            self.changes.lock().iter().filter(|(own, _)| own.parent() == Some(&path))
        {
            let name = own.file_name().unwrap_or_default().to_string_lossy();
            match entry {
                Entry::Removed => names.remove(&*name),
                Entry::File(..) | Entry::Folder(_) => names.insert(name.into()),
            };
        }
        Ok(names.into_iter().collect())
    }

    fn status(&self, path: &Path) -> io::Result<FileStatus> {
        let path = plain(path)?;
        if self.shows_real(&path) {
            return RealFiles.status(&path);
        }
        match self.changes.lock().get(&path) {
            Some(Entry::File(bytes, modified)) => {
                Ok(FileStatus { is_folder: false, size: bytes.len() as u64, modified: *modified })
            }
            Some(Entry::Folder(modified)) => {
                Ok(FileStatus { is_folder: true, size: 0, modified: *modified })
            }
            Some(Entry::Removed) | None => Err(ErrorKind::NotFound.into()),
        }
    }
}
