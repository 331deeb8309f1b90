//! Spawning actors, sending to them, and the links and directory between them.

use std::sync::Arc;
use std::time::Duration;

use frontend::sym;
use ir::Variant;

use super::contract::Intrinsic::{self, HasShape};
use super::contract::{Answer, Declaration, control, leaf, pure, unseen};
use crate::actor::{
    Actor, ActorState, Event, Letter, Packet, Reference, Reply, Step, Task, TimerKey, Wanted,
};
use crate::execute::Window;
use crate::execute::builtins;
use crate::execute::exception::{Outcome, Throw};
use crate::kernel;
use crate::object::heap::cell::{Cell, EXPORTED, SHARED};
use crate::object::shape::ShapeId;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// The longest delay of a timer in milliseconds: a century.
const MAX_DELAY: f64 = 100.0 * 365.0 * 86_400_000.0;

/// What compiled code can do with futures and far references by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActorIntrinsic {
    /// An unresolved future.
    NewFuture,
}

pub(super) static FAR_REFERENCE: &[Declaration] =
    &[pure("==", 1, |vm, a| Ok(vm.heap.natively_equal(a[0], a[1]).into()))
        .answers(Answer::Boolean)];

pub(super) static FUNCTIONS: &[Declaration] = &[
    pure("__isFar", 1, |_, a| Ok(a[0].as_far_reference().is_some().into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::FAR_REFERENCE)),
    leaf("__isCutOff", 1, |_, a| {
        Ok(a[0].as_far_reference().is_some_and(|far| !far.is_connected()).into())
    }),
    pure("__isFuture", 1, |_, a| Ok((a[0].shape_id() == ShapeId::FUTURE).into()))
        .answers(Answer::Boolean)
        .intrinsic(HasShape(ShapeId::FUTURE)),
    pure("__newFuture", 0, |vm, _| Ok(vm.heap.future()))
        .intrinsic(Intrinsic::Actor(ActorIntrinsic::NewFuture)),
    unseen("__sendQuickly", 6, send_quickly),
    // `(values, passed, askForAll)`: a packet, or a table of the objects that must be asked first.
    leaf("__pack", 3, |vm, a| {
        let roots = vm.table(&a[0])?;
        Ok(match vm.pack(roots, a[1], a[2] == Value::TRUE) {
            Ok(packet) => {
                vm.heap.count_outside(packet.size());
                vm.heap.foreign(std::cell::Cell::new(packet))
            }
            Err(unasked) => vm.heap.table(&unasked),
        })
    }),
    // `(reference, packet, place, future)`: sends the message in the packet. With a future, which it
    // is to settle, it can be withdrawn.
    leaf("__transmit", 4, |vm, a| {
        let (target, packet) = (reference(vm, a[0])?, take_single(vm, a[1])?);
        let future = own_cell(a[3]).map(|future| vm.export(future));
        let mut letter = Letter { selector: None, packet, place: place(a[2]), reply: Reply::None };
        vm.transmit(&target, &mut letter, future).map(|()| Value::NIL)
    }),
    // `(reference, future)`: drops the waiting message that is to settle the future, if there is one.
    leaf("__withdrawMessage", 2, |vm, a| {
        let target = reference(vm, a[0])?;
        let Some(future) = own_cell(a[1]).and_then(|future| vm.existing_export(future)) else {
            return Ok(Value::FALSE);
        };
        let withdrawn = target.retract(Wanted::Settling(vm.current_actor().id, &future));
        Ok((!withdrawn.is_empty()).into())
    }),
    leaf("__patch", 3, patch),
    unseen("__enqueue", 3, |vm, a| {
        let (receiver, payload, place) = (a[0], a[1], vm.stamp(Step::Send, place(a[2])));
        enqueue(vm, || Task::Near { receiver, selector: None, payload, place, future: Value::NIL })
    }),
    leaf("__waitingTurns", 0, |vm, _| Ok(Value::count(vm.run.agenda.len()))),
    leaf("__postponeLetters", 0, |vm, _| {
        vm.run.agenda.postpone_letters();
        Ok(Value::NIL)
    }),
    unseen("__later", 3, |vm, a| {
        let place = vm.stamp(Step::Settlement, Value::NIL);
        enqueue(vm, || Task::call(a[0], [a[1], a[2]], place))
    }),
    // Like `__later`, after one more turn.
    unseen("__laterStill", 3, |vm, a| {
        let place = vm.stamp(Step::Settlement, Value::NIL);
        enqueue(vm, || Task::Relay { callee: a[0], arguments: [a[1], a[2]], place })
    }),
    leaf("__causes", 0, |vm, _| Ok(vm.heap.text(&vm.describe_causes().unwrap_or_default()))),
    leaf("__requestService", 0, |vm, _| enqueue(vm, || Task::Serve)),
    leaf("__takeLetters", 0, |vm, _| {
        let letters = vm.take_letters();
        Ok(vm.heap.table(&letters))
    }),
    leaf("__spawn", 1, spawn),
    control("__runBehaviour", 3, run_behaviour),
    leaf("__farReference", 1, |vm, a| match own_cell(a[0]) {
        Some(cell) => {
            let reference = vm.export(cell);
            Ok(vm.heap.far_reference(reference))
        }
        None => Ok(a[0]),
    }),
    leaf("__farTags", 1, |vm, a| {
        Ok(reference(vm, a[0])?.tag_objects().map_or(Value::NIL, |packet| vm.unpack(packet).0))
    }),
    leaf("__takeOffline", 1, |vm, a| {
        exported(vm, a[0]).map(|object| vm.take_offline(object)).map(|()| Value::NIL)
    }),
    leaf("__requireExported", 1, |vm, a| exported(vm, a[0]).map(Value::from)),
    leaf("__announce", 2, |vm, a| {
        reference(vm, a[0])?.announce(event(vm, a[1])?);
        Ok(Value::NIL)
    }),
    leaf("__observe", 3, |vm, a| {
        Ok(Value::count(reference(vm, a[0])?.observe(event(vm, a[1])?, vm.callback(a[2])) as usize))
    }),
    leaf("__stopObserving", 3, |vm, a| {
        reference(vm, a[0])?.stop_observing(event(vm, a[1])?, vm.small(a[2])? as u64);
        Ok(Value::NIL)
    }),
    leaf("__retract", 1, |vm, a| {
        let letters = reference(vm, a[0])?.retract(Wanted::From(vm.current_actor().id));
        let letters: Vec<Value> =
            letters.into_iter().map(|letter| vm.letter_parts(a[0], letter)).collect();
        Ok(vm.heap.table(&letters))
    }),
    leaf("__publish", 2, |vm, a| {
        let (topic, service) = (vm.tag(a[0])?, take_single(vm, a[1])?);
        Ok(Value::count(
            vm.system().directory.publish(vm.current_actor().clone(), topic, service) as usize
        ))
    }),
    leaf("__subscribe", 3, |vm, a| {
        let (topic, subscriber) = (vm.tag(a[0])?.name(), vm.callback(a[1]));
        let is_permanent = a[2] != Value::FALSE;
        Ok(Value::count(vm.system().directory.subscribe(
            vm.system(),
            topic,
            subscriber,
            is_permanent,
        ) as usize))
    }),
    leaf("__withdraw", 1, |vm, a| {
        let id = vm.small(a[0])? as u64;
        vm.system().directory.withdraw(vm.system(), id);
        Ok(Value::NIL)
    }),
    leaf("__online", 0, |vm, _| {
        let joined = vm.runtime.go_online();
        joined
            .map(|()| Value::NIL)
            .map_err(|reason| vm.raise(Builtin::IOProblem, format!("cannot go online: {reason}")))
    }),
    leaf("__offline", 0, |vm, _| {
        vm.runtime.network().inspect(|network| network.go_offline());
        Ok(Value::NIL)
    }),
    leaf("__startTimer", 2, |vm, a| {
        // NaN is no duration, so it means no delay.
        let seconds = vm.numeric(a[0])?.clamp(0.0, MAX_DELAY) / 1000.0;
        let delay = Duration::try_from_secs_f64(seconds).unwrap_or_default();
        match vm.system().start_timer(delay, vm.callback(a[1])) {
            Ok(key) => Ok(vm.heap.foreign(key)),
            Err(error) => {
                Err(vm.raise(Builtin::IOProblem, format!("cannot start the timer thread: {error}")))
            }
        }
    }),
    leaf("__stopTimer", 1, |vm, a| {
        vm.system().timers.cancel(*vm.foreign::<TimerKey>(&a[0])?);
        Ok(Value::NIL)
    }),
];

fn reference(vm: &mut Vm, value: Value) -> Result<Arc<Reference>, Throw> {
    value
        .as_far_reference()
        .map(|far| Arc::clone(&far))
        .ok_or_else(|| vm.mismatch("a far reference", value))
}

/// The cell that `value` points to, if that is in the actor's heap.
fn own_cell(value: Value) -> Option<Cell> {
    value.cell().filter(|cell| !cell.has(SHARED))
}

/// A packet with one value, such as a message or a service.
fn take_single(vm: &mut Vm, value: Value) -> Result<Packet, Throw> {
    let packet = take_packet(vm, value)?;
    if packet.roots().len() != 1 {
        return Err(vm.raise(Builtin::IllegalArgument, "this packet must hold one value"));
    }
    Ok(packet)
}

fn take_packet(vm: &mut Vm, value: Value) -> Result<Packet, Throw> {
    vm.foreign::<std::cell::Cell<Packet>>(&value).map(std::cell::Cell::take)
}

fn event(vm: &mut Vm, name: Value) -> Result<Event, Throw> {
    Ok(match vm.symbol(name)?.as_str() {
        "disconnected" => Event::Disconnected,
        "reconnected" => Event::Reconnected,
        _ => Event::TakenOffline,
    })
}

fn exported(vm: &mut Vm, object: Value) -> Result<Cell, Throw> {
    object.cell().filter(|cell| cell.has(EXPORTED)).ok_or_else(|| {
        let message =
            format!("{} is not online: no other actor has been given it", vm.describe(object));
        vm.raise(Builtin::IllegalOperation, message)
    })
}

/// `value` if it can be the place of a message. That is no root, and goes to other heaps as it is.
#[inline]
fn place(value: Value) -> Value {
    if value.as_small().is_some() { value } else { Value::NIL }
}

/// `__patch(holder, position, value)`: puts what a mirage resolved to in its place.
fn patch(vm: &mut Vm, a: &[Value]) -> Outcome {
    if let (Some(holder), Ok(position)) = (own_cell(a[0]), u32::try_from(vm.small(a[1])?))
        && let Some((cell, word)) = holder.replaceable_at(position)
    {
        if a[0].as_scope().is_some()
            && holder.locate(holder.shape().parent_location()) == (cell, word)
        {
            vm.set_parent(holder, a[2])?;
        } else {
            vm.heap.store(cell, word, a[2]);
        }
    }
    Ok(Value::NIL)
}

#[inline(always)]
fn enqueue(vm: &mut Vm, task: impl FnOnce() -> Task) -> Outcome {
    if vm.run.agenda.len() > vm.system().max_mailbox {
        return Err(too_many_turns(vm));
    }
    vm.run.agenda.push(task);
    Ok(Value::NIL)
}

#[cold]
fn too_many_turns(vm: &mut Vm) -> Throw {
    let megabytes = vm.max_heap >> 20;
    let message = format!("this actor's mailbox needs more than its {megabytes} MB of memory");
    vm.raise(Builtin::OutOfMemory, message)
}

/// `__sendQuickly(selector, arguments, annotations, receiver, sender, place)`: sends without a
/// message object, and answers `nil` or a future. It answers `false` instead if a mirror or an
/// annotation could tell the difference.
fn send_quickly(vm: &mut Vm, a: &[Value]) -> Outcome {
    let &[selector, arguments, annotations, receiver, sender, sent_at] = a else {
        return Ok(Value::FALSE);
    };
    if vm.globals[global::MIRROR] != Value::NIL
        || sender.shape().traits.mirage
        || receiver.intercepts_messages()
    {
        return Ok(Value::FALSE);
    }
    let (wants_future, is_one_way) = match annotations.as_tag() {
        _ if annotations == crate::object::heap::empty_table() => {
            (vm.globals[global::FUTURES_BY_DEFAULT] != Value::NIL, false)
        }
        Some(tag) if tag == Builtin::OneWayMessage.tag() => (false, true),
        None if annotations
            .shape()
            .newest()
            .is_some_and(|slot| slot.name == sym!("__makesFuture")) =>
        {
            (true, false)
        }
        _ => return Ok(Value::FALSE),
    };
    let (selector, roots) = (Some(vm.symbol(selector)?), vm.table(&arguments)?);
    let place = place(sent_at);
    let future = if wants_future { vm.heap.future() } else { Value::NIL };
    match receiver.as_far_reference() {
        Some(target) => {
            let mut letter =
                Letter { selector, packet: Packet::default(), place, reply: Reply::None };
            if !vm.pack_plainly(&mut letter.packet, roots) {
                return Ok(Value::FALSE);
            }
            if wants_future {
                letter.reply = Reply::Wanted(vm.callback(future));
            } else if is_one_way {
                letter.reply = Reply::Refused;
            }
            vm.transmit(&target, &mut letter, None)?;
        }
        None => {
            let place = vm.stamp(Step::Send, place);
            enqueue(vm, || Task::Near { receiver, selector, payload: arguments, place, future })?;
        }
    }
    Ok(future)
}

/// `__spawn(packet)`: a new actor. The packet holds its body's code and the variables that it uses.
fn spawn(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (packet, mut state) = (take_packet(vm, a[0])?, Box::<ActorState>::default());
    let handle = state.handles.add(Value::NIL);
    let actor = Actor::new(vm.system(), state);
    let behaviour = Reference::new(actor.clone(), handle, Value::NIL.shape());
    vm.system().note_reference(&behaviour);
    let own = behaviour.clone();
    let cause = vm.stamp(Step::Creation, Value::NIL);
    vm.system().timeline().inspect(|timeline| timeline.name(actor.id));
    let start = move |vm: &mut Vm, window: Window| {
        vm.adopt_creation(cause);
        vm.run_init(window)?;
        let (roots, mirages) = vm.unpack(packet);
        let operands = [roots, mirages, vm.heap.far_reference(own)];
        window.call(vm, kernel!("__startActor"), operands)
    };
    actor.post(Task::Run(Box::new(start)), Some(vm.worker));
    vm.limit_backlog();
    Ok(vm.heap.far_reference(behaviour))
}

/// `__runBehaviour(code, scope, reference)`: makes the object that `reference` designates.
fn run_behaviour(vm: &mut Vm, window: Window) -> Outcome {
    let [code, scope, own] = window.take();
    let (code, own) = (vm.code(code)?.variant(Variant::Actor), reference(vm, own)?);
    let scope = if scope == Value::NIL { Value::ROOT } else { vm.scope(scope)? };
    if !scope.is_scope_for(code.function.outer) {
        return Err(vm.mismatch("the variables that this actor copies", scope));
    }
    if vm.designated(&own) != Some(Value::NIL) {
        return Err(vm.raise(Builtin::IllegalOperation, "this reference already has an object"));
    }
    let behaviour = vm.heap.plain_object(code.function.object_layout(builtins::get()), scope);
    vm.register_export(behaviour, &own);
    vm.globals[global::BEHAVIOUR] = behaviour.into();
    drop(own);
    window.with([]).enter(vm, code, scope, behaviour.into())
}
