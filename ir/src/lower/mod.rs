//! From syntax to register code.
//!
//! Lowering never fails: a malformed tree becomes code that raises when it is reached. Forms that
//! are rare or reflective become calls of primitives, whose names start with `__`.

mod control;
mod debugging;
mod definition;
mod expression;
mod scopes;

use frontend::{Kind, Node, Span, Symbol};

pub use debugging::pause_points;
use scopes::OpenScope;
pub(crate) use scopes::object_layout;

use crate::assumption::Assumption;
use crate::bytecode::{
    ARGUMENTS, Access, Chunk, Constant, Op, Pc, Place, Reference, Register, SCOPE,
};
use crate::scope::Binding;
use crate::{Function, Globals, Origin};

/// The most registers that one function may use. What is left of the 16-bit range absorbs the
/// instructions that are emitted before the excess is noticed.
const MAX_REGISTERS: usize = 60_000;

/// Lowers one function. The functions inside it are lowered when they first run.
pub fn lower(function: &'static Function, globals: &dyn Globals) -> Chunk {
    let mut lowering = Lowering::new(function, globals);
    lowering.whole_function();
    if lowering.chunk.registers > MAX_REGISTERS {
        lowering = Lowering::new(function, globals);
        let to = lowering.temporary();
        let message =
            format!("this function needs more than {MAX_REGISTERS} variables and operands");
        lowering.fail(to, "IllegalOperation", &message);
        lowering.emit(Op::Return { value: to });
    }
    lowering.chunk
}

struct Lowering<'a> {
    function: &'static Function,
    globals: &'a dyn Globals,
    chunk: Chunk,
    /// The scopes that this function has opened, innermost last.
    scopes: Vec<OpenScope>,
    /// The first free register.
    top: Register,
    /// The source of the instructions being emitted.
    span: Span,
    /// The register of the debugger's record of this call, if it is debugged.
    debugged_call: Option<Register>,
}

/// An operand of a primitive.
enum Operand<'a> {
    Code(&'a Node),
    In(Register),
    Literal(Constant),
}

impl<'a> Lowering<'a> {
    fn new(function: &'static Function, globals: &'a dyn Globals) -> Self {
        let used = ARGUMENTS as usize + function.arity.parameters() as usize;
        let chunk = Chunk { registers: used, ..Chunk::default() };
        let top = used.min(MAX_REGISTERS) as Register;
        Lowering {
            function,
            globals,
            chunk,
            scopes: Vec::new(),
            top,
            span: function.span,
            debugged_call: None,
        }
    }

    fn is_kernel(&self) -> bool {
        self.function.origin == Origin::Kernel
    }

    fn pc(&self) -> Pc {
        self.chunk.ops.len() as Pc
    }

    fn emit(&mut self, op: Op) -> Pc {
        self.chunk.ops.push(op);
        self.chunk.places.push(Place { span: self.span, function: self.function });
        self.pc() - 1
    }

    /// Makes the jump at `jump` lead to the next instruction.
    fn land(&mut self, jump: Pc) {
        let here = self.pc();
        match &mut self.chunk.ops[jump as usize] {
            Op::Jump { target }
            | Op::JumpUnless { target, .. }
            | Op::JumpUnlessBuiltin { target, .. }
            | Op::Branch { neither: target, .. }
            | Op::Loop { end: target } => *target = here,
            Op::Constant { .. }
            | Op::Move { .. }
            | Op::NewFrame { .. }
            | Op::Initialize { .. }
            | Op::NewObject { .. }
            | Op::Declare { .. }
            | Op::Name { .. }
            | Op::Send { .. }
            | Op::Binary { .. }
            | Op::Apply { .. }
            | Op::Closure { .. }
            | Op::Table { .. }
            | Op::Return { .. }
            | Op::Throw { .. }
            | Op::Catch { .. } => unreachable!("only jumps are landed"),
        }
    }

    /// Makes the false case of the branch at `branch` lead to the next instruction.
    fn land_otherwise(&mut self, branch: Pc) {
        let here = self.pc();
        if let Op::Branch { otherwise, .. } = &mut self.chunk.ops[branch as usize] {
            *otherwise = here;
        }
    }

    fn temporary(&mut self) -> Register {
        let register = self.top;
        // Room for a window after it, which any instruction may need for a slow path.
        self.chunk.registers = self.chunk.registers.max(register as usize + 5);
        self.top = (register + 1).min(MAX_REGISTERS as Register);
        register
    }

    /// Reserves the two leading registers of a window.
    fn window(&mut self) -> Register {
        let window = self.temporary();
        self.temporary();
        window
    }

    /// Runs `emit`, then frees the registers that it took.
    fn nested<T>(&mut self, emit: impl FnOnce(&mut Self) -> T) -> T {
        let top = self.top;
        let result = emit(self);
        self.top = top;
        result
    }

    /// Runs `emit` with instructions attributed to `node`.
    fn at<T>(&mut self, node: &Node, emit: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.span;
        if !node.span.is_none() {
            self.span = node.span;
        }
        let result = self.nested(emit);
        self.span = outer;
        result
    }

    fn constant(&mut self, to: Register, constant: Constant) {
        let index = self.chunk.constants.len() as u32;
        self.chunk.constants.push(constant);
        self.emit(Op::Constant { to, index });
    }

    fn copy(&mut self, to: Register, from: Register) {
        if to != from {
            self.emit(Op::Move { to, from });
        }
    }

    fn operand(&mut self, to: Register, operand: Operand) {
        match operand {
            Operand::Code(node) => self.expression(to, node),
            Operand::In(from) => self.copy(to, from),
            Operand::Literal(constant) => self.constant(to, constant),
        }
    }

    /// Calls a built-in, whatever its name means in the scope.
    fn primitive<'n>(
        &mut self,
        to: Register,
        name: &str,
        operands: impl IntoIterator<Item = Operand<'n>>,
    ) {
        self.nested(|this| {
            let window = this.window();
            let mut count = 0;
            for operand in operands {
                let register = this.temporary();
                this.operand(register, operand);
                count += 1;
            }
            let reference = this.chunk.references.len() as u32;
            this.chunk.references.push(Reference {
                name: Symbol::new(name),
                scope: SCOPE,
                binding: Binding::Builtin,
                assumption: Assumption::always(),
            });
            this.emit(Op::Name { to, window, count, access: Access::Call, reference });
        });
    }

    /// Raises the built-in exception with the tag `tag`.
    fn fail(&mut self, to: Register, tag: &str, message: &str) {
        let operands = [Operand::symbol(Symbol::new(tag)), Operand::of(Kind::Text(message.into()))];
        self.primitive(to, "__fail", operands);
    }
}

impl Operand<'_> {
    fn of(kind: Kind) -> Self {
        Operand::Literal(Constant::Literal(Node { kind, span: Span::NONE }))
    }

    fn symbol(name: Symbol) -> Self {
        Operand::of(Kind::Symbol(name))
    }

    fn integer(n: impl Into<i64>) -> Self {
        Operand::of(Kind::Integer(n.into()))
    }
}
