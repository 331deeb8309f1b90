//! The built-ins that are written in Rust, one file for each kind of value.

mod actors;
mod code;
pub mod contract;
mod maps;
mod numbers;
mod objects;
mod patterns;
mod system;
mod tables;
mod tags;
mod texts;

use frontend::Symbol;

use crate::code::Code;
use crate::exception::Throw;
use crate::tag::Tag;
use crate::value::Value;
use crate::vm::Vm;

use contract::Declaration;
pub(crate) use objects::Imports;

/// The root functions and primitives.
pub(crate) static FUNCTIONS: &[&[Declaration]] = &[
    actors::FUNCTIONS,
    code::FUNCTIONS,
    maps::FUNCTIONS,
    numbers::FUNCTIONS,
    objects::FUNCTIONS,
    patterns::FUNCTIONS,
    system::FUNCTIONS,
    tables::FUNCTIONS,
    tags::FUNCTIONS,
    texts::FUNCTIONS,
];

/// The methods, by the name of their type.
pub(crate) static METHODS: &[(&str, &[Declaration])] = &[
    ("Nil", objects::NIL),
    ("Numeric", numbers::NUMERIC),
    ("Number", numbers::NUMBER),
    ("Table", tables::METHODS),
    ("Text", texts::METHODS),
    ("Text", patterns::METHODS),
    ("Symbol", texts::SYMBOL),
    ("Tag", tags::METHODS),
    ("Exception", tags::EXCEPTION),
    ("FarReference", actors::FAR_REFERENCE),
    ("Code", code::METHODS),
];

/// Reading arguments. Each of these raises `TypeMismatch` for a value of another kind.
impl Vm {
    /// An integer that fits the value word.
    #[inline]
    pub fn small(&mut self, value: Value) -> Result<i64, Throw> {
        value.as_small().ok_or_else(|| match value.as_integer() {
            Some(_) => self.raise(
                crate::tag::Builtin::IllegalArgument,
                "this number is too big to be used here",
            ),
            None => self.mismatch("a whole number", value),
        })
    }

    /// A number of any kind, as a fraction.
    #[inline]
    pub fn numeric(&mut self, value: Value) -> Result<f64, Throw> {
        value.as_numeric().ok_or_else(|| self.mismatch("a number", value))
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

    fn code(&mut self, value: Value) -> Result<&'static Code, Throw> {
        value.as_code().ok_or_else(|| self.mismatch("a method", value))
    }
}
