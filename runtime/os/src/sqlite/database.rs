//! A database's thread: its connection, and the transactions on that.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::limits::Limit;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::Queue;
use super::job::{Failure, Job, Reply};
use super::statement::{MAX_RESULT, Statement};
use crate::request::Data;
use crate::unwritten::Unwritten;

/// How many of SQLite's instructions run between two looks at the clock: some tens of microseconds.
const STEPS_PER_LOOK: i32 = 10_000;
/// Prepared statements that are kept. A service has a few dozen, of a few kilobytes each.
const CACHED_STATEMENTS: usize = 128;
/// How long opening waits for other connections to the file, and its pause between two tries.
const OPENING_TIME: Duration = Duration::from_secs(60);
const OPENING_PAUSE: Duration = Duration::from_millis(5);
/// The longest wait for a lock that SQLite can be told of.
const MAX_LOCK_WAIT: Duration = Duration::from_millis(i32::MAX as u64);
/// How deep transactions may be nested. Each level takes some of the thread's stack.
const MAX_DEPTH: usize = 64;

/// What SQLite's callbacks hold a statement to.
#[derive(Default)]
struct Rules {
    deadline: Option<Instant>,
    /// Set while a transaction's statement runs, so that it cannot commit half of the transaction.
    forbids_commit: bool,
}

struct Database {
    connection: Connection,
    rules: Arc<Mutex<Rules>>,
}

/// Opens the database, and does its jobs until it is closed or the program has dropped it.
pub fn serve(path: &str, is_read_only: bool, jobs: Receiver<Job>) {
    let database = Database::open(path, is_read_only)
        .map_err(|error| Failure::new(format!("cannot open the database {path}: {error}")));
    for job in jobs {
        match (job, &database) {
            (Job::Run { statement, reply, unwritten }, Ok(database)) => {
                reply.finish(database.run_alone(&statement));
                drop(unwritten);
            }
            (Job::Begin { max_run_time, max_idle_time, reply }, Ok(database)) => {
                let outcome = database.transaction(1, max_run_time, max_idle_time, &reply);
                reply.finish(outcome.map(|()| Data::Nil));
            }
            (Job::Run { reply, .. } | Job::Begin { reply, .. }, Err(failure)) => {
                reply.finish(Err(failure.clone()));
            }
            (Job::Close(reply), _) => return reply.finish(database.and_then(Database::close)),
            (Job::Commit(_) | Job::RollBack, _) => {}
        }
    }
}

impl Database {
    fn open(path: &str, is_read_only: bool) -> rusqlite::Result<Database> {
        // With a folder before it, a name that starts with `file:` is not taken for a URI.
        let file = if path == ":memory:" { path.into() } else { Path::new(".").join(path) };
        let access = match is_read_only {
            true => OpenFlags::SQLITE_OPEN_READ_ONLY,
            false => OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE,
        };
        let flags = access | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let mut connection = Connection::open_with_flags(file, flags)?;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_RESULT as i32)?;
        if !is_read_only {
            make_durable(&connection)?;
        }

        let rules = Arc::<Mutex<Rules>>::default();
        let (for_time, for_commits) = (rules.clone(), rules.clone());
        let is_late = move || for_time.lock().deadline.is_some_and(|end| Instant::now() > end);
        connection.progress_handler(STEPS_PER_LOOK, Some(is_late))?;
        connection.commit_hook(Some(move || for_commits.lock().forbids_commit))?;
        Ok(Database { connection, rules })
    }

    fn close(self) -> Result<Data, Failure> {
        self.connection.close().map_err(|(_, error)| error)?;
        Ok(Data::Nil)
    }

    fn is_in_transaction(&self) -> bool {
        !self.connection.is_autocommit()
    }

    fn run(&self, statement: &Statement) -> Result<Data, Failure> {
        self.connection.busy_timeout(statement.max_run_time.min(MAX_LOCK_WAIT))?;
        *self.rules.lock() = Rules {
            deadline: Instant::now().checked_add(statement.max_run_time),
            forbids_commit: self.is_in_transaction(),
        };
        let outcome = statement.run(&self.connection);
        *self.rules.lock() = Rules::default();
        outcome
    }

    /// Runs a statement outside all transactions. One that it began would take in others' statements.
    fn run_alone(&self, statement: &Statement) -> Result<Data, Failure> {
        let outcome = self.run(statement);
        if self.is_in_transaction() {
            self.connection.execute_batch("ROLLBACK")?;
            return outcome.and(Err(Failure::misplaced_control()));
        }
        outcome
    }

    fn run_in_transaction(&self, statement: &Statement) -> Result<Data, Failure> {
        let outcome = self.run(statement);
        if outcome.is_ok() && !self.is_in_transaction() {
            return Err(Failure::misplaced_control());
        }
        outcome
    }

    /// Sees a transaction through. The outermost has `depth` 1. A rollback that the program asks for
    /// is no failure.
    fn transaction(
        &self,
        depth: usize,
        max_run_time: Duration,
        max_idle_time: Duration,
        reply: &Reply,
    ) -> Result<(), Failure> {
        if depth > MAX_DEPTH {
            return Err(Failure::new(format!("transactions are nested over {MAX_DEPTH} deep")));
        }
        // Taking the lock for writing at once means that what has been read stays true.
        let [begin, commit, roll_back] = match depth {
            1 => ["BEGIN IMMEDIATE", "COMMIT", "ROLLBACK"],
            _ => ["SAVEPOINT __inner", "RELEASE __inner", "ROLLBACK TO __inner; RELEASE __inner"],
        };
        self.connection.busy_timeout(max_run_time.min(MAX_LOCK_WAIT))?;
        self.connection.execute_batch(begin)?;
        let (sender, jobs) = mpsc::channel();
        let queue = Queue { jobs: sender, refusal: "the transaction has ended" };
        reply.next(Data::Native(Box::new(|vm| vm.heap.foreign(queue))));

        let outcome = match self.serve_transaction(depth, max_idle_time, jobs) {
            Ok(Ending::Commit { _unwritten }) => match self.connection.execute_batch(commit) {
                Ok(()) => return Ok(()),
                Err(error) => Err(error.into()),
            },
            Ok(Ending::RollBack) => Ok(()),
            Err(failure) => Err(failure),
        };
        // After some failures SQLite has rolled everything back by itself.
        if self.is_in_transaction() {
            self.connection.execute_batch(roll_back)?;
        }
        outcome
    }

    /// After a statement has failed, the others are refused, and so is a commit.
    fn serve_transaction(
        &self,
        depth: usize,
        max_idle_time: Duration,
        jobs: Receiver<Job>,
    ) -> Result<Ending, Failure> {
        let mut failed: Option<Failure> = None;
        loop {
            match (jobs.recv_timeout(max_idle_time).map_err(abandoned)?, &failed) {
                (Job::Run { statement, reply, .. }, None) => {
                    let outcome = self.run_in_transaction(&statement);
                    failed = outcome.as_ref().err().cloned();
                    reply.finish(outcome);
                }
                (Job::Begin { max_run_time, max_idle_time, reply }, None) => {
                    let outcome = self.transaction(depth + 1, max_run_time, max_idle_time, &reply);
                    if !self.is_in_transaction() {
                        failed = Some(Failure::new("an inner transaction has undone this one too"));
                    }
                    reply.finish(outcome.map(|()| Data::Nil));
                }
                (Job::Run { reply, .. } | Job::Begin { reply, .. }, Some(failure)) => {
                    reply.finish(Err(failure.clone()));
                }
                (Job::Commit(unwritten), None) => {
                    return Ok(Ending::Commit { _unwritten: unwritten });
                }
                (Job::Commit(_), Some(failure)) => return Err(failure.clone()),
                (Job::RollBack, _) => return Ok(Ending::RollBack),
                (Job::Close(reply), _) => {
                    reply.finish(Err(Failure::new("only a database can be closed")));
                }
            }
        }
    }
}

/// How the program wants a transaction to end.
enum Ending {
    Commit { _unwritten: Unwritten },
    RollBack,
}

fn abandoned(error: RecvTimeoutError) -> Failure {
    match error {
        RecvTimeoutError::Timeout => Failure::too_slow(
            "the transaction was idle for longer than maxIdleTime, and is rolled back. \
             Does it wait for a statement that was given to the database instead of to it?",
        ),
        RecvTimeoutError::Disconnected => {
            Failure::new("nothing can end the transaction any more, so it is rolled back")
        }
    }
}

/// Chooses the write-ahead log, with which readers and the writer do not wait for each other, and
/// has it synced at each commit.
fn make_durable(connection: &Connection) -> rusqlite::Result<()> {
    let start = Instant::now();
    loop {
        let outcome = connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON",
        );
        // SQLite does not wait by itself when two connections change the mode at once.
        let code = outcome.as_ref().err().and_then(rusqlite::Error::sqlite_error_code);
        if code != Some(ErrorCode::DatabaseBusy) || start.elapsed() > OPENING_TIME {
            return outcome;
        }
        std::thread::sleep(OPENING_PAUSE);
    }
}
