//! Values that are held from outside the heap, across collections and turns.

use smallvec::SmallVec;

use super::Tracer;
use crate::object::value::Value;

/// A rooted value of one actor. It keeps the value alive until it is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub(crate) u32);

impl Handle {
    /// The first that an actor makes.
    pub(crate) const FIRST: Handle = Handle(0);
    /// In place of a handle that has been released.
    pub(crate) const NONE: Handle = Handle(u32::MAX);
}

/// The handles of one actor.
#[derive(Default)]
pub(crate) struct Handles {
    /// A free entry holds the position after the next free one, or zero, as an integer.
    values: SmallVec<[Value; 2]>,
    free: u32,
    used: u32,
}

impl Handles {
    #[inline]
    pub fn add(&mut self, value: Value) -> Handle {
        let index = match (self.free as usize).checked_sub(1) {
            Some(index) => {
                self.free = self.values[index].as_count() as u32;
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

    #[inline]
    pub fn get(&self, handle: Handle) -> Value {
        self.values[handle.0 as usize]
    }

    #[inline]
    pub fn set(&mut self, handle: Handle, value: Value) {
        self.values[handle.0 as usize] = value;
    }

    /// How many are in use.
    #[inline]
    pub fn len(&self) -> usize {
        self.used as usize
    }

    /// What they hold, with integers in between.
    #[inline]
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// Those that hold cells.
    pub fn cells(&self) -> impl Iterator<Item = (Handle, Value)> {
        (0..).map(Handle).zip(self.values.iter().copied()).filter(|(_, value)| value.is_pointer())
    }

    #[inline]
    pub fn release(&mut self, handle: Handle) -> Value {
        self.used -= 1;
        let next = Value::count(std::mem::replace(&mut self.free, handle.0 + 1) as usize);
        std::mem::replace(&mut self.values[handle.0 as usize], next)
    }

    /// A minor collection visits only the `young` handles.
    #[inline]
    pub fn trace(&mut self, young: &[Handle], tracer: &mut Tracer) {
        if tracer.full {
            tracer.visit_all(&mut self.values);
        } else {
            young.iter().for_each(|handle| tracer.visit(&mut self.values[handle.0 as usize]));
        }
    }
}
