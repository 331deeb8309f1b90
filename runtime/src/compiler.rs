//! What the runtime asks of a compiler, and when.

use std::sync::atomic::{AtomicBool, Ordering};

use ir::assumption::{Assumption, Dependent};
use ir::bytecode::Pc;

use crate::code::{Code, Entry, Heat};
use crate::execute;

/// A function to compile, from its start or from a running loop.
#[derive(Clone, Copy)]
pub struct Request {
    /// The function. It has run, so it is linked.
    pub code: &'static Code,
    /// The `Loop` instruction to enter at, with all registers as the interpreter left them.
    pub at_loop: Option<Pc>,
}

/// Turns hot code into machine code.
pub trait Compiler: Send + Sync {
    /// How many calls make a function hot, and how many iterations a loop.
    fn thresholds(&self) -> (u32, u32);

    /// Compiles now or later, and then calls [`Compiled::install`], or gives up.
    fn compile(&self, request: Request);
}

/// A piece of machine code, for as long as it is right.
pub struct Compiled {
    /// What it was made for.
    pub request: Request,
    /// Set when it must not run any further. It checks this after each call that it makes.
    pub invalid: AtomicBool,
}

impl Request {
    /// The counter that asked for it.
    pub fn heat(&self) -> &'static Heat {
        match (self.at_loop, self.code.linked()) {
            (Some(pc), Some(body)) => &body.sites[pc as usize].heat,
            _ => &self.code.heat,
        }
    }
}

impl Heat {
    /// Counts once, and says whether that made it hot. Each further attempt waits longer, so that
    /// feedback can settle.
    #[inline]
    pub(crate) fn warm(&self, threshold: u32) -> bool {
        let count = self.count.load(Ordering::Relaxed);
        if count == u32::MAX {
            return false;
        }
        self.count.store(count + 1, Ordering::Relaxed);
        count >= threshold
            && count >> (self.attempts.load(Ordering::Relaxed) / 2).min(10) >= threshold
            && self.count.swap(u32::MAX, Ordering::Relaxed) != u32::MAX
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
    /// The record for code that is about to be made.
    pub fn new(request: Request) -> &'static Compiled {
        Box::leak(Box::new(Compiled { request, invalid: AtomicBool::new(false) }))
    }

    /// Makes calls or iterations go to `entry`, unless an assumption has broken meanwhile.
    ///
    /// # Safety
    ///
    /// `entry` must behave as the interpreter does for the request, and stay executable for ever.
    pub unsafe fn install(&'static self, entry: Entry, assumptions: &[Assumption]) {
        if !Assumption::rely_on(assumptions, self, || self.point_at(Some(entry))) {
            self.request.heat().retry();
        }
    }

    fn point_at(&self, entry: Option<Entry>) {
        let Request { code, at_loop } = self.request;
        match (at_loop, code.linked()) {
            (Some(pc), Some(body)) => {
                let address = entry.map_or(0, |entry| entry as usize as u64);
                body.sites[pc as usize].word.store(address, Ordering::Release);
            }
            _ => {
                code.entry.store(entry.unwrap_or(execute::interpret) as *mut (), Ordering::Release)
            }
        }
    }
}

impl Dependent for Compiled {
    fn invalidate(&self) {
        if !self.invalid.swap(true, Ordering::AcqRel) {
            self.point_at(None);
            self.request.heat().retry();
        }
    }
}
