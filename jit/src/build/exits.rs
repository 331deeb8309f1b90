//! Describing the interpreter's frames at a point of the graph.

use std::ptr;

use ir::bytecode::Register;
use ir::ssa::{Condition, ExitId, Id, Instruction, Type};

use super::Builder;
use crate::deopt::{Exit, Frame, Reason, Recipe};

/// Which side of its current instruction a function is on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Moment {
    Before,
    After,
}

/// What an exit needs, while it is being described.
#[derive(Default)]
struct Needs {
    /// The machine values that its guard must save.
    values: Vec<Id>,
    /// The virtual cells that must be allocated.
    cells: Vec<Id>,
}

/// The position of `id` in `list`, to which it is added if it is new.
fn position(list: &mut Vec<Id>, id: Id) -> u32 {
    let known = list.iter().position(|own| *own == id);
    if known.is_none() {
        list.push(id);
    }
    known.unwrap_or(list.len() - 1) as u32
}

impl Builder<'_> {
    /// The live registers of the function at `depth`, with their values. The `moment` is that of
    /// the innermost function, since the others are all within a call.
    pub(super) fn live_registers(&self, depth: usize, moment: Moment) -> Vec<(Register, Id)> {
        let activation = &self.stack[depth];
        let is_innermost = depth + 1 == self.stack.len();
        let values = if is_innermost { &self.state.registers } else { &activation.registers };
        let live = if is_innermost && moment == Moment::Before {
            activation.liveness.before(activation.pc)
        } else {
            activation.liveness.across(activation.pc)
        };
        (0..activation.body.chunk.registers)
            .filter(|register| live.contains(*register))
            .map(|register| (register as Register, values[register]))
            .collect()
    }

    fn recipe(&self, needs: &mut Needs, id: Id) -> Recipe {
        let id = self.resolve(id);
        if let Some(value) = self.value_of(id) {
            return Recipe::Constant(value);
        }
        if self.is_virtual(id) {
            return Recipe::Cell(position(&mut needs.cells, id));
        }
        let saved = position(&mut needs.values, id);
        match self.graph.kind(id) {
            Type::Fraction => Recipe::Fraction(saved),
            Type::Boolean => Recipe::Boolean(saved),
            Type::Value | Type::Integer | Type::Raw => Recipe::Word(saved),
        }
    }

    /// An exit to the current instruction. With a `result`, the interpreter takes that for the
    /// instruction's answer and does not run it.
    pub(super) fn exit(&mut self, moment: Moment, result: Option<Id>) -> ExitId {
        let mut exit = Exit::default();
        let mut needs = Needs::default();
        for (depth, activation) in self.stack.iter().enumerate() {
            let live = self.live_registers(depth, moment).into_iter();
            exit.frames.push(Frame {
                code: activation.code,
                pc: activation.pc,
                base: activation.base,
                registers: live.map(|(own, id)| (own, self.recipe(&mut needs, id))).collect(),
            });
        }
        exit.result = result.map(|id| self.recipe(&mut needs, id));
        // Describing the fields of one cell may add more cells.
        while let Some(&id) = needs.cells.get(exit.cells.len()) {
            let cell = self.virtual_cell(id).expect("only virtual cells are listed");
            let fields = cell.fields.iter().map(|id| self.recipe(&mut needs, *id)).collect();
            exit.cells.push((cell.shape, fields));
        }
        self.exits.push(exit);
        self.graph.exits.push(needs.values);
        ExitId(self.exits.len() as u32 - 1)
    }

    /// An exit for a check that comes before the current instruction has had any effect.
    pub(super) fn checkpoint(&mut self) -> ExitId {
        let exit = self.state.checkpoint.unwrap_or_else(|| self.exit(Moment::Before, None));
        self.state.checkpoint = Some(exit);
        exit
    }

    /// The address of a record that blames the current instruction for a deoptimization.
    pub(super) fn reason(&mut self, text: &'static str) -> usize {
        let activation = self.activation();
        let place = &activation.body.chunk.places[activation.pc as usize];
        let site = self.site();
        let reason = self.keep(Reason {
            owner: self.owner.clone(),
            site,
            place,
            text,
            seen: site.seen(),
            failures: self.failures(),
        });
        self.labels.reasons.insert(reason, text);
        reason
    }

    /// Leaves by `exit` if this code has been invalidated. No instruction is to blame for that.
    pub(super) fn guard_validity(&mut self, exit: ExitId) {
        let flag = ptr::from_ref(&self.owner.compiled.invalid).expose_provenance();
        let condition = Condition::Flag(flag);
        self.emit(Instruction::Guard { condition, expected: false, exit, reason: 0 }, Type::Raw);
    }
}
