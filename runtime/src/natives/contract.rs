//! What the compiler may assume about a native.
//!
//! Each of the runtime's own natives is declared once, together with its [`Contract`]:
//!
//! ```text
//! pure("length", 0, body).answers(Answer::SmallInteger).intrinsic(Table(Length))
//! ```
//!
//! Compiled code trusts a contract without checking it, so a wrong one can break memory. That is
//! why contracts are found through these tables and are no part of a [`Native`]: an extension has
//! no way to make a claim, and its functions may do anything.

use crate::execute::Window;
use crate::execute::builtins::{Native, NativeBody};
use crate::execute::exception::Outcome;
use crate::object::shape::ShapeId;
use crate::object::value::Value;
use crate::vm::raw::Vm;

pub use super::actors::ActorIntrinsic;
pub use super::numbers::NumberIntrinsic;
pub use super::objects::ObjectIntrinsic;
pub use super::system::SystemIntrinsic;
pub use super::tables::TableIntrinsic;
pub use super::tags::{TagIntrinsic, is_tagged};
pub use super::texts::TextIntrinsic;

/// What holds for every call of a native.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contract {
    /// What it changes.
    pub effect: Effect,
    /// What it answers, unless it raises.
    pub answer: Answer,
    /// The operation that it is, if compiled code can do that without a call.
    pub intrinsic: Option<Intrinsic>,
}

/// What a native does besides allocating, answering and raising.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Nothing that a program can see, so the interpreter may repeat it after a deoptimization.
    Pure,
    /// Something that must happen exactly once, but that compiled code never reads, such as output.
    Unseen,
    /// It may store into any cell, change shapes and break assumptions.
    Anything,
}

/// The kind of value that a native answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Any value.
    Anything,
    /// `true` or `false`.
    Boolean,
    /// An integer that fits the value word.
    SmallInteger,
    /// A text in one piece, and so never a rope.
    FlatText,
    /// A native table.
    Table,
}

/// An operation that compiled code can do by itself. The operations of each type are listed beside
/// its natives, and built in the file of the same name in `jit/src/build/intrinsics`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Intrinsic {
    Actor(ActorIntrinsic),
    Number(NumberIntrinsic),
    Object(ObjectIntrinsic),
    System(SystemIntrinsic),
    Table(TableIntrinsic),
    Tag(TagIntrinsic),
    Text(TextIntrinsic),
    /// Whether the only operand has this shape.
    HasShape(ShapeId),
}

impl Contract {
    /// The contract that claims nothing.
    const UNKNOWN: Contract =
        Contract { effect: Effect::Anything, answer: Answer::Anything, intrinsic: None };

    /// The contract of this very native, whatever others share its name.
    pub fn of(native: &Native) -> Contract {
        let methods = super::METHODS.iter().map(|(_, table)| table);
        let mut declarations = super::FUNCTIONS.iter().chain(methods).copied().flatten();
        declarations
            .find(|declaration| std::ptr::eq(&declaration.native, native))
            .map_or(Contract::UNKNOWN, |declaration| declaration.contract)
    }
}

/// The runtime's own root functions and primitives.
pub fn functions() -> impl Iterator<Item = &'static Native> {
    super::FUNCTIONS.iter().copied().flatten().map(|declaration| &declaration.native)
}

impl Answer {
    /// The shape that all such values have.
    pub fn shape(self) -> Option<ShapeId> {
        match self {
            Answer::Anything => None,
            Answer::Boolean => Some(ShapeId::BOOLEAN),
            Answer::SmallInteger => Some(ShapeId::INTEGER),
            Answer::FlatText => Some(ShapeId::TEXT),
            Answer::Table => Some(ShapeId::TABLE),
        }
    }
}

/// One line of a table of natives.
pub(crate) struct Declaration {
    pub native: Native,
    contract: Contract,
}

type Leaf = fn(&mut Vm, &[Value]) -> Outcome;

const fn declare(name: &'static str, arity: u32, body: NativeBody, effect: Effect) -> Declaration {
    let native = Native { name, arity, body };
    Declaration { native, contract: Contract { effect, ..Contract::UNKNOWN } }
}

/// A leaf that may do anything. This is always right.
pub(super) const fn leaf(name: &'static str, arity: u32, body: Leaf) -> Declaration {
    declare(name, arity, NativeBody::Leaf(body), Effect::Anything)
}

/// A leaf whose effect is [`Effect::Pure`].
pub(super) const fn pure(name: &'static str, arity: u32, body: Leaf) -> Declaration {
    declare(name, arity, NativeBody::Leaf(body), Effect::Pure)
}

/// A leaf whose effect is [`Effect::Unseen`].
pub(super) const fn unseen(name: &'static str, arity: u32, body: Leaf) -> Declaration {
    declare(name, arity, NativeBody::Leaf(body), Effect::Unseen)
}

/// A native that runs AmbientTalk code, and so may do anything.
pub(super) const fn control(
    name: &'static str,
    arity: u32,
    body: fn(&mut Vm, Window) -> Outcome,
) -> Declaration {
    declare(name, arity, NativeBody::Control(body), Effect::Anything)
}

impl Declaration {
    /// Claims that it answers only such values, whatever its arguments are.
    pub(super) const fn answers(mut self, answer: Answer) -> Declaration {
        self.contract.answer = answer;
        self
    }

    /// Claims that its body does what the compiler builds for `intrinsic`.
    pub(super) const fn intrinsic(mut self, intrinsic: Intrinsic) -> Declaration {
        self.contract.intrinsic = Some(intrinsic);
        self
    }
}
