//! The printed form of code, as `print:` shows it in AmbientTalk 2.23.
//!
//! Programs see this text, so its irregular spacing is kept. It does not always parse again:
//! [`to_source`](crate::to_source) does.

use crate::{Form, Kind, Node, format_fraction};

/// What `print:` gives for a tree. `embedded` prints the values that were unquoted into it.
pub fn print(node: &Node, embedded: &mut dyn FnMut(u64) -> String) -> String {
    let mut printer = Printer { out: String::new(), embedded };
    printer.node(node);
    printer.out
}

/// The token that starts a message, if `form` is one.
pub(crate) fn message_token(form: Form) -> Option<&'static str> {
    match form {
        Form::InvocationMessage | Form::FieldMessage => Some("."),
        Form::AsyncMessage => Some("<-"),
        Form::DelegationMessage => Some("^"),
        _ => None,
    }
}

pub(crate) fn is_message(node: &Node) -> bool {
    node.as_compound().is_some_and(|(form, _)| message_token(form).is_some())
}

pub(crate) fn is_empty_table(node: &Node) -> bool {
    node.as_table().is_some_and(<[Node]>::is_empty)
}

/// The elements of a part that should be a table. Any other node is its own single element.
pub(crate) fn elements(list: &Node) -> &[Node] {
    list.as_table().unwrap_or(std::slice::from_ref(list))
}

struct Printer<'a> {
    out: String,
    embedded: &'a mut dyn FnMut(u64) -> String,
}

impl Printer<'_> {
    fn node(&mut self, node: &Node) -> &mut Self {
        match &node.kind {
            Kind::Integer(value) => self.put(&value.to_string()),
            Kind::BigInteger(value) => self.put(&value.to_string()),
            Kind::Fraction(value) => self.put(&format_fraction(*value)),
            Kind::Text(text) => self.put("\"").put(text).put("\""),
            Kind::Symbol(name) => self.put(name.as_str()),
            Kind::SelfReference => self.put("self"),
            Kind::Table(_) => self.put("[").list(node, ", ").put("]"),
            Kind::Compound(form, parts) => self.compound(*form, parts),
            Kind::Embedded(index) => {
                let text = (self.embedded)(*index);
                self.put(&text)
            }
        }
    }

    fn compound(&mut self, form: Form, parts: &[Node]) -> &mut Self {
        use Form::*;
        match (form, parts) {
            (Begin, [statements]) => self.list(statements, "; "),
            (DefineField | DefineMultiple, [target, value]) => {
                self.put("def ").node(target).assigned(value)
            }
            (DefineFunction, [selector, parameters, body, _]) => {
                self.put("def ").method(selector, parameters, body)
            }
            (DefineTable, [name, size, body]) => {
                self.put("def ").node(name).put("[").node(size).put("] { ").node(body).put("}")
            }
            (DefineExternalMethod, [receiver, selector, parameters, body, _]) => {
                self.put("def ").node(receiver).put(".").method(selector, parameters, body)
            }
            (DefineExternalField, [receiver, name, value]) => {
                self.put("def ").node(receiver).put(".").node(name).assigned(value)
            }
            (DefineType, [name, parents]) => {
                self.put("deftype ").node(name).clause(" <: ", parents)
            }
            (Import, [module, aliases, excluded]) => {
                self.put("import ").node(module).aliases(aliases).clause(" exclude ", excluded)
            }
            (AssignVariable | AssignMultiple, [target, value]) => self.node(target).assigned(value),
            (AssignTable, [table, index, value]) => {
                self.node(table).put("[").node(index).put("]").assigned(value)
            }
            (AssignField, [receiver, name, value]) => {
                self.node(receiver).put(".").node(name).assigned(value)
            }
            (Send, [receiver, message]) => {
                self.node(receiver).put(if is_message(message) { "" } else { "<+" }).node(message)
            }
            (Apply, [function, arguments]) => self.node(function).arguments(arguments),
            (Select, [receiver, selector]) => self.node(receiver).put(".&").node(selector),
            (Lookup, [selector]) => self.put("&").node(selector),
            (Tabulate, [table, index]) => self.node(table).put("[").node(index).put("]"),
            (Block, [parameters, body]) if is_empty_table(parameters) => {
                self.put("{ ").node(body).put(" }")
            }
            (Block, [parameters, body]) => {
                self.put("{ |").list(parameters, ",").put("| ").node(body).put("}")
            }
            (FieldMessage, [selector, _, annotation]) => {
                self.put(".").node(selector).annotation(annotation)
            }
            (_, [selector, arguments, annotation]) if let Some(token) = message_token(form) => {
                self.put(token).node(selector).arguments(arguments).annotation(annotation)
            }
            (Quote, [quoted]) => self.put("`(").node(quoted).put(")"),
            (Unquote | UnquoteSymbol, [value]) => self.put("#(").node(value).put(")"),
            (UnquoteSplice, [value]) => self.put("#@(").node(value).put(")"),
            (Splice, [value]) => self.put("@").node(value),
            _ => self.put("<malformed code>"),
        }
    }

    fn method(&mut self, selector: &Node, parameters: &Node, body: &Node) -> &mut Self {
        self.node(selector).arguments(parameters).put(" { ").node(body).put(" }")
    }

    fn assigned(&mut self, value: &Node) -> &mut Self {
        self.put(" := ").node(value)
    }

    fn arguments(&mut self, arguments: &Node) -> &mut Self {
        self.put("(").list(arguments, ", ").put(")")
    }

    fn annotation(&mut self, annotation: &Node) -> &mut Self {
        if is_empty_table(annotation) { self } else { self.put("@").node(annotation) }
    }

    fn clause(&mut self, introduction: &str, list: &Node) -> &mut Self {
        if is_empty_table(list) { self } else { self.put(introduction).list(list, ",") }
    }

    fn aliases(&mut self, aliases: &Node) -> &mut Self {
        for (index, alias) in elements(aliases).iter().enumerate() {
            self.put(if index == 0 { " alias " } else { "," }).list(alias, " := ");
        }
        self
    }

    fn list(&mut self, list: &Node, separator: &str) -> &mut Self {
        for (index, element) in elements(list).iter().enumerate() {
            self.put(if index == 0 { "" } else { separator }).node(element);
        }
        self
    }

    fn put(&mut self, text: &str) -> &mut Self {
        self.out.push_str(text);
        self
    }
}
