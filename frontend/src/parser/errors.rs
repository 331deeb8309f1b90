//! What the parser says when the token at the cursor does not fit.

use super::Parser;
use crate::lexer::Token;
use crate::{Form, Kind, Span, SyntaxError};

impl Parser<'_> {
    /// The general error, with a hint for the mistakes that show in the tokens around the cursor.
    pub(super) fn unexpected(&self, expected: &str) -> SyntaxError {
        if let Some(error) = self.lexical_errors.get(&self.position) {
            return error.clone();
        }
        let message = format!("expected {expected}, found {}", self.found());
        let error = SyntaxError::new(message, self.span());
        let (previous, opener) = (self.previous(), self.open.last().map(|&at| self.lexeme(at)));
        match (self.peek(), opener) {
            (Token::End, Some(opener)) => {
                let message = format!("this `{}` is never closed", self.spelling(opener.span));
                let hint = format!("add the matching `{}`", closer_of(opener.token));
                SyntaxError::new(message, opener.span).with_hint(hint).at_end_of_input()
            }
            (Token::End, None) => {
                SyntaxError { span: previous.span.after(), ..error }.at_end_of_input()
            }
            (Token::CloseParen | Token::CloseBracket | Token::Bar, _)
                if previous.token == Token::Comma =>
            {
                SyntaxError { span: previous.span, ..error }.with_hint("remove this trailing comma")
            }
            (Token::CloseParen | Token::CloseBracket | Token::CloseBrace, None) => {
                SyntaxError::new(format!("this {} closes nothing", self.found()), self.span())
            }
            (Token::CloseParen | Token::CloseBracket | Token::CloseBrace, Some(opener))
                if closer_of(opener.token) != self.spelling(self.span()) =>
            {
                error.with_hint(self.still_open(opener.span))
            }
            (Token::Semicolon, Some(opener)) if opener.token != Token::OpenBrace => {
                error.with_hint(self.still_open(opener.span))
            }
            (Token::Assign, _) => {
                error.with_hint("an assignment is a statement, not an expression")
            }
            (Token::Ampersand, _) => error.with_hint("for a conjunction, write `a.and: { b }`"),
            (Token::Bar, _) => error.with_hint("for a disjunction, write `a.or: { b }`"),
            _ => error,
        }
    }

    /// A statement is followed by neither `;` nor the end of its body.
    pub(super) fn unterminated_statement(&self) -> SyntaxError {
        use Token::*;
        match self.peek() {
            Literal | Name | Keyword | KeywordChain | SelfWord | Backquote | Hash => {}
            Def | Deftype | Import => {}
            OpenBrace | OpenBracket | OpenParen | Operator | Ampersand if self.starts_line() => {}
            OpenBrace => {
                let hint = "a block is passed after a keyword, as in `if: test then: { ... }`";
                return self.unexpected("`;`").with_hint(hint);
            }
            _ => return self.unexpected("`;`"),
        }
        let previous = self.previous().span;
        let hint = match self.spelling(previous) {
            "return" => "there is no `return`: a body's value is that of its last statement",
            "var" | "let" | "const" | "function" => "a definition starts with `def`",
            _ => "statements are separated by `;`, even after a closing brace",
        };
        SyntaxError::new(format!("expected `;` before {}", self.found()), previous.after())
            .with_hint(hint)
    }

    /// A definition has a head, and then neither a value, a body nor an end.
    pub(super) fn unfinished_definition(&self, expected: &str) -> SyntaxError {
        if self.starts_line() {
            return self.unterminated_statement();
        }
        let error = self.unexpected(expected);
        match self.peek() {
            Token::Operator if self.spelling(self.span()) == "=" => {
                error.with_hint("a variable is defined with `:=`; `=` compares")
            }
            Token::OpenBrace => {
                error.with_hint("a function needs a parameter list, even if only `()`")
            }
            Token::Assign => error.with_hint("write the body between braces, without `:=`"),
            _ => error,
        }
    }

    pub(super) fn missing_expression(&self) -> SyntaxError {
        let error = self.unexpected("an expression");
        match self.peek() {
            Token::Keyword => error.with_hint("put a keyword call in parentheses to use it here"),
            Token::Def | Token::Deftype | Token::Import => {
                error.with_hint(format!("{} starts a statement, not an expression", self.found()))
            }
            Token::Alias | Token::Exclude => self.missing_name("an expression"),
            Token::Semicolon if self.previous().token == Token::Semicolon => {
                error.with_hint("remove the extra `;`")
            }
            Token::Bar | Token::Assign if self.previous().token != Token::Comma => {
                SyntaxError { hint: None, ..error }
            }
            _ => error,
        }
    }

    pub(super) fn missing_name(&self, expected: &str) -> SyntaxError {
        use Token::*;
        let error = self.unexpected(expected);
        match self.peek() {
            Def | Deftype | Import | Alias | Exclude | SelfWord => {
                error.with_hint(format!("{} is a reserved word", self.found()))
            }
            Assign | Ampersand => SyntaxError { hint: None, ..error },
            _ => error,
        }
    }

    pub(super) fn literal_as_selector(&self, form: Form) -> SyntaxError {
        self.unexpected("a selector").with_hint(match form {
            Form::AsyncMessage => "`<-` sends a message; for a comparison, write `< -`",
            Form::DelegationMessage => "`^` delegates a message; for a power, write `a.expt(b)`",
            _ => "a fraction has digits on both sides of its point",
        })
    }

    pub(super) fn message_without_arguments(&self, form: Form, selector: Span) -> SyntaxError {
        if self.at(Token::Invalid) {
            return self.unexpected("`(`");
        }
        let kind = if form == Form::AsyncMessage { "an asynchronous" } else { "a delegated" };
        let error = SyntaxError::new(format!("{kind} message needs an argument list"), selector)
            .with_hint(format!("write `{}()`", self.spelling(selector)));
        SyntaxError { incomplete: self.at(Token::End), ..error }
    }

    pub(super) fn not_assignable(&self, target: Span) -> SyntaxError {
        SyntaxError::new("this cannot be assigned to", target)
            .with_hint("`:=` assigns a variable `x`, a field `o.x` or an element `t[i]`")
    }

    fn found(&self) -> String {
        match (self.peek(), &self.lexeme(self.position).value) {
            (Token::End, _) => "the end of the input".into(),
            (Token::Backquote, _) => "a backquote".into(),
            (_, Some(Kind::Text(_))) => "a text".into(),
            (_, Some(_)) => "a number".into(),
            _ => format!("`{}`", self.spelling(self.span())),
        }
    }

    pub(super) fn starts_line(&self) -> bool {
        let (previous, next) = (self.previous().span, self.span());
        let gap = self.text.get(previous.end as usize..next.start as usize);
        gap.is_some_and(|gap| gap.contains(['\n', '\r']))
    }

    fn still_open(&self, opener: Span) -> String {
        let (line, column) = opener.line_column();
        format!("the `{}` at line {line}, column {column} is still open", self.spelling(opener))
    }
}

fn closer_of(opener: Token) -> &'static str {
    match opener {
        Token::OpenParen => ")",
        Token::OpenBracket => "]",
        Token::OpenBrace => "}",
        _ => "|",
    }
}
