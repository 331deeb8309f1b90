//! The process: its streams, arguments, clock and exit.

use frontend::Span;
use ir::Origin;

use super::contract::Intrinsic::System;
use super::contract::{Answer, Declaration, leaf, pure, unseen};
use crate::actor::Mishap;
use crate::execute::exception::{Outcome, Throw};
use crate::object::tag::Builtin;
use crate::object::trace;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// What compiled code can do with the state of the running actor by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemIntrinsic {
    /// Reads one of the [`global`] slots.
    Global,
    /// Whether the VM is part of a simulation.
    IsSimulated,
}

pub(super) static FUNCTIONS: &[Declaration] = &[
    unseen("now", 0, |vm, _| Ok(vm.heap.integer(vm.system().clock.since_1970().as_millis()))),
    unseen("__nanoTime", 0, |vm, _| Ok(vm.heap.integer(vm.system().clock.elapsed().as_nanos()))),
    unseen("__write", 2, write),
    leaf("__printError", 1, |vm, a| {
        let text = vm.text(&a[0])?;
        vm.runtime.console.print_error(text);
        Ok(Value::NIL)
    }),
    leaf("__readLine", 1, |vm, a| {
        let reader = vm.callback(a[0]);
        vm.runtime.console.readers.lock().push_back(reader);
        vm.system().scheduler.wake_host();
        Ok(Value::NIL)
    }),
    leaf("__exit", 1, |vm, a| {
        let status = vm.small(a[0])?.clamp(0, 255) as i32;
        if !vm.system().exit_if_stepped(status) {
            vm.runtime.exit(status)
        }
        // Nor may a `finally:` block go on.
        vm.request_poll();
        Err(vm.throw(Value::NIL, Value::ABORT))
    }),
    pure("__isSimulated", 0, |vm, _| Ok(vm.is_simulated))
        .answers(Answer::Boolean)
        .intrinsic(System(SystemIntrinsic::IsSimulated)),
    // `(future, block)`: notes that the block waits, if it is the program's own.
    unseen("__noteAwaited", 2, |vm, a| {
        if let Some(span) = a[1].defined_at().filter(|span| Origin::of(*span) == Origin::User) {
            vm.note_awaited(a[0], span);
        }
        Ok(Value::NIL)
    }),
    // `(message, trace)`: fails a simulation, for what has been reported already.
    leaf("__noteMishap", 2, |vm, a| {
        let message = vm.text(&a[0])?.to_owned();
        let (places, _) = trace::places(a[1]);
        let own = places.iter().find(|place| place.function.origin == Origin::User);
        if let Some(stepping) = &vm.system().stepping {
            stepping.note(Mishap { message, span: own.map_or(Span::NONE, |place| place.span) });
        }
        Ok(Value::NIL)
    }),
    leaf("__arguments", 0, |vm, _| {
        let arguments: Vec<Value> =
            vm.runtime.options.arguments.iter().map(|text| vm.heap.text(text)).collect();
        Ok(vm.heap.table(&arguments))
    }),
    leaf("AT_HOME", 0, |vm, _| {
        Ok(vm
            .runtime
            .options
            .home
            .as_ref()
            .map_or(Value::NIL, |home| vm.heap.text(&home.to_string_lossy())))
    }),
    leaf("__folder", 0, |vm, _| {
        let folder = vm.runtime.options.folder.clone().or_else(|| std::env::current_dir().ok());
        Ok(vm.heap.text(&folder.unwrap_or_default().to_string_lossy()))
    }),
    // The folders that a name in the lobby stands for.
    leaf("__objectPath", 1, |vm, a| {
        let name = vm.symbol(a[0])?.as_str();
        let embedded = (name == "at").then(|| format!("{}at", ir::Origin::LIBRARY_PREFIX));
        let options = &vm.runtime.options;
        let [first, last] = [&options.object_path, &options.fallback_path].map(|path| {
            let named = path.iter().filter(|(own, _)| own == name);
            named.map(|(_, folder)| folder.to_string_lossy().into_owned())
        });
        let folders = first.chain(embedded).chain(last);
        let folders: Vec<Value> = folders.map(|folder| vm.heap.text(&folder)).collect();
        Ok(vm.heap.table(&folders))
    }),
    pure("__global", 1, |vm, a| Ok(vm.globals[global_slot(vm, a[0])?]))
        .intrinsic(System(SystemIntrinsic::Global)),
    leaf("__setGlobal", 2, |vm, a| {
        let slot = global_slot(vm, a[0])?;
        // Code runs in these two, so only the runtime sets them.
        if slot == global::ROOT || slot == global::BEHAVIOUR {
            return Err(vm.raise(Builtin::IllegalOperation, "this global cannot be assigned"));
        }
        vm.globals[slot] = a[1];
        Ok(a[1])
    }),
];

#[inline]
fn global_slot(vm: &mut Vm, number: Value) -> Result<usize, Throw> {
    global::slot(number).ok_or_else(|| vm.mismatch("the number of a global", number))
}

/// `__write(texts, end)`.
fn write(vm: &mut Vm, a: &[Value]) -> Outcome {
    let texts = vm.table(&a[0])?.iter().chain([&a[1]]);
    let pieces = texts
        .map(|text| vm.text(text))
        .collect::<Result<smallvec::SmallVec<[&str; 4]>, Throw>>()?;
    vm.runtime.console.print_for(vm.current_actor().id, pieces);
    Ok(Value::NIL)
}
