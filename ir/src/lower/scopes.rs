//! Opening scopes, binding parameters and resolving names.

use frontend::{Form, Kind, Node, Symbol, sym};

use super::{Lowering, Operand, control};
use crate::bytecode::{ARGUMENTS, Access, Constant, Op, Reference, Register, SCOPE, SELF, Test};
use crate::function::Parameter;
use crate::scope::{self, Declared, Intent, Layout, Link, Query, ScopeKind};
use crate::{Arity, Function, Origin, Role};

/// A scope that the function being lowered defines names in.
pub(super) enum OpenScope {
    /// Variables that nothing else can see, in consecutive registers from `first`.
    Registers { names: Vec<Symbol>, first: Register, defined: usize },
    /// A frame or object with a layout.
    Laid { layout: &'static Layout, register: Register, defined: u32 },
    /// The scope in register 0, about which nothing is known.
    Given,
}

/// The statements of a body, with nested sequences flattened.
pub(super) fn flatten(body: &Node) -> Vec<&Node> {
    let mut statements = Vec::new();
    let mut pending = vec![body];
    while let Some(node) = pending.pop() {
        match node.parts_of(Form::Begin).and_then(|parts| parts[0].as_table()) {
            Some(inner) => pending.extend(inner.iter().rev()),
            None => statements.push(node),
        }
    }
    statements
}

/// The names that a statement defines in its scope.
fn declared(statement: &Node, kind: ScopeKind) -> Vec<(Symbol, Intent)> {
    let Some((form, parts)) = statement.as_compound() else { return Vec::new() };
    let intent = match form {
        Form::DefineField | Form::DefineTable | Form::DefineType => Intent::Field,
        Form::DefineFunction if kind != ScopeKind::Object => Intent::Field,
        Form::DefineFunction if is_empty_table(&parts[3]) => Intent::Method,
        Form::DefineFunction => Intent::Annotated,
        Form::DefineMultiple => {
            let parameters = Arity::analyse(&parts[0]).map(|(_, list)| list).unwrap_or_default();
            return parameters.iter().map(|parameter| (parameter.name, Intent::Field)).collect();
        }
        _ => return Vec::new(),
    };
    parts[0].as_symbol().map(|name| (name, intent)).into_iter().collect()
}

pub(super) fn is_empty_table(node: &Node) -> bool {
    node.as_table().is_some_and(<[Node]>::is_empty)
}

/// Whether a statement runs no code but its own, so that nothing can observe the scope during it.
fn is_inert(statement: &Node) -> bool {
    match statement.as_compound() {
        Some((Form::DefineFunction, parts)) => is_empty_table(&parts[3]),
        Some((Form::DefineField, [_, value])) => {
            matches!(value.kind, Kind::Integer(_) | Kind::Fraction(_) | Kind::Text(_))
        }
        _ => false,
    }
}

/// Lays out an object with the fields `leading` and the definitions in the body of `function`.
pub(crate) fn object_layout(
    function: &Function,
    leading: &[Symbol],
    outer: Link,
) -> &'static Layout {
    let Function { arena, origin, .. } = *function;
    let statements = flatten(&function.body);
    let own = statements.iter().flat_map(|statement| declared(statement, ScopeKind::Object));
    let names = leading.iter().map(|name| (*name, Intent::Field)).chain(own);
    let layout = Layout::new(arena, ScopeKind::Object, outer, origin, names);
    // A method cannot be called before the inert statements that follow it have run, so it may
    // count on their definitions too. A repeated name raises, which ends such a run.
    let mut next = leading.iter().filter_map(|name| layout.find(*name)).map(|(at, _)| at + 1).max();
    let mut run: Vec<(&Node, &Declared)> = Vec::new();
    let close = |run: &mut Vec<(&Node, &Declared)>, defined: u32| {
        for (statement, declared) in run.drain(..) {
            if let (Declared::Method(function), [name, parameters, body, _]) =
                (declared, statement.children())
                && let Some(name) = name.as_symbol()
            {
                let outer = Link::Scope { layout, defined };
                let span = statement.span;
                let parameters = parameters.clone();
                let body = body.clone();
                function.get_or_init(|| {
                    Function::new(arena, name, parameters, body, span, outer, Role::Call)
                });
            }
        }
    };
    for statement in statements {
        if !is_inert(statement) {
            close(&mut run, next.unwrap_or(0));
        }
        for (name, _) in declared(statement, ScopeKind::Object) {
            match layout.find(name).filter(|(at, _)| *at == next.unwrap_or(0)) {
                Some((at, declaration)) => {
                    next = Some(at + 1);
                    run.push((statement, &declaration.kind));
                }
                None => close(&mut run, next.unwrap_or(0)),
            }
        }
    }
    close(&mut run, next.unwrap_or(0));
    layout
}

impl Lowering<'_> {
    pub(super) fn whole_function(&mut self) {
        let function = self.function;
        let to = self.temporary();
        self.enter_call();
        let start = self.pc();
        match function.role {
            Role::Call | Role::InScope => match Arity::analyse(&function.parameters) {
                Ok((_, parameters)) => {
                    if function.role == Role::Call {
                        self.open_frame(&parameters, &function.body, true);
                    } else {
                        self.scopes.push(OpenScope::Given);
                    }
                    for (parameter, register) in parameters.iter().zip(ARGUMENTS..to) {
                        self.apply_default(parameter, register);
                        self.define(parameter.name, register);
                    }
                    self.body(Some(to), &function.body);
                }
                Err(fault) => self.fail(to, "IllegalParameter", fault),
            },
            Role::Module => {
                let layout = function.object_layout(self.globals);
                self.scopes.push(OpenScope::Laid { layout, register: SELF, defined: 1 });
                self.body(Some(to), &function.body);
            }
            Role::Object | Role::Isolate | Role::Behaviour => self.object_body(to),
            Role::Capture => self.capture(to),
        }
        self.leave_call(to, start);
    }

    fn object_body(&mut self, to: Register) {
        let function = self.function;
        let listed: Vec<(Symbol, Register)> =
            function.listed_variables().into_iter().map(|name| (name, self.temporary())).collect();
        for &(name, register) in &listed {
            self.name(register, name, Access::Read);
        }
        match function.role {
            Role::Isolate if function.parameters.children().is_empty() => self.capture(to),
            Role::Isolate => self.constant(to, Constant::Root),
            _ => self.copy(to, SCOPE),
        }
        if function.role != Role::Behaviour {
            self.emit(Op::NewObject {
                to: SELF,
                lexical: to,
                parent: ARGUMENTS,
                shape: ARGUMENTS + 1,
            });
        }
        let layout = function.object_layout(self.globals);
        self.scopes.push(OpenScope::Laid { layout, register: SELF, defined: 0 });
        for &(name, register) in &listed {
            self.define(name, register);
        }
        match Arity::analyse(&function.parameters) {
            Ok((_, parameters)) => {
                for parameter in &parameters[listed.len()..] {
                    match parameter.default {
                        Some(default) => self.expression(to, default),
                        None => _ = self.emit(Op::Table { to, first: to, count: 0 }),
                    }
                    self.define(parameter.name, to);
                }
            }
            Err(fault) => self.fail(to, "IllegalParameter", fault),
        }
        self.body(None, &function.body);
        self.copy(to, SELF);
    }

    /// Copies the variables that the function's body uses into a new scope.
    fn capture(&mut self, to: Register) {
        self.constant(to, Constant::Root);
        let Some(layout) = self.function.captures(self.globals) else { return };
        let listed = !self.function.listed_variables().is_empty();
        self.emit(Op::NewFrame { to, parent: to, layout });
        self.nested(|this| {
            let value = this.temporary();
            for (index, declaration) in (0..).zip(&layout.declarations) {
                let access = if listed { Access::Read } else { Access::Peek };
                this.name(value, declaration.name, access);
                this.emit(Op::Initialize { frame: to, index, value });
            }
        });
    }

    /// Gives a missing optional argument its default.
    pub(super) fn apply_default(&mut self, parameter: &Parameter, value: Register) {
        if let Some(default) = parameter.default {
            let given = self.emit(Op::JumpUnless { test: Test::Hole, value, target: 0 });
            self.expression(value, default);
            self.land(given);
        }
    }

    /// Opens the scope of a call or of an inlined block. It is a frame on the heap if anything
    /// could refer to it; the compiler removes the frames that nothing does.
    pub(super) fn open_frame(&mut self, parameters: &[Parameter], body: &Node, is_call: bool) {
        let statements = flatten(body);
        let mut names: Vec<Symbol> = parameters.iter().map(|parameter| parameter.name).collect();
        let own = statements.iter().flat_map(|statement| declared(statement, ScopeKind::Frame));
        names.extend(own.map(|(name, _)| name));
        let defaults = parameters.iter().filter_map(|parameter| parameter.default);
        let exposed = self.debugged_call.is_some()
            || defaults.into_iter().any(|default| self.exposes_scope(default))
            || statements.iter().any(|statement| self.statement_exposes_scope(statement));
        let imports = statements.iter().any(|statement| statement.parts_of(Form::Import).is_some());
        if exposed && (is_call || imports || !names.is_empty()) {
            let fields = names.into_iter().map(|name| (name, Intent::Field));
            let (parent, outer) = self.innermost();
            let layout = Layout::new(
                self.function.arena,
                ScopeKind::Frame,
                outer,
                self.function.origin,
                fields,
            );
            let register = self.temporary();
            self.emit(Op::NewFrame { to: register, parent, layout });
            self.scopes.push(OpenScope::Laid { layout, register, defined: 0 });
        } else {
            let first = self.top;
            names.iter().for_each(|_| _ = self.temporary());
            self.scopes.push(OpenScope::Registers { names, first, defined: 0 });
        }
    }

    fn statement_exposes_scope(&self, statement: &Node) -> bool {
        match statement.as_compound() {
            Some((
                Form::DefineField
                | Form::DefineType
                | Form::DefineMultiple
                | Form::AssignVariable
                | Form::AssignMultiple,
                parts,
            )) => parts.iter().any(|part| self.exposes_scope(part)),
            Some((Form::DefineTable, [_, size, body])) => {
                self.exposes_scope(size) || self.body_exposes_scope(body)
            }
            _ => self.exposes_scope(statement),
        }
    }

    fn body_exposes_scope(&self, body: &Node) -> bool {
        flatten(body).iter().any(|statement| self.statement_exposes_scope(statement))
    }

    /// Whether evaluating `node` can capture the scope, or change a variable mid-expression.
    fn exposes_scope(&self, node: &Node) -> bool {
        if self.is_kernel()
            && let Some(operands) = control::kernel_operands(node)
        {
            return operands.iter().any(|operand| match operand.parts_of(Form::Block) {
                Some(block) => self.body_exposes_scope(&block[1]),
                None => self.exposes_scope(operand),
            });
        }
        let exposes = match node.kind {
            Kind::Embedded(_) => true,
            Kind::Compound(form, _) => matches!(
                form,
                Form::Block
                    | Form::Lookup
                    | Form::Import
                    | Form::DefineFunction
                    | Form::DefineExternalMethod
                    | Form::DefineField
                    | Form::DefineTable
                    | Form::DefineType
                    | Form::DefineMultiple
                    | Form::AssignVariable
                    | Form::AssignMultiple
            ),
            _ => false,
        };
        exposes || node.children().iter().any(|child| self.exposes_scope(child))
    }

    /// The innermost scope that exists at run time, and what is known about it.
    pub(super) fn innermost(&self) -> (Register, Link) {
        let laid = self.scopes.iter().rev().find_map(|scope| match *scope {
            OpenScope::Laid { layout, register, defined } => {
                Some((register, Link::Scope { layout, defined }))
            }
            _ => None,
        });
        laid.unwrap_or((SCOPE, self.function.outer))
    }

    /// The register of the variable `name`, if it lives in one.
    pub(super) fn local(&self, name: Symbol) -> Option<Register> {
        for scope in self.scopes.iter().rev() {
            let OpenScope::Registers { names, first, defined } = scope else { return None };
            if let Some(at) = names[..*defined].iter().position(|own| *own == name) {
                return Some(first.saturating_add(at as Register));
            }
        }
        None
    }

    /// The declaration that a definition of `name` runs, if the layout expects it now.
    pub(super) fn expected(&self, name: Symbol) -> Option<(u32, &'static Declared)> {
        let &OpenScope::Laid { layout, defined, .. } = self.scopes.last()? else { return None };
        layout.find(name).filter(|(at, _)| *at == defined).map(|(at, found)| (at, &found.kind))
    }

    /// Counts the expected declaration as run.
    pub(super) fn advance(&mut self) {
        if let Some(OpenScope::Laid { defined, .. }) = self.scopes.last_mut() {
            *defined += 1;
        }
    }

    /// Defines the field or variable `name` in the current scope.
    pub(super) fn define(&mut self, name: Symbol, value: Register) {
        let (scope, link) = self.innermost();
        let in_object =
            matches!(link, Link::Scope { layout, .. } if layout.kind == ScopeKind::Object);
        if let Some(OpenScope::Registers { names, first, defined }) = self.scopes.last_mut() {
            if names.get(*defined) == Some(&name) && !names[..*defined].contains(&name) {
                let to = first.saturating_add(*defined as Register);
                *defined += 1;
                self.copy(to, value);
            } else {
                self.nested(|this| {
                    let to = this.temporary();
                    this.primitive(to, "__duplicate", [Operand::symbol(name)]);
                });
            }
        } else if let Some((declaration, &Declared::Field { index, .. })) = self.expected(name) {
            self.emit(match in_object {
                true => Op::Declare { declaration, value },
                false => Op::Initialize { frame: scope, index, value },
            });
            self.advance();
        } else {
            self.nested(|this| {
                let to = this.temporary();
                let operands = [Operand::In(scope), Operand::symbol(name), Operand::In(value)];
                this.primitive(to, "__defineField", operands);
            });
        }
    }

    /// Resolves a name that is not in a register.
    pub(super) fn reference(&mut self, name: Symbol, assign: bool) -> u32 {
        let (scope, link) = self.innermost();
        let origin =
            if Origin::is_primitive(name) { Origin::of(self.span) } else { self.function.origin };
        let visible = origin != Origin::User || !Origin::is_primitive(name);
        let own_scopes = self.scopes.iter().filter(|s| matches!(s, OpenScope::Laid { .. })).count();
        let is_builtin = visible && self.globals.is_builtin(name);
        let query = Query {
            name,
            assign,
            own_scopes: own_scopes as u32,
            is_builtin,
            origin,
            arena: self.function.arena,
        };
        let (binding, assumption) = scope::resolve(link, &query);
        self.chunk.references.push(Reference { name, scope, binding, assumption });
        self.chunk.references.len() as u32 - 1
    }

    /// Reads or peeks at `name`.
    pub(super) fn name(&mut self, to: Register, name: Symbol, access: Access) {
        match self.local(name) {
            Some(from) => self.copy(to, from),
            None => {
                let reference = self.reference(name, false);
                let window = self.nested(Self::window);
                self.emit(Op::Name { to, window, count: 0, access, reference });
            }
        }
    }

    /// What surrounds an external method: a frame that holds only `super`.
    pub(super) fn external_link(&self) -> Link {
        let names = [(sym!("super"), Intent::Field)];
        let layout = Layout::new(
            self.function.arena,
            ScopeKind::Frame,
            self.innermost().1,
            self.function.origin,
            names,
        );
        Link::Scope { layout, defined: 1 }
    }
}
