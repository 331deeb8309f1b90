//! Facts that hold until a program proves otherwise.
//!
//! An assumption is a byte that is zero while it holds, and never holds again once broken. The
//! interpreter reads the byte. Compiled code does not: it registers as a [`Dependent`] and is
//! thrown away when the byte changes.
//!
//! Actors share code but no data, so what one actor does cannot falsify an assumption about
//! another's heap in the middle of a turn. Relaxed reads are therefore enough.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::Arena;

/// A fact that code may rely on.
#[derive(Clone, Copy)]
pub struct Assumption(&'static AtomicU8);

/// Something that must stop being used when an assumption breaks.
pub trait Dependent: Sync {
    /// Called at least once after an assumption that this depends on has broken.
    fn invalidate(&self);

    /// Whether that has happened, for this or any other reason.
    fn is_invalid(&self) -> bool;
}

type Dependents = FxHashMap<usize, Vec<&'static dyn Dependent>>;

static DEPENDENTS: LazyLock<Mutex<Dependents>> = LazyLock::new(Mutex::default);

impl Assumption {
    /// An assumption that holds so far, and lives as long as `arena`.
    pub(crate) fn fresh(arena: &Arena) -> Assumption {
        Assumption(arena.own(AtomicU8::new(0)))
    }

    /// The assumption whose byte is `cell`.
    pub fn at(cell: &'static AtomicU8) -> Assumption {
        Assumption(cell)
    }

    /// An assumption that nothing breaks.
    pub fn always() -> Assumption {
        static ALWAYS: AtomicU8 = AtomicU8::new(0);
        Assumption(&ALWAYS)
    }

    /// That no scope but the lexical root defines `name`.
    pub fn never_defined(name: frontend::Symbol) -> Assumption {
        // SAFETY: this is the one user of the bits.
        Assumption(unsafe { name.marks() })
    }

    /// Whether it still holds.
    #[inline]
    pub fn holds(self) -> bool {
        self.0.load(Ordering::Relaxed) == 0
    }

    /// Records that it no longer holds, and invalidates what depended on it.
    pub fn break_now(self) {
        if self.0.load(Ordering::Acquire) != 0 {
            return;
        }
        // The byte changes last, so whoever finds it set also finds the dependents invalid.
        let mut dependents = DEPENDENTS.lock();
        for dependent in dependents.remove(&self.key()).unwrap_or_default() {
            dependent.invalidate();
        }
        self.0.store(1, Ordering::Release);
    }

    /// If all `assumptions` hold, makes `dependent` rely on them and runs `install` before any
    /// can break.
    pub fn rely_on(
        assumptions: &[Assumption],
        dependent: &'static dyn Dependent,
        install: impl FnOnce(),
    ) -> bool {
        let mut dependents = DEPENDENTS.lock();
        if !assumptions.iter().all(|assumption| assumption.holds()) {
            return false;
        }
        let mut keys: Vec<usize> = assumptions.iter().map(|assumption| assumption.key()).collect();
        keys.sort_unstable();
        keys.dedup();
        for key in keys.into_iter().filter(|key| *key != Assumption::always().key()) {
            dependents.entry(key).or_default().push(dependent);
        }
        install();
        true
    }

    /// Forgets the dependents that are invalid already, so that they can be freed.
    pub fn forget_invalid() {
        DEPENDENTS.lock().retain(|_, dependents| {
            dependents.retain(|dependent| !dependent.is_invalid());
            !dependents.is_empty()
        });
    }

    fn key(self) -> usize {
        std::ptr::from_ref(self.0).addr()
    }
}

impl PartialEq for Assumption {
    fn eq(&self, other: &Assumption) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Assumption {}

impl std::hash::Hash for Assumption {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}
