//! The printed form of values.

use std::fmt::Write;

use data_encoding::HEXLOWER;
use frontend::{Symbol, format_fraction, sym};
use ir::scope::ScopeKind;
use rustc_hash::FxHashSet;

use crate::object::future;
use crate::object::heap::MAX_TEXT;
use crate::object::shape::{Kind, ShapeId, Slot, SlotKind};
use crate::object::trace::{self, field};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many characters of a value an error message quotes.
const BRIEF: usize = 80;
/// How many characters of an object's number and slots are printed.
const OBJECT_WIDTH: usize = 40;

/// How many of a sequence of bytes are printed.
const SHOWN_BYTES: usize = 32;

enum Piece {
    Value(Value),
    /// The elements of a table from this position on, and its closing bracket.
    Rest(Value, usize),
    Text(&'static str),
}

/// Prints values natively, and notes the objects that print themselves.
pub(crate) struct Printer<'a> {
    vm: &'a mut Vm,
    /// The texts of such objects, as a map, or `nil`.
    known: Value,
    /// Those whose text was not known.
    pub unknown: Vec<Value>,
    limit: usize,
}

impl Printer<'_> {
    pub fn new(vm: &mut Vm, known: Value) -> Printer<'_> {
        let limit = MAX_TEXT.min(vm.max_heap);
        Printer { vm, known, unknown: Vec::new(), limit }
    }

    /// The printed form, which is cut short once it is longer than a text may be.
    pub fn print(&mut self, value: Value) -> String {
        let (mut out, mut open) = (String::new(), FxHashSet::default());
        let mut pending = vec![Piece::Value(value)];
        while let Some(piece) = pending.pop().filter(|_| out.len() <= self.limit) {
            match piece {
                Piece::Value(table) if table.as_table().is_some() => {
                    let is_new = open.insert(table);
                    out += if is_new { "[" } else { "[...]" };
                    pending.extend(is_new.then_some(Piece::Rest(table, 0)));
                }
                Piece::Value(value) if let Some(cell) = value.cell_of(ShapeId::FUTURE) => {
                    let state = cell.get(future::STATE);
                    out += match state {
                        future::UNRESOLVED => "<unresolved future",
                        future::RESOLVED => "<resolved future:",
                        _ => "<ruined future:",
                    };
                    pending.push(Piece::Text(">"));
                    match self.vm.heap.read_text(&cell.get(future::VALUE)) {
                        Some(text) => out += text,
                        None => pending.extend(
                            (state != future::UNRESOLVED)
                                .then(|| Piece::Value(cell.get(future::VALUE))),
                        ),
                    }
                }
                Piece::Text(text) => out += text,
                Piece::Value(value) => self.atom(&mut out, value),
                Piece::Rest(table, index) => {
                    match table.as_table().and_then(|all| all.get(index)) {
                        Some(element) => {
                            out += if index > 0 { ", " } else { "" };
                            pending.extend([Piece::Rest(table, index + 1), Piece::Value(*element)]);
                        }
                        None => {
                            open.remove(&table);
                            out += "]";
                        }
                    }
                }
            }
        }
        out
    }

    fn atom(&mut self, out: &mut String, value: Value) {
        let text = match value.shape().kind {
            Kind::Nil => "nil".into(),
            Kind::Boolean => (value == Value::TRUE).to_string(),
            Kind::Number => match value.as_small() {
                Some(n) => return out.push_str(itoa::Buffer::new().format(n)),
                None => value.as_integer().unwrap_or_default().to_string(),
            },
            Kind::Fraction => format_fraction(value.as_fraction().unwrap_or_default()),
            Kind::Text => {
                let text = self.vm.heap.read_text(&value).unwrap_or_default();
                format!("\"{}\"", &text[..text.ceil_char_boundary(self.limit.min(text.len()))])
            }
            Kind::Bytes => {
                let bytes = value.as_bytes().unwrap_or_default();
                let shown = HEXLOWER.encode(&bytes[..bytes.len().min(SHOWN_BYTES)]);
                let rest = if bytes.len() > SHOWN_BYTES { "..." } else { "" };
                format!("<{} bytes:{shown}{rest}>", bytes.len())
            }
            Kind::Symbol => value.as_symbol().map(|name| name.to_string()).unwrap_or_default(),
            Kind::Tag => {
                value.as_tag().map(|tag| format!("<type tag:{}>", tag.name())).unwrap_or_default()
            }
            Kind::Closure(function) => format!("<closure:{}>", function.name),
            Kind::FarReference => value
                .as_far_reference()
                .map(|far| format!("<far ref:{}>", far.description()))
                .unwrap_or_default(),
            Kind::Exception => {
                let message = value.cell().map_or(Value::NIL, |cell| cell.get(field::MESSAGE));
                let tag = self.print(trace::tag_of(value).map_or(Value::NIL, Value::from));
                format!(
                    "<exception:{tag}: {}>",
                    self.vm.heap.read_text(&message).unwrap_or_default()
                )
            }
            Kind::Syntax(_) => self.syntax(value),
            Kind::Scope(ScopeKind::Object) => self.object(value),
            Kind::Scope(_) => "<callframe>".into(),
            Kind::Table | Kind::Future | Kind::Internal => "<native object>".into(),
        };
        out.push_str(&text);
    }

    fn syntax(&mut self, tree: Value) -> String {
        let mut embedded = Vec::new();
        let node = crate::execute::syntax::to_node(&mut self.vm.heap, tree, &mut |_, value| {
            embedded.push(value);
            embedded.len() as u64 - 1
        });
        let print = |node| frontend::print(&node, &mut |id| self.print(embedded[id as usize]));
        node.map_or_else(|| "<code that is too deep to print>".into(), print)
    }

    fn object(&mut self, object: Value) -> String {
        let has = |method| object.slot(method).is_some();
        if object.shape().traits.mirage || has(sym!("__print")) || has(sym!("__printContents")) {
            match self.vm.heap.map_get(self.known, object) {
                Some(text) => match self.vm.heap.read_text(&text) {
                    Some(text) => return text.into(),
                    None => return self.plain_object(object),
                },
                None => self.unknown.push(object),
            }
        }
        self.plain_object(object)
    }

    pub fn plain_object(&mut self, object: Value) -> String {
        let number = object.cell().map_or(0, |cell| self.vm.heap.identity_hash(cell));
        let fields = first_names(object, true).into_iter().map(|name| format!("{name},{name}:="));
        let mut slots: Vec<String> = fields.collect();
        if slots.len() < OBJECT_WIDTH {
            slots.extend(first_names(object, false).iter().map(Symbol::to_string));
        }
        let mut text = shorten(format!("<obj:{number}{{{}", slots.join(",")), OBJECT_WIDTH) + "}";
        let tags: Vec<&str> =
            object.shape().traits.tags.iter().map(|tag| tag.name().as_str()).collect();
        if !tags.is_empty() {
            _ = write!(text, "@[{}]", tags.join(","));
        }
        text + ">"
    }
}

/// The names of an object's oldest fields, or methods: no fewer than can be printed.
fn first_names(object: Value, of_fields: bool) -> Vec<Symbol> {
    let is_wanted = |slot: &Slot| {
        object.lists(slot)
            && of_fields == matches!(slot.kind, SlotKind::Field | SlotKind::CustomField)
    };
    let mut slots: Vec<Slot> = object.shape().added().filter(is_wanted).collect();
    slots.reverse();
    if let Some(cell) = object.cell() {
        cell.with_dictionary(|own| slots.extend(own.slots().filter(is_wanted).take(OBJECT_WIDTH)));
    }
    slots.iter().take(OBJECT_WIDTH).map(|slot| slot.name).collect()
}

fn shorten(mut text: String, characters: usize) -> String {
    if let Some((end, _)) = text.char_indices().nth(characters) {
        text.replace_range(end.., "...");
    }
    text
}

impl Vm {
    /// A short form of `value` for an error message. It runs no code, so it asks no mirror.
    pub fn describe(&mut self, value: Value) -> String {
        shorten(Printer { limit: 4 * BRIEF, ..Printer::new(self, Value::NIL) }.print(value), BRIEF)
    }
}
