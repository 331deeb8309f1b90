//! The process's environment, and its orderly stop.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use frontend::sym;
use parking_lot::Mutex;
use runtime::Runtime;
use runtime::actor::Reference;
use runtime::builtins::{Native, leaf};
use runtime::value::Value;

/// How long the shutdown hooks may take together. Service managers allow 30 s or more in all.
const HOOK_TIME: Duration = Duration::from_secs(10);
/// How long the actors then get to empty their mailboxes, which busy ones never do.
const MAILBOX_TIME: Duration = Duration::from_millis(500);
/// How long the turns that are running then get. An endless loop delays the exit by this much.
const TURN_TIME: Duration = Duration::from_secs(3);

static STOPPING: AtomicBool = AtomicBool::new(false);
static HOOKS: Mutex<BTreeMap<u64, Arc<Reference>>> = Mutex::new(BTreeMap::new());

pub static FUNCTIONS: &[Native] = &[
    leaf("__environmentVariable", 1, |vm, a| {
        let value = std::env::var_os(vm.text(&a[0])?);
        Ok(value.map_or(Value::NIL, |value| vm.heap.text(&value.to_string_lossy())))
    }),
    leaf("__processId", 0, |vm, _| Ok(vm.heap.integer(std::process::id()))),
    // The hook is sent `run(receipt)`, and passes the receipt to `__finishHook`.
    leaf("__addHook", 1, |vm, a| {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        HOOKS.lock().insert(id, vm.callback(a[0]));
        Ok(vm.heap.integer(id))
    }),
    leaf("__removeHook", 1, |vm, a| {
        let id = vm.small(a[0])? as u64;
        let removed = HOOKS.lock().remove(&id);
        Ok(removed.is_some().into())
    }),
    leaf("__finishHook", 1, |vm, a| {
        _ = vm.foreign::<mpsc::Sender<()>>(&a[0])?.send(());
        Ok(Value::NIL)
    }),
    leaf("__stopProcess", 1, |vm, a| {
        Ok(stop(vm.runtime().clone(), vm.small(a[0])?.clamp(0, 255) as i32).into())
    }),
];

/// Starts to end the process with `status`: shutdown hooks run, turns finish, and output is flushed,
/// each within a bounded time. Answers false if that is already under way.
pub fn stop(runtime: impl Deref<Target = Runtime> + Clone + Send + 'static, status: i32) -> bool {
    if STOPPING.swap(true, Ordering::AcqRel) {
        return false;
    }
    // Otherwise the host would see that the work has run out, and exit with a status of its own.
    let hold = runtime.keep_running();
    let own = runtime.clone();
    let steps = move || {
        let _hold = hold;
        let warn = |text| runtime.console.print_error(&format!("warning: {text}"));
        tracing::info!(target: "at.eventloops.vm", status, "stopping");
        if !run_hooks() {
            warn("a shutdown hook did not finish in time");
        }
        if !runtime.halt(MAILBOX_TIME, TURN_TIME) {
            warn("a turn did not finish in time");
        }
        runtime.exit(status)
    };
    if std::thread::Builder::new().name("stop".into()).spawn(steps).is_err() {
        own.exit(status);
    }
    true
}

/// Whether [`stop`] has been called.
pub fn is_stopping() -> bool {
    STOPPING.load(Ordering::Acquire)
}

/// Answers whether they all finished in time.
fn run_hooks() -> bool {
    let (hooks, deadline) = (std::mem::take(&mut *HOOKS.lock()), Instant::now() + HOOK_TIME);
    let (receipt, receipts) = mpsc::channel::<()>();
    for hook in hooks.values() {
        let receipt = receipt.clone();
        hook.clone().deliver(sym!("run"), |vm| [vm.heap.foreign(receipt)]);
    }
    let remaining = || deadline.saturating_duration_since(Instant::now());
    (0..hooks.len()).all(|_| receipts.recv_timeout(remaining()).is_ok())
}
