//! From register code and feedback to a typed graph, in one abstract run.
//!
//! The builder executes instructions on SSA values, along one *path* at a time. The path's [`State`]
//! knows the shapes of values, what memory holds and which conditions have been tested, so repeated
//! guards and loads are never emitted. New frames, closures, tables and objects stay *virtual*, as
//! lists of fields, until something needs their address. That is what lets a block be inlined
//! through `each:` or any other higher-order method: the closure that the callee calls is still
//! known.
//!
//! | module | its job |
//! | --- | --- |
//! | [`flow`], [`merge`], [`loops`] | the order of instructions, and the joining of paths |
//! | [`checks`], [`exits`] | splitting paths, and leaving for the interpreter |
//! | [`facts`], [`cells`] | what a path knows about values, and about memory |
//! | [`instructions`] | what each instruction becomes, with the help of the rest |
//! | [`dispatch`], [`reflection`], [`arithmetic`] | names, sends and operators |
//! | [`calls`], [`inlining`], [`intrinsics`] | calls, and doing without them |

mod arithmetic;
mod calls;
mod cells;
mod checks;
mod dispatch;
mod exits;
mod facts;
mod flow;
mod inlining;
mod instructions;
mod intrinsics;
mod loops;
mod merge;
mod reflection;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ir::Liveness;
use ir::assumption::Assumption;
use ir::bytecode::{ARGUMENTS, Op, Pc};
use ir::ssa::{BlockId, Condition, ExitId, Graph, Id, Instruction, Storage, Type};
use runtime::code::{Body, Code, Site};
use runtime::compiler::{Compiled, Request};
use runtime::profile::{self, Position, Tier};
use runtime::reclaim::Shared;
use runtime::value::raw::Value;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::deopt::{Exit, Owner};
use crate::dump::Labels;
use crate::failure::Failure;
use cells::{Allocation, Known};
use checks::{Coverage, DeadEnd, Done, Flow};
use facts::{Facts, Pure};
use loops::Plan;

/// How often a function is built before it is left to the interpreter. A pass may find out only one
/// more thing about a loop, as when each of many variables is assigned the next.
const MAX_PASSES: usize = 60;
/// Functions with more registers stay in the interpreter, since each path has a copy of them all.
const MAX_REGISTERS: usize = 4000;
/// So do functions with more instructions, since their branches each copy a path.
const MAX_INSTRUCTIONS: usize = 60_000;
/// How many guards may fail in one piece of code before it is dropped.
const PATIENCE: u32 = 6;
/// After this many recompilations for one site, it is compiled without speculation.
const MAX_FAILURES: u8 = 3;

/// A graph, and what its machine code refers to.
pub struct Unit {
    pub request: Request,
    pub graph: Graph,
    /// How many words of its frame hold values when it is entered.
    pub given_words: u32,
    /// The machine code is invalidated when one of these breaks.
    pub assumptions: Vec<Assumption>,
    /// The transient things that it was built from.
    pub uses: Vec<Shared>,
    pub data: Data,
    pub labels: Labels,
}

/// What machine code holds the addresses of.
pub struct Data {
    exits: Box<[Exit]>,
    _kept: Vec<Box<dyn Send>>,
}

impl Unit {
    pub fn exit(&self, exit: ExitId) -> &Exit {
        &self.data.exits[exit.0 as usize]
    }
}

/// What is known at one point of one path.
#[derive(Clone, Default)]
struct State {
    /// The block that the path's next instruction goes into.
    block: BlockId,
    /// The innermost function's registers, then what is being thrown and its token.
    registers: Vec<Id>,
    /// The cells that this function has made.
    allocations: FxHashMap<Id, Allocation>,
    facts: FxHashMap<Id, Facts>,
    /// The words that have been loaded or stored, and cannot have changed since.
    memory: FxHashMap<Storage, Known>,
    /// The outcomes of the conditions that have been tested.
    truths: FxHashMap<Condition, bool>,
    /// The results of pure operations.
    results: FxHashMap<Pure, Id>,
    /// An exit from which the interpreter can repeat everything up to here.
    checkpoint: Option<ExitId>,
}

/// The function being compiled, or one that is inlined into it.
struct Activation {
    code: &'static Code,
    body: &'static Body,
    liveness: Rc<Liveness>,
    /// Where its frame would be, from that of the outermost.
    base: usize,
    /// The instruction being built, or the call that it waits in.
    pc: Pc,
    /// Its registers, while it waits for an inlined call.
    registers: Vec<Id>,
    /// The paths that have reached instructions which are still to be run.
    pending: BTreeMap<Pc, Vec<State>>,
    /// About how often it is called for each run of the function being compiled.
    frequency: f32,
    /// Tells this copy of the code from the others that inlining and peeling make.
    copy: Key,
}

/// Names a copy of code, a loop or an allocation in the same way in every pass, as an [`Id`] cannot.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Key(u64);

impl Key {
    fn of(parts: impl Hash) -> Key {
        Key(FxBuildHasher.hash_one(parts))
    }
}

/// What outlasts a pass.
#[derive(Default)]
struct Retained {
    plans: FxHashMap<Key, Plan>,
    liveness: FxHashMap<&'static Code, Rc<Liveness>>,
    /// The transient things that any pass has read.
    uses: FxHashSet<Shared>,
}

/// One pass over a function.
struct Builder<'a> {
    retained: &'a mut Retained,
    owner: Arc<Owner>,
    /// Whether code is compiled before it has had the time to become warm.
    is_eager: bool,

    graph: Graph,
    labels: Labels,
    exits: Vec<Exit>,
    assumptions: Vec<Assumption>,
    /// What the machine code holds the addresses of.
    kept: Vec<Box<dyn Send>>,
    constants: FxHashMap<(u64, Type), Id>,

    /// The current path.
    state: State,
    /// The function being compiled, then those that are being inlined.
    stack: Vec<Activation>,
    /// Where a failed check goes, if not to the interpreter.
    miss: Option<BlockId>,
    /// How many imported methods are being followed.
    delegations: usize,
    /// How many loops are around the current instruction.
    loop_depth: usize,
    /// Whether this is one of many alternatives of a site.
    is_crowded: bool,
    /// How many alternatives the current instruction has.
    alternatives: usize,

    /// The weight of what has been inlined.
    inlined: usize,
    /// How many calls have been emitted, outside cold blocks.
    calls: usize,
    /// How many loops have been emitted.
    loops: usize,
    /// Whether a plan has changed, so that this pass is of no use.
    unsettled: bool,
}

/// The graph for a request, or why there is none.
pub fn build(compiled: &'static Compiled, eager: bool) -> Result<Unit, Failure> {
    let request = compiled.request;
    let body = request.code.linked().ok_or_else(|| Failure::fault("it has not run"))?;
    if body.chunk.registers > MAX_REGISTERS || body.chunk.ops.len() > MAX_INSTRUCTIONS {
        return Err(Failure::Refused("it is too big"));
    }
    let patience = AtomicU32::new(if eager { 1 } else { PATIENCE });
    let owner = Arc::new(Owner { compiled, patience });
    let mut retained = Retained::default();
    for _ in 0..MAX_PASSES {
        let plans_before = retained.plans.clone();
        let mut builder = Builder::new(&mut retained, owner.clone(), eager);
        builder.whole_function(request, body);
        if !builder.unsettled {
            return Ok(builder.into_unit(request));
        }
        if retained.plans == plans_before {
            return Err(Failure::fault("a pass contradicts a loop's plan without correcting it"));
        }
    }
    Err(Failure::Refused("its loops need too many passes"))
}

/// How many registers the interpreter has filled when it hands over.
fn given_words(request: Request) -> usize {
    match (request.at_loop, request.code.linked()) {
        (Some(_), Some(body)) => body.chunk.registers,
        _ => ARGUMENTS as usize + request.code.function.arity.parameters() as usize,
    }
}

impl<'a> Builder<'a> {
    fn new(retained: &'a mut Retained, owner: Arc<Owner>, is_eager: bool) -> Builder<'a> {
        Builder {
            retained,
            owner,
            is_eager,
            graph: Graph::default(),
            labels: Labels::default(),
            exits: Vec::new(),
            assumptions: Vec::new(),
            kept: Vec::new(),
            constants: FxHashMap::default(),
            state: State::default(),
            stack: Vec::new(),
            miss: None,
            delegations: 0,
            loop_depth: 0,
            is_crowded: false,
            alternatives: 1,
            inlined: 0,
            calls: 0,
            loops: 0,
            unsettled: false,
        }
    }

    fn into_unit(mut self, request: Request) -> Unit {
        request.heat().inlined.store(self.inlined as u16, Ordering::Relaxed);
        let size = u16::try_from(self.size()).unwrap_or(u16::MAX);
        request.heat().size.store(size, Ordering::Relaxed);
        self.graph.remove_dead_code();
        self.graph.select_without_branches();
        Unit {
            request,
            graph: self.graph,
            given_words: given_words(request) as u32,
            assumptions: self.assumptions,
            uses: self.retained.uses.drain().collect(),
            data: Data { exits: self.exits.into(), _kept: self.kept },
            labels: self.labels,
        }
    }

    fn activation(&self) -> &Activation {
        self.stack.last().expect("the outermost function")
    }

    fn activation_mut(&mut self) -> &mut Activation {
        self.stack.last_mut().expect("the outermost function")
    }

    /// The current instruction.
    fn op(&self) -> Op {
        let Activation { body, pc, .. } = *self.activation();
        body.chunk.ops[pc as usize]
    }

    /// What the current instruction has seen in the interpreter.
    fn site(&self) -> &'static Site {
        let Activation { body, pc, .. } = *self.activation();
        &body.sites[pc as usize]
    }

    /// Whether the current instruction has noted any of these [`runtime::code::seen`] bits.
    fn has_seen(&self, bits: u16) -> bool {
        self.site().seen() & bits != 0
    }

    /// How often machine code has been dropped for a guard of the current instruction.
    fn failures(&self) -> u8 {
        self.site().failures.load(Ordering::Relaxed)
    }

    /// Whether that has happened at all. The boldest speculations are not tried twice.
    fn has_failed(&self) -> bool {
        self.failures() > 0
    }

    /// Whether speculation has failed here too often to be tried again.
    fn is_distrusted(&self) -> bool {
        self.failures() >= MAX_FAILURES
    }

    /// A measure of the machine code so far, and of the time that Cranelift will take over it.
    fn size(&self) -> usize {
        self.graph.instructions.len() + self.graph.blocks.len()
    }

    /// Whether the current path is expected not to run.
    fn is_cold(&self) -> bool {
        self.graph[self.state.block].cold
    }

    fn emit(&mut self, instruction: Instruction, kind: Type) -> Id {
        let id = self.graph.define(instruction, kind);
        self.graph[self.state.block].instructions.push(id);
        if profile::is_enabled() {
            let calls = self.stack.iter().map(|activation| activation.code);
            let position = Position::inside(calls, Tier::Compiled);
            self.labels.positions.extend(position.map(|position| (id, position)));
        }
        id
    }

    /// Emits a call. A dump says that it calls `label`.
    fn emit_call(&mut self, label: &'static str, call: Instruction, kind: Type) -> Id {
        let id = self.emit(call, kind);
        self.labels.callees.insert(id, label);
        id
    }

    fn bits(&mut self, bits: u64, kind: Type) -> Id {
        let define = || self.graph.define(Instruction::Constant(bits), kind);
        *self.constants.entry((bits, kind)).or_insert_with(define)
    }

    /// A value that belongs to no heap.
    fn constant(&mut self, value: impl Into<Value>) -> Id {
        let value = value.into();
        self.depend(value);
        if value.as_small().is_some() {
            self.bits(value.bits(), Type::Integer)
        } else if let Some(x) = value.as_fraction() {
            self.bits(x.to_bits(), Type::Fraction)
        } else if let Some(truth) = value.as_boolean() {
            self.bits(truth.into(), Type::Boolean)
        } else {
            self.bits(value.bits(), Type::Value)
        }
    }

    /// The value of a constant, unless it is an unboxed fraction.
    fn value_of(&self, id: Id) -> Option<Value> {
        let bits = self.graph.constant(id)?;
        match self.graph.kind(id) {
            Type::Boolean => Some((bits != 0).into()),
            // SAFETY: constants of these types are made only from values that belong to no heap.
            Type::Value | Type::Integer => Some(unsafe { Value::from_bits(bits) }),
            Type::Fraction | Type::Raw => None,
        }
    }

    /// Notes that the machine code must go when `thing` does. Whatever is read from feedback must
    /// come through here. What such a thing leads to lives at least as long, and need not.
    fn depend(&mut self, thing: impl Into<Shared>) {
        let thing = thing.into();
        if thing.is_transient() {
            self.retained.uses.insert(thing);
        }
    }

    /// Relies on `assumption` if it holds, and says whether it does.
    fn assume(&mut self, assumption: Assumption) -> bool {
        let holds = assumption.holds();
        if holds {
            self.assumptions.push(assumption);
        }
        holds
    }

    /// The address of `data`, which lives as long as the machine code.
    fn keep<T: Send + 'static>(&mut self, data: T) -> usize {
        let data = Box::new(data);
        let address = std::ptr::from_ref(&*data).expose_provenance();
        self.kept.push(data);
        address
    }
}
