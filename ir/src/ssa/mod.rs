//! The typed SSA form.
//!
//! It is low-level: objects are words, calls are addresses, and every speculation is an explicit
//! guard. Inlining, escape analysis and the removal of redundant work have happened by the time a
//! graph exists, so what is left here is to drop what is unused, to replace some branches by selections,
//! and to find the collector's roots.

mod homes;
mod passes;
mod print;
mod selects;

pub use homes::{Homes, Placement};
pub use print::Legend;

/// An instruction, and the value that it defines.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(pub u32);

/// A basic block. Each is created after those that dominate it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct BlockId(pub u32);

/// A way back to the interpreter.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct ExitId(pub u32);

/// How a value is held.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Type {
    /// A value word of any kind. It is a root if it lives across a call.
    Value,
    /// A value word that is a small integer.
    Integer,
    /// An unboxed fraction.
    Fraction,
    /// An unboxed boolean.
    Boolean,
    /// An address, or nothing at all.
    Raw,
}

/// A comparison of two integers or two fractions.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Comparison {
    Less,
    LessOrEqual,
    Equal,
}

/// Something to branch on.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Condition {
    /// An unboxed boolean is true.
    True(Id),
    /// Two words are the same.
    Same(Id, Id),
    /// Two integers compare so.
    Integers(Comparison, Id, Id),
    /// Two fractions compare so. NaN fails them all.
    Fractions(Comparison, Id, Id),
    /// An index is from 1 to a length.
    InBounds(Id, Id),
    /// A checked operation overflowed.
    Overflowed(Id),
    /// A value has the shape with this number.
    Shape(Id, u32),
    /// The same, for a value that is known to be a pointer.
    CellShape(Id, u32),
    /// A value is a pointer.
    Pointer(Id),
    /// A value is a fraction that fits the word.
    CompactFraction(Id),
    /// A value is a small integer or a fraction.
    Number(Id),
    /// Two values are both small integers.
    BothIntegers(Id, Id),
    /// An object's declaration at this position has run.
    Declared(Id, u32),
    /// A value is a pointer, and its shape has one of these tag bits.
    TagBits(Id, u64),
    /// The byte at this address is not zero.
    Flag(usize),
}

/// An operation on two small integers.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub enum IntegerOp {
    Add,
    Subtract,
    Multiply,
    /// The divisor is positive.
    Quotient,
    /// The divisor is not zero.
    Remainder,
    /// Neither operand is negative, and the divisor is not zero.
    UnsignedQuotient,
    /// Likewise.
    UnsignedRemainder,
    And,
    Or,
    Xor,
    /// By 0 to 61 places, with a result that is known to fit.
    ShiftLeft,
    /// By 0 to 61 places.
    ShiftRight,
}

/// An operation on two fractions.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub enum FractionOp {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// An operation on one value.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum UnaryOp {
    /// The nearest fraction to a small integer.
    IntegerToFraction,
    /// A value that passes [`Condition::Number`], as an unboxed fraction.
    NumberToFraction,
    /// A whole fraction that fits a small integer, as that.
    FractionToInteger,
    /// A fraction as a value word. It may allocate.
    BoxFraction,
    /// The same without allocating. It is a value only if it passes [`Condition::CompactFraction`].
    BoxCompactFraction,
    /// A value that is a fraction, unboxed.
    UnboxFraction,
    /// The same, for one that fits the word.
    UnboxCompactFraction,
    /// A boolean as a value word.
    BoxBoolean,
    /// The address of a cell's function if it is a closure, and otherwise zero.
    FunctionOf,
    /// The address of the code of such a function.
    CodeOf,
    /// The other boolean.
    Not,
    /// The absolute value of a fraction.
    Absolute,
    /// The square root of a fraction.
    SquareRoot,
    /// A fraction rounded down.
    Floor,
    /// A fraction rounded up.
    Ceiling,
}

/// A word of memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Storage {
    /// A word of a cell.
    Word(Id, u32),
    /// The element of a table at an index that is in bounds.
    Element(Id, Id),
    /// The word at this offset of the worker's state.
    Vm(i32),
    /// A register of the frame, as it was on entry.
    Register(u32),
}

/// What a call runs. All are called with the worker's state, the address and number of the
/// arguments, and one more word.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum CallTarget {
    /// The function at this address.
    Fixed(usize),
    /// The code that this value is the address of. It is passed as the last word.
    Code(Id),
}

/// One instruction.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "each variant describes its operands")]
pub enum Instruction {
    /// These bits. It is in no block.
    Constant(u64),
    /// A parameter of a block.
    Parameter,
    /// A cell that is not allocated, or not yet. Only the builder sees these.
    Virtual,
    /// Reads memory.
    Load(Storage),
    /// Writes memory. The barrier tells the collector.
    Store { storage: Storage, value: Id, barrier: bool },
    /// Changes the shape of a cell.
    SetShape(Id, u32),
    /// Takes this many words from the nursery.
    Reserve(u32),
    /// Makes a cell at a word of reserved space.
    Cell { space: Id, offset: u32, shape: u32 },
    /// A checked operation is followed by a test of [`Condition::Overflowed`].
    Integer { op: IntegerOp, left: Id, right: Id, checked: bool },
    /// Arithmetic on fractions.
    Fraction(FractionOp, Id, Id),
    /// Converts a value, or does arithmetic on one.
    Unary(UnaryOp, Id),
    /// Calls the C function at this address on two fractions. It has no effects.
    Math(usize, Id, Id),
    /// A condition as a boolean.
    Truth(Condition),
    /// The first value if the condition holds, and else the second. It takes no branch.
    Select(Condition, Id, Id),
    /// Leaves by `exit` unless the condition is as expected. The reason is for the runtime.
    Guard { condition: Condition, expected: bool, exit: ExitId, reason: usize },
    /// Calls a function that never collects, with the arguments in a buffer.
    CallLeaf { address: usize, data: usize, arguments: Vec<Id> },
    /// Calls a function that may collect, with a scope, `self` and the arguments in a window.
    Call { callee: CallTarget, data: usize, window: Vec<Id> },
    /// Lets the collector and the scheduler in, and leaves by `exit` if that starts unwinding.
    Poll { exit: ExitId },
}

/// How a block ends.
#[derive(Clone, Debug, Default)]
pub enum Terminator {
    /// It has no end yet.
    #[default]
    Open,
    /// Continues at a block, with values for its parameters.
    Jump(BlockId, Vec<Id>),
    /// Continues at the first block if the condition holds, and else at the second. Neither has
    /// parameters.
    Branch(Condition, BlockId, BlockId),
    /// Answers a value.
    Return(Id),
    /// Leaves by an exit, for a reason.
    Exit(ExitId, usize),
}

/// A basic block.
#[derive(Default)]
pub struct Block {
    /// Its parameters.
    pub parameters: Vec<Id>,
    /// Its instructions.
    pub instructions: Vec<Id>,
    /// How it ends.
    pub terminator: Terminator,
    /// Whether it is expected not to run.
    pub cold: bool,
    /// How often the branch that leads to it goes this way, from 0 to 1. It is 0 if nothing is known.
    pub share: f32,
}

/// One function. Its first block is the entry.
#[derive(Default)]
pub struct Graph {
    /// Every instruction and its type, by number.
    pub instructions: Vec<(Instruction, Type)>,
    /// The blocks, by number.
    pub blocks: Vec<Block>,
    /// For each exit, the values that the interpreter's frames are rebuilt from.
    pub exits: Vec<Vec<Id>>,
}

impl Condition {
    fn operands(self, mut visit: impl FnMut(Id)) {
        match self {
            Condition::Flag(_) => {}
            Condition::True(a)
            | Condition::Overflowed(a)
            | Condition::Shape(a, _)
            | Condition::CellShape(a, _)
            | Condition::Pointer(a)
            | Condition::CompactFraction(a)
            | Condition::Number(a)
            | Condition::TagBits(a, _)
            | Condition::Declared(a, _) => visit(a),
            Condition::Same(a, b)
            | Condition::BothIntegers(a, b)
            | Condition::Integers(_, a, b)
            | Condition::Fractions(_, a, b)
            | Condition::InBounds(a, b) => [a, b].into_iter().for_each(visit),
        }
    }
}

impl Storage {
    fn operands(self, mut visit: impl FnMut(Id)) {
        match self {
            Storage::Word(cell, _) => visit(cell),
            Storage::Element(table, index) => [table, index].into_iter().for_each(visit),
            Storage::Vm(_) | Storage::Register(_) => {}
        }
    }
}

impl Graph {
    /// Adds an instruction that is in no block.
    pub fn define(&mut self, instruction: Instruction, kind: Type) -> Id {
        self.instructions.push((instruction, kind));
        Id(self.instructions.len() as u32 - 1)
    }

    /// Adds an empty block.
    pub fn block(&mut self) -> BlockId {
        self.blocks.push(Block::default());
        BlockId(self.blocks.len() as u32 - 1)
    }

    /// The type of a value.
    pub fn kind(&self, id: Id) -> Type {
        self.instructions[id.0 as usize].1
    }

    /// The bits of a value, if it is a constant.
    pub fn constant(&self, id: Id) -> Option<u64> {
        match self[id] {
            Instruction::Constant(bits) => Some(bits),
            _ => None,
        }
    }

    /// Visits the values that an instruction uses.
    fn operands(&self, id: Id, mut visit: impl FnMut(Id)) {
        match &self[id] {
            Instruction::Constant(_)
            | Instruction::Parameter
            | Instruction::Virtual
            | Instruction::Reserve(_) => {}
            Instruction::Load(storage) => storage.operands(visit),
            Instruction::Store { storage, value, .. } => {
                visit(*value);
                storage.operands(visit);
            }
            Instruction::SetShape(a, _)
            | Instruction::Cell { space: a, .. }
            | Instruction::Unary(_, a) => visit(*a),
            Instruction::Integer { left: a, right: b, .. }
            | Instruction::Fraction(_, a, b)
            | Instruction::Math(_, a, b) => {
                [*a, *b].into_iter().for_each(visit);
            }
            Instruction::Truth(condition) => condition.operands(visit),
            Instruction::Select(condition, yes, no) => {
                condition.operands(&mut visit);
                [*yes, *no].into_iter().for_each(visit);
            }
            Instruction::Guard { condition, exit, .. } => {
                condition.operands(&mut visit);
                self[*exit].iter().copied().for_each(visit);
            }
            Instruction::CallLeaf { arguments, .. } => arguments.iter().copied().for_each(visit),
            Instruction::Call { callee, window, .. } => {
                let code = if let CallTarget::Code(code) = callee { Some(code) } else { None };
                window.iter().chain(code).copied().for_each(visit);
            }
            Instruction::Poll { exit } => self[*exit].iter().copied().for_each(visit),
        }
    }

    /// Visits the values that a terminator uses, other than those that it passes to a block.
    fn terminator_operands(&self, terminator: &Terminator, mut visit: impl FnMut(Id)) {
        match terminator {
            Terminator::Open | Terminator::Jump(..) => {}
            Terminator::Branch(condition, ..) => condition.operands(visit),
            Terminator::Return(value) => visit(*value),
            Terminator::Exit(exit, _) => self[*exit].iter().copied().for_each(visit),
        }
    }
}

macro_rules! indexed {
    ($($index:ty => $output:ty, $field:ident $(.$part:tt)?;)*) => {$(
        impl std::ops::Index<$index> for Graph {
            type Output = $output;

            fn index(&self, index: $index) -> &$output {
                &self.$field[index.0 as usize]$(.$part)?
            }
        }

        impl std::ops::IndexMut<$index> for Graph {
            fn index_mut(&mut self, index: $index) -> &mut $output {
                &mut self.$field[index.0 as usize]$(.$part)?
            }
        }
    )*};
}

indexed! {
    Id => Instruction, instructions.0;
    BlockId => Block, blocks;
    ExitId => Vec<Id>, exits;
}
