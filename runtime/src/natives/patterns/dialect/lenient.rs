//! Patterns that Java refuses, such as `(?P<name>a)`, `\p{Greek}` or a lone `{`. Programs may rely on
//! the engine's reading of them.

const ASCII_CLASSES: [&str; 13] = [
    "Lower", "Upper", "ASCII", "Alpha", "Digit", "Alnum", "Punct", "Graph", "Print", "Blank",
    "Cntrl", "XDigit", "Space",
];

/// The pattern with Java's meanings of the common escapes, if the engine can parse that.
pub(super) fn translate(pattern: &str) -> Option<String> {
    let (mut out, mut rest) = (String::new(), pattern);
    while let Some((before, escape)) = rest.split_once('\\') {
        out += before;
        let mut characters = escape.chars();
        let escaped = characters.next();
        rest = characters.as_str();
        let braced = rest.strip_prefix('{').and_then(|inner| inner.split_once('}'));
        match (escaped, braced.filter(|(name, _)| ASCII_CLASSES.contains(name))) {
            (Some('d'), _) => out += "[0-9]",
            (Some('D'), _) => out += "[^0-9]",
            (Some('w'), _) => out += "[0-9A-Za-z_]",
            (Some('W'), _) => out += "[^0-9A-Za-z_]",
            (Some('s'), _) => out += r"[\x20\t\n\x0B\f\r]",
            (Some('S'), _) => out += r"[^\x20\t\n\x0B\f\r]",
            (Some('h'), _) => out += r"[\t\p{Zs}]",
            (Some(c @ ('<' | '>')), _) => out.push(c),
            (Some('Q'), _) => {
                let (quoted, after) = rest.split_once(r"\E").unwrap_or((rest, ""));
                out += &fancy_regex::escape(quoted);
                rest = after;
            }
            (Some(c @ ('p' | 'P')), Some((name, after))) => {
                out += &format!("[[:{}{}:]]", if c == 'P' { "^" } else { "" }, name.to_lowercase());
                rest = after;
            }
            (other, _) => out.extend(['\\'].into_iter().chain(other)),
        }
    }
    out += rest;
    fancy_regex::Regex::new(&out).is_ok().then_some(out)
}
