//! The primitives below `/.at.unit.simulation`. The world runs within the turn of its script.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use runtime::builtins::{Extension, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::simulation::{Blueprint, Program};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use runtime::{Report, Runtime};

use crate::faults::Change;
use crate::machine::Launch;
use crate::plan::{Plan, dice};
use crate::shrink::Shrinker;
use crate::world::{Bounds, Manner, Progress, World, placeless};

/// The longest that a script can let pass, in milliseconds: a century.
const MAX_TIME: f64 = 100.0 * 365.0 * 86_400_000.0;

/// A world, until its script has ended it.
struct Scripted(Mutex<Option<World>>);

/// What lets programs script simulations.
pub const EXTENSION: Extension = Extension { functions: FUNCTIONS, kernel: &[] };

static FUNCTIONS: &[runtime::builtins::Native] = &[
    leaf("__worldNew", 4, new_world),
    leaf("__worldStart", 5, |vm, a| with_world(vm, a, start)),
    leaf("__worldChange", 4, |vm, a| with_world(vm, a, change)),
    leaf("__worldRun", 3, |vm, a| with_world(vm, a, run)),
    leaf("__worldAsk", 3, |vm, a| with_world(vm, a, ask)),
    // `(world, vm, line)`
    leaf("__worldType", 3, |vm, a| {
        with_world(vm, a, |vm, world, a| {
            let line = if a[2] == Value::NIL { None } else { Some(vm.text(&a[2])?) };
            Ok(world.give_line(number_in(vm, world, a[1])?, line).into())
        })
    }),
    // `(world, vm)`: `[isRunning, output]`.
    leaf("__worldLook", 2, |vm, a| {
        with_world(vm, a, |vm, world, a| {
            let machine = &world.machines[number_in(vm, world, a[1])?];
            let parts = [machine.vm.is_some().into(), vm.heap.text(&machine.output.lock())];
            Ok(vm.heap.table(&parts))
        })
    }),
    leaf("__worldTime", 1, |vm, a| {
        with_world(vm, a, |vm, world, _| Ok(vm.heap.integer(world.now().as_millis())))
    }),
    // `(seed, count)`: a fraction below 1.
    leaf("__worldRandom", 2, |vm, a| {
        let numbers = [vm.small(a[0])? as u64, vm.small(a[1])? as u64];
        Ok(vm.heap.fraction(dice(&numbers).f64()))
    }),
    leaf("__worldEnd", 2, end),
    leaf("__shrinkerNew", 1, |vm, a| {
        let failing = parsed(vm, a[0])?.unwrap_or_default();
        Ok(vm.heap.foreign(Mutex::new(Shrinker::new(&failing))))
    }),
    leaf("__shrinkerCandidate", 1, |vm, a| {
        let candidate = vm.foreign::<Mutex<Shrinker>>(&a[0])?.lock().candidate();
        Ok(candidate.map_or(Value::NIL, |candidate| vm.heap.text(&candidate.to_string())))
    }),
    // `(shrinker, disturbances)`, which are `nil` unless the candidate has failed.
    leaf("__shrinkerNote", 2, |vm, a| {
        let failing = parsed(vm, a[1])?;
        vm.foreign::<Mutex<Shrinker>>(&a[0])?.lock().note(failing.as_ref());
        Ok(Value::NIL)
    }),
];

/// What a text spells, or nothing for `nil`.
fn parsed<T: std::str::FromStr<Err = String>>(
    vm: &mut Vm,
    text: Value,
) -> Result<Option<T>, Throw> {
    if text == Value::NIL {
        return Ok(None);
    }
    let parsed = vm.text(&text)?.parse();
    parsed.map(Some).map_err(|problem| vm.raise(Builtin::IllegalArgument, problem))
}

/// `__worldNew(seed, faults, only, keepsJournal)`.
fn new_world(vm: &mut Vm, a: &[Value]) -> Outcome {
    let seed = vm.small(a[0])? as u64;
    let plan =
        Plan { seed, faults: parsed(vm, a[1])?.unwrap_or_default(), only: parsed(vm, a[2])? };
    let manner =
        Manner { keeps_journal: a[3] == Value::TRUE, keeps_idle_vms: true, ..Manner::default() };
    let world = World::new(Arc::new(Blueprint::like(vm.runtime())), plan, manner);
    Ok(vm.heap.foreign(Scripted(Mutex::new(Some(world)))))
}

fn with_world(
    vm: &mut Vm,
    a: &[Value],
    body: impl FnOnce(&mut Vm, &mut World, &[Value]) -> Outcome,
) -> Outcome {
    match &mut *vm.foreign::<Scripted>(&a[0])?.0.lock() {
        Some(world) => body(vm, world, a),
        None => Err(vm.raise(Builtin::IllegalOperation, "this simulation has ended")),
    }
}

fn number_in(vm: &mut Vm, world: &World, number: Value) -> Result<usize, Throw> {
    let known = usize::try_from(vm.small(number)?).ok().filter(|own| *own < world.machines.len());
    known.ok_or_else(|| vm.mismatch("a VM of this simulation", number))
}

fn raise_report(vm: &mut Vm, report: &Report) -> Throw {
    vm.raise(Builtin::IllegalOperation, report.to_string())
}

/// `__worldStart(world, name, program, arguments, script)`. The program is a path, or a tree and its
/// arguments. The script's block says which folder those are in.
fn start(vm: &mut Vm, world: &mut World, a: &[Value]) -> Outcome {
    let script = a[4].defined_at().map(|span| span.source.name());
    let script = script.and_then(|name| std::path::absolute(&*name).ok());
    let mut folder = script.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).to_owned();
    let program = match vm.heap.read_text(&a[2]) {
        Some(path) => {
            let path = folder.join(path);
            let source =
                Runtime::read_source(&path).map_err(|why| vm.raise(Builtin::IOProblem, why))?;
            folder = path.parent().map_or(folder, Path::to_owned);
            Program::Script(source, false)
        }
        None => Program::Block(vm.parcel(a[2])?),
    };
    let arguments = vm.table(&a[3])?.iter().map(|text| vm.text(text).map(String::from));
    let arguments = arguments.collect::<Result<_, _>>()?;
    let launch = Launch { name: vm.text(&a[1])?.into(), program, arguments, folder: Some(folder) };
    let number = world.launch(launch).map_err(|report| raise_report(vm, &report))?;
    Ok(vm.heap.integer(number))
}

/// `__worldChange(world, change, vm, other)`.
fn change(vm: &mut Vm, world: &mut World, a: &[Value]) -> Outcome {
    let change = vm.text(&a[1])?;
    if change == "calm" {
        world.calm_down();
        return Ok(Value::NIL);
    }
    let (own, other) = (number_in(vm, world, a[2])?, number_in(vm, world, a[3])?);
    match change {
        "cut" => world.apply(Change::Cut(vec![(own, other), (other, own)])),
        "cut one way" => world.apply(Change::Cut(vec![(own, other)])),
        "heal" => world.heal(&[(own, other), (other, own)]),
        "crash" => world.apply(Change::Crash(own)),
        "restart" => world.apply(Change::Restart(own)),
        _ => return Err(vm.mismatch("a change to a simulation", a[1])),
    }
    Ok(Value::NIL)
}

/// `__worldRun(world, limit, steps)`: takes up to so many steps before the time `limit`. It answers
/// "moved", "quiet", "late", or for a failure `[message, place]`.
fn run(vm: &mut Vm, world: &mut World, a: &[Value]) -> Outcome {
    let milliseconds = vm.numeric(a[1])?.clamp(0.0, MAX_TIME);
    let limit = Duration::try_from_secs_f64(milliseconds / 1000.0).unwrap_or_default();
    let mut progress = Progress::Moved;
    for _ in 0..vm.small(a[2])? {
        if world.turns >= Bounds::default().turns {
            world.fail(
                None,
                placeless(format!("the run has not ended after {} turns", world.turns)),
            );
        }
        if progress != Progress::Moved || world.failure.is_some() {
            break;
        }
        progress = world.step(limit);
    }
    if progress == Progress::Quiet {
        world.advance_to(limit);
    }
    let Some(failure) = &world.failure else {
        return Ok(vm.heap.text(match progress {
            Progress::Moved => "moved",
            Progress::Quiet => "quiet",
            Progress::OutOfTime => "late",
        }));
    };
    let name = failure.vm.map(|own| format!("in VM {}: ", world.machines[own].launch.name));
    let place =
        if failure.span.is_none() { String::new() } else { format!(" at {}", failure.span) };
    let message = format!("{}{}{place}", name.unwrap_or_default(), failure.message);
    let parts = [vm.heap.text(&message), vm.heap.text(&place)];
    Ok(vm.heap.table(&parts))
}

/// `__worldAsk(world, vm, block)`.
fn ask(vm: &mut Vm, world: &mut World, a: &[Value]) -> Outcome {
    let (number, block) = (number_in(vm, world, a[1])?, vm.parcel(a[2])?);
    match world.ask(number, block) {
        Some(Ok(answer)) => Ok(vm.open_parcel(answer)),
        Some(Err(report)) => Err(raise_report(vm, &report)),
        None => {
            let message = format!("VM {} is not running", world.machines[number].launch.name);
            Err(vm.raise(Builtin::IllegalOperation, message))
        }
    }
}

/// `__worldEnd(world, failure)`: `[disturbances, diagram]`. Without a journal there is no diagram.
fn end(vm: &mut Vm, a: &[Value]) -> Outcome {
    let Some(mut world) = vm.foreign::<Scripted>(&a[0])?.0.lock().take() else {
        return Ok(Value::NIL);
    };
    if let Some(message) = vm.heap.read_text(&a[1]) {
        world.fail(None, placeless(message.into()));
    }
    let title = format!("Seed {}", world.chance.seed());
    let diagram = world.take_journal().map(|journal| crate::diagram(&journal, &title));
    let parts = [
        vm.heap.text(&world.chance.applied.to_string()),
        diagram.map_or(Value::NIL, |page| vm.heap.text(&page)),
    ];
    Ok(vm.heap.table(&parts))
}
