//! The bodies of requests and responses, whole or streamed.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use runtime::exception::Throw;
use runtime::value::Value;
use runtime::vm::Vm;

use super::inbox;
use super::outbox::{self, Piece, Pieces};
use crate::request::{Data, bytes_of};
use crate::sockets::within;

/// A body to send.
pub enum Outgoing {
    /// What is left of it.
    Whole(Bytes),
    Streamed(Pieces),
}

impl Outgoing {
    pub const EMPTY: Outgoing = Outgoing::Whole(Bytes::new());

    /// From `nil`, data or an outbox.
    pub fn of(vm: &mut Vm, value: Value) -> Result<Outgoing, Throw> {
        if value == Value::NIL {
            Ok(Outgoing::EMPTY)
        } else if value.is_text() || value.is_table() || vm.heap.read_bytes(&value).is_some() {
            Ok(Outgoing::Whole(bytes_of(vm, value)?.into()))
        } else if outbox::is_outbox(vm, value) {
            Pieces::claim(vm, value).map(Outgoing::Streamed)
        } else {
            Err(vm.mismatch("a text, bytes or a block as the body", value))
        }
    }
}

impl Body for Outgoing {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let bytes = match self.get_mut() {
            Outgoing::Whole(bytes) if bytes.is_empty() => return Poll::Ready(None),
            Outgoing::Whole(bytes) => Ok(std::mem::take(bytes)),
            Outgoing::Streamed(pieces) => match ready!(pieces.poll_next(cx)) {
                Piece::Text(text) => Ok(text.into()),
                Piece::Bytes(bytes) => Ok(bytes.into()),
                Piece::End(_) => return Poll::Ready(None),
                Piece::BreakOff => Err(io::Error::other("the body was broken off")),
            },
        };
        Poll::Ready(Some(bytes.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Outgoing::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Outgoing::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Outgoing::Streamed(_) => SizeHint::default(),
        }
    }
}

/// A body that is being received, and may not pass a size.
pub struct Limited {
    body: Incoming,
    limit: usize,
    received: usize,
}

impl Limited {
    /// Fails at once if the body is announced as too long.
    pub fn new(body: Incoming, limit: usize) -> io::Result<Limited> {
        if body.size_hint().lower() > limit as u64 {
            return Err(too_long(limit));
        }
        Ok(Limited { body, limit, received: 0 })
    }

    async fn next_chunk(&mut self) -> io::Result<Option<Bytes>> {
        while let Some(frame) = self.body.frame().await {
            // Any other frame has trailers, which are dropped.
            if let Ok(chunk) = frame.map_err(with_causes)?.into_data() {
                self.received = self.received.saturating_add(chunk.len());
                if self.received > self.limit {
                    return Err(too_long(self.limit));
                }
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }

    /// All of it, as bytes.
    pub async fn whole(mut self) -> io::Result<Data> {
        let mut bytes = Vec::new();
        while let Some(chunk) = self.next_chunk().await? {
            bytes.extend_from_slice(&chunk);
        }
        Ok(Data::Bytes(bytes))
    }

    /// An inbox for its chunks, each of which must come within `patience` of being asked for.
    pub fn streamed(self, patience: Duration, max_neglect: Duration) -> Data {
        let chunks = futures_util::stream::try_unfold(self, move |mut body| async move {
            let chunk = within(patience, body.next_chunk()).await?;
            Ok(chunk.map(|chunk| (Data::Bytes(chunk.into()), body)))
        });
        inbox::start(chunks, max_neglect)
    }
}

fn too_long(limit: usize) -> io::Error {
    io::Error::new(ErrorKind::FileTooLarge, format!("the body is longer than {limit} bytes"))
}

/// An error of hyper's says little without those that led to it.
pub fn with_causes(error: hyper::Error) -> io::Error {
    let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    io::Error::other(Vec::from_iter(chain.map(ToString::to_string)).join(": "))
}
