//! Bytes: an immutable sequence of numbers from 0 to 255, which takes one byte for each.

use data_encoding::{
    BASE64, BASE64_NOPAD, BASE64URL_NOPAD, DecodeError, HEXLOWER, HEXLOWER_PERMISSIVE,
};

use super::contract::{Answer, Declaration, pure};
use super::spans::{Bounds, repetitions};
use crate::execute::exception::{Outcome, Throw};
use crate::object::encodings;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

pub(super) static METHODS: &[Declaration] = &[
    pure("length", 0, |vm, a| Ok(Value::count(vm.bytes(&a[0])?.len())))
        .answers(Answer::SmallInteger),
    pure("at", 1, |vm, a| {
        let bytes = vm.bytes(&a[0])?;
        Ok(i32::from(bytes[bounds(bytes).position(vm, a[1])?]).into())
    })
    .answers(Answer::SmallInteger),
    pure("select", 2, |vm, a| {
        let bytes = vm.bytes(&a[0])?;
        let part = &bytes[bounds(bytes).selection(vm, a[1], a[2])?];
        vm.new_bytes(part)
    }),
    pure("+", 1, |vm, a| join(vm, &a[..2])),
    pure("==", 1, |vm, a| Ok(vm.heap.natively_equal(a[0], a[1]).into())).answers(Answer::Boolean),
    pure("!=", 1, |vm, a| Ok((!vm.heap.natively_equal(a[0], a[1])).into()))
        .answers(Answer::Boolean),
    pure("<=>", 1, |vm, a| Ok((vm.bytes(&a[0])?.cmp(vm.bytes(&a[1])?) as i32).into()))
        .answers(Answer::SmallInteger),
    pure("repeat", 1, |vm, a| {
        let (bytes, count) = (vm.bytes(&a[0])?, repetitions(vm, a[1])?);
        vm.check_text_size(bytes.len().saturating_mul(count))?;
        vm.new_bytes(&bytes.repeat(if bytes.is_empty() { 0 } else { count }))
    }),
    pure("asTable", 0, |vm, a| {
        let bytes = vm.bytes(&a[0])?;
        let length = vm.table_size(bytes.len() as u64)?;
        Ok(vm.heap.table_from(length, |elements| {
            for (element, byte) in elements.iter_mut().zip(bytes) {
                *element = i32::from(*byte).into();
            }
        }))
    })
    .answers(Answer::Table),
    pure("toHex", 0, |vm, a| spell(vm, a[0], &HEXLOWER)).answers(Answer::FlatText),
    pure("toBase64", 0, |vm, a| spell(vm, a[0], &BASE64)).answers(Answer::FlatText),
];

pub(super) static OF_TEXT: &[Declaration] = &[
    pure("parseHex", 0, |vm, a| {
        let bytes = HEXLOWER_PERMISSIVE.decode(vm.text(&a[0])?.as_bytes());
        parsed(vm, "hexadecimal", bytes)
    }),
    pure("parseBase64", 0, |vm, a| {
        let digits = vm.text(&a[0])?.trim_end_matches('=');
        let alphabet = if digits.contains(['-', '_']) { BASE64URL_NOPAD } else { BASE64_NOPAD };
        parsed(vm, "Base64", alphabet.decode(digits.as_bytes()))
    }),
];

pub(super) static OF_TABLE: &[Declaration] =
    &[pure("toBytes", 0, |vm, a| vm.table(&a[0]).and_then(|parts| join(vm, parts)))];

pub(super) static FUNCTIONS: &[Declaration] = &[
    // `(text, encoding)`, where `nil` is UTF-8.
    pure("__encode", 2, |vm, a| {
        let text = vm.text(&a[0])?;
        if a[1] == Value::NIL {
            return vm.new_bytes(text.as_bytes());
        }
        match encodings::encode(text, vm.text(&a[1])?) {
            Ok(bytes) => vm.new_bytes(&bytes),
            Err(problem) => Err(vm.raise(Builtin::IllegalArgument, problem)),
        }
    }),
    // `(bytes, encoding)`
    pure("__decode", 2, |vm, a| match encodings::decode(vm.bytes(&a[0])?, Some(vm.text(&a[1])?)) {
        Ok(text) => vm.check_text_size(text.len()).map(|()| vm.heap.text(&text)),
        Err(problem) => Err(vm.raise(Builtin::IllegalArgument, problem)),
    }),
    // `(bytes, part, start)`
    pure("__indexOfBytes", 3, |vm, a| {
        let (bytes, mut part) = (vm.bytes(&a[0])?, Vec::new());
        append(vm, &mut part, a[1])?;
        let Some(skipped) = bounds(bytes).skipped_by(vm, a[2])? else { return Ok(Value::NIL) };
        let found = memchr::memmem::find(&bytes[skipped..], &part);
        Ok(found.map_or(Value::NIL, |offset| Value::count(skipped + offset + 1)))
    }),
];

fn bounds(bytes: &[u8]) -> Bounds {
    Bounds { kind: "sequence of bytes", length: bytes.len() }
}

fn join(vm: &mut Vm, parts: &[Value]) -> Outcome {
    let mut joined = Vec::with_capacity(parts.len());
    for part in parts {
        append(vm, &mut joined, *part)?;
    }
    vm.new_bytes(&joined)
}

/// Adds one byte, some bytes, or a text as UTF-8.
fn append(vm: &mut Vm, bytes: &mut Vec<u8>, part: Value) -> Result<(), Throw> {
    if let Some(byte) = part.as_small().and_then(|number| u8::try_from(number).ok()) {
        bytes.push(byte);
        return Ok(());
    }
    let Some(more) = part.as_bytes().or_else(|| vm.heap.read_text(&part).map(str::as_bytes)) else {
        return Err(vm.mismatch("a number from 0 to 255, bytes or a text", part));
    };
    vm.check_text_size(bytes.len() + more.len())?;
    bytes.extend_from_slice(more);
    Ok(())
}

fn spell(vm: &mut Vm, bytes: Value, digits: &data_encoding::Encoding) -> Outcome {
    let bytes = vm.bytes(&bytes)?;
    vm.check_text_size(digits.encode_len(bytes.len()))?;
    Ok(vm.heap.text(&digits.encode(bytes)))
}

fn parsed(vm: &mut Vm, form: &str, bytes: Result<Vec<u8>, DecodeError>) -> Outcome {
    match bytes {
        Ok(bytes) => vm.new_bytes(&bytes),
        Err(DecodeError { position, kind }) => {
            let message = format!("the text is not {form}: {kind} at character {}", position + 1);
            Err(vm.raise(Builtin::IllegalArgument, message))
        }
    }
}
