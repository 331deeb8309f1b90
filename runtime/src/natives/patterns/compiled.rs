//! A pattern with its matchers, of which each text gets the fastest that is right for it.

use std::cell::OnceCell;
use std::ops::Range;

use fancy_regex::Error;

use super::dialect::{self, Pattern, Reading, Spelling};
use super::general::{Groups, Settings};
use super::matcher::{Extent, Matcher};

/// How many steps back one search may take, and how many more for each byte of a long text. Only
/// look-around, back references and their kin take any.
const MAX_BACKTRACKING: usize = 10_000_000;
const BACKTRACKING_PER_BYTE: usize = 100;
/// From this many bytes on, a search that runs out of steps or stack is tried again with more room.
const LONG_TEXT: usize = 64 * 1024;

pub(super) struct Compiled {
    /// It is `None` for a pattern that is not Java's, which has only the plain matcher.
    pattern: Option<Pattern>,
    extent: Extent,
    plain: Matcher,
    exact: OnceCell<Matcher>,
}

impl Compiled {
    pub fn new(source: &str, extent: Extent) -> Result<Compiled, String> {
        let (pattern, spelt) = match dialect::read(source)? {
            Reading::Java(pattern) => {
                let spelt = pattern.spell(Spelling::Plain);
                (Some(pattern), spelt)
            }
            Reading::Lenient(spelt) => (None, spelt),
        };
        let plain = Matcher::new(&spelt, extent, settings(pattern.as_ref(), 0));
        let plain = plain.map_err(|error| error.to_string())?;
        Ok(Compiled { pattern, extent, plain, exact: OnceCell::new() })
    }

    /// Whether all of `text` matches. It must have been made for [`Extent::Whole`].
    #[inline]
    pub fn matches_whole(&self, text: &str) -> Result<bool, Error> {
        match self.matcher_for(text)?.matches_whole(text) {
            Err(error) => self.roomy_matcher(text, error)?.matches_whole(text),
            outcome => outcome,
        }
    }

    /// The first match from the byte `place` on.
    pub fn capture(&self, text: &str, place: usize) -> Result<Option<Groups>, Error> {
        match self.matcher_from(text, place)?.capture(text, place) {
            Err(error) => self.roomy_matcher(text, error)?.capture(text, place),
            outcome => outcome,
        }
    }

    /// Looking through a long text for awkward line ends would cost more than each of many searches.
    fn matcher_from(&self, text: &str, place: usize) -> Result<&Matcher, Error> {
        match &self.pattern {
            Some(pattern) if place > 0 && pattern.has_line_anchor => self.exact_matcher(pattern),
            _ => self.matcher_for(text),
        }
    }

    /// The name of each group, from the first.
    pub fn group_names(&self) -> Vec<Option<String>> {
        match (&self.pattern, &self.plain) {
            (Some(pattern), _) => pattern.group_names.clone(),
            (None, Matcher::General(general)) => general.group_names(),
            (None, _) => Vec::new(),
        }
    }

    /// Visits the matches from left to right. It must have been made for [`Extent::Parts`].
    #[inline]
    pub fn each_match(&self, text: &str, mut visit: impl FnMut(Range<usize>)) -> Result<(), Error> {
        let mut visited = 0;
        let outcome = self.matcher_for(text)?.each_match(text, |found| {
            visited += 1;
            visit(found);
        });
        match outcome {
            Err(error) => self.each_further_match(text, error, visited, &mut visit),
            outcome => outcome,
        }
    }

    #[cold]
    fn each_further_match(
        &self,
        text: &str,
        error: Error,
        mut visited: usize,
        visit: &mut dyn FnMut(Range<usize>),
    ) -> Result<(), Error> {
        self.roomy_matcher(text, error)?.each_match(text, |found| match visited {
            0 => visit(found),
            _ => visited -= 1,
        })
    }

    #[inline]
    fn matcher_for(&self, text: &str) -> Result<&Matcher, Error> {
        match &self.pattern {
            Some(pattern) if !pattern.is_plain_on(text) => self.exact_matcher(pattern),
            _ => Ok(&self.plain),
        }
    }

    fn exact_matcher(&self, pattern: &Pattern) -> Result<&Matcher, Error> {
        if let Some(matcher) = self.exact.get() {
            return Ok(matcher);
        }
        let spelt = pattern.spell(Spelling::Exact);
        let matcher = Matcher::new(&spelt, self.extent, settings(Some(pattern), 0))?;
        Ok(self.exact.get_or_init(|| matcher))
    }

    /// A matcher for a text that may only have been too long for the one that failed with `error`.
    #[cold]
    fn roomy_matcher(&self, text: &str, error: Error) -> Result<Matcher, Error> {
        let Some(pattern) = self.pattern.as_ref().filter(|_| text.len() >= LONG_TEXT) else {
            return Err(error);
        };
        let spelt = pattern.spell(Spelling::ForLongTexts);
        Matcher::new(&spelt, self.extent, settings(Some(pattern), text.len())).map_err(|_| error)
    }
}

fn settings(pattern: Option<&Pattern>, bytes: usize) -> Settings {
    Settings {
        max_backtracking: MAX_BACKTRACKING + BACKTRACKING_PER_BYTE * bytes,
        folds_unicode: pattern.is_none_or(|pattern| pattern.folds_unicode),
    }
}
