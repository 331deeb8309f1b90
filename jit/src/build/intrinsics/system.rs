//! The state of the running actor.

use ir::ssa::Id;
use runtime::contract::SystemIntrinsic;
use runtime::vm::raw::global;

use super::{Builder, Expansion};

impl Builder<'_> {
    pub(super) fn system_intrinsic(
        &mut self,
        intrinsic: SystemIntrinsic,
        operands: &[Id],
    ) -> Expansion {
        match intrinsic {
            SystemIntrinsic::Global => match self.value_of(operands[0]).and_then(global::slot) {
                Some(slot) => Expansion::Answer(self.global(slot)),
                None => Expansion::Declined,
            },
        }
    }
}
