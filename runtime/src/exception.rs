//! Built-in exceptions, unwinding and stack traces.
//!
//! Unwinding carries a value and a token. For an exception the token is a stack trace, and each
//! frame that the exception leaves adds its place to that. Raising therefore costs nothing for
//! the frames below the handler, and both tiers record the same places.

use frontend::Symbol;
use ir::Origin;
use ir::bytecode::Place;

use crate::heap::Heap;
use crate::heap::cell::Cell;
use crate::shape::ShapeId;
use crate::tag::{Builtin, Tag};
use crate::value::Value;
use crate::vm::Vm;

/// The words of a built-in exception.
pub(crate) mod field {
    pub const TAG: u32 = 1;
    pub const MESSAGE: u32 = 2;
    pub const TRACE: u32 = 3;
    /// The selector or name that it is about.
    pub const SUBJECT: u32 = 4;
    /// The value or scope in which that was sought.
    pub const CULPRIT: u32 = 5;
}

const TRACE_DEPTH: u32 = 1;
const TRACE_PLACES: u32 = 2;
pub(crate) const TRACE_TEXT: u32 = 3;
/// The most frames that a trace keeps, counted from the innermost.
const MAX_TRACE: usize = 40;
/// The fields of a trace without frames.
pub const EMPTY_TRACE: [Value; 3] = [Value::count(0), Value::NIL, Value::NIL];

/// Proof that unwinding has started: the [`Vm`] holds what was thrown.
#[derive(Debug)]
pub struct Throw(());

/// The result of a native.
pub type Outcome = Result<Value, Throw>;

/// The tag of `value`, if it is a built-in exception.
pub(crate) fn tag_of(value: Value) -> Option<Tag> {
    value.cell_of(ShapeId::EXCEPTION)?.get(field::TAG).as_tag()
}

/// The places of a trace, innermost first, and whether there were more.
pub(crate) fn places(trace: Value) -> (Vec<&'static Place>, bool) {
    let Some(cell) = trace.cell_of(ShapeId::TRACE) else { return (Vec::new(), false) };
    let (mut places, mut link) = (Vec::new(), cell.get(TRACE_PLACES));
    while let Some(&[place, next]) = link.as_table() {
        // SAFETY: only `record_place` makes links, and a trace keeps the code of its places.
        places.push(unsafe { &*std::ptr::with_exposed_provenance::<Place>(place.bits() as usize) });
        link = next;
    }
    places.reverse();
    (places, cell.get(TRACE_DEPTH).as_count() > MAX_TRACE)
}

/// The lines of a trace. A run of equal lines, as recursion makes, is given once.
pub(crate) fn format_trace(trace: Value) -> String {
    let (places, truncated) = places(trace);
    let mut text = String::new();
    for run in places.chunk_by(|a, b| std::ptr::eq(*a, *b)) {
        let Place { span, function } = run[0];
        let name =
            if function.name.as_str() == "lambda" { "a block" } else { function.name.as_str() };
        text +=
            &if span.is_none() { format!("  in {name}") } else { format!("  in {name} at {span}") };
        text += &if run.len() > 1 { format!(" ({} times)\n", run.len()) } else { "\n".into() };
    }
    if truncated {
        text += "  ...\n";
    }
    text
}

/// A trace as a flat text.
pub(crate) fn trace_text(heap: &mut Heap, trace: Cell) -> Value {
    if trace.get(TRACE_TEXT) == Value::NIL {
        let text = heap.text(&format_trace(trace.into()));
        heap.store(trace, TRACE_TEXT, text);
    }
    trace.get(TRACE_TEXT)
}

impl Vm {
    /// Starts unwinding.
    pub fn throw(&mut self, value: Value, token: Value) -> Throw {
        (self.thrown, self.token) = (value, token);
        Throw(())
    }

    /// The proof for a call that answered [`Value::THROWN`], or else its result.
    #[inline]
    pub fn outcome(result: Value) -> Outcome {
        if result == Value::THROWN { Err(Throw(())) } else { Ok(result) }
    }

    /// Notes that the current unwinding passes `place`.
    pub fn record_place(&mut self, place: &'static Place) {
        let Some(trace) = self.token.cell_of(ShapeId::TRACE) else { return };
        let depth = trace.get(TRACE_DEPTH).as_count();
        if place.function.origin == Origin::Kernel || depth > MAX_TRACE {
            return;
        }
        trace.initialize(TRACE_DEPTH, Value::count(depth + 1));
        if depth < MAX_TRACE {
            let address = Value::count(std::ptr::from_ref(place).expose_provenance() / 2);
            let link = self.heap.table(&[address, trace.get(TRACE_PLACES)]);
            self.heap.store(trace, TRACE_PLACES, link);
        }
    }

    /// Raises a built-in exception.
    #[cold]
    pub fn raise(&mut self, kind: Builtin, message: impl AsRef<str>) -> Throw {
        self.raise_about(kind.tag(), message.as_ref(), Value::NIL, Value::NIL)
    }

    /// Raises a built-in exception that remembers a name and the value that it concerns.
    #[cold]
    pub fn raise_about(
        &mut self,
        tag: Tag,
        message: &str,
        subject: Value,
        culprit: Value,
    ) -> Throw {
        let (message, trace) =
            (self.heap.text(message), self.heap.record(ShapeId::TRACE, &EMPTY_TRACE));
        let exception =
            self.heap.record(ShapeId::EXCEPTION, &[tag.into(), message, trace, subject, culprit]);
        self.throw(exception, trace)
    }

    /// Raises `TypeMismatch`. `expected` reads like "a number".
    #[cold]
    pub fn mismatch(&mut self, expected: &str, found: Value) -> Throw {
        let message = format!("expected {expected}, but got {}", self.describe(found));
        self.raise_about(Builtin::TypeMismatch.tag(), &message, Value::NIL, found)
    }

    /// Raises `DuplicateSlot`.
    #[cold]
    pub fn duplicate(&mut self, name: Symbol) -> Throw {
        let message = format!("`{name}` is already defined");
        self.raise_about(Builtin::DuplicateSlot.tag(), &message, name.into(), Value::NIL)
    }

    /// Raises `ArityMismatch`.
    #[cold]
    pub fn wrong_arity(&mut self, name: &str, arity: ir::Arity, given: usize) -> Throw {
        let (least, most) = (arity.required, arity.required + arity.optional);
        let plural = |n: u32| format!("{n} argument{}", if n == 1 { "" } else { "s" });
        let expected = match arity {
            _ if arity.rest => format!("at least {}", plural(least)),
            _ if least == most => plural(least),
            _ => format!("{least} to {}", plural(most)),
        };
        let callee = if name == "lambda" { "the block".into() } else { format!("`{name}`") };
        self.raise(Builtin::ArityMismatch, format!("{callee} takes {expected}, but got {given}"))
    }

    /// Raises the exception for a name that no enclosing scope defines.
    #[cold]
    pub(crate) fn undefined(&mut self, name: Symbol, scope: Value, assigned: bool) -> Throw {
        let (kind, message) = match assigned {
            true => {
                (Builtin::UnassignableField, format!("there is no variable `{name}` to assign"))
            }
            false => (Builtin::UndefinedSlot, format!("`{name}` is not defined")),
        };
        self.raise_about(kind.tag(), &message, name.into(), scope)
    }
}
