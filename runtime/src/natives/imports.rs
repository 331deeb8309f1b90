//! `import`, when no slot is special and none conflicts. The kernel does the other cases.
//!
//! What such an import comes to depends only on shapes and names, so each worker keeps its plans.

use std::rc::Rc;

use frontend::Symbol;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::contract::{Declaration, leaf};
use crate::object::shape::{Location, Naming, Shape, ShapeId, SlotKind};
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many plans are kept for one pair of shapes. They differ in parents, aliases or exclusions.
const MAX_PLANS: usize = 8;
/// The most objects in the chain of a source. The kernel imports from a longer one.
const MAX_SOURCES: usize = 16;

pub(super) static FUNCTIONS: &[Declaration] = &[leaf("__importPlainly", 4, |vm, a| {
    Ok(import_plainly(vm, a[0], a[1], a[2], a[3]).is_some().into())
})];

/// The plans that a worker has made, by the shapes of the importer and of the source.
pub(crate) type Imports = FxHashMap<(ShapeId, ShapeId), Vec<Rc<Plan>>>;

/// The source and its parents.
type Sources = SmallVec<[Value; 4]>;

/// The aliases and exclusions of an import.
#[derive(PartialEq)]
struct Changes {
    /// Each old name, with its new one.
    aliases: SmallVec<[(Symbol, Symbol); 4]>,
    excluded: SmallVec<[Symbol; 4]>,
}

pub(crate) struct Plan {
    sources: Vec<ShapeId>,
    changes: Changes,
    steps: Vec<Step>,
}

/// One slot that is added.
struct Step {
    /// The importer's shape with that slot.
    shape: &'static Shape,
    /// For a field, which of the sources has its value, and where.
    field: Option<(usize, Location)>,
}

impl Changes {
    fn read(aliases: Value, excluded: Value) -> Option<Changes> {
        let mut changes = Changes { aliases: SmallVec::new(), excluded: SmallVec::new() };
        for pair in aliases.as_table()? {
            let [old, new] = pair.as_table()? else { return None };
            changes.aliases.push((old.as_symbol()?, new.as_symbol()?));
        }
        for name in excluded.as_table()? {
            changes.excluded.push(name.as_symbol()?);
        }
        Some(changes)
    }
}

fn is_plain(shape: &Shape) -> bool {
    shape.is_object() && !shape.traits.mirage && !shape.has_dictionary && !shape.is_root()
}

fn sources_from(source: Value) -> Option<Sources> {
    let mut sources = Sources::new();
    let mut next = source;
    while next != Value::NIL {
        if sources.len() == MAX_SOURCES {
            return None;
        }
        sources.push(next);
        next = next.parent();
    }
    Some(sources)
}

/// Answers nothing, and changes nothing, if the import is not plain.
fn import_plainly(
    vm: &mut Vm,
    scope: Value,
    source: Value,
    aliases: Value,
    excluded: Value,
) -> Option<()> {
    let importer = scope.cell()?;
    let sources = sources_from(source)?;
    let changes = Changes::read(aliases, excluded)?;
    let key = (importer.shape_id(), source.shape_id());
    let fits = |plan: &&Rc<Plan>| {
        let shapes = sources.iter().map(|source| source.shape_id());
        plan.changes == changes && shapes.eq(plan.sources.iter().copied())
    };
    let plan = match vm.imports.get(&key).and_then(|plans| plans.iter().find(fits)) {
        Some(known) => known.clone(),
        None => {
            let plan = Rc::new(Plan::make(importer.shape(), &sources, changes)?);
            let plans = vm.imports.entry(key).or_default();
            if plans.len() == MAX_PLANS {
                plans.swap_remove(fastrand::usize(..MAX_PLANS));
            }
            plans.push(plan.clone());
            plan
        }
    };
    if let Some(last) = plan.steps.last() {
        vm.heap.reserve_overflow(importer, last.shape.overflow);
    }
    for Step { shape, field } in &plan.steps {
        let value = match *field {
            Some((holder, at)) => sources[holder].cell()?.read(at),
            None => source,
        };
        vm.heap.forget_shortcuts(scope, shape.newest()?.name);
        vm.heap.grow_within(importer, shape, value);
    }
    Some(())
}

impl Plan {
    fn make(importer: &'static Shape, sources: &[Value], changes: Changes) -> Option<Plan> {
        if !is_plain(importer) || !sources.iter().all(|source| is_plain(source.shape())) {
            return None;
        }
        let renamed: FxHashMap<Symbol, Symbol> = changes.aliases.iter().copied().collect();
        let excluded: FxHashSet<Symbol> = changes.excluded.iter().copied().collect();
        let mut seen = FxHashSet::default();
        let mut shape = importer;
        let mut steps = Vec::new();
        for (holder, source) in sources.iter().enumerate() {
            for name in source.slot_names() {
                let is_nearest = seen.insert(name);
                if !is_nearest || matches!(name.as_str(), "super" | "~") || excluded.contains(&name)
                {
                    continue;
                }
                let (slot, _) = source.slot(name)?;
                let (kind, field) = match slot.kind {
                    SlotKind::Field => (SlotKind::Field, Some((holder, slot.location))),
                    SlotKind::Method(_) | SlotKind::External(_) | SlotKind::Delegate(_) => {
                        (SlotKind::Delegate(name), None)
                    }
                    _ => return None,
                };
                let target = renamed.get(&name).copied().unwrap_or(name);
                let is_computed = source.shape().computed > 0 || target.is_transient();
                let naming = if is_computed { Naming::Computed } else { Naming::Written };
                importer.layout?.disturb(target);
                shape = shape.with(target, kind, naming)?;
                steps.push(Step { shape, field });
            }
        }
        let are_all_known = renamed.keys().chain(&excluded).all(|name| seen.contains(name));
        let sources = sources.iter().map(|source| source.shape_id()).collect();
        are_all_known.then_some(Plan { sources, changes, steps })
    }
}
