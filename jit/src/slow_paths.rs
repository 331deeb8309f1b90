//! What compiled code calls. Each function only unpacks its operands for the runtime's one
//! definition of the operation.
//!
//! All of them share one safety contract: `vm` is the running worker's, and `values` and `count`
//! are what the instruction that calls them has put in place.

use std::mem::MaybeUninit;

use frontend::Symbol;
use ir::bytecode::{ARGUMENTS, Access, Delivery, Pc, Place, SPREAD};
use runtime::builtins::{Callee, Native, NativeBody};
use runtime::code::{Body, Code, Site};
use runtime::contract::Answer;
use runtime::exception::raw::Outcome;
use runtime::execute::{ReflectiveSend, Search, Window};
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;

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
    let (start, receiver, window) = unsafe { (*base, *base.add(1), Window::new(base, count)) };
    if let Action::Send(delivery, name) = send.action {
        let reads = delivery == Delivery::Field;
        let selector = name.into();
        let operands = ReflectiveSend { search: Search::Message, start, receiver, selector, reads };
        if let Some(outcome) = vm.deliver_recent(window, operands, name) {
            return answer(outcome);
        }
    }
    // SAFETY: the module's contract.
    unsafe { generic(vm, base, count, send) }
}

/// A send whose selector is a value. That follows the arguments in the window.
pub struct Reflective {
    pub search: Search,
    pub reads: bool,
    /// Whether the only argument is a table of the real ones.
    pub spread: bool,
}

pub unsafe extern "C" fn reflective(
    vm: &mut Vm,
    base: *mut Value,
    count: usize,
    &Reflective { search, reads, spread }: &Reflective,
) -> Value {
    let arguments = count - 1;
    // SAFETY: the module's contract.
    let (send, window) = unsafe {
        let selector = *base.add(ARGUMENTS as usize + arguments);
        let send = ReflectiveSend { search, start: *base, receiver: *base.add(1), selector, reads };
        (send, Window::of_instruction(vm, base, if spread { SPREAD } else { arguments as u16 }))
    };
    answer(window.and_then(|window| vm.send_unrecorded(window, send)))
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

/// Like [`leaf`], for a function of the host.
#[expect(
    improper_ctypes_definitions,
    reason = "compiled code passes the pointer on without calling it"
)]
pub unsafe extern "C" fn hosts_leaf(
    vm: &mut Vm,
    values: *const Value,
    count: usize,
    body: runtime::vm::Function,
) -> Value {
    // SAFETY: the module's contract.
    answer(vm.call_checked(body, unsafe { std::slice::from_raw_parts(values, count) }))
}

/// Like [`leaf`], for debug builds: it stops the process if the native breaks its contract.
pub unsafe extern "C" fn checked_leaf(
    vm: &mut Vm,
    values: *const Value,
    count: usize,
    &(native, declared): &(&'static Native, Answer),
) -> Value {
    let NativeBody::Leaf(body) = native.body() else { unreachable!("only leaves are called so") };
    // SAFETY: the module's contract.
    let result = unsafe { leaf(vm, values, count, body) };
    let is_as_declared =
        result == Value::THROWN || declared.shape().is_none_or(|shape| shape == result.shape_id());
    assert!(is_as_declared, "`{}` has answered something other than {declared:?}", native.name());
    result
}

/// An instruction that changes a scope or asks about one, and cannot call.
#[derive(Clone, Copy)]
pub enum ScopeOperation {
    /// Whether a name still means the built-in. The operand is the innermost scope.
    MeansBuiltin { site: &'static Site, name: Symbol },
    /// Runs a declaration. The operands are the object and the value.
    Declare { site: &'static Site, declaration: u32 },
    /// Runs the definition of a variable. The operands are the frame and the value.
    Initialize { index: u32 },
    /// Makes a frame or an object. The operands are its two parents and the number of its shape.
    New,
}

pub unsafe extern "C" fn scope_operation(
    vm: &mut Vm,
    values: *const Value,
    count: usize,
    operation: &ScopeOperation,
) -> Value {
    // SAFETY: the module's contract.
    let values = unsafe { std::slice::from_raw_parts(values, count) };
    let scope = || values[0].cell().expect("only a frame or an object is defined in");
    answer(match *operation {
        ScopeOperation::MeansBuiltin { site, name } => {
            Ok(vm.means_builtin(site, name, values[0]).into())
        }
        ScopeOperation::Declare { site, declaration } => {
            vm.declare(site, scope(), declaration, values[1]).map(|()| Value::NIL)
        }
        ScopeOperation::Initialize { index } => {
            vm.initialize(scope(), index, values[1]).map(|()| Value::NIL)
        }
        ScopeOperation::New => {
            let shape = crate::shape_numbered(values[2].as_count() as u32).shape();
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

/// What each compiled function keeps on the native stack. The slow paths that take one are called from
/// cold paths that keep all registers, so they answer in its first operand.
#[repr(C)]
pub struct Context<'a> {
    pub vm: &'a mut Vm,
    pub frame: *mut Value,
    pub operands: [MaybeUninit<u64>; 2],
}

/// Polls, and answers whether that started unwinding. The operand is how many words of the frame are live.
pub unsafe extern "C" fn poll(context: &mut Context) {
    // SAFETY: the module's contract.
    let outcome = unsafe {
        let top = context.frame.add(context.operands[0].assume_init() as usize);
        context.vm.poll(top)
    };
    context.operands[0].write(answer(outcome.map(|()| Value::NIL)).bits());
}

pub unsafe extern "C" fn extend(context: &mut Context) {
    context.vm.heap.extend();
}

/// The operands are a cell, and the address of its word that has been stored into.
pub unsafe extern "C" fn remember(context: &mut Context) {
    // SAFETY: the module's contract.
    let (holder, word) = unsafe {
        let [holder, word] = context.operands;
        (Value::from_bits(holder.assume_init()), word.assume_init())
    };
    if let Some(cell) = holder.cell() {
        context.vm.heap.remember(cell, std::ptr::with_exposed_provenance_mut(word as usize));
    }
}

/// Answers the value of a fraction, whose bits are the operand.
pub unsafe extern "C" fn box_fraction(context: &mut Context) {
    // SAFETY: the module's contract.
    let bits = unsafe { context.operands[0].assume_init() };
    context.operands[0].write(context.vm.heap.fraction(f64::from_bits(bits)).bits());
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
