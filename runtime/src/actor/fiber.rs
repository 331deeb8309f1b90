//! Fibers: the stacks that turns run on.
//!
//! A worker runs actors on a fiber, and not on its thread's own stack. A turn that must give way
//! keeps the fiber, and the worker takes another. Any worker can resume the first one, so a
//! suspended turn costs the memory that it has touched, and no thread.
//!
//! A turn is suspended only at a poll. So Rust code that calls AmbientTalk code may come back on
//! another thread, and must hold no lock and nothing thread-local across the call. Code that cannot
//! promise that, as the JVM cannot, runs in [`Vm::on_thread_stack`].
//!
//! ```text
//!   one mapping:  | guard | ... <- native stack | value stack -> ... |
//! ```

use std::cell::Cell;
use std::io;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use corosensei::stack::{DefaultStack, Stack, StackPointer};
use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::{Actor, Host, Worker};
use crate::execute::profile::CallStack;
use crate::vm::raw::{Anchor, NATIVE_STACK, Poll, VALUE_STACK_BYTES, Vm, native_stack_pointer};

/// The most fibers in a process. Each takes two mappings, of the 65,530 that Linux allows by default.
const MAX_FIBERS: usize = 28_000;
/// How much address space a new fiber must leave for the heaps, whose growth cannot be refused.
const HEADROOM: usize = 512 << 20;

static FIBERS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// The way out of this thread's fiber, and the addresses of that fiber's native stack.
    static CURRENT: Cell<(*const Exit, usize, usize)> = const { Cell::new((std::ptr::null(), 0, 0)) };
}

/// Why a turn gives way.
#[derive(Clone, Copy)]
pub(crate) enum Pause {
    /// It has had its share of time.
    Preempted,
    /// The actors that it has made should run first.
    Backlog,
    /// This actor has sent too much to one that is behind.
    HeldBack(u64),
}

/// What a worker wants of a fiber.
enum Order {
    Run(Arc<Actor>),
    /// The closure lasts until the fiber has obeyed.
    Call(*mut dyn FnMut(&mut Vm)),
    Resume,
    End,
}

type Exit = Yielder<Order, Option<Pause>>;

/// The memory of a fiber. Both stacks start in the middle, so that a shallow turn touches pages
/// that share their page tables.
pub(crate) struct Stacks(DefaultStack);

// SAFETY: the native stack is the lower part of the mapping, and so has its guard page.
unsafe impl Stack for Stacks {
    fn base(&self) -> StackPointer {
        StackPointer::new(self.0.base().get() - VALUE_STACK_BYTES)
            .expect("it is inside the mapping")
    }

    fn limit(&self) -> StackPointer {
        self.0.limit()
    }
}

impl Stacks {
    /// Reserves address space. Memory is used only as the stacks grow.
    pub fn new() -> io::Result<Stacks> {
        let count = FIBERS.load(Ordering::Relaxed);
        if count >= MAX_FIBERS {
            return Err(io::Error::other(format!("{MAX_FIBERS} is the most that there can be")));
        }
        let headroom = (count > 0).then(|| DefaultStack::new(HEADROOM)).transpose()?;
        let memory = DefaultStack::new(NATIVE_STACK + VALUE_STACK_BYTES)?;
        drop(headroom);
        #[cfg(target_os = "linux")]
        {
            // A huge page would make each fiber take megabytes.
            let (start, end) = (memory.limit().get(), memory.base().get());
            let address = std::ptr::with_exposed_provenance_mut(start);
            // SAFETY: the range is the mapping, and the advice does not change its contents.
            unsafe { libc::madvise(address, end - start, libc::MADV_NOHUGEPAGE) };
        }
        FIBERS.fetch_add(1, Ordering::Relaxed);
        Ok(Stacks(memory))
    }

    /// How many exist.
    pub fn count() -> usize {
        FIBERS.load(Ordering::Relaxed)
    }
}

impl Drop for Stacks {
    fn drop(&mut self) {
        FIBERS.fetch_sub(1, Ordering::Relaxed);
    }
}

/// A native stack and a value stack, and the [`Vm`] that runs on them.
pub(crate) struct Fiber {
    coroutine: Coroutine<Order, Option<Pause>, (), Stacks>,
    /// It has its own [`Vm`], whose address compiled code keeps in registers.
    anchor: NonNull<Anchor>,
    is_in_turn: bool,
}

// SAFETY: the module's rule keeps all that is on a suspended fiber's stack free of its thread, and
// its `Vm` is given the new worker before it is resumed.
unsafe impl Send for Fiber {}

impl Fiber {
    /// A fiber that has no nursery until it [takes over](Fiber::take_over).
    pub(super) fn new(stacks: Stacks, host: Arc<dyn Host>, worker: &'static Worker) -> Box<Fiber> {
        let middle = stacks.base().get();
        let native = NativeStack { base: middle, exit: std::ptr::null(), left_behind: None };
        let anchor = host.new_vm(worker, native, std::ptr::with_exposed_provenance_mut(middle));
        let coroutine = Coroutine::with_stack(stacks, move |exit: &Exit, mut order| {
            // SAFETY: the anchor outlives the coroutine, and others use it only while that waits.
            let vm = || unsafe { Anchor::vm(anchor) };
            vm().native.exit = exit;
            vm().native.make_current();
            loop {
                match order {
                    Order::Run(actor) => vm().run_chain(actor),
                    // SAFETY: see `Order::Call`.
                    Order::Call(body) => unsafe { (*body)(vm()) },
                    Order::Resume | Order::End => return,
                }
                order = exit.suspend(None);
            }
        });
        Box::new(Fiber { coroutine, anchor, is_in_turn: false })
    }

    pub(super) fn vm(&mut self) -> &mut Vm {
        // SAFETY: it runs only inside the methods below, which borrow it.
        unsafe { Anchor::vm(self.anchor) }
    }

    pub(super) fn poll(&self) -> NonNull<Poll> {
        self.anchor.cast()
    }

    /// Makes this the calling thread's fiber in place of `previous`, whose nursery must be empty.
    pub(super) fn take_over(&mut self, previous: &mut Fiber) {
        self.vm().take_worker_of(previous.vm());
        self.vm().native.make_current();
    }

    /// Takes the turns of `actor`, until they end or one pauses.
    #[inline]
    pub(super) fn run(&mut self, actor: Arc<Actor>) -> Option<Pause> {
        self.obey(Order::Run(actor))
    }

    /// Runs `body`, which must not pause. The caller may be on another fiber.
    pub(super) fn call<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> T {
        let (mut body, mut result) = (Some(body), None);
        let once: &mut dyn FnMut(&mut Vm) = &mut |vm| result = body.take().map(|body| body(vm));
        // SAFETY: this changes only a lifetime, and the pointer is not used after `obey`.
        let once = unsafe {
            std::mem::transmute::<&mut dyn FnMut(&mut Vm), *mut dyn FnMut(&mut Vm)>(once)
        };
        let outer = CURRENT.get();
        self.vm().native.make_current();
        self.obey(Order::Call(once));
        CURRENT.set(outer);
        result.expect("a fiber that does not pause runs all of it")
    }

    /// Goes on after a pause.
    pub(super) fn resume(&mut self) -> Option<Pause> {
        self.obey(Order::Resume)
    }

    #[inline]
    fn obey(&mut self, order: Order) -> Option<Pause> {
        if let Some(stack) = &self.vm().call_stack {
            // SAFETY: it lasts as long as this fiber, and stops running below.
            unsafe { stack.start_running() };
        }
        let pause = match self.coroutine.resume(order) {
            CoroutineResult::Yield(pause) => pause,
            CoroutineResult::Return(()) => None,
        };
        if self.vm().call_stack.is_some() {
            CallStack::stop_running();
        }
        self.is_in_turn = pause.is_some();
        pause
    }
}

impl Drop for Fiber {
    fn drop(&mut self) {
        if self.is_in_turn {
            // Only a panic drops a turn. Machine code cannot be unwound, so all that it holds leaks.
            // SAFETY: the stack's contents are never used again.
            return unsafe { self.coroutine.force_reset() };
        }
        if self.coroutine.started() && !self.coroutine.done() {
            self.obey(Order::End);
        }
        // SAFETY: the coroutine has ended, and no worker has this fiber's poll any more.
        unsafe { Anchor::free(self.anchor) };
    }
}

/// Where the native frames of a [`Vm`]'s turn are.
pub(crate) struct NativeStack {
    /// An address above all of them, on the stack that is in use.
    pub base: usize,
    exit: *const Exit,
    /// While the thread's own stack is in use, the frames on the fiber.
    left_behind: Option<Range<usize>>,
}

impl NativeStack {
    #[inline(never)]
    fn make_current(&self) {
        CURRENT.set((self.exit, self.base - NATIVE_STACK, self.base));
    }

    /// Whether the turn cannot leave its thread.
    pub fn is_pinned(&self) -> bool {
        self.left_behind.is_some()
    }

    /// The addresses of the frames above the one that `marker` is in.
    pub fn frames_above(&self, marker: usize) -> impl Iterator<Item = Range<usize>> {
        std::iter::once(marker..self.base).chain(self.left_behind.clone())
    }
}

/// Runs `body` on the calling thread's own stack. Any thread may call this.
#[inline(never)]
pub fn on_thread_stack<T>(body: impl FnOnce() -> T) -> T {
    /// `on_parent_stack` asks for `Send` only to keep the `Yielder` out of the closure.
    struct SameThread<F>(F);
    // SAFETY: it does not leave the thread, and no turn is suspended while it is off its fiber.
    unsafe impl<F> Send for SameThread<F> {}

    let (exit, low, high) = CURRENT.get();
    if !(low..high).contains(&native_stack_pointer()) {
        return body();
    }
    let body = SameThread(body);
    // SAFETY: this is the fiber's own stack, at the bottom of which its `Yielder` lives.
    unsafe { &*exit }.on_parent_stack(move || {
        let whole = body;
        whole.0()
    })
}

impl Vm {
    /// Runs `body` on the stack of the worker's thread, and keeps the turn on that thread meanwhile.
    /// It is for foreign code that looks at its thread or its stack, and that may call back.
    // Having a frame of its own puts the marker below every return address of its callers.
    #[inline(never)]
    pub fn on_thread_stack<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> T {
        if self.native.is_pinned() {
            return body(self);
        }
        let (marker, fiber_base) = (0_usize, self.native.base);
        self.native.left_behind = Some((&raw const marker).expose_provenance()..fiber_base);
        let result = on_thread_stack(|| {
            self.move_native_base(self.worker.stack_base);
            body(self)
        });
        self.move_native_base(fiber_base);
        self.native.left_behind = None;
        result
    }

    /// Returns to the worker's loop. The turn goes on later, perhaps on another worker.
    ///
    /// # Safety
    ///
    /// The turn must not be pinned, its nursery must be empty, and the worker must have a spare fiber.
    pub(super) unsafe fn suspend(&mut self, pause: Pause) {
        let exit = self.native.exit;
        // The workers change this `Vm` meanwhile, which the compiler must expect.
        std::hint::black_box(&raw mut *self);
        // SAFETY: an unpinned turn is on its fiber's stack.
        unsafe { &*exit }.suspend(Some(pause));
    }
}
