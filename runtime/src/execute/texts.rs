//! Joining and cutting texts, within the limits on their size.

use super::exception::Throw;
use crate::object::heap::MAX_TEXT;
use crate::object::heap::cell::{CHARACTERS, Cell};
use crate::object::shape::ShapeId;
use crate::object::tag::Builtin;
use crate::object::text::{LEFT, MIN_ROPE, RIGHT, Whole, copy_piece};
use crate::object::value::Value;
use crate::vm::raw::Vm;

impl Vm {
    /// Refuses a text of `bytes` bytes if that is beyond the limit or the actor's memory.
    #[inline]
    pub fn check_text_size(&mut self, bytes: usize) -> Result<(), Throw> {
        if bytes > MAX_TEXT {
            return Err(
                self.raise(Builtin::OutOfMemory, format!("a text cannot exceed {MAX_TEXT} bytes"))
            );
        }
        self.check_room(bytes / 8)
    }

    /// `value` as something to take parts from. It must be a text.
    #[inline]
    pub(crate) fn whole_text<'a>(&mut self, value: &'a Value) -> Result<Whole<'a>, Throw> {
        self.heap.whole_text(value).ok_or_else(|| self.mismatch("a text", *value))
    }

    /// The concatenation of two texts.
    pub(crate) fn concatenate(&mut self, left: Cell, right: Cell) -> Result<Value, Throw> {
        let (split, length) = (left.length(), left.length() + right.length());
        let characters = left.get(CHARACTERS).as_count() + right.get(CHARACTERS).as_count();
        if split == 0 || split == length {
            return Ok(if split == 0 { right } else { left }.into());
        }
        let [left, right] = [left, right].map(Value::from);
        if length < MIN_ROPE
            && let (Some(left), Some(right)) =
                (left.bytes(ShapeId::TEXT), right.bytes(ShapeId::TEXT))
        {
            return Ok(self.heap.bytes_from(ShapeId::TEXT, length, characters, |bytes| {
                copy_piece(&mut bytes[..split], left);
                copy_piece(&mut bytes[split..], right);
            }));
        }
        self.check_text_size(length)?;
        // A short piece joins the rope's short end, so that a rope is not mostly links.
        let end = left
            .cell_of(ShapeId::ROPE)
            .and_then(|rope| Some((rope.get(LEFT), rope.get(RIGHT).cell_of(ShapeId::TEXT)?)));
        let (left, right) = match (end, right.cell()) {
            (Some((start, end)), Some(piece)) if end.length() + piece.length() < MIN_ROPE => {
                (start, self.concatenate(end, piece)?)
            }
            _ => (left, right),
        };
        Ok(self
            .heap
            .record(ShapeId::ROPE, &[Value::count(length), Value::count(characters), left, right]))
    }
}
