//! Definitions, references and renaming.

use std::rc::Rc;

use frontend::{Span, Symbol};
use serde_json::{Value, json};
use walkdir::WalkDir;

use super::cursor::{Cursor, Occurrence, words_of};
use super::positions::Lines;
use super::{Answer, REQUEST_FAILED, Refusal, Server};
use crate::analysis::outline::{
    Access, Definition, DefinitionId, DefinitionKind, ScopeKind, TOP, Use,
};
use crate::analysis::resolve::{Meaning, Place, Resolver, Slot};
use crate::analysis::workspace::{File, Location};

/// The most entries of the editor's folders that a search looks at.
const MAX_ENTRIES: usize = 100_000;

impl Server {
    /// The open documents, and the other files in the editor's folders.
    pub(super) fn files(&self) -> Vec<Rc<File>> {
        let is_visible = |entry: &walkdir::DirEntry| {
            entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
        };
        let entries = self.roots.iter().flat_map(|root| {
            WalkDir::new(root).sort_by_file_name().into_iter().filter_entry(is_visible)
        });
        let sources = entries
            .take(MAX_ENTRIES)
            .flatten()
            .filter(|entry| entry.path().extension() == Some("at".as_ref()));
        let open = self.documents.values().map(|document| document.location.clone());
        let mut seen = rustc_hash::FxHashSet::default();
        let locations = open.chain(sources.map(|entry| Location::of(entry.path())));
        locations
            .filter(|location| seen.insert(location.clone()))
            .filter_map(|location| self.workspace.file(&location))
            .collect()
    }

    pub(super) fn locations(&self, file: &File, spans: Vec<Span>) -> Vec<Value> {
        let Some(uri) = (!spans.is_empty()).then(|| self.uri_of(&file.location)).flatten() else {
            return Vec::new();
        };
        let lines = Lines::of(&file.text);
        spans.into_iter().map(|span| json!({ "uri": uri, "range": lines.span(span) })).collect()
    }

    /// For a message to an unknown receiver, that is every slot of its name.
    pub(super) fn definition(&self, cursor: &Cursor) -> Value {
        let Some(found) = cursor.occurrence() else { return Value::Null };
        if let Some(module) = &found.module {
            return self
                .locations(module, vec![Span { source: module.source, start: 0, end: 0 }])
                .into();
        }
        if let Some(slot) = found.slot() {
            return self.locations(&slot.file, vec![slot.definition().span]).into();
        }
        let is_open = found.is_selector && matches!(found.meaning, Meaning::Unknown);
        let files = if is_open { self.files() } else { Vec::new() };
        files.iter().flat_map(|file| self.locations(file, slots_named(file, found.name))).collect()
    }

    /// For a slot of an object, those include the messages of its name to unknown receivers.
    pub(super) fn references(&self, cursor: &Cursor, has_definition: bool) -> Value {
        let Some(found) = cursor.occurrence() else { return Value::Null };
        let is_local = found.slot().is_some_and(|slot| !is_slot_of_object(&slot.file, slot.id));
        let mut locations = Vec::new();
        if let Some(slot) = found.slot().filter(|_| has_definition) {
            locations.extend(self.locations(&slot.file, vec![slot.definition().span]));
        }
        let mut files = if is_local { Vec::new() } else { self.files() };
        files.retain(|file| file.location != cursor.file.location);
        for file in [&cursor.file].into_iter().chain(&files) {
            locations.extend(self.locations(file, uses_of(&found, file, &cursor.resolver)));
        }
        locations.into()
    }

    pub(super) fn rename(&self, cursor: &Cursor, new_name: &str) -> Answer {
        let (found, slot) = renamable(cursor)?;
        let (file, definition) = (&cursor.file, slot.definition());
        let new_words = Vec::from_iter(new_name.split_inclusive(':').map(str::trim));
        if new_words.len() != definition.name.as_str().split_inclusive(':').count() {
            return Err(refusal("the new name must have as many keywords as the old one"));
        }
        let mut edits = Vec::new();
        for first in uses_of(&found, file, &cursor.resolver).into_iter().chain([definition.span]) {
            match &words_of(&cursor.tokens, definition.name, first)[..] {
                [only] => edits.push((*only, new_words.concat())),
                words => edits.extend(
                    words.iter().copied().zip(new_words.iter().map(|word| String::from(*word))),
                ),
            }
        }
        edits.sort_by_key(|(span, _)| span.start);
        let mut renamed = String::from(&*file.text);
        edits.iter().rev().for_each(|(span, word)| {
            renamed.replace_range(span.start as usize..span.end as usize, word)
        });
        if !self.means_the_same(file, &renamed, slot.id, &new_words.concat()) {
            return Err(refusal(format!(
                "`{new_name}` is no name, or would change what some name means"
            )));
        }
        let lines = Lines::of(&file.text);
        let edits = Value::from_iter(
            edits.iter().map(|(span, word)| json!({ "range": lines.span(*span), "newText": word })),
        );
        let uri = self.uri_of(&file.location).ok_or_else(|| refusal("the file has no URI"))?;
        Ok(json!({ "changes": { uri: edits } }))
    }

    /// Whether in `text`, where the definition `id` is called `name`, each use finds what it does in `file`.
    fn means_the_same(&self, file: &Rc<File>, text: &str, id: DefinitionId, name: &str) -> bool {
        let Location::Disk(path) = &file.location else { return false };
        let location = Location::Disk(path.with_added_extension("renamed"));
        let renamed = self.workspace.edit(location.clone(), text);
        let resolver = Resolver::new(&self.workspace);
        let bindings = |file: &Rc<File>| {
            let lexical = file.outline.uses.iter().filter(|used| used.receiver.is_none());
            Vec::from_iter(lexical.map(|used| match resolver.meaning(file, used) {
                Meaning::Slot(slot) | Meaning::OutOfSight(slot) if Rc::ptr_eq(&slot.file, file) => {
                    Some(slot.id)
                }
                _ => None,
            }))
        };
        let is_named = renamed.outline.definitions.get(id).is_some_and(|definition| {
            let place = Place::at(&renamed, definition.scope);
            let is_alone = !resolver.imported(&place).named.contains_key(&definition.name)
                && place.scope().names.len() == file.outline.scopes[definition.scope].names.len();
            definition.name.as_str() == name && name != "super" && is_alone
        });
        let is_same = renamed.errors.is_empty() && is_named && bindings(file) == bindings(&renamed);
        self.workspace.forget(&location);
        is_same
    }
}

fn refusal(reason: impl Into<String>) -> Refusal {
    (REQUEST_FAILED, reason.into())
}

fn is_slot_of_object(file: &File, id: DefinitionId) -> bool {
    let definition = &file.outline.definitions[id];
    definition.receiver.is_some() || file.outline.scopes[definition.scope].kind != ScopeKind::Frame
}

fn slots_named(file: &File, name: Symbol) -> Vec<Span> {
    let definitions = file.outline.definitions.iter().enumerate();
    let slots = definitions
        .filter(|(id, definition)| definition.name == name && is_slot_of_object(file, *id));
    slots.map(|(_, definition)| definition.span).collect()
}

fn uses_of(found: &Occurrence, file: &Rc<File>, resolver: &Resolver) -> Vec<Span> {
    let is_public = |slot: &Slot| {
        is_slot_of_object(&slot.file, slot.id)
            && (slot.definition().scope != TOP || slot.file.outline.is_top_public())
    };
    let may_be_sent = found.slot().map_or(found.is_selector, is_public);
    let uses = file
        .outline
        .uses
        .iter()
        .filter(|used| used.name == found.name || used.name.assigned() == Some(found.name));
    let same = uses.filter(|used| match resolver.meaning(file, used) {
        Meaning::Slot(slot) | Meaning::OutOfSight(slot) => {
            found.slot().map_or(found.is_selector, |own| *own == slot)
        }
        Meaning::Unknown if used.receiver.is_some() => may_be_sent,
        _ => found.slot().is_none() && found.is_selector == used.receiver.is_some(),
    });
    same.map(|used| used.span).collect()
}

pub fn prepare_rename(cursor: &Cursor) -> Answer {
    let (found, _) = renamable(cursor)?;
    Ok(
        json!({ "range": Lines::of(&cursor.file.text).span(found.span), "placeholder": found.name.as_str() }),
    )
}

/// The name at the cursor, if this file's text shows all its uses and no program can see its spelling.
fn renamable<'a>(cursor: &Cursor<'a>) -> Result<(Occurrence<'a>, Slot), Refusal> {
    let (file, outline) = (&cursor.file, &cursor.file.outline);
    let found = cursor.occurrence().ok_or_else(|| refusal("there is no name here"))?;
    let name = found.name;
    let slot = found
        .slot()
        .filter(|slot| Rc::ptr_eq(&slot.file, file) && matches!(file.location, Location::Disk(_)));
    let slot =
        slot.cloned().ok_or_else(|| refusal(format!("`{name}` is not defined in this file")))?;
    let definition = slot.definition();
    let is_private_top =
        definition.scope == TOP && definition.receiver.is_none() && !outline.is_top_public();
    let uses = || outline.uses.iter().filter(|used| used.receiver.is_none() && used.name == name);
    let is_copied_to_field =
        |span: Span| outline.definitions.iter().any(|other| other.span == span);
    let may_run_too_early = |other: &Definition| {
        let is_inside = |scope, outer| outline.outward(scope).any(|own| own == outer);
        let (inner, outer) = if is_inside(other.scope, definition.scope) {
            (other, definition)
        } else {
            (definition, other)
        };
        let is_early = |used: &Use| {
            used.scope != inner.scope
                && is_inside(used.scope, inner.scope)
                && used.span.start < inner.exists_from
        };
        inner.scope != outer.scope && is_inside(inner.scope, outer.scope) && uses().any(is_early)
    };
    let reason = if !file.errors.is_empty() {
        "is in a file with errors"
    } else if is_slot_of_object(file, slot.id) && !is_private_top {
        "is a slot, which any message may name"
    } else if definition.kind == DefinitionKind::Type {
        "is a type tag, and those are equal by name"
    } else if outline.is_reflective || outline.quoted.contains(&name) {
        "may be used by reflection"
    } else if name.assigned().is_some()
        || name != definition.name
        || outline.uses.iter().any(|used| used.name.assigned() == Some(name))
    {
        "is used as a mutator"
    } else if uses().any(|used| used.access == Access::Mention && is_copied_to_field(used.span)) {
        "is copied to a field of the same name"
    } else if outline.definitions.iter().filter(|other| other.name == name).any(may_run_too_early) {
        "may mean either of two definitions"
    } else {
        return Ok((found, slot));
    };
    Err(refusal(format!("`{name}` cannot be renamed safely: it {reason}")))
}
