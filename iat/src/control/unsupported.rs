//! What `--control` and `--attach` do on a system without Unix sockets.

use std::convert::Infallible;
use std::path::Path;
use std::process::ExitCode;

use runtime::Runtime;

use crate::arguments::Arguments;

const REFUSAL: &str = "--control and --attach need a Unix system";

pub fn attach(_path: &Path, _arguments: &Arguments) -> Result<ExitCode, String> {
    Err(REFUSAL.into())
}

pub fn bind(_path: &Path) -> Result<Infallible, String> {
    Err(REFUSAL.into())
}

pub fn serve(listener: Infallible, _runtime: &'static Runtime) {
    match listener {}
}

pub fn remove_socket() {}
