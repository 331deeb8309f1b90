//! One file's scopes, what they define, and where names and selectors are used.

use std::ops::Range;

use frontend::{Form, Kind, Node, Span, Symbol};
use rustc_hash::{FxHashMap, FxHashSet};

pub type ScopeId = usize;
pub type DefinitionId = usize;

/// The scope of the file itself.
pub const TOP: ScopeId = 0;

/// The first keywords of the calls that make an object of a block, with the block's position.
const MAKERS: [(&str, usize); 9] = [
    ("object:", 0),
    ("isolate:", 0),
    ("actor:", 0),
    ("mirror:", 0),
    ("mirrorIsolate:", 0),
    ("functor:", 0),
    ("extend:with:", 1),
    ("share:with:", 1),
    ("extendIsolate:with:", 1),
];
/// The first keywords of calls and messages that only ever call their blocks.
const CALLERS: [&str; 21] = [
    "if:",
    "unless:",
    "do:",
    "while:",
    "foreach:",
    "let:",
    "try:",
    "when:",
    "whenever:",
    "ifTrue:",
    "ifFalse:",
    "and:",
    "or:",
    "whileTrue:",
    "each:",
    "map:",
    "filter:",
    "inject:",
    "doTimes:",
    "to:",
    "downTo:",
];
/// The selectors that add slots to a scope, or reach its variables by other means than their names.
const REFLECTIVE: [&str; 9] = [
    "eval:in:",
    "eval",
    "fromCode:in:",
    "applyInScope",
    "addSlot",
    "addField",
    "addMethod",
    "defineField",
    "lexicalScope",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScopeKind {
    /// The variables of a call.
    Frame,
    /// A block that an unknown function may call, or make an object of.
    Unsure,
    Object,
    /// An object that sees only copies of the variables around it.
    Isolate,
    Actor,
}

impl ScopeKind {
    pub fn is_object(self) -> bool {
        !matches!(self, ScopeKind::Frame | ScopeKind::Unsure)
    }

    pub fn copies(self) -> bool {
        matches!(self, ScopeKind::Isolate | ScopeKind::Actor)
    }
}

pub struct Scope {
    pub outer: Option<ScopeId>,
    pub kind: ScopeKind,
    pub range: Range<u32>,
    pub names: FxHashMap<Symbol, DefinitionId>,
    /// Its `import` statements.
    pub imports: Vec<Node>,
    pub parameters: Option<Node>,
    /// The statement that gives its value.
    pub last: Option<Node>,
    /// For an object, the expression for its parent, which is evaluated in the outer scope.
    pub parent: Option<Node>,
    /// Whether it may have names that are not written in it, or run in another scope.
    pub is_open: bool,
    /// Whether `self` in it is an object other than the one around it.
    pub has_foreign_self: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DefinitionKind {
    Variable,
    Parameter,
    Function,
    Type,
}

pub struct Definition {
    pub name: Symbol,
    pub span: Span,
    pub kind: DefinitionKind,
    pub scope: ScopeId,
    /// The statement that makes it, or for a parameter its name.
    pub statement: Node,
    /// A function's own scope.
    pub body: Option<ScopeId>,
    /// The offset from which it exists.
    pub exists_from: u32,
    /// For `def o.m()`, the `o`. Such a definition is not among the names of its scope.
    pub receiver: Option<Node>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// With the number of arguments, unless one is spliced.
    Call(Option<usize>),
    Assign,
    /// `&name`, or an object's copy of a variable.
    Mention,
}

/// A name that is looked up lexically, or with a receiver the selector of a message.
pub struct Use {
    pub name: Symbol,
    pub span: Span,
    pub scope: ScopeId,
    pub access: Access,
    pub receiver: Option<Node>,
    pub is_asynchronous: bool,
    /// The first argument of a call.
    pub argument: Option<Node>,
}

#[derive(Default)]
pub struct Outline {
    pub scopes: Vec<Scope>,
    pub definitions: Vec<Definition>,
    pub uses: Vec<Use>,
    /// The scope of each block, by the offset of its brace.
    pub blocks: FxHashMap<u32, ScopeId>,
    /// The variables and fields that are assigned anywhere.
    pub assigned: FxHashSet<Symbol>,
    /// The names in quotations, and others that reflection may use.
    pub quoted: FxHashSet<Symbol>,
    /// The variables that a block copies by its parameters, if it is ever made an object or a script.
    pub maybe_copied: FxHashSet<DefinitionId>,
    /// The names that external definitions give to some object.
    pub external: FxHashSet<Symbol>,
    /// Whether it has a call that may add or read slots by reflection.
    pub is_reflective: bool,
    /// Whether the file's own scope is ever a value.
    pub shows_top: bool,
}

fn is_definition(statement: &Node) -> bool {
    !frontend::definitions_in(statement).is_empty() || statement.parts_of(Form::Import).is_some()
}

fn count_of(arguments: &Node) -> Option<usize> {
    let arguments = arguments.children();
    arguments
        .iter()
        .all(|argument| argument.parts_of(Form::Splice).is_none())
        .then_some(arguments.len())
}

/// The position of the body among the arguments of `selector`, if that makes an object.
pub fn body_position(selector: Symbol) -> Option<usize> {
    MAKERS
        .iter()
        .find(|(start, _)| selector.as_str().starts_with(start))
        .map(|(_, position)| *position)
}

impl Outline {
    pub fn of(program: &Node) -> Outline {
        let mut outline = Outline::default();
        let top = outline.open(None, ScopeKind::Object, 0..u32::MAX, None);
        outline.body(program, top);
        outline
    }

    /// Whether others may use what the file's scope defines: it is the file's value, or all there is.
    pub fn is_top_public(&self) -> bool {
        let is_declaration = |last: &Node| {
            is_definition(last)
                || matches!(
                    last.as_compound(),
                    Some((Form::DefineExternalField | Form::DefineExternalMethod, _))
                )
        };
        self.shows_top || self.scopes[TOP].last.as_ref().is_none_or(is_declaration)
    }

    /// `scope` and those around it.
    pub fn outward(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |scope| self.scopes[*scope].outer)
    }

    /// The innermost scope at `offset`.
    pub fn scope_at(&self, offset: u32) -> ScopeId {
        let contains =
            |(_, scope): &(ScopeId, &Scope)| scope.range.start < offset && offset < scope.range.end;
        let around = self.scopes.iter().enumerate().filter(contains);
        around.max_by_key(|(_, scope)| scope.range.start).map_or(TOP, |(id, _)| id)
    }

    /// The object that `self` in `scope` is, or a child of.
    pub fn self_of(&self, scope: ScopeId) -> Option<ScopeId> {
        let decides = |id: &ScopeId| {
            self.scopes[*id].kind != ScopeKind::Frame || self.scopes[*id].has_foreign_self
        };
        self.outward(scope).find(decides).filter(|id| self.scopes[*id].kind.is_object())
    }

    fn open(
        &mut self,
        outer: Option<ScopeId>,
        kind: ScopeKind,
        range: Range<u32>,
        parameters: Option<&Node>,
    ) -> ScopeId {
        self.scopes.push(Scope {
            outer,
            kind,
            range,
            names: FxHashMap::default(),
            imports: Vec::new(),
            parameters: parameters.cloned(),
            last: None,
            parent: None,
            is_open: false,
            has_foreign_self: false,
        });
        self.scopes.len() - 1
    }

    fn define(
        &mut self,
        name: &Node,
        kind: DefinitionKind,
        scope: ScopeId,
        statement: &Node,
    ) -> Option<DefinitionId> {
        let (name, span, statement) = (name.as_symbol()?, name.span, statement.clone());
        self.definitions.push(Definition {
            name,
            span,
            kind,
            scope,
            statement,
            body: None,
            exists_from: 0,
            receiver: None,
        });
        Some(self.definitions.len() - 1)
    }

    fn declare(
        &mut self,
        name: &Node,
        kind: DefinitionKind,
        scope: ScopeId,
        statement: &Node,
    ) -> Option<DefinitionId> {
        let id = self.define(name, kind, scope, statement)?;
        self.scopes[scope].names.entry(self.definitions[id].name).or_insert(id);
        Some(id)
    }

    fn body(&mut self, body: &Node, scope: ScopeId) {
        let statements = body.statements();
        self.scopes[scope].last = statements.last().cloned();
        for (position, statement) in statements.iter().enumerate() {
            let next = statements.get(position + 1).map_or(u32::MAX, |next| next.leftmost().start);
            let (kind, exists_from) = match statement.as_compound() {
                Some((Form::DefineFunction, _)) => (DefinitionKind::Function, statement.span.start),
                Some((Form::DefineType, _)) => (DefinitionKind::Type, next),
                _ => (DefinitionKind::Variable, next),
            };
            let names = frontend::definitions_in(statement).into_iter();
            let declared =
                Vec::from_iter(names.filter_map(|name| self.declare(name, kind, scope, statement)));
            declared.iter().for_each(|id| self.definitions[*id].exists_from = exists_from);
            match statement.parts_of(Form::DefineFunction) {
                Some([_, function @ ..]) => {
                    self.function(declared.first().copied(), function, scope)
                }
                _ => self.visit(statement, scope),
            }
        }
    }

    fn function(&mut self, definition: Option<DefinitionId>, parts: &[Node], scope: ScopeId) {
        let [parameters, body, annotation] = parts else { return };
        self.visit(annotation, scope);
        let range = parameters.span.start..body.span.end;
        let own = self.open(Some(scope), ScopeKind::Frame, range, Some(parameters));
        if let Some(definition) = definition.map(|id| &mut self.definitions[id]) {
            definition.body = Some(own);
            self.scopes[own].has_foreign_self = definition.receiver.is_some();
        }
        self.parameters(parameters, own);
        self.body(body, own);
    }

    fn parameters(&mut self, parameters: &Node, scope: ScopeId) {
        for (parameter, name) in
            parameters.children().iter().zip(frontend::parameters_in(parameters))
        {
            let declared = self.declare(name, DefinitionKind::Parameter, scope, name);
            if let Some([_, default]) = parameter.parts_of(Form::AssignVariable) {
                let end = default.descendants().map(|node| node.span.end).max().unwrap_or_default();
                declared.inspect(|id| self.definitions[*id].exists_from = end);
                self.visit(default, scope);
            }
        }
    }

    fn block(&mut self, block: &Node, kind: ScopeKind, scope: ScopeId) -> ScopeId {
        let (parameters, body) = (&block.children()[0], &block.children()[1]);
        let own = self.open(Some(scope), kind, block.span.start..block.span.end, Some(parameters));
        self.blocks.insert(block.span.start, own);
        for listed in parameters.children() {
            match kind {
                ScopeKind::Frame => {}
                ScopeKind::Unsure => self.quoted.extend(listed.as_symbol()),
                _ => self.add_use(listed, scope, Access::Mention),
            }
        }
        self.parameters(parameters, own);
        self.body(body, own);
        own
    }

    fn add_use(&mut self, name: &Node, scope: ScopeId, access: Access) {
        self.add(name, scope, access, None);
    }

    fn add(
        &mut self,
        name: &Node,
        scope: ScopeId,
        access: Access,
        receiver: Option<&Node>,
    ) -> Option<&mut Use> {
        let (name, span, receiver) = (name.as_symbol()?, name.span, receiver.cloned());
        if access == Access::Assign {
            self.assigned.insert(name);
        }
        self.uses.push(Use {
            name,
            span,
            scope,
            access,
            receiver,
            is_asynchronous: false,
            argument: None,
        });
        self.uses.last_mut()
    }

    fn visit_all(&mut self, nodes: &[Node], scope: ScopeId) {
        nodes.iter().for_each(|node| self.visit(node, scope));
    }

    fn visit(&mut self, node: &Node, scope: ScopeId) {
        use Form::*;
        let Some((form, parts)) = node.as_compound() else {
            match node.kind {
                Kind::Symbol(_) => self.add_use(node, scope, Access::Read),
                Kind::SelfReference => {
                    self.shows_top |= self.self_of(scope).is_none_or(|own| own == TOP)
                }
                _ => self.visit_all(node.children(), scope),
            }
            return;
        };
        match (form, parts) {
            (DefineField | DefineType, [_, value]) => self.visit(value, scope),
            (DefineMultiple | AssignMultiple, [names, value]) => {
                for (parameter, name) in names.children().iter().zip(frontend::parameters_in(names))
                {
                    self.visit_all(
                        parameter.parts_of(AssignVariable).map_or(&[], |parts| &parts[1..]),
                        scope,
                    );
                    if form == AssignMultiple {
                        self.add_use(name, scope, Access::Assign);
                    }
                }
                self.visit(value, scope);
            }
            (DefineTable, [_, size, body]) => {
                self.visit(size, scope);
                let own =
                    self.open(Some(scope), ScopeKind::Frame, body.span.start..body.span.end, None);
                self.body(body, own);
            }
            (DefineExternalMethod, [receiver, name, function @ ..]) => {
                let definition =
                    self.external(receiver, name, DefinitionKind::Function, node, scope);
                self.function(definition, function, scope);
            }
            (DefineExternalField, [receiver, name, value]) => {
                self.external(receiver, name, DefinitionKind::Variable, node, scope);
                self.visit(value, scope);
            }
            (Import, [module, changes @ ..]) => {
                self.visit(module, scope);
                let names = changes.iter().flat_map(Node::descendants);
                let unquoted = names.filter(|name| name.as_compound().is_some());
                unquoted.for_each(|name| self.visit_quoted(name, scope));
                self.scopes[scope].imports.push(node.clone());
            }
            (AssignVariable, [name, value]) => {
                self.add_use(name, scope, Access::Assign);
                self.visit(value, scope);
            }
            (AssignField, [receiver, name, value]) => {
                self.add(name, scope, Access::Assign, Some(receiver));
                self.visit(receiver, scope);
                self.visit(value, scope);
            }
            (Select, [receiver, name]) => {
                self.add(name, scope, Access::Mention, Some(receiver));
                self.visit(receiver, scope);
            }
            (Lookup, [name]) => self.add_use(name, scope, Access::Mention),
            (Apply, [function, arguments]) if let Some(name) = function.as_symbol() => {
                if let Some(call) =
                    self.add(function, scope, Access::Call(count_of(arguments)), None)
                {
                    call.argument = arguments.children().first().cloned();
                }
                self.arguments(name, arguments.children(), scope);
            }
            (Send, [receiver, message]) => self.send(receiver, message, scope),
            (
                InvocationMessage | FieldMessage | AsyncMessage | DelegationMessage,
                [name, arguments, annotation],
            ) => {
                name.as_symbol().inspect(|name| self.arguments(*name, arguments.children(), scope));
                self.visit(annotation, scope);
            }
            (Block, [parameters, _]) => {
                self.maybe_copied.extend(self.outer_namesakes(parameters, scope));
                self.block(node, Outline::kind_of_any(node), scope);
            }
            (Quote, [quoted]) => self.visit_quoted(quoted, scope),
            _ => self.visit_all(parts, scope),
        }
    }

    fn external(
        &mut self,
        receiver: &Node,
        name: &Node,
        kind: DefinitionKind,
        statement: &Node,
        scope: ScopeId,
    ) -> Option<DefinitionId> {
        self.visit(receiver, scope);
        let id = self.define(name, kind, scope, statement)?;
        self.definitions[id].receiver = Some(receiver.clone());
        self.external.insert(self.definitions[id].name);
        Some(id)
    }

    /// The definitions around `scope` that have the names of `parameters`.
    fn outer_namesakes(&self, parameters: &Node, scope: ScopeId) -> Vec<DefinitionId> {
        let namesake = |name| {
            self.outward(scope).find_map(|outer| self.scopes[outer].names.get(&name).copied())
        };
        parameters.children().iter().filter_map(Node::as_symbol).filter_map(namesake).collect()
    }

    /// A block that looks like the body of an object may be one.
    fn kind_of_any(block: &Node) -> ScopeKind {
        let statements = block.children()[1].statements();
        let has_methods =
            statements.iter().any(|statement| statement.parts_of(Form::DefineFunction).is_some());
        if has_methods || statements.last().is_none_or(is_definition) {
            ScopeKind::Unsure
        } else {
            ScopeKind::Frame
        }
    }

    fn send(&mut self, receiver: &Node, message: &Node, scope: ScopeId) {
        use Form::*;
        self.visit(receiver, scope);
        self.visit(message, scope);
        let Some((
            form @ (InvocationMessage | FieldMessage | AsyncMessage | DelegationMessage),
            [name, arguments, _],
        )) = message.as_compound()
        else {
            return;
        };
        let access =
            if form == FieldMessage { Access::Read } else { Access::Call(count_of(arguments)) };
        if let Some(send) = self.add(name, scope, access, Some(receiver)) {
            send.is_asynchronous = form == AsyncMessage;
        }
        let takes_code =
            name.as_symbol().is_some_and(|name| matches!(name.as_str(), "method" | "applyInScope"));
        if takes_code && receiver.parts_of(Block).is_some() {
            self.scopes[self.blocks[&receiver.span.start]].is_open = true;
        }
    }

    fn arguments(&mut self, selector: Symbol, arguments: &[Node], scope: ScopeId) {
        let (spelling, body) = (selector.as_str(), body_position(selector));
        if REFLECTIVE.contains(&spelling) {
            self.is_reflective = true;
        }
        for (position, argument) in arguments.iter().enumerate() {
            if argument.parts_of(Form::Block).is_none() {
                self.visit(argument, scope);
            } else if body == Some(position) {
                let kind = match spelling {
                    "actor:" => ScopeKind::Actor,
                    _ if spelling.to_lowercase().contains("isolate:") => ScopeKind::Isolate,
                    _ => ScopeKind::Object,
                };
                let own = self.block(argument, kind, scope);
                let parent = if spelling.starts_with("object:childOf:") { 1 } else { 0 };
                self.scopes[own].parent =
                    arguments.get(parent).filter(|_| parent != position).cloned();
                self.scopes[own].is_open |= spelling.ends_with("mirroredBy:");
            } else if CALLERS.iter().any(|start| spelling.starts_with(start)) {
                self.block(argument, ScopeKind::Frame, scope);
            } else if spelling.starts_with("isolate") {
                self.block(argument, ScopeKind::Unsure, scope);
            } else {
                let own = self.block(argument, Outline::kind_of_any(argument), scope);
                // The function may make an object of it, whose parameters copy the variables of their names.
                let copied = self.outer_namesakes(&argument.children()[0], scope);
                self.quoted.extend(copied.into_iter().map(|id| self.definitions[id].name));
                // A block that ends in an import is for the caller's scope, as with a trait's `use:`.
                let last = self.scopes[own].last.as_ref();
                let imports = last.is_some_and(|last| last.parts_of(Form::Import).is_some());
                self.scopes[scope].is_open |= imports;
                // A simulation's script sends such a block to another VM.
                self.scopes[own].is_open |= spelling.starts_with("ask:");
            }
        }
    }

    /// In a quotation only the unquoted parts are evaluated.
    fn visit_quoted(&mut self, node: &Node, scope: ScopeId) {
        self.quoted.extend(node.as_symbol());
        match node.as_compound() {
            Some((Form::Unquote | Form::UnquoteSymbol | Form::UnquoteSplice, parts)) => {
                self.visit_all(parts, scope)
            }
            Some((Form::Quote, _)) => {
                self.quoted.extend(node.descendants().filter_map(Node::as_symbol))
            }
            _ => node.children().iter().for_each(|child| self.visit_quoted(child, scope)),
        }
    }
}
