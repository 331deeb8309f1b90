//! What a shell can show of a running program without running any of its code.

use std::sync::mpsc;
use std::time::Duration;

use frontend::Symbol;

use crate::actor::{Actor, ActorSummary};
use crate::execute::Search;
use crate::execute::builtins::{self, Extension, Signature};
use crate::execute::profile::{CallStack, Sample};
use crate::host::runtime::Runtime;
use crate::object::shape::SlotKind;
use crate::object::shared::transient;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// How many things exist of those that all actors share.
pub struct Inventory {
    /// Evaluated trees, and methods that were built by reflection or came from another VM.
    pub evaluated_code: usize,
    /// Shapes.
    pub shapes: usize,
    /// Symbols.
    pub symbols: usize,
    /// The bytes of machine code.
    pub machine_code: usize,
}

impl Inventory {
    /// The present numbers.
    pub fn take() -> Inventory {
        Inventory {
            evaluated_code: ir::Arena::total(),
            shapes: crate::object::shape::Shape::total(),
            symbols: frontend::Symbol::total(),
            machine_code: crate::execute::compiler::by_address()
                .iter()
                .map(|(range, _)| range.len())
                .sum(),
        }
    }
}

/// The public built-ins that a runtime with these extensions has. None needs to have started.
pub fn signatures(extensions: &[Extension]) -> Vec<Signature> {
    crate::object::shape::initialize();
    builtins::signatures(crate::natives::all(), extensions)
}

/// What stands before the name that is being completed.
pub enum Receiver {
    /// Nothing: it is a variable or a function.
    Scope,
    /// A variable, and the fields that lead on from it.
    Path(Vec<String>),
    /// Some text.
    Text,
    /// Some number.
    Number,
    /// Some table.
    Table,
}

impl Runtime {
    /// Every actor, oldest first.
    pub fn actors(&self) -> Vec<ActorSummary> {
        self.system.registry.all().iter().map(|actor| actor.summary()).collect()
    }

    /// The calls that `actor` is in, if it is in a turn and [they are tracked](crate::profile::enable).
    pub fn calls_of(&self, actor: &Actor) -> Option<Sample> {
        CallStack::sample_of(std::ptr::from_ref(actor).addr())
    }

    /// The names that can follow `receiver` at the top level, sorted. There are none if the main
    /// actor stays busy for longer than `patience`.
    pub fn names_after(&self, receiver: Receiver, patience: Duration) -> Vec<String> {
        let (sender, answer) = mpsc::channel();
        self.main.run(move |vm, _| {
            let names = vm.names_after(&receiver).unwrap_or_default().into_iter();
            let public = names.filter(|name| !ir::Origin::is_primitive(*name));
            _ = sender.send(Vec::from_iter(public.map(|name| name.to_string())));
            Ok(Value::NIL)
        });
        let mut names = answer.recv_timeout(patience).unwrap_or_default();
        names.sort();
        names.dedup();
        names
    }
}

impl Vm {
    fn names_after(&mut self, receiver: &Receiver) -> Option<Vec<Symbol>> {
        let scope = self.globals[global::BEHAVIOUR];
        let object = match receiver {
            Receiver::Scope => return Some(self.visible_names(Search::Name, scope)),
            Receiver::Text => self.heap.text(""),
            Receiver::Number => Value::count(0),
            Receiver::Table => crate::object::heap::empty_table(),
            Receiver::Path(names) => {
                let (first, rest) = names.split_first()?;
                let start =
                    if first == "self" { scope } else { self.field(Search::Name, scope, first)? };
                rest.iter()
                    .try_fold(start, |object, name| self.field(Search::Message, object, name))?
            }
        };
        Some(self.visible_names(Search::Message, object))
    }

    /// The value of `name`, if the search for it ends at a plain field.
    fn field(&self, search: Search, start: Value, name: &str) -> Option<Value> {
        let name = transient::symbol(name);
        let onward = |object: &Value| (*object != Value::NIL).then(|| self.onward(search, *object));
        let (slot, value) =
            std::iter::successors(Some(start), onward).find_map(|own| own.slot(name))?;
        (slot.kind == SlotKind::Field).then_some(value)
    }
}
