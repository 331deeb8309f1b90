//! A program as a row of tokens and comments, each with what separates it from the one before.

use frontend::{Form, Node, Token};
use rustc_hash::FxHashSet;

/// A token or a comment.
pub struct Piece<'a> {
    pub token: Token,
    pub text: &'a str,
    /// How many line ends stand before it. Two leave an empty line.
    pub breaks: usize,
    /// Whether a space stands before it, when no line end does.
    pub is_spaced: bool,
    /// The bracket that it is inside. For a closing bracket that is its own partner.
    pub inside: Option<usize>,
    /// For an opening bracket, the one that closes it.
    pub closer: Option<usize>,
    /// Whether it is among the parameters of a block, or is one of their bars.
    pub is_parameter: bool,
}

impl Piece<'_> {
    pub fn is_closer(&self) -> bool {
        matches!(self.token, Token::CloseParen | Token::CloseBracket | Token::CloseBrace)
    }
}

/// What only the tree can tell of a token, which is known here by its offset.
#[derive(Default)]
struct Roles {
    /// The selectors of messages.
    selectors: FxHashSet<u32>,
    /// The ends of mutators such as `x:=`.
    mutator_ends: FxHashSet<u32>,
    /// The `@` of splices and rest parameters.
    splices: FxHashSet<u32>,
    /// The ends of keywords that stand alone as a name, as in `&at:`.
    bare_keywords: FxHashSet<u32>,
    /// The two bars of each block.
    opening_bars: FxHashSet<u32>,
    closing_bar_ends: FxHashSet<u32>,
}

impl Roles {
    fn of(program: &Node) -> Roles {
        let mut roles = Roles::default();
        for node in program.descendants() {
            if node.as_symbol().is_some_and(|name| name.as_str().ends_with(":=")) {
                roles.mutator_ends.insert(node.span.end);
            }
            _ = match node.as_compound() {
                Some((Form::InvocationMessage, _)) => roles.selectors.insert(node.span.start),
                Some((Form::Splice, _)) => roles.splices.insert(node.span.start),
                Some((Form::Quote | Form::Lookup | Form::Select, [.., name]))
                    if name.as_symbol().is_some() =>
                {
                    roles.bare_keywords.insert(name.span.end)
                }
                Some((Form::Block, [parameters, _])) => {
                    roles.opening_bars.insert(parameters.span.start);
                    roles.closing_bar_ends.insert(parameters.span.end)
                }
                _ => false,
            };
        }
        roles
    }
}

/// What a token wants on its two sides.
#[derive(Clone, Copy, PartialEq)]
enum Manner {
    /// It ends an operand, so that a bracket or a message that follows it continues that.
    Operand,
    /// It touches what follows.
    Prefix,
    /// An operator that is not infix, which may be either of those.
    Operator,
    /// A space follows it.
    Loose,
}

/// The pieces of `program`, which has no errors and whose text is `text`.
pub fn of<'a>(text: &'a str, program: &Node) -> Vec<Piece<'a>> {
    let roles = Roles::of(program);
    let mut pieces: Vec<Piece> = Vec::new();
    let (mut open, mut parameter_lists) = (Vec::new(), 0);
    let (mut end, mut last) = (0, (Token::End, Manner::Loose));
    for (token, span) in frontend::tokens(program.span.source) {
        let (index, inside) = (pieces.len(), open.last().copied());
        let breaks = text[end..span.start as usize].matches('\n').count().min(2);
        end = span.end as usize;
        let spelling = text[span.start as usize..end].trim_ascii_end();
        let follows_comment = pieces.last().is_some_and(|piece| piece.token == Token::Comment);

        let follows_operand = matches!(last.1, Manner::Operand | Manner::Operator);
        let opens_parameters = token == Token::Bar && roles.opening_bars.contains(&span.start);
        let closes_parameters = token == Token::Bar && roles.closing_bar_ends.contains(&span.end);
        let is_infix =
            token == Token::Operator && follows_operand && roles.selectors.contains(&span.start);
        let ends_mutator = token == Token::Assign && roles.mutator_ends.contains(&span.end);
        let is_spaced = match token {
            Token::Comment => true,
            Token::Comma | Token::Semicolon | Token::CloseParen | Token::CloseBracket => false,
            _ if follows_comment || is_infix => true,
            _ if closes_parameters || ends_mutator => false,
            _ if last.1 == Manner::Prefix => false,
            // They would be one token.
            _ if last.0 == Token::Operator && spelling.starts_with(is_operator_character) => true,
            Token::OpenParen | Token::OpenBracket => !follows_operand,
            Token::Dot | Token::Select | Token::Arrow | Token::Caret => !follows_operand,
            Token::At => roles.splices.contains(&span.start) || last.0 != Token::CloseParen,
            Token::Literal | Token::Name | Token::KeywordChain | Token::SelfWord => {
                last.1 != Manner::Operator
            }
            Token::Ampersand | Token::Backquote | Token::Hash => last.1 != Manner::Operator,
            _ => true,
        };
        let manner = match token {
            Token::Operator if is_infix => Manner::Loose,
            Token::Operator => Manner::Operator,
            Token::Literal | Token::Name | Token::KeywordChain | Token::SelfWord => Manner::Operand,
            Token::CloseParen | Token::CloseBracket | Token::CloseBrace => Manner::Operand,
            Token::Keyword if roles.bare_keywords.contains(&span.end) => Manner::Operand,
            Token::Assign if ends_mutator => Manner::Operand,
            Token::OpenParen | Token::OpenBracket | Token::Dot | Token::Select => Manner::Prefix,
            Token::Arrow | Token::Caret | Token::Backquote | Token::Hash => Manner::Prefix,
            Token::At | Token::Ampersand => Manner::Prefix,
            Token::Bar if opens_parameters => Manner::Prefix,
            _ => Manner::Loose,
        };

        parameter_lists += usize::from(opens_parameters);
        let is_parameter = parameter_lists > 0;
        parameter_lists -= usize::from(closes_parameters);
        let stays_on_the_line = match token {
            Token::Comma | Token::Semicolon | Token::Bar => true,
            Token::CloseBrace => last.0 == Token::OpenBrace,
            Token::OpenBrace => follows_operand || last.0 == Token::Keyword,
            _ => {
                last.1 == Manner::Prefix && !matches!(last.0, Token::OpenParen | Token::OpenBracket)
            }
        };
        let is_joined = stays_on_the_line && token != Token::Comment && !follows_comment;
        let breaks = if index == 0 || is_joined { 0 } else { breaks };
        pieces.push(Piece {
            token,
            text: spelling,
            breaks,
            is_spaced,
            inside,
            closer: None,
            is_parameter,
        });

        match token {
            Token::OpenParen | Token::OpenBracket | Token::OpenBrace => open.push(index),
            Token::CloseParen | Token::CloseBracket | Token::CloseBrace => {
                open.pop().inspect(|opener| pieces[*opener].closer = Some(index));
            }
            _ => {}
        }
        if token != Token::Comment {
            last = (token, manner);
        }
    }
    pieces
}

fn is_operator_character(character: char) -> bool {
    "<=>~+-*/\\!?%".contains(character)
}
