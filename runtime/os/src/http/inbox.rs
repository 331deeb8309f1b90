//! The chunks of a body or the messages of a WebSocket, read only as fast as an actor takes them.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt};
use runtime::exception::Outcome;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::sync::{Semaphore, mpsc, watch};

use crate::connection::{Connection, State, closed};
use crate::request::{Data, Request, explain};

/// How many may wait in a mailbox. Each can be large, so this is less than for lines.
const READ_AHEAD: usize = 4;

/// A request for one item, or for all of them. It ends with `nil` at the end of the input.
struct Read {
    request: Request,
    repeats: bool,
}

/// The program's end. Dropping it drops the source.
struct Inbox {
    reads: mpsc::UnboundedSender<Read>,
    state: watch::Sender<State>,
}

/// An inbox for the items of `source`. It drops the source, and so frees the connection, if the
/// program asks for nothing during `max_neglect`. Must be called on the socket thread.
pub fn start(
    source: impl Stream<Item = io::Result<Data>> + Send + 'static,
    max_neglect: Duration,
) -> Data {
    let (reads, requests) = mpsc::unbounded_channel();
    let state = watch::Sender::new(State::Open);
    tokio::spawn(serve(source, max_neglect, requests, state.subscribe()));
    Data::Native(Box::new(move |vm| {
        vm.heap.count_foreign(Connection::WORDS);
        vm.heap.foreign(Inbox { reads, state })
    }))
}

/// `__httpRead(asker, inbox, repeats)`.
pub fn read(vm: &mut Vm, a: &[Value]) -> Outcome {
    let inbox = vm.foreign::<Inbox>(&a[1])?;
    let read = Read { request: Request::new(vm, a[0]), repeats: a[2] == Value::TRUE };
    if let Err(refused) = inbox.reads.send(read) {
        refused.0.request.finish(Ok(Data::Nil));
    }
    Ok(Value::NIL)
}

/// `__httpStopReading(inbox)`.
pub fn stop(vm: &mut Vm, a: &[Value]) -> Outcome {
    vm.foreign::<Inbox>(&a[0])?.state.send_replace(State::Closed);
    Ok(Value::NIL)
}

async fn serve(
    source: impl Stream<Item = io::Result<Data>>,
    max_neglect: Duration,
    mut reads: mpsc::UnboundedReceiver<Read>,
    mut state: watch::Receiver<State>,
) {
    // A failure takes its place for good, or a part of a body would pass for all of it.
    let mut source: io::Result<_> = Ok(Box::pin(source.fuse()));
    loop {
        let next = tokio::select! {
            biased;
            () = closed(&mut state) => None,
            next = reads.recv() => next,
            () = tokio::time::sleep(max_neglect), if source.is_ok() => {
                let waited = max_neglect.as_millis();
                source = Err(io::Error::other(format!("the input was left unread for {waited} ms")));
                continue;
            }
        };
        let Some(read) = next else { break };
        let items = match &mut source {
            Ok(items) => items,
            Err(error) => {
                read.request.finish(Err(explain("read", error)));
                continue;
            }
        };
        let outcome = tokio::select! {
            biased;
            () = closed(&mut state) => Ok(Data::Nil),
            outcome = read.carry_out(items) => outcome,
        };
        match outcome {
            Ok(data) => read.request.finish(Ok(data)),
            Err(error) => {
                read.request.finish(Err(explain("read", &error)));
                source = Err(error);
            }
        }
    }
    reads.close();
    while let Some(read) = reads.recv().await {
        read.request.finish(Ok(Data::Nil));
    }
}

impl Read {
    async fn carry_out(
        &self,
        source: &mut (impl Stream<Item = io::Result<Data>> + Unpin),
    ) -> io::Result<Data> {
        let credits = Arc::new(Semaphore::new(READ_AHEAD));
        while let Some(data) = source.next().await.transpose()? {
            if !self.repeats {
                return Ok(data);
            }
            let credit = credits.clone().acquire_owned().await;
            self.request.next(data, credit);
        }
        Ok(Data::Nil)
    }
}
