//! Running code: the interpreter, and the lookups and calls that it shares with compiled code.

mod arithmetic;
mod dispatch;
mod interpreter;
mod lookup;
mod route;
mod search;
mod window;

pub use arithmetic::compare;
pub(crate) use interpreter::interpreter_of;
pub use interpreter::{Resumption, resume};
pub(crate) use lookup::StepCache;
pub use route::Route;
pub(crate) use route::{DeadRoutes, unlink_delegate_sites};
pub use search::{Search, Step, Target, step};
pub use window::Window;
