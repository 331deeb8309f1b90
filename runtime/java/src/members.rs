//! The public members of a class, by selector.
//!
//! Names are listed at the first use of a class, and a method's signatures at its own first use.

use std::sync::OnceLock;

use frontend::{Symbol, sym};
use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JObject};
use rustc_hash::FxHashMap;

use crate::class::{CLASS, Class, Sort};
use crate::overloads::Overloads;
use crate::{jvm, original};

const STATIC: i32 = 0x8;
const FINAL: i32 = 0x10;
const BRIDGE: i32 = 0x40;
const VARIABLE_ARITY: i32 = 0x80;
const ABSTRACT: i32 = 0x400;

/// How a Java name spells the characters of an operator.
const OPERATORS: [(&str, &str); 12] = [
    ("_oppls_", "+"),
    ("_opmns_", "-"),
    ("_optms_", "*"),
    ("_opdiv_", "/"),
    ("_opbsl_", "\\"),
    ("_opnot_", "!"),
    ("_opgtx_", ">"),
    ("_opltx_", "<"),
    ("_opeql_", "="),
    ("_optil_", "~"),
    ("_opque_", "?"),
    ("_oprem_", "%"),
];

/// The selector of the Java method `name`: `at_put_` is `at:put:`, and `_oppls_` is `+`.
pub fn selector(name: &str) -> Symbol {
    if !name.ends_with('_') {
        return Symbol::new(name);
    }
    let spelt =
        OPERATORS.iter().fold(name.to_owned(), |name, (code, sign)| name.replace(code, sign));
    Symbol::new(&spelt.replace('_', ":"))
}

/// The modifiers of a class or member.
fn modifiers(env: &mut JNIEnv, object: &JObject) -> Result<i32> {
    env.call_method(object, "getModifiers", "()I", &[])?.i()
}

/// The members of a class.
#[derive(Default)]
pub struct Members {
    instance: Side,
    /// With `new` and the nested classes.
    statics: Side,
    /// How many abstract methods it has, with those that repeat a method of `Object`.
    pub abstract_methods: usize,
}

/// The static members of a class, or the others.
#[derive(Default)]
pub struct Side {
    pub methods: FxHashMap<Symbol, Method>,
    pub fields: FxHashMap<Symbol, Field>,
    pub classes: FxHashMap<Symbol, GlobalRef>,
}

/// What a selector means.
#[derive(Clone, Copy)]
pub enum Member {
    Method(&'static Method),
    Field(&'static Field),
    Mutator(&'static Field),
    Class(&'static GlobalRef),
}

/// The methods of one name, or the constructors.
#[derive(Default)]
pub struct Method {
    reflected: Vec<GlobalRef>,
    overloads: OnceLock<Overloads>,
}

/// A field.
pub struct Field {
    pub reflected: GlobalRef,
    is_final: bool,
    pub resolved: OnceLock<crate::invoke::FieldAccess>,
}

/// One method or constructor.
pub struct Signature {
    pub name: String,
    pub owner: &'static Class,
    pub parameters: Vec<&'static Class>,
    /// A constructor has none.
    pub result: Option<&'static Class>,
    /// The generic types that need [views](crate::original::view): the parameters', then the result's.
    views: Vec<Option<GlobalRef>>,
    modifiers: i32,
    pub id: jni::objects::JMethodID,
}

impl Members {
    /// Asks the JVM.
    pub fn list(env: &mut JNIEnv, class: &'static Class) -> Result<Members> {
        let (mut members, mut abstracts, own) = (Members::default(), Vec::new(), &class.reference);
        jvm::ask_each(env, own, "getMethods", "java/lang/reflect/Method", |env, method| {
            let (name, modifiers) =
                (jvm::ask_text(env, method, "getName")?, modifiers(env, method)?);
            if modifiers & ABSTRACT != 0 {
                let count = env.call_method(method, "getParameterCount", "()I", &[])?.i()?;
                abstracts.push((name.clone(), count));
            }
            let alike = members.side_for(modifiers).methods.entry(selector(&name)).or_default();
            alike.reflected.push(env.new_global_ref(method)?);
            Ok(())
        })?;
        abstracts.sort();
        abstracts.dedup();
        members.abstract_methods = abstracts.len();

        // A field comes before those that it hides.
        jvm::ask_each(env, own, "getFields", "java/lang/reflect/Field", |env, field| {
            let (name, modifiers) = (jvm::ask_text(env, field, "getName")?, modifiers(env, field)?);
            let (reflected, is_final) = (env.new_global_ref(field)?, modifiers & FINAL != 0);
            let field = Field { reflected, is_final, resolved: OnceLock::new() };
            members.side_for(modifiers).fields.entry(Symbol::new(&name)).or_insert(field);
            Ok(())
        })?;
        jvm::ask_each(env, own, "getClasses", CLASS, |env, nested| {
            let name = Symbol::new(&jvm::ask_text(env, nested, "getSimpleName")?);
            members.statics.classes.entry(name).or_insert(env.new_global_ref(nested)?);
            Ok(())
        })?;

        let mut constructors = Method::default();
        if class.sort != Sort::Interface && modifiers(env, own)? & ABSTRACT == 0 {
            let element = "java/lang/reflect/Constructor";
            constructors.reflected =
                jvm::ask_each(env, own, "getConstructors", element, |env, one| {
                    env.new_global_ref(one)
                })?;
        }
        members.statics.methods.insert(sym!("new"), constructors);
        Ok(members)
    }

    fn side_for(&mut self, modifiers: i32) -> &mut Side {
        if modifiers & STATIC == 0 { &mut self.instance } else { &mut self.statics }
    }

    /// The static members, or the others.
    pub fn side(&self, is_static: bool) -> &Side {
        if is_static { &self.statics } else { &self.instance }
    }
}

impl Side {
    /// What `selector` means. Java lets a field and a method have one name.
    pub fn find(&'static self, selector: Symbol, prefers_field: bool) -> Option<Member> {
        let method = || self.methods.get(&selector).map(Member::Method);
        let field = || self.fields.get(&selector).map(Member::Field);
        let mutable = || self.fields.get(&selector.assigned()?).filter(|field| !field.is_final);
        let found = if prefers_field { field().or_else(method) } else { method().or_else(field) };
        found
            .or_else(|| self.classes.get(&selector).map(Member::Class))
            .or_else(|| mutable().map(Member::Mutator))
    }
}

impl Method {
    /// Its signatures.
    pub fn overloads(&self, env: &mut JNIEnv) -> Result<&Overloads> {
        if let Some(overloads) = self.overloads.get() {
            return Ok(overloads);
        }
        let signatures = (self.reflected.iter())
            .map(|reflected| env.with_local_frame(16, |env| Signature::read(env, reflected)))
            .collect::<Result<_>>()?;
        Ok(self.overloads.get_or_init(|| Overloads::new(signatures)))
    }
}

impl Signature {
    /// Reads a `java.lang.reflect.Method` or `Constructor`.
    pub fn read(env: &mut JNIEnv, reflected: &JObject) -> Result<Signature> {
        let is_method = env.is_instance_of(reflected, "java/lang/reflect/Method")?;
        let owner = Class::asked(env, reflected, "getDeclaringClass")?;
        Ok(Signature {
            name: jvm::ask_text(env, reflected, "getName")?,
            owner,
            views: original::views_needed(env, owner, reflected)?,
            parameters: Class::each_asked(env, reflected, "getParameterTypes")?,
            result: is_method.then(|| Class::asked(env, reflected, "getReturnType")).transpose()?,
            modifiers: modifiers(env, reflected)?,
            id: method_id(env, reflected)?,
        })
    }

    /// The generic type of a parameter, if its argument must be passed as a view.
    pub fn parameter_view(&self, index: usize) -> Option<&GlobalRef> {
        self.views.get(index)?.as_ref()
    }

    /// The same for its result.
    pub fn result_view(&self) -> Option<&GlobalRef> {
        self.views.last()?.as_ref()
    }

    pub fn is_static(&self) -> bool {
        self.modifiers & STATIC != 0
    }

    pub fn is_abstract(&self) -> bool {
        self.modifiers & ABSTRACT != 0
    }

    /// Whether the compiler made it, to pass calls on to another method.
    pub fn is_bridge(&self) -> bool {
        self.result.is_some() && self.modifiers & BRIDGE != 0
    }

    /// The type of the trailing arguments, if it takes any number of them.
    pub fn rest(&self) -> Option<&'static Class> {
        match self.parameters.last()?.sort {
            Sort::Array(element) if self.modifiers & VARIABLE_ARITY != 0 => Some(element),
            _ => None,
        }
    }
}

impl std::fmt::Display for Signature {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut types: Vec<String> = self.parameters.iter().map(|own| own.name.clone()).collect();
        if let (Some(last), Some(element)) = (types.last_mut(), self.rest()) {
            *last = format!("{}...", element.name);
        }
        write!(f, "{}({})", self.name, types.join(", "))
    }
}

/// JNI's name for a `java.lang.reflect.Method` or `Constructor`. It initializes their class.
pub fn method_id(env: &JNIEnv, reflected: &JObject) -> Result<jni::objects::JMethodID> {
    let raw = env.get_raw();
    // SAFETY: `raw` is this thread's interface, and the identifier is used only if it is not null.
    unsafe {
        let id = (**raw).FromReflectedMethod.map(|convert| convert(raw, reflected.as_raw()));
        let id = id.filter(|id| !id.is_null()).ok_or(jni::errors::Error::JavaException)?;
        Ok(jni::objects::JMethodID::from_raw(id))
    }
}
