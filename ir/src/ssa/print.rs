//! The text of a graph, for `--dump-ir` and for tests.
//!
//! It holds no address and no number that depends on what else the process has run. Values are
//! numbered in the order in which they are shown, and constants are written in place.

use std::fmt;

use rustc_hash::FxHashMap;

use super::{
    CallTarget, Comparison, Condition, ExitId, Graph, Id, Instruction, Storage, Terminator, Type,
};

/// Names for the things that a graph holds only as numbers.
pub trait Legend {
    /// A constant value word.
    fn value(&self, bits: u64) -> String;
    /// The shape with this number.
    fn shape(&self, number: u32) -> String;
    /// What the instruction `call` calls.
    fn callee(&self, call: Id) -> &str;
    /// The reason of a guard or an exit.
    fn reason(&self, reason: usize) -> &str;
    /// The word at this offset of the worker's state.
    fn vm_word(&self, offset: i32) -> String;
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl Graph {
    /// Shows the blocks, with an instruction on each line.
    pub fn display<'a>(&'a self, legend: &'a dyn Legend) -> impl fmt::Display + 'a {
        let mut numbers = FxHashMap::default();
        for block in &self.blocks {
            for &id in block.parameters.iter().chain(&block.instructions) {
                if self.has_result(id) {
                    numbers.insert(id, numbers.len());
                }
            }
        }
        Listing { graph: self, legend, numbers }
    }

    fn has_result(&self, id: Id) -> bool {
        self.kind(id) != Type::Raw
            || matches!(
                self[id],
                Instruction::Parameter
                    | Instruction::Load(_)
                    | Instruction::Reserve(_)
                    | Instruction::Unary(..)
            )
    }
}

struct Listing<'a> {
    graph: &'a Graph,
    legend: &'a dyn Legend,
    /// The number that each value is shown with.
    numbers: FxHashMap<Id, usize>,
}

impl fmt::Display for Listing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, block) in self.graph.blocks.iter().enumerate() {
            let Some(terminator) = self.terminator(&block.terminator) else { continue };
            let parameters: Vec<_> = block.parameters.iter().map(|id| self.typed(*id)).collect();
            let cold = if block.cold { " cold" } else { "" };
            writeln!(f, "block {index}({}){cold}", parameters.join(", "))?;
            for &id in &block.instructions {
                if self.graph.has_result(id) {
                    writeln!(f, "  {} = {}", self.typed(id), self.instruction(id))?;
                } else {
                    writeln!(f, "  {}", self.instruction(id))?;
                }
            }
            writeln!(f, "  {terminator}")?;
        }
        Ok(())
    }
}

impl Listing<'_> {
    fn value(&self, id: Id) -> String {
        match (self.graph.constant(id), self.graph.kind(id)) {
            (Some(bits), Type::Value | Type::Integer) => self.legend.value(bits),
            (Some(bits), Type::Fraction) => format!("{:?}", f64::from_bits(bits)),
            (Some(bits), Type::Boolean) => (bits != 0).to_string(),
            (Some(0), Type::Raw) => "0".into(),
            (Some(_), Type::Raw) => "an address".into(),
            // A value that is in no block would be a fault of the builder, which should be seen.
            (None, _) => self.numbers.get(&id).map_or("?".into(), |number| format!("v{number}")),
        }
    }

    fn typed(&self, id: Id) -> String {
        format!("{}: {:?}", self.value(id), self.graph.kind(id))
    }

    fn values(&self, ids: &[Id]) -> String {
        ids.iter().map(|id| self.value(*id)).collect::<Vec<_>>().join(", ")
    }

    fn exit(&self, exit: ExitId) -> String {
        format!("exit({})", self.values(&self.graph[exit]))
    }

    fn storage(&self, storage: Storage) -> String {
        match storage {
            Storage::Word(cell, word) => format!("{}.{word}", self.value(cell)),
            Storage::Element(table, index) => {
                format!("{}[{}]", self.value(table), self.value(index))
            }
            Storage::Vm(offset) => self.legend.vm_word(offset),
            Storage::Register(register) => format!("r{register}"),
        }
    }

    fn condition(&self, condition: Condition) -> String {
        let value = |id| self.value(id);
        match condition {
            Condition::True(id) => value(id),
            Condition::Same(a, b) => format!("{} is {}", value(a), value(b)),
            Condition::Integers(comparison, a, b) | Condition::Fractions(comparison, a, b) => {
                let sign = match comparison {
                    Comparison::Less => "<",
                    Comparison::LessOrEqual => "<=",
                    Comparison::Equal => "=",
                };
                format!("{} {sign} {}", value(a), value(b))
            }
            Condition::InBounds(index, length) => {
                format!("{} in 1..{}", value(index), value(length))
            }
            Condition::Overflowed(id) => format!("{} overflowed", value(id)),
            Condition::Shape(id, shape) => {
                format!("{} has shape {}", value(id), self.legend.shape(shape))
            }
            Condition::CellShape(id, shape) => {
                format!("cell {} has shape {}", value(id), self.legend.shape(shape))
            }
            Condition::Pointer(id) => format!("{} is a pointer", value(id)),
            Condition::Number(id) => format!("{} is a number", value(id)),
            Condition::BothIntegers(a, b) => format!("{} and {} are integers", value(a), value(b)),
            Condition::CompactFraction(id) => format!("{} is a compact fraction", value(id)),
            Condition::Declared(id, position) => {
                format!("{} has run declaration {position}", value(id))
            }
            Condition::TagBits(a, _) => format!("{} may have a tag", value(a)),
            Condition::Flag(_) => "invalidated".into(),
        }
    }

    fn instruction(&self, id: Id) -> String {
        match &self.graph[id] {
            Instruction::Constant(_) => self.value(id),
            Instruction::Parameter => "parameter".into(),
            Instruction::Virtual => "virtual".into(),
            Instruction::Load(storage) => format!("load {}", self.storage(*storage)),
            Instruction::Store { storage, value, barrier } => {
                let barrier = if *barrier { " with barrier" } else { "" };
                format!("store {} := {}{barrier}", self.storage(*storage), self.value(*value))
            }
            Instruction::SetShape(cell, shape) => {
                format!("reshape {} to {}", self.value(*cell), self.legend.shape(*shape))
            }
            Instruction::Reserve(words) => format!("reserve {words} words"),
            Instruction::Cell { space, offset, shape } => {
                format!("new {} at {} + {offset}", self.legend.shape(*shape), self.value(*space))
            }
            Instruction::Integer { op, left, right, checked } => {
                let checked = if *checked { " checked" } else { "" };
                format!("{op:?}({}){checked}", self.values(&[*left, *right]))
            }
            Instruction::Fraction(op, a, b) => format!("{op:?}({})", self.values(&[*a, *b])),
            Instruction::Unary(op, operand) => format!("{op:?}({})", self.value(*operand)),
            Instruction::Math(_, a, b) => {
                format!("math {}({})", self.legend.callee(id), self.values(&[*a, *b]))
            }
            Instruction::Truth(condition) => self.condition(*condition),
            Instruction::Select(condition, yes, no) => {
                format!("select({}) by {}", self.values(&[*yes, *no]), self.condition(*condition))
            }
            Instruction::Guard { condition, expected, exit, reason } => {
                let not = if *expected { "" } else { "not " };
                let (condition, exit) = (self.condition(*condition), self.exit(*exit));
                format!("guard {not}{condition} else {exit}: {}", self.legend.reason(*reason))
            }
            Instruction::CallLeaf { arguments, .. } => {
                format!("call leaf {}({})", self.legend.callee(id), self.values(arguments))
            }
            Instruction::Call { callee, window, .. } => {
                let callee = match callee {
                    CallTarget::Fixed(_) => format!("the runtime for {}", self.legend.callee(id)),
                    CallTarget::Code(code) if self.graph.constant(*code).is_some() => {
                        self.legend.callee(id).into()
                    }
                    CallTarget::Code(code) => self.value(*code),
                };
                format!("call {callee}({})", self.values(window))
            }
            Instruction::Poll { exit } => format!("poll else {}", self.exit(*exit)),
        }
    }

    /// A block without an end is one that no path reaches.
    fn terminator(&self, terminator: &Terminator) -> Option<String> {
        Some(match terminator {
            Terminator::Open => return None,
            Terminator::Jump(target, arguments) => {
                format!("jump {}({})", target.0, self.values(arguments))
            }
            Terminator::Branch(condition, yes, no) => {
                format!("if {} then {} else {}", self.condition(*condition), yes.0, no.0)
            }
            Terminator::Return(value) => format!("return {}", self.value(*value)),
            Terminator::Exit(exit, reason) => {
                format!("{}: {}", self.exit(*exit), self.legend.reason(*reason))
            }
        })
    }
}
