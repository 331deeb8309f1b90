//! Accepting clients, and the limits on their connections.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use super::body::{Outgoing, with_causes};
use super::headers::PLAIN_TEXT;
use super::socket::{Socket, Transport};
use crate::sockets::{self, within};

/// What hyper may buffer for one connection in each direction, unless a head may be larger.
const BUFFER: usize = 128 << 10;

/// What answers a server's requests.
pub trait Application: Send + Sync + 'static {
    /// `peer` is the client's address.
    fn answer(
        &self,
        request: Request<Incoming>,
        peer: &Arc<str>,
    ) -> impl Future<Output = Response<Outgoing>> + Send;
}

pub struct Settings {
    pub tls: Option<TlsAcceptor>,
    /// Further clients wait in the system's queue.
    pub max_connections: usize,
    pub max_head_size: usize,
    /// How long a client may take over a handshake or a head, stay idle, or take no output.
    pub client_timeout: Duration,
    /// Whether a connection may carry more than one request.
    pub keeps_alive: bool,
}

struct Server<A> {
    settings: Settings,
    application: A,
}

/// Serves until `stop` ends. Returns when the requests that were under way then have been answered.
pub async fn run(
    listener: TcpListener,
    settings: Settings,
    application: impl Application,
    stop: impl Future<Output = ()>,
) {
    let seats = Arc::new(Semaphore::new(settings.max_connections.min(Semaphore::MAX_PERMITS)));
    let (server, stopping) = (Arc::new(Server { settings, application }), watch::Sender::new(()));
    let accept = async {
        while let Ok(seat) = seats.clone().acquire_owned().await {
            let (stream, peer) = sockets::accept(&listener).await;
            let socket = Socket::new(stream, server.settings.client_timeout, Some(seat));
            let (server, stopping) = (server.clone(), stopping.subscribe());
            tokio::spawn(async move {
                if let Err(error) = server.converse(socket, peer.to_string().into(), stopping).await
                {
                    tracing::debug!(target: "at.network", %peer, %error, "an HTTP connection ended");
                }
            });
        }
    };
    tokio::select! {
        biased;
        () = stop => {}
        () = accept => {}
    }
    drop(listener);
    stopping.send_replace(());
    stopping.closed().await;
}

impl<A: Application> Server<A> {
    async fn converse(
        &self,
        socket: Socket,
        peer: Arc<str>,
        mut stopping: watch::Receiver<()>,
    ) -> io::Result<()> {
        let transport: Transport = match &self.settings.tls {
            None => Box::new(socket),
            Some(tls) => tokio::select! {
                stream = within(self.settings.client_timeout, tls.accept(socket)) => Box::new(stream?),
                _ = stopping.changed() => return Ok(()),
            },
        };
        let service = service_fn(|request| async {
            Ok::<_, Infallible>(self.application.answer(request, &peer).await)
        });
        let connection = self.protocol().serve_connection(TokioIo::new(transport), service);
        let mut connection = pin!(connection.with_upgrades());
        tokio::select! {
            biased;
            outcome = &mut connection => return outcome.map_err(with_causes),
            _ = stopping.changed() => {}
        }
        connection.as_mut().graceful_shutdown();
        connection.await.map_err(with_causes)
    }

    fn protocol(&self) -> Builder {
        let mut builder = Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(self.settings.client_timeout)
            .max_header_size(self.settings.max_head_size)
            .max_buf_size(BUFFER.max(self.settings.max_head_size))
            .keep_alive(self.settings.keeps_alive)
            // A client may end its output after the request, and still want the response.
            .half_close(true)
            .title_case_headers(true);
        builder
    }
}

/// A response of the server's own, which also ends the connection.
pub fn refusal(status: StatusCode, reason: impl std::fmt::Display) -> Response<Outgoing> {
    let mut response = Response::new(Outgoing::Whole(format!("{reason}\n").into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, PLAIN_TEXT);
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
