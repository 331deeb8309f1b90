//! Expressions.
//!
//! A written send evaluates its arguments before its receiver, as the language has always done:
//! the message is made first, and then sent.

use frontend::{Form, Kind, Node, Span, Symbol, sym};

use super::scopes::is_empty_table;
use super::{Lowering, Operand};
use crate::Origin;
use crate::bytecode::{Access, Constant, Delivery, Op, Operator, Register, SELF, SPREAD};
use crate::scope::{Binding, Link};

/// The most elements that are put in registers at once. Longer lists are joined from pieces.
const PIECE: usize = 200;

fn is_splice(node: &Node) -> bool {
    node.parts_of(Form::Splice).is_some()
}

impl Lowering<'_> {
    /// Evaluates `node` into `to`, which must not be the register of a variable.
    pub(super) fn expression(&mut self, to: Register, node: &Node) {
        self.at(node, |this| match &node.kind {
            Kind::Integer(_) | Kind::BigInteger(_) | Kind::Fraction(_) | Kind::Text(_) => {
                this.constant(to, Constant::Literal(node.clone()));
            }
            Kind::Symbol(name) if name.as_str().ends_with(":=") => {
                this.fail(to, "IllegalOperation", &format!("the mutator `{name}` has no value"));
            }
            Kind::Symbol(name) if let Some(number) = this.named_number(*name) => {
                this.operand(to, Operand::integer(number));
            }
            Kind::Symbol(name) => this.name(to, *name, Access::Read),
            Kind::SelfReference => this.copy(to, SELF),
            Kind::Table(elements) => this.table(to, elements),
            Kind::Embedded(id) => {
                let scope = Operand::In(this.innermost().0);
                let code = Operand::Literal(Constant::Function(this.function));
                let operands = [code, Operand::integer(*id as i64), scope, Operand::In(SELF)];
                this.primitive(to, "__evaluateEmbedded", operands);
            }
            Kind::Compound(form, parts) => {
                if this.compound(to, *form, parts).is_none() {
                    this.malformed(to, *form, parts);
                }
            }
        });
    }

    /// The kernel never shadows a primitive, so there a name for a number needs no lookup.
    fn named_number(&self, name: Symbol) -> Option<i64> {
        if self.is_kernel() && Origin::is_primitive(name) {
            self.globals.named_number(name)
        } else {
            None
        }
    }

    pub(super) fn malformed(&mut self, to: Register, form: Form, parts: &[Node]) {
        if parts.iter().any(|part| part.parts_of(Form::UnquoteSymbol).is_some()) {
            self.fail(to, "IllegalUnquote", "`#` can only be used inside a quotation");
        } else {
            self.fail(to, "TypeMismatch", &format!("a part of this {form:?} has the wrong kind"));
        }
    }

    /// A register that holds the value of `node`.
    pub(super) fn value(&mut self, node: &Node) -> Register {
        match (&node.kind, node.as_symbol().and_then(|name| self.local(name))) {
            (Kind::SelfReference, _) => SELF,
            (_, Some(register)) => register,
            _ => {
                let register = self.temporary();
                self.expression(register, node);
                register
            }
        }
    }

    /// Lowers a compound node, unless a part of it is not of the kind that the form needs.
    fn compound(&mut self, to: Register, form: Form, parts: &[Node]) -> Option<()> {
        match (form, parts) {
            (Form::Begin, [statements]) => {
                statements.as_table()?;
                self.body(Some(to), &Node::compound(form, parts, self.span));
            }
            (Form::Apply, [function, arguments]) => self.apply(to, function, arguments.as_table()?),
            (Form::Send, [receiver, message]) => self.send(to, receiver, message)?,
            (Form::Tabulate, [table, index]) => {
                let table = self.value(table);
                let index = self.value(index);
                self.binary(to, Operator::At, table, index);
            }
            (Form::Select, [receiver, name]) => {
                let operands = [Operand::Code(receiver), Operand::symbol(name.as_symbol()?)];
                self.primitive(to, "__selectOn", operands);
            }
            (Form::Lookup, [name]) => {
                let operands =
                    [Operand::In(self.innermost().0), Operand::symbol(name.as_symbol()?)];
                self.primitive(to, "__lookup", operands);
            }
            (Form::Block, [parameters, body]) => {
                let (scope, outer) = self.innermost();
                let function = self.nested_function(sym!("lambda"), parameters, body, outer);
                self.emit(Op::Closure { to, scope, function });
            }
            (
                Form::InvocationMessage
                | Form::FieldMessage
                | Form::AsyncMessage
                | Form::DelegationMessage,
                [selector, arguments, annotations],
            ) => {
                let maker = match form {
                    Form::InvocationMessage => "__invocationLiteral",
                    Form::FieldMessage => "__fieldSelectionLiteral",
                    Form::AsyncMessage => "__asyncLiteral",
                    _ => "__delegationLiteral",
                };
                let selector = Operand::symbol(selector.as_symbol()?);
                let last =
                    if form == Form::AsyncMessage { self.place() } else { Operand::In(SELF) };
                let operands =
                    [selector, Operand::Code(arguments), Operand::Code(annotations), last];
                self.primitive(to, maker, operands);
            }
            (Form::Quote, [quoted]) => self.quote(to, quoted),
            (Form::Unquote | Form::UnquoteSymbol | Form::UnquoteSplice, _) => {
                self.fail(to, "IllegalUnquote", "`#` can only be used inside a quotation");
            }
            (Form::Splice, _) => {
                self.fail(
                    to,
                    "IllegalSplice",
                    "`@` can only be used in a table or among arguments",
                );
            }
            _ => self.statement(to, form, parts)?,
        }
        Some(())
    }

    pub(super) fn binary(
        &mut self,
        to: Register,
        operator: Operator,
        left: Register,
        right: Register,
    ) {
        let window = self.nested(Self::window);
        self.emit(Op::Binary { to, window, operator, left, right });
    }

    fn table(&mut self, to: Register, elements: &[Node]) {
        self.nested(|this| {
            if elements.len() <= PIECE && !elements.iter().any(is_splice) {
                let first = this.top;
                for element in elements {
                    let register = this.temporary();
                    this.expression(register, element);
                }
                this.emit(Op::Table { to, first, count: elements.len() as u16 });
                return;
            }
            let runs = elements.chunk_by(|a, b| !is_splice(a) && !is_splice(b));
            let pieces: Vec<Node> = runs
                .flat_map(|run| run.chunks(PIECE))
                .map(|run| match run[0].parts_of(Form::Splice) {
                    Some(spliced) => spliced[0].clone(),
                    None => Node::table(run, Span::NONE),
                })
                .collect();
            this.primitive(to, "__join", [Operand::Code(&Node::table(pieces, Span::NONE))]);
        });
    }

    /// Evaluates arguments into the registers after a window, and answers their count.
    fn arguments(&mut self, arguments: &[Node]) -> u16 {
        if arguments.len() > PIECE || arguments.iter().any(is_splice) {
            let table = self.temporary();
            match arguments.iter().map(|only| only.parts_of(Form::Splice)).collect::<Vec<_>>()[..] {
                [Some([spliced])] => self.expression(table, spliced),
                _ => self.table(table, arguments),
            }
            return SPREAD;
        }
        for argument in arguments {
            let register = self.temporary();
            self.expression(register, argument);
        }
        arguments.len() as u16
    }

    fn apply(&mut self, to: Register, function: &Node, arguments: &[Node]) {
        let name = function.as_symbol();
        let local = name.and_then(|name| self.local(name));
        // In the kernel a variable that is called must hold a closure, even without arguments.
        let strict = self.is_kernel()
            && name.is_some_and(|name| !self.globals.is_builtin(name) && self.is_variable(name));
        if let (Some(name), None, false) = (name, local, strict) {
            if self.inline_call(to, name, arguments).is_none() {
                self.call(to, name, arguments);
            }
            return;
        }
        let window = self.window();
        self.expression(window, function);
        let count = self.arguments(arguments);
        self.emit(Op::Apply { to, window, count, name: name.filter(|_| !self.is_kernel()) });
    }

    fn is_variable(&mut self, name: Symbol) -> bool {
        let reference = self.reference(name, false);
        matches!(self.chunk.references[reference as usize].binding, Binding::Field { .. })
    }

    /// The place of the send being lowered, as a number that a message can carry.
    fn place(&self) -> Operand<'static> {
        match self.is_kernel() || self.span.is_none() {
            true => Operand::Literal(Constant::Nil),
            false => Operand::integer(
                i64::from(self.span.source.id()) << 32 | i64::from(self.span.start),
            ),
        }
    }

    pub(super) fn call(&mut self, to: Register, name: Symbol, arguments: &[Node]) {
        self.nested(|this| {
            let window = this.window();
            let count = this.arguments(arguments);
            let reference = this.reference(name, false);
            this.emit(Op::Name { to, window, count, access: Access::Call, reference });
        });
    }

    fn send(&mut self, to: Register, receiver: &Node, message: &Node) -> Option<()> {
        let plain =
            message.as_compound().filter(|(_, parts)| parts.get(2).is_some_and(is_empty_table));
        let (delivery, parts) = match (plain, message.parts_of(Form::AsyncMessage)) {
            (Some((Form::InvocationMessage, parts)), _) => (Delivery::Invoke, parts),
            (Some((Form::FieldMessage, parts)), _) => (Delivery::Field, parts),
            (Some((Form::DelegationMessage, parts)), _) => (Delivery::Delegate, parts),
            (_, Some([selector, arguments, annotations])) => {
                let operands = [
                    Operand::symbol(selector.as_symbol()?),
                    Operand::Code(arguments),
                    Operand::Code(annotations),
                    Operand::Code(receiver),
                    Operand::In(SELF),
                    self.place(),
                ];
                self.primitive(to, "__sendAsync", operands);
                return Some(());
            }
            _ => {
                let operands = [Operand::Code(message), Operand::Code(receiver), Operand::In(SELF)];
                self.primitive(to, "__sendMessage", operands);
                return Some(());
            }
        };
        let selector = parts[0].as_symbol()?;
        let arguments = parts[1].as_table()?;
        if delivery == Delivery::Invoke {
            if let (Some(operator), [right]) = (Operator::from_selector(selector), arguments)
                && !is_splice(right)
            {
                let (right, left) = (self.value(right), self.value(receiver));
                self.binary(to, operator, left, right);
                return Some(());
            }
            if self.inline_send(to, receiver, selector, arguments).is_some() {
                return Some(());
            }
        }
        let window = self.window();
        let count = self.arguments(arguments);
        if delivery == Delivery::Delegate {
            self.expression(window, receiver);
            self.copy(window + 1, SELF);
        } else {
            self.expression(window + 1, receiver);
        }
        let selector = self.range_selector(selector);
        self.emit(Op::Send { to, window, count, delivery, selector });
        Some(())
    }

    /// Builds the tree `quoted` at run time, with its unquoted parts filled in.
    pub(super) fn quote(&mut self, to: Register, quoted: &Node) {
        let mut unquoted = Vec::new();
        let mut pending = vec![quoted];
        while let Some(node) = pending.pop() {
            match node.as_compound() {
                Some((Form::Unquote | Form::UnquoteSymbol | Form::UnquoteSplice, [inner])) => {
                    unquoted.push(inner.clone());
                }
                Some((Form::Quote, _)) => {}
                _ => pending.extend(node.children().iter().rev()),
            }
        }
        match quoted.kind {
            Kind::Symbol(_) => self.constant(to, Constant::Literal(quoted.clone())),
            _ if is_empty_table(quoted) => self.table(to, &[]),
            _ => {
                // The template is a function so that it can be shared, and is never run.
                let none = Node::table([], Span::NONE);
                let template =
                    self.nested_function(sym!("quotation"), &none, quoted, Link::Unknown);
                let values = Node::table(unquoted, Span::NONE);
                self.primitive(
                    to,
                    "__quote",
                    [Operand::Literal(Constant::Function(template)), Operand::Code(&values)],
                );
            }
        }
    }
}
