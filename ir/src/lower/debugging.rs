//! What a user's code tells a debugger, if the root has a debugger's primitives.
//!
//! It tells it by ordinary calls, so both tiers do, and neither knows of debugging. All its variables
//! are then in frames on the heap, where reflection finds them.

use std::sync::LazyLock;

use frontend::{Form, Node, Source, Span, sym};

use super::{Lowering, Operand};
use crate::bytecode::{Constant, Handler, Op, Pc, Register, SCOPE, SELF};
use crate::scope::Link;
use crate::{Arena, Function, Origin, Role};

/// A function of the kernel, to which the instructions belong that no stack trace may show.
static UNTRACED: LazyLock<&'static Function> = LazyLock::new(|| {
    let source = Source::new(&format!("{}debugging", Origin::KERNEL_PREFIX), "");
    let span = Span { source, start: 0, end: 0 };
    let (name, nothing) = (sym!("__unwindCall"), Node::table([], span));
    Function::new(Arena::permanent(), name, nothing.clone(), nothing, span, Link::Root, Role::Call)
});

/// The places before which a debugger can stop `program`, in no order.
pub fn pause_points(program: &Node) -> impl Iterator<Item = Span> {
    let bodies = program.descendants().filter(|node| node.parts_of(Form::Begin).is_some());
    bodies.flat_map(Node::statements).filter_map(pause_before)
}

fn pause_before(statement: &Node) -> Option<Span> {
    match statement.as_compound() {
        Some((Form::DefineFunction | Form::DefineExternalMethod, _)) => None,
        _ => Some(statement.leftmost()).filter(|span| !span.is_none()),
    }
}

impl Lowering<'_> {
    pub(super) fn enter_call(&mut self) {
        let function = self.function;
        if function.origin != Origin::User
            || function.role == Role::Capture
            || !self.globals.is_builtin(sym!("__enterCall"))
        {
            return;
        }
        let is_block = function.role == Role::Call && function.name == sym!("lambda");
        let outer = if is_block { Operand::In(SCOPE) } else { Operand::Literal(Constant::Nil) };
        let call = self.temporary();
        self.primitive(call, "__enterCall", [Operand::symbol(function.name), outer]);
        self.debugged_call = Some(call);
    }

    pub(super) fn pause_point(&mut self, statement: &Node) {
        let Some(call) = self.debugged_call else { return };
        let Some(span) = pause_before(statement) else { return };
        let operands = [
            Operand::In(call),
            Operand::In(self.innermost().0),
            Operand::In(SELF),
            Operand::integer(i64::from(span.source.id()) << 32 | i64::from(span.start)),
            Operand::integer(span.line_column().0),
        ];
        self.at(statement, |this| this.tell_debugger("__pausePoint", operands));
    }

    /// Ends a function whose own instructions begin at `start`, with the value in `result`.
    pub(super) fn leave_call(&mut self, result: Register, start: Pc) {
        let Some(call) = self.debugged_call else {
            self.emit(Op::Return { value: result });
            return;
        };
        let end = self.pc();
        self.tell_debugger("__leaveCall", [Operand::In(call)]);
        self.emit(Op::Return { value: result });

        let target = self.pc();
        self.chunk.handlers.push(Handler { start, end, target });
        let [value, token] = [self.temporary(), self.temporary()];
        self.emit(Op::Catch { value, token });
        self.tell_debugger("__unwindCall", [call, value, token].map(Operand::In));
        self.emit(Op::Throw { value, token });
        self.chunk.places[target as usize..]
            .iter_mut()
            .for_each(|place| place.function = *UNTRACED);
    }

    fn tell_debugger<const N: usize>(&mut self, primitive: &str, operands: [Operand; N]) {
        self.nested(|this| {
            let ignored = this.temporary();
            this.primitive(ignored, primitive, operands);
        });
    }
}
