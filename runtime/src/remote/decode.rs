//! From a checked graph to cells. The references are resolved as the message arrives, in order
//! with the bookkeeping; the rest waits for the receiver's turn and goes straight to its heap.

use std::any::Any;
use std::sync::{Arc, LazyLock};

use frontend::Form;
use frontend::transient::Stamp;
use num_bigint::BigInt;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::encode::References;
use super::wire::{Cell, Graph, Object, Slot, VmId, Word};
use super::{Network, tag_objects};
use crate::actor::{Incoming, Reference};
use crate::execute::code::Code;
use crate::object::embedded;
use crate::object::future;
use crate::object::heap::cell::ELEMENTS;
use crate::object::shape::MIRROR;
use crate::object::shape::{
    LEXICAL_PARENT, Location, Naming, PARTS, Shape, ShapeId, SlotKind, Traits,
};
use crate::object::shared::Live;
use crate::object::shared::transient;
use crate::object::tag::{Builtin, Tag};
use crate::object::trace::field;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// Values from another VM.
pub(crate) struct Arrived {
    sender: VmId,
    graph: Graph,
    tags: Vec<Tag>,
    references: Vec<Arc<Reference>>,
    /// Dropping it lets the sender send more.
    _credit: Option<Box<dyn Any + Send + Sync>>,
}

fn pick(tags: &[Tag], positions: &[u32]) -> Vec<Tag> {
    positions.iter().map(|position| tags[*position as usize]).collect()
}

fn tags_of(graph: &Graph) -> Vec<Tag> {
    let mut tags = Vec::new();
    for (name, parents) in &graph.tags {
        tags.push(Tag::transient(transient::symbol(name), &pick(&tags, parents)));
    }
    tags
}

impl Arrived {
    pub(super) fn new(
        network: &Network,
        sender: VmId,
        graph: Graph,
        credit: Option<Box<dyn Any + Send + Sync>>,
    ) -> Arrived {
        let tags = tags_of(&graph);
        let references: Vec<_> = graph
            .references
            .iter()
            .map(|(vm, id, own)| network.reference(*vm, *id, pick(&tags, own)))
            .collect();
        tag_objects::attach(graph.tag_objects().unwrap_or_default(), &references);
        Arrived { sender, graph, tags, references, _credit: credit }
    }

    /// The values of a graph whose `references` have come apart from it.
    pub(super) fn apart(sender: VmId, graph: Graph, references: Vec<Arc<Reference>>) -> Arrived {
        Arrived { sender, tags: tags_of(&graph), graph, references, _credit: None }
    }

    /// What it was made from, to be sent on.
    pub(super) fn contents(&self) -> (Graph, References) {
        (self.graph.clone(), self.references.iter().cloned().collect())
    }

    pub(super) fn last_tag(&self) -> Tag {
        self.tags.last().copied().unwrap_or(Builtin::Type.tag())
    }
}

impl Incoming for Arrived {
    fn tags(&self) -> &[Tag] {
        &self.tags
    }

    fn has_mirages(&self) -> bool {
        self.graph
            .cells
            .iter()
            .any(|cell| matches!(cell, Cell::Object(object) if object.mirror.is_some()))
    }

    fn build(&self, vm: &mut Vm) -> (Vec<Value>, Vec<Value>) {
        let mut builder = Builder { arrived: self, vm, cells: Vec::new(), methods: Vec::new() };
        builder.methods();
        builder.cells = self.graph.cells.iter().map(|cell| builder.allocate(cell)).collect();
        let mut holders = builder.cells.clone();
        for (cell, value) in self.graph.cells.iter().zip(builder.cells.clone()) {
            holders.extend(builder.fill(cell, value));
        }
        for (id, word) in self
            .graph
            .methods
            .iter()
            .flat_map(|method| &method.embedded)
            .filter(|(_, word)| !is_immediate(*word))
        {
            let value = builder.value(*word);
            builder
                .vm
                .actor
                .embedded
                .get_or_insert_default()
                .insert(local_number(self.sender, *id), value);
        }
        (self.graph.roots.iter().map(|word| builder.value(*word)).collect(), holders)
    }
}

fn is_immediate(word: Word) -> bool {
    matches!(word, Word::Nil | Word::Boolean(_) | Word::Tag(_))
}

type Numbers = FxHashMap<(VmId, u64), (u64, Stamp)>;

static NUMBERS: LazyLock<Mutex<Numbers>> = LazyLock::new(Mutex::default);

pub(super) fn forget(live: &Live) {
    NUMBERS.lock().retain(|_, (own, stamp)| stamp.is_fresh() || live.has_embedded(*own));
}

/// This VM's number for a value that `sender` has embedded in code.
fn local_number(sender: VmId, id: u64) -> u64 {
    let mut numbers = NUMBERS.lock();
    let fresh = || (embedded::fresh_embedded(), Stamp::now());
    let (own, stamp) = numbers.entry((sender, id)).or_insert_with(fresh);
    stamp.touch();
    *own
}

struct Builder<'a> {
    arrived: &'a Arrived,
    vm: &'a mut Vm,
    cells: Vec<Value>,
    methods: Vec<&'static Code>,
}

impl Builder<'_> {
    fn methods(&mut self) {
        let arrived = self.arrived;
        for method in &arrived.graph.methods {
            let number = |&(id, word): &(u64, Word)| match is_immediate(word) {
                true => embedded::embed_immediate(self.value(word)),
                false => local_number(arrived.sender, id),
            };
            let code = super::code::code_of(method, method.embedded.iter().map(number).collect());
            self.methods.push(code);
        }
    }

    fn value(&mut self, word: Word) -> Value {
        match word {
            Word::Nil => Value::NIL,
            Word::Boolean(truth) => truth.into(),
            Word::Integer(n) => self.vm.heap.integer(n),
            Word::Fraction(x) => self.vm.heap.fraction(x),
            Word::Cell(at) => self.cells[at as usize],
            Word::Tag(at) => self.arrived.tags[at as usize].into(),
            Word::Method(at) => self.methods[at as usize].into(),
            Word::Reference(at) => {
                let reference = &self.arrived.references[at as usize];
                self.vm
                    .designated(reference)
                    .unwrap_or_else(|| self.vm.heap.far_reference(reference.clone()))
            }
        }
    }

    /// The cell, with `nil` wherever it refers to another.
    fn allocate(&mut self, cell: &Cell) -> Value {
        let heap = &mut self.vm.heap;
        match cell {
            Cell::Text(text) => heap.text(text),
            Cell::Symbol(name) => transient::symbol(name).into(),
            Cell::Integer(bytes) => heap.integer(BigInt::from_signed_bytes_le(bytes)),
            Cell::Table(elements) => match self.arrived.graph.packed_bytes(elements) {
                Some(bytes) => heap.bytes(bytes),
                None => heap.filled_table(elements.len(), Value::NIL),
            },
            Cell::Syntax(form, parts) => heap.record(
                Shape::syntax(Form::ALL[*form as usize]).id,
                &vec![Value::NIL; parts.len() + 2],
            ),
            Cell::Exception { tag, message, trace, .. } => {
                let words = [
                    self.arrived.tags[*tag as usize].into(),
                    heap.text(message),
                    heap.text(trace),
                    Value::NIL,
                    Value::NIL,
                ];
                heap.record(ShapeId::EXCEPTION, &words)
            }
            Cell::Future { .. } => heap.future(),
            Cell::Object(object) => self.object(object),
        }
    }

    fn object(&mut self, object: &Object) -> Value {
        let (tags, mirage, orphan) = (
            pick(&self.arrived.tags, &object.tags).into(),
            object.mirror.is_some(),
            object.parent == Word::Nil,
        );
        let traits = Traits { tags, extends: object.extends, by_copy: true, mirage, orphan };
        let cell = self.vm.heap.open_object(traits, Value::ROOT, Value::NIL);
        for (name, kind, _) in &object.slots {
            let kind = match kind {
                Slot::Field => SlotKind::Field,
                Slot::Method(at) => SlotKind::Method(self.methods[*at as usize].function),
                Slot::Annotated(at) => SlotKind::Annotated(self.methods[*at as usize].function),
                Slot::Delegate(selector) => SlotKind::Delegate(transient::symbol(selector)),
                Slot::CustomField => SlotKind::CustomField,
                Slot::CustomMethod => SlotKind::CustomMethod,
                Slot::Hidden => SlotKind::Hidden,
            };
            let name = transient::symbol(name);
            ir::scope::OPEN.disturb(name);
            // A name that is repeated makes one slot.
            _ = self.vm.heap.add_slot(cell, name, kind, Value::NIL, Naming::Computed);
        }
        cell.into()
    }

    /// Fills in what a cell refers to. Answers its overflow table, if it has one.
    fn fill(&mut self, cell: &Cell, value: Value) -> Option<Value> {
        let target = value.cell()?;
        let mut fill = |first: u32, words: &[Word]| {
            (first..)
                .zip(words)
                .for_each(|(index, word)| target.initialize(index, self.value(*word)))
        };
        match cell {
            Cell::Text(_) | Cell::Symbol(_) | Cell::Integer(_) => {}
            Cell::Table(_) if value.as_bytes().is_some() => {}
            Cell::Table(elements) => fill(ELEMENTS, elements),
            Cell::Syntax(_, parts) => fill(PARTS, parts),
            Cell::Exception { subject, .. } => fill(field::SUBJECT, &[*subject]),
            Cell::Future { ruined, value } => {
                let state = if *ruined { future::RUINED } else { future::RESOLVED };
                fill(future::STATE, &[Word::Integer(state.as_count() as i64), *value]);
                fill(future::OBSERVED, &[Word::Boolean(true)]);
            }
            Cell::Object(object) => {
                object.scope.inspect(|scope| fill(LEXICAL_PARENT, &[Word::Cell(*scope)]));
                let shape = target.shape();
                let stored = object.slots.iter().filter_map(|(name, _, word)| {
                    Some((target.slot(transient::symbol(name))?, *word))
                });
                let stored = stored
                    .filter(|(slot, _)| matches!(slot.location, Location::Overflow(1..)))
                    .map(|(slot, word)| (slot.location, word));
                let own = [(shape.parent_location(), object.parent)]
                    .into_iter()
                    .chain(object.mirror.map(|mirror| (MIRROR, mirror)));
                for (location, word) in stored.chain(own) {
                    let value = self.value(word);
                    self.vm.heap.write(target, location, value);
                }
                return (shape.overflow > 0).then(|| target.get(crate::object::shape::SUPER));
            }
        }
        None
    }
}
