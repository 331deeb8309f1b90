//! Files. One thread does the operations, so they take effect in the order that they were asked.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, mpsc};
use std::time::SystemTime;

use runtime::builtins::{Native, leaf};
use runtime::exception::Outcome;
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
        ask(vm, a, "read", move |path| {
            let text = runtime::encodings::decode(&read(path)?, encoding.as_deref());
            text.map(Data::Text).map_err(io::Error::other)
        })
    }),
    leaf("__fileReadBytes", 2, |vm, a| ask(vm, a, "read", |path| read(path).map(Data::Bytes))),
    leaf("__fileReadTable", 2, |vm, a| ask(vm, a, "read", |path| read(path).map(Data::ByteTable))),
    leaf("__fileList", 2, |vm, a| ask(vm, a, "list", list)),
    leaf("__fileStatus", 2, |vm, a| ask(vm, a, "examine", status)),
    leaf("__fileWrite", 3, |vm, a| {
        let bytes = bytes_of(vm, a[2])?;
        change(vm, a, "write", |path| fs::write(path, bytes))
    }),
    leaf("__fileAppend", 3, |vm, a| {
        let bytes = bytes_of(vm, a[2])?;
        change(vm, a, "append to", move |path| {
            OpenOptions::new().create(true).append(true).open(path)?.write_all(&bytes)
        })
    }),
    leaf("__fileReplace", 3, |vm, a| {
        let bytes = bytes_of(vm, a[2])?;
        change(vm, a, "replace", move |path| durable::replace(path, &bytes))
    }),
    leaf("__fileRename", 3, |vm, a| {
        let destination = PathBuf::from(vm.text(&a[2])?);
        change(vm, a, "rename", |path| fs::rename(path, destination))
    }),
    leaf("__fileRemove", 2, |vm, a| {
        change(vm, a, "remove", |path| match fs::symlink_metadata(path)?.is_dir() {
            true => fs::remove_dir(path),
            false => fs::remove_file(path),
        })
    }),
    leaf("__fileMakeFolder", 2, |vm, a| change(vm, a, "make", durable::make_folder)),
];

fn ask(
    vm: &mut Vm,
    a: &[Value],
    verb: &'static str,
    operation: impl FnOnce(&Path) -> io::Result<Data> + Send + 'static,
) -> Outcome {
    static JOBS: LazyLock<io::Result<mpsc::Sender<Job>>> = LazyLock::new(|| {
        let (sender, jobs) = mpsc::channel::<Job>();
        let serve = || jobs.into_iter().for_each(|job| job());
        std::thread::Builder::new().name("files".into()).spawn(serve).map(|_| sender)
    });
    let (path, request) = (PathBuf::from(vm.text(&a[1])?), Request::new(vm, a[0]));
    match &*JOBS {
        Ok(jobs) => {
            _ = jobs.send(Box::new(move || {
                let explained = |error| explain(&format!("{verb} {}", path.display()), &error);
                request.finish(operation(&path).map_err(explained));
            }));
        }
        Err(error) => request.finish(Err(explain("start the file thread", error))),
    }
    Ok(Value::NIL)
}

/// Like [`ask`], for an operation that an exit waits for.
fn change(
    vm: &mut Vm,
    a: &[Value],
    verb: &'static str,
    operation: impl FnOnce(&Path) -> io::Result<()> + Send + 'static,
) -> Outcome {
    let unwritten = Unwritten::new(vm.keep_running());
    ask(vm, a, verb, move |path| {
        let outcome = operation(path);
        drop(unwritten);
        outcome.map(|()| Data::Nil)
    })
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MAX_READ + 1).read_to_end(&mut bytes)? as u64 > MAX_READ {
        let problem = format!("it is longer than {} MB", MAX_READ >> 20);
        return Err(io::Error::new(ErrorKind::FileTooLarge, problem));
    }
    Ok(bytes)
}

fn list(path: &Path) -> io::Result<Data> {
    let names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into()));
    let mut names = names.collect::<io::Result<Vec<String>>>()?;
    names.sort();
    Ok(Data::Table(names.into_iter().map(Data::Text).collect()))
}

/// `[isFolder, size, modified]`, or `nil` if there is nothing.
fn status(path: &Path) -> io::Result<Data> {
    let metadata = match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Data::Nil),
        other => other?,
    };
    let modified = metadata.modified()?.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    Ok(Data::Table(vec![
        Data::Boolean(metadata.is_dir()),
        Data::Number(metadata.len()),
        Data::Number(modified.as_millis() as u64),
    ]))
}
