//! Joining paths.
//!
//! A cell stays virtual past a join if it is virtual, with one shape, on every path. Otherwise it
//! is allocated at the end of each path where it is not yet.

use std::mem::{swap, take};

use ir::bytecode::Op;
use ir::ssa::{BlockId, Id, Instruction, Place, Terminator, Type};
use runtime::shape::ShapeId;
use rustc_hash::FxHashSet;

use super::cells::{Known, Object};
use super::facts::Facts;
use super::{Builder, State};

/// The paths of one join, and the parameters of its block.
struct Join {
    paths: Vec<State>,
    block: BlockId,
    /// Each parameter, and its value on each path before any conversion.
    parameters: Vec<(Id, Vec<Id>)>,
    facts: Vec<(Id, Facts)>,
}

fn all_equal<T: PartialEq>(values: &[T]) -> bool {
    values.iter().all(|value| *value == values[0])
}

impl Builder<'_> {
    /// Runs `action` at the end of `path`.
    pub(super) fn on_path<T>(
        &mut self,
        path: &mut State,
        action: impl FnOnce(&mut Self) -> T,
    ) -> T {
        swap(&mut self.state, path);
        let result = action(self);
        swap(&mut self.state, path);
        result
    }

    /// The type of a block parameter that can hold `id` without boxing it.
    pub(super) fn natural_type(&self, id: Id) -> Type {
        match self.shape_of(id) {
            Some(ShapeId::INTEGER) => Type::Integer,
            Some(ShapeId::FRACTION) => Type::Fraction,
            Some(ShapeId::BOOLEAN) => Type::Boolean,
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
            _ => id,
        }
    }

    /// The registers of the innermost function that matter at its current instruction.
    pub(super) fn registers_in_use(&self) -> Vec<usize> {
        let activation = self.activation();
        let (count, live) =
            (activation.body.chunk.registers, activation.liveness.before(activation.pc));
        let catches = matches!(activation.body.chunk.ops[activation.pc as usize], Op::Catch { .. });
        (0..count)
            .filter(|r| live.contains(*r))
            .chain([count, count + 1].into_iter().filter(|_| catches))
            .collect()
    }

    /// The registers of the functions that wait for the innermost.
    pub(super) fn outer_values(&self) -> Vec<Id> {
        (0..self.stack.len() - 1)
            .flat_map(|depth| self.live_registers(depth, true))
            .map(|(_, id)| id)
            .collect()
    }

    /// Makes the current state the join of `paths`, which have all reached the current instruction.
    pub(super) fn merge(&mut self, mut paths: Vec<State>) {
        if let [only] = &mut paths[..] {
            return self.state = take(only);
        }
        let registers = self.registers_in_use();
        let objects = loop {
            if let Some(objects) = self.agree_on_objects(&mut paths, &registers) {
                break objects;
            }
        };
        let (block, cold) =
            (self.graph.block(), paths.iter().all(|path| self.graph[path.block].cold));
        self.graph[block].cold = cold;
        let mut merged = State { block, registers: paths[0].registers.clone(), ..State::default() };
        let mut join = Join { paths, block, parameters: Vec::new(), facts: Vec::new() };
        for register in registers {
            let inputs = join.paths.iter().map(|path| path.registers[register]).collect();
            merged.registers[register] = self.parameter(&mut join, inputs);
        }
        for id in objects {
            let versions: Vec<Object> =
                join.paths.iter().map(|path| path.objects[&id].clone()).collect();
            let word = |index: Option<usize>| {
                let of = |version: &Object| match version {
                    Object::Real(real) => *real,
                    Object::Virtual(object) => object.fields[index.unwrap_or(0)],
                };
                versions.iter().map(of).collect()
            };
            let object = match &versions[0] {
                _ if all_equal(&versions) => versions[0].clone(),
                Object::Real(_) => Object::Real(self.parameter(&mut join, word(None))),
                Object::Virtual(first) => {
                    let mut object = (**first).clone();
                    object.fields = (0..first.fields.len())
                        .map(|index| self.parameter(&mut join, word(Some(index))))
                        .collect();
                    Object::Virtual(object.into())
                }
            };
            merged.objects.insert(id, object);
        }
        self.merge_memory(&mut join, &mut merged);
        merge_knowledge(&join.paths, &mut merged);
        merged.facts.extend(join.facts);
        for (n, path) in join.paths.iter_mut().enumerate() {
            let convert = |this: &mut Self| {
                join.parameters
                    .iter()
                    .map(|(id, inputs)| this.convert(inputs[n], this.graph.kind(*id)))
                    .collect()
            };
            let arguments = self.on_path(path, convert);
            self.graph[path.block].terminator = Terminator::Jump(block, arguments);
        }
        self.state = merged;
    }

    /// The allocations that are still in use, or `None` after making one of them real.
    fn agree_on_objects(&mut self, paths: &mut [State], registers: &[usize]) -> Option<Vec<Id>> {
        let mut uses: Vec<Vec<Id>> = registers
            .iter()
            .map(|r| paths.iter().map(|path| path.registers[*r]).collect())
            .collect();
        uses.extend(self.outer_values().into_iter().map(|id| vec![id; paths.len()]));
        let (mut reached, mut visited, mut agreed) = (Vec::new(), FxHashSet::default(), true);
        while let Some(inputs) = uses.pop() {
            let cells: Vec<_> = paths
                .iter()
                .zip(&inputs)
                .map(|(path, id)| match path.objects.get(id) {
                    Some(Object::Virtual(object)) => Some(object.clone()),
                    _ => None,
                })
                .collect();
            let shapes: Vec<_> =
                cells.iter().map(|cell| cell.as_ref().map(|cell| cell.shape)).collect();
            if cells.iter().any(Option::is_some) && !(all_equal(&inputs) && all_equal(&shapes)) {
                for (path, id) in paths.iter_mut().zip(&inputs) {
                    self.on_path(path, |this| this.materialize(*id));
                }
                agreed = false;
            } else if all_equal(&inputs)
                && paths[0].objects.contains_key(&inputs[0])
                && visited.insert(inputs[0])
            {
                reached.push(inputs[0]);
                let words = cells[0].as_ref().map_or(0, |cell| cell.fields.len());
                uses.extend(
                    (0..words).map(|index| {
                        cells.iter().flatten().map(|cell| cell.fields[index]).collect()
                    }),
                );
            }
        }
        agreed.then_some(reached)
    }

    /// The value that is `inputs[n]` after path `n`.
    fn parameter(&mut self, join: &mut Join, inputs: Vec<Id>) -> Id {
        if all_equal(&inputs) {
            return inputs[0];
        }
        let describe = |this: &mut Self, id: Id| {
            (this.resolve(id), this.natural_type(id), this.shape_of(id), this.range_of(id))
        };
        let known: Vec<_> = join
            .paths
            .iter_mut()
            .zip(inputs)
            .map(|(path, id)| self.on_path(path, |this| describe(this, id)))
            .collect();
        let inputs: Vec<Id> = known.iter().map(|(id, ..)| *id).collect();
        if let Some((id, _)) = join.parameters.iter().find(|(_, own)| *own == inputs) {
            return *id;
        }
        let kind = if known.iter().all(|(_, kind, ..)| *kind == known[0].1) {
            known[0].1
        } else {
            Type::Value
        };
        let shape =
            known[0].2.filter(|shape| known.iter().all(|(_, _, own, _)| *own == Some(*shape)));
        let ranges = known.iter().map(|(.., range)| *range).filter(|_| kind == Type::Integer);
        let range = ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let id = self.graph.define(Instruction::Parameter, kind);
        self.graph[join.block].parameters.push(id);
        join.facts.push((id, Facts { shape, range, compact: false }));
        join.parameters.push((id, inputs));
        id
    }

    /// Keeps the words that every path knows, if they hold one value or numbers of one type.
    fn merge_memory(&mut self, join: &mut Join, merged: &mut State) {
        let entries: Vec<(Place, Known)> =
            join.paths[0].memory.iter().map(|(place, known)| (*place, *known)).collect();
        for (place, Known { class, .. }) in entries {
            let values = join.paths.iter().map(|path| Some(path.memory.get(&place)?.value));
            let Some(inputs) = values.collect::<Option<Vec<Id>>>() else { continue };
            let kinds: Vec<Type> = join
                .paths
                .iter_mut()
                .zip(&inputs)
                .map(|(path, id)| self.on_path(path, |this| this.natural_type(*id)))
                .collect();
            if all_equal(&inputs) || (all_equal(&kinds) && kinds[0] != Type::Value) {
                merged.memory.insert(place, Known { value: self.parameter(join, inputs), class });
            }
        }
    }
}

/// Keeps the facts that hold on every path.
fn merge_knowledge(paths: &[State], merged: &mut State) {
    let Some((first, rest)) = paths.split_first() else { return };
    merged.checkpoint =
        first.checkpoint.filter(|_| rest.iter().all(|path| path.checkpoint == first.checkpoint));
    let truths = first.truths.iter().filter(|(condition, truth)| {
        rest.iter().all(|path| path.truths.get(condition) == Some(truth))
    });
    merged.truths.extend(truths);
    let results = first
        .results
        .iter()
        .filter(|(operation, id)| rest.iter().all(|path| path.results.get(operation) == Some(id)));
    merged.results.extend(results);
    for (id, facts) in &first.facts {
        let common = rest.iter().try_fold(*facts, |own, path| {
            let other = path.facts.get(id)?;
            let range = own.range.zip(other.range).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1)));
            Some(Facts {
                shape: own.shape.filter(|_| own.shape == other.shape),
                range,
                compact: own.compact && other.compact,
            })
        });
        merged
            .facts
            .extend(common.filter(|facts| *facts != Facts::default()).map(|facts| (*id, facts)));
    }
}
