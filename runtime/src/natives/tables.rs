//! Tables. The methods that take a block are in the kernel.

use std::cmp::Ordering::Equal;

use ir::Arity;

use super::contract::Intrinsic::{HasShape, Table};
use super::contract::{Answer, Declaration, leaf, pure};
use super::spans::Bounds;

use crate::execute::exception::{Outcome, Throw};
use crate::object::heap::MAX_TABLE;
use crate::object::heap::cell::{CHARACTERS, Cell, ELEMENTS, WATCHED};
use crate::object::shape::ShapeId;
use crate::object::tag::Builtin;
use crate::object::text::copy_piece;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// More variables than one definition can have.
const MAX_VARIABLES: i64 = 1 << 16;

/// What compiled code can do with tables by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableIntrinsic {
    /// The number of elements.
    Length,
    /// Whether there are none.
    IsEmpty,
    /// Stores an element, and answers it.
    AtPut,
    /// The elements of the receiver, then those of the argument.
    Concatenate,
    /// A table of so many `nil`s.
    New,
    /// The elements of a table of tables.
    Join,
    /// A table with an element for each variable of a multiple definition.
    Destructure,
}

pub(super) static METHODS: &[Declaration] = &[
    pure("length", 0, |vm, a| Ok(Value::count(vm.table(&a[0])?.len())))
        .answers(Answer::SmallInteger)
        .intrinsic(Table(TableIntrinsic::Length)),
    pure("isEmpty", 0, |vm, a| Ok(vm.table(&a[0])?.is_empty().into()))
        .intrinsic(Table(TableIntrinsic::IsEmpty)),
    pure("at", 1, |vm, a| element(vm, a[0], a[1]).map(|(table, word)| table.get(word))),
    leaf("atPut", 2, |vm, a| {
        let (table, word) = element(vm, a[0], a[1])?;
        vm.heap.store(table, word, a[2]);
        Ok(a[2])
    })
    .intrinsic(Table(TableIntrinsic::AtPut)),
    pure("+", 1, |vm, a| join(vm, &a[..2])).intrinsic(Table(TableIntrinsic::Concatenate)),
    pure("select", 2, |vm, a| {
        let elements = vm.table(&a[0])?;
        let range = bounds(elements.len()).selection(vm, a[1], a[2])?;
        Ok(vm.heap.table(&elements[range]))
    })
    .answers(Answer::Table),
    pure("copy", 0, |vm, a| join(vm, &a[..1])).answers(Answer::Table),
    pure("reverse", 0, |vm, a| {
        let elements = vm.table(&a[0])?;
        let length = vm.table_size(elements.len() as u64)?;
        Ok(vm.heap.table_from(length, |copy| {
            copy.copy_from_slice(elements);
            copy.reverse();
        }))
    })
    .answers(Answer::Table),
    pure("implode", 0, |vm, a| implode(vm, a[0], "")).answers(Answer::FlatText),
    pure("join", 1, |vm, a| vm.text(&a[1]).and_then(|separator| implode(vm, a[0], separator)))
        .answers(Answer::FlatText),
];

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__isTable", 1, |_, a| Ok(a[0].as_table().is_some().into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::TABLE)),
    pure("__newTable", 1, |vm, a| {
        let Some(size) = a[0].as_small().and_then(|size| u64::try_from(size).ok()) else {
            let message = format!(
                "the size of a table must be a whole number from 0 up, not {}",
                vm.describe(a[0])
            );
            return Err(vm.raise(Builtin::IllegalIndex, message));
        };
        let length = vm.table_size(size)?;
        Ok(vm.heap.filled_table(length, Value::NIL))
    })
    .answers(Answer::Table)
    .intrinsic(Table(TableIntrinsic::New)),
    pure("__join", 1, |vm, a| vm.table(&a[0]).and_then(|pieces| join(vm, pieces)))
        .answers(Answer::Table)
        .intrinsic(Table(TableIntrinsic::Join)),
    leaf("__copy", 5, copy),
    pure("__sortedNatively", 1, sorted_natively),
    pure("__destructure", 4, destructure)
        .answers(Answer::Table)
        .intrinsic(Table(TableIntrinsic::Destructure)),
];

impl Vm {
    /// Refuses a table of `length` elements if that is beyond the limit or the actor's memory.
    #[inline]
    pub fn table_size(&mut self, length: u64) -> Result<usize, Throw> {
        if length > MAX_TABLE as u64 {
            return Err(self.raise(
                Builtin::OutOfMemory,
                format!("a table cannot exceed {MAX_TABLE} elements"),
            ));
        }
        self.check_room(length as usize).map(|()| length as usize)
    }
}

fn table_cell(vm: &mut Vm, table: Value) -> Result<Cell, Throw> {
    table.cell_of(ShapeId::TABLE).ok_or_else(|| vm.mismatch("a table", table))
}

fn bounds(length: usize) -> Bounds {
    Bounds { kind: "table", length }
}

#[inline]
fn element(vm: &mut Vm, table: Value, index: Value) -> Result<(Cell, u32), Throw> {
    let table = table_cell(vm, table)?;
    Ok((table, ELEMENTS + bounds(table.length()).position(vm, index)? as u32))
}

fn join(vm: &mut Vm, pieces: &[Value]) -> Outcome {
    let length =
        pieces.iter().map(|piece| Ok(vm.table(piece)?.len() as u64)).sum::<Result<u64, Throw>>()?;
    let length = vm.table_size(length)?;
    Ok(vm.heap.table_from(length, |mut free| {
        for elements in pieces.iter().filter_map(Value::as_table) {
            free.split_off_mut(..elements.len())
                .into_iter()
                .for_each(|part| part.copy_from_slice(elements));
        }
    }))
}

fn implode(vm: &mut Vm, table: Value, separator: &str) -> Outcome {
    let texts = vm.table(&table)?;
    if separator.is_empty()
        && let Some(text) = from_characters(vm, texts)?
    {
        return Ok(text);
    }
    let gaps = texts.len().saturating_sub(1);
    let (mut length, mut characters) = (gaps * separator.len(), gaps * separator.chars().count());
    for text in texts {
        let cell = vm
            .heap
            .flatten(*text)
            .and_then(Value::cell)
            .ok_or_else(|| vm.mismatch("a text", *text))?;
        length += cell.length();
        characters += cell.get(CHARACTERS).as_count();
    }
    vm.check_text_size(length)?;
    let fill = |mut free: &mut [u8]| {
        let mut append = |piece: &[u8]| {
            if let Some(own) = free.split_off_mut(..piece.len()) {
                copy_piece(own, piece);
            }
        };
        for (index, text) in texts.iter().enumerate() {
            if index > 0 && !separator.is_empty() {
                append(separator.as_bytes());
            }
            append(text.flat_bytes());
        }
    };
    let text = vm.heap.bytes_from(ShapeId::TEXT, length, characters, fill);
    Ok(if let [ascii] = *text.flat_bytes() { vm.heap.characters()[ascii as usize] } else { text })
}

/// The text of several ASCII `characters`, if that is what they all are.
fn from_characters(vm: &mut Vm, characters: &[Value]) -> Result<Option<Value>, Throw> {
    let byte = |text: &Value| match text.bytes(ShapeId::TEXT)? {
        [only] => Some(*only),
        _ => None,
    };
    let length = characters.len();
    if length < 2 || !characters.iter().all(|text| byte(text).is_some()) {
        return Ok(None);
    }
    vm.check_text_size(length)?;
    Ok(Some(vm.heap.bytes_from(ShapeId::TEXT, length, length, |bytes| {
        for (own, text) in bytes.iter_mut().zip(characters) {
            *own = byte(text).unwrap_or_default();
        }
    })))
}

/// `__copy(from, fromIndex, to, toIndex, count)`. The two ranges may overlap.
fn copy(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (from, to) = (table_cell(vm, a[0])?, table_cell(vm, a[2])?);
    let (first, target, count) = (vm.small(a[1])?, vm.small(a[3])?, vm.small(a[4])?);
    if count != 0 {
        let sources = bounds(from.length()).span(vm, first, count)?;
        let targets = bounds(to.length()).span(vm, target, count)?;
        if from != to && !to.has(WATCHED) {
            for (target, element) in targets.zip(&vm.table(&a[0])?[sources]) {
                to.initialize(ELEMENTS + target as u32, *element);
            }
            return Ok(Value::NIL);
        }
        let pairs = sources.zip(targets);
        let mut copy = |(source, target): (usize, usize)| {
            vm.heap.store(to, ELEMENTS + target as u32, from.get(ELEMENTS + source as u32))
        };
        if first < target { pairs.rev().for_each(&mut copy) } else { pairs.for_each(&mut copy) }
    }
    Ok(Value::NIL)
}

/// `__sortedNatively(table)`: a copy in stable ascending order, if the elements are all small integers,
/// all fractions other than NaN, or all texts. Otherwise `nil`.
fn sorted_natively(vm: &mut Vm, a: &[Value]) -> Outcome {
    let elements = vm.table(&a[0])?;
    let is_ordered_fraction = |x: &Value| x.as_fraction().is_some_and(|x| !x.is_nan());
    let sort: fn(&mut [Value]) = if elements.iter().all(|n| n.as_small().is_some()) {
        |integers| integers.sort_unstable_by_key(|n| n.bits() as i64)
    } else if elements.iter().all(is_ordered_fraction) {
        |fractions| {
            fractions.sort_by(|a, b| a.as_fraction().partial_cmp(&b.as_fraction()).unwrap_or(Equal))
        }
    } else if elements.iter().all(|text| vm.heap.flatten(*text).is_some()) {
        |texts| {
            texts.sort_by(|a, b| {
                a.flat_text().zip(b.flat_text()).map_or(Equal, |(a, b)| a.compare_bytes(b))
            })
        }
    } else {
        return Ok(Value::NIL);
    };
    Ok(vm.heap.table_from(elements.len(), |copy| {
        copy.copy_from_slice(elements);
        sort(copy);
    }))
}

/// `__destructure(table, required, optional, rest)`: a table with an element for each parameter.
/// That of an optional one is a table of its value, or `nil`.
fn destructure(vm: &mut Vm, a: &[Value]) -> Outcome {
    let elements = vm.table(&a[0])?;
    let mut count = |value: Value| {
        let count = value.as_small().filter(|count| (0..=MAX_VARIABLES).contains(count));
        count.map(|count| count as u32).ok_or_else(|| vm.mismatch("a number of variables", value))
    };
    let arity = Arity { required: count(a[1])?, optional: count(a[2])?, rest: a[3] == Value::TRUE };
    if !arity.accepts(elements.len()) {
        let message = format!(
            "a table of {} cannot be bound to {} variables",
            elements.len(),
            arity.parameters()
        );
        return Err(vm.raise(Builtin::ArityMismatch, message));
    }
    if arity.is_fixed() {
        return Ok(a[0]);
    }
    let named = (arity.required + arity.optional) as usize;
    let mut values = elements[..arity.required as usize].to_vec();
    for index in arity.required as usize..named {
        values.push(elements.get(index..=index).map_or(Value::NIL, |given| vm.heap.table(given)));
    }
    values.extend(arity.rest.then(|| vm.heap.table(elements.get(named..).unwrap_or_default())));
    Ok(vm.heap.table(&values))
}
