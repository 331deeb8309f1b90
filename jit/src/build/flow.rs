//! The order in which instructions are run: branches, loops, returns and unwinding.

use std::mem::{offset_of, take};
use std::ops::Range;
use std::rc::Rc;

use ir::bytecode::{ARGUMENTS, Chunk, Op, Pc};
use ir::ssa::{Id, Instruction, Place, Terminator, Type};
use ir::{Liveness, Origin};
use runtime::code::{Body, Code};
use runtime::compiler::Request;
use runtime::shape::{Kind, ShapeId};
use runtime::value::Value;
use runtime::vm::Vm;
use rustc_hash::{FxHashMap, FxHashSet};

use super::cells::{Class, Object};
use super::facts::{ANY_INTEGER, is_changeable};
use super::{Activation, Builder, Ended, Flow, State, key};
use crate::slow_paths;

/// Up to this many paths go through a trivial instruction one by one. Then a boolean that one of
/// them knows decides the branch that follows.
const MAX_THREADED: usize = 8;
/// The most instructions in a loop whose first iteration is peeled off.
const MAX_PEELED: usize = 700;

/// Something that can change from one iteration to the next.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Variable {
    Register(usize),
    /// A field of the virtual cell with this origin.
    Field(u64, usize),
}

/// What earlier passes have found out about one loop.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Plan {
    /// What changes, and the type that holds all its values.
    variables: FxHashMap<Variable, Type>,
    /// The integers among those that may become smaller than they are on entry.
    falling: FxHashSet<Variable>,
    /// The origins of the cells that must be real before the loop.
    escaping: FxHashSet<u64>,
    /// What the body stores into.
    clobbered: FxHashSet<Class>,
    /// Whether the body forgets shapes.
    reshapes: bool,
    /// Whether the first iteration is built separately, once that is decided.
    peeled: Option<bool>,
}

/// A variable of a loop in the pass that is under way.
struct Carried {
    variable: Variable,
    /// The virtual cell, for a field.
    cell: Id,
    parameter: Id,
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
        self.graph.block();
        let start = request.at_loop.unwrap_or(0);
        self.activate(request.code, body, 0, 0);
        let given = ARGUMENTS as usize + request.code.function.arity.parameters() as usize;
        self.activation_mut().pc = start;
        for register in
            self.registers_in_use().into_iter().filter(|r| request.at_loop.is_some() || *r < given)
        {
            self.state.registers[register] =
                self.emit(Instruction::Load(Place::Register(register as u32)), Type::Value);
        }
        _ = self.goto(start);
        // Entering an inner loop first finishes the current iteration of each loop around it.
        for header in (0..start).rev() {
            if let Op::Loop { end } = body.chunk.ops[header as usize]
                && end > start
            {
                self.sweep(header + 1..end);
                self.activation_mut().context = key((header, "entered"));
            }
        }
        self.sweep(0..Pc::MAX);
    }

    /// Makes `code` the innermost function, with no values in its registers.
    pub(super) fn activate(
        &mut self,
        code: &'static Code,
        body: &'static Body,
        base: usize,
        context: u64,
    ) {
        self.depend(code);
        let liveness = self
            .memory
            .liveness
            .entry(code)
            .or_insert_with(|| Rc::new(Liveness::of(&body.chunk)))
            .clone();
        let registers = vec![self.constant(Value::NIL); body.chunk.registers + 2];
        let caller = std::mem::replace(&mut self.state.registers, registers);
        self.stack
            .last_mut()
            .into_iter()
            .zip([caller])
            .for_each(|(waiting, own)| waiting.registers = own);
        self.stack.push(Activation {
            code,
            body,
            liveness,
            base,
            pc: 0,
            registers: Vec::new(),
            pending: Default::default(),
            context,
        });
    }

    /// Hands the path on to an instruction of the innermost function.
    pub(super) fn goto(&mut self, pc: Pc) -> Flow {
        self.commit();
        let state = take(&mut self.state);
        self.activation_mut().pending.entry(pc).or_default().push(state);
        Err(Ended)
    }

    /// Ends the current instruction with a result.
    pub(super) fn finish(&mut self, result: Id) -> Flow {
        let Activation { body, pc, .. } = *self.activation();
        body.chunk.ops[pc as usize]
            .result()
            .inspect(|to| self.state.registers[*to as usize] = result);
        self.goto(pc + 1)
    }

    /// Runs `action` as the function at `depth`, which waits for an inlined call.
    fn as_caller(&mut self, depth: usize, action: impl FnOnce(&mut Self) -> Flow) -> Flow {
        let inner = self.stack.split_off(depth + 1);
        if !inner.is_empty() {
            self.state.registers = self.activation().registers.clone();
        }
        let flow = action(self);
        self.stack.extend(inner);
        flow
    }

    pub(super) fn leave(&mut self, result: Id) -> Flow {
        match self.stack.len().checked_sub(2) {
            Some(caller) => self.as_caller(caller, |this| this.finish(result)),
            None => {
                let result = self.boxed(result);
                self.graph[self.state.block].terminator = Terminator::Return(result);
                Err(Ended)
            }
        }
    }

    /// Unwinds from the current instruction, with these values or with those that the runtime holds.
    pub(super) fn unwind(&mut self, thrown: Option<[Id; 2]>) -> Flow {
        let context = [offset_of!(Vm, thrown), offset_of!(Vm, token)]
            .map(|offset| Place::Context(offset as i32));
        let [value, token] = thrown.unwrap_or_else(|| {
            context.map(|place| self.emit(Instruction::Load(place), Type::Value))
        });
        let handler = self
            .stack
            .iter()
            .enumerate()
            .rev()
            .find_map(|(depth, own)| Some((depth, own.body.chunk.handler(own.pc)?)));
        let passed = self.stack[handler.map_or(0, |(depth, _)| depth)..].iter().rev();
        let places: Vec<_> = passed
            .map(|own| &own.body.chunk.places[own.pc as usize])
            .filter(|place| place.function.origin != Origin::Kernel)
            .collect();
        let is_exit = self
            .shape_of(token)
            .is_some_and(|shape| matches!(shape.shape().kind, Kind::Closure(_)));
        if !is_exit && !places.is_empty() {
            let (address, data, arguments) = (
                slow_paths::record as *const () as usize,
                self.keep(places),
                vec![self.boxed(token)],
            );
            self.emit_call(
                "record_trace",
                Instruction::CallLeaf { address, data, arguments },
                Type::Raw,
            );
            self.state.checkpoint = None;
        }
        if let Some((depth, target)) = handler {
            return self.as_caller(depth, |this| {
                let count = this.activation().body.chunk.registers;
                this.state.registers[count..].copy_from_slice(&[value, token]);
                this.goto(target)
            });
        }
        for (place, value) in context.into_iter().zip(thrown.into_iter().flatten()) {
            let value = self.boxed(value);
            self.emit(Instruction::Store { place, value, barrier: false }, Type::Raw);
        }
        self.graph[self.state.block].terminator = Terminator::Return(self.constant(Value::THROWN));
        Err(Ended)
    }

    /// Runs the instructions of the innermost function in `range` that any path reaches.
    pub(super) fn sweep(&mut self, range: Range<Pc>) {
        while let Some(&pc) =
            self.activation().pending.range(range.clone()).next().map(|(pc, _)| pc)
        {
            let activation = self.activation_mut();
            activation.pc = pc;
            let (paths, op) = (
                activation.pending.remove(&pc).unwrap_or_default(),
                activation.body.chunk.ops[pc as usize],
            );
            let is_trivial = is_trivial(op, &activation.body.chunk);
            if is_trivial && paths.len() <= MAX_THREADED {
                for path in paths {
                    self.state = path;
                    _ = self.instruction(op);
                }
                continue;
            }
            self.merge(paths);
            _ = self.instruction(op);
        }
    }

    /// Runs the body of a loop once, and answers the paths that come back to its start.
    fn iteration(&mut self, header: Pc, end: Pc, context: u64) -> Vec<State> {
        let outer = std::mem::replace(&mut self.activation_mut().context, context);
        _ = self.goto(header + 1);
        self.loop_depth += 1;
        self.sweep(header + 1..end);
        self.loop_depth -= 1;
        let activation = self.activation_mut();
        (activation.context, activation.pc) = (outer, header);
        activation.pending.remove(&header).unwrap_or_default()
    }

    pub(super) fn whole_loop(&mut self, header: Pc, end: Pc) -> Flow {
        let context = key((self.activation().context, header));
        let peeled = self.memory.plans.entry(context).or_default().peeled;
        let before = (self.graph.instructions.len(), self.calls, self.loops);
        if peeled == Some(true) {
            let paths = self.iteration(header, end, key((context, "first")));
            if !paths.is_empty() {
                self.merge(paths);
                _ = self.repeated(header, end, key((context, "rest")));
            }
        } else {
            _ = self.repeated(header, end, context);
        }
        let size =
            (self.graph.instructions.len() - before.0) / if peeled == Some(true) { 2 } else { 1 };
        let deserves = size <= MAX_PEELED && (self.calls, self.loops) == (before.1, before.2);
        if peeled != Some(deserves) && peeled != Some(false) {
            self.memory.plans.entry(context).or_default().peeled = Some(deserves);
            self.unsettled |= deserves || peeled.is_some();
        }
        self.loops += 1;
        Err(Ended)
    }

    /// Drops the allocations that nothing refers to, and answers the virtual ones among the rest.
    fn prune(&mut self) -> Vec<Id> {
        let mut pending = self.outer_values();
        pending.extend(
            self.registers_in_use().into_iter().map(|register| self.state.registers[register]),
        );
        let (mut all, mut cells) = (take(&mut self.state.objects), Vec::new());
        while let Some(id) = pending.pop() {
            let Some(object) = all.remove(&id) else { continue };
            if let Object::Virtual(cell) = &object {
                pending.extend(&cell.fields);
                cells.push(id);
            }
            self.state.objects.insert(id, object);
        }
        cells
    }

    /// Everything that could change in a loop that starts here, with its cell and its value.
    fn variables(&mut self) -> Vec<(Variable, Id, Id)> {
        let registers = self
            .registers_in_use()
            .into_iter()
            .map(|r| (Variable::Register(r), Id(0), self.state.registers[r]));
        let mut variables: Vec<_> = registers.collect();
        for id in self.prune() {
            let fields = self.virtual_cell(id).into_iter().flat_map(|cell| {
                cell.fields
                    .iter()
                    .enumerate()
                    .map(|(n, value)| (Variable::Field(cell.origin, n), id, *value))
            });
            variables.extend(fields);
        }
        variables
    }

    fn value_of_variable(&self, variable: Variable, cell: Id) -> Option<Id> {
        match variable {
            Variable::Register(register) => Some(self.state.registers[register]),
            Variable::Field(_, index) => Some(self.virtual_cell(cell)?.fields[index]),
        }
    }

    /// Builds a loop as its plan says, and corrects the plan where the body contradicts it.
    fn repeated(&mut self, header: Pc, end: Pc, context: u64) -> Flow {
        let mut plan = self.memory.plans.entry(context).or_default().clone();
        let carried = self.enter_loop(&mut plan, context)?;
        let (variables, start) = (self.variables(), self.state.clone());
        let thrown = self.constant(Value::THROWN);
        let exit = self.exit(Some(thrown), false);
        self.emit(Instruction::Poll { exit }, Type::Raw);
        for path in self.iteration(header, end, context) {
            self.state = path;
            let mut arguments = Vec::new();
            for &Carried { variable, cell, parameter } in &carried {
                let (value, kind) = (
                    self.value_of_variable(variable, cell).unwrap_or(parameter),
                    self.graph.kind(parameter),
                );
                let lowest = start
                    .facts
                    .get(&parameter)
                    .and_then(|facts| facts.range)
                    .unwrap_or(ANY_INTEGER)
                    .0;
                let fits = kind == Type::Value || kind == self.natural_type(value);
                if !fits {
                    plan.variables.insert(variable, Type::Value);
                }
                self.unsettled |=
                    !fits || (self.range_of(value).0 < lowest && plan.falling.insert(variable));
                arguments.push(self.convert(value, if fits { kind } else { Type::Value }));
            }
            self.graph[self.state.block].terminator = Terminator::Jump(start.block, arguments);
            self.correct(&mut plan, &start, &variables);
        }
        self.memory.plans.insert(context, plan);
        Err(Ended)
    }

    /// Starts the block of a loop, with parameters for what changes and no facts that the body ends.
    fn enter_loop(&mut self, plan: &mut Plan, context: u64) -> Flow<Vec<Carried>> {
        loop {
            let escapes = |this: &Self, id: Id| {
                this.virtual_cell(id).is_some_and(|cell| plan.escaping.contains(&cell.origin))
            };
            let changing = self
                .variables()
                .into_iter()
                .filter(|(variable, ..)| plan.variables.contains_key(variable));
            let changing: Vec<Id> = changing.map(|(.., value)| value).collect();
            let cells =
                self.prune().into_iter().filter(|id| escapes(self, *id) || changing.contains(id));
            let Some(cell) = cells.min() else { break };
            self.materialize(cell);
        }
        let (mut carried, mut arguments, mut facts) = (Vec::new(), Vec::new(), Vec::new());
        for (variable, cell, value) in self.variables() {
            let Some(kind) = plan.variables.get_mut(&variable) else { continue };
            let shape = if *kind == Type::Integer { ShapeId::INTEGER } else { ShapeId::FRACTION };
            if self.shape_of(value).is_none()
                && matches!(kind, Type::Integer | Type::Fraction)
                && self.failures() < 2
            {
                self.check_shape(value, shape)?;
            }
            if self.natural_type(value) != *kind && *kind != Type::Value {
                *kind = Type::Value;
                self.memory
                    .plans
                    .entry(context)
                    .or_default()
                    .variables
                    .insert(variable, Type::Value);
            }
            let parameter = self.graph.define(Instruction::Parameter, *kind);
            if *kind == Type::Integer && !plan.falling.contains(&variable) {
                // Only the sign matters for the checks that a lower bound removes.
                facts.push((
                    parameter,
                    if self.range_of(value).0 >= 0 {
                        self.range_of(value).0.min(1)
                    } else {
                        ANY_INTEGER.0
                    },
                ));
            }
            arguments.push(self.convert(value, *kind));
            carried.push(Carried { variable, cell, parameter });
        }
        let block = self.graph.block();
        self.graph[self.state.block].terminator = Terminator::Jump(block, arguments);
        (self.state.block, self.state.checkpoint) = (block, None);
        for &Carried { variable, cell, parameter } in &carried {
            self.graph[block].parameters.push(parameter);
            match (variable, self.virtual_mut(cell)) {
                (Variable::Field(_, index), Some(cell)) => cell.fields[index] = parameter,
                (Variable::Register(register), _) => self.state.registers[register] = parameter,
                (Variable::Field(..), None) => {}
            }
        }
        facts
            .into_iter()
            .for_each(|(parameter, lowest)| self.narrow(parameter, (lowest, ANY_INTEGER.1)));
        self.state.memory.retain(|_, known| !plan.clobbered.contains(&known.class));
        if plan.reshapes {
            self.forget_shapes();
        }
        Ok(carried)
    }

    /// Adds to `plan` whatever the current path, which is at a back edge, has changed since `start`.
    fn correct(&mut self, plan: &mut Plan, start: &State, variables: &[(Variable, Id, Id)]) {
        let mut changed = false;
        for &(variable, cell, before) in variables {
            if let Some(after) =
                self.value_of_variable(variable, cell).filter(|after| *after != before)
                && !plan.variables.contains_key(&variable)
            {
                plan.variables.insert(variable, self.natural_type(after));
                changed = true;
            }
        }
        for (id, before) in &start.objects {
            if let (Object::Virtual(before), Some(after)) = (before, self.state.objects.get(id))
                && !matches!(after, Object::Virtual(after) if after.shape == before.shape)
            {
                changed |= plan.escaping.insert(before.origin);
            }
        }
        for (place, before) in start.memory.iter().filter(|(_, known)| known.class != Class::Fixed)
        {
            if self.state.memory.get(place) != Some(before) {
                changed |= plan.clobbered.insert(before.class);
            }
        }
        let lost = |(id, before): (&Id, &super::facts::Facts)| {
            before.shape.is_some_and(is_changeable)
                && self.state.facts.get(id).and_then(|after| after.shape) != before.shape
        };
        if !plan.reshapes && start.facts.iter().any(lost) {
            (plan.reshapes, changed) = (true, true);
        }
        self.unsettled |= changed;
    }
}
