//! The debugger, where there is one.

use std::path::Path;

use runtime::builtins::Extension;

/// Serves an editor, for `--dap`.
#[cfg(unix)]
pub fn serve() -> Result<(), String> {
    debugger::serve(std::io::stdin(), std::io::stdout())
        .map_err(|error| format!("cannot serve the editor: {error}"))
}

/// Puts this process under the adapter that has started it, and answers what the root needs for that.
#[cfg(unix)]
pub fn join(input: &Path) -> Result<Extension, String> {
    debugger::join_adapter(input).map(|()| debugger::EXTENSION).map_err(|error| error.to_string())
}

#[cfg(not(unix))]
pub fn serve() -> Result<(), String> {
    Err("the debugger needs a Unix system".into())
}

#[cfg(not(unix))]
pub fn join(_: &Path) -> Result<Extension, String> {
    Err("the debugger needs a Unix system".into())
}
