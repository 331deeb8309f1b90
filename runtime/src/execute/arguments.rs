//! Reading the arguments of a native. Each of these raises `TypeMismatch` for a value of another kind.

use frontend::Symbol;

use super::code::Code;
use super::exception::Throw;
use crate::object::tag::{Builtin, Tag};
use crate::object::value::Value;
use crate::vm::raw::Vm;

impl Vm {
    /// An integer that fits the value word.
    #[inline]
    pub fn small(&mut self, value: Value) -> Result<i64, Throw> {
        value.as_small().ok_or_else(|| match value.as_integer() {
            Some(_) => {
                self.raise(Builtin::IllegalArgument, "this number is too big to be used here")
            }
            None => self.mismatch("a whole number", value),
        })
    }

    /// A number of any kind, as a fraction.
    #[inline]
    pub fn numeric(&mut self, value: Value) -> Result<f64, Throw> {
        value.as_numeric().ok_or_else(|| self.mismatch("a number", value))
    }

    /// The contents of a value of the type `Bytes`.
    #[inline]
    pub fn bytes<'a>(&mut self, value: &'a Value) -> Result<&'a [u8], Throw> {
        value.as_bytes().ok_or_else(|| self.mismatch("bytes", *value))
    }

    /// Such a value, unless it is beyond the limit or the actor's memory.
    pub fn new_bytes(&mut self, bytes: &[u8]) -> Result<Value, Throw> {
        self.check_text_size(bytes.len())?;
        Ok(self.heap.bytes(bytes))
    }

    /// The characters of a text.
    #[inline]
    pub fn text<'a>(&mut self, value: &'a Value) -> Result<&'a str, Throw> {
        self.heap.read_text(value).ok_or_else(|| self.mismatch("a text", *value))
    }

    /// The elements of a table.
    #[inline]
    pub fn table<'a>(&mut self, value: &'a Value) -> Result<&'a [Value], Throw> {
        value.as_table().ok_or_else(|| self.mismatch("a table", *value))
    }

    /// A symbol.
    pub fn symbol(&mut self, value: Value) -> Result<Symbol, Throw> {
        value.as_symbol().ok_or_else(|| self.mismatch("a symbol", value))
    }

    /// A native type tag.
    pub fn tag(&mut self, value: Value) -> Result<Tag, Throw> {
        value.as_tag().ok_or_else(|| self.mismatch("a type tag", value))
    }

    /// What a foreign cell owns.
    pub fn foreign<'a, T: std::any::Any>(&mut self, value: &'a Value) -> Result<&'a T, Throw> {
        value.as_foreign().ok_or_else(|| self.mismatch("a native object of another kind", *value))
    }

    pub(crate) fn code(&mut self, value: Value) -> Result<&'static Code, Throw> {
        value.as_code().ok_or_else(|| self.mismatch("a method", value))
    }
}
