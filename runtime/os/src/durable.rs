//! The changes to files and folders that a power cut must not tear or undo.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// The most symbolic links that are followed from one name, as in Linux. More are taken for a loop.
const MAX_LINKS: usize = 40;

/// Writes a file beside `path` and renames it, so that even a power cut leaves the old contents or
/// the new ones.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Renaming over a symbolic link would replace the link, and not the file.
    let (path, old) = follow_links(path)?;
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(bytes)?;
    if let Some(old) = old {
        #[cfg(unix)]
        copy_owner(&old, draft.as_file());
        #[cfg(target_os = "linux")]
        copy_attributes(&path, draft.as_file());
        // Last, because a write or a change of owner clears the set-user-ID bit.
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    sync_folder(folder)
}

/// Makes a folder and its parents. A file in it is only as durable as they are.
pub fn make_folder(path: &Path) -> io::Result<()> {
    let path = Path::new(".").join(path);
    let new_folders = path.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(&path)?;
    path.ancestors().skip(1).take(new_folders).try_for_each(sync_folder)
}

/// The name at the end of the symbolic links from `path`, and what is there, if anything.
fn follow_links(path: &Path) -> io::Result<(PathBuf, Option<Metadata>)> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..=MAX_LINKS {
        match fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => {
                let target = fs::read_link(&path)?;
                path.pop();
                path.push(target);
            }
            Ok(found) => return Ok((path, Some(found))),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok((path, None)),
            Err(error) => return Err(error),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

/// Keeps as much as this user may: only root can give a file away, and others can choose only
/// among their own groups.
#[cfg(unix)]
fn copy_owner(old: &Metadata, draft: &File) {
    use std::os::unix::fs::{MetadataExt, fchown};
    if fchown(draft, Some(old.uid()), Some(old.gid())).is_err() {
        _ = fchown(draft, None, Some(old.gid()));
    }
}

/// Keeps the access control list, the SELinux label and the user's own attributes, where this user
/// may. The others, such as capabilities and checksums, vouch for the old contents.
#[cfg(target_os = "linux")]
fn copy_attributes(old: &Path, draft: &File) {
    use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr, listxattr};
    /// Linux's limit on a value, and on the list of names.
    const MAX_BYTES: usize = 64 << 10;
    const ACCESS_LIST: &[u8] = b"system.posix_acl_access";

    // The draft may have got a list from its folder that the old file does not have.
    _ = fremovexattr(draft, ACCESS_LIST);
    let (mut names, mut value) = (vec![0; MAX_BYTES], vec![0; MAX_BYTES]);
    let length = listxattr(old, &mut names[..]).unwrap_or(0);
    for name in names[..length].split(|byte| *byte == 0) {
        let is_kept =
            name == ACCESS_LIST || name == b"security.selinux" || name.starts_with(b"user.");
        if is_kept && let Ok(length) = getxattr(old, name, &mut value[..]) {
            _ = fsetxattr(draft, name, &value[..length], XattrFlags::empty());
        }
    }
}

/// Makes the names in a folder durable, unless the system does not allow it there.
fn sync_folder(folder: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        outcome => outcome,
    }
}
