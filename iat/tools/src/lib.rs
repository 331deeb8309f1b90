//! The tools that read programs and run none: the checker, the formatter and the language server.
//!
//! They know the runtime only through an [`Environment`], which lists its built-ins and its library.

mod analysis;
mod format;
pub mod framing;
mod lsp;
mod manual;

pub use analysis::{Builtin, Checker, Environment};
pub use format::{format_bytes, format_text, replace_file};
pub use lsp::serve;
