//! Built-in exceptions, unwinding and stack traces.
//!
//! Unwinding carries a value and a token. For an exception the token is a stack trace, and each
//! frame that the exception leaves adds its place to that. Raising therefore costs nothing for
//! the frames below the handler, and both tiers record the same places.

use frontend::Symbol;
use ir::bytecode::Place;

use crate::object::shape::ShapeId;
use crate::object::tag::{Builtin, Tag};
use crate::object::trace;
#[doc(hidden)]
pub use crate::object::trace::EMPTY_TRACE;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// Proof that unwinding has started: the [`Vm`] holds what was thrown.
#[derive(Debug)]
pub struct Throw(());

/// The result of a native.
pub type Outcome = Result<Value, Throw>;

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
        trace::add_place(&mut self.heap, self.token, place);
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
        let callee = if name == "lambda" { "the block".into() } else { format!("`{name}`") };
        self.raise(Builtin::ArityMismatch, format!("{callee} takes {arity}, but got {given}"))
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
