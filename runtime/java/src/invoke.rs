//! Calling methods and constructors, and using fields.
//!
//! JNI makes no access checks, so the public methods of a class that is not public can be called.

use jni::objects::{JFieldID, JObject, JStaticFieldID, JStaticMethodID, JValueOwned};
use jni::signature::{JavaType, Primitive};
use jni::sys::jvalue;
use runtime::tag::Builtin;
use runtime::value::raw::Value;

use crate::class::{Class, Sort};
use crate::crossing::{Attempt, Crossing};
use crate::members::{Field, Method, Signature};
use crate::wrappers::Object;
use crate::{jvm, original};

/// How JNI reaches a field.
#[derive(Clone, Copy)]
pub struct FieldAccess {
    owner: &'static Class,
    holds: &'static Class,
    id: FieldId,
}

#[derive(Clone, Copy)]
enum FieldId {
    Instance(JFieldID),
    Static(JStaticFieldID),
}

impl<'env> Crossing<'_, 'env> {
    /// Calls the overload of `method`, a member of `object`, that fits `arguments`.
    pub fn invoke(
        &mut self,
        object: &Object,
        method: &'static Method,
        cast: Option<usize>,
        arguments: &[Value],
    ) -> Attempt<Value> {
        let overloads = method.overloads(&mut self.env)?;
        if overloads.signatures.is_empty() {
            let name = &object.owner(true).name;
            let message = format!("{name} is abstract, or has no public constructor");
            return self.fail(Builtin::NotInstantiatable, message);
        }
        let choice = self.choose(overloads, cast, arguments)?;
        let signature = &overloads.signatures[choice.index];
        let fixed = signature.parameters.len() - usize::from(choice.gathers);
        let mut converted = Vec::with_capacity(signature.parameters.len());
        for (value, target) in arguments[..fixed].iter().zip(&signature.parameters) {
            converted.push(self.convert_fitting(*value, target)?.as_jni());
        }
        if let Some(element) = signature.rest().filter(|_| choice.gathers) {
            converted.push(jvalue { l: self.array(&arguments[fixed..], element)?.into_raw() });
        }
        for (index, argument) in converted.iter_mut().enumerate() {
            if let Some(generic) = signature.parameter_view(index) {
                // SAFETY: the parameter has a generic type, so its argument is an object.
                let object = unsafe { JObject::from_raw(argument.l) };
                argument.l = self.lend(|env| original::view(env, &object, generic))?.into_raw();
            }
        }
        // SAFETY: the method is a member of the object, and each argument has its parameter's type.
        let result = unsafe { self.call(object, signature, &converted) }?;
        match (signature.result, signature.owner.sort) {
            // Numbers never become these boxes by themselves, so their constructors keep them.
            (
                None,
                Sort::Boxed(
                    Primitive::Long | Primitive::Short | Primitive::Byte | Primitive::Float,
                ),
            ) => self.wrap(&result.l()?, signature.owner),
            _ if signature.owner.name == original::COERCER => self.keep_coerced(result),
            _ => self.value_from(result),
        }
    }

    /// # Safety
    ///
    /// `arguments` must fit `signature`, and `object` must have it unless it is static.
    unsafe fn call(
        &mut self,
        object: &Object,
        signature: &Signature,
        arguments: &[jvalue],
    ) -> jni::errors::Result<JValueOwned<'env>> {
        let (class, id) = (&signature.owner.reference, signature.id);
        // SAFETY: the caller's promise.
        self.lend(|env| unsafe {
            match signature.result.map(Class::return_type) {
                None => env.new_object_unchecked(class, id, arguments).map(JValueOwned::from),
                Some(result) if signature.is_static() => {
                    let id = JStaticMethodID::from_raw(id.into_raw());
                    env.call_static_method_unchecked(class, id, result, arguments)
                }
                Some(result) => env.call_method_unchecked(&object.reference, id, result, arguments),
            }
        })
    }

    fn access(&mut self, field: &Field, is_static: bool) -> Attempt<FieldAccess> {
        if let Some(access) = field.resolved.get() {
            return Ok(*access);
        }
        let env = &mut self.env;
        let name = jvm::ask_text(env, &field.reflected, "getName")?;
        let owner = Class::asked(env, &field.reflected, "getDeclaringClass")?;
        let holds = Class::asked(env, &field.reflected, "getType")?;
        let id = match is_static {
            true => FieldId::Static(env.get_static_field_id(
                &owner.reference,
                name,
                &holds.descriptor,
            )?),
            false => {
                FieldId::Instance(env.get_field_id(&owner.reference, name, &holds.descriptor)?)
            }
        };
        Ok(*field.resolved.get_or_init(|| FieldAccess { owner, holds, id }))
    }

    /// The value of `field`, a member of `object`.
    pub fn read_field(
        &mut self,
        object: &Object,
        field: &Field,
        is_static: bool,
    ) -> Attempt<Value> {
        let FieldAccess { owner, holds, id } = self.access(field, is_static)?;
        let value = match (id, holds.sort) {
            (FieldId::Instance(id), _) => {
                self.env.get_field_unchecked(&object.reference, id, holds.return_type())
            }
            (FieldId::Static(id), Sort::Primitive(own)) => {
                self.env.get_static_field_unchecked(&owner.reference, id, JavaType::Primitive(own))
            }
            (FieldId::Static(id), _) => {
                let any_object = JavaType::Object(String::new());
                self.env.get_static_field_unchecked(&owner.reference, id, any_object)
            }
        }?;
        self.value_from(value)
    }

    /// Assigns `field`, a member of `object`.
    pub fn write_field(
        &mut self,
        object: &Object,
        field: &Field,
        is_static: bool,
        value: Value,
    ) -> Attempt<()> {
        let FieldAccess { owner, holds, id } = self.access(field, is_static)?;
        let value = self.convert(value, holds)?;
        Ok(match id {
            FieldId::Instance(id) => {
                self.env.set_field_unchecked(&object.reference, id, value.borrow())
            }
            FieldId::Static(id) => self.env.set_static_field(&owner.reference, id, value.borrow()),
        }?)
    }
}
