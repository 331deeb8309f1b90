//! Opening the letters from other actors, and answering them.

use std::sync::Arc;

use frontend::Symbol;

use super::{Letter, Reference, Reply, Task};
use crate::execute::Window;
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::future;
use crate::object::shape::ShapeId;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

impl Vm {
    /// Takes the turn of `letter`. One that involves a mirror, a mirage or a future goes to the kernel.
    #[inline]
    pub(super) fn open_letter(
        &mut self,
        window: Window,
        target: Arc<Reference>,
        mut letter: Letter,
    ) -> Outcome {
        let Some(receiver) = self.designated(&target) else {
            tracing::warn!(target: "at.eventloops.remoterefs", "a message arrived for an object that is offline");
            return Ok(Value::NIL);
        };
        self.drop_reference(target);
        let is_reply = matches!(letter.reply, Reply::Is);
        let is_plain = is_reply
            || (self.globals[global::MIRROR] == Value::NIL && !receiver.intercepts_messages());
        match letter.selector {
            Some(selector) if is_plain && !letter.packet.has_mirages() => {
                let window = self.unpack_arguments(window, &mut letter.packet)?;
                match letter.reply {
                    Reply::Wanted(future) => self.answer(window, receiver, selector, future),
                    _ => self.send(window, receiver, selector),
                }
            }
            _ => {
                let parts = self.letter_parts(receiver, letter);
                let arrive = if is_reply { kernel!("__replyArrives") } else { kernel!("__arrive") };
                window.call(self, arrive, [parts])
            }
        }
    }

    /// Runs a message from another actor, and settles that actor's `future` with the outcome.
    fn answer(
        &mut self,
        window: Window,
        receiver: Value,
        selector: Symbol,
        future: Arc<Reference>,
    ) -> Outcome {
        let Ok(value) = self.send(window, receiver, selector) else {
            return self.reply_with_failure(window, future);
        };
        let packet = self.pack(&[future::RESOLVED, value], Value::NIL, false).ok();
        let Some(packet) = packet.filter(|_| self.globals[global::MIRROR] == Value::NIL) else {
            let future = self.heap.far_reference(future);
            return window.call(self, kernel!("__resolve"), [future, value]);
        };
        // Only another VM can refuse a reply for what is in it.
        let fallback = future.proxy().is_some().then(|| future.clone());
        let selector = Some(future::settle_selector());
        let letter = Letter { selector, packet, place: Value::NIL, reply: Reply::Is };
        match (self.transmit(future, letter, None), fallback) {
            (Err(_), Some(future)) => self.reply_with_failure(window, future),
            (outcome, _) => outcome.map(|()| Value::NIL),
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
            Reply::Wanted(future) => {
                self.designated(&future).unwrap_or_else(|| self.heap.far_reference(future))
            }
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
        for index in 0..self.actor.tasks.len() {
            match std::mem::replace(&mut self.actor.tasks[index], Task::Serve) {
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
                    self.actor.served += letter.weight();
                    if let Some(receiver) = self.designated(&target) {
                        letters.push(self.letter_parts(receiver, letter));
                    }
                }
                other => self.actor.tasks[index] = other,
            }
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
