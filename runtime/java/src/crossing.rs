//! A stay on the boundary, with access to both an actor's heap and the JVM.
//!
//! A crossing runs inside a native method of a class on the class path. That frees its local
//! references at the end, and gives methods such as `Class.forName` a caller to look at.

use std::cell::Cell;

use frontend::Symbol;
use jni::JNIEnv;
use jni::objects::{GlobalRef, JClass, JObject, JStaticMethodID};
use jni::signature::{Primitive, ReturnType};
use runtime::actor::Absence;
use runtime::exception::raw::{Outcome, Throw};
use runtime::execute::Window;
use runtime::tag::Builtin;
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;

use crate::class::Class;
use crate::class_file::{Definition, STATIC};
use crate::jvm::{self, Jvm};
use crate::lifeline;

/// Why a crossing cannot go on.
pub enum Failure {
    /// JNI has failed, usually with a Java exception that is still pending.
    Java(jni::errors::Error),
    /// The actor is unwinding.
    Raised(Throw),
}

impl From<jni::errors::Error> for Failure {
    fn from(error: jni::errors::Error) -> Failure {
        Failure::Java(error)
    }
}

impl From<Throw> for Failure {
    fn from(throw: Throw) -> Failure {
        Failure::Raised(throw)
    }
}

/// The result of a step of a crossing.
pub type Attempt<T> = Result<T, Failure>;

/// The running actor and the JVM, together. Whatever makes a wrapper or calls Java may run
/// AmbientTalk code, after which values that were read earlier are stale.
pub struct Crossing<'vm, 'env> {
    pub vm: &'vm mut Vm,
    /// A free window, for calls.
    pub window: Window,
    pub env: JNIEnv<'env>,
    pub jvm: &'static Jvm,
}

/// The native method in which crossings run.
pub struct Entrance(GlobalRef, JStaticMethodID);

type Body<'a> = dyn FnMut(JNIEnv) + 'a;

thread_local! {
    /// What the next call of the entrance is to run.
    static BODY: Cell<Option<*mut Body<'static>>> = const { Cell::new(None) };
    /// The actor that this thread runs, while that waits for a Java method.
    static LENT: Cell<Option<Absence>> = const { Cell::new(None) };
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

extern "system" fn entered(env: JNIEnv, _: JClass) {
    if let Some(body) = BODY.take() {
        // SAFETY: `Entrance::run` keeps the closure alive and unused until its call returns.
        unsafe { (*body)(env) }
    }
}

impl Entrance {
    pub fn new(env: &mut JNIEnv, loader: &JObject) -> jni::errors::Result<Entrance> {
        let methods = &[(STATIC, "enter", "()V", entered as *mut _)];
        let definition = Definition { name: "Actor", methods, ..Definition::default() };
        // SAFETY: `entered` is a static method without parameters or result.
        let class = unsafe { definition.define(env, loader) }?;
        let method = env.get_static_method_id(&class, "enter", "()V")?;
        Ok(Entrance(class, method))
    }

    fn run(&self, env: &mut JNIEnv, body: &mut Body) -> jni::errors::Result<()> {
        let void = ReturnType::Primitive(Primitive::Void);
        // SAFETY: the lifetime is erased only until the pointer is withdrawn below, and the method
        // is the class's own, without parameters or result.
        let result = unsafe {
            BODY.set(Some(std::mem::transmute::<*mut Body<'_>, *mut Body<'static>>(body)));
            env.call_static_method_unchecked(&self.0, self.1, void, &[])
        };
        BODY.set(None);
        result.map(drop)
    }
}

/// Runs `body` as a crossing from the free `window`. It starts the JVM if need be, and turns a Java
/// exception into an AmbientTalk one.
pub fn cross(
    vm: &mut Vm,
    window: Window,
    body: impl FnOnce(&mut Crossing) -> Attempt<Value>,
) -> Outcome {
    // The JVM checks that it is on the stack of the thread that has joined it.
    vm.on_thread_stack(|vm| cross_on_thread(vm, window, body))
}

fn cross_on_thread(
    vm: &mut Vm,
    window: Window,
    body: impl FnOnce(&mut Crossing) -> Attempt<Value>,
) -> Outcome {
    let jvm = jvm::start().map_err(|problem| vm.raise(Builtin::SymbiosisFailure, problem))?;
    let mut env = jvm.env().map_err(|error| {
        vm.raise(Builtin::SymbiosisFailure, format!("this thread cannot join the JVM: {error}"))
    })?;
    IS_WORKER.set(true);
    let (mut body, mut outcome) = (Some(body), None);
    let entry = jvm.entrance.run(&mut env, &mut |env| {
        let mut crossing = Crossing { vm, window, env, jvm };
        outcome = body.take().map(|body| body(&mut crossing).map_err(|why| crossing.raise(why)));
    });
    if entry.is_err() {
        _ = env.exception_clear();
    }
    lifeline::note_call(vm);
    outcome.unwrap_or_else(|| Err(vm.raise(Builtin::StackOverflow, "the recursion is too deep")))
}

/// Whether this thread runs actors.
pub fn is_worker() -> bool {
    IS_WORKER.get()
}

/// Runs `body` with the actor that is waiting for Java on this thread, if there is one.
pub fn with_caller<T>(body: impl FnOnce(Option<(&mut Vm, Window)>) -> T) -> T {
    let Some(lent) = LENT.take() else { return body(None) };
    // SAFETY: this is inside `Crossing::lend`, and taking the absence makes this visit the only one.
    let result = unsafe { lent.visit(|vm, window| body(Some((vm, window)))) };
    LENT.set(Some(lent));
    result
}

impl<'env> Crossing<'_, 'env> {
    /// Runs Java code that may call back into the actor, or print.
    pub fn lend<T>(&mut self, call: impl FnOnce(&mut JNIEnv<'env>) -> T) -> T {
        self.vm.runtime.console.flush();
        self.vm.outside(self.window, |absence| {
            let outer = LENT.replace(Some(absence));
            let result = call(&mut self.env);
            LENT.set(outer);
            result
        })
    }

    /// Runs `body`, and frees the local references that it makes.
    pub fn framed<T: 'static>(&mut self, body: impl FnOnce(&mut Self) -> Attempt<T>) -> Attempt<T> {
        self.env.push_local_frame(16)?;
        let result = body(self);
        // SAFETY: a `'static` result holds no local reference, and callers store none elsewhere.
        unsafe { self.env.pop_local_frame(&JObject::null()) }?;
        result
    }

    /// Calls a function of `wrappers.at`.
    pub fn ask(&mut self, selector: Symbol, arguments: &[Value]) -> Outcome {
        let arguments = self.vm.heap.table(arguments);
        // SAFETY: the code is permanent, and is only run.
        let code = unsafe { runtime::builtins::kernel_code(frontend::sym!("__askJava")) };
        self.window.call(self.vm, code, [selector.into(), arguments])
    }

    /// Raises a built-in exception.
    pub fn fail<T>(&mut self, kind: Builtin, message: impl AsRef<str>) -> Attempt<T> {
        Err(self.vm.raise(kind, message).into())
    }

    /// Makes the actor unwind for `failure`.
    pub fn raise(&mut self, failure: Failure) -> Throw {
        let error = match failure {
            Failure::Raised(throw) => return throw,
            Failure::Java(error) => error,
        };
        match self.raise_pending() {
            Ok(throw) | Err(Failure::Raised(throw)) => throw,
            Err(Failure::Java(_)) => {
                _ = self.env.exception_clear();
                self.vm.raise(Builtin::JavaException, format!("the JVM has failed: {error}"))
            }
        }
    }

    /// Takes the pending Java exception.
    pub fn catch(&mut self) -> jni::errors::Result<JObject<'env>> {
        let thrown = self.env.exception_occurred()?.into();
        self.env.exception_clear()?;
        // This is how a proxy passes on a checked exception that its method does not declare.
        let cause = match &*Class::of_object(&mut self.env, &thrown)?.name {
            "java.lang.reflect.UndeclaredThrowableException" => {
                jvm::ask(&mut self.env, &thrown, "getCause", "java/lang/Throwable")?
            }
            _ => JObject::null(),
        };
        Ok(if cause.is_null() { thrown } else { cause })
    }

    fn raise_pending(&mut self) -> Attempt<Throw> {
        let thrown = self.catch()?;
        if let Some(throw) = self.resume_unwinding(&thrown)? {
            return Ok(throw);
        }
        if Class::of_object(&mut self.env, &thrown)?.is_convertible {
            let exception = self.value_of(&thrown)?;
            self.ask(frontend::sym!("raise"), &[exception])?;
        }
        let message = self.lend(|env| jvm::ask_text(env, &thrown, "toString"))?;
        let wrapper = self.value_of(&thrown)?;
        Ok(self.vm.raise_about(Builtin::JavaException.tag(), &message, Value::NIL, wrapper))
    }
}
