//! AmbientTalk source text to syntax trees, and back.
//!
//! [`decode`] turns a file into text, [`Source::new`] registers it and [`parse`] reads it.
//! [`print()`] shows a tree as the language does, and [`to_source`] as text that parses again.
//!
//! This crate knows no run-time values. Its functions recurse over the tree, whose depth the parser
//! bounds by [`MAX_NESTING`] and [`MAX_DEPTH`]; trees near those limits need a large stack.

mod diagnostic;
mod encoding;
mod free_variables;
pub mod growth;
mod lexer;
mod literal;
mod parser;
mod print;
mod source;
mod spelling;
mod symbol;
pub mod transient;
mod traps;
mod tree;
mod unparse;

pub use diagnostic::{Diagnostic, Severity, SyntaxError};
pub use encoding::{Decoded, decode, decode_file};
pub use free_variables::{definitions_in, free_variables, parameters_in};
pub use lexer::{Token, tokens};
pub use literal::{format_fraction, quote_text};
pub use parser::{MAX_DEPTH, MAX_NESTING, parse, parse_part, parse_recovering, parse_transient};
pub use print::print;
pub use source::{Source, Span};
pub use spelling::closest_name;
pub use symbol::{Entry as SymbolEntry, Symbol};
pub use traps::{Trap, traps};
pub use tree::{Form, Kind, Node};
pub use unparse::to_source;
