//! Calls and polls, and moving values between registers and their [homes](ir::ssa::Homes).

use std::mem::offset_of;

use cranelift::prelude::{InstBuilder, IntCC, Value};
use ir::bytecode::ARGUMENTS;
use ir::ssa::{BlockId, CallTarget, ExitId, Id};

use super::context::Fetched;
use super::{Emitter, THROWN, WORD, trusted};

impl Emitter<'_, '_> {
    fn load_word(&mut self, word: u32) -> Value {
        let frame = self.frame();
        self.builder.ins().load(WORD, trusted(), frame, 8 * word as i32)
    }

    fn store_word(&mut self, word: u32, value: Value) {
        let frame = self.frame();
        self.builder.ins().store(trusted(), value, frame, 8 * word as i32);
    }

    pub(super) fn home(&self, id: Id) -> u32 {
        self.homes.word(id).expect("a value that goes home has one")
    }

    /// A value that is only in its home.
    pub(super) fn fetch(&mut self, id: Id) -> Value {
        if let Some(known) = self.fetched.values.get(&id) {
            return *known;
        }
        let value = self.load_word(self.home(id));
        self.fetched.values.insert(id, value);
        value
    }

    /// Puts `values` in their homes, unless they are there.
    fn send_home(&mut self, values: impl IntoIterator<Item = Id>) {
        for id in values {
            if !self.placement.at_home.contains(&id) {
                let value = self.get(id);
                self.store_word(self.home(id), value);
            }
        }
    }

    /// Makes the first `words` of the frame fit for the collector, given that `roots` are at home.
    fn clear_gaps(&mut self, words: u32, roots: &[Id]) {
        for word in self.placement.valid_words..words {
            if !roots.iter().any(|root| self.home(*root) == word) {
                let zero = self.word(0);
                self.store_word(word, zero);
            }
        }
    }

    /// The live values that `target` wants in registers, and that are only at home.
    fn wanted_by(&self, target: BlockId) -> Vec<Id> {
        let wanted = self.homes.placement(target);
        let is_wanted =
            |id: &Id| self.homes.is_live_at(target, *id) && !wanted.only_at_home.contains(id);
        self.placement.only_at_home.iter().copied().filter(is_wanted).collect()
    }

    /// Jumps to `target`, with the values where it expects them.
    pub(super) fn jump_to(&mut self, target: BlockId, arguments: &[Id]) {
        // All is read first, since a value that dies here may give up its home.
        let arguments: Vec<Value> = arguments.iter().map(|id| self.get(*id)).collect();
        for id in self.wanted_by(target) {
            let value = self.fetch(id);
            self.define(id, value);
        }
        self.send_home(self.homes.placement(target).at_home.iter().copied());
        self.jump(self.blocks[target.0 as usize], &arguments);
    }

    /// Whether a branch can lead straight to `target`.
    pub(super) fn is_placed_for(&self, target: BlockId) -> bool {
        self.homes.placement(target).at_home.is_subset(&self.placement.at_home)
            && self.wanted_by(target).is_empty()
    }

    pub(super) fn call(&mut self, id: Id, callee: CallTarget, data: usize, window: &[Id]) -> Value {
        let roots = &self.homes.roots[&id];
        let after = self.homes.after_call(id);
        let start = after.valid_words;
        // An argument may be in place already. The others are read before their homes are reused.
        let mut stores = Vec::new();
        for (word, argument) in (start..).zip(window) {
            if !self.placement.at_home.contains(argument) || self.home(*argument) != word {
                stores.push((word, self.get(*argument)));
            }
        }
        self.send_home(roots.iter().copied());
        self.clear_gaps(start, roots);
        for (word, value) in stores {
            self.store_word(word, value);
        }

        let data =
            if let CallTarget::Code(code) = callee { self.get(code) } else { self.word(data) };
        let address = match callee {
            CallTarget::Fixed(address) => self.word(address),
            CallTarget::Code(_) => {
                let entry = self.offset(data, offset_of!(runtime::code::Code, entry) as i64);
                self.builder.ins().atomic_load(WORD, trusted(), entry)
            }
        };
        let frame = if start == 0 { self.reload_frame() } else { self.frame() };
        let base = self.offset(frame, 8 * i64::from(start));
        let count = self.word(window.len() - ARGUMENTS as usize);
        let result = self.call_entry(address, base, count, data);
        self.placement = after;
        self.fetched = Fetched::default();
        result
    }

    /// A poll seldom calls, so it leaves each value where it was.
    pub(super) fn poll(&mut self, id: Id, exit: ExitId) {
        let slow = self.cold_block();
        let next = self.builder.create_block();
        let due = self.poll_is_requested();
        self.builder.ins().brif(due, slow, &[], next, &[]);

        let vm = self.fetched.vm;
        self.enter(slow);
        let (at_home, guests): (Vec<Id>, Vec<Id>) =
            self.homes.roots[&id].iter().partition(|root| self.placement.at_home.contains(root));
        let ends = at_home.iter().map(|root| self.home(*root) + 1);
        let first_guest = ends.fold(self.placement.valid_words, u32::max);
        self.clear_gaps(first_guest, &at_home);
        for (word, guest) in (first_guest..).zip(&guests) {
            let value = self.get(*guest);
            self.store_word(word, value);
        }
        let end = first_guest + guests.len() as u32;
        let words = self.word(end);
        self.call_cold(self.cold_calls.poll, &[words]);
        let mut moved: Vec<(u32, Id)> = (first_guest..).zip(guests).collect();
        let copied = at_home.into_iter().filter(|root| !self.placement.only_at_home.contains(root));
        moved.extend(copied.map(|root| (self.home(root), root)));
        for (word, root) in moved {
            let value = self.load_word(word);
            self.define(root, value);
        }
        let result = self.cold_answer();
        let thrown = self.compare(IntCC::Equal, result, THROWN);
        let stub = self.exit(exit, 0);
        self.builder.ins().brif(thrown, stub, &[], next, &[]);
        self.enter(next);
        self.fetched = Fetched { vm, ..Fetched::default() };
    }
}
