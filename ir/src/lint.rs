//! Warnings about code that is legal but cannot be what its author meant.

use frontend::{Diagnostic, Form, Kind, Node, Severity, Span};

/// The warnings for a file, in source order.
pub fn warnings(program: &Node, old_ranges: bool) -> Vec<Diagnostic> {
    let mut found = Vec::from_iter(program.span.source.stray_byte().map(stray_byte));
    let mut pending = vec![program];
    while let Some(node) = pending.pop().filter(|_| !old_ranges) {
        found.extend(loop_that_never_runs(node));
        pending.extend(node.children().iter().rev());
    }
    found
}

fn stray_byte(span: Span) -> Diagnostic {
    Diagnostic {
        severity: Severity::Warning,
        message: "this character is not in UTF-8, as the rest of the file is".into(),
        span,
        hint: Some("it is read as Windows-1252, like any others. Type it again, and save".into()),
    }
}

fn loop_that_never_runs(node: &Node) -> Option<Diagnostic> {
    let [receiver, message] = node.parts_of(Form::Send)? else { return None };
    let [selector, arguments, _] = message.parts_of(Form::InvocationMessage)? else { return None };
    let selector = selector.as_symbol()?.as_str();
    if !matches!(selector, "to:do:" | "to:step:do:") {
        return None;
    }
    let start = integer(receiver)?;
    let end = integer(arguments.children().first()?)?;
    (start > end).then(|| Diagnostic {
        severity: Severity::Warning,
        message: format!(
            "this loop never runs: `{selector}` does not count down from {start} to {end}"
        ),
        span: node.span,
        hint: Some(
            "use `downTo:`, or run a program written for 2.22 or older with `--compat 2.19`".into(),
        ),
    })
}

fn integer(node: &Node) -> Option<i64> {
    match (&node.kind, node.parts_of(Form::Apply)) {
        (Kind::Integer(n), _) => Some(*n),
        (_, Some([function, arguments])) if function.as_symbol()?.as_str() == "-" => {
            match arguments.children() {
                [Node { kind: Kind::Integer(n), .. }] => n.checked_neg(),
                _ => None,
            }
        }
        _ => None,
    }
}
