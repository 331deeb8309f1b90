//! From the typed graph to Cranelift's.
//!
//! The collector never reads native frames. The values that are needed after a call have
//! [homes](ir::ssa::Homes) on the value stack. Cranelift's own stack maps would keep such a value in
//! memory for its whole life, even if the only call is a cold poll.
//!
//! Cranelift only picks instructions and registers, so whatever is to be folded is folded here.

mod conditions;
mod context;
mod division;
mod exits;
mod memory;
mod numbers;
mod profile;
mod roots;

use std::mem::offset_of;

use cranelift::codegen::ir::{BlockArg, InstructionData, SigRef, StackSlot};
use cranelift::codegen::isa::CallConv;
use cranelift::prelude::{
    Block, FunctionBuilder, InstBuilder, IntCC, MemFlagsData, StackSlotData, StackSlotKind, Value,
    Variable, types,
};
use ir::ssa::{
    BlockId, Condition, Graph, Homes, Id, Instruction, Placement, Storage, Terminator, Type,
};
use runtime::vm::raw::{Poll, Vm};
use rustc_hash::FxHashMap;

use crate::build::Unit;
use crate::deopt::Departure;
use crate::machine::{ColdCalls, signature};
use crate::slow_paths::{self, Context};
use context::Fetched;

const WORD: types::Type = types::I64;
const THROWN: u64 = runtime::value::raw::Value::THROWN.bits();

fn trusted() -> MemFlagsData {
    MemFlagsData::trusted()
}

#[derive(Clone, Copy)]
enum Definition {
    Missing,
    Fixed(Value),
    /// A root, which gets a new definition after each call that it lives across.
    Moving(Variable),
}

struct Emitter<'a, 'b> {
    builder: &'a mut FunctionBuilder<'b>,
    unit: &'a Unit,
    graph: &'a Graph,
    homes: &'a Homes,
    convention: CallConv,
    cold_calls: ColdCalls,
    definitions: Vec<Definition>,
    overflows: FxHashMap<Id, Value>,
    blocks: Vec<Block>,
    /// The function's [`Context`].
    context: StackSlot,
    /// The signatures of an entry and of a cold call.
    entry: SigRef,
    cold: SigRef,
    /// Room for the arguments of a leaf and for the values of an exit.
    buffer: StackSlot,
    /// Where the roots are now.
    placement: Placement,
    fetched: Fetched,
    /// What has been fetched on the one way into each of some blocks, by their numbers.
    inherited: FxHashMap<u32, Fetched>,
    stubs: Vec<exits::Stub>,
    profile: Option<profile::ProfileEntry>,
}

/// Fills the function of `builder`. Its machine code points to the answer's elements.
pub fn emit(
    builder: &mut FunctionBuilder,
    unit: &Unit,
    convention: CallConv,
    cold_calls: ColdCalls,
) -> Vec<Departure> {
    let graph = &unit.graph;
    let homes = &Homes::plan(graph, unit.given_words);
    let start = builder.create_block();
    builder.append_block_params_for_function_params(start);
    builder.switch_to_block(start);
    builder.seal_block(start);
    let &[vm, frame, count, code] = builder.block_params(start) else {
        unreachable!("an entry has four parameters")
    };
    let leaves = graph.instructions.iter().map(|(instruction, _)| match instruction {
        Instruction::CallLeaf { arguments, .. } => arguments.len(),
        _ => 0,
    });
    let buffer_words = leaves.chain(graph.exits.iter().map(Vec::len)).fold(1, usize::max) as u32;
    let slot = |bytes| StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, 3);
    let mut emitter = Emitter {
        homes,
        definitions: vec![Definition::Missing; graph.instructions.len()],
        blocks: graph.blocks.iter().map(|_| builder.create_block()).collect(),
        entry: builder.import_signature(signature(convention, 4, 1)),
        cold: builder.import_signature(signature(CallConv::PreserveAll, 1, 0)),
        context: builder.create_sized_stack_slot(slot(size_of::<Context>() as u32)),
        buffer: builder.create_sized_stack_slot(slot(8 * buffer_words)),
        overflows: FxHashMap::default(),
        placement: Placement::default(),
        fetched: Fetched::default(),
        inherited: FxHashMap::default(),
        stubs: Vec::new(),
        profile: None,
        builder,
        unit,
        graph,
        convention,
        cold_calls,
    };
    emitter.declare_roots();
    emitter.save_context(vm, frame);
    emitter.enter_profile(vm);
    emitter.prologue([vm, frame, count, code]);
    homes.order.iter().for_each(|block| emitter.block(*block));
    let departures = emitter.fill_exits();
    emitter.leave_profile();
    departures
}

impl Emitter<'_, '_> {
    fn machine_type(&self, id: Id) -> types::Type {
        match self.graph.kind(id) {
            Type::Fraction => types::F64,
            Type::Boolean => types::I8,
            _ => WORD,
        }
    }

    fn declare_roots(&mut self) {
        for root in self.homes.roots.values().flatten() {
            if let definition @ Definition::Missing = &mut self.definitions[root.0 as usize] {
                *definition = Definition::Moving(self.builder.declare_var(WORD));
            }
        }
        for (block, own) in self.graph.blocks.iter().zip(self.blocks.clone()) {
            for parameter in &block.parameters {
                let kind = self.machine_type(*parameter);
                self.builder.append_block_param(own, kind);
            }
        }
    }

    fn word(&mut self, bits: impl TryInto<u64>) -> Value {
        self.builder.ins().iconst(WORD, bits.try_into().unwrap_or_default() as i64)
    }

    /// The bits of `value`, if it is a constant.
    fn constant(&self, value: Value) -> Option<i64> {
        let flow = &self.builder.func.dfg;
        match flow.insts[flow.value_def(value).inst()?] {
            InstructionData::UnaryImm { imm, .. } => Some(imm.bits()),
            _ => None,
        }
    }

    fn offset(&mut self, address: Value, bytes: i64) -> Value {
        if let Some(known) = self.constant(address) {
            return self.word(known.wrapping_add(bytes) as u64);
        }
        if bytes == 0 {
            return address;
        }
        let bytes = self.word(bytes as u64);
        self.builder.ins().iadd(address, bytes)
    }

    fn compare(&mut self, how: IntCC, value: Value, bits: u64) -> Value {
        let kind = self.builder.func.dfg.value_type(value);
        let constant = self.builder.ins().iconst(kind, bits as i64);
        self.builder.ins().icmp(how, value, constant)
    }

    fn get(&mut self, id: Id) -> Value {
        if self.placement.only_at_home.contains(&id) {
            return self.fetch(id);
        }
        match (self.definitions[id.0 as usize], self.graph.constant(id), self.machine_type(id)) {
            (Definition::Fixed(value), ..) => value,
            (Definition::Moving(variable), ..) => self.builder.use_var(variable),
            (_, Some(bits), types::F64) => self.builder.ins().f64const(f64::from_bits(bits)),
            (_, Some(bits), kind) => self.builder.ins().iconst(kind, bits as i64),
            _ => unreachable!("{id:?} is used before it is defined"),
        }
    }

    fn define(&mut self, id: Id, value: Value) {
        match &mut self.definitions[id.0 as usize] {
            Definition::Moving(variable) => self.builder.def_var(*variable, value),
            definition => *definition = Definition::Fixed(value),
        }
    }

    /// Goes on in `block`, to which no more jumps will be added.
    fn enter(&mut self, block: Block) {
        self.builder.switch_to_block(block);
        self.builder.seal_block(block);
    }

    fn cold_block(&mut self) -> Block {
        let block = self.builder.create_block();
        self.builder.set_cold_block(block);
        block
    }

    /// Goes on in a new block, unless `condition` leads to `elsewhere`.
    fn leave_if(&mut self, condition: Value, elsewhere: Block) {
        let next = self.builder.create_block();
        if self.builder.current_block().is_some_and(|block| self.builder.func.layout.is_cold(block))
        {
            self.builder.set_cold_block(next);
        }
        self.builder.ins().brif(condition, elsewhere, &[], next, &[]);
        self.enter(next);
    }

    fn jump(&mut self, target: Block, arguments: &[Value]) {
        let arguments: Vec<BlockArg> = arguments.iter().map(|value| (*value).into()).collect();
        self.builder.ins().jump(target, &arguments);
    }

    fn call_entry(&mut self, address: Value, values: Value, count: Value, data: Value) -> Value {
        let vm = self.reload_vm();
        let call =
            self.builder.ins().call_indirect(self.entry, address, &[vm, values, count, data]);
        self.forget_context();
        self.builder.inst_results(call)[0]
    }

    /// A loop uses no more stack, so it need not keep the frame pointer in a register to compare.
    fn poll_is_requested(&mut self) -> Value {
        let vm = self.vm();
        let limit = self.builder.ins().load(WORD, trusted(), vm, Vm::POLL_OFFSET);
        self.compare(IntCC::Equal, limit, Poll::REQUESTED as u64)
    }

    /// Whether a poll is requested, or the native stack is nearly full.
    fn poll_is_due(&mut self, vm: Value) -> Value {
        let limit = self.builder.ins().load(WORD, trusted(), vm, Vm::POLL_OFFSET);
        let pointer = self.builder.ins().get_frame_pointer(WORD);
        self.builder.ins().icmp(IntCC::UnsignedLessThan, pointer, limit)
    }

    /// Checks the arguments and the stacks. A loop is entered with all that done.
    fn prologue(&mut self, [vm, frame, count, code]: [Value; 4]) {
        let body = self.builder.create_block();
        let [own_vm, own_frame] = [(); 2].map(|()| self.builder.append_block_param(body, WORD));
        if self.unit.request.at_loop.is_some() {
            self.jump(body, &[vm, frame]);
        } else {
            self.check_entry([vm, frame, count, code], body);
        }
        self.enter(body);
        let given = Fetched { vm: Some(own_vm), frame: Some(own_frame), ..Fetched::default() };
        self.inherited.insert(0, given);
        self.jump(self.blocks[0], &[]);
    }

    /// Goes on to `body`, which takes the `Vm` and the frame, unless the call fails.
    fn check_entry(&mut self, [vm, frame, count, code]: [Value; 4], body: Block) {
        let arity = self.unit.request.code.function.arity;
        let slow = self.builder.create_block();
        let failed = self.cold_block();
        if arity.rest {
            self.jump(slow, &[]);
        } else {
            // Compiled callers pass a hole for each optional argument that they leave out.
            self.builder.set_cold_block(slow);
            let wrong = self.compare(IntCC::NotEqual, count, arity.parameters().into());
            self.leave_if(wrong, slow);
            let due = self.poll_is_due(vm);
            self.leave_if(due, slow);
            if !self.homes.roots.is_empty() {
                let field = offset_of!(Vm, stack_end) as i32;
                let end = self.builder.ins().load(WORD, trusted(), vm, field);
                let full = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, frame, end);
                self.leave_if(full, slow);
            }
            self.jump(body, &[vm, frame]);
        }
        self.enter(slow);
        let enter = self.word(slow_paths::enter as *const () as usize);
        let result = self.call_entry(enter, frame, count, code);
        let thrown = self.compare(IntCC::Equal, result, THROWN);
        self.leave_if(thrown, failed);
        let reloaded = [self.reload_vm(), self.reload_frame()];
        self.jump(body, &reloaded);
        self.enter(failed);
        self.builder.ins().return_(&[result]);
    }

    fn block(&mut self, id: BlockId) {
        let block = &self.graph[id];
        let own = self.blocks[id.0 as usize];
        if block.cold {
            self.builder.set_cold_block(own);
        }
        if self.homes.starts_loop(id) {
            self.builder.switch_to_block(own);
        } else {
            self.enter(own);
        }
        self.placement = self.homes.placement(id).clone();
        self.fetched = self.inherited.remove(&id.0).unwrap_or_default();
        for (parameter, value) in
            block.parameters.iter().zip(self.builder.block_params(own).to_vec())
        {
            self.define(*parameter, value);
        }
        self.forget_position();
        for &id in &block.instructions {
            self.note_position(id);
            if let Some(value) = self.instruction(id) {
                self.define(id, value);
            }
        }
        match &block.terminator {
            Terminator::Jump(target, arguments) => {
                if self.homes.enters_loop_without_calls(id, *target) {
                    // The poll in each iteration needs it.
                    let vm = Some(self.vm());
                    self.inherited.insert(target.0, Fetched { vm, ..Fetched::default() });
                }
                self.jump_to(*target, arguments);
                self.bequeath(*target);
            }
            Terminator::Branch(condition, yes, no) => self.branch_to(*condition, *yes, *no),
            Terminator::Return(value) => {
                let value = self.get(*value);
                self.builder.ins().return_(&[value]);
            }
            Terminator::Exit(exit, reason) => {
                let stub = self.exit(*exit, *reason);
                self.jump(stub, &[]);
            }
            Terminator::Open => unreachable!("every block that can be reached has an end"),
        }
    }

    /// Lets `successor` use what has been fetched, if there is no other way to it.
    fn bequeath(&mut self, successor: BlockId) {
        if self.homes.has_one_predecessor(successor) {
            self.inherited.insert(successor.0, self.fetched.clone());
        }
    }

    /// A way that needs values moved goes through a block of its own.
    fn branch_to(&mut self, condition: Condition, yes: BlockId, no: BlockId) {
        let [first, second] = [yes, no].map(|target| match self.is_placed_for(target) {
            true => self.blocks[target.0 as usize],
            false => self.builder.create_block(),
        });
        if self.graph[yes].share > self.graph[no].share {
            self.branch_falling_to_yes(condition, first, second);
        } else {
            self.branch(condition, first, second);
        }
        for (target, block) in [(yes, first), (no, second)] {
            if block == self.blocks[target.0 as usize] {
                self.bequeath(target);
            }
        }
        for (target, block) in [(yes, first), (no, second)] {
            if block != self.blocks[target.0 as usize] {
                self.enter(block);
                self.fetched = Fetched::default();
                self.jump_to(target, &[]);
            }
        }
    }

    fn instruction(&mut self, id: Id) -> Option<Value> {
        Some(match self.graph[id] {
            Instruction::Constant(_) | Instruction::Parameter | Instruction::Virtual => {
                return None;
            }
            Instruction::Load(Storage::Register(_)) if self.homes.word(id).is_some() => {
                return None;
            }
            Instruction::Load(storage) => {
                let (address, offset) = self.address(storage);
                self.builder.ins().load(WORD, trusted(), address, offset)
            }
            Instruction::Store { storage, value, barrier } => {
                self.store(storage, value, barrier);
                return None;
            }
            Instruction::SetShape(cell, shape) => {
                self.set_shape(cell, shape);
                return None;
            }
            Instruction::Reserve(words) => self.reserve(words),
            Instruction::Cell { space, offset, shape } => {
                let space = self.get(space);
                self.cell(space, offset, shape)
            }
            Instruction::Integer { op, left, right, checked } => {
                self.integer(id, op, left, right, checked)
            }
            Instruction::Fraction(op, left, right) => self.fraction(op, left, right),
            Instruction::Unary(op, operand) => self.unary(op, operand),
            Instruction::Math(address, left, right) => self.math(address, left, right),
            Instruction::Truth(condition) => self.truth(condition),
            Instruction::Select(condition, yes, no) => {
                let (yes, no) = (self.get(yes), self.get(no));
                let truth = self.truth(condition);
                self.builder.ins().select(truth, yes, no)
            }
            Instruction::Guard { condition, expected, exit, reason } => {
                let next = self.builder.create_block();
                let stub = self.exit(exit, reason);
                if expected {
                    self.branch(condition, next, stub)
                } else {
                    self.branch(condition, stub, next)
                }
                self.enter(next);
                return None;
            }
            Instruction::CallLeaf { address, data, ref arguments } => {
                let values: Vec<Value> = arguments.iter().map(|id| self.get(*id)).collect();
                let buffer = self.fill_buffer(&values);
                let [address, count, data] =
                    [address, values.len(), data].map(|bits| self.word(bits));
                self.call_entry(address, buffer, count, data)
            }
            Instruction::Call { callee, data, ref window } => self.call(id, callee, data, window),
            Instruction::Poll { exit } => {
                self.poll(id, exit);
                return None;
            }
        })
    }

    fn fill_buffer(&mut self, values: &[Value]) -> Value {
        let buffer = self.builder.ins().stack_addr(WORD, self.buffer, 0);
        for (offset, &value) in (0..).step_by(8).zip(values) {
            let is_byte = self.builder.func.dfg.value_type(value) == types::I8;
            let value = if is_byte { self.builder.ins().uextend(WORD, value) } else { value };
            self.builder.ins().store(trusted(), value, buffer, offset);
        }
        buffer
    }
}
