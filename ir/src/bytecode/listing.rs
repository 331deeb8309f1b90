//! The text of register code, for `--dump-ir` and for tests.

use std::fmt;

use super::{ARGUMENTS, Access, Chunk, Constant, Delivery, Op, Register, SPREAD};
use crate::scope::Binding;

impl fmt::Display for Chunk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (pc, op) in self.ops.iter().enumerate() {
            let result = op.result().map(|to| format!("r{to} = ")).unwrap_or_default();
            writeln!(f, "{pc:4}  {result}{}", self.describe(*op))?;
        }
        for handler in &self.handlers {
            writeln!(f, "  {}..{} unwind to {}", handler.start, handler.end, handler.target)?;
        }
        Ok(())
    }
}

fn registers(first: Register, count: u16) -> String {
    (first..first + count).map(|register| format!("r{register}")).collect::<Vec<_>>().join(", ")
}

fn arguments(window: Register, count: u16) -> String {
    let first = window + ARGUMENTS;
    if count == SPREAD { format!("@r{first}") } else { registers(first, count) }
}

impl Chunk {
    fn describe(&self, op: Op) -> String {
        match op {
            Op::Constant { index, .. } => self.describe_constant(index),
            Op::Move { from, .. } => format!("r{from}"),
            Op::NewFrame { parent, layout, .. } => {
                let names: Vec<_> = layout.declarations.iter().map(|d| d.name.as_str()).collect();
                format!("new frame({}) in r{parent}", names.join(", "))
            }
            Op::Initialize { frame, index, value } => {
                format!("initialize field {index} of r{frame} := r{value}")
            }
            Op::NewObject { lexical, parent, shape, .. } => {
                format!("new object in r{lexical}, parent r{parent}, shape r{shape}")
            }
            Op::Declare { declaration, value } => format!("declare {declaration} := r{value}"),
            Op::Name { window, count, access, reference, .. } => {
                let name = self.references[reference as usize].name;
                let arguments = arguments(window, count);
                let usage = match access {
                    Access::Read => format!("read {name}"),
                    Access::Peek => format!("peek {name}"),
                    Access::Call => format!("call {name}({arguments})"),
                    Access::Assign => format!("assign {name} := {arguments}"),
                };
                format!("{usage}  ; {}", self.describe_binding(reference))
            }
            Op::Send { window, count, delivery, selector, .. } => {
                let (receiver, arguments) = (window + 1, arguments(window, count));
                match delivery {
                    Delivery::Invoke => format!("send r{receiver}.{selector}({arguments})"),
                    Delivery::Field => format!("send r{receiver}.{selector}"),
                    Delivery::Delegate => format!("send r{window}^{selector}({arguments})"),
                }
            }
            Op::Binary { operator, left, right, .. } => {
                format!("r{left} {} r{right}", operator.selector())
            }
            Op::Apply { window, count, .. } => {
                format!("apply r{window}({})", arguments(window, count))
            }
            Op::Closure { scope, function, .. } => format!("closure {} in r{scope}", function.name),
            Op::Table { first, count, .. } => format!("[{}]", registers(first, count)),
            Op::Jump { target } => format!("jump {target}"),
            Op::Loop { end } => format!("loop until {end}"),
            Op::Branch { condition, otherwise, neither } => {
                format!("branch on r{condition}: false {otherwise}, no boolean {neither}")
            }
            Op::JumpUnless { test, value, target } => {
                format!("jump {target} unless r{value} is {test:?}")
            }
            Op::JumpUnlessBuiltin { reference, target } => {
                let name = self.references[reference as usize].name;
                format!("jump {target} unless {name} is built in")
            }
            Op::Return { value } => format!("return r{value}"),
            Op::Throw { value, token } => format!("throw r{value}, token r{token}"),
            Op::Catch { value, token } => format!("catch r{value}, token r{token}"),
        }
    }

    fn describe_constant(&self, index: u32) -> String {
        match &self.constants[index as usize] {
            Constant::Nil => "nil".into(),
            Constant::Boolean(truth) => truth.to_string(),
            Constant::Root => "root".into(),
            Constant::Literal(node) => match node.as_symbol() {
                Some(name) => format!("`{name}"),
                None => frontend::to_source(node, &mut |_| "<embedded>".into()),
            },
            Constant::Function(function) => format!("code of {}", function.name),
        }
    }

    fn describe_binding(&self, reference: u32) -> String {
        let reference = &self.references[reference as usize];
        let scope = reference.scope;
        match reference.binding {
            Binding::Field { hops, index, sure, .. } => {
                let doubt = if sure { "" } else { ", if defined" };
                format!("field {index}, {hops} out from r{scope}{doubt}")
            }
            Binding::Method { hops, pending, .. } => {
                let doubt = if pending.is_some() { ", if defined" } else { "" };
                format!("method, {hops} out from r{scope}{doubt}")
            }
            Binding::Builtin => "built in".into(),
            Binding::Unknown => format!("searched from r{scope}"),
        }
    }
}
