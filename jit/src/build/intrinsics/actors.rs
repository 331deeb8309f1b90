//! Futures.

use runtime::contract::ActorIntrinsic;
use runtime::future;
use runtime::shape::ShapeId;

use super::{Builder, Expansion};

impl Builder<'_> {
    pub(super) fn actor_intrinsic(&mut self, intrinsic: ActorIntrinsic) -> Expansion {
        match intrinsic {
            ActorIntrinsic::NewFuture => {
                let fields = future::FRESH.map(|field| self.constant(field));
                Expansion::Answer(self.allocate(ShapeId::FUTURE, fields.into()))
            }
        }
    }
}
