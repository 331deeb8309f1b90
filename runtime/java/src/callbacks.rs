//! Calls from Java to a proxy.
//!
//! If the owning actor is waiting for Java on the same thread, the call runs at once, above that
//! wait. From any other thread it becomes a turn, and the caller waits unless it only reports an
//! event or gets a `BlockingFuture`.

use std::sync::{Arc, LazyLock, OnceLock, mpsc};

use frontend::{Symbol, sym};
use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JObject, JObjectArray, JThrowable, JValue, JValueOwned};
use jni::signature::Primitive;
use parking_lot::RwLock;
use runtime::actor::Actor;
use runtime::value::raw::Value;
use rustc_hash::FxHashMap;

use crate::class::{Class, Sort};
use crate::crossing::{self, Attempt, Crossing, Failure, cross};
use crate::members::{self, Signature};
use crate::proxies::Export;
use crate::{jar, jvm, original};

const OBJECT: &str = "Ljava/lang/Object;";

/// A method of an interface or of `Object`.
struct Callback {
    signature: Signature,
    selector: Symbol,
    /// The function of `wrappers.at` that performs it.
    performer: Symbol,
    result: &'static Class,
    /// Those of its declared exceptions that are an `InterpreterException`.
    exceptions: Vec<&'static Class>,
    manner: Manner,
}

/// What a thread does that calls a method of another thread's actor.
#[derive(Clone, Copy, PartialEq)]
enum Manner {
    Waits,
    /// The method is `@Async`, or an event listener's that answers nothing and declares no exception.
    GoesOn,
    /// It goes on with a `BlockingFuture`.
    GetsFuture,
}

/// What Java expects of a call.
#[derive(Clone, Copy)]
pub struct Expected {
    result: &'static Class,
    /// The generic type of the result, if that needs a view.
    view: Option<&'static GlobalRef>,
    exceptions: &'static [&'static Class],
}

/// What Java passed to a handler.
struct Call<T> {
    export: Arc<Export>,
    callback: &'static Callback,
    /// The proxy, the `Method` and the array of arguments.
    operands: [T; 3],
}

/// A result, or an exception to throw.
pub type Answer<T> = std::result::Result<T, T>;

/// Who is to get a turn's answer.
#[derive(Clone)]
pub struct Caller {
    recipient: Recipient,
    expected: Expected,
}

#[derive(Clone)]
enum Recipient {
    Thread(mpsc::Sender<Answer<GlobalRef>>),
    Future(GlobalRef),
}

impl Expected {
    /// A `result`, or any `InterpreterException`.
    pub fn of(env: &mut JNIEnv, result: &'static Class) -> Result<Expected> {
        static ANY: OnceLock<[&Class; 1]> = OnceLock::new();
        let any = Class::named(env, jar::INTERPRETER_EXCEPTION)?;
        Ok(Expected { result, view: None, exceptions: ANY.get_or_init(|| [any]) })
    }
}

impl Callback {
    fn of(env: &mut JNIEnv, method: &JObject) -> Result<&'static Callback> {
        static KNOWN: LazyLock<RwLock<FxHashMap<usize, &'static Callback>>> =
            LazyLock::new(RwLock::default);
        let id = members::method_id(env, method)?.into_raw().addr();
        if let Some(known) = KNOWN.read().get(&id) {
            return Ok(known);
        }
        let signature = Signature::read(env, method)?;
        let result = Class::asked(env, method, "getReturnType")?;
        let mut exceptions = Class::each_asked(env, method, "getExceptionTypes")?;
        let is_void = result.sort == Sort::Primitive(Primitive::Void);
        let is_event = is_void
            && exceptions.is_empty()
            && env.is_assignable_from(&signature.owner.reference, "java/util/EventListener")?;
        exceptions.retain(|class| class.is_convertible);
        let may_answer_null = is_void || !matches!(result.sort, Sort::Primitive(_));
        let manner = if is_event || (may_answer_null && is_async(env, method)?) {
            Manner::GoesOn
        } else if *result == *Class::named(env, jar::BLOCKING_FUTURE)? {
            Manner::GetsFuture
        } else {
            Manner::Waits
        };
        let (performer, name) = match signature.name.strip_prefix("base_") {
            _ if signature.owner.sort == Sort::Object => (sym!("performBasic"), &*signature.name),
            Some(name) if signature.owner.is_original => (sym!("perform"), name),
            _ if signature.owner.name == original::AT_OBJECT => {
                (sym!("performOriginal"), &*signature.name)
            }
            _ => (sym!("perform"), &*signature.name),
        };
        let selector = members::selector(name);
        let callback = Callback { signature, selector, performer, result, exceptions, manner };
        Ok(KNOWN.write().entry(id).or_insert_with(|| Box::leak(Box::new(callback))))
    }

    fn expected(&'static self) -> Expected {
        let view = self.signature.result_view();
        Expected { result: self.result, view, exceptions: &self.exceptions }
    }
}

fn is_async(env: &mut JNIEnv, method: &JObject) -> Result<bool> {
    let annotation = env.find_class(jar::ASYNC)?;
    let descriptor = "(Ljava/lang/Class;)Z";
    env.call_method(method, "isAnnotationPresent", descriptor, &[(&annotation).into()])?.z()
}

/// `InvocationHandler.invoke`.
pub extern "system" fn invoke<'env>(
    mut env: JNIEnv<'env>,
    handler: JObject<'env>,
    proxy: JObject<'env>,
    method: JObject<'env>,
    arguments: JObject<'env>,
) -> JObject<'env> {
    let answer = dispatch(&mut env, &handler, [proxy, method, arguments]);
    deliver(&mut env, answer)
}

/// Ends a native method with `answer`.
pub fn deliver<'env>(env: &mut JNIEnv, answer: Result<Answer<JObject<'env>>>) -> JObject<'env> {
    match answer {
        Ok(Ok(result)) => return result,
        Ok(Err(exception)) => _ = env.throw(JThrowable::from(exception)),
        Err(_) if env.exception_check().unwrap_or(true) => {}
        Err(error) => _ = env.throw_new("java/lang/IllegalStateException", error.to_string()),
    }
    JObject::null()
}

/// An `IllegalStateException`.
pub fn refusal<'env>(env: &mut JNIEnv<'env>, reason: &str) -> Result<Answer<JObject<'env>>> {
    let (class, reason) = ("java/lang/IllegalStateException", env.new_string(reason)?);
    env.new_object(class, "(Ljava/lang/String;)V", &[(&reason).into()]).map(Err)
}

fn dispatch<'env>(
    env: &mut JNIEnv<'env>,
    handler: &JObject,
    operands: [JObject<'env>; 3],
) -> Result<Answer<JObject<'env>>> {
    let jvm = jvm::get();
    let Some(export) = jvm.proxies.handled_by(env, handler)?.filter(|_| !operands[1].is_null())
    else {
        return refusal(env, "this AmbientTalk object has been released");
    };
    let callback = Callback::of(env, &operands[1])?;
    // These only look at the proxy's class, or make calls of their own.
    if callback.performer == sym!("performOriginal") && !callback.signature.is_abstract() {
        return invoke_default(env, operands.each_ref())?.l().map(Ok);
    }
    let call = Call { export, callback, operands };
    if callback.manner == Manner::GetsFuture {
        return promise(env, call);
    }
    let owner = call.export.owner.clone();
    if let Some(answer) = at_once(env, &owner, callback.expected(), |java| java.perform(&call)) {
        return answer;
    }
    let call = call.into_global(env)?;
    if callback.manner == Manner::GoesOn {
        run(&owner, move |crossing| crossing.perform(&call));
        return Ok(Ok(JObject::null()));
    }
    wait_for(env, &owner, callback.expected(), move |java, caller| java.perform_for(&call, caller))
}

impl Call<JObject<'_>> {
    fn into_global(self, env: &JNIEnv) -> Result<Call<GlobalRef>> {
        let [proxy, method, arguments] = self.operands.map(|operand| env.new_global_ref(operand));
        let operands = [proxy?, method?, arguments?];
        Ok(Call { export: self.export, callback: self.callback, operands })
    }
}

/// Makes `call` a turn, and answers a `BlockingFuture` for its result.
fn promise<'env>(env: &mut JNIEnv<'env>, call: Call<JObject>) -> Result<Answer<JObject<'env>>> {
    let future = env.new_object(jar::BLOCKING_FUTURE, "()V", &[])?;
    let any_object = Class::named(env, "java/lang/Object")?;
    let caller = Caller {
        recipient: Recipient::Future(env.new_global_ref(&future)?),
        expected: Expected::of(env, any_object)?,
    };
    let call = call.into_global(env)?;
    run(&call.export.owner.clone(), move |crossing| crossing.perform_for(&call, caller));
    Ok(Ok(future))
}

/// What `body` answers in `actor`, for any thread that may call that actor's objects.
pub fn fetch<'env>(
    env: &mut JNIEnv<'env>,
    actor: &Arc<Actor>,
    expected: Expected,
    body: impl Fn(&mut Crossing) -> Attempt<Value> + Send + 'static,
) -> Result<Answer<JObject<'env>>> {
    at_once(env, actor, expected, &body).unwrap_or_else(|| {
        wait_for(env, actor, expected, move |crossing, caller| {
            let result = body(crossing);
            crossing.reply(&caller, result)
        })
    })
}

/// What `body` answers, if `actor` is waiting for Java on this thread.
fn at_once<'env>(
    env: &mut JNIEnv<'env>,
    actor: &Arc<Actor>,
    expected: Expected,
    body: impl FnOnce(&mut Crossing) -> Attempt<Value>,
) -> Option<Result<Answer<JObject<'env>>>> {
    crossing::with_caller(|caller| {
        let (vm, window) = caller.filter(|(vm, _)| Arc::ptr_eq(vm.current_actor(), actor))?;
        // SAFETY: the copy makes references in the same frame, and `env` is not used meanwhile.
        let env = unsafe { env.unsafe_clone() };
        let mut crossing = Crossing { vm, window, env, jvm: jvm::get() };
        let result = body(&mut crossing);
        let answer = crossing.answer(result, expected);
        crossing.vm.runtime.console.flush();
        Some(answer)
    })
}

/// Makes `turn` a turn of `actor`.
fn run(actor: &Arc<Actor>, turn: impl FnOnce(&mut Crossing) -> Attempt<Value> + Send + 'static) {
    // SAFETY: a crossing keeps its values in handles while Java or AmbientTalk code runs.
    unsafe { actor.run_raw(move |vm, window| cross(vm, window, turn)) }
}

/// Makes `turn` a turn of `actor`, and waits until its caller gets a reply.
fn wait_for<'env>(
    env: &mut JNIEnv<'env>,
    actor: &Arc<Actor>,
    expected: Expected,
    turn: impl FnOnce(&mut Crossing, Caller) -> Attempt<Value> + Send + 'static,
) -> Result<Answer<JObject<'env>>> {
    // Two actors that waited for each other would never go on.
    if crossing::is_worker() {
        return refusal(env, "an actor cannot call another actor's object through Java");
    }
    let (answer, answered) = mpsc::channel();
    let caller = Caller { recipient: Recipient::Thread(answer), expected };
    run(actor, move |crossing| turn(crossing, caller));
    match answered.recv() {
        Ok(Ok(result)) => env.new_local_ref(&result).map(Ok),
        Ok(Err(exception)) => env.new_local_ref(&exception).map(Err),
        Err(_) => refusal(env, "the actor has dropped this call without an answer"),
    }
}

/// Runs the interface's own implementation of a default method.
fn invoke_default<'env>(
    env: &mut JNIEnv<'env>,
    operands: [&JObject; 3],
) -> Result<JValueOwned<'env>> {
    let descriptor = format!("({OBJECT}Ljava/lang/reflect/Method;[{OBJECT}){OBJECT}");
    let (class, operands) = ("java/lang/reflect/InvocationHandler", operands.map(JValue::from));
    env.call_static_method(class, "invokeDefault", descriptor, &operands)
}

impl<'env> Crossing<'_, 'env> {
    fn perform<'a>(&mut self, call: &Call<impl AsRef<JObject<'a>>>) -> Attempt<Value> {
        let Callback { signature, selector, performer, .. } = call.callback;
        let is_basic = signature.owner.sort == Sort::Object;
        if !is_basic && !signature.is_abstract() {
            let receiver = call.export.value(self.vm);
            if self.ask(sym!("overrides"), &[receiver, (*selector).into()])? != Value::TRUE {
                let operands = call.operands.each_ref().map(AsRef::as_ref);
                let result = self.lend(|env| invoke_default(env, operands))?;
                return self.value_from(result);
            }
        }
        let is_only_method = match call.export.interface.filter(|_| signature.is_abstract()) {
            Some(interface) => interface.members(&mut self.env)?.abstract_methods == 1,
            None => false,
        };
        let array = <&JObjectArray>::from(call.operands[2].as_ref());
        let arguments = self.build_table(signature.parameters.len(), |this, index| {
            let argument = this.env.get_object_array_element(array, index as i32)?;
            this.value_of(&argument)
        })?;
        let receiver = call.export.value(self.vm);
        Ok(self
            .ask(*performer, &[receiver, (*selector).into(), arguments, is_only_method.into()])?)
    }

    /// Performs `call`, and replies with its result, or with the value of that if it is a future.
    fn perform_for(&mut self, call: &Call<GlobalRef>, caller: Caller) -> Attempt<Value> {
        match self.perform(call) {
            Ok(result) if caller.expected.result.sort != Sort::Primitive(Primitive::Void) => {
                let caller = self.vm.heap.foreign(caller);
                Ok(self.ask(sym!("reply"), &[result, caller])?)
            }
            result => self.reply(&caller, result),
        }
    }

    /// Lets a waiting thread go on.
    pub fn reply(&mut self, caller: &Caller, result: Attempt<Value>) -> Attempt<Value> {
        let answer = match self.answer(result, caller.expected)? {
            Ok(result) => Ok(self.env.new_global_ref(result)?),
            Err(exception) => Err(self.env.new_global_ref(exception)?),
        };
        self.vm.runtime.console.flush();
        match &caller.recipient {
            // The thread may have been stopped meanwhile.
            Recipient::Thread(sender) => _ = sender.send(answer),
            Recipient::Future(future) => {
                let (method, descriptor, outcome) = match &answer {
                    Ok(result) => ("resolve", "(Ljava/lang/Object;)V", result),
                    Err(exception) => ("fail", "(Ljava/lang/Throwable;)V", exception),
                };
                self.env.call_method(future, method, descriptor, &[outcome.into()])?;
            }
        }
        Ok(Value::NIL)
    }

    fn answer(
        &mut self,
        result: Attempt<Value>,
        expected: Expected,
    ) -> Result<Answer<JObject<'env>>> {
        let converted = result.and_then(|value| {
            let object = self.convert_boxed(value, expected.result)?;
            match expected.view {
                Some(generic) => Ok(self.lend(|env| original::view(env, &object, generic))?),
                None => Ok(object),
            }
        });
        match converted {
            Ok(object) => Ok(Ok(object)),
            Err(Failure::Java(_)) => self.catch().map(Err),
            Err(Failure::Raised(_)) => match self.suspend_unwinding(expected.exceptions) {
                Ok(exception) => Ok(Err(exception)),
                Err(Failure::Java(error)) => Err(error),
                Err(Failure::Raised(_)) => refusal(&mut self.env, "the actor has failed"),
            },
        }
    }
}
