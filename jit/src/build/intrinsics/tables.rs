//! Tables.

use ir::ssa::{Comparison, Condition, Id};
use runtime::contract::TableIntrinsic;
use runtime::shape::ShapeId;
use runtime::value::raw::Value;

use super::{Builder, Expansion, Flow};

/// A table that is joined from virtual ones stays virtual below this length. Each element of a
/// virtual table costs a store wherever the table escapes.
const MAX_JOINED: usize = 64;
/// The longest table of `nil`s that is made virtual. A longer one is usually filled by a loop,
/// whose indexes make it real anyway.
const MAX_BLANK: i64 = 8;

impl Builder<'_> {
    pub(super) fn table_intrinsic(
        &mut self,
        intrinsic: TableIntrinsic,
        operands: &[Id],
    ) -> Flow<Expansion> {
        let first = operands[0];
        let is_table = self.shape_of(first) == Some(ShapeId::TABLE);
        match intrinsic {
            TableIntrinsic::Length | TableIntrinsic::IsEmpty | TableIntrinsic::AtPut
                if !is_table =>
            {
                Ok(Expansion::Declined)
            }
            TableIntrinsic::Length => Ok(Expansion::Answer(self.length_of(first))),
            TableIntrinsic::IsEmpty => {
                let length = self.length_of(first);
                let is_empty = Condition::Integers(Comparison::Equal, length, self.constant(0));
                Ok(Expansion::Answer(self.truth(is_empty, true)))
            }
            TableIntrinsic::AtPut => self.at_put(first, operands[1], operands[2]),
            TableIntrinsic::Concatenate => Ok(self.join_tables(operands).into()),
            TableIntrinsic::Join => {
                Ok(self.elements_of(first).and_then(|pieces| self.join_tables(&pieces)).into())
            }
            TableIntrinsic::New => Ok(self.blank_table(first).into()),
            TableIntrinsic::Destructure => self.destructure(operands),
        }
    }

    fn at_put(&mut self, table: Id, index: Id, value: Id) -> Flow<Expansion> {
        let coverage = self.attempt(!self.expects_no_unwinding(), |this| {
            this.check_shape(index, ShapeId::INTEGER)?;
            this.set_element(table, index, value)?;
            Ok(this.finish(value))
        });
        Ok(coverage.into())
    }

    /// The elements of all `pieces` as one table, if they are known and few.
    fn join_tables(&mut self, pieces: &[Id]) -> Option<Id> {
        let mut elements = Vec::new();
        for piece in pieces {
            elements.extend(self.elements_of(*piece)?);
        }
        (elements.len() < MAX_JOINED).then(|| self.allocate_table(&elements))
    }

    fn blank_table(&mut self, size: Id) -> Option<Id> {
        let size = self.value_of(size)?.as_small().filter(|size| (0..=MAX_BLANK).contains(size))?;
        let nil = self.constant(Value::NIL);
        Some(self.allocate_table(&vec![nil; size as usize]))
    }

    /// When every variable is required, a table of the right length is its own answer.
    fn destructure(&mut self, operands: &[Id]) -> Flow<Expansion> {
        let &[table, required, optional, rest] = operands else { return Ok(Expansion::Declined) };
        let is_fixed =
            self.value_of(optional) == Some(0.into()) && self.value_of(rest) == Some(Value::FALSE);
        if !is_fixed || self.value_of(required).and_then(Value::as_small).is_none() {
            return Ok(Expansion::Declined);
        }
        let coverage = self.attempt(self.has_failed(), |this| {
            this.check_shape(table, ShapeId::TABLE)?;
            let length = this.length_of(table);
            let fits = Condition::Integers(Comparison::Equal, length, required);
            this.check(fits, true, "a table has another length")?;
            this.narrow(length, this.range_of(required));
            Ok(this.finish(table))
        });
        Ok(coverage.into())
    }
}
