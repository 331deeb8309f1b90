//! What a name is: how it is called, and what the reference or its comment says.

use frontend::{Node, Symbol};
use serde_json::{Value, json};

use super::cursor::Cursor;
use super::positions::Lines;
use crate::analysis::Builtin;
use crate::analysis::outline::DefinitionKind;
use crate::analysis::resolve::{Meaning, Slot};
use crate::analysis::workspace::{File, Location};
use crate::manual;

pub fn at(cursor: &Cursor) -> Value {
    let Some(found) = cursor.occurrence() else { return Value::Null };
    let text = match (&found.meaning, &found.module) {
        (_, Some(module)) => about_module(module),
        (Meaning::Slot(slot) | Meaning::OutOfSight(slot), _) => {
            format!("{}\n\n{}", as_code(&signature(slot)), about_slot(slot))
        }
        (Meaning::Builtin(builtin), _) => about_builtin(builtin),
        _ if found.is_selector => about_selector(cursor, found.name),
        _ => String::new(),
    };
    if text.is_empty() {
        return Value::Null;
    }
    json!({ "contents": markdown(text.trim()), "range": Lines::of(&cursor.file.text).span(found.span) })
}

pub fn markdown(text: &str) -> Value {
    json!({ "kind": "markdown", "value": text })
}

/// A fenced block, whose fence is longer than any run of backquotes in it.
fn as_code(text: &str) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(3.max(longest + 1));
    format!("{fence}ambienttalk\n{text}\n{fence}")
}

fn about_module(module: &File) -> String {
    let summary = match &module.location {
        Location::Library(path) => manual::about_module(path),
        Location::Disk(_) => None,
    };
    summary.map_or_else(
        || as_comment(module.text.lines().take_while(|line| is_comment(line))),
        String::from,
    )
}

/// What each native type that has the method says of it.
fn about_selector(cursor: &Cursor, name: Symbol) -> String {
    let methods = cursor
        .resolver
        .workspace
        .environment
        .builtins
        .iter()
        .filter(|builtin| builtin.name == name);
    let mut texts = Vec::from_iter(methods.filter_map(|method| {
        let owner = method.owner.filter(|owner| *owner != "Fraction")?;
        Some(format!("**{owner}:** {}", manual::about_builtin(method.owner, name.as_str())?))
    }));
    texts.sort();
    texts.join("\n\n---\n\n")
}

pub fn about_builtin(builtin: &Builtin) -> String {
    let described = manual::about_builtin(builtin.owner, builtin.name.as_str()).map(String::from);
    described.unwrap_or_else(|| as_code(&call_of(builtin.name, builtin.parameters.as_ref())))
}

pub fn about_slot(slot: &Slot) -> String {
    let (file, definition) = (&slot.file, slot.definition());
    if definition.kind == DefinitionKind::Parameter {
        return String::new();
    }
    if let Location::Library(path) = &file.location
        && file.outline.scopes[definition.scope].kind.is_object()
        && let Some(text) = manual::about_slot(path, definition.name.as_str())
    {
        return text.into();
    }
    let before = &file.text[..definition.span.start as usize];
    let above = before.rfind('\n').map_or("", |end| &before[..end]);
    let mut comment = Vec::from_iter(above.lines().rev().take_while(|line| is_comment(line)));
    comment.reverse();
    as_comment(comment.into_iter())
}

fn is_comment(line: &str) -> bool {
    ["//", "/*", "*"].iter().any(|start| line.trim_start().starts_with(start))
}

/// A user's comment is no Markdown, so all that could be taken for it is escaped.
fn as_comment<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    let bare =
        lines.map(|line| line.trim().trim_start_matches(['/', '*']).trim_end_matches("*/").trim());
    let text = Vec::from_iter(bare).join("\n");
    let escape = |character: char| {
        "\\`*_[]<>#&|~".contains(character).then_some('\\').into_iter().chain([character])
    };
    text.trim().chars().flat_map(escape).collect()
}

pub fn signature(slot: &Slot) -> String {
    let definition = slot.definition();
    match definition.kind {
        DefinitionKind::Function => format!("def {}", call_of(definition.name, slot.parameters())),
        DefinitionKind::Variable => format!("def {}", definition.name),
        DefinitionKind::Parameter => format!("|{}|", definition.name),
        DefinitionKind::Type => source_of(&definition.statement),
    }
}

fn source_of(node: &Node) -> String {
    frontend::to_source(node, &mut |_| String::new())
}

fn call_of(name: Symbol, parameters: Option<&Node>) -> String {
    let Some(parameters) = parameters else { return name.to_string() };
    let written = Vec::from_iter(parameters.children().iter().map(source_of));
    let keywords = Vec::from_iter(name.as_str().split_inclusive(':'));
    if name.as_str().ends_with(':') && keywords.len() == written.len() {
        let parts = keywords
            .iter()
            .zip(&written)
            .map(|(keyword, parameter)| format!("{keyword} {parameter}"));
        return Vec::from_iter(parts).join(" ");
    }
    format!("{name}({})", written.join(", "))
}
