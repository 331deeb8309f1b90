//! Code that parses but cannot work. Where reflection leaves a doubt, there is no warning.

use std::rc::Rc;

use frontend::{Diagnostic, Form, Kind, Node, Severity, Span, Symbol, sym};
use ir::{Arity, Origin};
use rustc_hash::FxHashSet;

use super::outline::{Access, DefinitionId, DefinitionKind, ScopeKind, TOP, Use};
use super::resolve::{Meaning, Place, Resolver, Slot, Value};
use super::workspace::{File, Location, Workspace};
use crate::manual;

/// Finding a hint compares the name with all others, so only the first warnings get one.
const MAX_HINTS: usize = 20;

/// The errors of `file`, or if it has none its warnings, in the order of their places.
pub fn diagnostics(workspace: &Workspace, file: &Rc<File>) -> Vec<Diagnostic> {
    if !file.errors.is_empty() {
        return file.errors.iter().cloned().map(Diagnostic::from).collect();
    }
    let found = ir::warnings(&file.program, workspace.environment.old_ranges);
    let mut check = Check {
        resolver: Resolver::new(workspace),
        file,
        found,
        used: FxHashSet::default(),
        may_enable_futures: None,
    };
    for used in &file.outline.uses {
        match &used.receiver {
            Some(receiver) => check.message(used, receiver),
            None => check.name(used),
        }
    }
    check.unused_definitions();
    check.found.sort_by_key(|diagnostic| diagnostic.span.start);
    check.found
}

struct Check<'a> {
    resolver: Resolver<'a>,
    file: &'a Rc<File>,
    found: Vec<Diagnostic>,
    used: FxHashSet<DefinitionId>,
    may_enable_futures: Option<bool>,
}

impl Check<'_> {
    fn warn(&mut self, span: Span, message: String, hint: Option<String>) {
        self.found.push(Diagnostic { severity: Severity::Warning, message, span, hint });
    }

    fn name(&mut self, used: &Use) {
        let (name, outline) = (used.name, &self.file.outline);
        let meaning = self.resolver.meaning(self.file, used);
        let is_sure = self.note_use(used, &meaning);
        // Tuple spaces and patterns bind the names that are quoted in them, and `_`.
        let is_pattern_variable = outline.quoted.contains(&name) || name == sym!("_");
        let may_be_added =
            Origin::is_primitive(name) || outline.is_reflective || is_pattern_variable;
        match &meaning {
            Meaning::Undefined if !may_be_added => self.undefined(used),
            Meaning::OutOfSight(_) if !may_be_added => {
                let hint = "an actor or an isolate copies the variables that it uses, or those that it lists, and \
                            never a method. Define or import it inside";
                self.warn(used.span, format!("`{name}` is not visible here"), Some(hint.into()));
            }
            _ if is_sure => self.arguments(used, &meaning),
            _ => {}
        }
        if name.as_str().starts_with("when:becomes:") {
            self.missing_future(used);
        }
    }

    /// Notes which definitions `used` may mean, and answers whether that is just one.
    fn note_use(&mut self, used: &Use, meaning: &Meaning) -> bool {
        let outline = &self.file.outline;
        let (Meaning::Slot(slot) | Meaning::OutOfSight(slot)) = meaning else {
            let is_open = |scope| self.resolver.imported(&Place::at(self.file, scope)).is_open;
            return !outline.outward(used.scope).any(is_open);
        };
        if !Rc::ptr_eq(&slot.file, self.file) {
            return true;
        }
        let definition = slot.definition();
        let is_recursive = definition
            .body
            .is_some_and(|body| outline.outward(used.scope).any(|scope| scope == body));
        if !is_recursive {
            self.used.insert(slot.id);
        }
        if definition.exists_from <= used.span.start {
            return true;
        }
        // The use may run before that definition has, and then finds an outer one.
        let outer = outline.outward(definition.scope).skip(1);
        let shadowed =
            Vec::from_iter(outer.filter_map(|scope| outline.scopes[scope].names.get(&used.name)));
        self.used.extend(shadowed.iter().copied());
        shadowed.is_empty()
    }

    fn undefined(&mut self, used: &Use) {
        let name = used.name;
        let hint = (self.found.len() < MAX_HINTS).then(|| self.hint(used)).flatten();
        let message = match used.access {
            Access::Assign => format!("there is no variable `{name}` to assign"),
            _ => format!("`{name}` is not defined"),
        };
        self.warn(used.span, message, hint);
    }

    fn hint(&self, used: &Use) -> Option<String> {
        let (name, outline) = (used.name, &self.file.outline);
        if outline.scopes[used.scope].names.contains_key(&name) {
            return Some("its definition comes later".into());
        }
        let mut visible = Vec::new();
        for scope in outline.outward(used.scope) {
            let place = Place::at(self.file, scope);
            if place.scope().parent.is_some()
                && self.resolver.slots(&place).named.contains_key(&name)
            {
                return Some(format!("`{name}` is inherited, so write `self.{name}`"));
            }
            visible.extend(place.scope().names.keys());
            visible.extend(self.resolver.imported(&place).named.keys());
        }
        let builtins = self.resolver.workspace.environment.builtins.iter();
        visible
            .extend(builtins.filter(|builtin| builtin.owner.is_none()).map(|builtin| builtin.name));
        let closest =
            frontend::closest_name(name.as_str(), visible.into_iter().map(Symbol::as_str));
        let misspelt = closest.map(|name| format!("did you mean `{name}`?"));
        let missing_import = || {
            let defines = |path: &&str| match self.resolver.module_at(path) {
                Value::Object(module) => self.resolver.slots(&module).named.contains_key(&name),
                _ => false,
            };
            let path = manual::modules().find(defines)?;
            Some(format!("`{name}` is in the library: add `import {path};`"))
        };
        // A plain name is more often misspelt than meant to be one of the library's.
        if name.as_str().ends_with(':') {
            missing_import().or(misspelt)
        } else {
            misspelt.or_else(missing_import)
        }
    }

    fn arguments(&mut self, used: &Use, meaning: &Meaning) {
        let is_method = match meaning {
            Meaning::Slot(slot) => slot.is_method(),
            _ => true,
        };
        let count = match used.access {
            Access::Call(Some(count)) => count,
            Access::Read if is_method && !used.name.as_str().starts_with(['+', '-', '!']) => 0,
            _ => return,
        };
        let arity = match meaning {
            Meaning::Builtin(builtin) => Some(builtin.arity),
            Meaning::Slot(slot) => self.arity_of(slot),
            _ => None,
        };
        if let Some(arity) = arity.filter(|arity| !arity.accepts(count)) {
            let hint = (used.access == Access::Read)
                .then(|| "naming a method calls it. `&` gives it as a closure".into());
            self.warn(used.span, format!("`{}` takes {arity}, but gets {count}", used.name), hint);
        }
    }

    fn arity_of(&self, slot: &Slot) -> Option<Arity> {
        let definition = slot.definition();
        if slot.is_method() {
            let is_plain = definition.statement.children().last()?.as_table()?.is_empty();
            return slot.parameters().filter(|_| is_plain).map(Arity::of);
        }
        match self.resolver.value_of(slot) {
            Value::Closure(_) if self.file.outline.assigned.contains(&definition.name) => None,
            Value::Closure(body) => body.scope().parameters.as_ref().map(Arity::of),
            _ => None,
        }
    }

    fn message(&mut self, used: &Use, receiver: &Node) {
        let name = used.name;
        // A child may override the method.
        if matches!(receiver.kind, Kind::SelfReference) {
            return;
        }
        let value = self.resolver.evaluate(&Place::at(self.file, used.scope), receiver);
        let is_native = |owner| self.resolver.workspace.builtin(Some(owner), name).is_some();
        match &value {
            Value::Actor(_) if !used.is_asynchronous => {
                if !is_native("FarReference") && !is_native("Nil") {
                    let message =
                        format!("`{name}` is used synchronously, but the receiver is an actor");
                    self.warn(used.span, message, Some("send it a message with `<-`".into()));
                }
            }
            Value::Folders(folders)
                if self.resolver.in_folders(folders, name).is_none() && !is_native("Nil") =>
            {
                self.missing_module(used, folders);
            }
            Value::Object(object) | Value::Actor(object) if object.scope().is_open => {}
            _ => self.arguments(used, &self.resolver.member(&value, name)),
        }
    }

    fn missing_module(&mut self, used: &Use, folders: &[Location]) {
        let names = folders.iter().flat_map(|folder| self.resolver.workspace.names_in(folder));
        let closest = frontend::closest_name(
            used.name.as_str(),
            names.map(|name| Symbol::new(&name).as_str()),
        );
        let message = format!("there is no {0}.at and no folder {0} here", used.name);
        self.warn(used.span, message, closest.map(|name| format!("did you mean `{name}`?")));
    }

    /// `when: a<-m() becomes: ...`.
    fn missing_future(&mut self, used: &Use) {
        let send = used.argument.as_ref().and_then(|argument| argument.parts_of(Form::Send));
        let Some([selector, _, annotation]) =
            send.and_then(|parts| parts[1].parts_of(Form::AsyncMessage))
        else {
            return;
        };
        let is_one_way = annotation
            .as_symbol()
            .is_some_and(|tag| tag.as_str().to_lowercase().starts_with("oneway"));
        let is_plain = annotation.as_table().is_some_and(<[Node]>::is_empty);
        if is_one_way || (is_plain && !self.may_have_futures(used)) {
            let hint = "annotate it with `@FutureMessage`, or call `enableFutures(true)` first";
            self.warn(
                selector.span,
                "this send answers no future to wait for".into(),
                Some(hint.into()),
            );
        }
    }

    /// Whether the actor that runs `used` may have been told to give every send a future.
    fn may_have_futures(&mut self, used: &Use) -> bool {
        let outline = &self.file.outline;
        let is_in_actor =
            outline.outward(used.scope).any(|scope| outline.scopes[scope].kind == ScopeKind::Actor);
        let answers_something =
            |last: &Node| match self.resolver.evaluate(&Place::at(self.file, TOP), last) {
                Value::Object(_) | Value::Closure(_) => true,
                _ => !frontend::definitions_in(last).is_empty(),
            };
        let is_module = outline.scopes[TOP].last.as_ref().is_some_and(answers_something);
        let is_explicit = outline.uses.iter().any(|used| used.name == sym!("enableFutures"));
        if is_module && !is_in_actor && !is_explicit {
            return true;
        }
        let resolver = &self.resolver;
        *self.may_enable_futures.get_or_insert_with(|| {
            resolver.workspace.environment.init.is_some()
                || enables_futures(resolver, self.file, &mut FxHashSet::default())
        })
    }

    fn unused_definitions(&mut self) {
        let outline = &self.file.outline;
        if outline.is_reflective {
            return;
        }
        let is_top_public = outline.is_top_public();
        let is_needed = |id: &DefinitionId| {
            let name = outline.definitions[*id].name;
            self.used.contains(id)
                || outline.maybe_copied.contains(id)
                || name.as_str().starts_with('_')
                || outline.quoted.contains(&name)
        };
        let mut unused = Vec::new();
        for (id, definition) in outline.definitions.iter().enumerate() {
            let scope = &outline.scopes[definition.scope];
            let is_private =
                scope.kind == ScopeKind::Frame || (definition.scope == TOP && !is_top_public);
            let is_result =
                scope.last.as_ref().is_some_and(|last| last.span == definition.statement.span);
            let is_own =
                definition.kind != DefinitionKind::Parameter && definition.receiver.is_none();
            // `def [a, b] := pair` has to name both.
            let names = frontend::definitions_in(&definition.statement)
                .into_iter()
                .filter_map(Node::as_symbol);
            let mut together = names.filter_map(|name| scope.names.get(&name)).chain([&id]);
            if is_private && is_own && !is_result && !together.any(is_needed) {
                unused.push(definition);
            }
        }
        for definition in unused {
            let hint = if has_effect(&definition.statement) {
                "keep only its expression, or start its name with `_`"
            } else {
                "remove it, or start its name with `_`"
            };
            let message = format!("`{}` is never used", definition.name);
            self.warn(definition.span, message, Some(hint.into()));
        }
    }
}

/// Whether `definition` calls something for its value, as `def peer := actor: { ... }` does.
fn has_effect(definition: &Node) -> bool {
    let value = definition.parts_of(Form::DefineField).and_then(<[Node]>::last);
    matches!(value.and_then(Node::as_compound), Some((Form::Apply | Form::Send, _)))
}

/// Whether `file`, or one of the program's own that it may load, can change what a send answers.
fn enables_futures(resolver: &Resolver, file: &Rc<File>, seen: &mut FxHashSet<Location>) -> bool {
    if matches!(file.location, Location::Library(_)) || !seen.insert(file.location.clone()) {
        return false;
    }
    file.outline.uses.iter().any(|used| {
        let receiver = used
            .receiver
            .as_ref()
            .map(|receiver| resolver.evaluate(&Place::at(file, used.scope), receiver));
        match (used.name.as_str(), receiver) {
            ("enableFutures", _) => {
                used.argument.as_ref().and_then(Node::as_symbol) != Some(sym!("false"))
            }
            ("install:" | "becomeMirroredBy:", _) => true,
            (name, Some(Value::Lobby)) => resolver.workspace.in_lobby(name).is_empty(),
            (_, Some(Value::Folders(folders))) => resolver
                .module_file(&folders, used.name)
                .is_some_and(|module| enables_futures(resolver, &module, seen)),
            _ => false,
        }
    })
}
