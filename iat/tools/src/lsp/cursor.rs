//! What is at a position in a file.

use std::rc::Rc;

use frontend::{Span, Symbol, Token};

use crate::analysis::resolve::{Meaning, Place, Resolver, Slot, Value};
use crate::analysis::workspace::{File, Workspace};

pub struct Cursor<'a> {
    pub resolver: Resolver<'a>,
    pub file: Rc<File>,
    pub offset: u32,
    pub tokens: Vec<(Token, Span)>,
}

/// A name or a selector, where it is used or defined.
pub struct Occurrence<'a> {
    pub name: Symbol,
    /// Of a selector with keywords, the one at the cursor.
    pub span: Span,
    pub meaning: Meaning<'a>,
    pub is_selector: bool,
    /// The file that it names, as `futures` does in `/.at.lang.futures`.
    pub module: Option<Rc<File>>,
}

/// The places of the words of `name`, of which the first is `first`. Only keywords have several.
pub fn words_of(tokens: &[(Token, Span)], name: Symbol, first: Span) -> Vec<Span> {
    let start = tokens.partition_point(|(_, span)| span.start < first.start);
    if !matches!(tokens.get(start), Some((Token::Keyword, _))) {
        return vec![first];
    }
    let (mut words, mut depth) = (Vec::new(), 0);
    let mut wanted = name.as_str().split_inclusive(':').peekable();
    for (index, (token, span)) in tokens.iter().enumerate().skip(start) {
        let is_quoted = index > start
            && matches!(tokens[index - 1].0, Token::Backquote | Token::Ampersand | Token::Select);
        match token {
            _ if wanted.peek().is_none() || depth < 0 => break,
            Token::OpenParen | Token::OpenBracket | Token::OpenBrace => depth += 1,
            Token::CloseParen | Token::CloseBracket | Token::CloseBrace => depth -= 1,
            Token::Keyword if depth == 0 && !is_quoted => {
                words.extend(wanted.next().map(|_| *span))
            }
            _ => {}
        }
    }
    words
}

impl<'a> Cursor<'a> {
    pub fn new(workspace: &'a Workspace, file: Rc<File>, offset: u32) -> Self {
        Cursor {
            resolver: Resolver::new(workspace),
            tokens: frontend::tokens(file.source),
            file,
            offset,
        }
    }

    pub fn place(&self) -> Place {
        Place::at(&self.file, self.file.outline.scope_at(self.offset))
    }

    /// What the cursor is in, or else just behind.
    pub fn occurrence(&self) -> Option<Occurrence<'a>> {
        self.occurrence_at(self.offset).or_else(|| self.occurrence_at(self.offset.checked_sub(1)?))
    }

    fn occurrence_at(&self, offset: u32) -> Option<Occurrence<'a>> {
        let (file, outline) = (&self.file, &self.file.outline);
        let word = |name: Symbol, first: Span| {
            let words = (first.start <= offset).then(|| words_of(&self.tokens, name, first))?;
            words.into_iter().find(|span| (span.start..span.end).contains(&offset))
        };
        if let Some((used, span)) =
            outline.uses.iter().find_map(|used| Some((used, word(used.name, used.span)?)))
        {
            let receiver = used
                .receiver
                .as_ref()
                .map(|receiver| self.resolver.evaluate(&Place::at(file, used.scope), receiver));
            let module = match &receiver {
                Some(Value::Folders(folders)) => self.resolver.module_file(folders, used.name),
                _ => None,
            };
            let meaning = self.resolver.meaning(file, used);
            return Some(Occurrence {
                name: used.name,
                span,
                meaning,
                is_selector: receiver.is_some(),
                module,
            });
        }
        outline.definitions.iter().enumerate().find_map(|(id, definition)| {
            let (name, span) = (definition.name, word(definition.name, definition.span)?);
            let meaning = Meaning::Slot(Slot { file: file.clone(), id });
            Some(Occurrence { name, span, meaning, is_selector: false, module: None })
        })
    }
}

impl Occurrence<'_> {
    pub fn slot(&self) -> Option<&Slot> {
        match &self.meaning {
            Meaning::Slot(slot) | Meaning::OutOfSight(slot) => Some(slot),
            Meaning::Builtin(_) | Meaning::Unknown | Meaning::Undefined => None,
        }
    }
}
