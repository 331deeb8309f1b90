//! Code that is legal, but that newcomers expect to mean something else. A trap is mentioned only when
//! an error is reported near it.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Form, Kind, Node, Span, Symbol};

/// A place that may not mean what its author thought.
pub struct Trap {
    /// The selector or operator that it is about.
    pub span: Span,
    /// What it means, and what to write instead.
    pub hint: String,
}

/// The traps of a file's `program`.
pub fn traps(program: &Node) -> Vec<Trap> {
    let text = program.span.source.text();
    let mut finder = Finder { text, overridden: overridden_methods(program), found: Vec::new() };
    for node in program.descendants() {
        finder.tight_operator(node);
        finder.eager_branch(node);
        finder.reversed_effects(node);
        finder.skipped_override(node);
    }
    finder.found
}

/// The receiver, selector and arguments of a synchronous send.
fn as_send(node: &Node) -> Option<(&Node, Symbol, &[Node])> {
    let [receiver, message] = node.parts_of(Form::Send)? else { return None };
    let [selector, arguments, _] = message.parts_of(Form::InvocationMessage)? else { return None };
    Some((receiver, selector.as_symbol()?, arguments.children()))
}

/// The name and arguments of a call by a bare name.
fn as_call(node: &Node) -> Option<(Symbol, &[Node])> {
    let [function, arguments] = node.parts_of(Form::Apply)? else { return None };
    Some((function.as_symbol()?, arguments.children()))
}

/// The names of the methods that a block defines.
fn methods_of(block: &Node) -> impl Iterator<Item = Symbol> {
    let statements = block.parts_of(Form::Block).map_or(&[][..], |parts| parts[1].statements());
    statements
        .iter()
        .filter_map(|statement| statement.parts_of(Form::DefineFunction)?[0].as_symbol())
}

/// The methods of all children, by the variable that has their parent.
fn overridden_methods(program: &Node) -> FxHashMap<Symbol, FxHashSet<Symbol>> {
    let mut methods: FxHashMap<Symbol, FxHashSet<Symbol>> = FxHashMap::default();
    for (name, arguments) in program.descendants().filter_map(as_call) {
        if ["extend:with:", "share:with:"].iter().any(|maker| name.as_str().starts_with(maker))
            && let [parent, body, ..] = arguments
            && let Some(parent) = parent.as_symbol()
        {
            methods.entry(parent).or_default().extend(methods_of(body));
        }
    }
    methods
}

struct Finder {
    text: Arc<str>,
    overridden: FxHashMap<Symbol, FxHashSet<Symbol>>,
    found: Vec<Trap>,
}

impl Finder {
    fn add(&mut self, span: Span, hint: String) {
        self.found.push(Trap { span, hint });
    }

    /// `a + 1 != b` and `a * b % c`.
    fn tight_operator(&mut self, node: &Node) {
        let Some((_, outer, [operand])) = as_send(node) else { return };
        let Some((_, inner, [_])) = as_send(operand) else { return };
        let is_surprising = match inner.as_str() {
            "!=" => outer.as_str().starts_with(['+', '-', '*', '/']),
            "%" => outer.as_str().starts_with(['*', '/']),
            _ => false,
        };
        let between = self.text.get(node.span.end as usize..operand.span.start as usize);
        let is_grouped = |text: &str| text.matches('(').count() > text.matches(')').count();
        if is_surprising && !between.is_none_or(is_grouped) {
            let hint = format!(
                "`{inner}` binds tighter than `{outer}`, so `a {outer} b {inner} c` is \
                 `a {outer} (b {inner} c)`. Write `(a {outer} b) {inner} c`"
            );
            self.add(node.span, hint);
        }
    }

    /// `else: if: ...`.
    fn eager_branch(&mut self, node: &Node) {
        let is_if = |name: Symbol| matches!(name.as_str(), "if:then:" | "if:then:else:");
        if let Some((name, [_, _, otherwise])) = as_call(node)
            && is_if(name)
            && as_call(otherwise).is_some_and(|(name, _)| is_if(name))
        {
            let hint = "`else:` takes a block, so write `else: { if: ... }`. Without the braces, \
                        the second `if:` runs first";
            self.add(node.span, hint.into());
        }
    }

    /// `pop() - pop()`.
    fn reversed_effects(&mut self, node: &Node) {
        let Some((receiver, selector, arguments)) = as_send(node) else { return };
        let Some(call) = Finder::plain_call(receiver) else { return };
        if arguments.iter().any(|argument| Finder::plain_call(argument) == Some(call)) {
            let hint = format!(
                "the arguments of `{selector}` are evaluated before its receiver, so the last \
                 `{}()` runs first. Put each result in a variable",
                call.1
            );
            self.add(node.span, hint);
        }
    }

    /// The receiver's name and the selector of `f()` or `o.f()`.
    fn plain_call(node: &Node) -> Option<(Option<Symbol>, Symbol)> {
        match (as_call(node), as_send(node)) {
            (Some((name, [])), _) => Some((None, name)),
            (_, Some((Node { kind: Kind::SelfReference, .. }, name, []))) => Some((None, name)),
            (_, Some((receiver, name, []))) => Some((Some(receiver.as_symbol()?), name)),
            _ => None,
        }
    }

    /// A bare call, in an object, of a method that a child of that object has.
    fn skipped_override(&mut self, node: &Node) {
        let Some([name, value]) = node.parts_of(Form::DefineField) else { return };
        let Some(methods) = name.as_symbol().and_then(|name| self.overridden.get(&name)) else {
            return;
        };
        for call in value.descendants() {
            if let Some((name, _)) = as_call(call).filter(|(name, _)| methods.contains(name)) {
                let hint = format!(
                    "a bare call looks in the enclosing scopes, and never reaches the `{name}` of a \
                     child. Send it to `self`, as in `self.{name}`"
                );
                self.found.push(Trap { span: call.span, hint });
            }
        }
    }
}
