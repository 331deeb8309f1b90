//! The lexical root and the methods of native values.
//!
//! Whatever never calls back into AmbientTalk is a [`Native`] in Rust. Everything else, from
//! `each:` to mirrors, is written in AmbientTalk in the kernel, where the compiler can inline it
//! with its blocks. In a kernel file, `def f() { }` adds to the root and `def Table.m() { }` to a
//! native type. Nothing is evaluated for this, so a new actor pays nothing for either.

use std::sync::OnceLock;

use frontend::{Node, Symbol};
use ir::{Arity, Origin};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use crate::execute::Window;
use crate::execute::code::Code;
use crate::execute::definitions::Definition;
use crate::execute::exception::Outcome;
use crate::object::future;
use crate::object::shape::Kind;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// A function or method in Rust. Compiled code expects that one from an [`Extension`] may do
/// anything, and may answer any value.
pub struct Native {
    pub(crate) name: &'static str,
    pub(crate) arity: u32,
    pub(crate) body: NativeBody,
}

/// The kinds of native.
#[derive(Clone, Copy)]
pub enum NativeBody {
    /// It gets the arguments, after the receiver if it is a method. It has no [`Window`], so it
    /// cannot run AmbientTalk code, and no collection can move its values.
    Leaf(fn(&mut Vm, &[Value]) -> Outcome),
    /// A leaf of the host's, whose use of values is checked.
    Checked(crate::vm::Function),
    /// It gets the window of its call, and may call from there. A value that it read before such
    /// a call is stale after it, unless it is read again from the window or from a handle.
    Control(fn(&mut Vm, Window) -> Outcome),
}

/// A function that takes `arity` arguments, and never runs AmbientTalk code.
pub const fn leaf(name: &'static str, arity: u32, body: crate::vm::Function) -> Native {
    Native { name, arity, body: NativeBody::Checked(body) }
}

/// A native that runs AmbientTalk code.
///
/// # Safety
///
/// `body` must follow the rules of [the raw interface](crate#safety), whatever its arguments are.
pub const unsafe fn control(
    name: &'static str,
    arity: u32,
    body: fn(&mut Vm, Window) -> Outcome,
) -> Native {
    Native { name, arity, body: NativeBody::Control(body) }
}

impl Native {
    /// Its name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// How many arguments it takes, not counting a method's receiver.
    pub fn arity(&self) -> u32 {
        self.arity
    }

    /// What it does.
    #[doc(hidden)]
    pub fn body(&self) -> NativeBody {
        self.body
    }

    pub(crate) fn full_arity(&self) -> Arity {
        Arity { required: self.arity, ..Arity::default() }
    }
}

/// What a built-in name or selector leads to.
#[derive(Clone, Copy)]
pub enum Callee {
    /// A function without parameters that always answers this.
    Constant(Value),
    /// A root function in Rust.
    Function(&'static Native),
    /// A method in Rust.
    Method(&'static Native),
    /// AmbientTalk code.
    Code(&'static Code),
}

/// A [`Callee`], or what it is made from.
#[derive(Clone, Copy)]
enum Meaning {
    Ready(Callee),
    Kernel(&'static Definition),
}

impl Meaning {
    fn callee(&self) -> Callee {
        match self {
            Meaning::Ready(callee) => *callee,
            Meaning::Kernel(definition) => Callee::Code(definition.code()),
        }
    }
}

/// What another crate adds to the root.
#[derive(Clone, Copy)]
pub struct Extension {
    /// Functions in Rust.
    pub functions: &'static [Native],
    /// Kernel files, as names and texts. Their definitions replace those of the same name.
    pub kernel: &'static [(&'static str, &'static str)],
}

/// How a built-in is called.
pub struct Signature {
    /// The name of its type, if it is a method.
    pub owner: Option<&'static str>,
    /// Its name.
    pub name: Symbol,
    /// How many arguments it takes.
    pub arity: Arity,
    /// Its list of parameters, if the kernel defines it.
    pub parameters: Option<Node>,
}

/// The names by which the kernel refers to native types.
const TYPES: [&str; 14] = [
    "Nil",
    "Boolean",
    "Symbol",
    "Tag",
    "Number",
    "Fraction",
    "Table",
    "Text",
    "Exception",
    "FarReference",
    "Closure",
    "Syntax",
    "Future",
    "Bytes",
];

fn type_index(kind: Kind) -> Option<usize> {
    Some(match kind {
        Kind::Nil => 0,
        Kind::Boolean => 1,
        Kind::Symbol => 2,
        Kind::Tag => 3,
        Kind::Number => 4,
        Kind::Fraction => 5,
        Kind::Table => 6,
        Kind::Text => 7,
        Kind::Exception => 8,
        Kind::FarReference => 9,
        Kind::Closure(_) => 10,
        Kind::Syntax(_) => 11,
        Kind::Future => 12,
        Kind::Bytes => 13,
        Kind::Internal | Kind::Scope(_) => return None,
    })
}

/// The types that a name in the kernel or in a table of natives stands for.
fn types_named(name: &str) -> SmallVec<[usize; 8]> {
    let members: &[&str] = match name {
        "Numeric" => &["Number", "Fraction"],
        "Code" => &["Number", "Fraction", "Text", "Table", "Symbol", "Syntax"],
        _ => &[name],
    };
    members
        .iter()
        .map(|member| TYPES.iter().position(|own| own == member).expect("a native type"))
        .collect()
}

/// What each built-in name and selector leads to. All actors share it.
pub(crate) struct Builtins {
    root: FxHashMap<Symbol, Meaning>,
    /// The methods of each of [`TYPES`].
    methods: [FxHashMap<Symbol, Meaning>; TYPES.len()],
    old_ranges: bool,
    extensions: Vec<Extension>,
}

/// About how many names the root has. Growing its table to that would take memory that a start must wait for.
const ROOT_NAMES: usize = 800;

static BUILTINS: OnceLock<Builtins> = OnceLock::new();
static KERNEL: include_dir::Dir = include_dir::include_dir!("$CARGO_MANIFEST_DIR/kernel");

/// The names and texts of the runtime's own kernel files.
pub(super) fn kernel_files() -> impl Iterator<Item = (&'static str, &'static str)> {
    let utf8 =
        |file: &'static include_dir::File| Some((file.path().to_str()?, file.contents_utf8()?));
    KERNEL.files().map(move |file| utf8(file).expect("the kernel is UTF-8"))
}

/// The built-ins, once a runtime has started.
#[inline]
pub(crate) fn get() -> &'static Builtins {
    BUILTINS.get().expect("the runtime has started")
}

/// The runtime's own natives.
pub(crate) struct Natives {
    pub functions: Vec<&'static Native>,
    /// Each with the name of its type.
    pub methods: Vec<(&'static str, &'static Native)>,
}

/// Makes the built-ins, unless another runtime has. Shared code is linked against them, so it
/// answers false if they are not those that are asked for.
pub(crate) fn initialize(
    natives: fn() -> Natives,
    extensions: &[Extension],
    old_ranges: bool,
) -> bool {
    let builtins = BUILTINS.get_or_init(|| build(natives(), extensions, old_ranges));
    let is_same = |(a, b): (&Extension, &Extension)| {
        let functions_are_same = a.functions.len() == b.functions.len()
            && (a.functions.is_empty() || std::ptr::eq(a.functions, b.functions));
        functions_are_same && a.kernel == b.kernel
    };
    builtins.old_ranges == old_ranges
        && builtins.extensions.len() == extensions.len()
        && builtins.extensions.iter().zip(extensions).all(is_same)
}

fn build(natives: Natives, extensions: &[Extension], old_ranges: bool) -> Builtins {
    let mut builtins = Builtins {
        root: FxHashMap::with_capacity_and_hasher(ROOT_NAMES, FxBuildHasher),
        methods: Default::default(),
        old_ranges,
        extensions: extensions.to_vec(),
    };
    for (name, value) in [("nil", Value::NIL), ("true", Value::TRUE), ("false", Value::FALSE)] {
        builtins.root.insert(Symbol::new(name), Meaning::Ready(Callee::Constant(value)));
    }
    for tag in Builtin::all() {
        builtins.root.insert(
            Symbol::new(&format!("__{}", tag.name())),
            Meaning::Ready(Callee::Constant((*tag).into())),
        );
    }
    for (name, number) in shared_numbers() {
        builtins.root.insert(Symbol::new(name), Meaning::Ready(Callee::Constant(number)));
    }
    let own = natives.functions.into_iter();
    for native in own.chain(extensions.iter().flat_map(|extension| extension.functions)) {
        builtins.root.insert(Symbol::new(native.name), Meaning::Ready(Callee::Function(native)));
    }
    for (owner, native) in natives.methods {
        for index in types_named(owner) {
            builtins.methods[index]
                .insert(Symbol::new(native.name), Meaning::Ready(Callee::Method(native)));
        }
    }
    for (name, text) in kernel_files() {
        let definitions = Definition::outline(name, text);
        debug_assert_eq!(builtins.first_taken(&definitions), None, "a name is defined twice");
        builtins.define(definitions);
    }
    for (name, text) in extensions.iter().flat_map(|extension| extension.kernel) {
        builtins.define(Definition::parse_all(name, text));
    }
    builtins
}

/// The public built-ins that a runtime with these extensions would have.
pub(crate) fn signatures(natives: Natives, extensions: &[Extension]) -> Vec<Signature> {
    let Builtins { root, methods, .. } = build(natives, extensions, false);
    let mut signatures = Vec::new();
    for (owner, table) in TYPES.map(Some).into_iter().zip(methods).chain([(None, root)]) {
        for (name, meaning) in table.into_iter().filter(|(name, _)| !Origin::is_primitive(*name)) {
            let (arity, parameters) = match meaning.callee() {
                Callee::Constant(_) => (Arity::default(), None),
                Callee::Function(native) | Callee::Method(native) => (native.full_arity(), None),
                Callee::Code(code) => (code.function.arity, Some(code.function.parameters.clone())),
            };
            signatures.push(Signature { owner, name, arity, parameters });
        }
    }
    signatures
}

/// The numbers that Rust and the kernel must agree on, by the names that the kernel has for them.
fn shared_numbers() -> impl Iterator<Item = (&'static str, Value)> {
    let slots = global::NAMES.map(|(name, slot)| (name, Value::count(slot)));
    slots.into_iter().chain(future::STATES)
}

impl Builtins {
    fn first_taken(&self, definitions: &[Definition]) -> Option<Symbol> {
        let is_taken = |definition: &&Definition| match definition.owner {
            Some(owner) => self.methods[types_named(owner)[0]].contains_key(&definition.name),
            None => self.root.contains_key(&definition.name),
        };
        definitions.iter().find(is_taken).map(|definition| definition.name)
    }

    fn define(&mut self, definitions: Vec<Definition>) {
        for definition in &*definitions.leak() {
            let (name, meaning) = (definition.name, Meaning::Kernel(definition));
            match definition.owner {
                Some(owner) => types_named(owner).into_iter().for_each(|index| {
                    self.methods[index].insert(name, meaning);
                }),
                None => _ = self.root.insert(name, meaning),
            }
        }
    }

    /// The root function or primitive `name`.
    pub fn function(&self, name: Symbol) -> Option<Callee> {
        self.root.get(&name).map(Meaning::callee)
    }

    /// The root function `name`, as programs see it.
    pub fn public_function(&self, name: Symbol) -> Option<Callee> {
        self.function(name).filter(|_| !Origin::is_primitive(name))
    }

    /// The method `selector` of a native type.
    pub fn method(&self, kind: Kind, selector: Symbol) -> Option<Callee> {
        self.methods[type_index(kind)?].get(&selector).map(Meaning::callee)
    }

    /// The public selectors of a native type, or without one the public names of the root, sorted.
    pub fn names(&self, kind: Option<Kind>) -> Vec<Symbol> {
        let table = kind
            .map_or(Some(&self.root), |kind| type_index(kind).map(|index| &self.methods[index]));
        let mut names: Vec<Symbol> =
            table.into_iter().flat_map(|table| table.keys().copied()).collect();
        names.retain(|name| !Origin::is_primitive(*name));
        names.sort_by_key(|name| name.as_str());
        names
    }

    /// The kernel function `name`, which must exist.
    pub fn kernel(&self, name: Symbol) -> &'static Code {
        match self.function(name) {
            Some(Callee::Code(code)) => code,
            _ => panic!("the kernel defines {name}"),
        }
    }
}

/// The kernel function `name`, which must exist.
///
/// # Safety
///
/// Its use must follow the rules of [the raw interface](crate#safety).
pub unsafe fn kernel_code(name: Symbol) -> &'static Code {
    get().kernel(name)
}

/// The kernel function with this name, looked up once.
macro_rules! kernel_function {
    ($name:literal) => {{
        static CODE: std::sync::OnceLock<&'static $crate::code::Code> = std::sync::OnceLock::new();
        *CODE.get_or_init(|| $crate::execute::builtins::get().kernel($crate::Symbol::new($name)))
    }};
}
pub(crate) use kernel_function as kernel;

impl ir::Globals for Builtins {
    fn is_builtin(&self, name: Symbol) -> bool {
        self.root.contains_key(&name)
    }

    fn named_number(&self, name: Symbol) -> Option<i64> {
        match self.root.get(&name)? {
            Meaning::Ready(Callee::Constant(value)) => value.as_small(),
            Meaning::Ready(_) | Meaning::Kernel(_) => None,
        }
    }

    fn old_ranges(&self) -> bool {
        self.old_ranges
    }
}
