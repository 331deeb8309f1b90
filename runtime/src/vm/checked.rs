//! Calling a host's code, and what that can ask of the running actor.

use std::any::Any;
use std::sync::Arc;

use frontend::{Span, Symbol};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::checked_value::Call;
use super::{Heap, Parcel, Value, raw};
use crate::actor::{Actor, Hold, Lead, Reference};
use crate::execute::exception::Throw;
use crate::host::runtime::Runtime;
use crate::object::tag::{Builtin, Tag};
use crate::object::value::Value as Word;

/// The result of a host's function.
pub type Outcome = Result<Value, Throw>;

/// The body of a host's function.
pub type Function = fn(&mut Vm, &[Value]) -> Outcome;

/// The running actor, for the length of one call of the host's code.
///
/// The methods that read a value raise `TypeMismatch` for one of another kind. What they lend
/// cannot outlive the call:
///
/// ```compile_fail,E0521
/// # use std::sync::Mutex;
/// static KEPT: Mutex<&str> = Mutex::new("");
/// runtime::builtins::leaf("keep", 1, |vm, arguments| {
///     *KEPT.lock().unwrap() = vm.text(Box::leak(Box::new(arguments[0])))?;
///     Ok(arguments[0])
/// });
/// ```
pub struct Vm<'call> {
    /// Where values are made.
    pub heap: Heap<'call>,
    /// The elements of the tables that have been read. No table changes during a call.
    tables: FxHashMap<Word, Vec<Value>>,
}

impl<'call> Vm<'call> {
    /// An integer of at most 63 bits.
    pub fn small(&mut self, value: Value) -> Result<i64, Throw> {
        let word = self.heap.word(value)?;
        self.heap.vm.small(word)
    }

    /// A number of any kind, as a fraction.
    pub fn numeric(&mut self, value: Value) -> Result<f64, Throw> {
        let word = self.heap.word(value)?;
        self.heap.vm.numeric(word)
    }

    /// The characters of a text.
    pub fn text(&mut self, value: &Value) -> Result<&'call str, Throw> {
        self.heap.read_text(value).ok_or_else(|| self.mismatch("a text", *value))
    }

    /// The elements of a table.
    pub fn table(&mut self, value: &Value) -> Result<&'call [Value], Throw> {
        let word = self.heap.word(*value)?;
        let words = self.heap.vm.table(&word)?;
        let lend = || words.iter().copied().map(Value::lent).collect();
        let elements = std::ptr::from_ref(self.tables.entry(word).or_insert_with(lend).as_slice());
        // SAFETY: the vector is neither changed nor dropped until the host's code has returned.
        Ok(unsafe { &*elements })
    }

    /// The contents of a value of the type `Bytes`.
    pub fn bytes(&mut self, value: &Value) -> Result<&'call [u8], Throw> {
        self.heap.read_bytes(value).ok_or_else(|| self.mismatch("bytes", *value))
    }

    /// The numbers in a table, which must be from 0 to 255.
    pub fn byte_table(&mut self, value: &Value) -> Result<Vec<u8>, Throw> {
        let word = self.heap.word(*value)?;
        let vm = &mut *self.heap.vm;
        let words = vm.table(&word)?;
        let byte = |element: &Word| {
            let byte = element.as_small().and_then(|number| u8::try_from(number).ok());
            byte.ok_or_else(|| vm.mismatch("a number from 0 to 255", *element))
        };
        words.iter().map(byte).collect()
    }

    /// A symbol. It is never freed from now on.
    pub fn symbol(&mut self, value: Value) -> Result<Symbol, Throw> {
        value.as_symbol().ok_or_else(|| self.mismatch("a symbol", value))
    }

    /// A native type tag. It is never freed from now on.
    pub fn tag(&mut self, value: Value) -> Result<Tag, Throw> {
        value.as_tag().ok_or_else(|| self.mismatch("a type tag", value))
    }

    /// What a [foreign](Heap::foreign) value owns.
    pub fn foreign<T: Any>(&mut self, value: &Value) -> Result<&'call T, Throw> {
        let word = self.heap.word(*value)?;
        let payload = std::ptr::from_ref(self.heap.vm.foreign::<T>(&word)?);
        // SAFETY: only a collection drops the payload, and there is none during the call.
        Ok(unsafe { &*payload })
    }

    /// Raises a built-in exception.
    pub fn raise(&mut self, kind: Builtin, message: impl AsRef<str>) -> Throw {
        self.heap.vm.raise(kind, message)
    }

    /// Raises `TypeMismatch`. `expected` reads like "a number".
    pub fn mismatch(&mut self, expected: &str, found: Value) -> Throw {
        match self.heap.word(found) {
            Ok(word) => self.heap.vm.mismatch(expected, word),
            Err(stale) => stale,
        }
    }

    /// A reference to `value` that any thread can keep, and that programs cannot disconnect. A stale
    /// value makes the call fail, as it does in the [`Heap`].
    pub fn callback(&mut self, value: Value) -> Arc<Reference> {
        let word = self.heap.attempt(|heap| heap.word(value));
        self.heap.vm.callback(word)
    }

    /// The value behind `reference`, if it is this actor's and has not been taken offline.
    pub fn designated(&self, reference: &Reference) -> Option<Value> {
        self.heap.vm.designated(reference).map(Value::lent)
    }

    /// The running actor.
    pub fn current_actor(&self) -> &Arc<Actor> {
        self.heap.vm.current_actor()
    }

    /// The runtime that the actor belongs to.
    pub fn runtime(&self) -> &Arc<Runtime> {
        &self.heap.vm.runtime
    }

    /// A copy of `value` for another VM of this process. It must need no far reference.
    pub fn parcel(&mut self, value: Value) -> Result<Parcel, Throw> {
        let word = self.heap.word(value)?;
        self.heap
            .vm
            .make_parcel(word)
            .ok_or_else(|| self.mismatch("a value that is passed by copy", value))
    }

    /// The value in `parcel`.
    pub fn open_parcel(&mut self, parcel: Parcel) -> Value {
        Value::lent(self.heap.vm.open_parcel(parcel))
    }

    /// Raises if the VM is part of a simulation, which has no `things`, such as "sockets".
    pub fn refuse_in_simulation(&mut self, things: &str) -> Result<(), Throw> {
        self.heap.vm.refuse_in_simulation(things)
    }

    /// The steps that have led to the running turn, the latest first. They are recorded with
    /// [`causal_traces`](crate::Options::causal_traces).
    pub fn leads(&self) -> Vec<Lead> {
        self.heap.vm.leads()
    }

    /// The number of the latest recorded step of any actor.
    pub fn newest_lead(&self) -> u64 {
        self.heap.vm.newest_lead()
    }

    /// Where this actor has sent messages since the recorded step with this number.
    pub fn sends_since(&self, number: u64) -> Vec<Span> {
        self.heap.vm.sends_since(number)
    }

    /// The actor's number, and its VM if several are simulated.
    pub fn actor_name(&self) -> String {
        self.heap.vm.actor_name()
    }

    /// The first turns that the actor has yet to take, each with a name and the place of its send.
    pub fn waiting_turns(&self, limit: usize) -> Vec<(String, Option<Span>)> {
        self.heap.vm.waiting_turns(limit)
    }

    /// Keeps [`Runtime::finish`] from returning while the answer exists.
    pub fn keep_running(&self) -> Hold {
        self.heap.vm.keep_running()
    }

    /// Tells the VM that a thread of the host's serves sockets for it. From now on its idle workers
    /// yield their cores to that thread instead of spinning.
    pub fn expect_io(&self) {
        self.heap.vm.expect_io();
    }
}

/// Runs the host's `code` as one call. What it answers must not be checked after that.
// A turn can change threads between two calls, so the address of a thread's variable is found anew.
#[inline(never)]
fn as_call<T>(
    vm: &mut raw::Vm,
    code: impl FnOnce(&mut Vm) -> Result<T, Throw>,
) -> Result<T, Throw> {
    let _call = Call::begin();
    let outer = (std::mem::take(&mut vm.thrown), std::mem::take(&mut vm.token));
    let mut checked = Vm { heap: Heap { vm, failure: None }, tables: FxHashMap::default() };
    let result = code(&mut checked);
    let Heap { vm, failure } = checked.heap;
    match (failure, result) {
        (Some((thrown, token)), _) => Err(vm.throw(thrown, token)),
        (None, Err(_)) if vm.token == Word::NIL => {
            let message = "the host has answered an exception of another call";
            Err(vm.raise(Builtin::IllegalOperation, message))
        }
        (None, Err(throw)) => Err(throw),
        (None, Ok(answer)) => {
            (vm.thrown, vm.token) = outer;
            Ok(answer)
        }
    }
}

impl raw::Vm {
    /// Calls a host's function.
    pub fn call_checked(&mut self, body: Function, arguments: &[Word]) -> Result<Word, Throw> {
        as_call(self, |vm| {
            let arguments: SmallVec<[Value; 6]> =
                arguments.iter().copied().map(Value::lent).collect();
            let answer = body(vm, &arguments)?;
            vm.heap.word(answer)
        })
    }

    /// The values that the host's code makes.
    pub(crate) fn make_checked<const N: usize>(
        &mut self,
        make: impl FnOnce(&mut Vm) -> [Value; N],
    ) -> Result<[Word; N], Throw> {
        as_call(self, |vm| Ok(make(vm).map(|value| vm.heap.attempt(|heap| heap.word(value)))))
    }
}
