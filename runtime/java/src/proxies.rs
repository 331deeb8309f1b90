//! AmbientTalk values in Java's heap.
//!
//! Such a value is a `java.lang.reflect.Proxy` whose handler holds the number of an [`Export`]. A
//! value has one proxy for each interface, so Java can compare by identity. When Java collects the
//! proxy, a `Cleaner` runs the handler, which ends the export and so lets the value go.

use std::sync::Arc;

use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JFieldID, JObject, WeakRef};
use jni::signature::{Primitive, ReturnType};
use parking_lot::Mutex;
use runtime::actor::{Actor, Reference};
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;
use rustc_hash::FxHashMap;

use crate::class::{CLASS, Class};
use crate::class_file::{Definition, PUBLIC};
use crate::crossing::{Attempt, Crossing};
use crate::{callbacks, jvm, original};

/// Java does not know what a proxy keeps alive, so it is asked to collect whenever their number
/// has doubled, starting here.
const FIRST_LIMIT: usize = 32 * 1024;

/// A value that Java holds.
pub struct Export {
    pub owner: Arc<Actor>,
    pub interface: Option<&'static Class>,
    reference: Arc<Reference>,
    key: Key,
    proxy: WeakRef,
}

/// The number of an actor, and the hash of its value.
type Key = (u64, u64);

/// The classes that proxies need, and the exports.
pub struct Proxies {
    handler: GlobalRef,
    handler_number: JFieldID,
    proxy_handler: JFieldID,
    cleaner: GlobalRef,
    exports: Mutex<Exports>,
}

#[derive(Default)]
struct Exports {
    by_number: FxHashMap<i64, Arc<Export>>,
    by_key: FxHashMap<Key, Vec<Arc<Export>>>,
    last_number: i64,
    /// The fewest that there have been since Java was last asked to collect.
    fewest: usize,
}

impl Export {
    /// The value, or in another actor a far reference to it.
    pub fn value(&self, vm: &mut Vm) -> Value {
        vm.designated(&self.reference)
            .unwrap_or_else(|| vm.heap.far_reference(self.reference.clone()))
    }
}

extern "system" fn clean(mut env: JNIEnv, handler: JObject) {
    let proxies = &jvm::get().proxies;
    let Ok(number) = proxies.number(&mut env, &handler) else { return };
    // Dropping the export can free an actor, so that waits until the lock is released.
    let _ended = proxies.exports.lock().remove(number);
}

impl Exports {
    /// Answers whether Java should collect.
    fn add(&mut self, number: i64, export: Arc<Export>) -> bool {
        self.by_key.entry(export.key).or_default().push(export.clone());
        self.by_number.insert(number, export);
        let is_crowded = self.by_number.len() >= FIRST_LIMIT.max(2 * self.fewest);
        if is_crowded {
            self.fewest = self.by_number.len();
        }
        is_crowded
    }

    fn remove(&mut self, number: i64) -> Option<Arc<Export>> {
        let export = self.by_number.remove(&number)?;
        self.fewest = self.fewest.min(self.by_number.len());
        let alike = self.by_key.get_mut(&export.key)?;
        alike.retain(|other| !Arc::ptr_eq(other, &export));
        if alike.is_empty() {
            self.by_key.remove(&export.key);
        }
        Some(export)
    }
}

impl Proxies {
    pub fn new(env: &mut JNIEnv, loader: &JObject) -> Result<Proxies> {
        let invoke =
            "(Ljava/lang/Object;Ljava/lang/reflect/Method;[Ljava/lang/Object;)Ljava/lang/Object;";
        let definition = Definition {
            name: "Handler",
            interfaces: &["java/lang/reflect/InvocationHandler", "java/lang/Runnable"],
            fields: &[("number", "J")],
            methods: &[
                (PUBLIC, "invoke", invoke, callbacks::invoke as *mut _),
                (PUBLIC, "run", "()V", clean as *mut _),
            ],
            ..Definition::default()
        };
        // SAFETY: `invoke` takes three objects and answers one, and `clean` has neither.
        let handler = unsafe { definition.define(env, loader) }?;
        let cleaner = env.call_static_method(
            "java/lang/ref/Cleaner",
            "create",
            "()Ljava/lang/ref/Cleaner;",
            &[],
        )?;
        let holds = "Ljava/lang/reflect/InvocationHandler;";
        Ok(Proxies {
            handler_number: env.get_field_id(&handler, "number", "J")?,
            proxy_handler: env.get_field_id("java/lang/reflect/Proxy", "h", holds)?,
            cleaner: env.new_global_ref(cleaner.l()?)?,
            exports: Mutex::default(),
            handler,
        })
    }

    fn number(&self, env: &mut JNIEnv, handler: &JObject) -> Result<i64> {
        env.get_field_unchecked(
            handler,
            self.handler_number,
            ReturnType::Primitive(Primitive::Long),
        )?
        .j()
    }

    /// The export behind one of the bridge's handlers.
    pub fn handled_by(&self, env: &mut JNIEnv, handler: &JObject) -> Result<Option<Arc<Export>>> {
        let number = self.number(env, handler)?;
        Ok(self.exports.lock().by_number.get(&number).cloned())
    }

    /// The export behind a `java.lang.reflect.Proxy`, if the bridge has made that.
    pub fn export(&self, env: &mut JNIEnv, proxy: &JObject) -> Result<Option<Arc<Export>>> {
        let handler =
            env.get_field_unchecked(proxy, self.proxy_handler, ReturnType::Object)?.l()?;
        if handler.is_null() || !env.is_instance_of(&handler, &self.handler)? {
            return Ok(None);
        }
        self.handled_by(env, &handler)
    }
}

impl<'env> Crossing<'_, 'env> {
    /// The proxy that implements `interface` with `value`. Without one, it is an `ATObject`.
    pub fn proxy(
        &mut self,
        value: Value,
        interface: Option<&'static Class>,
    ) -> Attempt<JObject<'env>> {
        let proxies = &self.jvm.proxies;
        let key = (self.vm.current_actor().id, self.vm.heap.hash(value).bits());
        let (alike, number) = {
            let mut exports = proxies.exports.lock();
            exports.last_number += 1;
            (exports.by_key.get(&key).cloned().unwrap_or_default(), exports.last_number)
        };
        for export in alike.iter().filter(|export| export.interface == interface) {
            let own = export.value(self.vm);
            if self.vm.heap.natively_equal(own, value)
                && let Some(proxy) = export.proxy.upgrade_local(&self.env)?
            {
                return Ok(proxy);
            }
        }

        let handler = self.env.alloc_object(&proxies.handler)?;
        self.env.set_field_unchecked(&handler, proxies.handler_number, number.into())?;
        let proxy = self.new_proxy(&handler, value, interface)?;
        let register = "(Ljava/lang/Object;Ljava/lang/Runnable;)Ljava/lang/ref/Cleaner$Cleanable;";
        self.env.call_method(
            &proxies.cleaner,
            "register",
            register,
            &[(&proxy).into(), (&handler).into()],
        )?;
        let export = Export {
            proxy: self.env.new_weak_ref(&proxy)?.ok_or(jni::errors::Error::NullPtr("a proxy"))?,
            owner: self.vm.current_actor().clone(),
            reference: self.vm.callback(value),
            interface,
            key,
        };
        let is_crowded = proxies.exports.lock().add(number, Arc::new(export));
        if is_crowded {
            self.env.call_static_method("java/lang/System", "gc", "()V", &[])?;
        }
        Ok(proxy)
    }

    fn new_proxy(
        &mut self,
        handler: &JObject,
        value: Value,
        interface: Option<&Class>,
    ) -> Result<JObject<'env>> {
        let env = &mut self.env;
        let (interfaces, loader) = match interface {
            Some(Class { reference, .. }) => (
                env.new_object_array(1, CLASS, reference)?,
                jvm::ask(env, reference, "getClassLoader", "java/lang/ClassLoader")?,
            ),
            None => {
                let natural = &original::natural_interface(env, value)?.reference;
                (env.new_object_array(1, CLASS, natural)?, env.new_local_ref(&self.jvm.loader)?)
            }
        };
        let descriptor = "(Ljava/lang/ClassLoader;[Ljava/lang/Class;Ljava/lang/reflect/InvocationHandler;)\
            Ljava/lang/Object;";
        let arguments = [(&loader).into(), (&interfaces).into(), handler.into()];
        env.call_static_method(
            "java/lang/reflect/Proxy",
            "newProxyInstance",
            descriptor,
            &arguments,
        )?
        .l()
    }
}
