//! Copying a `Serializable` object for another actor.
//!
//! Java's own serialization makes the bytes. The AmbientTalk values inside the object are left out
//! of them and travel beside them, so they are passed by the usual rule.

use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JByteArray, JObject, JValue};
use runtime::tag::Builtin;
use runtime::value::raw::Value;

use crate::class::{Class, Sort};
use crate::class_file::{Definition, PUBLIC};
use crate::crossing::{Attempt, Crossing};
use crate::wrappers::Object;
use crate::{jvm, original};

const LIST: &str = "Ljava/util/ArrayList;";
const SUBSTITUTION: &str = "(Ljava/lang/Object;)Ljava/lang/Object;";

/// Object streams that swap proxies and placeholders. Each has a list of the proxies.
pub struct Streams {
    writer: GlobalRef,
    reader: GlobalRef,
    placeholder: GlobalRef,
}

/// Whether `object` stands for an AmbientTalk value. A symbol could be serialized, but a VM of the
/// first release has no class to read it with.
fn travels_beside(env: &mut JNIEnv, object: &JObject) -> Result<bool> {
    let class = Class::of_object(env, object)?;
    if class.sort == Sort::Proxy {
        return Ok(jvm::get().proxies.export(env, object)?.is_some());
    }
    Ok(class.is_original && env.is_instance_of(object, original::SYMBOL)?)
}

extern "system" fn replace<'env>(
    mut env: JNIEnv<'env>,
    stream: JObject,
    object: JObject<'env>,
) -> JObject<'env> {
    let replace = |env: &mut JNIEnv<'env>| {
        let jvm = jvm::get();
        if object.is_null() || !travels_beside(env, &object)? {
            return Ok(object);
        }
        let proxies = env.get_field(&stream, "proxies", LIST)?.l()?;
        let index = env.call_method(&proxies, "size", "()I", &[])?;
        env.call_method(&proxies, "add", "(Ljava/lang/Object;)Z", &[(&object).into()])?;
        let placeholder = env.alloc_object(&jvm.streams.placeholder)?;
        env.set_field(&placeholder, "index", "I", index.borrow()).map(|()| placeholder)
    };
    // After a failure, Java throws the pending exception.
    replace(&mut env).unwrap_or_default()
}

extern "system" fn resolve<'env>(
    mut env: JNIEnv<'env>,
    stream: JObject,
    object: JObject<'env>,
) -> JObject<'env> {
    let resolve = |env: &mut JNIEnv<'env>| {
        if object.is_null() || !env.is_instance_of(&object, &jvm::get().streams.placeholder)? {
            return Ok(object);
        }
        let proxies = env.get_field(&stream, "proxies", LIST)?.l()?;
        let index = env.get_field(&object, "index", "I")?;
        env.call_method(&proxies, "get", "(I)Ljava/lang/Object;", &[index.borrow()])?.l()
    };
    resolve(&mut env).unwrap_or_default()
}

impl Streams {
    pub fn new(env: &mut JNIEnv, loader: &JObject) -> Result<Streams> {
        let mut stream = |name, parent, method, function| {
            let (fields, methods) =
                (&[("proxies", LIST)], &[(PUBLIC, method, SUBSTITUTION, function)]);
            let definition =
                Definition { name, parent: Some(parent), interfaces: &[], fields, methods };
            // SAFETY: both functions take an object and answer one.
            unsafe { definition.define(env, loader) }
        };
        let writer =
            stream("Writer", "java/io/ObjectOutputStream", "replaceObject", replace as *mut _)?;
        let reader =
            stream("Reader", "java/io/ObjectInputStream", "resolveObject", resolve as *mut _)?;
        let definition = Definition {
            name: "Placeholder",
            interfaces: &["java/io/Serializable"],
            fields: &[("index", "I")],
            ..Definition::default()
        };
        // SAFETY: it has no methods.
        Ok(Streams { writer, reader, placeholder: unsafe { definition.define(env, loader) }? })
    }
}

/// Opens a stream of `class` on `bytes`. `direction` is `Input` or `Output`.
fn open<'env>(
    env: &mut JNIEnv<'env>,
    class: &GlobalRef,
    direction: &str,
    bytes: &JObject,
    proxies: &JObject,
) -> Result<JObject<'env>> {
    let (parent, descriptor) =
        (format!("java/io/Object{direction}Stream"), format!("(Ljava/io/{direction}Stream;)V"));
    let constructor = env.get_method_id(parent, "<init>", descriptor)?;
    // SAFETY: the constructor is the superclass's, and takes a stream of this direction.
    let stream =
        unsafe { env.new_object_unchecked(class, constructor, &[JValue::from(bytes).as_jni()]) }?;
    env.set_field(&stream, "proxies", LIST, proxies.into())?;
    let enable = if direction == "Input" { "enableResolveObject" } else { "enableReplaceObject" };
    env.call_method(&stream, enable, "(Z)Z", &[true.into()])?;
    Ok(stream)
}

impl Crossing<'_, '_> {
    /// Answers `[bytes, values, interfaces]`. The bytes are the characters of a text.
    pub fn serialize(&mut self, object: &Object) -> Attempt<Value> {
        let env = &mut self.env;
        let buffer = env.new_object("java/io/ByteArrayOutputStream", "()V", &[])?;
        let proxies = env.new_object("java/util/ArrayList", "()V", &[])?;
        let stream = open(env, &self.jvm.streams.writer, "Output", &buffer, &proxies)?;
        let written = self.lend(|env| {
            env.call_method(
                &stream,
                "writeObject",
                "(Ljava/lang/Object;)V",
                &[(&object.reference).into()],
            )?;
            env.call_method(&stream, "flush", "()V", &[])
        });
        if written.is_err() {
            let problem = self.catch()?;
            let problem = jvm::ask_text(&mut self.env, &problem, "toString")?;
            let message =
                format!("cannot copy a {} to another actor: {problem}", object.class.name);
            return self.fail(Builtin::IOProblem, message);
        }
        let (env, jvm) = (&mut self.env, self.jvm);
        let bytes = JByteArray::from(env.call_method(&buffer, "toByteArray", "()[B", &[])?.l()?);
        let bytes: String = env.convert_byte_array(bytes)?.into_iter().map(char::from).collect();
        self.vm.check_text_size(bytes.len())?;
        let left_out = jvm::ask_each(env, &proxies, "toArray", "java/lang/Object", |env, own| {
            if env.is_instance_of(own, original::SYMBOL)? {
                return Ok((env.new_global_ref(own)?, None));
            }
            let interface = jvm.proxies.export(env, own)?.and_then(|export| export.interface);
            Ok((env.new_global_ref(own)?, interface))
        })?;
        self.build_table(3, |this, part| match part {
            0 => Ok(this.vm.heap.text(&bytes)),
            1 => this.build_table(left_out.len(), |this, index| this.value_of(&left_out[index].0)),
            _ => this.build_table(left_out.len(), |this, index| match left_out[index].1 {
                Some(interface) => this.wrap_class(interface),
                None => Ok(Value::NIL),
            }),
        })
    }

    /// The inverse of [`Crossing::serialize`].
    pub fn deserialize(&mut self, [bytes, values, interfaces]: [Value; 3]) -> Attempt<Value> {
        let bytes: Vec<u8> = self.vm.text(&bytes)?.chars().map(|byte| byte as u8).collect();
        let proxies = self.env.new_object("java/util/ArrayList", "()V", &[])?;
        for (value, interface) in self.vm.table(&values)?.iter().zip(self.vm.table(&interfaces)?) {
            self.framed(|this| {
                let proxy = match Object::of(*interface).and_then(|own| own.described) {
                    None if value.as_symbol().is_some() => this.symbol(*value)?,
                    interface => this.proxy(*value, interface)?,
                };
                this.env.call_method(
                    &proxies,
                    "add",
                    "(Ljava/lang/Object;)Z",
                    &[(&proxy).into()],
                )?;
                Ok(())
            })?;
        }
        let env = &mut self.env;
        let bytes = env.byte_array_from_slice(&bytes)?;
        let buffer = env.new_object("java/io/ByteArrayInputStream", "([B)V", &[(&bytes).into()])?;
        let stream = open(env, &self.jvm.streams.reader, "Input", &buffer, &proxies)?;
        let copy = self.lend(|env| jvm::ask(env, &stream, "readObject", "java/lang/Object"))?;
        match Class::of_object(&mut self.env, &copy)? {
            class @ Class { sort: Sort::Boxed(_), .. } => self.wrap(&copy, class),
            _ => self.value_of(&copy),
        }
    }
}
