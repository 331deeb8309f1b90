//! The program between syntax and execution: scopes resolved to slots, the register code that the
//! interpreter runs, and the typed SSA form that the compiler optimizes.
//!
//! This crate knows no values and no heap. What it builds is process-wide, so that all actors
//! share it, and lives as long as its [`Arena`].

mod arena;
pub mod assumption;
pub mod bytecode;
mod function;
mod lint;
mod liveness;
mod lower;
mod origin;
pub mod scope;
pub mod ssa;

pub use arena::{Arena, Uses};
pub use function::{Arity, Function, Role, Variant};
pub use lint::warnings;
pub use liveness::{Liveness, Registers};
pub use lower::{lower, pause_points};
pub use origin::Origin;

/// What lowering needs to know about the runtime.
pub trait Globals {
    /// Whether the lexical root defines `name`, publicly or as a primitive.
    fn is_builtin(&self, name: frontend::Symbol) -> bool;

    /// The number that the primitive `name` stands for, if it is one. In the kernel such a name is
    /// lowered as a literal, so it costs nothing.
    fn named_number(&self, name: frontend::Symbol) -> Option<i64>;

    /// Whether users' `to:do:` and `to:step:do:` exclude their end and count down, as up to 2.22.
    fn old_ranges(&self) -> bool;
}
