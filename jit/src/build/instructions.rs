//! What each instruction of the register code becomes.

use std::sync::atomic::Ordering;

use ir::bytecode::{ARGUMENTS, Delivery, Op, Pc, Register, SELF, SPREAD, Test};
use ir::ssa::{Condition, Id};
use runtime::code::{Code, seen};
use runtime::shape::{FIELDS, Location, Shape, ShapeId, SlotKind};
use runtime::value::Value;

use super::calls::Arguments;
use super::cells::{MAX_VIRTUAL, field_class, word_class};
use super::{Activation, Builder, Ended, Flow};
use crate::slow_paths::ScopeOperation;

impl Builder<'_> {
    fn register(&self, register: Register) -> Id {
        self.state.registers[register as usize]
    }

    fn arguments(&self, window: Register, count: u16) -> Arguments {
        let first = (window + ARGUMENTS) as usize;
        match count {
            SPREAD => self.spread(self.state.registers[first]),
            _ => Arguments::List(self.state.registers[first..first + count as usize].to_vec()),
        }
    }

    pub(super) fn instruction(&mut self, op: Op) -> Flow {
        let Activation { body, pc, .. } = *self.activation();
        let result = match op {
            Op::Constant { index, .. } => self.constant(body.constants[index as usize]),
            Op::Move { from, .. } => self.register(from),
            Op::NewFrame { parent, layout, .. } => {
                let nil = self.constant(Value::NIL);
                return self.new_scope(Shape::frame(layout).shape(), self.register(parent), nil);
            }
            Op::Initialize { frame, index, value } => {
                return self.initialize(frame, index, self.register(value));
            }
            Op::NewObject { lexical, parent, shape, .. } => {
                return self
                    .new_object([lexical, parent, shape].map(|register| self.register(register)));
            }
            Op::Declare { declaration, value } => {
                return self.declare(declaration, self.register(value));
            }
            Op::Name { window, count, access, reference, .. } => {
                let scope = self.register(body.chunk.references[reference as usize].scope);
                return self.use_name(reference, access, scope, self.arguments(window, count));
            }
            Op::Send { window, count, delivery, selector, .. } => {
                let receiver = self.register(window + 1);
                let start =
                    if delivery == Delivery::Delegate { self.register(window) } else { receiver };
                return self.send(
                    Some(self.site()),
                    delivery,
                    start,
                    receiver,
                    selector,
                    &self.arguments(window, count),
                );
            }
            Op::Binary { operator, left, right, .. } => {
                return self.binary(operator, self.register(left), self.register(right));
            }
            Op::Apply { window, count, name, .. } => {
                return self.apply(self.register(window), &self.arguments(window, count), name);
            }
            Op::Closure { scope, function, .. } => self.allocate(
                Code::of(function).closure_shape(),
                vec![self.register(scope), self.register(SELF)],
            ),
            Op::Table { first, count, .. } => {
                let elements: Vec<Id> =
                    (first..first + count).map(|register| self.register(register)).collect();
                self.allocate_table(&elements)
            }
            Op::Jump { target } => return self.goto(target),
            Op::Loop { end } => return self.whole_loop(pc, end),
            Op::Branch { condition, otherwise, neither } => {
                return self.branch(self.register(condition), otherwise, neither);
            }
            Op::JumpUnless { test, value, target } => {
                let value = self.register(value);
                let condition = match test {
                    Test::SmallInteger => Condition::Shape(value, ShapeId::INTEGER.0),
                    Test::Table => Condition::Shape(value, ShapeId::TABLE.0),
                    Test::Boolean => Condition::Shape(value, ShapeId::BOOLEAN.0),
                    Test::Hole => self.is(value, Value::HOLE),
                };
                return self.conditional(condition, true, [pc + 1, target]);
            }
            Op::JumpUnlessBuiltin { reference, target } => {
                let scope = self.register(body.chunk.references[reference as usize].scope);
                return self.jump_unless_builtin(reference, scope, target);
            }
            Op::Return { value } => return self.leave(self.register(value)),
            Op::Throw { value, token } => {
                return self.unwind(Some([self.register(value), self.register(token)]));
            }
            Op::Catch { value, token } => {
                let thrown = body.chunk.registers;
                self.state.registers[value as usize] = self.state.registers[thrown];
                self.state.registers[token as usize] = self.state.registers[thrown + 1];
                return self.goto(pc + 1);
            }
        };
        self.finish(result)
    }

    /// The outcomes that this conditional has had. Once it has surprised us twice, all of them.
    fn outcomes(&self) -> u16 {
        if self.failures() >= 2 {
            self.site().seen() | seen::RUN | seen::JUMP
        } else {
            self.site().seen()
        }
    }

    /// Goes to the first target if `condition` has the truth `sense`, and else to the second. A
    /// way that has never been taken is left to the interpreter.
    fn conditional(&mut self, condition: Condition, sense: bool, targets: [Pc; 2]) -> Flow {
        let taken = [seen::RUN, seen::JUMP].map(|bit| self.outcomes() & bit != 0);
        if self.decide(condition).is_none() && taken != [true; 2] {
            if taken == [false; 2] {
                return Err(self.fail("this has not run before"));
            }
            self.check(condition, taken[0] == sense, "a branch is taken for the first time")?;
            return self.goto(targets[usize::from(taken[1])]);
        }
        let [yes, no] = self.fork(condition);
        for (state, target) in if sense { [yes, no] } else { [no, yes] }.into_iter().zip(targets) {
            if let Some(state) = state {
                self.state = state;
                _ = self.goto(target);
            }
        }
        Err(Ended)
    }

    fn branch(&mut self, value: Id, otherwise: Pc, neither: Pc) -> Flow {
        let (is_boolean, outcomes) = (Condition::Shape(value, ShapeId::BOOLEAN.0), self.outcomes());
        let targets = [self.activation().pc + 1, otherwise];
        if self.decide(is_boolean).is_none() && outcomes & seen::ODD == 0 && !self.is_distrusted() {
            if let only @ (seen::RUN | seen::JUMP) = outcomes & (seen::RUN | seen::JUMP) {
                let condition = self.is(value, (only == seen::RUN).into());
                self.check(condition, true, "a branch is taken for the first time")?;
                return self.goto(targets[usize::from(only == seen::JUMP)]);
            }
            self.check(is_boolean, true, "a condition is not a boolean")?;
        }
        let [boolean, other] = self.fork(is_boolean);
        if let Some(state) = other {
            self.state = state;
            _ = self.goto(neither);
        }
        self.state = boolean.ok_or(Ended)?;
        let (condition, sense) = self.condition_of(value);
        self.conditional(condition, sense, targets)
    }

    fn new_scope(&mut self, shape: &'static Shape, lexical: Id, parent: Id) -> Flow {
        if shape.words > MAX_VIRTUAL {
            let number = self.constant(Value::count(shape.id.0 as usize));
            let scope = self.scope_operation(ScopeOperation::New, &[lexical, parent, number])?;
            self.facts_mut(scope).shape = Some(shape.id);
            return self.finish(scope);
        }
        let scope = self.allocate_scope(shape, lexical, parent);
        self.finish(scope)
    }

    fn new_object(&mut self, operands @ [lexical, parent, number]: [Id; 3]) -> Flow {
        let is_varied = self.site().seen() & seen::MANY_CALLEES != 0 || self.is_distrusted();
        let shapes = match self.value_of(number) {
            Some(known) => vec![ShapeId(known.as_count() as u32)],
            None => self.site().callees().collect(),
        };
        self.choose(shapes, is_varied, |this, shape| {
            this.depend(shape);
            let condition = this.is(number, Value::count(shape.0 as usize));
            this.check(condition, true, "an object has other tags or another parent")?;
            this.commit();
            this.new_scope(shape.shape(), lexical, parent)
        })?;
        let object = self.scope_operation(ScopeOperation::New, &operands)?;
        self.finish(object)
    }

    fn initialize(&mut self, register: Register, index: u32, value: Id) -> Flow {
        let Activation { body, pc, .. } = *self.activation();
        let layout = body.chunk.ops[..pc as usize].iter().rev().find_map(|op| {
            let Op::NewFrame { to, layout, .. } = *op else { return None };
            (to == register).then_some(layout)
        });
        let frame = self.register(register);
        match layout.filter(|_| !self.is_distrusted() || self.is_virtual(frame)) {
            Some(layout) => {
                let class = field_class(layout, index);
                let before = self.load(frame, FIELDS + index, class);
                let is_hole = self.is(before, Value::HOLE);
                self.check(is_hole, true, "a variable is defined twice")?;
                self.store(frame, FIELDS + index, class, value);
            }
            None => {
                _ = self.scope_operation(ScopeOperation::Initialize { index }, &[frame, value])?
            }
        }
        self.goto(pc + 1)
    }

    fn declare(&mut self, position: u32, value: Id) -> Flow {
        let (object, site) = (self.register(SELF), self.site());
        let is_steady = site.seen() == seen::RUN && !self.is_distrusted();
        let expected = is_steady
            .then(|| ShapeId(site.word.load(Ordering::Acquire) as u32))
            .filter(|shape| shape.0 != 0);
        let before = self.shape_of(object).or(expected);
        match before.and_then(|before| Some((before, before.shape().declaring(position)?))) {
            Some((before, after)) => {
                self.depend(after.id);
                self.check(
                    Condition::CellShape(object, before.0),
                    true,
                    "an object has a new shape",
                )?;
                if let Some((SlotKind::Field, Location::Inline(word))) =
                    after.newest().map(|slot| (slot.kind, slot.location))
                {
                    self.store(object, word, word_class(after, word), value);
                }
                self.set_shape(object, before, after.id);
            }
            None => {
                let operation = ScopeOperation::Declare { site, declaration: position };
                self.scope_operation(operation, &[object, value])?;
            }
        }
        self.goto(self.activation().pc + 1)
    }
}
