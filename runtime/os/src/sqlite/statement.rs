//! Running one statement: its parameters on the way in, and its rows on the way out.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use rusqlite::fallible_iterator::FallibleIterator;
use rusqlite::types::{Value as SqlValue, ValueRef};
use rusqlite::{Batch, CachedStatement, Connection};

use super::BINDABLE;
use super::job::Failure;
use crate::request::Data;

/// The most memory that the rows of one query may take, and so the size of the largest value.
pub const MAX_RESULT: usize = 256 << 20;

pub struct Statement {
    pub sql: String,
    pub wanted: Wanted,
    pub max_run_time: Duration,
}

pub enum Wanted {
    /// `[names of the columns, rows]`.
    Rows(Parameters),
    /// `[number of changed rows, last row's id]`.
    Changes(Parameters),
    /// Any number of statements, without parameters or a result.
    Script,
}

pub enum Parameters {
    Positional(Vec<SqlValue>),
    /// A field that cannot be bound has `None`. That matters only if the statement names it.
    Named(HashMap<String, Option<SqlValue>>),
}

impl Statement {
    pub fn run(&self, connection: &Connection) -> Result<Data, Failure> {
        match &self.wanted {
            Wanted::Rows(parameters) => rows(&mut prepare(connection, &self.sql, parameters)?),
            Wanted::Changes(parameters) => {
                let changes_before = connection.total_changes();
                run_to_end(&mut *prepare(connection, &self.sql, parameters)?)?;
                // After a statement that changes no rows, SQLite still has an earlier one's count.
                let has_changes = connection.total_changes() != changes_before;
                let changes = if has_changes { connection.changes() } else { 0 };
                let last_row = connection.last_insert_rowid();
                Ok(Data::Table(vec![Data::Number(changes), Data::Integer(last_row)]))
            }
            Wanted::Script => {
                let mut statements = Batch::new(connection, &self.sql);
                while let Some(mut statement) = statements.next()? {
                    if statement.parameter_count() > 0 {
                        return Err(Failure::new("a script cannot have parameters"));
                    }
                    run_to_end(&mut statement)?;
                }
                Ok(Data::Nil)
            }
        }
    }
}

fn prepare<'c>(
    connection: &'c Connection,
    sql: &str,
    parameters: &Parameters,
) -> Result<CachedStatement<'c>, Failure> {
    // rusqlite finds this out too, but by recursing over all the statements.
    if sql.trim_end().trim_end_matches(';').contains(';') {
        let mut statements = Batch::new(connection, sql);
        statements.next()?;
        if !matches!(statements.next(), Ok(None)) {
            return Err(Failure::new("there is more than one statement; `script` runs several"));
        }
    }
    let mut statement = connection.prepare_cached(sql)?;
    bind(&mut statement, parameters)?;
    Ok(statement)
}

fn bind(statement: &mut rusqlite::Statement, parameters: &Parameters) -> Result<(), Failure> {
    let count = statement.parameter_count();
    if let Parameters::Positional(values) = parameters
        && values.len() != count
    {
        let given = values.len();
        return Err(Failure::new(format!("the statement takes {count} parameters, not {given}")));
    }
    for position in 1..=count {
        let value = match parameters {
            Parameters::Positional(values) => &values[position - 1],
            Parameters::Named(fields) => named(fields, statement.parameter_name(position))?,
        };
        statement.raw_bind_parameter(position, value)?;
    }
    Ok(())
}

fn named<'f>(
    fields: &'f HashMap<String, Option<SqlValue>>,
    parameter: Option<&str>,
) -> Result<&'f SqlValue, Failure> {
    let Some(name) = parameter.and_then(|parameter| parameter.strip_prefix([':', '@', '$'])) else {
        return Err(Failure::new("the values for `?` must be in a table"));
    };
    match fields.get(name) {
        Some(Some(value)) => Ok(value),
        Some(None) => Err(Failure::new(format!("the parameter `{name}` must be {BINDABLE}"))),
        None => Err(Failure::new(format!("there is no field for the parameter `{name}`"))),
    }
}

fn run_to_end(statement: &mut rusqlite::Statement) -> rusqlite::Result<()> {
    let mut rows = statement.raw_query();
    while rows.next()?.is_some() {}
    Ok(())
}

fn rows(statement: &mut CachedStatement) -> Result<Data, Failure> {
    let (mut table, mut size) = (Vec::new(), 0);
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        let mut values = Vec::new();
        for column in 0..row.as_ref().column_count() {
            let value = row.get_ref(column)?;
            size += size_of::<Data>() + value.as_bytes().map_or(0, <[u8]>::len);
            if size > MAX_RESULT {
                let limit = MAX_RESULT >> 20;
                return Err(Failure::too_long(format!("the rows take more than {limit} MB")));
            }
            values.push(data(value));
        }
        size += size_of::<Data>();
        table.push(Data::Table(values));
    }
    drop(rows);
    // Only now are the columns sure: a cached statement is prepared again if its tables changed.
    Ok(Data::Table(vec![column_names(statement)?, Data::Table(table)]))
}

fn column_names(statement: &rusqlite::Statement) -> Result<Data, Failure> {
    let names = || statement.column_names().map(|name| Data::Text(name.into())).collect();
    // rusqlite panics at such a name, which another program may have put in the file.
    let names = catch_unwind(AssertUnwindSafe(names));
    names.map(Data::Table).map_err(|_| Failure::new("the name of a column is not UTF-8"))
}

fn data(value: ValueRef) -> Data {
    match value {
        ValueRef::Null => Data::Nil,
        ValueRef::Integer(integer) => Data::Integer(integer),
        ValueRef::Real(fraction) => Data::Fraction(fraction),
        ValueRef::Text(text) => Data::Text(String::from_utf8_lossy(text).into_owned()),
        ValueRef::Blob(bytes) => Data::Bytes(bytes.into()),
    }
}
