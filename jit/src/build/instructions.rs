//! What each instruction of the register code becomes.

use ir::bytecode::{ARGUMENTS, Delivery, Op, Pc, Register, SELF, SPREAD, Test};
use ir::scope::Layout;
use ir::ssa::{Condition, Id};
use runtime::code::{Code, seen};
use runtime::shape::{FIELDS, Location, Shape, ShapeId, SlotKind};
use runtime::value::raw::Value;

use super::calls::Arguments;
use super::cells::{MAX_VIRTUAL, field_class, word_class};
use super::checks::Fork;
use super::flow::Unwinding;
use super::loops::Extent;
use super::{Activation, Builder, Done, Flow};
use crate::slow_paths::ScopeOperation;

/// After this many failures at a conditional, both its ways are compiled, taken or not.
const MAX_BRANCH_FAILURES: u8 = 2;
const FIRST_TIME: &str = "a branch is taken for the first time";

/// The ways that a conditional is expected to go.
#[derive(Clone, Copy)]
enum Ways {
    Neither,
    /// It goes on to the next instruction.
    Onward,
    Jump,
    Both,
}

impl Builder<'_> {
    fn register(&self, register: Register) -> Id {
        self.state.registers[register as usize]
    }

    fn registers(&self, first: Register, count: u16) -> Vec<Id> {
        self.state.registers[first as usize..][..count as usize].to_vec()
    }

    fn arguments(&self, window: Register, count: u16) -> Arguments {
        match count {
            SPREAD => self.spread(self.register(window + ARGUMENTS)),
            _ => Arguments::List(self.registers(window + ARGUMENTS, count)),
        }
    }

    /// Builds the current instruction on the current path.
    pub(super) fn instruction(&mut self, op: Op) -> Flow<Done> {
        let Activation { body, pc, .. } = *self.activation();
        let scope_of = |reference: u32| body.chunk.references[reference as usize].scope;
        match op {
            Op::Constant { index, .. } => Ok(self.finish_with(body.constants[index as usize])),
            Op::Move { from, .. } => Ok(self.finish(self.register(from))),
            Op::NewFrame { parent, layout, .. } => {
                let nil = self.constant(Value::NIL);
                self.new_scope(Shape::frame(layout).shape(), self.register(parent), nil)
            }
            Op::Initialize { frame, index, value } => {
                self.initialize(frame, index, self.register(value))
            }
            Op::NewObject { lexical, parent, shape, .. } => {
                self.new_object(self.register(lexical), self.register(parent), self.register(shape))
            }
            Op::Declare { declaration, value } => self.declare(declaration, self.register(value)),
            Op::Name { window, count, access, reference, .. } => {
                let scope = self.register(scope_of(reference));
                self.use_name(reference, access, scope, &self.arguments(window, count))
            }
            Op::Send { window, count, delivery, selector, .. } => {
                let receiver = self.register(window + 1);
                let start = match delivery {
                    Delivery::Delegate => self.register(window),
                    Delivery::Invoke | Delivery::Field => receiver,
                };
                let arguments = self.arguments(window, count);
                self.send(Some(self.site()), delivery, start, receiver, selector, &arguments)
            }
            Op::Binary { operator, left, right, .. } => {
                self.binary(operator, self.register(left), self.register(right))
            }
            Op::Apply { window, count, name, .. } => {
                self.apply(self.register(window), &self.arguments(window, count), name)
            }
            Op::Closure { scope, function, .. } => {
                let fields = vec![self.register(scope), self.register(SELF)];
                let closure = self.allocate(Code::of(function).closure_shape(), fields);
                Ok(self.finish(closure))
            }
            Op::Table { first, count, .. } => {
                let table = self.allocate_table(&self.registers(first, count));
                Ok(self.finish(table))
            }
            Op::Jump { target } => Ok(self.goto(target)),
            Op::Loop { end } => Ok(self.whole_loop(Extent { header: pc, end })),
            Op::Branch { condition, otherwise, neither } => {
                self.branch(self.register(condition), otherwise, neither)
            }
            Op::JumpUnless { test, value, target } => {
                let condition = self.passes(self.register(value), test);
                self.conditional(condition, true, target)
            }
            Op::JumpUnlessBuiltin { reference, target } => {
                self.jump_unless_builtin(reference, self.register(scope_of(reference)), target)
            }
            Op::Return { value } => Ok(self.leave(self.register(value))),
            Op::Throw { value, token } => {
                Ok(self
                    .throw(Unwinding { value: self.register(value), token: self.register(token) }))
            }
            Op::Catch { value, token } => {
                let caught = self.caught();
                self.state.registers[value as usize] = caught.value;
                self.state.registers[token as usize] = caught.token;
                Ok(self.proceed())
            }
        }
    }

    fn passes(&mut self, value: Id, test: Test) -> Condition {
        match test {
            Test::SmallInteger => Condition::Shape(value, ShapeId::INTEGER.number()),
            Test::Table => Condition::Shape(value, ShapeId::TABLE.number()),
            Test::Boolean => Condition::Shape(value, ShapeId::BOOLEAN.number()),
            Test::Hole => self.is(value, Value::HOLE),
        }
    }

    fn expected_ways(&self) -> Ways {
        if self.failures() >= MAX_BRANCH_FAILURES {
            return Ways::Both;
        }
        match (self.has_seen(seen::RUN), self.has_seen(seen::JUMP)) {
            (false, false) => Ways::Neither,
            (true, false) => Ways::Onward,
            (false, true) => Ways::Jump,
            (true, true) => Ways::Both,
        }
    }

    /// Goes on if `condition` has the truth `sense`, and else to `target`. A way that has never
    /// been taken is left to the interpreter.
    fn conditional(&mut self, condition: Condition, sense: bool, target: Pc) -> Flow<Done> {
        // A fork on a known condition has just one side, whatever other callers have done here.
        let is_known = self.decide(condition).is_some();
        match if is_known { Ways::Both } else { self.expected_ways() } {
            Ways::Neither => Err(self.fail("this has not run before")),
            Ways::Onward => {
                self.check(condition, sense, FIRST_TIME)?;
                Ok(self.proceed())
            }
            Ways::Jump => {
                self.check(condition, !sense, FIRST_TIME)?;
                Ok(self.goto(target))
            }
            Ways::Both => {
                let Fork { holds, fails } = self.fork(condition);
                let (onward, jumping) = if sense { (holds, fails) } else { (fails, holds) };
                if let (Some(onward), Some(jumping)) = (&onward, &jumping) {
                    let [runs, jumps] = [&self.site().runs, &self.site().jumps]
                        .map(|tally| f32::from(tally.get().max(1)));
                    self.graph[onward.block].share = runs / (runs + jumps);
                    self.graph[jumping.block].share = jumps / (runs + jumps);
                }
                self.follow(onward, |this| Ok(this.proceed()));
                self.follow(jumping, |this| Ok(this.goto(target)));
                Ok(Done)
            }
        }
    }

    fn branch(&mut self, value: Id, otherwise: Pc, neither: Pc) -> Flow<Done> {
        let is_boolean = Condition::Shape(value, ShapeId::BOOLEAN.number());
        let expects_boolean = !self.has_seen(seen::ODD) && !self.is_distrusted();
        if self.decide(is_boolean).is_none() && expects_boolean {
            // With only one way, a single comparison checks both the kind and the truth.
            match self.expected_ways() {
                Ways::Onward => {
                    let is_true = self.is(value, Value::TRUE);
                    self.check(is_true, true, FIRST_TIME)?;
                    return Ok(self.proceed());
                }
                Ways::Jump => {
                    let is_false = self.is(value, Value::FALSE);
                    self.check(is_false, true, FIRST_TIME)?;
                    return Ok(self.goto(otherwise));
                }
                Ways::Neither | Ways::Both => {
                    self.check(is_boolean, true, "a condition is not a boolean")?
                }
            }
        }
        let Fork { holds: boolean, fails: other } = self.fork(is_boolean);
        self.follow(other, |this| Ok(this.goto(neither)));
        self.resume(boolean)?;
        let (condition, sense) = self.condition_of(value);
        self.conditional(condition, sense, otherwise)
    }

    fn new_scope(&mut self, shape: &'static Shape, lexical: Id, parent: Id) -> Flow<Done> {
        if shape.words > MAX_VIRTUAL {
            let number = self.constant(Value::count(shape.id.number() as usize));
            let scope = self.scope_operation(ScopeOperation::New, &[lexical, parent, number])?;
            self.facts_mut(scope).shape = Some(shape.id);
            return Ok(self.finish(scope));
        }
        let scope = self.allocate_scope(shape, lexical, parent);
        Ok(self.finish(scope))
    }

    /// Makes an object whose shape has the given `number`.
    fn new_object(&mut self, lexical: Id, parent: Id, number: Id) -> Flow<Done> {
        let open = self.has_seen(seen::MANY_CALLEES) || self.is_distrusted();
        let shapes = match self.value_of(number) {
            Some(known) => vec![crate::shape_numbered(known.as_count() as u32)],
            None => self.site().callees().collect(),
        };
        let coverage = self.choose(shapes, open, |this, shape| {
            this.depend(shape);
            let condition = this.is(number, Value::count(shape.number() as usize));
            this.check(condition, true, "an object has other tags or another parent")?;
            this.commit();
            this.new_scope(shape.shape(), lexical, parent)
        });
        coverage.or_else(|| {
            let object = self.scope_operation(ScopeOperation::New, &[lexical, parent, number])?;
            Ok(self.finish(object))
        })
    }

    /// The layout of the frame that was last made in `register`.
    fn layout_in(&self, register: Register) -> Option<&'static Layout> {
        let Activation { body, pc, .. } = *self.activation();
        body.chunk.ops[..pc as usize].iter().rev().find_map(|op| {
            let Op::NewFrame { to, layout, .. } = *op else { return None };
            (to == register).then_some(layout)
        })
    }

    fn initialize(&mut self, register: Register, index: u32, value: Id) -> Flow<Done> {
        let frame = self.register(register);
        if let Some(layout) = self.layout_in(register)
            && (self.is_virtual(frame) || !self.is_distrusted())
        {
            let class = field_class(layout, index);
            let before = self.load(frame, FIELDS + index, class);
            let is_hole = self.is(before, Value::HOLE);
            self.check(is_hole, true, "a variable is defined twice")?;
            self.store(frame, FIELDS + index, class, value);
        } else {
            self.scope_operation(ScopeOperation::Initialize { index }, &[frame, value])?;
        }
        Ok(self.proceed())
    }

    /// The one shape that objects have had before the current declaration.
    fn shape_before_declaration(&self) -> Option<ShapeId> {
        let site = self.site();
        let is_steady = site.seen() == seen::RUN && !self.is_distrusted();
        let number = site.word() as u32;
        (is_steady && number != 0).then_some(crate::shape_numbered(number))
    }

    fn declare(&mut self, declaration: u32, value: Id) -> Flow<Done> {
        let object = self.register(SELF);
        if let Some(before) = self.shape_of(object).or(self.shape_before_declaration())
            && let Some(after) = before.shape().declaring(declaration)
        {
            self.depend(after.id);
            self.check(
                Condition::CellShape(object, before.number()),
                true,
                "an object has a new shape",
            )?;
            if let Some(slot) = after.newest()
                && slot.kind == SlotKind::Field
                && let Location::Inline(word) = slot.location
            {
                self.store(object, word, word_class(after, word), value);
            }
            self.set_shape(object, before, after.id);
        } else {
            let operation = ScopeOperation::Declare { site: self.site(), declaration };
            self.scope_operation(operation, &[object, value])?;
        }
        Ok(self.proceed())
    }
}
