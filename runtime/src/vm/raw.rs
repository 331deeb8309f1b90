//! What it takes to run an actor: a fiber's stacks, a worker's nursery and the actor's state.
//!
//! This is the one module that knows every layer. It has a field for each layer's state, and its
//! poll does what any of them has asked for.

use std::ptr::NonNull;
use std::slice::from_mut;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use crate::actor::{ActorState, ActorSystem, Attention, Hold, NativeStack, Run, Worker};
use crate::execute::code::{Code, WIDEST_FRAME};
use crate::execute::compiler::Compiler;
use crate::execute::exception::Throw;
use crate::execute::profile::{CallStack, Position};
use crate::execute::{StepCache, Window};
use crate::host::runtime::Runtime;
use crate::natives::{Imports, JsonCache};
use crate::object::heap::{Handle, Heap};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::reclaim;

pub use super::poll::Poll;

/// The size of a turn's native stack.
pub(crate) const NATIVE_STACK: usize = 160 << 20;
/// How much of it calls may use. The rest is for natives that walk deep syntax trees.
const CALL_STACK: usize = 96 << 20;
/// The size of the value stack in words.
const VALUE_STACK: usize = 4 << 20;
/// Words beyond its end: room for one frame of any size, or the frames of a deoptimization.
const VALUE_STACK_MARGIN: usize = 256 << 10;
/// What each stack grows by when it overflows, so that the deepest handlers have room to run.
const CALL_RESERVE: usize = 1 << 20;
const VALUE_RESERVE: usize = 32 << 10;
/// The memory for all of the value stack.
pub(crate) const VALUE_STACK_BYTES: usize = (VALUE_STACK + VALUE_RESERVE + VALUE_STACK_MARGIN) * 8;
/// Allocations of fewer words are not checked against the memory limit. The next poll finds them.
const UNCHECKED_WORDS: usize = 1 << 16;

/// The values that an actor keeps outside its heap, as indexes of [`Vm::globals`].
pub mod global {
    /// The actor's `root`, or `nil` until something needs it.
    pub const ROOT: usize = 0;
    /// The actor's mirror, or `nil` while it has the default one.
    pub const MIRROR: usize = 1;
    /// The actor's behaviour.
    pub const BEHAVIOUR: usize = 2;
    /// The actor's `lobby`, or `nil` until something needs it.
    pub const LOBBY: usize = 3;
    /// The actor's `system`, likewise.
    pub const SYSTEM: usize = 4;
    /// The object in which the kernel keeps its other variables, likewise.
    pub const KERNEL_STATE: usize = 5;
    /// The mirror that makes sends answer futures by default, or `nil` while they do not.
    pub const FUTURES_BY_DEFAULT: usize = 6;
    /// How many there are.
    pub const COUNT: usize = 7;

    /// The index that `number` stands for.
    #[inline]
    pub fn slot(number: super::Value) -> Option<usize> {
        usize::try_from(number.as_small()?).ok().filter(|slot| *slot < COUNT)
    }

    /// The kernel's names for those that it passes to `__global` and `__setGlobal`.
    pub(crate) const NAMES: [(&str, usize); 6] = [
        ("__MIRROR", MIRROR),
        ("__BEHAVIOUR", BEHAVIOUR),
        ("__LOBBY", LOBBY),
        ("__SYSTEM", SYSTEM),
        ("__KERNEL_STATE", KERNEL_STATE),
        ("__FUTURES_BY_DEFAULT", FUTURES_BY_DEFAULT),
    ];
}

/// A [`Vm`] and the part of it that other threads write.
#[repr(C)]
pub(crate) struct Anchor {
    poll: Poll,
    vm: std::mem::MaybeUninit<Vm>,
}

/// The context of the running actor. Each fiber has one, so it is not a whole VM.
#[repr(C)]
pub struct Vm {
    /// The heap of the running actor.
    pub heap: Heap,
    /// Where frames must end.
    pub stack_end: *mut Value,
    /// The value of the current unwinding.
    pub thrown: Value,
    /// Its token.
    pub token: Value,
    /// See [`global`].
    pub globals: [Value; global::COUNT],
    /// Whether its VM is part of a simulation, as a boolean.
    pub is_simulated: Value,
    /// The runtime that it belongs to.
    pub runtime: Arc<Runtime>,
    /// The most bytes that the actor's heap may take.
    pub(crate) max_heap: usize,
    pub(crate) compiler: Option<Arc<dyn Compiler>>,
    pub(crate) actor: Box<ActorState>,
    pub(crate) run: Run,
    /// The worker that it is on, or was last on.
    pub(crate) worker: &'static Worker,
    pub(crate) attention: Attention,
    /// What led to the running turn, while causes are recorded.
    pub(crate) cause: Value,
    /// The place of the running turn's message.
    pub(crate) sent_at: Value,
    pub(crate) steps: StepCache,
    pub(crate) imports: Imports,
    pub(crate) json: JsonCache,
    /// The reclaimer's round when those three caches were last emptied.
    cache_round: u64,
    /// The transient code that the interpreter is in.
    pub(crate) transient_calls: Vec<&'static Code>,
    /// Where its turn is, if there is a profile.
    pub(crate) call_stack: Option<Box<CallStack>>,
    /// How many calls and iterations make code hot, if there is a compiler.
    pub(crate) thresholds: Option<(u32, u32)>,
    poll: &'static Poll,
    pub(crate) stack: *mut Value,
    pub(crate) native: NativeStack,
    /// The lowest address that calls may take the native stack to.
    native_limit: usize,
    /// Whether both limits include their reserve.
    uses_reserve: bool,
    /// How many polls pass between two collections under stress, and how many remain.
    stress: Option<(u32, u32)>,
}

#[inline(always)]
pub(crate) fn native_stack_pointer() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(&marker).addr()
}

impl Anchor {
    /// The `Vm` of a fiber, whose value `stack` must have [`VALUE_STACK_BYTES`] bytes.
    pub fn new(
        runtime: Arc<Runtime>,
        worker: &'static Worker,
        native: NativeStack,
        stack: *mut Value,
    ) -> NonNull<Anchor> {
        let anchor = Anchor { poll: Poll::default(), vm: std::mem::MaybeUninit::uninit() };
        let anchor = NonNull::from(Box::leak(Box::new(anchor)));
        // SAFETY: only the `Vm` keeps this reference, and that is freed along with it.
        let poll = unsafe { &(*anchor.as_ptr()).poll };
        let vm = Vm {
            heap: Heap::new(poll),
            stack_end: stack.wrapping_add(VALUE_STACK),
            thrown: Value::NIL,
            token: Value::NIL,
            globals: Default::default(),
            is_simulated: runtime.system.stepping.is_some().into(),
            max_heap: runtime.max_heap,
            compiler: runtime.compiler.clone(),
            actor: Box::default(),
            run: Run::default(),
            worker,
            attention: Attention::default(),
            cause: Value::NIL,
            sent_at: Value::NIL,
            steps: StepCache::default(),
            imports: Imports::default(),
            json: JsonCache::default(),
            cache_round: 0,
            transient_calls: Vec::new(),
            call_stack: CallStack::if_enabled(),
            thresholds: runtime.compiler.as_ref().map(|compiler| compiler.thresholds()),
            poll,
            stack,
            native_limit: native.base - CALL_STACK,
            native,
            uses_reserve: false,
            stress: runtime.options.gc_stress.then_some((1, 1)),
            runtime,
        };
        poll.request();
        // SAFETY: nothing else refers to this field yet.
        unsafe { (*anchor.as_ptr()).vm.write(vm) };
        anchor
    }

    /// # Safety
    ///
    /// Nothing else may be using the `Vm`.
    #[inline]
    pub unsafe fn vm<'a>(anchor: NonNull<Anchor>) -> &'a mut Vm {
        // SAFETY: `new` has written it, and the caller's promise.
        unsafe { (*anchor.as_ptr()).vm.assume_init_mut() }
    }

    /// # Safety
    ///
    /// Nothing may use it afterwards.
    pub unsafe fn free(anchor: NonNull<Anchor>) {
        // SAFETY: `new` has leaked the box and written its `Vm`.
        unsafe { Box::from_raw(anchor.as_ptr()).vm.assume_init_drop() }
    }
}

impl Vm {
    /// Where the [`Poll`] is, from the address of the `Vm`.
    pub const POLL_OFFSET: i32 = -(std::mem::offset_of!(Anchor, vm) as i32);

    /// Takes the worker of `other`, with its nursery and its caches.
    pub(crate) fn take_worker_of(&mut self, other: &mut Vm) {
        self.worker = other.worker;
        self.heap.take_nursery_of(&mut other.heap);
        std::mem::swap(&mut self.steps, &mut other.steps);
        std::mem::swap(&mut self.imports, &mut other.imports);
        std::mem::swap(&mut self.json, &mut other.json);
        self.cache_round = other.cache_round;
    }

    /// Notes that calls go on at the top of another native stack.
    pub(crate) fn move_native_base(&mut self, base: usize) {
        self.native_limit = base - (self.native.base - self.native_limit);
        self.native.base = base;
        // The poll's word holds the old limit.
        self.poll.request();
    }

    /// Raises if the VM is part of a simulation, which has no `things`.
    pub fn refuse_in_simulation(&mut self, things: &str) -> Result<(), Throw> {
        if self.is_simulated == Value::TRUE {
            return Err(
                self.raise(Builtin::IllegalOperation, format!("{things} cannot be simulated"))
            );
        }
        Ok(())
    }

    pub(crate) fn request_poll(&self) {
        self.poll.request();
    }

    /// The window at the bottom of the stack, for the start of a turn.
    pub(crate) fn bottom(&mut self) -> Window {
        // SAFETY: between turns nothing is on the stack.
        unsafe { Window::new(self.stack, 0) }
    }

    /// Whether [`Vm::poll`] must be called.
    #[inline(always)]
    pub fn must_poll(&self) -> bool {
        native_stack_pointer() < self.poll.limit()
    }

    /// Raises if calls have used up the native stack.
    pub(crate) fn check_stack(&mut self) -> Result<(), Throw> {
        if native_stack_pointer() < self.native_limit { Err(self.too_deep()) } else { Ok(()) }
    }

    fn too_deep(&mut self) -> Throw {
        if !std::mem::replace(&mut self.uses_reserve, true) {
            self.native_limit -= CALL_RESERVE;
            self.stack_end = self.stack_end.wrapping_add(VALUE_RESERVE);
            self.poll.request();
        }
        self.raise(Builtin::StackOverflow, "the recursion is too deep")
    }

    /// Takes the reserve back if both stacks are well clear of it, and otherwise asks for a poll.
    fn restore_reserve(&mut self, top: *mut Value) {
        self.uses_reserve = native_stack_pointer() < self.native_limit + 2 * CALL_RESERVE
            || top.wrapping_add(2 * VALUE_RESERVE) > self.stack_end;
        if self.uses_reserve {
            self.poll.request();
        } else {
            self.native_limit += CALL_RESERVE;
            self.stack_end = self.stack_end.wrapping_sub(VALUE_RESERVE);
            self.poll.raise_limit(self.native_limit);
        }
    }

    /// Does what was requested: collects, gives way to other turns, or starts unwinding.
    ///
    /// # Safety
    ///
    /// The stack below `top` must hold every value that is used afterwards, and only valid ones.
    #[cold]
    pub unsafe fn poll(&mut self, top: *mut Value) -> Result<(), Throw> {
        self.check_stack()?;
        if top > self.stack_end {
            return Err(self.too_deep());
        }
        self.poll.acknowledge(self.native_limit);
        if self.uses_reserve {
            self.restore_reserve(top);
        }
        let stressed = self.stress_is_due();
        if self.heap.wants_collection || stressed {
            let full = self.heap.needs_full_collection(true)
                || (stressed && self.runtime.statistics.collections().is_multiple_of(16));
            // SAFETY: the caller's promise.
            unsafe { self.collect(top, full) };
            if self.exceeds_limit(0) {
                // SAFETY: as above.
                unsafe { self.collect(top, true) };
                // Whatever else was requested is seen to at the next poll.
                self.check_room_now(0).inspect_err(|_| self.poll.request())?;
            }
            self.pace_stress(top);
            if frontend::growth::take_own() && reclaim::is_far_behind() {
                // SAFETY: the caller's promise.
                unsafe { self.outside_from(top, |_| reclaim::await_end()) };
            }
        }
        if stressed {
            reclaim::request();
        }
        // SAFETY: the caller's promise.
        unsafe {
            self.help_reclaim(top);
            self.share_time(top);
        }
        let is_closing = self.system().is_closing();
        if is_closing {
            // Nor may a `finally:` block go on.
            self.poll.request();
        }
        if is_closing || self.current_actor().take_interrupt() {
            return Err(self.throw(Value::NIL, Value::ABORT));
        }
        Ok(())
    }

    /// Does what a reclamation may be waiting for.
    ///
    /// # Safety
    ///
    /// As for [`Vm::poll`].
    #[inline]
    pub(crate) unsafe fn help_reclaim(&mut self, top: *mut Value) {
        self.worker.presence.pass();
        self.refresh_caches();
        // SAFETY: the caller's promise.
        unsafe { self.attend_to_errand(top) };
    }

    /// Empties the worker's caches, unless that has been done in the reclaimer's present round.
    #[inline]
    pub(crate) fn refresh_caches(&mut self) {
        let round = self.worker.presence.round();
        if round != self.cache_round {
            (self.steps, self.imports, self.json) = Default::default();
            self.cache_round = round;
        }
    }

    fn stress_is_due(&mut self) -> bool {
        let Some((period, remaining)) = &mut self.stress else { return false };
        self.poll.request();
        *remaining -= 1;
        let due = *remaining == 0;
        if due {
            *remaining = *period;
        }
        due
    }

    /// Under stress every poll collects, until the stack or heap is so big that a program would
    /// never finish.
    fn pace_stress(&mut self, top: *mut Value) {
        if let Some((period, _)) = &mut self.stress {
            let depth = (top.addr() - self.stack.addr()) / 8;
            *period = 1 + (depth / 64 + self.heap.size() / 512) as u32;
        }
    }

    /// # Safety
    ///
    /// As for [`Vm::poll`].
    unsafe fn collect(&mut self, top: *mut Value, full: bool) {
        let started = (top != self.stack).then(Instant::now);
        // SAFETY: the caller promises that these words are valid values.
        let stack = unsafe {
            std::slice::from_raw_parts_mut(self.stack, top.offset_from_unsigned(self.stack))
        };
        let collecting = || Position::native(None, "(garbage collection)");
        self.profiled(collecting, |vm| vm.collect_with(stack, full));
        // Embedded values go only with their code, so they must be able to bring a reclamation on.
        if full
            && self.actor.embedded.as_mut().is_some_and(|own| std::mem::take(&mut own.has_grown))
        {
            frontend::growth::add(self.heap.size() * 8);
        }
        if self.should_search_for_cycles() && self.free_cycles(stack) {
            self.collect_with(stack, true);
        }
        if let Some(started) = started {
            // Registers of waiting frames may lie above the top. They are dead now, but a later
            // call with a higher window would show them to the collector.
            // SAFETY: the margin has room for the widest frame.
            unsafe { top.write_bytes(0, WIDEST_FRAME.load(Ordering::Relaxed)) };
            self.runtime.statistics.count_collection(full, started.elapsed());
        }
    }

    fn collect_with(&mut self, stack: &mut [Value], full: bool) {
        if full || self.heap.wants_collection {
            self.release_exports();
        }
        self.heap.collect(full, self.stress.is_some(), |tracer| {
            for roots in
                [stack, &mut self.globals, from_mut(&mut self.thrown), from_mut(&mut self.token)]
            {
                tracer.visit_all(roots);
            }
            self.run.trace(&mut self.actor, tracer);
            self.actor.weak.iter_mut().for_each(|weak| weak.sweep(tracer));
        });
    }

    /// Collects between two turns of an actor that stays on this worker.
    pub(crate) fn collect_between_turns(&mut self) {
        // SAFETY: between turns nothing is on the stack.
        unsafe { self.collect(self.stack, self.heap.needs_full_collection(true)) };
    }

    /// Empties the nursery before a turn is suspended.
    ///
    /// # Safety
    ///
    /// As for [`Vm::poll`].
    pub(crate) unsafe fn leave_nursery(&mut self, top: *mut Value) {
        if !self.heap.is_untouched() {
            // SAFETY: the caller's promise.
            unsafe { self.collect(top, self.heap.needs_full_collection(false)) };
        }
    }

    /// Empties the nursery before an actor leaves this worker.
    #[inline]
    pub(crate) fn evacuate(&mut self, thoroughly: bool) {
        // These are roots, so the next actor's collector must not find this one's cells in them.
        (self.thrown, self.token) = (Value::NIL, Value::NIL);
        let full =
            thoroughly || self.heap.needs_full_collection_among(|| self.system().registry.count());
        if !full && self.is_nursery_dead() {
            self.heap.empty_nursery();
        } else if full || !self.heap.is_untouched() {
            // SAFETY: between turns nothing is on the stack.
            unsafe { self.collect(self.stack, full) };
        }
        self.heap.drop_spare_pages();
    }

    /// Whether, between two turns, a collection would find no young cell alive and have no other duty.
    #[inline]
    fn is_nursery_dead(&self) -> bool {
        self.heap.old_space_is_closed()
            && self.run.has_only_old_roots(&self.actor)
            && !self.globals.iter().any(|value| value.is_young())
            && self.stress.is_none()
            && !self.should_search_for_cycles()
    }

    fn exceeds_limit(&self, words: usize) -> bool {
        (self.heap.size() + words) > self.max_heap / 8
    }

    /// Refuses an allocation of `words` words that is larger than the actor's memory limit by itself.
    /// Any other is allowed, since garbage counts until the next poll has collected and checked.
    #[inline]
    pub fn check_room(&mut self, words: usize) -> Result<(), Throw> {
        if words < UNCHECKED_WORDS || words <= self.max_heap / 8 {
            Ok(())
        } else {
            self.check_room_now(words)
        }
    }

    fn check_room_now(&mut self, words: usize) -> Result<(), Throw> {
        if !self.exceeds_limit(words) {
            return Ok(());
        }
        let message =
            format!("this actor needs more than its {} MB of memory", self.max_heap >> 20);
        Err(self.raise(Builtin::OutOfMemory, message))
    }

    /// Roots `value` until the handle is released. Only the running actor may use the handle.
    pub fn hold(&mut self, value: Value) -> Handle {
        let handle = self.actor.handles.add(value);
        self.note_handle(handle, value);
        handle
    }

    /// Tells the collector that `handle` has been set to `value`.
    #[inline]
    pub(crate) fn note_handle(&mut self, handle: Handle, value: Value) {
        if value.is_young() {
            self.run.young_handles.push(handle);
        }
    }

    /// The value of a handle.
    #[inline]
    pub fn held(&self, handle: Handle) -> Value {
        self.actor.handles.get(handle)
    }

    /// Ends a handle, and answers its value.
    pub fn release(&mut self, handle: Handle) -> Value {
        self.actor.handles.release(handle)
    }

    /// The actors of its VM. Like the worker, they outlive every turn.
    #[inline]
    pub(crate) fn system(&self) -> &'static Arc<ActorSystem> {
        &self.worker.system
    }

    /// Keeps the VM from finishing while the answer exists.
    pub fn keep_running(&self) -> Hold {
        Hold::on(self.system())
    }

    /// Has idle workers give way to a thread that serves sockets, from now on.
    pub fn expect_io(&self) {
        self.system().expect_io();
    }

    /// The running actor.
    #[inline]
    pub fn current_actor(&self) -> &Arc<crate::actor::Actor> {
        self.run.actor.as_ref().expect("code runs only inside an actor")
    }

    /// The actor's `root` object.
    pub fn root(&mut self) -> Value {
        if self.globals[global::ROOT] == Value::NIL {
            self.globals[global::ROOT] =
                self.heap.plain_object(*ir::scope::ROOT, Value::NIL).into();
        }
        self.globals[global::ROOT]
    }
}
