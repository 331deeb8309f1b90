//! Calls from Java to a proxy.
//!
//! If the owning actor is waiting for Java on the same thread, the call runs at once, above that
//! wait. From any other thread it becomes a turn, and the caller waits unless it only reports an
//! event. An unwinding crosses Java's frames as an `AmbientTalkException`, and resumes after them.

use std::sync::{Arc, LazyLock, mpsc};

use frontend::{Symbol, sym};
use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JObject, JObjectArray, JThrowable, JValue};
use jni::signature::Primitive;
use parking_lot::RwLock;
use runtime::actor::Actor;
use runtime::exception::raw::Throw;
use runtime::value::raw::Value;
use rustc_hash::FxHashMap;

use crate::class::{Class, Sort};
use crate::class_file::Definition;
use crate::crossing::{self, Attempt, Crossing, Failure, cross};
use crate::jvm;
use crate::members::{self, Signature};
use crate::proxies::Export;
use crate::wrappers::Object;

const OBJECT: &str = "Ljava/lang/Object;";

/// A method of an interface or of `Object`.
struct Callback {
    signature: Signature,
    selector: Symbol,
    result: &'static Class,
    /// Whether it belongs to an `EventListener`, answers nothing and declares no exception.
    is_event: bool,
}

/// What Java passed to a handler.
struct Call<T> {
    export: Arc<Export>,
    callback: &'static Callback,
    /// The proxy, the `Method` and the array of arguments.
    operands: [T; 3],
}

/// A result, or an exception to throw.
type Answer<T> = std::result::Result<T, T>;

/// A Java thread that waits for a turn's answer.
#[derive(Clone)]
pub struct Caller {
    answer: mpsc::Sender<Answer<GlobalRef>>,
    result: &'static Class,
}

/// Defines the exception that carries an unwinding.
pub fn define_unwinding(env: &mut JNIEnv, loader: &JObject) -> Result<GlobalRef> {
    let definition = Definition {
        name: "AmbientTalkException",
        parent: Some("java/lang/RuntimeException"),
        fields: &[("unwinding", OBJECT)],
        ..Definition::default()
    };
    // SAFETY: it has no methods.
    unsafe { definition.define(env, loader) }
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
        let is_event = result.sort == Sort::Primitive(Primitive::Void)
            && env.is_assignable_from(&signature.owner.reference, "java/util/EventListener")?
            && Class::each_asked(env, method, "getExceptionTypes")?.is_empty();
        let selector = members::selector(&signature.name);
        let callback = Callback { signature, selector, result, is_event };
        Ok(KNOWN.write().entry(id).or_insert_with(|| Box::leak(Box::new(callback))))
    }
}

/// `InvocationHandler.invoke`.
pub extern "system" fn invoke<'env>(
    mut env: JNIEnv<'env>,
    handler: JObject<'env>,
    proxy: JObject<'env>,
    method: JObject<'env>,
    arguments: JObject<'env>,
) -> JObject<'env> {
    match dispatch(&mut env, &handler, [proxy, method, arguments]) {
        Ok(Ok(result)) => return result,
        Ok(Err(exception)) => _ = env.throw(JThrowable::from(exception)),
        Err(_) if env.exception_check().unwrap_or(true) => {}
        Err(error) => _ = env.throw_new("java/lang/IllegalStateException", error.to_string()),
    }
    JObject::null()
}

fn refusal<'env>(env: &mut JNIEnv<'env>, reason: &str) -> Result<Answer<JObject<'env>>> {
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
    let call = Call { export, callback: Callback::of(env, &operands[1])?, operands };
    let direct = crossing::with_caller(|caller| {
        let (vm, window) =
            caller.filter(|(vm, _)| Arc::ptr_eq(vm.current_actor(), &call.export.owner))?;
        // SAFETY: the copy makes references in the same frame, and `env` is not used meanwhile.
        let mut crossing = Crossing { vm, window, env: unsafe { env.unsafe_clone() }, jvm };
        let result = crossing.perform(&call);
        let answer = crossing.answer(result, call.callback.result);
        crossing.vm.runtime.console.flush();
        Some(answer)
    });
    match direct {
        Some(answer) => answer,
        // Two actors that waited for each other would never go on.
        None if crossing::is_worker() && !call.callback.is_event => {
            refusal(env, "an actor cannot call another actor's object through Java")
        }
        None => post(env, call),
    }
}

/// Makes `turn` a turn of `actor`.
fn run(actor: &Arc<Actor>, turn: impl FnOnce(&mut Crossing) -> Attempt<Value> + Send + 'static) {
    // SAFETY: a crossing keeps its values in handles while Java or AmbientTalk code runs.
    unsafe { actor.run_raw(move |vm, window| cross(vm, window, turn)) }
}

/// Makes `call` a turn of its actor.
fn post<'env>(env: &mut JNIEnv<'env>, call: Call<JObject>) -> Result<Answer<JObject<'env>>> {
    let Call { export, callback, operands } = call;
    let [proxy, method, arguments] = operands.map(|operand| env.new_global_ref(operand));
    let (owner, operands) = (export.owner.clone(), [proxy?, method?, arguments?]);
    let call = Call { export, callback, operands };
    if callback.is_event {
        run(&owner, move |crossing| crossing.perform(&call));
        return Ok(Ok(JObject::null()));
    }
    let (answer, answered) = mpsc::channel();
    let caller = Caller { answer, result: callback.result };
    run(&owner, move |crossing| match crossing.perform(&call) {
        Ok(result) if caller.result.sort != Sort::Primitive(Primitive::Void) => {
            let caller = crossing.vm.heap.foreign(caller);
            Ok(crossing.ask(sym!("reply"), &[result, caller])?)
        }
        result => crossing.reply(&caller, result),
    });
    match answered.recv() {
        Ok(Ok(result)) => env.new_local_ref(&result).map(Ok),
        Ok(Err(exception)) => env.new_local_ref(&exception).map(Err),
        Err(_) => refusal(env, "the actor has dropped this call without an answer"),
    }
}

impl<'env> Crossing<'_, 'env> {
    fn perform<'a>(&mut self, call: &Call<impl AsRef<JObject<'a>>>) -> Attempt<Value> {
        let Callback { signature, selector, .. } = call.callback;
        let is_basic = signature.owner.sort == Sort::Object;
        if !is_basic && !signature.is_abstract() {
            let receiver = call.export.value(self.vm);
            if self.ask(sym!("overrides"), &[receiver, (*selector).into()])? != Value::TRUE {
                return self.perform_default(call.operands.each_ref().map(AsRef::as_ref));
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
        let function = if is_basic { sym!("performBasic") } else { sym!("perform") };
        Ok(self.ask(function, &[receiver, (*selector).into(), arguments, is_only_method.into()])?)
    }

    fn perform_default(&mut self, operands: [&JObject; 3]) -> Attempt<Value> {
        let descriptor = format!("({OBJECT}Ljava/lang/reflect/Method;[{OBJECT}){OBJECT}");
        let (class, operands) = ("java/lang/reflect/InvocationHandler", operands.map(JValue::from));
        let result =
            self.lend(|env| env.call_static_method(class, "invokeDefault", descriptor, &operands))?;
        self.value_from(result)
    }

    /// Lets a waiting thread go on.
    pub fn reply(&mut self, caller: &Caller, result: Attempt<Value>) -> Attempt<Value> {
        let answer = match self.answer(result, caller.result)? {
            Ok(result) => Ok(self.env.new_global_ref(result)?),
            Err(exception) => Err(self.env.new_global_ref(exception)?),
        };
        self.vm.runtime.console.flush();
        // The thread may have been stopped meanwhile.
        _ = caller.answer.send(answer);
        Ok(Value::NIL)
    }

    fn answer(
        &mut self,
        result: Attempt<Value>,
        target: &'static Class,
    ) -> Result<Answer<JObject<'env>>> {
        match result.and_then(|value| self.convert_boxed(value, target)) {
            Ok(object) => Ok(Ok(object)),
            Err(Failure::Java(_)) => self.catch().map(Err),
            Err(Failure::Raised(_)) => match self.suspend_unwinding() {
                Ok(exception) => Ok(Err(exception)),
                Err(Failure::Java(error)) => Err(error),
                Err(Failure::Raised(_)) => refusal(&mut self.env, "the actor has failed"),
            },
        }
    }

    /// Ends the actor's unwinding, and answers the Java exception that takes its place.
    fn suspend_unwinding(&mut self) -> Attempt<JObject<'env>> {
        let parts = [std::mem::take(&mut self.vm.thrown), std::mem::take(&mut self.vm.token)];
        let unwinding = self.vm.heap.table(&parts);
        let unwinding = self.proxy(unwinding, None)?;
        // Describing it fails when the stack is full, which must not hide the first exception.
        let shown = self.ask(sym!("throwableFor"), &parts).unwrap_or_default();
        if let Some(object) = Object::of(shown)
            && self.env.is_instance_of(&object.reference, "java/lang/Throwable")?
        {
            return Ok(self.env.new_local_ref(&object.reference)?);
        }
        let message =
            self.env.new_string(self.vm.heap.read_text(&shown).unwrap_or("an exception"))?;
        let constructor = self.env.get_method_id(
            "java/lang/RuntimeException",
            "<init>",
            "(Ljava/lang/String;)V",
        )?;
        let arguments = [JValue::from(&message).as_jni()];
        // SAFETY: the constructor is the superclass's, and takes a string.
        let exception =
            unsafe { self.env.new_object_unchecked(&self.jvm.unwinding, constructor, &arguments) }?;
        self.env.set_field(&exception, "unwinding", OBJECT, (&unwinding).into())?;
        Ok(exception)
    }

    /// Goes on with the unwinding that `exception` carries, if it is this actor's.
    pub fn resume_unwinding(&mut self, exception: &JObject) -> Attempt<Option<Throw>> {
        if !self.env.is_instance_of(exception, &self.jvm.unwinding)? {
            return Ok(None);
        }
        let unwinding = self.env.get_field(exception, "unwinding", OBJECT)?;
        Ok(match self.value_from(unwinding)?.as_table() {
            Some(&[thrown, token]) => Some(self.vm.throw(thrown, token)),
            _ => None,
        })
    }
}
