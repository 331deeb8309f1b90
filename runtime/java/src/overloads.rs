//! Choosing among the methods of one name.
//!
//! Each argument has a [`Form`], and each pair of a form and a parameter type has a cost or does
//! not fit. The natural conversions are all free, so a call that fits two signatures naturally is
//! ambiguous. The costlier ones, such as a small number for a `long`, decide only when none does.

use jni::signature::Primitive;
use num_traits::ToPrimitive;
use parking_lot::RwLock;
use runtime::shape::Kind;
use runtime::tag::Builtin;
use runtime::value::raw::Value;
use rustc_hash::FxHashMap;

use crate::class::{Class, Sort};
use crate::crossing::{Attempt, Crossing};
use crate::members::Signature;
use crate::original;
use crate::wrappers::{self, Object};

/// Gathering trailing arguments in an array costs more than any conversions.
const GATHERING: u32 = 1 << 16;
/// A bridge method is taken only if nothing else fits.
const BRIDGING: u32 = 1 << 20;

/// All that overloading depends on in an argument, except for the elements of a table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    Nil,
    Boolean,
    /// With the bytes of the narrowest Java type that holds it.
    Integer(usize),
    Fraction,
    /// A text of one UTF-16 unit.
    Character,
    Text,
    Symbol,
    Table,
    Block,
    /// With whether the program has added slots to it.
    Wrapper(&'static Class, bool),
    /// Anything else, with the class of the Java object that it delegates to.
    Other(Option<&'static Class>),
}

/// The signatures of one name.
pub struct Overloads {
    pub signatures: Vec<Signature>,
    chosen: RwLock<FxHashMap<Vec<Form>, Choice>>,
}

/// How to make a call.
#[derive(Clone, Copy)]
pub struct Choice {
    pub index: usize,
    /// Whether the trailing arguments are gathered in an array.
    pub gathers: bool,
}

impl Overloads {
    /// Of those `signatures` that differ only in their result, one is kept.
    pub fn new(mut signatures: Vec<Signature>) -> Overloads {
        signatures
            .sort_by_cached_key(|own| (own.parameters.len(), own.to_string(), own.is_bridge()));
        signatures.dedup_by(|later, first| later.parameters == first.parameters);
        Overloads { signatures, chosen: RwLock::default() }
    }

    /// A line for each signature.
    pub fn listing(&self) -> String {
        list(&self.signatures)
    }
}

fn list<'a>(signatures: impl IntoIterator<Item = &'a Signature>) -> String {
    signatures.into_iter().map(|signature| format!("\n  {signature}")).collect()
}

fn width(n: i64) -> usize {
    let fits = |bytes: &usize| matches!(n >> (8 * bytes - 1), 0 | -1);
    [1, 2, 4].into_iter().find(fits).unwrap_or(8)
}

/// The integer, if this is one that a `long` holds.
pub fn as_long(value: Value) -> Option<i64> {
    value.as_small().or_else(|| value.as_integer()?.to_i64())
}

impl Form {
    /// The primitive type that it becomes where any object will do.
    pub fn primitive(self) -> Option<Primitive> {
        match self {
            Form::Boolean => Some(Primitive::Boolean),
            Form::Integer(8) => Some(Primitive::Long),
            Form::Integer(_) => Some(Primitive::Int),
            Form::Fraction => Some(Primitive::Double),
            _ => None,
        }
    }

    fn cost_as(self, primitive: Primitive) -> Option<u32> {
        match (self, primitive) {
            _ if self.primitive() == Some(primitive) => Some(0),
            (Form::Character, Primitive::Char) => Some(0),
            (Form::Wrapper(class, _), _) if class.sort == Sort::Boxed(primitive) => Some(0),
            (Form::Integer(_), Primitive::Long) | (Form::Fraction, Primitive::Float) => Some(1),
            (Form::Integer(..=2), Primitive::Short) => Some(2),
            (Form::Integer(1), Primitive::Byte) => Some(3),
            _ => None,
        }
    }
}

impl Crossing<'_, '_> {
    /// The form of `value`.
    pub fn form(&mut self, value: Value) -> Form {
        match value.shape().kind {
            Kind::Nil => Form::Nil,
            Kind::Boolean => Form::Boolean,
            Kind::Number => as_long(value).map_or(Form::Other(None), |n| Form::Integer(width(n))),
            Kind::Fraction => Form::Fraction,
            Kind::Symbol => Form::Symbol,
            Kind::Table => Form::Table,
            Kind::Closure(_) => Form::Block,
            _ if let Some(text) = self.vm.heap.read_text(&value) => {
                if text.encode_utf16().take(2).count() == 1 { Form::Character } else { Form::Text }
            }
            _ if let Some(object) = Object::of(value) => {
                Form::Wrapper(object.class, wrappers::is_extended(value))
            }
            _ => Form::Other(Object::inherited_by(value).map(|object| object.class)),
        }
    }

    /// The cost of converting `value` to `target`, if it fits.
    pub fn cost(&mut self, value: Value, target: &'static Class) -> Attempt<Option<u32>> {
        let (form, env) = (self.form(value), &mut self.env);
        Ok(match (form, target.sort) {
            (_, Sort::Object) => Some(0),
            _ if target.is_original => original::cost(env, form, target)?,
            (Form::Nil, Sort::Primitive(_)) => None,
            (Form::Nil, Sort::Interface | Sort::Other) => Some(0),
            (Form::Nil, _) => Some(1),
            (_, Sort::Primitive(primitive) | Sort::Boxed(primitive)) => form.cost_as(primitive),
            (Form::Wrapper(class, _), _) if class.extends(env, target)? => Some(0),
            (Form::Wrapper(_, true), Sort::Interface) => Some(1),
            (Form::Character | Form::Text, _) => match &*target.name {
                "java.lang.String" | "java.lang.CharSequence" => Some(0),
                _ => env.is_assignable_from("java/lang/String", &target.reference)?.then_some(1),
            },
            (Form::Table, Sort::Array(element)) => {
                return self.cost_of_all(value.as_table().unwrap_or_default(), element);
            }
            (Form::Block, Sort::Interface) => {
                (target.members(env)?.abstract_methods == 1).then_some(0)
            }
            (Form::Other(_) | Form::Symbol, Sort::Interface) => Some(0),
            (Form::Other(Some(class)), _) => class.extends(env, target)?.then_some(1),
            _ if let Some(primitive) = form.primitive() => env
                .is_assignable_from(self.jvm.box_class(primitive), &target.reference)?
                .then_some(1),
            _ => None,
        })
    }

    /// The cost of the dearest of `values`.
    fn cost_of_all(&mut self, values: &[Value], target: &'static Class) -> Attempt<Option<u32>> {
        let mut highest = 0;
        for value in values {
            let Some(cost) = self.cost(*value, target)? else { return Ok(None) };
            highest = highest.max(cost);
        }
        Ok(Some(highest))
    }

    fn cost_of_each(&mut self, values: &[Value], types: &[&'static Class]) -> Attempt<Option<u32>> {
        if values.len() != types.len() {
            return Ok(None);
        }
        let mut sum = 0;
        for (value, target) in values.iter().zip(types) {
            let Some(cost) = self.cost(*value, target)? else { return Ok(None) };
            sum += cost;
        }
        Ok(Some(sum))
    }

    /// The cost of a call, and whether it gathers.
    fn cost_of_call(
        &mut self,
        called: &Signature,
        values: &[Value],
    ) -> Attempt<Option<(u32, bool)>> {
        let base = if called.is_bridge() { BRIDGING } else { 0 };
        if let Some(cost) = self.cost_of_each(values, &called.parameters)? {
            return Ok(Some((base + cost, false)));
        }
        let fixed = called.parameters.len().saturating_sub(1);
        let (Some(element), Some((first, rest))) = (called.rest(), values.split_at_checked(fixed))
        else {
            return Ok(None);
        };
        let first = self.cost_of_each(first, &called.parameters[..fixed])?;
        let costs = first.zip(self.cost_of_all(rest, element)?);
        Ok(costs.map(|(first, rest)| (base + GATHERING + first + rest, true)))
    }

    /// The signature that `values` fit best. `cast` limits the choice to one.
    pub fn choose(
        &mut self,
        overloads: &Overloads,
        cast: Option<usize>,
        values: &[Value],
    ) -> Attempt<Choice> {
        let forms: Vec<Form> = values.iter().map(|value| self.form(*value)).collect();
        let is_repeatable = cast.is_none() && !forms.contains(&Form::Table);
        if is_repeatable && let Some(choice) = overloads.chosen.read().get(&forms) {
            return Ok(*choice);
        }
        if cast.is_some_and(|index| index >= overloads.signatures.len()) {
            return self.fail(Builtin::SymbiosisFailure, "there is no such overload");
        }
        let candidates = cast.map_or(0..overloads.signatures.len(), |index| index..index + 1);
        let mut fitting = Vec::new();
        for index in candidates.clone() {
            let cost = self.cost_of_call(&overloads.signatures[index], values)?;
            fitting.extend(cost.map(|(cost, gathers)| (cost, Choice { index, gathers })));
        }
        let lowest = fitting.iter().map(|(cost, _)| *cost).min();
        fitting.retain(|(cost, _)| Some(*cost) == lowest);
        match (&*fitting, &overloads.signatures[candidates]) {
            (&[(_, choice)], _) => {
                if is_repeatable {
                    overloads.chosen.write().insert(forms, choice);
                }
                Ok(choice)
            }
            ([], [only]) => self.refuse(only, values),
            ([], all) => {
                let message =
                    format!("no overload takes {}. There are:{}", self.show(values), list(all));
                self.fail(Builtin::SymbiosisFailure, message)
            }
            (tied, _) => {
                let tied = list(tied.iter().map(|(_, choice)| &overloads.signatures[choice.index]));
                let shown = self.show(values);
                let message =
                    format!("several overloads take {shown}. Choose one with `cast`:{tied}");
                self.fail(Builtin::SymbiosisFailure, message)
            }
        }
    }

    /// Says why `values` do not fit the one signature that there is.
    fn refuse<T>(&mut self, only: &Signature, values: &[Value]) -> Attempt<T> {
        let (count, given) = (only.parameters.len(), values.len());
        let counts = if only.rest().is_some() { given + 1 >= count } else { given == count };
        let kind = if counts { Builtin::TypeMismatch } else { Builtin::ArityMismatch };
        let message = format!("{only} cannot take {}", self.show(values));
        self.fail(kind, message)
    }

    /// `values` in parentheses, for a message.
    pub fn show(&mut self, values: &[Value]) -> String {
        let described: Vec<String> = values.iter().map(|value| self.describe(*value)).collect();
        format!("({})", described.join(", "))
    }

    /// `value`, for a message.
    pub fn describe(&mut self, value: Value) -> String {
        match Object::of(value) {
            Some(object) => format!("a {}", object.class.name),
            None => self.vm.describe(value),
        }
    }
}
