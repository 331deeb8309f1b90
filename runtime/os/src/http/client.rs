//! Requests to other servers. Each has a connection of its own.

use std::io;
use std::time::Duration;

use hyper::header::{HOST, HeaderValue};
use hyper::{Method, Uri};
use hyper_util::rt::TokioIo;
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio_tungstenite::client_async_with_config;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use super::body::{Limited, Outgoing, with_causes};
use super::headers::{add_content_type, headers_in, lines_of};
use super::socket::{Socket, Transport};
use super::websocket::Endpoint;
use super::{FOR_EVER, duration_in, tuple_in};
use crate::request::{Data, Request, explain, size_in};
use crate::sockets::{self, socket_thread, within};
use crate::tls::Trust;

/// The schemes of a protocol's URLs.
struct Schemes {
    plain: &'static str,
    secure: &'static str,
}

const HTTP: Schemes = Schemes { plain: "http", secure: "https" };
const WEB_SOCKET: Schemes = Schemes { plain: "ws", secure: "wss" };

/// The server that a URL names.
struct Origin {
    host: String,
    port: u16,
    /// Nothing for a connection without TLS.
    trust: Option<Trust>,
}

impl Origin {
    fn of(
        vm: &mut Vm,
        url: Value,
        schemes: &Schemes,
        trusted: Value,
    ) -> Result<(Origin, Uri), Throw> {
        let (text, trust) = (vm.text(&url)?, Trust::of(vm, trusted)?);
        Origin::parse(text, schemes, trust).map_err(|problem| {
            vm.raise(Builtin::IllegalArgument, format!("cannot use the URL {text:?}: {problem}"))
        })
    }

    fn parse(url: &str, schemes: &Schemes, trust: Trust) -> Result<(Origin, Uri), String> {
        let uri = url.parse::<Uri>().map_err(|error| error.to_string())?;
        let (default_port, trust) = match uri.scheme_str() {
            Some(scheme) if scheme == schemes.plain => (80, None),
            Some(scheme) if scheme == schemes.secure => (443, Some(trust)),
            _ => {
                return Err(format!(
                    "it must start with {}:// or {}://",
                    schemes.plain, schemes.secure
                ));
            }
        };
        let Some(authority) = uri.authority().filter(|own| !own.host().is_empty()) else {
            return Err("it has no host".into());
        };
        // `Uri` takes a port that it cannot read for no port at all.
        let port = match authority.as_str().strip_prefix(authority.host()) {
            _ if authority.as_str().contains('@') => {
                return Err("a user's name belongs in the header Authorization".into());
            }
            Some("") => default_port,
            _ => authority.port_u16().ok_or("a port is a number from 0 to 65535")?,
        };
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        Ok((Origin { host, port, trust }, uri))
    }

    async fn connect(self, patience: Duration) -> io::Result<Transport> {
        let socket = Socket::new(sockets::connect(&self.host, self.port).await?, patience, None);
        match self.trust {
            Some(trust) => Ok(Box::new(trust.secure(&self.host, socket).await?)),
            None => Ok(Box::new(socket)),
        }
    }
}

/// For an error message. The path and the query may hold secrets.
fn server_of(uri: &Uri) -> &str {
    uri.authority().map_or("", |authority| authority.as_str())
}

struct Fetch {
    origin: Origin,
    message: hyper::Request<Outgoing>,
    timeout: Duration,
    max_body_size: usize,
    streams_body: bool,
}

/// `__httpFetch(asker, method, url, headers, body, trusted, [timeout, maxBodySize, streams])`: the
/// outcome is `[status, headers, body]`.
pub fn fetch(vm: &mut Vm, a: &[Value]) -> Outcome {
    let [timeout, size, streams] = tuple_in(vm, a[6])?;
    let (timeout, max_body_size) = (duration_in(vm, timeout)?, size_in(vm, size)?);
    let (name, (origin, uri)) = (vm.text(&a[1])?, Origin::of(vm, a[2], &HTTP, a[5])?);
    let Ok(method) = name.parse::<Method>() else {
        return Err(vm.raise(Builtin::IllegalArgument, format!("{name:?} is not a method")));
    };
    let mut headers = headers_in(vm, a[3])?;
    add_content_type(&mut headers, a[4]);
    if let (false, Ok(host)) = (headers.contains_key(HOST), HeaderValue::from_str(server_of(&uri)))
    {
        _ = headers.try_insert(HOST, host);
    }
    let thread = socket_thread(vm)?;
    let mut message = hyper::Request::new(Outgoing::of(vm, a[4])?);
    *message.method_mut() = method;
    *message.headers_mut() = headers;
    *message.uri_mut() = target_of(&uri);
    let fetch =
        Fetch { origin, message, timeout, max_body_size, streams_body: streams == Value::TRUE };
    let request = Request::new(vm, a[0]);
    thread.spawn(async move {
        let outcome = within(timeout, fetch.carry_out()).await;
        request
            .finish(outcome.map_err(|e| explain(&format!("fetch from {}", server_of(&uri)), &e)));
    });
    Ok(Value::NIL)
}

/// The path and the query. An empty path is `/`.
fn target_of(uri: &Uri) -> Uri {
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    Uri::builder().path_and_query(format!("{}{query}", uri.path())).build().unwrap_or_default()
}

impl Fetch {
    async fn carry_out(self) -> io::Result<Data> {
        let transport = TokioIo::new(self.origin.connect(self.timeout).await?);
        let mut protocol = hyper::client::conn::http1::Builder::new();
        let handshake = protocol.title_case_headers(true).handshake(transport);
        let (mut sender, connection) = handshake.await.map_err(with_causes)?;
        tokio::spawn(connection);
        let (head, body) =
            sender.send_request(self.message).await.map_err(with_causes)?.into_parts();
        let body = Limited::new(body, self.max_body_size)?;
        let body = if self.streams_body {
            body.streamed(self.timeout, FOR_EVER)
        } else {
            body.whole().await?
        };
        let status = Data::Number(head.status.as_u16().into());
        Ok(Data::Table(vec![status, Data::Text(lines_of(&head.headers)), body]))
    }
}

/// `__httpConnectWebSocket(asker, url, headers, trusted, timeout, [outbox, maxMessageSize])`.
pub fn connect_web_socket(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (origin, uri) = Origin::of(vm, a[1], &WEB_SOCKET, a[3])?;
    let (headers, timeout) = (headers_in(vm, a[2])?, duration_in(vm, a[4])?);
    let (thread, mut endpoint) = (socket_thread(vm)?, Endpoint::of(vm, a[0], a[5])?);
    let (action, config) = (format!("connect to {}", server_of(&uri)), endpoint.config());
    let open = async move {
        let mut offer = uri.into_client_request().map_err(io::Error::other)?;
        for (name, value) in &headers {
            offer.headers_mut().try_append(name, value.clone()).map_err(io::Error::other)?;
        }
        let transport = origin.connect(timeout).await?;
        client_async_with_config(offer, transport, config).await.map_err(io::Error::other)
    };
    thread.spawn(async move {
        match within(timeout, open).await {
            Ok((socket, _)) => endpoint.run(socket).await,
            Err(error) => endpoint.finish(Err(explain(&action, &error))),
        }
    });
    Ok(Value::NIL)
}
