//! Knowing where each turn is, for a sampling profiler and for an attached shell.
//!
//! Native frames cannot say that: the interpreter's are all alike, and one of compiled code stands for
//! many inlined functions. So after [`enable`], each fiber keeps a [`CallStack`] of [`Position`]s. The
//! interpreter pushes one for each call. Compiled code does too, and overwrites it whenever it goes
//! from one inlined function to another. A signal handler can then [`sample`] its own thread.
//!
//! ```text
//!   call stack:  | main, interpreted | render > shade > dot, compiled | (garbage collection) |
//! ```
//!
//! Without [`enable`], functions get the plain interpreter and compiled code has none of this.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};
use std::mem::offset_of;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering, compiler_fence};
use std::sync::{Arc, LazyLock};

use ir::Origin;
use parking_lot::Mutex;

use crate::execute::code::Code;
use crate::vm::raw::Vm;

/// How many positions a call stack keeps. Deeper calls all take the last place.
pub const MAX_DEPTH: usize = 256;

static IS_ENABLED: AtomicBool = AtomicBool::new(false);
static POSITIONS: LazyLock<Mutex<Positions>> = LazyLock::new(Mutex::default);
/// The addresses of the call stacks that exist. Each takes itself out when it is dropped.
static CALL_STACKS: Mutex<BTreeSet<usize>> = Mutex::new(BTreeSet::new());

thread_local! {
    /// The call stack of the fiber that this thread is running, or null.
    static RUNNING: Cell<*const CallStack> = const { Cell::new(ptr::null()) };
}

/// Makes all code of the process keep track of its position. Call it before any runtime starts.
pub fn enable() {
    IS_ENABLED.store(true, Ordering::Relaxed);
}

/// Whether [`enable`] has been called.
#[inline]
pub fn is_enabled() -> bool {
    IS_ENABLED.load(Ordering::Relaxed)
}

/// How something runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tier {
    /// In the interpreter.
    Interpreted,
    /// As machine code from the compiler.
    Compiled,
    /// As a part of the runtime that is written in Rust.
    Native,
}

/// Something that takes time. It holds copies of the names, since code can be freed.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Activity {
    /// The name of a function or a native, or a few words in parentheses.
    pub name: String,
    /// Where the function is defined. It is empty for what is built in.
    pub place: String,
    /// Who wrote it. All that is built in counts as the kernel's.
    pub author: Author,
}

/// Who wrote a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Author {
    /// The program's author.
    User,
    /// It is in the standard library.
    Library,
    /// It is built in.
    Kernel,
}

/// The number of an activity, together with those that it is inlined into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position(u32);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Link {
    outer: Option<Position>,
    activity: Arc<Activity>,
    tier: Tier,
}

#[derive(Default)]
struct Positions {
    /// By number, from 1.
    links: Vec<Link>,
    numbers: HashMap<Link, Position>,
}

impl Positions {
    fn link(&self, position: Position) -> &Link {
        &self.links[position.0 as usize - 1]
    }

    fn intern(&mut self, link: Link) -> Position {
        *self.numbers.entry(link).or_insert_with_key(|link| {
            self.links.push(link.clone());
            Position(self.links.len() as u32)
        })
    }
}

impl Position {
    /// That of `code` in the interpreter.
    pub(crate) fn interpreting(code: &Code) -> Position {
        let known = code.position.load(Ordering::Relaxed);
        if known != 0 {
            return Position(known);
        }
        let function = code.function;
        let author = match function.origin {
            Origin::User => Author::User,
            Origin::Library => Author::Library,
            Origin::Kernel => Author::Kernel,
        };
        let has_place = author != Author::Kernel && !function.span.is_none();
        let place = if has_place { function.span.to_string() } else { String::new() };
        let activity = Arc::new(Activity { name: function.name.to_string(), place, author });
        let link = Link { outer: None, activity, tier: Tier::Interpreted };
        let position = POSITIONS.lock().intern(link);
        code.position.store(position.0, Ordering::Relaxed);
        position
    }

    /// That of the last of `calls`, each of which is inlined into the one before.
    #[doc(hidden)]
    pub fn inside<'a>(calls: impl Iterator<Item = &'a Code>, tier: Tier) -> Option<Position> {
        calls.fold(None, |outer, code| {
            let alone = Position::interpreting(code);
            let mut positions = POSITIONS.lock();
            let activity = positions.link(alone).activity.clone();
            Some(positions.intern(Link { outer, activity, tier }))
        })
    }

    /// That of the part of the runtime called `name`, when it is used at `outer`.
    #[doc(hidden)]
    pub fn native(outer: Option<Position>, name: &str) -> Position {
        let activity = Activity { name: name.into(), place: String::new(), author: Author::Kernel };
        POSITIONS.lock().intern(Link { outer, activity: Arc::new(activity), tier: Tier::Native })
    }

    /// What a call stack holds for it.
    #[doc(hidden)]
    pub fn number(self) -> u32 {
        self.0
    }

    /// Its activities, the outermost first.
    pub fn activities(self) -> Vec<(Arc<Activity>, Tier)> {
        let positions = POSITIONS.lock();
        let innermost = Some(positions.link(self));
        let links = std::iter::successors(innermost, |link| Some(positions.link(link.outer?)));
        let mut all: Vec<_> = links.map(|link| (link.activity.clone(), link.tier)).collect();
        all.reverse();
        all
    }
}

/// The positions of a fiber's calls. Only its own thread changes it, but a signal may come at any
/// time, and any thread may read it.
#[doc(hidden)]
#[repr(C)]
pub struct CallStack {
    depth: AtomicU32,
    positions: [AtomicU32; MAX_DEPTH],
    /// What identifies the actor whose turns the fiber runs, or ran last.
    owner: AtomicUsize,
}

impl Drop for CallStack {
    fn drop(&mut self) {
        CALL_STACKS.lock().remove(&ptr::from_ref(self).addr());
    }
}

impl CallStack {
    /// Where compiled code finds a `Vm`'s call stack.
    pub const IN_VM: i32 = offset_of!(Vm, call_stack) as i32;
    /// Where it finds the depth in that, as 32 bits.
    pub const DEPTH: i32 = offset_of!(CallStack, depth) as i32;
    /// Where it finds the positions, as 32 bits each.
    pub const POSITIONS: i32 = offset_of!(CallStack, positions) as i32;

    /// One for a new fiber, if they are wanted.
    pub(crate) fn if_enabled() -> Option<Box<CallStack>> {
        if !is_enabled() {
            return None;
        }
        let positions = [const { AtomicU32::new(0) }; MAX_DEPTH];
        let stack = Box::new(CallStack { depth: 0.into(), positions, owner: 0.into() });
        CALL_STACKS.lock().insert(ptr::from_ref(&*stack).expose_provenance());
        Some(stack)
    }

    pub(crate) fn set_owner(&self, owner: usize) {
        self.owner.store(owner, Ordering::Relaxed);
    }

    /// A sample of the turn that `owner` is in, whether that runs, is suspended or is blocked. One that
    /// runs is not stopped for this, so its innermost calls may be those of different instants.
    pub(crate) fn sample_of(owner: usize) -> Option<Sample> {
        let stacks = CALL_STACKS.lock();
        // SAFETY: a call stack stays in its box, and cannot be dropped while the lock is held.
        let all =
            stacks.iter().map(|at| unsafe { &*ptr::with_exposed_provenance::<CallStack>(*at) });
        let owned = all.filter(|stack| stack.owner.load(Ordering::Relaxed) == owner);
        owned.map(CallStack::copy).find(|sample| sample.depth > 0)
    }

    fn copy(&self) -> Sample {
        let depth = (self.depth.load(Ordering::Acquire) as usize).min(MAX_DEPTH);
        let positions = self.positions.each_ref().map(|own| Position(own.load(Ordering::Relaxed)));
        // Another thread may see a new depth before the position that goes with it.
        let depth = positions[..depth].iter().take_while(|position| position.0 != 0).count();
        Sample { depth, positions }
    }

    fn set(&self, index: u32, position: Position) {
        self.positions[(index as usize).min(MAX_DEPTH - 1)].store(position.0, Ordering::Relaxed);
    }

    /// Makes it the one that this thread's samples are of, until [`CallStack::stop_running`].
    ///
    /// # Safety
    ///
    /// It must last until then.
    pub(crate) unsafe fn start_running(&self) {
        RUNNING.set(self);
    }

    pub(crate) fn stop_running() {
        RUNNING.set(ptr::null());
        compiler_fence(Ordering::SeqCst);
    }
}

impl Vm {
    /// Runs `body`, which a profile shows at `position`.
    #[inline]
    pub(crate) fn profiled<T>(
        &mut self,
        position: impl FnOnce() -> Position,
        body: impl FnOnce(&mut Vm) -> T,
    ) -> T {
        let outer_depth = self.call_stack.as_ref().map(|stack| {
            let depth = stack.depth.load(Ordering::Relaxed);
            stack.set(depth, position());
            compiler_fence(Ordering::Release);
            stack.depth.store(depth + 1, Ordering::Relaxed);
            depth
        });
        let result = body(self);
        if let (Some(stack), Some(depth)) = (&self.call_stack, outer_depth) {
            stack.depth.store(depth, Ordering::Relaxed);
        }
        result
    }

    /// Notes that the interpreter finishes the last of `calls` for the running machine code.
    pub fn profile_resumption<'a>(&self, calls: impl Iterator<Item = &'a Code>) {
        if let Some(stack) = &self.call_stack
            && let Some(position) = Position::inside(calls, Tier::Interpreted)
        {
            stack.set(stack.depth.load(Ordering::Relaxed).saturating_sub(1), position);
        }
    }
}

/// A copy of a call stack.
pub struct Sample {
    depth: usize,
    positions: [Position; MAX_DEPTH],
}

impl Sample {
    /// The outermost first. It has none while the runtime passes a message.
    pub fn positions(&self) -> &[Position] {
        &self.positions[..self.depth]
    }
}

/// Where this thread is, if it is running an actor. It neither allocates nor locks, so a signal
/// handler may call it.
pub fn sample() -> Option<Sample> {
    // SAFETY: `start_running` was promised that the call stack lasts while it is there.
    unsafe { RUNNING.get().as_ref() }.map(CallStack::copy)
}
