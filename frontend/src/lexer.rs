//! From text to tokens.

use std::sync::Arc;

use num_bigint::BigInt;

use crate::{Kind, Source, Span, Symbol, SyntaxError};

/// What a token is. A mutator such as `x:=` is a `Name` that touches an `Assign`, because only the
/// parser can tell it from the start of `x:=1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token {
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
    /// Where the lexer gave up. Nothing follows it.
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

/// The lexemes of a text from `start` on. The last is `End`, or `Invalid` with the error that explains it.
pub(crate) fn tokenize(
    source: Source,
    text: &str,
    start: usize,
) -> (Vec<Lexeme>, Option<SyntaxError>) {
    let mut lexer = Lexer { source, text, start, position: start, value: None };
    if start == 0 && text.starts_with("#!") {
        lexer.skip_line();
    }
    let mut lexemes: Vec<Lexeme> = Vec::new();
    let mut open = Vec::new();
    loop {
        let result = lexer.token();
        let token = *result.as_ref().unwrap_or(&Token::Invalid);
        let index = lexemes.len();
        lexemes.push(Lexeme { token, span: lexer.span(), value: lexer.value.take(), closer: None });
        match token {
            Token::OpenParen | Token::OpenBracket | Token::OpenBrace => open.push(index),
            Token::CloseParen | Token::CloseBracket | Token::CloseBrace => {
                if let Some(opener) = open.pop() {
                    lexemes[opener].closer = Some(index);
                }
            }
            Token::End | Token::Invalid => return (lexemes, result.err()),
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

impl Lexer<'_> {
    fn token(&mut self) -> Result<Token, SyntaxError> {
        self.skip_blanks()?;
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
            '#' => Token::Hash,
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

    fn skip_blanks(&mut self) -> Result<(), SyntaxError> {
        loop {
            self.eat_while(|character| matches!(character, ' ' | '\t' | '\n' | '\r'));
            self.start = self.position;
            if self.eat("//") {
                self.skip_line();
            } else if self.eat("/*") {
                let Some(length) = self.rest().find("*/") else {
                    let error = SyntaxError::new("this comment is never closed", self.span());
                    return Err(error.with_hint("end it with `*/`").at_end_of_input());
                };
                self.position += length + "*/".len();
            } else {
                return Ok(());
            }
        }
    }

    fn skip_line(&mut self) {
        self.eat_while(|character| !matches!(character, '\n' | '\r'));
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
        loop {
            match self.bump() {
                Some('"') => break,
                Some('\\') if !self.rest().is_empty() => text.push(self.escape()?),
                Some(character) => text.push(character),
                None => {
                    let error = SyntaxError::new("this text is never closed", opening);
                    return Err(error.with_hint("end it with `\"`").at_end_of_input());
                }
            }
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
