//! Calls: inlined, direct, to a native, or left to the runtime.

use std::ptr;
use std::sync::atomic::Ordering;

use frontend::Symbol;
use ir::bytecode::{ARGUMENTS, Op};
use ir::ssa::{self, Id, Instruction, Type};
use ir::{Origin, Role};
use runtime::builtins::{Callee, NativeBody};
use runtime::code::{Body, Code, seen};
use runtime::contract::{Contract, Effect};
use runtime::heap::cell::{CLOSURE_SCOPE, CLOSURE_SELF};
use runtime::shape::Kind;
use runtime::value::Value;

use super::cells::Class;
use super::intrinsics::{Expansion, NativeCall};
use super::{Activation, Builder, Ended, Flow, key};
use crate::slow_paths::{self, Action, Generic, ScopeOperation};

// A function's weight is the number of its sends and names that have run.

/// Functions this light cost less inlined than called.
const TRIVIAL_WEIGHT: usize = 5;
/// The heaviest function that is inlined only to save its call. Inside a loop, or when an argument
/// need not be allocated, this and the budget double.
const MAX_WEIGHT: usize = 60;
/// The weight up to which one compilation inlines such functions.
const BUDGET: usize = 200;
/// The weight up to which it inlines at all. Blocks and their takers go on until here, because
/// calling one of them allocates the closure and every frame around it.
const HARD_BUDGET: usize = 800;
/// The most calls that are inlined into each other.
const MAX_DEPTH: usize = 24;
/// The most registers that their frames take together. The value stack's margin is larger.
const MAX_EXTENT: usize = 8000;

/// The arguments of a call.
pub(super) enum Arguments {
    List(Vec<Id>),
    /// A table of them, whose length is not known.
    Spread(Id),
}

impl Arguments {
    pub fn list(&self) -> Option<&[Id]> {
        match self {
            Arguments::List(list) => Some(list),
            Arguments::Spread(_) => None,
        }
    }
}

fn weight(body: &Body) -> usize {
    let ran = body.chunk.ops.iter().zip(&body.sites).filter(|(_, site)| site.seen() != 0);
    ran.filter(|(op, _)| op.window().is_some()).count()
}

impl Builder<'_> {
    pub(super) fn spread(&self, table: Id) -> Arguments {
        self.elements_of(table).map_or(Arguments::Spread(table), Arguments::List)
    }

    /// Calls `callee`, which was read from the field `name` if there is one.
    pub(super) fn apply(
        &mut self,
        callee: Id,
        arguments: &Arguments,
        name: Option<Symbol>,
    ) -> Flow {
        let (site, known) = (self.site(), self.shape_of(callee));
        let is_varied = site.seen() & seen::MANY_CALLEES != 0 || arguments.list().is_none();
        let shapes = match (known, known.map(|shape| shape.shape().kind)) {
            (Some(shape), Some(Kind::Closure(_))) => vec![shape],
            (_, Some(kind))
                if !matches!(kind, Kind::Scope(_))
                    && name.is_some()
                    && arguments.list() == Some(&[]) =>
            {
                return self.finish(callee);
            }
            (None, _) if !is_varied => site.callees().collect(),
            _ => Vec::new(),
        };
        self.choose(
            shapes,
            is_varied || known.is_some() || self.is_distrusted(),
            |this, shape| {
                let (Kind::Closure(code), Some(arguments)) = (shape.shape().kind, arguments.list())
                else {
                    return Err(this.fail("a call has a new callee"));
                };
                this.depend(shape);
                this.check(
                    ssa::Condition::Shape(callee, shape.0),
                    true,
                    "a call has a new callee",
                )?;
                this.commit();
                let [scope, receiver] =
                    [CLOSURE_SCOPE, CLOSURE_SELF].map(|word| this.load(callee, word, Class::Fixed));
                this.invoke(code, scope, receiver, arguments)
            },
        )?;
        if let (None, Some(arguments)) = (known, arguments.list()) {
            let open = site.seen() & seen::OTHER_CALLEES != 0 || self.is_distrusted();
            self.choose(vec![()], open, |this, ()| this.call_any_closure(callee, arguments))?;
        }
        let nil = self.constant(Value::NIL);
        self.generic(Action::Apply(name), callee, nil, arguments)
    }

    fn call_any_closure(&mut self, callee: Id, arguments: &[Id]) -> Flow {
        let (callee, why) = (self.boxed(callee), "a callee is not a closure");
        self.check(ssa::Condition::Pointer(callee), true, why)?;
        let (code, none) = (
            self.emit(Instruction::Unary(ssa::UnaryOp::CodeOf, callee), Type::Raw),
            self.bits(0, Type::Raw),
        );
        self.check(ssa::Condition::Same(code, none), false, why)?;
        self.commit();
        let context =
            [CLOSURE_SCOPE, CLOSURE_SELF].map(|word| self.load(callee, word, Class::Fixed));
        self.call("a closure", ssa::Callee::Code(code), 0, &[&context, arguments].concat())
    }

    pub(super) fn builtin(
        &mut self,
        callee: Callee,
        name: Symbol,
        receiver: Id,
        arguments: &Arguments,
    ) -> Flow {
        let root = self.constant(Value::ROOT);
        match (callee, arguments.list()) {
            (Callee::Code(code), Some(arguments)) => {
                return self.invoke(code, root, receiver, arguments);
            }
            (Callee::Constant(value), Some([])) => {
                let value = self.constant(value);
                return self.finish(value);
            }
            (Callee::Function(native) | Callee::Method(native), Some(given))
                if given.len() == native.arity as usize =>
            {
                let operands = match callee {
                    Callee::Method(_) => [&[receiver], given].concat(),
                    _ => given.to_vec(),
                };
                let call =
                    NativeCall { native, contract: Contract::of(native), operands: &operands };
                match self.expand(call)? {
                    Expansion::Answer(result) => return self.finish(result),
                    Expansion::Declined => self.call_native(call)?,
                }
            }
            _ => {}
        }
        self.generic(Action::Builtin(callee, name), root, receiver, arguments)
    }

    pub(super) fn invoke(
        &mut self,
        code: &'static Code,
        scope: Id,
        receiver: Id,
        arguments: &[Id],
    ) -> Flow {
        let window = [&[scope, receiver], arguments].concat();
        match code.linked().filter(|body| self.should_inline(code, body, &window)) {
            Some(body) => self.inline(code, body, window),
            None => {
                let cell = ssa::Callee::Cell(ptr::from_ref(&code.entry).expose_provenance());
                self.call(
                    code.function.name.as_str(),
                    cell,
                    ptr::from_ref(code).expose_provenance(),
                    &window,
                )
            }
        }
    }

    fn callee_base(&self) -> usize {
        let Activation { body, pc, base, .. } = *self.activation();
        let window = body.chunk.ops[pc as usize].window().expect("the instruction is a call");
        base + window as usize
    }

    fn should_inline(&self, code: &'static Code, body: &Body, window: &[Id]) -> bool {
        let (weight, function) = (weight(body), code.function);
        let recursion = self.stack.iter().filter(|own| own.code == code).count();
        let is_closure = |id: &Id| {
            self.shape_of(*id).is_some_and(|shape| matches!(shape.shape().kind, Kind::Closure(_)))
        };
        let is_kernel = function.origin == Origin::Kernel;
        let is_block = self.is_virtual(window[0])
            && self.shape_of(window[0]).is_some_and(|shape| !shape.shape().is_object());
        let takes_block = window[1..].iter().any(is_closure);
        let loops = body.chunk.ops.iter().any(|op| matches!(op, Op::Loop { .. }));
        let fits = function.arity.accepts(window.len() - ARGUMENTS as usize)
            && self.stack.len() < MAX_DEPTH
            && self.callee_base() + body.chunk.registers < MAX_EXTENT
            && body.chunk.ops.len() < 20 * HARD_BUDGET
            && self.inlined + weight <= HARD_BUDGET
            && !self.graph[self.state.block].cold;
        if !fits || is_block || takes_block {
            return fits
                && recursion
                    <= if is_kernel { 4 } else { usize::from(weight <= MAX_WEIGHT / 3) * 2 };
        }
        if recursion > 0 {
            let is_unrolled =
                recursion == 1 && weight <= MAX_WEIGHT / 3 && self.inlined <= BUDGET / 4;
            return !loops && (is_unrolled || (is_kernel && recursion < 3));
        }
        // What it inlined when it was compiled on its own, it would inline here as well.
        let total = weight + usize::from(code.heat.inlined.load(Ordering::Relaxed));
        let saves_allocation = window.iter().any(|id| self.is_virtual(*id));
        let zeal = 1 + usize::from(saves_allocation || self.loop_depth > 0);
        (!loops && (total <= TRIVIAL_WEIGHT || (is_kernel && weight <= 2 * TRIVIAL_WEIGHT)))
            || ((!loops || saves_allocation)
                && !self.crowded
                && (code.heat.reaches(self.warm) || code.function.role != Role::Call)
                && total <= MAX_WEIGHT * zeal
                && self.inlined + total <= BUDGET * zeal)
    }

    fn inline(&mut self, code: &'static Code, body: &'static Body, mut window: Vec<Id>) -> Flow {
        let arity = code.function.arity;
        let named = ARGUMENTS as usize + (arity.required + arity.optional) as usize;
        let rest = window.split_off(named.min(window.len()));
        window.resize(named, self.constant(Value::HOLE));
        window.extend(arity.rest.then(|| self.allocate_table(&rest)));
        self.inlined += weight(body).max(1);
        let context = key((self.activation().context, self.activation().pc, code));
        self.activate(code, body, self.callee_base(), context);
        self.state.registers[..window.len()].copy_from_slice(&window);
        _ = self.goto(0);
        self.sweep(0..u32::MAX);
        self.stack.pop();
        Err(Ended)
    }

    fn describe(&mut self, action: Action, spread: bool) -> usize {
        let Activation { body, pc, .. } = *self.activation();
        self.keep(Generic { body, pc, action, spread })
    }

    /// Leaves the current instruction to the runtime.
    pub(super) fn generic(
        &mut self,
        action: Action,
        first: Id,
        receiver: Id,
        arguments: &Arguments,
    ) -> Flow {
        self.commit();
        let (spread, arguments) = match arguments {
            Arguments::List(list) => (false, &list[..]),
            Arguments::Spread(table) => (true, std::slice::from_ref(table)),
        };
        let data = self.describe(action, spread);
        let is_megamorphic = matches!(action, Action::Send(..))
            && first == receiver
            && !spread
            && self.site().seen() & seen::MANY_ROUTES != 0;
        let address = if is_megamorphic {
            slow_paths::megamorphic as *const ()
        } else {
            slow_paths::generic as *const ()
        };
        let label = match action {
            Action::Name(_, reference) => {
                self.activation().body.chunk.references[reference as usize].name.as_str()
            }
            Action::Send(_, name) | Action::SendUncached(_, name) | Action::Builtin(_, name) => {
                name.as_str()
            }
            Action::Apply(_) => "apply",
        };
        self.call(
            label,
            ssa::Callee::Fixed(address as usize),
            data,
            &[&[first, receiver], arguments].concat(),
        )
    }

    fn call(
        &mut self,
        label: &'static str,
        callee: ssa::Callee,
        data: usize,
        window: &[Id],
    ) -> Flow {
        let window = window.iter().map(|id| self.boxed(*id)).collect();
        let result = self.emit_call(label, Instruction::Call { callee, data, window }, Type::Value);
        self.calls += usize::from(!self.graph[self.state.block].cold);
        self.after_effects(result)?;
        self.finish(result)
    }

    /// Checks what a call of unknown code has done.
    fn after_effects(&mut self, result: Id) -> Flow {
        self.forget_memory();
        let exit = self.exit(Some(result), true);
        self.guard_validity(exit);
        self.check_thrown(result, Some(exit))
    }

    /// Goes on where `result` is a value. An unwinding leaves by `exit`, or else repeats the
    /// instruction, unless one has passed here before.
    fn check_thrown(&mut self, result: Id, exit: Option<ssa::ExitId>) -> Flow {
        let condition = self.is(result, Value::THROWN);
        if self.site().seen() & seen::THROW == 0 && !self.is_distrusted() {
            let (exit, reason) = (
                exit.unwrap_or_else(|| self.checkpoint()),
                self.reason("an unwinding passes for the first time"),
            );
            self.emit(Instruction::Guard { condition, expected: false, exit, reason }, Type::Raw);
            return Ok(());
        }
        let [thrown, returned] = self.fork(condition);
        self.state = thrown.ok_or(Ended)?;
        let is_handled = self.stack.iter().any(|own| own.body.chunk.handler(own.pc).is_some());
        self.graph[self.state.block].cold |= !is_handled;
        _ = self.unwind(None);
        self.state = returned.ok_or(Ended)?;
        Ok(())
    }

    /// Calls a native directly if it is a leaf, and trusts its contract. Answers `Ok` for any other.
    pub(super) fn call_native(&mut self, call: NativeCall) -> Flow {
        let NativeBody::Leaf(body) = call.native.body else { return Ok(()) };
        self.commit();
        let arguments = call.operands.iter().map(|id| self.boxed(*id)).collect();
        let (address, data) = if cfg!(debug_assertions) {
            (slow_paths::checked_leaf as *const (), self.keep((call.native, call.contract.answer)))
        } else {
            (slow_paths::leaf as *const (), body as usize)
        };
        let address = address as usize;
        let result = self.emit_call(
            call.native.name,
            Instruction::CallLeaf { address, data, arguments },
            Type::Value,
        );
        match call.contract.effect {
            Effect::Pure => self.check_thrown(result, None)?,
            Effect::Unseen => {
                self.state.checkpoint = None;
                let exit = self.exit(Some(result), true);
                self.check_thrown(result, Some(exit))?;
            }
            Effect::Anything => self.after_effects(result)?,
        }
        if let Some(shape) = call.contract.answer.shape() {
            self.facts_mut(result).shape = Some(shape);
        }
        self.finish(result)
    }

    /// Leaves the current instruction, which changes a scope or asks about one, to the runtime.
    pub(super) fn scope_operation(
        &mut self,
        operation: ScopeOperation,
        operands: &[Id],
    ) -> Flow<Id> {
        let address = slow_paths::scope_operation as *const () as usize;
        let data = self.keep(operation);
        let arguments = operands.iter().map(|id| self.boxed(*id)).collect();
        let result = self.emit_call(
            "scope_operation",
            Instruction::CallLeaf { address, data, arguments },
            Type::Value,
        );
        match operation {
            ScopeOperation::Declare { .. } | ScopeOperation::Initialize { .. } => {
                self.after_effects(result)?
            }
            ScopeOperation::MeansBuiltin { .. } | ScopeOperation::New => {}
        }
        Ok(result)
    }
}
