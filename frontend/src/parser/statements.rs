//! Statements: definitions, imports and assignments.

use super::{Parsed, Parser, empty_table};
use crate::lexer::Token;
use crate::{Form, Kind, Node, Span, sym};

impl Parser<'_> {
    pub(super) fn program(&mut self) -> Parsed {
        let start = self.span();
        let statements = self.statements(Token::End)?;
        Ok(begin(statements, start.to(self.span())))
    }

    /// The statements before `closer`. The last semicolon is optional.
    pub(super) fn statements(&mut self, closer: Token) -> Parsed<Vec<Node>> {
        let mut statements = Vec::new();
        while !self.at(closer) {
            let (start, open) = (self.position, self.open.len());
            let error = match self.statement() {
                Ok(statement) => {
                    statements.push(statement);
                    if self.eat(Token::Semicolon) || self.at(closer) {
                        continue;
                    }
                    self.unterminated_statement()
                }
                Err(error) => error,
            };
            self.tolerate(error)?;
            self.open.truncate(open);
            statements.extend(self.skip_statement(start, closer));
            if self.at(Token::End) {
                break;
            }
        }
        Ok(statements)
    }

    fn statement(&mut self) -> Parsed {
        match self.peek() {
            Token::Def => self.nested(Self::definition),
            Token::Deftype => self.type_definition(),
            Token::Import => self.import(),
            _ => self.assignment_or_expression(),
        }
    }

    pub(super) fn assignment_or_expression(&mut self) -> Parsed {
        if self.peek_past_group(0) == Some(Token::Assign) {
            if self.at(Token::OpenBracket) {
                return self.nested(Self::multiple_assignment);
            }
            let span = self.expression()?.span;
            return Err(self.not_assignable(span));
        }
        let target = self.expression()?;
        if !self.eat(Token::Assign) {
            return Ok(target);
        }
        let span = target.span;
        let (form, mut parts) = assignment_to(target).ok_or_else(|| self.not_assignable(span))?;
        parts.push(self.expression()?);
        Ok(Node::compound(form, parts, span))
    }

    fn multiple_assignment(&mut self) -> Parsed {
        let targets = self.list(Token::CloseBracket, Self::parameter)?;
        let span = targets.span;
        self.expect(Token::Assign, "`:=`")?;
        Ok(Node::compound(Form::AssignMultiple, [targets, self.expression()?], span))
    }

    fn definition(&mut self) -> Parsed {
        self.bump();
        match self.peek() {
            Token::OpenBracket => self.multiple_definition(),
            Token::Keyword => self.keyword_method(None),
            Token::SelfWord if self.peek_ahead(1) == Token::Dot => {
                let receiver = Node { kind: Kind::SelfReference, span: self.bump() };
                self.external_definition(receiver)
            }
            _ => {
                let name = self.defined_name()?;
                match self.peek() {
                    Token::Dot => self.external_definition(name),
                    Token::OpenBracket => self.table_definition(name),
                    _ => self.field_or_method(None, name),
                }
            }
        }
    }

    fn multiple_definition(&mut self) -> Parsed {
        let names = self.list(Token::CloseBracket, Self::parameter)?;
        let span = names.span;
        let nils = || Node::table(vec![nil(span); names.children().len()], span);
        let value = self.initial_value()?.unwrap_or_else(nils);
        Ok(Node::compound(Form::DefineMultiple, [names, value], span))
    }

    fn table_definition(&mut self, name: Node) -> Parsed {
        let span = name.span;
        let (size, _) = self.bracketed(Token::CloseBracket, "`]`", Self::expression)?;
        Ok(Node::compound(Form::DefineTable, [name, size, self.body()?], span))
    }

    /// Parses on from the dot of `def receiver.`.
    fn external_definition(&mut self, receiver: Node) -> Parsed {
        self.bump();
        if self.at(Token::Keyword) {
            return self.keyword_method(Some(receiver));
        }
        let name = self.defined_name()?;
        self.field_or_method(Some(receiver), name)
    }

    /// Tells the mutator of `def x:=(v) { }` from the field of `def x:= (1 + 2)`.
    fn defined_name(&mut self) -> Parsed {
        let names_mutator = self.at_mutator()
            && match self.peek_ahead(2) {
                Token::OpenParen => match self.peek_past_group(2) {
                    Some(Token::OpenBrace | Token::At) => true,
                    // A mutator without a body: `def x:=(v);`.
                    after => {
                        after.is_some_and(ends_statement)
                            && self.touches(2)
                            && self.peek_ahead(3) == Token::Name
                            && self.peek_ahead(4) == Token::CloseParen
                    }
                },
                next => next == Token::Assign,
            };
        if names_mutator { Ok(self.symbol(2)) } else { self.variable("a name") }
    }

    fn field_or_method(&mut self, receiver: Option<Node>, name: Node) -> Parsed {
        if self.at(Token::OpenParen) {
            let parameters = self.list(Token::CloseParen, Self::parameter)?;
            return self.method(receiver, name, parameters);
        }
        let span = name.span;
        let value = self.initial_value()?.unwrap_or_else(|| nil(span));
        Ok(match receiver {
            Some(receiver) => {
                Node::compound(Form::DefineExternalField, [receiver, name, value], span)
            }
            None => Node::compound(Form::DefineField, [name, value], span),
        })
    }

    fn keyword_method(&mut self, receiver: Option<Node>) -> Parsed {
        let (selector, parameters) = self.keyword_list(Self::parameter)?;
        self.method(receiver, selector, parameters)
    }

    /// Parses on from the parameters.
    fn method(&mut self, receiver: Option<Node>, selector: Node, parameters: Node) -> Parsed {
        let span = selector.span;
        let annotation = self.annotation()?;
        let body = self.body()?;
        let form =
            if receiver.is_some() { Form::DefineExternalMethod } else { Form::DefineFunction };
        let parts: Vec<_> =
            receiver.into_iter().chain([selector, parameters, body, annotation]).collect();
        Ok(Node::compound(form, parts, span))
    }

    fn initial_value(&mut self) -> Parsed<Option<Node>> {
        if ends_statement(self.peek()) {
            return Ok(None);
        }
        if !self.eat(Token::Assign) {
            return Err(self.unfinished_definition("`:=` or `;`"));
        }
        self.expression().map(Some)
    }

    fn body(&mut self) -> Parsed {
        if ends_statement(self.peek()) {
            return Ok(begin(Vec::new(), self.previous().span));
        }
        if !self.at(Token::OpenBrace) {
            return Err(self.unfinished_definition("`{` or `;`"));
        }
        let (statements, span) = self
            .bracketed(Token::CloseBrace, "`}`", |parser| parser.statements(Token::CloseBrace))?;
        Ok(begin(statements, span))
    }

    pub(super) fn parameter(&mut self) -> Parsed {
        if self.at(Token::At) {
            let span = self.bump();
            return Ok(Node::compound(Form::Splice, [self.parameter_name()?], span));
        }
        let name = self.parameter_name()?;
        if !self.at(Token::Assign) {
            return Ok(name);
        }
        let span = name.span;
        let (form, mut parts) = assignment_to(name).ok_or_else(|| self.not_assignable(span))?;
        self.bump();
        parts.push(self.expression()?);
        Ok(Node::compound(form, parts, span))
    }

    fn parameter_name(&mut self) -> Parsed {
        if self.at(Token::Hash) { self.unquotation() } else { self.variable("a parameter") }
    }

    fn type_definition(&mut self) -> Parsed {
        self.bump();
        let name = self.variable("a name")?;
        let span = name.span;
        let parents =
            if self.eat(Token::Subtype) { self.separated(Self::argument)? } else { Vec::new() };
        Ok(Node::compound(Form::DefineType, [name, Node::table(parents, span)], span))
    }

    fn import(&mut self) -> Parsed {
        let span = self.bump();
        let module = self.expression()?;
        let aliases = self.import_clause(Token::Alias, Self::alias)?;
        let excluded = self.import_clause(Token::Exclude, Self::imported_name)?;
        Ok(Node::compound(Form::Import, [module, aliases, excluded], span))
    }

    /// An unquotation that is alone in the clause stands for the whole list.
    fn import_clause(&mut self, word: Token, item: fn(&mut Self) -> Parsed) -> Parsed {
        let span = self.span();
        if !self.eat(word) {
            return Ok(empty_table(span));
        }
        let items = self.separated(item)?;
        Ok(match &items[..] {
            [only] if only.as_compound().is_some() => only.clone(),
            _ => Node::table(items, span),
        })
    }

    fn alias(&mut self) -> Parsed {
        // In `alias a:=b` the `:=` is the binding's own.
        let original = if self.at_mutator() && self.peek_ahead(2) != Token::Assign {
            self.symbol(1)
        } else {
            self.imported_name()?
        };
        if original.as_compound().is_some() && !self.at(Token::Assign) {
            return Ok(original);
        }
        let span = self.expect(Token::Assign, "`:=`")?;
        Ok(Node::table([original, self.imported_name()?], span))
    }

    fn imported_name(&mut self) -> Parsed {
        if self.at(Token::Hash) { self.unquotation() } else { self.selector() }
    }
}

/// The form of an assignment to `target`, and its parts but for the value.
fn assignment_to(target: Node) -> Option<(Form, Vec<Node>)> {
    if target.as_symbol().is_some() {
        return Some((Form::AssignVariable, vec![target]));
    }
    match target.as_compound()? {
        (Form::Unquote, parts) => Some((
            Form::AssignVariable,
            vec![Node::compound(Form::UnquoteSymbol, parts, target.span)],
        )),
        (Form::Tabulate, parts) => Some((Form::AssignTable, parts.to_vec())),
        (Form::Send, [receiver, message]) => {
            let name = message.parts_of(Form::FieldMessage)?.first()?;
            Some((Form::AssignField, vec![receiver.clone(), name.clone()]))
        }
        _ => None,
    }
}

pub(super) fn begin(statements: Vec<Node>, span: Span) -> Node {
    Node::compound(Form::Begin, [Node::table(statements, span)], span)
}

fn nil(span: Span) -> Node {
    Node::symbol(sym!("nil"), span)
}

fn ends_statement(token: Token) -> bool {
    matches!(token, Token::Semicolon | Token::CloseBrace | Token::End)
}
