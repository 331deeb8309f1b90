//! The loggers that `-l` and `-d` turn on. A logger's name is a `tracing` target.

use std::io::{self, Write};
use std::sync::OnceLock;

use runtime::Console;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::time::Uptime;
use tracing_subscriber::prelude::*;

use crate::arguments::pairs;

const LOGGERS: [&str; 6] = [
    "at.eventloops",
    "at.eventloops.actors",
    "at.eventloops.remoterefs",
    "at.eventloops.vm",
    "at.init",
    "at.network",
];

/// Nothing is ever logged as fatal, since a fatal problem is an error message.
const LEVELS: [(&str, LevelFilter); 5] = [
    ("DEBUG", LevelFilter::DEBUG),
    ("INFO", LevelFilter::INFO),
    ("WARN", LevelFilter::WARN),
    ("ERROR", LevelFilter::ERROR),
    ("FATAL", LevelFilter::OFF),
];

static CONSOLE: OnceLock<&'static Console> = OnceLock::new();

/// The level of each of [`LOGGERS`], where one was given.
#[derive(Clone, Copy, Default)]
pub struct Levels([Option<LevelFilter>; LOGGERS.len()]);

impl Levels {
    /// Reads `LOGGER=LEVEL` entries. A later one overrides an earlier one.
    pub fn parse(list: &str) -> Result<Levels, String> {
        let mut levels = Levels::default();
        for (logger, level) in pairs(list, "LOGGER=LEVEL")? {
            let Some(&(_, level)) =
                LEVELS.iter().find(|(name, _)| name.eq_ignore_ascii_case(level))
            else {
                let names = LEVELS.map(|(name, _)| name).join(", ");
                return Err(format!("`{level}` is not one of the levels {names}"));
            };
            match LOGGERS.iter().position(|name| *name == logger) {
                Some(index) => levels.0[index] = Some(level),
                None if logger == "all" => levels.0.fill(Some(level)),
                None => {
                    return Err(format!(
                        "`{logger}` is not one of the loggers all, {}",
                        LOGGERS.join(", ")
                    ));
                }
            }
        }
        Ok(levels)
    }
}

/// Starts logging to standard error. With neither flag it sets nothing up.
pub fn start(levels: Option<Levels>, debug: bool) {
    if levels.is_none() && !debug {
        return;
    }
    let default = if debug { LevelFilter::DEBUG } else { LevelFilter::OFF };
    let levels = levels.unwrap_or_default().0.map(|level| level.unwrap_or(default));
    let filter = Targets::new().with_targets(LOGGERS.into_iter().zip(levels));
    let format =
        tracing_subscriber::fmt::layer().with_timer(Uptime::default()).with_writer(|| Record);
    tracing_subscriber::registry().with(format).with(filter).init();
}

/// Sends later records through `console`, which keeps them in order with the program's output and
/// clear of the prompt.
pub fn attach(console: &'static Console) {
    CONSOLE.get_or_init(|| console);
}

/// The destination of one record, which arrives in a single write.
struct Record;

impl Write for Record {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        match CONSOLE.get() {
            Some(console) => console.print_error(&String::from_utf8_lossy(record)),
            None => io::stderr().write_all(record)?,
        }
        Ok(record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
