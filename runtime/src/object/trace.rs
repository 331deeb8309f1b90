//! The cells of built-in exceptions and of stack traces.

use ir::Origin;
use ir::bytecode::Place;

use crate::object::heap::Heap;
use crate::object::heap::cell::Cell;
use crate::object::shape::ShapeId;
use crate::object::tag::Tag;
use crate::object::value::Value;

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

/// The tag of `value`, if it is a built-in exception.
pub(crate) fn tag_of(value: Value) -> Option<Tag> {
    value.cell_of(ShapeId::EXCEPTION)?.get(field::TAG).as_tag()
}

/// The places of a trace, innermost first, and whether there were more.
pub(crate) fn places(trace: Value) -> (Vec<&'static Place>, bool) {
    let Some(cell) = trace.cell_of(ShapeId::TRACE) else { return (Vec::new(), false) };
    let (mut places, mut link) = (Vec::new(), cell.get(TRACE_PLACES));
    while let Some(&[place, next]) = link.as_table() {
        // SAFETY: only `add_place` makes links, and a trace keeps the code of its places.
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

/// Adds `place` to `token`, if that is a stack trace.
pub(crate) fn add_place(heap: &mut Heap, token: Value, place: &'static Place) {
    let Some(trace) = token.cell_of(ShapeId::TRACE) else { return };
    let depth = trace.get(TRACE_DEPTH).as_count();
    if place.function.origin == Origin::Kernel || depth > MAX_TRACE {
        return;
    }
    trace.initialize(TRACE_DEPTH, Value::count(depth + 1));
    if depth < MAX_TRACE {
        let address = Value::count(std::ptr::from_ref(place).expose_provenance() / 2);
        let link = heap.table(&[address, trace.get(TRACE_PLACES)]);
        heap.store(trace, TRACE_PLACES, link);
    }
}
