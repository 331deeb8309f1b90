//! Dictionaries: the slots that an object keeps to itself, because no shape was made for them.
//!
//! The object keeps the shape that it had, and so its older slots stay as fast as they were. All
//! newer ones are in a hash table at the end of its overflow table:
//!
//! ```text
//!   | super | the shape's slots ... | size | used | capacity | width | entries ... | index ... |
//!
//!   an entry:  | name | value |    or, unless all are fields:  | name | value | kind | detail |
//! ```
//!
//! Entries are in the order of their definition, and a removed one has a hole for its name. The
//! index is open-addressed, by a hash that depends only on a name's spelling.
//!
//! All of it is ordinary values in an ordinary table, so cloning, collecting, reclaiming and passing
//! need to know nothing of it. But a primitive can hand that table to a program, so nothing that is
//! read here is trusted to be in bounds or to fit the object.

use frontend::Symbol;
use ir::Function;
use ir::scope::{Declared, Layout};

use crate::object::heap::cell::Cell;
use crate::object::heap::{Heap, MAX_TABLE};
use crate::object::shape::{FIELDS, Location, SUPER, Shape, Slot, SlotKind};
use crate::object::value::Value;

/// The most slots in a dictionary. At six words each, room for four times as many fits a table.
pub(crate) const MAX_SLOTS: usize = MAX_TABLE / 32;
/// The fewest entries that room is made for.
const MIN_CAPACITY: usize = 4;
/// Up to this capacity there is no index, since comparing the names in turn is as fast.
const MAX_UNINDEXED: usize = 32;

/// The words of the header.
const SIZE: usize = 0;
const USED: usize = 1;
const CAPACITY: usize = 2;
const WIDTH: usize = 3;
const HEADER: usize = 4;

/// The words of an entry.
const NAME: usize = 0;
const VALUE: usize = 1;
const KIND: usize = 2;
const DETAIL: usize = 3;
const NARROW: usize = 2;
const WIDE: usize = 4;

/// What an entry's kind can be.
mod kind {
    pub const FIELD: usize = 0;
    pub const METHOD: usize = 1;
    pub const ANNOTATED: usize = 2;
    pub const EXTERNAL: usize = 3;
    pub const DELEGATE: usize = 4;
    pub const CUSTOM_FIELD: usize = 5;
    pub const CUSTOM_METHOD: usize = 6;
    pub const HIDDEN: usize = 7;
}

/// A word of the index is this, or one more than the number of an entry.
const VACANT: Value = Value::count(0);

/// An entry at its full width.
type Entry = [Value; WIDE];

fn entry(name: Symbol, slot_kind: SlotKind, value: Value) -> Entry {
    let (kind, detail) = match slot_kind {
        SlotKind::Field => (kind::FIELD, Value::NIL),
        SlotKind::Method(code) => (kind::METHOD, code.into()),
        SlotKind::Annotated(code) => (kind::ANNOTATED, code.into()),
        SlotKind::External(code) => (kind::EXTERNAL, code.into()),
        SlotKind::Delegate(selector) => (kind::DELEGATE, selector.into()),
        SlotKind::CustomField => (kind::CUSTOM_FIELD, Value::NIL),
        SlotKind::CustomMethod => (kind::CUSTOM_METHOD, Value::NIL),
        SlotKind::Hidden | SlotKind::Dictionary => (kind::HIDDEN, Value::NIL),
    };
    [name.into(), value, Value::count(kind), detail]
}

/// Where the parts of a dictionary are in its table.
#[derive(Clone, Copy)]
struct Extent {
    start: usize,
    capacity: usize,
    width: usize,
}

impl Extent {
    fn entry(self, number: usize) -> usize {
        self.start + HEADER + number * self.width
    }

    fn index_length(self) -> usize {
        if self.capacity > MAX_UNINDEXED { 2 * self.capacity } else { 0 }
    }

    fn end(self) -> usize {
        self.entry(self.capacity) + self.index_length()
    }

    /// The words of the index, in the order in which a search for `name` reads them.
    fn probes(self, name: Symbol) -> impl Iterator<Item = usize> {
        let (index, length) = (self.entry(self.capacity), self.index_length());
        let first = name.digest() as usize;
        (first..first + length).map(move |position| index + (position & (length - 1)))
    }
}

/// A view of an object's dictionary.
#[derive(Clone, Copy)]
pub(crate) struct Dictionary<'a> {
    shape: &'static Shape,
    table: &'a [Value],
    extent: Extent,
    size: usize,
    used: usize,
}

impl<'a> Dictionary<'a> {
    /// The dictionary of an object with this shape and this overflow table, if it has one.
    #[inline]
    pub fn new(shape: &'static Shape, table: &'a [Value]) -> Option<Dictionary<'a>> {
        if !shape.has_dictionary {
            return None;
        }
        let start = shape.overflow as usize;
        let header = table.get(start..start + HEADER)?;
        let [size, used, capacity, width] =
            [SIZE, USED, CAPACITY, WIDTH].map(|word| header[word].as_count());
        let extent = Extent { start, capacity, width };
        let is_sound = size <= used
            && used <= capacity
            && capacity <= table.len()
            && matches!(width, NARROW | WIDE)
            && extent.end() == table.len();
        is_sound.then_some(Dictionary { shape, table, extent, size, used })
    }

    /// How many slots it has.
    pub fn size(self) -> usize {
        self.size
    }

    /// The slot `name`.
    #[inline]
    pub fn find(self, name: Symbol) -> Option<Slot> {
        self.slot_at(self.number_of(name)?)
    }

    /// Its slots, oldest first.
    pub fn slots(self) -> impl Iterator<Item = Slot> + 'a {
        (0..self.used).filter_map(move |number| self.slot_at(number))
    }

    /// Whether it has a field that a `Field` object implements.
    pub fn has_custom_fields(self) -> bool {
        self.extent.width == WIDE && self.slots().any(|slot| slot.kind == SlotKind::CustomField)
    }

    fn name_at(self, number: usize) -> Value {
        if number < self.used { self.table[self.extent.entry(number) + NAME] } else { Value::HOLE }
    }

    /// The number of the entry that a word of the index leads to, unless that is vacant.
    fn indexed(self, word: usize) -> Option<usize> {
        self.table[word].as_count().checked_sub(1)
    }

    #[inline]
    fn number_of(self, name: Symbol) -> Option<usize> {
        let is_named = |number: &usize| self.name_at(*number) == name.into();
        if self.extent.index_length() == 0 {
            return (0..self.used).find(is_named);
        }
        self.extent.probes(name).map_while(|word| self.indexed(word)).find(is_named)
    }

    /// The word of the index for a new entry. Taking over that of a removed entry keeps searches
    /// short when one name is removed and defined again and again.
    fn vacancy(self, name: Symbol) -> Option<usize> {
        let is_removed = |number| self.name_at(number) == Value::HOLE;
        self.extent.probes(name).find(|word| self.indexed(*word).is_none_or(is_removed))
    }

    #[inline]
    fn entry_at(self, number: usize) -> Entry {
        let words = &self.table[self.extent.entry(number)..];
        match self.extent.width {
            WIDE => [words[NAME], words[VALUE], words[KIND], words[DETAIL]],
            _ => [words[NAME], words[VALUE], Value::count(kind::FIELD), Value::NIL],
        }
    }

    #[inline]
    fn slot_at(self, number: usize) -> Option<Slot> {
        let (entry, layout) = (self.entry_at(number), self.shape.layout?);
        let (name, detail) = (entry[NAME].as_symbol()?, entry[DETAIL]);
        let kind = match entry[KIND].as_count() {
            kind::FIELD => SlotKind::Field,
            kind::METHOD => SlotKind::Method(runnable(detail.as_function()?, layout, name)),
            kind::ANNOTATED => SlotKind::Annotated(detail.as_function()?.unbound()),
            kind::EXTERNAL if !self.shape.traits.by_copy => {
                SlotKind::External(detail.as_function()?)
            }
            kind::DELEGATE => SlotKind::Delegate(detail.as_symbol()?),
            kind::CUSTOM_FIELD => SlotKind::CustomField,
            kind::CUSTOM_METHOD => SlotKind::CustomMethod,
            _ => SlotKind::Hidden,
        };
        let stored = Location::Overflow((self.extent.entry(number) + VALUE) as u32);
        let location = declared_word(layout, name, kind).map_or(stored, Location::Inline);
        Some(Slot { name, kind, location })
    }

    fn entries(self) -> impl Iterator<Item = Entry> + 'a {
        let all = (0..self.used).map(move |number| self.entry_at(number));
        all.filter(|entry| entry[NAME] != Value::HOLE)
    }
}

/// The word of a declared field. Its value stays there, where lexical references expect it.
#[inline]
fn declared_word(layout: &Layout, name: Symbol, kind: SlotKind) -> Option<u32> {
    if kind != SlotKind::Field {
        return None;
    }
    layout.field(name).map(|(index, _)| FIELDS + index)
}

/// `code` in a form that can run as the method `name` of an object with this layout.
fn runnable(code: &'static Function, layout: &Layout, name: Symbol) -> &'static Function {
    match layout.find(name).map(|(_, declaration)| &declaration.kind) {
        Some(Declared::Method(own)) if own.get().is_some_and(|own| *own == code) => code,
        _ => code.unbound(),
    }
}

impl Cell {
    /// What `read` makes of its dictionary, if it has one. `read` must not change the object.
    #[inline]
    pub(crate) fn with_dictionary<T>(self, read: impl FnOnce(Dictionary) -> T) -> Option<T> {
        let shape = self.shape();
        if !shape.has_dictionary {
            return None;
        }
        Dictionary::new(shape, self.get(SUPER).as_table()?).map(read)
    }

    /// Writes a value that is no pointer to its overflow table.
    fn set_overflow(self, position: usize, value: Value) {
        let (table, word) = self.locate(Location::Overflow(position as u32));
        table.initialize(word, value);
    }
}

impl Heap {
    /// Adds a slot whose name is not taken, and first a dictionary if the scope has none.
    pub(super) fn add_to_dictionary(
        &mut self,
        scope: Cell,
        name: Symbol,
        kind: SlotKind,
        value: Value,
    ) {
        let width = if kind == SlotKind::Field { NARROW } else { WIDE };
        let room = scope.with_dictionary(|own| {
            let fits = own.used < own.extent.capacity && own.extent.width >= width;
            fits.then(|| (own.extent, own.size, own.used, own.vacancy(name)))
        });
        let Some((extent, size, used, vacancy)) = room.flatten() else {
            self.rebuild_dictionary(scope, width);
            return self.add_to_dictionary(scope, name, kind, value);
        };

        let mut entry = entry(name, kind, value);
        if let Some(word) = scope.shape().layout.and_then(|own| declared_word(own, name, kind)) {
            self.store(scope, word, value);
            entry[VALUE] = Value::NIL;
        }
        for (position, word) in (extent.entry(used)..).zip(&entry[..extent.width]) {
            self.write(scope, Location::Overflow(position as u32), *word);
        }
        if let Some(vacancy) = vacancy {
            scope.set_overflow(vacancy, Value::count(used + 1));
        }
        scope.set_overflow(extent.start + SIZE, Value::count(size + 1));
        scope.set_overflow(extent.start + USED, Value::count(used + 1));
    }

    /// Removes the slot `name`, and answers whether it was in the dictionary.
    pub(super) fn remove_from_dictionary(&mut self, scope: Cell, name: Symbol) -> bool {
        let found = scope.with_dictionary(|own| Some((own.extent, own.size, own.number_of(name)?)));
        let Some((extent, size, number)) = found.flatten() else { return false };
        for position in extent.entry(number)..extent.entry(number + 1) {
            scope.set_overflow(position, Value::HOLE);
        }
        let size = size.saturating_sub(1);
        scope.set_overflow(extent.start + SIZE, Value::count(size));
        // Shrinking keeps the cost of listing and cloning in proportion to what is left.
        if extent.capacity > MAX_UNINDEXED && size < extent.capacity / 8 {
            self.rebuild_dictionary(scope, NARROW);
        }
        true
    }

    /// Gives `scope` a new dictionary without the removed entries, and with room for as many again.
    pub(super) fn rebuild_dictionary(&mut self, scope: Cell, least_width: usize) {
        let entries: Vec<Entry> =
            scope.with_dictionary(|own| own.entries().collect()).unwrap_or_default();
        let all_are_fields = entries.iter().all(|entry| entry[KIND] == Value::count(kind::FIELD));
        let (before, after) = (scope.shape(), scope.shape().with_dictionary());
        let extent = Extent {
            start: after.overflow as usize,
            capacity: (2 * entries.len()).next_power_of_two().max(MIN_CAPACITY),
            width: if all_are_fields { least_width.max(NARROW) } else { WIDE },
        };
        let table = self.table_from(extent.end(), |table| {
            table.fill(VACANT);
            table[0] = scope.read(before.parent_location());
            for position in 1..after.overflow {
                table[position as usize] = scope.read(Location::Overflow(position));
            }
            fill(table, extent, &entries);
        });
        scope.set_shape(after.id);
        self.store(scope, SUPER, table);
    }
}

/// Writes a dictionary of `entries` to a table that is all [`VACANT`].
fn fill(table: &mut [Value], extent: Extent, entries: &[Entry]) {
    table[extent.start + SIZE] = Value::count(entries.len());
    table[extent.start + USED] = Value::count(entries.len());
    table[extent.start + CAPACITY] = Value::count(extent.capacity);
    table[extent.start + WIDTH] = Value::count(extent.width);
    for (number, entry) in entries.iter().enumerate() {
        table[extent.entry(number)..][..extent.width].copy_from_slice(&entry[..extent.width]);
        let Some(name) = entry[NAME].as_symbol() else { continue };
        if let Some(vacancy) = extent.probes(name).find(|word| table[*word] == VACANT) {
            table[vacancy] = Value::count(number + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_runtime::in_turn;

    fn name(number: usize) -> Symbol {
        Symbol::new(&format!("k{number}"))
    }

    fn with_fields(heap: &mut Heap, count: usize) -> Cell {
        let object = heap.plain_object(*ir::scope::OPEN, Value::ROOT);
        for number in 0..count {
            heap.add_to_dictionary(object, name(number), SlotKind::Field, Value::count(number));
        }
        object
    }

    #[test]
    fn a_name_that_is_defined_again_takes_no_further_word_of_the_index() {
        let occupied = in_turn(|vm| {
            let object = with_fields(&mut vm.heap, 3000);
            for _ in 0..1000 {
                assert!(vm.heap.remove_from_dictionary(object, name(7)));
                vm.heap.add_to_dictionary(object, name(7), SlotKind::Field, Value::NIL);
            }
            object.with_dictionary(|own| {
                own.extent.probes(name(7)).filter_map(|word| own.indexed(word)).count()
            })
        });
        assert_eq!(occupied, Some(3000));
    }

    #[test]
    fn a_dictionary_shrinks_with_its_slots() {
        let (capacity, last) = in_turn(|vm| {
            let object = with_fields(&mut vm.heap, 3000);
            (0..2999).for_each(|number| _ = vm.heap.remove_from_dictionary(object, name(number)));
            let last = Value::from(object).slot(name(2999)).map(|(_, value)| value.as_count());
            (object.with_dictionary(|own| own.extent.capacity).unwrap(), last)
        });
        assert!(capacity <= MAX_UNINDEXED && last == Some(2999), "{capacity}");
    }

    #[test]
    fn a_damaged_table_leads_to_nothing_outside_itself() {
        let strays = in_turn(|vm| {
            let intact = with_fields(&mut vm.heap, 40);
            vm.heap.add_to_dictionary(intact, name(40), SlotKind::CustomField, Value::NIL);
            let length = intact.get(SUPER).cell().unwrap().length();
            let mut strays = 0;
            for position in 1..length {
                for damage in [0.into(), 3.into(), (-1).into(), Value::NIL, name(1).into()] {
                    let object = vm.heap.copy_object(intact);
                    object.set_overflow(position, damage);
                    vm.heap.remove_from_dictionary(object, name(3));
                    vm.heap.add_to_dictionary(object, name(41), SlotKind::Field, Value::NIL);
                    let length = object.get(SUPER).cell().unwrap().length() as u32;
                    let is_inside = |slot: &Slot| matches!(slot.location, Location::Overflow(at) if at < length);
                    strays += usize::from(!Value::from(object).added_slots().iter().all(is_inside));
                }
            }
            strays
        });
        assert_eq!(strays, 0);
    }
}
