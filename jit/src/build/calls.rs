//! Calls: to closures, to known code, to natives, or left to the runtime.

use std::mem::take;
use std::ptr;

use frontend::Symbol;
use ir::bytecode::ARGUMENTS;
use ir::ssa::{CallTarget, Condition, ExitId, Id, Instruction, Type, UnaryOp};
use runtime::builtins::{Callee, Native, NativeBody};
use runtime::code::{Code, seen};
use runtime::contract::{Contract, Effect};
use runtime::heap::cell::{CLOSURE_SCOPE, CLOSURE_SELF};
use runtime::shape::{Kind, ShapeId};
use runtime::value::raw::Value;

use super::cells::Class;
use super::exits::Moment;
use super::intrinsics::{Expansion, NativeCall};
use super::{Activation, Builder, Coverage, Done, Flow, State};
use crate::slow_paths::{self, Action, Generic, Leaf, ScopeOperation};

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

    /// What stands for them in a window.
    pub fn in_window(&self) -> &[Id] {
        match self {
            Arguments::List(list) => list,
            Arguments::Spread(table) => std::slice::from_ref(table),
        }
    }
}

/// A path that has found the method of a send, and waits to call it.
pub(super) struct PostponedCall {
    path: State,
    code: Id,
    holder: Id,
}

impl Builder<'_> {
    /// The elements of `table`, as arguments.
    pub(super) fn spread(&self, table: Id) -> Arguments {
        self.elements_of(table).map_or(Arguments::Spread(table), Arguments::List)
    }

    /// Calls `callee`, which was read from the field `name` if there is one.
    pub(super) fn apply(
        &mut self,
        callee: Id,
        arguments: &Arguments,
        name: Option<Symbol>,
    ) -> Flow<Done> {
        let known = self.shape_of(callee);
        let is_varied = self.has_seen(seen::MANY_CALLEES) || arguments.list().is_none();
        let is_bare_name = name.is_some() && arguments.list() == Some(&[]);
        let shapes = match known {
            Some(shape) => match shape.shape().kind {
                Kind::Closure(_) => vec![shape],
                // An object may stand in for a closure. Any other value in a field answers itself.
                Kind::Scope(_) => Vec::new(),
                _ if is_bare_name => return Ok(self.finish(callee)),
                _ => Vec::new(),
            },
            None if is_varied => Vec::new(),
            None => self.site().callees().collect(),
        };
        let open = is_varied || known.is_some() || self.is_distrusted();
        let call = |this: &mut Self, shape| this.call_closure(callee, shape, arguments);
        if self.choose(shapes, open, call).is_complete() {
            return Ok(Done);
        }
        if known.is_none()
            && let Some(arguments) = arguments.list()
        {
            let open = self.has_seen(seen::OTHER_CALLEES) || self.is_distrusted();
            if self.attempt(open, |this| this.call_any_closure(callee, arguments)).is_complete() {
                return Ok(Done);
            }
        }
        let nil = self.constant(Value::NIL);
        self.generic(Action::Apply(name), callee, nil, arguments)
    }

    /// The shape of a closure tells its code, so checking it allows inlining.
    fn call_closure(&mut self, callee: Id, shape: ShapeId, arguments: &Arguments) -> Flow<Done> {
        let why = "a call has a new callee";
        let (Kind::Closure(function), Some(arguments)) = (shape.shape().kind, arguments.list())
        else {
            return Err(self.fail(why));
        };
        let code = Code::of(function);
        self.depend(shape);
        self.check(Condition::Shape(callee, shape.number()), true, why)?;
        self.commit();
        let scope = self.load(callee, CLOSURE_SCOPE, Class::Fixed);
        let receiver = self.load(callee, CLOSURE_SELF, Class::Fixed);
        self.invoke(code, scope, receiver, arguments)
    }

    fn call_any_closure(&mut self, callee: Id, arguments: &[Id]) -> Flow<Done> {
        let why = "a callee is not a closure";
        let callee = self.boxed(callee);
        self.check(Condition::Pointer(callee), true, why)?;
        let function = self.emit(Instruction::Unary(UnaryOp::FunctionOf, callee), Type::Raw);
        let no_function = self.bits(0, Type::Raw);
        self.check(Condition::Same(function, no_function), false, why)?;
        self.commit();
        let code = self.emit(Instruction::Unary(UnaryOp::CodeOf, function), Type::Raw);
        let scope = self.load(callee, CLOSURE_SCOPE, Class::Fixed);
        let receiver = self.load(callee, CLOSURE_SELF, Class::Fixed);
        self.call("a closure", CallTarget::Code(code), 0, &[&[scope, receiver], arguments].concat())
    }

    /// Calls the built-in that `name` has led to.
    pub(super) fn builtin(
        &mut self,
        callee: Callee,
        name: Symbol,
        receiver: Id,
        arguments: &Arguments,
    ) -> Flow<Done> {
        let root = self.constant(Value::ROOT);
        let takes = |native: &Native, given: &[Id]| given.len() == native.arity() as usize;
        let coverage = match (callee, arguments.list()) {
            (Callee::Code(code), Some(given)) => self.invoke(code, root, receiver, given)?.into(),
            (Callee::Constant(value), Some([])) => self.finish_with(value).into(),
            (Callee::Function(native), Some(given)) if takes(native, given) => {
                self.native(native, given)?
            }
            (Callee::Method(native), Some(given)) if takes(native, given) => {
                self.native(native, &[&[receiver], given].concat())?
            }
            // The runtime spreads a table of arguments, and reports a wrong number of them.
            _ => Coverage::Partial,
        };
        if coverage.is_complete() {
            return Ok(Done);
        }
        self.generic(Action::Builtin(callee, name), root, receiver, arguments)
    }

    /// Tries a native's intrinsic, and then a direct call. A native that needs a window gets none.
    fn native(&mut self, native: &'static Native, operands: &[Id]) -> Flow<Coverage> {
        let call = NativeCall { native, contract: Contract::of(native), operands };
        Ok(match (self.expand(call)?, native.body()) {
            (Expansion::Answer(result), _) => self.finish(result).into(),
            (Expansion::Built, _) => Coverage::Complete,
            (Expansion::Declined, NativeBody::Leaf(body)) => self.call_leaf(body, call)?.into(),
            (Expansion::Declined, NativeBody::Checked(body)) => {
                self.call_directly(slow_paths::hosts_leaf as *const (), body as usize, call)?.into()
            }
            (Expansion::Declined, NativeBody::Control(_)) => Coverage::Partial,
        })
    }

    /// Calls `body`, which is that of the native of `call`, and trusts its contract.
    pub(super) fn call_leaf(&mut self, body: Leaf, call: NativeCall) -> Flow<Done> {
        let (function, data) = if cfg!(debug_assertions) {
            (slow_paths::checked_leaf as *const (), self.keep((call.native, call.contract.answer)))
        } else {
            (slow_paths::leaf as *const (), body as usize)
        };
        self.call_directly(function, data, call)
    }

    /// Calls the native of `call` through the slow path `function`, which gets `data`.
    fn call_directly(&mut self, function: *const (), data: usize, call: NativeCall) -> Flow<Done> {
        self.commit();
        let arguments = self.all_boxed(call.operands);
        let instruction = Instruction::CallLeaf { address: function as usize, data, arguments };
        let result = self.emit_call(call.native.name(), instruction, Type::Value);
        if let Some(position) = self.labels.positions.get_mut(&result) {
            *position = runtime::profile::Position::native(Some(*position), call.native.name());
        }
        match call.contract.effect {
            Effect::Pure => self.check_thrown(result, None)?,
            Effect::Unseen => {
                self.state.checkpoint = None;
                let exit = self.exit(Moment::After, Some(result));
                self.check_thrown(result, Some(exit))?;
            }
            Effect::Anything => self.after_effects(result)?,
        }
        if let Some(shape) = call.contract.answer.shape() {
            self.facts_mut(result).shape = Some(shape);
        }
        Ok(self.finish(result))
    }

    /// Inlines `code`, or calls it without a lookup.
    pub(super) fn invoke(
        &mut self,
        code: &'static Code,
        scope: Id,
        receiver: Id,
        arguments: &[Id],
    ) -> Flow<Done> {
        let mut window = [&[scope, receiver], arguments].concat();
        if let Some(body) = self.body_to_inline(code, &window) {
            return Ok(self.inline(code, body, window));
        }
        let arity = code.function.arity;
        if !arity.rest && arity.accepts(arguments.len()) {
            let hole = self.constant(Value::HOLE);
            window.resize(ARGUMENTS as usize + arity.parameters() as usize, hole);
        }
        // Its entry changes whenever it is compiled or invalidated.
        let address = self.address_of(code);
        self.call(code.function.name.as_str(), CallTarget::Code(address), 0, &window)
    }

    fn address_of(&mut self, code: &'static Code) -> Id {
        self.bits(ptr::from_ref(code).expose_provenance() as u64, Type::Raw)
    }

    /// Ends the current path, which has found that the instruction calls the method `code`.
    pub(super) fn postpone_call(&mut self, code: &'static Code, holder: Id) -> PostponedCall {
        self.commit();
        let holder = self.boxed(holder);
        PostponedCall { code: self.address_of(code), holder, path: take(&mut self.state) }
    }

    /// Joins the paths of a send that have each found a method, so that one call serves them all.
    pub(super) fn make_postponed_calls(
        &mut self,
        calls: Vec<PostponedCall>,
        name: Symbol,
        receiver: Id,
        arguments: &[Id],
    ) -> Flow<Done> {
        let codes: Vec<Id> = calls.iter().map(|call| call.code).collect();
        let holders: Vec<Id> = calls.iter().map(|call| call.holder).collect();
        let paths = calls.into_iter().map(|call| call.path).collect();
        let (path, [code, holder]) = self.merge_with(paths, [&codes, &holders]);
        self.state = path;
        self.call(
            name.as_str(),
            CallTarget::Code(code),
            0,
            &[&[holder, receiver], arguments].concat(),
        )
    }

    /// Leaves the current instruction to the runtime. `action` says what `first` is.
    pub(super) fn generic(
        &mut self,
        action: Action,
        first: Id,
        receiver: Id,
        arguments: &Arguments,
    ) -> Flow<Done> {
        self.commit();
        let window = [&[first, receiver], arguments.in_window()].concat();
        let spread = arguments.list().is_none();
        let Activation { body, pc, .. } = *self.activation();
        let data = self.keep(Generic { body, pc, action, spread });
        let is_plain_send = matches!(action, Action::Send(..)) && !spread;
        let function = if is_plain_send && self.has_seen(seen::MANY_ROUTES) {
            slow_paths::megamorphic as *const ()
        } else {
            slow_paths::generic as *const ()
        };
        let label = match action {
            Action::Name(_, reference) => body.chunk.references[reference as usize].name.as_str(),
            Action::Send(_, name) | Action::SendUncached(_, name) | Action::Builtin(_, name) => {
                name.as_str()
            }
            Action::Apply(_) => "apply",
        };
        self.call(label, CallTarget::Fixed(function as usize), data, &window)
    }

    /// Calls code that may do anything, and finishes the instruction with its answer.
    pub(super) fn call(
        &mut self,
        label: &'static str,
        callee: CallTarget,
        data: usize,
        window: &[Id],
    ) -> Flow<Done> {
        let window = self.all_boxed(window);
        let result = self.emit_call(label, Instruction::Call { callee, data, window }, Type::Value);
        if !self.is_cold() {
            self.calls += 1;
        }
        self.after_effects(result)?;
        Ok(self.finish(result))
    }

    /// Leaves the current instruction, which changes a scope or asks about one, to the runtime.
    pub(super) fn scope_operation(
        &mut self,
        operation: ScopeOperation,
        operands: &[Id],
    ) -> Flow<Id> {
        let call = Instruction::CallLeaf {
            address: slow_paths::scope_operation as *const () as usize,
            data: self.keep(operation),
            arguments: self.all_boxed(operands),
        };
        let result = self.emit_call("scope_operation", call, Type::Value);
        match operation {
            ScopeOperation::Declare { .. } | ScopeOperation::Initialize { .. } => {
                self.after_effects(result)?
            }
            ScopeOperation::MeansBuiltin { .. } | ScopeOperation::New => {}
        }
        Ok(result)
    }

    /// Checks what a call of unknown code has done.
    fn after_effects(&mut self, result: Id) -> Flow {
        self.forget_memory();
        let exit = self.exit(Moment::After, Some(result));
        self.guard_validity(exit);
        self.check_thrown(result, Some(exit))
    }

    /// Goes on where `result` is a value. The first unwinding to pass here leaves by `exit`, or
    /// without one repeats the instruction. Once one has, unwinding is compiled too.
    fn check_thrown(&mut self, result: Id, exit: Option<ExitId>) -> Flow {
        let condition = self.is(result, Value::THROWN);
        if self.expects_no_unwinding() {
            let exit = exit.unwrap_or_else(|| self.checkpoint());
            let reason = self.reason("an unwinding passes for the first time");
            self.emit(Instruction::Guard { condition, expected: false, exit, reason }, Type::Raw);
            return Ok(());
        }
        self.branch_off(condition, |this| {
            if this.catcher().is_none() {
                this.graph[this.state.block].cold = true;
            }
            Ok(this.propagate())
        })
    }

    /// Whether a guard may stand in for whatever the current instruction could raise.
    pub(super) fn expects_no_unwinding(&self) -> bool {
        !self.has_seen(seen::THROW) && !self.is_distrusted()
    }
}
