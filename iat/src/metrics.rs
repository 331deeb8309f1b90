//! `--metrics`: the runtime's figures over HTTP, in Prometheus's text format, and its other pages.

use std::fmt::Write as _;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU64, Ordering};

use os::Page;
use runtime::{Inventory, Runtime};

use crate::health::Health;

const HEADERS: &[(&str, &str)] =
    &[("content-type", "text/plain; version=0.0.4"), ("allow", "GET, HEAD")];

/// Takes the address before the program starts. An error is a usage error.
pub fn bind(address: SocketAddr) -> Result<TcpListener, String> {
    TcpListener::bind(address)
        .map_err(|error| format!("cannot serve metrics on {address}: {error}"))
}

/// Answers requests, which does not keep the process up.
pub fn serve(listener: TcpListener, runtime: &'static Runtime, health: Health) {
    if let Ok(address) = listener.local_addr() {
        tracing::info!(target: "at.init", "metrics are at http://{address}/metrics");
    }
    let served =
        os::serve_pages(listener, move |method, path| answer(method, path, runtime, &health));
    if let Err(error) = served {
        runtime.console.print_error(&format!("warning: cannot serve metrics: {error}"));
    }
}

fn answer(method: &str, path: &str, runtime: &Runtime, health: &Health) -> Page {
    let verdict = |outcome: Result<(), &str>| match outcome {
        Ok(()) => (200, "ok\n".into()),
        Err(reason) => (503, format!("{reason}\n")),
    };
    let (status, text) = match (method, path) {
        ("GET" | "HEAD", "/metrics") => (200, page(runtime)),
        ("GET" | "HEAD", "/health") => verdict(health.liveness(runtime)),
        ("GET" | "HEAD", "/ready") => verdict(health.readiness(runtime)),
        ("GET" | "HEAD", "/exports") => (200, crate::exports::table(runtime)),
        (_, "/metrics" | "/health" | "/ready" | "/exports") => (405, "use GET or HEAD\n".into()),
        _ => (404, "there are only /metrics, /health, /ready and /exports\n".into()),
    };
    Page { status, headers: HEADERS, text }
}

fn page(runtime: &Runtime) -> String {
    let (actors, counters) = (runtime.actors(), &runtime.statistics);
    let mailboxes = || actors.iter().map(|actor| actor.waiting);
    let heap_bytes: usize = actors.iter().map(|actor| actor.heap_bytes).sum();
    let network = runtime.network().map(|network| network.census()).unwrap_or_default();
    let exports = runtime.network().map_or(0, |network| network.exported());
    let links = runtime.network().map_or(0, |network| network.links());
    let (functions, code_bytes) = jit::compiled_functions();
    let inventory = Inventory::take();
    let count = |counter: &AtomicU64| counter.load(Ordering::Relaxed) as f64;
    let seconds = |counter| count(counter) / 1e9;
    #[rustfmt::skip]
    let metrics = [
        ("actors", "Actors that exist.", actors.len() as f64),
        ("mailbox_messages", "Turns waiting in all mailboxes.", mailboxes().sum::<usize>() as f64),
        ("mailbox_messages_max", "Turns waiting in the fullest mailbox.", mailboxes().max().unwrap_or(0) as f64),
        ("turns_total", "Turns that have run.", count(&counters.turns)),
        ("failed_turns_total", "Turns that ended with an uncaught exception.", count(&counters.failed_turns)),
        ("heap_bytes", "Size of all heaps, each when its actor last left a worker.", heap_bytes as f64),
        ("collections_total", "Collections that paused a turn.", counters.collections() as f64),
        ("full_collections_total", "Those of both generations.", count(&counters.full_collections)),
        ("collection_pause_seconds_total", "Time that those collections took.", seconds(&counters.collection_time)),
        ("collection_pause_seconds_max", "The longest of them.", seconds(&counters.longest_collection)),
        ("compiled_functions_total", "Functions and loops compiled.", functions as f64),
        ("compiled_bytes_total", "Machine code generated.", code_bytes as f64),
        ("machine_code_bytes", "Machine code that has not been freed.", inventory.machine_code as f64),
        ("evaluated_code", "Evaluated trees and received methods that have not been freed.", inventory.evaluated_code as f64),
        ("shapes", "Kinds of object, closure and scope.", inventory.shapes as f64),
        ("symbols", "Names.", inventory.symbols as f64),
        ("reclamations_total", "Times that unused code, shapes and symbols were freed.", count(&counters.reclamations)),
        ("abandoned_reclamations_total", "Times that a blocked turn prevented that.", count(&counters.abandoned_reclamations)),
        ("reclamation_pause_seconds_total", "Time that actors waited while their own heaps were read for that.", seconds(&counters.reclamation_time)),
        ("reclamation_pause_seconds_max", "The longest of them.", seconds(&counters.longest_reclamation)),
        ("peers", "Other virtual machines that are in the network, or are waited for.", network.peers as f64),
        ("peers_connected", "Those that are in reach.", network.connected as f64),
        ("links", "Open connections to them.", links as f64),
        ("buffered_messages", "Messages that peers have not acknowledged.", network.buffered as f64),
        ("exported_objects", "Objects that peers hold references to.", exports as f64),
    ];
    metrics.into_iter().fold(String::new(), |mut page, (name, help, value)| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(
            page,
            "# HELP iat_{name} {help}\n# TYPE iat_{name} {kind}\niat_{name} {value}"
        );
        page
    })
}
