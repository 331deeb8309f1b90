//! The passes over a finished graph.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{BlockId, Graph, Id, Instruction, Terminator, Type};

/// Where the values that the collector may move are still to be used.
pub(super) struct Liveness {
    /// After each call and poll.
    pub roots: FxHashMap<Id, Vec<Id>>,
    /// At the start of each block, without its parameters.
    pub at_start: Vec<BTreeSet<Id>>,
}

impl Graph {
    fn has_effect(&self, id: Id) -> bool {
        matches!(
            self[id],
            Instruction::Store { .. }
                | Instruction::SetShape(..)
                | Instruction::Guard { .. }
                | Instruction::CallLeaf { .. }
                | Instruction::Call { .. }
                | Instruction::Poll { .. }
        )
    }

    /// Removes the instructions and block parameters whose values nothing uses.
    pub fn remove_dead_code(&mut self) {
        let mut inputs: FxHashMap<Id, Vec<Id>> = FxHashMap::default();
        let mut pending: Vec<Id> = Vec::new();
        for block in &self.blocks {
            pending.extend(block.instructions.iter().filter(|id| self.has_effect(**id)));
            self.terminator_operands(&block.terminator, |id| pending.push(id));
            if let Terminator::Jump(target, arguments) = &block.terminator {
                for (parameter, argument) in self[*target].parameters.iter().zip(arguments) {
                    inputs.entry(*parameter).or_default().push(*argument);
                }
            }
        }
        let mut used = vec![false; self.instructions.len()];
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut used[id.0 as usize], true) {
                self.operands(id, |operand| pending.push(operand));
                pending.extend(inputs.remove(&id).unwrap_or_default());
            }
        }
        let parameters: Vec<Vec<Id>> =
            self.blocks.iter().map(|block| block.parameters.clone()).collect();
        for block in &mut self.blocks {
            block.instructions.retain(|id| used[id.0 as usize]);
            block.parameters.retain(|id| used[id.0 as usize]);
            if let Terminator::Jump(target, arguments) = &mut block.terminator {
                let mut parameters = parameters[target.0 as usize].iter();
                arguments.retain(|_| parameters.next().is_some_and(|id| used[id.0 as usize]));
            }
        }
    }

    pub(super) fn liveness(&self) -> Liveness {
        let mut live_in = vec![BTreeSet::new(); self.blocks.len()];
        let mut roots = FxHashMap::default();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (index, block) in self.blocks.iter().enumerate().rev() {
                let mut live: BTreeSet<Id> = BTreeSet::new();
                let add = |live: &mut BTreeSet<Id>, id: Id| {
                    if self.kind(id) == Type::Value && self.constant(id).is_none() {
                        live.insert(id);
                    }
                };
                let entering = |block: &BlockId| &live_in[block.0 as usize];
                match &block.terminator {
                    Terminator::Jump(target, arguments) => {
                        live.extend(entering(target));
                        arguments.iter().for_each(|id| add(&mut live, *id));
                    }
                    Terminator::Branch(_, yes, no) => {
                        live.extend(entering(yes).union(entering(no)))
                    }
                    _ => {}
                }
                self.terminator_operands(&block.terminator, |id| add(&mut live, id));
                for &id in block.instructions.iter().rev() {
                    live.remove(&id);
                    if matches!(self[id], Instruction::Call { .. }) {
                        roots.insert(id, live.iter().copied().collect());
                    }
                    self.operands(id, |operand| add(&mut live, operand));
                    // A poll's exit is taken after the collection, so its values are roots too.
                    if matches!(self[id], Instruction::Poll { .. }) {
                        roots.insert(id, live.iter().copied().collect());
                    }
                }
                block.parameters.iter().for_each(|id| _ = live.remove(id));
                if live != live_in[index] {
                    live_in[index] = live;
                    changed = true;
                }
            }
        }
        Liveness { roots, at_start: live_in }
    }
}
