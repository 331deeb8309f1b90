//! Indexing, searching and trimming. What is searched for is a plain text, not a pattern.

use std::ops::Range;

use memchr::memmem;

use crate::execute::exception::{Outcome, Throw};
use crate::natives::contract::{Answer, Declaration, pure};
use crate::natives::spans::{Bounds, repetitions};
use crate::object::shape::ShapeId;
use crate::object::tag::Builtin;
use crate::object::text::Whole;
use crate::object::value::Value;
use crate::vm::raw::Vm;

pub(in crate::natives) static METHODS: &[Declaration] = &[
    pure("at", 1, |vm, a| {
        let character = character_at(vm, a)?;
        Ok(vm.heap.counted_text(character.encode_utf8(&mut [0; 4]), 1))
    })
    .answers(Answer::FlatText),
    pure("codePointAt", 1, |vm, a| Ok(Value::count(character_at(vm, a)? as usize)))
        .answers(Answer::SmallInteger),
    pure("codePoints", 0, code_points).answers(Answer::Table),
    pure("select", 2, select).answers(Answer::FlatText),
    pure("lastIndexOf", 1, |vm, a| {
        let (whole, part) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
        Ok(index_of_offset(whole, whole.text.rfind(part)))
    }),
    pure("contains", 1, |vm, a| Ok(vm.text(&a[0])?.contains(vm.text(&a[1])?).into()))
        .answers(Answer::Boolean),
    pure("startsWith", 1, |vm, a| Ok(vm.text(&a[0])?.starts_with(vm.text(&a[1])?).into()))
        .answers(Answer::Boolean),
    pure("endsWith", 1, |vm, a| Ok(vm.text(&a[0])?.ends_with(vm.text(&a[1])?).into()))
        .answers(Answer::Boolean),
    pure("trim", 0, |vm, a| trimmed(vm, a[0], str::trim)).answers(Answer::FlatText),
    pure("trimStart", 0, |vm, a| trimmed(vm, a[0], str::trim_start)).answers(Answer::FlatText),
    pure("trimEnd", 0, |vm, a| trimmed(vm, a[0], str::trim_end)).answers(Answer::FlatText),
    pure("repeat", 1, repeat).answers(Answer::FlatText),
    pure("reverse", 0, |vm, a| {
        let reversed: String = vm.text(&a[0])?.chars().rev().collect();
        Ok(vm.heap.text(&reversed))
    })
    .answers(Answer::FlatText),
    pure("splitOn", 1, |vm, a| {
        let (whole, separator) = (vm.whole_text(&a[0])?, not_empty(vm, &a[1])?);
        table_of(vm, whole, whole.text.split(separator))
    })
    .answers(Answer::Table),
    pure("lines", 0, |vm, a| {
        let whole = vm.whole_text(&a[0])?;
        table_of(vm, whole, whole.text.lines())
    })
    .answers(Answer::Table),
    pure("replaceAll", 2, replace_all).answers(Answer::FlatText),
];

pub(in crate::natives) static FUNCTIONS: &[Declaration] = &[pure("__indexOfText", 3, index_of)];

pub(in crate::natives) fn bounds(whole: Whole) -> Bounds {
    Bounds { kind: "text", length: whole.flat.characters() }
}

#[inline]
fn character_at(vm: &mut Vm, a: &[Value]) -> Result<char, Throw> {
    let whole = vm.whole_text(&a[0])?;
    let offset = whole.flat.offset_after(bounds(whole).position(vm, a[1])?);
    Ok(whole.text[offset..].chars().next().unwrap_or_default())
}

fn code_points(vm: &mut Vm, a: &[Value]) -> Outcome {
    let whole = vm.whole_text(&a[0])?;
    let length = vm.table_size(whole.flat.characters() as u64)?;
    Ok(vm.heap.table_from(length, |elements| {
        for (element, character) in elements.iter_mut().zip(whole.text.chars()) {
            *element = Value::count(character as usize);
        }
    }))
}

fn select(vm: &mut Vm, a: &[Value]) -> Outcome {
    let whole = vm.whole_text(&a[0])?;
    let Range { start, end } = bounds(whole).selection(vm, a[1], a[2])?;
    let bytes = whole.flat.offset_after(start)..whole.flat.offset_after(end);
    Ok(vm.heap.counted_text(&whole.text[bytes], end - start))
}

/// `__indexOfText(text, part, start)`.
fn index_of(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, part) = (vm.whole_text(&a[0])?, vm.text(&a[1])?);
    let Some(skipped) = bounds(whole).skipped_by(vm, a[2])? else { return Ok(Value::NIL) };
    let start = whole.flat.offset_after(skipped);
    let rest = &whole.text.as_bytes()[start..];
    let found = match *part.as_bytes() {
        [byte] => memchr::memchr(byte, rest),
        _ => memmem::find(rest, part.as_bytes()),
    };
    Ok(index_of_offset(whole, found.map(|offset| start + offset)))
}

fn index_of_offset(whole: Whole, offset: Option<usize>) -> Value {
    offset.map_or(Value::NIL, |offset| Value::count(whole.flat.characters_before(offset) + 1))
}

/// The bytes of `whole` that `part` is a slice of.
fn range_of(whole: Whole, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - whole.text.as_ptr().addr();
    start..start + part.len()
}

fn trimmed(vm: &mut Vm, text: Value, trim: fn(&str) -> &str) -> Outcome {
    let whole = vm.whole_text(&text)?;
    Ok(vm.heap.part_of(whole, range_of(whole, trim(whole.text))))
}

fn table_of<'a>(vm: &mut Vm, whole: Whole, parts: impl Iterator<Item = &'a str>) -> Outcome {
    let parts: Vec<Value> =
        parts.map(|part| vm.heap.part_of(whole, range_of(whole, part))).collect();
    vm.table_size(parts.len() as u64)?;
    Ok(vm.heap.table(&parts))
}

fn not_empty<'a>(vm: &mut Vm, text: &'a Value) -> Result<&'a str, Throw> {
    match vm.text(text)? {
        "" => Err(vm.raise(Builtin::IllegalArgument, "the text to look for cannot be empty")),
        text => Ok(text),
    }
}

fn repeat(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (whole, count) = (vm.whole_text(&a[0])?, repetitions(vm, a[1])?);
    let length = whole.text.len().saturating_mul(count);
    vm.check_text_size(length)?;
    if length <= 1 {
        return Ok(vm.heap.text(&whole.text[..length]));
    }
    let characters = whole.flat.characters() * count;
    Ok(vm.heap.bytes_from(ShapeId::TEXT, length, characters, |bytes| {
        for copy in bytes.chunks_exact_mut(whole.text.len()) {
            copy.copy_from_slice(whole.text.as_bytes());
        }
    }))
}

fn replace_all(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (text, old, new) = (vm.text(&a[0])?, not_empty(vm, &a[1])?, vm.text(&a[2])?);
    if new.len() > old.len() {
        let growth = text.matches(old).count().saturating_mul(new.len() - old.len());
        vm.check_text_size(growth.saturating_add(text.len()))?;
    }
    Ok(vm.heap.text(&text.replace(old, new)))
}
