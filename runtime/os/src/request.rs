//! Work that ends later, and the data that it takes and gives.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use frontend::{Symbol, sym};
use runtime::actor::{Hold, Reference};
use runtime::exception::Throw;
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;

/// A value on its way to an actor's heap.
pub enum Data {
    Nil,
    Text(String),
    Bytes(Vec<u8>),
    /// Bytes as a table of numbers.
    ByteTable(Vec<u8>),
    Number(u64),
    Integer(i64),
    Fraction(f64),
    Boolean(bool),
    Table(Vec<Data>),
    Native(Box<dyn FnOnce(&mut Vm) -> Value + Send>),
}

impl Data {
    pub fn into_value(self, vm: &mut Vm) -> Value {
        let elements: Vec<Value> = match self {
            Data::Nil => return Value::NIL,
            Data::Text(text) => return vm.heap.text(&text),
            Data::Number(number) => return vm.heap.integer(number),
            Data::Integer(integer) => return vm.heap.integer(integer),
            Data::Fraction(fraction) => return vm.heap.fraction(fraction),
            Data::Boolean(boolean) => return boolean.into(),
            Data::Native(make) => return make(vm),
            Data::Bytes(bytes) => return vm.heap.bytes(&bytes),
            Data::ByteTable(bytes) => return vm.heap.byte_table(&bytes),
            Data::Table(table) => table.into_iter().map(|data| data.into_value(vm)).collect(),
        };
        vm.heap.table(&elements)
    }
}

/// Bytes, a text as UTF-8, or a table of numbers from 0 to 255.
pub fn bytes_of(vm: &mut Vm, value: Value) -> Result<Vec<u8>, Throw> {
    if let Some(text) = vm.heap.read_text(&value) {
        return Ok(text.into());
    }
    if let Some(bytes) = vm.heap.read_bytes(&value) {
        return Ok(bytes.into());
    }
    if !value.is_table() {
        return Err(vm.mismatch("a text, bytes or a table of bytes", value));
    }
    vm.byte_table(&value)
}

/// A number of bytes, which must be positive.
pub fn size_in(vm: &mut Vm, value: Value) -> Result<usize, Throw> {
    let size = usize::try_from(vm.small(value)?).ok().filter(|size| *size > 0);
    size.ok_or_else(|| vm.raise(Builtin::IllegalArgument, "a size must be at least 1"))
}

/// A positive number of milliseconds, or `nil` for no limit.
pub fn time_limit_in(vm: &mut Vm, value: Value) -> Result<Duration, Throw> {
    if value == Value::NIL {
        return Ok(Duration::MAX);
    }
    match u64::try_from(vm.small(value)?) {
        Ok(milliseconds @ 1..) => Ok(Duration::from_millis(milliseconds)),
        _ => Err(vm.raise(Builtin::IllegalArgument, "a time limit must be at least 1 ms")),
    }
}

/// Puts what was being done before the error's own words.
pub fn explain(action: &str, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot {action}: {error}"))
}

/// An object that waits for `succeed(value)` or `fail(kind, message)`. The process stays up for it.
pub struct Request {
    asker: Arc<Reference>,
    _hold: Hold,
}

impl Request {
    pub fn new(vm: &mut Vm, asker: Value) -> Request {
        Request { asker: vm.callback(asker), _hold: vm.keep_running() }
    }

    /// Sends `next(value)`, for a request with many results. `credit` is dropped when that turn starts.
    pub fn next(&self, data: Data, credit: impl Send + 'static) {
        self.asker.clone().deliver(sym!("next"), move |vm| {
            drop(credit);
            [data.into_value(vm)]
        });
    }

    pub fn finish(self, outcome: io::Result<Data>) {
        match outcome {
            Ok(data) => self.asker.deliver(sym!("succeed"), |vm| [data.into_value(vm)]),
            Err(error) => self.fail(kind_of(&error), error.to_string()),
        }
    }

    /// The library chooses the exception's type tag by `kind`.
    pub fn fail(self, kind: Symbol, message: String) {
        self.asker.deliver(sym!("fail"), move |vm| [kind.into(), vm.heap.text(&message)]);
    }
}

fn kind_of(error: &io::Error) -> Symbol {
    match error.kind() {
        ErrorKind::NotFound => sym!("notFound"),
        ErrorKind::FileTooLarge => sym!("tooLong"),
        _ => sym!("other"),
    }
}
