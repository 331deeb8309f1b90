//! Stopping in good order on SIGTERM and Ctrl-C.

use runtime::Runtime;

/// The number of the signal that Ctrl-C sends.
pub const INTERRUPT: i32 = 2;

/// Stops the process with the status that a shell gives one that `signal` has ended. The second
/// request does not wait.
pub fn stop(runtime: &'static Runtime, signal: i32) {
    let status = 128 + signal;
    if !os::stop(runtime, status) {
        crate::editor::release_terminal();
        std::process::exit(status);
    }
}

/// Handles SIGTERM, and Ctrl-C unless the shell does. If it cannot, they end the process at once.
#[cfg(unix)]
pub fn watch(runtime: &'static Runtime, is_interactive: bool) {
    use signal_hook::consts::SIGTERM;
    let watched: &[i32] = if is_interactive { &[SIGTERM] } else { &[SIGTERM, INTERRUPT] };
    let Ok(mut signals) = signal_hook::iterator::Signals::new::<_, i32>([]) else { return };
    let handle = signals.handle();
    let serve = move || signals.forever().for_each(|signal| stop(runtime, signal));
    if std::thread::Builder::new().name("signals".into()).spawn(serve).is_ok() {
        watched.iter().for_each(|signal| _ = handle.add_signal(*signal));
    }
}

/// Handles Ctrl-C unless the shell does. If it cannot, that ends the process at once.
#[cfg(not(unix))]
pub fn watch(runtime: &'static Runtime, is_interactive: bool) {
    if !is_interactive {
        _ = ctrlc::set_handler(move || stop(runtime, INTERRUPT));
    }
}
