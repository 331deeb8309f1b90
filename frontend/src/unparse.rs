//! From a tree back to source text.
//!
//! Operators and chains of keywords are written in canonical form, `a.+(b)` and `at:put:(i, v)`,
//! which needs no precedence. What remains is to parenthesise the *open* expressions: those whose
//! last token would join with, or swallow, what comes next.

use num_bigint::Sign;

use crate::lexer::is_operator;
use crate::print::{elements, is_empty_table, is_message, message_token};
use crate::{Form, Kind, Node, format_fraction, quote_text};

/// Source text for a tree. `embedded` gives an expression for each value unquoted into it.
///
/// A tree that came from the parser parses back to the same tree. One built at run time may hold
/// what the syntax cannot say. A negative number, or a statement in place of an expression, becomes
/// an expression with the same value; a selector that cannot take its arguments is left as it is.
pub fn to_source(node: &Node, embedded: &mut dyn FnMut(u64) -> String) -> String {
    let mut writer = Writer { out: String::new(), embedded };
    writer.statement(node);
    writer.out
}

struct Writer<'a> {
    out: String,
    embedded: &'a mut dyn FnMut(u64) -> String,
}

impl Writer<'_> {
    fn statement(&mut self, node: &Node) -> &mut Self {
        use Form::*;
        let Some((form, parts)) = node.as_compound() else { return self.expression(node) };
        match (form, parts) {
            (Begin, [statements]) => self.list(statements, "; ", Self::nested_statement),
            (DefineField, [name, value]) => self.put("def ").name(name).assigned(value),
            (DefineFunction, [selector, parameters, body, annotation]) => {
                self.put("def ").signature(selector, parameters, annotation).body(body)
            }
            (DefineTable, [name, size, body]) => {
                self.put("def ").name(name).put("[").expression(size).put("] ").body(body)
            }
            (DefineExternalMethod, [receiver, selector, parameters, body, annotation]) => {
                self.put("def ").name(receiver).put(".");
                self.signature(selector, parameters, annotation).body(body)
            }
            (DefineExternalField, [receiver, name, value]) => {
                self.put("def ").name(receiver).put(".").name(name).assigned(value)
            }
            (DefineType, [name, parents]) => {
                self.put("deftype ").name(name).clause(" <: ", parents, Self::expression)
            }
            (DefineMultiple | AssignMultiple, [targets, value]) => {
                self.put(if form == DefineMultiple { "def [" } else { "[" });
                self.list(targets, ", ", Self::parameter).put("]").assigned(value)
            }
            (Import, [module, aliases, excluded]) => {
                self.put("import ").expression(module).clause(" alias ", aliases, Self::alias);
                self.clause(" exclude ", excluded, Self::name)
            }
            (AssignVariable, [name, value]) => self.name(name).assigned(value),
            (AssignTable, [table, index, value]) => self.tabulation(table, index).assigned(value),
            (AssignField, [receiver, name, value]) => {
                self.receiver(receiver, ".").put(".").name(name).assigned(value)
            }
            _ => self.expression(node),
        }
    }

    /// A body that was unquoted among other statements joins them, but must not leave a gap.
    fn nested_statement(&mut self, node: &Node) -> &mut Self {
        if node.statements().is_empty() { self.put("nil") } else { self.statement(node) }
    }

    fn expression(&mut self, node: &Node) -> &mut Self {
        match &node.kind {
            Kind::Integer(value) => self.put(&value.to_string()),
            Kind::BigInteger(value) => self.put(&value.to_string()),
            Kind::Fraction(value) => self.put(&fraction(*value)),
            Kind::Text(text) => self.put(&quote_text(text)),
            Kind::Symbol(name) if is_operator(*name) => self.put("(").name(node).put(")"),
            Kind::Symbol(name) => self.put(name.as_str()),
            Kind::SelfReference => self.put("self"),
            Kind::Table(_) => self.put("[").list(node, ", ", Self::expression).put("]"),
            Kind::Compound(form, parts) if parts.len() != form.parts().len() => self.put("nil"),
            Kind::Compound(form, parts) => self.compound(node, *form, parts),
            Kind::Embedded(index) => {
                let text = (self.embedded)(*index);
                self.put(&text)
            }
        }
    }

    fn compound(&mut self, node: &Node, form: Form, parts: &[Node]) -> &mut Self {
        use Form::*;
        match (form, parts) {
            (Send, [receiver, message]) => match message.as_compound().map(|(form, _)| form) {
                Some(form) if let Some(token) = message_token(form) => {
                    self.receiver(receiver, token).expression(message)
                }
                _ => self.receiver(receiver, "<+").put(" <+ ").expression(message),
            },
            (Apply, [function, arguments]) if takes_keyword_form(function, arguments) => {
                self.call(function, arguments)
            }
            (Apply, [function, arguments]) => self.receiver(function, "(").arguments(arguments),
            (Select, [receiver, selector]) => {
                self.receiver(receiver, ".&").put(".&").name(selector)
            }
            (Lookup, [selector]) => self.put("&").name(selector),
            (Tabulate, [table, index]) => self.tabulation(table, index),
            (Block, [parameters, body]) if is_empty_table(parameters) => self.body(body),
            (Block, [parameters, body]) => {
                self.put("{ |").list(parameters, ", ", Self::parameter);
                self.put("| ").statement(body).put(" }")
            }
            (FieldMessage, [selector, ..]) => self.put(".").name(selector),
            (_, [selector, arguments, annotation]) if let Some(token) = message_token(form) => {
                self.put(token).call(selector, arguments);
                if is_empty_table(annotation) { self } else { self.put("@").expression(annotation) }
            }
            (Quote, [quoted]) => match &quoted.kind {
                Kind::Symbol(name) if !is_operator(*name) => self.put("`").name(quoted),
                Kind::Compound(form, _) if is_statement(*form) => self.put("`").body(quoted),
                _ => self.put("`").parenthesised(quoted),
            },
            (Unquote | UnquoteSymbol, [value]) => self.put("#").parenthesised(value),
            (UnquoteSplice, [value]) => self.put("#@").parenthesised(value),
            (Splice, [value]) => self.put("@").expression(value),
            _ => self.body(node).put("()"),
        }
    }

    /// An expression that the token `next` continues.
    fn receiver(&mut self, node: &Node, next: &str) -> &mut Self {
        if node.as_symbol().is_some_and(is_operator) && matches!(next, "." | "(" | "[") {
            self.name(node)
        } else if is_open(node) || (next == "(" && ends_in_field(node)) {
            self.parenthesised(node)
        } else {
            self.expression(node)
        }
    }

    fn parenthesised(&mut self, node: &Node) -> &mut Self {
        self.put("(");
        if node.as_symbol().is_some() { self.name(node) } else { self.expression(node) }.put(")")
    }

    fn tabulation(&mut self, table: &Node, index: &Node) -> &mut Self {
        self.receiver(table, "[").put("[");
        let assigns = index.as_compound().is_some_and(|(form, _)| is_assignment(form));
        if assigns { self.statement(index) } else { self.expression(index) }.put("]")
    }

    fn call(&mut self, selector: &Node, arguments: &Node) -> &mut Self {
        if takes_keyword_form(selector, arguments) {
            self.name(selector).put(" ").list(arguments, "", Self::expression)
        } else {
            self.name(selector).arguments(arguments)
        }
    }

    fn arguments(&mut self, arguments: &Node) -> &mut Self {
        self.put("(").list(arguments, ", ", Self::expression).put(")")
    }

    fn signature(&mut self, selector: &Node, parameters: &Node, annotation: &Node) -> &mut Self {
        self.name(selector);
        if takes_keyword_form(selector, parameters) {
            self.put(" ").list(parameters, "", Self::keyword_parameter).put(" ");
        } else {
            self.put("(").list(parameters, ", ", Self::parameter).put(") ");
        }
        if is_empty_table(annotation) {
            self
        } else {
            self.put("@").expression(annotation).put(" ")
        }
    }

    fn parameter(&mut self, parameter: &Node) -> &mut Self {
        match parameter.as_compound() {
            Some((Form::AssignVariable, [name, default])) => self.name(name).assigned(default),
            Some((Form::Splice, [name])) => self.put("@").name(name),
            _ => self.name(parameter),
        }
    }

    /// A default with no bracket behind it would take the method's annotation for its own.
    fn keyword_parameter(&mut self, parameter: &Node) -> &mut Self {
        match parameter.parts_of(Form::AssignVariable) {
            Some([name, default]) => self.name(name).put(" := ").parenthesised(default),
            _ => self.parameter(parameter),
        }
    }

    fn alias(&mut self, alias: &Node) -> &mut Self {
        self.list(alias, " := ", Self::name)
    }

    fn name(&mut self, name: &Node) -> &mut Self {
        match name.as_symbol() {
            Some(symbol) => self.put(symbol.as_str()),
            None => self.expression(name),
        }
    }

    fn body(&mut self, body: &Node) -> &mut Self {
        self.put("{ ").statement(body).put(" }")
    }

    fn assigned(&mut self, value: &Node) -> &mut Self {
        self.put(" := ").expression(value)
    }

    fn clause(&mut self, introduction: &str, list: &Node, item: Item<Self>) -> &mut Self {
        if is_empty_table(list) { self } else { self.put(introduction).list(list, ", ", item) }
    }

    fn list(&mut self, list: &Node, separator: &str, item: Item<Self>) -> &mut Self {
        for (index, element) in elements(list).iter().enumerate() {
            item(self.put(if index == 0 { "" } else { separator }), element);
        }
        self
    }

    fn put(&mut self, text: &str) -> &mut Self {
        self.out.push_str(text);
        self
    }
}

type Item<W> = for<'w> fn(&'w mut W, &Node) -> &'w mut W;

fn fraction(value: f64) -> String {
    if value.is_nan() {
        "1.0E999.*(0)".into()
    } else if value == 0.0 && value.is_sign_negative() {
        "0.0.*(-1)".into()
    } else {
        format_fraction(value).replace("Infinity", "1.0E999")
    }
}

/// A lone keyword has no canonical form: `f:(a)` passes `(a)`, and `def f:(a)` does not parse.
fn takes_keyword_form(selector: &Node, arguments: &Node) -> bool {
    let keyword = selector.as_symbol().and_then(|name| name.as_str().strip_suffix(':'));
    keyword.is_some_and(|name| !name.contains(':')) && elements(arguments).len() == 1
}

fn is_open(node: &Node) -> bool {
    let joins = |name: &Node| {
        name.as_symbol()
            .is_some_and(|name| is_operator(name) || name.as_str().ends_with([':', '=']))
    };
    match &node.kind {
        Kind::Integer(value) => *value < 0,
        Kind::BigInteger(value) => value.sign() == Sign::Minus,
        Kind::Fraction(value) => value.is_sign_negative(),
        Kind::Embedded(_) => true,
        Kind::Compound(form, parts) => match (form, &parts[..]) {
            (Form::Send, [_, message]) => !is_message(message) || is_open(message),
            (Form::Apply, [function, arguments]) => takes_keyword_form(function, arguments),
            (Form::Select, [_, name])
            | (Form::Lookup | Form::Quote, [name])
            | (Form::FieldMessage, [name, ..]) => joins(name),
            (_, [selector, arguments, annotation]) if is_message(node) => {
                takes_keyword_form(selector, arguments) || !is_empty_table(annotation)
            }
            _ => false,
        },
        _ => false,
    }
}

/// Whether arguments behind this expression would turn its `.x` into `.x(...)`.
fn ends_in_field(node: &Node) -> bool {
    let last = node.parts_of(Form::Send).and_then(<[Node]>::last).unwrap_or(node);
    last.parts_of(Form::FieldMessage).is_some()
}

fn is_assignment(form: Form) -> bool {
    use Form::*;
    matches!(form, AssignVariable | AssignTable | AssignField | AssignMultiple)
}

fn is_statement(form: Form) -> bool {
    use Form::*;
    is_assignment(form)
        || matches!(form, Begin | Import | DefineField | DefineFunction | DefineTable | DefineType)
        || matches!(form, DefineMultiple | DefineExternalField | DefineExternalMethod)
}
