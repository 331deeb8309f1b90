//! Regular expressions, in Java's dialect.

mod cache;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use fancy_regex::{Expr, Regex, RegexBuilder};

use self::cache::Cache;
use super::contract::{Answer, Declaration, pure};
use crate::execute::exception::{Outcome, Throw};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many steps back one match may take. Only look-around and back references take any.
const MAX_BACKTRACKING: usize = 10_000_000;

pub(super) static METHODS: &[Declaration] = &[
    pure("~=", 1, |vm, a| {
        let (text, pattern) = (vm.text(&a[0])?, vm.text(&a[1])?);
        compile(vm, pattern, true)?
            .is_match(text)
            .map(Value::from)
            .map_err(|error| refuse(vm, pattern, &error))
    })
    .answers(Answer::Boolean),
    pure("split", 1, split).answers(Answer::Table),
];

pub(super) static FUNCTIONS: &[Declaration] =
    &[pure("__matches", 2, pieces).answers(Answer::Table)];

/// Rewrites what Java's dialect spells or means differently.
fn translate(pattern: &str) -> String {
    let (mut out, mut rest) = (String::new(), pattern);
    while let Some((before, escape)) = rest.split_once('\\') {
        out += before;
        let mut characters = escape.chars();
        let escaped = characters.next();
        rest = characters.as_str();
        let posix =
            rest.strip_prefix('{').and_then(|inner| inner.split_once('}')).filter(|(name, _)| {
                "Lower Upper ASCII Alpha Digit Alnum Punct Graph Print Blank Cntrl XDigit Space"
                    .split(' ')
                    .any(|own| own == *name)
            });
        match (escaped, posix) {
            (Some('d'), _) => out += "[0-9]",
            (Some('D'), _) => out += "[^0-9]",
            (Some('w'), _) => out += "[0-9A-Za-z_]",
            (Some('W'), _) => out += "[^0-9A-Za-z_]",
            (Some('s'), _) => out += r"[\x20\t\n\x0B\f\r]",
            (Some('S'), _) => out += r"[^\x20\t\n\x0B\f\r]",
            (Some('h'), _) => out += r"[\t\p{Zs}]",
            (Some(c @ ('<' | '>')), _) => out.push(c),
            (Some('Q'), _) => {
                let (quoted, after) = rest.split_once(r"\E").unwrap_or((rest, ""));
                out += &fancy_regex::escape(quoted);
                rest = after;
            }
            (Some(c @ ('p' | 'P')), Some((name, after))) => {
                out += &format!("[[:{}{}:]]", if c == 'P' { "^" } else { "" }, name.to_lowercase());
                rest = after;
            }
            (other, _) => out.extend(['\\'].into_iter().chain(other)),
        }
    }
    out + rest
}

fn refuse(vm: &mut Vm, pattern: &str, error: &fancy_regex::Error) -> Throw {
    vm.raise(
        Builtin::IllegalArgument,
        format!("cannot use the regular expression {pattern:?}: {error}"),
    )
}

fn compile(vm: &mut Vm, pattern: &str, whole: bool) -> Result<Rc<Regex>, Throw> {
    thread_local! {
        static FOR_PARTS: RefCell<Cache<Regex>> = RefCell::new(Cache::new());
        static FOR_WHOLES: RefCell<Cache<Regex>> = RefCell::new(Cache::new());
    }
    let cache = if whole { &FOR_WHOLES } else { &FOR_PARTS };
    let regex = cache.with_borrow_mut(|cache| cache.get(pattern, || build(pattern, whole)));
    regex.map_err(|error| refuse(vm, pattern, &error))
}

fn build(pattern: &str, whole: bool) -> Result<Regex, fancy_regex::Error> {
    let mut source = translate(pattern);
    if whole {
        // The bare pattern is checked first, since wrapping can balance a stray parenthesis.
        Expr::parse_tree(&source)?;
        source = format!(r"\A(?:{source})\z");
    }
    RegexBuilder::new(&source).backtrack_limit(MAX_BACKTRACKING).build()
}

fn matches(vm: &mut Vm, text: &str, pattern: &str) -> Result<Vec<Range<usize>>, Throw> {
    if !pattern.is_empty() && !pattern.contains(|c| r"\.$|()[]{}^?*+".contains(c)) {
        let range = |(start, found): (usize, &str)| start..start + found.len();
        return Ok(match pattern.parse::<char>() {
            Ok(character) => text.match_indices(character).map(range).collect(),
            Err(_) => text.match_indices(pattern).map(range).collect(),
        });
    }
    let regex = compile(vm, pattern, false)?;
    let found: Result<_, _> =
        regex.find_iter(text).map(|found| found.map(|found| found.range())).collect();
    found.map_err(|error| refuse(vm, pattern, &error))
}

fn split(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (text, pattern) = (vm.text(&a[0])?, vm.text(&a[1])?);
    let (mut parts, mut start) = (Vec::new(), 0);
    for found in matches(vm, text, pattern)?.into_iter().filter(|found| found.end > 0) {
        parts.push(&text[start..found.start]);
        start = found.end;
    }
    parts.push(&text[start..]);
    if parts.len() > 1 {
        while parts.pop_if(|last| last.is_empty()).is_some() {}
    }
    let parts: Vec<Value> = parts.into_iter().map(|part| vm.heap.text(part)).collect();
    Ok(vm.heap.table(&parts))
}

/// `__matches(text, pattern)`: the text in pieces, with the matches at the even indexes.
fn pieces(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (text, pattern) = (vm.text(&a[0])?, vm.text(&a[1])?);
    let (mut pieces, mut start) = (Vec::new(), 0);
    for found in matches(vm, text, pattern)? {
        pieces
            .extend([vm.heap.text(&text[start..found.start]), vm.heap.text(&text[found.clone()])]);
        start = found.end;
    }
    pieces.push(vm.heap.text(&text[start..]));
    Ok(vm.heap.table(&pieces))
}
