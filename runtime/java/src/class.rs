//! What is known about each Java class. All actors share it, and it is never freed.

use std::sync::{LazyLock, OnceLock};

use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JObject};
use jni::signature::{Primitive, ReturnType};
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::jar;
use crate::jvm::{self, PRIMITIVES, as_class};
use crate::members::Members;

/// The name of `java.lang.Class` in descriptors.
pub const CLASS: &str = "java/lang/Class";

/// The distinctions among classes that conversion makes.
#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Primitive(Primitive),
    Boxed(Primitive),
    String,
    /// With the type of the elements.
    Array(&'static Class),
    Interface,
    /// `java.lang.Object` itself.
    Object,
    /// `java.lang.Class`.
    Class,
    /// A class that `java.lang.reflect.Proxy` has made.
    Proxy,
    Other,
}

/// A class, interface, array type or primitive type. There is one for each, so equality is identity.
pub struct Class {
    pub reference: GlobalRef,
    /// Its name as Java source has it.
    pub name: String,
    pub descriptor: String,
    pub sort: Sort,
    /// The identity hash of its `java.lang.Class`.
    pub hash: u32,
    /// Whether it is `ATObject` or a subtype, other than the class of a proxy.
    pub is_original: bool,
    /// Whether its instances become AmbientTalk values, by their `recipe()`.
    pub is_convertible: bool,
    members: OnceLock<Members>,
}

/// The classes, by their identity hash.
static CLASSES: LazyLock<RwLock<FxHashMap<u32, Vec<&'static Class>>>> =
    LazyLock::new(RwLock::default);

impl Class {
    /// The class that the `java.lang.Class` `object` describes.
    pub fn of(env: &mut JNIEnv, object: &JObject) -> Result<&'static Class> {
        let hash = jvm::get().identity_hash(env, object)?;
        let among = |env: &JNIEnv, classes: &[&'static Class]| {
            let is_same =
                |own: &&Class| env.is_same_object(&own.reference, object).unwrap_or(false);
            classes.iter().copied().find(is_same)
        };
        if let Some(known) = CLASSES.read().get(&hash).and_then(|classes| among(env, classes)) {
            return Ok(known);
        }
        let class = env.with_local_frame(16, |env| Class::describe(env, object, hash))?;
        let mut classes = CLASSES.write();
        let classes = classes.entry(hash).or_default();
        Ok(among(env, classes).unwrap_or_else(|| {
            let class = Box::leak(Box::new(class));
            classes.push(class);
            class
        }))
    }

    /// A class of the JDK or of the bridge, by its name in descriptors.
    pub fn named(env: &mut JNIEnv, name: &str) -> Result<&'static Class> {
        let class = env.find_class(name)?;
        let class = env.auto_local(class);
        Class::of(env, &class)
    }

    /// The class of `object`.
    pub fn of_object(env: &mut JNIEnv, object: &JObject) -> Result<&'static Class> {
        let class = env.auto_local(env.get_object_class(object)?);
        Class::of(env, &class)
    }

    /// The class that a method of `object` without parameters answers.
    pub fn asked(env: &mut JNIEnv, object: &JObject, method: &str) -> Result<&'static Class> {
        let class = jvm::ask(env, object, method, CLASS)?;
        Class::of(env, &class)
    }

    /// The classes that a method of `object` without parameters answers.
    pub fn each_asked(
        env: &mut JNIEnv,
        object: &JObject,
        method: &str,
    ) -> Result<Vec<&'static Class>> {
        jvm::ask_each(env, object, method, CLASS, Class::of)
    }

    fn describe(env: &mut JNIEnv, object: &JObject, hash: u32) -> Result<Class> {
        let name = jvm::ask_text(env, object, "getTypeName")?;
        let descriptor = jvm::ask_text(env, object, "descriptorString")?;
        let boxed = PRIMITIVES.iter().find(|(_, own)| *own == name);
        let sort = match &*name {
            "java.lang.Object" => Sort::Object,
            "java.lang.String" => Sort::String,
            "java.lang.Class" => Sort::Class,
            _ if let Some((primitive, _)) = boxed => Sort::Boxed(*primitive),
            _ if descriptor.starts_with('[') => {
                Sort::Array(Class::asked(env, object, "getComponentType")?)
            }
            _ if let Ok(ReturnType::Primitive(own)) = descriptor.parse() => Sort::Primitive(own),
            _ if jvm::ask_whether(env, object, "isInterface")? => Sort::Interface,
            _ if env.is_assignable_from(as_class(object), "java/lang/reflect/Proxy")? => {
                Sort::Proxy
            }
            _ => Sort::Other,
        };
        let reference = env.new_global_ref(object)?;
        let is_original =
            sort != Sort::Proxy && env.is_assignable_from(as_class(object), jar::AT_OBJECT)?;
        let is_convertible = env.is_assignable_from(as_class(object), jar::CONVERTIBLE)?;
        let members = OnceLock::new();
        Ok(Class { reference, name, descriptor, sort, hash, is_original, is_convertible, members })
    }

    /// Whether its instances are instances of `other`.
    pub fn extends(&self, env: &mut JNIEnv, other: &Class) -> Result<bool> {
        Ok(self == other || env.is_assignable_from(&self.reference, &other.reference)?)
    }

    /// The interfaces that it or a superclass names.
    pub fn interfaces(&'static self, env: &mut JNIEnv) -> Result<Vec<&'static Class>> {
        let mut interfaces = Class::each_asked(env, &self.reference, "getInterfaces")?;
        if let Some(parent) = env.get_superclass(&self.reference)? {
            for inherited in Class::of(env, &parent)?.interfaces(env)? {
                if !interfaces.contains(&inherited) {
                    interfaces.push(inherited);
                }
            }
        }
        Ok(interfaces)
    }

    /// How JNI is to answer a value of this type.
    pub fn return_type(&self) -> ReturnType {
        match self.sort {
            Sort::Primitive(primitive) => ReturnType::Primitive(primitive),
            _ => ReturnType::Object,
        }
    }

    /// Its members, if they have been listed.
    pub fn known_members(&self) -> Option<&Members> {
        self.members.get()
    }

    /// Its members. No lock is held while they are listed, since that can run Java code.
    pub fn members(&'static self, env: &mut JNIEnv) -> Result<&'static Members> {
        match self.members.get() {
            Some(members) => Ok(members),
            None => Members::list(env, self).map(|members| self.members.get_or_init(|| members)),
        }
    }
}

impl PartialEq for Class {
    fn eq(&self, other: &Class) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Class {}

impl std::hash::Hash for Class {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}
