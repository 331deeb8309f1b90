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
use self::matcher::Extent;
use super::contract::{Answer, Declaration, pure};
use crate::execute::exception::{Outcome, Throw};
use crate::object::heap::Heap;
use crate::object::tag::Builtin;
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
