//! Running code: the interpreter, and the lookups and calls that it shares with compiled code.

mod arithmetic;
mod dispatch;
mod interpreter;
mod route;
mod window;

pub use arithmetic::compare;
pub use interpreter::{Resumption, interpret, resume};
pub(crate) use route::RouteCache;
pub use route::{Route, Search, Step, Target, step};
pub use window::Window;
