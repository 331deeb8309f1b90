//! From a packet to a graph for another VM. Shapes and code mean nothing there, so an object is
//! written as its slots, and a method as its source.

use std::sync::Arc;

use frontend::Symbol;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::ledger::Shared;
use super::tag_objects;
use super::wire::{Cell, Graph, MAX_SLOTS, MAX_TAGS, Method, Object, Slot, Word};
use crate::actor::{Packet, Part, Reference};
use crate::execute::code::Code;
use crate::object::future;
use crate::object::heap::cell::{BYTES, ELEMENTS, LENGTH};
use crate::object::integer::Integer;
use crate::object::shape::{
    FIELDS, Kind, LEXICAL_PARENT, Location, PARTS, SUPER, ShapeId, SlotKind,
};
use crate::object::slots::Dictionary;
use crate::object::tag::Tag;
use crate::object::trace::field;
use crate::object::value::Value;

/// The far references of a graph, by position.
pub(super) type References = SmallVec<[Arc<Reference>; 2]>;

struct Encoder<'a> {
    packet: &'a Packet,
    graph: Graph,
    references: References,
    /// The position of the cell for each word that has one.
    cells: FxHashMap<u64, u32>,
    tags: FxHashMap<Tag, u32>,
    methods: FxHashMap<&'static Code, u32>,
    /// The cells that are still to be written, with their words.
    pending: Vec<(u32, &'a [u64])>,
}

/// The graph of `packet`, whose last tags are `last_tags`.
pub(super) fn encode(
    packet: &Packet,
    last_tags: &[Tag],
    shared: &mut Shared,
) -> Result<Graph, String> {
    let mut encoder = Encoder::after_cells(packet)?;
    let mut references = std::mem::take(&mut encoder.references);
    let descriptions = tag_objects::describe(&mut references)?;
    if !descriptions.is_empty() {
        encoder.graph.add_tag_objects(&descriptions);
    }
    for reference in &references {
        let (vm, id) = shared.add(reference);
        let tags = encoder.tags(reference.tags());
        encoder.graph.references.push((vm, id, tags));
    }
    for tag in last_tags {
        encoder.tags.remove(tag);
        encoder.tag(*tag);
    }
    within_limits(encoder.graph)
}

/// The graph of `packet`, and apart from it the references that it would list.
pub(super) fn encode_apart(packet: &Packet) -> Result<(Graph, References), String> {
    let encoder = Encoder::after_cells(packet)?;
    Ok((within_limits(encoder.graph)?, encoder.references))
}

fn within_limits(graph: Graph) -> Result<Graph, String> {
    if graph.tags.len() > MAX_TAGS {
        return Err(format!("a message to another VM cannot hold more than {MAX_TAGS} type tags"));
    }
    Ok(graph)
}

fn bytes(words: &[u64]) -> Vec<u8> {
    let all = words[BYTES as usize..].iter().flat_map(|word| word.to_ne_bytes());
    all.take(words[LENGTH as usize] as usize >> 1).collect()
}

fn text(words: &[u64]) -> String {
    String::from_utf8(bytes(words)).unwrap_or_default()
}

impl<'a> Encoder<'a> {
    /// An encoder that has written the roots and cells of `packet`.
    fn after_cells(packet: &'a Packet) -> Result<Encoder<'a>, String> {
        let (graph, references, cells, tags, methods, pending) = Default::default();
        let mut encoder = Encoder { packet, graph, references, cells, tags, methods, pending };
        encoder.graph.roots = encoder.words(packet.roots());
        while let Some((position, words)) = encoder.pending.pop() {
            encoder.graph.cells[position as usize] = encoder.cell(words)?;
        }
        Ok(encoder)
    }

    fn words(&mut self, words: &[u64]) -> Vec<Word> {
        words.iter().map(|word| self.word(*word)).collect()
    }

    fn word(&mut self, word: u64) -> Word {
        match self.packet.part(word) {
            Part::Far(reference) => {
                self.references.push(Arc::clone(&reference));
                Word::Reference(self.references.len() as u32 - 1)
            }
            Part::Cell(words) if words[0] as u32 == ShapeId::FRACTION.0 => {
                Word::Fraction(f64::from_bits(words[1]))
            }
            Part::Cell(words) => {
                self.reserve(word, |this, position| this.pending.push((position, words)))
            }
            Part::Immediate(value) => self.immediate(value),
        }
    }

    fn immediate(&mut self, value: Value) -> Word {
        let simple = value
            .as_small()
            .map(Word::Integer)
            .or(value.as_fraction().map(Word::Fraction))
            .or(value.as_boolean().map(Word::Boolean));
        match (value.as_symbol(), value.as_tag(), value.as_code()) {
            (Some(name), ..) => self.reserve(value.bits(), |this, at| {
                this.graph.cells[at as usize] = Cell::Symbol(name.to_string())
            }),
            (_, Some(tag), _) => Word::Tag(self.tag(tag)),
            (.., Some(code)) => Word::Method(self.method(code)),
            _ => simple.unwrap_or(Word::Nil),
        }
    }

    fn reserve(&mut self, word: u64, fill: impl FnOnce(&mut Self, u32)) -> Word {
        let next = self.graph.cells.len() as u32;
        let position = *self.cells.entry(word).or_insert(next);
        if position == next {
            self.graph.cells.push(Cell::Table(Vec::new()));
            fill(self, position);
        }
        Word::Cell(position)
    }

    fn tags(&mut self, tags: &[Tag]) -> Vec<u32> {
        tags.iter().map(|tag| self.tag(*tag)).collect()
    }

    fn tag(&mut self, tag: Tag) -> u32 {
        self.tags.get(&tag).copied().unwrap_or_else(|| {
            let parents = self.tags(tag.parents());
            self.graph.tags.push((tag.name().to_string(), parents));
            *self.tags.entry(tag).or_insert(self.graph.tags.len() as u32 - 1)
        })
    }

    fn method(&mut self, code: &'static Code) -> u32 {
        let (function, next) = (code.function, self.graph.methods.len() as u32);
        let position = *self.methods.entry(code).or_insert(next);
        if position == next {
            let file = if function.span.is_none() {
                "evaluated code".into()
            } else {
                function.span.source.name().to_string()
            };
            let (name, text) = (function.name.to_string(), super::code::text_of(code).to_string());
            self.graph.methods.push(Method { name, file, text, embedded: Vec::new() });
            let embedded = function
                .embedded()
                .iter()
                .map(|id| (*id, self.word(self.packet.embedded(*id))))
                .collect();
            self.graph.methods[position as usize].embedded = embedded;
        }
        position
    }

    fn text_at(&self, word: u64) -> String {
        if let Part::Cell(words) = self.packet.part(word) { text(words) } else { String::new() }
    }

    fn cell(&mut self, words: &'a [u64]) -> Result<Cell, String> {
        let (shape, at) = (ShapeId(words[0] as u32).shape(), |word: u32| words[word as usize]);
        Ok(match shape.kind {
            Kind::Text => Cell::Text(text(words)),
            Kind::Bytes => self.graph.pack_bytes(bytes(words)),
            Kind::Number => Cell::Integer(Integer::in_words(words).to_owned().to_signed_bytes_le()),
            Kind::Table => Cell::Table(self.words(&words[ELEMENTS as usize..])),
            Kind::Syntax(form) => Cell::Syntax(form as u8, self.words(&words[PARTS as usize..])),
            Kind::Future => Cell::Future {
                ruined: at(future::STATE) != future::RESOLVED.bits(),
                value: self.word(at(future::VALUE)),
            },
            Kind::Exception => {
                let Word::Tag(tag) = self.word(at(field::TAG)) else {
                    unreachable!("an exception has a native tag")
                };
                let (message, trace) =
                    (self.text_at(at(field::MESSAGE)), self.text_at(at(field::TRACE)));
                Cell::Exception { tag, message, trace, subject: self.word(at(field::SUBJECT)) }
            }
            _ => Cell::Object(self.object(words)?),
        })
    }

    /// The elements of a table, with `nil` for those that are cells or references.
    fn immediates_in(&self, table: u64) -> Vec<Value> {
        let Part::Cell(words) = self.packet.part(table) else { return Vec::new() };
        let immediate = |word: &u64| match self.packet.part(*word) {
            Part::Immediate(value) => value,
            _ => Value::NIL,
        };
        words[ELEMENTS as usize..].iter().map(immediate).collect()
    }

    fn object(&mut self, words: &'a [u64]) -> Result<Object, String> {
        let (shape, packet) = (ShapeId(words[0] as u32).shape(), self.packet);
        let read = |location| match (location, packet.part(words[SUPER as usize])) {
            (Location::Overflow(index), Part::Cell(table)) => table[(ELEMENTS + index) as usize],
            (Location::Inline(word), _) if word > 0 => words[word as usize],
            _ => Value::NIL.bits(),
        };
        let mut slots: Vec<(Symbol, SlotKind, u64)> =
            shape.added().map(|slot| (slot.name, slot.kind, read(slot.location))).collect();
        slots.reverse();
        if shape.has_dictionary {
            let table = self.immediates_in(words[SUPER as usize]);
            let own = Dictionary::new(shape, &table).into_iter().flat_map(Dictionary::slots);
            slots.extend(own.map(|slot| (slot.name, slot.kind, read(slot.location))));
        }
        if let Some(layout) = shape.layout.filter(|_| !shape.is_object()) {
            let variables = layout
                .declarations
                .iter()
                .zip(&words[FIELDS as usize..])
                .filter(|(_, word)| **word != Value::HOLE.bits());
            slots.extend(
                variables.map(|(declaration, word)| (declaration.name, SlotKind::Field, *word)),
            );
        }
        if slots.len() > MAX_SLOTS {
            return Err(format!(
                "an isolate for another VM cannot have more than {MAX_SLOTS} slots"
            ));
        }
        let mirror = shape.traits.mirage.then(|| slots.remove(0)).map(|(.., word)| self.word(word));
        let slots = slots.into_iter().map(|(name, kind, word)| {
            let kind = match kind {
                SlotKind::Field => Slot::Field,
                SlotKind::Method(code) => Slot::Method(self.method(Code::of(code))),
                SlotKind::Annotated(code) => Slot::Annotated(self.method(Code::of(code))),
                SlotKind::Delegate(selector) => Slot::Delegate(selector.to_string()),
                SlotKind::CustomField => Slot::CustomField,
                SlotKind::CustomMethod => Slot::CustomMethod,
                SlotKind::Hidden | SlotKind::External(_) | SlotKind::Dictionary => Slot::Hidden,
            };
            (name.to_string(), kind, self.word(word))
        });
        let slots = slots.collect();
        let scope = if let Word::Cell(scope) = self.word(words[LEXICAL_PARENT as usize]) {
            Some(scope)
        } else {
            None
        };
        let (parent, tags) =
            (self.word(read(shape.parent_location())), self.tags(&shape.traits.tags));
        Ok(Object { scope, parent, extends: shape.traits.extends, tags, mirror, slots })
    }
}
