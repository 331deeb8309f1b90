//! The syntax tree.
//!
//! Programs take trees apart and build them at run time, so the tree is uniform: a compound node
//! is a [`Form`] and its parts, in the order of [`Form::parts`]. Quotation, reflection and
//! serialization each need one case for all forms.

use std::sync::Arc;

use num_bigint::BigInt;

use crate::{Span, Symbol};

/// A piece of syntax and where it was written. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Node {
    /// What the node is.
    pub kind: Kind,
    /// Where it was written. For a send or an application this is the selector or operator.
    pub span: Span,
}

/// The leaves and the two kinds of branch.
#[derive(Clone, Debug)]
pub enum Kind {
    /// A whole number that fits 64 bits.
    Integer(i64),
    /// Any other whole number.
    BigInteger(Arc<BigInt>),
    /// A floating-point number.
    Fraction(f64),
    /// A text, with its escapes decoded.
    Text(Arc<str>),
    /// A name, an operator, a chain of keywords (`at:put:`) or a mutator (`x:=`).
    Symbol(Symbol),
    /// The pseudo-variable `self`.
    SelfReference,
    /// A table literal, or a list of arguments, parameters or statements.
    Table(Arc<[Node]>),
    /// A form and its parts.
    Compound(Form, Arc<[Node]>),
    /// A run-time value that a program unquoted into the tree. The number means something only to
    /// whoever built the tree; the parser never makes one.
    Embedded(u64),
}

macro_rules! forms {
    ($($(#[$doc:meta])* $form:ident [$($part:literal),*];)*) => {
        /// The compound kinds of syntax.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Form { $($(#[$doc])* $form,)* }

        impl Form {
            /// Every form, in the order of their discriminants.
            pub const ALL: &[Form] = &[$(Form::$form,)*];

            /// The names of the parts, which are also their accessors in the language.
            pub fn parts(self) -> &'static [&'static str] {
                match self { $(Form::$form => &[$($part),*],)* }
            }
        }
    };
}

forms! {
    /// `a; b`. Its part is a table. Every body is one of these.
    Begin ["statements"];
    /// `def x := v`. A missing value is the symbol `nil`.
    DefineField ["name", "valueExpression"];
    /// `def f(a) @A { b }`. A missing annotation is an empty table; a missing body is empty.
    DefineFunction ["selector", "arguments", "bodyExpression", "annotationExpression"];
    /// `def t[n] { v }`.
    DefineTable ["name", "sizeExpression", "initializer"];
    /// `def o.m(a) @A { b }`.
    DefineExternalMethod
        ["receiver", "selector", "arguments", "bodyExpression", "annotationExpression"];
    /// `def o.x := v`.
    DefineExternalField ["receiver", "name", "valueExpression"];
    /// `deftype A <: B, C`.
    DefineType ["typeName", "parentTypeExpressions"];
    /// `def [a, b] := t`. A missing value is a table of as many `nil` symbols.
    DefineMultiple ["parameters", "valueExpression"];
    /// `import m alias a := b exclude c`. The aliases are a table of two-element tables.
    Import ["importedObjectExpression", "aliasedSymbols", "excludedSymbols"];
    /// `x := v`, and an optional parameter.
    AssignVariable ["name", "valueExpression"];
    /// `t[i] := v`.
    AssignTable ["tableExpression", "indexExpression", "valueExpression"];
    /// `o.x := v`.
    AssignField ["receiverExpression", "fieldName", "valueExpression"];
    /// `[a, b] := t`.
    AssignMultiple ["parameters", "valueExpression"];
    /// `o.m()`, `o.x`, `a + b`, `o<-m()` and `o^m()`, whose message is one of the four message
    /// forms, and `o <+ m`, whose message is any expression.
    Send ["receiverExpression", "messageExpression"];
    /// `f(a)`, `if: a then: b` and `-a`.
    Apply ["function", "arguments"];
    /// `o.&m`.
    Select ["receiverExpression", "selector"];
    /// `&m`.
    Lookup ["selector"];
    /// `t[i]`.
    Tabulate ["tableExpression", "indexExpression"];
    /// `{ |a| b }`.
    Block ["arguments", "bodyExpression"];
    /// `.m(a)@A`. A missing annotation is an empty table, in all four message forms.
    InvocationMessage ["selector", "arguments", "annotations"];
    /// `.x`. Its arguments are always an empty table.
    FieldMessage ["selector", "arguments", "annotations"];
    /// `<-m(a)@A`.
    AsyncMessage ["selector", "arguments", "annotations"];
    /// `^m(a)@A`.
    DelegationMessage ["selector", "arguments", "annotations"];
    /// `` `e `` and `` `{ a; b } ``.
    Quote ["statement"];
    /// `#e` in place of an expression.
    Unquote ["expression"];
    /// `#e` in place of a name.
    UnquoteSymbol ["expression"];
    /// `#@e`.
    UnquoteSplice ["expression"];
    /// `@e`, and a rest parameter.
    Splice ["expression"];
}

impl Node {
    /// A symbol leaf.
    pub fn symbol(name: Symbol, span: Span) -> Node {
        Node { kind: Kind::Symbol(name), span }
    }

    /// A table of nodes.
    pub fn table(elements: impl Into<Arc<[Node]>>, span: Span) -> Node {
        Node { kind: Kind::Table(elements.into()), span }
    }

    /// A compound node. `parts` must match [`Form::parts`].
    pub fn compound(form: Form, parts: impl Into<Arc<[Node]>>, span: Span) -> Node {
        let parts = parts.into();
        debug_assert_eq!(parts.len(), form.parts().len());
        Node { kind: Kind::Compound(form, parts), span }
    }

    /// The name, if this is a symbol.
    pub fn as_symbol(&self) -> Option<Symbol> {
        match self.kind {
            Kind::Symbol(name) => Some(name),
            _ => None,
        }
    }

    /// The elements, if this is a table.
    pub fn as_table(&self) -> Option<&[Node]> {
        match &self.kind {
            Kind::Table(elements) => Some(elements),
            _ => None,
        }
    }

    /// The form and parts, if this is a compound node.
    pub fn as_compound(&self) -> Option<(Form, &[Node])> {
        match &self.kind {
            Kind::Compound(form, parts) => Some((*form, parts)),
            _ => None,
        }
    }

    /// The parts, if this node has the given form.
    pub fn parts_of(&self, form: Form) -> Option<&[Node]> {
        self.as_compound().and_then(|(own, parts)| (own == form).then_some(parts))
    }

    /// The statements of a body. Any other node is its own single statement.
    pub fn statements(&self) -> &[Node] {
        match self.parts_of(Form::Begin) {
            Some([list]) => list.as_table().unwrap_or(std::slice::from_ref(list)),
            _ => std::slice::from_ref(self),
        }
    }

    /// This node and all below it, in the order of their parts.
    pub fn descendants(&self) -> impl Iterator<Item = &Node> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.children().iter().rev());
            Some(node)
        })
    }

    /// The first of the places that this node and its leading parts have.
    pub fn leftmost(&self) -> Span {
        let leading = std::iter::successors(Some(self), |node| node.children().first());
        let spans = leading.map(|node| node.span).filter(|span| span.source == self.span.source);
        spans.min_by_key(|span| span.start).unwrap_or(self.span)
    }

    /// The direct children of a table or compound node.
    pub fn children(&self) -> &[Node] {
        match &self.kind {
            Kind::Table(nodes) | Kind::Compound(_, nodes) => nodes,
            _ => &[],
        }
    }
}
