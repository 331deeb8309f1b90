//! The definitions of kernel files.
//!
//! Most programs use few of them, and parsing all would be half of a start. So the runtime's own
//! files are only cut up, at the lines that begin with `def`, and a piece is parsed at its first use.

use std::ops::Range;
use std::sync::OnceLock;

use frontend::{Diagnostic, Form, Node, Source, Symbol, SyntaxError};
use ir::scope::Link;
use ir::{Arena, Function, Origin, Role};

use super::code::Code;

const OPENING: &str = "def ";
const LINE_OPENING: &str = "\ndef ";

/// One of the runtime's own files. Registering it copies its text, so that waits for its first use.
struct File {
    name: &'static str,
    text: &'static str,
    source: OnceLock<Source>,
}

/// A root function or a method of a native type.
pub(super) struct Definition {
    /// The name of its type, if it is a method.
    pub owner: Option<&'static str>,
    pub name: Symbol,
    /// Where its text is, unless it was parsed at once.
    place: Option<(&'static File, Range<usize>)>,
    code: OnceLock<&'static Code>,
}

fn source_of(name: &str, text: &str) -> Source {
    Source::new(&format!("{}{name}", Origin::KERNEL_PREFIX), text)
}

impl Definition {
    /// Those of one of the runtime's own files, unparsed.
    pub fn outline(name: &'static str, text: &'static str) -> Vec<Definition> {
        let file: &File = Box::leak(Box::new(File { name, text, source: OnceLock::new() }));
        let later = memchr::memmem::find_iter(text.as_bytes(), LINE_OPENING).map(|at| at + 1);
        let starts: Vec<usize> =
            text.starts_with(OPENING).then_some(0).into_iter().chain(later).collect();
        let ends = starts.iter().copied().skip(1).chain([text.len()]);
        let outlined = |(&start, end): (&usize, usize)| {
            let (owner, name) = names_in(&text[start + OPENING.len()..end]);
            Definition { owner, name, place: Some((file, start..end)), code: OnceLock::new() }
        };
        starts.iter().zip(ends).map(outlined).collect()
    }

    /// Those of an extension's file, which may be laid out in any way.
    pub fn parse_all(name: &str, text: &str) -> Vec<Definition> {
        let program = parsed(frontend::parse(source_of(name, text)));
        program.statements().iter().map(Definition::of).collect()
    }

    fn of(statement: &Node) -> Definition {
        let (owner, parts) = match statement.as_compound() {
            Some((Form::DefineFunction, parts)) => (None, parts),
            Some((Form::DefineExternalMethod, [owner, parts @ ..])) => (owner.as_symbol(), parts),
            _ => panic!("{}: the kernel holds only functions and methods", statement.span),
        };
        let (name, span) = (parts[0].as_symbol().expect("a selector"), statement.span);
        let (parameters, body) = (parts[1].clone(), parts[2].clone());
        let function =
            Function::new(Arena::permanent(), name, parameters, body, span, Link::Root, Role::Call);
        Definition {
            owner: owner.map(Symbol::as_str),
            name,
            place: None,
            code: Code::of(function).into(),
        }
    }

    /// Its code, which is parsed if this is its first use.
    #[inline]
    pub fn code(&self) -> &'static Code {
        self.code.get_or_init(|| {
            let (file, part) = self.place.clone().expect("a definition without code has a text");
            let source = *file.source.get_or_init(|| source_of(file.name, file.text));
            let program = parsed(frontend::parse_part(source, part));
            Definition::of(&program.statements()[0]).code()
        })
    }
}

fn parsed(result: Result<Node, SyntaxError>) -> Node {
    result.unwrap_or_else(|error| panic!("{}", Diagnostic::from(error).render(false)))
}

/// The owner and the name of the definition whose text, after its `def`, is `text`.
fn names_in(text: &'static str) -> (Option<&'static str>, Symbol) {
    let header = &text[..memchr::memchr2(b'(', b'{', text.as_bytes()).unwrap_or(text.len())];
    let (owner, signature) = match header.split_once('.') {
        Some((owner, signature)) => (Some(owner), signature),
        None => (None, header),
    };
    let keywords: String =
        signature.split_ascii_whitespace().filter(|word| word.ends_with(':')).collect();
    (owner, Symbol::new(if keywords.is_empty() { signature.trim() } else { &keywords }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outline_of_the_kernel_has_what_the_parser_finds() {
        let summary = |definition: &Definition| {
            let function = definition.code().function;
            (definition.owner, definition.name, function.name, function.span)
        };
        for (name, text) in crate::execute::builtins::kernel_files() {
            let outlined = Vec::from_iter(Definition::outline(name, text).iter().map(summary));
            assert_eq!(
                outlined,
                Vec::from_iter(Definition::parse_all(name, text).iter().map(summary))
            );
        }
    }
}
