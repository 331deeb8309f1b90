//! Writing JSON.
//!
//! What takes AmbientTalk code to write, such as a mirage or a vector, is left as a *gap* for the
//! library to fill. So is whatever JSON cannot hold, which the library refuses. Both primitives answer
//!
//! - the text, if it has no gaps;
//! - a table of its pieces, with the value of a gap between each two;
//! - `nil`, if a value contains itself.

use std::collections::TryReserveError;
use std::rc::Rc;

use frontend::{format_fraction, sym};
use jiter::JsonWriter;

use crate::execute::exception::{Outcome, Throw};
use crate::natives::numbers;
use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::shape::{Kind, Location, ShapeId, SlotKind};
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
    /// None if they are left to the library, and their children too.
    fields: Option<Fields>,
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

/// A table or object whose end has not been written yet.
struct Open {
    cell: Cell,
    /// None for a table.
    fields: Option<Fields>,
    /// How many elements or fields have been written.
    done: usize,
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
        while let Some(Open { cell, fields, done }) = self.open.last_mut() {
            let index = *done;
            *done += 1;
            match fields {
                None if index < cell.length() => {
                    let element = cell.get(ELEMENTS + index as u32);
                    self.begin(element)?;
                }
                None => {
                    self.json.end_array()?;
                    self.open.pop();
                }
                Some(fields) if let Some(&(name, location)) = fields.get(index) => {
                    let field = cell.read(location);
                    if field != Value::HOLE {
                        self.json.write_key(name)?;
                        self.begin(field)?;
                    }
                }
                Some(_) => {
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
            (Kind::Table, Some(cell)) => {
                self.json.start_array()?;
                self.enter(cell, None)?;
            }
            (Kind::Scope(_), Some(cell)) if let Some(fields) = self.fields_of(cell) => {
                self.json.start_object()?;
                self.enter(cell, Some(fields))?;
            }
            _ => {
                self.gaps.push((self.json.position(), value));
                self.json.write_raw(PLACEHOLDER)?;
            }
        }
        Ok(())
    }

    /// Finds a cycle by Brent's method. In one, the open cells repeat for ever, so it is enough to
    /// compare each with the one at the last power of two.
    #[inline]
    fn enter(&mut self, cell: Cell, fields: Option<Fields>) -> Result<(), Failure> {
        if let Some(power) = self.open.len().checked_ilog2()
            && self.open[(1 << power) - 1].cell == cell
        {
            return Err(Failure::Cycle);
        }
        self.open.push(Open { cell, fields, done: 0 });
        Ok(())
    }

    /// The fields of `object`, unless it or an ancestor makes it a case for the library.
    #[inline]
    fn fields_of(&mut self, object: Cell) -> Option<Fields> {
        let fields = self.own_fields(object).filter(|_| self.reflects_plainly)?;
        let mut ancestor = Value::from(object).parent();
        for _ in 0..MAX_ANCESTORS {
            if ancestor == Value::NIL {
                return Some(fields);
            }
            self.own_fields(ancestor.cell()?)?;
            ancestor = ancestor.parent();
        }
        None
    }

    #[inline]
    fn own_fields(&mut self, cell: Cell) -> Option<Fields> {
        let shape = cell.shape_id();
        if let Some(plan) = self.vm.json.plans.candidate(shape.0.into())
            && plan.shape == shape
        {
            return plan.fields.clone();
        }
        let fields = list_fields(cell);
        if !cell.shape().has_dictionary {
            self.vm.json.plans.insert(shape.0.into(), Plan { shape, fields: fields.clone() });
        }
        fields
    }
}

/// The fields of `cell`, if it is an ordinary object whose own tags do not say how to write it.
fn list_fields(cell: Cell) -> Option<Fields> {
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
    Some(fields.map(|slot| (slot.name.as_str(), slot.location)).collect())
}
