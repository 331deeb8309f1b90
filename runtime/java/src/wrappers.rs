//! Java objects in an actor's heap.
//!
//! An actor has one wrapper for each Java object, found by identity hash in its weak table. The
//! wrapper owns a global reference, which is deleted when the wrapper is collected.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use frontend::sym;
use jni::objects::{GlobalRef, JObject};
use parking_lot::Mutex;
use runtime::shape::SlotKind;
use runtime::value::raw::Value;

use crate::class::{Class, Sort};
use crate::crossing::{Attempt, Crossing};
use crate::jvm;

/// How often at most the growth of Java's heap is measured, which takes a few microseconds.
const MEASURING_PERIOD: Duration = Duration::from_micros(500);

/// A Java object that an actor holds.
#[derive(Clone)]
pub struct Object {
    pub reference: GlobalRef,
    pub class: &'static Class,
    /// If the object is a `java.lang.Class`, the class that it describes.
    pub described: Option<&'static Class>,
}

/// What a wrapper's foreign cell owns.
struct Owned(Option<Object>);

impl Drop for Owned {
    /// Any worker may collect. One that is not attached would attach anew for each reference.
    fn drop(&mut self) {
        runtime::actor::on_thread_stack(|| {
            _ = jvm::get().env();
            self.0 = None;
        })
    }
}

impl Object {
    /// The object in a foreign cell.
    pub fn in_cell(cell: Value) -> Option<Object> {
        cell.as_foreign::<Owned>()?.0.clone()
    }

    /// The object that `value` wraps.
    pub fn of(value: Value) -> Option<Object> {
        Object::in_cell(value.slot(sym!("__java"))?.1)
    }

    /// The object that `value` or its nearest such ancestor wraps.
    pub fn inherited_by(value: Value) -> Option<Object> {
        std::iter::successors(Some(value), |child| Some(child.parent()))
            .take_while(|ancestor| *ancestor != Value::NIL)
            .find_map(Object::of)
    }

    /// The class whose static members it has, or the one whose other members it has.
    pub fn owner(&self, is_static: bool) -> &'static Class {
        self.described.filter(|_| is_static).unwrap_or(self.class)
    }
}

/// Whether a wrapper or that of its class has AmbientTalk slots.
pub fn is_extended(wrapper: Value) -> bool {
    [wrapper, wrapper.parent()]
        .iter()
        .any(|own| own.added_slots().iter().any(|slot| slot.kind != SlotKind::Hidden))
}

impl Crossing<'_, '_> {
    /// The wrapper of `object`, whose class is `class`.
    pub fn wrap(&mut self, object: &JObject, class: &'static Class) -> Attempt<Value> {
        let hash = self.jvm.identity_hash(&mut self.env, object)?;
        let is_same =
            |own: Object| self.env.is_same_object(&own.reference, object).unwrap_or(false);
        if let Some(known) =
            self.vm.weakly_held(hash).find(|own| Object::of(*own).is_some_and(is_same))
        {
            return Ok(known);
        }
        let described = (class.sort == Sort::Class).then(|| Class::of(&mut self.env, object));
        let described = described.transpose()?;
        let parent = described.is_none().then(|| self.wrap_class(class)).transpose()?;
        let reference = self.env.new_global_ref(object)?;
        let cell = self.vm.heap.foreign(Owned(Some(Object { reference, class, described })));
        self.count_growth()?;
        let wrapper = match parent {
            Some(parent) => self.ask(sym!("wrapObject"), &[cell, parent]),
            None => self.ask(sym!("wrapClass"), &[cell]),
        }?;
        self.vm.hold_weakly(hash, wrapper);
        Ok(wrapper)
    }

    /// The wrapper of `class`.
    pub fn wrap_class(&mut self, class: &'static Class) -> Attempt<Value> {
        let is_it = |own: &Value| Object::of(*own).is_some_and(|own| own.described == Some(class));
        let known = self.vm.weakly_held(class.hash).find(is_it);
        known.map_or_else(|| self.value_of(&class.reference), Ok)
    }

    /// A small wrapper can hold a big Java object, so the actor is charged for what Java allocates.
    fn count_growth(&mut self) -> Attempt<()> {
        static LAST: LazyLock<Mutex<(Instant, i64)>> = LazyLock::new(|| (Instant::now(), 0).into());
        let Some(mut last) = LAST.try_lock().filter(|last| last.0.elapsed() > MEASURING_PERIOD)
        else {
            return Ok(());
        };
        let used = self.env.with_local_frame(4, |env| {
            let descriptor = "()Ljava/lang/Runtime;";
            let java =
                env.call_static_method("java/lang/Runtime", "getRuntime", descriptor, &[])?.l()?;
            let mut ask = |method| env.call_method(&java, method, "()J", &[])?.j();
            jni::errors::Result::Ok(ask("totalMemory")? - ask("freeMemory")?)
        })?;
        self.vm.heap.count_foreign(usize::try_from(used - last.1).unwrap_or(0) / 8);
        *last = (Instant::now(), used);
        Ok(())
    }
}
