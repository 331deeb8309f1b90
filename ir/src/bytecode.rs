//! The register code that the interpreter runs and the compiler starts from.
//!
//! Register 0 holds the function's outer scope, register 1 `self`, and the arguments follow. An
//! instruction that may call has a *window*: the first register that the caller no longer needs.
//! The callee's registers start there, so arguments are computed in place at `window + 2`.

mod listing;

use frontend::{Node, Span, Symbol, sym};

use crate::Function;
use crate::assumption::Assumption;
use crate::scope::{Binding, Layout};

/// A register of the running function.
pub type Register = u16;
/// The position of an instruction.
pub type Pc = u32;

/// The register that holds the function's outer scope.
pub const SCOPE: Register = 0;
/// The register that holds `self`.
pub const SELF: Register = 1;
/// The register of the first argument, and its distance from the start of a window.
pub const ARGUMENTS: Register = 2;
/// In place of an argument count: the only argument is a table of the real ones.
pub const SPREAD: u16 = u16::MAX;

/// What is done with a name that is looked up lexically.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    /// `x`: read a field, or call a method without arguments.
    Read,
    /// `x(a)`: call a method, or the closure in a field.
    Call,
    /// `x := a`.
    Assign,
    /// Read a field, and answer a hole for anything else.
    Peek,
}

/// How a message is delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Delivery {
    /// `o.m(a)`. The receiver is at `window + 1`.
    Invoke,
    /// `o.x`, which does not call a closure that it finds in a field.
    Field,
    /// `o^m(a)`. The search starts at `window`, and `window + 1` stays `self`.
    Delegate,
}

macro_rules! operators {
    ($($operator:ident $selector:literal,)*) => {
        /// The one-argument messages that numbers and tables answer without a lookup.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Operator { $(#[doc = concat!("`", $selector, "`")] $operator,)* }

        impl Operator {
            /// The message that it stands for.
            pub fn selector(self) -> Symbol {
                match self { $(Operator::$operator => sym!($selector),)* }
            }

            /// The operator for a message, if it has one.
            pub fn from_selector(selector: Symbol) -> Option<Operator> {
                match selector.as_str() { $($selector => Some(Operator::$operator),)* _ => None }
            }
        }
    };
}

operators! {
    Add "+", Subtract "-", Multiply "*", Divide "/", Quotient "/-", Remainder "%",
    Less "<", LessOrEqual "<=", Greater ">", GreaterOrEqual ">=",
    NumericEqual "=", Equal "==", NotEqual "!=", At "at",
}

/// A property that inlined control structures test for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    /// An integer that fits a value word.
    SmallInteger,
    /// A native table.
    Table,
    /// `true` or `false`.
    Boolean,
    /// No value: a missing argument.
    Hole,
}

/// One instruction. `to` is always the register that receives the result.
#[derive(Clone, Copy)]
#[expect(missing_docs, reason = "each variant describes its operands")]
pub enum Op {
    /// Loads an entry of [`Chunk::constants`].
    Constant { to: Register, index: u32 },
    /// Copies a register.
    Move { to: Register, from: Register },
    /// Makes a frame whose variables are all holes.
    NewFrame { to: Register, parent: Register, layout: &'static Layout },
    /// Runs the definition of a frame's variable.
    Initialize { frame: Register, index: u32, value: Register },
    /// Makes an object whose fields are all holes. `shape` holds the shape's number.
    NewObject { to: Register, lexical: Register, parent: Register, shape: Register },
    /// Runs one of the declarations of `self`'s layout. A method ignores `value`.
    Declare { declaration: u32, value: Register },
    /// Uses an entry of [`Chunk::references`].
    Name { to: Register, window: Register, count: u16, access: Access, reference: u32 },
    /// Sends a message.
    Send { to: Register, window: Register, count: u16, delivery: Delivery, selector: Symbol },
    /// Sends a one-argument message that is likely to reach a number or a table.
    Binary { to: Register, window: Register, operator: Operator, left: Register, right: Register },
    /// Calls the closure at `window`. If it was read from the variable `name`, any other value
    /// answers itself to a call without arguments.
    Apply { to: Register, window: Register, count: u16, name: Option<Symbol> },
    /// Makes a closure over `scope` and `self`.
    Closure { to: Register, scope: Register, function: &'static Function },
    /// Makes a table of consecutive registers.
    Table { to: Register, first: Register, count: u16 },
    /// Continues elsewhere. A backward jump always leads to a `Loop`.
    Jump { target: Pc },
    /// Starts an iteration: a point for collection, interruption and entry into compiled code.
    Loop { end: Pc },
    /// Continues if `condition` is true, at `otherwise` if it is false, and else at `neither`.
    Branch { condition: Register, otherwise: Pc, neither: Pc },
    /// Continues at `target` unless `value` passes the test.
    JumpUnless { test: Test, value: Register, target: Pc },
    /// Continues at `target` unless a reference still means the built-in.
    JumpUnlessBuiltin { reference: u32, target: Pc },
    /// Leaves the function.
    Return { value: Register },
    /// Starts unwinding. The token says why: a stack trace for an exception, else an exit.
    Throw { value: Register, token: Register },
    /// Starts a handler: stops unwinding and takes what was thrown.
    Catch { value: Register, token: Register },
}

// No `match` on an `Op` has a wildcard arm, so that a new instruction fails to compile wherever it
// needs a decision.
impl Op {
    /// The register that receives the instruction's result.
    pub fn result(&self) -> Option<Register> {
        match *self {
            Op::Constant { to, .. }
            | Op::Move { to, .. }
            | Op::NewFrame { to, .. }
            | Op::NewObject { to, .. }
            | Op::Name { to, .. }
            | Op::Send { to, .. }
            | Op::Binary { to, .. }
            | Op::Apply { to, .. }
            | Op::Closure { to, .. }
            | Op::Table { to, .. } => Some(to),
            Op::Initialize { .. }
            | Op::Declare { .. }
            | Op::Jump { .. }
            | Op::Loop { .. }
            | Op::Branch { .. }
            | Op::JumpUnless { .. }
            | Op::JumpUnlessBuiltin { .. }
            | Op::Return { .. }
            | Op::Throw { .. }
            | Op::Catch { .. } => None,
        }
    }

    /// Where the registers of a callee start, if the instruction may call.
    pub fn window(&self) -> Option<Register> {
        match *self {
            Op::Name { window, .. }
            | Op::Send { window, .. }
            | Op::Binary { window, .. }
            | Op::Apply { window, .. } => Some(window),
            Op::Constant { .. }
            | Op::Move { .. }
            | Op::NewFrame { .. }
            | Op::Initialize { .. }
            | Op::NewObject { .. }
            | Op::Declare { .. }
            | Op::Closure { .. }
            | Op::Table { .. }
            | Op::Jump { .. }
            | Op::Loop { .. }
            | Op::Branch { .. }
            | Op::JumpUnless { .. }
            | Op::JumpUnlessBuiltin { .. }
            | Op::Return { .. }
            | Op::Throw { .. }
            | Op::Catch { .. } => None,
        }
    }
}

/// A literal.
#[derive(Clone)]
pub enum Constant {
    /// `nil`, whatever that name means in the scope.
    Nil,
    /// `true` or `false`.
    Boolean(bool),
    /// The end of every chain of scopes.
    Root,
    /// A number, text or symbol.
    Literal(Node),
    /// A function, as an operand of a primitive.
    Function(&'static Function),
}

/// One lexical use of a name.
pub struct Reference {
    /// The name.
    pub name: Symbol,
    /// The register of the innermost scope.
    pub scope: Register,
    /// Where it is, while `assumption` holds.
    pub binding: Binding,
    /// That no scope on the way has gained or lost the name.
    pub assumption: Assumption,
}

/// A range of instructions and where unwinding from them continues.
#[derive(Clone, Copy)]
pub struct Handler {
    /// The first protected instruction.
    pub start: Pc,
    /// The instruction after the last.
    pub end: Pc,
    /// A `Catch` instruction.
    pub target: Pc,
}

/// A line of a stack trace.
#[derive(Clone, Copy)]
pub struct Place {
    /// The source of an instruction.
    pub span: Span,
    /// The function that it is in.
    pub function: &'static Function,
}

/// The code of one function.
#[derive(Default)]
pub struct Chunk {
    /// The instructions.
    pub ops: Vec<Op>,
    /// The place of each instruction.
    pub places: Vec<Place>,
    /// The literals.
    pub constants: Vec<Constant>,
    /// The lexical uses of names.
    pub references: Vec<Reference>,
    /// The protected ranges, inner ones first.
    pub handlers: Vec<Handler>,
    /// How many registers it uses, windows included.
    pub registers: usize,
}

impl Chunk {
    /// Where unwinding from `pc` continues, unless it leaves the function.
    pub fn handler(&self, pc: Pc) -> Option<Pc> {
        self.handlers.iter().find(|h| (h.start..h.end).contains(&pc)).map(|h| h.target)
    }
}
