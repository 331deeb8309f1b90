//! From tokens to a tree, by recursive descent without backtracking.
//!
//! This file holds the cursor and the limits. The grammar is in `statements` and `expressions`, the
//! wording of errors in `errors`, and going on after one in `recovery`.

mod errors;
mod expressions;
mod recovery;
mod statements;

use std::collections::BTreeMap;
use std::ops::Range;

use crate::lexer::{Lexeme, Token, tokenize};
use crate::{Node, Source, Span, Symbol, SyntaxError};

/// How deep brackets, keyword arguments, prefixes and definitions may nest. It bounds the parser's
/// own recursion.
pub const MAX_NESTING: usize = 1_000;

/// How many expressions may lie on a path from the root to a leaf, counting each link of a chain
/// such as `a + b + c` or `a.b.c`. It bounds the recursion of everything that walks the tree.
pub const MAX_DEPTH: usize = 10_000;

type Parsed<T = Node> = Result<T, SyntaxError>;

/// Reads a program. The result is a [`Form::Begin`](crate::Form::Begin).
pub fn parse(source: Source) -> Result<Node, SyntaxError> {
    read(source, None, false)
}

/// Like [`parse`], for the statements in some bytes of `source`.
pub fn parse_part(source: Source, part: Range<usize>) -> Result<Node, SyntaxError> {
    read(source, Some(part), false)
}

/// Like [`parse`], but a transient source gives transient symbols.
///
/// # Safety
///
/// As for [`Symbol::transient`], for each symbol of the tree.
pub unsafe fn parse_transient(source: Source) -> Result<Node, SyntaxError> {
    read(source, None, source.is_transient())
}

/// Reads a program that may have errors, and answers all of them. The tree lacks the statements that
/// could not be read, but has the blocks in those.
pub fn parse_recovering(source: Source) -> (Node, Vec<SyntaxError>) {
    let text = source.text();
    let nothing = || statements::begin(Vec::new(), Span { source, start: 0, end: 0 });
    let mut parser = match Parser::new(source, &text, 0..text.len()) {
        Ok(parser) => Parser { recovered: Some(Vec::new()), ..parser },
        Err(error) => return (nothing(), vec![error]),
    };
    let program = parser.program().unwrap_or_else(|_| nothing());
    (program, parser.recovered.unwrap_or_default())
}

fn read(
    source: Source,
    part: Option<Range<usize>>,
    has_transient_symbols: bool,
) -> Result<Node, SyntaxError> {
    let text = source.text();
    let parser = Parser::new(source, &text, part.unwrap_or(0..text.len()))?;
    Parser { has_transient_symbols, ..parser }.program()
}

struct Parser<'a> {
    text: &'a str,
    has_transient_symbols: bool,
    lexemes: Vec<Lexeme>,
    /// Each is reported on reaching its [`Token::Invalid`], so that the first error in the text wins.
    lexical_errors: BTreeMap<usize, SyntaxError>,
    /// The errors so far, if it goes on after one.
    recovered: Option<Vec<SyntaxError>>,
    position: usize,
    /// The positions of the brackets that are open.
    open: Vec<usize>,
    nesting: usize,
    /// The depth of the deepest tree finished in the innermost [`Parser::measured`].
    depth: usize,
}

impl<'a> Parser<'a> {
    fn new(source: Source, text: &'a str, part: Range<usize>) -> Parsed<Self> {
        if u32::try_from(text.len()).is_err() {
            return Err(SyntaxError::new("a program must be smaller than 4 GB", Span::NONE));
        }
        if text.get(part.clone()).is_none() {
            return Err(SyntaxError::new("the source has no such part", Span::NONE));
        }
        let (lexemes, lexical_errors) = tokenize(source, &text[..part.end], part.start);
        Ok(Parser {
            text,
            has_transient_symbols: false,
            lexemes,
            lexical_errors,
            recovered: None,
            position: 0,
            open: Vec::new(),
            nesting: 0,
            depth: 0,
        })
    }

    fn lexeme(&self, position: usize) -> &Lexeme {
        &self.lexemes[position.min(self.lexemes.len() - 1)]
    }

    fn peek(&self) -> Token {
        self.peek_ahead(0)
    }

    fn peek_ahead(&self, distance: usize) -> Token {
        self.lexeme(self.position + distance).token
    }

    /// The token behind the bracketed group that opens `distance` tokens ahead.
    fn peek_past_group(&self, distance: usize) -> Option<Token> {
        self.lexeme(self.position + distance).closer.map(|closer| self.lexeme(closer + 1).token)
    }

    /// Whether the token `distance` ahead follows the one before it without a space.
    fn touches(&self, distance: usize) -> bool {
        let position = self.position + distance;
        self.lexeme(position - 1).span.end == self.lexeme(position).span.start
    }

    fn at(&self, token: Token) -> bool {
        self.peek() == token
    }

    fn span(&self) -> Span {
        self.lexeme(self.position).span
    }

    fn previous(&self) -> &Lexeme {
        self.lexeme(self.position.saturating_sub(1))
    }

    fn spelling(&self, span: Span) -> &'a str {
        &self.text[span.start as usize..span.end as usize]
    }

    fn bump(&mut self) -> Span {
        self.position += 1;
        self.previous().span
    }

    fn eat(&mut self, token: Token) -> bool {
        let found = self.at(token);
        self.position += usize::from(found);
        found
    }

    fn expect(&mut self, token: Token, expected: &str) -> Parsed<Span> {
        if self.at(token) { Ok(self.bump()) } else { Err(self.unexpected(expected)) }
    }

    /// Takes `count` tokens as the spelling of one symbol.
    fn symbol(&mut self, count: usize) -> Node {
        let first = self.span();
        self.position += count;
        let span = first.to(self.previous().span);
        Node::symbol(Symbol::intern(self.spelling(span), self.has_transient_symbols), span)
    }

    /// Parses from the opening bracket at the cursor to its `closer`, and gives the span of both.
    fn bracketed<T>(
        &mut self,
        closer: Token,
        expected: &str,
        inside: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<(T, Span)> {
        self.open.push(self.position);
        let opening = self.bump();
        let contents = inside(self)?;
        let closing = match self.expect(closer, expected) {
            Err(error) if self.at(Token::End) => self.tolerate(error).map(|()| self.span())?,
            closing => closing?,
        };
        self.open.pop();
        Ok((contents, opening.to(closing)))
    }

    /// One or more items with commas between them.
    fn separated(&mut self, item: fn(&mut Self) -> Parsed) -> Parsed<Vec<Node>> {
        let mut items = vec![item(self)?];
        while self.eat(Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A table of the items between the bracket at the cursor and its `closer`.
    fn list(&mut self, closer: Token, item: fn(&mut Self) -> Parsed) -> Parsed {
        let expected = match closer {
            Token::CloseParen => "`,` or `)`",
            Token::CloseBracket => "`,` or `]`",
            _ => "`,` or `|`",
        };
        let (items, span) = self.bracketed(closer, expected, |parser| {
            if parser.at(closer) { Ok(Vec::new()) } else { parser.separated(item) }
        })?;
        Ok(Node::table(items, span))
    }

    /// Runs a rule that can contain itself. Every cycle in the grammar passes through here.
    fn nested(&mut self, rule: impl FnOnce(&mut Self) -> Parsed) -> Parsed {
        if self.nesting > MAX_NESTING {
            let message = format!("this code is nested more than {MAX_NESTING} levels deep");
            return Err(SyntaxError::new(message, self.span()));
        }
        self.nesting += 1;
        let node = self.measured(|parser| {
            let node = rule(parser)?;
            parser.deepen(node.span)?;
            Ok(node)
        });
        self.nesting -= 1;
        node
    }

    /// Runs a rule whose calls of [`Parser::deepen`] add to its own subtrees, not to its siblings.
    fn measured(&mut self, rule: impl FnOnce(&mut Self) -> Parsed) -> Parsed {
        let siblings = std::mem::take(&mut self.depth);
        let node = rule(self);
        self.depth = self.depth.max(siblings);
        node
    }

    /// Records a node on top of all that the current rule has parsed.
    fn deepen(&mut self, span: Span) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let message = format!("this expression is more than {MAX_DEPTH} operations deep");
            return Err(
                SyntaxError::new(message, span).with_hint("split it into several statements")
            );
        }
        Ok(())
    }
}

/// The table that stands for a list that was left out.
fn empty_table(span: Span) -> Node {
    Node::table([], span)
}
