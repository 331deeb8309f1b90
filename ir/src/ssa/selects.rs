//! Choosing between values without a branch.
//!
//! A branch that only picks the smaller of two numbers, say, goes either way as the data has it. Each
//! wrong guess of the processor's costs as much as dozens of selections.

use super::{BlockId, Condition, Graph, Id, Instruction, Terminator, Type};

/// A branch is kept if one of its ways has a smaller share. The processor mostly guesses that right,
/// and then need not wait for the condition.
const MIN_SHARE: f32 = 0.1;
/// The most selections that replace one branch.
const MAX_SELECTIONS: usize = 3;

impl Graph {
    /// Replaces the branches whose ways both do nothing but pass values to one block.
    pub fn select_without_branches(&mut self) {
        for block in (0..self.blocks.len() as u32).map(BlockId) {
            self.replace_branch(block);
        }
    }

    /// Where `block` jumps and with what, if it does nothing else and is often the way of its branch.
    fn frequent_jump(&self, block: BlockId) -> Option<(BlockId, Vec<Id>)> {
        let block = &self[block];
        let Terminator::Jump(target, arguments) = &block.terminator else { return None };
        (block.instructions.is_empty() && block.share >= MIN_SHARE)
            .then(|| (*target, arguments.clone()))
    }

    fn replace_branch(&mut self, block: BlockId) {
        let Terminator::Branch(condition, yes, no) = self[block].terminator else { return };
        let is_one_test = matches!(
            condition,
            Condition::True(_)
                | Condition::Same(..)
                | Condition::Integers(..)
                | Condition::Fractions(..)
        );
        let Some((target, mut arguments)) = self.frequent_jump(yes) else { return };
        let Some((other_target, others)) = self.frequent_jump(no) else { return };
        if !is_one_test || target != other_target {
            return;
        }
        let kinds: Vec<Type> = self[target].parameters.iter().map(|id| self.kind(*id)).collect();
        let differing: Vec<usize> =
            (0..kinds.len()).filter(|at| arguments[*at] != others[*at]).collect();
        // On x86-64, Cranelift selects a fraction by a branch.
        if differing.len() > MAX_SELECTIONS
            || differing.iter().any(|at| kinds[*at] == Type::Fraction)
        {
            return;
        }
        for at in differing {
            arguments[at] =
                self.define(Instruction::Select(condition, arguments[at], others[at]), kinds[at]);
            self[block].instructions.push(arguments[at]);
        }
        self[block].terminator = Terminator::Jump(target, arguments);
        self[yes].terminator = Terminator::Open;
        self[no].terminator = Terminator::Open;
    }
}
