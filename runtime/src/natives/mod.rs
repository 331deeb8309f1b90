//! The built-ins that are written in Rust, one file for each kind of value.

mod actors;
mod bytes;
mod code;
pub mod contract;
mod imports;
mod json;
mod maps;
mod numbers;
mod objects;
mod patterns;
mod spans;
mod system;
mod tables;
mod tags;
mod texts;

use crate::execute::builtins::Natives;
pub(crate) use code::{Entry, LoadError};
use contract::Declaration;
pub(crate) use imports::Imports;
pub(crate) use json::JsonCache;

/// The root functions and primitives.
pub(crate) static FUNCTIONS: &[&[Declaration]] = &[
    actors::FUNCTIONS,
    bytes::FUNCTIONS,
    code::FUNCTIONS,
    json::FUNCTIONS,
    maps::FUNCTIONS,
    numbers::FUNCTIONS,
    objects::FUNCTIONS,
    imports::FUNCTIONS,
    patterns::FUNCTIONS,
    system::FUNCTIONS,
    tables::FUNCTIONS,
    tags::FUNCTIONS,
    texts::FUNCTIONS,
    texts::parts::FUNCTIONS,
];

/// The methods, by the name of their type.
pub(crate) static METHODS: &[(&str, &[Declaration])] = &[
    ("Nil", objects::NIL),
    ("Numeric", numbers::NUMERIC),
    ("Number", numbers::NUMBER),
    ("Numeric", numbers::notation::OF_NUMERIC),
    ("Number", numbers::notation::OF_NUMBER),
    ("Number", numbers::integers::METHODS),
    ("Bytes", bytes::METHODS),
    ("Table", bytes::OF_TABLE),
    ("Table", tables::METHODS),
    ("Text", bytes::OF_TEXT),
    ("Text", numbers::notation::OF_TEXT),
    ("Text", texts::parts::METHODS),
    ("Text", texts::METHODS),
    ("Text", patterns::METHODS),
    ("Symbol", texts::SYMBOL),
    ("Tag", tags::METHODS),
    ("Exception", tags::EXCEPTION),
    ("FarReference", actors::FAR_REFERENCE),
    ("Code", code::METHODS),
];

/// All of them, for the built-ins.
pub(crate) fn all() -> Natives {
    let of_type = |(owner, table): &(&'static str, &'static [Declaration])| {
        let owner = *owner;
        table.iter().map(move |declared| (owner, &declared.native))
    };
    Natives {
        functions: contract::functions().collect(),
        methods: METHODS.iter().flat_map(of_type).collect(),
    }
}
