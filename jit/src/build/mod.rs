//! From register code and feedback to a typed graph, in one abstract run.
//!
//! The builder executes instructions on SSA values. Its [`State`] knows the shapes of values, what
//! memory holds and which conditions have been tested, so repeated guards and loads are never
//! emitted. New frames, closures, tables and objects stay *virtual*, as lists of fields, until
//! something needs their address. That is what lets a block be inlined through `each:` or any
//! other higher-order method: the closure that the callee calls is still known.
//!
//! Loops are built optimistically. Whatever a back edge contradicts is noted in the loop's
//! [`Plan`], and the whole function is built again, until no plan changes. Peeling the first
//! iteration off an inner loop moves its invariant guards and loads out of it.

mod arithmetic;
mod calls;
mod cells;
mod dispatch;
mod exits;
mod facts;
mod flow;
mod instructions;
mod intrinsics;
mod merge;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ir::Liveness;
use ir::assumption::Assumption;
use ir::bytecode::Pc;
use ir::ssa::{BlockId, Condition, ExitId, Graph, Id, Instruction, Place, Type};
use runtime::code::{Body, Code, Site};
use runtime::compiler::{Compiled, Request};
use runtime::reclaim::Shared;
use runtime::value::Value;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::deopt::{Exit, Owner};
use crate::dump::Labels;
use crate::failure::Failure;
use cells::{Known, Object};
use facts::Facts;
use flow::Plan;

/// How often a function is built before it is left to the interpreter. A pass may find out only one
/// more thing about a loop, as when each of many variables is assigned the next.
const MAX_PASSES: usize = 60;
/// Functions with more registers or instructions stay in the interpreter: the builder's state
/// grows with the one, and is copied at branches that grow with the other.
const MAX_REGISTERS: usize = 4000;
const MAX_INSTRUCTIONS: usize = 60_000;
/// A function that has run less often than this is not inlined to save a call.
const WARM: u32 = 40;
/// How many guards may fail in one piece of code before it is dropped.
const PATIENCE: u32 = 6;
/// After this many recompilations for one site, it is compiled without speculation.
const MAX_FAILURES: u8 = 3;

/// A graph, and what its machine code refers to.
pub struct Unit {
    pub request: Request,
    pub graph: Graph,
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

/// The current path has ended, or has been handed on.
struct Ended;

type Flow<T = ()> = Result<T, Ended>;

/// What is known at one point of one path.
#[derive(Clone)]
struct State {
    block: BlockId,
    /// The innermost function's registers, then what is being thrown and its token.
    registers: Vec<Id>,
    objects: FxHashMap<Id, Object>,
    facts: FxHashMap<Id, Facts>,
    memory: FxHashMap<Place, Known>,
    truths: FxHashMap<Condition, bool>,
    /// The results of pure operations.
    results: FxHashMap<facts::Pure, Id>,
    /// An exit from which the interpreter can repeat everything up to here.
    checkpoint: Option<ExitId>,
}

impl Default for State {
    fn default() -> State {
        let (registers, objects, facts, memory, truths, results, checkpoint) = Default::default();
        State { block: BlockId(0), registers, objects, facts, memory, truths, results, checkpoint }
    }
}

/// The function being compiled, or one that is inlined into it.
struct Activation {
    code: &'static Code,
    body: &'static Body,
    liveness: Rc<Liveness>,
    /// Where its frame would be, from that of the outermost.
    base: usize,
    pc: Pc,
    /// Its registers, while it waits for an inlined call.
    registers: Vec<Id>,
    /// The paths that have reached instructions which are still to be run.
    pending: BTreeMap<Pc, Vec<State>>,
    /// Identifies this copy of the code across passes.
    context: u64,
}

/// What outlasts a pass.
#[derive(Default)]
struct Memory {
    plans: FxHashMap<u64, Plan>,
    liveness: FxHashMap<&'static Code, Rc<Liveness>>,
    uses: FxHashSet<Shared>,
}

struct Builder<'a> {
    memory: &'a mut Memory,
    owner: Arc<Owner>,
    graph: Graph,
    labels: Labels,
    exits: Vec<Exit>,
    assumptions: Vec<Assumption>,
    /// What the machine code holds the addresses of.
    kept: Vec<Box<dyn Send>>,
    constants: FxHashMap<(u64, Type), Id>,
    state: State,
    stack: Vec<Activation>,
    /// Where a failed check goes, if not to the interpreter.
    miss: Option<BlockId>,
    /// The weight of what has been inlined.
    inlined: usize,
    /// How many imported methods are being followed.
    delegations: usize,
    /// How many loops are around the current instruction.
    loop_depth: usize,
    /// Whether this is one of many alternatives of a site.
    crowded: bool,
    /// How many runs show that a function is worth inlining.
    warm: u32,
    /// How many calls and loops have been emitted.
    calls: usize,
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
    let mut memory = Memory::default();
    for _ in 0..MAX_PASSES {
        let plans_before = memory.plans.clone();
        let mut builder = Builder::new(&mut memory, owner.clone(), eager);
        builder.whole_function(request, body);
        if !builder.unsettled {
            return Ok(builder.into_unit(request));
        }
        if memory.plans == plans_before {
            return Err(Failure::fault(
                "a pass contradicts the plan of a loop, and leaves it as it is",
            ));
        }
    }
    Err(Failure::Refused("its loops need too many passes"))
}

impl<'a> Builder<'a> {
    fn new(memory: &'a mut Memory, owner: Arc<Owner>, eager: bool) -> Builder<'a> {
        Builder {
            memory,
            owner,
            graph: Graph::default(),
            labels: Labels::default(),
            exits: Vec::new(),
            assumptions: Vec::new(),
            kept: Vec::new(),
            constants: FxHashMap::default(),
            state: State::default(),
            stack: Vec::new(),
            miss: None,
            inlined: 0,
            delegations: 0,
            loop_depth: 0,
            crowded: false,
            warm: if eager { 0 } else { WARM },
            calls: 0,
            loops: 0,
            unsettled: false,
        }
    }

    fn into_unit(mut self, request: Request) -> Unit {
        request.heat().inlined.store(self.inlined as u16, Ordering::Relaxed);
        self.graph.remove_dead_code();
        Unit {
            request,
            graph: self.graph,
            assumptions: self.assumptions,
            uses: self.memory.uses.drain().collect(),
            data: Data { exits: self.exits.into(), _kept: self.kept },
            labels: self.labels,
        }
    }
}

fn key(parts: impl Hash) -> u64 {
    FxBuildHasher.hash_one(parts)
}

impl Builder<'_> {
    fn activation(&self) -> &Activation {
        self.stack.last().expect("the outermost function")
    }

    fn activation_mut(&mut self) -> &mut Activation {
        self.stack.last_mut().expect("the outermost function")
    }

    fn site(&self) -> &'static Site {
        let Activation { body, pc, .. } = *self.activation();
        &body.sites[pc as usize]
    }

    fn failures(&self) -> u8 {
        self.site().failures.load(Ordering::Relaxed)
    }

    /// Whether speculation has failed here too often to be tried again.
    fn is_distrusted(&self) -> bool {
        self.failures() >= MAX_FAILURES
    }

    fn emit(&mut self, instruction: Instruction, kind: Type) -> Id {
        let id = self.graph.define(instruction, kind);
        self.graph[self.state.block].instructions.push(id);
        id
    }

    /// Emits a call. A dump says that it calls `label`.
    fn emit_call(&mut self, label: &'static str, call: Instruction, kind: Type) -> Id {
        let id = self.emit(call, kind);
        self.labels.callees.insert(id, label);
        id
    }

    fn bits(&mut self, bits: u64, kind: Type) -> Id {
        *self
            .constants
            .entry((bits, kind))
            .or_insert_with(|| self.graph.define(Instruction::Constant(bits), kind))
    }

    /// A value that belongs to no heap.
    fn constant(&mut self, value: impl Into<Value>) -> Id {
        let value = value.into();
        self.depend(value);
        match (value.as_small(), value.as_fraction(), value.as_boolean()) {
            (Some(_), ..) => self.bits(value.bits(), Type::Integer),
            (_, Some(x), _) => self.bits(x.to_bits(), Type::Fraction),
            (.., Some(truth)) => self.bits(truth.into(), Type::Boolean),
            _ => self.bits(value.bits(), Type::Value),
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
        self.memory.uses.extend(Some(thing.into()).filter(|thing| thing.is_transient()));
    }

    /// Relies on `assumption` if it holds.
    fn assume(&mut self, assumption: Assumption) -> bool {
        let holds = assumption.holds();
        self.assumptions.extend(holds.then_some(assumption));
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
