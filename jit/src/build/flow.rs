//! The order in which instructions are run: jumps, returns and unwinding.
//!
//! A path that has finished an instruction waits at its next one. The builder always takes the
//! earliest instruction at which any path waits, so all forward jumps to it have arrived by then.

use std::mem::{offset_of, replace, take};
use std::ops::Range;
use std::rc::Rc;

use ir::bytecode::{Chunk, Op, Pc};
use ir::ssa::{Id, Instruction, Storage, Terminator, Type};
use ir::{Liveness, Origin};
use runtime::code::{Body, Code};
use runtime::compiler::Request;
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;

use super::{Activation, Builder, Done, Key};
use crate::slow_paths;

/// Up to this many paths go through a trivial instruction one by one. Then a boolean that one of
/// them knows decides the branch that follows.
const MAX_THREADED: usize = 10;

/// How many registers the builder adds after a function's own, for an [`Unwinding`].
pub(super) const UNWINDING_REGISTERS: usize = 2;

const THROWN: Storage = Storage::Vm(offset_of!(Vm, thrown) as i32);
const TOKEN: Storage = Storage::Vm(offset_of!(Vm, token) as i32);

/// What is thrown, and the token that says why.
#[derive(Clone, Copy)]
pub(super) struct Unwinding {
    pub value: Id,
    pub token: Id,
}

/// A `Catch` instruction of the function at `depth`.
#[derive(Clone, Copy)]
pub(super) struct Catcher {
    depth: usize,
    target: Pc,
}

/// Whether building `op` once for each path costs next to no code.
fn is_trivial(op: Op, chunk: &Chunk) -> bool {
    match op {
        Op::Branch { .. }
        | Op::Jump { .. }
        | Op::JumpUnless { .. }
        | Op::Move { .. }
        | Op::Constant { .. }
        | Op::Return { .. } => true,
        Op::JumpUnlessBuiltin { reference, .. } => {
            chunk.references[reference as usize].assumption.holds()
        }
        Op::NewFrame { .. }
        | Op::Initialize { .. }
        | Op::NewObject { .. }
        | Op::Declare { .. }
        | Op::Name { .. }
        | Op::Send { .. }
        | Op::Binary { .. }
        | Op::Apply { .. }
        | Op::Closure { .. }
        | Op::Table { .. }
        | Op::Loop { .. }
        | Op::Throw { .. }
        | Op::Catch { .. } => false,
    }
}

impl Builder<'_> {
    pub(super) fn whole_function(&mut self, request: Request, body: &'static Body) {
        self.state.block = self.graph.block();
        self.activate(request.code, body, 0, Key::default());
        let start = request.at_loop.unwrap_or(0);
        self.activation_mut().pc = start;
        for register in self.registers_in_use() {
            if register < super::given_words(request) {
                let load = Instruction::Load(Storage::Register(register as u32));
                self.state.registers[register] = self.emit(load, Type::Value);
            }
        }
        self.goto(start);
        // Entering an inner loop first finishes the current iteration of each loop around it.
        for header in (0..start).rev() {
            if let Op::Loop { end } = body.chunk.ops[header as usize]
                && end > start
            {
                self.sweep(header + 1..end);
                self.activation_mut().copy = Key::of((header, "entered"));
            }
        }
        self.sweep_all();
    }

    /// Makes `code` the innermost function, with no values in its registers.
    pub(super) fn activate(
        &mut self,
        code: &'static Code,
        body: &'static Body,
        base: usize,
        copy: Key,
    ) {
        self.depend(code);
        let analyse = || Rc::new(Liveness::of(&body.chunk));
        let liveness = self.retained.liveness.entry(code).or_insert_with(analyse).clone();
        let frequency = if self.stack.is_empty() { 1.0 } else { self.frequency() };
        let blank = vec![self.constant(Value::NIL); body.chunk.registers + UNWINDING_REGISTERS];
        let registers = replace(&mut self.state.registers, blank);
        if let Some(caller) = self.stack.last_mut() {
            caller.registers = registers;
        }
        self.stack.push(Activation {
            code,
            body,
            liveness,
            base,
            pc: 0,
            registers: Vec::new(),
            pending: Default::default(),
            frequency,
            copy,
        });
    }

    /// Runs all the instructions of the innermost function that any path reaches.
    pub(super) fn sweep_all(&mut self) {
        self.sweep(0..Pc::MAX);
    }

    /// The same, for those in `range`. Paths that leave it go on waiting.
    pub(super) fn sweep(&mut self, range: Range<Pc>) {
        while let Some((&pc, _)) = self.activation().pending.range(range.clone()).next() {
            let activation = self.activation_mut();
            activation.pc = pc;
            let paths = activation.pending.remove(&pc).unwrap_or_default();
            let op = self.op();
            if is_trivial(op, &self.activation().body.chunk) && paths.len() <= MAX_THREADED {
                for path in paths {
                    self.follow(Some(path), |this| this.instruction(op));
                }
            } else {
                let path = self.merge(paths);
                self.follow(Some(path), |this| this.instruction(op));
            }
        }
    }

    /// Hands the path on to an instruction of the innermost function.
    pub(super) fn goto(&mut self, pc: Pc) -> Done {
        self.commit();
        let state = take(&mut self.state);
        self.activation_mut().pending.entry(pc).or_default().push(state);
        Done
    }

    /// Ends the current instruction, which has no result.
    pub(super) fn proceed(&mut self) -> Done {
        self.goto(self.activation().pc + 1)
    }

    /// Ends the current instruction with a result.
    pub(super) fn finish(&mut self, result: Id) -> Done {
        if let Some(to) = self.op().result() {
            self.state.registers[to as usize] = result;
        }
        self.proceed()
    }

    /// Ends the current instruction with a constant.
    pub(super) fn finish_with(&mut self, value: impl Into<Value>) -> Done {
        let result = self.constant(value);
        self.finish(result)
    }

    /// Runs `action` as the function at `depth`, which is the innermost or waits for a call.
    fn as_function(&mut self, depth: usize, action: impl FnOnce(&mut Self) -> Done) -> Done {
        let inner = self.stack.split_off(depth + 1);
        if !inner.is_empty() {
            self.state.registers = self.activation().registers.clone();
        }
        let done = action(self);
        self.stack.extend(inner);
        done
    }

    /// Returns from the innermost function.
    pub(super) fn leave(&mut self, result: Id) -> Done {
        let depth = self.stack.len() - 1;
        if depth > 0 {
            return self.as_function(depth - 1, |caller| caller.finish(result));
        }
        let result = self.boxed(result);
        self.terminate(Terminator::Return(result));
        Done
    }

    /// The innermost handler around the current instruction, in any of the inlined functions.
    pub(super) fn catcher(&self) -> Option<Catcher> {
        self.stack.iter().enumerate().rev().find_map(|(depth, activation)| {
            let target = activation.body.chunk.handler(activation.pc)?;
            Some(Catcher { depth, target })
        })
    }

    /// Starts unwinding from the current instruction.
    pub(super) fn throw(&mut self, unwinding: Unwinding) -> Done {
        self.record_trace(unwinding.token);
        if let Some(catcher) = self.catcher() {
            return self.catch(catcher, unwinding);
        }
        for (storage, value) in [(THROWN, unwinding.value), (TOKEN, unwinding.token)] {
            let value = self.boxed(value);
            self.emit(Instruction::Store { storage, value, barrier: false }, Type::Raw);
        }
        self.leave_unwinding()
    }

    /// Goes on with an unwinding that a callee has started, and left with the runtime.
    pub(super) fn propagate(&mut self) -> Done {
        let value = self.emit(Instruction::Load(THROWN), Type::Value);
        let token = self.emit(Instruction::Load(TOKEN), Type::Value);
        self.record_trace(token);
        match self.catcher() {
            Some(catcher) => self.catch(catcher, Unwinding { value, token }),
            None => self.leave_unwinding(),
        }
    }

    /// Adds the places that an unwinding passes to its stack trace, as the interpreter would.
    fn record_trace(&mut self, token: Id) {
        let outermost = self.catcher().map_or(0, |catcher| catcher.depth);
        let passed = self.stack[outermost..].iter().rev();
        let places: Vec<_> = passed
            .map(|activation| &activation.body.chunk.places[activation.pc as usize])
            .filter(|place| place.function.origin != Origin::Kernel)
            .collect();
        // The token of an `escape` is its exit, which has no trace.
        if self.is_closure(token) || places.is_empty() {
            return;
        }
        let call = Instruction::CallLeaf {
            address: slow_paths::record as *const () as usize,
            data: self.keep(places),
            arguments: vec![self.boxed(token)],
        };
        self.emit_call("record_trace", call, Type::Raw);
        self.state.checkpoint = None;
    }

    fn catch(&mut self, catcher: Catcher, Unwinding { value, token }: Unwinding) -> Done {
        self.as_function(catcher.depth, |this| {
            let own = this.activation().body.chunk.registers;
            this.state.registers[own..].copy_from_slice(&[value, token]);
            this.goto(catcher.target)
        })
    }

    /// What has brought the current path to a `Catch` instruction.
    pub(super) fn caught(&self) -> Unwinding {
        let own = self.activation().body.chunk.registers;
        Unwinding { value: self.state.registers[own], token: self.state.registers[own + 1] }
    }

    fn leave_unwinding(&mut self) -> Done {
        let thrown = self.constant(Value::THROWN);
        self.terminate(Terminator::Return(thrown));
        Done
    }
}
