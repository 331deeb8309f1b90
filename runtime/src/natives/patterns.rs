//! Regular expressions, in Java's dialect.

mod cache;
mod compiled;
mod dialect;
mod general;
mod matcher;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use smallvec::SmallVec;

use self::cache::Cache;
use self::compiled::Compiled;
use self::general::Groups;
use self::matcher::Extent;
use super::contract::{Answer, Declaration, pure};
use super::texts::parts::bounds;
use crate::execute::exception::{Outcome, Throw};
use crate::object::heap::Heap;
use crate::object::tag::Builtin;
use crate::object::text::Whole;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The pieces of a text. A line's words or fields need no allocation.
type Pieces = SmallVec<[Value; 32]>;

pub(super) static METHODS: &[Declaration] = &[
    pure("~=", 1, |vm, a| {
        let (text, pattern) = (vm.text(&a[0])?, vm.text(&a[1])?);
        compile(vm, pattern, Extent::Whole)?
            .matches_whole(text)
            .map(Value::from)
            .map_err(|error| refuse(vm, pattern, &error))
    })
    .answers(Answer::Boolean),
    pure("split", 1, split).answers(Answer::Table),
];

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__matches", 2, matches).answers(Answer::Table),
    pure("__pieces", 2, pieces).answers(Answer::Table),
    pure("__groupNames", 1, group_names).answers(Answer::Table),
    pure("__groupsOfMatches", 4, capture).answers(Answer::Table),
    pure("__groupsOfWhole", 2, capture_whole).answers(Answer::Table),
];

fn refuse(vm: &mut Vm, pattern: &str, error: &dyn std::fmt::Display) -> Throw {
    vm.raise(
        Builtin::IllegalArgument,
        format!("cannot use the regular expression {pattern:?}: {error}"),
    )
}

fn compile(vm: &mut Vm, pattern: &str, extent: Extent) -> Result<Rc<Compiled>, Throw> {
    thread_local! {
        static FOR_PARTS: RefCell<Cache<Compiled>> = RefCell::new(Cache::new());
        static FOR_WHOLES: RefCell<Cache<Compiled>> = RefCell::new(Cache::new());
    }
    let cache = if extent == Extent::Whole { &FOR_WHOLES } else { &FOR_PARTS };
    let build = || Compiled::new(pattern, extent);
    let matcher = cache.with_borrow_mut(|cache| cache.get(pattern, build));
    matcher.map_err(|error| refuse(vm, pattern, &error))
}

/// Visits the matches of `pattern` from left to right.
#[inline]
fn each_match(
    vm: &mut Vm,
    text: &str,
    pattern: &str,
    mut visit: impl FnMut(&mut Heap, Range<usize>),
) -> Result<(), Throw> {
    let is_special = |byte: u8| {
        matches!(byte, b'\\' | b'.' | b'$' | b'|' | b'^' | b'?' | b'*' | b'+')
            || matches!(byte, b'(' | b')' | b'[' | b']' | b'{' | b'}')
    };
    let heap = &mut vm.heap;
    // A pattern without special characters may come from data, so it takes no place in the cache.
    match *pattern.as_bytes() {
        [] => {
            let places = text.char_indices().map(|(at, _)| at).chain([text.len()]);
            places.for_each(|at| visit(heap, at..at));
        }
        [byte] if !is_special(byte) => {
            memchr::memchr_iter(byte, text.as_bytes()).for_each(|at| visit(heap, at..at + 1));
        }
        [_, _, ..] if !pattern.bytes().any(is_special) => {
            let starts = memchr::memmem::find_iter(text.as_bytes(), pattern);
            starts.for_each(|start| visit(heap, start..start + pattern.len()));
        }
        _ => {
            let matcher = compile(vm, pattern, Extent::Parts)?;
            let outcome = matcher.each_match(text, |found| visit(&mut vm.heap, found));
            outcome.map_err(|error| refuse(vm, pattern, &error))?;
        }
    }
    Ok(())
}

fn split(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, pattern) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
    let mut parts = Pieces::new();
    let mut start = 0;
    each_match(vm, whole.text, pattern, |heap, found| {
        if found.end > 0 {
            parts.push(heap.part_of(whole, start..found.start));
            start = found.end;
        }
    })?;
    parts.push(vm.heap.part_of(whole, start..whole.text.len()));
    let is_kept = |part: &Value| parts.len() == 1 || !part.flat_bytes().is_empty();
    let length = parts.iter().rposition(is_kept).map_or(0, |last| last + 1);
    vm.table_size(length as u64)?;
    Ok(vm.heap.table(&parts[..length]))
}

/// `__matches(text, pattern)`: a table of the matches.
fn matches(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, pattern) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
    let mut matches = Pieces::new();
    each_match(vm, whole.text, pattern, |heap, found| matches.push(heap.part_of(whole, found)))?;
    vm.table_size(matches.len() as u64)?;
    Ok(vm.heap.table(&matches))
}

/// `__pieces(text, pattern)`: the text in pieces, with the matches at the even indexes.
fn pieces(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, pattern) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
    let mut pieces = Pieces::new();
    let mut start = 0;
    each_match(vm, whole.text, pattern, |heap, found| {
        pieces.push(heap.part_of(whole, start..found.start));
        start = found.end;
        pieces.push(heap.part_of(whole, found));
    })?;
    pieces.push(vm.heap.part_of(whole, start..whole.text.len()));
    vm.table_size(pieces.len() as u64)?;
    Ok(vm.heap.table(&pieces))
}

/// `__groupNames(pattern)`: a table with the name of each group, or `nil` for one that has none.
fn group_names(vm: &mut Vm, a: &[Value]) -> Outcome {
    let pattern = vm.text(&a[0])?;
    let names = compile(vm, pattern, Extent::Parts)?.group_names();
    let text_of = |name: &Option<String>| name.as_ref().map_or(Value::NIL, |own| vm.heap.text(own));
    let names: Pieces = names.iter().map(text_of).collect();
    Ok(vm.heap.table(&names))
}

/// `__groupsOfMatches(text, pattern, start, limit)`: a [description](describe) of each match from the index
/// `start` on. A limit may be `nil`.
fn capture(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, pattern) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
    let limit = a[3].as_small().map_or(usize::MAX, |limit| limit as usize);
    let compiled = compile(vm, pattern, Extent::Parts)?;
    let mut place = bounds(whole).skipped_by(vm, a[2])?.map(|n| whole.flat.offset_after(n));
    let mut matches = Pieces::new();
    while let Some(start) = place.filter(|_| matches.len() < limit) {
        let groups = compiled.capture(whole.text, start);
        let Some(groups) = groups.map_err(|error| refuse(vm, pattern, &error))? else { break };
        place = general::place_after(whole.text, &groups.whole);
        matches.push(describe(vm, whole, &groups));
    }
    vm.table_size(matches.len() as u64)?;
    Ok(vm.heap.table(&matches))
}

/// `__groupsOfWhole(text, pattern)`: the same for the match of all the text, if there is one.
fn capture_whole(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, pattern) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
    let groups = compile(vm, pattern, Extent::Whole)?.capture(whole.text, 0);
    let groups = groups.map_err(|error| refuse(vm, pattern, &error))?;
    let groups = groups.filter(|groups| groups.whole == (0..whole.text.len()));
    let found = groups.map(|groups| describe(vm, whole, &groups));
    Ok(vm.heap.table(found.as_slice()))
}

/// A table of a match's first index, the index after it, its text, and the text of each group.
fn describe(vm: &mut Vm, whole: Whole, groups: &Groups) -> Value {
    let index = |offset| Value::count(whole.flat.characters_before(offset) + 1);
    let mut parts = Pieces::from_slice(&[index(groups.whole.start), index(groups.whole.end)]);
    parts.push(vm.heap.part_of(whole, groups.whole.clone()));
    for group in &groups.inner {
        parts.push(group.clone().map_or(Value::NIL, |bytes| vm.heap.part_of(whole, bytes)));
    }
    vm.heap.table(&parts)
}
