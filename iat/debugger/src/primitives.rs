//! What `kernel.at` asks of the session. Each takes the number of its actor's thread first.

use frontend::{Source, Span};
use runtime::builtins::{Extension, Native, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::value::Value;
use runtime::vm::Vm;
use serde_json::{Value as Json, json};

use crate::breakpoints::ExceptionFilter;
use crate::messages::{command_of, number_in, response};
use crate::session::{NEWS, SESSION, Stop, tell};
use crate::stepping::{Departure, Point, Progress};

/// How many of the turns in a mailbox are shown, and how many children of a value at a time.
const MAX_SHOWN: usize = 1000;

/// With it in the root, users' code is lowered so that it can be debugged.
pub const EXTENSION: Extension =
    Extension { functions: FUNCTIONS, kernel: &[("debugger.at", include_str!("kernel.at"))] };

static FUNCTIONS: &[Native] = &[
    leaf("__newThread", 0, |vm, _| {
        let name = vm.actor_name();
        let name = name
            .strip_prefix('0')
            .map_or_else(|| format!("actor {name}"), |vm| format!("main actor{vm}"));
        Ok(Value::count(SESSION.lock().add_thread(name, vm.current_actor()) as usize))
    }),
    leaf("__reasonToStop", 5, reason_to_stop),
    leaf("__stopsAtException", 2, |_, a| {
        let filter =
            if a[1] == Value::TRUE { ExceptionFilter::Uncaught } else { ExceptionFilter::Raised };
        Ok(SESSION.lock().breakpoints.exceptions.contains(&filter).into())
    }),
    leaf("__announceStop", 5, announce_stop),
    leaf("__nextOrder", 1, next_order),
    leaf("__answerOrder", 3, answer_order),
    leaf("__listTurns", 0, |vm, _| {
        let turns = vm.waiting_turns(MAX_SHOWN).into_iter();
        let texts = turns.map(|(name, send)| {
            send.map_or_else(|| name.clone(), |send| format!("{name}, sent at {send}"))
        });
        let texts = Vec::from_iter(texts.map(|text| vm.heap.text(&text)));
        Ok(vm.heap.table(&texts))
    }),
];

fn span_at(place: Value) -> Option<Span> {
    let place = u64::try_from(place.as_small()?).ok()?;
    Some(Span {
        source: Source::from_id((place >> 32) as u32)?,
        start: place as u32,
        end: place as u32,
    })
}

/// `__reasonToStop(thread, place, line, depth, startsTurn)`: `nil`, or `[reason, condition]`.
fn reason_to_stop(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (id, Some(span)) = (vm.small(a[0])? as u64, span_at(a[1])) else { return Ok(Value::NIL) };
    let point = Point {
        source: span.source,
        line: vm.small(a[2])? as u32,
        depth: vm.small(a[3])?,
        starts_turn: a[4] == Value::TRUE,
    };
    let mut session = SESSION.lock();
    let mut reason = None;
    if let Some((stepper, _)) = session
        .following
        .take_if(|(_, departure)| point.starts_turn && departure.has_led_to_turn(vm))
    {
        session.threads.entry(stepper).and_modify(|thread| thread.step = None);
        reason = Some("step");
    }
    if let Some(thread) = session.threads.get_mut(&id) {
        match thread.step.map(|step| step.progress(point, vm)) {
            Some(Progress::Ends(own)) => reason = Some(own),
            Some(Progress::FollowsMessage) => thread.step = None,
            Some(Progress::GoesOn) | None => {}
        }
    }
    let (reason, condition) = match (reason, session.breakpoints.at(point.source, point.line)) {
        (Some(reason), _) => (reason, None),
        (None, Some(condition)) => ("breakpoint", condition),
        (None, None) => return Ok(Value::NIL),
    };
    let parts =
        [vm.heap.text(reason), condition.map_or(Value::NIL, |condition| vm.heap.text(&condition))];
    Ok(vm.heap.table(&parts))
}

/// `__announceStop(thread, reason, exception, depth, frames)`, where each frame is `[name, place]`.
fn announce_stop(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (id, reason, exception) =
        (vm.small(a[0])? as u64, vm.text(&a[1])?, vm.heap.read_text(&a[2]));
    let mut session = SESSION.lock();
    let (mut frames, mut innermost) = (Vec::new(), None);
    for (own, frame) in (1..).zip(vm.table(&a[4])?) {
        let [name, place] = vm.table(frame)? else {
            return Err(vm.mismatch("a name and a place", *frame));
        };
        innermost = innermost.or(span_at(*place));
        frames.push(session.frame(id, own, vm.text(name)?, span_at(*place)));
    }
    for lead in vm.leads() {
        frames.push(session.frame(id, 0, &lead.text, lead.send));
    }
    let span = innermost.unwrap_or(Span::NONE);
    let point = Point {
        source: span.source,
        line: span.line_column().0,
        depth: vm.small(a[3])?,
        starts_turn: false,
    };
    let departure = Departure { point, newest_lead: vm.newest_lead() };
    session.announce(
        id,
        reason,
        Stop {
            departure,
            frames,
            exception: exception.map(String::from),
            orders: Default::default(),
        },
    );
    Ok(Value::NIL)
}

/// `__nextOrder(thread)`: waits, and answers `[command, number, expression, start, count, request]`, or
/// `nil` when the actor may go on.
fn next_order(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (id, mut session) = (vm.small(a[0])? as u64, SESSION.lock());
    let (request, own) = loop {
        match session.stop_of(id).map(|stop| stop.orders.pop_front()) {
            Ok(Some(order)) => break order,
            Ok(None) => NEWS.wait(&mut session),
            Err(_) => return Ok(Value::NIL),
        }
    };
    let limited = |name, limit: u64| {
        number_in(&request, name)
            .ok()
            .filter(|number| *number > 0)
            .map(|number| number.min(limit) as usize)
    };
    let wants_names_only = request["arguments"]["filter"] == "named";
    let count =
        if wants_names_only { 0 } else { limited("count", MAX_SHOWN as u64).unwrap_or(MAX_SHOWN) };
    let parts = [
        vm.heap.text(command_of(&request)),
        Value::count(own),
        vm.heap.text(request["arguments"]["expression"].as_str().unwrap_or_default()),
        Value::count(limited("start", u32::MAX.into()).unwrap_or(0)),
        Value::count(count),
        vm.heap.foreign(request),
    ];
    Ok(vm.heap.table(&parts))
}

/// `__answerOrder(thread, request, rows)`. A row is `[name, text, number, length]`, where the number is 0
/// for a value without children. A text in place of the rows is an error.
fn answer_order(vm: &mut Vm, a: &[Value]) -> Outcome {
    let (id, request) = (vm.small(a[0])? as u64, vm.foreign::<Json>(&a[1])?);
    if let Some(problem) = vm.heap.read_text(&a[2]) {
        tell(&response(request, Err(problem.into())));
        return Ok(Value::NIL);
    }
    let rows =
        vm.table(&a[2])?.iter().map(|row| variable(vm, id, row)).collect::<Result<Vec<_>, _>>()?;
    let with_member = |row: &Json, member: &str, value: Json| {
        let mut row = row.clone();
        row[member] = value;
        row
    };
    let body = match (command_of(request), rows.first()) {
        ("scopes", _) => {
            json!({ "scopes": Json::from_iter(rows.iter().map(|row| with_member(row, "expensive", false.into()))) })
        }
        ("evaluate", Some(row)) => with_member(row, "result", row["value"].clone()),
        _ => json!({ "variables": rows }),
    };
    tell(&response(request, Ok(body)));
    Ok(Value::NIL)
}

fn variable(vm: &mut Vm, thread: u64, row: &Value) -> Result<Json, Throw> {
    let [name, text, own, length] = vm.table(row)? else { return Err(vm.mismatch("a row", *row)) };
    let (own, length) = (vm.small(*own)? as usize, vm.small(*length)?);
    let reference = if own == 0 { 0 } else { SESSION.lock().handle(thread, own) };
    let mut variable =
        json!({ "name": vm.text(name)?, "value": vm.text(text)?, "variablesReference": reference });
    if length > 0 {
        variable["indexedVariables"] = length.into();
    }
    Ok(variable)
}
