//! From the command line and the environment to the runtime's options.

use std::path;
use std::sync::atomic::{AtomicU64, Ordering};

use runtime::builtins::Extension;
use runtime::{Inventory, Options, Runtime};

use crate::arguments::{Arguments, Compat, Jit};
use crate::editor;
use crate::object_path::{self, ObjectPath};

/// The options that `arguments` ask for. An error is a usage error.
pub fn options(arguments: &Arguments) -> Result<Options, String> {
    let home = object_path::home()?;
    let (object_path, fallback_path) = object_paths(arguments)?;
    let mut extensions = extensions(arguments);
    extensions.extend(arguments.debuggee.as_deref().map(crate::debugging::join).transpose()?);
    for (name, folder) in object_path.0.iter().chain(&fallback_path.0) {
        tracing::info!(target: "at.init", "lobby.{name} is {}", folder.display());
    }
    let compiler = jit::Options {
        eager: arguments.jit == Jit::Eager,
        dump_ir: arguments.dump_ir.clone(),
        perf_map: arguments.perf_map,
    };
    let file =
        arguments.file().and_then(|file| path::absolute(file).ok()).filter(|file| file.exists());
    let create = |path: &path::Path| {
        std::fs::File::create(path)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))
    };
    let stats = arguments.stats;
    Ok(Options {
        workers: arguments.workers,
        compiler: (arguments.jit != Jit::Off).then(|| jit::compiler(compiler)).flatten(),
        gc_stress: arguments.gc_stress,
        old_ranges: arguments.compat == Some(Compat::OldRanges),
        hashed_methods: arguments.compat == Some(Compat::HashedMethods),
        max_heap: arguments.max_heap,
        max_exports: arguments.max_exports,
        arguments: arguments.argv(),
        object_path: object_path.0,
        fallback_path: fallback_path.0,
        folder: file.and_then(|file| Some(file.parent()?.to_owned())),
        home,
        init: arguments.init.as_deref().map(Runtime::read_source).transpose()?,
        causal_traces: arguments.debug || arguments.debuggee.is_some(),
        timeline: arguments.trace.as_deref().map(create).transpose()?,
        connector: Some(crate::network::transport(arguments)),
        extensions,
        on_failure: Some(os::announce_failure),
        on_exit: Some(Box::new(move |runtime| {
            if !os::flush() {
                runtime.console.print_error("warning: some output to sockets or files is lost");
            }
            os::terminate_children();
            crate::control::remove_socket();
            editor::release_terminal();
            if stats {
                print_statistics(runtime);
            }
        })),
        ..Options::default()
    })
}

/// The folders that are searched before the library, and those after it.
pub fn object_paths(arguments: &Arguments) -> Result<(ObjectPath, ObjectPath), String> {
    let first = arguments.object_path.clone().map_or_else(ObjectPath::from_environment, Ok)?;
    let last = object_path::home()?.as_deref().map(ObjectPath::of_home).transpose()?;
    Ok((first, last.unwrap_or_default()))
}

/// What every VM of `iat` has in its root.
pub fn extensions(arguments: &Arguments) -> Vec<Extension> {
    let others = [java::extension(arguments.class_path.clone()), simulator::EXTENSION];
    os::extensions(arguments.address).into_iter().chain(others).collect()
}

fn print_statistics(runtime: &Runtime) {
    let counters = &runtime.statistics;
    let count = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
    let milliseconds = |counter| count(counter) as f64 / 1e6;
    let Inventory { evaluated_code, shapes, symbols, machine_code } = Inventory::take();
    let mut lines = vec![
        jit::statistics().trim_end().to_owned(),
        format!(
            "collections: {} ({} full)",
            counters.collections(),
            count(&counters.full_collections)
        ),
        format!(
            "collection time: {:.1} ms (longest {:.1} ms)",
            milliseconds(&counters.collection_time),
            milliseconds(&counters.longest_collection)
        ),
        format!(
            "reclamations: {} (longest {:.1} ms)",
            count(&counters.reclamations),
            milliseconds(&counters.longest_reclamation)
        ),
        format!(
            "held: {evaluated_code} evaluated trees, {shapes} shapes, {symbols} symbols, {machine_code} bytes of machine code"
        ),
        format!("turns: {} ({} failed)", count(&counters.turns), count(&counters.failed_turns)),
    ];
    if let Some(network) = runtime.network() {
        lines.push(format!("exported objects: {}", network.exported()));
    }
    runtime.console.print_error(lines.join("\n").trim_start());
}
