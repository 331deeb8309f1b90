//! Loads, stores and allocation.

use std::mem::offset_of;

use cranelift::prelude::{InstBuilder, IntCC, Value, types};
use ir::ssa::{Id, Storage};
use runtime::heap::cell::{ELEMENTS, FLAGS_OFFSET, OLD, WATCHED};
use runtime::value::raw::POINTER_TAG;
use runtime::vm::raw::Vm;

use super::{Emitter, WORD, trusted};

const TOP: i32 = offset_of!(Vm, heap.top) as i32;
const LIMIT: i32 = offset_of!(Vm, heap.limit) as i32;
const UNTAG: i32 = -(POINTER_TAG as i32);

impl Emitter<'_, '_> {
    pub(super) fn address(&mut self, storage: Storage) -> (Value, i32) {
        match storage {
            Storage::Word(cell, word) => (self.get(cell), 8 * word as i32 + UNTAG),
            Storage::Element(table, index) => {
                // The index is doubled already, and counts from one.
                let table = self.get(table);
                let index = self.get(index);
                let before_first = 8 * (ELEMENTS as i32 - 1) + UNTAG;
                if let Some(near) = self.constant(index).and_then(|index| i16::try_from(index).ok())
                {
                    return (table, before_first + 4 * i32::from(near));
                }
                let two = self.word(2);
                let offset = self.builder.ins().ishl(index, two);
                (self.builder.ins().iadd(table, offset), before_first)
            }
            Storage::Vm(offset) => (self.vm(), offset),
            Storage::Register(register) => (self.frame(), 8 * register as i32),
        }
    }

    fn lacks_flag(&mut self, cell: Value, flag: u8) -> Value {
        let flags = self.builder.ins().load(types::I8, trusted(), cell, FLAGS_OFFSET + UNTAG);
        let flag = self.builder.ins().iconst(types::I8, i64::from(flag));
        let masked = self.builder.ins().band(flags, flag);
        self.compare(IntCC::Equal, masked, 0)
    }

    pub(super) fn store(&mut self, storage: Storage, value: Id, barrier: bool) {
        let value = self.get(value);
        let (address, offset) = self.address(storage);
        self.builder.ins().store(trusted(), value, address, offset);
        let (true, Storage::Word(holder, _) | Storage::Element(holder, _)) = (barrier, storage)
        else {
            return;
        };
        let holder = self.get(holder);
        let done = self.builder.create_block();
        let slow = self.cold_block();
        let immediate = self.is_not_pointer(value);
        self.leave_if(immediate, done);
        let unwatched = self.lacks_flag(holder, WATCHED);
        self.leave_if(unwatched, done);
        let young = self.lacks_flag(value, OLD);
        self.builder.ins().brif(young, slow, &[], done, &[]);
        self.enter(slow);
        let word = self.offset(address, offset.into());
        self.call_cold(self.cold_calls.remember, &[holder, word]);
        self.jump(done, &[]);
        self.enter(done);
    }

    pub(super) fn set_shape(&mut self, cell: Id, shape: u32) {
        let cell = self.get(cell);
        let shape = self.builder.ins().iconst(types::I32, i64::from(shape));
        self.builder.ins().store(trusted(), shape, cell, UNTAG);
    }

    pub(super) fn reserve(&mut self, words: u32) -> Value {
        let slow = self.cold_block();
        let done = self.builder.create_block();
        let [start, end] = [(); 2].map(|()| self.builder.append_block_param(done, WORD));
        let vm = self.vm();
        let bump = |this: &mut Self| {
            let start = this.builder.ins().load(WORD, trusted(), vm, TOP);
            [start, this.offset(start, 8 * i64::from(words))]
        };
        let space = bump(self);
        let limit = self.builder.ins().load(WORD, trusted(), vm, LIMIT);
        let full = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, space[1], limit);
        self.builder.ins().brif(full, slow, &[], done, &space.map(Into::into));
        self.enter(slow);
        self.call_cold(self.cold_calls.extend, &[]);
        let space = bump(self);
        self.jump(done, &space);
        self.enter(done);
        self.builder.ins().store(trusted(), end, vm, TOP);
        start
    }

    pub(super) fn cell(&mut self, space: Value, offset: u32, shape: u32) -> Value {
        let header = self.word(shape);
        self.builder.ins().store(trusted(), header, space, 8 * offset as i32);
        self.offset(space, 8 * i64::from(offset) + POINTER_TAG as i64)
    }
}
