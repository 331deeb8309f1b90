//! A worker without a thread, for a VM that is [stepped](crate::actor::stepping).

use std::io;
use std::ptr::NonNull;
use std::sync::Arc;

use super::{Lane, Runnable, Worker};
use crate::actor::fiber::{Fiber, Stacks};
use crate::actor::{Actor, ActorSystem, Turn};
use crate::vm::raw::Vm;

/// It runs turns on the thread of its caller, which may itself be in a turn of another VM.
pub(crate) struct Driver {
    /// It refers to the worker, and so is dropped first.
    fiber: Box<Fiber>,
    worker: OwnedWorker,
}

struct OwnedWorker(NonNull<Worker>);

// SAFETY: a worker has nothing of a thread's, and only its driver and that one's fiber use it.
unsafe impl Send for OwnedWorker {}

impl Drop for OwnedWorker {
    fn drop(&mut self) {
        // SAFETY: it is the box that `Driver::new` has leaked, and its fiber has gone.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Driver {
    pub fn new(system: &Arc<ActorSystem>) -> io::Result<Driver> {
        let host = system.host().ok_or_else(|| io::Error::other("the VM has gone"))?;
        let stacks = Stacks::new()?;
        let worker = OwnedWorker(NonNull::from(Box::leak(Box::new(Worker::new(system.clone())))));
        // SAFETY: only the fiber keeps this reference, and that is dropped before the worker.
        let mut fiber = Fiber::new(stacks, host, unsafe { worker.0.as_ref() });
        fiber.vm().heap.make_nursery();
        Ok(Driver { fiber, worker })
    }

    /// Empties the queues, and answers the actors that were in them, oldest first. One may be there
    /// twice.
    pub fn take_woken(&mut self) -> impl Iterator<Item = Arc<Actor>> {
        let worker = self.fiber.vm().worker;
        let lanes = &worker.system.scheduler.lanes;
        let shared = [Lane::Prompt, Lane::Woken, Lane::Recent, Lane::Busy];
        let next = move || {
            let own = worker.queue.pop().or_else(|| worker.handle.next.take().map(Runnable::Actor));
            own.or_else(|| shared.iter().find_map(|lane| Some(lanes.take(*lane)?.runnable)))
        };
        std::iter::from_fn(next).filter_map(|runnable| match runnable {
            Runnable::Actor(actor) => Some(actor),
            // No turn is suspended here, or tied to a thread.
            Runnable::Turn(_) | Runnable::Thread(_) => None,
        })
    }

    /// Has `actor` take one turn, if it has any. See [`Vm::begin_step`].
    pub fn step(
        &mut self,
        actor: Arc<Actor>,
        turn: u64,
        choose: impl FnOnce(usize) -> usize,
    ) -> Option<Turn> {
        self.run_in(actor, |vm| {
            let described = vm.begin_step(turn, choose)?;
            vm.take_one_turn();
            Some(described)
        })?
    }

    /// Runs `body` in `actor` at once, ahead of the turns that wait, unless the VM has closed.
    pub fn visit<T>(
        &mut self,
        actor: Arc<Actor>,
        turn: u64,
        body: impl FnOnce(&mut Vm) -> T,
    ) -> Option<T> {
        self.run_in(actor, |vm| {
            vm.begin_visit(turn);
            body(vm)
        })
    }

    fn run_in<T>(&mut self, actor: Arc<Actor>, body: impl FnOnce(&mut Vm) -> T) -> Option<T> {
        // SAFETY: it lasts as long as this driver.
        let presence = &unsafe { self.worker.0.as_ref() }.presence;
        presence.arrive();
        let result = self.fiber.call(|vm| vm.with_actor(actor, body));
        presence.leave();
        result
    }
}
