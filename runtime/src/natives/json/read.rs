//! Reading JSON.
//!
//! The values of the arrays and objects that are still open wait on one stack, so each table and
//! object is allocated once, at its final size. An object follows the [steps](Step) that its worker
//! remembers for as long as it can. Its other members are added as reflection adds them, so the
//! usual rules decide whether they get a shape.

use std::hash::BuildHasher;

use frontend::Symbol;
use jiter::{Jiter, JiterError, JiterErrorType, JsonErrorType, NumberAny, NumberInt, Peek};
use rustc_hash::FxBuildHasher;

use super::members::{field_name, member_name};
use crate::execute::exception::{Outcome, Throw};
use crate::natives::texts::parse_number;
use crate::object::heap::cell::Cell;
use crate::object::shape::{SUPER, Shape, ShapeId, SlotKind};
use crate::object::shared::transient;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many values are read between two checks of the actor's memory limit.
const UNCHECKED_VALUES: usize = 4096;
/// The bytes of `\uXXXX`.
const ESCAPE_LENGTH: usize = 6;

/// That a member of this name takes an object from one shape to another.
pub(super) struct Step {
    before: ShapeId,
    name: &'static str,
    after: &'static Shape,
}

impl Step {
    fn hash(before: ShapeId, name: &str) -> u64 {
        FxBuildHasher.hash_one((before, name))
    }
}

/// An array or object whose end has not come yet. Its values are on the stack from `start` on.
enum Open {
    Array { start: usize },
    Object(OpenObject),
}

struct OpenObject {
    start: usize,
    /// The shape with its first members.
    shape: &'static Shape,
    /// Where the names of the others start in [`Reader::names`].
    first_name: usize,
}

enum Failure {
    /// The parser found this at a byte of the text.
    Syntax(JsonErrorType, usize),
    Thrown(Throw),
}

impl From<Throw> for Failure {
    fn from(throw: Throw) -> Failure {
        Failure::Thrown(throw)
    }
}

impl From<JiterError> for Failure {
    fn from(error: JiterError) -> Failure {
        match error.error_type {
            JiterErrorType::JsonError(kind) => Failure::Syntax(kind, error.index),
            JiterErrorType::WrongType { .. } => {
                Failure::Syntax(JsonErrorType::ExpectedSomeValue, error.index)
            }
        }
    }
}

/// `__readJson(text, blank)`: `[value]`, or else a text that says what is wrong. Each object starts
/// as a copy of `blank`.
pub(super) fn read(vm: &mut Vm, a: &[Value]) -> Outcome {
    let text = vm.text(&a[0])?;
    let blank = blank_in(vm, a[1])?;
    let mut outcome = Reader::new(vm, text, blank).document();
    if let Err(Failure::Syntax(kind, _)) = &outcome
        && may_be_half_a_pair(kind)
    {
        outcome = Reader::new(vm, &without_half_pairs(text), blank).document();
    }
    let (problem, byte) = match outcome {
        Ok(value) => return Ok(vm.heap.table(&[value])),
        Err(Failure::Thrown(throw)) => return Err(throw),
        Err(Failure::Syntax(kind, byte)) => (describe(&kind), byte),
    };
    let before = &text[..text.floor_char_boundary(byte)];
    let line = before.matches('\n').count() + 1;
    let column = before.chars().rev().take_while(|c| *c != '\n').count() + 1;
    Ok(vm.heap.text(&format!("{problem} at line {line}, column {column} of the JSON text")))
}

/// `value` must be an object without slots.
pub(super) fn blank_in(vm: &mut Vm, value: Value) -> Result<Cell, Throw> {
    let is_blank = |shape: &Shape| {
        let has_no_slots = shape.length == 0 && !shape.has_dictionary;
        let declares_none = shape.layout.is_some_and(|layout| layout.declarations.is_empty());
        shape.is_object() && !shape.is_root() && has_no_slots && declares_none
    };
    let blank = value.cell().filter(|cell| is_blank(cell.shape()));
    blank.ok_or_else(|| vm.mismatch("an object without slots", value))
}

struct Reader<'a> {
    vm: &'a mut Vm,
    text: &'a str,
    /// It parses the text from `offset` on.
    parser: Jiter<'a>,
    offset: usize,
    blank: Cell,
    values: Vec<Value>,
    /// The names of the members that are not in the shapes of the open objects.
    names: Vec<Symbol>,
    open: Vec<Open>,
}

impl<'a> Reader<'a> {
    fn new(vm: &'a mut Vm, text: &'a str, blank: Cell) -> Reader<'a> {
        Reader {
            vm,
            text,
            parser: Jiter::new(text.as_bytes()),
            offset: 0,
            blank,
            values: Vec::with_capacity(64),
            names: Vec::new(),
            open: Vec::new(),
        }
    }

    fn document(mut self) -> Result<Value, Failure> {
        self.read_all().map_err(|failure| match failure {
            Failure::Syntax(kind, byte) => Failure::Syntax(kind, self.offset + byte),
            thrown @ Failure::Thrown(_) => thrown,
        })
    }

    fn read_all(&mut self) -> Result<Value, Failure> {
        let size_before = self.vm.heap.size();
        let mut next = Some(self.parser.peek()?);
        let mut count = 0;
        loop {
            count += 1;
            if count % UNCHECKED_VALUES == 0 {
                let waiting = self.values.len() + size_of_val(&*self.open) / size_of::<Value>();
                self.vm.check_room(self.vm.heap.size() - size_before + waiting)?;
            }
            let value = match next {
                Some(Peek::Array) => {
                    self.open.push(Open::Array { start: self.values.len() });
                    next = self.parser.known_array()?;
                    continue;
                }
                Some(Peek::Object) => {
                    self.open.push(Open::Object(OpenObject {
                        start: self.values.len(),
                        shape: self.blank.shape(),
                        first_name: self.names.len(),
                    }));
                    next = self.member(Jiter::known_object)?;
                    continue;
                }
                Some(peek) => self.scalar(peek)?,
                None => self.close()?,
            };
            self.values.push(value);
            next = match self.open.last() {
                Some(Open::Array { .. }) => self.parser.array_step()?,
                Some(Open::Object(_)) => self.member(Jiter::next_key)?,
                None => {
                    self.parser.finish()?;
                    return Ok(value);
                }
            };
        }
    }

    #[inline]
    fn scalar(&mut self, peek: Peek) -> Result<Value, Failure> {
        Ok(match peek {
            Peek::String => self.vm.heap.text(self.parser.known_str()?),
            Peek::True | Peek::False => self.parser.known_bool(peek)?.into(),
            Peek::Null => {
                self.parser.known_null()?;
                Value::NIL
            }
            _ => {
                let start = self.parser.current_index();
                match self.parser.known_number(peek).map_err(Failure::from) {
                    Ok(NumberAny::Int(NumberInt::Int(n))) => self.vm.heap.integer(n),
                    Ok(NumberAny::Float(x)) => self.vm.heap.fraction(x),
                    Err(Failure::Syntax(JsonErrorType::NumberOutOfRange, _)) => {
                        self.long_number(start)?
                    }
                    Err(failure) => return Err(failure),
                }
            }
        })
    }

    /// Reads a number with more digits than the parser takes, and starts the parser again after it.
    #[cold]
    fn long_number(&mut self, start: usize) -> Result<Value, Failure> {
        let rest = &self.text[self.offset + start..];
        let is_part = |c: char| c.is_ascii_digit() || "+-.eE".contains(c);
        let spelling = rest.split(|c| !is_part(c)).next().unwrap_or(rest);
        // The parser checks its form, on a copy that has one digit before the point.
        let tail = spelling[1..].trim_start_matches(|c: char| c.is_ascii_digit());
        if NumberAny::from_bytes(format!("1{tail}").as_bytes(), false).is_err() {
            return Err(Failure::Syntax(JsonErrorType::InvalidNumber, start));
        }
        self.offset += start + spelling.len();
        self.parser = Jiter::new(&self.text.as_bytes()[self.offset..]);
        Ok(parse_number(self.vm, spelling)?)
    }

    /// Reads the name of the innermost object's next member, and answers how its value starts.
    #[inline]
    fn member(
        &mut self,
        read_name: impl for<'p> FnOnce(&'p mut Jiter<'a>) -> Result<Option<&'p str>, JiterError>,
    ) -> Result<Option<Peek>, Failure> {
        let (Some(name), Some(Open::Object(object))) =
            (read_name(&mut self.parser)?, self.open.last_mut())
        else {
            return Ok(None);
        };
        let before = object.shape.id;
        let is_on_track = self.names.len() == object.first_name;
        match self.vm.json.steps.candidate(Step::hash(before, name)) {
            Some(step) if is_on_track && step.before == before && step.name == name => {
                object.shape = step.after;
            }
            _ => self.names.push(transient::symbol(&field_name(name))),
        }
        Ok(Some(self.parser.peek()?))
    }

    /// Makes the innermost array or object, whose end has been read.
    #[inline]
    fn close(&mut self) -> Outcome {
        match self.open.pop().expect("only what is open has an end") {
            Open::Array { start } => {
                self.vm.table_size((self.values.len() - start) as u64)?;
                let table = self.vm.heap.table(&self.values[start..]);
                self.values.truncate(start);
                Ok(table)
            }
            Open::Object(OpenObject { start, shape, first_name }) => {
                let (shaped, others) = self.values[start..].split_at(shape.length as usize);
                let object = self.vm.heap.copy_object(self.blank);
                if !shaped.is_empty() {
                    let overflow = self.vm.heap.table_from(1 + shaped.len(), |table| {
                        table[0] = object.get(SUPER);
                        table[1..].copy_from_slice(shaped);
                    });
                    object.initialize(SUPER, overflow);
                    object.set_shape(shape.id);
                }
                for (name, value) in self.names[first_name..].iter().zip(others) {
                    define(self.vm, object, *name, *value)?;
                }
                self.names.truncate(first_name);
                self.values.truncate(start);
                Ok(object.into())
            }
        }
    }
}

/// Gives `object` a field, or a new value for one, and remembers the step to a new shape.
pub(super) fn define(vm: &mut Vm, object: Cell, name: Symbol, value: Value) -> Result<(), Throw> {
    if let Some(slot) = object.slot(name) {
        vm.heap.write(object, slot.location, value);
        return Ok(());
    }
    let before = object.shape_id();
    vm.add_slot(object.into(), name, SlotKind::Field, value)?;
    let (name, after) = (member_name(name.as_str()), object.shape());
    if !after.has_dictionary {
        vm.json.steps.insert(Step::hash(before, name), Step { before, name, after });
    }
    Ok(())
}

fn may_be_half_a_pair(kind: &JsonErrorType) -> bool {
    use JsonErrorType::{LoneLeadingSurrogateInHexEscape, UnexpectedEndOfHexEscape};
    matches!(kind, LoneLeadingSurrogateInHexEscape | UnexpectedEndOfHexEscape)
}

/// `text` with the escape of U+FFFD for each half of a surrogate pair that is alone. The parser
/// refuses those. Everything stays at its place, so the position of an error is right.
fn without_half_pairs(text: &str) -> String {
    let code_unit = |at: usize| {
        let digits = text.get(at..at + ESCAPE_LENGTH)?.strip_prefix("\\u")?;
        u16::from_str_radix(digits, 16).ok()
    };
    let mut mended = text.to_owned();
    let mut next = 0;
    for (at, _) in text.match_indices('\\') {
        if at < next {
            continue;
        }
        next = at + 2;
        match (code_unit(at), code_unit(at + ESCAPE_LENGTH)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => next = at + 2 * ESCAPE_LENGTH,
            (Some(0xD800..0xE000), _) => mended.replace_range(at..at + ESCAPE_LENGTH, "\\uFFFD"),
            _ => {}
        }
    }
    mended
}

fn describe(kind: &JsonErrorType) -> &'static str {
    use JsonErrorType::*;
    match kind {
        ExpectedColon => "Expected a colon",
        ExpectedListCommaOrEnd => "Expected a comma or ]",
        ExpectedObjectCommaOrEnd => "Expected a comma or }",
        EofWhileParsingList => "Expected ] before the end",
        EofWhileParsingObject => "Expected } before the end",
        EofWhileParsingString | ControlCharacterWhileParsingString => "Expected a closing quote",
        ExpectedSomeIdent => "Expected true, false or null",
        KeyMustBeAString => "Expected a name in quotes",
        TrailingComma => "Expected more after the comma",
        TrailingCharacters => "Expected the end",
        InvalidNumber | NumberOutOfRange | FloatExpectingInt => "Expected a valid number",
        InvalidEscape
        | InvalidUnicodeCodePoint
        | LoneLeadingSurrogateInHexEscape
        | UnexpectedEndOfHexEscape => "Expected a valid escape",
        EofWhileParsingValue
        | ExpectedSomeValue
        | DuplicateKey(_)
        | InternalError(_)
        | RecursionLimitExceeded => "Expected a value",
    }
}
