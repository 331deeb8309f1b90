//! Values for Java code that is written against the classes of AmbientTalk 2.23.
//!
//! Where such code asks for an `ATObject` or a subtype, a text becomes a `NATText`, a table a
//! `NATTable` and so on. Any other value stays in its actor, behind a proxy. In the other direction,
//! each of those classes has a `recipe()` that `kernel/original.at` follows.

use std::sync::OnceLock;

use frontend::sym;
use jni::JNIEnv;
use jni::errors::{Error, Result};
use jni::objects::{GlobalRef, JClass, JObject, JObjectArray, JValueOwned};
use runtime::shape::Kind;
use runtime::value::raw::Value;
use rustc_hash::FxHashMap;

use crate::callbacks::{self, Answer, Expected};
use crate::class::{Class, Sort};
use crate::crossing::{self, Attempt, Crossing};
use crate::overloads::Form;
use crate::wrappers::Object;
use crate::{jar, jvm};

/// The names of classes, as [`Class::name`] has them.
pub const AT_OBJECT: &str = "edu.vub.at.objects.ATObject";
pub const COERCER: &str = "edu.vub.at.objects.coercion.Coercer";
/// The interface that asks for a proxy, whatever the value is.
const HELD: &str = "ambienttalk.bridge.Held";

const AT_CLOSURE: &str = "edu/vub/at/objects/ATClosure";
const AT_TABLE: &str = "edu/vub/at/objects/ATTable";
pub const SYMBOL: &str = "edu/vub/at/objects/natives/grammar/AGSymbol";
const TABLE: &str = "edu/vub/at/objects/natives/NATTable";
const VIEWS: &str = "ambienttalk/bridge/Views";

/// The class that a value of `form` has as an `ATObject`.
fn class_of(form: Form) -> &'static str {
    match form {
        Form::Nil => "edu/vub/at/objects/natives/NATNil",
        Form::Boolean => "edu/vub/at/objects/natives/NATBoolean",
        Form::Integer(..=4) => "edu/vub/at/objects/natives/NATNumber",
        Form::Fraction => "edu/vub/at/objects/natives/NATFraction",
        Form::Character | Form::Text => "edu/vub/at/objects/natives/NATText",
        Form::Symbol => SYMBOL,
        Form::Table => TABLE,
        Form::Block => AT_CLOSURE,
        Form::Integer(_) | Form::Wrapper(..) => "edu/vub/at/objects/symbiosis/JavaObject",
        Form::Other(_) => jar::AT_OBJECT,
    }
}

/// How a value reaches a subtype of `ATObject`.
enum Fit {
    /// It wraps an instance.
    Wrapped,
    /// As an instance of [`class_of`] its form.
    Natural,
    Null,
    Proxy,
}

fn fit(env: &mut JNIEnv, form: Form, target: &'static Class) -> Result<Option<Fit>> {
    let natural = Class::named(env, class_of(form))?;
    let is_interface = target.sort == Sort::Interface;
    Ok(match form {
        _ if target.name == HELD => Some(Fit::Proxy),
        Form::Wrapper(class, _) if class.extends(env, target)? => Some(Fit::Wrapped),
        _ if natural.extends(env, target)? => Some(Fit::Natural),
        Form::Nil => Some(Fit::Null),
        Form::Other(_) | Form::Wrapper(_, true) if is_interface => Some(Fit::Proxy),
        _ => None,
    })
}

/// The cost of a value of `form` as `target`, a subtype of `ATObject`. An overload that takes Java's
/// own type for it comes first, and one that takes just any `ATObject` last.
pub fn cost(env: &mut JNIEnv, form: Form, target: &'static Class) -> Result<Option<u32>> {
    Ok(fit(env, form, target)?.map(|fit| match fit {
        Fit::Wrapped => 0,
        Fit::Natural if target.name == AT_OBJECT => 2,
        Fit::Natural | Fit::Proxy => 1,
        Fit::Null => 3,
    }))
}

/// The interface of the proxy that `value` has as an `Object`.
pub fn natural_interface(env: &mut JNIEnv, value: Value) -> Result<&'static Class> {
    static INTERFACES: [OnceLock<&Class>; 4] = [const { OnceLock::new() }; 4];
    let (known, name) = match value.shape().kind {
        Kind::Table => (&INTERFACES[0], AT_TABLE),
        Kind::Closure(_) => (&INTERFACES[1], AT_CLOSURE),
        Kind::Tag => (&INTERFACES[2], "edu/vub/at/objects/ATTypeTag"),
        _ => (&INTERFACES[3], jar::AT_OBJECT),
    };
    match known.get() {
        Some(interface) => Ok(interface),
        None => Class::named(env, name).map(|interface| *known.get_or_init(|| interface)),
    }
}

/// For each parameter of a method of `owner`, and then its result: the generic type, if that needs a
/// [`view`]. The JDK knows nothing of `ATObject`, so its methods are not even asked.
pub fn views_needed(
    env: &mut JNIEnv,
    owner: &Class,
    method: &JObject,
) -> Result<Vec<Option<GlobalRef>>> {
    if owner.name.starts_with("java.") || owner.name.starts_with("javax.") {
        return Ok(Vec::new());
    }
    let descriptor = "(Ljava/lang/reflect/Executable;)[Ljava/lang/reflect/Type;";
    let types = env.call_static_method(VIEWS, "needed", descriptor, &[method.into()])?.l()?;
    let types = JObjectArray::from(types);
    let mut views = Vec::new();
    for index in 0..env.get_array_length(&types)? {
        let generic = env.get_object_array_element(&types, index)?;
        views.push(if generic.is_null() { None } else { Some(env.new_global_ref(&generic)?) });
        env.delete_local_ref(generic)?;
    }
    Ok(views)
}

/// A collection as code expects it that declares a `generic` type such as `List<NATText>`.
pub fn view<'env>(
    env: &mut JNIEnv<'env>,
    collection: &JObject,
    generic: &JObject,
) -> Result<JObject<'env>> {
    let descriptor = "(Ljava/lang/Object;Ljava/lang/reflect/Type;)Ljava/lang/Object;";
    let arguments = [collection.into(), generic.into()];
    env.call_static_method(VIEWS, "adaptSafely", descriptor, &arguments)?.l()
}

/// `Bridge.coerce`.
pub extern "system" fn coerce<'env>(
    mut env: JNIEnv<'env>,
    _: JClass,
    value: JObject,
    target: JObject,
) -> JObject<'env> {
    let answer = try_coerce(&mut env, &value, &target);
    callbacks::deliver(&mut env, answer)
}

fn try_coerce<'env>(
    env: &mut JNIEnv<'env>,
    value: &JObject,
    target: &JObject,
) -> Result<Answer<JObject<'env>>> {
    if target.is_null() {
        return Err(Error::NullPtr("the class to convert to"));
    }
    let is_proxy = !value.is_null() && Class::of_object(env, value)?.sort == Sort::Proxy;
    let export = if is_proxy { jvm::get().proxies.export(env, value)? } else { None };
    let owner = export.map(|export| export.owner.clone()).or_else(|| {
        crossing::with_caller(|caller| caller.map(|(vm, _)| vm.current_actor().clone()))
    });
    let Some(owner) = owner else {
        return callbacks::refusal(env, "this needs an actor, and none has called this thread");
    };
    let (target, value) = (Class::of(env, target)?, env.new_global_ref(value)?);
    let expected = Expected::of(env, target)?;
    callbacks::fetch(env, &owner, expected, move |crossing| crossing.value_of(&value))
}

/// The `NATTable`s of one conversion. Each table gets one, so that sharing and cycles are kept.
#[derive(Default)]
struct Copies {
    /// By the hash of the table.
    made: FxHashMap<u64, Vec<(Value, GlobalRef)>>,
    /// Each table whose elements are still to be converted, with the array for them.
    unfilled: Vec<(Value, GlobalRef)>,
}

impl<'env> Crossing<'_, 'env> {
    /// `value`, which is known to fit, as `target`, a subtype of `ATObject`.
    pub fn convert_to_original(
        &mut self,
        value: Value,
        target: &'static Class,
    ) -> Attempt<JObject<'env>> {
        let form = self.form(value);
        match (fit(&mut self.env, form, target)?, Object::of(value)) {
            (Some(Fit::Wrapped), Some(object)) => Ok(self.env.new_local_ref(&object.reference)?),
            (Some(Fit::Natural), _) => self.lift_all(value),
            (Some(Fit::Proxy), _) => {
                let natural = natural_interface(&mut self.env, value)?;
                let is_enough = natural.extends(&mut self.env, target)?;
                self.proxy(value, (!is_enough).then_some(target))
            }
            _ => Ok(JObject::null()),
        }
    }

    fn lift_all(&mut self, value: Value) -> Attempt<JObject<'env>> {
        let mut copies = Copies::default();
        let lifted = self.lift(value, &mut copies)?;
        while let Some((table, array)) = copies.unfilled.pop() {
            let array = <&JObjectArray>::from(array.as_obj());
            for (index, element) in (0..).zip(table.as_table().unwrap_or_default()) {
                self.framed(|this| {
                    let element = this.lift(*element, &mut copies)?;
                    Ok(this.env.set_object_array_element(array, index, element)?)
                })?;
            }
        }
        Ok(lifted)
    }

    /// `value` as an `ATObject`. The elements of a table are left to the caller.
    fn lift(&mut self, value: Value, copies: &mut Copies) -> Attempt<JObject<'env>> {
        let any_object = Class::named(&mut self.env, "java/lang/Object")?;
        let plain = self.convert_fitting(value, any_object)?.l()?;
        let Some(elements) = value.as_table() else {
            let descriptor = format!("(Ljava/lang/Object;Z)L{};", jar::AT_OBJECT);
            let arguments = [(&plain).into(), Object::of(value).is_some().into()];
            return Ok(self
                .env
                .call_static_method(jar::BRIDGE, "lift", descriptor, &arguments)?
                .l()?);
        };
        let alike = copies.made.entry(self.vm.heap.hash(value).bits()).or_default();
        if let Some((_, copy)) = alike.iter().find(|(table, _)| *table == value) {
            return Ok(self.env.new_local_ref(copy)?);
        }
        let env = &mut self.env;
        let array = env.new_object_array(elements.len() as i32, jar::AT_OBJECT, JObject::null())?;
        let descriptor = format!("([L{};L{AT_TABLE};)V", jar::AT_OBJECT);
        let copy = env.new_object(TABLE, descriptor, &[(&array).into(), (&plain).into()])?;
        alike.push((value, env.new_global_ref(&copy)?));
        copies.unfilled.push((value, env.new_global_ref(array)?));
        Ok(copy)
    }

    /// The `AGSymbol` for `value`.
    pub fn symbol(&mut self, value: Value) -> Attempt<JObject<'env>> {
        let spelling = self.env.new_string(self.vm.symbol(value)?.as_str())?;
        let descriptor = format!("(Ljava/lang/String;)L{SYMBOL};");
        Ok(self.env.call_static_method(SYMBOL, "jAlloc", descriptor, &[(&spelling).into()])?.l()?)
    }

    /// The value that `object`, a `Convertible` inside `depth` arrays, stands for.
    pub fn follow_recipe(&mut self, object: &JObject, depth: usize) -> Attempt<Value> {
        let recipe =
            self.lend(|env| env.call_method(object, "recipe", "()[Ljava/lang/Object;", &[]))?;
        let recipe = self.value_within(&recipe.l()?, depth)?;
        Ok(self.ask(sym!("make"), &[recipe])?)
    }

    /// What a method of `Coercer` gave. A proxy would otherwise lose its interface on arrival.
    pub fn keep_coerced(&mut self, result: JValueOwned) -> Attempt<Value> {
        let JValueOwned::Object(object) = result else { return self.value_from(result) };
        if object.is_null() {
            return Ok(Value::NIL);
        }
        let class = Class::of_object(&mut self.env, &object)?;
        if class.sort != Sort::Proxy || self.env.is_instance_of(&object, jar::AT_OBJECT)? {
            return self.value_of(&object);
        }
        let Some(export) = self.jvm.proxies.export(&mut self.env, &object)? else {
            return self.value_of(&object);
        };
        let wrapper = self.wrap(&object, class)?;
        let value = export.value(self.vm);
        Ok(self.ask(sym!("coerced"), &[value, wrapper])?)
    }
}
