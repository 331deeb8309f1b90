//! Deoptimization: going on in the interpreter when a speculation fails.
//!
//! One compiled frame stands for a stack of interpreter frames, one for each inlined call, and
//! for the cells that it never allocated. An [`Exit`] says how to make them from the machine
//! values that the failing guard saves:
//!
//! ```text
//!   compiled frame at base   ->   base:       outer function, waiting in a call
//!                                 base + w:     inlined callee, waiting in a call
//!                                 base + w':      inlined block, before the failed instruction
//! ```
//!
//! The innermost frame then runs to its end in the interpreter, its result goes to the next, and
//! so on outwards. What the outermost answers is the compiled function's answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ir::assumption::Dependent;
use ir::bytecode::{Pc, Place};
use runtime::code::{Code, Site};
use runtime::compiler::Compiled;
use runtime::execute::{Resumption, resume};
use runtime::heap::cell::Cell;
use runtime::shape::ShapeId;
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;

/// How to make one value of the interpreter's.
#[derive(Clone, Copy)]
pub enum Recipe {
    /// It belongs to no heap.
    Constant(Value),
    /// The saved word at this position is it.
    Word(u32),
    /// That word is an unboxed fraction.
    Fraction(u32),
    /// That word is an unboxed boolean.
    Boolean(u32),
    /// It is the exit's cell at this position.
    Cell(u32),
}

/// One interpreter frame.
pub struct Frame {
    pub code: &'static Code,
    pub pc: Pc,
    /// Its distance from the compiled frame's base.
    pub base: usize,
    /// Its live registers.
    pub registers: Vec<(u16, Recipe)>,
}

/// How to make the interpreter's frames at one point of compiled code.
#[derive(Default)]
pub struct Exit {
    /// The outermost first.
    pub frames: Vec<Frame>,
    /// The shapes and fields of the cells that were still virtual.
    pub cells: Vec<(ShapeId, Vec<Recipe>)>,
    /// What the innermost frame's instruction answered, if it has run.
    pub result: Option<Recipe>,
}

/// Where a guard has left one of the machine values of its exit.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// At this position of the buffer that it has filled.
    Buffer(u32),
    /// In this word of the compiled frame.
    Frame(u32),
}

/// How one guard leaves.
#[derive(PartialEq)]
pub struct Departure {
    /// The address of its [`Exit`].
    pub exit: usize,
    /// The address of its [`Reason`], or zero if no instruction is to blame.
    pub reason: usize,
    /// Where each of the exit's saved words is.
    pub sources: Box<[Source]>,
}

/// What all the guards of one piece of machine code share.
pub struct Owner {
    pub compiled: &'static Compiled,
    /// How many more guards may fail before the code is dropped. The first few failures only
    /// gather feedback, so that one recompilation answers several surprises.
    pub patience: AtomicU32,
}

/// Why a guard failed.
pub struct Reason {
    pub owner: Arc<Owner>,
    pub site: &'static Site,
    pub place: &'static Place,
    pub text: &'static str,
    /// The site's [`Site::seen`] bits when the guard was built.
    pub seen: u16,
    /// Its failures at that time.
    pub failures: u8,
}

impl Reason {
    fn blame(&self) {
        let Owner { compiled, patience } = &*self.owner;
        if compiled.invalid.load(Ordering::Relaxed) {
            return;
        }
        crate::statistics::count_deoptimization(self.place, self.text);
        if patience.fetch_sub(1, Ordering::Relaxed) <= 1 {
            // A site that has learnt something since deserves another try. And all the code that has
            // inlined it fails for one surprise, which must count once.
            if self.site.seen() == self.seen {
                self.site.failures.fetch_max(self.failures.saturating_add(1), Ordering::Relaxed);
            }
            compiled.invalidate();
        }
    }
}

/// Finishes the compiled frame at `base` in the interpreter.
///
/// # Safety
///
/// `buffer` and `base` must be as the guard of the departure with this `number` has left them.
pub unsafe extern "C" fn deoptimize(
    vm: &mut Vm,
    base: *mut Value,
    buffer: *const u64,
    departures: *const Departure,
    number: usize,
) -> Value {
    // SAFETY: the running machine code keeps its departures, and what they point to.
    let (departure, exit, reason) = unsafe {
        let departure = &*departures.add(number);
        let exit: &Exit = &*std::ptr::with_exposed_provenance(departure.exit);
        (departure, exit, std::ptr::with_exposed_provenance::<Reason>(departure.reason).as_ref())
    };
    // SAFETY: the caller's promise. They are copied because the frame is about to be overwritten.
    let read = |source: &Source| unsafe {
        match *source {
            Source::Buffer(position) => buffer.add(position as usize).read(),
            Source::Frame(word) => base.add(word as usize).read().bits(),
        }
    };
    let words: Vec<u64> = departure.sources.iter().map(read).collect();
    if let Some(reason) = reason {
        reason.blame();
    }
    let cells: Vec<Cell> = exit
        .cells
        .iter()
        .map(|(shape, fields)| vm.heap.allocate(*shape, fields.len() + 1))
        .collect();
    // SAFETY: the guard saved a word for each position, and nothing has collected since.
    let value = |vm: &mut Vm, recipe: Recipe| unsafe {
        match recipe {
            Recipe::Constant(value) => value,
            Recipe::Word(at) => Value::from_bits(words[at as usize]),
            Recipe::Fraction(at) => vm.heap.fraction(f64::from_bits(words[at as usize])),
            Recipe::Boolean(at) => (words[at as usize] != 0).into(),
            Recipe::Cell(at) => cells[at as usize].into(),
        }
    };
    for (cell, (_, fields)) in cells.iter().zip(&exit.cells) {
        for (word, recipe) in (1..).zip(fields) {
            let value = value(vm, *recipe);
            // SAFETY: the cell is new, and the builder has noted one value for each of its words.
            unsafe { cell.fill(word, value) };
        }
    }
    for frame in &exit.frames {
        let count = frame.code.linked().map_or(0, |body| body.chunk.registers);
        // SAFETY: one exit's frames span less than `MAX_EXTENT` words, and the stack's margin has
        // room for 30 such spans between two checks of its end. An inner frame
        // overlaps only dead registers of the outer ones. Zero is an integer.
        unsafe {
            base.add(frame.base).write_bytes(0, count);
            for (register, recipe) in &frame.registers {
                base.add(frame.base + *register as usize).write(value(vm, *recipe));
            }
        }
    }
    let mut how =
        exit.result.map_or(Resumption::Before, |recipe| Resumption::After(value(vm, recipe)));
    drop((cells, words));
    let mut result = Value::NIL;
    for (depth, frame) in exit.frames.iter().enumerate().rev() {
        vm.profile_resumption(exit.frames[..=depth].iter().map(|frame| frame.code));
        // SAFETY: the frames inside this one have returned, and its registers are filled.
        result = unsafe { resume(vm, frame.code, base.add(frame.base), frame.pc, how) };
        how = Resumption::After(result);
    }
    result
}
