//! The actors of one VM, and what they need of the layers above and of the world.

use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::JoinHandle;

use parking_lot::Mutex;

use super::cycles::Registry;
use super::{
    Causes, Clock, Directory, NativeStack, Peers, Randomness, Scheduler, Statistics, Stepping,
    Timeline, Timers, Worker,
};
use crate::execute::Window;
use crate::object::value::Value;
use crate::vm::raw::{Anchor, Vm};

/// What the actors ask of the VM that they are in.
pub(crate) trait Host: Send + Sync {
    /// The [`Vm`] for a new fiber, with these stacks.
    fn new_vm(
        self: Arc<Self>,
        worker: &'static Worker,
        native: NativeStack,
        values: *mut Value,
    ) -> NonNull<Anchor>;
    /// Ends the unwinding that has ended a turn, and tells the user.
    fn report_failed_turn(&self, vm: &mut Vm, window: Window);
    /// Writes a line to standard error.
    fn print_error(&self, text: &str);
    /// Writes the output that has been gathered, unless a write is under way.
    fn try_flush(&self);
    /// Whether output has been gathered and not written.
    fn has_output(&self) -> bool;
    /// Starts freeing what actors share, if that has grown enough.
    fn reclaim_if_due(&self);
}

/// How to set an [`ActorSystem`] up.
pub(crate) struct Setup {
    pub host: Weak<dyn Host>,
    pub workers: usize,
    pub max_mailbox: usize,
    pub causes: Option<Arc<Causes>>,
    pub stepping: Option<Stepping>,
    pub clock: Arc<dyn Clock>,
    pub randomness: Arc<dyn Randomness>,
}

/// All that the actors of one VM share. Each actor keeps it alive, and so do its threads.
pub(crate) struct ActorSystem {
    pub scheduler: Scheduler,
    pub timers: Timers,
    pub directory: Directory,
    pub registry: Registry,
    /// What led to each turn, if that is recorded.
    pub causes: Option<Arc<Causes>>,
    /// What a VM has that runs only when it is told to.
    pub stepping: Option<Stepping>,
    pub statistics: Arc<Statistics>,
    /// How many turns may wait for one actor.
    pub max_mailbox: usize,
    pub clock: Arc<dyn Clock>,
    pub randomness: Arc<dyn Randomness>,
    /// The way to other VMs, once a program has gone online.
    pub peers: OnceLock<Weak<dyn Peers>>,
    host: Weak<dyn Host>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    is_closing: AtomicBool,
    expects_io: AtomicBool,
}

impl ActorSystem {
    pub fn new(setup: Setup) -> Arc<ActorSystem> {
        Arc::new_cyclic(|system| ActorSystem {
            scheduler: Scheduler::new(setup.workers, system.clone()),
            timers: Timers::default(),
            directory: Directory::default(),
            registry: Registry::default(),
            causes: setup.causes,
            stepping: setup.stepping,
            statistics: Arc::default(),
            max_mailbox: setup.max_mailbox,
            clock: setup.clock,
            randomness: setup.randomness,
            peers: OnceLock::new(),
            host: setup.host,
            threads: Mutex::default(),
            is_closing: AtomicBool::new(false),
            expects_io: AtomicBool::new(false),
        })
    }

    pub fn host(&self) -> Option<Arc<dyn Host>> {
        self.host.upgrade()
    }

    pub fn peers(&self) -> Option<Arc<dyn Peers>> {
        self.peers.get()?.upgrade()
    }

    /// Notes that from now on work also comes from a thread that serves sockets.
    pub fn expect_io(&self) {
        self.expects_io.store(true, Ordering::Relaxed);
    }

    pub(super) fn expects_io(&self) -> bool {
        self.expects_io.load(Ordering::Relaxed)
    }

    pub fn timeline(&self) -> Option<&Timeline> {
        self.causes.as_ref()?.timeline.as_ref()
    }

    pub fn print_error(&self, text: &str) {
        if let Some(host) = self.host() {
            host.print_error(text);
        }
    }

    /// Starts a thread that [`ActorSystem::close`] waits for.
    pub(super) fn spawn(
        self: &Arc<Self>,
        thread: std::thread::Builder,
        body: impl FnOnce(Arc<ActorSystem>) + Send + 'static,
    ) -> io::Result<()> {
        let (system, mut threads) = (self.clone(), self.threads.lock());
        threads.push(thread.spawn(move || body(system))?);
        Ok(())
    }

    /// Whether every turn is to end at its next poll, and no actor takes mail any more.
    #[inline]
    pub fn is_closing(&self) -> bool {
        self.is_closing.load(Ordering::SeqCst)
    }

    pub(super) fn begin_closing(&self) {
        self.is_closing.store(true, Ordering::SeqCst);
    }

    /// Ends all turns and threads, and frees all heaps. No turn of this system may call it.
    pub fn close(&self) {
        self.begin_closing();
        self.scheduler.close();
        self.timers.close();
        // The lock is not held while waiting, since a thread that is ending may be starting another.
        while let Some(thread) = { self.threads.lock().pop() } {
            _ = thread.join();
        }
        self.directory.clear();
        for actor in self.registry.all() {
            actor.empty();
        }
        if let Some(stepping) = &self.stepping {
            stepping.clear();
        }
        self.scheduler.drop_work();
    }
}
