//! From text to tokens.

use std::collections::BTreeMap;
use std::sync::Arc;

use num_bigint::BigInt;

use crate::{Kind, Source, Span, Symbol, SyntaxError};

/// A text with more errors is no program at all, and is not read further.
const MAX_ERRORS: usize = 100;

/// What a token is. A mutator such as `x:=` is a `Name` that touches an `Assign`, because only the
/// parser can tell it from the start of `x:=1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "most are named for how they look")]
pub enum Token {
    /// A number or a text.
    Literal,
    Name,
    /// `at:`
    Keyword,
    /// `at:put:`
    KeywordChain,
    Operator,
    Def,
    Deftype,
    Import,
    Alias,
    Exclude,
    SelfWord,
    OpenParen,
    CloseParen,
    OpenBracket,
    CloseBracket,
    OpenBrace,
    CloseBrace,
    Comma,
    Semicolon,
    /// `:=`
    Assign,
    Dot,
    /// `.&`
    Select,
    /// `<-`
    Arrow,
    /// `<+`
    UniversalSend,
    /// `<:`
    Subtype,
    Caret,
    Bar,
    Backquote,
    Hash,
    At,
    Ampersand,
    /// A comment, or a first line that starts with `#!`. Only [`tokens`] gives these.
    Comment,
    /// Something that is no token.
    Invalid,
    End,
}

/// One occurrence of a token.
pub(crate) struct Lexeme {
    pub token: Token,
    pub span: Span,
    /// The value of a literal.
    pub value: Option<Kind>,
    /// For an opening bracket, the index of the lexeme that closes it. This lets the parser look
    /// past a bracketed list in constant time, so that it never backtracks.
    pub closer: Option<usize>,
}

/// All tokens of `source`, with its comments and without an `End`.
pub fn tokens(source: Source) -> Vec<(Token, Span)> {
    let text = source.text();
    let mut lexer = Lexer::new(source, &text, 0);
    let next = || {
        let token = lexer.token().unwrap_or(Token::Invalid);
        (token != Token::End).then(|| (token, lexer.span()))
    };
    std::iter::from_fn(next).collect()
}

/// The lexemes of a text from `start` on, of which the last is `End`. Each that is `Invalid` has an
/// error under its position.
pub(crate) fn tokenize(
    source: Source,
    text: &str,
    start: usize,
) -> (Vec<Lexeme>, BTreeMap<usize, SyntaxError>) {
    let mut lexer = Lexer::new(source, text, start);
    let mut lexemes: Vec<Lexeme> = Vec::new();
    let mut errors = BTreeMap::new();
    let mut open = Vec::new();
    loop {
        let index = lexemes.len();
        let token = match lexer.token() {
            _ if errors.len() == MAX_ERRORS => Token::End,
            Ok(Token::Comment) => continue,
            Ok(token) => token,
            Err(error) => {
                errors.insert(index, error);
                Token::Invalid
            }
        };
        lexemes.push(Lexeme { token, span: lexer.span(), value: lexer.value.take(), closer: None });
        match token {
            Token::OpenParen | Token::OpenBracket | Token::OpenBrace => open.push(index),
            Token::CloseParen | Token::CloseBracket | Token::CloseBrace => {
                if let Some(opener) = open.pop() {
                    lexemes[opener].closer = Some(index);
                }
            }
            Token::End => return (lexemes, errors),
            _ => {}
        }
    }
}

/// How tightly an infix operator binds, from 1 to 4. Its first character decides.
pub(crate) fn precedence(first: char) -> Option<u8> {
    match first {
        '<' | '=' | '>' | '~' => Some(1),
        '+' | '-' => Some(2),
        '*' | '/' | '\\' => Some(3),
        '!' | '?' | '%' => Some(4),
        _ => None,
    }
}

/// Whether a name is spelt as an operator.
pub(crate) fn is_operator(name: Symbol) -> bool {
    name.as_str().starts_with(is_operator_character)
}

fn is_operator_character(character: char) -> bool {
    precedence(character).is_some()
}

fn starts_name(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}

struct Lexer<'a> {
    source: Source,
    text: &'a str,
    /// Where the current token starts.
    start: usize,
    position: usize,
    value: Option<Kind>,
}

impl<'a> Lexer<'a> {
    fn new(source: Source, text: &'a str, start: usize) -> Self {
        Lexer { source, text, start, position: start, value: None }
    }

    /// After an error, the next token is behind what is wrong.
    fn token(&mut self) -> Result<Token, SyntaxError> {
        self.eat_while(|character| matches!(character, ' ' | '\t' | '\n' | '\r'));
        self.start = self.position;
        let Some(first) = self.bump() else { return Ok(Token::End) };
        Ok(match first {
            '(' => Token::OpenParen,
            ')' => Token::CloseParen,
            '[' => Token::OpenBracket,
            ']' => Token::CloseBracket,
            '{' => Token::OpenBrace,
            '}' => Token::CloseBrace,
            ',' => Token::Comma,
            ';' => Token::Semicolon,
            '^' => Token::Caret,
            '|' => Token::Bar,
            '`' => Token::Backquote,
            '#' if self.start == 0 && self.eat("!") => self.line_comment(),
            '#' => Token::Hash,
            '/' if self.eat("/") => self.line_comment(),
            '/' if self.eat("*") => self.block_comment()?,
            '@' => Token::At,
            '&' => Token::Ampersand,
            ':' if self.eat("=") => Token::Assign,
            '.' if self.eat("&") => Token::Select,
            '.' => Token::Dot,
            '<' if self.eat("-") => Token::Arrow,
            '<' if self.eat("+") => Token::UniversalSend,
            '<' if self.eat(":") => Token::Subtype,
            '"' => self.text_literal()?,
            _ if is_digit(first) => self.number()?,
            _ if starts_name(first) => self.word()?,
            _ if is_operator_character(first) => {
                self.eat_while(is_operator_character);
                Token::Operator
            }
            _ => return Err(stray_character(first, self.span())),
        })
    }

    fn line_comment(&mut self) -> Token {
        self.eat_while(|character| !matches!(character, '\n' | '\r'));
        Token::Comment
    }

    /// Reads on from the `/*`.
    fn block_comment(&mut self) -> Result<Token, SyntaxError> {
        let Some(length) = self.rest().find("*/") else {
            let error = SyntaxError::new("this comment is never closed", self.span());
            self.position = self.text.len();
            return Err(error.with_hint("end it with `*/`").at_end_of_input());
        };
        self.position += length + "*/".len();
        Ok(Token::Comment)
    }

    fn word(&mut self) -> Result<Token, SyntaxError> {
        self.eat_while(continues_name);
        if self.rest().starts_with(":=") {
            return Ok(Token::Name);
        }
        if self.eat(":") {
            return self.keywords();
        }
        Ok(match self.spelling() {
            "def" => Token::Def,
            "deftype" => Token::Deftype,
            "import" => Token::Import,
            "alias" => Token::Alias,
            "exclude" => Token::Exclude,
            "self" => Token::SelfWord,
            _ => Token::Name,
        })
    }

    /// Reads on from the first colon.
    fn keywords(&mut self) -> Result<Token, SyntaxError> {
        let mut token = Token::Keyword;
        while self.rest().starts_with(starts_name) {
            let colon = self.position;
            self.eat_while(continues_name);
            if !self.eat(":") {
                let (keyword, argument) = self.spelling().split_at(colon - self.start);
                let message = format!("expected a space after the keyword `{keyword}`");
                return Err(SyntaxError::new(message, self.span())
                    .with_hint(format!("write `{keyword} {argument}`")));
            }
            token = Token::KeywordChain;
        }
        Ok(token)
    }

    fn number(&mut self) -> Result<Token, SyntaxError> {
        self.eat_while(is_digit);
        if self.rest().strip_prefix('.').is_some_and(|rest| rest.starts_with(is_digit)) {
            self.bump();
            self.eat_while(is_digit);
        }
        if self.eat("e") || self.eat("E") {
            _ = self.eat("+") || self.eat("-");
            self.eat_while(is_digit);
        }
        let digits = self.spelling();
        let value = if let Ok(small) = digits.parse() {
            Kind::Integer(small)
        } else if let Ok(big) = digits.parse::<BigInt>() {
            Kind::BigInteger(Arc::new(big))
        } else if let Ok(fraction) = digits.parse() {
            Kind::Fraction(fraction)
        } else {
            return Err(SyntaxError::new("the exponent of this number has no digits", self.span()));
        };
        self.value = Some(value);
        Ok(Token::Literal)
    }

    fn text_literal(&mut self) -> Result<Token, SyntaxError> {
        let opening = self.span();
        let mut text = String::new();
        let mut first_error = None;
        loop {
            match self.bump() {
                Some('"') => break,
                Some('\\') if !self.rest().is_empty() => match self.escape() {
                    Ok(character) => text.push(character),
                    Err(error) => _ = first_error.get_or_insert(error),
                },
                Some(character) => text.push(character),
                None => {
                    let error = SyntaxError::new("this text is never closed", opening);
                    first_error
                        .get_or_insert(error.with_hint("end it with `\"`").at_end_of_input());
                    break;
                }
            }
        }
        if let Some(error) = first_error {
            return Err(error);
        }
        self.value = Some(Kind::Text(text.into()));
        Ok(Token::Literal)
    }

    /// Reads on from a backslash.
    fn escape(&mut self) -> Result<char, SyntaxError> {
        let backslash = self.position - 1;
        Ok(match self.bump() {
            Some('n') => '\n',
            Some('r') => '\r',
            Some('t') => '\t',
            Some('b') => '\u{8}',
            Some('f') => '\u{c}',
            Some(itself @ ('"' | '\'' | '\\')) => itself,
            Some(first @ '0'..='7') => {
                let mut code = first as u8 - b'0';
                for _ in 0..if first <= '3' { 2 } else { 1 } {
                    let Some(digit @ b'0'..=b'7') = self.rest().bytes().next() else { break };
                    code = code * 8 + (digit - b'0');
                    self.position += 1;
                }
                char::from(code)
            }
            _ => {
                let span = Span { start: backslash as u32, ..self.span() };
                let escape = self.text[backslash..self.position].trim_end();
                return Err(SyntaxError::new(format!("unknown escape `{escape}`"), span)
                    .with_hint("write `\\\\` for a backslash"));
            }
        })
    }

    fn rest(&self) -> &str {
        &self.text[self.position..]
    }

    fn spelling(&self) -> &str {
        &self.text[self.start..self.position]
    }

    fn span(&self) -> Span {
        Span { source: self.source, start: self.start as u32, end: self.position as u32 }
    }

    fn bump(&mut self) -> Option<char> {
        let character = self.rest().chars().next()?;
        self.position += character.len_utf8();
        Some(character)
    }

    fn eat(&mut self, expected: &str) -> bool {
        let found = self.rest().starts_with(expected);
        if found {
            self.position += expected.len();
        }
        found
    }

    fn eat_while(&mut self, wanted: impl Fn(char) -> bool) {
        self.position = self.text.len() - self.rest().trim_start_matches(wanted).len();
    }
}

/// Names the characters that arrive with code pasted from a web page or a word processor.
fn stray_character(character: char, span: Span) -> SyntaxError {
    const TEXT_QUOTES: &str = "a text is written between straight double quotes: \"...\"";
    const PLAIN_SPACE: &str = "replace it with an ordinary space";
    let code = format!("U+{:04X}", character as u32);
    let (name, hint) = match character {
        '\'' => ("single quote".into(), Some(TEXT_QUOTES)),
        '‘' | '’' | '“' | '”' | '„' => {
            (format!("curly quote `{character}` ({code})"), Some(TEXT_QUOTES))
        }
        '\u{a0}' | '\u{202f}' => (format!("no-break space ({code})"), Some(PLAIN_SPACE)),
        '\u{200b}'..='\u{200f}' | '\u{feff}' | '\u{ad}' => {
            (format!("invisible character ({code})"), Some("delete it"))
        }
        '–' | '—' | '−' => (format!("dash `{character}` ({code})"), Some("write `-`")),
        ':' => ("`:`".into(), Some("a keyword touches its colon, and assignment is written `:=`")),
        _ if character.is_whitespace() => (format!("space character ({code})"), Some(PLAIN_SPACE)),
        _ if character.is_control() => (format!("control character ({code})"), None),
        _ if character.is_ascii() => (format!("character `{character}`"), None),
        _ => (
            format!("character `{character}` ({code})"),
            character.is_alphabetic().then_some("names are made of ASCII letters, digits and `_`"),
        ),
    };
    SyntaxError {
        hint: hint.map(Into::into),
        ..SyntaxError::new(format!("unexpected {name}"), span)
    }
}
