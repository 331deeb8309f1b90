//! The text of a graph, for `--dump-ir`.

use std::fmt;

use super::{Graph, Id, Instruction, Terminator, Type};

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl fmt::Display for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut constants = std::collections::BTreeSet::new();
        let mut note = |id: Id| constants.extend(self.constant(id).map(|bits| (id, bits)));
        for block in &self.blocks {
            block.instructions.iter().for_each(|id| self.operands(*id, &mut note));
            self.terminator_operands(&block.terminator, &mut note);
            if let Terminator::Jump(_, arguments) = &block.terminator {
                arguments.iter().copied().for_each(&mut note);
            }
        }
        for (id, bits) in constants {
            match self.kind(id) {
                Type::Integer => writeln!(f, "  {id:?}: Integer = {}", bits as i64 >> 1)?,
                Type::Fraction => writeln!(f, "  {id:?}: Fraction = {:?}", f64::from_bits(bits))?,
                kind => writeln!(f, "  {id:?}: {kind:?} = {bits:#x}")?,
            }
        }
        for (index, block) in self.blocks.iter().enumerate() {
            if matches!(block.terminator, Terminator::Open) {
                continue;
            }
            let parameters: Vec<String> =
                block.parameters.iter().map(|id| format!("{id:?}: {:?}", self.kind(*id))).collect();
            writeln!(
                f,
                "block {index}({}){}",
                parameters.join(", "),
                if block.cold { " cold" } else { "" }
            )?;
            for &id in &block.instructions {
                match (&self[id], self.kind(id)) {
                    (Instruction::Guard { condition, expected, exit, .. }, _) => {
                        writeln!(
                            f,
                            "  guard {}{condition:?} else exit {}",
                            if *expected { "" } else { "not " },
                            exit.0
                        )?;
                    }
                    (Instruction::Call { window, .. }, _) => {
                        writeln!(f, "  {id:?}: Value = Call{window:?}")?
                    }
                    (Instruction::CallLeaf { arguments, .. }, _) => {
                        writeln!(f, "  {id:?}: Value = CallLeaf{arguments:?}")?
                    }
                    (instruction @ Instruction::Reserve(_), _) => {
                        writeln!(f, "  {id:?} = {instruction:?}")?
                    }
                    (instruction, Type::Raw) => writeln!(f, "  {instruction:?}")?,
                    (instruction, kind) => writeln!(f, "  {id:?}: {kind:?} = {instruction:?}")?,
                }
            }
            match &block.terminator {
                Terminator::Jump(target, arguments) => {
                    writeln!(f, "  jump {} {arguments:?}", target.0)?
                }
                Terminator::Branch(condition, yes, no) => {
                    writeln!(f, "  if {condition:?} then {} else {}", yes.0, no.0)?
                }
                Terminator::Return(value) => writeln!(f, "  return {value:?}")?,
                Terminator::Exit(exit, _) => writeln!(f, "  exit {}", exit.0)?,
                Terminator::Open => {}
            }
        }
        Ok(())
    }
}
