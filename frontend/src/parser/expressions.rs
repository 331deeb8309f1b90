//! Expressions, from the loosest binding to the tightest.

use super::statements::begin;
use super::{Parsed, Parser, empty_table};
use crate::lexer::{Token, precedence};
use crate::{Form, Kind, Node, Symbol};

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed {
        self.nested(|parser| {
            if !parser.at(Token::Keyword) {
                return parser.infix(1);
            }
            let (function, arguments) = parser.keyword_list(Self::argument)?;
            let span = function.span;
            Ok(Node::compound(Form::Apply, [function, arguments], span))
        })
    }

    pub(super) fn argument(&mut self) -> Parsed {
        if !self.at(Token::At) {
            return self.expression();
        }
        let span = self.bump();
        Ok(Node::compound(Form::Splice, [self.expression()?], span))
    }

    /// The selector and items of `at: i put: v`. The innermost list takes every keyword it can.
    pub(super) fn keyword_list(&mut self, item: fn(&mut Self) -> Parsed) -> Parsed<(Node, Node)> {
        let span = self.span();
        let mut selector = String::new();
        let mut items = Vec::new();
        while self.at(Token::Keyword) {
            let keyword = self.bump();
            selector.push_str(self.spelling(keyword));
            items.push(item(self)?);
        }
        Ok((
            Node::symbol(Symbol::intern(&selector, self.has_transient_symbols), span),
            Node::table(items, span),
        ))
    }

    /// A chain of operators that bind at least as tightly as `weakest`. All associate to the left.
    fn infix(&mut self, weakest: u8) -> Parsed {
        self.measured(|parser| {
            let mut left = parser.invocation()?;
            while let Some(level) = parser.infix_precedence().filter(|&level| level >= weakest) {
                let operator = parser.symbol(1);
                let span = operator.span;
                let arguments = Node::table([parser.infix(level + 1)?], span);
                let parts = [operator, arguments, empty_table(span)];
                let message = Node::compound(Form::InvocationMessage, parts, span);
                left = Node::compound(Form::Send, [left, message], span);
                parser.deepen(span)?;
            }
            Ok(left)
        })
    }

    fn infix_precedence(&self) -> Option<u8> {
        let first = self.spelling(self.span()).chars().next();
        first.filter(|_| self.at(Token::Operator)).and_then(precedence)
    }

    /// An operand with its applications, tabulations, selections and messages.
    fn invocation(&mut self) -> Parsed {
        let mut target = self.operand()?;
        loop {
            let (form, part, span) = match self.peek() {
                Token::OpenParen => {
                    let arguments = self.list(Token::CloseParen, Self::argument)?;
                    let named = target.as_symbol().is_some();
                    let span = if named { target.span } else { arguments.span };
                    (Form::Apply, arguments, span)
                }
                Token::OpenBracket => {
                    // An index is the one place where an assignment may stand for a value.
                    let (index, span) =
                        self.bracketed(Token::CloseBracket, "`]`", Self::assignment_or_expression)?;
                    (Form::Tabulate, index, span)
                }
                Token::Select => {
                    self.bump();
                    let selector = self.selector()?;
                    let span = selector.span;
                    (Form::Select, selector, span)
                }
                Token::Dot | Token::Arrow | Token::Caret => {
                    let message = self.message()?;
                    let span = message.span;
                    (Form::Send, message, span)
                }
                Token::UniversalSend => {
                    let span = self.bump();
                    (Form::Send, self.expression()?, span)
                }
                _ => return Ok(target),
            };
            target = Node::compound(form, [target, part], span);
            self.deepen(span)?;
        }
    }

    fn operand(&mut self) -> Parsed {
        if let Some(kind) = self.lexeme(self.position).value.clone() {
            return Ok(Node { kind, span: self.bump() });
        }
        match self.peek() {
            Token::Name | Token::KeywordChain => Ok(self.symbol(1)),
            Token::SelfWord => Ok(Node { kind: Kind::SelfReference, span: self.bump() }),
            Token::Operator => self.prefix_operator(),
            Token::Ampersand => {
                self.bump();
                let selector = self.selector()?;
                let span = selector.span;
                Ok(Node::compound(Form::Lookup, [selector], span))
            }
            Token::Backquote => self.quotation(),
            Token::Hash => self.unquotation(),
            Token::Dot | Token::Arrow | Token::Caret => self.message(),
            Token::UniversalSend => {
                self.bump();
                self.expression()
            }
            Token::OpenParen => Ok(self.bracketed(Token::CloseParen, "`)`", Self::expression)?.0),
            Token::OpenBracket => self.list(Token::CloseBracket, Self::argument),
            Token::OpenBrace => self.block(),
            _ => Err(self.missing_expression()),
        }
    }

    /// An operator applies to what follows it, unless that can continue an invocation: in `-(a).b`
    /// and `/.at` the operator is a variable like any other.
    fn prefix_operator(&mut self) -> Parsed {
        use Token::*;
        let operator = self.symbol(1);
        let applies = matches!(self.peek(), Literal | Name | KeywordChain | SelfWord | Operator)
            || matches!(self.peek(), Ampersand | Backquote | Hash | Caret | OpenBrace);
        if !applies {
            return Ok(operator);
        }
        let span = operator.span;
        let arguments = Node::table([self.nested(Self::invocation)?], span);
        Ok(Node::compound(Form::Apply, [operator, arguments], span))
    }

    pub(super) fn block(&mut self) -> Parsed {
        let ((parameters, statements), span) =
            self.bracketed(Token::CloseBrace, "`}`", |parser| {
                let parameters = if parser.at(Token::Bar) {
                    let open = parser.open.len();
                    let listed = parser.list(Token::Bar, Self::parameter);
                    listed.or_else(|error| parser.skip_parameters(error, open))?
                } else {
                    empty_table(parser.previous().span)
                };
                Ok((parameters, parser.statements(Token::CloseBrace)?))
            })?;
        Ok(Node::compound(Form::Block, [parameters, begin(statements, span)], span))
    }

    /// Parses from the `.`, `<-` or `^` at the cursor.
    fn message(&mut self) -> Parsed {
        let mut form = match self.peek() {
            Token::Dot => Form::InvocationMessage,
            Token::Arrow => Form::AsyncMessage,
            _ => Form::DelegationMessage,
        };
        self.bump();
        let parts = if self.at(Token::Keyword) {
            let (selector, arguments) = self.keyword_list(Self::argument)?;
            let annotation = empty_table(selector.span);
            [selector, arguments, annotation]
        } else {
            let selector = self.message_selector(form)?;
            if self.at(Token::OpenParen) {
                [selector, self.list(Token::CloseParen, Self::argument)?, self.annotation()?]
            } else if form == Form::InvocationMessage {
                form = Form::FieldMessage;
                let nothing = empty_table(selector.span);
                [selector, nothing.clone(), nothing]
            } else {
                return Err(self.message_without_arguments(form, selector.span));
            }
        };
        let span = parts[0].span;
        Ok(Node::compound(form, parts, span))
    }

    fn message_selector(&mut self, form: Form) -> Parsed {
        if self.at(Token::Literal) {
            return Err(self.literal_as_selector(form));
        }
        self.variable("a selector")
    }

    pub(super) fn annotation(&mut self) -> Parsed {
        if self.eat(Token::At) { self.expression() } else { Ok(empty_table(self.previous().span)) }
    }

    fn quotation(&mut self) -> Parsed {
        let span = self.bump();
        let quoted = self.nested(|parser| match parser.peek() {
            Token::OpenBrace if parser.peek_ahead(1) != Token::Bar => {
                let (statements, span) = parser.bracketed(Token::CloseBrace, "`}`", |parser| {
                    parser.statements(Token::CloseBrace)
                })?;
                Ok(begin(statements, span))
            }
            Token::Name | Token::Keyword => parser.selector(),
            _ => parser.operand(),
        })?;
        Ok(Node::compound(Form::Quote, [quoted], span))
    }

    pub(super) fn unquotation(&mut self) -> Parsed {
        let span = self.bump();
        let form = if self.eat(Token::At) { Form::UnquoteSplice } else { Form::Unquote };
        Ok(Node::compound(form, [self.nested(Self::operand)?], span))
    }

    /// A name, an operator, a chain of two or more keywords, or an unquotation that gives one.
    pub(super) fn variable(&mut self, expected: &str) -> Parsed {
        match self.peek() {
            Token::Name | Token::KeywordChain | Token::Operator => Ok(self.symbol(1)),
            Token::Hash => {
                let span = self.bump();
                Ok(Node::compound(Form::UnquoteSymbol, [self.nested(Self::operand)?], span))
            }
            _ => Err(self.missing_name(expected)),
        }
    }

    /// A variable, a single keyword or a mutator.
    pub(super) fn selector(&mut self) -> Parsed {
        match self.peek() {
            Token::Keyword => Ok(self.symbol(1)),
            _ if self.at_mutator() => Ok(self.symbol(2)),
            _ => self.variable("a name"),
        }
    }

    pub(super) fn at_mutator(&self) -> bool {
        self.at(Token::Name) && self.peek_ahead(1) == Token::Assign && self.touches(1)
    }
}
