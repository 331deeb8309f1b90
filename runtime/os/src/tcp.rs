//! TCP servers and clients, on one thread that serves every socket.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use runtime::builtins::{Native, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Notify, Semaphore};

use crate::connection::Connection;
use crate::reading::{Read, Unit};
use crate::request::{Data, Request, bytes_of, explain, size_in};

/// Connections that the system queues for a server: enough for a crowd that returns after a restart.
const BACKLOG: u32 = 4096;
/// Accepted connections that may wait in an actor's mailbox.
const ACCEPTED_AHEAD: usize = 64;
/// The pause after a failure to accept. Lacking descriptors, the next try would fail at once too.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub static DEFAULT_ADDRESS: OnceLock<IpAddr> = OnceLock::new();

/// What a program closes a server with.
struct Server(Arc<Notify>);

pub static FUNCTIONS: &[Native] = &[
    leaf("__tcpListen", 3, listen),
    leaf("__tcpCloseServer", 1, |vm, a| {
        vm.foreign::<Server>(&a[0])?.0.notify_one();
        Ok(Value::NIL)
    }),
    leaf("__tcpConnect", 3, connect),
    // `(asker, connection, unit, limit, repeats)`
    leaf("__tcpRead", 5, |vm, a| {
        let (connection, limit) = (vm.foreign::<Connection>(&a[1])?, size_in(vm, a[3])?);
        let unit = match vm.text(&a[2])? {
            "line" => Unit::Line,
            "bytes" => Unit::Bytes,
            _ => Unit::ByteTable,
        };
        let (request, repeats) = (Request::new(vm, a[0]), a[4] == Value::TRUE);
        connection.read(Read { request, unit, limit, repeats });
        Ok(Value::NIL)
    }),
    leaf("__tcpPause", 2, |vm, a| {
        vm.foreign::<Connection>(&a[0])?.set_paused(a[1] == Value::TRUE);
        Ok(Value::NIL)
    }),
    // `(connection, data, limit)`
    leaf("__tcpWrite", 3, |vm, a| {
        let (bytes, limit) = (bytes_of(vm, a[1])?, size_in(vm, a[2])?);
        let written = vm.foreign::<Connection>(&a[0])?.write(&bytes, limit);
        written.map(|()| Value::NIL).map_err(|error| raise(vm, "write", &error))
    }),
    leaf("__tcpUnsent", 1, |vm, a| {
        let unsent = vm.foreign::<Connection>(&a[0])?.unsent();
        Ok(vm.heap.integer(unsent))
    }),
    leaf("__tcpFlush", 2, |vm, a| {
        vm.foreign::<Connection>(&a[1])?.flush(Request::new(vm, a[0]));
        Ok(Value::NIL)
    }),
    leaf("__tcpClose", 1, |vm, a| {
        vm.foreign::<Connection>(&a[0])?.close();
        Ok(Value::NIL)
    }),
];

fn raise(vm: &mut Vm, action: &str, error: &io::Error) -> Throw {
    vm.raise(Builtin::IOProblem, explain(action, error).to_string())
}

pub fn socket_thread(vm: &mut Vm) -> Result<&'static Handle, Throw> {
    static THREAD: LazyLock<io::Result<Handle>> = LazyLock::new(|| {
        let tokio = Builder::new_current_thread().enable_all().build()?;
        let handle = tokio.handle().clone();
        let serve = move || {
            runtime::actor::prefer_latency();
            tokio.block_on(std::future::pending::<()>())
        };
        std::thread::Builder::new().name("sockets".into()).spawn(serve).map(|_| handle)
    });
    THREAD.as_ref().map_err(|error| raise(vm, "start the socket thread", error))
}

fn port_in(vm: &mut Vm, value: Value) -> Result<u16, Throw> {
    u16::try_from(vm.small(value)?)
        .map_err(|_| vm.raise(Builtin::IllegalArgument, "a port is a number from 0 to 65535"))
}

/// `__tcpListen(asker, address, port)`: answers `[server, address, port]`. Binding does not block.
fn listen(vm: &mut Vm, a: &[Value]) -> Outcome {
    let ip = if a[1] == Value::NIL {
        DEFAULT_ADDRESS.get().copied().unwrap_or(Ipv4Addr::LOCALHOST.into())
    } else {
        let text = vm.text(&a[1])?;
        let refusal = |_| format!("`{text}` is not an IP address");
        text.parse().map_err(refusal).map_err(|why| vm.raise(Builtin::IllegalArgument, why))?
    };
    let (address, thread) = (SocketAddr::new(ip, port_in(vm, a[2])?), socket_thread(vm)?);
    let _context = thread.enter();
    let (listener, port) =
        bind(address).map_err(|error| raise(vm, &format!("listen on {address}"), &error))?;
    let (request, closed) = (Request::new(vm, a[0]), Arc::new(Notify::new()));
    let server = vm.heap.foreign(Server(closed.clone()));
    thread.spawn(async move {
        tokio::select! {
            biased;
            () = closed.notified() => {}
            () = accept(listener, &request) => {}
        }
        request.finish(Ok(Data::Nil));
    });
    let parts = [server, vm.heap.text(&ip.to_string()), vm.heap.integer(port)];
    Ok(vm.heap.table(&parts))
}

fn bind(address: SocketAddr) -> io::Result<(TcpListener, u16)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // A restarted server gets its port back at once. On Windows this would let others steal it.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    let port = socket.local_addr()?.port();
    Ok((socket.listen(BACKLOG)?, port))
}

async fn accept(listener: TcpListener, request: &Request) {
    let credits = Arc::new(Semaphore::new(ACCEPTED_AHEAD));
    while let Ok(credit) = credits.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, peer)) => request.next(opened(stream, peer), credit),
            Err(error) => {
                tracing::warn!(target: "at.network", %error, "cannot accept a TCP connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// `__tcpConnect(asker, host, port)`.
fn connect(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (host, port, thread) = (vm.text(&a[1])?.to_owned(), port_in(vm, a[2])?, socket_thread(vm)?);
    let request = Request::new(vm, a[0]);
    thread.spawn(async move {
        let stream = TcpStream::connect((host.as_str(), port)).await;
        let outcome = stream.and_then(|stream| stream.peer_addr().map(|peer| opened(stream, peer)));
        request.finish(outcome.map_err(|e| explain(&format!("connect to {host}:{port}"), &e)));
    });
    Ok(Value::NIL)
}

/// `[connection, peer's address]`.
fn opened(stream: TcpStream, peer: SocketAddr) -> Data {
    let mut connection = Connection::start(stream);
    let native = Data::Native(Box::new(move |vm| {
        connection.runtime = std::sync::Arc::downgrade(vm.runtime());
        vm.heap.count_foreign(Connection::WORDS);
        vm.heap.foreign(connection)
    }));
    Data::Table(vec![native, Data::Text(peer.to_string())])
}
