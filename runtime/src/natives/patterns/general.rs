//! Patterns that need a general engine.
//!
//! `fancy_regex` is good at finding a rare match in a long text. But each search takes a while to
//! start, and then runs backwards to find where the match began. So a pattern that is much used also
//! gets an [`Automaton`], which tries the next few places directly.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;

use fancy_regex::{Assertion, Error, Expr, Regex, RegexBuilder};
use regex_automata::Anchored;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::hybrid::{CacheError, LazyStateID};
use regex_automata::util::start;
use smallvec::SmallVec;

/// The most memory for the automaton of one pattern.
const MAX_COMPILED_BYTES: usize = 256 << 20;
/// A pattern gets its automaton after this many bytes of text, since making one costs about as much
/// as compiling did. Starting a search counts as some bytes too.
const HOT_BYTES: usize = 16 * 1024;
const SEARCH_BYTES: usize = 32;
/// The engine is faster at matching a whole text that is longer than this.
const MAX_WHOLE: usize = 32;
/// How many bytes the automaton may read in vain before the engine takes over, until the next match.
const PATIENCE: usize = 32;
/// The same for bytes that start no match. They cost little, but the engine may skip them with vector
/// instructions.
const MAX_SKIPPED: usize = 256;
/// The most memory for an automaton's states. What needs more is left to the engine.
const MAX_STATE_BYTES: usize = 256 * 1024;

/// What the engine is told besides the pattern.
#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// How many steps back one search may take.
    pub max_backtracking: usize,
    /// Whether back references that ignore case do so outside ASCII too.
    pub folds_unicode: bool,
}

#[cfg(test)]
impl Settings {
    pub const FOR_TESTS: Settings = Settings { max_backtracking: 1_000_000, folds_unicode: true };
}

/// The bytes of a match, and of each group that took part in it.
pub(super) struct Groups {
    pub whole: Range<usize>,
    pub inner: SmallVec<[Option<Range<usize>>; 8]>,
}

/// Where the search goes on after the match `found`, if it does.
pub(super) fn place_after(text: &str, found: &Range<usize>) -> Option<usize> {
    if !found.is_empty() {
        return Some(found.end);
    }
    (found.end < text.len()).then(|| text.ceil_char_boundary(found.end + 1))
}

pub(super) struct General {
    regex: Regex,
    bytes_seen: Cell<usize>,
    automaton: OnceCell<Option<Box<Automaton>>>,
    source: Box<str>,
}

impl General {
    pub fn new(source: &str, settings: Settings) -> Result<General, Error> {
        let mut builder = RegexBuilder::new(source);
        builder.backtrack_limit(settings.max_backtracking).delegate_size_limit(MAX_COMPILED_BYTES);
        if !settings.folds_unicode {
            builder.backref_fold(Some(|character| character.to_ascii_lowercase()));
        }
        let regex = builder.build()?;
        Ok(General {
            regex,
            bytes_seen: 0.into(),
            automaton: OnceCell::new(),
            source: source.into(),
        })
    }

    /// Whether there is a match. The pattern must be anchored at the start.
    pub fn is_match(&self, text: &str) -> Result<bool, Error> {
        if text.len() <= MAX_WHOLE
            && let Some(automaton) = self.automaton_for(text)
            && let Ok(attempt) = automaton.attempt(&mut automaton.states.borrow_mut(), text, 0)
        {
            return Ok(attempt.end.is_some());
        }
        self.regex.is_match(text)
    }

    /// Visits the matches from left to right.
    #[inline]
    pub fn each_match(&self, text: &str, mut visit: impl FnMut(Range<usize>)) -> Result<(), Error> {
        let Some(automaton) = self.automaton_for(text).filter(|it| it.can_search()) else {
            return self.each_match_by_engine(text, visit);
        };
        let mut end = 0;
        loop {
            let found = match automaton.search(text, end) {
                Search::Found(found) => found,
                Search::NoneBefore(place) if place == text.len() => return Ok(()),
                Search::NoneBefore(place) => match self.regex.find_from_pos(text, place)? {
                    Some(found) => found.range(),
                    None => return Ok(()),
                },
            };
            end = found.end;
            visit(found);
        }
    }

    /// Unlike the engine's own iterator, Java finds an empty match right after another match.
    fn each_match_by_engine(
        &self,
        text: &str,
        mut visit: impl FnMut(Range<usize>),
    ) -> Result<(), Error> {
        let mut place = Some(0);
        while let Some(start) = place
            && let Some(found) = self.regex.find_from_pos(text, start)?
        {
            visit(found.range());
            place = place_after(text, &found.range());
        }
        Ok(())
    }

    /// The first match from `place` on.
    pub fn capture(&self, text: &str, place: usize) -> Result<Option<Groups>, Error> {
        let Some(captures) = self.regex.captures_from_pos(text, place)? else { return Ok(None) };
        let mut ranges = captures.iter().map(|group| group.map(|group| group.range()));
        let whole = ranges.next().flatten();
        Ok(whole.map(|whole| Groups { whole, inner: ranges.collect() }))
    }

    /// The name of each group, from the first.
    pub fn group_names(&self) -> Vec<Option<String>> {
        self.regex.capture_names().skip(1).map(|name| name.map(String::from)).collect()
    }

    #[inline]
    fn automaton_for(&self, text: &str) -> Option<&Automaton> {
        if self.bytes_seen.get() < HOT_BYTES {
            self.bytes_seen.set(self.bytes_seen.get() + SEARCH_BYTES + text.len());
        }
        if self.bytes_seen.get() < HOT_BYTES {
            return None;
        }
        self.automaton.get_or_init(|| Automaton::new(&self.source).map(Box::new)).as_deref()
    }
}

/// A lazy DFA for the matches that start at a given place.
struct Automaton {
    dfa: DFA,
    /// It is never cleared, so the numbers of states stay valid.
    states: RefCell<Cache>,
    start: LazyStateID,
    /// Whether a match can start with each byte. None starts within a character.
    first_bytes: [bool; 256],
}

struct Attempt {
    /// Where the match ends, if there is one.
    end: Option<usize>,
    bytes_read: usize,
}

enum Search {
    Found(Range<usize>),
    /// No match starts before this place.
    NoneBefore(usize),
}

impl Automaton {
    #[cold]
    fn new(source: &str) -> Option<Automaton> {
        let pattern = Expr::parse_tree(source).ok().filter(|tree| is_regular(&tree.expr))?.expr;
        let mut plain = String::new();
        pattern.to_str(&mut plain, 0);
        let limits =
            DFA::config().cache_capacity(MAX_STATE_BYTES).minimum_cache_clear_count(Some(0));
        let dfa = DFA::builder().configure(limits).build(&plain).ok()?;
        let mut states = dfa.create_cache();
        let anchored = start::Config::new().anchored(Anchored::Yes);
        let start = dfa.start_state(&mut states, &anchored).ok()?;
        let first_bytes = std::array::from_fn(|byte| {
            let next = dfa.next_state(&mut states, start, byte as u8);
            let starts_character = byte & 0xC0 != 0x80;
            starts_character && !next.is_ok_and(|state| state.is_dead())
        });
        Some(Automaton { dfa, states: states.into(), start, first_bytes })
    }

    /// Whether it is fit for other places than the start of a text. The engine knows where a match may
    /// follow an empty one, and goes straight to the anchor of a pattern that has one.
    fn can_search(&self) -> bool {
        let nfa = self.dfa.get_nfa();
        !nfa.has_empty() && nfa.look_set_any().is_empty()
    }

    /// Looks for the first match from `place` on, for as long as its patience lasts.
    #[inline]
    fn search(&self, text: &str, mut place: usize) -> Search {
        let mut states = self.states.borrow_mut();
        let mut wasted = 0;
        while place < text.len() && wasted < PATIENCE {
            let mut ahead = text.as_bytes()[place..].iter().take(MAX_SKIPPED);
            let Some(skipped) = ahead.position(|byte| self.first_bytes[usize::from(*byte)]) else {
                return Search::NoneBefore(text.ceil_char_boundary(place + MAX_SKIPPED));
            };
            place += skipped;
            match self.attempt(&mut states, text, place) {
                Ok(Attempt { end: Some(end), .. }) => return Search::Found(place..end),
                Ok(Attempt { end: None, bytes_read }) => wasted += bytes_read,
                Err(_) => break,
            }
            place = text.ceil_char_boundary(place + 1);
        }
        Search::NoneBefore(place)
    }

    #[inline]
    fn attempt(&self, states: &mut Cache, text: &str, place: usize) -> Result<Attempt, CacheError> {
        let rest = &text.as_bytes()[place..];
        let mut state = self.start;
        let mut end = None;
        for (offset, byte) in rest.iter().enumerate() {
            state = self.dfa.next_state(states, state, *byte)?;
            // A state tells of a match one byte after its end.
            if state.is_match() {
                end = Some(place + offset);
            } else if state.is_dead() {
                return Ok(Attempt { end, bytes_read: offset + 1 });
            }
        }
        if self.dfa.next_eoi_state(states, state)?.is_match() {
            end = Some(text.len());
        }
        Ok(Attempt { end, bytes_read: rest.len() })
    }
}

/// Whether an automaton can match `pattern` at the start of a text.
fn is_regular(pattern: &Expr) -> bool {
    match pattern {
        Expr::Empty | Expr::Any { .. } | Expr::Literal { .. } | Expr::Delegate { .. } => true,
        Expr::Assertion(Assertion::StartText | Assertion::EndText) => true,
        Expr::Concat(_) | Expr::Alt(_) | Expr::Group(_) | Expr::Repeat { .. } => {
            pattern.children_iter().all(is_regular)
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(random: &mut fastrand::Rng, depth: u32) -> String {
        const ATOMS: [&str; 12] =
            ["a", "b", "é", " ", ".", "[ab]", "[^a]", "(?i:A)", "(?s:.)", "^", "$", r"\p{Lu}"];
        const REPEATS: [&str; 7] = ["*", "+", "?", "*?", "+?", "{2}", "{1,3}"];
        let mut part = || pattern(&mut random.fork(), depth.saturating_sub(1));
        if depth == 0 {
            return ATOMS[random.usize(..ATOMS.len())].into();
        }
        let (first, second) = (part(), part());
        match random.u8(..4) {
            0 => format!("(?:{first}|{second})"),
            1 => format!("({first}){}", REPEATS[random.usize(..REPEATS.len())]),
            _ => first + &second,
        }
    }

    fn hot(source: &str) -> Option<General> {
        General::new(source, Settings::FOR_TESTS)
            .ok()
            .inspect(|general| general.bytes_seen.set(HOT_BYTES))
    }

    fn assert_finds_the_same(general: &General, text: &str) {
        let mut found = Vec::new();
        general.each_match(text, |range| found.push(range)).unwrap();
        let mut expected = Vec::new();
        general.each_match_by_engine(text, |range| expected.push(range)).unwrap();
        assert_eq!(found, expected, "{} in {text:?}", general.source);
    }

    #[test]
    fn an_automaton_finds_what_the_engine_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut automata = 0;
        for round in 0..600 {
            let source = pattern(&mut random, 1 + round % 3);
            let (Some(parts), Some(whole)) = (hot(&source), hot(&format!(r"\A(?:{source})\z")))
            else {
                continue;
            };
            for length in [0, 1, 1, 2, 2, 3, 3, 4, 6, 10, 100] {
                let alphabet = ['a', 'a', 'b', 'A', 'é', ' ', '\n', '東'];
                let text: String = (0..length).filter_map(|_| random.choice(alphabet)).collect();
                assert_finds_the_same(&parts, &text);
                let expected = whole.regex.is_match(&text).unwrap();
                assert_eq!(whole.is_match(&text).unwrap(), expected, "{source} on {text:?}");
            }
            automata += usize::from(parts.automaton_for("").is_some());
        }
        assert!(automata > 500, "{automata}");
    }

    #[test]
    fn an_automaton_that_runs_out_of_states_leaves_the_rest_to_the_engine() {
        let mut random = fastrand::Rng::with_seed(1);
        let text: String = (0..100_000)
            .filter_map(|_| random.choice("aaaaabbbbb ".chars().collect::<Vec<_>>()))
            .collect();
        let general = hot("[ab ]{0,40}a[ab ]{20}b").unwrap();
        assert_finds_the_same(&general, &text);
        let automaton = general.automaton_for("").unwrap();
        let mut states = automaton.states.borrow_mut();
        assert!(
            (0..100).any(|place| automaton.attempt(&mut states, &text, 50_000 + place).is_err())
        );
    }

    #[test]
    fn look_around_and_word_boundaries_have_no_automaton() {
        for source in [r"\ba", "(?m)^a", "(?<=a)b", r"(a)\1", "a++b"] {
            assert!(hot(source).unwrap().automaton_for("").is_none(), "{source}");
        }
    }
}
