//! Keeping the process alive while a Java thread that is no daemon runs, as `java` itself does.
//!
//! Any call may have started such a thread, so each takes a [`Hold`]. A watcher gives it up once it
//! finds none.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::JObject;
use parking_lot::{Condvar, Mutex};
use runtime::actor::Hold;
use runtime::vm::raw::Vm;

use crate::jvm::{self, Jvm};

/// The time between two looks at the threads. Exit is delayed by up to twice this.
const PAUSE: Duration = Duration::from_millis(10);

/// One for each VM that has called Java.
static HOLDS: Mutex<Vec<Hold>> = Mutex::new(Vec::new());
static HELD: Condvar = Condvar::new();
/// The address of the runtime whose call has ended last, or zero if none has since the watcher began
/// its last look.
static CALLER: AtomicUsize = AtomicUsize::new(0);

/// Starts the watcher.
pub fn start() -> std::io::Result<()> {
    std::thread::Builder::new().name("java-lifeline".into()).spawn(watch).map(drop)
}

/// Notes that Java code has run.
pub fn note_call(vm: &Vm) {
    let caller = std::sync::Arc::as_ptr(&vm.runtime).addr();
    if CALLER.swap(caller, Ordering::SeqCst) != caller {
        let mut holds = HOLDS.lock();
        if !holds.iter().any(|hold| hold.covers(vm.current_actor())) {
            holds.push(vm.keep_running());
        }
        HELD.notify_one();
    }
}

fn watch() {
    loop {
        HELD.wait_while(&mut HOLDS.lock(), |holds| holds.is_empty());
        std::thread::sleep(PAUSE);
        CALLER.store(0, Ordering::SeqCst);
        let jvm = jvm::get();
        let found = jvm
            .machine
            .attach_current_thread_as_daemon()
            .and_then(|mut env| outlive_next(jvm, &mut env));
        let mut holds = HOLDS.lock();
        if !found.unwrap_or(false) && CALLER.load(Ordering::SeqCst) == 0 {
            holds.clear();
        }
    }
}

/// Waits until no thread keeps the process alive.
pub fn outlive_all_threads(jvm: &Jvm, env: &mut JNIEnv) {
    while outlive_next(jvm, env).unwrap_or(false) {}
}

/// Like [`outlive_a_thread`]. A program can interrupt the wait, which is a reason to look again.
fn outlive_next(jvm: &Jvm, env: &mut JNIEnv) -> Result<bool> {
    let found = env.with_local_frame(16, |env| outlive_a_thread(jvm, env));
    if env.exception_check()? { env.exception_clear().map(|()| true) } else { found }
}

/// Waits for the end of a thread that keeps the process alive, and answers whether there was one.
fn outlive_a_thread(jvm: &Jvm, env: &mut JNIEnv) -> Result<bool> {
    let Some(thread) = lasting_thread(jvm, env)? else { return Ok(false) };
    env.call_method(thread, "join", "()V", &[]).map(|_| true)
}

fn lasting_thread<'a>(jvm: &Jvm, env: &mut JNIEnv<'a>) -> Result<Option<JObject<'a>>> {
    const GROUP: &str = "java/lang/ThreadGroup";
    let thread = jvm::current_thread(env)?;
    let mut group = jvm::ask(env, &thread, "getThreadGroup", GROUP)?;
    while let parent = jvm::ask(env, &group, "getParent", GROUP)?
        && !parent.is_null()
    {
        group = parent;
    }
    // The lock keeps a worker from being seen between attaching and being listed.
    let own_threads = jvm.own_threads.lock();
    let room = 2 * env.call_method(&group, "activeCount", "()I", &[])?.i()? + 64;
    let threads = env.new_object_array(room, "java/lang/Thread", JObject::null())?;
    let count =
        env.call_method(&group, "enumerate", "([Ljava/lang/Thread;)I", &[(&threads).into()])?;
    for index in 0..count.i()? {
        let thread = env.get_object_array_element(&threads, index)?;
        let is_own =
            own_threads.iter().any(|own| env.is_same_object(own, &thread).unwrap_or(false));
        if !is_own && !jvm::ask_whether(env, &thread, "isDaemon")? {
            return Ok(Some(thread));
        }
        env.delete_local_ref(thread)?;
    }
    Ok(None)
}
