//! What the shell can tell about its input without evaluating it.
//!
//! The parser stops at the first error and keeps every text that it is given. Highlighting has to
//! cope with half-typed code at each keystroke, so it uses the rough, total scanner here.

use std::path::{Path, PathBuf};

use runtime::Source;

/// The name that errors give to the shell's input.
pub const SOURCE_NAME: &str = "<shell>";

const RESERVED: [&str; 6] = ["def", "deftype", "import", "alias", "exclude", "self"];
const CONSTANTS: [&str; 3] = ["true", "false", "nil"];

/// What a piece of code looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Reserved,
    /// A part of a selector, such as `then:`.
    Keyword,
    Constant,
    Text,
    Comment,
    Open,
    Close,
    Other,
}

/// A line that speaks to the shell.
#[derive(Debug, PartialEq, Eq)]
pub enum Command<'a> {
    Quit,
    Load(&'a str),
    Actors,
    Exports,
    Help,
    Unknown(&'a str),
}

impl Command<'_> {
    /// The command in `entry`, if it starts with a colon.
    pub fn parse(entry: &str) -> Option<Command<'_>> {
        let (name, operand) = split_command(entry)?;
        Some(match name {
            "q" | "quit" => Command::Quit,
            "l" | "load" => Command::Load(operand),
            "a" | "actors" => Command::Actors,
            "exports" => Command::Exports,
            "h" | "help" => Command::Help,
            _ => Command::Unknown(name),
        })
    }
}

/// The name and the operand of a command.
pub fn split_command(entry: &str) -> Option<(&str, &str)> {
    let command = entry.trim().strip_prefix(':')?;
    let (name, rest) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
    Some((name, rest.trim().trim_matches('"')))
}

/// The file that a command means by `name`: that one, or else `name.at`.
pub fn file_called(name: &str) -> PathBuf {
    let extended = PathBuf::from(format!("{name}.at"));
    if !Path::new(name).is_file() && extended.is_file() { extended } else { name.into() }
}

/// Cuts `code` into pieces that add up to all of it.
pub fn pieces(mut code: &str) -> impl Iterator<Item = (Class, &str)> {
    std::iter::from_fn(move || {
        let (class, length) = first_piece(code)?;
        let piece;
        (piece, code) = code.split_at(length);
        Some((class, piece))
    })
}

fn first_piece(code: &str) -> Option<(Class, usize)> {
    let or_all = |end: Option<usize>| end.unwrap_or(code.len());
    Some(match code.chars().next()? {
        '(' | '[' | '{' => (Class::Open, 1),
        ')' | ']' | '}' => (Class::Close, 1),
        '/' if code.starts_with("//") => (Class::Comment, or_all(code.find('\n'))),
        '#' if code.starts_with("#!") => (Class::Comment, or_all(code.find('\n'))),
        '/' if code.starts_with("/*") => {
            (Class::Comment, or_all(code[2..].find("*/").map(|length| length + "/**/".len())))
        }
        '"' => {
            let mut escaped = false;
            let closes = |c| {
                let is_end = c == '"' && !escaped;
                escaped = c == '\\' && !escaped;
                is_end
            };
            (Class::Text, or_all(code[1..].find(closes).map(|length| length + 2)))
        }
        first if first.is_ascii_alphanumeric() || first == '_' => {
            let end = or_all(code.find(|c: char| !c.is_ascii_alphanumeric() && c != '_'));
            match code.split_at(end) {
                (word, _) if first.is_ascii_digit() || CONSTANTS.contains(&word) => {
                    (Class::Constant, end)
                }
                (_, rest) if rest.starts_with(':') && !rest.starts_with(":=") => {
                    (Class::Keyword, end + 1)
                }
                (word, _) if RESERVED.contains(&word) => (Class::Reserved, end),
                _ => (Class::Other, end),
            }
        }
        other => (Class::Other, other.len_utf8()),
    })
}

/// Whether `entry` has nothing to evaluate.
pub fn is_blank(entry: &str) -> bool {
    pieces(entry).all(|(class, piece)| match class {
        Class::Comment => !piece.starts_with("/*") || piece[2..].ends_with("*/"),
        _ => piece.trim().is_empty(),
    })
}

/// Whether the shell should read on. An open bracket always asks for more, so that the rest of a
/// faulty block is not taken for new entries.
pub fn is_incomplete(entry: &str) -> bool {
    let count = |wanted| pieces(entry).filter(|(class, _)| *class == wanted).count();
    let ends_early =
        || frontend::parse(Source::new(SOURCE_NAME, entry)).is_err_and(|error| error.incomplete);
    Command::parse(entry).is_none()
        && !is_blank(entry)
        && (count(Class::Open) > count(Class::Close) || ends_early())
}

/// Whether a person has typed an empty line, which ends an entry however incomplete it is.
pub fn is_given_up(entry: &str) -> bool {
    entry.ends_with('\n')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_add_up_to_every_prefix() {
        let code = "def f: x { \"é\\\"\\\\\" + 1e3 /* ü */ } // “end”\n/*/";
        for (end, _) in code.char_indices() {
            assert_eq!(
                pieces(&code[..end]).map(|(_, piece)| piece).collect::<String>(),
                code[..end]
            );
        }
    }

    #[test]
    fn open_constructs_are_incomplete() {
        for entry in ["def f() {", "[1, 2", "\"text", "/* note", "def x :=", "{ 1 2", "f(\"\\\\\""]
        {
            assert!(is_incomplete(entry), "{entry}");
        }
    }

    #[test]
    fn brackets_in_texts_comments_and_commands_do_not_count() {
        for entry in
            ["\"{\"", "\"\\\"{\"", "\"\\\\\" + \"{\"", "1 // {", "1 /* ( */", ":l a(", "1)", ""]
        {
            assert!(!is_incomplete(entry), "{entry}");
        }
    }
}
