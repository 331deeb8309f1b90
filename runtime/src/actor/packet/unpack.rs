//! Copying a packet into a heap.

use std::sync::Arc;

use super::{Header, Packet, Word};
use crate::actor::{Incoming, Reference};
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

    #[inline(always)]
    fn unpack_cells<'a>(&mut self, packet: &'a mut Packet) -> (&'a [Value], Value) {
        // The heap takes the counts over.
        packet.has_references = false;
        let mirages = match &packet.extra {
            Some(extra) if extra.arrived.is_some() => self.build_arrived(packet),
            _ if packet.words.len() > packet.roots as usize => self.copy_cells(packet),
            _ => Value::NIL,
        };
        let (words, roots) = (packet.words.as_mut_slice(), packet.roots as usize);
        for index in 0..roots {
            words[index] = self.unpacked(words, words[index]).bits();
        }
        // SAFETY: a value is a transparent word, and these have just been made valid ones.
        (unsafe { std::slice::from_raw_parts(words.as_ptr().cast(), roots) }, mirages)
    }

    /// Makes the values from another VM, and puts their roots in `packet`. Answers the mirages.
    #[cold]
    fn build_arrived(&mut self, packet: &mut Packet) -> Value {
        let extra = packet.extra.take();
        let arrived: Option<&dyn Incoming> = extra.as_ref().and_then(|own| own.arrived.as_deref());
        let Some((roots, cells)) = arrived.map(|arrived| arrived.build(self)) else {
            return Value::NIL;
        };
        packet.roots = roots.len() as u32;
        packet.words = roots.iter().map(|root| root.bits()).collect();
        if packet.has_mirages { self.heap.list_mirages(&cells) } else { Value::NIL }
    }

    /// Makes the cells of `packet`, and answers the mirages among them in the form of [`Vm::unpack`].
    fn copy_cells(&mut self, packet: &mut Packet) -> Value {
        let words = packet.words.as_mut_slice();
        let (start, end) = (packet.roots as usize, words.len() - packet.embedded as usize);

        // Each header in the packet is replaced by its new cell, whose first word keeps it meanwhile.
        let mut position = start;
        while position < end {
            let header = Header(words[position]);
            let cell = self.heap.allocate(header.shape(), header.size());
            cell.set_raw(1, header.0);
            words[position] = Value::from(cell).bits();
            position += header.size();
        }

        // Now that all cells exist, their words can be made values.
        let mut cells = Vec::new();
        position = start;
        while position < end
            && let Some(cell) = self.unpacked(words, words[position]).cell()
        {
            let header = Header(cell.raw(1));
            let own = (1..).zip(&words[position + 1..position + header.size()]);
            if header.shape().holds_bytes() {
                own.for_each(|(index, word)| cell.set_raw(index, *word));
            } else {
                own.for_each(|(index, word)| {
                    cell.set_raw(index, self.unpacked(words, *word).bits())
                });
            }
            if packet.has_mirages {
                cells.push(Value::from(cell));
            }
            position += header.size();
        }

        for [number, word] in words[end..].as_chunks().0 {
            let value = self.unpacked(words, *word);
            self.actor.embedded.get_or_insert_default().insert(*number, value);
        }
        if packet.has_mirages { self.heap.list_mirages(&cells) } else { Value::NIL }
    }

    /// The value for `word`, which must not be unpacked again. `words` are those of its packet.
    #[inline(always)]
    fn unpacked(&mut self, words: &[u64], word: u64) -> Value {
        let bits = match Word::of(word) {
            Word::Internal(position) => words[position],
            // SAFETY: the word owns a count, which the packet will not release.
            Word::Far(reference) => return self.receive(unsafe { Arc::from_raw(reference) }),
            Word::Plain(bits) => bits,
        };
        // SAFETY: the word is an immediate, a shared cell, or a live cell of this heap.
        unsafe { Value::from_bits(bits) }
    }

    /// The object that `reference` designates if that is this actor's, and otherwise a far reference.
    pub(crate) fn receive(&mut self, reference: Arc<Reference>) -> Value {
        self.designated(&reference).unwrap_or_else(|| self.heap.far_reference(reference))
    }
}
