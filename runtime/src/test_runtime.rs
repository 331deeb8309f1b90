//! The one runtime that the unit tests share.

use std::sync::LazyLock;

use crate::host::options::Options;
use crate::host::runtime::Runtime;
use crate::object::shape::Traits;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What `work` answers in a turn. It reaches no poll, so its values stay where they are.
pub fn in_turn<T: Send + 'static>(work: impl FnOnce(&mut Vm) -> T + Send + 'static) -> T {
    static RUNTIME: LazyLock<&'static Runtime> =
        LazyLock::new(|| Runtime::start(Options::default()).expect("the runtime starts"));
    RUNTIME.in_main(|_, _| Ok(Value::NIL), |vm, _| work(vm)).expect("the turn ends")
}

/// An object without slots.
pub fn child_of(vm: &mut Vm, parent: Value) -> Value {
    let traits = Traits { orphan: parent == Value::NIL, ..Traits::default() };
    vm.heap.open_object(traits, Value::ROOT, parent).into()
}
