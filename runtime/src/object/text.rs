//! The representations of texts.
//!
//! A text is flat UTF-8, a rope or a stack trace. Ropes make repeated concatenation linear: `+`
//! only links its operands, and the first read copies the pieces once.

mod positions;

use std::ops::Range;
use std::sync::OnceLock;

use smallvec::{SmallVec, smallvec};

pub(crate) use self::positions::milestone_words;
use crate::object::heap::cell::{CHARACTERS, Cell};
use crate::object::heap::{Heap, share};
use crate::object::shape::ShapeId;
use crate::object::value::Value;

pub(crate) const LEFT: u32 = 3;
pub(crate) const RIGHT: u32 = 4;
/// Shorter concatenations are copied at once, which costs less than a rope and its flattening.
pub(crate) const MIN_ROPE: usize = 48;

/// The longest piece that is copied and counted in line. A call costs more than that does.
const SHORT: usize = 32;

/// A flat text that parts are taken from.
#[derive(Clone, Copy)]
pub(crate) struct Whole<'a> {
    pub text: &'a str,
    pub flat: Cell,
    is_ascii: bool,
}

/// `to.copy_from_slice(from)`, without a call for a short piece.
#[inline(always)]
pub(crate) fn copy_piece(to: &mut [u8], from: &[u8]) {
    /// Copies between `N` and twice as many bytes, as two pieces that may overlap.
    #[inline(always)]
    fn copy_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        let last = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..].copy_from_slice(&from[last..]);
    }
    assert_eq!(to.len(), from.len());
    match from.len() {
        0 => {}
        1 => to[0] = from[0],
        2..4 => copy_ends::<2>(to, from),
        4..8 => copy_ends::<4>(to, from),
        8..16 => copy_ends::<8>(to, from),
        16..=SHORT => copy_ends::<16>(to, from),
        _ => to.copy_from_slice(from),
    }
}

#[inline]
fn count_characters(text: &str) -> usize {
    if text.is_ascii() {
        return text.len();
    }
    if text.len() > SHORT {
        return text.chars().count();
    }
    let starts_a_character = |byte: &u8| byte & 0xC0 != 0x80;
    text.bytes().filter(starts_a_character).count()
}

impl Value {
    /// Whether it is a text.
    #[inline]
    pub fn is_text(self) -> bool {
        self.cell().is_some_and(|cell| (ShapeId::TEXT..=ShapeId::TRACE).contains(&cell.shape_id()))
    }

    /// The flat form of a text that has been flattened.
    #[inline]
    pub(crate) fn flat_text(self) -> Option<Cell> {
        let cell = self.cell()?;
        match cell.shape_id() {
            ShapeId::TEXT => Some(cell),
            ShapeId::ROPE => cell.get(LEFT).cell_of(ShapeId::TEXT),
            _ => cell.get(crate::object::trace::TRACE_TEXT).cell_of(ShapeId::TEXT),
        }
    }

    /// Its bytes.
    #[inline]
    pub(crate) fn flat_bytes(&self) -> &[u8] {
        self.flat_text().and_then(|flat| Value::from(flat).bytes(ShapeId::TEXT)).unwrap_or_default()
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
        self.counted_text(text, count_characters(text))
    }

    /// A text that is known to have so many `characters`.
    #[inline]
    pub(crate) fn counted_text(&mut self, text: &str, characters: usize) -> Value {
        if let [ascii] = *text.as_bytes() {
            return self.characters()[ascii as usize];
        }
        self.bytes_from(ShapeId::TEXT, text.len(), characters, |own| {
            copy_piece(own, text.as_bytes())
        })
    }

    /// `value` as something to take parts from, if it is a text.
    #[inline]
    pub(crate) fn whole_text<'a>(&mut self, value: &'a Value) -> Option<Whole<'a>> {
        let (text, flat) = (self.read_text(value)?, self.flatten(*value)?.cell()?);
        Some(Whole { text, flat, is_ascii: flat.characters() == text.len() })
    }

    /// The text of some of the bytes of `whole`.
    #[inline]
    pub(crate) fn part_of(&mut self, whole: Whole, bytes: Range<usize>) -> Value {
        let part = &whole.text[bytes];
        if part.len() == whole.text.len() {
            return whole.flat.into();
        }
        self.counted_text(part, if whole.is_ascii { part.len() } else { count_characters(part) })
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
            let mut pending: SmallVec<[Value; 16]> = smallvec![rope.into()];
            let mut end = bytes.len();
            while let Some(piece) = pending.pop() {
                if let Some(own) = piece.bytes(ShapeId::TEXT) {
                    copy_piece(&mut bytes[end - own.len()..end], own);
                    end -= own.len();
                } else if let Some(inner) = piece.cell() {
                    pending.push(inner.get(LEFT));
                    pending.push(inner.get(RIGHT));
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
            (Some(a), Some(b)) if [a, b].map(Cell::shape_id) == [ShapeId::TEXT; 2] => {
                a.has_same_bytes(b)
            }
            (Some(a), Some(b)) => {
                a == b
                    || (a.length() == b.length() && self.read_text(&left) == self.read_text(&right))
            }
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_every_length_are_copied_and_counted() {
        for characters in 0..2 * SHORT {
            for alphabet in ["abcdefghijk", "aé€😀b"] {
                let text: String = alphabet.chars().cycle().take(characters).collect();
                let mut copy = vec![0; text.len()];
                copy_piece(&mut copy, text.as_bytes());
                assert_eq!((&*copy, count_characters(&text)), (text.as_bytes(), characters));
            }
        }
    }
}
