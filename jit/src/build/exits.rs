//! Describing the interpreter's frames at a point of the graph.

use std::ptr;

use ir::ssa::{Condition, ExitId, Id, Instruction, Type};

use super::Builder;
use crate::deopt::{Exit, Frame, Reason, Source};

#[derive(Default)]
struct Description {
    exit: Exit,
    values: Vec<Id>,
    cells: Vec<Id>,
}

fn position(list: &mut Vec<Id>, id: Id) -> u32 {
    list.iter().position(|own| *own == id).unwrap_or_else(|| {
        list.push(id);
        list.len() - 1
    }) as u32
}

impl Builder<'_> {
    /// The live registers of each activation, with their numbers. The innermost is before its
    /// instruction, or `after` it.
    pub(super) fn live_registers(&self, depth: usize, after: bool) -> Vec<(u16, Id)> {
        let activation = &self.stack[depth];
        let (liveness, pc) = (&activation.liveness, activation.pc);
        let (live, registers) = match depth + 1 == self.stack.len() {
            true if after => (liveness.across(pc), &self.state.registers),
            true => (liveness.before(pc), &self.state.registers),
            false => (liveness.across(pc), &activation.registers),
        };
        (0..activation.body.chunk.registers)
            .filter(|r| live.contains(*r))
            .map(|r| (r as u16, registers[r]))
            .collect()
    }

    fn source(&self, description: &mut Description, id: Id) -> Source {
        let id = self.resolve(id);
        match (self.value_of(id), self.graph.kind(id)) {
            (Some(value), _) => Source::Constant(value),
            _ if self.is_virtual(id) => Source::Cell(position(&mut description.cells, id)),
            (_, Type::Fraction) => Source::Fraction(position(&mut description.values, id)),
            (_, Type::Boolean) => Source::Boolean(position(&mut description.values, id)),
            _ => Source::Word(position(&mut description.values, id)),
        }
    }

    /// An exit to the current instruction, or to just after it has answered `result`.
    pub(super) fn exit(&mut self, result: Option<Id>, after: bool) -> ExitId {
        let mut description = Description::default();
        for (depth, activation) in self.stack.iter().enumerate() {
            let live = self.live_registers(depth, after).into_iter();
            let registers =
                live.map(|(register, id)| (register, self.source(&mut description, id))).collect();
            description.exit.frames.push(Frame {
                code: activation.code,
                pc: activation.pc,
                base: activation.base,
                registers,
            });
        }
        description.exit.result = result.map(|id| self.source(&mut description, id));
        while let Some(object) = description
            .cells
            .get(description.exit.cells.len())
            .and_then(|id| self.virtual_cell(*id))
        {
            let fields =
                object.fields.iter().map(|id| self.source(&mut description, *id)).collect();
            description.exit.cells.push((object.shape, fields));
        }
        self.exits.push(description.exit);
        self.graph.exits.push(description.values);
        ExitId(self.exits.len() as u32 - 1)
    }

    /// An exit for a check that comes before the current instruction has had any effect.
    pub(super) fn checkpoint(&mut self) -> ExitId {
        let exit = self.state.checkpoint.unwrap_or_else(|| self.exit(None, false));
        *self.state.checkpoint.insert(exit)
    }

    pub(super) fn reason(&mut self, text: &'static str) -> usize {
        let (activation, site) = (self.activation(), self.site());
        let place = &activation.body.chunk.places[activation.pc as usize];
        let reason = self.keep(Reason { owner: self.owner.clone(), site, place, text });
        self.labels.reasons.insert(reason, text);
        reason
    }

    /// Leaves by `exit` if this code has been invalidated.
    pub(super) fn guard_validity(&mut self, exit: ExitId) {
        let condition =
            Condition::Flag(ptr::from_ref(&self.owner.compiled.invalid).expose_provenance());
        self.emit(Instruction::Guard { condition, expected: false, exit, reason: 0 }, Type::Raw);
    }
}
