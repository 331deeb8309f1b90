//! Where lines break, and how far they are indented.
//!
//! A pair of brackets is *spread* if its contents have lines of their own. Braces are when their
//! author has broken a line in them, a list is when a line breaks after its opening bracket, and either is
//! when it would not fit. Every such decision shows in the result, so a second pass takes the same ones.

use frontend::Token;

use super::pieces::Piece;

const WIDTH: usize = 120;
const INDENT: usize = 2;

#[derive(Clone, Copy, Default)]
struct Group {
    is_spread: bool,
    /// Whether spreading it can shorten a line.
    can_spread: bool,
    /// The indentation of the line that it opens on.
    indent: usize,
}

struct Layout<'a> {
    pieces: Vec<Piece<'a>>,
    /// At the positions of the opening brackets.
    groups: Vec<Group>,
    text: String,
    column: usize,
    /// That of the present line.
    indent: usize,
}

/// The text of `pieces`.
pub fn lay_out(mut pieces: Vec<Piece>) -> String {
    pull_up_closers(&mut pieces);
    let mut layout =
        Layout { groups: groups_of(&pieces), pieces, text: String::new(), column: 0, indent: 0 };
    layout.separate_statements(None, 0..layout.pieces.len());
    for index in 0..layout.pieces.len() {
        layout.write(index);
    }
    if !layout.text.is_empty() {
        layout.text.push('\n');
    }
    layout.text
}

fn next_code(pieces: &[Piece], index: usize) -> Option<usize> {
    (index..pieces.len()).find(|index| pieces[*index].token != Token::Comment)
}

fn is_list_spread(pieces: &[Piece], opener: usize) -> bool {
    let first = next_code(pieces, opener + 1).unwrap_or(opener);
    let is_empty = pieces[opener].closer == Some(opener + 1);
    !is_empty && pieces[opener + 1..=first].iter().any(|piece| piece.breaks > 0)
}

/// A list that is not spread closes right behind its last item.
fn pull_up_closers(pieces: &mut [Piece]) {
    for opener in 0..pieces.len() {
        if let Some(closer) = pieces[opener].closer
            && pieces[opener].token != Token::OpenBrace
            && !is_list_spread(pieces, opener)
            && pieces[closer - 1].token != Token::Comment
        {
            pieces[closer].breaks = 0;
        }
    }
}

fn groups_of(pieces: &[Piece]) -> Vec<Group> {
    let mut groups = vec![Group::default(); pieces.len()];
    let mut has_comma = vec![false; pieces.len()];
    let (mut last_break, mut last_brace) = (0, 0);
    for (index, piece) in pieces.iter().enumerate() {
        last_break = if piece.breaks > 0 { index } else { last_break };
        last_brace = if piece.token == Token::OpenBrace { index } else { last_brace };
        let Some(opener) = piece.inside else { continue };
        has_comma[opener] |= piece.token == Token::Comma;
        if piece.is_closer() {
            let (is_spread, can_spread) = match piece.token {
                Token::CloseBrace => (last_break > opener, index > opener + 1),
                // A list with a block in it leaves the spreading to that.
                _ => (is_list_spread(pieces, opener), has_comma[opener] && last_brace <= opener),
            };
            groups[opener] =
                Group { is_spread, can_spread: can_spread && !piece.is_parameter, indent: 0 };
        }
    }
    groups
}

impl Layout<'_> {
    fn write(&mut self, index: usize) {
        if index > 0 {
            self.adjust_breaks(index);
            let Piece { breaks, is_spaced, .. } = self.pieces[index];
            if breaks > 0 {
                self.indent = self.indent_of(index);
                self.column = self.indent;
                self.text.extend(std::iter::repeat_n('\n', breaks));
                self.text.extend(std::iter::repeat_n(' ', self.indent));
            } else if is_spaced {
                self.text.push(' ');
                self.column += 1;
            }
        }
        let text = self.pieces[index].text;
        self.text.push_str(text);
        self.column = match text.rsplit_once('\n') {
            Some((_, last_line)) => last_line.chars().count(),
            None => self.column + text.chars().count(),
        };
        if let Some(closer) = self.pieces[index].closer {
            self.open(index, closer);
        }
    }

    fn adjust_breaks(&mut self, index: usize) {
        let (previous, piece) = (&self.pieces[index - 1], &self.pieces[index]);
        let is_in_spread = previous.inside.is_some_and(|opener| self.groups[opener].is_spread);
        let breaks = match (previous.token, piece.token) {
            (Token::CloseBrace, Token::Keyword) if is_in_spread => 0,
            (Token::Comma, _) if piece.breaks == 0 && self.fills_lines(index - 1) => {
                usize::from(piece.token != Token::Comment && !self.fits(index, index))
            }
            _ if piece.is_closer() || previous.closer.is_some() || previous.is_parameter => {
                piece.breaks.min(1)
            }
            _ => piece.breaks,
        };
        self.pieces[index].breaks = breaks;
    }

    /// Whether the comma at `index` separates the items of a spread list.
    fn fills_lines(&self, index: usize) -> bool {
        let is_spread_list = |opener: usize| {
            self.groups[opener].is_spread && self.pieces[opener].token != Token::OpenBrace
        };
        self.pieces[index].inside.is_some_and(is_spread_list)
    }

    fn open(&mut self, opener: usize, closer: usize) {
        let Group { is_spread, can_spread, .. } = self.groups[opener];
        let is_spread = is_spread || (can_spread && !self.fits(opener + 1, closer));
        self.groups[opener] = Group { is_spread, can_spread, indent: self.indent };
        if !is_spread {
            return;
        }
        self.break_before(closer);
        if self.pieces[opener].token == Token::OpenBrace {
            self.separate_statements(Some(opener), opener + 1..closer);
        } else {
            next_code(&self.pieces, opener + 1).inspect(|first| self.break_before(*first));
        }
    }

    fn break_before(&mut self, index: usize) {
        self.pieces[index].breaks = self.pieces[index].breaks.max(1);
    }

    /// Gives each statement of a body a line.
    fn separate_statements(&mut self, opener: Option<usize>, body: std::ops::Range<usize>) {
        let mut index = body.start;
        while index < body.end {
            if self.pieces[index].token != Token::Comment && self.starts_item(index, opener) {
                self.break_before(index);
            }
            index = self.pieces[index].closer.unwrap_or(index) + 1;
        }
    }

    /// Whether the code at `index`, inside `opener`, starts a statement or an item of a list.
    fn starts_item(&self, index: usize, opener: Option<usize>) -> bool {
        let Some(previous) =
            self.pieces[..index].iter().rposition(|piece| piece.token != Token::Comment)
        else {
            return true;
        };
        let (previous_piece, piece) = (&self.pieces[previous], &self.pieces[index]);
        match opener.map(|opener| self.pieces[opener].token) {
            Some(Token::OpenParen | Token::OpenBracket) => {
                opener == Some(previous) || previous_piece.token == Token::Comma
            }
            _ if piece.is_parameter
                && opener.is_none_or(|opener| !self.pieces[opener].is_parameter) =>
            {
                false
            }
            _ => {
                opener == Some(previous)
                    || matches!(previous_piece.token, Token::Semicolon | Token::Bar)
            }
        }
    }

    /// Whether the line has room from `start` to its next break, or to the first chance of one after `last`.
    fn fits(&self, start: usize, last: usize) -> bool {
        let mut column = self.column;
        for (index, piece) in self.pieces.iter().enumerate().skip(start) {
            if piece.breaks > 0 {
                break;
            }
            let first_line = piece.text.split('\n').next().unwrap_or_default();
            let is_remark = piece.token == Token::Comment && piece.text.starts_with("//");
            if !is_remark {
                column += usize::from(piece.is_spaced) + first_line.chars().count();
            }
            if column > WIDTH {
                return false;
            }
            let is_chance = match piece.token {
                Token::Comma => self.fills_lines(index),
                Token::OpenBrace => self.groups[index].can_spread,
                _ => self.groups[index].can_spread && last > start,
            };
            if (index >= last && is_chance) || first_line.len() < piece.text.len() {
                break;
            }
        }
        true
    }

    /// The indentation of a line that starts with the piece at `index`.
    fn indent_of(&self, index: usize) -> usize {
        let piece = &self.pieces[index];
        let outer = piece.inside.map(|opener| self.groups[opener]);
        if piece.is_closer() {
            return outer.map_or(0, |group| group.indent);
        }
        let items = outer.map_or(0, |group| group.indent + INDENT);
        // A comment is indented as the code that it stands before.
        let code = next_code(&self.pieces, index).filter(|code| !self.pieces[*code].is_closer());
        let continues = code.is_some_and(|code| !self.starts_item(code, piece.inside));
        if continues && outer.is_none_or(|group| group.is_spread) { items + INDENT } else { items }
    }
}
