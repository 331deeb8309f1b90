//! Bodies, definitions and assignments.

use frontend::{Form, Node, Symbol, sym};

use super::scopes::{OpenScope, flatten, is_empty_table};
use super::{Lowering, Operand};
use crate::bytecode::{Access, Constant, Delivery, Op, Operator, Register, SELF, Test};
use crate::scope::{Declared, Link};
use crate::{Arity, Function, Role};

impl Lowering<'_> {
    /// Runs the statements of `body`. The value of the last goes to `to`, if it is wanted.
    pub(super) fn body(&mut self, to: Option<Register>, body: &Node) {
        let statements = flatten(body);
        if let (Some(to), true) = (to, statements.is_empty()) {
            self.constant(to, Constant::Nil);
        }
        for (n, statement) in statements.iter().enumerate() {
            let wanted = to.filter(|_| n + 1 == statements.len());
            self.pause_point(statement);
            self.at(statement, |this| match (wanted, statement.parts_of(Form::DefineFunction)) {
                (_, Some(parts)) => this.define_function(wanted, parts),
                (Some(to), None) => this.expression(to, statement),
                (None, None) => {
                    let ignored = this.temporary();
                    this.expression(ignored, statement);
                }
            });
        }
    }

    /// Lowers a definition, an import or an assignment.
    pub(super) fn statement(&mut self, to: Register, form: Form, parts: &[Node]) -> Option<()> {
        match (form, parts) {
            (Form::DefineField, [name, value]) => {
                let name = name.as_symbol()?;
                self.expression(to, value);
                self.define(name, to);
            }
            (Form::DefineFunction, _) => self.define_function(Some(to), parts),
            (Form::DefineTable, [name, size, element]) => {
                let name = name.as_symbol()?;
                self.fill_table(to, size, element);
                self.define(name, to);
            }
            (Form::DefineType, [name, parents]) => {
                let name = name.as_symbol()?;
                self.primitive(to, "__defineType", [Operand::symbol(name), Operand::Code(parents)]);
                self.define(name, to);
            }
            (Form::DefineExternalField, [receiver, name, value]) => {
                let name = name.as_symbol()?;
                let object = self.temporary();
                self.expression(object, receiver);
                self.expression(to, value);
                let operands = [Operand::In(object), Operand::symbol(name), Operand::In(to)];
                self.primitive(object, "__defineField", operands);
            }
            (Form::DefineExternalMethod, [receiver, name, parameters, body, annotations]) => {
                let function =
                    self.nested_function(name.as_symbol()?, parameters, body, self.external_link());
                let operands = [
                    Operand::Code(receiver),
                    Operand::Literal(Constant::Function(function)),
                    Operand::In(self.innermost().0),
                    Operand::Code(annotations),
                ];
                self.primitive(to, "__defineExternal", operands);
            }
            (Form::DefineMultiple | Form::AssignMultiple, [parameters, value]) => {
                self.destructure(to, parameters, value, form == Form::DefineMultiple);
            }
            (Form::Import, [source, aliases, excluded]) => {
                let [aliases, excluded] = [aliases, excluded].map(|names| {
                    let register = self.temporary();
                    self.quote(register, names);
                    Operand::In(register)
                });
                let scope = Operand::In(self.innermost().0);
                let operands = [scope, Operand::In(SELF), Operand::Code(source), aliases, excluded];
                self.primitive(to, "__import", operands);
            }
            (Form::AssignVariable, [name, value]) => {
                self.assign(to, name.as_symbol()?, Operand::Code(value));
            }
            (Form::AssignField, [receiver, name, value]) => {
                let mutator = self.function.arena.hold(name.as_symbol()?.mutator());
                self.send_in_order(to, mutator, receiver, &[value]);
            }
            (Form::AssignTable, [table, index, value]) => {
                self.send_in_order(to, sym!("atPut"), table, &[index, value]);
            }
            _ => return None,
        }
        Some(())
    }

    /// Sends a message whose receiver, unlike that of a written send, is evaluated first.
    fn send_in_order(&mut self, to: Register, selector: Symbol, receiver: &Node, values: &[&Node]) {
        let window = self.window();
        self.expression(window + 1, receiver);
        for value in values {
            let register = self.temporary();
            self.expression(register, value);
        }
        let count = values.len() as u16;
        self.emit(Op::Send { to, window, count, delivery: Delivery::Invoke, selector });
    }

    fn assign(&mut self, to: Register, name: Symbol, value: Operand) {
        self.nested(|this| match this.local(name) {
            Some(variable) => {
                this.operand(to, value);
                this.copy(variable, to);
            }
            None => {
                let window = this.window();
                let argument = this.temporary();
                this.operand(argument, value);
                let reference = this.reference(name, true);
                this.emit(Op::Name { to, window, count: 1, access: Access::Assign, reference });
            }
        });
    }

    fn destructure(&mut self, to: Register, list: &Node, value: &Node, defines: bool) {
        let (arity, parameters) = match Arity::analyse(list) {
            Ok(analysed) => analysed,
            Err(fault) => return self.fail(to, "IllegalParameter", fault),
        };
        self.expression(to, value);
        let [values, element] = [self.temporary(), self.temporary()];
        let operands = [
            Operand::In(to),
            Operand::integer(arity.required),
            Operand::integer(arity.optional),
            Operand::Literal(Constant::Boolean(arity.rest)),
        ];
        self.primitive(values, "__destructure", operands);
        for (index, parameter) in (1_u32..).zip(&parameters) {
            self.operand(element, Operand::integer(index));
            self.binary(element, Operator::At, values, element);
            if let Some(default) = parameter.default {
                self.unwrap_or(element, default);
            }
            if defines {
                self.define(parameter.name, element);
            } else {
                self.assign(element, parameter.name, Operand::In(element));
            }
        }
    }

    /// Replaces a table in `value` by its one element, and anything else by `default`.
    fn unwrap_or(&mut self, value: Register, default: &Node) {
        let missing = self.emit(Op::JumpUnless { test: Test::Table, value, target: 0 });
        self.nested(|this| {
            let first = this.temporary();
            this.operand(first, Operand::integer(1));
            this.binary(value, Operator::At, value, first);
        });
        let done = self.emit(Op::Jump { target: 0 });
        self.land(missing);
        self.expression(value, default);
        self.land(done);
    }

    pub(super) fn nested_function(
        &self,
        name: Symbol,
        parameters: &Node,
        body: &Node,
        outer: Link,
    ) -> &'static Function {
        Function::new(
            self.function.arena,
            name,
            parameters.clone(),
            body.clone(),
            self.span,
            outer,
            Role::Call,
        )
    }

    fn define_function(&mut self, wanted: Option<Register>, parts: &[Node]) {
        let to = wanted.unwrap_or_else(|| self.temporary());
        let ([_, parameters, body, annotations], Some(name)) = (parts, parts[0].as_symbol()) else {
            return self.malformed(to, Form::DefineFunction, parts);
        };
        let (scope, link) = self.innermost();
        match (self.expected(name), link) {
            (Some((declaration, Declared::Method(function))), _) => {
                self.emit(Op::Declare { declaration, value: SELF });
                self.advance();
                if let (Some(to), Some(function)) = (wanted, function.get()) {
                    self.emit(Op::Closure { to, scope, function });
                }
            }
            (Some((at, Declared::Field { .. })), Link::Scope { layout, .. })
                if is_empty_table(annotations) =>
            {
                let outer = Link::Scope { layout, defined: at + 1 };
                let function = self.nested_function(name, parameters, body, outer);
                self.emit(Op::Closure { to, scope, function });
                self.define(name, to);
            }
            (expected, _) => {
                let function = self.nested_function(name, parameters, body, Link::Unknown);
                let code = Operand::Literal(Constant::Function(function));
                let operands =
                    [Operand::In(scope), Operand::In(SELF), code, Operand::Code(annotations)];
                let in_frame = matches!(self.scopes.last(), Some(OpenScope::Registers { .. }))
                    || matches!(expected, Some((_, Declared::Field { .. })));
                if in_frame {
                    self.primitive(to, "__annotatedClosure", operands);
                    self.define(name, to);
                } else {
                    self.primitive(to, "__defineFunction", operands);
                    if expected.is_some() {
                        self.advance();
                    }
                }
            }
        }
    }
}
