//! Making values in a host's function.

use std::any::Any;
use std::sync::Arc;

use num_bigint::BigInt;
use num_traits::ToPrimitive;

use super::{Value, raw};
use crate::actor::Reference;
use crate::execute::exception::Throw;
use crate::object::heap::MAX_TABLE;
use crate::object::tag::Builtin;
use crate::object::value::Value as Word;

/// The heap of the running actor, for the length of one call.
///
/// Making a value fails if it is too big, or if a part of it is stale. The answer is then `nil`,
/// and the call ends with an exception, whatever the function goes on to answer.
pub struct Heap<'call> {
    pub(super) vm: &'call mut raw::Vm,
    /// The first exception that the function could not be told of, and its token.
    pub(super) failure: Option<(Word, Word)>,
}

impl<'call> Heap<'call> {
    /// The word of `value`, which must not be stale.
    pub(super) fn word(&mut self, value: Value) -> Result<Word, Throw> {
        value.word().ok_or_else(|| {
            let message = "the host has used a value outside the call that it belongs to";
            self.vm.raise(Builtin::IllegalOperation, message)
        })
    }

    /// The word that `make` answers. If it raises, that is kept for the end of the call.
    pub(super) fn attempt(&mut self, make: impl FnOnce(&mut Self) -> Result<Word, Throw>) -> Word {
        make(self).unwrap_or_else(|_| {
            self.failure.get_or_insert((self.vm.thrown, self.vm.token));
            Word::NIL
        })
    }

    /// A text.
    pub fn text(&mut self, text: &str) -> Value {
        Value::lent(self.attempt(|heap| {
            heap.vm.check_text_size(text.len())?;
            Ok(heap.vm.heap.text(text))
        }))
    }

    /// The characters of `value`, if it is a text.
    pub fn read_text(&mut self, value: &Value) -> Option<&'call str> {
        let word = value.word()?;
        let text = std::ptr::from_ref(self.vm.heap.read_text(&word)?);
        // SAFETY: the characters are in a cell, which neither moves nor changes during the call.
        Some(unsafe { &*text })
    }

    /// An integer.
    pub fn integer(&mut self, n: impl Into<BigInt> + ToPrimitive) -> Value {
        if let Some(small) = n.to_i64().and_then(Value::small) {
            return small;
        }
        let n: BigInt = n.into();
        Value::lent(self.attempt(|heap| {
            heap.vm.table_size(n.bits() / 64)?;
            Ok(heap.vm.heap.integer(n))
        }))
    }

    /// The fraction `x`.
    pub fn fraction(&mut self, x: f64) -> Value {
        Value::lent(self.vm.heap.fraction(x))
    }

    /// A table of `elements`.
    pub fn table(&mut self, elements: &[Value]) -> Value {
        Value::lent(self.attempt(|heap| {
            let length = heap.vm.table_size(elements.len() as u64)?;
            for element in elements {
                heap.word(*element)?;
            }
            Ok(heap.vm.heap.table_from(length, |words| {
                for (word, element) in words.iter_mut().zip(elements) {
                    *word = element.word().unwrap_or_default();
                }
            }))
        }))
    }

    /// A table of `length` copies of `filler`.
    pub fn filled_table(&mut self, length: usize, filler: Value) -> Value {
        Value::lent(self.attempt(|heap| {
            let (length, filler) = (heap.vm.table_size(length as u64)?, heap.word(filler)?);
            Ok(heap.vm.heap.filled_table(length, filler))
        }))
    }

    /// A value of the type `Bytes`.
    pub fn bytes(&mut self, bytes: &[u8]) -> Value {
        Value::lent(self.attempt(|heap| heap.vm.new_bytes(bytes)))
    }

    /// The contents of `value`, if it is of that type.
    pub fn read_bytes(&mut self, value: &Value) -> Option<&'call [u8]> {
        let word = value.word()?;
        let bytes = std::ptr::from_ref(word.as_bytes()?);
        // SAFETY: the bytes are in a cell, which neither moves nor changes during the call.
        Some(unsafe { &*bytes })
    }

    /// A table of the numbers in `bytes`.
    pub fn byte_table(&mut self, bytes: &[u8]) -> Value {
        Value::lent(self.attempt(|heap| {
            let length = heap.vm.table_size(bytes.len() as u64)?;
            Ok(heap.vm.heap.table_from(length, |words| {
                for (word, byte) in words.iter_mut().zip(bytes) {
                    *word = i32::from(*byte).into();
                }
            }))
        }))
    }

    /// A value that owns `payload`, and drops it when it is collected.
    pub fn foreign(&mut self, payload: impl Any + Send) -> Value {
        Value::lent(self.vm.heap.foreign(payload))
    }

    /// Counts `words` of memory that a [foreign](Heap::foreign) value owns, so that collections
    /// come soon enough to free it.
    pub fn count_foreign(&mut self, words: usize) {
        self.vm.heap.count_foreign(words.min(MAX_TABLE));
    }

    /// A far reference.
    pub fn far_reference(&mut self, reference: Arc<Reference>) -> Value {
        Value::lent(self.vm.heap.far_reference(reference))
    }
}
