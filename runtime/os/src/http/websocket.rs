//! One WebSocket, between its handshake and its close.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::time::Duration;

use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use hyper::body::Incoming;
use hyper::header::{HeaderValue, SEC_WEBSOCKET_VERSION, UPGRADE};
use hyper::upgrade::OnUpgrade;
use hyper::{HeaderMap, Response, StatusCode};
use hyper_util::rt::TokioIo;
use runtime::exception::Throw;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use super::body::Outgoing;
use super::outbox::{Piece, Pieces};
use super::server::refusal;
use super::socket::Transport;
use super::{FOR_EVER, inbox, tuple_in};
use crate::request::{Data, Request, size_in};

/// Every WebSocket has a buffer of this size, so it trades system calls against idle memory.
const BUFFER: usize = 4096;
/// How long the peer gets to play its part in closing.
const CLOSING_TIME: Duration = Duration::from_secs(5);

type WebSocket = WebSocketStream<Transport>;

/// A client's valid request for a WebSocket.
pub struct Offer {
    acceptance: Response<()>,
    upgrade: OnUpgrade,
}

impl Offer {
    pub fn of(request: &mut hyper::Request<Incoming>) -> Option<Box<Offer>> {
        let acceptance = create_response_with_body(request, || ()).ok()?;
        Some(Box::new(Offer { acceptance, upgrade: hyper::upgrade::on(request) }))
    }
}

/// A program's end of a WebSocket. Its asker is sent an inbox once that is open, and in the end
/// `[code, reason]`, also if it never opens.
pub struct Endpoint {
    asker: Option<Request>,
    pieces: Pieces,
    max_message_size: usize,
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        self.finish(Ok(frame(CloseCode::Abnormal, "")));
    }
}

impl Endpoint {
    /// `parts` is `[outbox, maxMessageSize]`.
    pub fn of(vm: &mut Vm, asker: Value, parts: Value) -> Result<Endpoint, Throw> {
        let [outbox, size] = tuple_in(vm, parts)?;
        let (max_message_size, pieces) = (size_in(vm, size)?, Pieces::claim(vm, outbox)?);
        Ok(Endpoint { asker: Some(Request::new(vm, asker)), pieces, max_message_size })
    }

    pub fn config(&self) -> Option<WebSocketConfig> {
        let limit = Some(self.max_message_size);
        let config = WebSocketConfig::default().read_buffer_size(BUFFER);
        Some(config.max_message_size(limit).max_frame_size(limit))
    }

    pub fn finish(&mut self, outcome: io::Result<CloseFrame>) {
        let describe = |CloseFrame { code, reason }| {
            Data::Table(vec![Data::Number(u16::from(code).into()), Data::Text(reason.to_string())])
        };
        if let Some(asker) = self.asker.take() {
            asker.finish(outcome.map(describe));
        }
    }

    /// A server's response to a request that should have been an offer.
    pub fn accept(self, offer: Option<Box<Offer>>, headers: HeaderMap) -> Response<Outgoing> {
        let Some(offer) = offer else {
            let mut response = refusal(StatusCode::UPGRADE_REQUIRED, "this is a WebSocket");
            response.headers_mut().insert(UPGRADE, HeaderValue::from_static("websocket"));
            response.headers_mut().insert(SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13"));
            return response;
        };
        let Offer { mut acceptance, upgrade } = *offer;
        for (name, value) in &headers {
            _ = acceptance.headers_mut().try_append(name, value.clone());
        }
        tokio::spawn(async move {
            if let Ok(upgraded) = upgrade.await {
                let transport: Transport = Box::new(TokioIo::new(upgraded));
                let socket =
                    WebSocket::from_raw_socket(transport, Role::Server, self.config()).await;
                self.run(socket).await;
            }
        });
        acceptance.map(|()| Outgoing::EMPTY)
    }

    /// Carries messages both ways until the socket has closed.
    pub async fn run(mut self, socket: WebSocket) {
        let (messages, mut received) = mpsc::channel(1);
        if let Some(asker) = &self.asker {
            let source = futures_util::stream::poll_fn(move |cx| received.poll_recv(cx));
            asker.next(inbox::start(source.map(Ok), FOR_EVER), ());
        }
        let (mut sink, mut stream) = socket.split();
        let ending = {
            let (pings, pongs) = mpsc::channel(1);
            let mut receiving = pin!(receive(&mut stream, messages, pings));
            tokio::select! {
                ending = &mut receiving => ending,
                _ = send(&mut sink, &mut self.pieces, pongs) => {
                    timeout(CLOSING_TIME, receiving).await.unwrap_or(Ending::Lost)
                }
            }
        };
        self.pieces.close();
        let (farewell, outcome) = match ending {
            Ending::Closed(frame) => (None, frame),
            Ending::Refused(frame) => (Some(frame.clone()), frame),
            Ending::Lost => (None, frame(CloseCode::Abnormal, "")),
        };
        if let Ok(socket) = sink.reunite(stream) {
            _ = timeout(CLOSING_TIME, hang_up(socket, farewell)).await;
        }
        self.finish(Ok(outcome));
    }
}

enum Ending {
    /// The peer has sent this frame.
    Closed(CloseFrame),
    /// The peer has broken a rule, and is to be sent this one.
    Refused(CloseFrame),
    Lost,
}

fn frame(code: CloseCode, reason: &str) -> CloseFrame {
    CloseFrame { code, reason: reason.into() }
}

async fn receive(
    stream: &mut SplitStream<WebSocket>,
    messages: mpsc::Sender<Data>,
    pings: mpsc::Sender<()>,
) -> Ending {
    while let Some(message) = stream.next().await {
        match message {
            Ok(Message::Text(text)) => _ = messages.send(Data::Text(text.to_string())).await,
            Ok(Message::Binary(bytes)) => _ = messages.send(Data::Bytes(bytes.into())).await,
            // tungstenite has queued the pong. Waiting for it to leave keeps pongs from piling up.
            Ok(Message::Ping(_)) => _ = pings.send(()).await,
            Ok(Message::Pong(_) | Message::Frame(_)) => {}
            Ok(Message::Close(given)) => {
                return Ending::Closed(given.unwrap_or_else(|| frame(CloseCode::Status, "")));
            }
            Err(error) => return ending_after(&error),
        }
    }
    Ending::Lost
}

fn ending_after(error: &Error) -> Ending {
    match error {
        Error::Capacity(_) => Ending::Refused(frame(CloseCode::Size, "a message is too long")),
        Error::Utf8(_) => Ending::Refused(frame(CloseCode::Invalid, "a text is not UTF-8")),
        Error::Protocol(ProtocolError::ResetWithoutClosingHandshake) => Ending::Lost,
        Error::Protocol(_) => Ending::Refused(frame(CloseCode::Protocol, "a frame is not valid")),
        _ => Ending::Lost,
    }
}

/// Returns once it has sent a closing frame.
async fn send(
    sink: &mut SplitSink<WebSocket, Message>,
    pieces: &mut Pieces,
    mut pongs: mpsc::Receiver<()>,
) -> Result<(), Error> {
    let farewell = loop {
        tokio::select! {
            Some(()) = pongs.recv() => sink.flush().await?,
            piece = poll_fn(|cx| pieces.poll_next(cx)) => match piece {
                Piece::Text(text) => sink.send(Message::text(text)).await?,
                Piece::Bytes(bytes) => sink.send(Message::binary(bytes)).await?,
                Piece::End(frame) => break frame,
                Piece::BreakOff => break frame(CloseCode::Error, ""),
            },
        }
    };
    sink.send(Message::Close(Some(farewell))).await
}

async fn hang_up(mut socket: WebSocket, farewell: Option<CloseFrame>) {
    if farewell.is_some() {
        _ = socket.close(farewell).await;
    }
    // This sends the echo of a closing frame, which tungstenite has queued.
    _ = socket.flush().await;
    _ = socket.get_mut().shutdown().await;
}
