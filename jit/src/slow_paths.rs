//! What compiled code calls. Each function only unpacks its operands for the runtime's one
//! definition of the operation.
//!
//! All of them share one safety contract: `vm` is the running worker's, and `values` and `count`
//! are what the instruction that calls them has put in place.

use frontend::Symbol;
use ir::bytecode::{ARGUMENTS, Access, Delivery, Op, Pc, Place, SPREAD};
use runtime::builtins::Callee;
use runtime::code::{Body, Code};
use runtime::exception::Outcome;
use runtime::execute::Window;
use runtime::shape::ShapeId;
use runtime::value::Value;
use runtime::vm::Vm;

/// An instruction to run without speculation.
pub struct Generic {
    pub body: &'static Body,
    pub pc: Pc,
    pub action: Action,
    /// Whether the only argument is a table of the real ones.
    pub spread: bool,
}

/// What a window holds besides its arguments, and what to do with it.
#[derive(Clone, Copy)]
pub enum Action {
    /// The innermost scope.
    Name(Access, u32),
    /// Where the search starts, and the receiver.
    Send(Delivery, Symbol),
    /// The same, when the instruction's site caches another selector.
    SendUncached(Delivery, Symbol),
    /// The callee.
    Apply(Option<Symbol>),
    /// Anything, and the receiver.
    Builtin(Callee, Symbol),
}

fn answer(outcome: Outcome) -> Value {
    outcome.unwrap_or(Value::THROWN)
}

#[inline(never)]
pub unsafe extern "C" fn generic(
    vm: &mut Vm,
    base: *mut Value,
    count: usize,
    generic: &Generic,
) -> Value {
    let site = &generic.body.sites[generic.pc as usize];
    // SAFETY: the module's contract.
    let (first, receiver, window) = unsafe {
        (
            *base,
            *base.add(1),
            Window::of_instruction(vm, base, if generic.spread { SPREAD } else { count as u16 }),
        )
    };
    answer(window.and_then(|window| match generic.action {
        Action::Name(access, reference) => {
            vm.use_name(generic.body, site, reference, access, first, window)
        }
        Action::Send(delivery, selector) => {
            vm.deliver(Some(site), window, delivery, first, receiver, selector)
        }
        Action::SendUncached(delivery, selector) => {
            vm.deliver(None, window, delivery, first, receiver, selector)
        }
        Action::Apply(name) => vm.apply(Some(site), window, first, name),
        Action::Builtin(callee, name) => vm.call_builtin(window, callee, name, receiver),
    }))
}

/// Like [`generic`], for a send that has seen too many receivers.
pub unsafe extern "C" fn megamorphic(
    vm: &mut Vm,
    base: *mut Value,
    count: usize,
    send: &Generic,
) -> Value {
    // SAFETY: the module's contract.
    let (receiver, window) = unsafe { (*base.add(1), Window::new(base, count)) };
    if let Action::Send(delivery, selector) = send.action
        && let Some(outcome) =
            vm.deliver_recent(window, delivery == Delivery::Field, receiver, selector)
    {
        return answer(outcome);
    }
    // SAFETY: the module's contract.
    unsafe { generic(vm, base, count, send) }
}

/// Whether the first of two values compares with the second by identity.
pub unsafe extern "C" fn compares_by_identity(
    _: &mut Vm,
    values: &[Value; 2],
    _: usize,
    _: usize,
) -> Value {
    values[0].compares_by_identity(values[1]).into()
}

pub type Leaf = fn(&mut Vm, &[Value]) -> Outcome;

#[expect(
    improper_ctypes_definitions,
    reason = "compiled code passes the pointer on without calling it"
)]
pub unsafe extern "C" fn leaf(
    vm: &mut Vm,
    values: *const Value,
    count: usize,
    body: Leaf,
) -> Value {
    // SAFETY: the module's contract.
    answer(body(vm, unsafe { std::slice::from_raw_parts(values, count) }))
}

/// Runs an instruction that changes a scope or asks about one, and cannot call.
pub unsafe extern "C" fn scope_operation(
    vm: &mut Vm,
    values: *const Value,
    count: usize,
    generic: &Generic,
) -> Value {
    let (chunk, site) = (&generic.body.chunk, &generic.body.sites[generic.pc as usize]);
    // SAFETY: the module's contract.
    let values = unsafe { std::slice::from_raw_parts(values, count) };
    answer(match (chunk.ops[generic.pc as usize], values[0].cell()) {
        (Op::JumpUnlessBuiltin { reference, .. }, _) => {
            Ok(vm.means_builtin(site, chunk.references[reference as usize].name, values[0]).into())
        }
        (Op::Declare { declaration, .. }, Some(object)) => {
            vm.declare(site, object, declaration, values[1]).map(|()| Value::NIL)
        }
        (Op::Initialize { index, .. }, Some(frame)) => {
            vm.initialize(frame, index, values[1]).map(|()| Value::NIL)
        }
        _ => {
            let shape = ShapeId(values[2].as_count() as u32).shape();
            Ok(vm.heap.scope(shape.id, shape.words, values[0], values[1]).into())
        }
    })
}

/// Adds `places` to the stack trace whose token is the first value.
pub unsafe extern "C" fn record(
    vm: &mut Vm,
    values: *const Value,
    _: usize,
    places: &Vec<&'static Place>,
) -> Value {
    // SAFETY: the module's contract.
    vm.token = unsafe { *values };
    places.iter().for_each(|place| vm.record_place(place));
    Value::NIL
}

/// The start of a function whose arguments need binding, or whose stack check has failed.
pub unsafe extern "C" fn enter(
    vm: &mut Vm,
    base: *mut Value,
    count: usize,
    code: &'static Code,
) -> Value {
    let top = base.wrapping_add(ARGUMENTS as usize + code.function.arity.parameters() as usize);
    // SAFETY: the module's contract. Once the arguments are bound they are all that is live.
    unsafe {
        let needs_poll = vm.must_poll() || base > vm.stack_end;
        answer(
            vm.bind(base, count, code)
                .and_then(|()| if needs_poll { vm.poll(top) } else { Ok(()) })
                .map(|()| Value::NIL),
        )
    }
}

// The rest are called from cold paths that keep all registers, so they answer through memory.

/// Polls, and says in `top[0]` whether that started unwinding.
pub unsafe extern "C" fn poll(vm: &mut Vm, top: *mut Value, _: usize) {
    // SAFETY: the live values are below `top`, and the stack's margin lies beyond it.
    unsafe { top.write(answer(vm.poll(top).map(|()| Value::NIL))) }
}

pub unsafe extern "C" fn extend(vm: &mut Vm, _: usize, _: usize) {
    vm.heap.extend();
}

pub unsafe extern "C" fn remember(vm: &mut Vm, holder: Value, word: *mut Value) {
    holder.cell().inspect(|cell| vm.heap.remember(*cell, word));
}

/// Replaces the bits of a fraction by its value.
pub unsafe extern "C" fn box_fraction(vm: &mut Vm, word: &mut u64, _: usize) {
    *word = vm.heap.fraction(f64::from_bits(*word)).bits();
}

pub extern "C" fn sine(x: f64, _: f64) -> f64 {
    x.sin()
}

pub extern "C" fn cosine(x: f64, _: f64) -> f64 {
    x.cos()
}

pub extern "C" fn tangent(x: f64, _: f64) -> f64 {
    x.tan()
}

pub extern "C" fn logarithm(x: f64, _: f64) -> f64 {
    x.ln()
}

pub extern "C" fn power(x: f64, y: f64) -> f64 {
    x.powf(y)
}
