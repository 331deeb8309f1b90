//! The reference, read from the pages of the manual, which are its one source.
//!
//! A row of a table is about the names that its first cell has as code, and a paragraph about all that it
//! has as code. The table at the top of `library.md` says which section is about which module.

use std::sync::LazyLock;

const NATIVES: &str = "natives.md";
const LIBRARY: &str = "library.md";

macro_rules! pages {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../docs/", $name)))),*] };
}

const PAGES: &[(&str, &str)] = pages![
    "natives.md",
    "library.md",
    "extensions.md",
    "http.md",
    "processes.md",
    "simulation.md",
    "sqlite.md",
    "totam.md"
];

/// The sections of `natives.md` that are about the methods of one native type.
const TYPES: [(&str, &str); 9] = [
    ("Nil", "every-value"),
    ("Boolean", "booleans"),
    ("Number", "numbers"),
    ("Fraction", "numbers"),
    ("Text", "texts"),
    ("Bytes", "bytes"),
    ("Table", "tables"),
    ("Closure", "closures"),
    ("Tag", "type-tags"),
];

struct Entry {
    page: &'static str,
    /// The anchors of the headings that it is under.
    sections: Vec<String>,
    names: Vec<String>,
    is_row: bool,
    /// In Markdown.
    text: String,
}

struct Module {
    path: &'static str,
    page: &'static str,
    section: Option<&'static str>,
    summary: &'static str,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let mut entries = Vec::from_iter(PAGES.iter().flat_map(|(page, text)| entries_of(page, text)));
    entries.sort_by_key(|entry| !entry.is_row);
    entries
});

static MODULES: LazyLock<Vec<Module>> = LazyLock::new(|| {
    let module = |line: &'static str| {
        let (path, rest) = line.strip_prefix("| [`")?.split_once('`')?;
        let (link, summary) = rest.split_once("](")?.1.split_once(") |")?;
        let (page, section) =
            link.split_once('#').map_or((link, None), |(page, section)| (page, Some(section)));
        let page = if page.is_empty() { LIBRARY } else { page };
        path.starts_with("/.").then(|| Module {
            path,
            page,
            section,
            summary: summary.trim_matches([' ', '|']),
        })
    };
    let text = PAGES.iter().find(|(page, _)| *page == LIBRARY).map_or("", |(_, text)| text);
    text.lines().filter_map(module).collect()
});

/// The expressions for the documented modules, such as `/.at.lang.futures`.
pub fn modules() -> impl Iterator<Item = &'static str> {
    MODULES.iter().map(|module| module.path)
}

/// The module in the library's file `path`.
fn module_in(path: &str) -> Option<&'static Module> {
    let wanted = format!("/.{}", path.strip_suffix(".at")?.replace('/', "."));
    MODULES.iter().find(|module| module.path.trim_end_matches("()") == wanted)
}

/// What the library's file `path` gives.
pub fn about_module(path: &str) -> Option<&'static str> {
    module_in(path).map(|module| module.summary)
}

/// What it says of `name` in the library's file `path`.
pub fn about_slot(path: &str, name: &str) -> Option<&'static str> {
    let Some(module) = module_in(path) else {
        let mut rows = about(name).filter(|entry| entry.is_row && entry.page != NATIVES);
        return rows.next().filter(|_| rows.next().is_none()).map(|entry| entry.text.as_str());
    };
    let is_in_module = |entry: &&Entry| {
        entry.page == module.page && module.section.is_none_or(|section| entry.is_under(section))
    };
    about(name).find(is_in_module).map(|entry| entry.text.as_str())
}

/// What it says of a root function, or of a method of the native type `owner`.
pub fn about_builtin(owner: Option<&str>, name: &str) -> Option<&'static str> {
    let section = TYPES.iter().find(|(own, _)| Some(*own) == owner).map(|(_, section)| *section);
    let fits = |entry: &&Entry| match section {
        Some(section) => entry.is_under(section),
        None => {
            !entry.is_row
                || name.ends_with(':')
                || !TYPES.iter().any(|(_, section)| entry.is_under(section))
        }
    };
    about(name).filter(|entry| entry.page == NATIVES).find(fits).map(|entry| entry.text.as_str())
}

fn about(name: &str) -> impl Iterator<Item = &'static Entry> {
    ENTRIES.iter().filter(move |entry| entry.names.iter().any(|own| own == name))
}

impl Entry {
    fn is_under(&self, section: &str) -> bool {
        self.sections.iter().any(|own| own == section)
    }
}

fn entries_of(page: &'static str, text: &str) -> Vec<Entry> {
    let (mut entries, mut sections) = (Vec::new(), Vec::new());
    let prose = text.split("```").step_by(2);
    for paragraph in prose.flat_map(|part| part.split("\n\n")).map(str::trim) {
        let level = paragraph.len() - paragraph.trim_start_matches('#').len();
        let mut add = |about: &str, is_row: bool, text: String| {
            let names = about.split('`').skip(1).step_by(2).filter_map(name_in).collect();
            entries.push(Entry {
                page,
                sections: sections.clone(),
                names,
                is_row,
                text: without_links(&text),
            });
        };
        if level > 0 {
            let words = paragraph[level..].trim().to_lowercase().replace(' ', "-");
            sections.truncate(level - 1);
            sections.push(words.replace(|c: char| !c.is_alphanumeric() && c != '-', ""));
        } else if paragraph.starts_with('|') {
            let mut rows = paragraph.lines().map(cells);
            let headings = rows.next().unwrap_or_default();
            for row in rows.skip(1).filter(|row| !row.is_empty()) {
                let described =
                    headings.iter().zip(&row).skip(1).filter(|(_, cell)| !cell.is_empty());
                let lines = String::from_iter(
                    described.map(|(heading, cell)| format!("\n\n*{heading}:* {cell}")),
                );
                add(&row[0], true, format!("{}{lines}", row[0]));
            }
        } else {
            add(paragraph, false, paragraph.replace('\n', " "));
        }
    }
    entries
}

fn cells(row: &str) -> Vec<String> {
    const ESCAPED_BAR: &str = "\0";
    let row = row.replace("\\|", ESCAPED_BAR);
    row.trim()
        .trim_matches('|')
        .split('|')
        .map(|cell| cell.trim().replace(ESCAPED_BAR, "|"))
        .collect()
}

/// The selector in an example of use, such as `at: i put: v`, `y.atan2(x)` or `+ other`.
fn name_in(usage: &str) -> Option<String> {
    let mut depth = 0;
    let outermost = String::from_iter(usage.chars().filter(|character| {
        depth += i32::from("({[".contains(*character)) - i32::from(")}]".contains(*character));
        depth == 0 && !")}]".contains(*character)
    }));
    let words = outermost.split_whitespace().filter_map(|word| word.rsplit(['.', '@']).next());
    let keywords = String::from_iter(words.clone().filter(|word| word.ends_with(':')));
    if keywords.is_empty() { words.map(String::from).next() } else { Some(keywords) }
}

fn without_links(text: &str) -> String {
    let (mut plain, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once("](")
        && let Some((start, label)) = before.rsplit_once('[')
        && let Some((_, after)) = after.split_once(')')
    {
        plain.extend([start, label]);
        rest = after;
    }
    plain + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_module_has_its_section() {
        assert!(MODULES.len() > 30);
        for Module { path, page, section, .. } in MODULES.iter() {
            let is_there = |entry: &Entry| {
                entry.page == *page && section.is_none_or(|section| entry.is_under(section))
            };
            assert!(ENTRIES.iter().any(is_there), "{path} is on {page}, which `PAGES` must list");
        }
    }
}
