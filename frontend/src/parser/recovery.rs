//! Going on after an error, at the next statement.

use super::{Parsed, Parser, empty_table};
use crate::lexer::Token;
use crate::{Node, SyntaxError};

impl Parser<'_> {
    /// Notes `error` if the parser recovers, and otherwise fails with it.
    pub(super) fn tolerate(&mut self, error: SyntaxError) -> Parsed<()> {
        let Some(errors) = &mut self.recovered else { return Err(error) };
        // All that is open at the end of the input fails for the same reason.
        let is_echo = |last: &SyntaxError| last.incomplete || last.span == error.span;
        if !errors.last().is_some_and(is_echo) {
            errors.push(error);
        }
        Ok(())
    }

    /// Passes over the rest of the statement that began at `start`, in a body that ends at `closer`.
    /// Answers the blocks in it, which may have errors of their own.
    pub(super) fn skip_statement(&mut self, start: usize, closer: Token) -> Vec<Node> {
        use Token::*;
        let mut blocks = Vec::new();
        let lacks_semicolon = self.position > start && self.open_in(start) == 0;
        if lacks_semicolon && self.starts_line() && matches!(self.peek(), Name | Keyword | SelfWord)
        {
            return blocks;
        }
        while !self.at(closer) && !self.at(End) && !self.eat(Semicolon) {
            match self.peek() {
                Def | Deftype | Import if self.position > start && self.starts_line() => break,
                OpenBrace => blocks.extend(self.skip_block()),
                _ => self.position += 1,
            }
        }
        blocks
    }

    /// How many parentheses and square brackets are open between `start` and the cursor.
    fn open_in(&self, start: usize) -> usize {
        let (mut position, mut open) = (start, 0);
        while position < self.position {
            let lexeme = self.lexeme(position);
            match lexeme.closer.filter(|closer| *closer < self.position) {
                Some(closer) => position = closer,
                None => {
                    open +=
                        usize::from(matches!(lexeme.token, Token::OpenParen | Token::OpenBracket))
                }
            }
            position += 1;
        }
        open
    }

    /// Reads the block at the cursor, or passes over it if it is nested too deeply.
    fn skip_block(&mut self) -> Option<Node> {
        let opener = self.position;
        let block = self.nested(Self::block).ok();
        if self.position == opener {
            let closer = self.lexeme(opener).closer;
            self.position = closer.map_or(self.lexemes.len() - 1, |closer| closer + 1);
        }
        block
    }

    /// Passes over the rest of a block's parameters, before which `open` brackets were open.
    pub(super) fn skip_parameters(&mut self, error: SyntaxError, open: usize) -> Parsed {
        use Token::*;
        self.tolerate(error)?;
        self.open.truncate(open);
        while !matches!(self.peek(), Semicolon | OpenBrace | CloseBrace | End) && !self.eat(Bar) {
            self.position += 1;
        }
        self.eat(Semicolon);
        Ok(empty_table(self.previous().span))
    }
}
