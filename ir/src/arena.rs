//! The memory of code. All that is made from one tree is freed together, or never.
//!
//! Nothing in one arena points into another, except to what is permanent and through caches. So
//! whoever frees arenas need not look inside functions: an arena lists what its tree names.

use std::ptr::{self, NonNull};

use frontend::transient::{Roll, Stamp};
use frontend::{Kind, Node, Source, Span, Symbol, growth};
use parking_lot::Mutex;

/// Owns the functions, layouts and assumptions that are made from one tree.
pub struct Arena {
    contents: Mutex<Contents>,
    /// Whatever finds its code by a name or a text touches this.
    pub stamp: Stamp,
}

struct Contents {
    owned: Vec<Owned>,
    uses: Uses,
}

/// What must outlive an arena.
#[derive(Clone, Default)]
pub struct Uses {
    /// The transient symbols in its code.
    pub symbols: Vec<Symbol>,
    /// The transient sources of its spans.
    pub sources: Vec<Source>,
    /// The numbers of the values that were unquoted into it.
    pub embedded: Vec<u64>,
}

/// A box that others point into.
struct Owned(NonNull<dyn Send + Sync>);

// SAFETY: what it owns is `Send`.
unsafe impl Send for Owned {}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and `Arena::sweep` is told that nothing points into it.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

static PERMANENT: Arena = Arena {
    contents: Mutex::new(Contents {
        owned: Vec::new(),
        uses: Uses { symbols: Vec::new(), sources: Vec::new(), embedded: Vec::new() },
    }),
    stamp: Stamp::first(),
};
static TRANSIENT: Roll<&'static Arena> = Roll::new();

impl Uses {
    fn add(&mut self, Node { kind, span }: &Node) {
        match *kind {
            Kind::Symbol(name) if name.is_transient() => self.symbols.push(name),
            Kind::Embedded(number) => self.embedded.push(number),
            _ => {}
        }
        if span.source.is_transient() && self.sources.last() != Some(&span.source) {
            self.sources.push(span.source);
        }
    }
}

impl Arena {
    /// The arena of files, which is never freed.
    #[inline]
    pub fn permanent() -> &'static Arena {
        &PERMANENT
    }

    /// A new arena for a function with this name and place, and these trees.
    pub(crate) fn transient(name: Symbol, span: Span, trees: [&Node; 2]) -> &'static Arena {
        let mut uses = Uses::default();
        let mut pending = Vec::from(trees);
        let mut bytes = 0;
        uses.add(&Node::symbol(name, span));
        while let Some(node) = pending.pop() {
            uses.add(node);
            pending.extend(node.children());
            bytes +=
                size_of::<Node>() + if let Kind::Text(text) = &node.kind { text.len() } else { 0 };
        }
        // Whoever asks for an arena also files it under a description of its tree.
        growth::add(2 * bytes);
        let contents = Mutex::new(Contents { owned: Vec::new(), uses });
        let arena = Box::leak(Box::new(Arena { contents, stamp: Stamp::now() }));
        TRANSIENT.add(arena);
        arena
    }

    /// Whether it can be freed.
    #[inline]
    pub fn is_transient(&self) -> bool {
        !ptr::eq(self, &PERMANENT)
    }

    /// Gives `value` the life of this arena.
    pub fn own<T: Send + Sync>(&self, value: T) -> &'static T {
        let value = NonNull::from(Box::leak(Box::new(value)));
        if self.is_transient() {
            self.count(size_of::<T>() + size_of::<Owned>());
            self.contents.lock().owned.push(Owned(value));
        }
        // SAFETY: only `sweep` frees it, which is told that nothing points into the arena.
        unsafe { value.as_ref() }
    }

    /// Notes about `bytes` of other memory that is freed with it.
    pub fn count(&self, bytes: usize) {
        if self.is_transient() {
            growth::add(bytes);
        }
    }

    /// Notes that its code uses `name`, which is not in its tree.
    pub(crate) fn hold(&self, name: Symbol) -> Symbol {
        if name.is_transient() {
            self.contents.lock().uses.symbols.push(name);
        }
        name
    }

    /// What must outlive it.
    pub fn uses(&self) -> Uses {
        self.contents.lock().uses.clone()
    }

    /// How many transient arenas exist.
    pub fn total() -> usize {
        TRANSIENT.count()
    }

    /// The transient arenas, for the thread that frees them.
    pub fn all_transient() -> Vec<&'static Arena> {
        TRANSIENT.entries()
    }

    /// Frees the transient arenas that are not live. Dropping a deep tree takes a large stack.
    ///
    /// # Safety
    ///
    /// Nothing that is used afterwards may point into them.
    pub unsafe fn sweep(is_live: impl Fn(&'static Arena) -> bool) {
        for dead in TRANSIENT.take_out(|arena| !is_live(arena)) {
            // SAFETY: it was leaked from a box, and the caller promises that it is unused.
            drop(unsafe { Box::from_raw(ptr::from_ref(dead).cast_mut()) });
        }
    }
}

impl PartialEq for Arena {
    fn eq(&self, other: &Arena) -> bool {
        ptr::eq(self, other)
    }
}

impl Eq for Arena {}

impl std::hash::Hash for Arena {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        ptr::hash(self, state);
    }
}
