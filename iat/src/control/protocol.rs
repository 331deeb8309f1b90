//! The messages on a control socket. Each is one line, with a JSON array of texts.
//!
//! Both sides start with [`GREETING`] and their version. The shell then makes one request at a time,
//! and gets any number of replies, of which the last is `Done` or `Failed`.

use std::io::{self, BufRead, Read, Write};

const GREETING: &str = "iat control";
const VERSION: &str = "1";
/// The longest message. It bounds a file that is loaded, and a printed value.
const MAX_LINE: u64 = 64 << 20;

pub enum Request {
    Evaluate {
        name: String,
        code: String,
    },
    Actors,
    Exports,
    /// Of one actor, or of all that are in a turn.
    Where(Option<u64>),
    Interrupt(u64),
    /// Chooses the actor that evaluates. Without a number, it is the shell's own.
    Enter(Option<u64>),
    Reload(String),
    /// Ends the evaluation that is under way, if there is one. It has no reply of its own.
    Cancel,
}

pub enum Reply {
    Output(String),
    Note(String),
    Value(String),
    Done,
    Failed(String),
}

impl Request {
    pub fn send(&self, to: impl Write) -> io::Result<()> {
        match self {
            Request::Evaluate { name, code } => send(to, &["evaluate", name, code]),
            Request::Actors => send(to, &["actors"]),
            Request::Exports => send(to, &["exports"]),
            Request::Where(None) => send(to, &["where"]),
            Request::Where(Some(actor)) => send(to, &["where", &actor.to_string()]),
            Request::Interrupt(actor) => send(to, &["interrupt", &actor.to_string()]),
            Request::Enter(None) => send(to, &["enter"]),
            Request::Enter(Some(actor)) => send(to, &["enter", &actor.to_string()]),
            Request::Reload(path) => send(to, &["reload", path]),
            Request::Cancel => send(to, &["cancel"]),
        }
    }

    pub fn receive(from: impl BufRead) -> io::Result<Request> {
        let number = |text: &str| text.parse().map_err(|_| unknown());
        let words = receive(from)?;
        Ok(match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["evaluate", name, code] => Request::Evaluate { name: name.into(), code: code.into() },
            ["actors"] => Request::Actors,
            ["exports"] => Request::Exports,
            ["where"] => Request::Where(None),
            ["where", actor] => Request::Where(Some(number(actor)?)),
            ["interrupt", actor] => Request::Interrupt(number(actor)?),
            ["enter"] => Request::Enter(None),
            ["enter", actor] => Request::Enter(Some(number(actor)?)),
            ["reload", path] => Request::Reload(path.into()),
            ["cancel"] => Request::Cancel,
            _ => return Err(unknown()),
        })
    }
}

impl Reply {
    pub fn send(&self, to: impl Write) -> io::Result<()> {
        match self {
            Reply::Output(text) => send(to, &["output", text]),
            Reply::Note(text) => send(to, &["note", text]),
            Reply::Value(text) => send(to, &["value", text]),
            Reply::Done => send(to, &["done"]),
            Reply::Failed(report) => send(to, &["failed", report]),
        }
    }

    pub fn receive(from: impl BufRead) -> io::Result<Reply> {
        let words = receive(from)?;
        Ok(match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["output", text] => Reply::Output(text.into()),
            ["note", text] => Reply::Note(text.into()),
            ["value", text] => Reply::Value(text.into()),
            ["done"] => Reply::Done,
            ["failed", report] => Reply::Failed(report.into()),
            _ => return Err(unknown()),
        })
    }
}

/// Sends this side's greeting, and checks the other's.
pub fn greet(from: impl BufRead, to: impl Write) -> io::Result<()> {
    send(to, &[GREETING, VERSION])?;
    match &receive(from)?[..] {
        [greeting, version] if greeting == GREETING && version == VERSION => Ok(()),
        [greeting, version, ..] if greeting == GREETING => Err(io::Error::other(format!(
            "it speaks version {version} of the protocol, and this iat speaks version {VERSION}"
        ))),
        _ => Err(unknown()),
    }
}

fn unknown() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "a message is not of iat's control protocol")
}

fn send(mut to: impl Write, words: &[&str]) -> io::Result<()> {
    let mut line = serde_json::to_vec(words)?;
    line.push(b'\n');
    to.write_all(&line)
}

fn receive(from: impl BufRead) -> io::Result<Vec<String>> {
    let mut line = Vec::new();
    let length = Read::take(from, MAX_LINE).read_until(b'\n', &mut line)?;
    if line.ends_with(b"\n") {
        serde_json::from_slice(&line).map_err(|_| unknown())
    } else if length as u64 == MAX_LINE {
        let problem = format!("a message is longer than {} MB", MAX_LINE >> 20);
        Err(io::Error::new(io::ErrorKind::InvalidData, problem))
    } else {
        Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the connection has ended"))
    }
}
