//! What the runtime asks of a compiler, and when.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use frontend::Symbol;
use frontend::transient::Stamp;
use ir::assumption::{Assumption, Dependent};
use ir::bytecode::Pc;
use parking_lot::Mutex;

use crate::execute::code::{Code, Entry, Heat};
use crate::execute::{self, Search, Step};
use crate::object::shape::Shape;
use crate::object::shared::{Garbage, Live, Shared};

/// About how much memory machine code takes besides itself: the rest of its page, and its exits.
const OVERHEAD: usize = 16 * 1024;

/// A count from here on means that the compiler has been asked. The rest is how often the code has
/// been interpreted since.
const REQUESTED: u32 = 1 << 31;
/// Interpreting code this often takes about as long as compiling it. So a worker whose request has
/// waited for that long does better to compile it itself.
const OVERDUE: u32 = REQUESTED + 8000;
/// How many of the oldest requests the compiler chooses among.
const CHOICES: usize = 256;

/// What running some code once more has made of it.
pub(crate) enum Warmth {
    Unchanged,
    /// It should be compiled.
    Hot,
    /// It should have been by now.
    Overdue,
}

/// A function to compile, from its start or from a running loop.
#[derive(Clone, Copy)]
pub struct Request {
    /// The function. It has run, so it is linked.
    pub code: &'static Code,
    /// The `Loop` instruction to enter at, with all registers as the interpreter left them.
    pub at_loop: Option<Pc>,
}

/// Turns hot code into machine code.
///
/// # Safety
///
/// It must follow the rules of [the raw interface](crate#safety). Above all, it may use a request,
/// and what that leads to, only during [`Compiler::compile`] or [`Deferred::run`].
pub unsafe trait Compiler: Send + Sync {
    /// How many calls make a function hot, and how many iterations a loop.
    fn thresholds(&self) -> (u32, u32);

    /// Compiles now or [later](Request::defer), and then calls [`Compiled::install`], or gives up.
    fn compile(&self, request: Request);

    /// Compiles on this thread, in place of a deferred request that has been withdrawn.
    fn compile_now(&self, request: Request) {
        self.compile(request);
    }
}

/// A piece of machine code, for as long as it is right.
pub struct Compiled {
    /// What it was made for.
    pub request: Request,
    /// Set when it must not run any further. It checks this after each call that it makes.
    pub invalid: AtomicBool,
    machine_code: Mutex<Option<MachineCode>>,
    /// Touched when it becomes invalid: until then, a turn could enter it unseen.
    stamp: Stamp,
}

/// What a compiler makes of a request.
pub struct MachineCode {
    /// Its first instruction.
    pub entry: Entry,
    /// Its size in bytes.
    pub size: usize,
    /// The transient things that it was compiled against. It is dropped when one is freed.
    pub uses: Vec<Shared>,
    /// Dropping this frees it, and the data that it points to.
    pub memory: Box<dyn Send>,
}

/// Says that one more request waits for another thread. It keeps nothing alive, so a compiler that
/// has fallen behind skips the code that has gone meanwhile.
pub struct Deferred(());

/// Held by a compiler's thread while it reads code and feedback.
pub(crate) static COMPILING: Mutex<()> = Mutex::new(());
static DEFERRED: Mutex<BTreeMap<u64, Request>> = Mutex::new(BTreeMap::new());
static ALL: Mutex<Vec<&'static Compiled>> = Mutex::new(Vec::new());

impl Deferred {
    /// Runs `compile` on the waiting request whose code has run most, if any is left. Code that a
    /// compiled caller has inlined stops running, and so comes last. Nothing is freed meanwhile.
    pub fn run(self, compile: impl FnOnce(Request)) {
        let _compiling = COMPILING.lock();
        let mut waiting = DEFERRED.lock();
        let runs = |request: &Request| request.heat().count.load(Ordering::Relaxed);
        let choices = waiting.iter().take(CHOICES);
        let hottest = choices.min_by_key(|(_, request)| Reverse(runs(request)));
        let request = hottest.map(|(number, _)| *number).and_then(|number| waiting.remove(&number));
        drop(waiting);
        if let Some(request) = request {
            compile(request);
        }
    }
}

impl Request {
    /// Makes it fit to be kept beyond the call of [`Compiler::compile`].
    pub fn defer(self) -> Deferred {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        DEFERRED.lock().insert(number, self);
        Deferred(())
    }

    /// Takes it from the waiting requests, and answers whether it was among them.
    pub(crate) fn withdraw(self) -> bool {
        let is_this = |_: &u64, other: &mut Request| std::ptr::eq(other.heat(), self.heat());
        DEFERRED.lock().extract_if(.., is_this).next().is_some()
    }

    /// The counter that asked for it.
    pub fn heat(&self) -> &'static Heat {
        match (self.at_loop, self.code.linked()) {
            (Some(pc), Some(body)) => &body.sites[pc as usize].heat,
            _ => &self.code.heat,
        }
    }
}

impl Heat {
    /// Counts once. Each further attempt waits longer, so that feedback can settle.
    #[inline]
    pub(crate) fn warm(&self, threshold: u32) -> Warmth {
        let count = self.count.load(Ordering::Relaxed);
        if count < threshold {
            self.count.store(count + 1, Ordering::Relaxed);
            return Warmth::Unchanged;
        }
        if count >= OVERDUE {
            return Warmth::Unchanged;
        }
        let delay = (self.attempts.load(Ordering::Relaxed) / 2).min(10);
        let is_hot = count < REQUESTED && count >> delay >= threshold;
        let next = if is_hot { REQUESTED } else { count + 1 };
        // A plain store could undo a request or a retry of another thread.
        match self.count.compare_exchange(count, next, Ordering::Relaxed, Ordering::Relaxed) {
            Ok(_) if is_hot => Warmth::Hot,
            Ok(_) if next == OVERDUE => Warmth::Overdue,
            _ => Warmth::Unchanged,
        }
    }

    /// Whether it has run at least `count` times.
    pub fn reaches(&self, count: u32) -> bool {
        self.count.load(Ordering::Relaxed) >= count || self.attempts.load(Ordering::Relaxed) > 0
    }

    /// Starts counting towards another attempt.
    pub fn retry(&self) {
        self.attempts
            .store(self.attempts.load(Ordering::Relaxed).saturating_add(1), Ordering::Relaxed);
        self.count.store(0, Ordering::Relaxed);
    }
}

impl Compiled {
    /// The record for code that is about to be made. Unless that is installed, it lasts only until
    /// the compilation ends.
    pub fn new(request: Request) -> &'static Compiled {
        let (invalid, machine_code) = Default::default();
        let compiled =
            Box::leak(Box::new(Compiled { request, invalid, machine_code, stamp: Stamp::now() }));
        ALL.lock().push(compiled);
        compiled
    }

    /// Makes calls or iterations go to `machine_code`, unless an assumption has broken meanwhile.
    ///
    /// # Safety
    ///
    /// It must behave as the interpreter does for the request, and list all that it uses.
    pub unsafe fn install(&'static self, machine_code: MachineCode, assumptions: &[Assumption]) {
        let install = || {
            if !machine_code.uses.is_empty() {
                frontend::growth::add(machine_code.size + OVERHEAD);
            }
            // A reclamation that is under way does not know these addresses on a stack.
            self.request.code.function.arena.stamp.touch();
            let entry = machine_code.entry;
            *self.machine_code.lock() = Some(machine_code);
            self.point_at(Some(entry));
        };
        if !Assumption::rely_on(assumptions, self, install) {
            self.request.heat().retry();
        }
    }

    pub(crate) fn uses(&self) -> Vec<Shared> {
        self.machine_code.lock().as_ref().map(|own| own.uses.clone()).unwrap_or_default()
    }

    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Makes it invalid, and answers whether it was valid.
    fn retire(&self) -> bool {
        // A thread that finds it invalid must not go on while calls still lead to it.
        let _retiring = self.machine_code.lock();
        if self.is_invalid() {
            return false;
        }
        self.stamp.touch();
        let was_valid = !self.invalid.swap(true, Ordering::AcqRel);
        if was_valid {
            self.point_at(None);
        }
        was_valid
    }

    /// Whether no turn is in it or can enter it.
    fn is_spent(&'static self, live: &Live) -> bool {
        let is_out_of_use = self.is_invalid() || self.machine_code.lock().is_none();
        is_out_of_use && !self.stamp.is_fresh() && !live.running.contains(&self.address())
    }

    fn point_at(&self, entry: Option<Entry>) {
        let Request { code, at_loop } = self.request;
        match (at_loop, code.linked()) {
            (Some(pc), Some(body)) => {
                let address = entry.map_or(0, |entry| entry as usize as u64);
                body.sites[pc as usize].word.store(address, Ordering::Release);
            }
            _ => code.entry.store(
                entry.unwrap_or(execute::interpreter_of(code.function)) as *mut (),
                Ordering::Release,
            ),
        }
    }
}

impl Dependent for Compiled {
    fn invalidate(&self) {
        if self.retire() {
            self.request.heat().retry();
            frontend::growth::add(self.machine_code.lock().as_ref().map_or(0, |own| own.size));
        }
    }

    fn is_invalid(&self) -> bool {
        self.invalid.load(Ordering::Acquire)
    }
}

/// One step of a search, at an object with this shape.
///
/// # Safety
///
/// Using the code that it may lead to must follow the rules of [the raw interface](crate#safety).
pub unsafe fn step(search: Search, shape: &'static Shape, name: Symbol) -> Step {
    execute::search::step(search, shape, name)
}

/// All machine code, in the order of its addresses.
pub(crate) fn by_address() -> Vec<(Range<usize>, &'static Compiled)> {
    let place = |compiled: &&'static Compiled| {
        let (start, size) =
            compiled.machine_code.lock().as_ref().map(|own| (own.entry as usize, own.size))?;
        Some((start..start + size, *compiled))
    };
    let mut all: Vec<_> = ALL.lock().iter().filter_map(place).collect();
    all.sort_unstable_by_key(|(range, _)| range.start);
    all
}

/// Drops the requests that wait for the compiler and whose code is not live.
pub(crate) fn forget_requests(live: &Live) {
    for (_, request) in DEFERRED.lock().extract_if(.., |_, request| !live.has(request.code)) {
        // The code may yet be found again.
        request.heat().count.store(0, Ordering::Relaxed);
    }
}

/// Invalidates the machine code that uses something that is not live. Answers all that a turn may
/// still be in. What that uses must stay until the next reclamation.
pub(crate) fn retire_outdated(live: &Live) -> Vec<&'static Compiled> {
    let mut in_use = ALL.lock().clone();
    in_use.retain(|compiled| !compiled.is_spent(live));
    for compiled in &in_use {
        if !compiled.uses().into_iter().all(|thing| live.has(thing)) && compiled.retire() {
            // It did nothing wrong, so its next attempt waits no longer than this one did.
            compiled.request.heat().count.store(0, Ordering::Relaxed);
        }
    }
    in_use
}

/// Answers the machine code that no turn is in or can enter. No assumption leads to it afterwards.
pub(crate) fn unlink(live: &Live) -> Garbage {
    let is_dead = |compiled: &mut &'static Compiled| {
        compiled.is_spent(live) || !live.has(compiled.request.code)
    };
    let dead: Vec<&Compiled> = ALL.lock().extract_if(.., is_dead).collect();
    for compiled in &dead {
        compiled.invalid.store(true, Ordering::Release);
    }
    Assumption::forget_invalid();
    Garbage::of(dead)
}
