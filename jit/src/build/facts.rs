//! What is known about values: shapes, ranges, other representations and tested conditions.

use ir::ssa::{Comparison, Condition, FractionOp, Id, Instruction, IntegerOp, Type, UnaryOp};
use runtime::shape::{Kind, ShapeId};
use runtime::value::raw::Value;

use super::Builder;
use super::cells::Allocation;

/// The least and the greatest value that a small integer can have.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Range {
    pub low: i64,
    pub high: i64,
}

impl Range {
    /// All the integers that fit the value word.
    pub const ANY: Range = Range { low: -(1 << 62), high: (1 << 62) - 1 };

    pub fn at_least(low: i64) -> Range {
        Range { low, ..Range::ANY }
    }

    pub fn at_most(high: i64) -> Range {
        Range { high, ..Range::ANY }
    }

    /// The part of a wider range that fits the value word.
    pub fn clamped(low: i128, high: i128) -> Range {
        let clamp = |n: i128| n.clamp(Range::ANY.low.into(), Range::ANY.high.into()) as i64;
        Range { low: clamp(low), high: clamp(high) }
    }

    pub fn union(self, other: Range) -> Range {
        Range { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn intersection(self, other: Range) -> Range {
        Range { low: self.low.max(other.low), high: self.high.min(other.high) }
    }

    /// Its value, if it has just one.
    pub fn only(self) -> Option<i64> {
        (self.low == self.high).then_some(self.low)
    }

    /// The outcome of comparing a value of this range with one of `other`, if it is always the same.
    fn compare(self, comparison: Comparison, other: Range) -> Option<bool> {
        let (always, never) = match comparison {
            Comparison::Less => (self.high < other.low, self.low >= other.high),
            Comparison::LessOrEqual => (self.high <= other.low, self.low > other.high),
            Comparison::Equal => (
                self.low == other.high && self.high == other.low,
                self.high < other.low || other.high < self.low,
            ),
        };
        (always || never).then_some(always)
    }
}

/// What one path knows about one value.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Facts {
    pub shape: Option<ShapeId>,
    /// It holds only if the value is a small integer.
    pub range: Option<Range>,
    /// Whether it is a fraction that fits the word.
    pub compact: bool,
}

impl Facts {
    /// What is known when either these or the `other` facts hold.
    pub fn shared_with(self, other: Facts) -> Facts {
        Facts {
            shape: self.shape.filter(|_| self.shape == other.shape),
            range: self.range.zip(other.range).map(|(own, other)| own.union(other)),
            compact: self.compact && other.compact,
        }
    }
}

/// An operation whose result depends only on its operands.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Pure {
    Integer(IntegerOp, Id, Id),
    Fraction(FractionOp, Id, Id),
    Unary(UnaryOp, Id),
}

/// Whether values of this shape can get another.
pub(super) fn is_changeable(shape: ShapeId) -> bool {
    matches!(shape.shape().kind, Kind::Scope(_))
}

/// Whether values of this shape are always pointers. The fixed shapes are numbered for this.
pub(super) fn is_cell(shape: ShapeId) -> bool {
    shape > ShapeId::FRACTION
}

/// Whether they never are.
pub(super) fn is_immediate(shape: ShapeId) -> bool {
    shape < ShapeId::FRACTION
}

impl Builder<'_> {
    /// `id`, or the cell that it became.
    pub(super) fn resolve(&self, id: Id) -> Id {
        match self.state.allocations.get(&id) {
            Some(Allocation::Real(real)) => *real,
            _ => id,
        }
    }

    pub(super) fn shape_of(&self, id: Id) -> Option<ShapeId> {
        match (self.graph.kind(id), self.state.allocations.get(&id)) {
            (Type::Integer, _) => Some(ShapeId::INTEGER),
            (Type::Fraction, _) => Some(ShapeId::FRACTION),
            (Type::Boolean, _) => Some(ShapeId::BOOLEAN),
            (_, Some(Allocation::Virtual(cell))) => Some(cell.shape),
            _ => self
                .value_of(id)
                .map(Value::shape_id)
                .or_else(|| self.state.facts.get(&self.resolve(id))?.shape),
        }
    }

    pub(super) fn facts_mut(&mut self, id: Id) -> &mut Facts {
        self.state.facts.entry(self.resolve(id)).or_default()
    }

    /// Whether `id` is known to be a closure, and so which code it has.
    pub(super) fn is_closure(&self, id: Id) -> bool {
        self.shape_of(id).is_some_and(|shape| matches!(shape.shape().kind, Kind::Closure(_)))
    }

    pub(super) fn range_of(&self, id: Id) -> Range {
        match self.value_of(id).and_then(Value::as_small) {
            Some(n) => Range { low: n, high: n },
            None => self.state.facts.get(&id).and_then(|facts| facts.range).unwrap_or(Range::ANY),
        }
    }

    /// Notes that `id` is in `range`, besides what is known already.
    pub(super) fn narrow(&mut self, id: Id, range: Range) {
        let known = self.range_of(id);
        let narrowed = known.intersection(range);
        if narrowed != known {
            self.facts_mut(id).range = Some(narrowed);
        }
    }

    /// Emits `instruction`, which does `operation`, unless this path has its result already.
    pub(super) fn emit_once(
        &mut self,
        operation: Pure,
        instruction: Instruction,
        kind: Type,
    ) -> Id {
        if let Some(known) = self.state.results.get(&operation) {
            return *known;
        }
        let result = self.emit(instruction, kind);
        self.state.results.insert(operation, result);
        result
    }

    pub(super) fn unary(&mut self, op: UnaryOp, operand: Id, kind: Type) -> Id {
        self.emit_once(Pure::Unary(op, operand), Instruction::Unary(op, operand), kind)
    }

    pub(super) fn constant_fraction(&mut self, x: f64) -> Id {
        self.bits(x.to_bits(), Type::Fraction)
    }

    pub(super) fn all_boxed(&mut self, ids: &[Id]) -> Vec<Id> {
        ids.iter().map(|id| self.boxed(*id)).collect()
    }

    /// `id` as a value word, which allocates it if it is virtual.
    pub(super) fn boxed(&mut self, id: Id) -> Id {
        let (op, shape) = match self.graph.kind(id) {
            Type::Fraction => (UnaryOp::BoxFraction, ShapeId::FRACTION),
            Type::Boolean => (UnaryOp::BoxBoolean, ShapeId::BOOLEAN),
            _ => return self.materialize(id),
        };
        let fraction =
            self.graph.constant(id).and_then(|bits| Value::compact_fraction(f64::from_bits(bits)));
        if let Some(value) = self.value_of(id).or(fraction) {
            return self.bits(value.bits(), Type::Value);
        }
        if let Instruction::Unary(
            UnaryOp::UnboxFraction | UnaryOp::UnboxCompactFraction,
            original,
        ) = self.graph[id]
        {
            return original;
        }
        let word = self.unary(op, id, Type::Value);
        self.facts_mut(word).shape = Some(shape);
        word
    }

    /// A value that is known to be a fraction or a small integer, as an unboxed fraction.
    pub(super) fn unboxed_fraction(&mut self, id: Id) -> Id {
        match (self.value_of(id).and_then(Value::as_numeric), &self.graph[id]) {
            (Some(x), _) => self.constant_fraction(x),
            (_, &Instruction::Unary(UnaryOp::BoxFraction, original)) => original,
            _ if self.graph.kind(id) == Type::Fraction => id,
            _ if let Some(known) =
                self.state.results.get(&Pure::Unary(UnaryOp::NumberToFraction, id)) =>
            {
                *known
            }
            _ if self.shape_of(id) == Some(ShapeId::INTEGER) => {
                self.unary(UnaryOp::IntegerToFraction, id, Type::Fraction)
            }
            _ if self.state.facts.get(&id).is_some_and(|facts| facts.compact) => {
                self.unary(UnaryOp::UnboxCompactFraction, id, Type::Fraction)
            }
            _ if self.shape_of(id).is_none()
                && self.decide(Condition::Number(id)) == Some(true) =>
            {
                self.unary(UnaryOp::NumberToFraction, id, Type::Fraction)
            }
            _ => self.unary(UnaryOp::UnboxFraction, id, Type::Fraction),
        }
    }

    /// The condition that `id` is `true`, and whether it is that or its opposite.
    pub(super) fn condition_of(&mut self, id: Id) -> (Condition, bool) {
        match self.graph[id] {
            Instruction::Truth(condition) => (condition, true),
            Instruction::Unary(UnaryOp::BoxBoolean, inner) => self.condition_of(inner),
            Instruction::Unary(UnaryOp::Not, inner) => {
                let (condition, sense) = self.condition_of(inner);
                (condition, !sense)
            }
            _ if self.graph.kind(id) == Type::Boolean => (Condition::True(id), true),
            _ => {
                (Condition::Same(self.boxed(id), self.bits(Value::TRUE.bits(), Type::Value)), true)
            }
        }
    }

    /// A boolean that says whether `condition` has the truth `sense`.
    pub(super) fn truth(&mut self, condition: Condition, sense: bool) -> Id {
        let truth = match (self.decide(condition), condition) {
            (Some(known), _) => return self.constant(known == sense),
            (_, Condition::True(id)) => id,
            _ => self.emit(Instruction::Truth(self.resolved(condition)), Type::Boolean),
        };
        if sense { truth } else { self.unary(UnaryOp::Not, truth, Type::Boolean) }
    }

    /// The condition that two values are identical. It allocates neither.
    pub(super) fn identity(&mut self, a: Id, b: Id) -> Condition {
        let (a, b) = (self.resolve(a), self.resolve(b));
        let differ = self.shape_of(a).zip(self.shape_of(b)).is_some_and(|(a, b)| a != b);
        if a == b || differ || self.is_virtual(a) || self.is_virtual(b) {
            return Condition::True(self.constant(a == b));
        }
        let (a, b) = (self.boxed(a), self.boxed(b));
        if self.graph.constant(a).is_some() { Condition::Same(b, a) } else { Condition::Same(a, b) }
    }

    /// The condition that `id` is the constant `value`.
    pub(super) fn is(&mut self, id: Id, value: Value) -> Condition {
        let constant = self.constant(value);
        self.identity(id, constant)
    }

    /// `condition` as it is emitted and remembered: on real cells, and in its cheapest form.
    pub(super) fn resolved(&self, condition: Condition) -> Condition {
        match condition {
            Condition::Shape(id, shape)
                if is_cell(crate::shape_numbered(shape))
                    && self.decide(Condition::Pointer(id)) == Some(true) =>
            {
                Condition::CellShape(self.resolve(id), shape)
            }
            Condition::Shape(id, shape) => Condition::Shape(self.resolve(id), shape),
            Condition::CellShape(id, shape) => Condition::CellShape(self.resolve(id), shape),
            Condition::Declared(id, position) => Condition::Declared(self.resolve(id), position),
            Condition::Number(id) => Condition::Number(self.resolve(id)),
            Condition::BothIntegers(a, b) => {
                Condition::BothIntegers(self.resolve(a), self.resolve(b))
            }
            Condition::CompactFraction(id) => Condition::CompactFraction(self.resolve(id)),
            Condition::TagBits(id, bits) => Condition::TagBits(self.resolve(id), bits),
            Condition::Pointer(id) => Condition::Pointer(self.resolve(id)),
            _ => condition,
        }
    }

    /// The truth of `condition`, if it is known.
    pub(super) fn decide(&self, condition: Condition) -> Option<bool> {
        let derived = match condition {
            Condition::True(id) => self.graph.constant(id).map(|bits| bits != 0),
            Condition::Same(a, b) => self.decide_identity(a, b),
            Condition::Shape(id, shape) | Condition::CellShape(id, shape) => {
                self.shape_of(id).map(|own| own.number() == shape)
            }
            Condition::CompactFraction(id) => self.shape_of(id).map(|own| own == ShapeId::FRACTION),
            Condition::Number(id) => {
                self.shape_of(id).map(|own| own == ShapeId::INTEGER || own == ShapeId::FRACTION)
            }
            Condition::BothIntegers(a, b) => {
                let is_integer = |id| self.decide(Condition::Shape(id, ShapeId::INTEGER.number()));
                match (is_integer(a), is_integer(b)) {
                    (Some(false), _) | (_, Some(false)) => Some(false),
                    (Some(true), Some(true)) => Some(true),
                    _ => None,
                }
            }
            Condition::Declared(id, position) => {
                self.shape_of(id).map(|own| own.shape().progress > position)
            }
            Condition::TagBits(id, bits) => {
                self.shape_of(id).map(|own| is_cell(own) && own.shape().tag_bits & bits != 0)
            }
            // A fraction may or may not be in a cell.
            Condition::Pointer(id) => {
                self.shape_of(id).filter(|own| *own != ShapeId::FRACTION).map(is_cell)
            }
            Condition::Integers(comparison, a, b) if a == b => Some(comparison != Comparison::Less),
            Condition::Integers(comparison, a, b) => {
                self.range_of(a).compare(comparison, self.range_of(b))
            }
            Condition::InBounds(index, length) => {
                let below =
                    self.decide(Condition::Integers(Comparison::LessOrEqual, index, length));
                (self.range_of(index).low >= 1 && below == Some(true)).then_some(true)
            }
            Condition::Fractions(..) | Condition::Overflowed(_) | Condition::Flag(_) => None,
        };
        derived.or_else(|| self.state.truths.get(&self.resolved(condition)).copied())
    }

    fn decide_identity(&self, a: Id, b: Id) -> Option<bool> {
        if let (Some(a), Some(b)) = (self.graph.constant(a), self.graph.constant(b)) {
            return Some(a == b);
        }
        match (self.shape_of(a)?, self.shape_of(b)?) {
            (ShapeId::NIL, ShapeId::NIL) => Some(true),
            (a, b) if a != b => Some(false),
            _ => None,
        }
    }

    /// Records the outcome of a test.
    pub(super) fn learn(&mut self, condition: Condition, truth: bool) {
        self.remember(condition, truth);
        match condition {
            Condition::Same(id, other) if truth && self.graph.constant(other).is_some() => {
                self.facts_mut(id).shape = self.shape_of(other);
            }
            Condition::InBounds(index, length) if truth => {
                self.narrow(index, Range { low: 1, high: self.range_of(length).high });
            }
            Condition::Integers(Comparison::Less, a, b) if truth => self.learn_order(a, b, 1),
            Condition::Integers(Comparison::Less, a, b) => self.learn_order(b, a, 0),
            Condition::Integers(Comparison::LessOrEqual, a, b) if truth => {
                self.learn_order(a, b, 0)
            }
            Condition::Integers(Comparison::LessOrEqual, a, b) => self.learn_order(b, a, 1),
            _ => {}
        }
    }

    /// Keeps an outcome for [`Builder::decide`], unless it may change with nothing to say so.
    fn remember(&mut self, condition: Condition, truth: bool) {
        match condition {
            Condition::Shape(id, shape) | Condition::CellShape(id, shape) if truth => {
                self.facts_mut(id).shape = Some(crate::shape_numbered(shape));
            }
            Condition::BothIntegers(a, b) if truth => {
                self.facts_mut(a).shape = Some(ShapeId::INTEGER);
                self.facts_mut(b).shape = Some(ShapeId::INTEGER);
            }
            Condition::CompactFraction(id) if truth => {
                let shape = Some(ShapeId::FRACTION);
                *self.facts_mut(id) = Facts { shape, range: None, compact: true };
            }
            // An object may yet get a shape that it lacks, and a declaration may yet run.
            Condition::Shape(_, shape) | Condition::CellShape(_, shape)
                if is_changeable(crate::shape_numbered(shape)) => {}
            Condition::Declared(..) if !truth => {}
            Condition::Flag(_) | Condition::Overflowed(_) | Condition::TagBits(..) => {}
            _ => {
                self.state.truths.insert(self.resolved(condition), truth);
            }
        }
    }

    /// Narrows two integers, now that `larger` is known to exceed `smaller` by at least `gap`.
    fn learn_order(&mut self, smaller: Id, larger: Id, gap: i64) {
        self.narrow(smaller, Range::at_most(self.range_of(larger).high - gap));
        self.narrow(larger, Range::at_least(self.range_of(smaller).low + gap));
    }
}
