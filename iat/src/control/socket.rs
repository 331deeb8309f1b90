//! The control socket's file, and the thread that accepts shells.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use runtime::Runtime;
use socket2::{Domain, SockAddr, Socket, Type};

use super::session;

const BACKLOG: i32 = 16;
/// The pause after a failure to accept. Lacking descriptors, the next try would fail at once too.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The socket's path, and its inode: by the exit, the path may be another process's.
static BOUND: OnceLock<(PathBuf, u64)> = OnceLock::new();

/// Makes the socket, and has all code keep track of its calls. Call it before the runtime starts.
pub fn bind(path: &Path) -> Result<UnixListener, String> {
    runtime::profile::enable();
    listen(path).map_err(|error| format!("cannot listen on {}: {error}", path.display()))
}

fn listen(path: &Path) -> io::Result<UnixListener> {
    remove_if_abandoned(path)?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    // Nobody can connect before `listen`, so there is no moment at which another user could.
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    socket.listen(BACKLOG)?;
    _ = BOUND.set((path.to_owned(), fs::symlink_metadata(path)?.ino()));
    Ok(OwnedFd::from(socket).into())
}

/// Removes the socket that a killed process has left. Anything else stays.
fn remove_if_abandoned(path: &Path) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    if !found.file_type().is_socket() {
        return Err(io::Error::other("it exists, and is not a socket"));
    }
    match UnixStream::connect(path) {
        Ok(_) => Err(io::Error::other("another process listens there")),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) => Err(error),
    }
}

/// For the exit of the process.
pub fn remove_socket() {
    if let Some((path, inode)) = BOUND.get()
        && fs::symlink_metadata(path).is_ok_and(|found| found.ino() == *inode)
    {
        _ = fs::remove_file(path);
    }
}

/// Gives each shell a thread. None of them keeps the process up.
pub fn serve(listener: UnixListener, runtime: &'static Runtime) {
    let accept = move || {
        for stream in listener.incoming() {
            let parser_sized =
                thread::Builder::new().name("control".into()).stack_size(crate::STACK);
            let start = |stream| parser_sized.spawn(move || session::serve(stream, runtime));
            if stream.and_then(start).is_err() {
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    };
    if let Err(error) = thread::Builder::new().name("control".into()).spawn(accept) {
        runtime.console.print_error(&format!("warning: no shell can attach: {error}"));
    }
}
