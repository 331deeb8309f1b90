//! The written form of fractions and texts.

use std::fmt::Write;

/// A fraction as Java's `Double.toString` writes it: the shortest digits that read back exactly,
/// in scientific notation below a thousandth and from ten million.
pub fn format_fraction(value: f64) -> String {
    if value.is_nan() {
        return "NaN".into();
    }
    if value.is_infinite() {
        return if value > 0.0 { "Infinity" } else { "-Infinity" }.into();
    }
    if value == 0.0 || (1e-3..1e7).contains(&value.abs()) {
        return zmij::Buffer::new().format_finite(value).into();
    }
    let shortest = format!("{value:E}");
    // Java writes at least two digits, and the closest two: 4.9E-324 rather than 5.0E-324.
    if shortest.contains('.') { shortest } else { format!("{value:.1E}") }
}

/// A text literal that reads back as `text`.
pub fn quote_text(text: &str) -> String {
    let mut literal = String::with_capacity(text.len() + 2);
    literal.push('"');
    for character in text.chars() {
        match character {
            '"' => literal.push_str("\\\""),
            '\\' => literal.push_str("\\\\"),
            '\n' => literal.push_str("\\n"),
            '\r' => literal.push_str("\\r"),
            '\t' => literal.push_str("\\t"),
            '\u{8}' => literal.push_str("\\b"),
            '\u{c}' => literal.push_str("\\f"),
            // No control character is above \237, so three octal digits always suffice.
            _ if character.is_control() => _ = write!(literal, "\\{:03o}", character as u32),
            _ => literal.push(character),
        }
    }
    literal.push('"');
    literal
}
