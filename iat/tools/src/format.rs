//! The one style. Formatting changes only the white space between tokens.
//!
//! ```text
//! text --pieces--> tokens and comments, with the line breaks that stay --layout--> text
//! ```

mod file;
mod layout;
mod pieces;

pub use file::{format_bytes, replace_file};
use frontend::{Diagnostic, Node, Severity, Source, Span};

/// A text in the style, with the kind of line end that most of its lines have. `name` is for errors.
pub fn format_text(name: &str, text: &str) -> Result<String, Vec<Diagnostic>> {
    let plain = text.replace("\r\n", "\n").replace('\r', "\n");
    let formatted = format_plain(name, &plain)?;
    Ok(match commonest_line_end(text) {
        "\n" => formatted,
        line_end => formatted.replace('\n', line_end),
    })
}

fn commonest_line_end(text: &str) -> &'static str {
    let pairs = text.matches("\r\n").count();
    let counts = [
        (text.matches('\r').count() - pairs, "\r"),
        (pairs, "\r\n"),
        (text.matches('\n').count() - pairs, "\n"),
    ];
    counts.into_iter().max_by_key(|(count, _)| *count).map_or("\n", |(_, line_end)| line_end)
}

fn format_plain(name: &str, text: &str) -> Result<String, Vec<Diagnostic>> {
    // No file of the checker has this name, so neither discards the other's source.
    let source = Source::transient("<formatted>", text);
    let (program, errors) = frontend::parse_recovering(source);
    if !errors.is_empty() {
        source.discard();
        return Err(errors_in(name, text));
    }
    let formatted = layout::lay_out(pieces::of(text, &program));
    let result = Source::transient("<formatted>", &formatted);
    let is_faithful = frontend::parse(result).is_ok_and(|again| is_same_tree(&again, &program))
        && spellings(result, &formatted).eq(spellings(source, text));
    source.discard();
    result.discard();
    if !is_faithful {
        let message = format!("{name} is left as it is, since formatting would change its meaning");
        let hint = Some("this is a fault of the formatter".into());
        return Err(vec![Diagnostic {
            severity: Severity::Error,
            message,
            span: Span::NONE,
            hint,
        }]);
    }
    Ok(formatted)
}

fn is_same_tree(a: &Node, b: &Node) -> bool {
    // The leaves are spelt as the tokens are, which are compared apart.
    let outline = |node: &Node| {
        (node.as_compound().map(|(form, _)| form), node.as_symbol(), node.children().len())
    };
    a.descendants().map(outline).eq(b.descendants().map(outline))
}

fn errors_in(name: &str, text: &str) -> Vec<Diagnostic> {
    let (_, errors) = frontend::parse_recovering(Source::new(name, text));
    errors.into_iter().map(Diagnostic::from).collect()
}

fn spellings(source: Source, text: &str) -> impl Iterator<Item = &str> {
    let spelling =
        |(_, span): (_, Span)| text[span.start as usize..span.end as usize].trim_ascii_end();
    frontend::tokens(source).into_iter().map(spelling)
}
