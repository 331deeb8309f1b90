//! Cranelift, set up for this machine, and the memory that its code lives in.
//!
//! Compiled code calls everything by absolute address, so it needs no linking and no range.

use cranelift::codegen::Context;
use cranelift::codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift::prelude::{
    AbiParam, Configurable, FunctionBuilder, FunctionBuilderContext, InstBuilder, Signature,
    settings, types,
};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Linkage, Module};
use runtime::code::Entry;
use target_lexicon::{Architecture, Endianness, PointerWidth, Triple};

use crate::build::Unit;
use crate::deopt::Departure;
use crate::failure::Failure;
use crate::{emit, slow_paths};

/// Whether Cranelift has every operation that is emitted for `target`, and the runtime's layout there
/// is the one that compiled code expects. Its other back ends, such as RISC-V's, lack some.
pub fn is_supported(target: &Triple) -> bool {
    matches!(target.architecture, Architecture::X86_64 | Architecture::Aarch64(_))
        && target.pointer_width() == Ok(PointerWidth::U64)
        && target.endianness() == Ok(Endianness::Little)
}

/// Wrappers that keep every register around a slow path, so that a call which is rarely made
/// costs the code around it no spills.
#[derive(Clone, Copy, Default)]
pub struct ColdCalls {
    pub poll: usize,
    pub extend: usize,
    pub remember: usize,
    pub box_fraction: usize,
}

/// The memory of one function, which is freed when this is dropped. A module frees only all its
/// functions at once, so each has its own.
///
/// AArch64 does not keep instruction caches coherent. The module maps fresh pages, which Linux cleans
/// from the data cache when they first become executable. Finalizing also invalidates the instruction
/// caches, and makes every other thread discard what it has fetched. Pages that were executable before
/// get no such cleaning, so code must never be patched, or written over other code.
pub struct Pages(Option<JITModule>);

/// The machine code of a unit.
pub struct Definition {
    pub entry: Entry,
    pub size: usize,
    pub pages: Pages,
    /// The code points to these.
    pub departures: Vec<Departure>,
}

impl Drop for Pages {
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: the runtime drops machine code only once nothing can run it.
            unsafe { module.free_memory() };
        }
    }
}

pub struct Machine {
    isa: OwnedTargetIsa,
    /// The memory of `cold_calls`.
    wrappers: Vec<Pages>,
    context: Context,
    builder: FunctionBuilderContext,
    cold_calls: ColdCalls,
}

/// A signature of `parameters` words that answers `results` words.
pub fn signature(convention: CallConv, parameters: usize, results: usize) -> Signature {
    let words = |count| vec![AbiParam::new(types::I64); count];
    Signature { params: words(parameters), returns: words(results), call_conv: convention }
}

impl Machine {
    pub fn new() -> Result<Machine, Failure> {
        let mut flags = settings::builder();
        for (name, value) in [
            // The builder has done what Cranelift's optimizer would. That takes time, and what it finds
            // to share mostly takes more registers than there are.
            ("opt_level", "none"),
            ("enable_verifier", "false"),
            ("use_colocated_libcalls", "false"),
            ("is_pic", "false"),
            ("unwind_info", "false"),
            ("preserve_frame_pointers", "true"),
        ] {
            flags.set(name, value).map_err(Failure::fault)?;
        }
        let isa = cranelift_native::builder()
            .map_err(Failure::fault)?
            .finish(settings::Flags::new(flags))
            .map_err(Failure::fault)?;
        let mut machine = Machine {
            isa,
            wrappers: Vec::new(),
            context: Context::new(),
            builder: FunctionBuilderContext::new(),
            cold_calls: ColdCalls::default(),
        };
        machine.cold_calls = ColdCalls {
            poll: machine.cold_call(slow_paths::poll as *const () as usize)?,
            extend: machine.cold_call(slow_paths::extend as *const () as usize)?,
            remember: machine.cold_call(slow_paths::remember as *const () as usize)?,
            box_fraction: machine.cold_call(slow_paths::box_fraction as *const () as usize)?,
        };
        Ok(machine)
    }

    fn function(
        &mut self,
        name: Option<&str>,
        signature: Signature,
        fill: impl FnOnce(&mut FunctionBuilder),
    ) -> Result<(usize, usize, Pages), Failure> {
        let setup =
            JITBuilder::with_isa(self.isa.clone(), cranelift_module::default_libcall_names());
        let mut pages = Pages(None);
        let module = pages.0.insert(JITModule::new(setup));
        let id = match name {
            Some(name) => module.declare_function(name, Linkage::Local, &signature),
            None => module.declare_anonymous_function(&signature),
        }?;
        module.clear_context(&mut self.context);
        self.context.func.signature = signature;
        let mut builder = FunctionBuilder::new(&mut self.context.func, &mut self.builder);
        fill(&mut builder);
        builder.seal_all_blocks();
        builder.finalize(module.target_config());
        // Cranelift's own setting would do this again after each of its passes.
        if cfg!(debug_assertions) {
            self.context.verify(&*self.isa).map_err(Failure::fault)?;
        }
        module.define_function(id, &mut self.context)?;
        module.finalize_definitions()?;
        let size = self.context.compiled_code().map_or(0, |code| code.code_buffer().len());
        Ok((module.get_finalized_function(id).expose_provenance(), size, pages))
    }

    fn cold_call(&mut self, target: usize) -> Result<usize, Failure> {
        let native = signature(self.isa.default_call_conv(), 1, 0);
        let wrapper = self.function(None, signature(CallConv::PreserveAll, 1, 0), |builder| {
            let block = builder.create_block();
            builder.append_block_params_for_function_params(block);
            builder.switch_to_block(block);
            let arguments = builder.block_params(block).to_vec();
            let native = builder.import_signature(native);
            let target = builder.ins().iconst(types::I64, target as i64);
            builder.ins().call_indirect(native, target, &arguments);
            builder.ins().return_(&[]);
        });
        let (address, _, pages) = wrapper?;
        self.wrappers.push(pages);
        Ok(address)
    }

    /// Makes the machine code of `unit`. Under `perf record`, Cranelift writes a map of its own, in
    /// which the code goes by `name`. No two names may be the same.
    pub fn define(&mut self, unit: &Unit, name: Option<&str>) -> Result<Definition, Failure> {
        let convention = self.isa.default_call_conv();
        let cold_calls = self.cold_calls;
        let mut departures = Vec::new();
        let (address, size, pages) =
            self.function(name, signature(convention, 4, 1), |builder| {
                departures = emit::emit(builder, unit, convention, cold_calls);
            })?;
        // SAFETY: the function has the signature of an `Entry` in the platform's C convention.
        let entry = unsafe { std::mem::transmute::<usize, Entry>(address) };
        Ok(Definition { entry, size, pages, departures })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_x86_64_and_aarch64_get_machine_code() {
        let is_compiled = |name: &str| is_supported(&name.parse().unwrap());
        for name in ["x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"] {
            assert!(is_compiled(name), "{name}");
        }
        for name in [
            "riscv64gc-unknown-linux-gnu",
            "s390x-unknown-linux-gnu",
            "aarch64_be-unknown-linux-gnu",
            "x86_64-unknown-linux-gnux32",
        ] {
            assert!(!is_compiled(name), "{name}");
        }
    }
}
