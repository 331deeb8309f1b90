//! Copying between tables and arrays.

use jni::objects::{JObject, JObjectArray, JPrimitiveArray, JValueGen};
use jni::signature::Primitive;
use runtime::heap::MAX_TABLE;
use runtime::heap::cell::ELEMENTS;
use runtime::tag::Builtin;
use runtime::value::raw::Value;

use crate::class::{Class, Sort};
use crate::crossing::{Attempt, Crossing};

/// The most dimensions that an array type has. Deeper arrays are taken to contain themselves.
const MAX_DEPTH: usize = 255;

/// Expands `each!` with the names that JNI has for `primitive`.
macro_rules! for_primitive {
    ($primitive:expr, $each:ident) => {
        match $primitive {
            Primitive::Boolean | Primitive::Void => {
                $each!(Bool, new_boolean_array, get_boolean_array_region, set_boolean_array_region)
            }
            Primitive::Byte => {
                $each!(Byte, new_byte_array, get_byte_array_region, set_byte_array_region)
            }
            Primitive::Char => {
                $each!(Char, new_char_array, get_char_array_region, set_char_array_region)
            }
            Primitive::Short => {
                $each!(Short, new_short_array, get_short_array_region, set_short_array_region)
            }
            Primitive::Int => {
                $each!(Int, new_int_array, get_int_array_region, set_int_array_region)
            }
            Primitive::Long => {
                $each!(Long, new_long_array, get_long_array_region, set_long_array_region)
            }
            Primitive::Float => {
                $each!(Float, new_float_array, get_float_array_region, set_float_array_region)
            }
            Primitive::Double => {
                $each!(Double, new_double_array, get_double_array_region, set_double_array_region)
            }
        }
    };
}

impl<'env> Crossing<'_, 'env> {
    /// An array of `values`, which are known to fit `element`.
    pub fn array(&mut self, values: &[Value], element: &'static Class) -> Attempt<JObject<'env>> {
        let length = values.len() as i32;
        let Sort::Primitive(primitive) = element.sort else {
            let array = self.env.new_object_array(length, &element.reference, JObject::null())?;
            for (index, value) in (0..).zip(values) {
                self.framed(|this| {
                    let object = this.convert_fitting(*value, element)?.l()?;
                    Ok(this.env.set_object_array_element(&array, index, object)?)
                })?;
            }
            return Ok(array.into());
        };
        macro_rules! fill {
            ($variant:ident, $new:ident, $get:ident, $set:ident) => {{
                let mut elements = Vec::with_capacity(values.len());
                for value in values {
                    if let JValueGen::$variant(own) = self.primitive(*value, primitive)? {
                        elements.push(own);
                    }
                }
                let array = self.env.$new(length)?;
                self.env.$set(&array, 0, &elements)?;
                Ok(array.into())
            }};
        }
        for_primitive!(primitive, fill)
    }

    /// A table of the elements of `array`, which is inside `depth` others.
    pub fn table(&mut self, array: &JObject, element: &Class, depth: usize) -> Attempt<Value> {
        let objects = <&JObjectArray>::from(array);
        let length = self.env.get_array_length(objects)? as usize;
        if depth > MAX_DEPTH {
            return self.fail(Builtin::IllegalArgument, "this Java array contains itself");
        }
        if length > MAX_TABLE {
            return self.fail(Builtin::OutOfMemory, "this Java array is too long for a table");
        }
        self.vm.check_room(length)?;
        let Sort::Primitive(primitive) = element.sort else {
            return self.build_table(length, |this, index| {
                let object = this.env.get_object_array_element(objects, index as i32)?;
                this.value_within(&object, depth + 1)
            });
        };
        macro_rules! read {
            ($variant:ident, $new:ident, $get:ident, $set:ident) => {{
                let mut elements = vec![Default::default(); length];
                self.env.$get(<&JPrimitiveArray<_>>::from(array), 0, &mut elements)?;
                let values =
                    elements.into_iter().map(|own| self.value_from(JValueGen::$variant(own)));
                values.collect::<Attempt<Vec<_>>>()?
            }};
        }
        let values = for_primitive!(primitive, read);
        Ok(self.vm.heap.table(&values))
    }

    /// A table of what `element` answers for each index. That may run AmbientTalk code.
    pub fn build_table(
        &mut self,
        length: usize,
        mut element: impl FnMut(&mut Self, usize) -> Attempt<Value>,
    ) -> Attempt<Value> {
        let table = self.vm.heap.filled_table(length, Value::NIL);
        let table = self.vm.hold(table);
        let filled = (0..length).try_for_each(|index| {
            let value = self.framed(|this| element(this, index))?;
            let cell = self.vm.held(table).cell().expect("a table is a cell");
            self.vm.heap.store(cell, ELEMENTS + index as u32, value);
            Ok(())
        });
        let table = self.vm.release(table);
        filled.map(|()| table)
    }
}
