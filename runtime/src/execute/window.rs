//! The top of the value stack, from where a call can be made.

use std::sync::atomic::Ordering;

use ir::bytecode::{ARGUMENTS, SPREAD};

use crate::execute::code::{Code, Entry};
use crate::execute::exception::{Outcome, Throw};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The registers of a call that is about to be made: a scope, `self` and the arguments.
///
/// Everything below a window is rooted and everything above it is free, so having one is what
/// allows Rust code to run AmbientTalk code.
#[derive(Clone, Copy)]
pub struct Window {
    base: *mut Value,
    count: usize,
}

impl Window {
    /// # Safety
    ///
    /// `base` must be in the running `Vm`'s stack, with only valid values below it, `count` valid
    /// arguments in place, and nothing live above them. It must not be used after its call.
    #[inline(always)]
    pub unsafe fn new(base: *mut Value, count: usize) -> Window {
        Window { base, count }
    }

    pub(crate) fn base(self) -> *mut Value {
        self.base
    }

    /// The number of arguments.
    #[inline(always)]
    pub fn count(self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(crate) fn set(self, register: usize, value: Value) {
        debug_assert!(register < ARGUMENTS as usize + self.count);
        // SAFETY: the register is in the window.
        unsafe { self.base.add(register).write(value) }
    }

    /// The arguments. They are stale after a call.
    #[inline(always)]
    pub fn arguments(&self) -> &[Value] {
        &self.with_receiver()[1..]
    }

    /// The arguments of a native whose arity is `N`.
    pub fn take<const N: usize>(self) -> [Value; N] {
        std::array::from_fn(|index| self.arguments()[index])
    }

    #[inline(always)]
    pub(crate) fn with_receiver(&self) -> &[Value] {
        // SAFETY: the registers are in the window.
        unsafe { std::slice::from_raw_parts(self.base.add(1), self.count + 1) }
    }

    /// A window without arguments above this one, whose own arguments stay rooted.
    pub fn above(self) -> Window {
        self.set(0, Value::NIL);
        self.set(1, Value::NIL);
        Window { base: self.base.wrapping_add(ARGUMENTS as usize + self.count), count: 0 }
    }

    /// This window with other arguments, of which there are only a few.
    #[inline]
    pub fn with<const N: usize>(self, arguments: [Value; N]) -> Window {
        let window = Window { base: self.base, count: N };
        (ARGUMENTS as usize..)
            .zip(arguments)
            .for_each(|(register, value)| window.set(register, value));
        window
    }

    /// This window with other arguments, which are not on the stack.
    #[inline]
    pub fn with_all(self, vm: &mut Vm, arguments: &[Value]) -> Result<Window, Throw> {
        // So few fit the stack's margin, and are not worth a call to copy them.
        match *arguments {
            [] => return Ok(self.with([])),
            [a] => return Ok(self.with([a])),
            [a, b] => return Ok(self.with([a, b])),
            _ => {}
        }
        let first = self.base.wrapping_add(ARGUMENTS as usize);
        if first.wrapping_add(arguments.len()) > vm.stack_end {
            return Err(
                vm.raise(Builtin::StackOverflow, "the stack has no room for these arguments")
            );
        }
        // SAFETY: there is room, and nothing above a window is live.
        unsafe { first.copy_from(arguments.as_ptr(), arguments.len()) };
        Ok(Window { base: self.base, count: arguments.len() })
    }

    /// This window with the elements of `table` as its arguments.
    #[inline]
    pub fn spread(self, vm: &mut Vm, table: Value) -> Result<Window, Throw> {
        let arguments = vm.table(&table)?;
        self.with_all(vm, arguments)
    }

    /// The window of an instruction.
    ///
    /// # Safety
    ///
    /// As for [`Window::new`]. If `count` is [`SPREAD`] there is one argument.
    #[inline(always)]
    pub unsafe fn of_instruction(
        vm: &mut Vm,
        base: *mut Value,
        count: u16,
    ) -> Result<Window, Throw> {
        match count {
            SPREAD => {
                let window = Window { base, count: 1 };
                window.spread(vm, window.arguments()[0])
            }
            _ => Ok(Window { base, count: count.into() }),
        }
    }

    /// Runs `code` in `scope`.
    #[inline(always)]
    pub fn enter(self, vm: &mut Vm, code: &'static Code, scope: Value, receiver: Value) -> Outcome {
        self.set(0, scope);
        self.set(1, receiver);
        // SAFETY: the cell always holds an `Entry` for `code`, and the window is complete.
        Vm::outcome(unsafe {
            let entry = std::mem::transmute::<*mut (), Entry>(code.entry.load(Ordering::Acquire));
            entry(vm, self.base, self.count, code)
        })
    }

    /// Calls a function of the kernel.
    pub fn call<const N: usize>(
        self,
        vm: &mut Vm,
        code: &'static Code,
        arguments: [Value; N],
    ) -> Outcome {
        self.with(arguments).enter(vm, code, Value::ROOT, Value::ROOT)
    }
}
