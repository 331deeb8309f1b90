//! Which transient things a reclamation has found to be in use.

use ir::Arena;
use rustc_hash::FxHashSet;

use super::Shared;
use crate::object::shape::Lifetime;

/// The marks of one reclamation. What is permanent, or has a fresh stamp, always counts as live.
#[derive(Default)]
pub(crate) struct Live {
    /// The transient tags, literals and sources, and the shapes with a life of their own. A symbol
    /// leads to nothing, so it is marked by touching its stamp.
    pub things: FxHashSet<Shared>,
    pub arenas: FxHashSet<&'static Arena>,
    /// The numbers of the values that live code has embedded in it.
    pub embedded: FxHashSet<u64>,
    /// The addresses of the records of the machine code that some turn is in.
    pub running: FxHashSet<usize>,
}

impl Live {
    /// Whether `thing` stays. Once true, it is true until the next reclamation.
    pub fn has(&self, thing: impl Into<Shared>) -> bool {
        let thing = thing.into();
        let is_stamped = match thing {
            Shared::Shape(id) => match id.shape().lifetime {
                Lifetime::Of(arena) => return self.has_arena(arena),
                Lifetime::Own => id.shape().stamp.is_fresh(),
            },
            Shared::Value(value) if let Some(function) = value.as_function() => {
                return self.has_arena(function.arena);
            }
            Shared::Value(value) if value.as_small().is_some() => return true,
            Shared::Value(value) if let Some(name) = value.as_symbol() => name.stamp().is_fresh(),
            Shared::Value(value) if let Some(tag) = value.as_tag() => tag.0.stamp.is_fresh(),
            Shared::Value(_) | Shared::Source(_) => false,
        };
        is_stamped || !thing.is_transient() || self.things.contains(&thing)
    }

    pub fn has_arena(&self, arena: &'static Arena) -> bool {
        !arena.is_transient() || arena.stamp.is_fresh() || self.arenas.contains(arena)
    }

    pub fn has_embedded(&self, number: u64) -> bool {
        self.embedded.contains(&number)
    }
}
