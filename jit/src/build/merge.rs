//! Joining paths.
//!
//! A cell stays virtual past a join if it is virtual, with one shape, on every path. Otherwise it
//! is allocated at the end of each path where it is not yet. Whatever differs between the paths
//! becomes a parameter of the new block.

use std::mem::swap;
use std::rc::Rc;

use ir::bytecode::Op;
use ir::ssa::{BlockId, Condition, Id, Instruction, Storage, Terminator, Type, UnaryOp};
use runtime::shape::ShapeId;
use rustc_hash::FxHashSet;

use super::cells::{Allocation, Known, Virtual};
use super::exits::Moment;
use super::facts::{Facts, Pure, Range};
use super::flow::UNWINDING_REGISTERS;
use super::{Builder, State};

/// The paths of one join, and the block that they meet in.
struct Join {
    paths: Vec<State>,
    block: BlockId,
    parameters: Vec<Parameter>,
    /// Parameters that are numbers of either kind, each with one that has the same as an unboxed fraction.
    twins: Vec<(Id, Id)>,
}

struct Parameter {
    id: Id,
    /// Its value on each path, before any conversion.
    inputs: Vec<Id>,
    facts: Facts,
}

/// The value that all of `values` are, if they are one.
fn common<T: PartialEq + Copy>(values: &[T]) -> Option<T> {
    values.iter().all(|value| *value == values[0]).then(|| values[0])
}

fn register_on_each(paths: &[State], register: usize) -> Vec<Id> {
    paths.iter().map(|path| path.registers[register]).collect()
}

fn field_of_each(cells: &[Rc<Virtual>], index: usize) -> Vec<Id> {
    cells.iter().map(|cell| cell.fields[index]).collect()
}

/// The cells among `inputs` that are virtual on their own path.
fn virtual_on_each(paths: &[State], inputs: &[Id]) -> Vec<Rc<Virtual>> {
    paths.iter().zip(inputs).filter_map(|(path, id)| path.virtual_cell(*id).cloned()).collect()
}

impl Builder<'_> {
    /// Runs `action` at the end of `path`.
    fn on_path<T>(&mut self, path: &mut State, action: impl FnOnce(&mut Self) -> T) -> T {
        swap(&mut self.state, path);
        let result = action(self);
        swap(&mut self.state, path);
        result
    }

    /// Runs `action` at the end of each path, with that path's input.
    fn on_each<T>(
        &mut self,
        paths: &mut [State],
        inputs: &[Id],
        action: impl Fn(&mut Self, Id) -> T,
    ) -> Vec<T> {
        let pairs = paths.iter_mut().zip(inputs);
        pairs.map(|(path, id)| self.on_path(path, |this| action(this, *id))).collect()
    }

    /// The type of a block parameter that can hold `id` without boxing it.
    pub(super) fn natural_type(&self, id: Id) -> Type {
        match self.shape_of(id) {
            Some(ShapeId::INTEGER) => Type::Integer,
            Some(ShapeId::FRACTION) => Type::Fraction,
            Some(ShapeId::BOOLEAN) => Type::Boolean,
            _ if self.graph.kind(id) == Type::Raw => Type::Raw,
            _ => Type::Value,
        }
    }

    /// `id` in the representation `kind`, which is its natural one or `Value`.
    pub(super) fn convert(&mut self, id: Id, kind: Type) -> Id {
        match kind {
            Type::Fraction => self.unboxed_fraction(id),
            Type::Boolean if self.graph.kind(id) != kind => {
                let (condition, sense) = self.condition_of(id);
                self.truth(condition, sense)
            }
            Type::Value => self.boxed(id),
            Type::Boolean | Type::Integer | Type::Raw => id,
        }
    }

    /// The registers of the innermost function that matter at its current instruction.
    pub(super) fn registers_in_use(&self) -> Vec<usize> {
        let activation = self.activation();
        let count = activation.body.chunk.registers;
        let live = activation.liveness.before(activation.pc);
        let mut registers: Vec<usize> = (0..count).filter(|own| live.contains(*own)).collect();
        if let Op::Catch { .. } = self.op() {
            registers.extend(count..count + UNWINDING_REGISTERS);
        }
        registers
    }

    /// The registers of the functions that wait for the innermost.
    pub(super) fn outer_values(&self) -> Vec<Id> {
        (0..self.stack.len() - 1)
            .flat_map(|depth| self.live_registers(depth, Moment::After))
            .map(|(_, id)| id)
            .collect()
    }

    /// The join of `paths`, which have all reached the current instruction.
    pub(super) fn merge(&mut self, paths: Vec<State>) -> State {
        self.merge_with(paths, []).0
    }

    /// The same, along with some values that are in no register. Each has a real input for each path.
    pub(super) fn merge_with<const N: usize>(
        &mut self,
        mut paths: Vec<State>,
        values: [&[Id]; N],
    ) -> (State, [Id; N]) {
        if paths.len() == 1 {
            return (paths.remove(0), values.map(|inputs| inputs[0]));
        }
        let registers = self.registers_in_use();
        let allocations = loop {
            if let Some(allocations) = self.agree_on_allocations(&mut paths, &registers) {
                break allocations;
            }
        };
        let block = self.graph.block();
        self.graph[block].cold = paths.iter().all(|path| self.graph[path.block].cold);
        let mut merged = State { block, registers: paths[0].registers.clone(), ..State::default() };
        let mut join = Join { paths, block, parameters: Vec::new(), twins: Vec::new() };
        for register in registers {
            let inputs = register_on_each(&join.paths, register);
            merged.registers[register] = self.parameter(&mut join, &inputs);
        }
        for id in allocations {
            let allocation = self.merge_allocation(&mut join, id);
            merged.allocations.insert(id, allocation);
        }
        let values = values.map(|inputs| self.parameter(&mut join, inputs));
        self.merge_memory(&mut join, &mut merged);
        merge_knowledge(&join.paths, &mut merged);
        merged.facts.extend(join.parameters.iter().map(|own| (own.id, own.facts)));
        for &(number, fraction) in &join.twins {
            merged.truths.insert(Condition::Number(number), true);
            merged.results.insert(Pure::Unary(UnaryOp::NumberToFraction, number), fraction);
        }
        self.jump_to_join(join);
        (merged, values)
    }

    /// Ends each path with a jump that passes its inputs.
    fn jump_to_join(&mut self, mut join: Join) {
        for (index, path) in join.paths.iter_mut().enumerate() {
            self.on_path(path, |this| {
                let mut arguments = Vec::new();
                for parameter in &join.parameters {
                    let kind = this.graph.kind(parameter.id);
                    arguments.push(this.convert(parameter.inputs[index], kind));
                }
                this.terminate(Terminator::Jump(join.block, arguments));
            });
        }
    }

    /// The allocations that are still in use, or `None` after making some of them real.
    fn agree_on_allocations(
        &mut self,
        paths: &mut [State],
        registers: &[usize],
    ) -> Option<Vec<Id>> {
        // Each entry is one register or field, with its value on each path.
        let mut pending: Vec<Vec<Id>> =
            registers.iter().map(|register| register_on_each(paths, *register)).collect();
        pending.extend(self.outer_values().into_iter().map(|id| vec![id; paths.len()]));
        let mut reached = Vec::new();
        let mut visited = FxHashSet::default();
        let mut agreed = true;
        while let Some(inputs) = pending.pop() {
            let cells = virtual_on_each(paths, &inputs);
            let stays_virtual = cells.len() == paths.len()
                && common(&inputs).is_some()
                && cells.iter().all(|cell| cell.shape == cells[0].shape);
            if !cells.is_empty() && !stays_virtual {
                self.on_each(paths, &inputs, Self::materialize);
                agreed = false;
            } else if let Some(id) = common(&inputs)
                && paths[0].allocations.contains_key(&id)
                && visited.insert(id)
            {
                reached.push(id);
                let fields = cells.first().map_or(0, |cell| cell.fields.len());
                pending.extend((0..fields).map(|index| field_of_each(&cells, index)));
            }
        }
        agreed.then_some(reached)
    }

    /// Joins an allocation that is virtual on every path, or real on every path.
    fn merge_allocation(&mut self, join: &mut Join, id: Id) -> Allocation {
        let mut cells = Vec::new();
        let mut addresses = Vec::new();
        for path in &join.paths {
            match &path.allocations[&id] {
                Allocation::Virtual(cell) => cells.push(cell.clone()),
                Allocation::Real(address) => addresses.push(*address),
            }
        }
        let Some(mut merged) = cells.first().cloned() else {
            return Allocation::Real(self.parameter(join, &addresses));
        };
        if cells.iter().any(|cell| *cell != merged) {
            for (index, field) in Rc::make_mut(&mut merged).fields.iter_mut().enumerate() {
                *field = self.parameter(join, &field_of_each(&cells, index));
            }
        }
        Allocation::Virtual(merged)
    }

    /// The value that is `inputs[n]` after path `n`.
    fn parameter(&mut self, join: &mut Join, inputs: &[Id]) -> Id {
        if let Some(same) = common(inputs) {
            return same;
        }
        let paths = &mut join.paths;
        let resolved = self.on_each(paths, inputs, |this, id| this.resolve(id));
        if let Some(known) = join.parameters.iter().find(|own| own.inputs == resolved) {
            return known.id;
        }
        let kinds = self.on_each(paths, inputs, |this, id| this.natural_type(id));
        let kind = common(&kinds).unwrap_or(Type::Value);
        let shapes = self.on_each(paths, inputs, |this, id| this.shape_of(id));
        let mut facts = Facts { shape: common(&shapes).flatten(), ..Facts::default() };
        if kind == Type::Integer {
            let ranges = self.on_each(paths, inputs, |this, id| this.range_of(id));
            facts.range = ranges.into_iter().reduce(Range::union);
        }
        let is_number = |this: &mut Self, id| this.decide(Condition::Number(id)) == Some(true);
        let is_mixed = kind == Type::Value
            && kinds.contains(&Type::Fraction)
            && !self.on_each(paths, inputs, is_number).contains(&false);
        let id = self.add_parameter(join, kind, resolved.clone(), facts);
        if is_mixed {
            // Arithmetic then need not wait for a fraction to be boxed and unboxed. If there is none, this is dead.
            let twin = self.add_parameter(join, Type::Fraction, resolved, Facts::default());
            join.twins.push((id, twin));
        }
        id
    }

    fn add_parameter(&mut self, join: &mut Join, kind: Type, inputs: Vec<Id>, facts: Facts) -> Id {
        let id = self.graph.define(Instruction::Parameter, kind);
        self.graph[join.block].parameters.push(id);
        join.parameters.push(Parameter { id, inputs, facts });
        id
    }

    /// Keeps the words that every path knows, if they hold one value or numbers of one type.
    fn merge_memory(&mut self, join: &mut Join, merged: &mut State) {
        let entries: Vec<(Storage, Known)> =
            join.paths[0].memory.iter().map(|(storage, known)| (*storage, *known)).collect();
        for (storage, Known { class, .. }) in entries {
            let values = join.paths.iter().map(|path| Some(path.memory.get(&storage)?.value));
            let Some(inputs) = values.collect::<Option<Vec<Id>>>() else { continue };
            let kinds = self.on_each(&mut join.paths, &inputs, |this, id| this.natural_type(id));
            let is_unboxed = common(&kinds).is_some_and(|kind| kind != Type::Value);
            if common(&inputs).is_some() || is_unboxed {
                let value = self.parameter(join, &inputs);
                merged.memory.insert(storage, Known { value, class });
            }
        }
    }
}

/// Keeps the facts that hold on every path.
fn merge_knowledge(paths: &[State], merged: &mut State) {
    let Some((first, rest)) = paths.split_first() else { return };
    if rest.iter().all(|path| path.checkpoint == first.checkpoint) {
        merged.checkpoint = first.checkpoint;
    }
    for (condition, truth) in &first.truths {
        if rest.iter().all(|path| path.truths.get(condition) == Some(truth)) {
            merged.truths.insert(*condition, *truth);
        }
    }
    for (operation, result) in &first.results {
        if rest.iter().all(|path| path.results.get(operation) == Some(result)) {
            merged.results.insert(*operation, *result);
        }
    }
    for (id, facts) in &first.facts {
        let on = |path: &State| path.facts.get(id).copied().unwrap_or_default();
        let shared = rest.iter().map(on).fold(*facts, Facts::shared_with);
        if shared != Facts::default() {
            merged.facts.insert(*id, shared);
        }
    }
}
