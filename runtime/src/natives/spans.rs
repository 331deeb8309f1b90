//! Indexes into tables, texts and bytes, which all count from 1 and fail alike.

use std::ops::Range;

use crate::execute::exception::Throw;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The bounds of something that has elements.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// What an error calls it.
    pub kind: &'static str,
    pub length: usize,
}

impl Bounds {
    /// The positions of `count` elements from the index `first`.
    #[inline]
    pub fn span(self, vm: &mut Vm, first: i64, count: i64) -> Result<Range<usize>, Throw> {
        let last = (first - 1).saturating_add(count);
        if first >= 1 && count >= 0 && last <= self.length as i64 {
            return Ok(first as usize - 1..last as usize);
        }
        Err(self.refuse(vm, if first < 1 { first } else { last }))
    }

    /// The position of the element at `index`.
    #[inline]
    pub fn position(self, vm: &mut Vm, index: Value) -> Result<usize, Throw> {
        let index = vm.small(index)?;
        Ok(self.span(vm, index, 1)?.start)
    }

    /// The positions from the index `start` to just before `end`.
    #[inline]
    pub fn selection(self, vm: &mut Vm, start: Value, end: Value) -> Result<Range<usize>, Throw> {
        let (start, end) = (vm.small(start)?, vm.small(end)?);
        if start < end { self.span(vm, start, end - start) } else { Ok(0..0) }
    }

    /// How many elements a search from `index` skips, unless it starts beyond the end.
    pub fn skipped_by(self, vm: &mut Vm, index: Value) -> Result<Option<usize>, Throw> {
        match vm.small(index)? {
            index @ ..1 => Err(self.refuse(vm, index)),
            index => Ok(Some(index as usize - 1).filter(|skipped| *skipped <= self.length)),
        }
    }

    #[cold]
    fn refuse(self, vm: &mut Vm, index: i64) -> Throw {
        let bounds = match self.length {
            0 => format!("the {} is empty", self.kind),
            length => format!("the {} has indexes 1 to {length}", self.kind),
        };
        vm.raise(Builtin::IndexOutOfBounds, format!("index {index} is out of bounds: {bounds}"))
    }
}

/// How often something is to be repeated.
pub(super) fn repetitions(vm: &mut Vm, count: Value) -> Result<usize, Throw> {
    let count = vm.small(count)?;
    usize::try_from(count).map_err(|_| {
        vm.raise(Builtin::IllegalArgument, format!("a count cannot be negative, as {count} is"))
    })
}
