//! Starting the JVM, attaching threads to it, and the parts of it that the bridge uses often.

use std::sync::OnceLock;

use jni::errors::Result;
use jni::objects::{
    GlobalRef, JClass, JFieldID, JObject, JObjectArray, JStaticMethodID, JValue, JValueOwned,
};
use jni::signature::{Primitive, ReturnType};
use jni::{JNIEnv, JavaVM};
use parking_lot::Mutex;

use crate::installation::{ADVICE, Installation};
use crate::{crossing, exceptions, jar, launch, lifeline, proxies, serialization};

const OLDEST_VERSION: i32 = 17;

/// Each primitive type, with the name of its box.
pub const PRIMITIVES: [(Primitive, &str); 8] = [
    (Primitive::Boolean, "java.lang.Boolean"),
    (Primitive::Byte, "java.lang.Byte"),
    (Primitive::Char, "java.lang.Character"),
    (Primitive::Double, "java.lang.Double"),
    (Primitive::Float, "java.lang.Float"),
    (Primitive::Int, "java.lang.Integer"),
    (Primitive::Long, "java.lang.Long"),
    (Primitive::Short, "java.lang.Short"),
];

/// The running JVM. A process can have only one, and it never ends.
pub struct Jvm {
    pub machine: JavaVM,
    /// The loader of the class path.
    pub loader: GlobalRef,
    /// The `Thread` objects of the runtime's own threads.
    pub own_threads: Mutex<Vec<GlobalRef>>,
    pub entrance: crossing::Entrance,
    pub proxies: proxies::Proxies,
    pub unwinding: GlobalRef,
    pub streams: serialization::Streams,
    identity_hash: (GlobalRef, JStaticMethodID),
    /// In the order of [`PRIMITIVES`].
    boxes: Vec<BoxClass>,
}

struct BoxClass {
    primitive: Primitive,
    class: GlobalRef,
    value_of: JStaticMethodID,
    value: JFieldID,
}

static JVM: OnceLock<std::result::Result<Jvm, String>> = OnceLock::new();

/// The JVM, which the first call starts. The error is a message for the programmer.
pub fn start() -> std::result::Result<&'static Jvm, &'static str> {
    JVM.get_or_init(Jvm::start).as_ref().map_err(String::as_str)
}

/// The JVM, for code that only runs once it has started.
pub fn get() -> &'static Jvm {
    JVM.wait().as_ref().expect("the JVM has started")
}

impl Jvm {
    fn start() -> std::result::Result<Jvm, String> {
        let Installation { home, library } = Installation::find()?;
        let failed = |problem: String| {
            format!("cannot use the Java in {}, because {problem}", home.display())
        };
        let machine = launch::create(&library).map_err(failed)?;
        let jvm = Jvm::prepare(machine)
            .map_err(|error| failed(launch::explain(&format!("it cannot be set up ({error})"))))?
            .ok_or_else(|| failed(format!("it is too old: {ADVICE}")))?;
        lifeline::start().map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(jvm)
    }

    fn prepare(machine: JavaVM) -> Result<Option<Jvm>> {
        // SAFETY: the pointer is that of a running JVM.
        let handle = unsafe { JavaVM::from_raw(machine.get_java_vm_pointer()) }?;
        handle.attach_current_thread_permanently()?.with_local_frame(64, |env| {
            let name = env.new_string("java.specification.version")?;
            let descriptor = "(Ljava/lang/String;)Ljava/lang/String;";
            let system = find(env, "java/lang/System")?;
            let version =
                env.call_static_method(&system, "getProperty", descriptor, &[(&name).into()])?;
            if string(env, &version.l()?)?.parse().unwrap_or(0) < OLDEST_VERSION {
                return Ok(None);
            }
            jar::define(env)?;
            let descriptor = "()Ljava/lang/ClassLoader;";
            let loader = env
                .call_static_method(
                    "java/lang/ClassLoader",
                    "getSystemClassLoader",
                    descriptor,
                    &[],
                )?
                .l()?;
            let hash =
                env.get_static_method_id(&system, "identityHashCode", "(Ljava/lang/Object;)I")?;
            let boxes =
                PRIMITIVES.iter().map(|&(primitive, name)| BoxClass::new(env, primitive, name));
            Ok(Some(Jvm {
                boxes: boxes.collect::<Result<_>>()?,
                machine,
                own_threads: Mutex::new(vec![adopt_thread(env, &loader)?]),
                entrance: crossing::Entrance::new(env, &loader)?,
                proxies: proxies::Proxies::new(env, &loader)?,
                unwinding: exceptions::define_unwinding(env, &loader)?,
                streams: serialization::Streams::new(env, &loader)?,
                identity_hash: (system, hash),
                loader: env.new_global_ref(loader)?,
            }))
        })
    }

    /// The calling thread's interface to the JVM. It is not attached as a daemon, because the
    /// threads that a program starts would inherit that.
    pub fn env(&self) -> Result<JNIEnv<'_>> {
        self.machine.get_env().or_else(|_| {
            let mut own_threads = self.own_threads.lock();
            let mut env = self.machine.attach_current_thread_permanently()?;
            own_threads.push(env.with_local_frame(4, |env| adopt_thread(env, &self.loader))?);
            Ok(env)
        })
    }

    /// `System.identityHashCode`.
    pub fn identity_hash(&self, env: &mut JNIEnv, object: &JObject) -> Result<u32> {
        let (system, method) = &self.identity_hash;
        let (int, object) = (ReturnType::Primitive(Primitive::Int), JValue::from(object).as_jni());
        // SAFETY: the method is `System`'s, takes an object and answers an int.
        let hash = unsafe { env.call_static_method_unchecked(system, method, int, &[object]) }?;
        hash.i().map(i32::cast_unsigned)
    }

    /// The class of the boxes of `primitive`, which is not `void`.
    pub fn box_class(&self, primitive: Primitive) -> &GlobalRef {
        &self.box_of(primitive).class
    }

    fn box_of(&self, primitive: Primitive) -> &BoxClass {
        self.boxes.iter().find(|own| own.primitive == primitive).expect("only void has no box")
    }

    /// `value` as an object. Void becomes null.
    pub fn boxed<'a>(&self, env: &mut JNIEnv<'a>, value: JValueOwned<'a>) -> Result<JObject<'a>> {
        let BoxClass { class, value_of, .. } = match value.primitive_type() {
            None => return value.l(),
            Some(Primitive::Void) => return Ok(JObject::null()),
            Some(primitive) => self.box_of(primitive),
        };
        let arguments = [value.as_jni()];
        // SAFETY: the method is the class's, takes this primitive type and answers an object.
        unsafe {
            env.call_static_method_unchecked(class, value_of, ReturnType::Object, &arguments)
        }?
        .l()
    }

    /// The contents of `object`, which is a box of `primitive`.
    pub fn unboxed<'a>(
        &self,
        env: &mut JNIEnv<'a>,
        object: &JObject,
        primitive: Primitive,
    ) -> Result<JValueOwned<'a>> {
        env.get_field_unchecked(
            object,
            self.box_of(primitive).value,
            ReturnType::Primitive(primitive),
        )
    }
}

impl BoxClass {
    fn new(env: &mut JNIEnv, primitive: Primitive, name: &str) -> Result<BoxClass> {
        let name = name.replace('.', "/");
        let class = find(env, &name)?;
        let value_of =
            env.get_static_method_id(&class, "valueOf", format!("({primitive})L{name};"))?;
        let value = env.get_field_id(&class, "value", primitive.to_string())?;
        Ok(BoxClass { primitive, class, value_of, value })
    }
}

/// Gives the calling thread the class loader that one started by Java has, and answers it.
fn adopt_thread(env: &mut JNIEnv, loader: &JObject) -> Result<GlobalRef> {
    let thread = current_thread(env)?;
    let descriptor = "(Ljava/lang/ClassLoader;)V";
    env.call_method(&thread, "setContextClassLoader", descriptor, &[loader.into()])?;
    env.new_global_ref(thread)
}

/// `Thread.currentThread`.
pub fn current_thread<'a>(env: &mut JNIEnv<'a>) -> Result<JObject<'a>> {
    env.call_static_method("java/lang/Thread", "currentThread", "()Ljava/lang/Thread;", &[])?.l()
}

/// A class of the JDK or of the bridge.
pub fn find(env: &mut JNIEnv, name: &str) -> Result<GlobalRef> {
    let class = env.find_class(name)?;
    env.new_global_ref(class)
}

/// `object`, which is a class.
pub fn as_class<'a, 'b>(object: &'a JObject<'b>) -> &'a JClass<'b> {
    object.into()
}

/// The characters of `object`, which is a `String` or null. Half a surrogate pair becomes U+FFFD.
pub fn string(env: &JNIEnv, object: &JObject) -> Result<String> {
    let (raw, string) = (env.get_raw(), object.as_raw());
    // SAFETY: `raw` is this thread's interface.
    let functions = unsafe { ((**raw).GetStringLength, (**raw).GetStringRegion) };
    let ((Some(length_of), Some(copy)), false) = (functions, string.is_null()) else {
        return Err(jni::errors::Error::NullPtr("a string"));
    };
    // SAFETY: callers pass what a method or field of the type `String` gave them, and the buffer
    // has room for all of it.
    let units = unsafe {
        let length = length_of(raw, string);
        let mut units = vec![0; length as usize];
        copy(raw, string, 0, length, units.as_mut_ptr());
        units
    };
    Ok(String::from_utf16_lossy(&units))
}

/// The answer of a method without parameters, whose result is of the class `result`.
pub fn ask<'a>(
    env: &mut JNIEnv<'a>,
    object: &JObject,
    method: &str,
    result: &str,
) -> Result<JObject<'a>> {
    env.call_method(object, method, format!("()L{result};"), &[])?.l()
}

/// The answer of a method without parameters that answers a `String`.
pub fn ask_text(env: &mut JNIEnv, object: &JObject, method: &str) -> Result<String> {
    let text = ask(env, object, method, "java/lang/String")?;
    string(env, &env.auto_local(text))
}

/// The answer of a method without parameters that answers a boolean.
pub fn ask_whether(env: &mut JNIEnv, object: &JObject, method: &str) -> Result<bool> {
    env.call_method(object, method, "()Z", &[])?.z()
}

/// What `read` makes of each element, when a method without parameters answers an array of the
/// class `element`.
pub fn ask_each<T>(
    env: &mut JNIEnv,
    object: &JObject,
    method: &str,
    element: &str,
    mut read: impl FnMut(&mut JNIEnv, &JObject) -> Result<T>,
) -> Result<Vec<T>> {
    let array = env.call_method(object, method, format!("()[L{element};"), &[])?.l()?;
    let array = env.auto_local(JObjectArray::from(array));
    let length = env.get_array_length(&*array)?;
    let read_at = |index| {
        env.with_local_frame(16, |env| {
            let element = env.get_object_array_element(&array, index)?;
            read(env, &element)
        })
    };
    (0..length).map(read_at).collect()
}
