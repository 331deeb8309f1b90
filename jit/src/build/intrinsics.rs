//! The natives that compiled code does by itself when it knows enough about their operands.
//!
//! A native's declaration names its [`Intrinsic`]. There is one file here for each file of natives
//! that has any, and it must build exactly what the native's body does. It may always decline, and
//! then the native is called.

mod actors;
mod numbers;
mod objects;
mod system;
mod tables;
mod tags;
mod texts;

use ir::ssa::{Condition, Id};
use runtime::builtins::Native;
use runtime::contract::{Contract, Intrinsic};

use super::{Builder, Coverage, Done, Flow};

/// A call of a native, with as many arguments as it takes.
#[derive(Clone, Copy)]
pub(super) struct NativeCall<'a> {
    pub native: &'static Native,
    pub contract: Contract,
    /// The arguments, after the receiver if it is a method.
    pub operands: &'a [Id],
}

/// What an intrinsic has made of a call.
pub(super) enum Expansion {
    /// On the current path, the call answers this.
    Answer(Id),
    /// The whole instruction is built, and there is no current path.
    Built,
    /// On the current path, the native must be called after all.
    Declined,
}

impl From<Option<Id>> for Expansion {
    fn from(answer: Option<Id>) -> Expansion {
        answer.map_or(Expansion::Declined, Expansion::Answer)
    }
}

impl From<Coverage> for Expansion {
    fn from(coverage: Coverage) -> Expansion {
        match coverage {
            Coverage::Complete => Expansion::Built,
            Coverage::Partial => Expansion::Declined,
        }
    }
}

impl Builder<'_> {
    /// Builds as much of `call` as its intrinsic can.
    pub(super) fn expand(&mut self, call: NativeCall) -> Flow<Expansion> {
        let operands = call.operands;
        match call.contract.intrinsic {
            None => Ok(Expansion::Declined),
            Some(Intrinsic::Actor(intrinsic)) => Ok(self.actor_intrinsic(intrinsic)),
            Some(Intrinsic::Number(intrinsic)) => self.number_intrinsic(intrinsic, operands),
            Some(Intrinsic::Object(intrinsic)) => self.object_intrinsic(intrinsic, operands),
            Some(Intrinsic::System(intrinsic)) => Ok(self.system_intrinsic(intrinsic, operands)),
            Some(Intrinsic::Table(intrinsic)) => self.table_intrinsic(intrinsic, operands),
            Some(Intrinsic::Tag(intrinsic)) => Ok(self.tag_intrinsic(intrinsic, operands)),
            Some(Intrinsic::Text(intrinsic)) => self.text_intrinsic(intrinsic, call),
            Some(Intrinsic::HasShape(shape)) => Ok(Expansion::Answer(
                self.truth(Condition::Shape(operands[0], shape.number()), true),
            )),
        }
    }
}
