//! Child processes. The socket thread serves their pipes, and waits for them to end.

mod group;

use std::io;
use std::path::{self, Path};
use std::process::{ExitStatus, Stdio};

use runtime::builtins::{Native, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::io::{AsyncRead, AsyncWriteExt};
use tokio::process::{ChildStdin, Command};
use tokio::sync::{mpsc, watch};

pub use self::group::terminate_children;
use self::group::{Group, Signal};
use crate::connection::State;
use crate::reading::{self, Read, Unit};
use crate::request::{Data, Request, bytes_of, explain, size_in};
use crate::sockets::socket_thread;

/// About how much memory a stream takes, so that a collection comes before many forgotten ones do.
const STREAM_WORDS: usize = 1024;

/// The program's end of a child. Dropping it ends the child's input.
struct Child {
    input: mpsc::UnboundedSender<Input>,
    signals: mpsc::UnboundedSender<Signal>,
}

enum Input {
    Write(Vec<u8>, Request),
    End,
}

/// The program's end of a child's output or errors. Dropping it discards the rest.
struct Stream {
    reads: mpsc::UnboundedSender<Read>,
    state: watch::Sender<State>,
}

pub static FUNCTIONS: &[Native] = &[
    leaf("__childStart", 6, start),
    // `(asker, child, data)`
    leaf("__childWrite", 3, |vm, a| {
        let (child, bytes) = (vm.foreign::<Child>(&a[1])?, bytes_of(vm, a[2])?);
        if let Err(refused) = child.input.send(Input::Write(bytes, Request::new(vm, a[0]))) {
            refused.0.refuse();
        }
        Ok(Value::NIL)
    }),
    leaf("__childCloseInput", 1, |vm, a| {
        _ = vm.foreign::<Child>(&a[0])?.input.send(Input::End);
        Ok(Value::NIL)
    }),
    leaf("__childTerminate", 1, |vm, a| signal(vm, a[0], Signal::Terminate)),
    leaf("__childKill", 1, |vm, a| signal(vm, a[0], Signal::Kill)),
    // `(asker, stream, wantsLines, limit, repeats)`
    leaf("__childRead", 5, |vm, a| {
        let (stream, limit) = (vm.foreign::<Stream>(&a[1])?, size_in(vm, a[3])?);
        let unit = if a[2] == Value::TRUE { Unit::Line } else { Unit::Bytes };
        let (request, repeats) = (Request::new(vm, a[0]), a[4] == Value::TRUE);
        if let Err(refused) = stream.reads.send(Read { request, unit, limit, repeats }) {
            refused.0.request.finish(Ok(Data::Nil));
        }
        Ok(Value::NIL)
    }),
    leaf("__childDiscard", 1, |vm, a| {
        vm.foreign::<Stream>(&a[0])?.state.send_replace(State::Closed);
        Ok(Value::NIL)
    }),
    // Bytes as a text, with U+FFFD for what is not UTF-8.
    leaf("__childText", 1, |vm, a| {
        let text = String::from_utf8_lossy(vm.bytes(&a[0])?);
        Ok(vm.heap.text(&text))
    }),
];

fn signal(vm: &mut Vm, child: Value, signal: Signal) -> Outcome {
    _ = vm.foreign::<Child>(&child)?.signals.send(signal);
    Ok(Value::NIL)
}

/// `__childStart(asker, program, arguments, folder, variables, inheritsVariables)`, which is the only
/// way to start one. The asker gets `[child, output, errors, process id]`, and then `[status, signal]`.
fn start(vm: &mut Vm, a: &[Value]) -> Outcome {
    vm.refuse_in_simulation("child processes")?;
    let program = vm.text(&a[1])?;
    let mut command = Command::new(from_own_folder(program));
    let mut action = format!("start {program}");
    for argument in vm.table(&a[2])? {
        command.arg(vm.text(argument)?);
    }
    if a[3] != Value::NIL {
        let folder = vm.text(&a[3])?;
        command.current_dir(folder);
        action += &format!(" in {folder}");
    }
    if a[5] != Value::TRUE {
        command.env_clear();
    }
    for variable in vm.table(&a[4])? {
        set_variable(vm, &mut command, variable)?;
    }
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());

    let (thread, request) = (socket_thread(vm)?, Request::new(vm, a[0]));
    thread.spawn(async move {
        // Starting waits for the disk, which must not hold up the sockets.
        let started = tokio::task::spawn_blocking(|| Group::start(command)).await;
        let outcome = match started.map_err(io::Error::other).flatten() {
            Ok(group) => supervise(group, &request).await.map(ending),
            Err(error) => Err(explain(&action, &error)),
        };
        request.finish(outcome);
    });
    Ok(Value::NIL)
}

/// Systems differ on whether a relative path starts from the child's folder. A bare name is left for
/// the search of `PATH`.
fn from_own_folder(program: &str) -> path::PathBuf {
    match path::absolute(program) {
        Ok(absolute) if program.contains(path::is_separator) => absolute,
        _ => Path::new(program).to_owned(),
    }
}

/// `variable` is `[name, value]`. A value of `nil` removes it.
fn set_variable(vm: &mut Vm, command: &mut Command, variable: &Value) -> Result<(), Throw> {
    let [name, value] = vm.table(variable)? else {
        return Err(vm.mismatch("a name and a value", *variable));
    };
    let name = vm.text(name)?;
    if name.is_empty() || name.contains('=') {
        let problem = format!("`{name}` cannot be the name of an environment variable");
        return Err(vm.raise(Builtin::IllegalArgument, problem));
    }
    if *value == Value::NIL {
        command.env_remove(name);
    } else {
        command.env(name, vm.text(value)?);
    }
    Ok(())
}

/// Hands the child to the program, and passes on signals until it has ended.
async fn supervise(mut group: Group, request: &Request) -> io::Result<ExitStatus> {
    let leader = &mut group.leader;
    let (Some(stdin), Some(stdout), Some(stderr)) =
        (leader.stdin.take(), leader.stdout.take(), leader.stderr.take())
    else {
        unreachable!("all three are pipes");
    };
    let (input, waiting_input) = mpsc::unbounded_channel();
    let (signals, mut waiting_signals) = mpsc::unbounded_channel();
    tokio::spawn(feed(stdin, waiting_input));
    let child = Data::Native(Box::new(|vm| vm.heap.foreign(Child { input, signals })));
    let parts = vec![child, stream(stdout), stream(stderr), Data::Number(group.id.into())];
    request.next(Data::Table(parts), ());
    loop {
        tokio::select! {
            status = group.leader.wait() => return status,
            Some(signal) = waiting_signals.recv() => group.send(signal),
        }
    }
}

fn stream(pipe: impl AsyncRead + Unpin + Send + 'static) -> Data {
    let (reads, waiting) = mpsc::unbounded_channel();
    let state = watch::Sender::new(State::Open);
    tokio::spawn(reading::serve(pipe, waiting, state.subscribe()));
    Data::Native(Box::new(|vm| {
        vm.heap.count_foreign(STREAM_WORDS);
        vm.heap.foreign(Stream { reads, state })
    }))
}

async fn feed(mut pipe: ChildStdin, mut waiting: mpsc::UnboundedReceiver<Input>) {
    while let Some(Input::Write(bytes, request)) = waiting.recv().await {
        let outcome = pipe.write_all(&bytes).await;
        request.finish(outcome.map(|()| Data::Nil).map_err(|e| explain("write to the child", &e)));
    }
    drop(pipe);
    waiting.close();
    while let Some(input) = waiting.recv().await {
        input.refuse();
    }
}

impl Input {
    fn refuse(self) {
        if let Input::Write(_, request) = self {
            request.finish(Err(io::Error::other("cannot write to the child: its input is closed")));
        }
    }
}

/// `[status, signal]`, of which one is `nil`.
fn ending(status: ExitStatus) -> Data {
    #[cfg(unix)]
    let signal = std::os::unix::process::ExitStatusExt::signal(&status);
    #[cfg(not(unix))]
    let signal = None;
    let number = |number: Option<i32>| number.map_or(Data::Nil, |n| Data::Integer(n.into()));
    Data::Table(vec![number(status.code()), number(signal)])
}
