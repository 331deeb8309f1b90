//! TCP servers and clients, with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use runtime::builtins::{Native, leaf};
use runtime::exception::Outcome;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use crate::connection::Connection;
use crate::reading::{Read, Unit};
use crate::request::{Data, Request, bytes_of, explain, size_in};
use crate::sockets::{self, port_in, raise, socket_thread, within};
use crate::tls::{self, Trust};
use crate::wire::Wire;

/// Accepted connections that may wait in an actor's mailbox.
const ACCEPTED_AHEAD: usize = 64;
/// How long the other side may take over a TLS handshake, in which no program can give up on it.
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);

/// What a program closes a server with.
struct Server(Arc<Notify>);

pub static FUNCTIONS: &[Native] = &[
    leaf("__tcpListen", 4, listen),
    leaf("__tcpCloseServer", 1, |vm, a| {
        vm.foreign::<Server>(&a[0])?.0.notify_one();
        Ok(Value::NIL)
    }),
    // `(asker, host, port)`
    leaf("__tcpConnect", 3, |vm, a| connect(vm, a, None)),
    // `(asker, host, port, trusted)`
    leaf("__tcpConnectSecurely", 4, |vm, a| {
        let trust = Trust::of(vm, a[3])?;
        connect(vm, a, Some(trust))
    }),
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

/// `__tcpListen(asker, address, port, identity)`: answers `[server, address, port]`.
fn listen(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (acceptor, thread) = (tls::acceptor_in(vm, a[3])?, socket_thread(vm)?);
    let (listener, address) = sockets::listen(vm, a[1], a[2])?;
    let (request, closed) = (Request::new(vm, a[0]), Arc::new(Notify::new()));
    let server = vm.heap.foreign(Server(closed.clone()));
    thread.spawn(async move {
        tokio::select! {
            biased;
            () = closed.notified() => {}
            () = accept(listener, acceptor, &request) => {}
        }
        request.finish(Ok(Data::Nil));
    });
    Ok(sockets::describe_server(vm, server, address))
}

async fn accept(listener: TcpListener, acceptor: Option<TlsAcceptor>, request: &Request) {
    let (credits, mut handshakes) = (Arc::new(Semaphore::new(ACCEPTED_AHEAD)), JoinSet::new());
    while let Ok(credit) = credits.clone().acquire_owned().await {
        tokio::select! {
            (stream, peer) = sockets::accept(&listener) => match &acceptor {
                None => request.next(opened(plain(stream), peer), credit),
                Some(acceptor) => _ = handshakes.spawn(shake_hands(acceptor.clone(), stream, peer)),
            },
            Some(Ok(outcome)) = handshakes.join_next() => match outcome {
                Ok(connection) => request.next(connection, credit),
                Err(error) => tracing::info!(target: "at.network", %error, "a TLS handshake failed"),
            },
        }
    }
}

async fn shake_hands(
    acceptor: TlsAcceptor,
    stream: TcpStream,
    peer: SocketAddr,
) -> io::Result<Data> {
    let (input, wire) = Wire::split(stream);
    let handshake = acceptor.accept(tokio::io::join(input, wire.clone()));
    let (input, output) = tokio::io::split(within(HANDSHAKE_TIME, handshake).await?);
    Ok(opened(Connection::start(input, output, wire), peer))
}

fn connect(vm: &mut Vm, a: &[Value], trust: Option<Trust>) -> Outcome {
    let (host, port, thread) = (vm.text(&a[1])?.to_owned(), port_in(vm, a[2])?, socket_thread(vm)?);
    let request = Request::new(vm, a[0]);
    thread.spawn(async move {
        let outcome = reach(&host, port, trust).await;
        request.finish(outcome.map_err(|e| explain(&format!("connect to {host}:{port}"), &e)));
    });
    Ok(Value::NIL)
}

async fn reach(host: &str, port: u16, trust: Option<Trust>) -> io::Result<Data> {
    let stream = sockets::connect(host, port).await?;
    let peer = stream.peer_addr()?;
    let Some(trust) = trust else { return Ok(opened(plain(stream), peer)) };
    let (input, wire) = Wire::split(stream);
    let handshake = trust.secure(host, tokio::io::join(input, wire.clone()));
    let (input, output) = tokio::io::split(within(HANDSHAKE_TIME, handshake).await?);
    Ok(opened(Connection::start(input, output, wire), peer))
}

fn plain(stream: TcpStream) -> Connection {
    let (input, wire) = Wire::split(stream);
    Connection::start(input, wire.clone(), wire)
}

/// `[connection, peer's address]`.
fn opened(mut connection: Connection, peer: SocketAddr) -> Data {
    let native = Data::Native(Box::new(move |vm| {
        connection.runtime = std::sync::Arc::downgrade(vm.runtime());
        vm.heap.count_foreign(Connection::WORDS);
        vm.heap.foreign(connection)
    }));
    Data::Table(vec![native, Data::Text(peer.to_string())])
}
