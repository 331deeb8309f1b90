//! The state of the running actor.

use std::mem::offset_of;

use ir::ssa::{Id, Storage, Type};
use runtime::contract::SystemIntrinsic;
use runtime::vm::raw::{Vm, global};

use super::{Builder, Expansion};
use crate::build::cells::Class;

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
            SystemIntrinsic::IsSimulated => {
                let field = Storage::Vm(offset_of!(Vm, is_simulated) as i32);
                Expansion::Answer(self.load_from(field, Class::Runtime, Type::Value))
            }
        }
    }
}
