//! Freeing what only a cycle of far references keeps alive.
//!
//! Counted pointers free most actors and exports at once. They cannot free two actors that refer
//! to each other, nor an exported object that holds the only reference to the actor that holds it.
//! So when actors or exports have doubled, a worker borrows every idle actor and looks for those.
//!
//! A reference whose count is higher than the number of its cells in the borrowed heaps is held by
//! something else: a running actor, a message, a timer or another VM. Marking starts from these,
//! and crosses from heap to heap. Borrowed actors do not run, so what it misses is garbage for good.
//!
//! A search must not keep a service waiting, so it leaves out the actors that have lately had an
//! event from outside. Nor does it read another actor's large heap: if that actor lives, so does all
//! that it refers to, until it makes a search of its own.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::reference::Home;
use super::{Actor, ActorState};
use crate::object::heap::Handle;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many actors, or handles of one actor, there are before the first search.
const FIRST_SEARCH: usize = 16 * 1024;
/// A search that marks this many cells puts the next one off by one more actor or handle.
const CELLS_PER_CREDIT: usize = 8;
/// A heap of more words than this is large.
const LARGE_HEAP: usize = 64 * 1024;

/// The actors of one VM.
pub(crate) struct Registry {
    /// Some of these have gone.
    all: Mutex<Vec<Weak<Actor>>>,
    count: AtomicUsize,
    next_id: AtomicU64,
    /// How many actors, or handles of one actor, bring the next search on.
    next_by_actors: AtomicUsize,
    next_by_handles: AtomicUsize,
    searching: Mutex<()>,
}

impl Default for Registry {
    fn default() -> Registry {
        Registry {
            all: Mutex::default(),
            count: AtomicUsize::new(0),
            next_id: AtomicU64::new(Actor::MAIN),
            next_by_actors: AtomicUsize::new(FIRST_SEARCH),
            next_by_handles: AtomicUsize::new(FIRST_SEARCH),
            searching: Mutex::default(),
        }
    }
}

impl Registry {
    pub(super) fn next_id(&self) -> u64 {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn add(&self, actor: &Arc<Actor>) {
        self.count.fetch_add(1, Ordering::Relaxed);
        let mut all = self.all.lock();
        if all.len() == all.capacity() {
            all.retain(|actor| actor.strong_count() > 0);
            let live = all.len();
            all.reserve(live.max(1024));
        }
        all.push(Arc::downgrade(actor));
    }

    /// How many actors exist.
    #[inline]
    pub fn count(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    pub(super) fn count_death(&self) {
        self.count.fetch_sub(1, Ordering::Relaxed);
    }

    /// Every actor that exists, oldest first.
    pub fn all(&self) -> Vec<Arc<Actor>> {
        self.all.lock().iter().filter_map(Weak::upgrade).collect()
    }

    /// The same without keeping them alive, and perhaps some that have gone.
    pub fn all_weakly(&self) -> Vec<Weak<Actor>> {
        self.all.lock().clone()
    }
}

/// One heap of a search.
struct Member<'a> {
    /// The number of its actor.
    id: u64,
    state: &'a mut ActorState,
    is_live: bool,
    /// Whether its cells are left unread.
    is_opaque: bool,
}

#[derive(Default)]
struct Search<'a> {
    /// The running actor, and then the others in the order of their numbers.
    members: Vec<Member<'a>>,
    /// The handles whose references are held only in the members' heaps, and are not marked yet.
    suspects: FxHashSet<(u32, u32)>,
    visited: FxHashSet<Value>,
    pending: Vec<Value>,
}

impl Search<'_> {
    /// The member and handle that a far reference designates.
    fn target(&self, value: Value) -> Option<(u32, u32)> {
        let reference = value.as_far_reference()?;
        let Home::Local(owner, handle) = &reference.home else { return None };
        let (own, others) = self.members.split_first()?;
        let among_others =
            || Some(1 + others.binary_search_by_key(&owner.id, |other| other.id).ok()?);
        let position = if owner.id == own.id { 0 } else { among_others()? };
        Some((position as u32, handle.0))
    }

    fn find_suspects(&mut self) {
        let address = |cell: &Value| cell.as_far_reference().map(|far| Arc::as_ptr(&far));
        let cells = self.members.iter().flat_map(|member| member.state.old.owners());
        let mut cells = Vec::from_iter(cells.map(Value::from));
        cells.sort_unstable_by_key(address);
        for alike in cells.chunk_by(|a, b| address(a) == address(b)) {
            let count = alike[0].as_far_reference().map(|far| Arc::strong_count(&far));
            if count == Some(alike.len()) {
                self.suspects.extend(self.target(alike[0]));
            }
        }
    }

    fn reach(&mut self, position: u32, value: Value) {
        let member = &mut self.members[position as usize];
        let is_first_reach = !std::mem::replace(&mut member.is_live, true);
        if member.is_opaque {
            if is_first_reach {
                self.pending.extend(member.state.old.owners().map(Value::from));
            }
            return;
        }
        self.pending.push(value);
        if is_first_reach {
            self.pending.extend(member.state.own_roots());
        }
    }

    fn mark(&mut self) {
        for position in 0..self.members.len() as u32 {
            let handles = self.members[position as usize].state.handles.cells();
            let held: Vec<Value> = handles
                .filter(|(handle, _)| !self.suspects.contains(&(position, handle.0)))
                .map(|(_, value)| value)
                .collect();
            held.into_iter().for_each(|value| self.reach(position, value));
        }
        while let Some(value) = self.pending.pop() {
            let Some(cell) =
                value.cell().filter(|cell| !cell.holds_bytes() && self.visited.insert(value))
            else {
                continue;
            };
            self.pending.extend(cell.values().filter(|word| word.is_pointer()));
            if let Some((position, handle)) =
                self.target(value).filter(|target| self.suspects.remove(target))
            {
                self.reach(
                    position,
                    self.members[position as usize].state.handles.get(Handle(handle)),
                );
            }
        }
    }

    fn sweep(&mut self) {
        for &(position, handle) in &self.suspects {
            self.members[position as usize].state.abandon(Handle(handle));
        }
        for member in self.members.iter_mut().filter(|member| !member.is_live) {
            let state = &mut *member.state;
            (state.globals, state.embedded, state.exports, state.weak) = Default::default();
            state.old = Default::default();
        }
    }
}

impl Vm {
    /// Whether actors, or this actor's handles, have multiplied since the last search.
    #[inline]
    pub(crate) fn should_search_for_cycles(&self) -> bool {
        let registry = &self.system().registry;
        registry.count.load(Ordering::Relaxed) > registry.next_by_actors.load(Ordering::Relaxed)
            || self.actor.handles.len() > registry.next_by_handles.load(Ordering::Relaxed)
    }

    /// Frees the cycles among the idle actors and the running one, which has just been collected
    /// and has the values `stack`. Answers false if another worker is at it.
    pub(crate) fn free_cycles(&mut self, stack: &[Value]) -> bool {
        let registry = &self.system().registry;
        let Some(_only) = registry.searching.try_lock() else { return false };
        let (own, main) = (self.current_actor().id, Actor::MAIN);
        let mut actors = registry.all();
        actors.retain(|actor| !std::mem::take(&mut actor.mailbox.lock().standing.has_had_event));
        // A search comes when actors are many, so its lists are made no longer than they need be.
        let mut borrowed = Vec::with_capacity(actors.len());
        borrowed
            .extend(actors.into_iter().filter_map(|actor| Some((actor.borrow_state()?, actor))));
        borrowed.sort_unstable_by_key(|(_, actor)| actor.id);
        std::mem::swap(&mut self.heap.old, &mut self.actor.old);
        self.actor.globals = self.globals;
        let mut search = Search::default();
        search.members.reserve_exact(borrowed.len() + 1);
        let others = borrowed.iter_mut().map(|(state, actor)| (actor.id, &mut **state));
        for (position, (id, state)) in
            (0..).zip([(own, &mut *self.actor)].into_iter().chain(others))
        {
            let leads_nowhere = state.old.owners().next().is_none();
            let is_opaque = id != own && (leads_nowhere || state.old.words > LARGE_HEAP);
            search.members.push(Member { id, state, is_live: false, is_opaque });
            if id == own || id == main {
                search.reach(position, Value::NIL);
            }
        }
        search.pending.extend(stack.iter().chain([&self.thrown, &self.token]));
        self.run.agenda.each_value(|value| search.pending.push(*value));
        search.find_suspects();
        search.mark();
        search.sweep();
        let credit = FIRST_SEARCH + search.visited.len() / CELLS_PER_CREDIT;
        let dead = search.members.iter().filter(|member| !member.is_live).count();
        let own_handles = search.members[0].state.handles.len()
            - search.suspects.iter().filter(|(position, _)| *position == 0).count();
        let actors = registry.count.load(Ordering::Relaxed);
        registry.next_by_actors.store(2 * actors.saturating_sub(dead) + credit, Ordering::Relaxed);
        registry.next_by_handles.store(2 * own_handles + credit, Ordering::Relaxed);
        drop(search);
        std::mem::swap(&mut self.heap.old, &mut self.actor.old);
        borrowed.into_iter().for_each(|(state, actor)| actor.return_state(state));
        true
    }
}
