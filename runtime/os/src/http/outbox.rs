//! What a program has written to a streamed body or a WebSocket, and the socket has not taken yet.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::sync::mpsc;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use crate::request::{Data, Request, bytes_of, explain, size_in};
use crate::sockets::raise;
use crate::unwritten::Unwritten;

/// What fits in a WebSocket's closing frame, after the code.
const MAX_REASON: usize = 123;

pub enum Piece {
    Text(String),
    Bytes(Vec<u8>),
    /// The proper end. Only a WebSocket has a use for the frame.
    End(CloseFrame),
    /// The program has failed, or has dropped the outbox without ending it.
    BreakOff,
}

impl Piece {
    /// An empty message takes memory too.
    fn size(&self) -> usize {
        match self {
            Piece::Text(text) => text.len().max(1),
            Piece::Bytes(bytes) => bytes.len().max(1),
            Piece::End(_) | Piece::BreakOff => 0,
        }
    }
}

enum Entry {
    Piece(Piece, Unwritten),
    Flush(Flush),
}

/// A request that fails if it is dropped before its place in the queue is reached.
struct Flush(Option<Request>);

impl Drop for Flush {
    fn drop(&mut self) {
        if let Some(request) = self.0.take() {
            request.finish(Err(explain("write", &is_closed())));
        }
    }
}

fn is_closed() -> io::Error {
    io::Error::other("the connection is closed")
}

/// The program's end.
struct Outbox {
    entries: mpsc::UnboundedSender<Entry>,
    unsent: Arc<AtomicUsize>,
    has_ended: AtomicBool,
    /// The other end, until a message or a WebSocket claims it.
    unclaimed: Mutex<Option<Pieces>>,
}

impl Outbox {
    fn is_open(&self) -> bool {
        !self.has_ended.load(Ordering::Relaxed) && !self.entries.is_closed()
    }

    fn push(&self, vm: &Vm, piece: Piece) {
        self.unsent.fetch_add(piece.size(), Ordering::Relaxed);
        _ = self.entries.send(Entry::Piece(piece, Unwritten::new(vm.keep_running())));
    }

    fn end_with(&self, vm: &Vm, piece: Piece) {
        if !self.has_ended.swap(true, Ordering::Relaxed) {
            self.push(vm, piece);
        }
    }
}

/// The socket's end.
pub struct Pieces {
    entries: mpsc::UnboundedReceiver<Entry>,
    unsent: Arc<AtomicUsize>,
    /// Makes an exit wait for the last piece that was taken, until the next is asked for.
    in_hand: Option<Unwritten>,
}

impl Pieces {
    pub fn claim(vm: &mut Vm, outbox: Value) -> Result<Pieces, Throw> {
        let pieces = vm.foreign::<Outbox>(&outbox)?.unclaimed.lock().take();
        pieces.ok_or_else(|| vm.raise(Builtin::IllegalOperation, "this stream is in use"))
    }

    /// Refuses further writes, and drops those that wait.
    pub fn close(&mut self) {
        self.entries.close();
        while self.entries.try_recv().is_ok() {}
    }

    pub fn poll_next(&mut self, cx: &mut Context) -> Poll<Piece> {
        self.in_hand = None;
        loop {
            match ready!(self.entries.poll_recv(cx)) {
                Some(Entry::Piece(piece, unwritten)) => {
                    self.unsent.fetch_sub(piece.size(), Ordering::Relaxed);
                    self.in_hand = Some(unwritten);
                    return Poll::Ready(piece);
                }
                Some(Entry::Flush(mut flush)) => {
                    if let Some(request) = flush.0.take() {
                        request.finish(Ok(Data::Nil));
                    }
                }
                None => return Poll::Ready(Piece::BreakOff),
            }
        }
    }
}

pub fn is_outbox(vm: &mut Vm, value: Value) -> bool {
    vm.foreign::<Outbox>(&value).is_ok()
}

/// `__httpOutbox()`.
pub fn create(vm: &mut Vm, _: &[Value]) -> Outcome {
    let ((sender, entries), unsent) = (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
    let unclaimed = Mutex::new(Some(Pieces { entries, unsent: unsent.clone(), in_hand: None }));
    Ok(vm.heap.foreign(Outbox { entries: sender, unsent, has_ended: false.into(), unclaimed }))
}

/// `__httpWrite(outbox, data, limit)`: queues all of the data, unless `limit` bytes wait already.
pub fn write(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (outbox, limit) = (vm.foreign::<Outbox>(&a[0])?, size_in(vm, a[2])?);
    let piece = match vm.heap.read_text(&a[1]) {
        Some(text) => Piece::Text(text.into()),
        None => Piece::Bytes(bytes_of(vm, a[1])?),
    };
    let unsent = outbox.unsent.load(Ordering::Relaxed);
    if !outbox.is_open() {
        return Err(raise(vm, "write", &is_closed()));
    } else if unsent >= limit {
        let problem = io::Error::other(format!("the peer has yet to take {unsent} bytes"));
        return Err(raise(vm, "write", &problem));
    }
    outbox.push(vm, piece);
    Ok(Value::NIL)
}

/// `__httpUnsent(outbox)`.
pub fn unsent(vm: &mut Vm, a: &[Value]) -> Outcome {
    let unsent = vm.foreign::<Outbox>(&a[0])?.unsent.load(Ordering::Relaxed);
    Ok(vm.heap.integer(unsent))
}

/// `__httpIsOpen(outbox)`.
pub fn is_open(vm: &mut Vm, a: &[Value]) -> Outcome {
    Ok(vm.foreign::<Outbox>(&a[0])?.is_open().into())
}

/// `__httpFlush(asker, outbox)`.
pub fn flush(vm: &mut Vm, a: &[Value]) -> Outcome {
    let outbox = vm.foreign::<Outbox>(&a[1])?;
    _ = outbox.entries.send(Entry::Flush(Flush(Some(Request::new(vm, a[0])))));
    Ok(Value::NIL)
}

/// `__httpEnd(outbox, code, reason)`.
pub fn end(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (outbox, number) = (vm.foreign::<Outbox>(&a[0])?, vm.small(a[1])?);
    let code = u16::try_from(number).ok().map(CloseCode::from).filter(|code| code.is_allowed());
    let Some(code) = code else {
        return Err(vm.raise(Builtin::IllegalArgument, format!("{number} is not a closing code")));
    };
    let reason = vm.text(&a[2])?;
    let reason = reason[..reason.floor_char_boundary(MAX_REASON)].into();
    outbox.end_with(vm, Piece::End(CloseFrame { code, reason }));
    Ok(Value::NIL)
}

/// `__httpBreakOff(outbox)`.
pub fn break_off(vm: &mut Vm, a: &[Value]) -> Outcome {
    vm.foreign::<Outbox>(&a[0])?.end_with(vm, Piece::BreakOff);
    Ok(Value::NIL)
}
