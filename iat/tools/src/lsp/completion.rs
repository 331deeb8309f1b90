//! The names that can be typed at the cursor.

use frontend::{Form, Node, Span, Symbol, Token};
use rustc_hash::FxHashSet;
use serde_json::{Value as Json, json};

use super::cursor::Cursor;
use super::hover;
use super::positions::Lines;
use crate::analysis::Builtin;
use crate::analysis::outline::{DefinitionKind, TOP};
use crate::analysis::resolve::{Meaning, Place, Slot, Slots, Value};
use crate::manual;

/// The protocol's kinds of item.
const FUNCTION: u8 = 3;
const VARIABLE: u8 = 6;
const CLASS: u8 = 7;
const MODULE: u8 = 9;
const RESERVED: u8 = 14;
/// Its formats of the inserted text.
const SNIPPET: u8 = 2;

/// How many links of a chain such as `a.b().c` are followed.
const MAX_LINKS: usize = 32;

/// The order in which the items are offered.
#[derive(Clone, Copy)]
enum Rank {
    Own,
    Builtin,
    NeedsImport,
}

struct List<'a> {
    cursor: &'a Cursor<'a>,
    has_snippets: bool,
    seen: FxHashSet<String>,
    items: Vec<Json>,
}

pub fn at(cursor: &Cursor, has_snippets: bool) -> Json {
    let mut before =
        &cursor.tokens[..cursor.tokens.partition_point(|(_, span)| span.start < cursor.offset)];
    match before.split_last() {
        Some(((Token::Comment | Token::Literal | Token::Invalid, span), _))
            if cursor.offset <= span.end =>
        {
            return json!([]);
        }
        Some(((Token::Operator, span), _)) if cursor.offset <= span.end => return json!([]),
        Some(((_, span), rest))
            if cursor.offset <= span.end && is_word(cursor.file.spelling(*span)) =>
        {
            before = rest
        }
        _ => {}
    }
    let mut list = List { cursor, has_snippets, seen: FxHashSet::default(), items: Vec::new() };
    match before.split_last() {
        Some(((Token::Dot | Token::Select | Token::Arrow | Token::Caret, _), receiver)) => {
            list.add_members(&list.value_of(receiver, 0).unwrap_or_default());
        }
        _ => {
            list.add_visible();
            list.add_importable();
        }
    }
    list.items.into()
}

fn is_word(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && !text.ends_with(':')
}

impl List<'_> {
    /// The value of the operand that `tokens` end with. It is not in the tree while its statement is unfinished.
    fn value_of(&self, tokens: &[(Token, Span)], links: usize) -> Option<Value> {
        let (resolver, file, place) =
            (&self.cursor.resolver, &self.cursor.file, self.cursor.place());
        let (mut tokens, mut is_call) = (Some(tokens).filter(|_| links < MAX_LINKS)?, false);
        if tokens.last()?.0 == Token::CloseParen {
            let mut depth = 0;
            let opener = tokens.iter().rposition(|(token, _)| {
                depth +=
                    i32::from(*token == Token::CloseParen) - i32::from(*token == Token::OpenParen);
                depth == 0
            })?;
            (tokens, is_call) = (&tokens[..opener], true);
        }
        let ((token, span), rest) = tokens.split_last()?;
        let spelling = file.spelling(*span);
        Some(match (token, rest.split_last()) {
            (Token::Name | Token::Operator, Some(((Token::Dot, _), receiver))) => {
                resolver.select(self.value_of(receiver, links + 1)?, Symbol::new(spelling), is_call)
            }
            (Token::Name, _) if is_call => {
                match resolver.look_up(&place, Symbol::new(spelling), span.start) {
                    Meaning::Slot(slot) => resolver.call(&slot),
                    _ => return None,
                }
            }
            (Token::Name | Token::Operator, _) => {
                resolver.read(&place, Symbol::new(spelling), span.start)
            }
            (Token::SelfWord, _) => {
                Value::Object(Place::at(file, file.outline.self_of(place.scope)?))
            }
            (Token::Literal, _) => {
                Value::Native(if spelling.starts_with('"') { "Text" } else { "Number" })
            }
            _ => return None,
        })
    }

    fn add_members(&mut self, receiver: &Value) {
        let (resolver, file) = (&self.cursor.resolver, &self.cursor.file);
        let environment = &resolver.workspace.environment;
        let mut owner = Some("Nil");
        match receiver {
            Value::Lobby => {
                let names = environment
                    .object_path
                    .iter()
                    .chain(&environment.fallback_path)
                    .map(|(name, _)| name.as_str());
                return names
                    .chain(["at"])
                    .for_each(|name| _ = self.add(name, MODULE, Rank::Own, None));
            }
            Value::Folders(folders) => {
                let names = folders.iter().flat_map(|folder| resolver.workspace.names_in(folder));
                return names.for_each(|name| _ = self.add(&name, MODULE, Rank::Own, None));
            }
            Value::Object(object) | Value::Actor(object) => self.add_slots(&resolver.slots(object)),
            Value::Closure(_) => owner = Some("Closure"),
            Value::Native(own) => owner = Some(own),
            Value::Unknown => {
                for (id, definition) in file.outline.definitions.iter().enumerate() {
                    if definition.scope != TOP
                        && file.outline.scopes[definition.scope].kind.is_object()
                    {
                        self.add_slot(definition.name, &Slot { file: file.clone(), id }, Rank::Own);
                    }
                }
                owner = None;
            }
        }
        let fits = |builtin: &&Builtin| {
            builtin.owner.is_some() && owner.is_none_or(|owner| builtin.owner == Some(owner))
        };
        environment.builtins.iter().filter(fits).for_each(|builtin| self.add_builtin(builtin));
    }

    fn add_visible(&mut self) {
        let (resolver, file, here) =
            (&self.cursor.resolver, &self.cursor.file, self.cursor.place());
        for scope in file.outline.outward(here.scope) {
            let imported = resolver.imported(&Place::at(file, scope));
            for name in file.outline.scopes[scope].names.keys().chain(imported.named.keys()) {
                if let Meaning::Slot(slot) = resolver.look_up(&here, *name, u32::MAX) {
                    self.add_slot(*name, &slot, Rank::Own);
                }
            }
        }
        self.add_slots(&resolver.added_to_root(file));
        let functions = resolver
            .workspace
            .environment
            .builtins
            .iter()
            .filter(|builtin| builtin.owner.is_none());
        functions.for_each(|builtin| self.add_builtin(builtin));
        for word in ["def", "deftype", "import", "alias", "exclude", "self", "super"] {
            self.add(word, RESERVED, Rank::Builtin, None);
        }
    }

    /// The library's names, each with the edit that imports it into the file or the actor.
    fn add_importable(&mut self) {
        let (resolver, file) = (&self.cursor.resolver, &self.cursor.file);
        let copies = |scope: &usize| file.outline.scopes[*scope].kind.copies();
        let importer = Place::at(
            file,
            file.outline.outward(self.cursor.place().scope).find(copies).unwrap_or(TOP),
        );
        let Some(start) = self.first_statement_of(&importer) else { return };
        let line = file.text[..start].rsplit(['\n', '\r']).next().unwrap_or_default();
        let line_end = if file.text.contains("\r\n") { "\r\n" } else { "\n" };
        let gap = if line.trim().is_empty() { format!("{line_end}{line}") } else { " ".into() };
        let range = Lines::of(&file.text).range(start..start);
        let imported = resolver.imported(&importer);
        let is_taken = |name: &&Symbol| {
            importer.scope().names.contains_key(name) || imported.named.contains_key(name)
        };
        for path in manual::modules() {
            let Value::Object(module) = resolver.module_at(path) else { continue };
            let slots = resolver.slots(&module);
            let mut conflicts =
                Vec::from_iter(slots.named.keys().filter(is_taken).map(|name| name.as_str()));
            conflicts.sort_unstable();
            let clause = if conflicts.is_empty() {
                String::new()
            } else {
                format!(" exclude {}", conflicts.join(", "))
            };
            let edit =
                json!([{ "range": range, "newText": format!("import {path}{clause};{gap}") }]);
            for (name, slot) in &slots.named {
                if let Some(item) = self.add_slot(*name, slot, Rank::NeedsImport) {
                    item["detail"] = format!("import {path}").into();
                    item["additionalTextEdits"] = edit.clone();
                }
            }
        }
    }

    fn first_statement_of(&self, body: &Place) -> Option<usize> {
        let after = body.scope().parameters.as_ref().map_or(0, |parameters| parameters.span.end);
        let first = self
            .cursor
            .tokens
            .iter()
            .find(|(token, span)| span.start >= after && *token != Token::Comment);
        first.map(|(_, span)| span.start as usize)
    }

    fn add_slots(&mut self, slots: &Slots) {
        slots.named.iter().for_each(|(name, slot)| _ = self.add_slot(*name, slot, Rank::Own));
    }

    fn add_slot(&mut self, name: Symbol, slot: &Slot, rank: Rank) -> Option<&mut Json> {
        let kind = match slot.definition().kind {
            DefinitionKind::Function => FUNCTION,
            DefinitionKind::Type => CLASS,
            DefinitionKind::Variable | DefinitionKind::Parameter => VARIABLE,
        };
        let item = self.add(name.as_str(), kind, rank, slot.parameters())?;
        item["detail"] = hover::signature(slot).into();
        item["documentation"] = hover::markdown(&hover::about_slot(slot));
        Some(item)
    }

    fn add_builtin(&mut self, builtin: &Builtin) {
        let kind = if builtin.arity.parameters() == 0 && builtin.owner.is_none() {
            VARIABLE
        } else {
            FUNCTION
        };
        if let Some(item) =
            self.add(builtin.name.as_str(), kind, Rank::Builtin, builtin.parameters.as_ref())
        {
            item["documentation"] = hover::markdown(&hover::about_builtin(builtin));
        }
    }

    fn add(
        &mut self,
        name: &str,
        kind: u8,
        rank: Rank,
        parameters: Option<&Node>,
    ) -> Option<&mut Json> {
        let is_typed =
            is_word(name.trim_end_matches(':')) && !name.starts_with("__") && !name.ends_with(":=");
        if !is_typed || !self.seen.insert(name.into()) {
            return None;
        }
        let mut item =
            json!({ "label": name, "kind": kind, "sortText": format!("{}{name}", rank as u8) });
        if name.ends_with(':') && self.has_snippets {
            item["insertText"] = snippet(name, parameters).into();
            item["insertTextFormat"] = SNIPPET.into();
        } else if name.ends_with(':') {
            item["insertText"] = name.replace(':', ": ").into();
        }
        self.items.push(item);
        self.items.last_mut()
    }
}

/// The keywords of `selector`, each with a place for its argument.
fn snippet(selector: &str, parameters: Option<&Node>) -> String {
    let mut parameters = parameters.map_or(&[][..], Node::children).iter();
    let part = |(index, keyword): (usize, &str)| {
        let parameter = parameters
            .next()
            .map(|own| own.parts_of(Form::AssignVariable).map_or(own, |parts| &parts[0]));
        let name =
            parameter.and_then(Node::as_symbol).map(Symbol::as_str).filter(|name| is_word(name));
        format!("{keyword} ${{{}:{}}}", index + 1, name.unwrap_or("value"))
    };
    Vec::from_iter(selector.split_inclusive(':').enumerate().map(part)).join(" ")
}
