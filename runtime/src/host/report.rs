//! Turning an uncaught exception into a message for the programmer.

use std::fmt;

use frontend::{Diagnostic, Severity, Span, Symbol, SyntaxError};

use super::hints;
use crate::execute::builtins;
use crate::execute::{Search, Window};
use crate::kernel;
use crate::object::shape::{Kind, ShapeId};
use crate::object::shared::{Keep, Shared};
use crate::object::trace::{self, field};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// An error, with its place and the calls that led there.
#[derive(Debug)]
pub struct Report {
    /// What went wrong and where.
    pub diagnostic: Diagnostic,
    /// The AmbientTalk stack trace, innermost call first.
    pub trace: String,
    _keeps_source: Keep,
}

impl Report {
    fn new(diagnostic: Diagnostic, trace: String) -> Report {
        let keep = Keep::of([Shared::Source(diagnostic.span.source)]);
        Report { diagnostic, trace, _keeps_source: keep }
    }

    /// An error that has no place in a program.
    pub fn plain(message: impl Into<String>) -> Report {
        let diagnostic = Diagnostic {
            severity: Severity::Error,
            message: message.into(),
            span: Span::NONE,
            hint: None,
        };
        Report::new(diagnostic, String::new())
    }

    /// The text for a terminal.
    pub fn render(&self, colour: bool) -> String {
        let head = self.diagnostic.render(colour);
        if self.trace.is_empty() {
            head
        } else {
            format!("{}\nstack trace:\n{}", head.trim_end(), self.trace)
        }
    }
}

impl From<SyntaxError> for Report {
    fn from(error: SyntaxError) -> Report {
        Report::new(error.into(), String::new())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Report {}

impl Vm {
    /// Ends the current unwinding and describes it. `sent_at` is the place of the turn's message.
    pub(crate) fn report(&mut self, window: Window, sent_at: Value) -> Report {
        let (thrown, token) = (std::mem::take(&mut self.thrown), std::mem::take(&mut self.token));
        if token.shape_id() != ShapeId::TRACE {
            return Report::plain("interrupted");
        }
        let (places, mut trace) = (trace::places(token).0, trace::format_trace(token));
        let sent_at = self.span_of_place(sent_at);
        let last_step = || sent_at.map(|span| format!("  in a message sent at {span}\n"));
        trace.extend(self.describe_causes().or_else(last_step));
        let own = places
            .iter()
            .find(|place| place.function.origin == ir::Origin::User)
            .or(places.first());
        let span = own.map(|place| place.span).or(sent_at).unwrap_or(Span::NONE);
        let mut diagnostic = Diagnostic {
            severity: Severity::Error,
            message: self.describe(thrown),
            span,
            hint: None,
        };
        if let Some(exception) = thrown.cell_of(ShapeId::EXCEPTION) {
            let (subject, culprit) = (exception.get(field::SUBJECT), exception.get(field::CULPRIT));
            if let Some(error) = culprit.as_foreign::<SyntaxError>() {
                return Report::new(error.clone().into(), trace);
            }
            diagnostic.hint = subject.as_symbol().and_then(|name| self.hint(thrown, name, culprit));
        }
        let in_the_program =
            places.iter().filter(|place| place.function.origin == ir::Origin::User);
        let spans: Vec<Span> = in_the_program.map(|place| place.span).collect();
        diagnostic.hint = diagnostic.hint.or_else(|| hints::for_places(&spans));
        let mut report = Report::new(diagnostic, trace);
        if let Ok(text) = window.call(self, kernel!("__explain"), [thrown]) {
            self.heap.read_text(&text).inspect(|text| report.diagnostic.message = text.to_string());
        }
        report
    }

    /// The names that a search from `start` could have found.
    pub(crate) fn visible_names(&self, search: Search, start: Value) -> Vec<Symbol> {
        let (builtins, mut names, mut object) = (builtins::get(), Vec::new(), start);
        while object != Value::NIL {
            names.extend(object.slot_names());
            if search == Search::Message {
                names.extend(builtins.names(Some(object.shape().kind)));
            }
            object = self.onward(search, object);
        }
        names.extend(builtins.names((search == Search::Message).then_some(Kind::Nil)));
        names
    }
}
