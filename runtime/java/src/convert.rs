//! Converting values in both directions.
//!
//! Numbers, texts, booleans and arrays are copied. Any other Java object gets a wrapper and any
//! other AmbientTalk value a proxy, and each of those turns back into what it stands for.

use jni::objects::{JObject, JValueGen, JValueOwned};
use jni::signature::Primitive;
use runtime::tag::Builtin;
use runtime::value::raw::Value;

use crate::class::{Class, Sort};
use crate::crossing::{Attempt, Crossing};
use crate::jvm;
use crate::overloads::{Form, as_long};
use crate::wrappers::Object;

impl<'env> Crossing<'_, 'env> {
    /// `value` as a `target`, or else `TypeMismatch`. Anything fits `void`.
    pub fn convert(&mut self, value: Value, target: &'static Class) -> Attempt<JValueOwned<'env>> {
        if target.sort == Sort::Primitive(Primitive::Void) {
            return Ok(JValueGen::Void);
        }
        if self.cost(value, target)?.is_none() {
            let message =
                format!("expected a Java {}, but got {}", target.name, self.describe(value));
            return self.fail(Builtin::TypeMismatch, message);
        }
        self.convert_fitting(value, target)
    }

    /// Like [`Crossing::convert`], with a primitive value in a box.
    pub fn convert_boxed(
        &mut self,
        value: Value,
        target: &'static Class,
    ) -> Attempt<JObject<'env>> {
        let converted = self.convert(value, target)?;
        Ok(self.jvm.boxed(&mut self.env, converted)?)
    }

    /// `value`, which is known to fit, as a `target`. It runs no AmbientTalk code.
    pub fn convert_fitting(
        &mut self,
        value: Value,
        target: &'static Class,
    ) -> Attempt<JValueOwned<'env>> {
        let form = self.form(value);
        let object = match (form, target.sort) {
            (_, Sort::Primitive(primitive)) => return self.primitive(value, primitive),
            _ if target.is_original => self.convert_to_original(value, target)?,
            (Form::Nil, _) => JObject::null(),
            (Form::Symbol, Sort::Object) => self.symbol(value)?,
            (Form::Wrapper(..), _)
            | (Form::Other(_), Sort::Boxed(_) | Sort::Class | Sort::Other)
                if let Some(object) = Object::inherited_by(value)
                    && object.class.extends(&mut self.env, target)? =>
            {
                self.env.new_local_ref(&object.reference)?
            }
            (_, Sort::Boxed(primitive)) => self.in_box(value, primitive)?,
            _ if let Some(primitive) = form.primitive() => self.in_box(value, primitive)?,
            (Form::Character | Form::Text, _) => self.env.new_string(self.vm.text(&value)?)?.into(),
            (Form::Table, Sort::Array(element)) => {
                let elements = self.vm.table(&value)?;
                self.array(elements, element)?
            }
            _ => self.proxy(value, (target.sort == Sort::Interface).then_some(target))?,
        };
        Ok(object.into())
    }

    fn in_box(&mut self, value: Value, primitive: Primitive) -> Attempt<JObject<'env>> {
        let contents = self.primitive(value, primitive)?;
        Ok(self.jvm.boxed(&mut self.env, contents)?)
    }

    /// `value`, which is known to fit, as a `primitive`.
    pub fn primitive(&mut self, value: Value, primitive: Primitive) -> Attempt<JValueOwned<'env>> {
        if let Some(object) = Object::of(value) {
            return Ok(self.jvm.unboxed(&mut self.env, &object.reference, primitive)?);
        }
        let integer = || as_long(value).unwrap_or_default();
        Ok(match primitive {
            Primitive::Boolean => (value == Value::TRUE).into(),
            Primitive::Byte => (integer() as i8).into(),
            Primitive::Short => (integer() as i16).into(),
            Primitive::Int => (integer() as i32).into(),
            Primitive::Long => integer().into(),
            Primitive::Float => (self.vm.numeric(value)? as f32).into(),
            Primitive::Double => self.vm.numeric(value)?.into(),
            Primitive::Char => {
                self.vm.text(&value)?.encode_utf16().next().unwrap_or_default().into()
            }
            Primitive::Void => JValueGen::Void,
        })
    }

    /// What a Java method or field gave, as an AmbientTalk value.
    pub fn value_from(&mut self, java: JValueOwned) -> Attempt<Value> {
        let heap = &mut self.vm.heap;
        Ok(match java {
            JValueGen::Object(object) => return self.value_of(&object),
            JValueGen::Bool(truth) => (truth != 0).into(),
            JValueGen::Byte(n) => i32::from(n).into(),
            JValueGen::Short(n) => i32::from(n).into(),
            JValueGen::Int(n) => n.into(),
            JValueGen::Long(n) => heap.integer(n),
            JValueGen::Float(x) => heap.fraction(x.into()),
            JValueGen::Double(x) => heap.fraction(x),
            JValueGen::Char(unit) => heap.text(&String::from_utf16_lossy(&[unit])),
            JValueGen::Void => Value::NIL,
        })
    }

    /// `object` as an AmbientTalk value.
    pub fn value_of(&mut self, object: &JObject) -> Attempt<Value> {
        self.value_within(object, 0)
    }

    /// The same, for an object inside `depth` arrays.
    pub fn value_within(&mut self, object: &JObject, depth: usize) -> Attempt<Value> {
        if object.is_null() {
            return Ok(Value::NIL);
        }
        let class = Class::of_object(&mut self.env, object)?;
        match class.sort {
            Sort::String => {
                let text = jvm::string(&self.env, object)?;
                self.vm.check_text_size(text.len())?;
                Ok(self.vm.heap.text(&text))
            }
            Sort::Boxed(primitive) => {
                let contents = self.jvm.unboxed(&mut self.env, object, primitive)?;
                self.value_from(contents)
            }
            Sort::Array(element) => self.table(object, element, depth),
            Sort::Proxy if let Some(export) = self.jvm.proxies.export(&mut self.env, object)? => {
                Ok(export.value(self.vm))
            }
            _ if class.is_convertible => self.follow_recipe(object, depth),
            _ => self.wrap(object, class),
        }
    }
}
