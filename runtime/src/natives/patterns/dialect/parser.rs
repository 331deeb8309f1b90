//! The syntax of `java.util.regex.Pattern`.

use regex_syntax::hir::ClassUnicode;

use super::{Anchor, Count, Greed, Node, Pattern, classes};

/// How deep groups and classes may be nested. The engine takes little more.
const MAX_DEPTH: usize = 60;
const LINE_BREAK: &str = r"(?:\r\n|[\n-\r\x{85}\x{2028}\x{2029}])";
/// An extended grapheme cluster, as in table 1b of Unicode's annex 29.
const GRAPHEME: &str = concat!(
    r"(?>\r\n|[\r\n\p{gcb=Control}]|\p{gcb=Prepend}*(?:",
    r"\p{gcb=L}*(?:\p{gcb=V}+|\p{gcb=LV}\p{gcb=V}*|\p{gcb=LVT})\p{gcb=T}*|\p{gcb=L}+|\p{gcb=T}+",
    r"|\p{gcb=RI}{2}",
    r"|\p{Extended_Pictographic}(?:\p{gcb=Extend}*\x{200D}\p{Extended_Pictographic})*",
    r"|[^\r\n\p{gcb=Control}])[\p{gcb=Extend}\x{200D}\p{gcb=SpacingMark}]*)"
);

/// What `(?idmsuxU)` switches on.
#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub ignore_case: bool,
    pub unix_lines: bool,
    pub multiline: bool,
    pub dot_all: bool,
    pub unicode_case: bool,
    pub comments: bool,
    pub unicode_classes: bool,
}

/// A character of the pattern.
#[derive(Clone, Copy)]
struct Token {
    character: char,
    /// Whether it stands between `\Q` and `\E`, and so means itself.
    is_quoted: bool,
    /// Its place in the pattern, from 1.
    place: usize,
}

/// What an escape or a plain character stands for, where it may be in a class.
enum Member {
    /// A code point, which may be a surrogate.
    One(u32),
    Many(ClassUnicode),
}

type Parsed<T> = Result<T, String>;

pub(super) fn parse(source: &str) -> Parsed<Pattern> {
    let pattern = Pattern {
        root: Node::Sequence(Vec::new()),
        group_names: Vec::new(),
        folds_unicode: false,
        has_line_anchor: false,
        has_last_line_end: false,
    };
    let mut parser =
        Parser { tokens: tokens(source), next: 0, flags: Flags::default(), depth: 0, pattern };
    parser.pattern.root = parser.choice()?;
    if parser.take().is_some() {
        return parser.fail("a `)` closes no group");
    }
    Ok(parser.pattern)
}

/// Takes out `\Q` and `\E`, which Java does before all else.
fn tokens(source: &str) -> Vec<Token> {
    let mut characters = source.chars().zip(1..).peekable();
    let (mut tokens, mut is_quoted) = (Vec::new(), false);
    while let Some((character, place)) = characters.next() {
        let switch = if is_quoted { 'E' } else { 'Q' };
        if character == '\\' && characters.next_if(|(next, _)| *next == switch).is_some() {
            is_quoted = !is_quoted;
            continue;
        }
        tokens.push(Token { character, is_quoted, place });
        if character == '\\'
            && !is_quoted
            && let Some((character, place)) = characters.next()
        {
            tokens.push(Token { character, is_quoted, place });
        }
    }
    tokens
}

struct Parser {
    tokens: Vec<Token>,
    next: usize,
    flags: Flags,
    depth: usize,
    pattern: Pattern,
}

/// Reading characters.
impl Parser {
    fn fail<T>(&self, problem: &str) -> Parsed<T> {
        let place = self.tokens[..self.next].last().map_or(1, |token| token.place);
        Err(format!("{problem}, at character {place}"))
    }

    fn skip_comments(&mut self) {
        let mut is_in_comment = false;
        while self.flags.comments
            && let Some(token) = self.tokens.get(self.next)
        {
            is_in_comment = match token.character {
                '\n' => false,
                '\r' | '\u{85}' | '\u{2028}' | '\u{2029}' if !self.flags.unix_lines => false,
                '#' if !token.is_quoted => true,
                _ => is_in_comment,
            };
            let is_space = !token.is_quoted && matches!(token.character, ' ' | '\t'..='\r');
            if !is_in_comment && !is_space {
                return;
            }
            self.next += 1;
        }
    }

    /// The next character, if it can have a special meaning.
    fn peek(&mut self) -> Option<char> {
        self.skip_comments();
        self.tokens.get(self.next).filter(|token| !token.is_quoted).map(|token| token.character)
    }

    fn is_at_end(&mut self) -> bool {
        self.skip_comments();
        self.next == self.tokens.len()
    }

    fn take(&mut self) -> Option<char> {
        self.skip_comments();
        self.take_even_space()
    }

    fn take_even_space(&mut self) -> Option<char> {
        let token = self.tokens.get(self.next)?;
        self.next += 1;
        Some(token.character)
    }

    fn eat(&mut self, wanted: char) -> bool {
        let is_there = self.peek() == Some(wanted);
        self.next += usize::from(is_there);
        is_there
    }

    /// Reads a number of at least one digit. It stops at `most` digits, and before it exceeds `limit`.
    fn number(&mut self, radix: u32, most: usize, limit: u32) -> Option<u32> {
        let mut number = None;
        for _ in 0..most {
            let Some(digit) = self.peek().and_then(|c| c.to_digit(radix)) else { break };
            let longer = u64::from(number.unwrap_or(0)) * u64::from(radix) + u64::from(digit);
            if longer > u64::from(limit) {
                break;
            }
            number = Some(longer as u32);
            self.next += 1;
        }
        number
    }

    /// The characters before the next `end`, which it takes too.
    fn until(&mut self, end: char) -> Parsed<String> {
        let mut text = String::new();
        loop {
            match self.take() {
                Some(character) if character == end => return Ok(text),
                Some(character) => text.push(character),
                None => return self.fail(&format!("a `{end}` is missing")),
            }
        }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Parser) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MAX_DEPTH {
            return self.fail("it is nested too deeply");
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }
}

/// Choices, sequences and groups.
impl Parser {
    fn choice(&mut self) -> Parsed<Node> {
        let mut options = vec![self.sequence()?];
        while self.eat('|') {
            options.push(self.sequence()?);
        }
        Ok(if options.len() == 1 { options.remove(0) } else { Node::Choice(options) })
    }

    fn sequence(&mut self) -> Parsed<Node> {
        let mut parts = Vec::new();
        while !self.is_at_end() && !matches!(self.peek(), Some('|' | ')')) {
            let Some(atom) = self.atom()? else { continue };
            parts.push(match self.count()? {
                Some(count) => Node::Repeat(Box::new(atom), count),
                None => atom,
            });
        }
        Ok(Node::Sequence(parts))
    }

    /// It answers `None` for a group that only sets flags.
    fn atom(&mut self) -> Parsed<Option<Node>> {
        let (special, is_unix) = (self.peek(), self.flags.unix_lines);
        if special == Some('{') {
            // Java reads a count that follows nothing as repeating the empty text.
            return Ok(Some(Node::Sequence(Vec::new())));
        }
        let character = self.take().unwrap_or_default();
        Ok(Some(match special {
            Some('(') => return self.nested(Parser::group),
            Some('[') => Node::Class(self.nested(Parser::class)?),
            Some('\\') => self.escape()?,
            Some('.') => Node::Class(classes::any(self.flags)),
            Some('^') if self.flags.multiline => self.anchor(Anchor::LineStart { is_unix }),
            Some('^') => self.anchor(Anchor::Verbatim(r"\A")),
            Some('$') if self.flags.multiline => self.anchor(Anchor::LineEnd { is_unix }),
            Some('$') => self.anchor(Anchor::LastLineEnd { is_unix }),
            Some('*' | '+' | '?') => return self.fail(&format!("`{character}` repeats nothing")),
            _ => self.node_of(Member::One(character.into())),
        }))
    }

    fn anchor(&mut self, anchor: Anchor) -> Node {
        match anchor {
            Anchor::LineStart { .. } | Anchor::LineEnd { .. } => {
                self.pattern.has_line_anchor = true
            }
            Anchor::LastLineEnd { .. } => self.pattern.has_last_line_end = true,
            Anchor::Verbatim(_) => {}
        }
        Node::Anchor(anchor)
    }

    fn node_of(&self, member: Member) -> Node {
        let class = match member {
            Member::One(code) => self.span(code, code),
            Member::Many(class) => class,
        };
        match class.ranges() {
            [only] if only.start() == only.end() => Node::Literal(only.start()),
            _ => Node::Class(class),
        }
    }

    fn count(&mut self) -> Parsed<Option<Count>> {
        const LIMIT: u32 = i32::MAX as u32;
        let (least, most) = if self.eat('?') {
            (0, Some(1))
        } else if self.eat('*') {
            (0, None)
        } else if self.eat('+') {
            (1, None)
        } else if self.eat('{') {
            let Some(least) = self.number(10, usize::MAX, LIMIT) else {
                return self.fail("a `{` starts no count");
            };
            let most = if self.eat(',') { self.number(10, usize::MAX, LIMIT) } else { Some(least) };
            if !self.eat('}') || most.is_some_and(|most| most < least) {
                return self.fail("a count is malformed");
            }
            (least as usize, most.map(|most| most as usize))
        } else {
            return Ok(None);
        };
        let greed = if self.eat('?') {
            Greed::Lazy
        } else if self.eat('+') {
            Greed::Possessive
        } else {
            Greed::Greedy
        };
        Ok(Some(Count { least, most, greed }))
    }

    fn group(&mut self) -> Parsed<Option<Node>> {
        let outer_flags = self.flags;
        let opening = if !self.eat('?') {
            self.pattern.group_names.push(None);
            "("
        } else if self.eat('=') {
            "(?="
        } else if self.eat('!') {
            "(?!"
        } else if self.eat('>') {
            "(?>"
        } else if self.eat('<') {
            self.after_angle()?
        } else {
            self.set_flags();
            match self.take() {
                Some(')') => return Ok(None),
                Some(':') => "(?:",
                _ => return self.fail("this kind of group or flag is unknown"),
            }
        };
        let inside = self.choice()?;
        if !self.eat(')') {
            return self.fail("a group is not closed");
        }
        self.flags = outer_flags;
        Ok(Some(Node::Group(opening, Box::new(inside))))
    }

    /// Reads the rest of an opening that starts with `(?<`.
    fn after_angle(&mut self) -> Parsed<&'static str> {
        if self.eat('=') {
            return Ok("(?<=");
        } else if self.eat('!') {
            return Ok("(?<!");
        }
        let name = self.until('>')?;
        let is_a_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric());
        if !is_a_name || self.group_named(&name).is_some() {
            return self.fail("a group's name must be new, and of letters and digits");
        }
        self.pattern.group_names.push(Some(name));
        Ok("(")
    }

    fn group_named(&self, name: &str) -> Option<usize> {
        let index = self.pattern.group_names.iter().position(|own| own.as_deref() == Some(name))?;
        Some(index + 1)
    }

    fn set_flags(&mut self) {
        let mut is_on = true;
        loop {
            match self.peek() {
                Some('-') if is_on => is_on = false,
                Some('i') => self.flags.ignore_case = is_on,
                Some('d') => self.flags.unix_lines = is_on,
                Some('m') => self.flags.multiline = is_on,
                Some('s') => self.flags.dot_all = is_on,
                Some('u') => self.flags.unicode_case = is_on,
                Some('x') => self.flags.comments = is_on,
                Some('U') => {
                    self.flags.unicode_classes = is_on;
                    self.flags.unicode_case = is_on;
                }
                _ => return,
            }
            self.next += 1;
        }
    }
}

/// Escapes.
impl Parser {
    /// What follows a backslash outside a class.
    fn escape(&mut self) -> Parsed<Node> {
        let is_unix = self.flags.unix_lines;
        Ok(match self.take_even_space() {
            Some('A') => self.anchor(Anchor::Verbatim(r"\A")),
            Some('z') => self.anchor(Anchor::Verbatim(r"\z")),
            Some('Z') => self.anchor(Anchor::LastLineEnd { is_unix }),
            Some('b') => self.anchor(Anchor::Verbatim(r"\b")),
            Some('B') => self.anchor(Anchor::Verbatim(r"\B")),
            Some('G') => self.anchor(Anchor::Verbatim(r"\G")),
            Some('R') => Node::Verbatim(LINE_BREAK),
            Some('X') => Node::Verbatim(GRAPHEME),
            Some('k') if self.eat('<') => {
                let name = self.until('>')?;
                match self.group_named(&name) {
                    Some(group) => self.back_reference(group),
                    None => return self.fail(&format!("no group so far is called {name:?}")),
                }
            }
            Some('1'..='9') => {
                // Further digits belong to the number only while there is such a group.
                self.next -= 1;
                let limit = self.pattern.group_names.len().max(9) as u32;
                let group = self.number(10, usize::MAX, limit).unwrap_or_default();
                self.back_reference(group as usize)
            }
            letter => {
                let member = self.member_escape(letter)?;
                self.node_of(member)
            }
        })
    }

    fn back_reference(&mut self, group: usize) -> Node {
        let Flags { ignore_case, unicode_case, .. } = self.flags;
        self.pattern.folds_unicode |= ignore_case && unicode_case;
        Node::BackReference { group, ignores_case: ignore_case }
    }

    /// An escape that stands for characters, from the one after its backslash.
    fn member_escape(&mut self, letter: Option<char>) -> Parsed<Member> {
        let Some(letter) = letter else { return self.fail("a backslash escapes nothing") };
        let code = match letter {
            'p' | 'P' => return self.named_class(letter == 'P').map(Member::Many),
            'a' => Some(0x07),
            't' => Some(0x09),
            'n' => Some(0x0A),
            'f' => Some(0x0C),
            'r' => Some(0x0D),
            'e' => Some(0x1B),
            'c' => self.take().map(|control| u32::from(control) ^ 0x40),
            '0' => self.number(8, 3, 0o377),
            'x' if self.eat('{') => {
                self.number(16, usize::MAX, char::MAX.into()).filter(|_| self.eat('}'))
            }
            'x' => self.hexadecimal(2),
            'u' => self.utf16(),
            _ if !letter.is_ascii_alphanumeric() => Some(letter.into()),
            _ => match classes::of_escape(letter, self.flags) {
                Some(class) => return Ok(Member::Many(class)),
                None => None,
            },
        };
        match code {
            Some(code) => Ok(Member::One(code)),
            None => self.fail(&format!("`\\{letter}` is unknown here, or incomplete")),
        }
    }

    fn hexadecimal(&mut self, digits: usize) -> Option<u32> {
        (0..digits).try_fold(0, |code, _| Some(code * 16 + self.number(16, 1, 15)?))
    }

    /// The digits of `\uXXXX`, and a second such escape if the two are a surrogate pair.
    fn utf16(&mut self) -> Option<u32> {
        let first = self.hexadecimal(4)?;
        let after_first = self.next;
        if self.eat('\\')
            && self.eat('u')
            && let Some(second) = self.hexadecimal(4)
            && let Some(Ok(pair)) = char::decode_utf16([first as u16, second as u16]).next()
            && pair.len_utf16() == 2
        {
            return Some(pair.into());
        }
        self.next = after_first;
        Some(first)
    }

    fn named_class(&mut self, is_negated: bool) -> Parsed<ClassUnicode> {
        let name = if self.eat('{') { self.until('}')? } else { self.take().into_iter().collect() };
        match classes::named(&name, self.flags) {
            Some(class) if is_negated => Ok(classes::complement(class)),
            Some(class) => Ok(class),
            None => self.fail(&format!("no class of characters is called {name:?}")),
        }
    }
}

/// Classes in brackets.
impl Parser {
    /// A class is the intersection of the unions between its `&&`s. Empty ones do not count.
    fn class(&mut self) -> Parsed<ClassUnicode> {
        let after_bracket = self.next;
        let is_negated = self.peek() == Some('^') && self.next == after_bracket && self.eat('^');
        let mut operands: Vec<ClassUnicode> = Vec::new();
        let mut starts_operand = true;
        // A `]` that comes first is a member.
        while operands.is_empty() || !self.eat(']') {
            if self.eat_intersection() {
                starts_operand = true;
                continue;
            }
            let members = if self.eat('[') { self.nested(Parser::class)? } else { self.members()? };
            match operands.last_mut() {
                Some(operand) if !starts_operand => operand.union(&members),
                _ => operands.push(members),
            }
            starts_operand = false;
        }
        let mut class = operands.remove(0);
        operands.iter().for_each(|operand| class.intersect(operand));
        Ok(if is_negated { classes::complement(class) } else { class })
    }

    fn eat_intersection(&mut self) -> bool {
        let start = self.next;
        let is_there = self.eat('&') && self.eat('&');
        if !is_there {
            self.next = start;
        }
        is_there
    }

    /// A character, a range or a named class.
    fn members(&mut self) -> Parsed<ClassUnicode> {
        let first = match self.member()? {
            Member::One(code) => code,
            Member::Many(class) => return Ok(class),
        };
        let is_range = self.peek() == Some('-')
            && (self.tokens.get(self.next + 1))
                .is_some_and(|after| after.is_quoted || !matches!(after.character, '[' | ']'));
        if !is_range {
            return Ok(self.span(first, first));
        }
        self.next += 1;
        match self.member()? {
            Member::One(last) if last >= first => Ok(self.span(first, last)),
            _ => self.fail("a range must end in a later character"),
        }
    }

    fn member(&mut self) -> Parsed<Member> {
        if self.eat('\\') {
            let letter = self.take_even_space();
            // Before a dash, `\v` has its older meaning.
            if letter == Some('v') && self.peek() == Some('-') {
                return Ok(Member::One(0x0B));
            }
            return self.member_escape(letter);
        }
        match self.take() {
            Some(character) => Ok(Member::One(character.into())),
            None => self.fail("a class is not closed"),
        }
    }

    /// The characters from one code point to another, which leaves out surrogates.
    fn span(&self, first: u32, last: u32) -> ClassUnicode {
        let first = char::from_u32(first).unwrap_or('\u{E000}');
        let last = char::from_u32(last).unwrap_or('\u{D7FF}');
        if first > last {
            return ClassUnicode::empty();
        }
        classes::fold(classes::range(first, last), self.flags)
    }
}
