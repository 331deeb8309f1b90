//! Translating Java's regular expressions into the dialect of `fancy_regex`.
//!
//! A pattern is parsed as `java.util.regex` parses it, into a tree in which flags have been applied
//! and every class is a list of ranges. So the engine gets only constructs on which all dialects agree.
//!
//! Java's `^` and `$` know seven line ends, and need look-around, which takes the engine off its fast
//! paths. Most texts have none of the awkward ones, and get a [`Spelling`] without it.

mod classes;
mod lenient;
mod parser;

use std::fmt::Write;

use regex_syntax::hir::ClassUnicode;

/// What ends a line, as the inside of a class.
const LINE_ENDS: &str = r"\n\r\x{85}\x{2028}\x{2029}";
/// A counted class is copied for each count by an automaton. Past so many ranges in all, it is counted
/// in a loop instead.
const MAX_COPIED_RANGES: usize = 4096;
/// How many characters a run takes at a time in [`Spelling::ForLongTexts`].
const STRIDE: usize = 1024;

/// One of several ways to write a pattern, which find the same in the texts that they are for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spelling {
    /// For the texts that [`Pattern::is_plain_on`] accepts.
    Plain,
    Exact,
    /// Exact too, and slower. A run of characters leaves few places to go back to.
    ForLongTexts,
}

enum Node {
    Literal(char),
    Class(ClassUnicode),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
    /// What opens it, such as `(` or `(?<=`, and its inside.
    Group(&'static str, Box<Node>),
    Repeat(Box<Node>, Count),
    Anchor(Anchor),
    BackReference {
        group: usize,
        ignores_case: bool,
    },
    /// Something that takes one or more characters, in the engine's dialect.
    Verbatim(&'static str),
}

#[derive(Clone, Copy)]
struct Count {
    least: usize,
    most: Option<usize>,
    greed: Greed,
}

#[derive(Clone, Copy, PartialEq)]
enum Greed {
    Greedy,
    Lazy,
    Possessive,
}

#[derive(Clone, Copy)]
enum Anchor {
    /// It needs no translation.
    Verbatim(&'static str),
    LineStart {
        is_unix: bool,
    },
    LineEnd {
        is_unix: bool,
    },
    /// The end of the text, or of its last line.
    LastLineEnd {
        is_unix: bool,
    },
}

/// A parsed pattern.
pub(super) struct Pattern {
    root: Node,
    /// The name of each capturing group, from the first.
    pub group_names: Vec<Option<String>>,
    /// Whether back references that ignore case do so outside ASCII too.
    pub folds_unicode: bool,
    /// Whether it has a `^` or `$` for each line.
    pub has_line_anchor: bool,
    has_last_line_end: bool,
}

/// What a pattern turns out to be.
pub(super) enum Reading {
    Java(Pattern),
    /// Java refuses it, and the engine takes it in this form.
    Lenient(String),
}

/// Parses `source`, or says why neither Java nor the engine takes it.
pub(super) fn read(source: &str) -> Result<Reading, String> {
    match parser::parse(source) {
        Ok(pattern) => Ok(Reading::Java(pattern)),
        Err(problem) => lenient::translate(source).map(Reading::Lenient).ok_or(problem),
    }
}

impl Pattern {
    /// Whether [`Spelling::Plain`] will do for `text`.
    #[inline]
    pub fn is_plain_on(&self, text: &str) -> bool {
        const RARE_ENDS: [char; 4] = ['\r', '\u{85}', '\u{2028}', '\u{2029}'];
        let has_rare_end = || {
            memchr::memchr(b'\r', text.as_bytes()).is_some()
                || (!text.is_ascii() && text.contains(RARE_ENDS))
        };
        let ends_a_line = || text.ends_with('\n') || text.ends_with(RARE_ENDS);
        !(self.has_line_anchor && has_rare_end() || self.has_last_line_end && ends_a_line())
    }

    /// The pattern in the engine's dialect.
    pub fn spell(&self, spelling: Spelling) -> String {
        let mut writer = Writer { out: String::new(), spelling, groups: self.group_names.len() };
        writer.node(&self.root);
        writer.out
    }
}

impl Node {
    fn can_be_empty(&self) -> bool {
        match self {
            Node::Literal(_) | Node::Class(_) | Node::Verbatim(_) => false,
            Node::Sequence(parts) => parts.iter().all(Node::can_be_empty),
            Node::Choice(options) => options.iter().any(Node::can_be_empty),
            Node::Group("(" | "(?:" | "(?>", inside) => inside.can_be_empty(),
            Node::Repeat(inside, count) => count.least == 0 || inside.can_be_empty(),
            Node::Group(..) | Node::Anchor(_) | Node::BackReference { .. } => true,
        }
    }
}

struct Writer {
    out: String,
    spelling: Spelling,
    groups: usize,
}

impl Writer {
    fn node(&mut self, node: &Node) {
        match node {
            Node::Literal(character) => self.character(*character),
            Node::Class(class) => self.class(class),
            Node::Sequence(parts) => self.sequence(parts),
            Node::Choice(options) => {
                for (index, option) in options.iter().enumerate() {
                    self.out += if index == 0 { "" } else { "|" };
                    self.node(option);
                }
            }
            Node::Group(opening, inside) => self.group(opening, inside),
            Node::Repeat(inside, count) => self.repeat(inside, *count),
            Node::Anchor(anchor) => self.anchor(*anchor, false),
            Node::BackReference { group, .. } if *group > self.groups => {
                self.class(&ClassUnicode::empty());
            }
            Node::BackReference { group, ignores_case } => {
                _ = write!(self.out, r"(?{}:\k<{group}>)", if *ignores_case { "i" } else { "" });
            }
            Node::Verbatim(source) => self.out += source,
        }
    }

    fn sequence(&mut self, parts: &[Node]) {
        let last_that_takes = parts.iter().rposition(|part| !part.can_be_empty());
        for (index, part) in parts.iter().enumerate() {
            match part {
                Node::Anchor(anchor) => self.anchor(*anchor, last_that_takes > Some(index)),
                _ => self.node(part),
            }
        }
    }

    fn group(&mut self, opening: &str, inside: &Node) {
        self.out += opening;
        self.node(inside);
        self.out += ")";
    }

    fn character(&mut self, character: char) {
        if character.is_alphanumeric() {
            self.out.push(character);
        } else {
            _ = write!(self.out, r"\x{{{:X}}}", u32::from(character));
        }
    }

    fn class(&mut self, class: &ClassUnicode) {
        if class.ranges().is_empty() {
            self.out += r"[^\x{0}-\x{10FFFF}]";
            return;
        }
        self.out += "[";
        for range in class.iter() {
            self.character(range.start());
            if range.end() > range.start() {
                self.out += "-";
                self.character(range.end());
            }
        }
        self.out += "]";
    }

    fn repeat(&mut self, inside: &Node, count: Count) {
        let Count { least, most, greed } = count;
        if greed == Greed::Possessive {
            self.out += "(?>";
            self.repeat(inside, Count { greed: Greed::Greedy, ..count });
            self.out += ")";
            return;
        }
        let ranges = match inside {
            Node::Sequence(parts) if parts.is_empty() => return,
            Node::Literal(_) => 1,
            Node::Class(class) => class.ranges().len().max(1),
            _ => return self.repeat_compound(inside, count),
        };
        if self.spelling == Spelling::ForLongTexts && most.is_none() && greed == Greed::Greedy {
            // This tries the same lengths in the same order as a plain run.
            self.out += "(?:";
            self.looped(inside, STRIDE, Some(STRIDE));
            self.out += ")*";
            self.looped(inside, least, Some(least + STRIDE - 1));
        } else if ranges.saturating_mul(most.unwrap_or(least)) > MAX_COPIED_RANGES {
            self.looped(inside, least, most);
        } else {
            self.node(inside);
            self.count(least, most);
        }
        self.out += if greed == Greed::Lazy { "?" } else { "" };
    }

    fn repeat_compound(&mut self, inside: &Node, count: Count) {
        // The engine refuses to repeat an anchor, and an automaton has its own rules for a round that
        // takes nothing. An atomic group that is empty keeps it on the path that has Java's.
        self.out += if inside.can_be_empty() { "(?:(?>)" } else { "(?:" };
        self.node(inside);
        self.out += ")";
        self.count(count.least, count.most);
        self.out += if count.greed == Greed::Lazy { "?" } else { "" };
    }

    /// Repeats one character in a way that the engine cannot hand to an automaton.
    fn looped(&mut self, inside: &Node, least: usize, most: Option<usize>) {
        self.group("(?>", inside);
        self.count(least, most);
    }

    fn count(&mut self, least: usize, most: Option<usize>) {
        _ = match most {
            Some(most) => write!(self.out, "{{{least},{most}}}"),
            None => write!(self.out, "{{{least},}}"),
        };
    }

    /// `is_followed` says that a character must come after it.
    fn anchor(&mut self, anchor: Anchor, is_followed: bool) {
        const NOT_IN_CRLF: &str = r"(?!(?<=\r)\n)";
        let is_plain = self.spelling == Spelling::Plain;
        let not_at_end = if is_followed { "" } else { r"(?!\z)" };
        self.out += &match anchor {
            Anchor::Verbatim(source) => source.to_owned(),
            Anchor::LineStart { is_unix } if is_unix || is_plain => format!("(?m:^){not_at_end}"),
            Anchor::LineStart { .. } => format!("(?<![^{LINE_ENDS}]){NOT_IN_CRLF}{not_at_end}"),
            Anchor::LineEnd { is_unix } if is_unix || is_plain => "(?m:$)".to_owned(),
            Anchor::LineEnd { .. } => format!("(?![^{LINE_ENDS}]){NOT_IN_CRLF}"),
            Anchor::LastLineEnd { .. } if is_plain => r"\z".to_owned(),
            Anchor::LastLineEnd { is_unix: true } => r"(?=\n?\z)".to_owned(),
            Anchor::LastLineEnd { .. } => format!(r"(?=(?:\r\n|[{LINE_ENDS}])?\z){NOT_IN_CRLF}"),
        };
    }
}
