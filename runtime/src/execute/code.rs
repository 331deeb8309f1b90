//! A function as the runtime holds it: its entry point, its linked code and its feedback.

mod forget;
#[cfg(all(test, feature = "loom"))]
mod models;

use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

use frontend::transient::Roll;
use ir::bytecode::{Chunk, Constant, Op, Place};
use ir::scope::Binding;
use ir::{Function, Variant};
use parking_lot::{Mutex, RwLock};

use crate::atomics::{AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering};
use crate::execute::builtins::{self, Callee};
use crate::execute::{self, Route};
use crate::object::heap::{Heap, share};
use crate::object::shape::{Shape, ShapeId, Traits};
use crate::object::value::Value;
use crate::vm::raw::Vm;

pub(crate) use forget::{clear_sites, forget};

/// How every function is called: with its registers at the second argument, and the number of
/// arguments among them. It answers [`Value::THROWN`] when it unwinds.
pub type Entry = unsafe extern "C" fn(*mut Vm, *mut Value, usize, &'static Code) -> Value;

/// The most registers that any function has had.
pub(crate) static WIDEST_FRAME: AtomicUsize = AtomicUsize::new(16);

static ALL: Roll<&'static Code> = Roll::new();

/// A function that can be called. All actors share it.
#[repr(C)]
pub struct Code {
    /// An [`Entry`]: the interpreter, or machine code.
    pub entry: AtomicPtr<()>,
    /// The function.
    pub function: &'static Function,
    /// When to compile it.
    pub heat: Heat,
    /// The number of its position in a profile, or zero until one is needed.
    pub(super) position: AtomicU32,
    body: OnceLock<Body>,
    closure_shape: OnceLock<ShapeId>,
    /// The empty shapes of the objects that this was the body of.
    instances: RwLock<Vec<&'static Shape>>,
}

/// Counts the runs of a function or the iterations of a loop.
#[derive(Default)]
pub struct Heat {
    pub(crate) count: AtomicU32,
    /// How often it was handed to the compiler.
    pub attempts: AtomicU8,
    /// For the compiler: how much it inlined here last time.
    pub inlined: AtomicU16,
    /// For the compiler: the size of its last graph.
    pub size: AtomicU16,
}

/// A count that stops at its limit, so that threads soon stop writing it. It may miss some.
#[derive(Default)]
pub struct Tally(AtomicU16);

impl Tally {
    #[inline]
    pub(crate) fn add_one(&self) {
        if let Some(next) = self.get().checked_add(1) {
            self.0.store(next, Ordering::Relaxed);
        }
    }

    /// The count so far.
    #[inline]
    pub fn get(&self) -> u16 {
        self.0.load(Ordering::Relaxed)
    }
}

/// What is made when a function first runs.
pub struct Body {
    /// The instructions.
    pub chunk: Chunk,
    /// The values of the chunk's constants.
    pub constants: Box<[Value]>,
    /// For each of the chunk's references, the method or built-in that it is bound to.
    pub callees: Box<[Option<Callee>]>,
    /// For each instruction, what it has seen.
    pub sites: Box<[Site]>,
    /// How often the interpreter has been called for it.
    pub calls: Tally,
}

/// How many routes a site remembers before it counts as megamorphic.
pub const MAX_ROUTES: usize = 16;

/// The inline cache and type feedback of one instruction.
///
/// Threads update it without locks. A lost update costs a lookup or a deoptimization, never a
/// wrong result, since everything here is checked before it is used.
#[derive(Default)]
pub struct Site {
    seen: AtomicU16,
    /// How often the interpreter has made a call or looked for one here, or gone on past a conditional.
    pub runs: Tally,
    /// How often a conditional has jumped.
    pub jumps: Tally,
    /// How often compiled code has failed a guard here.
    pub failures: AtomicU8,
    /// For a loop, when to compile it.
    pub heat: Heat,
    /// A word whose meaning depends on the instruction: two closure shapes for a call, a shape
    /// transition for a declaration, or the machine code of a loop.
    pub(crate) word: AtomicU64,
    /// Zero, or the complement of the first value that a variable had here.
    value: AtomicU64,
    pub(crate) first: AtomicPtr<Route>,
    more: OnceLock<Box<[AtomicPtr<Route>; MAX_ROUTES - 1]>>,
}

/// The bits of [`Site::seen`].
pub mod seen {
    /// The instruction ran; a conditional went on to the next one.
    pub const RUN: u16 = 1;
    /// A conditional jumped.
    pub const JUMP: u16 = 1 << 1;
    /// A condition was not a boolean, or a name had to be searched for.
    pub const ODD: u16 = 1 << 2;
    /// Both operands were small integers.
    pub const INTEGERS: u16 = 1 << 3;
    /// Both were fractions.
    pub const FRACTIONS: u16 = 1 << 4;
    /// The left was a small integer and the right a fraction.
    pub const INTEGER_FRACTION: u16 = 1 << 5;
    /// The left was a fraction and the right a small integer.
    pub const FRACTION_INTEGER: u16 = 1 << 6;
    /// A table was indexed within its bounds.
    pub const ELEMENT: u16 = 1 << 7;
    /// The site has seen more receivers than it remembers.
    pub const MANY_ROUTES: u16 = 1 << 8;
    /// It has called more closures than it remembers, or something that is no closure.
    pub const MANY_CALLEES: u16 = 1 << 9;
    /// It has called something that is no closure.
    pub const OTHER_CALLEES: u16 = 1 << 12;
    /// An unwinding passed through.
    pub const THROW: u16 = 1 << 10;
    /// A variable has had more than one value, or one that code cannot hold.
    pub const MANY_VALUES: u16 = 1 << 11;
}

impl Site {
    /// The word whose meaning depends on the instruction.
    pub fn word(&self) -> u64 {
        self.word.load(Ordering::Acquire)
    }

    /// The union of the [`seen`] bits that were noted.
    #[inline]
    pub fn seen(&self) -> u16 {
        self.seen.load(Ordering::Relaxed)
    }

    /// Adds [`seen`] bits. It writes only on a change, so that threads can share the cache line.
    #[inline]
    pub fn note(&self, bits: u16) {
        if self.seen() & bits != bits {
            self.seen.fetch_or(bits, Ordering::Relaxed);
        }
    }

    #[inline]
    pub(crate) fn note_run(&self) {
        self.note(seen::RUN);
        self.runs.add_one();
    }

    /// Notes which way a conditional has gone.
    #[inline]
    pub(crate) fn note_way(&self, jumps: bool) {
        if jumps {
            self.note(seen::JUMP);
            self.jumps.add_one();
        } else {
            self.note_run();
        }
    }

    #[inline]
    fn entries(&self) -> impl Iterator<Item = &AtomicPtr<Route>> {
        [&self.first].into_iter().chain(self.more.get().into_iter().flat_map(|more| more.iter()))
    }

    /// The routes that it remembers, oldest first.
    #[inline]
    pub fn routes(&self) -> impl Iterator<Item = &'static Route> {
        // SAFETY: the entries are null or routes, which are taken out before they are freed.
        self.entries().map_while(|entry| unsafe { entry.load(Ordering::Acquire).as_ref() })
    }

    pub(crate) fn remember(&self, route: &'static Route) {
        let claim = |entry: &AtomicPtr<Route>| {
            let new = ptr::from_ref(route).cast_mut();
            entry
                .compare_exchange(ptr::null_mut(), new, Ordering::AcqRel, Ordering::Relaxed)
                .is_ok()
        };
        if self.seen() & seen::MANY_ROUTES == 0
            && !claim(&self.first)
            && !self.more.get_or_init(Box::default).iter().any(claim)
        {
            self.note(seen::MANY_ROUTES);
        }
    }

    /// The shapes of the closures that it has called.
    pub fn callees(&self) -> impl Iterator<Item = ShapeId> {
        let word = self.word.load(Ordering::Acquire);
        [word as u32, (word >> 32) as u32].into_iter().filter(|id| *id != 0).map(ShapeId)
    }

    #[inline]
    pub(crate) fn note_callee(&self, ShapeId(id): ShapeId) {
        let word = self.word.load(Ordering::Relaxed);
        if word as u32 != id && (word >> 32) as u32 != id {
            match word >> 32 {
                // A plain store could put back a shape that a reclamation has just taken out.
                0 => {
                    let both = word << 32 | u64::from(id);
                    _ = self.word.compare_exchange(
                        word,
                        both,
                        Ordering::Release,
                        Ordering::Relaxed,
                    );
                }
                _ => self.note(seen::MANY_CALLEES),
            }
        }
    }

    /// The one immediate value that a variable has had here.
    pub fn constant(&self) -> Option<Value> {
        self.first_value().filter(|_| self.seen() & seen::MANY_VALUES == 0)
    }

    fn first_value(&self) -> Option<Value> {
        // A symbol, a tag or a function is an immediate value too, and leads to memory.
        let word = self.value.load(Ordering::Acquire);
        // SAFETY: `note_value` stores only immediate values, and one is taken out before it is freed.
        (word != 0).then(|| unsafe { Value::from_bits(!word) })
    }

    #[inline]
    pub(crate) fn note_value(&self, value: Value) {
        match self.value.load(Ordering::Relaxed) {
            word if word == !value.bits() => {}
            0 if !value.is_pointer() => self.value.store(!value.bits(), Ordering::Release),
            _ => self.note(seen::MANY_VALUES),
        }
    }
}

impl Code {
    /// The one `Code` of `function`.
    #[inline]
    pub fn of(function: &'static Function) -> &'static Code {
        let attached = function.attachment.load(Ordering::Acquire).cast::<Code>();
        // SAFETY: only `attach` sets the attachment, to a `Code` in the function's own arena.
        unsafe { attached.as_ref() }.unwrap_or_else(|| Code::attach(function))
    }

    #[cold]
    fn attach(function: &'static Function) -> &'static Code {
        static ATTACHING: Mutex<()> = Mutex::new(());
        let attaching = ATTACHING.lock();
        if function.attachment.load(Ordering::Acquire).is_null() {
            let (heat, position, body, closure_shape, instances) = Default::default();
            let entry = AtomicPtr::new(execute::interpreter_of(function) as *mut ());
            let code = function.arena.own(Code {
                entry,
                function,
                heat,
                position,
                body,
                closure_shape,
                instances,
            });
            function.attachment.store(ptr::from_ref(code).cast_mut().cast(), Ordering::Release);
            ALL.add(code);
        }
        drop(attaching);
        Code::of(function)
    }

    /// Whether it can be freed.
    #[inline]
    pub fn is_transient(&self) -> bool {
        self.function.arena.is_transient()
    }

    /// The same code, run in another way.
    pub fn variant(&self, variant: Variant) -> &'static Code {
        Code::of(self.function.variant(variant, builtins::get()))
    }

    /// The shape of its closures.
    #[inline]
    pub fn closure_shape(&'static self) -> ShapeId {
        *self.closure_shape.get_or_init(|| Shape::closure(self.function).id)
    }

    /// Its linked code, if it has run.
    #[inline]
    pub fn linked(&self) -> Option<&Body> {
        self.body.get()
    }

    /// Its linked code. `heap` serves to build the literals.
    #[inline]
    pub(crate) fn body(&self, heap: &mut Heap) -> &Body {
        self.body.get_or_init(|| {
            let builtins = builtins::get();
            let (chunk, arena) = (ir::lower(self.function, builtins), self.function.arena);
            arena.count(chunk.ops.len() * 2 * size_of::<(Op, Place, Site)>());
            WIDEST_FRAME.fetch_max(chunk.registers, Ordering::Relaxed);
            let constants = chunk.constants.iter().map(|constant| match constant {
                Constant::Nil => Value::NIL,
                Constant::Boolean(truth) => (*truth).into(),
                Constant::Root => Value::ROOT,
                Constant::Literal(node) => {
                    share(crate::execute::syntax::leaf(heap, node).unwrap_or_default(), arena)
                }
                Constant::Function(function) => Code::of(function).into(),
            });
            let callees = chunk.references.iter().map(|reference| match reference.binding {
                Binding::Method { function, .. } => Some(Callee::Code(Code::of(function))),
                Binding::Builtin => builtins.function(reference.name),
                _ => None,
            });
            let sites = chunk.ops.iter().map(|_| Site::default()).collect();
            Body {
                constants: constants.collect(),
                callees: callees.collect(),
                sites,
                chunk,
                calls: Tally::default(),
            }
        })
    }

    /// The empty shapes of the objects that this has been the body of.
    pub fn instances(&self) -> Vec<&'static Shape> {
        self.instances.read().clone()
    }

    /// The empty shape of an object with this body and the traits that `matches` recognises,
    /// unless there is no room for it.
    pub fn instance(
        &self,
        matches: impl Fn(&Traits) -> bool,
        traits: impl FnOnce() -> Traits,
    ) -> Option<&'static Shape> {
        let known = self.instances.read().iter().copied().find(|shape| matches(shape.traits));
        if let Some(known) = known {
            known.stamp.touch();
            return Some(known);
        }
        if !Shape::has_room() {
            return None;
        }
        let shape = Shape::empty(self.function.object_layout(builtins::get()), traits());
        let mut instances = self.instances.write();
        if instances.len() < MAX_ROUTES && !instances.contains(&shape) {
            instances.push(shape);
        }
        Some(shape)
    }
}

impl From<&'static Code> for Value {
    fn from(code: &'static Code) -> Value {
        code.function.into()
    }
}

impl Value {
    /// The code of the function that it stands for.
    #[doc(hidden)]
    #[inline]
    pub fn as_code(self) -> Option<&'static Code> {
        self.as_function().map(Code::of)
    }
}

impl PartialEq for Code {
    fn eq(&self, other: &Code) -> bool {
        ptr::eq(self, other)
    }
}

impl Eq for Code {}

impl std::hash::Hash for Code {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        ptr::hash(self, state);
    }
}
