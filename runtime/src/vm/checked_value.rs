//! Values as a host has them: each knows the call in which it can be used.
//!
//! No collection happens during a call of the host's code, and no reclamation ends. So a word is
//! good until the call returns, and it is enough to tell that call from all others.

use std::cell::Cell;
use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering};

use frontend::Symbol;
use num_bigint::BigInt;

use crate::object::tag::Tag;
use crate::object::value::Value as Word;

/// The number of a call of the host's code. No two calls in a process have the same.
type CallId = NonZeroU64;

thread_local! {
    static CURRENT: Cell<Option<CallId>> = const { Cell::new(None) };
}

/// While it exists, its thread is in one call of the host's code.
pub(super) struct Call {
    outer: Option<CallId>,
}

impl Call {
    /// The thread must not poll until the answer is dropped.
    pub fn begin() -> Call {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Call { outer: CURRENT.replace(CallId::new(NEXT.fetch_add(1, Ordering::Relaxed))) }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        CURRENT.set(self.outer);
    }
}

/// Any AmbientTalk value. Equality is identity.
///
/// `nil`, booleans and small integers can be kept and used anywhere. Any other value may belong to
/// the call that got or made it. Elsewhere it is *stale*: its own methods find nothing in it, and
/// giving it to a [`Vm`](super::Vm), or answering it, raises `IllegalOperation`.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    word: Word,
    /// Absent if the word is good for ever, in every actor.
    call: Option<CallId>,
}

impl Value {
    /// `nil`.
    pub const NIL: Value = Value::lasting(Word::NIL);
    /// `false`.
    pub const FALSE: Value = Value::lasting(Word::FALSE);
    /// `true`.
    pub const TRUE: Value = Value::lasting(Word::TRUE);

    const fn lasting(word: Word) -> Value {
        Value { word, call: None }
    }

    /// A word of the running actor, for the [`Call`] that the thread is in.
    pub(super) fn lent(word: Word) -> Value {
        if word.as_small().is_some() || !(word.is_pointer() || word.is_transient()) {
            return Value::lasting(word);
        }
        Value { word, call: Some(CURRENT.get().expect("words are lent only during a call")) }
    }

    /// Its word, unless it is stale.
    pub(super) fn word(self) -> Option<Word> {
        (self.call.is_none() || self.call == CURRENT.get()).then_some(self.word)
    }

    /// The integer `n`, if it has at most 63 bits. [`Heap::integer`](super::Heap::integer) makes any.
    pub fn small(n: i64) -> Option<Value> {
        Word::small(n).map(Value::lasting)
    }

    /// A length, an index or another number that is bounded by the size of memory.
    pub const fn count(n: usize) -> Value {
        Value::lasting(Word::count(n))
    }

    /// The integer, if this is one of at most 63 bits.
    pub fn as_small(self) -> Option<i64> {
        self.word.as_small()
    }

    /// The boolean, if this is one.
    pub fn as_boolean(self) -> Option<bool> {
        self.word.as_boolean()
    }

    /// The integer, if this is one of any size.
    pub fn as_integer(self) -> Option<BigInt> {
        self.word()?.as_integer()
    }

    /// The fraction, if this is one.
    pub fn as_fraction(self) -> Option<f64> {
        self.word()?.as_fraction()
    }

    /// The nearest fraction, if this is a number of any kind.
    pub fn as_numeric(self) -> Option<f64> {
        self.word()?.as_numeric()
    }

    /// Whether it is a text.
    pub fn is_text(self) -> bool {
        self.word().is_some_and(Word::is_text)
    }

    /// Whether it is a table.
    pub fn is_table(self) -> bool {
        self.word().is_some_and(|word| word.as_table().is_some())
    }

    /// Where its code is written, if this is a closure.
    pub fn defined_at(self) -> Option<frontend::Span> {
        self.word()?.defined_at()
    }

    /// The symbol, if this is one. That is never freed from now on.
    pub fn as_symbol(self) -> Option<Symbol> {
        self.word()?.as_symbol().map(Symbol::made_permanent)
    }

    /// The native type tag, if this is one. That is never freed from now on.
    pub fn as_tag(self) -> Option<Tag> {
        self.word()?.as_tag().map(Tag::made_permanent)
    }

    /// What a far reference designates, if this is one.
    pub fn as_far_reference(self) -> Option<std::sync::Arc<crate::actor::Reference>> {
        self.word()?.as_far_reference().map(|reference| std::sync::Arc::clone(&reference))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        self.word == other.word
    }
}

impl Eq for Value {}

impl std::hash::Hash for Value {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.word.hash(state);
    }
}

impl Default for Value {
    fn default() -> Value {
        Value::NIL
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Value {
        Value::lasting(truth.into())
    }
}

impl From<i32> for Value {
    fn from(n: i32) -> Value {
        Value::lasting(n.into())
    }
}

// Safe code can get only symbols and tags that are never freed.

impl From<Symbol> for Value {
    fn from(symbol: Symbol) -> Value {
        Value::lasting(symbol.into())
    }
}

impl From<Tag> for Value {
    fn from(tag: Tag) -> Value {
        Value::lasting(tag.into())
    }
}
