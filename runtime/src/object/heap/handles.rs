//! Values that are held from outside the heap, across collections and turns.

use super::Tracer;
use crate::object::value::Value;

/// A rooted value of one actor. It keeps the value alive until it is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub(crate) u32);

impl Handle {
    /// In place of a handle that has been released.
    pub(crate) const NONE: Handle = Handle(u32::MAX);
}

/// The handles of one actor.
#[derive(Default)]
pub(crate) struct Handles {
    /// A free entry holds the position after the next free one, or zero, as an integer.
    values: Vec<Value>,
    free: usize,
    used: u32,
    /// The entries that were set since the last collection, so that a minor one visits only those.
    young: Vec<u32>,
}

impl Handles {
    pub fn add(&mut self, value: Value) -> Handle {
        let index = match self.free.checked_sub(1) {
            Some(index) => {
                self.free = self.values[index].as_count();
                index
            }
            None => {
                self.values.push(value);
                self.values.len() - 1
            }
        };
        self.used += 1;
        self.set(Handle(index as u32), value);
        Handle(index as u32)
    }

    pub fn get(&self, handle: Handle) -> Value {
        self.values[handle.0 as usize]
    }

    pub fn set(&mut self, handle: Handle, value: Value) {
        self.values[handle.0 as usize] = value;
        if value.is_pointer() {
            self.young.push(handle.0);
        }
    }

    /// How many are in use.
    pub fn len(&self) -> usize {
        self.used as usize
    }

    /// What they hold, with integers in between.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// Those that hold cells.
    pub fn cells(&self) -> impl Iterator<Item = (Handle, Value)> {
        (0..).map(Handle).zip(self.values.iter().copied()).filter(|(_, value)| value.is_pointer())
    }

    pub fn release(&mut self, handle: Handle) -> Value {
        self.used -= 1;
        let next = Value::count(std::mem::replace(&mut self.free, handle.0 as usize + 1));
        std::mem::replace(&mut self.values[handle.0 as usize], next)
    }

    pub fn trace(&mut self, tracer: &mut Tracer) {
        if tracer.full {
            self.values.iter_mut().for_each(|value| tracer.visit(value));
        } else {
            self.young.iter().for_each(|index| tracer.visit(&mut self.values[*index as usize]));
        }
        self.young.clear();
    }
}
