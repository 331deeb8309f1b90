//! An actor's unwinding, while it crosses Java's frames.
//!
//! It is an `AmbientTalkException` there, which is unchecked and carries all that is needed to
//! resume. A method that declares an `InterpreterException` throws one of those instead.

use frontend::sym;
use jni::JNIEnv;
use jni::errors::Result;
use jni::objects::{GlobalRef, JObject, JValue};
use runtime::exception::raw::Throw;

use crate::class::Class;
use crate::class_file::Definition;
use crate::crossing::{Attempt, Crossing};
use crate::jar;
use crate::wrappers::Object;

const OBJECT: &str = "Ljava/lang/Object;";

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

/// An instance of the jar's exception class `name`, whichever constructors that has.
pub fn new_exception<'env>(
    env: &mut JNIEnv<'env>,
    name: &str,
    message: &str,
) -> Result<JObject<'env>> {
    let constructor =
        env.get_method_id(jar::INTERPRETER_EXCEPTION, "<init>", "(Ljava/lang/String;)V")?;
    let message = env.new_string(message)?;
    // SAFETY: the constructor is the superclass's, and takes a string.
    unsafe { env.new_object_unchecked(name, constructor, &[JValue::from(&message).as_jni()]) }
}

impl<'env> Crossing<'_, 'env> {
    /// Ends the actor's unwinding, and answers the Java exception that takes its place in a method
    /// that has `declared` these.
    pub fn suspend_unwinding(&mut self, declared: &[&'static Class]) -> Attempt<JObject<'env>> {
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
        if let Some(exception) = self.as_declared(&unwinding, declared)? {
            return Ok(exception);
        }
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

    /// The `InterpreterException` for `unwinding`, if a method that has `declared` these may throw it.
    fn as_declared(
        &mut self,
        unwinding: &JObject,
        declared: &[&'static Class],
    ) -> Attempt<Option<JObject<'env>>> {
        if declared.is_empty() {
            return Ok(None);
        }
        let Some(&[thrown, token]) = self.value_of(unwinding)?.as_table() else { return Ok(None) };
        let any_value = Class::named(&mut self.env, jar::AT_OBJECT)?;
        let raised = self.convert_boxed(thrown, any_value)?;
        let summary = self.ask(sym!("summary"), &[thrown, token]).unwrap_or_default();
        let Some([tag, message]) = summary.as_table() else { return Ok(None) };
        let specific = format!("edu/vub/at/exceptions/X{}", self.vm.text(tag)?);
        let message = self.vm.text(message)?.to_owned();
        for name in [&specific, jar::ANY_EXCEPTION].into_iter().filter(|name| jar::has(name)) {
            let class = Class::named(&mut self.env, name)?;
            for allowed in declared {
                if class.extends(&mut self.env, allowed)? {
                    let exception = new_exception(&mut self.env, name, &message)?;
                    let holds = format!("L{};", jar::AT_OBJECT);
                    self.env.set_field(&exception, "raised", holds, (&raised).into())?;
                    return Ok(Some(exception));
                }
            }
        }
        Ok(None)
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
