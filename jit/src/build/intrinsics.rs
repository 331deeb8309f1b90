//! The natives that compiled code does by itself when it knows enough about their operands.
//!
//! Each function here ends the path if it has dealt with the call, and answers `Ok` to have the
//! native called after all.

use frontend::{Symbol, sym};
use ir::Variant;
use ir::bytecode::Delivery;
use ir::ssa::{
    Comparison, Condition, FractionOp, Id, Instruction, IntegerOp, Place, Type, UnaryOp,
};
use runtime::builtins::{self, Callee, Native, NativeBody};
use runtime::code::seen;
use runtime::exception::EMPTY_TRACE;
use runtime::heap::MAX_TEXT;
use runtime::heap::cell::{CHARACTERS, CLOSURE_SCOPE, LENGTH};
use runtime::shape::{Kind, SUPER, Shape, ShapeId};
use runtime::value::Value;
use runtime::vm::global;

use super::calls::Effect;
use super::cells::{Class, MAX_VIRTUAL, word_class};
use super::{Builder, Ended, Flow};
use crate::slow_paths;

/// What calling `native` does. One that is not listed may do anything.
pub(super) fn effect(native: &Native, is_method: bool) -> Effect {
    match native.name {
        "atPut" => Effect::Anything,
        "??" => Effect::Private,
        "explode" | "split" | "select" | "**" | "***" => Effect::None(Some(ShapeId::TABLE)),
        "implode" | "join" | "toText" | "toUpperCase" | "toLowerCase" => {
            Effect::None(Some(ShapeId::TEXT))
        }
        "==" | "!=" | "~=" | "<" | "<=" | ">" | ">=" | "=" => Effect::None(Some(ShapeId::BOOLEAN)),
        "<=>" | "length" | "toNumber" => Effect::None(Some(ShapeId::INTEGER)),
        _ if is_method => Effect::None(None),
        "__newTable" | "__join" | "__destructure" | "__matches" | "__mapKeys" | "__mapValues"
        | "__ownTags" | "__slotNames" => Effect::None(Some(ShapeId::TABLE)),
        "__hash" | "__mapSize" | "__codePoint" => Effect::None(Some(ShapeId::INTEGER)),
        "__isText" | "__isObject" | "__isFar" | "__isTag" | "__isSubtype" | "__nativelyEqual" => {
            Effect::None(Some(ShapeId::BOOLEAN))
        }
        "__append" | "__isTagged" | "__tryClone" | "__mirrorOf" | "__parentOf" | "__kind"
        | "__slotKind" | "__slotValue" | "__mapGet" | "__mapNew" | "__printed" | "__asNumber"
        | "__asText" | "__character" | "__typeTag" | "__selectMethod" | "__fail" | "__mismatch"
        | "__notBoolean" => Effect::None(None),
        "__write" | "__mapPut" | "__mapRemove" | "__sendQuickly" | "__enqueue" | "__later"
        | "now" | "__nanoTime" => Effect::Private,
        _ => Effect::Anything,
    }
}

impl Builder<'_> {
    fn answer(&mut self, value: impl Into<Value>) -> Flow {
        let result = self.constant(value);
        self.finish(result)
    }

    fn answer_test(&mut self, condition: Condition, sense: bool) -> Flow {
        let truth = self.truth(condition, sense);
        self.finish(truth)
    }

    /// A method of a native type. The receiver is the first operand, and its shape is known.
    pub(super) fn native_method(&mut self, native: &Native, operands: &[Id]) -> Flow {
        let (receiver, shape) = (operands[0], self.shape_of(operands[0]));
        let may_guard = !self.is_distrusted() && self.site().seen() & seen::THROW == 0;
        let is_nils = matches!(builtins::get().method(Kind::Nil, sym!("==")), Some(Callee::Method(own)) if std::ptr::eq(own, native));
        let result = match (shape, native.name, &operands[1..]) {
            (_, _, &[other]) if is_nils => {
                let same = self.identity(receiver, other);
                self.truth(same, true)
            }
            (Some(ShapeId::TABLE), "length", _) => self.length_of(receiver),
            (Some(ShapeId::TABLE), "isEmpty", _) => {
                let is_empty = Condition::Integers(
                    Comparison::Equal,
                    self.length_of(receiver),
                    self.constant(0),
                );
                self.truth(is_empty, true)
            }
            (Some(ShapeId::TABLE), "atPut", &[index, value]) => {
                return self.choose(vec![()], !may_guard, |this, ()| {
                    this.check_shape(index, ShapeId::INTEGER)?;
                    this.set_element(receiver, index, value)?;
                    this.finish(value)
                });
            }
            (Some(ShapeId::TABLE), "+", &[other]) => {
                match (self.elements_of(receiver), self.elements_of(other)) {
                    (Some(left), Some(right)) if left.len() + right.len() < 64 => {
                        self.allocate_table(&[left, right].concat())
                    }
                    _ => return Ok(()),
                }
            }
            (Some(ShapeId::TEXT | ShapeId::ROPE), "length", _) => {
                let length =
                    self.load_place(Place::Word(receiver, CHARACTERS), Class::Fixed, Type::Integer);
                self.narrow(length, (0, MAX_TEXT as i64));
                length
            }
            (Some(ShapeId::TEXT | ShapeId::ROPE), "==" | "!=", &[other]) => {
                return self.compare_texts(native, receiver, other);
            }
            (Some(ShapeId::INTEGER | ShapeId::FRACTION), "==" | "!=", &[other]) => {
                let is_number =
                    |shape: ShapeId| matches!(shape.shape().kind, Kind::Number | Kind::Fraction);
                return if self.shape_of(other).is_none_or(is_number) {
                    Ok(())
                } else {
                    self.answer(native.name == "!=")
                };
            }
            (
                Some(ShapeId::INTEGER),
                "floor" | "ceiling" | "round" | "intValue" | "longValue",
                _,
            ) => receiver,
            (Some(ShapeId::INTEGER), "<=>", &[other])
                if self.shape_of(other) == Some(ShapeId::INTEGER) || self.failures() == 0 =>
            {
                self.check_shape(other, ShapeId::INTEGER)?;
                for (order, smaller, larger) in [(-1, receiver, other), (1, other, receiver)] {
                    self.branch_off(
                        Condition::Integers(Comparison::Less, smaller, larger),
                        |this| this.answer(order),
                    )?;
                }
                self.constant(0)
            }
            (Some(ShapeId::FRACTION), "round", _) if may_guard => {
                let (x, half) =
                    (self.unboxed_fraction(receiver), self.bits(0.5_f64.to_bits(), Type::Fraction));
                let floor = self.unary(UnaryOp::Floor, x, Type::Fraction);
                let (below, rest) =
                    (self.whole(floor)?, self.fraction(FractionOp::Subtract, x, floor));
                self.branch_off(Condition::Fractions(Comparison::Less, rest, half), |this| {
                    this.finish(below)
                })?;
                let one = self.constant(1);
                self.integer(IntegerOp::Add, below, one)?
            }
            (Some(ShapeId::INTEGER), "abs", _) if may_guard => return self.absolute(receiver),
            (Some(ShapeId::FRACTION), "floor" | "ceiling", _) if may_guard => {
                let (x, op) = (
                    self.unboxed_fraction(receiver),
                    if native.name == "floor" { UnaryOp::Floor } else { UnaryOp::Ceiling },
                );
                let rounded = self.unary(op, x, Type::Fraction);
                self.whole(rounded)?
            }
            (Some(ShapeId::FRACTION), "abs", _)
            | (Some(ShapeId::INTEGER | ShapeId::FRACTION), "sqrt", _) => {
                let (x, op) = (
                    self.unboxed_fraction(receiver),
                    if native.name == "abs" { UnaryOp::Absolute } else { UnaryOp::SquareRoot },
                );
                self.unary(op, x, Type::Fraction)
            }
            (Some(ShapeId::INTEGER | ShapeId::FRACTION), name, rest) => {
                let function = match name {
                    "sin" => slow_paths::sine,
                    "cos" => slow_paths::cosine,
                    "tan" => slow_paths::tangent,
                    "log" => slow_paths::logarithm,
                    "expt"
                        if matches!(
                            self.shape_of(rest[0]),
                            Some(ShapeId::INTEGER | ShapeId::FRACTION)
                        ) =>
                    {
                        slow_paths::power
                    }
                    _ => return Ok(()),
                };
                let [x, y] = [receiver, *rest.first().unwrap_or(&receiver)]
                    .map(|id| self.unboxed_fraction(id));
                self.emit(Instruction::Math(function as usize, x, y), Type::Fraction)
            }
            _ => return Ok(()),
        };
        self.finish(result)
    }

    /// Runs `action` where `condition` holds, and goes on where it does not.
    fn branch_off(&mut self, condition: Condition, action: impl FnOnce(&mut Self) -> Flow) -> Flow {
        let [yes, no] = self.fork(condition);
        if let Some(state) = yes {
            self.state = state;
            _ = action(self);
        }
        no.map(|state| self.state = state).ok_or(Ended)
    }

    fn absolute(&mut self, integer: Id) -> Flow {
        let zero = self.constant(0);
        self.branch_off(Condition::Integers(Comparison::LessOrEqual, zero, integer), |this| {
            this.finish(integer)
        })?;
        let size = self.integer(IntegerOp::Subtract, zero, integer)?;
        self.finish(size)
    }

    /// There is one text for each character of ASCII, so comparing with such a literal is identity.
    fn compare_texts(&mut self, native: &Native, left: Id, right: Id) -> Flow {
        let sense = native.name == "==";
        let is_character = |id: Id| {
            self.value_of(id)
                .and_then(|text| text.cell_of(ShapeId::TEXT))
                .is_some_and(|cell| cell.length() == 1)
        };
        let is_other = self.shape_of(right).is_some_and(|shape| shape.shape().kind != Kind::Text);
        let is_decisive = is_character(left) || is_character(right) || is_other;
        let same = self.identity(left, right);
        if is_decisive {
            return self.answer_test(same, sense);
        }
        self.branch_off(same, |this| this.answer(sense))?;
        let NativeBody::Leaf(body) = native.body else { return Ok(()) };
        let bytes_of = |this: &mut Self, text| {
            this.load_place(Place::Word(text, LENGTH), Class::Fixed, Type::Integer)
        };
        let (bytes, one) = (bytes_of(self, left), self.constant(1));
        self.branch_off(Condition::Integers(Comparison::Equal, bytes, one), |this| {
            this.answer(!sense)
        })?;
        let right = self.boxed(right);
        self.branch_off(Condition::Shape(right, ShapeId::TEXT.0), |this| {
            let is_as_long = Condition::Integers(Comparison::Equal, bytes, bytes_of(this, right));
            this.branch_off(is_as_long, |this| {
                let result = this.leaf(body, &[left, right], effect(native, true))?;
                this.finish(result)
            })?;
            this.answer(!sense)
        })
    }

    /// A root function or primitive.
    pub(super) fn primitive(&mut self, native: &Native, operands: &[Id]) -> Flow {
        let shape = operands.first().and_then(|first| self.shape_of(*first)).map(ShapeId::shape);
        let result = match (native.name, operands, shape) {
            ("__identical", &[a, b], _) => {
                let same = self.identity(a, b);
                self.truth(same, true)
            }
            ("__isBoolean", &[value], _) => {
                self.truth(Condition::Shape(value, ShapeId::BOOLEAN.0), true)
            }
            ("__isTable", &[value], _) => {
                self.truth(Condition::Shape(value, ShapeId::TABLE.0), true)
            }
            ("__isTag", &[value], _) => self.truth(Condition::Shape(value, ShapeId::TAG.0), true),
            ("__isTrace", &[value], _) => {
                self.truth(Condition::Shape(value, ShapeId::TRACE.0), true)
            }
            ("__isException", &[value], _) => {
                self.truth(Condition::Shape(value, ShapeId::EXCEPTION.0), true)
            }
            ("__isFar", &[value], _) => {
                self.truth(Condition::Shape(value, ShapeId::FAR_REFERENCE.0), true)
            }
            ("__isFuture", &[value], _) => {
                self.truth(Condition::Shape(value, ShapeId::FUTURE.0), true)
            }
            ("__newFuture", ..) => {
                let fields = runtime::future::FRESH.map(|field| self.constant(field));
                self.allocate(ShapeId::FUTURE, fields.into())
            }
            ("__isText", _, Some(shape)) => self.constant(shape.kind == Kind::Text),
            ("__isObject", _, Some(shape)) => self.constant(shape.is_object()),
            ("__mirrorOf", _, Some(shape)) if !shape.traits.mirage => self.constant(Value::NIL),
            ("__parentOf", &[object], Some(shape)) => self.parent_of(object, shape),
            ("__asNumber", &[number], _) => {
                return self.choose(vec![()], self.failures() > 0, |this, ()| {
                    this.check_shape(number, ShapeId::INTEGER)?;
                    this.finish(number)
                });
            }
            ("__newTrace", ..) => {
                let fields = EMPTY_TRACE.map(|field| self.constant(field));
                self.allocate(ShapeId::TRACE, fields.into())
            }
            ("__global", &[index], _) => match self.value_of(index) {
                Some(index) => self.global(index.as_count() % global::COUNT),
                None => return Ok(()),
            },
            ("__isTagged", &[value, tag], _) => match self
                .value_of(tag)
                .and_then(Value::as_tag)
                .and_then(|tag| self.is_tagged(value, tag.name()))
            {
                Some(truth) => self.constant(truth),
                None => return Ok(()),
            },
            ("__tryClone", &[object], Some(_)) => match self.clone_object(object, 0) {
                Some(copy) => copy,
                None => return Ok(()),
            },
            ("__newTable", &[size], _) => match self
                .value_of(size)
                .and_then(Value::as_small)
                .filter(|size| (0..=8).contains(size))
            {
                Some(size) => {
                    let nil = self.constant(Value::NIL);
                    self.allocate_table(&vec![nil; size as usize])
                }
                None => return Ok(()),
            },
            ("__join", &[pieces], _) => {
                let pieces = self.elements_of(pieces).and_then(|pieces| {
                    pieces.iter().map(|piece| self.elements_of(*piece)).collect::<Option<Vec<_>>>()
                });
                match pieces.map(|pieces| pieces.concat()).filter(|elements| elements.len() < 64) {
                    Some(elements) => self.allocate_table(&elements),
                    None => return Ok(()),
                }
            }
            ("__destructure", &[table, required, optional, rest], _)
                if self.value_of(optional) == Some(0.into())
                    && self.value_of(rest) == Some(Value::FALSE) =>
            {
                return self.choose(vec![()], self.failures() > 0, |this, ()| {
                    this.check_shape(table, ShapeId::TABLE)?;
                    let length = this.length_of(table);
                    this.check(
                        Condition::Integers(Comparison::Equal, length, required),
                        true,
                        "a table has another length",
                    )?;
                    this.narrow(length, this.range_of(required));
                    this.finish(table)
                });
            }
            ("__invoke", &[start, receiver, selector, arguments, reads], Some(_)) => {
                let (Some(selector), Some(reads)) =
                    (self.value_of(selector).and_then(Value::as_symbol), self.value_of(reads))
                else {
                    return Ok(());
                };
                let delivery =
                    if reads == Value::TRUE { Delivery::Field } else { Delivery::Invoke };
                return self.send(
                    None,
                    delivery,
                    start,
                    receiver,
                    selector,
                    &self.spread(arguments),
                );
            }
            ("__build", &[block, parent, extends, tags, by_copy], Some(shape)) => {
                return self.build(shape, [block, parent, extends, tags, by_copy]);
            }
            _ => return Ok(()),
        };
        self.finish(result)
    }

    /// Whether `value` has a tag, if the shapes of its chain are known.
    fn is_tagged(&mut self, mut value: Id, name: Symbol) -> Option<bool> {
        loop {
            let shape = self.shape_of(value)?.shape();
            if shape.traits.mirage || matches!(shape.kind, Kind::Exception | Kind::FarReference) {
                return None;
            }
            let is_tagged = shape.traits.tags.iter().any(|tag| tag.is_subtype_of(name));
            if is_tagged || shape.traits.orphan {
                return Some(is_tagged);
            }
            value = self.parent_of(value, shape);
        }
    }

    /// A virtual clone of an object, if the shapes of all that is cloned are known and plain.
    fn clone_object(&mut self, object: Id, depth: usize) -> Option<Id> {
        let shape = self.shape_of(object)?.shape();
        if !shape.is_object()
            || shape.traits.mirage
            || shape.has_custom_fields
            || shape.has_dictionary
            || shape.words + shape.overflow > MAX_VIRTUAL / 8
            || depth > 8
        {
            return None;
        }
        let mut parent = self.parent_of(object, shape);
        if shape.traits.extends && !shape.traits.orphan {
            parent = self.clone_object(parent, depth + 1)?;
        }
        let mut fields: Vec<Id> =
            (1..shape.words).map(|word| self.load(object, word, word_class(shape, word))).collect();
        if shape.overflow > 0 {
            let rest = (1..shape.overflow)
                .map(|index| self.read_slot(object, runtime::shape::Location::Overflow(index)));
            let elements: Vec<Id> = [parent].into_iter().chain(rest).collect();
            parent = self.allocate_table(&elements);
        }
        fields[SUPER as usize - 1] = parent;
        Some(self.allocate(shape.id, fields))
    }

    /// `__build`, for a block that has made such objects before.
    fn build(
        &mut self,
        closure: &'static Shape,
        [block, parent, extends, tags, by_copy]: [Id; 5],
    ) -> Flow {
        let (Kind::Closure(code), Some(extends), Some(tags), Some(by_copy)) =
            (closure.kind, self.value_of(extends), self.elements_of(tags), self.value_of(by_copy))
        else {
            return Ok(());
        };
        let bodies = [Variant::Object, Variant::Isolate].map(|variant| code.variant(variant));
        let instances = bodies
            .into_iter()
            .flat_map(|body| body.instances().into_iter().map(move |shape| (body, shape)));
        let fits = |shape: &Shape| {
            let traits = shape.traits;
            traits.extends == (extends == Value::TRUE)
                && traits.tags.len() == tags.len()
                && by_copy.as_boolean().is_none_or(|own| own == traits.by_copy)
        };
        let cases: Vec<_> = instances.filter(|(_, shape)| fits(shape)).take(2).collect();
        let open = cases.len() != 1 || self.failures() > 0;
        self.choose(cases, open, |this, (body, shape)| {
            this.depend(shape.id);
            let why = "an object has other tags or another parent";
            for (given, expected) in tags.iter().zip(&shape.traits.tags) {
                let same = this.is(*given, (*expected).into());
                this.check(same, true, why)?;
            }
            let is_orphan = this.is(parent, Value::NIL);
            this.check(is_orphan, shape.traits.orphan, why)?;
            if by_copy == Value::NIL
                && !shape.traits.tags.iter().any(|tag| tag.is_subtype_of(sym!("Isolate")))
            {
                let answer = this.parent_is_isolate(parent);
                let same = this.is(answer, shape.traits.by_copy.into());
                this.check(same, true, why)?;
            }
            this.commit();
            let (scope, nil) =
                (this.load(block, CLOSURE_SCOPE, Class::Fixed), this.constant(Value::NIL));
            let number = this.constant(Value::count(shape.id.0 as usize));
            this.invoke(body, scope, nil, &[parent, number])
        })
    }

    /// What `__isTagged(parent, Isolate)` answers.
    fn parent_is_isolate(&mut self, parent: Id) -> Id {
        let (known, native) =
            (self.is_tagged(parent, sym!("Isolate")), builtins::get().function(sym!("__isTagged")));
        let (None, Some(Callee::Function(&Native { body: NativeBody::Leaf(body), .. }))) =
            (known, native)
        else {
            return self.constant(known.map_or(Value::NIL, Value::from));
        };
        let arguments =
            vec![self.boxed(parent), self.constant(runtime::tag::Builtin::Isolate.tag())];
        self.emit(
            Instruction::CallLeaf {
                address: slow_paths::leaf as *const () as usize,
                data: body as usize,
                arguments,
            },
            Type::Value,
        )
    }
}
