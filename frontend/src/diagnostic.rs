//! Errors and warnings, and how they look on a terminal.

use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::Span;

/// Why a text is not a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// What is wrong.
    pub message: String,
    /// Where it is wrong.
    pub span: Span,
    /// The likely remedy.
    pub hint: Option<String>,
    /// Whether more input could complete the program.
    pub incomplete: bool,
}

impl SyntaxError {
    pub(crate) fn new(message: impl Into<String>, span: Span) -> SyntaxError {
        SyntaxError { message: message.into(), span, hint: None, incomplete: false }
    }

    pub(crate) fn with_hint(self, hint: impl Into<String>) -> SyntaxError {
        SyntaxError { hint: Some(hint.into()), ..self }
    }

    pub(crate) fn at_end_of_input(self) -> SyntaxError {
        SyntaxError { incomplete: true, ..self }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.span, self.message)
    }
}

impl std::error::Error for SyntaxError {}

/// Whether a diagnostic stops the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// It does.
    Error,
    /// It does not.
    Warning,
}

/// A message about a place in a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// Error or warning.
    pub severity: Severity,
    /// What is wrong.
    pub message: String,
    /// Where it is wrong, or [`Span::NONE`].
    pub span: Span,
    /// The likely remedy.
    pub hint: Option<String>,
}

impl From<SyntaxError> for Diagnostic {
    fn from(SyntaxError { message, span, hint, .. }: SyntaxError) -> Diagnostic {
        Diagnostic { severity: Severity::Error, message, span, hint }
    }
}

impl Diagnostic {
    /// The message, the place, the marked source line and the hint, with no final newline. Only the
    /// first line of the span is shown, and a long line is cut to the part around the mark.
    pub fn render(&self, colour: bool) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let (name, text) = (self.span.source.name(), self.span.source.text());
        let mut group = Group::with_title(level.primary_title(&self.message));
        if !self.span.is_none() {
            let (number, line) = self.span.source.line_at(self.span.start as usize);
            let column = |offset: u32| {
                text.floor_char_boundary(offset as usize).clamp(line.start, line.end) - line.start
            };
            let mark = column(self.span.start)..column(self.span.end.max(self.span.start));
            let snippet = Snippet::source(&text[line.clone()]).line_start(number).path(&*name);
            group = group.element(snippet.annotation(AnnotationKind::Primary.span(mark)));
        }
        if let Some(hint) = &self.hint {
            group = group.element(Level::HELP.with_name("hint").message(hint));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}
