//! Syntax trees as values, and values as code.
//!
//! A compound node is a cell with its span and parts; a table, symbol, number or text stands for
//! itself. Any other value that a program unquotes into a tree is [embedded](crate::object::embedded).

use std::sync::LazyLock;

use frontend::{Form, Kind, MAX_DEPTH, Node, Source, Span, Symbol};
use ir::{Function, Role};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::execute::code::Code;
use crate::execute::exception::{Outcome, Throw};
use crate::object::embedded::{embed_immediate, embedded_immediate};
use crate::object::heap::Heap;
use crate::object::shape::{self, PARTS, Shape};
use crate::object::shared::Live;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// The most nodes in a tree that a program builds. Sharing lets a small value describe a huge tree.
const MAX_NODES: usize = 10_000_000;

/// The value of a number, text or symbol.
pub(crate) fn leaf(heap: &mut Heap, node: &Node) -> Option<Value> {
    Some(match &node.kind {
        Kind::Integer(n) => heap.integer(*n),
        Kind::BigInteger(n) => heap.integer((**n).clone()),
        Kind::Fraction(x) => heap.fraction(*x),
        Kind::Text(text) => heap.text(text),
        Kind::Symbol(name) => (*name).into(),
        Kind::SelfReference => frontend::sym!("self").into(),
        _ => return None,
    })
}

/// Where a syntax node was written.
pub(crate) fn span_of(tree: Value) -> Option<Span> {
    let cell = tree.cell().filter(|cell| matches!(cell.shape().kind, shape::Kind::Syntax(_)))?;
    let (start, end) = (cell.get(1).as_small()?, cell.get(2).as_small()?);
    Some(Span {
        source: Source::from_id((start >> 32) as u32)?,
        start: start as u32,
        end: end as u32,
    })
}

/// The tree that `value` stands for, unless it is too deep or too big. `embed` numbers the values
/// in it that are not syntax.
pub(crate) fn to_node(
    heap: &mut Heap,
    value: Value,
    embed: &mut dyn FnMut(&mut Heap, Value) -> u64,
) -> Option<Node> {
    Reader { heap, embed, nodes: 0 }.read(value, 0)
}

struct Reader<'a> {
    heap: &'a mut Heap,
    embed: &'a mut dyn FnMut(&mut Heap, Value) -> u64,
    nodes: usize,
}

impl Reader<'_> {
    fn read(&mut self, value: Value, depth: usize) -> Option<Node> {
        self.nodes += 1;
        if depth > 3 * MAX_DEPTH || self.nodes > MAX_NODES {
            return None;
        }
        let kind = if let Some(elements) = value.as_table() {
            Kind::Table(
                elements
                    .iter()
                    .map(|element| self.read(*element, depth + 1))
                    .collect::<Option<_>>()?,
            )
        } else if let (Some(cell), shape::Kind::Syntax(form)) = (value.cell(), value.shape().kind) {
            let parts =
                (PARTS..cell.shape().words).map(|index| self.read(cell.get(index), depth + 1));
            Kind::Compound(form, parts.collect::<Option<_>>()?)
        } else if let Some(name) = value.as_symbol() {
            if name.as_str() == "self" { Kind::SelfReference } else { Kind::Symbol(name) }
        } else if let Some(n) = value.as_small() {
            Kind::Integer(n)
        } else if let Some(n) = value.as_integer() {
            i64::try_from(&n).map_or_else(|_| Kind::BigInteger(n.into()), Kind::Integer)
        } else if let Some(x) = value.as_fraction() {
            Kind::Fraction(x)
        } else if let Some(text) = self.heap.read_text(&value) {
            Kind::Text(text.into())
        } else {
            Kind::Embedded((self.embed)(self.heap, value))
        };
        Some(Node { kind, span: span_of(value).unwrap_or(Span::NONE) })
    }
}

/// Appends a description of `node` that only equal trees share.
fn fingerprint(node: &Node, key: &mut Vec<u8>) {
    let mut put = |kind: u8, bytes: &[u8]| {
        key.push(kind);
        key.extend((bytes.len() as u32).to_le_bytes());
        key.extend(bytes);
    };
    match &node.kind {
        Kind::Integer(n) => put(0, &n.to_le_bytes()),
        Kind::BigInteger(n) => put(1, &n.to_signed_bytes_le()),
        Kind::Fraction(x) => put(2, &x.to_le_bytes()),
        Kind::Text(text) => put(3, text.as_bytes()),
        Kind::Symbol(name) => put(4, name.as_str().as_bytes()),
        Kind::SelfReference => put(5, &[]),
        Kind::Embedded(id) => put(6, &id.to_le_bytes()),
        Kind::Table(elements) => put(7, &elements.len().to_le_bytes()),
        Kind::Compound(form, _) => put(
            8 + *form as u8,
            &[node.span.source.id(), node.span.start].map(u32::to_le_bytes).concat(),
        ),
    }
    node.children().iter().for_each(|child| fingerprint(child, key));
}

/// The code of the trees that were built at run time, by their fingerprints.
static KNOWN: LazyLock<Mutex<FxHashMap<Vec<u8>, &'static Code>>> = LazyLock::new(Mutex::default);

/// Makes the code that is not live impossible to find.
pub(crate) fn unlink(live: &Live) {
    let dead: Vec<_> = KNOWN.lock().extract_if(|_, code| !live.has(*code)).collect();
    drop(dead);
}

/// The code for a tree that was built at run time. Equal trees share it.
pub(crate) fn intern_code(name: Symbol, parameters: Node, body: Node, role: Role) -> &'static Code {
    let mut key = vec![role as u8];
    [&Node::symbol(name, Span::NONE), &parameters, &body]
        .into_iter()
        .for_each(|node| fingerprint(node, &mut key));
    let mut known = KNOWN.lock();
    let code = *known.entry(key).or_insert_with(|| {
        let span = body.statements().first().map_or(body.span, |first| first.span);
        // Code that a program builds is the program's own, even from pieces of the kernel.
        let span = if ir::Origin::of(span) == ir::Origin::Kernel { Span::NONE } else { span };
        Code::of(Function::transient(name, parameters, body, span, role))
    });
    code.function.arena.stamp.touch();
    code
}

impl Vm {
    /// The tree that `value` stands for, to be run.
    pub(crate) fn code_tree(&mut self, value: Value) -> Result<Node, Throw> {
        if !Shape::has_room() {
            return Err(self.raise(Builtin::OutOfMemory, "the program has made too much code"));
        }
        let embedded = &mut self.actor.embedded;
        let node = to_node(&mut self.heap, value, &mut |heap, value| match value.cell() {
            None => embed_immediate(value),
            Some(cell) => embedded.get_or_insert_default().number(value, heap.identity_hash(cell)),
        });
        node.ok_or_else(|| {
            self.raise(Builtin::IllegalArgument, "this code is cyclic, too deep or too big")
        })
    }

    /// The embedded value with this number.
    pub(crate) fn embedded(&self, id: u64) -> Value {
        embedded_immediate(id).or_else(|| self.actor.embedded.as_ref()?.get(id)).unwrap_or_default()
    }

    /// `node` as a value.
    pub(crate) fn tree(&mut self, node: &Node) -> Outcome {
        self.instantiate(node, &mut None)
    }

    /// `node` as a value, with its unquotations replaced by `values` in order.
    pub(crate) fn instantiate(
        &mut self,
        node: &Node,
        values: &mut Option<std::slice::Iter<Value>>,
    ) -> Outcome {
        let next = |values: &mut Option<std::slice::Iter<Value>>| values.as_mut()?.next().copied();
        match &node.kind {
            Kind::Embedded(id) => Ok(self.embedded(*id)),
            Kind::Table(nodes) => {
                let mut elements = Vec::with_capacity(nodes.len());
                for node in nodes.iter() {
                    match node.parts_of(Form::UnquoteSplice).and_then(|_| next(values)) {
                        Some(spliced) => elements.extend(self.table(&spliced)?),
                        None => elements.push(self.instantiate(node, values)?),
                    }
                }
                Ok(self.heap.table(&elements))
            }
            Kind::Compound(Form::Unquote, _) if values.is_some() => {
                Ok(next(values).unwrap_or_default())
            }
            Kind::Compound(Form::UnquoteSymbol, _) if values.is_some() => {
                self.symbol(next(values).unwrap_or_default()).map(Value::from)
            }
            Kind::Compound(Form::UnquoteSplice, _) if values.is_some() => Err(self.raise(
                Builtin::IllegalQuote,
                "`#@` can only be used in a table, among arguments or among statements",
            )),
            Kind::Compound(form, parts) => {
                let start = i64::from(node.span.source.id()) << 32 | i64::from(node.span.start);
                let start =
                    Value::small(start).filter(|_| !node.span.is_none()).unwrap_or_default();
                let mut words = vec![start, Value::count(node.span.end as usize)];
                for part in parts.iter() {
                    words.push(if *form == Form::Quote {
                        self.tree(part)?
                    } else {
                        self.instantiate(part, values)?
                    });
                }
                Ok(self.heap.record(Shape::syntax(*form).id, &words))
            }
            _ => Ok(leaf(&mut self.heap, node).unwrap_or_default()),
        }
    }
}
