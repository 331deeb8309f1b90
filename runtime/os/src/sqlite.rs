//! SQLite databases. Each has a thread of its own, which takes jobs from one queue at a time.
//!
//! A transaction has its own queue, and the thread serves only that one until the transaction ends.
//! So nothing else gets between its statements, however many turns they are spread over.
//!
//! ```text
//!   the database's queue    Run  Begin ................. Run  Close
//!   a transaction's queue          Run  Run  Begin .. End
//!   one within that                            Run  End
//! ```

mod database;
mod job;
mod statement;

use std::collections::HashMap;
use std::sync::mpsc::{self, Sender};

use runtime::builtins::{Native, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use rusqlite::types::Value as SqlValue;

use self::job::{Job, Reply};
use self::statement::{Parameters, Statement, Wanted};
use crate::request::{Request, explain, time_limit_in};
use crate::unwritten::Unwritten;

/// About how much memory an open database takes, so that a collection comes before many forgotten
/// ones do.
const DATABASE_WORDS: usize = 32 << 10;
const BINDABLE: &str = "nil, a boolean, a number of at most 64 bits, a text or bytes";

/// The program's end of a database or a transaction. Dropping it closes the one, and rolls back the
/// other.
struct Queue {
    jobs: Sender<Job>,
    /// Why a job fails once nothing serves the queue.
    refusal: &'static str,
}

impl Queue {
    fn reply_to(&self, vm: &mut Vm, asker: Value) -> Reply {
        Reply::new(Request::new(vm, asker), self.refusal)
    }

    fn add(&self, job: Job) -> Outcome {
        // A job that is dropped refuses its request.
        _ = self.jobs.send(job);
        Ok(Value::NIL)
    }
}

pub static FUNCTIONS: &[Native] = &[
    leaf("__sqliteOpen", 2, open),
    // `(asker, queue, maxRunTime, sql, names, values)`. Positional parameters have `nil` for names.
    leaf("__sqliteQuery", 6, |vm, a| {
        let parameters = parameters_in(vm, a[4], a[5])?;
        run(vm, a, Wanted::Rows(parameters))
    }),
    leaf("__sqliteExecute", 6, |vm, a| {
        let parameters = parameters_in(vm, a[4], a[5])?;
        run(vm, a, Wanted::Changes(parameters))
    }),
    leaf("__sqliteScript", 4, |vm, a| run(vm, a, Wanted::Script)),
    // `(asker, queue, maxRunTime, maxIdleTime)`. The asker gets the transaction's queue, and later
    // its outcome.
    leaf("__sqliteBegin", 4, |vm, a| {
        let queue = vm.foreign::<Queue>(&a[1])?;
        let (max_run_time, max_idle_time) = (time_limit_in(vm, a[2])?, time_limit_in(vm, a[3])?);
        queue.add(Job::Begin { max_run_time, max_idle_time, reply: queue.reply_to(vm, a[0]) })
    }),
    leaf("__sqliteCommit", 1, |vm, a| {
        vm.foreign::<Queue>(&a[0])?.add(Job::Commit(Unwritten::new(vm.keep_running())))
    }),
    leaf("__sqliteRollBack", 1, |vm, a| vm.foreign::<Queue>(&a[0])?.add(Job::RollBack)),
    leaf("__sqliteClose", 2, |vm, a| {
        let queue = vm.foreign::<Queue>(&a[1])?;
        queue.add(Job::Close(queue.reply_to(vm, a[0])))
    }),
];

/// `__sqliteOpen(path, isReadOnly)`: the database's queue. This is the only way to get one.
fn open(vm: &mut Vm, a: &[Value]) -> Outcome {
    vm.refuse_in_simulation("databases")?;
    let (path, is_read_only) = (vm.text(&a[0])?.to_owned(), a[1] == Value::TRUE);
    let (jobs, waiting) = mpsc::channel();
    let serve = move || database::serve(&path, is_read_only, waiting);
    if let Err(error) = std::thread::Builder::new().name("sqlite".into()).spawn(serve) {
        let problem = explain("start a database's thread", &error).to_string();
        return Err(vm.raise(Builtin::IOProblem, problem));
    }
    vm.heap.count_foreign(DATABASE_WORDS);
    Ok(vm.heap.foreign(Queue { jobs, refusal: "the database is closed" }))
}

fn run(vm: &mut Vm, a: &[Value], wanted: Wanted) -> Outcome {
    let queue = vm.foreign::<Queue>(&a[1])?;
    let (max_run_time, sql) = (time_limit_in(vm, a[2])?, vm.text(&a[3])?.to_owned());
    if sql.contains('\0') {
        return Err(vm.raise(Builtin::IllegalArgument, "SQL cannot contain the character U+0000"));
    }
    let is_query = matches!(wanted, Wanted::Rows(_));
    let unwritten = (!is_query).then(|| Unwritten::new(vm.keep_running()));
    let statement = Statement { sql, wanted, max_run_time };
    queue.add(Job::Run { statement, reply: queue.reply_to(vm, a[0]), unwritten })
}

fn parameters_in(vm: &mut Vm, names: Value, values: Value) -> Result<Parameters, Throw> {
    let values = vm.table(&values)?;
    if names == Value::NIL {
        let bindable = |value| sql_value(vm, value).ok_or_else(|| vm.mismatch(BINDABLE, *value));
        return values.iter().map(bindable).collect::<Result<_, _>>().map(Parameters::Positional);
    }
    let mut named = HashMap::new();
    for (name, value) in vm.table(&names)?.iter().zip(values) {
        named.insert(vm.text(name)?.to_owned(), sql_value(vm, value));
    }
    Ok(Parameters::Named(named))
}

fn sql_value(vm: &mut Vm, value: &Value) -> Option<SqlValue> {
    if *value == Value::NIL {
        Some(SqlValue::Null)
    } else if let Some(boolean) = value.as_boolean() {
        Some(SqlValue::Integer(boolean.into()))
    } else if let Some(integer) = value.as_integer() {
        i64::try_from(integer).ok().map(SqlValue::Integer)
    } else if let Some(fraction) = value.as_fraction() {
        // SQLite would store NaN as NULL.
        (!fraction.is_nan()).then_some(SqlValue::Real(fraction))
    } else if let Some(text) = vm.heap.read_text(value) {
        Some(SqlValue::Text(text.into()))
    } else {
        vm.heap.read_bytes(value).map(|bytes| SqlValue::Blob(bytes.into()))
    }
}
