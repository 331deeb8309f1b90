//! Splitting the current path: checks, forks and choices among alternatives.
//!
//! The types here say what a function of the builder has done with the current path:
//!
//! | it answers | afterwards |
//! | --- | --- |
//! | a value, or `()` | the path goes on within the instruction |
//! | [`Done`] | the instruction is built, and there is no current path |
//! | [`Coverage`] | either of those |
//! | `Err(DeadEnd)` | a check was known to fail, so there is no current path either |

use std::mem::{replace, take};

use ir::ssa::{BlockId, Condition, Id, Instruction, Terminator, Type};
use runtime::shape::ShapeId;

use super::{Builder, State};

/// The current path cannot get past a check. It has been sent where that check fails to.
pub(super) struct DeadEnd;

/// The outcome of something that makes checks.
pub(super) type Flow<T = ()> = Result<T, DeadEnd>;

/// The current instruction is built, and each of its paths has been handed to what comes next.
pub(super) struct Done;

/// How much of an instruction its special cases have dealt with.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Coverage {
    /// All of it. There is no current path.
    Complete,
    /// The current path is what they leave, and needs more general code.
    Partial,
}

impl From<Done> for Coverage {
    fn from(_: Done) -> Coverage {
        Coverage::Complete
    }
}

impl Coverage {
    pub fn is_complete(self) -> bool {
        self == Coverage::Complete
    }

    /// Completes the instruction with `general` code, if a path is left.
    pub fn or_else(self, general: impl FnOnce() -> Flow<Done>) -> Flow<Done> {
        match self {
            Coverage::Complete => Ok(Done),
            Coverage::Partial => general(),
        }
    }
}

/// The two sides of a condition. A side that cannot be reached has no path.
pub(super) struct Fork {
    pub holds: Option<State>,
    pub fails: Option<State>,
}

impl Builder<'_> {
    /// Goes on only where `condition` is as expected. The rest goes to the next alternative, or
    /// else to the interpreter.
    pub(super) fn check(
        &mut self,
        condition: Condition,
        expected: bool,
        why: &'static str,
    ) -> Flow {
        if let Some(known) = self.decide(condition) {
            return if known == expected { Ok(()) } else { Err(self.fail(why)) };
        }
        let tested = self.resolved(condition);
        match self.miss {
            Some(miss) => {
                let next = self.block_like(self.state.block);
                self.graph[next].share = 1.0;
                let (yes, no) = if expected { (next, miss) } else { (miss, next) };
                self.terminate(Terminator::Branch(tested, yes, no));
                self.state.block = next;
            }
            None => {
                let exit = self.checkpoint();
                let reason = self.reason(why);
                let guard = Instruction::Guard { condition: tested, expected, exit, reason };
                self.emit(guard, Type::Raw);
            }
        }
        self.learn(condition, expected);
        Ok(())
    }

    pub(super) fn check_shape(&mut self, id: Id, shape: ShapeId) -> Flow {
        let (condition, why) = match shape {
            ShapeId::INTEGER => {
                (Condition::Shape(id, shape.number()), "a value is not a small integer")
            }
            // Fractions in cells are rare, and allowing for them costs a branch.
            ShapeId::FRACTION if !self.has_failed() => {
                (Condition::CompactFraction(id), "a value is not a fraction")
            }
            _ => (Condition::Shape(id, shape.number()), "a value has a new shape"),
        };
        self.check(condition, true, why)
    }

    /// Ends the path as a failed check does.
    pub(super) fn fail(&mut self, why: &'static str) -> DeadEnd {
        let terminator = match self.miss {
            Some(miss) => Terminator::Jump(miss, Vec::new()),
            None => Terminator::Exit(self.checkpoint(), self.reason(why)),
        };
        self.terminate(terminator);
        DeadEnd
    }

    /// Ends the block of the current path.
    pub(super) fn terminate(&mut self, terminator: Terminator) {
        self.graph[self.state.block].terminator = terminator;
    }

    /// A new block that is as cold as `other`.
    fn block_like(&mut self, other: BlockId) -> BlockId {
        let block = self.graph.block();
        self.graph[block].cold = self.graph[other].cold;
        block
    }

    /// Splits the current path, and leaves none current.
    pub(super) fn fork(&mut self, condition: Condition) -> Fork {
        match self.decide(condition) {
            Some(true) => return Fork { holds: Some(take(&mut self.state)), fails: None },
            Some(false) => return Fork { holds: None, fails: Some(take(&mut self.state)) },
            None => {}
        }
        let yes = self.block_like(self.state.block);
        let no = self.block_like(self.state.block);
        self.terminate(Terminator::Branch(self.resolved(condition), yes, no));
        let other = self.state.clone();

        self.state.block = yes;
        self.learn(condition, true);
        let holds = replace(&mut self.state, other);

        self.state.block = no;
        self.learn(condition, false);
        Fork { holds: Some(holds), fails: Some(take(&mut self.state)) }
    }

    /// Builds the rest of the instruction on `path`, if there is one.
    pub(super) fn follow(
        &mut self,
        path: Option<State>,
        build: impl FnOnce(&mut Self) -> Flow<Done>,
    ) {
        if let Some(path) = path {
            self.state = path;
            // Whether it is handed on or comes to a dead end, nothing is left to do for it.
            _ = build(self);
        }
    }

    /// Makes `path` the current one. Without one, there is no way on.
    pub(super) fn resume(&mut self, path: Option<State>) -> Flow {
        self.state = path.ok_or(DeadEnd)?;
        Ok(())
    }

    /// Builds the rest of the instruction where `condition` holds, and goes on where it does not.
    pub(super) fn branch_off(
        &mut self,
        condition: Condition,
        build: impl FnOnce(&mut Self) -> Flow<Done>,
    ) -> Flow {
        let Fork { holds, fails } = self.fork(condition);
        self.follow(holds, build);
        self.resume(fails)
    }

    /// Tries `cases` in order. Each starts with checks and then calls [`Builder::commit`]. What
    /// fails them all is left to the caller if the choice is `open`, and otherwise deoptimizes.
    pub(super) fn choose<T>(
        &mut self,
        cases: Vec<T>,
        open: bool,
        mut attempt: impl FnMut(&mut Self, T) -> Flow<Done>,
    ) -> Coverage {
        let count = cases.len();
        for (index, case) in cases.into_iter().enumerate() {
            let has_alternative = open || index + 1 < count;
            if self.attempt(has_alternative, |this| attempt(this, case)).is_complete() {
                return Coverage::Complete;
            }
        }
        if open {
            return Coverage::Partial;
        }
        self.fail("this has not run before");
        Coverage::Complete
    }

    /// A [choice](Builder::choose) with a single case.
    pub(super) fn attempt(
        &mut self,
        open: bool,
        case: impl FnOnce(&mut Self) -> Flow<Done>,
    ) -> Coverage {
        if !open {
            _ = case(self);
            return Coverage::Complete;
        }
        let before = self.state.clone();
        let miss = self.block_like(before.block);
        let first_new = self.graph.blocks.len();
        self.miss = Some(miss);
        _ = case(self);
        self.miss = None;

        let mut blocks = self.graph.blocks[first_new..].iter().chain([&self.graph[before.block]]);
        if !blocks.any(|block| leads_to(&block.terminator, miss)) {
            return Coverage::Complete;
        }
        self.state = State { block: miss, ..before };
        Coverage::Partial
    }

    /// Expects the current path not to run. It must have just failed all the cases of a choice.
    pub(super) fn expect_no_other_case(&mut self) {
        self.graph[self.state.block].cold = true;
    }

    /// Ends the checks of the current alternative. From here on, a failed check deoptimizes.
    pub(super) fn commit(&mut self) {
        self.miss = None;
    }
}

fn leads_to(terminator: &Terminator, block: BlockId) -> bool {
    match *terminator {
        Terminator::Jump(target, _) => target == block,
        Terminator::Branch(_, yes, no) => yes == block || no == block,
        Terminator::Open | Terminator::Return(_) | Terminator::Exit(..) => false,
    }
}
