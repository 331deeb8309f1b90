//! The cold blocks that lead from a failed guard to the deoptimizer.
//!
//! Each guard has a stub that names its [`Departure`]. Guards that save the same machine values
//! share the block that does so. A value that is in its home needs no code at all.

use cranelift::prelude::{Block, InstBuilder, Value};
use ir::ssa::ExitId;

use super::{Emitter, WORD};
use crate::deopt::{self, Departure, Source};
use crate::machine::signature;

/// A guard's way out, whose blocks are still to be filled.
pub(super) struct Stub {
    block: Block,
    /// What must be put in the buffer.
    saved: Vec<Value>,
    departure: Departure,
}

impl Emitter<'_, '_> {
    /// A block that leaves by `exit`, with the values as they are now.
    pub(super) fn exit(&mut self, exit: ExitId, reason: usize) -> Block {
        let mut saved = Vec::new();
        let mut sources = Vec::new();
        for &id in &self.graph[exit] {
            sources.push(if self.placement.at_home.contains(&id) {
                Source::Frame(self.home(id))
            } else {
                saved.push(self.get(id));
                Source::Buffer(saved.len() as u32 - 1)
            });
        }
        let exit = std::ptr::from_ref(self.unit.exit(exit)).expose_provenance();
        let departure = Departure { exit, reason, sources: sources.into() };
        if let Some(last) = self.stubs.last()
            && (&last.saved, &last.departure) == (&saved, &departure)
        {
            return last.block;
        }
        let block = self.cold_block();
        self.stubs.push(Stub { block, saved, departure });
        block
    }

    /// Answers the departures, which must live as long as the machine code.
    pub(super) fn fill_exits(&mut self) -> Vec<Departure> {
        let stubs = std::mem::take(&mut self.stubs);
        if stubs.is_empty() {
            return Vec::new();
        }
        let deoptimizer = self.block_with_number();
        let mut savers = rustc_hash::FxHashMap::from_iter([(Vec::new(), deoptimizer)]);
        let mut departures = Vec::new();
        for Stub { block, saved, departure } in stubs {
            let saver = *savers.entry(saved).or_insert_with_key(|saved| {
                let saver = self.block_with_number();
                self.builder.switch_to_block(saver);
                self.fill_buffer(saved);
                self.jump(deoptimizer, &[self.builder.block_params(saver)[0]]);
                saver
            });
            self.builder.switch_to_block(block);
            let number = self.word(departures.len());
            self.jump(saver, &[number]);
            departures.push(departure);
        }

        self.builder.switch_to_block(deoptimizer);
        let number = self.builder.block_params(deoptimizer)[0];
        let buffer = self.fill_buffer(&[]);
        let list = self.word(departures.as_ptr().expose_provenance());
        let address = self.word(deopt::deoptimize as *const () as usize);
        let signature = self.builder.import_signature(signature(self.convention, 5, 1));
        let arguments = [self.reload_vm(), self.reload_frame(), buffer, list, number];
        let call = self.builder.ins().call_indirect(signature, address, &arguments);
        let result = self.builder.inst_results(call)[0];
        self.builder.ins().return_(&[result]);
        departures
    }

    /// A cold block that is given the number of a departure.
    fn block_with_number(&mut self) -> Block {
        let block = self.cold_block();
        self.builder.append_block_param(block, WORD);
        block
    }
}
