//! A piece of code together with what is known about where it runs.

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::AtomicPtr;

use frontend::{Form, Kind, Node, Source, Span, Symbol, sym};

use crate::scope::{Intent, Layout, Link, ScopeKind};
use crate::{Arena, Globals, Origin};

/// How a function's body is run. Registers 0 and 1 always arrive holding a scope and `self`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// As a call: parameters and definitions go to a new frame.
    Call,
    /// Directly in the given scope, as `eval:in:` and `applyInScope` do.
    InScope,
    /// As the body of a file, in an object that already has the layout and its `~`.
    Module,
    /// As the body of a new object, which it answers. Its arguments are a parent and a shape.
    Object,
    /// Like `Object`, but the object sees only copies of the variables that it uses.
    Isolate,
    /// As the body of an actor's behaviour, which is `self` and already has the layout.
    Behaviour,
    /// Not at all: it answers a scope with copies of the variables that the body uses.
    Capture,
}

impl Role {
    /// What surrounds a function that is not written inside another.
    fn outermost(self) -> Link {
        if self == Role::Module { Link::Root } else { Link::Unknown }
    }
}

/// The other ways in which a block or method can be run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// As a call in any scope, not only the one that it was written in.
    Unbound,
    /// See [`Role::InScope`].
    InScope,
    /// See [`Role::Object`].
    Object,
    /// See [`Role::Isolate`].
    Isolate,
    /// See [`Role::Capture`].
    Capture,
    /// As the body of an actor's behaviour, in the scope that `Capture` answered.
    Actor,
}

/// How many arguments a parameter list takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Arity {
    /// Parameters without a default.
    pub required: u32,
    /// Parameters with a default.
    pub optional: u32,
    /// Whether a last parameter takes the remaining arguments.
    pub rest: bool,
}

/// One parameter.
pub(crate) struct Parameter<'a> {
    pub name: Symbol,
    pub default: Option<&'a Node>,
}

/// It reads like "1 to 2 arguments".
impl fmt::Display for Arity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (least, most) = (self.required, self.required + self.optional);
        let plural = |n: u32| format!("{n} argument{}", if n == 1 { "" } else { "s" });
        match self {
            _ if self.rest => write!(f, "at least {}", plural(least)),
            _ if least == most => f.write_str(&plural(least)),
            _ => write!(f, "{least} to {}", plural(most)),
        }
    }
}

impl Arity {
    /// That of a parameter list. A malformed one takes any arguments, so that a call reports the real fault.
    pub fn of(list: &Node) -> Arity {
        Arity::analyse(list).map_or(Arity { rest: true, ..Arity::default() }, |(arity, _)| arity)
    }

    /// The number of parameters.
    pub fn parameters(self) -> u32 {
        self.required + self.optional + u32::from(self.rest)
    }

    /// Whether every parameter is required.
    pub fn is_fixed(self) -> bool {
        self.optional == 0 && !self.rest
    }

    /// Whether `count` arguments fit.
    pub fn accepts(self, count: usize) -> bool {
        count >= self.required as usize
            && (self.rest || count <= (self.required + self.optional) as usize)
    }

    /// Takes a parameter list apart, or says what is wrong with it.
    pub(crate) fn analyse(list: &Node) -> Result<(Arity, Vec<Parameter<'_>>), &'static str> {
        let mut arity = Arity::default();
        let mut parameters = Vec::new();
        let list = list.as_table().ok_or("the parameters must be a table")?;
        // They are bound before anything checks that the frame fits the stack's margin.
        if list.len() > 50_000 {
            return Err("a function cannot have more than 50000 parameters");
        }
        for node in list {
            if arity.rest {
                return Err("a rest parameter must be the last one");
            }
            let (name, default) = match node.as_compound() {
                Some((Form::AssignVariable, [name, default])) => {
                    arity.optional += 1;
                    (name, Some(default))
                }
                Some((Form::Splice, [name])) => {
                    arity.rest = true;
                    (name, None)
                }
                _ if arity.optional > 0 => {
                    return Err("a required parameter cannot follow an optional one");
                }
                _ => {
                    arity.required += 1;
                    (node, None)
                }
            };
            let name = name.as_symbol().ok_or("a parameter must be a name")?;
            parameters.push(Parameter { name, default });
        }
        Ok((arity, parameters))
    }
}

/// A method, block or file, ready to be lowered.
pub struct Function {
    /// The name that it prints with.
    pub name: Symbol,
    /// The parameter list.
    pub parameters: Node,
    /// The body.
    pub body: Node,
    /// Where it was written.
    pub span: Span,
    /// Who wrote it.
    pub origin: Origin,
    /// What owns it, and all that is made from it.
    pub arena: &'static Arena,
    /// The scope that it runs in.
    pub outer: Link,
    /// How it is run.
    pub role: Role,
    /// How many arguments it takes in that role.
    pub arity: Arity,
    /// For the runtime: what it made of this function.
    pub attachment: AtomicPtr<()>,
    variants: [OnceLock<&'static Function>; 6],
    layout: OnceLock<&'static Layout>,
    captures: OnceLock<Option<&'static Layout>>,
    embedded: OnceLock<Box<[u64]>>,
    /// The function that this is a variant of.
    source: Option<&'static Function>,
}

impl Function {
    /// A new function.
    pub fn new(
        arena: &'static Arena,
        name: Symbol,
        parameters: Node,
        body: Node,
        span: Span,
        outer: Link,
        role: Role,
    ) -> &'static Function {
        arena.own(Function::unshared(arena, name, parameters, body, span, outer, role))
    }

    /// A function that a running program has made or received, in an arena of its own.
    pub fn transient(
        name: Symbol,
        parameters: Node,
        body: Node,
        span: Span,
        role: Role,
    ) -> &'static Function {
        let arena = Arena::transient(name, span, [&parameters, &body]);
        Function::new(arena, name, parameters, body, span, role.outermost(), role)
    }

    fn unshared(
        arena: &'static Arena,
        name: Symbol,
        parameters: Node,
        body: Node,
        span: Span,
        outer: Link,
        role: Role,
    ) -> Function {
        let arity = match role {
            Role::Call | Role::InScope => Arity::of(&parameters),
            Role::Object | Role::Isolate => Arity { required: 2, ..Arity::default() },
            Role::Module | Role::Behaviour | Role::Capture => Arity::default(),
        };
        let origin = Origin::of(span);
        Function {
            name,
            parameters,
            body,
            span,
            origin,
            arena,
            outer,
            role,
            arity,
            attachment: AtomicPtr::default(),
            variants: Default::default(),
            layout: OnceLock::new(),
            captures: OnceLock::new(),
            embedded: OnceLock::new(),
            source: None,
        }
    }

    /// A function without parameters for the whole text of `source`, and as long-lived as that.
    pub fn script(name: Symbol, source: Source, body: Node, role: Role) -> &'static Function {
        let span = body.statements().first().map_or(body.span, |first| first.span);
        let parameters = Node::table([], span);
        if source.is_transient() {
            return Function::transient(name, parameters, body, span, role);
        }
        Function::new(Arena::permanent(), name, parameters, body, span, role.outermost(), role)
    }

    /// The same code, run in another way.
    pub fn variant(&'static self, variant: Variant, globals: &dyn Globals) -> &'static Function {
        match variant {
            Variant::Unbound => self.unbound(),
            Variant::InScope => self.in_role(variant, Role::InScope, || Link::Unknown),
            Variant::Object => self.in_role(variant, Role::Object, || self.outer),
            Variant::Isolate => self.in_role(variant, Role::Isolate, || self.outer),
            Variant::Capture => self.in_role(variant, Role::Capture, || self.outer),
            Variant::Actor => {
                self.in_role(variant, Role::Behaviour, || self.captured_link(globals))
            }
        }
    }

    /// Its [`Variant::Unbound`].
    pub fn unbound(&'static self) -> &'static Function {
        match self.outer {
            Link::Unknown => self,
            _ => self.in_role(Variant::Unbound, Role::Call, || Link::Unknown),
        }
    }

    fn in_role(
        &'static self,
        variant: Variant,
        role: Role,
        outer: impl FnOnce() -> Link,
    ) -> &'static Function {
        self.variants[variant as usize].get_or_init(|| {
            let outer = outer();
            let parameters = self.parameters.clone();
            let body = self.body.clone();
            let mut function =
                Function::unshared(self.arena, self.name, parameters, body, self.span, outer, role);
            function.source = (variant != Variant::Unbound).then_some(self);
            self.arena.own(function)
        })
    }

    /// The layout of the scope that holds what an isolate or actor with this body copies: its
    /// parameters if it has any, and otherwise its free variables.
    pub(crate) fn captures(&self, globals: &dyn Globals) -> Option<&'static Layout> {
        if let Some(source) = self.source {
            return source.captures(globals);
        }
        *self.captures.get_or_init(|| {
            let mut names = self.listed_variables();
            if self.parameters.children().is_empty() {
                names = frontend::free_variables(&self.body);
                names.retain(|name| !globals.is_builtin(*name) && *name != sym!("super"));
            }
            let fields = names.iter().map(|name| (*name, Intent::Field));
            (!names.is_empty()).then(|| {
                Layout::new(self.arena, ScopeKind::Captures, Link::Root, self.origin, fields)
            })
        })
    }

    fn captured_link(&self, globals: &dyn Globals) -> Link {
        // A variable that turns out not to exist leaves a hole, so none is sure to be defined.
        self.captures(globals).map_or(Link::Root, |layout| Link::Scope { layout, defined: 0 })
    }

    /// The required parameters, which an object body copies into fields.
    pub fn listed_variables(&self) -> Vec<Symbol> {
        self.parameters.children().iter().map_while(Node::as_symbol).collect()
    }

    /// The layout of the object that this function is the body of.
    pub fn object_layout(&self, globals: &dyn Globals) -> &'static Layout {
        self.layout.get_or_init(|| {
            let listed = self.listed_variables();
            let (outer, leading) = match self.role {
                Role::Module => (Link::Root, vec![sym!("~")]),
                Role::Isolate if self.parameters.children().is_empty() => {
                    (self.captured_link(globals), listed)
                }
                Role::Isolate => (Link::Root, listed),
                _ => (self.outer, listed),
            };
            let parameters = self.parameters.children().iter().skip(leading.len());
            let optional = parameters.filter_map(|node| node.children().first()?.as_symbol());
            let leading: Vec<Symbol> = leading.iter().copied().chain(optional).collect();
            crate::lower::object_layout(self, &leading, outer)
        })
    }

    /// The numbers of the run-time values that were unquoted into this code, in ascending order.
    pub fn embedded(&self) -> &[u64] {
        self.embedded.get_or_init(|| {
            let mut found = Vec::new();
            let mut pending = vec![&self.parameters, &self.body];
            while let Some(node) = pending.pop() {
                match node.kind {
                    Kind::Embedded(id) => found.push(id),
                    _ => pending.extend(node.children()),
                }
            }
            found.sort_unstable();
            found.into()
        })
    }
}

/// A function is equal only to itself.
impl PartialEq for Function {
    fn eq(&self, other: &Function) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Function {}

impl std::hash::Hash for Function {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}
