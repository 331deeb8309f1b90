//! The layer that runs code: the interpreter, the lookups and calls that it shares with compiled code,
//! exceptions, and the compiler's interface. It knows no mailboxes.

mod arguments;
mod arithmetic;
pub mod builtins;
pub mod code;
pub mod compiler;
mod definitions;
mod dispatch;
pub mod exception;
mod interpreter;
mod lookup;
pub(crate) mod print;
pub mod profile;
mod reflection;
mod route;
mod search;
mod slots;
pub(crate) mod syntax;
mod texts;
mod window;

pub(crate) use arithmetic::MAX_INTEGER_BITS;
pub use arithmetic::compare;
pub(crate) use interpreter::interpreter_of;
pub use interpreter::{Resumption, resume};
pub(crate) use lookup::StepCache;
pub use reflection::{ReflectiveSend, reflective_site, way_to_mirror};
pub use route::Route;
pub(crate) use route::{DeadRoutes, unlink_shared_sites};
pub use search::{Search, Step, Target};
pub use window::Window;
