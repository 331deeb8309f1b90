//! What is known about values: shapes, ranges, other representations and tested conditions.

use ir::ssa::{
    Comparison, Condition, FractionOp, Id, Instruction, IntegerOp, Terminator, Type, UnaryOp,
};
use runtime::shape::{Kind, ShapeId};
use runtime::value::Value;

use super::cells::Object;
use super::{Builder, Ended, Flow, State};

/// The smallest and largest that a small integer can be.
pub(super) type Range = (i64, i64);

pub(super) const ANY_INTEGER: Range = (-(1 << 62), (1 << 62) - 1);

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Facts {
    pub shape: Option<ShapeId>,
    pub range: Option<Range>,
    /// Whether it is a fraction that fits the word.
    pub compact: bool,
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

impl Builder<'_> {
    /// `id`, or the cell that it became.
    pub(super) fn resolve(&self, id: Id) -> Id {
        match self.state.objects.get(&id) {
            Some(Object::Real(real)) => *real,
            _ => id,
        }
    }

    pub(super) fn shape_of(&self, id: Id) -> Option<ShapeId> {
        match (self.graph.kind(id), self.state.objects.get(&id)) {
            (Type::Integer, _) => Some(ShapeId::INTEGER),
            (Type::Fraction, _) => Some(ShapeId::FRACTION),
            (Type::Boolean, _) => Some(ShapeId::BOOLEAN),
            (_, Some(Object::Virtual(object))) => Some(object.shape),
            _ => self
                .value_of(id)
                .map(Value::shape_id)
                .or_else(|| self.state.facts.get(&self.resolve(id))?.shape),
        }
    }

    pub(super) fn facts_mut(&mut self, id: Id) -> &mut Facts {
        self.state.facts.entry(self.resolve(id)).or_default()
    }

    pub(super) fn range_of(&self, id: Id) -> Range {
        let exact = self.value_of(id).and_then(Value::as_small).map(|n| (n, n));
        exact.or_else(|| self.state.facts.get(&id)?.range).unwrap_or(ANY_INTEGER)
    }

    pub(super) fn narrow(&mut self, id: Id, (low, high): Range) {
        let (old_low, old_high) = self.range_of(id);
        if low > old_low || high < old_high {
            self.facts_mut(id).range = Some((low.max(old_low), high.min(old_high)));
        }
    }

    pub(super) fn unary(&mut self, op: UnaryOp, operand: Id, kind: Type) -> Id {
        self.state.results.get(&Pure::Unary(op, operand)).copied().unwrap_or_else(|| {
            let result = self.emit(Instruction::Unary(op, operand), kind);
            self.state.results.insert(Pure::Unary(op, operand), result);
            result
        })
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
            (Some(x), _) => self.bits(x.to_bits(), Type::Fraction),
            (_, &Instruction::Unary(UnaryOp::BoxFraction, original)) => original,
            _ if self.graph.kind(id) == Type::Fraction => id,
            _ if self.shape_of(id) == Some(ShapeId::INTEGER) => {
                self.unary(UnaryOp::IntegerToFraction, id, Type::Fraction)
            }
            _ if self.state.facts.get(&id).is_some_and(|facts| facts.compact) => {
                self.unary(UnaryOp::UnboxCompactFraction, id, Type::Fraction)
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

    pub(super) fn is(&mut self, id: Id, value: Value) -> Condition {
        let constant = self.constant(value);
        self.identity(id, constant)
    }

    fn resolved(&self, condition: Condition) -> Condition {
        match condition {
            Condition::Shape(id, shape)
                if shape > ShapeId::FRACTION.0
                    && self.decide(Condition::Pointer(id)) == Some(true) =>
            {
                Condition::CellShape(self.resolve(id), shape)
            }
            Condition::Shape(id, shape) => Condition::Shape(self.resolve(id), shape),
            Condition::CellShape(id, shape) => Condition::CellShape(self.resolve(id), shape),
            Condition::Declared(id, position) => Condition::Declared(self.resolve(id), position),
            Condition::CompactFraction(id) => Condition::CompactFraction(self.resolve(id)),
            Condition::Pointer(id) => Condition::Pointer(self.resolve(id)),
            _ => condition,
        }
    }

    /// The truth of `condition`, if it is known.
    pub(super) fn decide(&self, condition: Condition) -> Option<bool> {
        let derived = match condition {
            Condition::True(id) => self.graph.constant(id).map(|bits| bits != 0),
            Condition::Same(a, b) => {
                self.graph.constant(a).zip(self.graph.constant(b)).map(|(a, b)| a == b).or_else(
                    || {
                        let shapes = self.shape_of(a).zip(self.shape_of(b))?;
                        (shapes.0 != shapes.1 || shapes.0 == ShapeId::NIL)
                            .then_some(shapes.0 == shapes.1)
                    },
                )
            }
            Condition::Shape(id, shape) | Condition::CellShape(id, shape) => {
                self.shape_of(id).map(|own| own.0 == shape)
            }
            Condition::CompactFraction(id) => self.shape_of(id).map(|own| own == ShapeId::FRACTION),
            Condition::Declared(id, position) => {
                self.shape_of(id).map(|own| own.shape().progress > position)
            }
            Condition::Pointer(id) => self
                .shape_of(id)
                .filter(|own| *own != ShapeId::FRACTION)
                .map(|own| own > ShapeId::FRACTION),
            Condition::Integers(comparison, a, b) => {
                let ((a_low, a_high), (b_low, b_high)) = (self.range_of(a), self.range_of(b));
                let (always, never) = match comparison {
                    Comparison::Less => (a_high < b_low, a_low >= b_high),
                    Comparison::LessOrEqual => (a_high <= b_low, a_low > b_high),
                    Comparison::Equal => {
                        (a_low == b_high && a_high == b_low, a_high < b_low || b_high < a_low)
                    }
                };
                (always || never).then_some(always)
            }
            Condition::InBounds(index, length) => {
                let below =
                    self.decide(Condition::Integers(Comparison::LessOrEqual, index, length));
                (self.range_of(index).0 >= 1 && below == Some(true)).then_some(true)
            }
            Condition::Fractions(..) | Condition::Overflowed(_) | Condition::Flag(_) => None,
        };
        derived.or_else(|| self.state.truths.get(&self.resolved(condition)).copied())
    }

    /// Records the outcome of a test.
    pub(super) fn learn(&mut self, condition: Condition, truth: bool) {
        match (condition, truth) {
            (Condition::Shape(id, shape) | Condition::CellShape(id, shape), true) => {
                self.facts_mut(id).shape = Some(ShapeId(shape))
            }
            (Condition::CompactFraction(id), true) => {
                *self.facts_mut(id) =
                    Facts { shape: Some(ShapeId::FRACTION), range: None, compact: true };
            }
            (Condition::Shape(_, shape) | Condition::CellShape(_, shape), _)
                if is_changeable(ShapeId(shape)) => {}
            (Condition::Declared(..), false)
            | (Condition::Flag(_) | Condition::Overflowed(_), _) => {}
            _ => _ = self.state.truths.insert(self.resolved(condition), truth),
        }
        match (condition, truth) {
            (Condition::Same(id, other), true) if self.graph.constant(other).is_some() => {
                self.facts_mut(id).shape = self.shape_of(other);
            }
            (Condition::InBounds(index, length), true) => {
                self.narrow(index, (1, self.range_of(length).1))
            }
            (
                Condition::Integers(
                    comparison @ (Comparison::Less | Comparison::LessOrEqual),
                    a,
                    b,
                ),
                _,
            ) => {
                let (smaller, larger) = if truth { (a, b) } else { (b, a) };
                let gap = i64::from((comparison == Comparison::Less) == truth);
                self.narrow(smaller, (ANY_INTEGER.0, self.range_of(larger).1 - gap));
                self.narrow(larger, (self.range_of(smaller).0 + gap, ANY_INTEGER.1));
            }
            _ => {}
        }
    }

    /// Goes on only where `condition` is as expected. The rest goes to the next alternative, or
    /// else to the interpreter.
    pub(super) fn check(
        &mut self,
        condition: Condition,
        expected: bool,
        why: &'static str,
    ) -> Flow {
        match (self.decide(condition), self.miss) {
            (Some(known), _) if known == expected => return Ok(()),
            (Some(_), _) => return Err(self.fail(why)),
            (None, Some(miss)) => {
                let (next, condition) = (self.graph.block(), self.resolved(condition));
                let (yes, no) = if expected { (next, miss) } else { (miss, next) };
                self.graph[self.state.block].terminator = Terminator::Branch(condition, yes, no);
                self.graph[next].cold = self.graph[self.state.block].cold;
                self.state.block = next;
            }
            (None, None) => {
                let (exit, reason) = (self.checkpoint(), self.reason(why));
                self.emit(
                    Instruction::Guard {
                        condition: self.resolved(condition),
                        expected,
                        exit,
                        reason,
                    },
                    Type::Raw,
                );
            }
        }
        self.learn(condition, expected);
        Ok(())
    }

    pub(super) fn check_shape(&mut self, id: Id, shape: ShapeId) -> Flow {
        let (condition, why) = match shape {
            ShapeId::INTEGER => (Condition::Shape(id, shape.0), "a value is not a small integer"),
            // Fractions in cells are rare, and allowing for them costs a branch.
            ShapeId::FRACTION if self.failures() == 0 => {
                (Condition::CompactFraction(id), "a value is not a fraction")
            }
            _ => (Condition::Shape(id, shape.0), "a value has a new shape"),
        };
        self.check(condition, true, why)
    }

    /// Ends the path as a failed check does.
    pub(super) fn fail(&mut self, why: &'static str) -> Ended {
        let terminator = match self.miss {
            Some(miss) => Terminator::Jump(miss, Vec::new()),
            None => Terminator::Exit(self.checkpoint(), self.reason(why)),
        };
        self.graph[self.state.block].terminator = terminator;
        Ended
    }

    /// Splits the path. Answers the states in which `condition` holds and does not.
    pub(super) fn fork(&mut self, condition: Condition) -> [Option<State>; 2] {
        if let Some(known) = self.decide(condition) {
            let state = Some(std::mem::take(&mut self.state));
            return if known { [state, None] } else { [None, state] };
        }
        let (yes, no, cold) =
            (self.graph.block(), self.graph.block(), self.graph[self.state.block].cold);
        self.graph[self.state.block].terminator =
            Terminator::Branch(self.resolved(condition), yes, no);
        let mut other = self.state.clone();
        [(yes, true), (no, false)].map(|(block, truth)| {
            (self.state.block, self.graph[block].cold) = (block, cold);
            self.learn(condition, truth);
            Some(std::mem::replace(&mut self.state, std::mem::take(&mut other)))
        })
    }

    /// Tries `cases` in order. Each starts with checks and then calls [`Builder::commit`]. If all
    /// fail, an `open` choice answers `Ok` in the state that is left, and any other deoptimizes.
    pub(super) fn choose<T>(
        &mut self,
        cases: Vec<T>,
        open: bool,
        mut attempt: impl FnMut(&mut Self, T) -> Flow,
    ) -> Flow {
        let count = cases.len();
        for (n, case) in cases.into_iter().enumerate() {
            if n + 1 == count && !open {
                _ = attempt(self, case);
                return Err(Ended);
            }
            let (mut before, miss) = (self.state.clone(), self.graph.block());
            self.graph[miss].cold = self.graph[before.block].cold;
            let first = self.graph.blocks.len();
            self.miss = Some(miss);
            _ = attempt(self, case);
            self.miss = None;
            let leads_there = |block: &ir::ssa::Block| match block.terminator {
                Terminator::Jump(target, _) => target == miss,
                Terminator::Branch(_, yes, no) => yes == miss || no == miss,
                _ => false,
            };
            if !leads_there(&self.graph[before.block])
                && !self.graph.blocks[first..].iter().any(leads_there)
            {
                return Err(Ended);
            }
            before.block = miss;
            self.state = before;
        }
        if open { Ok(()) } else { Err(self.fail("this has not run before")) }
    }

    /// Ends the checks of the current alternative.
    pub(super) fn commit(&mut self) {
        self.miss = None;
    }
}
