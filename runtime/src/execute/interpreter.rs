//! The first tier: a loop over register code that records what each instruction sees.

use std::sync::atomic::Ordering;

use ir::bytecode::{ARGUMENTS, Delivery, Op, Pc, Register, SELF, Test};

use super::{Window, arithmetic};
use crate::execute::code::{Body, Code, Entry, Site, seen};
use crate::execute::compiler::{Request, Warmth};
use crate::execute::exception::{Outcome, Throw};
use crate::execute::profile::{self, Position};
use crate::object::heap::cell::Cell;
use crate::object::shape::{FIELDS, Naming, ShapeId};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The registers of a running function.
#[derive(Clone, Copy)]
struct Frame(*mut Value);

impl Frame {
    #[inline(always)]
    fn at(self, register: Register) -> *mut Value {
        self.0.wrapping_add(register as usize)
    }

    #[inline(always)]
    fn get(self, register: Register) -> Value {
        // SAFETY: code uses only the registers that its frame has, and all are initialized.
        unsafe { self.at(register).read() }
    }

    #[inline(always)]
    fn set(self, register: Register, value: Value) {
        // SAFETY: code uses only the registers that its frame has.
        unsafe { self.at(register).write(value) }
    }

    #[inline(always)]
    fn cell(self, register: Register) -> Cell {
        self.get(register).cell().expect("the register holds a scope")
    }

    #[inline(always)]
    fn window(self, vm: &mut Vm, window: Register, count: u16) -> Result<Window, Throw> {
        // SAFETY: lowering puts a window above all live registers, with its arguments in place.
        unsafe { Window::of_instruction(vm, self.at(window), count) }
    }
}

/// The entry of `function` while it has no machine code.
pub(crate) fn interpreter_of(function: &ir::Function) -> Entry {
    if profile::is_enabled() { interpret_profiled } else { unprofiled_interpreter_of(function) }
}

fn unprofiled_interpreter_of(function: &ir::Function) -> Entry {
    if function.arena.is_transient() { interpret_transient } else { interpret }
}

/// Shows `code` in a profile while it runs.
///
/// # Safety
///
/// As for [`interpret`].
unsafe extern "C" fn interpret_profiled(
    vm: *mut Vm,
    base: *mut Value,
    count: usize,
    code: &'static Code,
) -> Value {
    let entry = unprofiled_interpreter_of(code.function);
    // SAFETY: the caller's promise.
    unsafe { (*vm).profiled(|| Position::interpreting(code), |vm| entry(vm, base, count, code)) }
}

/// Keeps `code` from being freed while it runs.
///
/// # Safety
///
/// As for [`interpret`].
unsafe extern "C" fn interpret_transient(
    vm: *mut Vm,
    base: *mut Value,
    count: usize,
    code: &'static Code,
) -> Value {
    // SAFETY: the caller's promise.
    unsafe {
        (*vm).transient_calls.push(code);
        let result = interpret(vm, base, count, code);
        (*vm).transient_calls.pop();
        result
    }
}

/// # Safety
///
/// `base` and `count` must make a [`Window`] of `vm`, with a scope that fits `code`.
#[inline(never)]
unsafe extern "C" fn interpret(
    vm: *mut Vm,
    base: *mut Value,
    count: usize,
    code: &'static Code,
) -> Value {
    // SAFETY: the caller lends its `Vm`.
    let vm = unsafe { &mut *vm };
    let (body, arity) = (code.body(&mut vm.heap), code.function.arity);
    let needs_binding = count != arity.required as usize || !arity.is_fixed();
    // SAFETY: the caller's promise.
    if needs_binding && unsafe { vm.bind(base, count, code) }.is_err() {
        return Value::THROWN;
    }
    let top = base.wrapping_add(body.chunk.registers);
    let first = (ARGUMENTS as usize + arity.parameters() as usize).min(body.chunk.registers);
    // SAFETY: the window is below the stack's end, and the margin beyond has room for any frame.
    // Zero is an integer.
    unsafe { base.add(first).write_bytes(0, body.chunk.registers - first) };
    // SAFETY: the frame is initialized, and all that the callers need is below it.
    if (vm.must_poll() || top > vm.stack_end) && unsafe { vm.poll(top) }.is_err() {
        return Value::THROWN;
    }
    if let Some((calls, _)) = vm.thresholds {
        body.calls.add_one();
        vm.attend_to(code.heat.warm(calls), Request { code, at_loop: None });
    }
    run(vm, code, body, Frame(base), 0)
}

/// Where the interpreter takes over from compiled code.
#[derive(Clone, Copy)]
pub enum Resumption {
    /// At the instruction, which has not run.
    Before,
    /// After the instruction, which answered this or is unwinding.
    After(Value),
}

/// Runs the rest of a function.
///
/// # Safety
///
/// `base` must be the top frame of `vm`, with all its registers as the interpreter would have them.
/// The caller must be machine code that uses `code`.
pub unsafe fn resume(
    vm: &mut Vm,
    code: &'static Code,
    base: *mut Value,
    pc: Pc,
    how: Resumption,
) -> Value {
    let (body, frame) = (code.body(&mut vm.heap), Frame(base));
    let next = match how {
        Resumption::Before => Some(pc),
        Resumption::After(Value::THROWN) => unwind(vm, body, pc),
        Resumption::After(result) => {
            body.chunk.ops[pc as usize].result().inspect(|to| frame.set(*to, result));
            Some(pc + 1)
        }
    };
    next.map_or(Value::THROWN, |pc| run(vm, code, body, frame, pc))
}

/// Notes an unwinding at `pc`, and answers the handler that it reaches.
#[cold]
fn unwind(vm: &mut Vm, body: &'static Body, pc: Pc) -> Option<Pc> {
    body.sites[pc as usize].note(seen::THROW);
    vm.record_place(&body.chunk.places[pc as usize]);
    body.chunk.handler(pc)
}

fn run(vm: &mut Vm, code: &'static Code, body: &'static Body, frame: Frame, mut pc: Pc) -> Value {
    loop {
        match execute(vm, code, body, frame, &mut pc) {
            Ok(result) => return result,
            Err(_) => match unwind(vm, body, pc) {
                Some(handler) => pc = handler,
                None => return Value::THROWN,
            },
        }
    }
}

/// Runs until the function returns, or until the instruction at `pc` throws.
#[inline(always)]
fn execute(
    vm: &mut Vm,
    code: &'static Code,
    body: &'static Body,
    frame: Frame,
    pc: &mut Pc,
) -> Outcome {
    loop {
        // SAFETY: code ends with a return and jumps only to its own instructions, each with a site.
        let (op, site) = unsafe {
            (body.chunk.ops.get_unchecked(*pc as usize), body.sites.get_unchecked(*pc as usize))
        };
        let mut next = *pc + 1;
        let mut jump_unless = |passed: bool, target: Pc| {
            site.note_way(!passed);
            next = if passed { next } else { target };
        };
        match *op {
            Op::Constant { to, index } => frame.set(to, body.constants[index as usize]),
            Op::Move { to, from } => frame.set(to, frame.get(from)),
            Op::NewFrame { to, parent, layout } => {
                frame.set(to, vm.heap.frame(layout, frame.get(parent)).into())
            }
            Op::Initialize { frame: scope, index, value } => {
                vm.initialize(frame.cell(scope), index, frame.get(value))?;
            }
            Op::NewObject { to, lexical, parent, shape } => {
                let shape = ShapeId(frame.get(shape).as_count() as u32).shape();
                site.note_callee(shape.id);
                frame.set(
                    to,
                    vm.heap
                        .scope(shape.id, shape.words, frame.get(lexical), frame.get(parent))
                        .into(),
                );
            }
            Op::Declare { declaration, value } => {
                vm.declare(site, frame.cell(SELF), declaration, frame.get(value))?
            }
            Op::Name { to, window, count, access, reference } => {
                site.note_run();
                let scope = frame.get(body.chunk.references[reference as usize].scope);
                let window = frame.window(vm, window, count)?;
                frame.set(to, vm.use_name(body, site, reference, access, scope, window)?);
            }
            Op::Send { to, window, count, delivery, selector } => {
                site.note_run();
                let receiver = frame.get(window + 1);
                let start =
                    if delivery == Delivery::Delegate { frame.get(window) } else { receiver };
                let window = frame.window(vm, window, count)?;
                frame.set(to, vm.deliver(Some(site), window, delivery, start, receiver, selector)?);
            }
            Op::Binary { to, window, operator, left, right } => {
                let (left, right) = (frame.get(left), frame.get(right));
                if let Some((result, operands)) =
                    arithmetic::quickly(&mut vm.heap, operator, left, right)
                {
                    site.note(operands);
                    frame.set(to, result);
                } else {
                    site.note_run();
                    let window = frame.window(vm, window, 0)?.with([right]);
                    frame.set(
                        to,
                        vm.deliver(
                            Some(site),
                            window,
                            Delivery::Invoke,
                            left,
                            left,
                            operator.selector(),
                        )?,
                    );
                }
            }
            Op::Apply { to, window, count, name } => {
                site.note_run();
                let (callee, window) = (frame.get(window), frame.window(vm, window, count)?);
                frame.set(to, vm.apply(Some(site), window, callee, name)?);
            }
            Op::Closure { to, scope, function } => {
                let shape = Code::of(function).closure_shape();
                frame.set(to, vm.heap.record(shape, &[frame.get(scope), frame.get(SELF)]));
            }
            Op::Table { to, first, count } => {
                // SAFETY: the registers are in the frame.
                let elements =
                    unsafe { std::slice::from_raw_parts(frame.at(first), count as usize) };
                frame.set(to, vm.heap.table(elements));
            }
            Op::Jump { target } => next = target,
            Op::Loop { .. } => {
                if vm.must_poll() {
                    // SAFETY: the frame is the top one, and all its registers are valid.
                    unsafe { vm.poll(frame.0.wrapping_add(body.chunk.registers)) }?;
                }
                if let Some(entry) = vm.loop_entry(code, site, *pc) {
                    // SAFETY: the code was compiled for this loop. It finishes the function, whose
                    // handlers and places it knows, so an unwinding is passed on as it is.
                    return Ok(unsafe { entry(vm, frame.0, 0, code) });
                }
            }
            Op::Branch { condition, otherwise, neither } => match frame.get(condition).as_boolean()
            {
                Some(truth) => jump_unless(truth, otherwise),
                None => {
                    site.note(seen::ODD);
                    next = neither;
                }
            },
            Op::JumpUnless { test, value, target } => {
                let value = frame.get(value);
                let passed = match test {
                    Test::SmallInteger => value.as_small().is_some(),
                    Test::Table => value.as_table().is_some(),
                    Test::Boolean => value.as_boolean().is_some(),
                    Test::Hole => value == Value::HOLE,
                };
                jump_unless(passed, target);
            }
            Op::JumpUnlessBuiltin { reference, target } => {
                let reference = &body.chunk.references[reference as usize];
                if !reference.assumption.holds() {
                    jump_unless(
                        vm.means_builtin(site, reference.name, frame.get(reference.scope)),
                        target,
                    );
                }
            }
            Op::Return { value } => return Ok(frame.get(value)),
            Op::Throw { value, token } => return Err(vm.throw(frame.get(value), frame.get(token))),
            Op::Catch { value, token } => {
                frame.set(value, std::mem::take(&mut vm.thrown));
                frame.set(token, std::mem::take(&mut vm.token));
            }
        }
        *pc = next;
    }
}

impl Vm {
    /// Checks the number of arguments, and gives each parameter one: a hole if it is missing, and
    /// a table for the rest.
    ///
    /// # Safety
    ///
    /// `base` and `count` must make a [`Window`].
    pub unsafe fn bind(
        &mut self,
        base: *mut Value,
        count: usize,
        code: &Code,
    ) -> Result<(), Throw> {
        let arity = code.function.arity;
        if !arity.accepts(count) {
            return Err(self.wrong_arity(code.function.name.as_str(), arity, count));
        }
        let named = (arity.required + arity.optional) as usize;
        // SAFETY: the caller's promise, and the stack's margin has room for any frame.
        unsafe {
            let arguments = base.add(ARGUMENTS as usize);
            (count..named).for_each(|index| arguments.add(index).write(Value::HOLE));
            if arity.rest {
                let rest =
                    std::slice::from_raw_parts(arguments.add(named), count.saturating_sub(named));
                arguments.add(named).write(self.heap.table(rest));
            }
        }
        Ok(())
    }

    /// Runs the definition of a frame's variable.
    #[inline]
    pub fn initialize(&mut self, frame: Cell, index: u32, value: Value) -> Result<(), Throw> {
        if let (false, Some(layout)) =
            (frame.get(FIELDS + index) == Value::HOLE, frame.shape().layout)
        {
            return Err(self.duplicate(layout.declarations[index as usize].name));
        }
        self.heap.store(frame, FIELDS + index, value);
        Ok(())
    }

    /// Runs a declaration of `object`'s layout.
    #[inline]
    pub fn declare(
        &mut self,
        site: &Site,
        object: Cell,
        position: u32,
        value: Value,
    ) -> Result<(), Throw> {
        let (cached, shape) = (site.word.load(Ordering::Acquire), object.shape());
        let next = if cached as u32 == shape.id.0 {
            let next = ShapeId((cached >> 32) as u32).shape();
            next.stamp.touch();
            next
        } else {
            let Some(next) = shape.declaring(position) else {
                site.note(seen::MANY_ROUTES);
                return self.declare_without_shape(object, position, value);
            };
            site.note(if cached == 0 { seen::RUN } else { seen::MANY_ROUTES });
            site.word.store(u64::from(next.id.0) << 32 | u64::from(shape.id.0), Ordering::Release);
            next
        };
        self.heap.grow(object, next, value);
        Ok(())
    }

    /// Runs a declaration whose name is taken, or whose object has a dictionary.
    #[cold]
    fn declare_without_shape(
        &mut self,
        object: Cell,
        position: u32,
        value: Value,
    ) -> Result<(), Throw> {
        let (name, kind) = object.shape().declaration(position).expect("the layout declares it");
        let added = self.heap.add_slot(object, name, kind, value, Naming::Declared);
        added.map_err(|_| self.duplicate(name))
    }

    /// Counts an iteration, and answers the loop's machine code if there is any.
    #[inline(always)]
    fn loop_entry(&mut self, code: &'static Code, site: &Site, pc: Pc) -> Option<Entry> {
        let (_, iterations) = self.thresholds?;
        self.attend_to(site.heat.warm(iterations), Request { code, at_loop: Some(pc) });
        // A function that spends its time in loops is hot after few calls.
        let calls = code.heat.count.load(Ordering::Relaxed);
        if calls < iterations {
            code.heat.count.store(calls + 1, Ordering::Relaxed);
        }
        // SAFETY: a loop's word is zero or an `Entry` that `Compiled::install` stored.
        unsafe {
            std::mem::transmute::<usize, Option<Entry>>(site.word.load(Ordering::Acquire) as usize)
        }
    }

    #[inline(always)]
    fn attend_to(&mut self, warmth: Warmth, request: Request) {
        match (warmth, &self.compiler) {
            (Warmth::Hot, Some(compiler)) => compiler.compile(request),
            (Warmth::Overdue, Some(compiler)) if request.withdraw() => {
                compiler.compile_now(request)
            }
            _ => {}
        }
    }
}
