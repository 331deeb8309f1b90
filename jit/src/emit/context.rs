//! The two addresses that all code needs: that of the [`Vm`], and that of its frame.
//!
//! They arrive in fixed registers, and each call wants them there again. If one value served for all
//! of a function, the register allocator would copy it back and forth before every use. So they are
//! stored in a [`Context`] on the native stack, and loaded from there after a call or a join.

use std::mem::offset_of;

use cranelift::prelude::{InstBuilder, Value};
use ir::ssa::Id;
#[cfg(doc)]
use runtime::vm::raw::Vm;
use rustc_hash::FxHashMap;

use super::{Emitter, WORD, trusted};
use crate::slow_paths::Context;

/// What has been loaded since the last call or join.
#[derive(Clone, Default)]
pub(super) struct Fetched {
    /// The values that came from their homes.
    pub values: FxHashMap<Id, Value>,
    pub vm: Option<Value>,
    pub frame: Option<Value>,
}

impl Emitter<'_, '_> {
    fn load_context(&mut self, offset: usize) -> Value {
        let context = self.builder.ins().stack_addr(WORD, self.context, 0);
        self.builder.ins().load(WORD, trusted(), context, offset as i32)
    }

    fn store_context(&mut self, offset: usize, values: &[Value]) -> Value {
        let context = self.builder.ins().stack_addr(WORD, self.context, 0);
        for (offset, value) in (offset as i32..).step_by(8).zip(values) {
            self.builder.ins().store(trusted(), *value, context, offset);
        }
        context
    }

    pub(super) fn save_context(&mut self, vm: Value, frame: Value) {
        self.store_context(offset_of!(Context, vm), &[vm]);
        self.store_context(offset_of!(Context, frame), &[frame]);
    }

    /// The `Vm` for one use, as an argument or on a side path.
    pub(super) fn reload_vm(&mut self) -> Value {
        self.load_context(offset_of!(Context, vm))
    }

    /// The same for the frame.
    pub(super) fn reload_frame(&mut self) -> Value {
        self.load_context(offset_of!(Context, frame))
    }

    /// The `Vm`, at a point that all ways to the next instruction pass.
    pub(super) fn vm(&mut self) -> Value {
        let vm = self.fetched.vm.unwrap_or_else(|| self.reload_vm());
        *self.fetched.vm.insert(vm)
    }

    /// The same for the frame.
    pub(super) fn frame(&mut self) -> Value {
        let frame = self.fetched.frame.unwrap_or_else(|| self.reload_frame());
        *self.fetched.frame.insert(frame)
    }

    /// Notes a call of a C function. Loading both again costs less than keeping them across it.
    pub(super) fn forget_context(&mut self) {
        self.fetched.vm = None;
        self.fetched.frame = None;
    }

    /// Calls one of the [`ColdCalls`](crate::machine::ColdCalls). The `operands` go through memory, so
    /// that the likely path need not have them in particular registers.
    pub(super) fn call_cold(&mut self, address: usize, operands: &[Value]) {
        let context = self.store_context(offset_of!(Context, operands), operands);
        let address = self.word(address);
        self.builder.ins().call_indirect(self.cold, address, &[context]);
    }

    /// What the last of those has answered.
    pub(super) fn cold_answer(&mut self) -> Value {
        self.load_context(offset_of!(Context, operands))
    }
}
