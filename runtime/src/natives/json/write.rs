//! Writing JSON.
//!
//! What takes AmbientTalk code to write, such as a mirage or a child of a vector, is left as a *gap* for the
//! library to fill. So is whatever JSON cannot hold, which the library refuses. Both primitives answer
//!
//! - the text, if it has no gaps;
//! - a table of its pieces, with the value of a gap between each two;
//! - `nil`, if a value contains itself.

use std::collections::TryReserveError;
use std::rc::Rc;

use frontend::{format_fraction, sym};
use jiter::JsonWriter;

use super::members::member_name;
use crate::execute::exception::{Outcome, Throw};
use crate::natives::numbers;
use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::map::Map;
use crate::object::shape::{Kind, Location, Shape, ShapeId, SlotKind};
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// What stands in a gap until the text is cut into pieces.
const PLACEHOLDER: &str = "0";
/// An object with more ancestors than this is left to the library, whose tag tests do not go
/// through a long chain each time.
const MAX_ANCESTORS: usize = 16;

/// The names of an object's fields, and their places.
type Fields = Rc<[(&'static str, Location)]>;

/// How the objects of a shape are written.
pub(super) struct Plan {
    shape: ShapeId,
    way: Way,
}

#[derive(Clone)]
enum Way {
    /// As an ordinary object.
    Fields(Fields),
    /// As the library's `Vector`, with these two fields.
    Vector { elements: Location, free: Location },
    /// As its `HashMap`, with this one.
    HashMap { entries: Location },
    /// As a gap.
    Library,
}

/// `__writeJson(value)`.
pub(super) fn write_value(vm: &mut Vm, a: &[Value]) -> Outcome {
    write(vm, |writer| writer.write(a[0]))
}

/// `__writeJsonMembers(names, values)`: an object, from a table of texts and one of their values.
pub(super) fn write_members(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (names, values) = (vm.table(&a[0])?, vm.table(&a[1])?);
    write(vm, |writer| {
        writer.json.start_object()?;
        for (name, value) in names.iter().zip(values) {
            writer.json.write_key(writer.vm.text(name)?)?;
            writer.write(*value)?;
        }
        Ok(writer.json.end_object()?)
    })
}

enum Failure {
    Cycle,
    NoMemory,
    Thrown(Throw),
}

impl From<Throw> for Failure {
    fn from(throw: Throw) -> Failure {
        Failure::Thrown(throw)
    }
}

impl From<TryReserveError> for Failure {
    fn from(_: TryReserveError) -> Failure {
        Failure::NoMemory
    }
}

fn write(vm: &mut Vm, content: impl FnOnce(&mut Writer) -> Result<(), Failure>) -> Outcome {
    let mut bytes = Vec::new();
    let mut writer = Writer {
        reflects_plainly: reflects_plainly(vm),
        vm,
        json: JsonWriter::new(&mut bytes),
        open: Vec::new(),
        gaps: Vec::new(),
    };
    let outcome = content(&mut writer);
    let Writer { json, gaps, .. } = writer;
    json.finish();
    match outcome {
        Ok(()) => vm.check_text_size(bytes.len())?,
        Err(Failure::Cycle) => return Ok(Value::NIL),
        Err(Failure::NoMemory) => {
            return Err(vm.raise(Builtin::OutOfMemory, "there is no memory for the JSON text"));
        }
        Err(Failure::Thrown(throw)) => return Err(throw),
    }
    let text = str::from_utf8(&bytes).expect("it is made of whole texts");
    if gaps.is_empty() {
        return Ok(vm.heap.text(text));
    }
    let mut pieces = Vec::with_capacity(vm.table_size(2 * gaps.len() as u64 + 1)?);
    let mut start = 0;
    for (position, value) in gaps {
        pieces.extend([vm.heap.text(&text[start..position]), value]);
        start = position + PLACEHOLDER.len();
    }
    pieces.push(vm.heap.text(&text[start..]));
    Ok(vm.heap.table(&pieces))
}

/// Whether `reflect:` answers the built-in mirrors, which an actor's mirror can change.
fn reflects_plainly(vm: &Vm) -> bool {
    let mut mirror = vm.globals[global::MIRROR];
    while mirror != Value::NIL {
        if mirror.shape().traits.mirage {
            return false;
        }
        if let Some((slot, _)) = mirror.slot(sym!("createMirror")) {
            return slot.kind.function().is_some_and(|code| code.origin == ir::Origin::Kernel);
        }
        mirror = mirror.parent();
    }
    true
}

/// An array or object whose end has not been written yet.
struct Open {
    /// The value that it is written for.
    cell: Cell,
    parts: Parts,
    /// How many of them have been written.
    done: usize,
}

enum Parts {
    /// The first elements of a table.
    Elements {
        table: Cell,
        count: usize,
    },
    Fields(Fields),
    /// Two tables of the same length.
    Entries {
        keys: Cell,
        values: Cell,
    },
}

struct Writer<'a> {
    vm: &'a mut Vm,
    json: JsonWriter<'a>,
    reflects_plainly: bool,
    open: Vec<Open>,
    /// The position and the value of each gap.
    gaps: Vec<(usize, Value)>,
}

impl Writer<'_> {
    fn write(&mut self, value: Value) -> Result<(), Failure> {
        self.begin(value)?;
        while let Some(Open { cell, parts, done }) = self.open.last_mut() {
            let index = *done;
            let word = ELEMENTS + index as u32;
            *done += 1;
            match parts {
                Parts::Elements { table, count } if index < *count => {
                    let element = table.get(word);
                    self.begin(element)?;
                }
                Parts::Elements { .. } => {
                    self.json.end_array()?;
                    self.open.pop();
                }
                Parts::Fields(fields) if let Some(&(name, location)) = fields.get(index) => {
                    let field = cell.read(location);
                    if field != Value::HOLE {
                        self.json.write_key(name)?;
                        self.begin(field)?;
                    }
                }
                Parts::Entries { keys, values } if index < keys.length() => {
                    let (key, value) = (keys.get(word), values.get(word));
                    self.write_key(key)?;
                    self.begin(value)?;
                }
                Parts::Fields(_) | Parts::Entries { .. } => {
                    self.json.end_object()?;
                    self.open.pop();
                }
            }
            // Shared parts can make the text far larger than the value.
            self.vm.check_text_size(self.json.position() + size_of_val(&*self.gaps))?;
        }
        Ok(())
    }

    /// Writes a value without parts, or the start of any other.
    #[inline]
    fn begin(&mut self, value: Value) -> Result<(), Failure> {
        if let Some(n) = value.as_small() {
            return Ok(self.json.write_i64(n)?);
        }
        match (value.shape().kind, value.cell()) {
            (Kind::Text, _) => self.json.write_str(self.vm.text(&value)?)?,
            (Kind::Nil, _) => self.json.write_null()?,
            (Kind::Boolean, _) => self.json.write_bool(value == Value::TRUE)?,
            (Kind::Symbol, _) => self.json.write_str(self.vm.symbol(value)?.as_str())?,
            (Kind::Number, _) => {
                let digits = numbers::to_text(self.vm, value);
                self.json.write_raw(self.vm.text(&digits)?)?;
            }
            (Kind::Fraction, _) if let Some(x) = value.as_fraction().filter(|x| x.is_finite()) => {
                self.json.write_raw(&format_fraction(x))?;
            }
            (Kind::Table, Some(table)) => {
                self.enter(table, Parts::Elements { table, count: table.length() })?;
            }
            (Kind::Scope(_), Some(cell)) if let Some(parts) = self.parts_of(cell) => {
                self.enter(cell, parts)?;
            }
            _ => {
                self.gaps.push((self.json.position(), value));
                self.json.write_raw(PLACEHOLDER)?;
            }
        }
        Ok(())
    }

    /// Writes a key for which [`is_plain_key`] holds.
    fn write_key(&mut self, key: Value) -> Result<(), Failure> {
        Ok(match (key.as_small(), key.as_symbol()) {
            (Some(n), _) => self.json.write_key_i64(n),
            (_, Some(symbol)) => self.json.write_key(symbol.as_str()),
            _ => self.json.write_key(self.vm.text(&key)?),
        }?)
    }

    /// Starts an array or object. It finds a cycle by Brent's method. In one, the open cells repeat for
    /// ever, so it is enough to compare each with the one at the last power of two.
    #[inline]
    fn enter(&mut self, cell: Cell, parts: Parts) -> Result<(), Failure> {
        if let Some(power) = self.open.len().checked_ilog2()
            && self.open[(1 << power) - 1].cell == cell
        {
            return Err(Failure::Cycle);
        }
        match parts {
            Parts::Elements { .. } => self.json.start_array()?,
            Parts::Fields(_) | Parts::Entries { .. } => self.json.start_object()?,
        }
        self.open.push(Open { cell, parts, done: 0 });
        Ok(())
    }

    /// The parts of `object`, unless it is a case for the library.
    #[inline]
    fn parts_of(&mut self, object: Cell) -> Option<Parts> {
        match self.way_of(object) {
            Way::Fields(fields) => {
                let is_plain = self.reflects_plainly && self.has_ordinary_ancestors(object);
                is_plain.then_some(Parts::Fields(fields))
            }
            Way::Vector { elements, free } => {
                let table = object.read(elements).cell_of(ShapeId::TABLE)?;
                let count = usize::try_from(object.read(free).as_small()? - 1).ok()?;
                (count <= table.length()).then_some(Parts::Elements { table, count })
            }
            Way::HashMap { entries } => {
                let map = Map::of(object.read(entries))?;
                let keys = map.keys(&mut self.vm.heap);
                if !keys.as_table()?.iter().all(|key| is_plain_key(*key)) {
                    return None;
                }
                Some(Parts::Entries {
                    keys: keys.cell()?,
                    values: map.values(&mut self.vm.heap).cell()?,
                })
            }
            Way::Library => None,
        }
    }

    #[inline]
    fn has_ordinary_ancestors(&mut self, object: Cell) -> bool {
        let mut ancestor = Value::from(object).parent();
        for _ in 0..MAX_ANCESTORS {
            let Some(cell) = ancestor.cell() else { return ancestor == Value::NIL };
            if !matches!(self.way_of(cell), Way::Fields(_)) {
                return false;
            }
            ancestor = ancestor.parent();
        }
        false
    }

    #[inline]
    fn way_of(&mut self, cell: Cell) -> Way {
        let shape = cell.shape_id();
        if let Some(plan) = self.vm.json.plans.candidate(shape.0.into())
            && plan.shape == shape
        {
            return plan.way.clone();
        }
        let way = list_fields(cell).or_else(|| collection(cell.shape())).unwrap_or(Way::Library);
        if !cell.shape().has_dictionary {
            self.vm.json.plans.insert(shape.0.into(), Plan { shape, way: way.clone() });
        }
        way
    }
}

fn is_plain_key(key: Value) -> bool {
    key.is_text() || key.as_symbol().is_some() || key.as_small().is_some()
}

/// The way for the library's own vectors and maps, if nothing has changed their methods.
fn collection(shape: &'static Shape) -> Option<Way> {
    let layout = shape.layout.filter(|layout| layout.origin == ir::Origin::Library)?;
    let is_complete = shape.is_regular && shape.progress as usize == layout.declarations.len();
    if !is_complete || !shape.traits.orphan || shape.traits.mirage {
        return None;
    }
    let field = |name| Some(shape.slot(name).filter(|slot| slot.kind == SlotKind::Field)?.location);
    match *shape.traits.tags {
        [tag] if tag.name() == sym!("Table") => {
            Some(Way::Vector { elements: field(sym!("elements"))?, free: field(sym!("free"))? })
        }
        [tag] if tag.name() == sym!("HashMapType") => {
            Some(Way::HashMap { entries: field(sym!("entries"))? })
        }
        _ => None,
    }
}

/// The fields of `cell`, if it is an ordinary object whose own tags do not say how to write it.
fn list_fields(cell: Cell) -> Option<Way> {
    use Builtin::{Boolean, Closure, FarReference, Fraction, Number, Symbol, Table, Text};
    let kinds = [Boolean, Closure, FarReference, Fraction, Number, Symbol, Table, Text];
    let mut telling = kinds.iter().map(|kind| kind.tag().name()).chain([sym!("HashMapType")]);
    let (object, shape) = (Value::from(cell), cell.shape());
    if !shape.is_object()
        || shape.traits.mirage
        || cell.has_custom_fields()
        || telling.any(|name| shape.traits.tags.iter().any(|tag| tag.is_subtype_of(name)))
    {
        return None;
    }
    let slots = object.added_slots();
    let fields = slots.iter().filter(|slot| slot.kind == SlotKind::Field && object.lists(slot));
    Some(Way::Fields(fields.map(|slot| (member_name(slot.name.as_str()), slot.location)).collect()))
}
