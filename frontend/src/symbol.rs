//! Interned names.
//!
//! A symbol is *permanent* unless it was only ever asked for with [`Symbol::transient`]. A transient
//! one, and its spelling, last until [`Symbol::sweep`] finds it unused.

use std::fmt;
use std::hash::BuildHasher;
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use foldhash::HashMapExt;
use foldhash::quality::RandomState;
use parking_lot::{RwLock, RwLockWriteGuard};

use crate::transient::{REMOVAL_BATCH, Roll, Stamp};

/// A name that is compared by address. Symbols are process-wide.
#[derive(Clone, Copy)]
pub struct Symbol(&'static Entry);

/// What a [`Symbol`] points to.
#[repr(align(8))]
pub struct Entry {
    text: Box<str>,
    digest: u32,
    marks: AtomicU8,
    is_transient: AtomicBool,
    stamp: Stamp,
}

/// The table starts with room for the names of the built-ins, so that a start need not grow it.
const FIRST_SYMBOLS: usize = 1500;

/// Its hasher is seeded, since names come from data, which could be chosen to collide.
static TABLE: LazyLock<RwLock<foldhash::HashMap<&'static str, Symbol>>> =
    LazyLock::new(|| RwLock::new(foldhash::HashMap::with_capacity(FIRST_SYMBOLS)));
static TRANSIENT: Roll<Symbol> = Roll::new();
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

impl Symbol {
    /// The one symbol with this spelling, which is permanent from now on.
    pub fn new(text: &str) -> Symbol {
        Symbol::intern(text, false)
    }

    /// The one symbol with this spelling, for a name that a running program has made or received.
    ///
    /// # Safety
    ///
    /// Neither it nor its spelling may be used after a [sweep](Symbol::sweep) that was not told of it.
    pub unsafe fn transient(text: &str) -> Symbol {
        Symbol::intern(text, true)
    }

    /// The same symbol, which is permanent from now on.
    pub fn made_permanent(self) -> Symbol {
        if self.is_transient() { Symbol::new(self.as_str()) } else { self }
    }

    pub(crate) fn intern(text: &str, is_transient: bool) -> Symbol {
        // This runs under the table's lock, so that no sweep comes between finding and claiming.
        let claim = |symbol: &Symbol| {
            if !is_transient && symbol.is_transient() {
                symbol.0.is_transient.store(false, Ordering::Relaxed);
            }
            symbol.stamp().touch();
            *symbol
        };
        if let Some(symbol) = TABLE.read().get(text).map(claim) {
            return symbol;
        }
        let mut table = TABLE.write();
        if let Some(symbol) = table.get(text).map(claim) {
            return symbol;
        }
        let entry = Box::leak(Box::new(Entry {
            text: text.into(),
            digest: HASHER.hash_one(text) as u32,
            marks: 0.into(),
            is_transient: is_transient.into(),
            stamp: Stamp::now(),
        }));
        table.insert(&entry.text, Symbol(entry));
        if is_transient {
            crate::growth::add(4 * size_of::<Entry>() + text.len());
            TRANSIENT.add(Symbol(entry));
        }
        Symbol(entry)
    }

    /// What keeps a transient symbol through the present reclamation.
    pub fn stamp(self) -> &'static Stamp {
        &self.0.stamp
    }

    /// Whether it can be freed.
    #[inline]
    pub fn is_transient(self) -> bool {
        self.0.is_transient.load(Ordering::Relaxed)
    }

    /// How many symbols exist.
    pub fn total() -> usize {
        TABLE.read().len()
    }

    /// Frees the transient symbols whose stamps are stale.
    ///
    /// # Safety
    ///
    /// Nothing may have those symbols or their spellings. Other threads may still ask for them.
    pub unsafe fn sweep() {
        let unused = TRANSIENT.take_out(|symbol| !symbol.stamp().is_fresh());
        for batch in unused.chunks(REMOVAL_BATCH) {
            let mut table = TABLE.write();
            for symbol in batch.iter().filter(|symbol| symbol.is_transient()) {
                if symbol.stamp().is_fresh() {
                    TRANSIENT.add(*symbol);
                    continue;
                }
                table.remove(symbol.as_str());
                // SAFETY: it was leaked from a box, the caller promises that it is unused, and it
                // can no longer be found.
                drop(unsafe { Box::from_raw(ptr::from_ref(symbol.0).cast_mut()) });
            }
            RwLockWriteGuard::unlock_fair(table);
        }
    }

    /// The spelling.
    pub fn as_str(self) -> &'static str {
        &self.0.text
    }

    /// A hash of the spelling. Unlike the address, it is the same if the symbol is freed and made again.
    #[inline]
    pub fn digest(self) -> u32 {
        self.0.digest
    }

    /// The mutator of this name: `x:=` for `x`.
    pub fn mutator(self) -> Symbol {
        Symbol::intern(&format!("{self}:="), self.is_transient())
    }

    /// The name that this mutator assigns: `x` for `x:=`.
    pub fn assigned(self) -> Option<Symbol> {
        self.as_str().strip_suffix(":=").map(|name| Symbol::intern(name, self.is_transient()))
    }

    /// Eight bits that later stages use to record facts about every use of the name.
    ///
    /// # Safety
    ///
    /// Machine code relies on those facts, so only their owner may change the bits.
    pub unsafe fn marks(self) -> &'static AtomicU8 {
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
