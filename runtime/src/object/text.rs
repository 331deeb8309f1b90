//! The representations of texts.
//!
//! A text is flat UTF-8, a rope or a stack trace. Ropes make repeated concatenation linear: `+`
//! only links its operands, and the first read copies the pieces once.

use std::sync::OnceLock;

use crate::object::heap::cell::{CHARACTERS, Cell};
use crate::object::heap::{Heap, share};
use crate::object::shape::ShapeId;
use crate::object::value::Value;

pub(crate) const LEFT: u32 = 3;
pub(crate) const RIGHT: u32 = 4;
/// Shorter concatenations are copied at once, which costs less than a rope and its flattening.
pub(crate) const MIN_ROPE: usize = 48;

impl Value {
    /// Whether it is a text.
    #[inline]
    pub fn is_text(self) -> bool {
        self.cell().is_some_and(|cell| (ShapeId::TEXT..=ShapeId::TRACE).contains(&cell.shape_id()))
    }

    /// The bytes of a text that has been flattened.
    #[inline]
    pub(crate) fn flat_bytes(&self) -> &[u8] {
        let inner = |cell: Cell| {
            cell.get(if cell.shape_id() == ShapeId::ROPE {
                LEFT
            } else {
                crate::object::trace::TRACE_TEXT
            })
        };
        self.bytes(ShapeId::TEXT)
            .or_else(|| inner(self.cell()?).bytes(ShapeId::TEXT))
            .unwrap_or_default()
    }
}

impl Heap {
    /// The one text of each ASCII character. No other text has a single byte, so compiled code
    /// compares with these by identity.
    #[inline]
    pub(crate) fn characters(&mut self) -> &'static [Value; 128] {
        static ASCII: OnceLock<[Value; 128]> = OnceLock::new();
        let character = |code| {
            share(
                self.bytes_from(ShapeId::TEXT, 1, 1, |own| own[0] = code as u8),
                ir::Arena::permanent(),
            )
        };
        ASCII.get_or_init(|| std::array::from_fn(character))
    }

    /// A text.
    pub fn text(&mut self, text: &str) -> Value {
        if let [ascii] = *text.as_bytes() {
            return self.characters()[ascii as usize];
        }
        let characters = if text.is_ascii() { text.len() } else { text.chars().count() };
        self.bytes_from(ShapeId::TEXT, text.len(), characters, |own| {
            own.copy_from_slice(text.as_bytes())
        })
    }

    /// The characters of `value`, if it is a text.
    #[inline]
    pub fn read_text<'a>(&mut self, value: &'a Value) -> Option<&'a str> {
        let bytes = match value.bytes(ShapeId::TEXT) {
            Some(bytes) => bytes,
            None => self.flatten(*value)?.bytes(ShapeId::TEXT)?,
        };
        // SAFETY: flat texts are made only from strings and from whole flat texts.
        Some(unsafe { std::str::from_utf8_unchecked(bytes) })
    }

    /// The flat form of `value`, if it is a text.
    #[inline]
    pub(crate) fn flatten(&mut self, value: Value) -> Option<Value> {
        if value.cell_of(ShapeId::TEXT).is_some() { Some(value) } else { self.flatten_other(value) }
    }

    fn flatten_other(&mut self, value: Value) -> Option<Value> {
        let cell = value.cell()?;
        match cell.shape_id() {
            ShapeId::ROPE if cell.get(RIGHT) == Value::NIL => Some(cell.get(LEFT)),
            ShapeId::ROPE => Some(self.flatten_rope(cell)),
            ShapeId::TRACE => Some(crate::object::trace::trace_text(self, cell)),
            _ => None,
        }
    }

    fn flatten_rope(&mut self, rope: Cell) -> Value {
        let characters = rope.get(CHARACTERS).as_count();
        let flat = self.bytes_from(ShapeId::TEXT, rope.length(), characters, |bytes| {
            // Filling from the end keeps the list short for ropes that were built by appending.
            let (mut end, mut pending) = (bytes.len(), vec![Value::from(rope)]);
            while let Some(piece) = pending.pop() {
                if let Some(own) = piece.bytes(ShapeId::TEXT) {
                    bytes[end - own.len()..end].copy_from_slice(own);
                    end -= own.len();
                } else if let Some(inner) = piece.cell() {
                    pending.extend([inner.get(LEFT), inner.get(RIGHT)]);
                }
            }
        });
        self.store(rope, LEFT, flat);
        self.store(rope, RIGHT, Value::NIL);
        flat
    }

    /// The cell of a text that knows its lengths: a flat one or a rope.
    #[inline]
    pub(crate) fn measured(&mut self, text: Value) -> Option<Cell> {
        let cell = text.cell()?;
        if matches!(cell.shape_id(), ShapeId::TEXT | ShapeId::ROPE) {
            Some(cell)
        } else {
            self.flatten(text)?.cell()
        }
    }
}

impl Heap {
    /// Whether both values are texts with the same characters.
    #[inline]
    pub(crate) fn texts_equal(&mut self, left: Value, right: Value) -> bool {
        match (self.measured(left), self.measured(right)) {
            (Some(a), Some(b)) => {
                a == b
                    || (a.length() == b.length() && self.read_text(&left) == self.read_text(&right))
            }
            _ => false,
        }
    }
}
