//! What a pattern compiles to.
//!
//! Most patterns that split or scan a text are a literal, or a run of the characters of one class,
//! such as `\s+`. Their matches are short and many, so starting a general engine for each would take
//! longer than finding it.

use std::ops::Range;

use fancy_regex::{Error, Expr};
use memchr::memmem::Finder;
use regex_syntax::hir::{self, HirKind};

use super::general::{General, Groups, Settings};

/// A class has a bit for each character below this, which are those of one or two bytes.
const COMMON_CHARACTERS: usize = 0x800;

/// What a pattern is to match.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    Whole,
    Parts,
}

pub(super) enum Matcher {
    /// It is not empty.
    Literal(Box<Finder<'static>>),
    /// From one up to `longest` characters of a class, as many as there are.
    Run { class: Box<Class>, longest: usize },
    /// For [`Extent::Whole`], it is anchored at both ends.
    General(Box<General>),
}

impl Matcher {
    /// Compiles a pattern in the dialect of `fancy_regex`.
    pub fn new(source: &str, extent: Extent, settings: Settings) -> Result<Matcher, Error> {
        // The bare pattern is parsed in any case, since anchoring can balance a stray parenthesis.
        if let Some(simple) = Matcher::simple(&Expr::parse_tree(source)?.expr) {
            return Ok(simple);
        }
        Matcher::general(source, extent, settings)
    }

    fn general(source: &str, extent: Extent, settings: Settings) -> Result<Matcher, Error> {
        let source = match extent {
            Extent::Whole => &format!(r"\A(?:{source})\z"),
            Extent::Parts => source,
        };
        Ok(Matcher::General(Box::new(General::new(source, settings)?)))
    }

    fn simple(pattern: &Expr) -> Option<Matcher> {
        if let Some(text) = literal(pattern).filter(|text| !text.is_empty()) {
            return Some(Matcher::Literal(Box::new(Finder::new(&text).into_owned())));
        }
        let (member, longest) = match pattern {
            Expr::Repeat { child, lo: 1, hi: hi @ 1.., greedy: true } => (&**child, *hi),
            _ => (pattern, 1),
        };
        Some(Matcher::Run { class: Box::new(Class::of(member)?), longest })
    }

    /// Whether all of `text` matches. It must have been made for [`Extent::Whole`].
    #[inline]
    pub fn matches_whole(&self, text: &str) -> Result<bool, Error> {
        match self {
            Matcher::Literal(finder) => Ok(finder.needle() == text.as_bytes()),
            Matcher::Run { class, longest } => {
                Ok(!text.is_empty() && class.run_length(text, *longest) == text.len())
            }
            Matcher::General(general) => general.is_match(text),
        }
    }

    /// The first match from `place` on.
    pub fn capture(&self, text: &str, place: usize) -> Result<Option<Groups>, Error> {
        let rest = &text[place..];
        let (skipped, length) = match self {
            Matcher::Literal(finder) => (finder.find(rest.as_bytes()), finder.needle().len()),
            Matcher::Run { class, longest } => {
                let skipped = rest.find(|c| class.contains(c));
                (skipped, skipped.map_or(0, |at| class.run_length(&rest[at..], *longest)))
            }
            Matcher::General(general) => return general.capture(text, place),
        };
        let start = skipped.map(|skipped| place + skipped);
        Ok(start.map(|start| Groups { whole: start..start + length, inner: Default::default() }))
    }

    /// Visits the matches from left to right. It must have been made for [`Extent::Parts`].
    #[inline]
    pub fn each_match(&self, text: &str, mut visit: impl FnMut(Range<usize>)) -> Result<(), Error> {
        match self {
            Matcher::Literal(finder) => {
                let length = finder.needle().len();
                finder.find_iter(text.as_bytes()).for_each(|start| visit(start..start + length));
            }
            Matcher::Run { class, longest } => {
                let mut end = 0;
                while let Some(skipped) = text[end..].find(|c| class.contains(c)) {
                    let start = end + skipped;
                    end = start + class.run_length(&text[start..], *longest);
                    visit(start..end);
                }
            }
            Matcher::General(general) => general.each_match(text, visit)?,
        }
        Ok(())
    }
}

/// The one text that `pattern` matches, if it is spelt out.
fn literal(pattern: &Expr) -> Option<String> {
    match pattern {
        Expr::Literal { val, casei: false } => Some(val.clone()),
        Expr::Concat(parts) => parts.iter().map(literal).collect(),
        _ => None,
    }
}

/// A set of characters.
pub(super) struct Class {
    common: [u64; COMMON_CHARACTERS / 64],
    /// The first and last character of each of its ranges, in order.
    ranges: Vec<(char, char)>,
}

impl Class {
    /// The characters that `pattern` matches, if it is a plain class or one character.
    fn of(pattern: &Expr) -> Option<Class> {
        let ranges = match pattern {
            Expr::Literal { val, casei: false } => vec![val.parse().map(|c| (c, c)).ok()?],
            Expr::Delegate { inner, casei: false } => match regex_syntax::parse(inner).ok()?.kind()
            {
                HirKind::Class(hir::Class::Unicode(class)) => {
                    class.iter().map(|range| (range.start(), range.end())).collect()
                }
                _ => return None,
            },
            _ => return None,
        };
        let mut common = [0; COMMON_CHARACTERS / 64];
        for (first, last) in &ranges {
            for code in *first as usize..(*last as usize + 1).min(COMMON_CHARACTERS) {
                common[code / 64] |= 1 << (code % 64);
            }
        }
        Some(Class { common, ranges })
    }

    #[inline]
    fn contains(&self, character: char) -> bool {
        let code = character as usize;
        if let Some(bits) = self.common.get(code / 64) {
            return bits >> (code % 64) & 1 == 1;
        }
        let later = self.ranges.partition_point(|(_, last)| *last < character);
        self.ranges.get(later).is_some_and(|(first, _)| *first <= character)
    }

    /// The bytes of the members that `text` starts with, of which it takes at most `longest`.
    #[inline]
    fn run_length(&self, text: &str, longest: usize) -> usize {
        text.chars().take(longest).take_while(|c| self.contains(*c)).map(char::len_utf8).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SETTINGS: Settings = Settings::FOR_TESTS;
    const SIMPLE: [&str; 14] = [
        "a",
        "aa",
        r"\.\.",
        "é€",
        "a+",
        "€+",
        "[ab]",
        "[^a ]+",
        "[a-é]{1,2}",
        r"\p{L}+",
        r"\P{L}",
        r"[^\p{L}]+",
        "[[:alpha:]&&[^b]]+",
        r"[\x{7FF}-\x{800}😀]+",
    ];
    const GENERAL: [&str; 9] =
        ["", "(?i)a", "(?i)[ab]+", "a*", "[ab]+?", "[ab]{2,}", "a|b", ".", "(?:ab)+"];

    fn outcome(make: impl Fn(Extent) -> Result<Matcher, Error>, texts: &[String]) -> Vec<String> {
        let [whole, parts] = [Extent::Whole, Extent::Parts].map(|extent| make(extent).unwrap());
        let describe = |text: &String| {
            let mut found = Vec::new();
            parts.each_match(text, |range| found.push(range)).unwrap();
            format!("{text:?}: {} {found:?}", whole.matches_whole(text).unwrap())
        };
        texts.iter().map(describe).collect()
    }

    #[test]
    fn simple_patterns_match_as_the_general_engine_has_them() {
        let alphabet =
            ['a', 'a', 'b', 'A', ' ', '.', '\n', 'é', '€', '\u{7FF}', '\u{800}', '東', '😀'];
        let mut random = fastrand::Rng::with_seed(1);
        let text = |n: usize| (0..n % 7).filter_map(|_| random.choice(alphabet)).collect();
        let texts: Vec<String> = (0..2000).map(text).collect();
        for source in SIMPLE.into_iter().chain(GENERAL) {
            let is_general =
                matches!(Matcher::new(source, Extent::Parts, SETTINGS), Ok(Matcher::General(_)));
            assert_eq!(is_general, GENERAL.contains(&source), "{source}");
            let expected = outcome(|extent| Matcher::general(source, extent, SETTINGS), &texts);
            assert_eq!(
                outcome(|extent| Matcher::new(source, extent, SETTINGS), &texts),
                expected,
                "{source}"
            );
        }
    }
}
