//! What a database's thread is asked to do, and how it answers.

use std::time::Duration;

use frontend::{Symbol, sym};
use rusqlite::ErrorCode;
use rusqlite::ffi::SQLITE_CONSTRAINT_COMMITHOOK;

use super::statement::Statement;
use crate::request::{Data, Request};
use crate::unwritten::Unwritten;

pub enum Job {
    /// An exit waits for a statement that has `unwritten`.
    Run {
        statement: Statement,
        reply: Reply,
        unwritten: Option<Unwritten>,
    },
    Begin {
        max_run_time: Duration,
        max_idle_time: Duration,
        reply: Reply,
    },
    Commit(Unwritten),
    RollBack,
    Close(Reply),
}

#[derive(Clone)]
pub struct Failure {
    /// The library chooses the exception's type tag by this.
    kind: Symbol,
    message: String,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Failure {
        Failure { kind: sym!("database"), message: message.into() }
    }

    pub fn misplaced_control() -> Failure {
        Failure::new("SQL cannot leave a transaction open, or end one; use `transaction:`")
    }

    pub fn too_slow(message: impl Into<String>) -> Failure {
        Failure { kind: sym!("timedOut"), message: message.into() }
    }

    pub fn too_long(message: impl Into<String>) -> Failure {
        Failure { kind: sym!("tooLong"), message: message.into() }
    }
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Failure {
        let message = error.to_string();
        let extended_code = error.sqlite_error().map(|error| error.extended_code.get());
        match error.sqlite_error_code() {
            _ if extended_code == Some(SQLITE_CONSTRAINT_COMMITHOOK) => {
                Failure::misplaced_control()
            }
            Some(ErrorCode::ConstraintViolation) => Failure { kind: sym!("constraint"), message },
            Some(ErrorCode::DatabaseBusy) => Failure::too_slow(message),
            Some(ErrorCode::OperationInterrupted) => {
                Failure::too_slow("the statement took longer than maxRunTime")
            }
            Some(ErrorCode::TooBig) => Failure::too_long(message),
            _ => Failure::new(message),
        }
    }
}

/// A request that fails if it is dropped, as happens to all that are in a queue when it ends.
pub struct Reply {
    request: Option<Request>,
    refusal: &'static str,
}

impl Reply {
    pub fn new(request: Request, refusal: &'static str) -> Reply {
        Reply { request: Some(request), refusal }
    }

    /// Sends a value ahead of the outcome.
    pub fn next(&self, data: Data) {
        if let Some(request) = &self.request {
            request.next(data, ());
        }
    }

    pub fn finish(mut self, outcome: Result<Data, Failure>) {
        self.settle(outcome);
    }

    fn settle(&mut self, outcome: Result<Data, Failure>) {
        let Some(request) = self.request.take() else { return };
        match outcome {
            Ok(data) => request.finish(Ok(data)),
            Err(failure) => request.fail(failure.kind, failure.message),
        }
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        if self.request.is_some() {
            self.settle(Err(Failure::new(self.refusal)));
        }
    }
}
