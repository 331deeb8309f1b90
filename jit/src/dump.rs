//! What `--dump-ir` prints: the register code that went in, and the graph that came out.

use std::mem::offset_of;

use ir::scope::ScopeKind;
use ir::ssa::{Id, Legend};
use runtime::shape::{Kind, ShapeId};
use runtime::value::raw::Value;
use runtime::vm::raw::Vm;
use rustc_hash::FxHashMap;

use crate::build::Unit;

/// Words for what a graph holds as addresses. The builder notes them as it goes.
#[derive(Default)]
pub struct Labels {
    /// What each call calls.
    pub callees: FxHashMap<Id, &'static str>,
    /// The text of each reason for leaving compiled code, by its address.
    pub reasons: FxHashMap<usize, &'static str>,
    /// Where each instruction comes from, if there is a profile.
    pub positions: FxHashMap<Id, runtime::profile::Position>,
}

/// Prints `unit`, which goes by `name`, to standard error.
pub fn print(name: &str, unit: &Unit) {
    let code = unit.request.code.linked().map(|body| body.chunk.to_string()).unwrap_or_default();
    let graph = unit.graph.display(&unit.labels).to_string();
    eprintln!("Register code of {name}:\n{code}\nIR of {name}:\n{graph}");
}

impl Legend for Labels {
    fn value(&self, bits: u64) -> String {
        // SAFETY: a graph's constants are made only from values that belong to no heap.
        let value = unsafe { Value::from_bits(bits) };
        match value {
            Value::NIL => "nil".into(),
            Value::HOLE => "hole".into(),
            Value::THROWN => "thrown".into(),
            Value::ROOT => "root".into(),
            _ if let Some(truth) = value.as_boolean() => truth.to_string(),
            _ if let Some(n) = value.as_small() => n.to_string(),
            _ if let Some(x) = value.as_fraction() => format!("{x:?}"),
            _ if let Some(name) = value.as_symbol() => format!("`{name}"),
            _ if let Some(tag) = value.as_tag() => format!("<tag {}>", tag.name()),
            _ => format!("<{}>", self.shape(value.shape_id().number())),
        }
    }

    fn shape(&self, number: u32) -> String {
        let shape = crate::shape_numbered(number).shape();
        let name = match (shape.id, shape.kind) {
            (ShapeId::INTEGER, _) => "integer",
            (ShapeId::ROPE, _) => "rope",
            (ShapeId::TRACE, _) => "trace",
            (_, Kind::Nil) => "nil",
            (_, Kind::Boolean) => "boolean",
            (_, Kind::Symbol) => "symbol",
            (_, Kind::Tag) => "tag",
            (_, Kind::Number) => "big integer",
            (_, Kind::Fraction) => "fraction",
            (_, Kind::Table) => "table",
            (_, Kind::Text) => "text",
            (_, Kind::Bytes) => "bytes",
            (_, Kind::Exception) => "exception",
            (_, Kind::FarReference) => "far reference",
            (_, Kind::Future) => "future",
            (_, Kind::Internal) => "internal",
            (_, Kind::Syntax(form)) => return format!("syntax({form:?})"),
            (_, Kind::Closure(function)) => return format!("closure({})", function.name),
            (_, Kind::Scope(kind)) => {
                let declared = shape.layout.iter().flat_map(|layout| &layout.declarations);
                let mut names: Vec<&str> = declared.map(|own| own.name.as_str()).collect();
                if kind != ScopeKind::Object {
                    return format!("frame({})", names.join(", "));
                }
                names.truncate(shape.progress as usize);
                return format!("object({})", names.join(", "));
            }
        };
        name.into()
    }

    fn callee(&self, call: Id) -> &str {
        self.callees.get(&call).unwrap_or(&"?")
    }

    fn reason(&self, reason: usize) -> &str {
        // Only the guard of the code's own validity blames no site.
        self.reasons.get(&reason).unwrap_or(&"an assumption has broken")
    }

    fn vm_word(&self, offset: i32) -> String {
        match offset as usize {
            offset if offset == offset_of!(Vm, thrown) => "vm.thrown".into(),
            offset if offset == offset_of!(Vm, token) => "vm.token".into(),
            offset => {
                let index = offset.wrapping_sub(offset_of!(Vm, globals)) / size_of::<Value>();
                format!("vm.globals[{index}]")
            }
        }
    }
}
