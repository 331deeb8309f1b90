//! Loops, and the plans by which they are built.
//!
//! The start of a loop must be built before its body, yet what is true there depends on what the
//! body changes. So the builder guesses that nothing changes, builds the body, and compares each
//! path that comes back with the start. Whatever differs goes into the loop's [`Plan`], and the
//! whole function is built again:
//!
//! ```text
//!   i := 0; while: { i < n } do: { i := i + 1 }
//!
//!   pass 1   i is the constant 0, and comes back as 1    the plan: i changes, and is an integer
//!   pass 2   i is a parameter, and comes back as i + 1   nothing contradicts the plan
//! ```
//!
//! A plan only ever gets weaker, so the passes end.
//!
//! There is no pass that moves invariant code out of a loop. The first iteration of a small loop
//! is *peeled* off in its place. The guards and loads in that copy are then known when the loop
//! proper starts, and stay known unless the plan says that the body undoes them.

use std::mem::{replace, take};

use ir::bytecode::Pc;
use ir::ssa::{Id, Instruction, Storage, Terminator, Type};
use runtime::shape::ShapeId;
use runtime::value::raw::Value;
use rustc_hash::{FxHashMap, FxHashSet};

use super::cells::{Allocation, Class, Known};
use super::exits::Moment;
use super::facts::{Range, is_changeable};
use super::{Builder, Done, Flow, Key, State};

/// The most instructions in a loop whose first iteration is peeled off.
const MAX_PEELED: usize = 700;
/// After this many failures at a loop, its variables are not expected to start as the numbers that
/// they become.
const MAX_ENTRY_FAILURES: u8 = 2;

/// What earlier passes have found out about one loop.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Plan {
    /// What changes, and the type that holds all its values.
    variables: FxHashMap<Variable, Type>,
    /// The integers among those that may become smaller than they are on entry.
    falling: FxHashSet<Variable>,
    /// The births of the cells that must be real before the loop.
    escaping: FxHashSet<Key>,
    /// What the body stores into.
    clobbered: FxHashSet<Class>,
    /// Those among them that cannot be [carried](Carried).
    uncarried: FxHashSet<Class>,
    /// Whether the body forgets shapes.
    reshapes: bool,
    peeling: Peeling,
}

/// Whether the first iteration is built separately. It changes only in the order given here.
#[derive(Clone, Copy, Default, PartialEq)]
enum Peeling {
    /// No pass has built the loop yet.
    #[default]
    Undecided,
    Peeled,
    /// Not worth it: the loop is large, or has a call or a loop inside, which costs far more.
    Whole,
}

/// Something that can change from one iteration to the next.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Variable {
    Register(usize),
    /// A field of the virtual cell with this birth.
    Field(Key, usize),
}

/// A variable and its value, in the pass that is under way.
#[derive(Clone, Copy)]
struct Binding {
    variable: Variable,
    /// The virtual cell, for a field.
    cell: Option<Id>,
    value: Id,
}

/// A field that the body stores into, but that holds a known number or boolean of one type whenever an
/// iteration ends. That goes on to the next in a parameter, and so need not be loaded and tested again.
#[derive(Clone, Copy)]
struct Carried {
    storage: Storage,
    class: Class,
    parameter: Id,
}

/// The parameters of a loop's block, in their order.
struct Parameters {
    variables: Vec<Binding>,
    fields: Vec<Carried>,
}

/// The instructions of a loop.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// Its `Loop` instruction.
    pub header: Pc,
    /// The instruction after its last.
    pub end: Pc,
}

impl Builder<'_> {
    /// Builds the loop that the current instruction starts, and decides on peeling it next time.
    pub(super) fn whole_loop(&mut self, extent: Extent) -> Done {
        let key = Key::of((self.activation().copy, extent.header));
        let peeling = self.plan_mut(key).peeling;
        let instructions_before = self.graph.instructions.len();
        let calls_before = self.calls;
        let loops_before = self.loops;

        // A loop that no path can enter has no body to build, so a dead end needs no handling.
        let copies = if peeling == Peeling::Peeled {
            let paths = self.iteration(extent, Key::of((key, "first")));
            if !paths.is_empty() {
                self.state = self.merge(paths);
                _ = self.planned_loop(extent, Key::of((key, "rest")));
            }
            2
        } else {
            _ = self.planned_loop(extent, key);
            1
        };

        let size = (self.graph.instructions.len() - instructions_before) / copies;
        let is_simple = self.calls == calls_before && self.loops == loops_before;
        let deserves_peeling = is_simple && size <= MAX_PEELED && peeling != Peeling::Whole;
        self.plan_mut(key).peeling =
            if deserves_peeling { Peeling::Peeled } else { Peeling::Whole };
        self.unsettled |= deserves_peeling != (peeling == Peeling::Peeled);
        self.loops += 1;
        Done
    }

    fn plan_mut(&mut self, key: Key) -> &mut Plan {
        self.retained.plans.entry(key).or_default()
    }

    /// Runs the body of a loop once, and answers the paths that come back to its start.
    fn iteration(&mut self, Extent { header, end }: Extent, copy: Key) -> Vec<State> {
        let outer = replace(&mut self.activation_mut().copy, copy);
        self.goto(header + 1);
        self.loop_depth += 1;
        self.sweep(header + 1..end);
        self.loop_depth -= 1;
        let activation = self.activation_mut();
        activation.copy = outer;
        activation.pc = header;
        activation.pending.remove(&header).unwrap_or_default()
    }

    /// Builds a loop as its plan says, and corrects the plan where the body contradicts it.
    fn planned_loop(&mut self, extent: Extent, key: Key) -> Flow<Done> {
        let mut plan = self.plan_mut(key).clone();
        let parameters = self.enter_loop(&mut plan, key)?;
        let bindings = self.bindings();
        let start = self.state.clone();
        let thrown = self.constant(Value::THROWN);
        let exit = self.exit(Moment::Before, Some(thrown));
        self.emit(Instruction::Poll { exit }, Type::Raw);
        for path in self.iteration(extent, key) {
            self.state = path;
            self.jump_back(&mut plan, &start, &parameters);
            self.note_variables(&mut plan, &bindings);
            self.note_effects(&mut plan, &start);
        }
        self.retained.plans.insert(key, plan);
        Ok(Done)
    }

    /// Starts the block of a loop, without the facts that the body ends. Answers its parameters.
    fn enter_loop(&mut self, plan: &mut Plan, key: Key) -> Flow<Parameters> {
        while let Some(cell) = self.next_escaping_cell(plan) {
            self.materialize(cell);
        }
        let mut parameters = Vec::new();
        let mut arguments = Vec::new();
        let mut lower_bounds = Vec::new();
        for binding @ Binding { variable, value, .. } in self.bindings() {
            let Some(&planned) = plan.variables.get(&variable) else { continue };
            let kind = self.type_on_entry(value, planned)?;
            if kind != planned {
                plan.variables.insert(variable, kind);
                // A later variable may yet end the path, and then `plan` is dropped.
                self.plan_mut(key).variables.insert(variable, kind);
            }
            let parameter = self.graph.define(Instruction::Parameter, kind);
            let lowest = self.range_of(value).low;
            if kind == Type::Integer && !plan.falling.contains(&variable) && lowest >= 0 {
                // The checks that a lower bound removes ask only for 0 or for 1.
                lower_bounds.push((parameter, lowest.min(1)));
            }
            arguments.push(self.convert(value, kind));
            parameters.push(Binding { value: parameter, ..binding });
        }

        let fields = self.carry_fields(plan, &mut arguments);
        let block = self.graph.block();
        self.terminate(Terminator::Jump(block, arguments));
        self.state.block = block;
        self.state.checkpoint = None;
        for parameter in &parameters {
            self.graph[block].parameters.push(parameter.value);
            self.bind(*parameter);
        }
        for (parameter, lowest) in lower_bounds {
            self.narrow(parameter, Range::at_least(lowest));
        }
        self.state.memory.retain(|_, known| !plan.clobbered.contains(&known.class));
        for &Carried { storage, class, parameter } in &fields {
            self.graph[block].parameters.push(parameter);
            self.state.memory.insert(storage, Known { value: parameter, class });
        }
        if plan.reshapes {
            self.forget_shapes();
        }
        Ok(Parameters { variables: parameters, fields })
    }

    /// The fields that a loop that starts here carries. It adds their first values to `arguments`.
    fn carry_fields(&mut self, plan: &Plan, arguments: &mut Vec<Id>) -> Vec<Carried> {
        let mut fields = Vec::new();
        for (storage, Known { value, class }) in self.state.memory.clone() {
            let kind = self.natural_type(value);
            let is_unboxed = matches!(kind, Type::Integer | Type::Fraction | Type::Boolean);
            let is_changing_field =
                matches!(class, Class::Field(_)) && plan.clobbered.contains(&class);
            if is_unboxed && is_changing_field && !plan.uncarried.contains(&class) {
                arguments.push(self.convert(value, kind));
                let parameter = self.graph.define(Instruction::Parameter, kind);
                fields.push(Carried { storage, class, parameter });
            }
        }
        fields
    }

    /// What the current path knows `storage` to hold, if that has the natural type `kind`.
    fn stored_as(&self, storage: Storage, kind: Type) -> Option<Id> {
        let value = self.state.memory.get(&storage)?.value;
        (self.natural_type(value) == kind).then_some(value)
    }

    /// A virtual cell that the body makes real, or that a changing variable starts with.
    fn next_escaping_cell(&mut self, plan: &Plan) -> Option<Id> {
        let mut changing = self.bindings();
        changing.retain(|binding| plan.variables.contains_key(&binding.variable));
        let cells = self.reachable_virtual_cells();
        let must_be_real = |id: &Id| {
            self.virtual_cell(*id).is_some_and(|cell| plan.escaping.contains(&cell.birth))
                || changing.iter().any(|binding| binding.value == *id)
        };
        cells.into_iter().filter(must_be_real).min()
    }

    /// The type of a parameter that starts as `value` and goes on as the `planned` type.
    fn type_on_entry(&mut self, value: Id, planned: Type) -> Flow<Type> {
        if self.shape_of(value).is_none() && self.failures() < MAX_ENTRY_FAILURES {
            match planned {
                Type::Integer => self.check_shape(value, ShapeId::INTEGER)?,
                Type::Fraction => self.check_shape(value, ShapeId::FRACTION)?,
                Type::Boolean | Type::Value | Type::Raw => {}
            }
        }
        Ok(if self.natural_type(value) == planned { planned } else { Type::Value })
    }

    /// Ends the current path at the start of the loop, and notes where a parameter is too narrow.
    fn jump_back(&mut self, plan: &mut Plan, start: &State, parameters: &Parameters) {
        let mut arguments = Vec::new();
        for parameter in &parameters.variables {
            let value = self.current_value(parameter).unwrap_or(parameter.value);
            let mut kind = self.graph.kind(parameter.value);
            let promised = start.facts.get(&parameter.value).and_then(|facts| facts.range);
            if kind != Type::Value && kind != self.natural_type(value) {
                kind = Type::Value;
                plan.variables.insert(parameter.variable, kind);
                self.unsettled = true;
            } else if promised.is_some_and(|promised| self.range_of(value).low < promised.low) {
                self.unsettled |= plan.falling.insert(parameter.variable);
            }
            arguments.push(self.convert(value, kind));
        }
        for &Carried { storage, class, parameter } in &parameters.fields {
            let kind = self.graph.kind(parameter);
            let value = self.stored_as(storage, kind);
            if value.is_none() {
                plan.uncarried.insert(class);
                self.unsettled = true;
            }
            arguments.push(self.convert(value.unwrap_or(parameter), kind));
        }
        self.terminate(Terminator::Jump(start.block, arguments));
    }

    /// Adds to `plan` the variables that the current path has changed since the loop's start.
    fn note_variables(&mut self, plan: &mut Plan, at_start: &[Binding]) {
        for binding in at_start {
            if let Some(value) = self.current_value(binding)
                && value != binding.value
                && !plan.variables.contains_key(&binding.variable)
            {
                plan.variables.insert(binding.variable, self.natural_type(value));
                self.unsettled = true;
            }
        }
    }

    /// Adds to `plan` what was known about cells at `start`, and is not on the current path.
    fn note_effects(&mut self, plan: &mut Plan, start: &State) {
        for (id, before) in &start.allocations {
            if let Allocation::Virtual(before) = before
                && let Some(after) = self.state.allocations.get(id)
                && !matches!(after, Allocation::Virtual(after) if after.shape == before.shape)
            {
                self.unsettled |= plan.escaping.insert(before.birth);
            }
        }
        for (storage, before) in &start.memory {
            if before.class != Class::Fixed && self.state.memory.get(storage) != Some(before) {
                self.unsettled |= plan.clobbered.insert(before.class);
                if self.stored_as(*storage, self.natural_type(before.value)).is_none() {
                    plan.uncarried.insert(before.class);
                }
            }
        }
        let has_lost_shape = start.facts.iter().any(|(id, before)| {
            let after = self.state.facts.get(id).and_then(|after| after.shape);
            before.shape.is_some_and(is_changeable) && after != before.shape
        });
        if has_lost_shape && !plan.reshapes {
            plan.reshapes = true;
            self.unsettled = true;
        }
    }

    /// Everything that could change in a loop that starts here.
    fn bindings(&mut self) -> Vec<Binding> {
        let mut bindings = Vec::new();
        for register in self.registers_in_use() {
            let value = self.state.registers[register];
            bindings.push(Binding { variable: Variable::Register(register), cell: None, value });
        }
        for id in self.reachable_virtual_cells() {
            let Some(cell) = self.virtual_cell(id) else { continue };
            for (index, &value) in cell.fields.iter().enumerate() {
                let variable = Variable::Field(cell.birth, index);
                bindings.push(Binding { variable, cell: Some(id), value });
            }
        }
        bindings
    }

    /// Forgets the allocations that nothing refers to, and answers the virtual ones among the rest.
    fn reachable_virtual_cells(&mut self) -> Vec<Id> {
        let mut pending = self.outer_values();
        for register in self.registers_in_use() {
            pending.push(self.state.registers[register]);
        }
        let mut unreached = take(&mut self.state.allocations);
        let mut cells = Vec::new();
        while let Some(id) = pending.pop() {
            let Some(allocation) = unreached.remove(&id) else { continue };
            if let Allocation::Virtual(cell) = &allocation {
                pending.extend(&cell.fields);
                cells.push(id);
            }
            self.state.allocations.insert(id, allocation);
        }
        cells
    }

    /// What the variable of `binding` holds now, unless its cell has become real.
    fn current_value(&self, binding: &Binding) -> Option<Id> {
        match binding.variable {
            Variable::Register(register) => Some(self.state.registers[register]),
            Variable::Field(_, index) => Some(self.virtual_cell(binding.cell?)?.fields[index]),
        }
    }

    fn bind(&mut self, Binding { variable, cell, value }: Binding) {
        match variable {
            Variable::Register(register) => self.state.registers[register] = value,
            Variable::Field(_, index) => {
                if let Some(cell) = cell.and_then(|cell| self.virtual_mut(cell)) {
                    cell.fields[index] = value;
                }
            }
        }
    }
}
