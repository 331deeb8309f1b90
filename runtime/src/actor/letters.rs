//! Opening the letters from other actors, and answering them.

use std::sync::Arc;

use frontend::Symbol;

use super::{Letter, Packet, Reference, Reply, Task};
use crate::execute::exception::Outcome;
use crate::execute::{ReflectiveSend, Search, Window};
use crate::kernel;
use crate::object::future;
use crate::object::shape::ShapeId;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

impl Vm {
    /// Takes the turn of `letter`. One that involves a mirror, a mirage or a future goes to the kernel.
    #[inline(always)]
    pub(super) fn open_letter(
        &mut self,
        window: Window,
        target: Arc<Reference>,
        letter: &mut Letter,
    ) -> Outcome {
        let Some(receiver) = self.designated(&target) else {
            tracing::warn!(target: "at.eventloops.remoterefs", "a message arrived for an object that is offline");
            return Ok(Value::NIL);
        };
        let is_reply = matches!(letter.reply, Reply::Is);
        let spent = if is_reply { Some(target) } else { self.run.target.replace(target) };
        if let Some(spent) = spent {
            self.drop_reference(spent);
        }
        let is_plain = is_reply
            || (self.globals[global::MIRROR] == Value::NIL && !receiver.intercepts_messages());
        match letter.selector {
            Some(selector) if is_plain && !letter.packet.has_mirages() => {
                let window = self.unpack_arguments(window, &mut letter.packet)?;
                match std::mem::take(&mut letter.reply) {
                    Reply::Wanted(future) => self.answer(window, receiver, selector, future),
                    _ => self.send_recent(window, receiver, selector),
                }
            }
            _ => {
                let parts = self.letter_parts(receiver, std::mem::take(letter));
                let arrive = if is_reply { kernel!("__replyArrives") } else { kernel!("__arrive") };
                window.call(self, arrive, [parts])
            }
        }
    }

    /// Lets go of what the last letter was sent to.
    #[inline]
    pub(super) fn forget_target(&mut self) {
        if let Some(target) = self.run.target.take() {
            self.drop_reference(target);
        }
    }

    /// Sends by the short path, if the worker has lately found this method.
    #[inline(always)]
    pub(super) fn send_recent(
        &mut self,
        window: Window,
        receiver: Value,
        selector: Symbol,
    ) -> Outcome {
        let send = ReflectiveSend {
            search: Search::Message,
            start: receiver,
            receiver,
            selector: selector.into(),
            reads: false,
        };
        self.deliver_recent(window, send, selector)
            .unwrap_or_else(|| self.send(window, receiver, selector))
    }

    /// Runs a message from another actor, and settles that actor's `future` with the outcome.
    fn answer(
        &mut self,
        window: Window,
        receiver: Value,
        selector: Symbol,
        future: Arc<Reference>,
    ) -> Outcome {
        let Ok(value) = self.send_recent(window, receiver, selector) else {
            return self.reply_with_failure(window, future);
        };
        let selector = Some(future::settle_selector());
        let mut letter =
            Letter { selector, packet: Packet::default(), place: Value::NIL, reply: Reply::Is };
        if !self.pack_plainly(&mut letter.packet, &[future::RESOLVED, value])
            || self.globals[global::MIRROR] != Value::NIL
        {
            let future = self.heap.far_reference(future);
            return window.call(self, kernel!("__resolve"), [future, value]);
        }
        // Only another VM can refuse a reply for what is in it.
        match self.transmit(&future, &mut letter, None) {
            Err(_) if future.proxy().is_some() => self.reply_with_failure(window, future),
            outcome => outcome.map(|()| Value::NIL),
        }
    }

    /// Ruins another actor's `future` with the exception that is being raised.
    fn reply_with_failure(&mut self, window: Window, future: Arc<Reference>) -> Outcome {
        let operands = [self.heap.far_reference(future), self.thrown, self.token];
        window.call(self, kernel!("__replyToFailure"), operands)
    }

    /// Unpacks a letter for the kernel, as `[receiver, selector, contents, mirages, place, reply]`.
    /// The reply is a future, `false` for a one-way message, or `nil`.
    pub(crate) fn letter_parts(&mut self, receiver: Value, letter: Letter) -> Value {
        let (contents, mirages) = self.unpack(letter.packet);
        let reply = match letter.reply {
            Reply::Wanted(future) => self.receive(future),
            Reply::Refused => Value::FALSE,
            Reply::None | Reply::Is => Value::NIL,
        };
        let selector = letter.selector.map_or(Value::NIL, Value::from);
        self.heap.table(&[receiver, selector, contents, mirages, letter.place, reply])
    }

    /// Takes the waiting messages out, in the form of [`Vm::letter_parts`], and leaves a request
    /// to serve in the place of each.
    pub(crate) fn take_letters(&mut self) -> Vec<Value> {
        self.fetch_mail();
        let mut letters = Vec::new();
        let mut tasks = std::mem::take(&mut self.run.agenda.tasks);
        while let Some(task) = tasks.pop_front() {
            let mut successor = Task::Serve;
            match task {
                Task::Near { receiver, selector, payload, place, future } => {
                    let contents =
                        if selector.is_some() { payload } else { self.heap.table(&[payload]) };
                    let selector = selector.map_or(Value::NIL, Value::from);
                    letters.push(self.heap.table(&[
                        receiver,
                        selector,
                        contents,
                        Value::NIL,
                        place,
                        future,
                    ]));
                }
                // A letter for a mirage or a future has yet to go through its mirror's `receive`.
                Task::Letter(target, letter)
                    if !matches!(letter.reply, Reply::Is)
                        && !self
                            .designated(&target)
                            .is_some_and(|own| own.intercepts_messages()) =>
                {
                    self.run.served += letter.weight();
                    if let Some(receiver) = self.designated(&target) {
                        letters.push(self.letter_parts(receiver, letter));
                    }
                }
                other => successor = other,
            }
            self.run.agenda.tasks.push_back(|| successor);
        }
        letters
    }
}

impl Value {
    /// Whether it must be shown a message as an object, as a mirage or a future must.
    #[inline]
    pub(crate) fn intercepts_messages(self) -> bool {
        self.shape_id() == ShapeId::FUTURE || self.shape().traits.mirage
    }
}
