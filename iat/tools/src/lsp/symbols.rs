//! The outline of a file, and searching definitions by name.

use frontend::{Form, Node};
use serde_json::{Value, json};

use super::Server;
use super::positions::Lines;
use crate::analysis::outline::{Definition, DefinitionKind, TOP, body_position};
use crate::analysis::workspace::File;

/// The protocol's kinds of symbol.
const METHOD: u8 = 6;
const FIELD: u8 = 8;
const INTERFACE: u8 = 11;
const FUNCTION: u8 = 12;
const VARIABLE: u8 = 13;
const OBJECT: u8 = 19;

/// Definitions that are nested more deeply are left out, since clients read JSON recursively.
const MAX_LEVELS: usize = 32;
const MAX_FOUND: usize = 1000;

/// The slots, functions and types of `file`, but not its local variables.
fn listed(file: &File) -> impl Iterator<Item = (&Definition, u8)> {
    file.outline.definitions.iter().filter_map(|definition| {
        let is_slot =
            file.outline.scopes[definition.scope].kind.is_object() || definition.receiver.is_some();
        let is_at_top = definition.scope == TOP && definition.receiver.is_none();
        let makes_object = || {
            body_position(
                definition.statement.children().last()?.parts_of(Form::Apply)?[0].as_symbol()?,
            )
        };
        let kind = match definition.kind {
            DefinitionKind::Parameter => return None,
            DefinitionKind::Type => INTERFACE,
            DefinitionKind::Function if is_slot && !is_at_top => METHOD,
            DefinitionKind::Function => FUNCTION,
            DefinitionKind::Variable if makes_object().is_some() => OBJECT,
            DefinitionKind::Variable if is_at_top => VARIABLE,
            DefinitionKind::Variable if is_slot => FIELD,
            DefinitionKind::Variable => return None,
        };
        Some((definition, kind))
    })
}

fn end_of(node: &Node) -> u32 {
    match node.as_compound() {
        Some((Form::Block | Form::Begin, _)) => node.span.end,
        _ => node.children().iter().map(end_of).fold(node.span.end, u32::max),
    }
}

pub fn of(file: &File) -> Value {
    let lines = Lines::of(&file.text);
    let mut definitions = Vec::from_iter(listed(file));
    definitions.sort_by_key(|(definition, _)| definition.span.start);
    nest(&mut &definitions[..], u32::MAX, 0, &lines).into()
}

/// Takes the definitions that start before `limit`.
fn nest(
    definitions: &mut &[(&Definition, u8)],
    limit: u32,
    level: usize,
    lines: &Lines,
) -> Vec<Value> {
    let mut symbols = Vec::new();
    while let Some(((definition, kind), rest)) =
        definitions.split_first().filter(|((next, _), _)| next.span.start < limit)
    {
        *definitions = rest;
        let Definition { name, span, statement, .. } = definition;
        let end = if statement.parts_of(Form::DefineMultiple).is_some() {
            span.end
        } else {
            end_of(statement).min(limit)
        };
        let children = nest(definitions, end, level + 1, lines);
        if level < MAX_LEVELS {
            let range = lines.range(span.start as usize..end.max(span.end) as usize);
            let (name, selection) = (name.as_str(), lines.span(*span));
            symbols.push(json!({ "name": name, "kind": kind, "range": range, "selectionRange": selection, "children": children }));
        }
    }
    symbols
}

impl Server {
    pub(super) fn find_symbols(&self, query: &str) -> Value {
        let (query, mut symbols) = (query.to_lowercase(), Vec::new());
        for file in self.files() {
            let matches = listed(&file)
                .filter(|(definition, _)| definition.name.as_str().to_lowercase().contains(&query));
            let found = Vec::from_iter(matches.take(MAX_FOUND - symbols.len()));
            let locations = self
                .locations(&file, found.iter().map(|(definition, _)| definition.span).collect());
            for ((definition, kind), location) in found.into_iter().zip(locations) {
                symbols.push(
                    json!({ "name": definition.name.as_str(), "kind": kind, "location": location }),
                );
            }
        }
        symbols.into()
    }
}
