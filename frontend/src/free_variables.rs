//! The names that code takes from its surroundings.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::print::elements;
use crate::{Form, Node, Symbol};

/// The variables that `node` uses and does not define, each once, in the order of first use.
///
/// A definition binds its name throughout the body that holds it, even before it has run. The names
/// that an `import` brings in are unknown, so they count as free.
pub fn free_variables(node: &Node) -> Vec<Symbol> {
    let mut search = Search::default();
    search.visit(node);
    search.free
}

#[derive(Default)]
struct Search {
    /// How many enclosing scopes bind each name.
    bindings: FxHashMap<Symbol, usize>,
    seen: FxHashSet<Symbol>,
    free: Vec<Symbol>,
}

impl Search {
    fn visit(&mut self, node: &Node) {
        use Form::*;
        if let Some(name) = node.as_symbol() {
            if self.bindings.get(&name).is_none_or(|&count| count == 0) && self.seen.insert(name) {
                self.free.push(name);
            }
            return;
        }
        let Some((form, parts)) = node.as_compound() else {
            return self.visit_all(node.children());
        };
        match (form, parts) {
            (Begin, [statements]) => {
                let names = elements(statements).iter().flat_map(defined_names).collect();
                self.visit_binding(names, statements);
            }
            (DefineField | DefineType, [_, value]) => {
                self.visit_binding(defined_names(node), value)
            }
            (DefineTable, [_, size, body]) => {
                self.visit(size);
                self.visit_binding(defined_names(node), body);
            }
            (DefineFunction, [selector, parameters, body, annotation]) => {
                self.visit_function(selector.as_symbol(), parameters, body);
                self.visit(annotation);
            }
            (DefineExternalMethod, [receiver, _, parameters, body, annotation]) => {
                self.visit(receiver);
                self.visit_function(None, parameters, body);
                self.visit(annotation);
            }
            (Block | DefineMultiple, [parameters, body]) => {
                self.visit_function(None, parameters, body);
            }
            (DefineExternalField | AssignField, [receiver, _, value]) => {
                self.visit(receiver);
                self.visit(value);
            }
            (Import | Select, [object, ..]) => self.visit(object),
            (
                InvocationMessage | FieldMessage | AsyncMessage | DelegationMessage,
                [_, rest @ ..],
            ) => {
                self.visit_all(rest);
            }
            (Quote, [quoted]) => self.visit_quoted(quoted),
            _ => self.visit_all(parts),
        }
    }

    fn visit_all(&mut self, nodes: &[Node]) {
        nodes.iter().for_each(|node| self.visit(node));
    }

    fn visit_binding(&mut self, names: Vec<Symbol>, scope: &Node) {
        names.iter().for_each(|&name| *self.bindings.entry(name).or_default() += 1);
        self.visit(scope);
        names.iter().for_each(|&name| *self.bindings.entry(name).or_default() -= 1);
    }

    fn visit_function(&mut self, own_name: Option<Symbol>, parameters: &Node, body: &Node) {
        for parameter in elements(parameters) {
            if let Some([_, default]) = parameter.parts_of(Form::AssignVariable) {
                self.visit(default);
            }
        }
        self.visit_binding(parameter_names(parameters).chain(own_name).collect(), body);
    }

    /// In a quotation only the unquoted parts are evaluated, and not those of an inner quotation.
    fn visit_quoted(&mut self, node: &Node) {
        match node.as_compound() {
            Some((Form::Unquote | Form::UnquoteSymbol | Form::UnquoteSplice, parts)) => {
                self.visit_all(parts);
            }
            Some((Form::Quote, _)) => {}
            _ => node.children().iter().for_each(|child| self.visit_quoted(child)),
        }
    }
}

fn defined_names(statement: &Node) -> Vec<Symbol> {
    definitions_in(statement).into_iter().filter_map(Node::as_symbol).collect()
}

fn parameter_names(parameters: &Node) -> impl Iterator<Item = Symbol> {
    parameters_in(parameters).filter_map(Node::as_symbol)
}

/// The names that a statement defines in its scope.
pub fn definitions_in(statement: &Node) -> Vec<&Node> {
    use Form::*;
    match statement.as_compound() {
        Some((DefineField | DefineFunction | DefineTable | DefineType, [name, ..])) => vec![name],
        Some((DefineMultiple, [parameters, _])) => parameters_in(parameters).collect(),
        _ => Vec::new(),
    }
}

/// The names in a list of parameters.
pub fn parameters_in(parameters: &Node) -> impl Iterator<Item = &Node> {
    elements(parameters).iter().map(|parameter| match parameter.as_compound() {
        Some((Form::AssignVariable | Form::Splice, [name, ..])) => name,
        _ => parameter,
    })
}
