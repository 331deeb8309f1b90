//! Syntax trees as values, and values as code.
//!
//! A compound node is a cell with its span and parts; a table, symbol, number or text stands for
//! itself. Any other value that a program unquotes into a tree is *embedded*: code refers to it by
//! number, since shared code cannot point into a heap.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use frontend::{Form, Kind, MAX_DEPTH, Node, Source, Span, Symbol};
use ir::scope::Link;
use ir::{Function, Role};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::code::Code;
use crate::exception::{Outcome, Throw};
use crate::heap::Heap;
use crate::shape::{self, PARTS, Shape};
use crate::tag::Builtin;
use crate::value::Value;
use crate::vm::Vm;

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
    embed: &mut dyn FnMut(Value) -> u32,
) -> Option<Node> {
    Reader { heap, embed, nodes: 0 }.read(value, 0)
}

struct Reader<'a> {
    heap: &'a mut Heap,
    embed: &'a mut dyn FnMut(Value) -> u32,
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
            Kind::Embedded((self.embed)(value))
        };
        Some(Node { kind, span: span_of(value).unwrap_or(Span::NONE) })
    }
}

/// The embedded values that belong to no heap. Their numbers are even.
#[derive(Default)]
struct Immediates {
    values: Vec<Value>,
    numbers: FxHashMap<Value, u32>,
}

static IMMEDIATES: LazyLock<Mutex<Immediates>> = LazyLock::new(Mutex::default);
/// The next number for an embedded cell. These are odd, and each actor has its own table of them.
static NEXT_EMBEDDED: AtomicU32 = AtomicU32::new(1);

/// The number of an embedded value that belongs to no heap.
pub(crate) fn embed_immediate(value: Value) -> u32 {
    let Immediates { values, numbers } = &mut *IMMEDIATES.lock();
    *numbers.entry(value).or_insert_with(|| {
        values.push(value);
        2 * (values.len() as u32 - 1)
    })
}

/// The embedded value with this number, if it belongs to no heap.
pub(crate) fn embedded_immediate(id: u32) -> Option<Value> {
    id.is_multiple_of(2).then(|| IMMEDIATES.lock().values.get(id as usize / 2).copied())?
}

/// A number for an embedded cell.
pub(crate) fn fresh_embedded() -> u32 {
    NEXT_EMBEDDED.fetch_add(2, Ordering::Relaxed)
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

/// The code for a tree that was built at run time. Equal trees share it.
pub(crate) fn intern_code(name: Symbol, parameters: Node, body: Node, role: Role) -> &'static Code {
    static KNOWN: LazyLock<Mutex<FxHashMap<Vec<u8>, &'static Code>>> =
        LazyLock::new(Mutex::default);
    let mut key = vec![role as u8];
    [&Node::symbol(name, Span::NONE), &parameters, &body]
        .into_iter()
        .for_each(|node| fingerprint(node, &mut key));
    KNOWN.lock().entry(key).or_insert_with(|| {
        let span = body.statements().first().map_or(body.span, |first| first.span);
        // Code that a program builds is the program's own, even from pieces of the kernel.
        let span = if ir::Origin::of(span) == ir::Origin::Kernel { Span::NONE } else { span };
        Code::of(Function::new(name, parameters, body, span, Link::Unknown, role))
    })
}

impl Vm {
    /// The tree that `value` stands for, to be run.
    pub(crate) fn code_tree(&mut self, value: Value) -> Result<Node, Throw> {
        if !Shape::has_room() {
            return Err(self.raise(Builtin::OutOfMemory, "the program has made too much code"));
        }
        let embedded = &mut self.actor.embedded;
        let node = to_node(&mut self.heap, value, &mut |value| match value.cell() {
            None => embed_immediate(value),
            Some(_) => embedded.get_or_insert_default().number(value),
        });
        node.ok_or_else(|| {
            self.raise(Builtin::IllegalArgument, "this code is cyclic, too deep or too big")
        })
    }

    /// The embedded value with this number.
    pub(crate) fn embedded(&self, id: u32) -> Value {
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

/// The cells that one actor has embedded in code.
#[derive(Default)]
pub(crate) struct Embedded {
    values: FxHashMap<u32, Value>,
    /// The most recent ones, so that evaluating one tree again finds its code.
    recent: Vec<u32>,
}

impl Embedded {
    const RECENT: usize = 32;

    fn number(&mut self, value: Value) -> u32 {
        if let Some(id) = self.recent.iter().find(|id| self.values.get(id) == Some(&value)) {
            return *id;
        }
        let id = fresh_embedded();
        self.insert(id, value);
        self.recent.insert(0, id);
        self.recent.truncate(Embedded::RECENT);
        id
    }

    pub fn get(&self, id: u32) -> Option<Value> {
        self.values.get(&id).copied()
    }

    /// Adds a value that arrived with its code. One that is already here stays.
    pub fn insert(&mut self, id: u32, value: Value) {
        self.values.entry(id).or_insert(value);
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.values.values_mut()
    }
}
