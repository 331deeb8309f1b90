//! The one thread that serves every socket, and how sockets are opened on it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use runtime::exception::Throw;
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::{Builder, Handle};

use crate::request::explain;

/// Connections that the system queues for a server: enough for a crowd that returns after a restart.
const BACKLOG: u32 = 4096;
/// The pause after a failure to accept. Lacking descriptors, the next try would fail at once too.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// A peer that vanishes without a word is noticed after two minutes. The first probe comes soon
/// enough to keep an idle connection in the tables of most address translators.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(10))
    .with_retries(6);

pub static DEFAULT_ADDRESS: OnceLock<IpAddr> = OnceLock::new();

/// The thread, which starts at its first use. Primitives get it from [`socket_thread`].
pub static THREAD: LazyLock<io::Result<Handle>> = LazyLock::new(|| {
    let tokio = Builder::new_current_thread().enable_all().build()?;
    let handle = tokio.handle().clone();
    let serve = move || {
        runtime::actor::prefer_latency();
        tokio.block_on(std::future::pending::<()>())
    };
    std::thread::Builder::new().name("sockets".into()).spawn(serve).map(|_| handle)
});

/// Every primitive that opens a socket asks for the thread here first.
pub fn socket_thread(vm: &mut Vm) -> Result<&'static Handle, Throw> {
    vm.refuse_in_simulation("sockets")?;
    vm.expect_io();
    THREAD.as_ref().map_err(|error| raise(vm, "start the socket thread", error))
}

pub fn raise(vm: &mut Vm, action: &str, error: &io::Error) -> Throw {
    vm.raise(Builtin::IOProblem, explain(action, error).to_string())
}

pub fn port_in(vm: &mut Vm, value: Value) -> Result<u16, Throw> {
    u16::try_from(vm.small(value)?)
        .map_err(|_| vm.raise(Builtin::IllegalArgument, "a port is a number from 0 to 65535"))
}

fn ip_in(vm: &mut Vm, value: Value) -> Result<IpAddr, Throw> {
    if value == Value::NIL {
        return Ok(DEFAULT_ADDRESS.get().copied().unwrap_or(Ipv4Addr::LOCALHOST.into()));
    }
    let text = vm.text(&value)?;
    let refusal = |_| vm.raise(Builtin::IllegalArgument, format!("`{text}` is not an IP address"));
    text.parse().map_err(refusal)
}

/// Binds a server's socket, which does not block. `ip` may be `nil`, and `port` 0.
pub fn listen(vm: &mut Vm, ip: Value, port: Value) -> Result<(TcpListener, SocketAddr), Throw> {
    let address = SocketAddr::new(ip_in(vm, ip)?, port_in(vm, port)?);
    let _context = socket_thread(vm)?.enter();
    bind(address).map_err(|error| raise(vm, &format!("listen on {address}"), &error))
}

fn bind(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // A restarted server gets its port back at once. On Windows this would let others steal it.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    let bound = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, bound))
}

/// `[server, address, port]`, as the primitives that listen answer.
pub fn describe_server(vm: &mut Vm, server: Value, address: SocketAddr) -> Value {
    let parts = [server, vm.heap.text(&address.ip().to_string()), vm.heap.integer(address.port())];
    vm.heap.table(&parts)
}

/// The next client.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => return (tuned(stream), peer),
            Err(error) => {
                tracing::warn!(target: "at.network", %error, "cannot accept a TCP connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

pub async fn connect(host: &str, port: u16) -> io::Result<TcpStream> {
    TcpStream::connect((host, port)).await.map(tuned)
}

fn tuned(stream: TcpStream) -> TcpStream {
    // Small writes are gathered before they get here, so the system need not delay them.
    _ = stream.set_nodelay(true);
    _ = SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE);
    stream
}

/// Gives up on `work` after `limit`.
pub async fn within<T>(
    limit: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| Err(timed_out(limit)))
}

pub fn timed_out(limit: Duration) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, format!("timed out after {} ms", limit.as_millis()))
}
