//! The places in newly copied cells that hold mirages, which the kernel then asks to `resolve`.
//!
//! A place is a cell and a position. An object's own words come first, and then the elements of its
//! overflow table, so that no program gets hold of that table.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::object::future;
use crate::object::heap::Heap;
use crate::object::heap::cell::{Cell, ELEMENTS};
use crate::object::shape::{FIELDS, Kind, PARTS, SUPER};
use crate::object::trace::field;
use crate::object::value::Value;

impl Cell {
    fn overflow_table(self) -> Option<Cell> {
        (self.shape().overflow > 0).then(|| self.get(SUPER).cell())?
    }

    /// The positions at which it may hold any value, if it is of a kind that is copied. Memory
    /// safety depends on its other words.
    fn free_positions(self) -> std::ops::Range<u32> {
        let (shape, end) = (self.shape(), self.words() as u32);
        match shape.kind {
            Kind::Table => ELEMENTS..end,
            Kind::Scope(_) if shape.traits.by_copy => match self.overflow_table() {
                Some(table) => FIELDS..end + table.length() as u32,
                None => SUPER..end,
            },
            Kind::Syntax(_) => PARTS..end,
            Kind::Exception => field::SUBJECT..end,
            Kind::Future => future::VALUE..future::VALUE + 1,
            _ => 0..0,
        }
    }

    /// The cell and the word that one of its free positions stands for.
    fn word_at(self, position: u32) -> (Cell, u32) {
        match (position.checked_sub(self.words() as u32), self.overflow_table()) {
            (Some(index), Some(table)) => (table, ELEMENTS + index),
            _ => (self, position),
        }
    }

    /// The cell and the word for `position`, if that may be replaced. In an object only a mirage may,
    /// since a dictionary has words of its own among the slots.
    pub(crate) fn replaceable_at(self, position: u32) -> Option<(Cell, u32)> {
        let (cell, word) =
            self.free_positions().contains(&position).then(|| self.word_at(position))?;
        let is_object = self.shape().layout.is_some();
        (!is_object || cell.get(word).shape().traits.mirage).then_some((cell, word))
    }
}

impl Heap {
    /// A table of the mirages among `cells`, the inner ones first. Each is followed by a table of
    /// the cells that hold it, each followed by the position.
    pub(crate) fn list_mirages(&mut self, cells: &[Value]) -> Value {
        let mirages = cells.iter().rev().filter(|cell| cell.shape().traits.mirage);
        let mut places: FxHashMap<Value, Vec<Value>> =
            mirages.clone().map(|mirage| (*mirage, Vec::new())).collect();
        let overflow_tables: FxHashSet<Value> =
            cells.iter().filter_map(|cell| Some(cell.cell()?.overflow_table()?.into())).collect();
        let holders = cells.iter().filter(|cell| !overflow_tables.contains(cell));
        for holder in holders.filter_map(|holder| holder.cell()) {
            for position in holder.free_positions() {
                let (cell, word) = holder.word_at(position);
                if let Some(own) = places.get_mut(&cell.get(word)) {
                    own.extend([holder.into(), Value::count(position as usize)]);
                }
            }
        }
        let list: Vec<Value> =
            mirages.flat_map(|mirage| [*mirage, self.table(&places[mirage])]).collect();
        self.table(&list)
    }
}
