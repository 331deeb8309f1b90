//! Running code: the interpreter, and the lookups and calls that it shares with compiled code.

mod arithmetic;
mod dispatch;
mod interpreter;
mod route;
mod window;

pub use arithmetic::compare;
pub(crate) use interpreter::interpreter_of;
pub use interpreter::{Resumption, resume};
pub use route::{Route, Search, Step, Target, step};
pub(crate) use route::{RouteCache, sweep as sweep_routes};
pub use window::Window;
