//! Keeping the [call stack](runtime::profile) of a profile up to date.

use std::mem::offset_of;

use cranelift::codegen::cursor::{Cursor, FuncCursor};
use cranelift::codegen::ir::Inst;
use cranelift::prelude::{InstBuilder, Value, types};
use ir::ssa::{Id, Instruction};
use runtime::profile::{CallStack, MAX_DEPTH, Position, Tier};

use super::{Emitter, WORD, trusted};
use crate::slow_paths::Context;

/// A function's entry in the call stack.
pub(super) struct ProfileEntry {
    /// Its address, less [`CallStack::POSITIONS`].
    address: Value,
    /// What it holds, if that is known at this point.
    position: Option<Position>,
}

impl Emitter<'_, '_> {
    /// Pushes the function's entry, if there is a profile.
    pub(super) fn enter_profile(&mut self, vm: Value) {
        if !runtime::profile::is_enabled() {
            return;
        }
        let stack = self.builder.ins().load(WORD, trusted(), vm, CallStack::IN_VM);
        let depth = self.builder.ins().uload32(trusted(), stack, CallStack::DEPTH);
        let last = self.word(MAX_DEPTH - 1);
        let index = self.builder.ins().umin(depth, last);
        let width = self.word(size_of::<u32>());
        let offset = self.builder.ins().imul(index, width);
        let address = self.builder.ins().iadd(stack, offset);
        self.profile = Some(ProfileEntry { address, position: None });
        let code = std::iter::once(self.unit.request.code);
        if let Some(position) = Position::inside(code, Tier::Compiled) {
            self.move_to(position);
        }
        let deeper = self.offset(depth, 1);
        self.builder.ins().istore32(trusted(), deeper, stack, CallStack::DEPTH);
    }

    /// Pops it before each return. All of them must have been emitted.
    pub(super) fn leave_profile(&mut self) {
        if self.profile.is_none() {
            return;
        }
        let function = &mut *self.builder.func;
        let ends = function.layout.blocks().filter_map(|block| function.layout.last_inst(block));
        let returns: Vec<Inst> =
            ends.filter(|end| function.dfg.insts[*end].opcode().is_return()).collect();
        for end in returns {
            let mut before = FuncCursor::new(function).at_inst(end);
            let context = before.ins().stack_addr(WORD, self.context, 0);
            let vm = before.ins().load(WORD, trusted(), context, offset_of!(Context, vm) as i32);
            let stack = before.ins().load(WORD, trusted(), vm, CallStack::IN_VM);
            let depth = before.ins().load(types::I32, trusted(), stack, CallStack::DEPTH);
            let one = before.ins().iconst(types::I32, 1);
            let shallower = before.ins().isub(depth, one);
            before.ins().store(trusted(), shallower, stack, CallStack::DEPTH);
        }
    }

    /// Forgets what the entry holds.
    pub(super) fn forget_position(&mut self) {
        if let Some(entry) = &mut self.profile {
            entry.position = None;
        }
    }

    /// Makes the entry say where the instruction `id` comes from, which is about to be emitted.
    pub(super) fn note_position(&mut self, id: Id) {
        if let Some(position) = self.unit.labels.positions.get(&id) {
            self.move_to(*position);
        }
        if let Instruction::Call { .. } = self.graph[id] {
            // The deepest calls share one entry.
            self.forget_position();
        }
    }

    fn move_to(&mut self, position: Position) {
        let Some(entry) = self.profile.as_mut().filter(|it| it.position != Some(position)) else {
            return;
        };
        entry.position = Some(position);
        let address = entry.address;
        let number = self.builder.ins().iconst(types::I32, i64::from(position.number()));
        self.builder.ins().store(trusted(), number, address, CallStack::POSITIONS);
    }
}
