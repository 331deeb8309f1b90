//! Control structures, inlined under guards.
//!
//! `if:then:` is an ordinary name and `to:do:` an ordinary message. When their blocks are written
//! in place, the blocks become branches and loops of the enclosing function, behind a guard that
//! the name still means the built-in or that the receiver is native. When the guard fails, the
//! blocks become closures after all, and the call or send is made.
//!
//! The kernel is trusted to mean the built-ins, so its conditionals have no such fallback.

use frontend::{Form, Node, Symbol, sym};

use super::{Lowering, Operand};
use crate::bytecode::{Access, Constant, Delivery, Handler, Op, Operator, Pc, Register, Test};
use crate::scope::Binding;
use crate::{Arity, Origin};

/// The parameters and body of `node`, if it is a block with `count` required parameters.
fn block(node: &Node, count: usize) -> Option<&[Node]> {
    let parts = node.parts_of(Form::Block)?;
    let parameters = parts[0].as_table()?;
    (parameters.len() == count && parameters.iter().all(|p| p.as_symbol().is_some()))
        .then_some(parts)
}

/// The operands of a control structure whose blocks never become closures in the kernel.
pub(super) fn kernel_operands(node: &Node) -> Option<Vec<&Node>> {
    let (receiver, call) = match node.as_compound()? {
        (Form::Apply, parts) => (None, parts),
        (Form::Send, [receiver, message]) => {
            (Some(receiver), message.parts_of(Form::InvocationMessage)?)
        }
        _ => return None,
    };
    let inlined = matches!(
        (receiver, call[0].as_symbol()?.as_str()),
        (None, "if:then:" | "if:then:else:" | "while:do:" | "__try") | (Some(_), "and:" | "or:")
    );
    inlined.then(|| receiver.into_iter().chain(call[1].children()).collect())
}

/// What one side of a conditional does.
#[derive(Clone, Copy)]
enum Arm<'a> {
    Nil,
    Block(&'a [Node]),
    /// Answers the condition.
    Condition,
    /// Runs a block that must answer a boolean.
    Test(&'a [Node]),
}

/// How a counting loop moves.
struct Range {
    start: Register,
    end: Register,
    step: Register,
    test: Operator,
    advance: Operator,
}

impl Lowering<'_> {
    /// Inlines a call of a control structure of the root, if `name` and `arguments` make one.
    pub(super) fn inline_call(
        &mut self,
        to: Register,
        name: Symbol,
        arguments: &[Node],
    ) -> Option<()> {
        if arguments.iter().any(|argument| argument.parts_of(Form::Splice).is_some()) {
            return None;
        }
        let arm = |node| block(node, 0).map(Arm::Block);
        let (position, arms) = match (name.as_str(), arguments) {
            ("if:then:", [_, yes]) => (0, [arm(yes)?, Arm::Nil]),
            ("if:then:else:", [_, yes, no]) => (0, [arm(yes)?, arm(no)?]),
            ("unless:then:", [_, no]) => (0, [Arm::Nil, arm(no)?]),
            ("do:if:", [yes, _]) => (1, [arm(yes)?, Arm::Nil]),
            ("do:unless:", [no, _]) => (1, [Arm::Nil, arm(no)?]),
            ("while:do:", [condition, body]) => {
                block(condition, 0).and(block(body, 0))?;
                let shadowed = self.guard_builtin(name)?;
                self.while_loop(to, condition, body);
                self.otherwise(shadowed, |this| this.call(to, name, arguments));
                return Some(());
            }
            ("foreach:in:", [body, table]) => {
                let parts = block(body, 1)?;
                let reference = self.builtin_reference(name)?;
                let table = self.value(table);
                let mut misses = vec![self.emit(Op::JumpUnlessBuiltin { reference, target: 0 })];
                misses.push(self.table_loop(to, table, parts));
                self.otherwise(misses, |this| this.call_with(to, name, arguments, 1, table));
                return Some(());
            }
            ("__try", [body, handler]) if self.is_kernel() => {
                self.protect(to, block(body, 0)?, block(handler, 2)?);
                return Some(());
            }
            ("__throw", [value, token]) if self.is_kernel() => {
                let value = self.value(value);
                let token = self.value(token);
                self.emit(Op::Throw { value, token });
                return Some(());
            }
            _ => return None,
        };
        let reference = self.builtin_reference(name)?;
        let condition = self.value(&arguments[position]);
        let guard =
            (!self.is_kernel()).then(|| self.emit(Op::JumpUnlessBuiltin { reference, target: 0 }));
        self.conditional(to, condition, arms, guard, |this| {
            this.call_with(to, name, arguments, position, condition);
        });
        Some(())
    }

    /// Inlines a message that native booleans, numbers, tables or blocks answer with control flow.
    pub(super) fn inline_send(
        &mut self,
        to: Register,
        receiver: &Node,
        selector: Symbol,
        arguments: &[Node],
    ) -> Option<()> {
        let (last, leading) = arguments.split_last()?;
        if leading.iter().any(|argument| argument.parts_of(Form::Splice).is_some()) {
            return None;
        }
        let arms = match (selector.as_str(), leading) {
            ("ifTrue:", []) => [Arm::Block(block(last, 0)?), Arm::Nil],
            ("ifFalse:", []) => [Arm::Nil, Arm::Block(block(last, 0)?)],
            ("ifTrue:ifFalse:", [yes]) => [Arm::Block(block(yes, 0)?), Arm::Block(block(last, 0)?)],
            ("and:", []) => [Arm::Test(block(last, 0)?), Arm::Condition],
            ("or:", []) => [Arm::Condition, Arm::Test(block(last, 0)?)],
            ("whileTrue:", []) => {
                block(receiver, 0).and(block(last, 0))?;
                self.while_loop(to, receiver, last);
                return Some(());
            }
            ("each:" | "doTimes:", [])
            | ("to:do:" | "downTo:do:", [_])
            | ("to:step:do:" | "downTo:step:do:", [_, _]) => {
                return self.iteration(to, receiver, selector, leading, last);
            }
            _ => return None,
        };
        let condition = self.value(receiver);
        self.conditional(to, condition, arms, None, |this| {
            this.send_to(to, condition, selector, arguments.iter().map(Operand::Code));
        });
        Some(())
    }

    /// The selector that a user's send means: under the old rule for ranges, a variant of it that
    /// numbers answer by that rule and that means the original to everything else.
    pub(super) fn range_selector(&self, selector: Symbol) -> Symbol {
        let is_old = || self.globals.old_ranges() && Origin::of(self.span) == Origin::User;
        match selector.as_str() {
            "to:do:" if is_old() => sym!("__oldTo:do:"),
            "to:step:do:" if is_old() => sym!("__oldTo:step:do:"),
            _ => selector,
        }
    }

    fn builtin_reference(&mut self, name: Symbol) -> Option<u32> {
        let reference = self.reference(name, false);
        matches!(self.chunk.references[reference as usize].binding, Binding::Builtin)
            .then_some(reference)
    }

    fn guard_builtin(&mut self, name: Symbol) -> Option<Vec<Pc>> {
        let reference = self.builtin_reference(name)?;
        let guard =
            (!self.is_kernel()).then(|| self.emit(Op::JumpUnlessBuiltin { reference, target: 0 }));
        Some(guard.into_iter().collect())
    }

    /// Emits the general path, which only the jumps at `misses` reach.
    fn otherwise(&mut self, misses: Vec<Pc>, general: impl FnOnce(&mut Self)) {
        if !misses.is_empty() {
            let done = self.emit(Op::Jump { target: 0 });
            misses.into_iter().for_each(|miss| self.land(miss));
            general(self);
            self.land(done);
        }
    }

    /// Calls `name` with `arguments`, of which the one at `position` is already in `value`.
    fn call_with(
        &mut self,
        to: Register,
        name: Symbol,
        arguments: &[Node],
        position: usize,
        value: Register,
    ) {
        let window = self.window();
        for (at, argument) in arguments.iter().enumerate() {
            let register = self.temporary();
            self.operand(
                register,
                if at == position { Operand::In(value) } else { Operand::Code(argument) },
            );
        }
        let reference = self.reference(name, false);
        let count = arguments.len() as u16;
        self.emit(Op::Name { to, window, count, access: Access::Call, reference });
    }

    fn send_to<'n>(
        &mut self,
        to: Register,
        receiver: Register,
        selector: Symbol,
        arguments: impl IntoIterator<Item = Operand<'n>>,
    ) {
        self.nested(|this| {
            let window = this.window();
            let mut count = 0;
            this.copy(window + 1, receiver);
            for argument in arguments {
                let register = this.temporary();
                this.operand(register, argument);
                count += 1;
            }
            this.emit(Op::Send { to, window, count, delivery: Delivery::Invoke, selector });
        });
    }

    /// Runs a block in place, with `arguments` for its parameters.
    fn inline_block(&mut self, to: Option<Register>, parts: &[Node], arguments: &[Register]) {
        self.nested(|this| {
            let parameters = Arity::analyse(&parts[0]).map(|(_, list)| list).unwrap_or_default();
            this.open_frame(&parameters, &parts[1], false);
            for (parameter, argument) in parameters.iter().zip(arguments) {
                this.define(parameter.name, *argument);
            }
            this.body(to, &parts[1]);
            this.scopes.pop();
        });
    }

    fn conditional(
        &mut self,
        to: Register,
        condition: Register,
        [yes, no]: [Arm; 2],
        guard: Option<Pc>,
        general: impl FnOnce(&mut Self),
    ) {
        let branch = self.emit(Op::Branch { condition, otherwise: 0, neither: 0 });
        self.arm(to, yes, true);
        let done = self.emit(Op::Jump { target: 0 });
        self.land_otherwise(branch);
        self.arm(to, no, false);
        self.otherwise(guard.into_iter().chain([branch]).collect(), |this| {
            match this.is_kernel() {
                true => this.primitive(to, "__notBoolean", [Operand::In(condition)]),
                false => general(this),
            }
        });
        self.land(done);
    }

    fn arm(&mut self, to: Register, arm: Arm, condition: bool) {
        match arm {
            Arm::Nil => self.constant(to, Constant::Nil),
            Arm::Condition => self.constant(to, Constant::Boolean(condition)),
            Arm::Block(parts) => self.inline_block(Some(to), parts, &[]),
            Arm::Test(parts) => {
                self.inline_block(Some(to), parts, &[]);
                let odd = self.emit(Op::JumpUnless { test: Test::Boolean, value: to, target: 0 });
                self.otherwise(vec![odd], |this| {
                    this.primitive(to, "__asBoolean", [Operand::In(to)])
                });
            }
        }
    }

    fn while_loop(&mut self, to: Register, condition: &Node, body: &Node) {
        let header = self.emit(Op::Loop { end: 0 });
        self.inline_block(Some(to), condition.children(), &[]);
        let branch = self.emit(Op::Branch { condition: to, otherwise: 0, neither: 0 });
        self.inline_block(None, body.children(), &[]);
        self.emit(Op::Jump { target: header });
        self.land(header);
        self.land_otherwise(branch);
        self.constant(to, Constant::Nil);
        self.otherwise(vec![branch], |this| match this.is_kernel() {
            true => this.primitive(to, "__notBoolean", [Operand::In(to)]),
            false => {
                let operands = [Operand::In(to), Operand::Code(condition), Operand::Code(body)];
                this.primitive(to, "__resumeWhile", operands);
            }
        });
    }

    fn iteration(
        &mut self,
        to: Register,
        receiver: &Node,
        selector: Symbol,
        bounds: &[Node],
        body: &Node,
    ) -> Option<()> {
        let parts = block(body, 1)?;
        let bounds: Vec<Register> = bounds.iter().map(|bound| self.value(bound)).collect();
        let receiver = self.value(receiver);
        let sent = self.range_selector(selector);
        let mut misses = Vec::new();
        if selector == sym!("each:") {
            misses.push(self.table_loop(to, receiver, parts));
        } else {
            for &value in bounds.iter().chain([&receiver]) {
                misses.push(self.emit(Op::JumpUnless {
                    test: Test::SmallInteger,
                    value,
                    target: 0,
                }));
            }
            let one = self.temporary();
            self.operand(one, Operand::integer(1));
            let (start, end) = bounds.first().map_or((one, receiver), |end| (receiver, *end));
            let step = bounds.get(1).copied().unwrap_or(one);
            let mut require = |this: &mut Self, left, right| {
                this.binary(to, Operator::LessOrEqual, left, right);
                let branch = this.emit(Op::Branch { condition: to, otherwise: 0, neither: 0 });
                misses.push(branch);
            };
            if step != one {
                require(self, one, step);
            }
            let (test, advance) = if sent != selector {
                require(self, start, end);
                (Operator::Less, Operator::Add)
            } else if selector.as_str().starts_with("downTo:") {
                (Operator::GreaterOrEqual, Operator::Subtract)
            } else {
                (Operator::LessOrEqual, Operator::Add)
            };
            self.counting_loop(to, Range { start, end, step, test, advance }, |this, counter| {
                this.inline_block(None, parts, &[counter]);
            });
        }
        self.otherwise(misses.clone(), |this| {
            misses.iter().for_each(|miss| this.land_otherwise(*miss));
            let arguments = bounds.iter().map(|bound| Operand::In(*bound));
            this.send_to(to, receiver, sent, arguments.chain([Operand::Code(body)]));
        });
        Some(())
    }

    /// Runs `body` for each number of `range`, and leaves `nil` in `to`.
    fn counting_loop(
        &mut self,
        to: Register,
        range: Range,
        body: impl FnOnce(&mut Self, Register),
    ) {
        self.nested(|this| {
            let counter = this.temporary();
            this.copy(counter, range.start);
            let header = this.emit(Op::Loop { end: 0 });
            this.binary(to, range.test, counter, range.end);
            let branch = this.emit(Op::Branch { condition: to, otherwise: 0, neither: 0 });
            body(this, counter);
            this.binary(counter, range.advance, counter, range.step);
            this.emit(Op::Jump { target: header });
            this.land(header);
            this.land(branch);
            this.land_otherwise(branch);
            this.constant(to, Constant::Nil);
        });
    }

    /// The range of the indexes of the native table `table`.
    fn indexes(&mut self, table: Register) -> Range {
        let [one, end] = [self.temporary(), self.temporary()];
        self.operand(one, Operand::integer(1));
        self.send_to(end, table, sym!("length"), []);
        Range { start: one, end, step: one, test: Operator::LessOrEqual, advance: Operator::Add }
    }

    /// Runs a block for each element of `table`. Answers the jump taken if that is not native.
    fn table_loop(&mut self, to: Register, table: Register, parts: &[Node]) -> Pc {
        let miss = self.emit(Op::JumpUnless { test: Test::Table, value: table, target: 0 });
        let range = self.indexes(table);
        self.counting_loop(to, range, |this, index| {
            let element = this.temporary();
            this.binary(element, Operator::At, table, index);
            this.inline_block(None, parts, &[element]);
        });
        miss
    }

    /// Makes a table of `size` elements, evaluating `element` for each.
    pub(super) fn fill_table(&mut self, to: Register, size: &Node, element: &Node) {
        self.primitive(to, "__newTable", [Operand::Code(size)]);
        if element.statements().is_empty() {
            return;
        }
        let parts = [Node::table([], element.span), element.clone()];
        let ignored = self.temporary();
        let range = self.indexes(to);
        self.counting_loop(ignored, range, |this, index| {
            let value = this.temporary();
            this.inline_block(Some(value), &parts, &[]);
            this.send_to(value, to, sym!("atPut"), [Operand::In(index), Operand::In(value)]);
        });
    }

    /// `__try({ body }, { |value, token| handler })`: the kernel's one way to stop unwinding.
    fn protect(&mut self, to: Register, body: &[Node], handler: &[Node]) {
        let start = self.pc();
        self.inline_block(Some(to), body, &[]);
        let done = self.emit(Op::Jump { target: 0 });
        self.chunk.handlers.push(Handler { start, end: done, target: self.pc() });
        let [value, token] = [self.temporary(), self.temporary()];
        self.emit(Op::Catch { value, token });
        self.inline_block(Some(to), handler, &[value, token]);
        self.land(done);
    }
}
