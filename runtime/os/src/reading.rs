//! The input of a connection. It is read only as fast as an actor takes it, so that the rest waits
//! in the system's buffers and TCP slows the sender down.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio::sync::{Semaphore, mpsc, watch};

use crate::connection::{State, closed};
use crate::request::{Data, Request, explain};

/// Every connection has a buffer of this size, so it trades system calls against idle memory.
const BUFFER: usize = 4096;
/// How many lines or chunks of one connection may wait in a mailbox. More keep a busy actor fed;
/// fewer make a pause take effect sooner.
const READ_AHEAD: usize = 16;

#[derive(Clone, Copy)]
pub enum Unit {
    Line,
    Bytes,
    ByteTable,
}

/// A request for one unit, or for all of them. It ends with `nil` at the end of the input.
pub struct Read {
    pub request: Request,
    pub unit: Unit,
    /// The most bytes in a unit.
    pub limit: usize,
    pub repeats: bool,
}

/// Carries out the reads in order. After a close, it [discards](crate::linger) the input to its end.
pub async fn serve(
    socket: impl AsyncRead + Unpin,
    mut reads: mpsc::UnboundedReceiver<Read>,
    mut state: watch::Receiver<State>,
) {
    let (mut input, mut pauses) = (BufReader::with_capacity(BUFFER, socket), state.clone());
    loop {
        let next = tokio::select! {
            biased;
            () = closed(&mut state) => None,
            next = reads.recv() => next,
        };
        let Some(read) = next else { break };
        let outcome = tokio::select! {
            biased;
            () = closed(&mut state) => Ok(Data::Nil),
            outcome = read.carry_out(&mut input, &mut pauses) => outcome,
        };
        read.request.finish(outcome.map_err(|error| explain("read", &error)));
    }
    reads.close();
    while let Some(read) = reads.recv().await {
        read.request.finish(Ok(Data::Nil));
    }
    _ = tokio::io::copy_buf(&mut input, &mut tokio::io::sink()).await;
}

impl Read {
    async fn carry_out(
        &self,
        input: &mut BufReader<impl AsyncRead + Unpin>,
        pauses: &mut watch::Receiver<State>,
    ) -> io::Result<Data> {
        let credits = Arc::new(Semaphore::new(READ_AHEAD));
        loop {
            let data = match self.unit {
                Unit::Line => line(input, self.limit).await?,
                Unit::Bytes => bytes(input, self.limit, Data::Bytes).await?,
                Unit::ByteTable => bytes(input, self.limit, Data::ByteTable).await?,
            };
            if !self.repeats || matches!(data, Data::Nil) {
                return Ok(data);
            }
            let credit = credits.clone().acquire_owned().await;
            _ = pauses.wait_for(|state| *state != State::Paused).await;
            self.request.next(data, credit);
        }
    }
}

/// A line without its LF or CRLF. The last may lack them.
async fn line(input: &mut BufReader<impl AsyncRead + Unpin>, limit: usize) -> io::Result<Data> {
    let mut line = Vec::new();
    if input.take(limit as u64 + 2).read_until(b'\n', &mut line).await? == 0 {
        return Ok(Data::Nil);
    }
    if line.pop_if(|last| *last == b'\n').is_some() {
        line.pop_if(|last| *last == b'\r');
    }
    if line.len() > limit {
        let problem = format!("a line is longer than {limit} bytes");
        return Err(io::Error::new(ErrorKind::FileTooLarge, problem));
    }
    Ok(Data::Text(String::from_utf8_lossy(&line).into_owned()))
}

async fn bytes(
    input: &mut BufReader<impl AsyncRead + Unpin>,
    limit: usize,
    wrap: fn(Vec<u8>) -> Data,
) -> io::Result<Data> {
    let available = input.fill_buf().await?;
    let bytes = available[..available.len().min(limit)].to_vec();
    input.consume(bytes.len());
    Ok(if bytes.is_empty() { Data::Nil } else { wrap(bytes) })
}
