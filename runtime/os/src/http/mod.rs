//! HTTP/1.1 on hyper, and WebSockets on tungstenite.
//!
//! `server` accepts clients and enforces the limits on a connection. It passes each request to an
//! application: `handlers`, which asks actors, or `pages`, which asks a Rust function. A streamed
//! body and a WebSocket both reach a program as an `inbox` and an `outbox`.

mod body;
mod client;
mod handlers;
mod headers;
mod inbox;
mod outbox;
mod pages;
mod server;
mod socket;
mod urls;
mod websocket;

use std::time::Duration;

pub use pages::{Page, serve_pages};
use runtime::builtins::{Native, leaf};
use runtime::exception::Throw;
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;

/// Ten years, which no process outlasts and no clock overflows on.
const FOR_EVER: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

pub static FUNCTIONS: &[Native] = &[
    leaf("__httpServe", 7, handlers::serve),
    leaf("__httpCloseServer", 1, handlers::close_server),
    leaf("__httpRespond", 4, handlers::respond),
    leaf("__httpUpgrade", 4, handlers::upgrade),
    leaf("__httpFetch", 7, client::fetch),
    leaf("__httpConnectWebSocket", 6, client::connect_web_socket),
    leaf("__httpRead", 3, inbox::read),
    leaf("__httpStopReading", 1, inbox::stop),
    leaf("__httpOutbox", 0, outbox::create),
    leaf("__httpWrite", 3, outbox::write),
    leaf("__httpUnsent", 1, outbox::unsent),
    leaf("__httpIsOpen", 1, outbox::is_open),
    leaf("__httpFlush", 2, outbox::flush),
    leaf("__httpEnd", 3, outbox::end),
    leaf("__httpBreakOff", 1, outbox::break_off),
    leaf("__httpEncodeComponent", 1, urls::encode_component),
    leaf("__httpDecodeComponent", 1, urls::decode_component),
    leaf("__httpDecodeForm", 1, urls::decode_form),
];

/// A positive number of milliseconds.
fn duration_in(vm: &mut Vm, value: Value) -> Result<Duration, Throw> {
    let milliseconds = vm.numeric(value)?;
    if milliseconds > 0.0 {
        Ok(Duration::from_secs_f64(FOR_EVER.as_secs_f64().min(milliseconds / 1e3)))
    } else {
        Err(vm.raise(Builtin::IllegalArgument, "a time-out must be more than 0 ms"))
    }
}

/// The elements of a table that must have `N`.
fn tuple_in<const N: usize>(vm: &mut Vm, value: Value) -> Result<[Value; N], Throw> {
    let elements = vm.table(&value)?;
    elements.try_into().map_err(|_| vm.mismatch(&format!("a table of {N} elements"), value))
}
