//! Files. One thread does the operations, so they take effect in the order that they were asked.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, mpsc};
use std::time::SystemTime;

use runtime::builtins::{Native, leaf};
use runtime::exception::Outcome;
use runtime::simulation::{FileStatus, Files};
use runtime::value::Value;
use runtime::vm::Vm;

use crate::durable;
use crate::request::{Data, Request, bytes_of, explain};
use crate::unwritten::Unwritten;

/// The most that is read at once. It stops a device or a mistaken path from filling the memory.
const MAX_READ: u64 = 256 << 20;

type Job = Box<dyn FnOnce() + Send>;

/// Each takes `(asker, path)`, and some one more argument.
pub static FUNCTIONS: &[Native] = &[
    // The encoding may be `nil`.
    leaf("__fileReadText", 3, |vm, a| {
        let encoding = if a[2] == Value::NIL { None } else { Some(vm.text(&a[2])?.to_owned()) };
        ask(vm, a, "read", move |files, path| {
            let text = runtime::encodings::decode(&files.read(path)?, encoding.as_deref());
            text.map(Data::Text).map_err(io::Error::other)
        })
    }),
    leaf("__fileReadBytes", 2, |vm, a| {
        ask(vm, a, "read", |files, path| files.read(path).map(Data::Bytes))
    }),
    leaf("__fileReadTable", 2, |vm, a| {
        ask(vm, a, "read", |files, path| files.read(path).map(Data::ByteTable))
    }),
    leaf("__fileList", 2, |vm, a| ask(vm, a, "list", list)),
    leaf("__fileStatus", 2, |vm, a| ask(vm, a, "examine", status)),
    leaf("__fileWrite", 3, |vm, a| {
        let bytes = bytes_of(vm, a[2])?;
        change(vm, a, "write", move |files, path| files.write(path, &bytes))
    }),
    leaf("__fileAppend", 3, |vm, a| {
        let bytes = bytes_of(vm, a[2])?;
        change(vm, a, "append to", move |files, path| files.append(path, &bytes))
    }),
    leaf("__fileReplace", 3, |vm, a| {
        let bytes = bytes_of(vm, a[2])?;
        change(vm, a, "replace", move |files, path| files.replace(path, &bytes))
    }),
    leaf("__fileRename", 3, |vm, a| {
        let destination = PathBuf::from(vm.text(&a[2])?);
        change(vm, a, "rename", move |files, path| files.rename(path, &destination))
    }),
    leaf("__fileRemove", 2, |vm, a| change(vm, a, "remove", |files, path| files.remove(path))),
    leaf("__fileMakeFolder", 2, |vm, a| {
        change(vm, a, "make", |files, path| files.make_folder(path))
    }),
];

fn ask(
    vm: &mut Vm,
    a: &[Value],
    verb: &'static str,
    operation: impl FnOnce(&dyn Files, &Path) -> io::Result<Data> + Send + 'static,
) -> Outcome {
    static JOBS: LazyLock<io::Result<mpsc::Sender<Job>>> = LazyLock::new(|| {
        let (sender, jobs) = mpsc::channel::<Job>();
        let serve = || jobs.into_iter().for_each(|job| job());
        std::thread::Builder::new().name("files".into()).spawn(serve).map(|_| sender)
    });
    let (path, request) = (PathBuf::from(vm.text(&a[1])?), Request::new(vm, a[0]));
    let carry_out = move |files: &dyn Files| {
        operation(files, &path)
            .map_err(|error| explain(&format!("{verb} {}", path.display()), &error))
    };
    if let Some(files) = vm.runtime().simulated_files() {
        request.finish(carry_out(files));
        return Ok(Value::NIL);
    }
    match &*JOBS {
        Ok(jobs) => _ = jobs.send(Box::new(move || request.finish(carry_out(&RealFiles)))),
        Err(error) => request.finish(Err(explain("start the file thread", error))),
    }
    Ok(Value::NIL)
}

/// Like [`ask`], for an operation that an exit waits for.
fn change(
    vm: &mut Vm,
    a: &[Value],
    verb: &'static str,
    operation: impl FnOnce(&dyn Files, &Path) -> io::Result<()> + Send + 'static,
) -> Outcome {
    let unwritten = Unwritten::new(vm.keep_running());
    ask(vm, a, verb, move |files, path| {
        let outcome = operation(files, path);
        drop(unwritten);
        outcome.map(|()| Data::Nil)
    })
}

fn list(files: &dyn Files, path: &Path) -> io::Result<Data> {
    let mut names = files.list(path)?;
    names.sort();
    Ok(Data::Table(names.into_iter().map(Data::Text).collect()))
}

/// `[isFolder, size, modified]`, or `nil` if there is nothing.
fn status(files: &dyn Files, path: &Path) -> io::Result<Data> {
    let FileStatus { is_folder, size, modified } = match files.status(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Data::Nil),
        other => other?,
    };
    let modified = modified.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    Ok(Data::Table(vec![
        Data::Boolean(is_folder),
        Data::Number(size),
        Data::Number(modified.as_millis() as u64),
    ]))
}

/// The operating system's files.
pub struct RealFiles;

impl Files for RealFiles {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if File::open(path)?.take(MAX_READ + 1).read_to_end(&mut bytes)? as u64 > MAX_READ {
            let problem = format!("it is longer than {} MB", MAX_READ >> 20);
            return Err(io::Error::new(ErrorKind::FileTooLarge, problem));
        }
        Ok(bytes)
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        fs::write(path, bytes)
    }

    fn append(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        OpenOptions::new().create(true).append(true).open(path)?.write_all(bytes)
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        durable::replace(path, bytes)
    }

    fn rename(&self, path: &Path, new_path: &Path) -> io::Result<()> {
        fs::rename(path, new_path)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        if fs::symlink_metadata(path)?.is_dir() {
            fs::remove_dir(path)
        } else {
            fs::remove_file(path)
        }
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        durable::make_folder(path)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into())).collect()
    }

    fn status(&self, path: &Path) -> io::Result<FileStatus> {
        let metadata = fs::metadata(path)?;
        Ok(FileStatus {
            is_folder: metadata.is_dir(),
            size: metadata.len(),
            modified: metadata.modified()?,
        })
    }
}
