//! The primitives that `wrappers.at` is written with.
//!
//! Most start with a wrapper's foreign cell, and with whether its static members are meant.

use std::sync::OnceLock;

use frontend::{Symbol, sym};
use runtime::builtins::{self, Native};
use runtime::code::Code;
use runtime::exception::raw::{Outcome, Throw};
use runtime::execute::Window;
use runtime::tag::Builtin;
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;

use crate::callbacks::Caller;
use crate::class::{CLASS, Class, Sort};
use crate::crossing::{Attempt, Crossing, cross};
use crate::jvm::{self, PRIMITIVES};
use crate::members::{Member, Side};
use crate::wrappers::Object;

const fn control(name: &'static str, arity: u32, body: fn(&mut Vm, Window) -> Outcome) -> Native {
    // SAFETY: these natives check their arguments, and keep values in handles while Java runs.
    unsafe { builtins::control(name, arity, body) }
}

pub static FUNCTIONS: &[Native] = &[
    control("__javaLoad", 0, |vm, window| {
        vm.refuse_in_simulation("Java")?;
        static CODE: OnceLock<&'static Code> = OnceLock::new();
        let text = include_str!("../kernel/wrappers.at");
        // SAFETY: the code is permanent, and is only run.
        let code =
            CODE.get_or_init(|| unsafe { vm.runtime.kernel_module("java/wrappers.at", text) });
        vm.run_module(window, code, Value::NIL)
    }),
    control("__javaLoadOriginal", 0, |vm, window| {
        static CODE: OnceLock<&'static Code> = OnceLock::new();
        let text = include_str!("../kernel/original.at");
        // SAFETY: the code is permanent, and is only run.
        let code =
            CODE.get_or_init(|| unsafe { vm.runtime.kernel_module("java/original.at", text) });
        vm.run_module(window, code, Value::NIL)
    }),
    control("__javaClass", 1, |vm, window| {
        let name = vm.text(&window.arguments()[0])?.to_owned();
        cross(vm, window.above(), |java| class_named(java, &name))
    }),
    control("__javaDescribe", 1, |vm, window| {
        let class = object(vm, window)?.owner(true);
        cross(vm, window.above(), |java| describe(java, class))
    }),
    // `__javaKind(cell, isStatic, selector, prefersField)`: `method`, `field`, `mutator` or nil.
    control("__javaKind", 4, |vm, window| {
        let (side, [_, _, selector, prefers_field]) = (side(vm, window)?, window.take());
        Ok(match side.find(vm.symbol(selector)?, prefers_field == Value::TRUE) {
            Some(Member::Method(_)) => sym!("method").into(),
            Some(Member::Field(_) | Member::Class(_)) => sym!("field").into(),
            Some(Member::Mutator(_)) => sym!("mutator").into(),
            None => Value::NIL,
        })
    }),
    // `__javaNames(cell, isStatic, kind)`: the names of the methods, or of the fields.
    control("__javaNames", 3, |vm, window| {
        let side = side(vm, window)?;
        let mut names: Vec<Symbol> = match window.arguments()[2] == sym!("method").into() {
            true => side.methods.keys().copied().collect(),
            false => side.fields.keys().chain(side.classes.keys()).copied().collect(),
        };
        names.sort_by_key(|name| name.as_str());
        Ok(vm.heap.table(&names.into_iter().map(Value::from).collect::<Vec<_>>()))
    }),
    control("__javaSend", 5, send),
    control("__javaCast", 4, cast),
    // `__javaReply(caller, value, trace)`. With a trace, the value is an exception.
    control("__javaReply", 3, |vm, window| {
        let caller = vm.foreign::<Caller>(&window.arguments()[0])?.clone();
        cross(vm, window.above(), |java| {
            let result = match window.take() {
                [_, value, Value::NIL] => Ok(value),
                [_, exception, trace] => Err(java.vm.throw(exception, trace).into()),
            };
            java.reply(&caller, result)
        })
    }),
    control("__javaSerialize", 1, |vm, window| {
        let object = object(vm, window)?;
        cross(vm, window.above(), |java| java.serialize(&object))
    }),
    control("__javaDeserialize", 3, |vm, window| {
        cross(vm, window.above(), |java| java.deserialize(window.take()))
    }),
];

fn object(vm: &mut Vm, window: Window) -> Result<Object, Throw> {
    let cell = window.arguments()[0];
    Object::in_cell(cell).ok_or_else(|| vm.mismatch("a Java object", cell))
}

/// The members that the first two arguments stand for.
fn side(vm: &mut Vm, window: Window) -> Result<&'static Side, Throw> {
    let is_static = window.arguments()[1] == Value::TRUE;
    let class = object(vm, window)?.owner(is_static);
    if class.known_members().is_none() {
        cross(vm, window.above(), |java| Ok(class.members(&mut java.env).map(|_| Value::NIL)?))?;
    }
    Ok(class.known_members().expect("they have just been listed").side(is_static))
}

fn class_named(java: &mut Crossing, name: &str) -> Attempt<Value> {
    let boxes = PRIMITIVES.iter().map(|(_, name)| *name).chain(["java.lang.Void"]);
    let keywords = ["boolean", "byte", "char", "double", "float", "int", "long", "short", "void"];
    if let Some((_, class)) = keywords.into_iter().zip(boxes).find(|(keyword, _)| *keyword == name)
    {
        let class =
            java.env.get_static_field(class.replace('.', "/"), "TYPE", format!("L{CLASS};"))?;
        return java.value_from(class);
    }
    let (text, loader) = (java.env.new_string(name)?, &java.jvm.loader);
    let arguments = [(&text).into(), true.into(), loader.into()];
    let descriptor = "(Ljava/lang/String;ZLjava/lang/ClassLoader;)Ljava/lang/Class;";
    let error =
        match java.lend(|env| env.call_static_method(CLASS, "forName", descriptor, &arguments)) {
            Ok(class) => return java.value_from(class),
            Err(error) => error,
        };
    let thrown = java.catch()?;
    if java.env.is_instance_of(&thrown, "java/lang/ClassNotFoundException")? {
        return java.fail(
            Builtin::ClassNotFound,
            format!("there is no Java class {name} on the class path"),
        );
    }
    java.env.throw(jni::objects::JThrowable::from(thrown))?;
    Err(error.into())
}

/// Answers `[name, isInterface, interfaces, isThrowable, isSerializable]`.
fn describe(java: &mut Crossing, class: &'static Class) -> Attempt<Value> {
    let name = Symbol::new(&jvm::ask_text(&mut java.env, &class.reference, "getName")?);
    let is_throwable = java.env.is_assignable_from(&class.reference, "java/lang/Throwable")?;
    let is_serializable = java.env.is_assignable_from(&class.reference, "java/io/Serializable")?;
    let interfaces = class.interfaces(&mut java.env)?;
    let interfaces =
        java.build_table(interfaces.len(), |java, index| java.wrap_class(interfaces[index]))?;
    let is_interface = class.sort == Sort::Interface;
    let parts =
        [name.into(), is_interface.into(), interfaces, is_throwable.into(), is_serializable.into()];
    Ok(java.vm.heap.table(&parts))
}

/// `__javaSend(cell, isStatic, selector, arguments, how)`. `how` is true to prefer a field to a
/// method, or the number that `__javaCast` has answered.
fn send(vm: &mut Vm, window: Window) -> Outcome {
    let (side, object) = (side(vm, window)?, object(vm, window)?);
    let [_, is_static, selector, arguments, how] = window.take();
    let (is_static, selector) = (is_static == Value::TRUE, vm.symbol(selector)?);
    let arguments = vm.table(&arguments)?;
    cross(vm, window.above(), |java| match (side.find(selector, how == Value::TRUE), arguments) {
        (Some(Member::Method(method)), _) => {
            java.invoke(&object, method, how.as_small().map(|index| index as usize), arguments)
        }
        (Some(Member::Field(field)), []) => java.read_field(&object, field, is_static),
        (Some(Member::Class(class)), []) => java.value_of(class),
        (Some(Member::Mutator(field)), &[value]) => {
            java.write_field(&object, field, is_static, value).map(|()| value)
        }
        _ => {
            let message =
                format!("the Java field `{selector}` cannot take {}", java.show(arguments));
            java.fail(Builtin::ArityMismatch, message)
        }
    })
}

/// `__javaCast(cell, isStatic, selector, types)`: the number of the overload with these types.
fn cast(vm: &mut Vm, window: Window) -> Outcome {
    let (side, [_, _, selector, types]) = (side(vm, window)?, window.take());
    let (name, types) = (vm.symbol(selector)?, vm.table(&types)?);
    let method = side.methods.get(&name).ok_or_else(|| vm.mismatch("a Java method", selector))?;
    cross(vm, window.above(), |java| {
        let types = types.iter().map(|own| type_of(java, *own)).collect::<Attempt<Vec<_>>>()?;
        let overloads = method.overloads(&mut java.env)?;
        let index = overloads.signatures.iter().position(|own| own.parameters == types);
        index.map(Value::count).map_or_else(
            || {
                let types = types.iter().map(|own| &*own.name).collect::<Vec<_>>().join(", ");
                let message =
                    format!("there is no {name}({types}). There are:{}", overloads.listing());
                java.fail(Builtin::SymbiosisFailure, message)
            },
            Ok,
        )
    })
}

/// The type that an argument of `cast` names. `[T]` is an array of `T`.
fn type_of(java: &mut Crossing, value: Value) -> Attempt<&'static Class> {
    let inner =
        |value: &Value| value.as_table().filter(|table| table.len() == 1).map(|table| table[0]);
    let nesting: Vec<Value> =
        std::iter::successors(Some(value), inner).take(u8::MAX.into()).collect();
    let named = nesting.last().and_then(|innermost| Object::of(*innermost)?.described);
    let element = named.ok_or_else(|| java.vm.mismatch("a Java class", value))?;
    Ok(nesting[1..]
        .iter()
        .try_fold(element, |class, _| Class::asked(&mut java.env, &class.reference, "arrayType"))?)
}
