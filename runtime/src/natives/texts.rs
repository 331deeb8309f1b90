//! Texts and symbols.

mod case;
mod numerals;
pub(super) mod parts;

use std::cmp::Ordering;

use smallvec::SmallVec;

use self::case::Case;
pub(super) use self::numerals::parse_number;
use super::contract::Intrinsic::Text;
use super::contract::{Answer, Declaration, leaf, pure};
use super::numbers;
use crate::execute::exception::{Outcome, Throw};
use crate::execute::print::Printer;
use crate::object::heap::cell::CHARACTERS;
use crate::object::shape::Kind;
use crate::object::shared::transient;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What compiled code can do with texts by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextIntrinsic {
    /// The number of characters.
    Length,
    /// Whether the argument is a text with the same characters.
    Equal,
    /// The opposite.
    NotEqual,
    /// Whether a value is a text, flat or a rope.
    IsText,
}

pub(super) static METHODS: &[Declaration] = &[
    pure("length", 0, |vm, a| {
        Ok(vm.heap.measured(a[0]).map_or(Value::NIL, |cell| cell.get(CHARACTERS)))
    })
    .answers(Answer::SmallInteger)
    .intrinsic(Text(TextIntrinsic::Length)),
    pure("==", 1, |vm, a| Ok(vm.heap.texts_equal(a[0], a[1]).into()))
        .answers(Answer::Boolean)
        .intrinsic(Text(TextIntrinsic::Equal)),
    pure("!=", 1, |vm, a| Ok((!vm.heap.texts_equal(a[0], a[1])).into()))
        .answers(Answer::Boolean)
        .intrinsic(Text(TextIntrinsic::NotEqual)),
    pure("<=>", 1, |vm, a| Ok((order(vm, a)? as i32).into())).answers(Answer::SmallInteger),
    pure("<", 1, |vm, a| Ok(order(vm, a)?.is_lt().into())).answers(Answer::Boolean),
    pure("<=", 1, |vm, a| Ok(order(vm, a)?.is_le().into())).answers(Answer::Boolean),
    pure(">", 1, |vm, a| Ok(order(vm, a)?.is_gt().into())).answers(Answer::Boolean),
    pure(">=", 1, |vm, a| Ok(order(vm, a)?.is_ge().into())).answers(Answer::Boolean),
    pure("explode", 0, explode).answers(Answer::Table),
    pure("toUpperCase", 0, |vm, a| vm.text(&a[0]).and_then(|text| Case::Upper.of(vm, text)))
        .answers(Answer::FlatText),
    pure("toLowerCase", 0, |vm, a| vm.text(&a[0]).and_then(|text| Case::Lower.of(vm, text)))
        .answers(Answer::FlatText),
    pure("parseNumeric", 0, |vm, a| vm.text(&a[0]).and_then(|text| parse_number(vm, text))),
    pure("toNumber", 0, |vm, a| {
        Ok(only_character(vm, a[0])?.to_digit(36).map_or(-1, |digit| digit as i32).into())
    })
    .answers(Answer::SmallInteger),
];

pub(super) static SYMBOL: &[Declaration] =
    &[pure("text", 0, |vm, a| vm.symbol(a[0]).map(|name| vm.heap.text(name.as_str())))];

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__isText", 1, |_, a| Ok(a[0].is_text().into()))
        .answers(Answer::Boolean)
        .intrinsic(Text(TextIntrinsic::IsText)),
    pure(
        "__asText",
        1,
        |vm, a| if a[0].is_text() { Ok(a[0]) } else { Err(vm.mismatch("a text", a[0])) },
    ),
    pure("__append", 2, append),
    pure("__printed", 2, printed),
    leaf("__printedPlainly", 1, |vm, a| {
        let text = Printer::new(vm, Value::NIL).plain_object(a[0]);
        Ok(vm.heap.text(&text))
    }),
    leaf("__describe", 1, |vm, a| {
        let text = vm.describe(a[0]);
        Ok(vm.heap.text(&text))
    }),
    leaf("__symbol", 1, |vm, a| Ok(transient::symbol(vm.text(&a[0])?).into())),
    leaf("__mutator", 1, |vm, a| Ok(vm.symbol(a[0])?.mutator().into())),
    leaf("__assigned", 1, |vm, a| Ok(vm.symbol(a[0])?.assigned().map_or(Value::NIL, Value::from))),
    pure("__codePoint", 1, |vm, a| Ok(Value::count(only_character(vm, a[0])? as usize)))
        .answers(Answer::SmallInteger),
    pure("__character", 1, |vm, a| {
        match u32::try_from(vm.small(a[0])?).ok().and_then(char::from_u32) {
            Some(character) => Ok(vm.heap.text(character.encode_utf8(&mut [0; 4]))),
            None => Err(vm
                .raise(Builtin::IllegalArgument, "this number is not that of a Unicode character")),
        }
    }),
];

/// How the first of two texts compares with the second.
#[inline(always)]
fn order(vm: &mut Vm, a: &[Value]) -> Result<Ordering, Throw> {
    let mut flat = |text| {
        vm.heap.flatten(text).and_then(Value::cell).ok_or_else(|| vm.mismatch("a text", text))
    };
    Ok(flat(a[0])?.compare_bytes(flat(a[1])?))
}

fn explode(vm: &mut Vm, a: &[Value]) -> Outcome {
    let text = vm.text(&a[0])?;
    let characters = vm.heap.measured(a[0]).map_or(0, |cell| cell.get(CHARACTERS).as_count());
    let length = vm.table_size(characters as u64)?;
    if length == text.len() {
        let ascii = vm.heap.characters();
        return Ok(vm.heap.table_from(length, |own| {
            for (element, byte) in own.iter_mut().zip(text.bytes()) {
                *element = ascii[byte as usize & 127];
            }
        }));
    }
    let piece = |(at, c): (usize, char)| vm.heap.counted_text(&text[at..at + c.len_utf8()], 1);
    let pieces: SmallVec<[Value; 32]> = text.char_indices().map(piece).collect();
    Ok(vm.heap.table(&pieces))
}

fn only_character(vm: &mut Vm, text: Value) -> Result<char, Throw> {
    vm.text(&text)?.parse().map_err(|_| vm.mismatch("a text of one character", text))
}

/// `__append(text, value)`: the concatenation, or `nil` if the value is no text, number or symbol.
fn append(vm: &mut Vm, a: &[Value]) -> Outcome {
    let right = match a[1].as_symbol() {
        _ if a[1].is_text() => a[1],
        Some(symbol) => vm.heap.text(symbol.as_str()),
        None if matches!(a[1].shape().kind, Kind::Number | Kind::Fraction) => {
            numbers::to_text(vm, a[1])
        }
        None => return Ok(Value::NIL),
    };
    match (vm.heap.measured(a[0]), vm.heap.measured(right)) {
        (Some(left), Some(right)) => vm.concatenate(left, right),
        _ => Ok(Value::NIL),
    }
}

/// `__printed(value, known)`: the printed form, or a table of the objects that print themselves
/// and are missing from the map `known`.
fn printed(vm: &mut Vm, a: &[Value]) -> Outcome {
    let mut printer = Printer::new(vm, a[1]);
    let (text, unknown) = (printer.print(a[0]), printer.unknown);
    vm.check_text_size(text.len())?;
    Ok(if unknown.is_empty() { vm.heap.text(&text) } else { vm.heap.table(&unknown) })
}
