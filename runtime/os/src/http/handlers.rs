//! A server whose requests are answered by actors.
//!
//! Waking another thread costs a system call, which is as much as a small request takes. So requests
//! and replies both pass through one queue, the *relay*. Its task runs after the connections that
//! are ready, so a worker is woken once for all their requests. A worker in turn wakes the socket
//! thread only for a reply that finds the relay idle.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use frontend::sym;
use hyper::body::{Body, Incoming};
use hyper::header::UPGRADE;
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use parking_lot::Mutex;
use runtime::actor::Reference;
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::sync::{Notify, mpsc, oneshot};

use super::body::{Limited, Outgoing};
use super::headers::{add_content_type, headers_in, lines_of};
use super::server::{self, Application, Settings, refusal};
use super::websocket::{Endpoint, Offer};
use super::{duration_in, tuple_in};
use crate::request::{self, Data, size_in};
use crate::sockets::{self, socket_thread, within};
use crate::tls;

/// What a program closes a server with.
struct Closer(Arc<Notify>);

/// An object that is sent `receive(exchange, method, path, query, headers, body, peer)`.
struct Handler {
    receiver: Arc<Reference>,
    unanswered: AtomicUsize,
}

/// Counts as one of a handler's unanswered requests for as long as it exists.
struct Assignment(Arc<Handler>);

impl Assignment {
    fn new(handler: &Arc<Handler>) -> Assignment {
        handler.unanswered.fetch_add(1, Ordering::Relaxed);
        Assignment(handler.clone())
    }
}

impl Drop for Assignment {
    fn drop(&mut self) {
        self.0.unanswered.fetch_sub(1, Ordering::Relaxed);
    }
}

struct Handlers {
    handlers: Vec<Arc<Handler>>,
    /// Where the search for the least busy one starts, so that equals take turns.
    rotation: AtomicUsize,
    relay: mpsc::UnboundedSender<Relayed>,
    max_body_size: usize,
    streams_bodies: bool,
    client_timeout: Duration,
    handler_timeout: Duration,
}

enum Relayed {
    Question(Question, Exchange),
    Reply(Reply, oneshot::Sender<Reply>),
}

/// A request. It is a copy, since the parts of hyper's would pin the connection's buffer.
struct Question {
    method: Method,
    path: String,
    query: String,
    headers: String,
    body: Data,
    peer: Arc<str>,
}

enum Reply {
    Response(Response<Outgoing>),
    WebSocket(Endpoint, HeaderMap),
}

/// The right to reply to one request.
struct Exchange {
    assignment: Assignment,
    relay: mpsc::UnboundedSender<Relayed>,
    connection: oneshot::Sender<Reply>,
}

/// An exchange in a heap, until it is used.
type OpenExchange = Mutex<Option<Exchange>>;

/// `__httpServe(asker, address, port, identity, receivers, streams, limits)`: answers
/// `[server, address, port]`.
pub fn serve(vm: &mut Vm, a: &[Value]) -> Outcome {
    let [connections, head, body, client_timeout, handler_timeout] = tuple_in(vm, a[6])?;
    let settings = Settings {
        tls: tls::acceptor_in(vm, a[3])?,
        max_connections: size_in(vm, connections)?,
        max_head_size: size_in(vm, head)?,
        client_timeout: duration_in(vm, client_timeout)?,
        keeps_alive: true,
    };
    let (relay, relayed) = mpsc::unbounded_channel();
    let handlers = Handlers {
        handlers: handlers_in(vm, a[4])?,
        rotation: AtomicUsize::new(0),
        relay,
        max_body_size: size_in(vm, body)?,
        streams_bodies: a[5] == Value::TRUE,
        client_timeout: settings.client_timeout,
        handler_timeout: duration_in(vm, handler_timeout)?,
    };
    let (thread, (listener, address)) = (socket_thread(vm)?, sockets::listen(vm, a[1], a[2])?);
    let (request, closed) = (request::Request::new(vm, a[0]), Arc::new(Notify::new()));
    let closer = vm.heap.foreign(Closer(closed.clone()));
    thread.spawn(run_relay(relayed));
    thread.spawn(async move {
        server::run(listener, settings, handlers, closed.notified()).await;
        request.finish(Ok(Data::Nil));
    });
    Ok(sockets::describe_server(vm, closer, address))
}

fn handlers_in(vm: &mut Vm, receivers: Value) -> Result<Vec<Arc<Handler>>, Throw> {
    let mut handlers = Vec::new();
    for value in vm.table(&receivers)? {
        let receiver = value.as_far_reference().unwrap_or_else(|| vm.callback(*value));
        handlers.push(Arc::new(Handler { receiver, unanswered: AtomicUsize::new(0) }));
    }
    Ok(handlers)
}

/// `__httpCloseServer(server)`.
pub fn close_server(vm: &mut Vm, a: &[Value]) -> Outcome {
    vm.foreign::<Closer>(&a[0])?.0.notify_one();
    Ok(Value::NIL)
}

/// `__httpRespond(exchange, status, headers, body)`. Only the first reply to an exchange counts.
pub fn respond(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (exchange, number) = (vm.foreign::<OpenExchange>(&a[0])?, vm.small(a[1])?);
    let status = u16::try_from(number).ok().filter(|status| (200..600).contains(status));
    let Some(status) = status.and_then(|status| StatusCode::from_u16(status).ok()) else {
        return Err(vm.raise(Builtin::IllegalArgument, "a status is a number from 200 to 599"));
    };
    let mut headers = headers_in(vm, a[2])?;
    add_content_type(&mut headers, a[3]);
    let mut response = Response::new(Outgoing::of(vm, a[3])?);
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    reply(exchange, Reply::Response(response));
    Ok(Value::NIL)
}

/// `__httpUpgrade(asker, exchange, headers, [outbox, maxMessageSize])`.
pub fn upgrade(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (exchange, headers) = (vm.foreign::<OpenExchange>(&a[1])?, headers_in(vm, a[2])?);
    reply(exchange, Reply::WebSocket(Endpoint::of(vm, a[0], a[3])?, headers));
    Ok(Value::NIL)
}

fn reply(exchange: &OpenExchange, reply: Reply) {
    if let Some(Exchange { assignment, relay, connection }) = exchange.lock().take() {
        drop(assignment);
        _ = relay.send(Relayed::Reply(reply, connection));
    }
}

async fn run_relay(mut relayed: mpsc::UnboundedReceiver<Relayed>) {
    while let Some(next) = relayed.recv().await {
        match next {
            Relayed::Question(question, exchange) => question.deliver(exchange),
            Relayed::Reply(reply, connection) => _ = connection.send(reply),
        }
    }
}

impl Question {
    fn deliver(self, exchange: Exchange) {
        exchange.assignment.0.receiver.clone().deliver(sym!("receive"), move |vm| {
            // A request that has timed out in the mailbox is not worth an overloaded actor's time.
            if exchange.connection.is_closed() {
                return [Value::NIL; 7];
            }
            [
                vm.heap.foreign(OpenExchange::new(Some(exchange))),
                vm.heap.text(self.method.as_str()),
                vm.heap.text(&self.path),
                vm.heap.text(&self.query),
                vm.heap.text(&self.headers),
                self.body.into_value(vm),
                vm.heap.text(&self.peer),
            ]
        });
    }
}

impl Handlers {
    async fn body_of(&self, body: Incoming) -> io::Result<Data> {
        if self.streams_bodies {
            let body = Limited::new(body, self.max_body_size)?;
            Ok(body.streamed(self.client_timeout, self.handler_timeout))
        } else if body.is_end_stream() {
            Ok(Data::Bytes(Vec::new()))
        } else {
            within(self.client_timeout, Limited::new(body, self.max_body_size)?.whole()).await
        }
    }

    fn least_busy(&self) -> Option<&Arc<Handler>> {
        let start =
            self.rotation.fetch_add(1, Ordering::Relaxed).checked_rem(self.handlers.len())?;
        let (before, after) = self.handlers.split_at(start);
        after.iter().chain(before).min_by_key(|handler| handler.unanswered.load(Ordering::Relaxed))
    }

    /// Gives nothing if no reply comes in time, or if the exchange becomes garbage.
    async fn ask(&self, question: Question) -> Option<Reply> {
        let assignment = Assignment::new(self.least_busy()?);
        let (connection, reply) = oneshot::channel();
        let exchange = Exchange { assignment, relay: self.relay.clone(), connection };
        _ = self.relay.send(Relayed::Question(question, exchange));
        tokio::time::timeout(self.handler_timeout, reply).await.ok()?.ok()
    }
}

impl Application for Handlers {
    async fn answer(&self, mut request: Request<Incoming>, peer: &Arc<str>) -> Response<Outgoing> {
        let offer = request.headers().contains_key(UPGRADE).then(|| Offer::of(&mut request));
        let (head, body) = request.into_parts();
        let body = match self.body_of(body).await {
            Ok(body) => body,
            Err(error) => return refusal(status_for(&error), error),
        };
        let question = Question {
            method: head.method.clone(),
            path: head.uri.path().into(),
            query: head.uri.query().unwrap_or_default().into(),
            headers: lines_of(&head.headers),
            body,
            peer: peer.clone(),
        };
        drop(head);
        match self.ask(question).await {
            Some(Reply::Response(response)) => response,
            Some(Reply::WebSocket(endpoint, headers)) => endpoint.accept(offer.flatten(), headers),
            None => refusal(StatusCode::SERVICE_UNAVAILABLE, "the handler did not answer"),
        }
    }
}

fn status_for(error: &io::Error) -> StatusCode {
    match error.kind() {
        ErrorKind::FileTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::TimedOut => StatusCode::REQUEST_TIMEOUT,
        _ => StatusCode::BAD_REQUEST,
    }
}
