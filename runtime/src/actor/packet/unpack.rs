//! Copying a packet into a heap.

use super::{Packet, Word};
use crate::execute::Window;
use crate::execute::exception::Throw;
use crate::object::value::Value;
use crate::vm::raw::Vm;

impl Vm {
    /// Copies a packet without mirages into the heap, with its roots as the arguments of `window`.
    #[inline]
    pub(crate) fn unpack_arguments(
        &mut self,
        window: Window,
        packet: &mut Packet,
    ) -> Result<Window, Throw> {
        let (roots, _) = self.unpack_cells(packet);
        window.with_all(self, roots)
    }

    /// Copies `packet` into the heap. Answers a table of its roots, and `nil` or a table of the
    /// mirages that must be resolved, each followed by a table of the places that hold it.
    pub(crate) fn unpack(&mut self, mut packet: Packet) -> (Value, Value) {
        let (roots, mirages) = self.unpack_cells(&mut packet);
        (self.heap.table(roots), mirages)
    }

    #[inline]
    fn unpack_cells<'a>(&mut self, packet: &'a mut Packet) -> (&'a [Value], Value) {
        let extra = packet.extra.take();
        let mirages = match extra.as_ref().and_then(|extra| extra.arrived.as_ref()) {
            Some(arrived) => {
                let (roots, cells) = arrived.build(self);
                packet.roots = roots.len() as u32;
                packet.words = roots.iter().map(|root| root.bits()).collect();
                if packet.has_mirages { self.heap.list_mirages(&cells) } else { Value::NIL }
            }
            None if packet.words.len() > packet.roots as usize => self.copy_cells(packet),
            None => Value::NIL,
        };
        let roots = packet.roots as usize;
        for index in 0..roots {
            packet.words[index] = self.unpacked(packet, packet.words[index]).bits();
        }
        // SAFETY: a value is a transparent word, and these have just been made valid ones.
        (unsafe { std::slice::from_raw_parts(packet.words.as_ptr().cast(), roots) }, mirages)
    }

    /// Makes the cells of `packet`, and answers the mirages among them in the form of [`Vm::unpack`].
    fn copy_cells(&mut self, packet: &mut Packet) -> Value {
        let start = packet.roots as usize;
        let end = packet.words.len() - packet.embedded as usize;
        let mut cells = Vec::new();

        // Each header in the packet is replaced by its new cell.
        let mut position = start;
        while position < end {
            let words = packet.size_at(position);
            let cell = self.heap.allocate(packet.shape_at(position), words);
            for (index, word) in (1..).zip(&packet.words[position + 1..position + words]) {
                cell.set_raw(index, *word);
            }
            packet.words[position] = Value::from(cell).bits();
            if packet.has_mirages {
                cells.push(Value::from(cell));
            }
            position += words;
        }

        // Now that all cells exist, their words can be made values.
        position = start;
        while position < end
            && let Some(cell) = self.unpacked(packet, packet.words[position]).cell()
        {
            for index in cell.value_words() {
                let value = self.unpacked(packet, cell.raw(index as usize));
                cell.initialize(index, value);
            }
            position += cell.words();
        }

        for pair in (end..packet.words.len()).step_by(2) {
            let value = self.unpacked(packet, packet.words[pair + 1]);
            self.actor.embedded.get_or_insert_default().insert(packet.words[pair], value);
        }
        if packet.has_mirages { self.heap.list_mirages(&cells) } else { Value::NIL }
    }

    #[inline]
    fn unpacked(&mut self, packet: &mut Packet, word: u64) -> Value {
        let bits = match Word::of(word) {
            Word::Internal(position) => packet.words[position],
            Word::Far(position) => {
                let Some(reference) = packet.references[position].take() else { return Value::NIL };
                return self
                    .designated(&reference)
                    .unwrap_or_else(|| self.heap.far_reference(reference));
            }
            Word::Plain(bits) => bits,
        };
        // SAFETY: the word is an immediate, a shared cell, or a live cell of this heap.
        unsafe { Value::from_bits(bits) }
    }
}
