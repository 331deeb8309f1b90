//! Interned names.

use std::fmt;
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::AtomicU8;

use parking_lot::RwLock;
use rustc_hash::FxHashMap;

/// A name that is compared by address. Symbols are process-wide.
#[derive(Clone, Copy)]
pub struct Symbol(&'static Entry);

/// What a [`Symbol`] points to.
#[repr(align(8))]
pub struct Entry {
    text: Box<str>,
    marks: AtomicU8,
}

static TABLE: LazyLock<RwLock<FxHashMap<&'static str, Symbol>>> = LazyLock::new(RwLock::default);

impl Symbol {
    /// The one symbol with this spelling.
    pub fn new(text: &str) -> Symbol {
        if let Some(symbol) = TABLE.read().get(text) {
            return *symbol;
        }
        let mut table = TABLE.write();
        if let Some(symbol) = table.get(text) {
            return *symbol;
        }
        let entry = Box::leak(Box::new(Entry { text: text.into(), marks: AtomicU8::new(0) }));
        table.insert(&entry.text, Symbol(entry));
        Symbol(entry)
    }

    /// The spelling.
    pub fn as_str(self) -> &'static str {
        &self.0.text
    }

    /// The mutator of this name: `x:=` for `x`.
    pub fn mutator(self) -> Symbol {
        Symbol::new(&format!("{self}:="))
    }

    /// The name that this mutator assigns: `x` for `x:=`.
    pub fn assigned(self) -> Option<Symbol> {
        self.as_str().strip_suffix(":=").map(Symbol::new)
    }

    /// Eight bits that later stages use to record facts about every use of the name.
    pub fn marks(self) -> &'static AtomicU8 {
        &self.0.marks
    }

    /// The entry, whose address identifies the symbol.
    #[inline]
    pub fn entry(self) -> &'static Entry {
        self.0
    }

    /// The inverse of [`Symbol::entry`].
    #[inline]
    pub fn from_entry(entry: &'static Entry) -> Symbol {
        Symbol(entry)
    }
}

/// The symbol for a string literal, interned once for each place that names it.
#[macro_export]
macro_rules! sym {
    ($text:expr) => {{
        static SYMBOL: std::sync::OnceLock<$crate::Symbol> = std::sync::OnceLock::new();
        *SYMBOL.get_or_init(|| $crate::Symbol::new($text))
    }};
}

impl PartialEq for Symbol {
    #[inline]
    fn eq(&self, other: &Symbol) -> bool {
        ptr::eq(self.0, other.0)
    }
}

impl Eq for Symbol {}

impl std::hash::Hash for Symbol {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        ptr::hash(self.0, state);
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
