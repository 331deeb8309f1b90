//! Which calls are inlined, and how.
//!
//! Inlining saves a call, but that is the smaller gain. A closure that is passed to a real call
//! must be allocated, and so must every frame around it; inlined, they all stay virtual. So there
//! are three kinds of callee, from the most welcome to the least:
//!
//! 1. a block, or a function that is given one, is inlined while it fits at all;
//! 2. a function that is already being inlined is unrolled a little, if it is light;
//! 3. any other must be trivial, or else warm, light, often called from here and within the budget.
//!
//! The measure of size is *weight*: the number of sends and names that have run. What has never
//! run becomes a single exit, and so costs nothing. Weight is known beforehand, but misses that one
//! send may have a dozen receivers. So there are limits on the *size* of the graph too, since the
//! program stays in the interpreter for as long as Cranelift works on that.

use std::sync::atomic::Ordering;

use ir::bytecode::{ARGUMENTS, Op};
use ir::ssa::Id;
use ir::{Origin, Role};
use runtime::code::{Body, Code};
use runtime::value::raw::Value;

use super::{Activation, Builder, Done, Key};

/// The weight up to which one compilation inlines at all.
const HARD_BUDGET: usize = 800;
/// The same as a size.
const HARD_SIZE_BUDGET: usize = 5000;
/// The most instructions of a callee, whether they have run or not. Its liveness covers them all.
const MAX_INSTRUCTIONS: usize = 20 * HARD_BUDGET;
/// The most calls that are inlined into each other. Each adds a frame to every exit within it.
const MAX_DEPTH: usize = 24;
/// The most registers that their frames take together. The value stack's margin is larger.
const MAX_EXTENT: usize = 8000;

/// Functions this light cost less inlined than called.
const TRIVIAL_WEIGHT: usize = 5;
/// The same for the kernel, most of whose names are primitives that become one test or nothing.
const TRIVIAL_KERNEL_WEIGHT: usize = 2 * TRIVIAL_WEIGHT;
/// The heaviest function that is inlined only to save its call.
const MAX_WEIGHT: usize = 60;
/// The weight up to which one compilation inlines such functions.
const BUDGET: usize = 200;
/// What those two are multiplied by inside a loop, or when an argument need not be allocated.
const ZEAL: usize = 2;
/// A function that has run less often than this is not worth the code.
const WARM: u32 = 40;

/// The same for a call that is made less often than this, for each run of the compiled function.
const MIN_FREQUENCY: f32 = 0.1;
/// The largest graph of its own that such a function may have had.
const MAX_CALLEE_SIZE: usize = 300;
/// The size up to which one compilation inlines such functions.
const SIZE_BUDGET: usize = 700;

/// The heaviest function that is inlined into itself. Each copy multiplies its recursive calls.
const MAX_UNROLLED_WEIGHT: usize = MAX_WEIGHT / 3;
/// Unrolling stops once this much is inlined, and leaves the rest of the budget to other calls.
const UNROLLING_BUDGET: usize = BUDGET / 4;
/// How many copies of a light block, or taker of blocks, may be around one more.
const MAX_NESTED_BLOCKS: usize = 2;
/// The same for the kernel's. An `each:` within an `each:` is seldom recursion.
const MAX_NESTED_KERNEL_BLOCKS: usize = 4;
/// The same for the kernel's other functions, which recur to go up a chain of parents.
const MAX_NESTED_KERNEL_CALLS: usize = 2;

/// What the rules need to know about a callee.
struct Candidate {
    code: &'static Code,
    weight: usize,
    has_loop: bool,
    is_kernel: bool,
    /// How many copies of it are around the call.
    nesting: usize,
}

fn weight(body: &Body) -> usize {
    let instructions = body.chunk.ops.iter().zip(&body.sites);
    instructions.filter(|(op, site)| op.window().is_some() && site.seen() != 0).count()
}

impl Builder<'_> {
    /// The body of `code`, if its call is to be inlined. The window holds its scope, `self` and the
    /// arguments.
    pub(super) fn body_to_inline(
        &self,
        code: &'static Code,
        window: &[Id],
    ) -> Option<&'static Body> {
        code.linked().filter(|body| self.should_inline(code, body, window))
    }

    /// About how often the current path makes its call, for each run of the compiled function.
    pub(super) fn frequency(&self) -> f32 {
        let Activation { body, frequency, .. } = *self.activation();
        let runs = f32::from(self.site().runs.get().max(1));
        frequency * runs / f32::from(body.calls.get().max(1)) / self.alternatives as f32
    }

    fn should_inline(&self, code: &'static Code, body: &Body, window: &[Id]) -> bool {
        let callee = Candidate {
            code,
            weight: weight(body),
            has_loop: body.chunk.ops.iter().any(|op| matches!(op, Op::Loop { .. })),
            is_kernel: code.function.origin == Origin::Kernel,
            nesting: self.stack.iter().filter(|outer| outer.code == code).count(),
        };
        let takes_arguments = code.function.arity.accepts(window.len() - ARGUMENTS as usize);
        if !takes_arguments || self.is_cold() || !self.has_room(body, callee.weight) {
            false
        } else if self.involves_block(window) {
            callee.nesting <= callee.max_nested_blocks()
        } else if callee.nesting > 0 {
            self.should_unroll(&callee)
        } else {
            callee.is_trivial() || self.is_worth_its_weight(&callee, window)
        }
    }

    fn has_room(&self, body: &Body, weight: usize) -> bool {
        self.stack.len() < MAX_DEPTH
            && self.callee_base() + body.chunk.registers < MAX_EXTENT
            && body.chunk.ops.len() < MAX_INSTRUCTIONS
            && self.inlined + weight <= HARD_BUDGET
            && self.size() <= HARD_SIZE_BUDGET
    }

    /// Whether the callee is a block in a frame that is still virtual, or is given a closure.
    fn involves_block(&self, window: &[Id]) -> bool {
        let scope = self.virtual_cell(window[0]);
        let is_block = scope.is_some_and(|scope| !scope.shape.shape().is_object());
        is_block || window[1..].iter().any(|operand| self.is_closure(*operand))
    }

    fn should_unroll(&self, callee: &Candidate) -> bool {
        let is_first_and_light = callee.nesting == 1
            && callee.weight <= MAX_UNROLLED_WEIGHT
            && self.inlined <= UNROLLING_BUDGET;
        let is_shallow_kernel = callee.is_kernel && callee.nesting <= MAX_NESTED_KERNEL_CALLS;
        !callee.has_loop && (is_first_and_light || is_shallow_kernel)
    }

    fn is_worth_its_weight(&self, callee: &Candidate, window: &[Id]) -> bool {
        let saves_allocation = window.iter().any(|operand| self.is_virtual(*operand));
        // Beside a loop, the cost of the call is nothing.
        if callee.has_loop && !saves_allocation {
            return false;
        }
        // The body of an object can keep that object virtual, however seldom it has run.
        let is_body = callee.code.function.role != Role::Call;
        let is_warm = self.is_eager || callee.code.heat.reaches(WARM);
        if self.is_crowded || !(is_warm || is_body) {
            return false;
        }
        let is_rare = self.frequency() < MIN_FREQUENCY && !self.is_eager;
        if is_rare && !is_body {
            return false;
        }
        let zeal = if saves_allocation || self.loop_depth > 0 { ZEAL } else { 1 };
        let weight = callee.full_weight();
        let size = usize::from(callee.code.heat.size.load(Ordering::Relaxed));
        let is_light = weight <= MAX_WEIGHT * zeal && size <= MAX_CALLEE_SIZE * zeal;
        is_light
            && self.inlined + weight <= BUDGET * zeal
            && self.size() + size <= SIZE_BUDGET * zeal
    }

    /// Where the frame of a function that the current instruction calls would be.
    fn callee_base(&self) -> usize {
        let window = self.op().window().expect("the instruction is a call");
        self.activation().base + window as usize
    }

    /// Builds `body` in place of a call. Each of its returns finishes the current instruction.
    pub(super) fn inline(
        &mut self,
        code: &'static Code,
        body: &'static Body,
        mut window: Vec<Id>,
    ) -> Done {
        let arity = code.function.arity;
        let named = ARGUMENTS as usize + (arity.required + arity.optional) as usize;
        let rest = window.split_off(named.min(window.len()));
        window.resize(named, self.constant(Value::HOLE));
        if arity.rest {
            window.push(self.allocate_table(&rest));
        }
        self.inlined += weight(body).max(1);
        let copy = Key::of((self.activation().copy, self.activation().pc, code));
        self.activate(code, body, self.callee_base(), copy);
        self.state.registers[..window.len()].copy_from_slice(&window);
        self.goto(0);
        let alternatives = std::mem::replace(&mut self.alternatives, 1);
        self.sweep_all();
        self.alternatives = alternatives;
        self.stack.pop();
        Done
    }
}

impl Candidate {
    /// What it inlined when it was compiled on its own, it would inline here as well.
    fn full_weight(&self) -> usize {
        self.weight + usize::from(self.code.heat.inlined.load(Ordering::Relaxed))
    }

    fn is_trivial(&self) -> bool {
        let is_trivial_kernel = self.is_kernel && self.weight <= TRIVIAL_KERNEL_WEIGHT;
        !self.has_loop && (self.full_weight() <= TRIVIAL_WEIGHT || is_trivial_kernel)
    }

    fn max_nested_blocks(&self) -> usize {
        if self.is_kernel {
            MAX_NESTED_KERNEL_BLOCKS
        } else if self.weight <= MAX_UNROLLED_WEIGHT {
            MAX_NESTED_BLOCKS
        } else {
            0
        }
    }
}
