//! What a name or an expression means, as far as the text can tell.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use frontend::{Form, Kind, Node, Symbol, sym};
use rustc_hash::FxHashMap;

use super::Builtin;
use super::outline::{
    Access, Definition, DefinitionId, DefinitionKind, Scope, ScopeId, ScopeKind, TOP, Use,
    body_position,
};
use super::workspace::{Entry, File, Location, Workspace};

/// How many definitions and expressions are followed, one through another.
const MAX_DEPTH: usize = 200;

/// A scope of some file.
#[derive(Clone)]
pub struct Place {
    pub file: Rc<File>,
    pub scope: ScopeId,
}

impl Place {
    pub fn at(file: &Rc<File>, scope: ScopeId) -> Place {
        Place { file: file.clone(), scope }
    }

    pub fn scope(&self) -> &Scope {
        &self.file.outline.scopes[self.scope]
    }

    fn key(&self) -> (u32, usize) {
        (self.file.source.id(), self.scope)
    }
}

/// A definition in some file.
#[derive(Clone)]
pub struct Slot {
    pub file: Rc<File>,
    pub id: DefinitionId,
}

impl Slot {
    pub fn definition(&self) -> &Definition {
        &self.file.outline.definitions[self.id]
    }

    /// Whether it is a method, which is called when it is read, and not a variable that holds a closure.
    pub fn is_method(&self) -> bool {
        let Definition { kind, scope, receiver, .. } = self.definition();
        *kind == DefinitionKind::Function
            && (receiver.is_some() || self.file.outline.scopes[*scope].kind.is_object())
    }

    /// The parameters, if it is a function.
    pub fn parameters(&self) -> Option<&Node> {
        self.file.outline.scopes[self.definition().body?].parameters.as_ref()
    }
}

impl PartialEq for Slot {
    fn eq(&self, other: &Slot) -> bool {
        self.id == other.id && self.file.location == other.file.location
    }
}

#[derive(Clone, Default)]
pub enum Value {
    #[default]
    Unknown,
    Lobby,
    Folders(Vec<Location>),
    Object(Place),
    /// A far reference to the behaviour.
    Actor(Place),
    Closure(Place),
    /// A value of the native type with this name.
    Native(&'static str),
}

#[derive(Clone)]
pub enum Meaning<'a> {
    Slot(Slot),
    Builtin(&'a Builtin),
    /// It is defined outside an actor or an isolate, which does not get a copy of it.
    OutOfSight(Slot),
    /// Only a run can tell.
    Unknown,
    Undefined,
}

/// The slots of an object, or those that a scope imports.
#[derive(Clone, Default)]
pub struct Slots {
    pub named: FxHashMap<Symbol, Slot>,
    /// Whether there may be others.
    pub is_open: bool,
}

type Memo<K, V> = RefCell<FxHashMap<K, V>>;

/// Answers questions about files that do not change meanwhile.
pub struct Resolver<'a> {
    pub workspace: &'a Workspace,
    imports: Memo<(u32, ScopeId), Rc<Slots>>,
    slots: Memo<(u32, ScopeId), Rc<Slots>>,
    values: Memo<(u32, DefinitionId), Value>,
    modules: Memo<(Vec<Location>, Symbol), Option<Value>>,
    depth: Cell<usize>,
}

impl<'a> Resolver<'a> {
    pub fn new(workspace: &'a Workspace) -> Self {
        Resolver {
            workspace,
            imports: RefCell::default(),
            slots: RefCell::default(),
            values: RefCell::default(),
            modules: RefCell::default(),
            depth: Cell::new(0),
        }
    }

    /// What a use in `file` refers to.
    pub fn meaning(&self, file: &Rc<File>, used: &Use) -> Meaning<'a> {
        let place = Place::at(file, used.scope);
        let find = |name: Symbol| match &used.receiver {
            Some(receiver) => self.member(&self.evaluate(&place, receiver), name),
            None => self.look_up(&place, name, used.span.start),
        };
        let mutator = (used.access == Access::Assign).then(|| find(used.name.mutator()));
        match (mutator, used.name.assigned()) {
            (Some(mutator @ Meaning::Slot(_)), _) => mutator,
            (_, Some(field)) => match find(used.name) {
                Meaning::Undefined | Meaning::Unknown => find(field),
                mutator => mutator,
            },
            _ => find(used.name),
        }
    }

    /// What `name` means at `offset`, which is in the scope `place`.
    pub fn look_up(&self, place: &Place, name: Symbol, offset: u32) -> Meaning<'a> {
        let (file, outline) = (&place.file, &place.file.outline);
        let builtin = self.workspace.builtin(None, name);
        let (mut is_open, mut is_copied, mut is_cut_off) = (false, false, false);
        for id in outline.outward(place.scope) {
            let (scope, imported) = (&outline.scopes[id], self.imported(&Place::at(file, id)));
            let exists = |own: &&DefinitionId| {
                id != place.scope || outline.definitions[**own].exists_from <= offset
            };
            let own = scope
                .names
                .get(&name)
                .filter(exists)
                .map(|id| Slot { file: file.clone(), id: *id });
            if let Some(slot) = own.or_else(|| imported.named.get(&name).cloned()) {
                let is_hidden =
                    is_cut_off || (is_copied && slot.is_method() && scope.kind.is_object());
                return match (is_hidden, is_open) {
                    (true, true) => Meaning::Unknown,
                    (true, false) => Meaning::OutOfSight(slot),
                    (false, _) => Meaning::Slot(slot),
                };
            }
            is_open |= scope.is_open || imported.is_open;
            if scope.kind.copies() {
                if builtin.is_some() {
                    break;
                }
                is_copied = true;
                is_cut_off |=
                    scope.parameters.as_ref().is_some_and(|listed| !listed.children().is_empty());
            }
        }
        let root = self.added_to_root(file);
        match (root.named.get(&name), builtin) {
            (Some(slot), _) => Meaning::Slot(slot.clone()),
            _ if name == sym!("super") || outline.external.contains(&name) => Meaning::Unknown,
            (_, Some(builtin)) => Meaning::Builtin(builtin),
            _ if is_open || root.is_open => Meaning::Unknown,
            _ => Meaning::Undefined,
        }
    }

    /// What the init file defines, unless that is `asker`.
    pub fn added_to_root(&self, asker: &File) -> Rc<Slots> {
        let init = self.workspace.environment.init.as_deref().map(Location::of);
        let file =
            init.filter(|init| *init != asker.location).and_then(|init| self.workspace.file(&init));
        file.map(|file| self.slots(&Place::at(&file, TOP))).unwrap_or_default()
    }

    /// What the `import` statements of a scope define. While they are read, that is what the earlier ones do.
    pub fn imported(&self, place: &Place) -> Rc<Slots> {
        if let Some(known) = self.imports.borrow().get(&place.key()) {
            return known.clone();
        }
        let mut slots = Rc::new(Slots::default());
        for statement in &place.scope().imports {
            self.imports.borrow_mut().insert(place.key(), slots.clone());
            self.import(place, statement.children(), Rc::make_mut(&mut slots));
        }
        self.imports.borrow_mut().insert(place.key(), slots.clone());
        slots
    }

    fn import(&self, place: &Place, parts: &[Node], into: &mut Slots) {
        let [module, aliases, excluded] = parts else { return };
        let Value::Object(object) = self.evaluate(place, module) else {
            into.is_open = true;
            return;
        };
        let slots = self.slots(&object);
        into.is_open |= slots.is_open || aliases.as_table().is_none();
        for (name, slot) in &slots.named {
            let names = |node: &Node| node.as_symbol() == Some(*name);
            let alias = aliases.children().iter().find_map(|pair| match pair.children() {
                [old, new] if names(old) => new.as_symbol(),
                _ => None,
            });
            if !excluded.children().iter().any(names) {
                into.named.entry(alias.unwrap_or(*name)).or_insert_with(|| slot.clone());
            }
        }
    }

    /// All slots of an object: its own, the imported ones and those of its parents.
    pub fn slots(&self, object: &Place) -> Rc<Slots> {
        if let Some(known) = self.slots.borrow().get(&object.key()) {
            return known.clone();
        }
        let (file, scope) = (&object.file, object.scope());
        let slot = |id: DefinitionId| Slot { file: file.clone(), id };
        let named = scope.names.iter().map(|(name, id)| (*name, slot(*id))).collect();
        let mut slots = Slots { named, is_open: true };
        self.slots.borrow_mut().insert(object.key(), Rc::new(slots.clone()));

        // The library's reflection is for its users' objects, and leaves its modules as they are written.
        let is_users = matches!(file.location, Location::Disk(_));
        slots.is_open =
            scope.is_open || (is_users && file.outline.is_reflective) || !file.errors.is_empty();
        let mut inherit = |others: &Slots| {
            slots.is_open |= others.is_open;
            others.named.iter().for_each(|(name, slot)| {
                _ = slots.named.entry(*name).or_insert_with(|| slot.clone())
            });
        };
        inherit(&self.imported(object));
        inherit(&self.defined_externally(object));
        if let (Some(parent), Some(outer)) = (&scope.parent, scope.outer) {
            match self.evaluate(&Place::at(file, outer), parent) {
                Value::Object(parent) => {
                    inherit(&self.deeper(|| Some(self.slots(&parent))).unwrap_or_default())
                }
                _ => slots.is_open = true,
            }
        }
        slots.is_open |= slots.named.contains_key(&sym!("super"))
            || (is_users && file.outline.assigned.contains(&sym!("super")));
        let slots = Rc::new(slots);
        self.slots.borrow_mut().insert(object.key(), slots.clone());
        slots
    }

    fn defined_externally(&self, object: &Place) -> Slots {
        let (file, mut slots) = (&object.file, Slots::default());
        if file.outline.external.is_empty() {
            return slots;
        }
        for (id, definition) in file.outline.definitions.iter().enumerate() {
            let Some(receiver) = &definition.receiver else { continue };
            match self.evaluate(&Place::at(file, definition.scope), receiver) {
                Value::Object(owner) if owner.key() != object.key() => {}
                Value::Object(_) => {
                    _ = slots.named.insert(definition.name, Slot { file: file.clone(), id })
                }
                _ => slots.is_open |= matches!(file.location, Location::Disk(_)),
            }
        }
        slots
    }

    /// What the selector `name` finds in `receiver`.
    pub fn member(&self, receiver: &Value, name: Symbol) -> Meaning<'a> {
        let native = |owner| self.workspace.builtin(Some(owner), name).map(Meaning::Builtin);
        let found = match receiver {
            Value::Object(object) | Value::Actor(object) => {
                self.slots(object).named.get(&name).cloned().map(Meaning::Slot)
            }
            Value::Closure(_) => native("Closure"),
            Value::Native(owner) => native(owner),
            Value::Unknown | Value::Lobby | Value::Folders(_) => None,
        };
        found.unwrap_or(Meaning::Unknown)
    }

    fn deeper<T>(&self, step: impl FnOnce() -> Option<T>) -> Option<T> {
        let depth = self.depth.replace(self.depth.get() + 1);
        let result = if depth < MAX_DEPTH { step() } else { None };
        self.depth.set(depth);
        result
    }

    pub fn evaluate(&self, place: &Place, node: &Node) -> Value {
        self.deeper(|| self.try_to_evaluate(place, node)).unwrap_or_default()
    }

    fn try_to_evaluate(&self, place: &Place, node: &Node) -> Option<Value> {
        let (file, outline) = (&place.file, &place.file.outline);
        let scope_of = |block: &Node| {
            block
                .parts_of(Form::Block)
                .and(outline.blocks.get(&block.span.start))
                .map(|id| Place::at(file, *id))
        };
        let (form, parts) = match &node.kind {
            Kind::Integer(_) | Kind::BigInteger(_) => return Some(Value::Native("Number")),
            Kind::Fraction(_) => return Some(Value::Native("Fraction")),
            Kind::Text(_) => return Some(Value::Native("Text")),
            Kind::Table(_) => return Some(Value::Native("Table")),
            Kind::SelfReference => {
                return Some(Value::Object(Place::at(file, outline.self_of(place.scope)?)));
            }
            Kind::Symbol(name) => return Some(self.read(place, *name, node.span.start)),
            Kind::Embedded(_) => return None,
            Kind::Compound(form, parts) => (*form, &**parts),
        };
        Some(match (form, parts) {
            (Form::DefineField, [_, value]) => self.evaluate(place, value),
            (Form::DefineTable, _) => Value::Native("Table"),
            (Form::DefineType, _) => Value::Native("Tag"),
            (Form::Block, _) => Value::Closure(scope_of(node)?),
            (Form::Apply, [function, arguments]) => match function.as_symbol() {
                Some(name) => match self.look_up(place, name, node.span.start) {
                    Meaning::Builtin(_) => {
                        let body = scope_of(arguments.children().get(body_position(name)?)?)?;
                        if body.scope().kind == ScopeKind::Actor {
                            Value::Actor(body)
                        } else {
                            Value::Object(body)
                        }
                    }
                    Meaning::Slot(slot) => self.call(&slot),
                    _ => return None,
                },
                None => self.result_of(self.evaluate(place, function)),
            },
            (Form::Send, [receiver, message]) => match message.as_compound()? {
                (form @ (Form::FieldMessage | Form::InvocationMessage), [name, ..]) => self.select(
                    self.evaluate(place, receiver),
                    name.as_symbol()?,
                    form == Form::InvocationMessage,
                ),
                _ => return None,
            },
            _ => return None,
        })
    }

    /// The value of the variable `name`.
    pub fn read(&self, place: &Place, name: Symbol, offset: u32) -> Value {
        match (name.as_str(), self.look_up(place, name, offset)) {
            ("/" | "lobby", Meaning::Builtin(_)) => Value::Lobby,
            ("/", _) => Value::Lobby,
            ("~", _) => Value::Folders(vec![place.file.location.folder()]),
            (_, Meaning::Slot(slot)) => self.value_of(&slot),
            _ => Value::Unknown,
        }
    }

    /// What a message to `receiver` answers.
    pub fn select(&self, receiver: Value, name: Symbol, is_call: bool) -> Value {
        let called = |value| if is_call { self.result_of(value) } else { value };
        match (&receiver, self.member(&receiver, name)) {
            (Value::Lobby, _) => {
                let folders = self.workspace.in_lobby(name.as_str());
                if folders.is_empty() { Value::Unknown } else { Value::Folders(folders) }
            }
            (Value::Folders(folders), _) => {
                called(self.in_folders(folders, name).unwrap_or_default())
            }
            (Value::Object(_), Meaning::Slot(slot)) if is_call => self.call(&slot),
            (Value::Object(_), Meaning::Slot(slot)) => self.value_of(&slot),
            (Value::Object(_), _) if name == sym!("new") => receiver,
            _ => Value::Unknown,
        }
    }

    /// The file that `name` stands for in `folders`. The first folder that has the name decides.
    pub fn module_file(&self, folders: &[Location], name: Symbol) -> Option<Rc<File>> {
        match folders.iter().find_map(|folder| self.workspace.locate(folder, name.as_str()))? {
            Entry::File(location) => self.workspace.file(&location),
            Entry::Folder(_) => None,
        }
    }

    /// The module or the folders `name`, if there are any.
    pub fn in_folders(&self, folders: &[Location], name: Symbol) -> Option<Value> {
        let key = (folders.to_vec(), name);
        if let Some(known) = self.modules.borrow().get(&key) {
            return known.clone();
        }
        self.modules.borrow_mut().insert(key.clone(), Some(Value::Unknown));
        let inner = folders.iter().filter_map(|folder| {
            match self.workspace.locate(folder, name.as_str())? {
                Entry::Folder(inner) => Some(inner),
                Entry::File(_) => None,
            }
        });
        let value = match self.module_file(folders, name) {
            Some(file) if !file.errors.is_empty() => Some(Value::Unknown),
            Some(file) => Some(self.last_value(&Place::at(&file, TOP))),
            None => {
                Some(Vec::from_iter(inner)).filter(|inner| !inner.is_empty()).map(Value::Folders)
            }
        };
        self.modules.borrow_mut().insert(key, value.clone());
        value
    }

    /// The value of a path such as `/.at.lang.futures` or `/.at.lang.ambientrefs()`.
    pub fn module_at(&self, path: &str) -> Value {
        let step = |value, name: &str| {
            self.select(value, Symbol::new(name.trim_end_matches("()")), name.ends_with("()"))
        };
        path.split('.').skip(1).fold(Value::Lobby, step)
    }

    fn last_value(&self, place: &Place) -> Value {
        place.scope().last.as_ref().map(|last| self.evaluate(place, last)).unwrap_or_default()
    }

    fn result_of(&self, callee: Value) -> Value {
        match callee {
            Value::Closure(body) => self.last_value(&body),
            _ => Value::Unknown,
        }
    }

    pub fn call(&self, slot: &Slot) -> Value {
        let value = self.value_of(slot);
        if slot.is_method() { value } else { self.result_of(value) }
    }

    /// What reading a slot answers.
    pub fn value_of(&self, slot: &Slot) -> Value {
        let key = (slot.file.source.id(), slot.id);
        if let Some(known) = self.values.borrow().get(&key) {
            return known.clone();
        }
        self.values.borrow_mut().insert(key, Value::Unknown);
        let Definition { name, scope, statement, body, kind, .. } = slot.definition();
        let place = Place::at(&slot.file, *scope);
        let is_annotated = || {
            statement
                .children()
                .last()
                .is_some_and(|last| last.as_table().is_none_or(|tags| !tags.is_empty()))
        };
        let value = match body.map(|body| Place::at(&slot.file, body)) {
            _ if slot.file.outline.assigned.contains(name) => Value::Unknown,
            Some(_) if is_annotated() => Value::Unknown,
            Some(body) if slot.is_method() => self.last_value(&body),
            Some(body) => Value::Closure(body),
            None if *kind != DefinitionKind::Parameter => self.evaluate(&place, statement),
            // An object's parameter is a copy of the variable with its name.
            None => match place.scope().outer.filter(|_| place.scope().kind.is_object()) {
                Some(outer) => self.evaluate(&Place::at(&slot.file, outer), statement),
                None => Value::Unknown,
            },
        };
        self.values.borrow_mut().insert(key, value.clone());
        value
    }
}
